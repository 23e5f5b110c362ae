"""Priors on functions that are sums of products of one-column functions.

All are built on a ladder of Gaussians, each half as wide as the last:
g(r²) ∝ Σₜ 4^(−νt) exp(−4ᵗ r²). It has the spectral decay of a Matérn kernel of any
order ν and becomes one Gaussian as ν grows. Unlike a Matérn kernel, each rung is a
product over the columns, so a fit maps into a tensor-product space column by column.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from ._separable import Block, Floats, warp

_MAX_RUNGS = 10
_LOG_ORDER_RANGE = (np.log(0.3), np.log(30.0))
_LOG_RATE_RANGE = (-16.0, 12.0)
_WARP_RANGE = (-16.0, 16.0)


def _rung_weights(order: float) -> Floats:
    weights = 4.0 ** (-order * np.arange(_MAX_RUNGS))
    weights = weights[weights > 1e-16]
    return weights / weights.sum()


def _ladder(squares: Floats, order: float, derivatives: bool = True) -> Floats:
    """Return g, and its derivatives in r² and log ν, at flat squared distances."""
    weights = _rung_weights(order)
    steps = np.arange(len(weights))
    mix = weights[None]
    if derivatives:
        by_order = -np.log(4) * order * (steps - weights @ steps)
        mix = weights * np.stack([np.ones(len(steps)), -(4.0**steps), by_order])
    result = np.empty((len(mix), len(squares)))
    # Pieces that stay in the cache. Squaring twice is cheaper than exp but multiplies
    # the rounding error by 4, so every fourth rung starts afresh. The floors keep
    # clear of subnormal numbers, which are slow.
    for start in range(0, len(squares), 8192):
        piece = squares[start : start + 8192]
        rungs = np.empty((len(weights), len(piece)))
        for step, rung in enumerate(rungs):
            if step % 4 == 0:
                np.exp(np.maximum(piece * -(4.0**step), -60.0), out=rung)
            else:
                np.square(rungs[step - 1], out=rung)
                np.square(rung, out=rung)
                if step % 4 < 3:
                    np.maximum(rung, 1e-30, out=rung)
        result[:, start : start + 8192] = mix @ rungs
    return result


def _warp_sensitivity(points: Floats, strengths: Floats) -> Floats:
    step = 1e-4
    return (warp(points, strengths + step) - warp(points, strengths - step)) / (
        2 * step
    )


def _exchangeable(n: int, shared: float, own: float) -> Floats:
    """Covariance of n parameters with a common part and a part of their own."""
    return shared**2 + own**2 * np.eye(n)


class Kernel(ABC):
    """A family of correlation functions on the unit cube.

    Its parameters start with each column's log rate (1 / length²) and warp. They
    have a weak normal prior of mean `start`, and lie between `low` and `high`. One
    step of a search moves each by at most `reach`.
    """

    start: Floats
    low: Floats
    high: Floats
    reach: Floats
    covariances: list[Floats]

    def __init__(self, n_columns: int) -> None:
        self.n_columns = d = n_columns
        self.start = np.r_[np.full(d, np.log(4 / d)), np.zeros(d)]
        self.low, self.high = np.repeat([_LOG_RATE_RANGE, _WARP_RANGE], d, axis=0).T
        self.reach = np.repeat([2.0, 1.5], d)
        self.covariances = [_exchangeable(d, 4.0, 3.0), _exchangeable(d, 0.0, 1.0)]

    def _add(
        self, start: float, limits: tuple[float, float], reach: float, cov: Floats
    ) -> None:
        self.start = np.r_[self.start, np.full(len(cov), start)]
        self.low = np.r_[self.low, np.full(len(cov), limits[0])]
        self.high = np.r_[self.high, np.full(len(cov), limits[1])]
        self.reach = np.r_[self.reach, np.full(len(cov), reach)]
        self.covariances.append(cov)

    def warps(self, theta: Floats) -> Floats:
        """The strength of each column's warp."""
        return theta[self.n_columns : 2 * self.n_columns]

    def stretch(self, theta: Floats, points: Floats) -> Floats:
        """Map points to the coordinates in which the kernel is stationary."""
        return warp(points, self.warps(theta)) * np.exp(theta[: self.n_columns] / 2)

    def _gaps(self, theta: Floats, points: Floats, pairs: np.ndarray) -> Floats:
        stretched = self.stretch(theta, points).T
        return stretched.take(pairs[0], axis=1) - stretched.take(pairs[1], axis=1)

    def _gap_sensitivities(
        self, theta: Floats, points: Floats, pairs: np.ndarray
    ) -> Iterator[Floats]:
        """Yield twice the derivative of each column's gaps in its warp."""
        scale = 2 * np.exp(theta[: self.n_columns] / 2)
        for column in (_warp_sensitivity(points, self.warps(theta)) * scale).T:
            yield column.take(pairs[0]) - column.take(pairs[1])

    @abstractmethod
    def matrix(self, theta: Floats, left: Floats, right: Floats) -> Floats:
        """The correlation of each row of `left` with each row of `right`."""

    @abstractmethod
    def with_derivatives(
        self, theta: Floats, points: Floats, pairs: np.ndarray
    ) -> tuple[Floats, Iterator[tuple[int, Floats]]]:
        """Correlations of pairs of rows, and lazily each parameter's derivative."""

    @abstractmethod
    def blocks(self, theta: Floats, centres: Floats, weights: Floats) -> list[Block]:
        """Write Σᵢ weightsᵢ k(·, centresᵢ) as sums of products."""


