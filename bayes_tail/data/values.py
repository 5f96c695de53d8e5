"""From what a column holds to the series that is modelled."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from bayes_tail.data.observations import Observations, listed
from bayes_tail.errors import InputError, Notice, suggestion

Values = Literal["losses", "gains", "returns", "log-returns", "prices"]


def modelled_series(observations: Observations, values: Values) -> Observations:
    """The series that a model describes. Its sign is not changed.

    Losses, gains and log returns stay as they are. A return r, as a fraction, becomes log(1 + r). Prices become
    log(p[t] / p[t-1]), each with the date, row and companions of the later price. No return is taken across a blank
    price, since it would cover more than one period.

    Examples
    --------
    >>> from bayes_tail.data.observations import as_observations
    >>> modelled_series(as_observations([100, 110, 99]), "prices").values.round(4).tolist()
    [0.0953, -0.1054]
    """
    if values not in get_args(Values):
        raise InputError(f"values: '{values}' is not known. {suggestion(str(values), get_args(Values))}")
    if values == "prices":
        return _log_changes(observations)
    if values in ("returns", "log-returns") and observations.percent is None:
        _refuse_likely_percents(observations)
    if values != "returns":
        return observations
    ruined = np.flatnonzero(observations.values <= -1)
    if ruined.size:
        raise InputError(
            f"{observations.place_of(ruined[0])}: a return of {observations.values[ruined[0]]:.1%} is at or below "
            "-100%, so it has no logarithm. Correct it, or set values = \"gains\" if the column holds amounts."
        )
    return replace(observations, values=np.log1p(observations.values))


def _refuse_likely_percents(observations: Observations) -> None:
    # Fractions seldom pass 1 in size (a doubling, or ruin). Percents do so often, even for daily returns.
    sizes = np.abs(observations.values)
    large = np.count_nonzero(sizes > 1)
    if sizes.size and ((large >= 2 and large >= 0.05 * sizes.size) or np.median(sizes) > 0.5):
        index = int(np.argmax(sizes))
        value = observations.values[index]
        raise InputError(
            f"{observations.place_of(index)}: these returns look like percents: {value:g} would mean {value:,.0%}. "
            f"Set percent = true beside the file's name if it means {value:g}%, or percent = false if it does not. "
            "In Python, divide percents by 100."
        )


def _log_changes(prices: Observations) -> Observations:
    worthless = np.flatnonzero(prices.values <= 0)
    if worthless.size:
        raise InputError(
            f"{prices.place_of(worthless[0])}: a price of {prices.values[worthless[0]]:g} is not above 0. Correct it, "
            'leave the cell blank, or set values = "returns" if the column holds returns.'
        )
    changes = np.diff(np.log(prices.with_blanks()))
    missing = np.isnan(changes)
    if missing.all():
        raise InputError(f"{prices.source or 'data'}: a return needs two prices in a row. Give more prices.")
    follows_price = np.ones(len(prices) + 1, dtype=bool)
    follows_price[[0, *prices.blanks]] = False
    follows_price = follows_price[:-1]
    rows = np.arange(1, len(prices) + 1) if prices.rows is None else prices.rows
    stranded = rows[~follows_price][1:].tolist()
    notices = prices.notices
    if stranded:
        message = (
            f"{prices.source or 'data'}: no return was taken across a blank price (up to {listed('row', stranded)}). "
            "If the market was closed then, delete the blank rows, so that those moves count."
        )
        notices += (Notice("returns-across-blanks", message),)
    return replace(
        prices.take(follows_price),
        values=changes[~missing],
        blanks=tuple(np.cumsum(~missing)[missing].tolist()),
        set_aside=tuple(sorted([*prices.set_aside, *((row, "the price before it is blank") for row in stranded)])),
        notices=notices,
    )
