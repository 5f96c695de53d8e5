"""The elicitation record: what was asked, what was said and when, and what was decided."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Literal

from pydantic import Field

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.formats.text import read_text

RECORD_FORMAT = 1
Route = Literal["browser", "spreadsheet", "facilitator"]


class Happening(Keys):
    time: str
    event: str


class RecordedAnswer(Keys):
    time: str
    expert: str
    round: int  # 0 for calibration, 1 for the blind round
    route: Route
    typed: dict[str, str]
    values: dict[str, float]
    shown: dict[str, str]
    reason: str
    had_seen: tuple[Literal["data", "capital"], ...]


class RecordedPosition(Keys):
    time: str
    expert: str
    route: Route
    agrees: bool
    reason: str


class RecordedDecision(Keys):
    time: str
    description: str
    reason: str
    weights: dict[str, float]
    stands: bool  # False once it is replaced, or another round is opened
    keys: Json  # what the study is given
    positions: tuple[RecordedPosition, ...]


class RecordedNote(Keys):
    time: str
    text: str


class RecordedProfile(Keys):
    expertise: str
    interests: str
    route: Route


class RecordedQuestion(Keys):
    kind: Literal["calibration", "risk", "dependence"]
    title: str  # for a risk, its name
    text: str
    fields: dict[str, str]
    realisation: float | None = None
    replaces: Json | None = None  # what the study held before
    answers: tuple[RecordedAnswer, ...]
    decisions: tuple[RecordedDecision, ...]
    heading: str = ""  # the facilitator's own title, if it differs
    wording: str = ""  # the facilitator's own words, if they differ from `text`
    evidence: str = ""
    notes: tuple[RecordedNote, ...] = ()  # of the discussion
    parked: bool = False


class RecordedScore(Keys):
    calibration: float | None
    information: float | None
    information_all: float | None
    bin_counts: tuple[int, ...]
    weight: float


class ElicitationRecord(Keys):
    format: int = RECORD_FORMAT
    title: str
    facilitator: str
    opened: str
    closed: str | None
    experts: tuple[str, ...]
    timeline: tuple[Happening, ...]
    questions: tuple[RecordedQuestion, ...]
    scores: dict[str, RecordedScore]
    cautions: tuple[str, ...]
    briefing: str = ""
    profiles: dict[str, RecordedProfile] = Field(default_factory=dict)


def read_record(path: Path) -> ElicitationRecord:
    text = read_text(path)
    with located(str(path)):
        try:
            content = json.loads(text)
        except (json.JSONDecodeError, RecursionError):
            content = None
        if not isinstance(content, dict) or "format" not in content:
            raise InputError("this is not an elicitation record. Name the JSON file that the workshop wrote.")
        if content["format"] != RECORD_FORMAT:
            raise InputError(
                f"this release reads format {RECORD_FORMAT}, but the record has {content['format']!r}. "
                "Upgrade bayes-tail."
            )
        return ElicitationRecord.parse(content)
