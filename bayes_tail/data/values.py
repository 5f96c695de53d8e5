"""From what a column holds to the series that is modelled."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.data.observations import Observations, listed
from bayes_tail.data.years import year_of

Values = Literal["losses", "gains", "returns", "log-returns", "prices"]
_MOST_YEARS = 200  # no history of yearly returns is longer
_MOST_VOLATILITY, _MOST_DRIFT = 1.5, 0.75  # a year; hardly any asset comes near either


def modelled_series(observations: Observations, values: Values) -> Observations:
    """The series that a model describes. Its sign is not changed.

    Losses, gains and log returns stay as they are. A return r, as a fraction, becomes log(1 + r). Prices become
    log(p[t] / p[t-1]), each with the date, row and companions of the later price. A return across a blank price is
    kept, with a notice: to drop it could drop a crash.

    Examples
    --------
    >>> from bayes_tail.data.given import as_observations
    >>> modelled_series(as_observations([100, 110, 99]), "prices").values.round(4).tolist()
    [0.0953, -0.1054]
    """
    if values not in get_args(Values):
        raise InputError(f"values: '{values}' is not known. {suggestion(str(values), get_args(Values))}")
    if values == "prices":
        return _log_changes(observations)
    if values in ("returns", "log-returns") and observations.percent is None:
        _refuse_likely_percents(observations)
        observations = replace(observations, notices=observations.notices + _possible_percents(observations))
    if values != "returns":
        return observations
    ruined = np.flatnonzero(observations.values <= -1)
    if ruined.size:
        raise InputError(
            f"{observations.place_of(ruined[0])}: a return of {observations.values[ruined[0]]:.1%} is at or below "
            "-100%, so it has no logarithm. Correct it, or set percent = true if the column holds percents."
        )
    return replace(observations, values=np.log1p(observations.values))


def _often_exceed_one(returns: NDArray[np.float64]) -> bool:
    """Fractions seldom exceed 1 in size (a doubling, or ruin). Percents do so often, even for daily returns."""
    return int(np.count_nonzero(np.abs(returns) > 1)) >= max(2, 0.01 * returns.size)


def _may_be_wild_years(observations: Observations) -> bool:
    """Whether these could be the yearly returns of something that doubled now and then."""
    dates, returns = observations.dates, observations.values
    is_yearly = dates is None or len(returns) <= 1.5 * (np.ptp(year_of(dates)) + 1)
    return bool(is_yearly and len(returns) <= _MOST_YEARS and returns.min() > -1)


def _refuse_likely_percents(observations: Observations) -> None:
    sizes = np.abs(observations.values)
    if not sizes.size:
        return
    is_large = np.median(sizes) > 0.5 or (_often_exceed_one(sizes) and not _may_be_wild_years(observations))
    if is_large or re.search("%|per ?cent", observations.name, re.IGNORECASE):
        index = int(np.argmax(sizes))
        value = observations.values[index]
        are_ratios = observations.values.min() > 0 and abs(np.median(sizes) - 1) < 0.25
        raise InputError(
            f"{observations.place_of(index)}: these returns look like percents{'' if is_large else ', by their name'}. "
            + _percent_remedy(value)
            + (" If they are growth factors, such as 1.05, subtract 1." if are_ratios else "")
        )


def _possible_percents(observations: Observations) -> tuple[Notice, ...]:
    """Percents too small to exceed 1 still give themselves away, once the dates say how many make a year."""
    dates, returns = observations.dates, observations.values
    if _often_exceed_one(returns):
        message = (
            f"{observations.source or 'data'}: {np.count_nonzero(returns > 1)} returns are above 1, and were read as "
            f"gains of over 100%. {_percent_remedy(returns.max())}"
        )
        return (Notice("possible-percents", message),)
    if dates is None or len(returns) < 12:
        return ()
    years = (dates[-1] - dates[0]) / np.timedelta64(1, "D") / 365.25
    per_year = (len(returns) - 1) / years if years > 0 else 0.0
    if per_year < 2 or 2 * len(np.unique(dates)) < len(dates):  # yearly, or several series in one column
        return ()
    volatility = returns.std() * np.sqrt(per_year)
    drift = abs(returns.mean()) * per_year
    # Over a short record, the mean of real returns can be large by chance.
    is_drifting = drift - 3 * volatility / np.sqrt(years) > _MOST_DRIFT
    if volatility <= _MOST_VOLATILITY and not is_drifting:
        return ()
    measure = f"a mean size of {drift:.0%}" if is_drifting else f"a volatility of {volatility:.0%}"
    message = (
        f"{observations.source or 'data'}: these returns may be percents. They were read as fractions, which gives "
        f"{measure} a year. {_percent_remedy(returns[np.argmax(np.abs(returns))])}"
    )
    return (Notice("possible-percents", message),)


def _percent_remedy(value: float) -> str:
    return (
        f"Set percent = true beside `file` if {value:g} means {value:g}%, or percent = false if it means "
        f"{100 * value:,g}%. "
        'In Python, give the data as {"values": returns, "percent": True}, or with False.'
    )


def _log_changes(prices: Observations) -> Observations:
    worthless = np.flatnonzero(prices.values <= 0)
    if worthless.size:
        raise InputError(
            f"{prices.place_of(worthless[0])}: a price of {prices.values[worthless[0]]:g} is not above 0. Correct it, "
            'leave the cell blank, or set values = "returns" if the column holds returns.'
        )
    place = prices.source or "data"
    if len(prices) < 2:
        raise InputError(f"{place}: a return needs two prices, and there is {len(prices)}. Give more prices.")
    rows = np.arange(1, len(prices) + 1) if prices.rows is None else prices.rows
    gaps = [position for position in prices.blanks if 0 < position < len(prices)]
    notices = list(prices.notices)
    if gaps:
        message = (
            f"{place}: the return into {listed('row', rows[sorted(set(gaps))].tolist())} spans a blank price. "
            "Unless the market was closed then, it covers more than one period."
        )
        notices.append(Notice("returns-across-blanks", message))
    if prices.dates is not None and (repeats := rows[1:][prices.dates[1:] == prices.dates[:-1]].tolist()):
        message = (
            f"{place}: a date has more than one price ({listed('row', repeats)}). All were kept; check for repeats."
        )
        notices.append(Notice("repeated-dates", message))
    return replace(
        prices.take(slice(1, None)),
        values=np.diff(np.log(prices.values)),
        rows=rows[1:],
        blanks=tuple(position - 1 for position in gaps),
        notices=tuple(notices),
    )
