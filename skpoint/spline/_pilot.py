"""The pilot: the best guess at the function, before any spline space is chosen.

It is a blend of up to three fits, weighted by their leave-one-out errors: the
functions of least norm under a radial and under a product prior, and a polynomial.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls
from scipy.spatial import KDTree

from .._chunks import row_chunks
from ._axis import Indices
from ._kernels import ProductKernel, RadialKernel
from ._likelihood import Prior, choose_prior, nugget_floor
from ._polynomial import Polynomial, fit_polynomial
from ._separable import Block, Floats, constant_block
from ._threads import blas_threads

_SEARCH_ROWS = 400
_REFINE_ROWS = 1000
# Up to this many rows, every candidate is fitted to all of them.
BLEND_ROWS = 2500


@dataclass(frozen=True)
class Pilot:
    """A function on the unit cube, with what was learnt while fitting it.

    `error` is the root mean square leave-one-out error, `noise` the standard
    deviation of the values about the function, and `warps` say where along each
    column it changes fastest. `degrees` is set if it is a polynomial that leaves
    nothing to explain.
    """

    blocks: list[Block]
    error: float
    noise: float
    warps: Floats
    degrees: Indices | None = None
    prior: Prior | None = None

    def __call__(self, points: Floats) -> Floats:
        return sum((block(points) for block in self.blocks), np.zeros(len(points)))


def rms(values: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def sample_rows(n_rows: int, count: int, seed: int = 0) -> Indices:
    """A repeatable sample of at most `count` rows, in order."""
    if n_rows <= count:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(seed).choice(n_rows, count, replace=False))


def _informative_rows(points: Floats, count: int) -> Indices:
    """A sample with some close pairs, which tell roughness and noise from signal."""
    if len(points) <= 1.25 * count:
        return np.arange(len(points))
    distances, neighbours = KDTree(points).query(points, k=[2])
    spread = sample_rows(len(points), 4 * count // 5)
    closest = np.argsort(distances[:, 0], kind="stable")[: count // 20]
    paired = np.r_[spread[::5], closest]
    return np.unique(np.r_[spread, closest, neighbours[paired, 0]])


def cholesky(matrix: Floats, nugget: float) -> Floats:
    """Factorise `matrix` + nugget in place, raising the nugget until that succeeds.

    The matrix is given by its lower triangle. The result is LAPACK's upper factor.
    """
    diagonal, indices = matrix.diagonal().copy(), np.diag_indices(len(matrix))
    # LAPACK leaves the other triangle alone, so a copy kept there allows a retry.
    _mirror(matrix)
    while nugget < 1e6:
        matrix[indices] = diagonal + nugget
        with blas_threads(len(matrix)):
            factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if not failed:
            return factor
        _mirror(matrix.T)
        nugget *= 10
    raise np.linalg.LinAlgError("A correlation matrix could not be factorised.")


def _mirror(matrix: Floats) -> None:
    """Copy the lower triangle onto the upper."""
    for start in range(0, len(matrix), 256):
        rows = slice(start, start + 256)
        matrix[:start, rows] = matrix[rows, :start].T
        matrix[rows, rows] = (
            np.tril(matrix[rows, rows]) + np.tril(matrix[rows, rows], -1).T
        )


def krige(prior: Prior, points: Floats, values: Floats) -> tuple[Pilot, Floats]:
    """The function of least norm under a prior, and its leave-one-out residuals.

    Beyond `BLEND_ROWS` rows, the residuals are those of a sample.
    """
    n, kernel = len(values), prior.kernel
    matrix = np.empty((n, n))
    for rows in row_chunks(n, 8 * n):
        known = slice(rows.stop)
        matrix[rows, known] = kernel.matrix(prior.theta, points[rows], points[known])
    factor = cholesky(matrix, max(prior.nugget, nugget_floor(n)))
    solved, _ = lapack.dpotrs(factor, np.c_[values, np.ones(n)])
    total = solved[:, 1].sum()
    mean = solved[:, 0].sum() / total
    weights = solved[:, 0] - mean * solved[:, 1]

    left_out = sample_rows(n, n if n <= BLEND_ROWS else 500)
    with blas_threads(n):
        if len(left_out) == n:
            columns = np.triu(lapack.dtrtri(factor, overwrite_c=True)[0]).T
        else:
            units = np.equal.outer(np.arange(n), left_out).astype(float)
            columns, _ = lapack.dtrtrs(factor, units, trans=1)
    diagonal = (
        np.einsum("ij,ij->j", columns, columns) - solved[left_out, 1] ** 2 / total
    )
    loo = weights[left_out] / diagonal
    noise = np.sqrt(prior.nugget * max(weights @ values, 0.0) / (n - 1))
    blocks = [constant_block(mean), *kernel.blocks(prior.theta, points, weights)]
    return Pilot(blocks, rms(loo), noise, kernel.warps(prior.theta), prior=prior), loo


def _choose_priors(points: Floats, values: Floats) -> list[Prior]:
    """The priors worth fitting, the likeliest first."""
    rows = _informative_rows(points, _SEARCH_ROWS)
    if np.ptp(values[rows]) == 0:
        rows = np.union1d(rows, [values.argmin(), values.argmax()])
    d = points.shape[1]
    kernels = [RadialKernel(d), ProductKernel(d)] if d > 1 else [RadialKernel(d)]
    priors = [
        choose_prior(Prior(kernel, kernel.start, 1e-6), points[rows], values[rows])
        for kernel in kernels
    ]
    priors.sort(key=lambda prior: prior.loss)
    priors = [p for p in priors if p.loss <= priors[0].loss + 0.25 * len(rows)]
    if len(rows) < len(points):
        rows = np.union1d(rows, _informative_rows(points, _REFINE_ROWS))
        priors = [choose_prior(p, points[rows], values[rows], budget=5) for p in priors]
    return sorted(priors, key=lambda prior: prior.loss)


def _shares(residuals: Floats) -> Floats:
    """Weights that sum to 1 and minimise the blend's leave-one-out error."""
    scaled = residuals / np.linalg.norm(residuals, axis=0).min()
    target = np.r_[np.zeros(len(scaled)), 1.0]
    shares, _ = nnls(np.vstack([scaled, np.ones(scaled.shape[1])]), target)
    shares[shares < 0.15 * shares.sum()] = 0.0
    return shares / shares.sum()


