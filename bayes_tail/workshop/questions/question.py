"""What every question of a workshop provides, and the calibration question."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json, Record
from bayes_tail.elicitation.panel import CalibrationQuestion, check_quantiles
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.workshop.questions.feedback import Feedback, FeedbackPoint
from bayes_tail.workshop.questions.typed import Box

Values = Mapping[str, float]
StudyKeys = Json  # "experts", and perhaps "pooling", as they stand in a study file

POINTS = {
    "low": "5% chance that it is lower",
    "middle": "Best estimate (median)",
    "high": "5% chance that it is higher",
}
# Limits come first, since whoever starts from a best estimate stays too close to it (as SHELF and IDEA both advise).
_PLAIN_POINTS = {"low": "Lowest plausible", "high": "Highest plausible", "middle": "Best estimate"}


class TextTable(Record):
    caption: str
    columns: list[str]
    rows: list[list[str]]


class RevealedData(Record):
    text: str
    values: list[float]  # on the axis of the main quantity


@dataclass(frozen=True)
class Wording:
    """How a question is put to the room. It may change without changing what the answers mean."""

    title: str
    text: str
    evidence: str = ""

    @classmethod
    def of(cls, outline: Json) -> Wording:
        """From a question as the store outlines it. Format 1 had only the standard words."""
        return cls(**outline["wording"]) if "wording" in outline else cls(outline["title"], outline["text"])


def limits_first(boxes: Sequence[Box]) -> tuple[Box, ...]:
    """The boxes of `POINTS`, as an expert is asked them."""
    by_id = {box.id: box for box in boxes}
    return tuple(replace(by_id[id], label=label) for id, label in _PLAIN_POINTS.items())


def check_order(box: Box, values: Values) -> None:
    if not values["low"] < values["middle"] < values["high"]:
        low, middle, high = (box.show(values[point]) for point in POINTS)
        raise InputError(
            f"the lowest, best and highest ({low}, {middle}, {high}) do not rise. Put your best estimate between "
            "your two limits."
        )


def range_feedback(box: Box, values: Values, meaning: str, cautions: Sequence[str] = ()) -> Feedback:
    """For the boxes of `POINTS`. `meaning` is the second sentence."""
    shown = {point: box.show(values[point]) for point in POINTS}
    points = [
        FeedbackPoint(
            label=label,
            best=values["middle"],
            bound=values[point],
            shown_best=shown["middle"],
            shown_bound=shown[point],
            said=True,
        )
        for point, label in (("low", "Down to"), ("high", "Up to"))
    ]
    sure = f"You are 90% sure that it lies between {shown['low']} and {shown['high']}."
    return Feedback(caption="Your range", points=points, sentences=[sure, meaning], cautions=list(cautions))


def table(caption: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> TextTable:
    return TextTable(caption=caption, columns=list(columns), rows=[list(row) for row in rows])


@dataclass(frozen=True, eq=False)
class Question(ABC):
    id: str
    title: str
    text: str
    boxes: tuple[Box, ...]

    kind: ClassVar[str]

    def describe(self) -> Json:
        """All that an expert may know before answering. The store keeps it, and answer sheets are sealed with it."""
        boxes = [{"id": box.id, "label": box.label, "kind": box.kind, "unit": box.unit} for box in self.boxes]
        return {"id": self.id, "kind": self.kind, "title": self.title, "text": self.text, "boxes": boxes}

    def read(self, typed: Mapping[str, str | float]) -> dict[str, float]:
        values = {}
        for box in self.boxes:
            try:
                values[box.id] = box.read(typed.get(box.id, ""))[0]
            except InputError as query:
                raise InputError(f"{box.label}: {query}") from None
        return values

    def echo(self, typed: Mapping[str, str | float]) -> str:
        """How an answer was understood, for reading back to an expert who did not see the page."""
        return " ".join(f"{box.label}: {box.read(typed[box.id])[1]}" for box in self.boxes)

    def shown(self, values: Values) -> dict[str, str]:
        return {box.id: box.show(values[box.id]) for box in self.boxes}

    @abstractmethod
    def feedback(self, values: Values, *, with_data: bool) -> list[TextTable]:
        """What the answer implies, quickly enough to follow typing. An `InputError` explains an impossible one."""

    @property
    def asked_boxes(self) -> tuple[Box, ...]:
        """The boxes in the order and the words that an expert sees."""
        return self.boxes

    @property
    def plain_text(self) -> str:
        """The question in the words that an expert sees."""
        return self.text

    def plain_feedback(self, values: Values, *, with_data: bool) -> Feedback | None:
        """A picture of the answer and two sentences. An `InputError` explains an impossible one."""
        return None

    def check(self, values: Values) -> None:
        """Refuse an answer that the study could not take."""
        self.feedback(values, with_data=False)


@dataclass(frozen=True, eq=False)
class SeedQuestion(Question):
    known: CalibrationQuestion

    kind = "calibration"

    @classmethod
    def of(cls, number: int, known: CalibrationQuestion) -> SeedQuestion:
        if known.answers:
            raise InputError("answers are given in the workshop, not beforehand. Remove the key answers.")
        check_quantiles([known.realisation], known.scale == "log")
        boxes = tuple(Box(name, label, unit=known.unit) for name, label in POINTS.items())
        return cls(f"c{number}", f"Calibration question {number}", known.question, boxes, known)

    def feedback(self, values: Values, *, with_data: bool) -> list[TextTable]:
        check_order(self.boxes[0], values)
        check_quantiles([values[name] for name in POINTS], self.known.scale == "log")
        return []

    @property
    def asked_boxes(self) -> tuple[Box, ...]:
        return limits_first(self.boxes)

    def plain_feedback(self, values: Values, *, with_data: bool) -> Feedback:
        self.check(values)
        box = self.boxes[0]
        return range_feedback(box, values, f"It is as likely to be above {box.show(values['middle'])} as below.")


@dataclass(frozen=True, eq=False)
class JudgementQuestion(Question):
    """A question whose answers go into the study."""

    @property
    @abstractmethod
    def methods(self) -> tuple[str, ...]:
        """The ways of pooling that the study can hold."""

    @property
    @abstractmethod
    def axis(self) -> tuple[Box, str]:
        """The box that says how to show the main quantity, and a caption for its plot."""

    @abstractmethod
    def study_keys(self, answers: Mapping[str, Values], pooling: Pooling, given: Mapping[str, float]) -> StudyKeys:
        """The experts' answers and their pooling, as the study will hold them."""

    @abstractmethod
    def weights(self, keys: StudyKeys) -> dict[str, float]: ...

    @abstractmethod
    def span(self, keys: StudyKeys) -> list[float]:
        """The 5%, 50% and 95% points of the main quantity under the prior that `keys` make."""

    @abstractmethod
    def put(self, source: Json, keys: StudyKeys) -> Json:
        """Write `keys` into the content of a study, and return what they replace."""

    def alone(self, values: Values) -> StudyKeys:
        return self.study_keys({"You": values}, Pooling(), {})

    def history(self) -> RevealedData | None:
        """The data, for when they are revealed: a sentence, and the values on the axis of the main quantity."""
        return None

    @property
    def capital_unit(self) -> str:
        return ""

    def capital(self, keys: StudyKeys) -> str | None:
        """The capital under `keys`, as it is shown."""
        return None
