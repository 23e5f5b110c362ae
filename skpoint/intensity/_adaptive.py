"""The default estimate: an empirical-Bayes prior under the Poisson likelihood.

A Wiener filter first finds how many frequencies the data supports. If they are few,
the intensity, its root and its logarithm are each given a prior of their own, and the
three fits are averaged by their evidence. If they are many, the filter's prior is
put on the root.
"""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import softmax

from .._typing import FloatArray
from .._warn import warn
from ._bands import Uncertainty, empty_stretch_variance, filter_uncertainty, path_length
from ._laplace import fit_laplace
from ._likelihood import LINEAR, LOG, ROOT, Likelihood
from ._newton import fit_mode
from ._prior import MAX_FREQUENCY, learn_prior
from ._spectra import Spectra, turn
from ._sums import ComplexArray, on_grid

_SHORT_SERIES = 160  # real coefficients; dense algebra costs their cube
_LINKS = (LINEAR, ROOT, LOG)
_LOG_ODDS = [2.0, 0.0, 0.0]  # a wrong link costs most where the linear one is right
_MOST_EVENTS = 1e12  # beyond this, the noise is below the precision of the sums
_NEGLIGIBLE = 1e-5  # the share of the expected error that dropping frequencies may add


def adaptive_estimate(spectra: Spectra) -> tuple[ComplexArray, Uncertainty]:
    """Return the Fourier coefficients of the density, and its uncertainty."""
    # Grids start where the events point, so that turning the data turns the result.
    angle = 0.0 if spectra.mirrored else float(np.angle(spectra.events[1]))
    n_events = min(spectra.n_events, _MOST_EVENTS)
    spectra = replace(spectra.turned(angle), n_events=n_events)

    gain, variance = _wiener_filter(spectra)
    kept = (gain * spectra.errors[: len(gain)]).real
    if len(variance) == MAX_FREQUENCY and np.median(kept[-100:]) > 0.9:
        warn(
            f"The events have detail finer than the {MAX_FREQUENCY} frequencies that "
            "dimension='auto' uses, so their sharpest peaks are flattened. Fit a "
            "shorter window or period, or look for many events at one instant."
        )
    needed = int(np.flatnonzero(kept > 0.1)[-1])
    top = spectra.highest(min(int(1.3 * needed) + 8, MAX_FREQUENCY))
    fit = _average_links if top * spectra.n_parts <= _SHORT_SERIES else _fit_root
    density, uncertainty = fit(spectra, gain[: top + 1], variance[:top])

    coef = _coefficients(density, spectra)
    tail = np.cumsum(np.abs(coef[::-1]) ** 2)[::-1]
    n_kept = np.count_nonzero(tail > _NEGLIGIBLE * uncertainty.variance[0].real)
    uncertainty = replace(uncertainty, variance=turn(uncertainty.variance, -angle))
    return turn(coef[: max(n_kept, 1)], -angle), uncertainty


def _wiener_filter(spectra: Spectra) -> tuple[ComplexArray, FloatArray]:
    """Return the gain on each of the events' coefficients, and the prior variances."""
    band = slice(1, spectra.highest(MAX_FREQUENCY) + 1)
    n_events, errors = spectra.n_events, spectra.errors[band]
    power = 2 / spectra.n_parts * n_events * np.abs(spectra.events[band]) ** 2
    precision = n_events * (np.abs(errors) ** 2 + spectra.error_noise[band] + 1e-16)
    variance = learn_prior(power, precision, spectra.n_parts).variance
    gain = n_events * variance * errors.conj() / (1 + variance * precision)
    return np.r_[1.0, gain], variance


def _average_links(
    spectra: Spectra, gain: ComplexArray, variance: FloatArray
) -> tuple[FloatArray, Uncertainty]:
    top = len(variance)
    likelihood = Likelihood(spectra, top)
    start = gain * spectra.events[: top + 1]
    variance = variance + 1e-3 / spectra.n_events / np.arange(1, top + 1) ** 2
    fits = [fit_laplace(spectra, likelihood, link, start, variance) for link in _LINKS]
    weights = softmax(np.add(_LOG_ODDS, [fit.log_evidence for fit in fits]))
    densities = np.array([fit.density for fit in fits])
    density = weights @ densities
    within = np.array([np.sum(fit.deviations**2, axis=0) for fit in fits])
    spread = weights @ (within + (densities - density) ** 2)
    length = weights @ [path_length(fit.deviations) for fit in fits]
    length *= spectra.n_parts / 2
    floor = empty_stretch_variance(1 + length / np.pi, spectra.n_events)
    return density, Uncertainty(_coefficients(spread, spectra), floor, float(length))


def _fit_root(
    spectra: Spectra, gain: ComplexArray, variance: FloatArray
) -> tuple[FloatArray, Uncertainty]:
    top = len(variance)
    start = gain * spectra.events[: top + 1]
    density = fit_mode(spectra, Likelihood(spectra, top), start, variance)
    # The filter's noise, and the detail that the prior expects it to have missed.
    noise = filter_uncertainty(spectra, gain)
    lost = 1 - (gain * spectra.errors[: top + 1]).real[1:]
    missed = spectra.n_parts * variance @ lost**2
    spread = on_grid(noise.variance, len(density)) + missed * density
    return density, replace(noise, variance=_coefficients(spread, spectra))


def _coefficients(values: FloatArray, spectra: Spectra) -> ComplexArray:
    coef = fft.rfft(values, norm="forward")[:-1]
    return coef.real + 0j if spectra.mirrored else coef
