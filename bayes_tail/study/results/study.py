"""The whole of results.json, but for the entries of applications."""

from __future__ import annotations

from bayes_tail.core.records import Json, Record, absent


class StudyResults(Record):
    title: str
    level: float
    unit: str
    converged: bool
    risks: dict[str, Json]
    total: Json | None = absent()
