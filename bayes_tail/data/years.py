"""Calendar and accounting years: which one a date falls in, how much of each was observed, and its worst value.

An accounting year is named by the calendar year in which it starts.
"""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations, listed
from bayes_tail.data.outages import days_lost, outages

Dates = NDArray[np.datetime64]
PartYears = Literal["keep", "drop"]

_DAY = np.timedelta64(1, "D")
_SURPRISE = 7.0  # a wait of this many mean waits has a chance of about 1 in 1,000
_HOLIDAY_DAYS, _SHORTEST_GAP_DAYS = 10, 60


def year_of(dates: Dates, first_month: int = 1) -> NDArray[np.int64]:
    """The year of each date, where years start on the first day of `first_month`.

    Examples
    --------
    >>> year_of(np.array(["2020-12-31", "2021-01-01", "2021-04-01"], dtype="datetime64[D]"), 4).tolist()
    [2020, 2020, 2021]
    """
    return (dates.astype("datetime64[M]").astype(np.int64) - (first_month - 1)) // 12 + 1970


def start_of(years: NDArray[np.int64], first_month: int = 1) -> Dates:
    return ((years - 1970) * 12 + first_month - 1).astype("datetime64[M]").astype("datetime64[D]")


def in_years(dates: Dates) -> NDArray[np.float64]:
    """Dates as years and their fractions, so that 1 January 2020 is 2020.0."""
    years = year_of(dates)
    return years + (dates - start_of(years)) / (start_of(years + 1) - start_of(years))


def dates_for(observations: Observations, purpose: str, first_month: int = 1) -> Dates:
    """The dates, or a refusal that says what they were wanted for."""
    dates = observations.dates
    if dates is None:
        raise InputError(f"{purpose} needs dated data. Name the column of dates in data.date.")
    if first_month != 1 and np.all(dates == dates.astype("datetime64[Y]")):
        raise InputError(
            f"the data are dated by year alone, so they cannot be split at {calendar.month_name[first_month]}. "
            "Give full dates, or remove first_month."
        )
    return dates


def observed_shares(series: Observations, first_month: int = 1) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each year in which anything could have been seen, and the share of it: its `coverage`, less any outages."""
    dates = dates_for(series, "a figure for a year", first_month)
    years, shares = coverage(dates, first_month)
    with_ends = unobserved_shares(dates, series.blanks, years, first_month)
    if not with_ends.any():
        return years, shares
    shares = np.minimum(shares - unobserved_shares(dates, _inner_blanks(series), years, first_month), 1 - with_ends)
    has_data = np.isin(years, year_of(dates, first_month))
    is_observed = has_data | (shares > _SHORTEST_GAP_DAYS / 366)
    return years[is_observed], np.maximum(shares[is_observed], 1 / 366)


def unobserved_years(series: Observations) -> float:
    """The time between the first value and the last that lies in outages."""
    if series.dates is None or len(series) == 0:
        return 0.0
    first, last = year_of(series.dates[[0, -1]])
    return float(unobserved_shares(series.dates, _inner_blanks(series), np.arange(first, last + 1)).sum())


def _inner_blanks(series: Observations) -> list[int]:
    return [position for position in series.blanks if 0 < position < len(series)]


def unobserved_shares(
    dates: Dates, blanks: Sequence[int], years: NDArray[np.int64], first_month: int = 1
) -> NDArray[np.float64]:
    """The share of each of these consecutive years that lies in an outage. An off season is not one."""
    stretches = outages(dates, blanks)
    if not len(stretches):
        return np.zeros(len(years))
    months = start_of(years[:1], first_month).astype("datetime64[M]") + np.arange(12 * len(years) + 1, dtype="m8[M]")
    lengths = (np.diff(months.astype("datetime64[D]")) / _DAY).reshape(-1, 12)
    lost = days_lost(stretches, months).reshape(-1, 12)
    if len(years) > 2:
        is_off_season = np.all(lost[1:-1] > 0.9 * lengths[1:-1], axis=0)
        is_off_season &= ~np.isin(
            months[:12].astype(np.int64) % 12, dates.astype("datetime64[M]").astype(np.int64) % 12
        )
        lost[:, is_off_season] = 0
    shares = lost.sum(axis=1) / lengths.sum(axis=1)
    # A step of a month or a year is not always of one length, which leaves slivers.
    step_days = np.median(np.diff(dates) / _DAY)
    return np.where(lost.sum(axis=1) > min(step_days / 2, _HOLIDAY_DAYS), shares, 0.0)


def coverage(dates: Dates, first_month: int = 1) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Every year from the first date to the last, and the share of each that the record seems to cover.

    The first and last year count as whole unless the wait at that end of the record is too long to be chance or season.
    """
    days = np.unique(dates.astype("datetime64[D]"))
    of_day = year_of(days, first_month)
    years = np.arange(of_day[0], of_day[-1] + 1)
    shares = np.ones(len(years))
    if len(days) < 2:
        return years, shares
    waits = np.diff(days) / _DAY
    usual = max(min(_SURPRISE * waits.mean(), 2.5 * np.quantile(waits, 0.99)), _HOLIDAY_DAYS)
    regular = np.quantile(waits, 0.9) < 1.2 * waits.min() and waits.min() > _HOLIDAY_DAYS  # monthly or quarterly
    seen, firsts = np.unique(of_day, return_index=True)
    starts, ends = start_of(seen, first_month), start_of(seen + 1, first_month)
    leading = (days[firsts] - starts) / _DAY
    trailing = (ends - days[np.append(firsts[1:], len(days)) - 1]) / _DAY
    for end, wait, others in ((0, leading[0], leading[1:]), (-1, trailing[-1], trailing[:-1])):
        if len(others) < 2:
            longest = usual
        elif regular:
            longest = np.median(others) + np.median(waits) * 0.9
        else:
            longest = max(usual, np.quantile(others, 0.9))
        if wait > longest:
            shares[end] -= (wait - waits.mean() / 2) / ((ends[end] - starts[end]) / _DAY)
    return years, np.maximum(shares, 1 / 366)


