"""Each scenario month by month, and its reverse stress."""

from __future__ import annotations

from typing import Self

from bayes_tail.core.records import Figure, Json, Real, Reals, Record

GREATEST_MULTIPLE = 100.0


class DriverShock(Record):
    """The driver's move over the projection, and the chance of one as far or further in the same direction."""

    size: Real
    probability: Figure


class ReverseStress(Record):
    """`multiple` and `month` are None when equity survives 100 times the scenario."""

    multiple: Figure
    month: int | None
    scenario_shock: DriverShock | None
    breaking_shock: DriverShock | None


class Response(Record):
    """A management action, or a conversion of contingent capital."""

    month: int
    name: str


class Projected(Record):
    equity: Reals
    assets: dict[str, Reals]
    liabilities: dict[str, Reals]
    contingent_debt: Reals
    assets_sold: Reals
    liquidity_gap_by_month: Reals
    liquidity_gap: Real
    failure_month: int | None
    failure_cause: str | None
    capital_needed: Real
    capital_used: Real
    movement: dict[str, Real]
    events: list[Response]


class DriverSettings(Record):
    item: str
    measure: str
    risk: str | None
    includes_plan: bool | None = None
    outcome: str | None


class ScenarioResult(Projected):
    description: str
    reverse: ReverseStress
    driver: DriverSettings | None


class StressResult(Record):
    """The file holds the scenarios by name, with no key above them."""

    scenarios: dict[str, ScenarioResult]

    def to_dict(self) -> Json:
        return {name: scenario.to_dict() for name, scenario in self.scenarios.items()}

    @classmethod
    def from_dict(cls, stored: object) -> Self:
        return super().from_dict({"scenarios": stored})
