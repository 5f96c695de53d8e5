"""The number of losses in a year."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import Array, quietly

_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Counts:
    """Poisson, with a rate that is one of several states, times a gamma factor of mean 1 and variance `dispersion`.

    One state and no dispersion is the Poisson; one state with dispersion is the negative binomial.
    """

    rates: tuple[Array, ...]
    weights: tuple[Array, ...] = (np.ones(()),)
    dispersion: Array | None = None

    @property
    def mean(self) -> Array:
        return self._averaged(lambda rate: rate)

    def _averaged(self, of_rate: Callable[[Array], Array]) -> Array:
        """Over the states."""
        terms = [weight * of_rate(rate) for weight, rate in zip(self.weights, self.rates, strict=True)]
        return sum(terms[1:], terms[0])

    def log_chance_of_none(self, rate: Array, share: Array) -> Array:
        """log E[(1 - share)^N] in the state with this rate. `share` may be complex, or above 1."""
        return -rate * share if self.dispersion is None else -np.log1p(self.dispersion * rate * share) / self.dispersion

    def chance_of_any(self, share: Array) -> Array:
        """The chance that a year holds a loss of a kind that makes up `share` of all losses."""
        return self._averaged(lambda rate: -np.expm1(self.log_chance_of_none(rate, share)))

    def share_for(self, chance: Array) -> Array:
        """The inverse of `chance_of_any`."""
        with quietly():
            hazard = -np.log1p(-chance)
            if self.dispersion is not None:
                return np.expm1(self.dispersion * hazard) / (self.dispersion * self.mean)
            share = hazard / self.mean
            if len(self.rates) == 1:
                return share
            # The hazard is concave in the share, so Newton's method rises to the root from here.
            for _ in range(_MOST_STEPS):
                reached = self.chance_of_any(share)
                slope = self._slope_of_chance(share)
                step = np.nan_to_num((hazard + np.log1p(-reached)) * (1 - reached) / slope, posinf=0.0)
                share = share + step
                if np.all(np.abs(step) <= 1e-13 * share):
                    break
            return share

    def _slope_of_chance(self, share: Array) -> Array:
        return self._averaged(lambda rate: rate * np.exp(-rate * share))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        rate = np.broadcast_to(self.rates[0], shape)
        uniform = rng.random(shape)
        cumulative = np.zeros(())
        for weight, next_rate in zip(self.weights, self.rates[1:], strict=False):
            cumulative = cumulative + weight
            rate = np.where(uniform >= cumulative, next_rate, rate)
        if self.dispersion is not None:
            rate = rate * rng.gamma(1 / self.dispersion, self.dispersion, shape)
        return rng.poisson(rate)
