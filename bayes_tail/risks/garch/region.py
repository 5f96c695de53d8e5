"""The values that alpha, gamma and beta may take together.

The variance stays positive if alpha, alpha + gamma and beta are all 0 or more. Half of a symmetric shock's variance,
normal or Student-t, comes from losses. So the expected variance follows E v[t+1] = omega + persistence E v[t], where
persistence = alpha + gamma / 2 + beta, and it has a long-run level only if that is below 1.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.numerics.transforms import into_interval
from bayes_tail.risks.series.priors import ZERO, AnyPrior, ends_of

REGION_NAMES = ("alpha", "gamma", "beta")  # the ends of each depend on those before it

# Equally likely slices of each prior. Their numbers differ, so that uniform priors give no ties.
_ALPHA_SLICES, _BETA_SLICES, _GAMMA_SLICES = 4000, 4001, 101
_MOST_TRIALS = 4_000_000


def reaction(parameters: Parameters) -> Array:
    """The weight of the last squared residual in the next variance, on average over gains and losses."""
    return parameters["alpha"] + parameters["gamma"] / 2 if "gamma" in parameters else parameters["alpha"]


def persistence(parameters: Parameters) -> Array:
    return reaction(parameters) + parameters["beta"]


@dataclass(frozen=True, eq=False)
class Region:
    """Each uncertain parameter is placed by its share of the interval that the ones before it leave open."""

    priors: Mapping[str, AnyPrior]  # in the order of `REGION_NAMES`; a symmetric model has no gamma
    is_stationary: bool

    @functools.cached_property
    def uncertain(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    @property
    def fixed(self) -> Parameters:
        return {name: np.asarray(ends_of(prior)[0]) for name, prior in self.priors.items() if prior.is_fixed}

    @property
    def persistence_in_words(self) -> str:
        return "alpha + gamma / 2 + beta" if "gamma" in self.priors else "alpha + beta"

    def _ends(self, xp: Namespace, name: str, earlier: Parameters) -> tuple[Array, Array]:
        lower, upper = map(np.asarray, ends_of(self.priors[name]))
        room = 1 - ends_of(self.priors["beta"])[0]  # for alpha + gamma / 2
        if name == "alpha":
            least_gamma, greatest_gamma = ends_of(self.priors["gamma"]) if "gamma" in self.priors else (0.0, 0.0)
            lower = np.maximum(lower, -greatest_gamma)
            if self.is_stationary:
                upper = np.minimum(upper, min(room - least_gamma / 2, 2 * room))
        elif name == "gamma":
            lower = xp.maximum(lower, -earlier["alpha"])
            if self.is_stationary:
                upper = xp.minimum(upper, 2 * (room - earlier["alpha"]))
        elif self.is_stationary:
            upper = xp.minimum(upper, 1 - reaction(earlier))
        return lower, upper

    def constrain(self, xp: Namespace, free: Parameters) -> tuple[Parameters, Array]:
        """Every parameter, from the logits of the shares; and the log Jacobian."""
        values = self.fixed
        log_jacobian = ZERO
        for name in self.uncertain:
            lower, upper = self._ends(xp, name, values)
            share, term = into_interval(xp, free[name], 0.0, 1.0)
            values[name] = lower + (upper - lower) * share
            log_jacobian = log_jacobian + term + xp.log(upper - lower)
        return values, log_jacobian

    def shares(self, xp: Namespace, values: Parameters) -> Parameters:
        """How far along its interval each uncertain parameter lies."""
        found = {}
        for name in self.uncertain:
            lower, upper = self._ends(xp, name, values)
            found[name] = (values[name] - lower) / (upper - lower)
        return found

    def nearest_shares(self, wanted: Parameters) -> Parameters:
        """`shares`, for values that the priors may not allow. Each is first moved to just inside its interval."""
        values = self.fixed
        for name in self.uncertain:
            lower, upper = self._ends(NUMPY, name, values)
            margin = 0.02 * (upper - lower)
            inside = (lower < wanted[name]) & (wanted[name] < upper)
            values[name] = np.where(inside, wanted[name], np.clip(wanted[name], lower + margin, upper - margin))
        with quietly():
            return self.shares(NUMPY, values)

    def holds(self, values: Parameters) -> Array:
        """Whether these values give a positive variance with a long-run level."""
        settles = persistence(values) < 1
        return settles & (values["alpha"] + values["gamma"] >= 0) if "gamma" in values else settles

    @functools.cached_property
    def chance(self) -> float:
        """The probability that the region `holds` under the separate priors, by which their product is divided."""

        def middles(name: str, slices: int) -> Array:
            return self.priors[name].ppf((np.arange(slices) + 0.5) / slices)

        alphas = middles("alpha", _ALPHA_SLICES)
        gammas = middles("gamma", _GAMMA_SLICES)[:, None] if "gamma" in self.priors else ZERO
        betas_allowed = np.searchsorted(middles("beta", _BETA_SLICES), 1 - alphas - gammas / 2)
        return float(np.where(alphas + gammas >= 0, betas_allowed, 0).mean() / _BETA_SLICES)

    def draws(self, rng: np.random.Generator, size: int) -> Parameters:
        """From the restricted priors, by rejection."""
        count = min(round(2 * size / self.chance + 50 / self.chance), _MOST_TRIALS)
        trials = {name: prior.ppf(rng.random(count)) for name, prior in self.priors.items()}
        kept = np.resize(np.flatnonzero(self.holds(trials)), size)
        return {name: values[kept] for name, values in trials.items()}
