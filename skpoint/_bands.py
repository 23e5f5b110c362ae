"""Confidence bands from bootstrap or posterior draws of a curve."""

import numpy as np

from ._typing import FloatArray


def band_from_draws(
    centre: FloatArray, draws: FloatArray, level: float, simultaneous: bool
) -> tuple[FloatArray, FloatArray]:
    """Return the lower and upper limits of a band round a non-negative curve.

    ``draws`` stacks replicates of ``centre`` on its first axis. A pointwise band is
    their central interval, stretched to hold ``centre``. A simultaneous band also
    holds a share ``level`` of whole curves, which run along the last axis.
    """
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    lower, upper = np.minimum(lower, centre), np.maximum(upper, centre)
    if simultaneous:
        deviation = draws - centre
        scale = np.sqrt(np.mean(deviation**2, axis=0))
        worst = np.max(np.abs(deviation) / np.where(scale > 0, scale, 1.0), axis=-1)
        reach = np.quantile(worst, level, axis=0)[..., np.newaxis] * scale
        lower = np.minimum(lower, centre - reach)
        upper = np.maximum(upper, centre + reach)
    # A paper's raw formula can be negative; its band must still hold it.
    return np.where(centre < 0, lower, np.maximum(lower, 0.0)), upper