class RadialKernel(Kernel):
    """A function of the distance: spans thin-plate, Matérn and Gaussian norms."""

    def __init__(self, n_columns: int) -> None:
        super().__init__(n_columns)
        self._add(np.log(4.0), _LOG_ORDER_RANGE, 0.6, _exchangeable(1, 1.5, 0.0))

    def quintic_from(self, theta: Floats) -> Floats:
        """Parameters like those of a quintic spline, in the proportions of `theta`.

        Its long range and modest order make it safe across gaps and in corners.
        """
        rates = theta[: self.n_columns]
        return np.r_[rates - rates.max() - 1.5, np.zeros_like(rates), np.log(2.5)]

    def matrix(self, theta: Floats, left: Floats, right: Floats) -> Floats:
        squares = cdist(
            self.stretch(theta, left), self.stretch(theta, right), "sqeuclidean"
        )
        return _ladder(squares.ravel(), np.exp(theta[-1]), False).reshape(squares.shape)

    def with_derivatives(
        self, theta: Floats, points: Floats, pairs: np.ndarray
    ) -> tuple[Floats, Iterator[tuple[int, Floats]]]:
        gaps = self._gaps(theta, points, pairs)
        squares = np.einsum("jp,jp->p", gaps, gaps)
        values, slope, by_order = _ladder(squares, np.exp(theta[-1]))

        def derivatives() -> Iterator[tuple[int, Floats]]:
            for j, moved in enumerate(self._gap_sensitivities(theta, points, pairs)):
                common = slope * gaps[j]
                yield j, common * gaps[j]
                yield self.n_columns + j, common * moved
            yield 2 * self.n_columns, by_order

        return values, derivatives()

    def blocks(self, theta: Floats, centres: Floats, weights: Floats) -> list[Block]:
        def factor(step: int, j: int, x: Floats) -> Floats:
            squares = _squares(x, centres[:, j], theta[j], self.warps(theta)[j])
            return np.exp(np.maximum(squares * -(4.0**step), -60.0))

        return [
            Block(share * weights, partial(factor, step))
            for step, share in enumerate(_rung_weights(np.exp(theta[-1])))
        ]


