"""The number of losses in a year."""

from __future__ import annotations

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
    weights: tuple[Array, ...] = (1.0,)
    dispersion: Array = None

    @property
    def mean(self) -> Array:
        return sum(weight * rate for weight, rate in zip(self.weights, self.rates, strict=True))

    def log_chance_of_none(self, rate: Array, share: Array) -> Array:
        """log E[(1 - share)^N] in the state with this rate. `share` may be complex, or above 1."""
        return -rate * share if self.dispersion is None else -np.log1p(self.dispersion * rate * share) / self.dispersion

    def chance_of_any(self, share: Array) -> Array:
        """The chance that a year holds a loss of a kind that makes up `share` of all losses."""
        states = zip(self.weights, self.rates, strict=True)
        return sum(-weight * np.expm1(self.log_chance_of_none(rate, share)) for weight, rate in states)

    def share_for(self, chance: Array) -> Array:
        """The inverse of `chance_of_any`."""
        with quietly():
            hazard = -np.log1p(-chance)
            if self.dispersion is not None:
                return np.expm1(self.dispersion * hazard) / (self.dispersion * self.mean)
            share = hazard / self.mean
            # The hazard is concave in the share, so Newton's method rises to the root from here.
            for _ in range(_MOST_STEPS if len(self.rates) > 1 else 0):
                reached = self.chance_of_any(share)
                slope = sum(w * rate * np.exp(-rate * share) for w, rate in zip(self.weights, self.rates, strict=True))
                step = np.nan_to_num((hazard + np.log1p(-reached)) * (1 - reached) / slope, posinf=0.0)
                share = share + step
                if np.all(np.abs(step) <= 1e-13 * share):
                    break
            return share

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        rate, passed, uniform = np.broadcast_to(self.rates[0], shape), 0.0, rng.random(shape)
        for weight, next_rate in zip(self.weights, self.rates[1:], strict=False):
            passed = passed + weight
            rate = np.where(uniform >= passed, next_rate, rate)
        if self.dispersion is not None:
            rate = rate * rng.gamma(1 / self.dispersion, self.dispersion, shape)
        return rng.poisson(rate)
