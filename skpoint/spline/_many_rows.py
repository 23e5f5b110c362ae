"""Fit more points than a matrix of rows × rows can hold, in one or two columns.

A pilot fitted to a sample of the rows sets the shape of the space and fills the holes
in the data. Least squares on all rows corrects it, in a space chosen on held-out rows.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from ._axis import Indices
from ._least_squares import DEFAULT_PENALTY, NormalEquations, is_bandable
from ._pilot import Pilot, rms, sample_rows
from ._sample import Fit, Sample
from ._separable import Floats
from ._space import (
    KnotPlacer,
    Request,
    most_intervals,
    probes_between,
    resolving_counts,
)
from ._tensor import Axes, DenseSpline, project, size_of
from ._tolerance import certify

_ROWS_PER_COEFFICIENT = 2.5


def _ladder(placer: KnotPlacer, shape: Floats, n_rows: int) -> Iterator[Axes]:
    """Spaces of the given proportions, from coarse to the finest that rows allow."""

    def counts(scale: float) -> list[int]:
        return [int(k) for k in np.ceil(scale * shape / shape.max())]

    def is_feasible(scale: float) -> bool:
        size = np.prod(np.add(counts(scale), placer.degrees))
        enough_rows = size * _ROWS_PER_COEFFICIENT <= n_rows
        return enough_rows and is_bandable(placer.degrees, counts(scale))

    scales = [float(most_intervals(len(shape)))]
    while scales[0] > 1 and not is_feasible(scales[0]):
        scales[0] /= 1.05
    while scales[-1] > 8:
        scales.append(scales[-1] / 2 ** (1.5 / len(shape)))
    return (placer.axes(counts(scale)) for scale in reversed(scales))


def _held_out_errors(
    axes: Axes,
    pilots: Sequence[Pilot],
    samples: Sequence[Sample],
    train: Indices,
    test: Indices,
    penalties: Sequence[float],
) -> Floats:
    """The (penalties, outputs) errors on the test rows."""
    train = train[sample_rows(len(train), 20_000 + 10 * size_of(axes))]
    points = samples[0].points
    starts = [project(pilot.blocks, axes).to_dense() for pilot in pilots]
    pairs = list(zip(starts, samples, strict=True))
    equations = NormalEquations(axes, len(samples))
    residuals = [sample.values[train] - start(points[train]) for start, sample in pairs]
    equations.add(points[train], np.column_stack(residuals))
    errors = np.empty((len(penalties), len(samples)))
    for i, penalty in enumerate(penalties):
        changes = equations.solve(penalty)
        for k, (start, sample) in enumerate(pairs):
            predicted = start.plus(changes[:, k])(points[test])
            errors[i, k] = rms(sample.values[test] - predicted)
    return errors


def white_noise(points: Floats, residuals: Floats) -> float:
    """The deviation of the residuals if those of neighbours are unrelated, else 0.

    What a spline misses of a function is alike at the closest pairs of points.
    """
    rows = sample_rows(len(points), 20_000)
    tree = KDTree(points, balanced_tree=False)
    distances, neighbours = tree.query(points[rows], k=[2])
    closest = np.argsort(distances[:, 0], kind="stable")[: len(rows) // 20]
    first, second = residuals[rows[closest]], residuals[neighbours[closest, 0]]
    apart, along = np.median(np.abs([first - second, first + second]), axis=1)
    return float(apart / 0.954) if apart > 0.7 * along else 0.0


def fit_many_rows(
    pilots: Sequence[Pilot], samples: Sequence[Sample], seen: Indices, request: Request
) -> list[Fit]:
    """Fit every output in one space. The pilots were fitted to the rows `seen`."""
    points = samples[0].points
    n, d = points.shape
    placer, probes = (
        KnotPlacer(points, pilots, request.degrees),
        probes_between(points[seen]),
    )
    shape = [4] * d
    for pilot, sample in zip(pilots, samples, strict=True):
        shape = resolving_counts(placer, pilot, probes, shape, sample.floating)
    unseen = np.setdiff1d(np.arange(n), seen, assume_unique=True)
    test = unseen[sample_rows(len(unseen), min(n // 10, 20_000), seed=1)]
    train = np.setdiff1d(np.arange(n), test, assume_unique=True)
    floors = np.array([sample.floating / 10 for sample in samples])

    least, misses = np.inf, 0
    for trial in _ladder(placer, np.sqrt(shape), n):
        penalties = [DEFAULT_PENALTY]
        if size_of(trial) > n / 20:
            penalties += [1e-4, 1e-2]
        found = _held_out_errors(trial, pilots, samples, train, test, penalties)
        score = np.log(np.maximum(found.min(axis=0), floors)).mean()
        misses += 1
        if score < least - 0.02:
            axes, least, misses = trial, score, 0
            errors, chosen = found.min(axis=0), np.take(penalties, found.argmin(axis=0))
        # A coarse space may miss a fine pattern altogether, so only stop on a plateau
        # that lies well below the size of the values.
        if misses >= 2 and least < np.log(0.05):
            break

    fits = []
    for pilot, sample, error, penalty in zip(
        pilots, samples, errors, chosen, strict=True
    ):
        start: DenseSpline = project(pilot.blocks, axes).to_dense()
        equations = NormalEquations(axes)
        equations.add(points, sample.residuals(start)[:, None])
        spline = start.plus(equations.solve(penalty))
        residuals = sample.residuals(spline)
        precision, largest = (
            max(sample.floating, sample.rounding),
            np.abs(residuals).max(),
        )
        noise = white_noise(points, residuals) if largest > sample.floating else 0.0
        if noise > 0.5 * rms(residuals):
            precision = max(precision, largest + sample.floating)
        proved = True
        if largest > precision:
            spline, proved = certify(
                start, equations, penalty, points, sample.values, precision, request
            )
        fits.append(Fit(spline, precision, error, noise, proved))
    return fits
