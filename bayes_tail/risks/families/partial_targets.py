"""Targets whose next loss is not simply the family's: it is a reported one, or it may be exactly 0."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import percent
from bayes_tail.distributions.conditioned import ReportedDistribution, ZeroMassDistribution
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import LightTailed, log_survival, shapes_in
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.risks.families.coordinates import QUARTILES_APART
from bayes_tail.risks.families.resolution import JEFFREYS
from bayes_tail.risks.families.target import FamilyTarget

ZERO_PROBABILITY = "zero_probability"
LEAST_REPORTED_SHARE = 0.001  # ten times more or less moves a Pareto figure by 8% with 20 losses, 1% with 300
_MATERIAL_CHANCE = 0.25
_FEWEST_NOT_ZERO = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedTarget(FamilyTarget):
    """Every observation exceeded a reporting threshold, and so does the loss that is predicted.

    Far enough into its tail, a family tends to a generalised Pareto. So the likelihood levels off as the share S of
    losses that are reported falls to 0, and a flat prior on loc or log scale leaves the posterior improper. Such a
    prior is multiplied by S / (S + 0.001). A light tail on positive losses has no such limit, and needs no factor.
    """

    threshold: float  # the lowest

    @property
    def bounds_the_share(self) -> bool:
        levels_off = self.family.anchor != "origin" or not isinstance(self.family, LightTailed)
        return levels_off and bool(self.prior.improper)

    def _log_share(self, xp: Namespace, parameters: Parameters) -> Array:
        z = (self.threshold - self.prior.on_loss_scale(parameters)["loc"]) / parameters["scale"]
        return log_survival(xp, self.family, z, *shapes_in(self.family, parameters))

    def _log_factor(self, xp: Namespace, parameters: Parameters) -> Array:
        return -xp.softplus(math.log(LEAST_REPORTED_SHARE) - self._log_share(xp, parameters))

    def posterior_notices(self, draws: Parameters) -> list[Notice]:
        """With no factor, a vague prior can leave much of the posterior where almost nothing is reported."""
        if self.bounds_the_share or not self.prior.improper:
            return []
        chance = float(np.mean(self._log_share(NUMPY, draws) < math.log(LEAST_REPORTED_SHARE)))
        if chance < _MATERIAL_CHANCE:
            return []
        message = (
            f"The posterior gives a chance of {percent(chance, 2)} that fewer than 1 in "
            f"{1 / LEAST_REPORTED_SHARE:,.0f} losses is reported, and the tail is then heavier. If that cannot be so, "
            "the Bayesian figures are too severe: give scale a proper prior, or add peers."
        )
        return [Notice("mostly-unreported", message)]

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        density = super().log_prior(xp, parameters)
        return density + self._log_factor(xp, parameters) if self.bounds_the_share else density

    @property
    def improper_priors(self) -> frozenset[str]:
        """The factor differs with the family, so marginal likelihoods cannot be compared across families."""
        if self.bounds_the_share:
            return self.prior.improper | {f"reported share of the {self.family.label}"}
        return self.prior.improper

    def prior_variables(self, xp: Namespace) -> Parameters:
        import pymc as pm

        parameters = super().prior_variables(xp)
        if self.bounds_the_share:
            pm.Potential("some_are_reported", self._log_factor(xp, parameters))
        return parameters

    def distribution(self, parameters: Parameters) -> Distribution:
        return ReportedDistribution(self.family_distribution(self.next_year(parameters)), self.threshold)

    def notices(self, *, is_annual: bool) -> list[Notice]:
        found = []
        if self.bounds_the_share:
            message = (
                "The data cannot rule out that almost no loss is reported, so the prior fades out where fewer than 1 "
                f"in {1 / LEAST_REPORTED_SHARE:,.0f} would be. With few losses, the figures depend a little on that."
            )
            found.append(Notice("reported-share", message))
        if is_annual:
            message = (
                "The figures are for a year that exceeds the reporting threshold, so they are too severe for any "
                "year. If the years with no row were milder, use historic in place of reporting_threshold."
            )
            found.append(Notice("truncated-years", message))
        return found


@dataclass(frozen=True, eq=False)
class ZeroMassTarget(FamilyTarget):
    """An observation is exactly 0 with chance p, and otherwise from the family. z zeros in n add z log p +
    (n - z) log(1 - p) to the log likelihood of the rest."""

    @functools.cached_property
    def _zeros(self) -> Array:
        return np.sum(self.history == 0, axis=-1)

    @property
    def _observed_parameters(self) -> tuple[str, ...]:
        return (*super()._observed_parameters, ZERO_PROBABILITY)

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        """Of the observations that are not 0."""
        ordered = np.sort(np.where(self.history == 0, np.inf, self.history), axis=-1)
        last = np.maximum(self.count - self._zeros - 1, 0)[..., None]
        least, low, middle, high, most = (
            np.take_along_axis(ordered, (share * last).astype(int), axis=-1)[..., 0]
            for share in (0, 0.25, 0.5, 0.75, 1)
        )
        return middle, np.where(high > low, high - low, most - least) / QUARTILES_APART

    @property
    def usable(self) -> Array:
        return super().usable & (self.count - self._zeros >= _FEWEST_NOT_ZERO)

    def refuse_improper_posterior(self, what: str = "observations other than 0") -> None:
        super().refuse_improper_posterior(what)

    def reference(self) -> Self:
        jeffreys = JEFFREYS.within(*self.ranges[ZERO_PROBABILITY])
        return replace(self, prior=super().reference().prior.replacing({ZERO_PROBABILITY: jeffreys}))

    def starts(self) -> Array:
        return self.mapping.starts(self.histories, {ZERO_PROBABILITY: (self._zeros + 0.5) / (self.count + 1)})

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        chance = parameters[ZERO_PROBABILITY]
        which = self._zeros * xp.log(chance) + (self.count - self._zeros) * xp.log1p(-chance)
        return super().log_likelihood(xp, parameters) + which

    def pointwise(self, xp: Namespace, losses: Array, parameters: Parameters) -> Array:
        chance = xp.across(parameters[ZERO_PROBABILITY])
        is_zero = self.history == 0
        of_family = super().pointwise(xp, xp.where(is_zero, self.observations.end("lower"), losses), parameters)
        return xp.where(is_zero, xp.log(chance), xp.log1p(-chance) + of_family)

    def replicate(self, parameters: Parameters, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
        is_zero = rng.random(layout) < NUMPY.across(parameters[ZERO_PROBABILITY])
        return np.where(is_zero, 0.0, super().replicate(parameters, rng, layout))

    def transforms(self, parameters: Parameters) -> Array | None:
        """The zeros come first, as padding, so the tests of fit are of the other observations."""
        if not self.observations.exact.all():
            return None
        of_family = self.observation_model(NUMPY, parameters).logsf(self.observations.end("lower"))
        return -np.sort(np.where(self.history == 0, 0.0, -of_family), axis=-1)

    def distribution(self, parameters: Parameters) -> Distribution:
        return ZeroMassDistribution(super().distribution(parameters), parameters[ZERO_PROBABILITY])
