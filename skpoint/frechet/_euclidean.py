"""The density of the Euclidean regression: a weighted mean of rows' intensities.

A row's smoothed intensity is the pooled density of all rows times a smooth factor of
its own. Peaks, edges and gaps that rows share then stay sharp, however few events one
row has. Both amounts of smoothing minimise the error on rows left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct, idct

from .._chunks import row_chunks
from .._inputs import EventSets
from .._storage import stored
from .._typing import FloatArray, IntArray
from ._grid import EDGES, WIDTHS, density_from_quantiles
from ._leave_one_out import LeaveOneOut
from ._quantiles import row_of_each_event, take_rows
from ._smoother import Smoother

_POOLED_BINS = 1024


@stored("frechet.euclidean_curve")
@dataclass(frozen=True)
class EuclideanCurve:
    """The pooled ``cdf`` at the grid's edges, and each row's smoothed counts.

    The counts are in bins of equal pooled probability.
    """

    cdf: FloatArray
    histograms: FloatArray

    def density(self, smoother: Smoother, queries: FloatArray) -> FloatArray:
        """Return the density on the grid at each query."""
        cdf = self.cdf_of(np.maximum(smoother.predict(self.histograms, queries), 0.0))
        return np.maximum(np.diff(cdf, axis=1), 0.0) / WIDTHS

    def cdf_of(self, counts: FloatArray) -> FloatArray:
        """Return the CDF at the grid's edges of each row of ``counts``."""
        counts[counts.sum(axis=1) < 1e-12] = 1.0  # no events expected: the pooled shape
        levels = np.linspace(0.0, 1.0, counts.shape[1] + 1)
        totals = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
        return np.array([np.interp(self.cdf, levels, row / row[-1]) for row in totals])

    def resample(self, rows: IntArray) -> "EuclideanCurve":
        """Return the curve of some rows, which may repeat."""
        return replace(self, histograms=self.histograms[rows])


def pooled_curve(sets: EventSets, n_bins: int = 256) -> EuclideanCurve:
    """Return the curve of untied events on [0, 1], with rows not yet smoothed."""
    # Bins are narrow where events are dense, by a coarse first estimate.
    levels = np.linspace(0.0, 1.0, int(np.clip(len(sets.values) ** 0.3, 2, 64)) + 1)
    knots = np.quantile(sets.values, levels)
    coarse = density_from_quantiles(levels, knots[np.newaxis])[0]
    scale = (np.r_[0.0, np.cumsum(coarse * WIDTHS)] + EDGES) / 2

    total, squares = np.zeros(_POOLED_BINS), np.zeros(_POOLED_BINS)
    for rows in row_chunks(len(sets), _POOLED_BINS):
        part = take_rows(sets, np.arange(rows.start, rows.stop))
        spectra = dct(_histograms(part, scale, _POOLED_BINS), norm="ortho")
        total += spectra.sum(axis=0)
        squares += np.sum(spectra**2, axis=0)
    # The same sums as in `smooth_rows`, with the mean of the others as the prediction.
    others = max(len(sets) - 1, 1)
    cross = (total**2 - squares) / others
    power = ((len(sets) - 2) * total**2 + squares) / others**2
    counts = idct(total * _best_filter(cross, power), norm="ortho")
    cdf = np.r_[0.0, np.cumsum(np.maximum(counts, 0.0))]
    cdf = np.interp(scale, np.linspace(0.0, 1.0, len(cdf)), cdf / cdf[-1])
    return EuclideanCurve(cdf, _histograms(sets, cdf, n_bins))


def search_responses(curve: EuclideanCurve) -> FloatArray:
    """Return the broad features of each row's intensity, for the bandwidth search."""
    return dct(curve.histograms, norm="ortho")[:, :48]


def smooth_rows(curve: EuclideanCurve, smoother: Smoother) -> EuclideanCurve:
    """Smooth each row as much as best predicts the rows left out."""
    spectra = dct(curve.histograms, norm="ortho")
    cells = LeaveOneOut(smoother.X, spectra, smoother.bandwidth)
    residuals, freedom = cells.residuals(smoother.bandwidth, smoother.kernel)
    predicted = (spectra - residuals) * (freedom > 0.05)[:, np.newaxis]
    cross, power = np.sum(predicted * spectra, axis=0), np.sum(predicted**2, axis=0)
    histograms = idct(spectra * _best_filter(cross, power), norm="ortho")
    return replace(curve, histograms=np.maximum(histograms, 0.0))


def _histograms(sets: EventSets, scale: FloatArray, n_bins: int) -> FloatArray:
    """Count each row's events in bins that are even in ``scale``, given at EDGES."""
    bins = (np.interp(sets.values, EDGES, scale) * n_bins).astype(np.int64)
    cells = row_of_each_event(sets) * n_bins + np.minimum(bins, n_bins - 1)
    counts = np.bincount(cells, minlength=len(sets) * n_bins)
    return counts.reshape(len(sets), n_bins).astype(np.float64)


def _best_filter(cross: FloatArray, power: FloatArray) -> FloatArray:
    """Return the heat kernel φ that minimises Σ (φ × prediction − row)², by frequency.

    ``cross`` sums prediction × row over the rows, and ``power`` sums prediction².
    """
    size = len(cross)
    widths = np.geomspace(size / 2, 0.25, 40)[:, np.newaxis]  # in bins
    filters = np.exp(-(widths**2) * (1 - np.cos(np.pi * np.arange(size) / size)))
    if not power[1:].any() or not cross.any():  # a single row cannot be left out
        return filters[10]
    return filters[np.argmin(filters**2 @ power - 2 * filters @ cross)]
