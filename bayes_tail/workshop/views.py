"""What each person may see. Nothing reaches a browser except through here."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from typing import Any

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import percent
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.report.numbers import with_unit
from bayes_tail.report.scores import scores_table
from bayes_tail.workshop import export
from bayes_tail.workshop.decision import final_answers, scores_of
from bayes_tail.workshop.minutes import GUIDANCE, STAGES, Person
from bayes_tail.workshop.question import Judgement, Question, StudyKeys, Table, table
from bayes_tail.workshop.room import Room

_MOST_FIGURES = 5000
_ONE_FIT_AT_A_TIME = threading.Lock()  # so that thirty requests for one figure cost one fit


def link_for(room: Room, person: Person, address: str) -> str:
    """The secret follows the #, which a browser sends to no server and writes in no log."""
    return f"{address}/#{room.minutes.tokens[person]}"


def state_for(room: Room, person: Person, address: str) -> dict[str, Any]:
    with room.lock:
        minutes = room.minutes
        skipped = () if room.agenda.calibration else ("calibration",)
        state = {
            "version": len(minutes.events),
            "title": room.agenda.title,
            "role": person.role,
            "name": person.name,
            "stage": minutes.stage,
            "stages": {stage: label for stage, label in STAGES.items() if stage not in skipped},
            "guidance": GUIDANCE[minutes.stage],
            "round": minutes.round,
            "shown": list(minutes.shown),
            "questions": [_question(room, person, question) for question in room.open_questions],
            **_scores(room, person),
        }
        if person.role != "expert":
            state["progress"] = progress(room, person)
        return state | (_controls(room, address) if person.role == "facilitator" else {})


def label_of(room: Room, viewer: Person, name: str) -> str:
    if viewer.name == name:
        return f"{name} (you)"
    return room.minutes.aliases[name] if room.agenda.keys.anonymous and viewer.role != "facilitator" else name


