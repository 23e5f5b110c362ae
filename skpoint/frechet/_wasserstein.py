"""The density of the Wasserstein regression.

A mean of sample quantile functions has three faults as a density. It is too narrow
when rows have few events, it is a staircase, and it fills gaps, because each row jumps
them at another probability. So the events are split at their gaps, each piece's share
and quantiles are regressed, and the blur of the quantiles is undone.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs import EventSets
from .._storage import stored
from .._typing import FloatArray, IntArray
from ._grid import density_from_quantiles
from ._pooled import align, find_gaps, pilot_lengths
from ._projection import isotonic
from ._quantiles import row_of_each_event, sample_quantiles, take_rows
from ._smoother import Smoother
from ._unblur import LEVELS, size_shares, smooth, to_lengths, to_quantiles, unblur

_WIDTH = 0.4


@stored("frechet.piece")
@dataclass(frozen=True)
class Piece:
    """Every row's events between two gaps.

    ``quantiles`` are at ``LEVELS``, for the ``rows`` that take part. ``width`` is the
    smoothing in arcsin √p. Without a ``pilot`` the blur is left in.
    """

    counts: IntArray
    rows: IntArray
    quantiles: FloatArray
    width: float
    pilot: FloatArray | None

    def density(self, smoother: Smoother, queries: FloatArray) -> FloatArray:
        """Return the piece's own density at each query."""
        sizes, shares = size_shares(self.counts[self.rows])
        responses = np.hstack([self.quantiles, shares])
        fitted = smoother.subset(self.rows).predict(responses, queries)
        lengths = to_lengths(isotonic(fitted[:, : len(LEVELS)]))
        if self.pilot is None:
            lengths = smooth(lengths, self.width)
        else:
            shares = np.maximum(fitted[:, len(LEVELS) :], 0.0)
            shares /= shares.sum(axis=1, keepdims=True)
            lengths = unblur(lengths, sizes, shares, self.pilot, self.width)
        return density_from_quantiles(LEVELS, to_quantiles(lengths))

    def resample(self, rows: IntArray) -> "Piece":
        """Return the piece of some rows, which may repeat."""
        taking_part = np.flatnonzero(np.isin(rows, self.rows))
        quantiles = self.quantiles[np.searchsorted(self.rows, rows[taking_part])]
        return replace(
            self, counts=self.counts[rows], rows=taking_part, quantiles=quantiles
        )


@stored("frechet.wasserstein_curve")
@dataclass(frozen=True)
class WassersteinCurve:
    """A mixture of pieces, in shares that are regressed too."""

    pieces: tuple[Piece, ...]

    def density(self, smoother: Smoother, queries: FloatArray) -> FloatArray:
        """Return the density on the grid at each query."""
        if len(self.pieces) == 1:
            return self.pieces[0].density(smoother, queries)
        counts = np.column_stack([piece.counts for piece in self.pieces])
        shares = smoother.predict(counts / counts.sum(axis=1, keepdims=True), queries)
        shares = np.maximum(shares, 0.0)
        shares /= shares.sum(axis=1, keepdims=True)
        parts = [piece.density(smoother, queries) for piece in self.pieces]
        return np.einsum("qp,pqt->qt", shares, np.array(parts))

    def resample(self, rows: IntArray) -> "WassersteinCurve":
        """Return the curve of some rows, which may repeat."""
        pieces = [piece.resample(rows) for piece in self.pieces]
        return WassersteinCurve(tuple(piece for piece in pieces if len(piece.rows)))


def fit_wasserstein(
    sets: EventSets, smoother: Smoother, debias: bool
) -> WassersteinCurve:
    """Prepare the curve of untied events on [0, 1]. An empty row is uniform."""
    everyone = np.arange(len(sets))
    if not debias or not sets.counts.all():
        return WassersteinCurve((_piece(sets, everyone, smoother, debias),))
    shifts, pool, moved = align(sets, smoother)
    cuts = find_gaps(sets.values - shifts, sets)
    if not len(cuts):
        pilot = pilot_lengths(pool, moved)
        piece = _piece(sets, everyone, smoother, debias, pilot)
        return WassersteinCurve((piece,))
    labels, rows = np.searchsorted(cuts, sets.values - shifts), row_of_each_event(sets)
    pieces = []
    for label in np.unique(labels):
        counts = np.bincount(rows[labels == label], minlength=len(sets))
        part = EventSets(sets.values[labels == label], np.r_[0, np.cumsum(counts)])
        pieces.append(_piece(part, np.flatnonzero(counts), smoother, debias))
    return WassersteinCurve(tuple(pieces))


def _piece(
    sets: EventSets,
    rows: IntArray,
    smoother: Smoother,
    debias: bool,
    pilot: FloatArray | None = None,
) -> Piece:
    counts, sets, smoother = sets.counts, take_rows(sets, rows), smoother.subset(rows)
    if debias and pilot is None:
        pilot = pilot_lengths(*align(sets, smoother)[1:])
    width = _WIDTH * effective_events(smoother, sets.counts) ** -0.2
    return Piece(counts, rows, sample_quantiles(sets, LEVELS, "weibull"), width, pilot)


def effective_events(smoother: Smoother, counts: IntArray) -> float:
    """Return how many events, in effect, stand behind a typical prediction."""
    queries = smoother.X[np.linspace(0, len(counts) - 1, 15).astype(np.int64)]
    variance = np.divide(1.0, counts, out=np.full(len(counts), 1e-9), where=counts > 0)
    return max(1.0, float(1 / np.median(smoother.weights(queries) ** 2 @ variance)))
