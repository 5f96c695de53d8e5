"""What each person may see. Nothing reaches a browser except through here."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from typing import TypeVar

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import percent
from bayes_tail.elicitation.cooke import Scores
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.report.numbers import with_unit
from bayes_tail.report.scores import scores_table
from bayes_tail.workshop.decision import final_answers, scores_of
from bayes_tail.workshop.questions.question import JudgementQuestion, Question, StudyKeys, table
from bayes_tail.workshop.record import export
from bayes_tail.workshop.record.minutes import GUIDANCE, STAGES, Person
from bayes_tail.workshop.record.store import Event
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.shapes import (
    AgendaItem,
    AxisView,
    BoardRow,
    BoardView,
    BoxView,
    DecisionView,
    FacilitatorView,
    JudgementView,
    OwnAnswer,
    PoolView,
    PositionView,
    Preview,
    ProgressRow,
    ProjectorView,
    QuestionView,
    Reading,
    RoomView,
    ShownAnswer,
    TextTable,
)

T = TypeVar("T")

_MOST_FIGURES = 5000
_ONE_FIT_AT_A_TIME = threading.Lock()  # so that thirty requests for one figure cost one fit


def link_for(room: Room, person: Person, address: str) -> str:
    """The secret follows the #, which a browser sends to no server and writes in no log."""
    return f"{address}/#{room.minutes.tokens[person]}"


def state_for(room: Room, person: Person, address: str) -> RoomView:
    with room.lock:
        view = _room_view(room, person)
        if person.role == "expert":
            return view
        view = ProjectorView(**dict(view), progress=progress(room, person))
        return _with_controls(view, room, address) if person.role == "facilitator" else view


def _room_view(room: Room, person: Person) -> RoomView:
    minutes = room.minutes
    skipped = () if room.agenda.calibration else ("calibration",)
    scores = None if person.role == "projector" else scores_of(room.agenda, minutes)
    return RoomView(
        version=len(minutes.events),
        title=room.agenda.title,
        role=person.role,
        name=person.name,
        stage=minutes.stage,
        stages={stage: label for stage, label in STAGES.items() if stage not in skipped},
        guidance=GUIDANCE[minutes.stage],
        round=minutes.round,
        shown=minutes.shown,
        questions=[_question(room, person, question) for question in room.open_questions],
        scores=[] if scores is None else _score_tables(room, person, scores),
        cautions=[notice.message for notice in scores.notices] if scores and person.role == "facilitator" else [],
    )


def label_of(room: Room, viewer: Person, name: str) -> str:
    if viewer.name == name:
        return f"{name} (you)"
    return room.minutes.aliases[name] if room.agenda.keys.anonymous and viewer.role != "facilitator" else name


def _in_order(room: Room, viewer: Person, by_name: Mapping[str, T]) -> list[tuple[str, T]]:
    """With labels for names. Under aliases, the order of joining would give them away."""
    labelled = [(label_of(room, viewer, name), value) for name, value in by_name.items()]
    return sorted(labelled, key=lambda pair: pair[0]) if room.agenda.keys.anonymous else labelled


def _question(room: Room, person: Person, question: Question) -> QuestionView:
    minutes = room.minutes
    boxes = [BoxView(**vars(box), prompt=box.prompt) for box in question.boxes]
    own = [
        OwnAnswer.from_dict(each.body | {"time": each.time})
        for each in minutes.answers[question.id]
        if each.body["expert"] == person.name
    ]
    view = QuestionView(
        id=question.id, kind=question.kind, title=question.title, text=question.text, boxes=boxes, own=own
    )
    if not isinstance(question, JudgementQuestion):
        return view
    box, caption = question.axis
    return JudgementView(
        **dict(view),
        axis=AxisView(caption=caption, percent=box.kind != "number", unit=box.unit),
        methods=question.methods,
        history=question.history() if "data" in minutes.shown else None,
        board=board(room, person, question) if minutes.is_revealed else None,
    )