def _in_order(room: Room, viewer: Person, by_name: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """With labels for names. Under aliases, the order of joining would give them away."""
    labelled = [(label_of(room, viewer, name), value) for name, value in by_name.items()]
    return sorted(labelled, key=lambda pair: pair[0]) if room.agenda.keys.anonymous else labelled


def _question(room: Room, person: Person, question: Question) -> dict[str, Any]:
    minutes, view = room.minutes, question.describe()
    for described, box in zip(view["boxes"], question.boxes, strict=True):
        described["prompt"] = box.prompt
    own = [each for each in minutes.answers[question.id] if each.body["expert"] == person.name]
    view["own"] = [
        {"time": each.time} | {key: each.body[key] for key in ("round", "typed", "shown", "reason")} for each in own
    ]
    if isinstance(question, Judgement):
        box, caption = question.axis
        view["axis"] = {"caption": caption, "percent": box.kind != "number", "unit": box.unit}
        view["methods"] = question.methods
        view["history"] = question.history() if "data" in minutes.shown else None
        view["board"] = board(room, person, question) if minutes.is_revealed else None
    return view


def _remembered(room: Room, work: Callable[[StudyKeys], Any], keys: StudyKeys) -> Any:
    name = json.dumps([work.__name__, work.__self__.id, keys])  # type: ignore[attr-defined]
    figures = room.figures
    if name not in figures:
        if len(figures) > _MOST_FIGURES:
            figures = room.figures = {}
        try:
            figures[name] = work(keys)
        except InputError:  # the study's data were changed after the answer was given
            figures[name] = None
    return figures[name]


def _pool(room: Room, question: Judgement) -> tuple[str, StudyKeys | None]:
    if decision := room.minutes.decisions.get(question.id):
        return "As decided", decision.body["keys"]
    answers = final_answers(room.minutes, question)
    return "Equal pool", question.study_keys(answers, Pooling(weights="equal"), {}) if len(answers) > 1 else None


def board(room: Room, person: Person, question: Judgement) -> dict[str, Any]:
    """Everyone's answers. Only for after the reveal."""
    minutes = room.minutes
    blind, rows = minutes.latest(question.id, round=1), {}

    def span(answer: dict[str, Any]) -> list[float] | None:
        return _remembered(room, question.span, question.alone(answer["values"]))

    for name, answer in minutes.latest(question.id).items():
        first = blind[name].body if name in blind and blind[name].body["values"] != answer.body["values"] else None
        rows[name] = {key: answer.body[key] for key in ("shown", "reason", "round")}
        rows[name] |= {"span": span(answer.body), "first": first and {"shown": first["shown"], "span": span(first)}}
    label, keys = _pool(room, question)
    view: dict[str, Any] = {"rows": [{"label": label, **row} for label, row in _in_order(room, person, rows)]}
    if pooled := keys and _remembered(room, question.span, keys):
        view["pool"] = {"label": label, "span": pooled, "shown": [question.axis[0].show(x, 3) for x in pooled]}
    if decision := minutes.decisions.get(question.id):
        positions = {
            name: {key: each.body[key] for key in ("agrees", "reason")}
            for name, each in minutes.latest_positions(decision).items()
        }
        view["decision"] = {
            "id": decision.id,
            "description": decision.body["description"],
            "reason": decision.body["reason"],
            "weights": [
                [label, percent(weight)] for label, weight in _in_order(room, person, decision.body["weights"])
            ],
            "positions": [{"label": label, **position} for label, position in _in_order(room, person, positions)],
        }
    return view


def _scores(room: Room, person: Person) -> dict[str, Any]:
    """An expert sees their own score, the facilitator everyone's, and the projector nobody's."""
    scores = None if person.role == "projector" else scores_of(room.agenda, room.minutes)
    if scores is None:
        return {"scores": [], "cautions": []}
    marks = scores_table({name: row for name, row in scores.experts.items() if person.name in ("", name)})
    truths = []
    for question in room.agenda.calibration:
        own = room.minutes.latest(question.id).get(person.name)
        said = ["; ".join(own.body["shown"].values()) if own else "no answer"] * (person.role == "expert")
        truths.append([question.text, *said, question.boxes[0].show(question.known.realisation)])
    columns = ["Question", *["You said"] * (person.role == "expert"), "True answer"]
    return {
        "scores": [table(marks.caption, marks.columns, marks.rows), table("The true answers", columns, truths)],
        "cautions": [notice.message for notice in scores.notices if person.role == "facilitator"],
    }


def progress(room: Room, person: Person) -> list[dict[str, Any]]:
    """Who has answered at this stage, and never what."""
    minutes = room.minutes
    if minutes.stage in ("decision", "closed"):
        done = [minutes.latest_positions(decision) for decision in minutes.decisions.values()]
    elif minutes.stage == "waiting":
        done = [minutes.latest(id) for id in room.agenda.questions]
    else:
        done = [minutes.latest(question.id, minutes.round) for question in room.open_questions]
    counts = {name: sum(name in each for each in done) for name in minutes.experts}
    return [{"label": label, "done": count, "of": len(done)} for label, count in _in_order(room, person, counts)]


def _controls(room: Room, address: str) -> dict[str, Any]:
    minutes, closed = room.minutes, room.minutes.stage == "closed"
    return {
        "next": room.next_stages,
        "agenda": [
            {"title": question.title, "text": question.text, "prompts": [box.prompt for box in question.boxes]}
            for question in room.agenda.questions.values()
            if minutes.stage == "waiting"
        ],
        "undecided": [question.title for question in room.undecided],
        "links": [[name, link_for(room, Person("expert", name), address)] for name in minutes.experts],
        "projector": link_for(room, Person("projector"), address),
        "files": [str(path) for path in export.exported_paths(room.agenda, minutes)] if closed else [],
    }


def preview(room: Room, question: Question, typed: Mapping[str, str]) -> dict[str, Any]:
    """How each box was read and, once all are, what the answer implies or why it cannot be."""
    readings, values = {}, {}
    for box in (box for box in question.boxes if typed.get(box.id, "").strip()):
        try:
            values[box.id], echo = box.read(typed[box.id])
            readings[box.id] = {"text": echo, "query": False}
        except InputError as query:
            readings[box.id] = {"text": str(query), "query": True}
    tables: list[Table] = []
    problem = None
    if len(values) == len(question.boxes):
        try:
            tables = question.feedback(values, with_data="data" in room.minutes.shown)
        except InputError as error:
            problem = sentence(error)
    return {"readings": readings, "tables": tables, "problem": problem}


def sentence(error: Exception) -> str:
    return str(error)[:1].upper() + str(error)[1:]


def capital_table(room: Room, person: Person, question: Judgement, typed: Mapping[str, str] | None) -> Table | None:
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
            if capital := keys and _remembered(room, question.capital, keys):
                rows.append([label, capital])
    columns = ["Prior", with_unit("Capital", question.capital_unit)]
    return table("Capital for this risk alone, after the data (A10)", columns, rows) if rows else None
