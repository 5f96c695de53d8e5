"""The historical comparators and the rolling backtest of a risk."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.risks.base import Risk
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable

if TYPE_CHECKING:
    from bayes_tail.capital.backtest.rolling import BacktestPlan


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    asked = keys.get("backtest")
    if asked is None or asked is False:
        return None
    from bayes_tail.capital.backtest.rolling import BacktestKeys, BacktestPlan

    options = BacktestKeys.parse({} if asked is True else asked, "backtest")
    with located("backtest"):
        return functools.partial(_run, BacktestPlan.of(risk, options))


def _run(plan: BacktestPlan, fitted: FittedRisk) -> AnalysisResults:
    """The fits of the study are made by now, and are worth keeping even if neither of these can be given."""
    from bayes_tail.capital.backtest.comparators import historical_figures
    from bayes_tail.capital.backtest.outcomes import Outcomes
    from bayes_tail.capital.backtest.summary import backtest_result

    comparators = None
    notices = []
    try:
        if plan.record.basis == fitted.risk.basis:
            comparators = historical_figures(plan.record, fitted.level, plan.keys.decay)
        else:
            comparators = historical_figures(Outcomes.of(fitted.risk), fitted.level, None)
    except InputError as error:
        reason = str(error).partition(". ")[0]
        notices.append(Notice("no-comparators", f"No comparator stands beside the capital figure: {reason}."))
    try:
        backtest = plan.run(fitted.level, fitted.seed("backtest"))
    except InputError as error:
        notices.append(Notice("no-backtest", f"There is no backtest. {error}"))
        return AnalysisResults(comparators=comparators, warnings=notices)
    return AnalysisResults(
        comparators=comparators, backtest=backtest_result(backtest), warnings=[*notices, *backtest.notices]
    )


ANALYSIS = Analysis(_prepare, keys=("backtest",))
