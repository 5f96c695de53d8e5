"""Who fails, in what order, and from how small a shock. A least shock is None where no shock is enough."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record, absent


class PartyOutcome(Record):
    value_before: Real
    value_after: Real
    pays: Real  # the share of its debts
    round: int | None  # None if it stands
    least_shock: Figure
    least_shock_alone: Figure
    chance: Figure = None  # of the least shock; stored only where a risk gives the chances


class ShockRisk(Record):
    name: str
    outcome: str


class ShockChances(Record):
    first_failure: Figure
    first_contagion: Figure


class ContagionResult(Record):
    first_failure: Figure
    first_contagion: Figure
    shock: Real
    shock_was_given: bool
    order: list[list[str]]
    recovery: float
    parties: dict[str, PartyOutcome]
    risk: ShockRisk | None = absent()
    chances: ShockChances | None = absent()
