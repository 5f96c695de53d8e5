"""A backtest as the results store it."""

from __future__ import annotations

import numpy as np

from bayes_tail.capital.backtest.rolling import MODEL, Backtest
from bayes_tail.capital.results.backtest import BacktestPath, BacktestResult
from bayes_tail.data.years import in_years
from bayes_tail.numerics.backend import Array

_MOST_DRAWN = 800  # points: about as many as a plot is wide


def backtest_result(backtest: Backtest) -> BacktestResult:
    plan = backtest.plan
    dates = None if plan.record.dates is None else plan.record.dates[backtest.steps]
    return BacktestResult(
        level=backtest.level,
        basis=plan.record.basis,
        window=plan.window,
        expanding=plan.keys.expanding,
        refit_every=plan.refit_every,
        decay=plan.history.decay,
        forecasts=len(backtest.steps),
        first_date=None if dates is None else str(dates[0])[:10],
        last_date=None if dates is None else str(dates[-1])[:10],
        methods=backtest._tests,
        path=_path(backtest, backtest.steps + 1 if dates is None else in_years(dates)),
    )


def _path(backtest: Backtest, times: Array) -> BacktestPath:
    """The worst outcome in each of a few hundred stretches, with its forecasts; and every breach."""
    outcomes = backtest.plan.record
    losses = outcomes.losses[backtest.steps]
    in_own_terms = outcomes.risk.terms.from_loss
    stretches = np.array_split(np.arange(len(losses)), min(len(losses), _MOST_DRAWN))
    shown = np.array([stretch[losses[stretch].argmax()] for stretch in stretches])
    breaches = {method: losses > bounds for method, bounds in backtest.bounds.items()}
    return BacktestPath(
        times=times[shown].tolist(),
        outcomes=in_own_terms(losses[shown]).tolist(),
        forecasts={method: in_own_terms(bounds[shown]).tolist() for method, bounds in backtest.bounds.items()},
        breach_times={method: times[breached].tolist() for method, breached in breaches.items()},
        breach_outcomes=in_own_terms(losses[breaches[MODEL]]).tolist(),
    )
