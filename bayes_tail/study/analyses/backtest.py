"""The historical comparators and the rolling backtest of a risk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.data.years import in_years
from bayes_tail.risks.base import Risk

if TYPE_CHECKING:
    from bayes_tail.capital.backtest.rolling import Backtest, BacktestPlan
    from bayes_tail.study.fitted import FittedRisk

KEYS = ("backtest",)
_MOST_DRAWN = 800


def parse(keys: Mapping[str, Any], risk: Risk) -> BacktestPlan | None:
    asked = keys.get("backtest")
    if asked is None or asked is False:
        return None
    from bayes_tail.capital.backtest.rolling import BacktestKeys, BacktestPlan

    options = BacktestKeys.parse({} if asked is True else asked, "backtest")
    with located("backtest"):
        return BacktestPlan.of(risk, options)


def run(plan: BacktestPlan, fitted: FittedRisk) -> dict[str, Any]:
    from bayes_tail.capital.backtest.comparators import historical_figures
    from bayes_tail.capital.backtest.outcomes import Record

    found: dict[str, Any] = {"warnings": []}
    try:
        same = plan.record.basis == fitted.risk.basis
        record, decay = (plan.record, plan.keys.decay) if same else (Record.of(fitted.risk), None)
        found["comparators"] = historical_figures(record, fitted.level, decay)
    except InputError as error:
        reason = str(error).partition(". ")[0]
        found["warnings"].append(Notice("no-comparators", f"No comparator stands beside the capital figure: {reason}."))
    # The fits of the study are made by now, and are worth keeping even if no past window can be fitted.
    try:
        result = plan.run(fitted.level, fitted.seed("backtest"))
    except InputError as error:
        found["warnings"].append(Notice("no-backtest", f"There is no backtest. {error}"))
    else:
        found["backtest"] = _entry(result)
        found["warnings"] += result.notices
    return found


def _entry(result: Backtest) -> dict[str, Any]:
    plan, record = result.plan, result.plan.record
    dates = None if record.dates is None else record.dates[result.steps]
    return {
        "level": result.level,
        "basis": record.basis,
        "window": plan.window,
        "expanding": plan.keys.expanding,
        "refit_every": plan.refit_every,
        "decay": plan.history.decay,
        "forecasts": len(result.steps),
        "first_date": None if dates is None else str(dates[0])[:10],
        "last_date": None if dates is None else str(dates[-1])[:10],
        "methods": result.tests,
        "path": _path(result, result.steps + 1 if dates is None else in_years(dates)),
    }


def _path(result: Backtest, times: Any) -> dict[str, Any]:
    """For the plot: the worst outcome in each of a few hundred stretches, its forecasts, and the breaches."""
    losses, terms = result.plan.record.losses[result.steps], result.plan.record.risk.terms
    stretches = np.array_split(np.arange(len(losses)), min(len(losses), _MOST_DRAWN))
    shown = np.array([stretch[losses[stretch].argmax()] for stretch in stretches])
    breaches = {method: np.flatnonzero(losses > bounds) for method, bounds in result.bounds.items()}
    return {
        "times": times[shown],
        "outcomes": terms.from_loss(losses[shown]),
        "forecasts": {method: terms.from_loss(bounds[shown]) for method, bounds in result.bounds.items()},
        "breach_times": {method: times[steps] for method, steps in breaches.items()},
        "breach_outcomes": terms.from_loss(losses[breaches["model"]]),
    }
