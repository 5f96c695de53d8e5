"""What the facilitator may change on the day. Each change is kept with a sentence for the record's timeline."""

from __future__ import annotations

from dataclasses import replace

from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json
from bayes_tail.elicitation.panel import check_quantiles
from bayes_tail.workshop.questions.question import Question, SeedQuestion
from bayes_tail.workshop.questions.typed import LONGEST_REASON, clean_text
from bayes_tail.workshop.record.decision import AGREED
from bayes_tail.workshop.record.refiling import correction, rewording
from bayes_tail.workshop.room import Room, tidy_name

_LONGEST_TITLE = 120


def _question(room: Room, id: str) -> Question:
    room.require_open()
    if id not in room.agenda.questions:
        raise InputError("There is no such question.")
    return room.agenda.questions[id]


def _needed(text: str, what: str) -> str:
    text = clean_text(text, what, LONGEST_REASON, lines=True)
    if not text:
        raise InputError(f"Give the {what}. It goes into the record.")
    return text


def focus(room: Room, id: str) -> None:
    """Put a question before the room: the projector and the experts' pages turn to it."""
    with room.lock:
        if room.question(id).id != room.minutes.focus:
            room.keep(("focus", {"question": id}))


def add_question(room: Room, keys: Json) -> str:
    """`keys` are those of a question, or of a calibration question, in a study file. The result is its id."""
    with room.lock:
        room.require_open()
        if "realisation" in keys and room.minutes.stage not in ("waiting", "calibration"):
            raise InputError("Calibration is over, so a calibration question can no longer be added.")
        agenda = room.agenda.with_added([keys])
        question = agenda.calibration[-1] if "realisation" in keys else agenda.judgements[-1]
        said = f"A question was added: {keys.get('title') or question.title}"
        room.keep(("added", {"question": question.id, "keys": keys, "outline": agenda.outline(question), "said": said}))
        room.agenda = agenda.with_truths(room.minutes.truths)
    return question.id


def reword(room: Room, id: str, title: str | None, text: str | None, evidence: str | None) -> None:
    """Whatever is None stays as it is."""
    with room.lock:
        wording = room.minutes.wording[_question(room, id).id]
        if title is not None:
            wording = replace(wording, title=clean_text(_needed(title, "title"), "title", _LONGEST_TITLE))
        if text is not None:
            wording = replace(wording, text=_needed(text, "question"))
        if evidence is not None:
            wording = replace(wording, evidence=clean_text(evidence, "evidence", LONGEST_REASON, lines=True))
        room.keep(*rewording(room.minutes, id, wording))


def park(room: Room, id: str, reason: str) -> None:
    """Its answers stay in the record, and count for nothing."""
    with room.lock:
        title = room.title_of(_question(room, id))
        if id in room.minutes.parked:
            raise InputError(f"{title} is parked already.")
        room.keep(("parked", {"question": id, "said": f"{title} was parked. {_needed(reason, 'reason')}"}))


def reopen(room: Room, id: str) -> None:
    """Bring back a parked question, or take fresh answers to one that was revealed. Its decision is withdrawn."""
    with room.lock:
        question = _question(room, id)
        if room.minutes.takes_answers(id):
            raise InputError(f"{room.title_of(question)} is open already.")
        if isinstance(question, SeedQuestion) and id not in room.minutes.parked:
            raise InputError("Its true answer is out, so a calibration question cannot be answered again.")
        room.keep(("reopened", {"question": id, "said": f"{room.title_of(question)} was reopened"}))


def publish(room: Room, id: str) -> None:
    """Reveal the answers to a question that was reopened, or added after the reveal."""
    with room.lock:
        title = room.title_of(_question(room, id))
        if id not in room.minutes.reopened:
            raise InputError(f"{title} was not reopened. Its answers are revealed with the rest of the round.")
        room.keep(("published", {"question": id, "said": f"The new answers on {title} were revealed"}))


def correct(room: Room, id: str, typed: str, reason: str) -> None:
    """Correct a true answer. Decisions that were weighted by the scores are withdrawn."""
    with room.lock:
        question = _question(room, id)
        if not isinstance(question, SeedQuestion):
            raise InputError("Only a calibration question has a true answer.")
        truth = question.boxes[0].read(typed)[0]
        check_quantiles([truth], question.known.scale == "log")
        room.keep(*correction(room.minutes, id, truth, _needed(reason, "reason")))
        room.agenda = room.agenda.with_truths(room.minutes.truths)


def rename(room: Room, expert: str, name: str) -> None:
    name = tidy_name(name)
    with room.lock:
        room.require_open()
        room.require_expert(expert)
        room.require_free(name, apart_from=expert)
        if AGREED in (expert, name):
            raise InputError(f"'{AGREED}' is the name that the study gives to an agreed answer. Choose another.")
        if name != expert:
            room.keep(("renamed", {"expert": expert, "name": name, "said": f"{expert} was renamed {name}"}))


def note(room: Room, id: str, text: str) -> None:
    with room.lock:
        room.keep(("note", {"question": _question(room, id).id, "text": _needed(text, "note")}))


def declare(room: Room, expert: str, expertise: str, interests: str, route: str) -> None:
    """What an expert knows, and what they stand to gain or lose by the result."""
    given = {"expertise": expertise, "interests": interests}
    profile = {what: clean_text(text, what, LONGEST_REASON, lines=True) for what, text in given.items()}
    with room.lock:
        room.require_open()
        room.require_expert(expert)
        earlier = room.minutes.profiles.get(expert)
        if earlier and profile.items() <= earlier.items():
            return
        body = {"expert": expert, **profile, "route": route}
        if earlier:
            was = f'"{earlier["expertise"]}" and "{earlier["interests"]}"'
            body["said"] = f"The expertise and interests of {expert} were changed from {was}"
        room.keep(("profile", body))
