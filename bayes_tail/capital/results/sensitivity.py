"""How far capital moves when one judgement is changed."""

from __future__ import annotations

from pydantic import Field

from bayes_tail.core.records import Figure, Record


class Variation(Record):
    topic: str  # framework, family, window, threshold, priors, peers, drift or largest-observation
    description: str = Field(serialization_alias="with", validation_alias="with")  # follows the word "with"


class TriedVariation(Variation):
    capital: Figure
    change: Figure
    mc_error: Figure  # of the change


class UntriedVariation(Variation):
    reason: str


class SensitivityResult(Record):
    statement: str
    capital: Figure
    changes: list[TriedVariation]
    untried: list[UntriedVariation]
