"""Pick the fitting method that suits the number and layout of the points."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ._axis import Axis, Indices
from ._direct import fit_direct, polynomial_axes
from ._given import feasible_degrees, fit_given
from ._greedy import fit_greedy
from ._grid import fit_grid, grid_levels, looks_noisy
from ._many_rows import fit_many_rows
from ._pilot import BLEND_ROWS, Pilot, fit_pilot, sample_rows
from ._sample import Fit, Sample
from ._space import Request, direct_rows
from ._tensor import Axes, project
from ._threads import one_blas_thread


def _pilot_of(rows: Indices, sample: Sample) -> Pilot:
    with one_blas_thread():
        return fit_pilot(sample.points[rows], sample.values[rows], sample.floating)


def _exact_fits(
    pilots: Sequence[Pilot], samples: Sequence[Sample], axes: Axes
) -> list[Fit] | None:
    """The polynomial pilots as splines, if they hold at every row."""
    fits = []
    for pilot, sample in zip(pilots, samples, strict=True):
        spline = project(pilot.blocks, axes)
        # The sample's fit is a little worse at the rows that it did not see.
        precision = 10 * sample.floating + spline.rounding_error()
        if sample.largest_residual(spline) > precision:
            return None
        fits.append(Fit(spline, precision, pilot.error))
    return fits


def fit_splines(
    samples: Sequence[Sample], request: Request, run: Callable[..., list[Any]]
) -> list[Fit]:
    """Fit outputs that share their points in one space. `run` maps over outputs."""
    points, counts = samples[0].points, request.n_intervals
    n, d = points.shape
    degrees = feasible_degrees(request, counts, n) if counts else request.degrees
    many = n > direct_rows(d)

    levels = grid_levels(points) if many and not counts else None
    if levels is not None and not any(looks_noisy(levels, s) for s in samples):
        if degrees is None or all(
            0 < m < len(x) for m, x in zip(degrees, levels, strict=True)
        ):
            return fit_grid(levels, samples, degrees)

    seen = sample_rows(n, BLEND_ROWS) if many else np.arange(n)
    if any(np.ptp(s.values[seen]) == 0 for s in samples):
        seen = np.union1d(
            seen, [np.abs(s.values - s.values[seen[0]]).argmax() for s in samples]
        )
    pilots = run(partial(_pilot_of, seen), samples)
    if counts and degrees:
        axes = tuple(map(Axis.uniform, degrees, counts))
        pairs = zip(pilots, samples, strict=True)
        return [fit_given(pilot, sample, axes, request) for pilot, sample in pairs]
    single = polynomial_axes(pilots, degrees)
    if single and (fits := _exact_fits(pilots, samples, single)):
        return fits
    if not many:
        return fit_direct(pilots, samples, degrees)
    if d <= 2:
        return fit_many_rows(pilots, samples, seen, request)
    return fit_greedy(pilots, samples, seen, degrees)
