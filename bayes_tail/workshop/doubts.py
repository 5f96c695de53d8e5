"""Answers that can be used, but may be slips. They are queried and never refused."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise

from bayes_tail.workshop.questions.question import Question, Values
from bayes_tail.workshop.questions.typed import Box, Money
from bayes_tail.workshop.room import Room

_FAR = 100  # times; honest answers about a rare loss can differ by 30, and a slip of the unit is 1,000
_FAR_FROM_REVEALED = 10
_FEWEST_OTHERS = 2  # with one, it is as likely that the other slipped
_TYPED_IN_FULL = {3: 1e6, 6: 1e5, 9: 1e4}  # by the unit's power of ten, the number from which it looks ignored


def doubts_about(room: Room, expert: str, question: Question, values: Values) -> list[str]:
    """The first doubt of each kind. It needs no lock, so that it can follow typing."""
    amounts = [(box, values[box.id]) for box in question.boxes if box.kind == "number" and values.get(box.id, 0) > 0]
    kinds = (
        _typed_in_full(amounts),
        _far_apart(amounts),
        _far_from_own(room, expert, question, amounts),
        _far_from_room(room, expert, question, amounts),
    )
    return [doubt for kind in kinds if (doubt := next(kind, ""))]


def _times(one: float, other: float) -> float:
    return max(one / other, other / one)


def _typed_in_full(amounts: Sequence[tuple[Box, float]]) -> Iterator[str]:
    for box, value in amounts:
        money = Money.of(box.unit)
        if money and value >= _TYPED_IN_FULL.get(money.power, math.inf):
            meant = value / 10.0**money.power
            yield f"Do you mean {box.in_words(value)}? For {box.in_words(meant)}, type {meant:g}."


def _far_apart(amounts: Sequence[tuple[Box, float]]) -> Iterator[str]:
    for (box, lower), (other, higher) in pairwise(sorted(amounts, key=lambda pair: (pair[0].unit, pair[1]))):
        if box.unit == other.unit and higher > _FAR * lower:
            yield f"{box.in_words(higher)} is over {_FAR} times {box.in_words(lower)}. Are both in the same unit?"


def _far_from_own(room: Room, expert: str, question: Question, amounts: Sequence[tuple[Box, float]]) -> Iterator[str]:
    """From the expert's last answer in the same box, and from all their other judgements in the same unit."""
    earlier = room.minutes.latest(question.id).get(expert)
    elsewhere = [
        (box.unit, answer.body["values"][box.id])
        for other in room.agenda.judgements
        if other.id != question.id and (answer := room.minutes.latest(other.id).get(expert))
        for box in other.boxes
        if Money.of(box.unit)
    ]
    for box, value in amounts:
        was = earlier.body["values"][box.id] if earlier else 0
        if was > 0 and _times(value, was) > _FAR:
            yield f"{box.in_words(value)} is far from the {box.in_words(was)} that you gave before."
        gaps = [_times(value, other) for unit, other in elsewhere if unit == box.unit and other > 0]
        if gaps and min(gaps) > _FAR:
            yield f"{box.in_words(value)} is far from every amount in your other answers. Check the unit."


def _far_from_room(room: Room, expert: str, question: Question, amounts: Sequence[tuple[Box, float]]) -> Iterator[str]:
    """While the others' answers are private, only their power of ten is used, and no direction is given.

    Calibration answers are scored against each other, so they get no such hint at all.
    """
    if question.kind == "calibration":
        return
    revealed = room.minutes.latest_revealed(question.id)
    answers = revealed or room.minutes.latest(question.id)
    for box, value in amounts:
        others = [answer.body["values"][box.id] for name, answer in answers.items() if name != expert]
        if len(others) < _FEWEST_OTHERS or (usual := statistics.median(others)) <= 0:
            continue
        if revealed and _times(value, usual) > _FAR_FROM_REVEALED:
            yield f"{box.in_words(value)} is far from the room's {box.in_words(usual)}. Keep it if you mean it."
        elif not revealed and _times(value, 10.0 ** round(math.log10(usual))) > _FAR:
            yield f"{box.in_words(value)} is very far from the other answers so far. Check the unit."
