"""A rough first fit: a few Gaussian bumps, added while each earns its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import FloatArray
from ._line import Line
from ._newton import background_log_prior
from ._space import Shells

_EDGES = np.array([-3.4, -2.5, -1.8, -1.15, -0.5, 0.5, 1.15, 1.8, 2.5, 3.4])
_MAX_BUMPS = 6
_MIN_GAIN = (
    10.0  # in log-likelihood; the best of the many bumps tried gains 4 to 7 by luck
)
_MAJOR_GAIN = 0.04  # per offspring
_MIN_EXPOSURE = 0.02
_MAX_MOVES = 30


class Bump(NamedTuple):
    """A Gaussian in the lag, cut to the limits of the search."""

    centre: float
    scale: float


@dataclass(frozen=True)
class Pilot:
    """Bumps, their shares of the offspring, and the log-likelihood over background.

    ``outline`` is the fit before any last bumps that only touched up its shape.
    """

    bumps: list[Bump]
    shares: FloatArray
    gain: float
    outline: "Pilot | None" = None


class _Trial(NamedTuple):
    gain: float
    share: float
    bump: Bump
    density: FloatArray


Proposer = Callable[[list[Bump], FloatArray], list[Bump]]
Rival = Callable[[Bump], list[Bump]]


class BumpSearch:
    """Greedy maximum likelihood over mixtures of bumps and a flat background.

    Densities are those of the offspring's positions, relative to the background's.
    """

    def __init__(
        self,
        geometry: Line | Shells,
        measure: float,
        limits: tuple[float, float],
        min_scale: float,
    ) -> None:
        self._geometry, self._measure = geometry, measure
        self._limits, self._min_scale = limits, min_scale
        self._n = len(geometry.offspring)
        self._best_exposure = 0.0
        self._flat = np.ones(self._n)

    def run(self, propose: Proposer, rivals: Rival) -> Pilot | None:
        """Return the fit, or None if no bump links any offspring to a parent.

        ``propose`` lists starting points from the bumps so far and the weight of each
        offspring. ``rivals`` lists bumps that a further one must beat.
        """
        bumps: list[Bump] = []
        kept: list[bool] = []
        columns, shares = [self._flat], np.ones(1)
        while len(bumps) < _MAX_BUMPS and kept.count(False) < 2:
            density = shares @ columns if bumps else self._flat
            starts = propose(bumps, 1 / (density + 0.2 * np.median(density)))
            trials = [self._try(bump, density, 0.3) for bump in starts]
            trials.sort(key=lambda trial: -round(trial.gain, 6))
            # A weak first bump may be an accident of where the search started.
            doubtful = not bumps and trials[0].gain < 10 * _MIN_GAIN
            if bumps and trials[0].gain < _MIN_GAIN / 4:
                break
            refined = [self._refine(t, density) for t in trials[: 3 if doubtful else 1]]
            best = max(refined, key=lambda trial: round(trial.gain, 6))
            if not best.density.any() or (bumps and best.gain < _MIN_GAIN):
                break
            kept.append(not bumps or self._beats(best, rivals(best.bump), density))
            if not bumps:
                major = min(_MAJOR_GAIN * self._n, best.gain / 5)
            apart = all(_apart(best.bump, bump) for bump in bumps)
            bumps.append(best.bump)
            columns.append(best.density)
            shares = np.r_[shares * (1 - best.share), best.share]
            if len(bumps) > 1:
                shares = self._backfit(bumps, columns, shares)
            if kept[-1] and (apart or best.gain > major):
                outline = self._summarise(bumps, kept, columns, shares)
        if not bumps:
            return None
        return replace(self._summarise(bumps, kept, columns, shares), outline=outline)

    def _summarise(
        self,
        bumps: list[Bump],
        kept: list[bool],
        columns: list[FloatArray],
        shares: FloatArray,
    ) -> Pilot:
        gain = float(np.log(shares @ columns).sum())
        keep = np.array(kept) & (shares[1:] * self._n > 2)
        keep[np.argmax(np.where(kept, shares[1:], -1))] = True
        chosen = [bump for bump, wanted in zip(bumps, keep, strict=True) if wanted]
        return Pilot(chosen, shares[1:][keep], gain)

    def _density(self, bump: Bump) -> FloatArray:
        geometry = self._geometry
        edges = np.clip(bump.centre + bump.scale * _EDGES, *self._limits)
        edges = geometry.snap(edges)
        if len(edges) < 2:
            return np.zeros(self._n)
        distance = ((edges[:-1] + edges[1:]) / 2 - bump.centre) / bump.scale
        heights = np.exp(-0.5 * (distance**2 - np.min(distance**2)))
        masses = heights * geometry.volumes(edges)
        seen = masses @ geometry.exposure(edges) / masses.sum()
        self._best_exposure = max(self._best_exposure, seen)
        if not seen > _MIN_EXPOSURE * self._best_exposure:
            return np.zeros(self._n)  # nearly all of it would fall outside the window
        return geometry.convolve(edges, heights * (self._measure / seen / masses.sum()))

    def _try(self, bump: Bump, rest: FloatArray, share: float) -> _Trial:
        """Mix ``bump`` into the density ``rest`` with the likeliest share."""
        centre = float(np.clip(bump.centre, *self._limits))
        widest = 2 * (self._limits[1] - self._limits[0])
        bump = Bump(centre, min(max(bump.scale, self._min_scale), widest))
        density = self._density(bump)
        excess = density / rest - 1
        if not excess.sum() > 0:
            return _Trial(-1.0 - (not density.any()), 1e-3, bump, density)
        low, high = 0.0, 1 - 0.3 / (self._n + 1)
        for _ in range(20):
            ratio = excess / (1 + share * excess)
            slope, curvature = ratio.sum(), ratio @ ratio
            low, high = (share, high) if slope > 0 else (low, share)
            if slope**2 < 0.02 * curvature or abs(slope) * (high - low) < 0.02:
                break
            share += slope / curvature
            if not low < share < high:
                share = low + (high - low) * (0.9 if slope > 0 else 0.2)
        gain = float(np.log1p(share * excess).sum())
        if rest is self._flat:
            # The spline's prior: no background unless the data asks for it.
            gain += background_log_prior(1 - share)
            whole = 1 - 1 / (self._n + 2)
            alone = float(np.log1p(whole * excess).sum()) + background_log_prior(
                1 - whole
            )
            if alone > gain:
                gain, share = alone, whole
        return _Trial(gain, share, bump, density)

    def _refine(self, trial: _Trial, rest: FloatArray) -> _Trial:
        """Improve a bump's centre and scale by compass search."""
        moves = [(0.0, 1.0), (0.0, -1.0), (1.0, 0.0), (-1.0, 0.0)]
        for stride in (0.6, 0.2):
            failures = 0
            for _ in range(_MAX_MOVES):
                (centre, scale), (shift, growth) = trial.bump, moves[0]
                moved = Bump(
                    centre + stride * shift * scale, scale * 2 ** (stride * growth)
                )
                other = self._try(moved, rest, trial.share)
                if other.gain > trial.gain + 0.05:
                    trial, failures = other, 1
                else:
                    moves.append(moves.pop(0))
                    failures += 1
                    if failures > len(moves) - 1 + (trial.gain > 0):
                        break
        return trial

    def _backfit(
        self, bumps: list[Bump], columns: list[FloatArray], shares: FloatArray
    ) -> FloatArray:
        """Refine each bump given the others, in place, and return the new shares."""
        for index, bump in enumerate(bumps, start=1):
            others = _likeliest_shares(np.array(columns), shares)
            share, others[index] = others[index], 0.0
            others /= others.sum()
            rest = others @ columns
            trial = self._refine(self._try(bump, rest, share), rest)
            bumps[index - 1], columns[index] = trial.bump, trial.density
            shares = others * (1 - trial.share)
            shares[index] = trial.share
        return _likeliest_shares(np.array(columns), shares)

    def _beats(self, trial: _Trial, rivals: list[Bump], rest: FloatArray) -> bool:
        """Tell whether a bump does clearly better at its own lag than at others.

        Offspring without a logged parent follow the daily cycle too, so yesterday's
        parents explain them as well as tomorrow's. Such a bump is background.
        """
        own = np.log1p(trial.share * (trial.density / rest - 1))
        limits, self._limits = self._limits, (-np.inf, np.inf)
        others = [self._try(bump, rest, trial.share) for bump in rivals]
        self._limits = limits
        for other in others:
            lead = own - np.log1p(other.share * (other.density / rest - 1))
            clear = lead.sum() > _MIN_GAIN + 3 * lead.std() * np.sqrt(self._n)
            if other.gain > 0.3 * trial.gain and not clear:
                return False
        return True


def _apart(new: Bump, old: Bump) -> bool:
    return abs(new.centre - old.centre) > 3 * (new.scale + old.scale)


def _likeliest_shares(columns: FloatArray, shares: FloatArray) -> FloatArray:
    floor = 0.3 / (columns.shape[1] + 1)
    for _ in range(25):
        shares = shares * (columns @ (1 / (shares @ columns))) / columns.shape[1]
        shares[0] = max(shares[0], floor)
    return shares / shares.sum()
