"""The [discounting] table: a cash-flow table under the Ramsey rate and under the declining curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.applications.discounting import report
from bayes_tail.applications.discounting.model import DiscountCurves, discount
from bayes_tail.applications.discounting.result import DiscountingResult, GrowthCases, GrowthFromRisk, SpotCurve
from bayes_tail.applications.inputs import require_returns
from bayes_tail.applications.study_inputs import full_column, named_risk
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.numerics.backend import Parameters
from bayes_tail.report.application import Application
from bayes_tail.risks.families.normal import NormalRisk
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun


class FittedGrowth(Keys):
    risk: str


class JudgedGrowth(Keys):
    values: list[float]
    weights: list[float] | None = None
    volatility: float = 0.0


class CashFlowFile(TableSource):
    year: str = "year"
    amount: str = "amount"


class CashFlowList(Keys):
    years: list[float]
    amounts: list[float]


class DiscountingKeys(Keys):
    time_preference: float
    elasticity: float
    growth: dict[str, object]
    cash_flows: dict[str, object]


@dataclass(frozen=True, eq=False)
class DiscountingPlan:
    keys: DiscountingKeys
    growth: FittedGrowth | JudgedGrowth
    flows: CashFlowList
    notices: list[Notice]

    def discount(self, years: ArrayLike, amounts: ArrayLike, draws: Parameters) -> DiscountCurves:
        """`draws` are of the fitted risk, if growth comes from one."""
        tastes = self.keys.model_dump(include={"time_preference", "elasticity"})
        growth = self.growth
        if isinstance(growth, FittedGrowth):
            return discount(years, amounts, draws["loc"], draws["scale"], **tastes)
        weights = growth.weights or [1 / len(growth.values) for _ in growth.values]
        return discount(years, amounts, growth.values, growth.volatility, weights=weights, **tastes)


def parse(table: object, study: Study) -> DiscountingPlan:
    given = DiscountingKeys.parse(table, "discounting")
    flows, notices = _cash_flows(given.cash_flows, study)
    growth = (FittedGrowth if "risk" in given.growth else JudgedGrowth).parse(given.growth, "discounting.growth")
    if isinstance(growth, FittedGrowth):
        with located("discounting.growth.risk"):
            risk = named_risk(study, growth.risk)
            if not isinstance(risk, NormalRisk):
                raise InputError(f"the Ramsey rate assumes normal log growth. Give '{risk.name}' the model normal.")
            require_returns(risk, per_year=1)
    plan = DiscountingPlan(given, growth, flows, notices)
    with located("discounting"):  # a trial, so that bad input is found before anything is fitted
        plan.discount(flows.years, flows.amounts, {"loc": np.zeros(1), "scale": np.zeros(1)})
    return plan


def _cash_flows(keys: Mapping[str, object], study: Study) -> tuple[CashFlowList, list[Notice]]:
    place = "discounting.cash_flows"
    if "file" not in keys:
        return CashFlowList.parse(keys, place), []
    source = CashFlowFile.parse(keys, place)
    with located(place):
        table = read_table(source, study.folder, [source.year, source.amount])
        years, amounts = (full_column(table, name, percent_applies=False) for name in (source.year, source.amount))
    return CashFlowList(years=years.tolist(), amounts=amounts.tolist()), list(table.notices)


def run(plan: DiscountingPlan, run: StudyRun) -> DiscountingResult:
    growth = plan.growth
    draws = dict(run.risks[growth.risk].posterior.draws) if isinstance(growth, FittedGrowth) else {}
    terms = np.linspace(0, max(*plan.flows.years, 1), 61)
    with located("discounting"):
        valued = plan.discount(plan.flows.years, plan.flows.amounts, draws)
        rates = plan.discount(terms, np.ones_like(terms), draws).declining_rates
    run.notices += [*plan.notices, *valued.notices]
    return DiscountingResult(
        **dict(valued._result),
        time_preference=plan.keys.time_preference,
        elasticity=plan.keys.elasticity,
        growth=GrowthFromRisk(risk=growth.risk) if isinstance(growth, FittedGrowth) else GrowthCases(**dict(growth)),
        curve=SpotCurve(year=terms.tolist(), rate=rates.tolist()),
    )


APPLICATION = Application(
    parse=parse, run=run, result_type=DiscountingResult, summary=report.summary, sections=report.sections
)
