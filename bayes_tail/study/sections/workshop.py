"""The `[workshop]` table: what a workshop asks, and afterwards the record that it left."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.elicitation.panel import CalibrationQuestion
from bayes_tail.study.elicitation_record import Question, Record, read_record

if TYPE_CHECKING:
    from bayes_tail.study.plan import Study
    from bayes_tail.study.runner import StudyRun

KEYS = ("workshop",)


class QuestionKeys(Keys):
    """About one `risk`, or about the dependence `between` two."""

    risk: str | None = None
    return_periods: tuple[Annotated[float, Field(ge=2, le=1e9)], ...] | None = Field(default=None, max_length=3)
    parameters: tuple[str, ...] = ()
    confidence: float = Field(default=0.95, gt=0.5, le=0.995)
    between: tuple[str, str] | None = None
    measure: Literal["concordance", "joint-tail"] = "joint-tail"
    return_period: float = Field(default=10, ge=2, le=10_000)
    note: str = Field(default="", max_length=2000)

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.risk is None) == (self.between is None):
            raise InputError('a question is about one risk = "NAME", or between = ["NAME", "NAME"]. Give one of them.')
        foreign = {"measure", "return_period"} if self.risk else {"return_periods", "parameters", "confidence"}
        for key in foreign & self.model_fields_set:
            hint = ", or write return_periods = [...]" if key == "return_period" else ""
            raise InputError(
                f"{key} has no meaning in a question with {'risk' if self.risk else 'between'}. Remove it{hint}."
            )
        if self.return_periods == () and not self.parameters:
            raise InputError("this question asks nothing. Give return_periods or parameters.")
        for key in ("return_periods", "parameters", "between"):
            if len(set(getattr(self, key) or ())) < len(getattr(self, key) or ()):
                raise InputError(f"{key} has the same entry twice. Remove one.")
        return self


class WorkshopKeys(Keys):
    facilitator: str = Field(default="", max_length=200)
    experts: tuple[str, ...] = ()
    anonymous: bool = False
    questions: tuple[QuestionKeys, ...] = ()
    calibration: tuple[CalibrationQuestion, ...] = ()
    record: str | None = None


def parse(keys: Mapping[str, Any], study: Study) -> Record | None:
    if "workshop" not in keys:
        return None
    table = WorkshopKeys.parse(keys["workshop"], "workshop")
    for number, question in enumerate(table.questions, start=1):
        for name in (name for name in question.between or [question.risk] if name not in study.risks):
            raise InputError(
                f"workshop.questions[{number}]: there is no risk '{name}'. {suggestion(str(name), study.risks)}"
            )
    with located("workshop.record"):
        return None if table.record is None else read_record(study.folder / table.record)


def run(plan: Record, run: StudyRun) -> dict[str, Any]:
    notices = []
    if plan.closed is None:
        notices.append(Notice("workshop-open", "The elicitation record was saved before its workshop was closed."))
    for question in plan.questions:
        decision = next((decision for decision in question.decisions if decision.stands), None)
        if decision is None:
            continue
        if not _holds(run.study.source, question, decision.keys):
            message = (
                f"The study's experts for {question.title} are not those that the workshop decided on. The study was "
                "changed afterwards, so the elicitation record does not support these figures."
            )
            notices.append(Notice("record-mismatch", message))
        latest = {position.expert: position for position in decision.positions}
        if dissenters := [name for name, position in latest.items() if not position.agrees]:
            message = f"The decision on {question.title} has dissent, from {', '.join(dissenters)}. See the record."
            notices.append(Notice("dissent", message))
    return {"workshop": plan.model_dump(mode="json"), "warnings": notices}


def _holds(source: Mapping[str, Any], question: Question, decided: Mapping[str, Any]) -> bool:
    if question.kind == "risk":
        table = source.get("risks", {}).get(question.title, {})
        return all(table.get(key) == decided.get(key) for key in ("experts", "pooling"))
    experts = decided.get("experts") or [{}]
    return experts_between(source.get("dependence", {}), experts[0].get("between", ())) == experts


def experts_between(dependence: Mapping[str, Any], pair: Any) -> list[Any]:
    """The answers in a `[dependence]` table that name this pair of risks."""
    listed = dependence.get("experts", [])
    return [each for each in listed if isinstance(each, Mapping) and set(each.get("between") or ()) == set(pair)]
