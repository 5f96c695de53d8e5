"""What it means for a workshop that its study file was edited since it last ran."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure
from bayes_tail.core.records import Json
from bayes_tail.workshop.questions.agenda import Agenda
from bayes_tail.workshop.questions.question import Wording
from bayes_tail.workshop.record.minutes import Minutes
from bayes_tail.workshop.record.store import Entry

_SUBSTANCE = ("id", "kind", "title", "boxes", "scale")
_IN_THE_FILE = "Changed in the study file."


def changes_in_file(agenda: Agenda, minutes: Minutes, store: Path) -> list[Entry]:
    """New words and corrected true answers go on the record. What changes the meaning of an answer is refused."""
    questions = list(agenda.questions.values())
    outline = [agenda.outline(question) for question in questions]
    if outline == minutes.filed:
        return []
    definitions = map(agenda.definition, questions)
    if len(outline) != len(minutes.filed) or not all(map(_asks_the_same, minutes.filed, outline, definitions)):
        if any(minutes.answers.values()):
            raise InputError(
                f"{agenda.path}: its questions are not those that were answered in {store}. Their words may change, "
                "but not what they ask. Put them back, and add or park questions on the facilitator's page; or start "
                "a new workshop by naming another file with --store."
            )
        return [("agenda", {"questions": outline})]
    if minutes.stage == "closed":
        return []
    entries: list[Entry] = [("refiled", {"questions": outline})]
    for was, now in zip(minutes.filed, outline, strict=True):
        if Wording.of(was) != Wording.of(now):
            entries += rewording(minutes, now["id"], Wording.of(now), _IN_THE_FILE)
        if was.get("realisation") != now.get("realisation"):
            entries += correction(minutes, now["id"], now["realisation"], _IN_THE_FILE)
    return entries


def _asks_the_same(was: Json, now: Json, definition: str) -> bool:
    if any(was.get(key) != now.get(key) for key in _SUBSTANCE):
        return False
    if now["kind"] == "calibration":  # with new words and a new true answer too, it is another question
        return bool(was["text"] == now["text"] or was["realisation"] == now["realisation"])
    return str(was["text"]).startswith(definition)


def rewording(minutes: Minutes, question: str, wording: Wording, reason: str = "") -> list[Entry]:
    """What to keep, which is nothing if no word differs."""
    was, now = asdict(minutes.wording[question]), asdict(wording)
    changes = [f'{part} from "{was[part]}" to "{now[part]}"' for part in now if now[part] != was[part]]
    if not changes:
        return []
    said = f"{was['title']} was reworded: {'; '.join(changes)}. {reason}"
    return [("reworded", {"question": question, "wording": now, "said": said.strip()})]


def correction(minutes: Minutes, question: str, truth: float, reason: str) -> list[Entry]:
    was = minutes.truths[question]
    if was == truth:
        return []
    title = minutes.wording[question].title
    said = f"The true answer to {title} was corrected from {figure(was, 12)} to {figure(truth, 12)}. {reason}"
    return [("corrected", {"question": question, "realisation": truth, "said": said})]
