"""The [tolerance] table: statements tested against the predictive total, adverse events, and indicators."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from bayes_tail.applications.study_inputs import covers_months, predictive_losses
from bayes_tail.applications.tolerance.model import AdverseEvent, Indicator, check_tolerance
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array
from bayes_tail.study.plan import Study
from bayes_tail.study.runner import StudyRun

KEYS = ("tolerance",)

_DRAWS = 1_000_000


class Statement(Keys):
    of: Literal["capital", "earnings"]
    share: float = Field(gt=0, le=10)
    probability: float = Field(gt=0, lt=0.5)


class ToleranceKeys(Keys):
    capital: float | None = Field(None, gt=0)
    earnings: float | None = Field(None, gt=0)
    statements: list[Statement] = Field(default_factory=list)
    events: list[AdverseEvent] = Field(default_factory=list)
    indicators: list[Indicator] = Field(default_factory=list)


def parse(keys: Mapping[str, Any], study: Study) -> ToleranceKeys | None:
    if not keys:
        return None
    given = ToleranceKeys.parse(keys["tolerance"], "tolerance")
    if not (given.statements or given.events or given.indicators):
        raise InputError("tolerance: there is nothing to test. Add statements, events or indicators.")
    needed = [statement.of for statement in given.statements] + ["capital"] * bool(given.events)
    for amount in needed:
        if getattr(given, amount) is None:
            raise InputError(f"tolerance.{amount}: a statement or an event is measured against it. Add it.")
    if given.statements and not study.risks:
        raise InputError("tolerance.statements: they are tested against the study's risks, and it has none. Add one.")
    if given.statements and len(study.risks) > 1 and not {"dependence", "total"} & set(study.source):
        raise InputError("tolerance.statements: several risks need a total. Add a [dependence] table.")
    return given


def run(plan: ToleranceKeys, run: StudyRun) -> dict[str, Any]:
    entry: dict[str, Any] = {"capital": plan.capital, "earnings": plan.earnings, "statements": []}
    notices = []
    if plan.statements:
        losses, names = _total_losses(run)
        risk = run.risks[names[0]].risk  # the risks of a total share one basis
        yearly = covers_months(risk, 12)
        entry |= {
            "risks": names,
            "draws": len(losses),
            "net_of_covers": "total" in run.shared and bool(run.shared["total"].keys.covers),
            "outcome": "the loss of the next year" if yearly else risk.outcome,
        }
        if not yearly:
            message = f"The tolerance statements are tested on {risk.outcome}, not on the total loss of a year."
            notices.append(Notice("not-annual", message))
        for number, statement in enumerate(plan.statements, 1):
            with located(f"tolerance.statements[{number}]"):
                amount = getattr(plan, statement.of)
                found = check_tolerance(losses, amount=amount, share=statement.share, probability=statement.probability)
            entry["statements"].append({"of": statement.of, "share": statement.share} | found.to_dict())
    entry["events"] = [
        event.model_dump() | {"net_loss": event.net_loss, "intolerable": event.is_intolerable(plan.capital or 0)}
        for event in plan.events
    ]
    entry["indicators"] = [
        indicator.model_dump() | {"higher_is_worse": indicator.higher_is_worse, "colour": indicator.colour}
        for indicator in plan.indicators
    ]
    return {"tolerance": entry, "warnings": notices}


def _total_losses(run: StudyRun) -> tuple[Array, list[str]]:
    """Draws of the loss, and the risks that it covers."""
    if "total" in run.shared:
        return run.shared["total"].losses, list(run.shared["total"].standalone)
    (fitted,) = run.risks.values()
    return fitted.risk.terms.capital(predictive_losses(fitted, _DRAWS, run.seed("tolerance"))), list(run.risks)