class FocusedKernel(Kernel):
    """A radial kernel plus one for a peak, a tip or another local feature.

    The second is g(s (r² + c ρ² + c ρ′²)), with ρ and ρ′ the two points' distances
    from the focus: the narrower a rung, the closer to the focus it is confined. The
    feature then no longer makes the fit rough everywhere else.
    """

    def __init__(self, focus: Floats) -> None:
        """`focus` is the first guess at the feature's place, after the warps."""
        super().__init__(len(focus))
        self._add(np.log(4.0), _LOG_ORDER_RANGE, 0.6, _exchangeable(2, 0.0, 1.5))
        self._add(-1.0, (-30.0, 12.0), 3.0, _exchangeable(1, 5.0, 0.0))  # logit share
        self._add(1.5, (-3.0, 12.0), 1.5, _exchangeable(1, 3.0, 0.0))  # log s
        self._add(-1.5, (-8.0, 5.0), 1.5, _exchangeable(1, 2.0, 0.0))  # log c
        self._add(0.5, (-0.2, 1.2), 0.08, _exchangeable(len(focus), 0.0, 0.3))
        self.start[-len(focus) :] = focus

    def start_from(self, radial: Floats) -> Floats:
        """A start near a radial kernel's parameters: smoother, with a faint feature."""
        d, theta = self.n_columns, self.start.copy()
        theta[: 2 * d + 3] = np.r_[radial, radial[-1], -4.0]
        theta[:d] -= 0.7
        theta[2 * d] += 0.3
        return np.clip(theta, self.low, self.high)

    def _unpack(self, theta: Floats) -> tuple[Floats, Floats, float, float, Floats]:
        """The two orders, the two shares, s, c, and the stretched focus."""
        d = self.n_columns
        own = theta[2 * d :]
        focus = own[5:] * np.exp(theta[:d] / 2)
        shares = expit([-own[2], own[2]])
        return np.exp(own[:2]), shares, np.exp(own[3]), np.exp(own[4]), focus

    def matrix(self, theta: Floats, left: Floats, right: Floats) -> Floats:
        orders, shares, zoom, confinement, focus = self._unpack(theta)
        sides = [self.stretch(theta, points) - focus for points in (left, right)]
        squares = cdist(*sides, "sqeuclidean")
        radii = np.add.outer(*(np.sum(side**2, axis=1) for side in sides))
        local = zoom * (squares + confinement * radii)
        values = shares[0] * _ladder(squares.ravel(), orders[0], False)
        values += shares[1] * _ladder(local.ravel(), orders[1], False)
        return values.reshape(squares.shape)

    def with_derivatives(
        self, theta: Floats, points: Floats, pairs: np.ndarray
    ) -> tuple[Floats, Iterator[tuple[int, Floats]]]:
        d = self.n_columns
        orders, shares, zoom, confinement, focus = self._unpack(theta)
        offsets = (self.stretch(theta, points) - focus).T

        def sums(values: Floats) -> Floats:
            return values.take(pairs[0]) + values.take(pairs[1])

        gaps = self._gaps(theta, points, pairs)
        squares = np.einsum("jp,jp->p", gaps, gaps)
        radii = sums(confinement * np.sum(offsets**2, axis=0))
        wide = shares[0] * _ladder(squares, orders[0])
        local = shares[1] * _ladder(zoom * (squares + radii), orders[1])

        def derivatives() -> Iterator[tuple[int, Floats]]:
            inner, scales = zoom * local[1], np.exp(theta[:d] / 2)
            slope, by_radii = wide[1] + inner, confinement * inner
            shifts = (2 * _warp_sensitivity(points, self.warps(theta)) * scales).T
            for j, moved in enumerate(self._gap_sensitivities(theta, points, pairs)):
                common = slope * gaps[j]
                yield j, common * gaps[j] + by_radii * sums(offsets[j] ** 2)
                yield d + j, common * moved + by_radii * sums(offsets[j] * shifts[j])
                yield 2 * d + 5 + j, by_radii * sums(-2 * scales[j] * offsets[j])
            yield 2 * d, wide[2]
            yield 2 * d + 1, local[2]
            yield 2 * d + 2, shares[0] * local[0] - shares[1] * wide[0]
            yield 2 * d + 3, inner * (squares + radii)
            yield 2 * d + 4, inner * radii

        return wide[0] + local[0], derivatives()

    def blocks(self, theta: Floats, centres: Floats, weights: Floats) -> list[Block]:
        orders, shares, zoom, confinement, focus = self._unpack(theta)
        offsets, warps = self.stretch(theta, centres) - focus, self.warps(theta)

        def factor(rate: float, spread: float, j: int, x: Floats) -> Floats:
            own = (warp(x, warps[j]) * np.exp(theta[j] / 2) - focus[j])[:, None]
            squares = (own - offsets[:, j]) ** 2
            if spread:
                squares += spread * own**2 + spread * offsets[:, j] ** 2
            return np.exp(np.maximum(-rate * squares, -60.0))

        parts = zip(orders, shares, (1.0, zoom), (0.0, confinement), strict=True)
        return [
            Block(share * rung * weights, partial(factor, rate * 4.0**step, spread))
            for order, share, rate, spread in parts
            for step, rung in enumerate(_rung_weights(order))
        ]


