"""The [tolerance] table: statements tested against the predictive total, adverse events, and indicators."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from bayes_tail.applications.study_inputs import covers_months, predictive_losses
from bayes_tail.applications.tolerance import report
from bayes_tail.applications.tolerance.model import AdverseEvent, Indicator, check_tolerance
from bayes_tail.applications.tolerance.result import TestedEvent, TestedIndicator, TestedStatement, ToleranceResult
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array
from bayes_tail.report.application import Application
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun

_DRAWS = 1_000_000


class ToleranceStatement(Keys):
    of: Literal["capital", "earnings"]
    share: float = Field(gt=0, le=10)
    probability: float = Field(gt=0, lt=0.5)


class ToleranceKeys(Keys):
    capital: float | None = Field(None, gt=0)
    earnings: float | None = Field(None, gt=0)
    statements: list[ToleranceStatement] = Field(default_factory=list)
    events: list[AdverseEvent] = Field(default_factory=list)
    indicators: list[Indicator] = Field(default_factory=list)

    def amount(self, of: Literal["capital", "earnings"]) -> float:
        amount = self.capital if of == "capital" else self.earnings
        if amount is None:
            raise InputError(f"tolerance.{of}: a statement or an event is measured against it. Add it.")
        return amount


def parse(table: object, study: Study) -> ToleranceKeys:
    given = ToleranceKeys.parse(table, "tolerance")
    if not (given.statements or given.events or given.indicators):
        raise InputError("tolerance: there is nothing to test. Add statements, events or indicators.")
    needed = [statement.of for statement in given.statements]
    if given.events:
        needed.append("capital")
    for of in needed:
        given.amount(of)
    if given.statements and not study.risks:
        raise InputError("tolerance.statements: they are tested against the study's risks, and it has none. Add one.")
    if given.statements and len(study.risks) > 1 and not {"dependence", "total"} & set(study.source):
        raise InputError("tolerance.statements: several risks need a total. Add a [dependence] table.")
    return given


def run(plan: ToleranceKeys, run: StudyRun) -> ToleranceResult:
    events = [
        TestedEvent(**dict(event), net_loss=event.net_loss, intolerable=event.is_intolerable(plan.amount("capital")))
        for event in plan.events
    ]
    indicators = [
        TestedIndicator(**dict(each), higher_is_worse=each.higher_is_worse, colour=each.colour)
        for each in plan.indicators
    ]
    found = ToleranceResult(
        capital=plan.capital, earnings=plan.earnings, statements=[], events=events, indicators=indicators
    )
    if not plan.statements:
        return found
    losses, names = _total_losses(run)
    risk = run.risks[names[0]].risk  # the risks of a total share one basis
    yearly = covers_months(risk, 12)
    if not yearly:
        message = f"The tolerance statements are tested on {risk.outcome}, not on the total loss of a year."
        run.notices.append(Notice("not-annual", message))
    statements = []
    for number, each in enumerate(plan.statements, 1):
        with located(f"tolerance.statements[{number}]"):
            test = check_tolerance(losses, amount=plan.amount(each.of), share=each.share, probability=each.probability)
        statements.append(TestedStatement(**dict(test), of=each.of, share=each.share))
    return found.model_copy(
        update={
            "statements": statements,
            "risks": names,
            "draws": len(losses),
            "net_of_covers": run.total is not None and bool(run.total.keys.covers),
            "outcome": "the loss of the next year" if yearly else risk.outcome,
        }
    )


def _total_losses(run: StudyRun) -> tuple[Array, tuple[str, ...]]:
    """Draws of the loss, and the risks that it covers."""
    if run.total is not None:
        return run.total.losses, tuple(run.total.standalone)
    (fitted,) = run.risks.values()
    return fitted.risk.terms.capital(predictive_losses(fitted, _DRAWS, run.seed("tolerance"))), tuple(run.risks)


APPLICATION = Application(
    parse=parse,
    run=run,
    result_type=ToleranceResult,
    summary=report.summary,
    sections=report.sections,
    red_flags=report.red_flags,
)
