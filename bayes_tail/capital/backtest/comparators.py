"""What the history alone says of the next outcome."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.capital.backtest.historical import METHODS, HistoricalSimulation, default_decay, turbulence
from bayes_tail.capital.backtest.outcomes import Record
from bayes_tail.capital.backtest.rolling import BacktestKeys, checked_states
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.risks.registry import a_risk


def historical_figures(record: Record, level: float, decay: float | None, states: Array = None) -> dict[str, Any]:
    """What each comparator says of the next outcome, from the whole history or the risk's own window."""
    risk, count = record.risk, len(record)
    last = record.own_window
    window = count if last is None else last
    if window < 2:
        raise InputError(f"the history has {window} whole outcomes on the basis '{record.basis}'. Add data.")
    decay = decay or default_decay(window)
    states = turbulence(record.losses, window) if states is None else states
    history, terms, methods = HistoricalSimulation(record.losses, window, decay, states), risk.terms, {}
    recent = record.losses[-window:]
    for method in METHODS:
        var = float(history.quantiles(method, np.array([count]), level)[0])
        weights = history.weights(method, np.array([count]), np.arange(count - window, count))[0]
        weights = weights / weights.sum()
        if method == "replay" and last is None:
            var = float(np.fmax(var, record.worst_year))
        # A mean of money, which for returns is not the mean of their logarithms.
        excess = 0.0 if method == "replay" else weights @ np.maximum(terms.capital(recent) - terms.capital(var), 0)
        methods[method] = {
            "value": float(terms.from_loss(var)),
            "capital": float(terms.capital(var)),
            "cte_capital": None if method == "replay" else float(terms.capital(var) + excess / (1 - level)),
            "outcomes": float(1 / np.sum(weights**2)),
        }
    return {"level": level, "basis": record.basis, "outcomes": window, "decay": decay, "methods": methods}


def comparators(risk: Risk, level: float = 0.995, *, decay: float | None = None, states: Any = None) -> Any:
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
    record = Record.of(a_risk(risk))
    methods = historical_figures(record, level, decay, checked_states(states, len(record)))["methods"]
    return pd.DataFrame(list(methods.values()), pd.Index(methods, name="method"))
