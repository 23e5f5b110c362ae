"""Make a spline pass through the points, by the least change to its coefficients."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import lapack

from .._chunks import row_chunks
from ._pilot import cholesky
from ._separable import Floats
from ._tensor import Axes, Spline


def _gram(axes: Axes, points: Floats) -> Floats:
    """The lower triangle of B Bᵀ, without forming the design matrix B."""
    n = len(points)
    bases = [axis.basis(x) for axis, x in zip(axes, points.T, strict=True)]
    bases = [basis.toarray() if basis.shape[1] <= 128 else basis for basis in bases]
    gram = np.ones((n, n))
    for rows in row_chunks(n, n):
        for basis in bases:
            product = basis[rows] @ basis[: rows.stop].T
            dense = product if isinstance(product, np.ndarray) else product.toarray()
            gram[rows, : rows.stop] *= dense
    return gram


def corrections(
    spline: Spline, points: Floats, residuals: Floats, dampings: Sequence[float]
) -> Iterator[tuple[Spline, float]]:
    """For each damping, yield the corrected spline and how far the change may swing.

    A damping of 0 interpolates; larger ones let close points keep their residuals.
    The swing is the 2-norm of the heights of the bumps that were added: about that
    of the residuals, unless close points disagree.
    """
    for damping in dampings:
        gram = _gram(spline.axes, points)
        height = float(np.median(gram.diagonal()))
        factor = cholesky(gram, max(damping, 1e-14) * height)
        weights, _ = lapack.dpotrs(factor, residuals)
        energy = weights @ residuals - damping * height * weights @ weights
        del gram, factor
        yield spline.plus_bumps(points, weights), float(np.sqrt(abs(energy) * height))
