"""What all rows' events show together: their gaps, and the form of their tails."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from .._inputs import EventSets
from .._typing import FloatArray, IntArray
from ._leave_one_out import held_out_predictions
from ._quantiles import row_means, row_of_each_event
from ._smoother import Smoother
from ._unblur import LEVELS

_MAX_GAPS = 4
_GAP_DEPTH = 0.1  # a gap's density is at most this share of the peaks on both sides
_LEAST_SHARE = 0.01  # of the events, between two gaps


def align(sets: EventSets, smoother: Smoother) -> tuple[FloatArray, FloatArray, bool]:
    """Return each event's shift, the aligned events in order, and whether any moved.

    Rows stay, move by their predicted mean, or move by their own mean: whichever
    makes the pooled events the most concentrated.
    """
    rows, means = row_of_each_event(sets), row_means(sets)
    predicted = held_out_predictions(smoother, means[:, np.newaxis])[:, 0]
    sizes = sets.counts[rows]
    own = np.where(sizes > 1, means[rows], predicted[rows])
    # Events lie nearer to their own mean than to the true one.
    widen = np.sqrt(sizes / np.maximum(sizes - 1, 1))
    shifts = [np.zeros(len(rows)), predicted[rows], own]
    pools = [sets.values, sets.values - shifts[1], (sets.values - own) * widen]
    pools = [np.sort(pool) for pool in pools]
    # Small gains are chance, and not worth blurring a fixed edge.
    margins = (0.01 + len(rows) ** -0.5) * np.arange(3)
    best = int(np.argmin([_entropy(pool) for pool in pools] + margins))
    return shifts[best], pools[best], best > 0


def find_gaps(times: FloatArray, sets: EventSets) -> FloatArray:
    """Return the middles of the stretches that rows' aligned ``times`` skip over."""
    low, high = np.quantile(times, [0.002, 0.998])
    least = max(_LEAST_SHARE * len(times), 20)
    if high - low < 1e-6 or len(times) < 2 * least:
        return np.empty(0)
    counts, edges = np.histogram(times, 256, (low, high))
    width = max(2.0, 256 * 5 / len(times))  # some 12 events under the kernel
    density = gaussian_filter1d(counts.astype(np.float64), width, mode="constant")
    # A floor of two events flattens the bottom of a gap, and hides chance holes.
    floor = 2 / (2.5 * width) + 0.01 * len(times) / 256
    depth = -np.log(np.maximum(density, floor))
    found, details = find_peaks(depth, prominence=-np.log(_GAP_DEPTH))
    rows, cuts = row_of_each_event(sets), []  # type: ignore[var-annotated]
    for index in found[np.argsort(-details["prominences"], kind="stable")]:
        cut = (edges[index] + edges[index + 1]) / 2
        parts = np.bincount(np.searchsorted(np.sort([*cuts, cut]), times))
        before = np.bincount(rows[times < cut], minlength=len(sets))
        if parts.min() >= least and _rows_straddle(before, sets.counts - before):
            cuts.append(cut)
        if len(cuts) == _MAX_GAPS:
            break
    return np.sort(cuts)


def _rows_straddle(before: IntArray, after: IntArray) -> bool:
    """Tell a gap within rows from the space between early rows and late rows."""
    sizes = before + after
    several = sizes > 1
    if not several.any():
        return True
    share = np.mean(before[several] / sizes[several])
    within = np.mean((before * after)[several] / (sizes * (sizes - 1))[several])
    return bool(within > 0.3 * share * (1 - share))


def pilot_lengths(pool: FloatArray, moved: bool) -> FloatArray:
    """Return the smoothed lengths of sorted, pooled events.

    The outer two only flag whether that end is free (1) or held at the window's edge.
    """
    size = len(pool)
    positions = np.arange(1, size + 1) / (size + 1)
    lengths = np.diff(np.interp(LEVELS, positions, pool))
    mass = np.diff(np.clip(LEVELS, positions[0], positions[-1]))
    # On the logit scale, where the tails' power laws are straight lines, smooth away
    # the detail: it may hold for some predictors only.
    middles = (LEVELS[1:] + LEVELS[:-1]) / 2
    logit = np.log(middles / (1 - middles))
    width = np.sqrt(0.1 + 10 / (size * middles * (1 - middles)))[:, np.newaxis]
    kernel = np.exp(
        -0.5 * ((logit[:, np.newaxis] - logit) / np.minimum(width, 1.5)) ** 2
    )
    kernel /= middles * (1 - middles)
    slope = (kernel @ lengths + 1e-12) / (kernel @ mass + 1e-12)
    reach = 5 * slope[[0, -1]] / size
    free = moved | (np.array([pool[0], 1 - pool[-1]]) > reach)
    return np.r_[free[0], slope * np.diff(LEVELS), free[1]]


def _entropy(pool: FloatArray) -> float:
    """Estimate the entropy of sorted values, up to a constant, from their spacings."""
    n_cells = int(np.clip(np.sqrt(len(pool)) / 2, 1, 100))
    ranks = np.linspace(0, len(pool) - 1, n_cells + 1).astype(np.int64)
    return float(np.mean(np.log(np.diff(pool[ranks]) + 1e-9)))
