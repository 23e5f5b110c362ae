"""The likelihood method: find the support, fit a spline within it, judge the fit."""

from dataclasses import dataclass

import numpy as np

from .._typing import FloatArray
from ._bumps import Pilot
from ._line import Line
from ._locate import locate
from ._model import measure_of
from ._one_to_one import match_mean
from ._rounding import find_lattice
from ._signal import find_doubt
from ._space import Space
from ._spline import SplineFit, fit_spline
from ._support import cover_strays, find_support


@dataclass(frozen=True)
class LikelihoodFit:
    """A spline fit, its support, and any reason not to believe it."""

    spline: SplineFit
    support: tuple[float, float]
    doubt: str | None


def make_geometry(
    parents: FloatArray,
    weights: FloatArray,
    offspring: FloatArray,
    window: FloatArray | None,
) -> Line | Space:
    """Put ``(n, d)`` clouds in a fixed order, without the parents of weight zero."""
    parents, weights = parents[weights > 0], weights[weights > 0]
    if parents.shape[1] > 1:
        order = np.lexsort((weights, *parents.T[::-1]))
        offspring = offspring[np.lexsort(offspring.T[::-1])]
        return Space(parents[order], weights[order], offspring, window)
    order = np.argsort(parents[:, 0], kind="stable")
    starts, ends = parents[order, 0], np.sort(offspring[:, 0])
    return Line(starts, weights[order], ends, window, *find_lattice(starts, ends))


def background_region(geometry: Line | Space) -> FloatArray:
    """Return the window, or else the offspring's bounding box."""
    if geometry.window is not None:
        return geometry.window
    for points in (geometry.offspring, np.r_[geometry.offspring, geometry.parents]):
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])
        box += geometry.step * np.array([-0.5, 0.5])
        if (box[:, 1] > box[:, 0]).all():
            return box
    raise ValueError(
        "X and parents all have the same value in one column, so there is no "
        "displacement to estimate. Drop a constant column; 1 sample is too few."
    )


def fit_likelihood(
    geometry: Line | Space,
    region: FloatArray,
    limits: tuple[float, float],
    bandwidth: float | None,
    background: bool,
) -> LikelihoodFit:
    """Fit within ``limits``, whose infinite ends are found from the data.

    The search for the support hands on nothing but the support, so that a fit given
    that support repeats this one.
    """
    measure = measure_of(region, geometry.n_features)
    support = limits
    if not np.isfinite(limits).all():
        pilot, sample = _locate(geometry, measure, limits)
        support = find_support(sample, pilot, limits, measure)
        if not background:
            support = cover_strays(geometry, support, limits)
    pilot, _ = _locate(geometry, measure, support)
    spline = fit_spline(
        geometry, pilot, support, bandwidth, measure if background else None
    )
    if spline is None:
        raise ValueError(
            "Some offspring in X have no parent within support, which background=False "
            "makes impossible. Set background=True, or widen support."
        )
    extent = np.ptp(geometry.parents, axis=0).max() + np.ptp(region)
    searched = min(limits[1] - limits[0], extent)
    doubt = find_doubt(geometry, spline, region, searched)
    if isinstance(geometry, Line):
        spline = match_mean(geometry, spline)
    return LikelihoodFit(spline, support, doubt)


def _locate(
    geometry: Line | Space, measure: float, limits: tuple[float, float]
) -> tuple[Pilot, Line | Space]:
    pilot, sample = locate(geometry, measure, limits)
    if pilot is None:
        raise ValueError(
            f"No offspring in X has a parent at a displacement within support, "
            f"({limits[0]:g}, {limits[1]:g}). Check its sign and unit, and that X "
            "holds the offspring and parents the parents."
        )
    return pilot, sample
