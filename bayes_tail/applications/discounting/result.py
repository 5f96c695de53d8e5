"""A cash-flow table under the flat Ramsey rate and under the declining curve."""

from __future__ import annotations

from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Real, Reals, Record


class PresentValues(Record):
    ramsey: Real
    declining: Real


class ValuedFlows(Record):
    year: Reals
    amount: Reals
    declining_rate: Reals
    ramsey_value: Reals
    declining_value: Reals


class GrowthFromRisk(Record):
    risk: str


class GrowthCases(Record):
    values: list[float]
    weights: list[float] | None
    volatility: float


class SpotCurve(Record):
    year: Reals
    rate: Reals


class Discounted(Record):
    ramsey_rate: Real
    present_value: PresentValues
    cash_flows: ValuedFlows
    warnings: list[Notice]


class DiscountingResult(Discounted):
    time_preference: float
    elasticity: float
    growth: GrowthFromRisk | GrowthCases
    curve: SpotCurve
