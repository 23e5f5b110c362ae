"""The posterior under one link, with its prior learnt too, for short series."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._typing import FloatArray
from ._likelihood import Likelihood, Link, Point
from ._prior import learn_prior
from ._spectra import Spectra
from ._sums import ComplexArray, smooth_histogram

_LEVEL_PRECISION = 0.01  # the constant term is all but free
_LEARNING_ROUNDS = 4
_MAX_ROUNDS = 16
_SETTLED = 0.02  # a gain in log-likelihood
_HOPELESS = 15


@dataclass(frozen=True)
class Posterior:
    """A density on the likelihood's grid, and independent sources of its error."""

    density: FloatArray
    deviations: FloatArray
    log_evidence: float


def fit_laplace(
    spectra: Spectra,
    likelihood: Likelihood,
    link: Link,
    start: ComplexArray,
    variance: FloatArray,
    rival: float,
) -> Posterior | None:
    """Alternate Fisher scoring with updates of the prior, from a linear estimate.

    What the other coefficients leave each one to explain is a noisy look at it alone,
    which is the form that ``learn_prior`` takes. Return None once the log evidence is
    hopelessly below ``rival``.
    """
    n_parts, damping = spectra.n_parts, likelihood.damping
    basis = _basis(len(variance), likelihood.size, spectra.mirrored)
    waves = slice(1, 1 + n_parts * len(variance))
    trends = slice(waves.stop, None)

    def per_row(values: FloatArray, others: float) -> FloatArray:
        rows = np.full(len(basis), others)
        rows[waves] = np.tile(values, n_parts)
        return rows

    def penalties(variance: FloatArray, coef: FloatArray) -> FloatArray:
        penalty = per_row(damping / variance, _LEVEL_PRECISION)
        # The ends may be as steep as the prior makes the rest, or as they seem to be.
        steepness = variance @ (np.pi * np.arange(1, len(variance) + 1)) ** 2 / 2
        penalty[trends] = 1 / (steepness + coef[trends] ** 2)
        return penalty

    def pool(values: FloatArray) -> FloatArray:
        return values[waves].reshape(n_parts, -1).mean(axis=0) / damping

    def objective(point: Point, coef: FloatArray) -> float:
        return spectra.n_events * point.loss + float(penalty @ coef**2) / 2

    coef = basis @ link.start(start, likelihood.size) / likelihood.size
    coef[trends] = 0.0
    point, penalty = likelihood.at(link, coef @ basis), penalties(variance, coef)
    gain = np.inf
    for round_ in range(_MAX_ROUNDS):
        information, score = _fisher(spectra, likelihood, basis, point)
        target = information @ coef + score
        if round_ < _LEARNING_ROUNDS or (gain > 1 and round_ % 2):
            covariance = np.linalg.inv(information + np.diag(penalty))
            kept = np.maximum(np.sum(covariance * information, axis=1), 1e-14)
            precision = kept / np.diag(covariance)
            alone = covariance @ target / kept
            prior = learn_prior(pool(alone**2 * precision), pool(precision), n_parts)
            penalty = penalties(prior.variance, covariance @ target)
        step = np.linalg.solve(information + np.diag(penalty), target) - coef
        before, gain = objective(point, coef), 0.0
        for length in 0.5 ** np.arange(12):
            moved = coef + length * step
            trial = likelihood.at(link, moved @ basis)
            if objective(trial, moved) <= before + 1e-6:
                coef, point, gain = moved, trial, before - objective(trial, moved)
                break
        factor = np.linalg.cholesky(information + np.diag(penalty))
        occam = np.log(penalty).sum() / 2 - np.log(np.diag(factor)).sum()
        log_evidence = occam - objective(point, coef) + prior.log_factor
        if round_ and log_evidence + 10 * gain < rival - _HOPELESS:
            return None
        if round_ >= _LEARNING_ROUNDS - 1 and gain < _SETTLED:
            break

    # The rows' outer products add up to the covariance of the coefficients.
    root = np.linalg.inv(factor)
    undamped = np.sqrt(per_row(damping, 1.0))
    doubt = alone * np.sqrt(per_row(prior.doubt, 0.0))
    sources = [root * undamped, np.diag(doubt)]
    if np.isfinite(spectra.n_errors):
        pull = _pull_of_errors(spectra, likelihood, basis, point)
        sources.append(pull @ root.T @ root)
    deviations = np.vstack(sources) @ (basis * point.slope)
    mass = point.density.mean()
    return Posterior(point.density / mass, deviations / mass, log_evidence)


def _basis(top: int, size: int, mirrored: bool) -> FloatArray:
    """Return a constant, the cosines, and then the sines or, if mirrored, two trends.

    Cosines alone are level at both ends of the window. A line and a parabola free the
    slope there.
    """
    phases = np.arange(size) / size
    angles = np.outer(np.arange(1, top + 1), 2 * np.pi * phases)
    centred = 0.5 - np.abs(1 - 2 * phases)
    rest = [centred, centred**2] if mirrored else np.sqrt(2) * np.sin(angles)
    return np.vstack([np.ones(size), np.sqrt(2) * np.cos(angles), rest])


def _fisher(
    spectra: Spectra, likelihood: Likelihood, basis: FloatArray, point: Point
) -> tuple[FloatArray, FloatArray]:
    """Return the information about the coefficients, and the score."""
    change = fft.rfft(basis * point.slope, norm="forward")
    weight = np.sqrt(spectra.n_events / likelihood.size / point.expected)
    design = fft.irfft(change * likelihood.transfer, likelihood.size, norm="forward")
    design *= weight
    information = design @ design.T
    score = design @ ((likelihood.observed - point.expected) * weight)
    if np.isfinite(spectra.n_errors):
        scale = np.sqrt(2 * spectra.n_events * likelihood.ridge)
        design = (change * scale).view(np.float64)
        information += design @ design.T
        score -= design @ (point.coef * scale).view(np.float64)
    return information, score


def _pull_of_errors(
    spectra: Spectra, likelihood: Likelihood, basis: FloatArray, point: Point
) -> FloatArray:
    """Return rows whose outer products give the score's variance over error samples."""
    size = likelihood.size
    change = fft.rfft(basis * point.slope) * likelihood.transfer
    sensitivity = fft.rfft(fft.irfft(change, size) / point.expected)
    # The score's response to one error, for each value of that error.
    response = fft.irfft(sensitivity * point.coef.conj(), size)
    share = smooth_histogram(spectra.errors, 4 * size, size)
    share /= share.sum()
    response -= (response @ share)[:, np.newaxis]
    return (response * spectra.n_events * np.sqrt(share / spectra.n_errors)).T
