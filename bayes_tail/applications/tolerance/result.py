"""The outcomes of tolerance statements, adverse events and indicators."""

from __future__ import annotations

from typing import Literal

from bayes_tail.core.records import Real, Record

Colour = Literal["green", "amber", "red"]


class ToleranceTest(Record):
    """The outcome of one statement.

    Attributes
    ----------
    probability, lower, upper
        The share of draws beyond the threshold, and its 95% interval for Monte Carlo error (Clopper-Pearson).
    at_risk
        The loss that is exceeded with just the permitted probability: the capital, or earnings, at risk.
    headroom
        The threshold less `at_risk`.
    verdict
        ``"met"`` or ``"breached"``, or ``"too close to call"`` when the interval holds the limit.
    """

    threshold: Real
    limit: Real
    probability: Real
    lower: Real
    upper: Real
    at_risk: Real
    headroom: Real
    verdict: str


class TestedStatement(ToleranceTest):
    of: str
    share: float


class TestedEvent(Record):
    name: str
    loss: float
    liquidity_cost: float
    management_actions: float
    net_loss: Real
    intolerable: bool


class TestedIndicator(Record):
    name: str
    value: float
    warning: float
    intolerable: float
    higher_is_worse: bool
    colour: Colour


class ToleranceResult(Record):
    capital: float | None
    earnings: float | None
    statements: list[TestedStatement]
    # What the statements were tested on. These four are stored only where there are statements.
    risks: tuple[str, ...] = ()
    draws: int = 0
    net_of_covers: bool = False
    outcome: str = ""
    events: list[TestedEvent]
    indicators: list[TestedIndicator]
