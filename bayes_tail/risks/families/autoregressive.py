"""Normal observations that depend on the one before: AR(1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.risks.cautions import order_notices
from bayes_tail.risks.families.knowledge import OBSERVATION_KEYS
from bayes_tail.risks.families.risk import CentredRisk
from bayes_tail.risks.families.target import FamilyTarget, across


@dataclass(frozen=True, eq=False)
class AutoregressiveTarget(FamilyTarget):
    """loc and scale are those of the long run, and the first observation comes from it.

    So the likelihood covers every observation, and can be weighed against those of independent models.
    The observations are exact, and have no covariates.
    """

    @property
    def independent(self) -> bool:
        return False

    def _shocks(
        self, xp: Namespace, losses: Array, before: Array, has_predecessor: Array, parameters: Parameters
    ) -> tuple[Array, Array]:
        """Each observation's standardised surprise, and its standard deviation given the one before."""
        loc, scale, memory = (xp.across(parameters[name]) for name in ("loc", "scale", "autocorrelation"))
        memory = memory * has_predecessor
        mean = self.loc_sign * loc * (1 - memory) + memory * before
        spread = scale * xp.sqrt(1 - memory**2)
        return (losses - mean) / spread, spread

    def _with_predecessors(self, losses: Array) -> tuple[Array, Array, Array]:
        positions = np.arange(self.count)
        return losses, losses[..., positions - 1], positions > 0

    def pointwise(self, xp: Namespace, losses: Array, parameters: Parameters) -> Array:
        return _log_densities(xp, *self._shocks(xp, *self._with_predecessors(losses), parameters))

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        names = "losses", "losses_before", "has_predecessor"
        losses, before, has_predecessor = map(xp.data, names, self._with_predecessors(self.history))
        return _log_densities(xp, *self._shocks(xp, losses, before, has_predecessor, parameters)).sum(axis=-1)

    def distribution(self, parameters: Parameters) -> Distribution:
        """Of the next observation, given the last."""
        return self._after(self.history[..., -1], parameters) if self.count else self.family_distribution(parameters)

    def forecasts(self, parameters: Parameters, later: Array) -> Distribution:
        """For each of the losses after the history, given the one before it. The shape is (..., len(later))."""
        return self._after(np.append(self.history[-1], later[:-1]), across(parameters))

    def _after(self, last: Array, parameters: Parameters) -> Distribution:
        loc, memory = self.loc_sign * parameters["loc"], parameters["autocorrelation"]
        return FamilyDistribution(NORMAL, loc + memory * (last - loc), parameters["scale"] * np.sqrt(1 - memory**2))

    def replicate(self, parameters: Parameters, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
        memory = parameters["autocorrelation"]
        standard = rng.standard_normal(layout[::-1])
        for step in range(1, len(standard)):
            standard[step] = memory * standard[step - 1] + np.sqrt(1 - memory**2) * standard[step]
        long_run = across(parameters)
        return self.loc_sign * long_run["loc"] + long_run["scale"] * standard.T

    def transforms(self, parameters: Parameters) -> Array:
        shocks, _ = self._shocks(NUMPY, *self._with_predecessors(self.history), parameters)
        return NORMAL.logsf(np.sort(shocks, axis=-1))


def _log_densities(xp: Namespace, shocks: Array, spreads: Array) -> Array:
    return NORMAL.logpdf(xp, shocks) - xp.log(spreads)


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressiveRisk(CentredRisk):
    target_kind = AutoregressiveTarget
    unsuited_keys = OBSERVATION_KEYS

    @property
    def outcome(self) -> str:
        return f"{super().outcome} (given the last)" if self.count else super().outcome

    def notices(self, level: float) -> list[Notice]:
        found = super().notices(level) + order_notices(self.series)
        if len(self.series.blanks):
            message = "Blank cells are closed up, so the observations on each side of one count as neighbours."
            found.append(Notice("gap-closed", message))
        return found
