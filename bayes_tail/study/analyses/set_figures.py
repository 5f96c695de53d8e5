"""The return levels, the plot of fit and the CTE of a robustness set: its average, and each member."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.posterior import Posterior
from bayes_tail.inference.tail_expectation import TailExpectation, tail_expectation, true_tail_expectations
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.study.analyses.curves import RankedRecord, level_curve, mixture_band
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.curves import ReturnLevels, SetCurves
from bayes_tail.study.results.risk import SetTailExpectation


@dataclass(frozen=True, eq=False)
class AveragedSet:
    risk: Risk
    members: Mapping[str, Posterior]
    weights: Array
    level: float

    @classmethod
    def of(cls, fitted: FittedRisk) -> AveragedSet | None:
        table = fitted.assessment.robustness
        if table is None:
            return None
        by_risk = {posterior.risk: posterior for posterior in fitted.assessment.average.posteriors}
        members = {member.name: by_risk[member.risk] for member in fitted.options.members}
        weights = np.array([table.members[name].weight or 0.0 for name in members])
        return cls(fitted.risk, members, weights, fitted.level)

    @property
    def _weighted(self) -> list[tuple[Posterior, float]]:
        """A member with no weight adds nothing, even if its own figure is infinite."""
        return [(each, weight) for each, weight in zip(self.members.values(), self.weights, strict=True) if weight]

    def curves(self, own: ReturnLevels) -> SetCurves:
        """At the periods of the risk's `own` curve."""
        terms = self.risk.terms
        per_period = self.risk.outcomes_per_year or 1
        chances = 1 / (np.array(own.periods) * per_period)
        in_full = [period in own.tabulated or period == own.headline_period for period in own.periods]
        losses, bands = level_curve(self._weighted, chances, in_full)
        lower, median, upper = np.sort(terms.from_loss(bands), axis=1).T.tolist()
        members = {
            name: terms.from_loss(level_curve([(posterior, 1.0)], chances, in_full)[0]).tolist()
            for name, posterior in self.members.items()
        }
        record = RankedRecord.of(self.risk)
        expected = {name: record.plot([(each, 1.0)]).expected for name, each in self.members.items()} if record else {}
        return SetCurves(
            predictive=terms.from_loss(losses).tolist(),
            lower=lower,
            median=median,
            upper=upper,
            member_levels=members,
            quantile_plot=record.plot(self._weighted) if record else None,
            member_expected=expected,
        )

    def tail_expectations(self) -> SetTailExpectation:
        cap = self.risk.cte_cap
        members = {
            name: tail_expectation(posterior.risk, posterior.sample, self.level, cap).to_record()
            for name, posterior in self.members.items()
        }
        return SetTailExpectation(average=self._average_tail_expectation().to_record(), members=members)

    def _average_tail_expectation(self) -> TailExpectation:
        """q + E[(loss - q)+] / (1 - level) is linear in the distribution, once q is the quantile of the average.

        The Monte Carlo error is that of the draws, at the weights as they stand.
        """
        posteriors, weights = zip(*self._weighted, strict=True)
        cap = self.risk.cte_cap
        quantile = Predictive.average([posterior.predictive for posterior in posteriors], weights).quantile(self.level)
        parts = [tail_expectation(each.risk, each.sample, self.level, cap, quantile) for each in posteriors]
        values = np.array([part.value for part in parts])
        infinite = values[np.isinf(values)]
        true_values = [true_tail_expectations(each.risk, each.sample, self.level, cap) for each in posteriors]
        return TailExpectation(
            value=float(infinite[0] if len(infinite) else values @ weights),
            mc_error=math.hypot(*(weight * part.mc_error for weight, part in zip(weights, parts, strict=True))),
            median=float(mixture_band(true_values, weights)[1]),
            infinite_mean_probability=float(np.dot(weights, [part.infinite_mean_probability for part in parts])),
            cap=parts[0].cap,
        )
