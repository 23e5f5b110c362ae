"""Undo the blur that a finite number of events puts on a mean of quantile functions.

A quantile function on [0, 1] is held as ``lengths``: the time before its support, the
time that it spends in each cell of ``LEVELS``, and the time after its support. Among N
events, a moment with CDF u falls after Binomial(N, u) of them. So the expected lengths
of a row are a known linear blur of the true ones, which narrows the distribution and
cuts off its tails. Richardson–Lucy steps invert it, and keep every length positive.
"""

import functools

import numpy as np
from scipy.special import gammaln

from .._chunks import row_chunks
from .._typing import FloatArray, IntArray

_CELLS = 128
_ITERATIONS = 20

# Even in arcsin √p, the scale on which the blur has one width, 1/(2√N), everywhere.
_ANGLES = np.linspace(0.0, np.pi / 2, _CELLS + 1)
_MIDDLES = (_ANGLES[1:] + _ANGLES[:-1]) / 2
LEVELS = np.sin(_ANGLES) ** 2
# The blur is computed for these counts and interpolated between them.
_SIZES = np.unique(np.r_[1:8, np.rint(np.geomspace(8, 4096, 28))]).astype(np.int64)


def to_lengths(quantiles: FloatArray) -> FloatArray:
    """Return the lengths of quantiles at ``LEVELS``."""
    return np.diff(quantiles, axis=-1, prepend=0.0, append=1.0)


def to_quantiles(lengths: FloatArray) -> FloatArray:
    """Return the quantiles at ``LEVELS`` of lengths that need not sum to 1."""
    total = np.cumsum(lengths, axis=-1)
    return total[..., :-1] / total[..., -1:]


def size_shares(counts: IntArray) -> tuple[IntArray, FloatArray]:
    """Return the tabulated counts in use, and each row's weights on them.

    An empty row stands for an exact distribution, like the largest count.
    """
    counts = np.where(counts > 0, counts, _SIZES[-1])
    position = np.interp(np.log(counts), np.log(_SIZES), np.arange(len(_SIZES)))
    used = np.unique(np.r_[np.floor(position), np.ceil(position)]).astype(np.int64)
    return _SIZES[used], np.maximum(1 - np.abs(position[:, np.newaxis] - used), 0.0)


def smooth(lengths: FloatArray, width: float) -> FloatArray:
    """Smooth the cells' lengths over ``width`` in arcsin √p; keep their sum."""
    return lengths @ _smoothing(width).T


def unblur(
    observed: FloatArray,
    sizes: IntArray,
    shares: FloatArray,
    pilot: FloatArray,
    width: float,
) -> FloatArray:
    """Return the lengths whose blur is ``observed``, one quantile function to a row.

    ``shares`` mixes the counts ``sizes`` for each row. What rows of those counts cannot
    show, such as the far tails, comes from ``pilot``. Detail finer than ``width`` is
    taken for noise.
    """
    smoothing = _smoothing(width)
    blurs = np.array([smoothing @ _blur(int(size)) for size in sizes])
    observed = observed @ smoothing.T + 1e-14
    result = np.empty_like(observed)
    for rows in row_chunks(len(observed), 8 * blurs[0].size):  # stay in the cache
        blur = np.tensordot(shares[rows], blurs, axes=1)
        data = observed[rows, :, np.newaxis]
        lengths = _start(data, blur, pilot)
        for _ in range(_ITERATIONS):
            lengths *= blur.transpose(0, 2, 1) @ (data / (blur @ lengths + 1e-14))
        result[rows] = lengths[:, :, 0]
    return result


def _start(data: FloatArray, blur: FloatArray, pilot: FloatArray) -> FloatArray:
    """Move and stretch the pilot to each row of ``data``, but for ends held at zero."""
    lengths = np.tile(np.r_[0.0, pilot[1:-1], 0.0][:, np.newaxis], (len(data), 1, 1))
    expected = blur @ lengths
    # Single events have no spread to compare, and then the pilot keeps its own.
    wanted, given = (a[:, 1:-1].sum(1, keepdims=True) + 1e-9 for a in (data, expected))
    lengths *= wanted / given
    for end in (0, -1):
        if pilot[end] > 0:
            room = data[:, end] - expected[:, end] * (wanted / given)[:, 0]
            lengths[:, end] = np.maximum(room, 0.0)
    return lengths + 1e-14


@functools.cache
def _blur(size: int) -> FloatArray:
    """Return the matrix from true lengths to the expected lengths of ``size`` events.

    A row's quantile function passes through its k-th event at k/(size+1).
    """
    before, u = np.arange(size + 1)[:, np.newaxis], np.sin(_MIDDLES) ** 2
    log_mass = before * np.log(u) + (size - before) * np.log1p(-u)
    log_mass += gammaln(size + 1) - gammaln(before + 1) - gammaln(size - before + 1)
    cdf = np.cumsum(np.exp(np.maximum(log_mass, -200.0)), axis=0)
    rank = np.clip((size + 1) * LEVELS - 1, 0, size - 1)
    below = np.floor(rank).astype(np.int64)
    reached = cdf[below] + (rank - below)[:, np.newaxis] * (cdf[below + 1] - cdf[below])
    matrix = np.eye(_CELLS + 2)
    matrix[:, 1:-1] = np.maximum(to_lengths(reached.T).T, 0.0)
    return matrix


def _smoothing(width: float) -> FloatArray:
    """Return a matrix that keeps both the total length and a flat density."""
    kernel = np.exp(-0.5 * np.minimum((_MIDDLES[:, None] - _MIDDLES) / width, 20) ** 2)
    mass, scale = np.diff(LEVELS), np.ones(_CELLS)
    for _ in range(20):  # Sinkhorn's balancing
        scale = np.sqrt(scale / (kernel @ (scale * mass)))
    inner = (scale * mass)[:, np.newaxis] * kernel * scale
    matrix = np.eye(_CELLS + 2)
    matrix[1:-1, 1:-1] = inner / inner.sum(axis=0)
    return matrix
