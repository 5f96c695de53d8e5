"""Normal observations that depend on the one before: AR(1)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.target import Target
from bayes_tail.risks.cautions import order_notices
from bayes_tail.risks.families.risk import CentredRisk
from bayes_tail.risks.families.target import FamilyTarget, across


@dataclass(frozen=True, eq=False)
class AutoregressiveTarget(FamilyTarget):
    """loc and scale are those of the long run, and the first observation comes from it.

    So the likelihood covers every observation, and can be weighed against those of independent models.
    """

    independent = False

    def _shocks(self, xp: Namespace, parameters: Parameters) -> tuple[Array, Array]:
        """Each observation's standardised surprise, and the log of its spread in long-run scales."""
        loc, scale, memory = (xp.across(parameters[name]) for name in ("loc", "scale", "autocorrelation"))
        memory = memory * xp.data("has_predecessor", np.minimum(np.arange(self.count), 1))
        now, before = xp.data("losses", self.history), xp.data("losses_before", np.roll(self.history, 1, axis=-1))
        mean, variance = self.loc_sign * loc * (1 - memory) + memory * before, 1 - memory**2
        return (now - mean) / (scale * xp.sqrt(variance)), xp.log(variance) / 2

    def standard_terms(self, xp: Namespace, losses: Array, parameters: Parameters, shares: Array = None) -> Array:
        shocks, log_spreads = self._shocks(xp, parameters)
        return NORMAL.logpdf(xp, shocks) - log_spreads

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        Target.observe(self, xp, parameters)

    def distribution(self, parameters: Parameters) -> Distribution:
        """Of the next observation, given the last."""
        loc, memory = self.loc_sign * parameters["loc"], parameters["autocorrelation"] * bool(self.count)
        last = self.history[..., -1] if self.count else 0.0
        return FamilyDistribution(NORMAL, loc + memory * (last - loc), parameters["scale"] * np.sqrt(1 - memory**2))

    def forecasts(self, parameters: Parameters, later: Array) -> Distribution:
        """One-step distributions of shape (..., len(later)) for the losses after the history, each from the one before it."""
        return replace(self, history=np.append(self.history[-1], later[:-1])[:, None]).distribution(across(parameters))

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        memory, standard = parameters["autocorrelation"], rng.standard_normal((self.count, size))
        for step in range(1, self.count):
            standard[step] = memory * standard[step - 1] + np.sqrt(1 - memory**2) * standard[step]
        long_run = across(parameters)
        return self.loc_sign * long_run["loc"] + long_run["scale"] * standard.T

    def empirical_tail(self) -> None:
        return None

    def transforms(self, parameters: Parameters) -> Array:
        return NORMAL.logsf(np.sort(self._shocks(NUMPY, parameters)[0], axis=-1))


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressiveRisk(CentredRisk):
    target_kind = AutoregressiveTarget

    @property
    def outcome(self) -> str:
        return super().outcome + " (given the last)" * bool(self.count)

    def notices(self, level: float) -> list[Notice]:
        message = "Blank cells are closed up, so the observations on each side of one count as neighbours."
        closed = [Notice("gap-closed", message)] * bool(len(self.series.blanks))
        return super().notices(level) + order_notices(self.series) + closed
