"""Turn pilots that have seen every row into splines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ._axis import Axis
from ._bumps import corrections
from ._pilot import Pilot, rms
from ._sample import Fit, Sample
from ._separable import Floats
from ._space import (
    KnotPlacer,
    most_intervals,
    probes_between,
    resolving_counts,
    roomy_counts,
)
from ._tensor import Axes, project


def is_noisy(pilot: Pilot) -> bool:
    """Whether noise is enough of the error that interpolating it would do harm."""
    return pilot.noise > 0.3 * pilot.error


def polynomial_axes(
    pilots: Sequence[Pilot], degrees: Sequence[int] | None
) -> Axes | None:
    """The single interval that holds the pilots, if all are exact polynomials."""
    found = [pilot.degrees for pilot in pilots if pilot.degrees is not None]
    if len(found) < len(pilots):
        return None
    needed = np.max(found, axis=0)
    if degrees is not None and np.any(needed > degrees):
        return None
    return tuple(Axis.uniform(degree, 1) for degree in degrees or needed)


def without_spikes(pilot: Pilot, probes: Floats) -> Pilot:
    """Drop the blocks that matter only at the points themselves.

    With many columns each block adds to the cost of every prediction, and the narrow
    ones do nothing that the final interpolation does not do again.
    """
    if probes.shape[1] <= 3:
        return pilot
    first, *rest = pilot.blocks
    kept = [block for block in rest if rms(block(probes)) > 0.05 * pilot.error]
    return replace(pilot, blocks=[first, *kept])


def _interpolate(pilot: Pilot, sample: Sample, axes: Axes, final: bool) -> Fit | None:
    """Pass through the values where that takes no swing.

    Otherwise return None, or if the space is `final`, get as near as is safe: values
    that disagree at points closer than the space resolves count as imprecise.
    """
    spline = project(pilot.blocks, axes)
    residuals = sample.residuals(spline)
    floating = sample.floating + spline.rounding_error()
    if not is_noisy(pilot) and np.abs(residuals).max() > floating:
        size = max(3 * rms(residuals), 0.3 * pilot.error) * np.sqrt(len(residuals))
        dampings = (0.0, 1e-8, 1e-3, 1.0) if final else (0.0,)
        for corrected, swing in corrections(spline, sample.points, residuals, dampings):
            if swing <= size:
                spline, residuals = corrected, sample.residuals(corrected)
                floating = sample.floating + spline.rounding_error()
                break
        if not final and np.abs(residuals).max() > max(floating, 1e-3 * pilot.error):
            return None
    largest = np.abs(residuals).max()
    precision = max(floating, sample.rounding, largest + floating / 2)
    return Fit(spline, precision, pilot.error, pilot.noise * is_noisy(pilot))


def fit_direct(
    pilots: Sequence[Pilot], samples: Sequence[Sample], degrees: Sequence[int] | None
) -> list[Fit]:
    """Fit in a space so rich that δ* is 0, and fine enough to follow the pilots."""
    points = samples[0].points
    probes = probes_between(points)
    pilots = [without_spikes(pilot, probes) for pilot in pilots]
    placer, counts = KnotPlacer(points, pilots, degrees), roomy_counts(points)
    for pilot, sample in zip(pilots, samples, strict=True):
        counts = resolving_counts(placer, pilot, probes, counts, sample.floating)
    most = most_intervals(points.shape[1])
    retries = 2 if len(points) <= 2500 else 0
    while True:
        axes, fits = placer.axes(counts), []
        final = retries == 0 or min(counts) >= most
        for pilot, sample in zip(pilots, samples, strict=True):
            if (fit := _interpolate(pilot, sample, axes, final)) is None:
                break
            fits.append(fit)
        else:
            return fits
        counts, retries = [min(2 * count, most) for count in counts], retries - 1
