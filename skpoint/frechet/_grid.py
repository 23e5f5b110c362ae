"""Densities on [0, 1] that are linear between the points of one fixed grid."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._typing import FloatArray

_STEPS = 720  # two minutes of a day


def _make_grid() -> FloatArray:
    """Return even steps that shrink to a millionth at the ends, for sharp decays."""
    end = np.r_[0.0, np.geomspace(1e-6, 8 / _STEPS, 65)[:-1]]
    return np.r_[end, np.arange(8, _STEPS - 7) / _STEPS, 1 - end[::-1]]


GRID = _make_grid()
# A point's value is the mean density between the midpoints on either side of it, so
# the trapezoidal rule gives the exact mass, however sharp a peak is.
EDGES = np.r_[0.0, (GRID[1:] + GRID[:-1]) / 2, 1.0]
WIDTHS = np.diff(EDGES)


def density_from_quantiles(
    levels: FloatArray, quantiles: FloatArray, *, cubic: bool = True
) -> FloatArray:
    """Differentiate the monotone cubic, or the lines, through each row's quantiles."""
    cdf = np.empty((len(quantiles), len(EDGES)))
    for row, knots in enumerate(quantiles + 1e-12 * np.arange(len(levels))):
        if cubic:
            cdf[row] = PchipInterpolator(knots, levels)(EDGES.clip(knots[0], knots[-1]))
        else:
            cdf[row] = np.interp(EDGES, knots, levels)
    cdf[:, 0], cdf[:, -1] = 0.0, 1.0
    return np.maximum(np.diff(cdf, axis=1), 0.0) / WIDTHS


def quantiles_from_density(
    density: FloatArray, probabilities: FloatArray
) -> FloatArray:
    """Invert the CDF of each row."""
    return np.array([invert(row, probabilities) for row in density])


def invert(density: FloatArray, probabilities: FloatArray) -> FloatArray:
    """Invert the piecewise quadratic CDF of one density."""
    steps = np.diff(GRID)
    cdf = np.r_[0.0, np.cumsum(steps * (density[1:] + density[:-1]) / 2)]
    mass = np.clip(probabilities, 1e-12, 1 - 1e-12) * cdf[-1]
    cell = np.searchsorted(cdf, mass) - 1
    rest, start = mass - cdf[cell], density[cell]
    slope = (density[cell + 1] - start) / steps[cell]
    end = np.sqrt(np.maximum(start**2 + 2 * slope * rest, 0.0))
    return GRID[cell] + np.minimum(2 * rest / (start + end), steps[cell])


def evaluate(curves: FloatArray, times: FloatArray) -> FloatArray:
    """Return each curve at ``times``, and zero outside the window."""
    inside = np.clip(times, 0.0, 1.0)
    cell = np.minimum(np.searchsorted(GRID, inside, side="right") - 1, len(GRID) - 2)
    share = (inside - GRID[cell]) / (GRID[cell + 1] - GRID[cell])
    values = curves[:, cell] * (1 - share) + curves[:, cell + 1] * share
    return values * (np.abs(times - inside) < 1e-9)
