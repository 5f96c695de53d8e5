"""The state of the workshop, as an expert, the projector or the facilitator may see it."""

from __future__ import annotations

from collections.abc import Sequence

from bayes_tail.elicitation.cooke import Scores
from bayes_tail.report.scores import scores_table
from bayes_tail.workshop.questions.question import JudgementQuestion, Question, TextTable, Wording, table
from bayes_tail.workshop.questions.typed import Box
from bayes_tail.workshop.record import export
from bayes_tail.workshop.record.decision import scores_of
from bayes_tail.workshop.record.minutes import GUIDANCE, STAGES, Person
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views.alerts import alerts, own_contradictions
from bayes_tail.workshop.views.board import board_of, in_order
from bayes_tail.workshop.views.shapes import (
    AgendaItem,
    AxisView,
    BoxView,
    FacilitatorView,
    JudgementView,
    NoteView,
    OwnAnswer,
    PlannedQuestion,
    Profile,
    ProgressRow,
    ProjectorView,
    QuestionView,
    RoomView,
)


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
    open_ids = [question.id for question in room.open_questions]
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
        briefing=room.agenda.keys.briefing,
        focus=minutes.focus if minutes.focus in open_ids else next(iter(open_ids), ""),
        practice=_question(room, person, room.agenda.practice) if minutes.stage == "waiting" else None,
        profiles={
            name: Profile.from_dict(profile)
            for name, profile in minutes.profiles.items()
            if person.role == "facilitator" or name == person.name
        },
    )


def _boxes(boxes: Sequence[Box]) -> list[BoxView]:
    return [BoxView(**vars(box), prompt=box.prompt) for box in boxes]


def _words(question: Question, wording: Wording) -> tuple[str, str]:
    """What the room reads, and the standard words if those are not it."""
    return (question.plain_text, "") if wording.text == question.text else (wording.text, question.plain_text)


def _question(room: Room, person: Person, question: Question) -> QuestionView:
    minutes = room.minutes
    own = [
        OwnAnswer.from_dict(each.body | {"time": each.time})
        for each in minutes.answers[question.id]
        if each.body["expert"] == person.name
    ]
    wording = minutes.wording.get(question.id, Wording(question.title, question.text))
    words, definition = _words(question, wording)
    # A note may name its speakers, which an anonymous room must not see.
    sees_notes = person.role == "facilitator" or (minutes.is_revealed and not room.agenda.keys.anonymous)
    view = QuestionView(
        id=question.id,
        kind=question.kind,
        title=question.title,
        text=question.text,
        boxes=_boxes(question.boxes),
        own=own,
        heading=wording.title,
        wording=words,
        definition=definition if isinstance(question, JudgementQuestion) else "",
        evidence=wording.evidence,
        asked=_boxes(question.asked_boxes),
        round=minutes.round_of(question.id),
        takes_answers=minutes.takes_answers(question.id),
        notes=[NoteView(time=note.time, text=note.body["text"]) for note in minutes.notes[question.id] if sees_notes],
        cautions=own_contradictions(room, person.name, question),
    )
    if not isinstance(question, JudgementQuestion):
        return view
    box, caption = question.axis
    return JudgementView(
        **dict(view),
        axis=AxisView(caption=caption, percent=box.kind != "number", unit=box.unit),
        capital_unit=question.capital_unit,
        methods=question.methods,
        history=question.history() if "data" in minutes.shown else None,
        board=board_of(room, person, question) if minutes.is_revealed else None,
    )


def _score_tables(room: Room, person: Person, scores: Scores) -> list[TextTable]:
    """An expert sees their own score, and the facilitator everyone's."""
    marks = scores_table({name: row for name, row in scores.experts.items() if person.name in ("", name)})
    is_expert = person.role == "expert"
    truths = []
    for question in (question for question in room.agenda.calibration if question.id not in room.minutes.parked):
        text = room.minutes.wording[question.id].text
        own = room.minutes.latest(question.id).get(person.name)
        said = "; ".join(own.body["shown"].values()) if own else "no answer"
        truth = question.boxes[0].show(question.known.realisation)
        truths.append([text, said, truth] if is_expert else [text, truth])
    columns = ["Question", "You said", "True answer"] if is_expert else ["Question", "True answer"]
    return [table(marks.caption, marks.columns, marks.rows), table("The true answers", columns, truths)]


def progress(room: Room, person: Person) -> list[ProgressRow]:
    """Who has answered at this stage, and never what."""
    minutes = room.minutes
    if minutes.stage in ("decision", "closed"):
        done = {id: minutes.latest_positions(decision) for id, decision in minutes.decisions.items()}
        done |= {id: minutes.latest(id, minutes.round_of(id)) for id in sorted(minutes.reopened)}
    elif minutes.stage == "waiting":
        done = {id: minutes.latest(id) for id in room.agenda.questions if id not in minutes.parked}
    else:
        rounds = {each.id: minutes.round_of(each.id) for each in room.open_questions}
        done = {id: minutes.latest(id, round if minutes.takes_answers(id) else None) for id, round in rounds.items()}
    finished = {name: [id for id, names in done.items() if name in names] for name in minutes.experts}
    return [
        ProgressRow(label=label, done=len(ids), of=len(done), questions=ids)
        for label, ids in in_order(room, person, finished)
    ]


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
        undecided=[room.title_of(question) for question in room.undecided],
        links=[(name, link_for(room, Person("expert", name), address)) for name in minutes.experts],
        projector=link_for(room, Person("projector"), address),
        files=list(map(str, export.exported_paths(room.agenda, minutes))) if minutes.stage == "closed" else [],
        plan=[_planned(room, question) for question in room.agenda.questions.values()],
        risks=list(room.agenda.source["risks"]),
        alerts=alerts(room),
    )


def _planned(room: Room, question: Question) -> PlannedQuestion:
    minutes = room.minutes
    wording = minutes.wording[question.id]
    parked = question.id in minutes.parked
    return PlannedQuestion(
        id=question.id,
        kind=question.kind,
        heading=wording.title,
        wording=_words(question, wording)[0],
        evidence=wording.evidence,
        parked=parked,
        reopened=question.id in minutes.reopened,
        can_reopen=parked or (isinstance(question, JudgementQuestion) and not minutes.takes_answers(question.id)),
    )
