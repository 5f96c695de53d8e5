"""The [discounting] table: a cash-flow table under the Ramsey rate and under the declining curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tail.applications.discounting.model import discount
from bayes_tail.applications.inputs import require_returns
from bayes_tail.applications.study_inputs import full_column, named_risk
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.study.plan import Study
from bayes_tail.study.runner import StudyRun

KEYS = ("discounting",)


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
    growth: dict[str, Any]
    cash_flows: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Plan:
    tastes: dict[str, Any]
    growth: FittedGrowth | JudgedGrowth
    flows: CashFlowList
    notices: list[Notice]


def parse(keys: Mapping[str, Any], study: Study) -> Plan | None:
    if not keys:
        return None
    given = DiscountingKeys.parse(keys["discounting"], "discounting")
    flows, notices = _cash_flows(given.cash_flows, study)
    growth = (FittedGrowth if "risk" in given.growth else JudgedGrowth).parse(given.growth, "discounting.growth")
    if isinstance(growth, FittedGrowth):
        with located("discounting.growth.risk"):
            risk = named_risk(study, growth.risk)
            if risk.model != "normal":
                raise InputError(f"the Ramsey rate assumes normal log growth. Give '{risk.name}' the model normal.")
            require_returns(risk, per_year=1)
    tastes = given.model_dump(include={"time_preference", "elasticity"})
    with located("discounting"):  # a trial, so that bad input is found before anything is fitted
        discount(flows.years, flows.amounts, **tastes, **_judged(growth))
    return Plan(tastes, growth, flows, notices)


def _cash_flows(keys: Mapping[str, Any], study: Study) -> tuple[CashFlowList, list[Notice]]:
    place = "discounting.cash_flows"
    if "file" not in keys:
        return CashFlowList.parse(keys, place), []
    source = CashFlowFile.parse(keys, place)
    with located(place):
        table = read_table(source, study.folder, [source.year, source.amount])
        years, amounts = (full_column(table, name, percent_applies=False) for name in (source.year, source.amount))
    return CashFlowList(years=years.tolist(), amounts=amounts.tolist()), list(table.notices)


def _judged(growth: FittedGrowth | JudgedGrowth) -> dict[str, Any]:
    if isinstance(growth, FittedGrowth):
        return {"growth": 0.0}
    weights = growth.weights or [1 / len(growth.values) for _ in growth.values]
    return {"growth": growth.values, "volatility": growth.volatility, "weights": weights}


def run(plan: Plan, run: StudyRun) -> dict[str, Any]:
    belief = _judged(plan.growth)
    if isinstance(plan.growth, FittedGrowth):
        draws = run.risks[plan.growth.risk].posterior.draws
        belief = {"growth": draws["loc"], "volatility": draws["scale"]}
    terms = np.linspace(0, max(*plan.flows.years, 1), 61)
    with located("discounting"):
        valued = discount(plan.flows.years, plan.flows.amounts, **plan.tastes, **belief)
        curve = discount(terms, np.ones_like(terms), **plan.tastes, **belief)
    entry = valued.to_dict() | plan.tastes
    entry |= {"growth": plan.growth.model_dump(), "curve": {"year": terms, "rate": curve.declining_rates}}
    return {"discounting": entry, "warnings": [*plan.notices, *valued.notices]}
