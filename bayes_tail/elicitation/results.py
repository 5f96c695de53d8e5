"""What elicitation gives a study to store."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Record, absent


class AnswerRow(Record):
    """An expert's answer, beside what the fitted prior says to the same question."""

    question: str
    asked: Figure  # None for a bound that was not given
    achieved: Figure
    met: bool
    parameter: str | None = absent()  # for an answer about a parameter


class ScoreRow(Record):
    """How an expert, or the pool, did in Cooke's classical model."""

    calibration: Figure
    information: Figure  # over the calibration questions
    information_all: Figure
    bin_counts: list[int]
    weight: Figure = absent()  # the pool has none