def _from_polynomial(polynomial: Polynomial, final: bool) -> Pilot:
    warps = np.zeros(len(polynomial.degrees))
    degrees = polynomial.degrees if final else None
    return Pilot([polynomial.block()], rms(polynomial.loo), 0.0, warps, degrees)


def fit_pilot(points: Floats, values: Floats, precision: float) -> Pilot:
    """Fit the pilot to distinct points, taking `precision` as zero."""
    rows = sample_rows(len(values), BLEND_ROWS)
    polynomial = fit_polynomial(points[rows], values[rows], precision)
    exact = polynomial.largest_residual <= precision / 2
    if exact and np.abs(polynomial.block()(points) - values).max() <= precision:
        return _from_polynomial(polynomial, final=True)

    priors = _choose_priors(points, values)
    if len(rows) < len(values):
        return krige(priors[0], points, values)[0]
    fits = [krige(prior, points, values) for prior in priors]
    likeliest = fits[0][0]
    # The polynomial is the best of hundreds, so its error is flattered.
    if polynomial.error < 0.5 * min(fit.error for fit, _ in fits):
        return _from_polynomial(polynomial, final=False)
    shares = _shares(np.column_stack([loo for _, loo in fits]))
    blocks = [
        replace(block, weights=share * block.weights)
        for share, (fit, _) in zip(shares, fits, strict=True)
        for block in fit.blocks
        if share > 0
    ]
    error = rms(shares @ np.array([loo for _, loo in fits]))
    warps = fits[shares.argmax()][0].warps
    return replace(likeliest, blocks=blocks, error=error, warps=warps)
