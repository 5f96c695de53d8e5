"""What an expert is shown as they type: a picture of their answer, and two plain sentences."""

from __future__ import annotations

from bayes_tail.core.records import Record


class FeedbackPoint(Record):
    """One row of the picture: a mark at the best estimate, and a bar from there to the bound."""

    label: str  # "Once in 50 years"
    best: float  # in the terms of the boxes, so a fall in a return is negative
    bound: float
    shown_best: str  # with the unit
    shown_bound: str
    said: bool  # whether the expert gave it; if not, it follows from what they gave


class Feedback(Record):
    caption: str
    points: list[FeedbackPoint]  # from common to rare, on one axis; empty if there is nothing to draw
    sentences: list[str]  # two
    cautions: list[str]  # answers that cannot be met, and what revealed data say
