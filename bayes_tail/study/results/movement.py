"""The change in capital between two runs."""

from __future__ import annotations

from pydantic import Field

from bayes_tail.core.records import Figure, Record, absent

MOVEMENT_FORMAT = 1


class RunLabel(Record):
    title: str
    created: str
    inputs: dict[str, str] = Field(default_factory=dict)  # the SHA-256 of each file


class CapitalMovement(Record):
    """`old` or `new` is None for a risk that only one of the runs has."""

    old: Figure
    steps: dict[str, Figure]
    new: Figure
    unit: str = ""


class MovementResult(Record):
    format: int = MOVEMENT_FORMAT
    runs: dict[str, RunLabel] | None = absent()  # "old" and "new"
    risks: dict[str, CapitalMovement]
    total: CapitalMovement | None
    changed_keys: dict[str, list[str]] = Field(default_factory=dict)  # by step
    converged: bool
    alterations: list[str] = Field(default_factory=list)  # a sentence for each file that is not as its run left it
