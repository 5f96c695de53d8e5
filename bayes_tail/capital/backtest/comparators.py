"""What the history alone says of the next outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.capital.backtest.historical import METHODS, HistoricalSimulation, default_decay, turbulence
from bayes_tail.capital.backtest.outcomes import Outcomes
from bayes_tail.capital.backtest.rolling import BacktestKeys, checked_states
from bayes_tail.capital.results.backtest import ComparatorResult, ComparatorsResult
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk, a_risk

if TYPE_CHECKING:
    import pandas as pd


def historical_figures(
    outcomes: Outcomes, level: float, decay: float | None, states: Array | None = None
) -> ComparatorsResult:
    """What each comparator says of the next outcome, from the whole history or the risk's own window.

    With weights w that add up to 1, the CTE is VaR + sum(w (capital - VaR)+) / (1 - level), which splits the outcome
    at the quantile; and the weights are worth 1 / sum(w^2) outcomes (Kish's effective sample size).
    """
    count = len(outcomes)
    window = count if outcomes.own_window is None else outcomes.own_window
    if window < 2:
        raise InputError(f"the history has {window} whole outcomes on the basis '{outcomes.basis}'. Add data.")
    decay = decay or default_decay(window)
    if states is None:
        states = turbulence(outcomes.losses, window)
    history = HistoricalSimulation(outcomes.losses, window, decay, states)
    terms = outcomes.risk.terms
    today = np.array([count])
    recent = terms.capital(outcomes.losses[-window:])  # the CTE is a mean of money, not of log returns
    methods = {}
    for method in METHODS:
        loss = float(history.quantiles(method, today, level)[0])
        if method == "replay" and outcomes.own_window is None:
            loss = float(np.fmax(loss, outcomes.worst_year))
        weights = history.weights(method, today, np.arange(count - window, count))[0]
        weights = weights / weights.sum()
        capital = float(terms.capital(loss))
        cte = capital + float(weights @ np.maximum(recent - capital, 0)) / (1 - level)
        methods[method] = ComparatorResult(
            value=float(terms.from_loss(loss)),
            capital=capital,
            cte_capital=None if method == "replay" else cte,
            outcomes=float(1 / np.sum(weights**2)),
        )
    return ComparatorsResult(level=level, basis=outcomes.basis, outcomes=window, decay=decay, methods=methods)


def comparators(
    risk: Risk, level: float = 0.995, *, decay: float | None = None, states: ArrayLike | None = None
) -> pd.DataFrame:
    """The next outcome by historical replay, and by plain, age-weighted and state-dependent historical simulation.

    The risk's model plays no part: only its data, terms and basis do.

    Parameters
    ----------
    decay
        An outcome's weight over that of the next newer one; by default 1 - 5 / (the number of outcomes).
    states
        As for `backtest`.

    Returns
    -------
    DataFrame
        `value` is in the user's own terms; `capital` and `cte_capital` are money. `outcomes` is the number that the
        weights are worth: with fewer than 1 / (1 - level), a method cannot see as far as the level.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> comparators(bt.risk("normal", range(1, 101)), 0.9).loc["plain"].round(1).tolist()
    [90.0, 90.0, 95.5, 100.0]
    """
    import pandas as pd

    BacktestKeys.parse({"level": level, "decay": decay})
    outcomes = Outcomes.of(a_risk(risk))
    methods = historical_figures(outcomes, level, decay, checked_states(states, len(outcomes))).methods
    return pd.DataFrame([each.to_dict() for each in methods.values()], pd.Index(methods, name="method"))
