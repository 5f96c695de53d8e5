"""The register of judgements, the overrides, and the things that move the capital most."""

from __future__ import annotations

from pydantic import Field

from bayes_tail.capital.results.sensitivity import Variation
from bayes_tail.core.records import Figure, Real, Record


class Effect(Record):
    """Of the alternative that moved the capital most."""

    description: str = Field(serialization_alias="with", validation_alias="with")  # follows the word "with"
    change: Figure


class RegisterRow(Record):
    topic: str
    risk: str | None  # None for the study as a whole
    owner: str | None
    reason: str | None
    choice: str
    effect: Effect | None


class Override(Record):
    risk: str | None  # None for the total
    owner: str
    reason: str
    capital: float
    modelled: Real
    return_period: Figure  # of `capital`, under the model
    period_unit: str


class Mover(Variation):
    """A change that was tried. `share` is its size against the total, or else against the risk's own figure."""

    capital: Real
    change: Real
    mc_error: Figure = None
    risk: str | None
    change_in_total: Figure
    share: Real


class ExcludedRisk(Record):
    name: str
    reason: str
    owner: str


class Register(Record):
    judgements: list[RegisterRow]
    overrides: list[Override]
    movers: list[Mover]
    out_of_scope: list[ExcludedRisk]

    def override_of(self, risk: str | None) -> Override | None:
        """Of a risk, or with None of the total."""
        return next((override for override in self.overrides if override.risk == risk), None)
