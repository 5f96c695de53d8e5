"""What a workshop leaves behind: a study that `run` accepts, and the elicitation record."""

from __future__ import annotations

import copy
import itertools
import os
import re
from pathlib import Path

import tomli_w

from bayes_tail.core.atomic import atomic_write, namesakes
from bayes_tail.core.errors import InputError, located
from bayes_tail.core.records import Json
from bayes_tail.jobs.reading import parse_study
from bayes_tail.study.results.elicitation import ElicitationRecord
from bayes_tail.workshop.questions.agenda import Agenda
from bayes_tail.workshop.questions.question import Question, SeedQuestion
from bayes_tail.workshop.record.decision import scores_of
from bayes_tail.workshop.record.minutes import STAGES, Minutes
from bayes_tail.workshop.record.store import Event

_HEADING = "# The study {name}, with the answers of its workshop. The record says how they were reached.\n"
_NUMBERS = re.compile(r"= \[\n((?:    [-+.\de]+,\n)+)\]")


def decided_study(agenda: Agenda, minutes: Minutes) -> tuple[Json, Json]:
    """The content of the study with every standing decision, and what each replaced."""
    source = copy.deepcopy(agenda.source)
    replaced = {}
    for question in (question for question in agenda.judgements if question.id in minutes.decisions):
        replaced[question.id] = question.put(source, copy.deepcopy(minutes.decisions[question.id].body["keys"]))
    source.setdefault("workshop", {}).pop("record", None)
    return source, replaced


def check_study(agenda: Agenda, minutes: Minutes) -> None:
    with located("With these decisions the study would not run"):
        parse_study(decided_study(agenda, minutes)[0], agenda.path.parent, allow_code=agenda.allow_code)


def _paths(study: Path, stem: str) -> tuple[Path, Path]:
    return study.with_name(f"{stem}.toml"), study.with_name(f"{stem}.record.json")


def free_stem(study: Path) -> str:
    """A name that no file beside the study has. They stay beside it so that its data are found."""
    stems = (f"{study.stem}-elicited{f'-{number}' if number > 1 else ''}" for number in itertools.count(1))
    return next(stem for stem in stems if not any(namesakes(path.parent, path.name) for path in _paths(study, stem)))


def exported_paths(agenda: Agenda, minutes: Minutes) -> tuple[Path, Path]:
    """Of the study and the record of a closed workshop."""
    closing = next(event for event in minutes.events if event.kind == "stage" and event.body["stage"] == "closed")
    return _paths(agenda.path, closing.body["stem"])


def study_text(agenda: Agenda, minutes: Minutes) -> str:
    source = decided_study(agenda, minutes)[0]
    source["workshop"]["record"] = exported_paths(agenda, minutes)[1].name
    text = _NUMBERS.sub(lambda found: f"= [{' '.join(found[1].split()).removesuffix(',')}]", tomli_w.dumps(source))
    return _HEADING.format(name=ascii(agenda.path.name)) + text


def record_text(agenda: Agenda, minutes: Minutes) -> str:
    return record_of(agenda, minutes).model_dump_json(indent=2) + "\n"


def write_files(agenda: Agenda, minutes: Minutes) -> None:
    """Write whichever of the two is missing, so that a stop in the middle of closing is mended at the next start."""
    for path, text in zip(exported_paths(agenda, minutes), (study_text, record_text), strict=True):
        try:
            if not os.path.lexists(path):
                with atomic_write(path) as temporary:
                    temporary.write_text(text(agenda, minutes), encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"The workshop is closed, but {path} cannot be written: {error.strerror}. Download it from the "
                "facilitator's page, or make room and start the workshop again."
            ) from None


def record_of(agenda: Agenda, minutes: Minutes) -> ElicitationRecord:
    scores = scores_of(agenda, minutes)
    replaced = decided_study(agenda, minutes)[1]
    closing = [event.time for event in minutes.events if event.kind == "stage" and event.body["stage"] == "closed"]
    return ElicitationRecord.parse(
        {
            "title": agenda.title,
            "facilitator": agenda.keys.facilitator,
            "opened": minutes.events[0].time,
            "closed": closing[0] if closing else None,
            "experts": minutes.experts,
            "timeline": _timeline(minutes),
            "questions": [_question(each, minutes, replaced.get(each.id)) for each in agenda.questions.values()],
            "scores": scores.experts if scores else {},
            "cautions": [notice.message for notice in scores.notices] if scores else [],
            "briefing": agenda.keys.briefing,
            "profiles": minutes.profiles,
        }
    )


def _entry(event: Event, *left_out: str) -> Json:
    return {"time": event.time, **{key: value for key, value in event.body.items() if key not in left_out}}


def _question(question: Question, minutes: Minutes, replaced: Json | None) -> Json:
    decisions = [
        _entry(event, "question", "scored")
        | {
            "stands": minutes.decisions.get(question.id) is event,
            "positions": [_entry(position, "decision") for position in minutes.positions[event.id]],
        }
        for event in minutes.events
        if event.kind == "decision" and event.body["question"] == question.id
    ]
    wording = minutes.wording[question.id]
    return {
        "kind": question.kind,
        "title": question.title,
        "text": question.text,
        "fields": {box.id: box.label for box in question.boxes},
        "realisation": question.known.realisation if isinstance(question, SeedQuestion) else None,
        "replaces": replaced or None,
        "answers": [_entry(answer, "question") for answer in minutes.revealed(question.id)],
        "decisions": decisions,
        "heading": "" if wording.title == question.title else wording.title,
        "wording": "" if wording.text == question.text else wording.text,
        "evidence": wording.evidence,
        "notes": [_entry(note, "question") for note in minutes.notes[question.id]],
        "parked": question.id in minutes.parked,
    }


def _timeline(minutes: Minutes) -> list[dict[str, str]]:
    timeline = []
    round = 0
    for event in minutes.events:
        body = event.body
        if event.kind == "stage":
            text = f"Stage: {STAGES[body['stage']]}"
            if body["stage"] in ("blind", "revision"):
                round += 1
                text += f" (round {round})"
        elif event.kind == "shown":
            text = f"The facilitator revealed the {body['what']}"
        elif event.kind in ("joined", "relinked"):
            text = f"{body['expert']} was given {'a' if event.kind == 'joined' else 'a new'} link"
        elif "said" in body:  # a change on the day
            text = body["said"]
        else:
            continue
        timeline.append({"time": event.time, "event": text})
    return timeline