class ProductKernel(Kernel):
    """Πⱼ (1 − θⱼ + θⱼ gⱼ): small shares θ favour sums and low-order interactions."""

    def __init__(self, n_columns: int) -> None:
        super().__init__(n_columns)
        self._add(
            np.log(4.0), _LOG_ORDER_RANGE, 0.6, _exchangeable(n_columns, 1.5, 0.5)
        )
        self._add(0.0, (-25.0, 6.0), 3.0, _exchangeable(n_columns, 4.0, 2.0))
        self.start[:n_columns] = np.log(2.0)

    def _factor(self, theta: Floats, centres: Floats, j: int, x: Floats) -> Floats:
        log_rate, strength, log_order, logit = theta[j :: self.n_columns]
        squares = _squares(x, centres[:, j], log_rate, strength)
        values = _ladder(squares.ravel(), np.exp(log_order), False)
        return (expit(-logit) + expit(logit) * values).reshape(squares.shape)

    def matrix(self, theta: Floats, left: Floats, right: Floats) -> Floats:
        result = np.ones((len(left), len(right)))
        for j in range(self.n_columns):
            result *= self._factor(theta, right, j, left[:, j])
        return result

    def with_derivatives(
        self, theta: Floats, points: Floats, pairs: np.ndarray
    ) -> tuple[Floats, Iterator[tuple[int, Floats]]]:
        d = self.n_columns
        gaps = self._gaps(theta, points, pairs)
        orders, logits = np.exp(theta[2 * d : 3 * d]), theta[3 * d :]
        shares, rests = expit(logits), expit(-logits)
        ladders = [_ladder(gaps[j] ** 2, orders[j]) for j in range(d)]
        factors = [rests[j] + shares[j] * ladders[j][0] for j in range(d)]
        values = reduce(np.multiply, factors)

        def derivatives() -> Iterator[tuple[int, Floats]]:
            for j, moved in enumerate(self._gap_sensitivities(theta, points, pairs)):
                level, slope, by_order = ladders[j]
                others = shares[j] * values / factors[j]
                common = others * slope * gaps[j]
                yield j, common * gaps[j]
                yield d + j, common * moved
                yield 2 * d + j, others * by_order
                yield 3 * d + j, others * (level - 1) * rests[j]

        return values, derivatives()

    def blocks(self, theta: Floats, centres: Floats, weights: Floats) -> list[Block]:
        return [Block(weights, partial(self._factor, theta, centres))]


def _squares(x: Floats, centres: Floats, log_rate: float, strength: float) -> Floats:
    scale = np.exp(log_rate / 2)
    gaps = np.subtract.outer(warp(x, strength) * scale, warp(centres, strength) * scale)
    return np.square(gaps, out=gaps)
