"""Prices that stand still because the market was closed: weekends filled forward, and suspensions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations, listed

_NEARLY_ALWAYS = 0.95
_FEWEST_WEEKS = 4
_SHORTEST_RUN = 5  # a week of trading
_MOST_TRADING_DAYS = 320  # in a year of six-day weeks
_CHANCE = 1e-3  # of a run as long anywhere in the series, if it were like the rest


def without_closed_days(observations: Observations, values: str, per_year: float | None = None) -> Observations:
    """Prices or returns without the rows on which the market was closed, which are set aside with a notice.

    Left in, they are returns of exactly 0, towards which a fitted variance collapses. `per_year` is the number of
    observations in a year, if the user has stated it.

    Examples
    --------
    >>> prices = Observations(np.array([*range(100, 140), *[139] * 20, 120, 121.0]))
    >>> len(without_closed_days(prices, "prices"))
    42
    """
    if values not in ("prices", "returns", "log-returns") or observations.keep_stale:
        return observations
    # The whole series decides. A part of it, as in a backtest, is not judged again.
    observations = replace(observations, keep_stale=True)
    series = observations.values
    is_still = np.diff(series, prepend=np.nan) == 0 if values == "prices" else series == 0
    if not is_still.any() or not _may_be_daily(observations.dates):
        return observations
    is_closed = is_still & _on_closed_weekdays(is_still, observations.dates)
    causes = ["on the same days of every week"] if is_closed.any() else []
    if causes and per_year is not None and per_year > _MOST_TRADING_DAYS:
        open_days = round(7 * (1 - is_closed.mean()))
        raise InputError(
            f"observations_per_year is {per_year:g}, but the price stands still on the same days of every week, which "
            f"are set aside as closed. Set observations_per_year = {round(per_year * open_days / 7)}, or "
            "keep_stale = true among the keys of the data."
        )
    is_suspended = _in_long_runs(is_still[~is_closed])
    if is_suspended.any():
        causes.append("in runs too long to be chance")
        is_closed[~is_closed] = is_suspended
    if not causes:
        return observations
    rows = np.arange(1, len(series) + 1) if observations.rows is None else observations.rows
    closed = np.sort(rows[is_closed]).tolist()
    message = (
        f"{observations.source or 'data'}: the price stands still {', and '.join(causes)}. The market is taken to "
        f"have been closed, and {len(closed):,} rows were set aside ({listed('row', closed, 4)}). "
        "Set keep_stale = true among the keys of the data if they are real observations."
    )
    return replace(
        replace(observations, rows=rows).take(~is_closed),
        set_aside=tuple(sorted([*observations.set_aside, *((row, "unchanged price") for row in closed)])),
        notices=(*observations.notices, Notice("stale-prices", message)),
    )


def _may_be_daily(dates: NDArray[np.datetime64] | None) -> bool:
    """A price that is set each month or year can well stay the same."""
    return dates is None or (len(dates) > 1 and bool(np.median(np.diff(dates)) < np.timedelta64(4, "D")))


def _on_closed_weekdays(is_still: NDArray[np.bool_], dates: NDArray[np.datetime64] | None) -> NDArray[np.bool_]:
    """The rows on one or two days of the week when the price hardly ever moves, though on others it mostly does."""
    days = np.arange(len(is_still)) if dates is None else dates.astype("datetime64[D]").astype(np.int64)
    weekdays = days % 7
    counts = np.bincount(weekdays, minlength=7)
    shares = np.bincount(weekdays, is_still, minlength=7) / np.maximum(counts, 1)
    # The first price has none before it to equal.
    is_closed = (counts >= _FEWEST_WEEKS) & (shares >= np.minimum(_NEARLY_ALWAYS, 1 - 1.01 / np.maximum(counts, 2)))
    if is_closed.sum() > 2 or is_still[~is_closed[weekdays]].sum() > counts[~is_closed].sum() / 2:
        return np.zeros(len(is_still), dtype=bool)
    return is_closed[weekdays]


def _in_long_runs(is_still: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """If a still row is followed by another with chance p, then of r runs about r p^(k - 1) are k rows or longer."""
    edges = np.flatnonzero(np.diff(is_still, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    lengths = ends - starts
    is_long = np.zeros(len(is_still), dtype=bool)
    if not len(lengths) or is_still.mean() >= 0.5:  # a price that mostly stands still is pegged, not suspended
        return is_long
    # From the short runs alone, so that a suspension does not explain itself; the half keeps it from 0.
    short = lengths[lengths < _SHORTEST_RUN]
    going_on = (short.sum() - len(short) + 0.5) / (short.sum() + 2)
    going_on = max(going_on, short.sum() / (len(is_still) - lengths.sum() + short.sum()))
    is_surprising = (lengths >= _SHORTEST_RUN) & ((len(short) + 1) * going_on ** (lengths - 1.0) < _CHANCE)
    for start, end in zip(starts[is_surprising], ends[is_surprising], strict=True):
        is_long[start:end] = True
    return is_long
