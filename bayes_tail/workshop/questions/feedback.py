"""What an expert is shown as they type: a picture of their answer, and two plain sentences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import Record
from bayes_tail.workshop.questions.typed import Box


class FeedbackPoint(Record):
    """One row of the picture: a mark at the best estimate, and a bar from there to the bound."""

    label: str  # "Once in 50 years"
    best: float  # in the terms of the boxes, so a fall in a return is negative
    bound: float
    shown_best: str  # with the unit
    shown_bound: str
    said: bool  # whether the expert gave it; if not, it follows from what they gave

    @classmethod
    def of(cls, label: str, best: float, bound: float, show: Callable[[float], str], said: bool) -> FeedbackPoint:
        return cls(label=label, best=best, bound=bound, shown_best=show(best), shown_bound=show(bound), said=said)


class Feedback(Record):
    caption: str
    points: list[FeedbackPoint]  # from common to rare, on one axis; empty if there is nothing to draw
    sentences: list[str]  # two
    cautions: list[str]  # answers that cannot be met, and what revealed data say


def once_in(period: float, counted_in: str) -> str:
    return f"Once in {figure(period, 9)} {counted_in}"


def limit_and_estimate(like: Box, group: str, heading: str, confidence: float, worse: str) -> list[Box]:
    """The limit comes first, since one that is set after a best estimate stays too close to it."""
    limit = f"{heading}: your limit ({percent(confidence)} sure it is no {worse})"
    return [
        replace(like, id=f"bound-{group}", label=limit),
        replace(like, id=f"best-{group}", label=f"{heading}: your best estimate"),
    ]


def bound_example(confidence: float) -> str:
    return (
        f"Start with your limit. For example, if you think that a repair will take 10 days, and would give only 1 "
        f"chance in {figure(1 / (1 - confidence), 2)} that it takes over 25, your limit is 25 and your best estimate "
        "is 10."
    )


def outcome_feedback(
    caption: str, points: Sequence[FeedbackPoint], main: FeedbackPoint, confidence: float, cautions: Sequence[str]
) -> Feedback:
    """One sentence reads back the `main` answer. The other gives what follows from it, which is the real check."""
    said = (
        f"You expect something worse than {main.shown_best} {main.label.lower()}, and you are {percent(confidence)} "
        f"sure that this figure is no worse than {main.shown_bound}."
    )
    implied = next((point for point in points if not point.said), None)
    if implied is None:
        follows = f"You think the true figure is as likely to be milder than {main.shown_best} as worse."
    else:
        follows = f"That suggests something worse than about {implied.shown_best} {implied.label.lower()}."
    return Feedback(caption=caption, points=list(points), sentences=[said, follows], cautions=list(cautions))
