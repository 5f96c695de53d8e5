"""From a fitted panel to the prior and the drift of one more series."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.risks.peers.moves import Drift, log_width
from bayes_tail.risks.peers.results import LearntDrift, PeerFit
from bayes_tail.risks.peers.traits import TAIL_DF, TraitDistribution, Traits

UNLIKE_BELOW = 0.05
_MOST_REDRAWS = 200


def new_series(fit: PeerFit, size: float | None) -> TraitDistribution:
    """The predictive distribution of one more series' traits.

    The mixture over hyperparameters is replaced by one Student-t, whose scale matrix is the mean of theirs plus the
    covariance of its centre. A size that is not known is taken to be like that of any peer.
    """
    centre, unknown = np.array(fit.centre), np.array(fit.unknown)
    if fit.size is not None:
        slopes, covariance, count = np.array(fit.size.slopes), np.array(fit.size.covariance), len(centre)
        if size is None:
            unknown = unknown + fit.size.log_size_sd**2 * (np.outer(slopes, slopes) + covariance[count:, count:])
        else:
            log_size = math.log(size) - fit.size.mean_log_size
            design = np.hstack([np.eye(count), log_size * np.eye(count)])
            centre, unknown = centre + slopes * log_size, design @ covariance @ design.T
    return TraitDistribution(centre, np.array(fit.between) + unknown + np.array(fit.shared))


def typicality(squared_distances: Array, traits: int) -> Array:
    """The share of series that lie farther from the centre. The squared distance over `traits` follows Fisher's F."""
    return special.fdtrc(traits, TAIL_DF, squared_distances / traits)


def nearest_window(windows: Iterable[int], count: int) -> int:
    """As a ratio. A risk with no data has no history to move from, but the longest shows the moves best."""
    return min(windows, key=lambda window: abs(math.log(window / count)) if count else -window)


def learnt_for(fit: PeerFit, count: int) -> LearntDrift:
    by_window = {each.window: each for each in fit.drift}
    return by_window[nearest_window(by_window, count)]


def drift_of(fit: PeerFit, traits: Traits, count: int, history: Array | None, size: float | None) -> Drift:
    """For a risk with `count` observations. If they are a plain `history`, its spread reverts as the peers' did."""
    learnt = learnt_for(fit, count)
    spread, spread_sd, reversion = learnt.spread, learnt.spread_sd, learnt.reversion
    if reversion is not None and history is not None and count > 1 and np.ptp(history) > 0:
        width = log_width(traits, history, np.full(count, 1 / count))
        assert width is not None
        usual = reversion.usual
        if size is not None and fit.size is not None:
            usual += reversion.size_effect * (math.log(size) - fit.size.mean_log_size)
        # What is passing in a history's width is a lesser part of it, the longer the history.
        excess = float(np.clip(width - usual, reversion.least, reversion.most)) * min(1, reversion.longest / count)
        spread += reversion.slope * excess
        spread_sd = math.hypot(spread_sd, reversion.slope_sd * excess)
    moves = {"level": learnt.level, "level_sd": learnt.level_sd, "spread": spread, "spread_sd": spread_sd}
    return Drift().model_copy(update={name: round(value, 3) for name, value in moves.items()})


@dataclass(frozen=True, eq=False)
class PeerPrior:
    """The peers' joint prior on the parameters in `names`, given the others. loc is on the loss scale."""

    traits: Traits
    names: tuple[str, ...]
    distribution: TraitDistribution
    supports: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of shapes that the user has bounded

    @classmethod
    def of(cls, traits: Traits, distribution: TraitDistribution) -> PeerPrior:
        return cls(traits, traits.names, distribution)

    def without(self, names: Collection[str]) -> PeerPrior:
        """The marginal prior of the other traits."""
        kept = [number for number, name in enumerate(self.names) if name not in names]
        return replace(self, names=tuple(self.names[k] for k in kept), distribution=self.distribution.marginal(kept))

    def in_unit(self, unit: float) -> PeerPrior:
        """For a scale that is `unit` times that of the peers."""
        shift = np.array([math.log(unit) if name == "scale" else 0.0 for name in self.names])
        return replace(self, distribution=replace(self.distribution, centre=self.distribution.centre + shift))

    def _marginal(self, name: str) -> TraitDistribution:
        return self.distribution.marginal([self.names.index(name)])

    def _mass_within(self, name: str) -> float:
        if name not in self.supports:
            return 1.0
        with np.errstate(divide="ignore"):
            ends = self.traits.of(NUMPY, name, {name: np.array(self.supports[name])})[0]
        return float(np.diff(self._marginal(name).cdf(ends))[0])

    @functools.cached_property
    def _log_mass(self) -> float:
        """Exact with one bounded shape; with two it takes them as independent, which moves only the evidence."""
        return sum(math.log(self._mass_within(name)) for name in self.names)

    def traits_of(self, parameters: Parameters) -> Array:
        return np.array([self.traits.of(NUMPY, name, parameters)[0] for name in self.names])

    def log_density(self, xp: Namespace, parameters: Parameters) -> Array:
        traits, log_slopes = zip(*(self.traits.of(xp, name, parameters) for name in self.names), strict=True)
        return self.distribution.logpdf(xp, traits) + sum(log_slopes) - self._log_mass

    def marginal_density(self, name: str, values: Array) -> Array | None:
        """None for loc, whose prior depends on the scale."""
        if name == "loc":
            return None
        lower, upper = self.supports.get(name, self.traits.ranges.get(name, (0.0, math.inf)))
        with np.errstate(all="ignore"):
            trait, log_slope = self.traits.of(NUMPY, name, {name: values})
            density = np.exp(self._marginal(name).logpdf(NUMPY, [trait]) + log_slope) / self._mass_within(name)
        return np.where((values > lower) & (values < upper), density, 0.0)

    def draw_traits(self, rng: np.random.Generator, size: int) -> Parameters:
        kept = np.empty((len(self.names), 0))
        for _ in range(_MOST_REDRAWS):
            drawn, inside = self.distribution.draw(rng, size), np.ones(size, dtype=bool)
            for name in set(self.names) & set(self.supports):
                values = self.traits.parameter(NUMPY, name, drawn[self.names.index(name)], {})
                inside &= (values > self.supports[name][0]) & (values < self.supports[name][1])
            kept = np.hstack([kept, drawn[:, inside]])
            if kept.shape[1] >= size:
                break
        return {name: np.resize(row, size) for name, row in zip(self.names, kept, strict=True)}
