"""The shapes of what a browser sends."""

from typing import Literal

from pydantic import Field

from bayes_tail.core.schema import Keys
from bayes_tail.workshop.questions.typed import LONGEST_NUMBER
from bayes_tail.workshop.record.decision import PoolProposal, Typed


class Draft(Keys):
    question: str
    typed: Typed | None = None
    tables: bool = True  # the page draws a picture instead, and spares the server the work


class AnswerForm(Keys):
    question: str
    typed: Typed
    reason: str = ""


class EntryForm(AnswerForm):
    """An answer that the facilitator types for an expert."""

    expert: str


class PositionForm(Keys):
    decision: int
    agrees: bool
    reason: str = ""


class DecisionForm(Keys):
    question: str
    proposal: PoolProposal


class Named(Keys):
    name: str


class Renaming(Named):
    expert: str


class Showing(Keys):
    what: Literal["data", "capital"]


class About(Keys):
    question: str


class Remark(About):
    text: str


class WordingForm(About):
    title: str | None = None
    text: str | None = None
    evidence: str | None = None


class TruthForm(About):
    typed: str = Field(max_length=LONGEST_NUMBER)
    reason: str


class NewQuestion(Keys):
    keys: dict[str, str | float | list[str] | list[float]]


class ProfileForm(Keys):
    expertise: str
    interests: str
    expert: str = ""  # whom the facilitator types for