def _remembered(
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


def _pool(room: Room, question: JudgementQuestion) -> tuple[str, StudyKeys | None]:
    if decision := room.minutes.decisions.get(question.id):
        return "As decided", decision.body["keys"]
    answers = final_answers(room.minutes, question)
    return "Equal pool", question.study_keys(answers, Pooling(weights="equal"), {}) if len(answers) > 1 else None


def board(room: Room, person: Person, question: JudgementQuestion) -> BoardView:
    """Everyone's answers. Only for after the reveal."""
    minutes = room.minutes
    blind = minutes.latest(question.id, round=1)

    def shown(answer: Event) -> ShownAnswer:
        span = _remembered(room.spans, question, question.span, question.alone(answer.body["values"]))
        return ShownAnswer(shown=answer.body["shown"], span=span)

    rows = []
    for label, answer in _in_order(room, person, minutes.latest(question.id)):
        said = answer.body
        earlier = blind.get(said["expert"], answer)
        first = None if earlier.body["values"] == said["values"] else shown(earlier)
        rows.append(
            BoardRow(**dict(shown(answer)), label=label, reason=said["reason"], round=said["round"], first=first)
        )
    label, keys = _pool(room, question)
    pool = None
    if keys and (span := _remembered(room.spans, question, question.span, keys)):
        pool = PoolView(label=label, span=span, shown=[question.axis[0].show(point, 3) for point in span])
    decision = minutes.decisions.get(question.id)
    return BoardView(rows=rows, pool=pool, decision=_decision(room, person, decision) if decision else None)


def _decision(room: Room, person: Person, decision: Event) -> DecisionView:
    positions = _in_order(room, person, room.minutes.latest_positions(decision))
    return DecisionView(
        id=decision.id,
        description=decision.body["description"],
        reason=decision.body["reason"],
        weights=[(label, percent(weight)) for label, weight in _in_order(room, person, decision.body["weights"])],
        positions=[
            PositionView(label=label, agrees=each.body["agrees"], reason=each.body["reason"])
            for label, each in positions
        ],
    )


def _score_tables(room: Room, person: Person, scores: Scores) -> list[TextTable]:
    """An expert sees their own score, and the facilitator everyone's."""
    marks = scores_table({name: row for name, row in scores.experts.items() if person.name in ("", name)})
    is_expert = person.role == "expert"
    truths = []
    for question in room.agenda.calibration:
        own = room.minutes.latest(question.id).get(person.name)
        said = "; ".join(own.body["shown"].values()) if own else "no answer"
        truth = question.boxes[0].show(question.known.realisation)
        truths.append([question.text, said, truth] if is_expert else [question.text, truth])
    columns = ["Question", "You said", "True answer"] if is_expert else ["Question", "True answer"]
    return [table(marks.caption, marks.columns, marks.rows), table("The true answers", columns, truths)]


def progress(room: Room, person: Person) -> list[ProgressRow]:
    """Who has answered at this stage, and never what."""
    minutes = room.minutes
    if minutes.stage in ("decision", "closed"):
        done = [minutes.latest_positions(decision) for decision in minutes.decisions.values()]
    elif minutes.stage == "waiting":
        done = [minutes.latest(id) for id in room.agenda.questions]
    else:
        done = [minutes.latest(question.id, minutes.round) for question in room.open_questions]
    counts = {name: sum(name in each for each in done) for name in minutes.experts}
    return [ProgressRow(label=label, done=count, of=len(done)) for label, count in _in_order(room, person, counts)]


def _with_controls(view: ProjectorView, room: Room, address: str) -> FacilitatorView:
    minutes = room.minutes
    return FacilitatorView(
        **dict(view),
        next=room.next_stages,
        agenda=[
            AgendaItem(title=question.title, text=question.text, prompts=[box.prompt for box in question.boxes])
            for question in room.agenda.questions.values()
            if minutes.stage == "waiting"
        ],
        undecided=[question.title for question in room.undecided],
        links=[(name, link_for(room, Person("expert", name), address)) for name in minutes.experts],
        projector=link_for(room, Person("projector"), address),
        files=list(map(str, export.exported_paths(room.agenda, minutes))) if minutes.stage == "closed" else [],
    )


def preview(room: Room, question: Question, typed: Mapping[str, str]) -> Preview:
    """How each box was read and, once all are, what the answer implies or why it cannot be."""
    readings = {}
    values = {}
    for box in (box for box in question.boxes if typed.get(box.id, "").strip()):
        try:
            values[box.id], echo = box.read(typed[box.id])
            readings[box.id] = Reading(text=echo, query=False)
        except InputError as query:
            readings[box.id] = Reading(text=str(query), query=True)
    tables: list[TextTable] = []
    problem = None
    if len(values) == len(question.boxes):
        try:
            tables = question.feedback(values, with_data="data" in room.minutes.shown)
        except InputError as error:
            problem = sentence(error)
    return Preview(readings=readings, tables=tables, problem=problem)


def sentence(error: Exception) -> str:
    return str(error)[:1].upper() + str(error)[1:]


def capital_table(
    room: Room, person: Person, question: JudgementQuestion, typed: Mapping[str, str] | None
) -> TextTable | None:
    """The capital that an answer being typed would give; or, with none, that of each answer and of the pool."""
    with room.lock:
        if "capital" not in room.minutes.shown or (typed is None and not room.minutes.is_revealed):
            raise InputError("The facilitator has not revealed that yet.")
        cases: list[tuple[str, StudyKeys | None]]
        if typed is None:
            answers = _in_order(room, person, final_answers(room.minutes, question))
            cases = [*((label, question.alone(values)) for label, values in answers), _pool(room, question)]
        else:
            cases = [("This answer", question.alone(question.read(typed)))]
    rows = []
    cases.append(("No expert: the data alone", {"experts": []}))
    for label, keys in cases:
        with _ONE_FIT_AT_A_TIME:
            if keys and (capital := _remembered(room.capitals, question, question.capital, keys)):
                rows.append([label, capital])
    columns = ["Prior", with_unit("Capital", question.capital_unit)]
    return table("Capital for this risk alone, after the data (A10)", columns, rows) if rows else None
