"""The answers that have been revealed, their pool, and the capital that they give."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from typing import TypeVar

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, percent
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.report.numbers import with_unit
from bayes_tail.workshop.questions.question import JudgementQuestion, Question, StudyKeys, TextTable, Values, table
from bayes_tail.workshop.record.decision import final_answers
from bayes_tail.workshop.record.minutes import Person
from bayes_tail.workshop.record.store import Event
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views.shapes import BoardRow, BoardView, DecisionView, PoolView, PositionView, ShownAnswer

T = TypeVar("T")

_NO_EXPERT = "No expert: the data alone"
_MOST_FIGURES = 5000
_ONE_FIT_AT_A_TIME = threading.Lock()  # so that thirty requests for one figure cost one fit
_DRIVING = 4 / 3  # a ratio far beyond the error of a quick fit, and one that a board would notice


def label_of(room: Room, viewer: Person, name: str) -> str:
    if viewer.name == name:
        return f"{name} (you)"
    return room.minutes.aliases[name] if room.agenda.keys.anonymous and viewer.role != "facilitator" else name


def in_order(room: Room, viewer: Person, by_name: Mapping[str, T]) -> list[tuple[str, T]]:
    """With labels for names. Under aliases, the order of joining would give them away."""
    labelled = [(label_of(room, viewer, name), value) for name, value in by_name.items()]
    return sorted(labelled, key=lambda pair: pair[0]) if room.agenda.keys.anonymous else labelled


def remembered(
    figures: dict[str, T | None], question: Question, work: Callable[[StudyKeys], T | None], keys: StudyKeys
) -> T | None:
    """The caller holds a lock on `figures`."""
    name = json.dumps([question.id, keys])
    if name not in figures:
        if len(figures) > _MOST_FIGURES:
            figures.clear()
        try:
            figures[name] = work(keys)
        except InputError:  # the study's data were changed after the answer was given
            figures[name] = None
    return figures[name]


def pool_of(room: Room, question: JudgementQuestion) -> tuple[str, StudyKeys | None]:
    if decision := room.minutes.decisions.get(question.id):
        return "As decided", decision.body["keys"]
    answers = final_answers(room.minutes, question)
    return "Equal pool", _equal_pool(question, answers) if len(answers) > 1 else None


def board_of(room: Room, person: Person, question: JudgementQuestion) -> BoardView:
    """Everyone's last revealed answer. A round in progress is not among them."""
    minutes = room.minutes
    blind = {each.body["expert"]: each for each in minutes.revealed(question.id) if each.body["round"] == 1}

    def shown(answer: Event) -> ShownAnswer:
        span = remembered(room.spans, question, question.span, question.alone(answer.body["values"]))
        return ShownAnswer(shown=answer.body["shown"], span=span)

    rows = []
    for label, answer in in_order(room, person, minutes.latest_revealed(question.id)):
        said = answer.body
        earlier = blind.get(said["expert"], answer)
        first = None if earlier.body["values"] == said["values"] else shown(earlier)
        rows.append(
            BoardRow(**dict(shown(answer)), label=label, reason=said["reason"], round=said["round"], first=first)
        )
    label, keys = pool_of(room, question)
    pool = None
    if keys and (span := remembered(room.spans, question, question.span, keys)):
        pool = PoolView(label=label, span=span, shown=[question.axis[0].show(point, 3) for point in span])
    decision = minutes.decisions.get(question.id)
    return BoardView(rows=rows, pool=pool, decision=_decision(room, person, decision) if decision else None)


def _decision(room: Room, person: Person, decision: Event) -> DecisionView:
    positions = in_order(room, person, room.minutes.latest_positions(decision))
    return DecisionView(
        id=decision.id,
        description=decision.body["description"],
        reason=decision.body["reason"],
        weights=[(label, percent(weight)) for label, weight in in_order(room, person, decision.body["weights"])],
        positions=[
            PositionView(label=label, agrees=each.body["agrees"], reason=each.body["reason"])
            for label, each in positions
        ],
    )


def capital_table(
    room: Room, person: Person, question: JudgementQuestion, typed: Mapping[str, str] | None
) -> TextTable | None:
    """The capital that an answer being typed would give; or, with none, that of each answer and of the pool."""
    with room.lock:
        if "capital" not in room.minutes.shown or (typed is None and not room.minutes.is_revealed):
            raise InputError("The facilitator has not revealed that yet.")
        cases: list[tuple[str, StudyKeys | None]]
        if typed is None:
            answers = in_order(room, person, final_answers(room.minutes, question))
            cases = [*((label, question.alone(values)) for label, values in answers), pool_of(room, question)]
        else:
            cases = [("This answer", question.alone(question.read(typed)))]
    rows = []
    cases.append((_NO_EXPERT, {"experts": []}))
    for label, keys in cases:
        with _ONE_FIT_AT_A_TIME:
            if keys and (capital := remembered(room.capitals, question, question.capital, keys)):
                rows.append([label, capital])
    if rows and rows[-1] == [_NO_EXPERT, figure(None)]:  # a risk with no data
        rows.pop()
    columns = ["Whose view", with_unit("Capital", question.capital_unit)]
    return (
        table("The capital for this question alone, allowing for doubt and any data", columns, rows) if rows else None
    )


def _equal_pool(question: JudgementQuestion, answers: Mapping[str, Values]) -> StudyKeys:
    return question.study_keys(answers, Pooling(weights="equal"), {})


def _headline(room: Room, question: JudgementQuestion, answers: Mapping[str, Values]) -> float | None:
    """The capital under an equal pool or, where a question has no capital, the pool's middle."""
    keys = _equal_pool(question, answers)
    if question.kind != "risk":
        with room.lock:
            span = remembered(room.spans, question, question.span, keys)
        return span[1] if span else None
    with _ONE_FIT_AT_A_TIME:
        capital = remembered(room.capitals, question, question.capital, keys)
    return None if capital in (None, figure(None)) else float(str(capital).replace(",", ""))


def driver_of(room: Room, question: JudgementQuestion) -> str | None:
    """A sentence on the expert whose absence would move the pool most, if it is by much. It gives no capital away.

    Only those with the lowest and highest ends to their ranges are tried, so that a large room costs few fits.
    """
    with room.lock:
        answers = final_answers(room.minutes, question)
        spans = {
            name: span
            for name, values in answers.items()
            if (span := remembered(room.spans, question, question.span, question.alone(values)))
        }
    if len(spans) < 2 or not (whole := _headline(room, question, answers)):
        return None
    outliers = {pick((span[end], name) for name, span in spans.items())[1] for pick in (min, max) for end in (0, -1)}
    ratios = {}
    for name in sorted(outliers):
        rest = _headline(room, question, {other: values for other, values in answers.items() if other != name})
        if rest is not None and rest * whole > 0:
            ratios[name] = rest / whole
    # By the ratio either way, since a fall to a third matters more than a rise by two thirds.
    name, ratio = max(ratios.items(), key=lambda pair: max(pair[1], 1 / pair[1]), default=("", 1.0))
    if max(ratio, 1 / ratio) < _DRIVING:
        return None
    what = "capital" if question.kind == "risk" else "middle"
    return (
        f"{name} drives the equal pool: without that answer its {what} would be about {abs(ratio - 1):.0%} "
        f"{'lower' if ratio < 1 else 'higher'}. Ask for the reasoning: they may know what the others do not."
    )
