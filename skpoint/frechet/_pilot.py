"""A first estimate of the shape, from rows that are aligned and then pooled.

It is sharp and has full tails however few events a row has. It is exact when rows
differ by shifts and stretches. Other warps blur it, and ``_unblur`` corrects that.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs import EventSets
from .._storage import stored
from .._typing import FloatArray, IntArray
from ._grid import EDGES, GRID
from ._histograms import Histograms, make_histograms
from ._leave_one_out import held_out_predictions
from ._quantiles import row_means, row_of_each_event
from ._smoother import Smoother
from ._unblur import LEVELS

_BINS = 128
_LEAST_SPREAD = 0.05  # of the mean spread
_ENTROPY_SAMPLE = 200_000


@dataclass(frozen=True)
class Alignment:
    """Events measured from a ``pivot``, or from their mean if that is None.

    With each row's ``spreads`` round that origin, they are also divided by the
    predicted spread.
    """

    sets: EventSets
    pivot: float | None
    spreads: FloatArray | None


@stored("frechet.pilot")
@dataclass(frozen=True)
class Pilot:
    """The Euclidean regression of aligned events, which lie in ``span``."""

    histograms: Histograms
    span: tuple[float, float]
    pivot: float | None
    spreads: FloatArray | None

    def responses(self) -> FloatArray:
        """Return what ``quantiles`` needs regressed: each row's spread and bins."""
        counts = self.histograms.counts
        spreads = np.ones(len(counts)) if self.spreads is None else self.spreads
        return np.column_stack([spreads, counts / counts.sum(axis=1, keepdims=True)])

    def quantiles(
        self, fitted: FloatArray, means: FloatArray, n_events: FloatArray
    ) -> FloatArray:
        """Return quantiles at LEVELS, from regressed responses and mean times."""
        scale = np.ones(len(fitted))
        if self.spreads is not None:
            scale = np.maximum(fitted[:, 0], _LEAST_SPREAD * self.spreads.mean())
        masses = self.histograms.smooth(fitted[:, 1:], n_events)
        # The correction multiplies the density, and could not fill a false hole.
        masses = np.maximum(masses, 0.01 * np.diff(self.histograms.pooled))
        masses /= masses.sum(axis=1, keepdims=True)
        cdf = np.cumsum(np.pad(masses, ((0, 0), (1, 0))), axis=1)
        lengths = scale * (self.span[1] - self.span[0])
        if self.pivot is None:
            starts = means - lengths * (masses @ GRID)
        else:
            starts = self.pivot + scale * self.span[0]
        result = np.empty((len(cdf), len(LEVELS)))
        for row, times in enumerate(starts[:, np.newaxis] + np.outer(lengths, EDGES)):
            low, high = np.interp([0.0, 1.0], times, cdf[row])  # cut to the window
            result[row] = np.interp(low + (high - low) * LEVELS, cdf[row], times)
        return np.clip(result, 0.0, 1.0)

    def resample(self, rows: IntArray) -> "Pilot":
        """Return the pilot of some rows, which may repeat."""
        spreads = None if self.spreads is None else self.spreads[rows]
        return replace(self, histograms=self.histograms.resample(rows), spreads=spreads)


def align(sets: EventSets, smoother: Smoother) -> Alignment:
    """Return the alignment under which the pooled events are likeliest.

    Rows stay, move by their predicted mean or move by their own; and they may be
    stretched, round that mean or from an edge of the window.
    """
    rows, means, counts = row_of_each_event(sets), row_means(sets), sets.counts
    predicted = held_out_predictions(smoother, means[:, np.newaxis])[:, 0]
    ones = np.ones(len(sets))
    origins = [0 * ones, ones, predicted, np.where(counts > 1, means, predicted)]
    # Events lie nearer to their own mean than to the true one.
    widening = [ones, ones, ones, np.sqrt(counts / np.maximum(counts - 1, 1))]

    def centred(kind: int, events: IntArray | slice = slice(None)) -> FloatArray:
        row = rows[events]
        return (sets.values[events] - origins[kind][row]) * widening[kind][row]

    totals = np.column_stack([np.bincount(rows, abs(centred(k))) for k in range(4)])
    spreads = totals / counts[:, np.newaxis] + 1e-9
    scales = held_out_predictions(smoother, spreads)
    scales = np.maximum(scales, _LEAST_SPREAD * spreads.mean(axis=0))

    # (origin, stretched, complexity): small gains are chance, and would blur an edge.
    options = [(0, 0, 0), (0, 1, 1), (1, 1, 1), (2, 0, 1), (2, 1, 1.5), (3, 0, 2)]
    options.append((3, 1, 2.5))
    sample = _thinned(len(rows))
    losses = []
    for kind, stretched, complexity in options:
        scale = scales[rows[sample], kind] ** stretched
        entropy = _entropy(centred(kind, sample) / scale) + np.mean(np.log(scale))
        losses.append(entropy + complexity * (0.005 + len(scale) ** -0.5))
    kind, stretched, _ = options[int(np.argmin(losses))]
    return Alignment(
        EventSets(centred(kind) / scales[rows, kind] ** stretched, sets.offsets),
        pivot=float(kind) if kind < 2 else None,
        spreads=spreads[:, kind].copy() if stretched else None,
    )


def fit_pilot(alignment: Alignment) -> Pilot:
    """Bin the aligned events."""
    values = alignment.sets.values
    pool = np.sort(values)
    # The support reaches about one spacing past the outermost events,
    near = min(5, len(pool) - 1)
    low = pool[0] - (pool[near] - pool[0]) / max(near, 1) - 1e-9
    high = pool[-1] + (pool[-1] - pool[-1 - near]) / max(near, 1) + 1e-9
    # and on to an edge of the window, if that is as near as chance would leave it.
    edges = [] if alignment.pivot is None else [0.0]
    if edges and alignment.spreads is None:
        edges.append(1.0)
    for edge in edges:
        low = edge if 0 <= pool[0] - edge < 10 * (pool[0] - low) else low
        high = edge if 0 <= edge - pool[-1] < 10 * (high - pool[-1]) else high
    high = max(high, low + 1e-9)
    sets = EventSets((values - low) / (high - low), alignment.sets.offsets)
    # Finer detail is a timetable's, which does not move with the rest.
    histograms = make_histograms(sets, _BINS, least_width=0.1 * len(values) ** -0.2)
    span = float(low), float(high)
    return Pilot(histograms, span, alignment.pivot, alignment.spreads)


def _thinned(size: int) -> IntArray:
    """Return positions of a sample with no stride, which rows' lengths could share."""
    if size <= _ENTROPY_SAMPLE:
        return np.arange(size)
    return (np.arange(_ENTROPY_SAMPLE) * 2**0.5 % 1 * size).astype(np.int64)


def _entropy(values: FloatArray) -> float:
    """Estimate the entropy, up to a constant, from spacings."""
    n_cells = int(np.clip(np.sqrt(len(values)) / 2, 1, 100))
    ranks = np.sin(np.linspace(0, np.pi / 2, n_cells + 1)) ** 2 * (len(values) - 1)
    ranks = np.unique(np.rint(ranks)).astype(np.int64)
    sizes = np.diff(ranks)
    spacings = np.diff(np.sort(values)[ranks]) / sizes
    return float(sizes @ np.log(spacings + 1e-9) / max(sizes.sum(), 1))