def gaps(dates: Dates) -> list[tuple[np.datetime64, np.datetime64]]:
    """The dates on either side of each stretch without data that is too long to be chance or an off season."""
    days = np.unique(dates.astype("datetime64[D]"))
    if len(days) < 4:
        return []
    waits = np.diff(days) / _DAY
    typical = np.minimum(waits, np.quantile(waits, 0.95, method="lower")).mean()
    long = waits > max(typical * (np.log(len(waits)) + _SURPRISE), _SHORTEST_GAP_DAYS)
    if np.sum(long & (waits < 366)) > max(waits.sum() / 365.25 / 3, 1):
        long &= waits > 1.5 * 366
    return [(days[i], days[i + 1]) for i in np.flatnonzero(long)]


def describe_gaps(found: list[tuple[np.datetime64, np.datetime64]]) -> str:
    shown = ", ".join(f"between {before} and {after}" for before, after in found[:3])
    return shown + (f" and in {len(found) - 3} more stretches" if len(found) > 3 else "")


def block_maxima(
    observations: Observations, sign: int = 1, first_month: int = 1, part_years: PartYears = "keep"
) -> Observations:
    """The row with the greatest `sign` x value in each year, dated the first day of that year.

    Part years and years without data are flagged in the notices.

    Examples
    --------
    >>> days = np.array(["2020-03-01", "2020-12-31", "2021-01-01"], dtype="datetime64[s]")
    >>> block_maxima(Observations(np.array([3.0, 9.0, 8.0]), days)).values.tolist()
    [9.0, 8.0]
    """
    dates = dates_for(observations, "taking the worst of each year", first_month)
    of_row = year_of(dates, first_month)
    seen, firsts = np.unique(of_row, return_index=True)
    worst = np.lexsort((-sign * observations.values, of_row))[firsts]
    years, shares = coverage(dates, first_month)
    holes = gaps(dates)
    for before, after in holes:
        inside = np.minimum(start_of(years + 1, first_month), after) - np.maximum(start_of(years, first_month), before)
        lost = inside / _DAY
        shares = shares - np.where(lost > _SHORTEST_GAP_DAYS, lost / 366, 0.0)
    is_broken = unobserved_shares(dates, observations.blanks, years, first_month) > _SHORTEST_GAP_DAYS / 366
    partial = ((shares < 1) | is_broken)[seen - years[0]]
    kind = "calendar year" if first_month == 1 else f"year from 1 {calendar.month_name[first_month]}"
    notices = [
        Notice("blocks", f"Of the {len(dates):,} observations, the model is fitted to the worst in each {kind}.")
    ]
    if partial.any():
        outcome = (
            "Part years were left out."
            if part_years == "drop"
            else 'Part years were kept, though their worst tends to be too mild; part_years = "drop" omits them.'
        )
        where = listed("year", seen[partial].tolist())
        notices.append(Notice("part-years", f"The data cover only part of the {where}. {outcome}"))
    if empty := np.setdiff1d(years, seen).tolist():
        message = (
            f"There are no data for the {listed('year', empty)}, taken as not observed. If such a year was observed "
            "and had no loss, the figures are too severe: use the gpd model, which counts such years."
        )
        notices.append(Notice("empty-years", message))
    kept = ~partial if part_years == "drop" else np.ones(len(seen), dtype=bool)
    if not kept.any():
        raise InputError('part_years: the data cover no whole year. Add data, or set part_years = "keep".')
    return replace(
        observations.take(worst[kept]),
        dates=start_of(seen[kept], first_month).astype("datetime64[s]"),
        blanks=(),
        notices=(*observations.notices, *notices),
    )
