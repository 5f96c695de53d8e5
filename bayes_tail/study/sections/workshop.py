"""The `[workshop]` table: what a workshop asks, and afterwards the record that it left."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.elicitation.panel import CalibrationQuestion
from bayes_tail.study.plan import Study
from bayes_tail.study.results.elicitation import ElicitationRecord, RecordedDecision, RecordedQuestion, read_record
from bayes_tail.study.settings import StudyTable


class QuestionKeys(Keys):
    """About one `risk`, or about the dependence `between` two."""

    risk: str | None = None
    scenario: str | None = Field(default=None, min_length=1, max_length=80)
    return_periods: tuple[Annotated[float, Field(ge=2, le=1e9)], ...] | None = Field(default=None, max_length=3)
    parameters: tuple[str, ...] = ()
    confidence: float = Field(default=0.95, gt=0.5, le=0.995)
    between: tuple[str, str] | None = None
    measure: Literal["concordance", "joint-tail"] = "joint-tail"
    return_period: float = Field(default=10, ge=2, le=10_000)
    note: str = Field(default="", max_length=2000)
    title: str = Field(default="", max_length=120)
    text: str = Field(default="", max_length=2000)
    evidence: str = Field(default="", max_length=2000)

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.risk is None) == (self.between is None):
            raise InputError('a question is about one risk = "NAME", or between = ["NAME", "NAME"]. Give one of them.')
        foreign = (
            {"measure", "return_period"} if self.risk else {"return_periods", "parameters", "confidence", "scenario"}
        )
        if misplaced := foreign & self.model_fields_set:
            key = min(misplaced)
            hint = ", or write return_periods = [...]" if key == "return_period" else ""
            raise InputError(
                f"{key} has no meaning in a question with {'risk' if self.risk else 'between'}. Remove it{hint}."
            )
        if self.return_periods == () and not self.parameters:
            raise InputError("this question asks nothing. Give return_periods or parameters.")
        lists = {"return_periods": self.return_periods, "parameters": self.parameters, "between": self.between}
        for key, entries in lists.items():
            if entries and len(set(entries)) < len(entries):
                raise InputError(f"{key} has the same entry twice. Remove one.")
        return self


class WorkshopKeys(Keys):
    facilitator: str = Field(default="", max_length=200)
    experts: tuple[str, ...] = ()
    anonymous: bool = False
    questions: tuple[QuestionKeys, ...] = ()
    calibration: tuple[CalibrationQuestion, ...] = ()
    record: str | None = None
    briefing: str = Field(default="", max_length=2000)
    practice: CalibrationQuestion | None = None


def parse_workshop(study: Study) -> ElicitationRecord | None:
    """The record of the workshop, if the study names one."""
    if "workshop" not in study.source:
        return None
    table = WorkshopKeys.parse(study.source["workshop"], "workshop")
    for number, question in enumerate(table.questions, start=1):
        for name in question.between or [str(question.risk)]:
            if name not in study.risks:
                advice = suggestion(name, study.risks)
                raise InputError(f"workshop.questions[{number}]: there is no risk '{name}'. {advice}")
    if table.record is None:
        return None
    with located("workshop.record"):
        record = read_record(study.folder / table.record)
    return ElicitationRecord.parse(record.model_dump())  # so that the results also hold the keys that the file omits


def workshop_notices(study: Study) -> Iterator[Notice]:
    if study.workshop is None:
        return
    if study.workshop.closed is None:
        yield Notice("workshop-open", "The elicitation record was saved before its workshop was closed.")
    for question in study.workshop.questions:
        decision = next((decision for decision in question.decisions if decision.stands), None)
        if decision is None:
            continue
        if not _follows(study.source, question, decision):
            message = (
                f"The study's experts for {question.title} are not those that the workshop decided on. The study was "
                "changed afterwards, so the elicitation record does not support these figures."
            )
            yield Notice("record-mismatch", message)
        latest = {position.expert: position for position in decision.positions}
        if dissenters := [name for name, position in latest.items() if not position.agrees]:
            message = f"The decision on {question.title} has dissent, from {', '.join(dissenters)}. See the record."
            yield Notice("dissent", message)


def _follows(source: StudyTable, question: RecordedQuestion, decision: RecordedDecision) -> bool:
    """Whether the study holds what was decided."""
    if question.kind == "risk":
        table = source.get("risks", {}).get(question.title, {})
        decided = decision.keys.get("experts") or [{}]
        held = [each for each in table.get("experts", []) if each.get("scenario") == decided[0].get("scenario")]
        return bool(held == decided and table.get("pooling") == decision.keys.get("pooling"))
    experts = decision.keys.get("experts") or [{}]
    return experts_between(source.get("dependence", {}), experts[0].get("between", ())) == experts


def experts_between(dependence: StudyTable, pair: Collection[str]) -> list[StudyTable]:
    """The answers in a `[dependence]` table that name this pair of risks."""
    listed = dependence.get("experts", [])
    return [each for each in listed if isinstance(each, Mapping) and set(each.get("between") or ()) == set(pair)]
