"""How long losses were watched for: the exposure time, year by year where that is known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure
from bayes_tail.data.observations import Observations, listed
from bayes_tail.data.years import dates_for, describe_gaps, gaps, in_years, observed_shares, unobserved_years, year_of
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Positive
from bayes_tail.risks.window import Window

# A number of years, or the years themselves, each a year or a pair [first, last].
ObservedYears = Positive | tuple[int | tuple[int, int], ...]

_MOST_YEARS = 10_000_000  # more than any catastrophe model simulates


@dataclass(frozen=True, eq=False)
class ObservedTime:
    """The observed years and the share of each that was observed. Without `years`, one share holds all the time."""

    years: Array | None
    shares: Array
    first_month: int = 1
    notices: tuple[Notice, ...] = ()

    @property
    def length(self) -> float:
        return float(self.shares.sum())

    def only(self, kept: Array) -> Self:
        return self if self.years is None else replace(self, years=self.years[kept], shares=self.shares[kept])

    def cells(self, series: Observations) -> Array:
        """For each observation, the position of its year; -1 if that year is not in the record."""
        if self.years is None or series.dates is None:
            return np.zeros(len(series), dtype=int)
        of_row = year_of(series.dates, self.first_month)
        positions = np.minimum(np.searchsorted(self.years, of_row), len(self.years) - 1)
        return np.where(self.years[positions] == of_row, positions, -1)

    def tally(self, series: Observations, amounts: Array) -> Array:
        """The sum of `amounts` in each year."""
        cells = self.cells(series)
        return np.bincount(cells[cells >= 0], amounts[cells >= 0], len(self.shares))


def record_of(
    whole: Observations, stated: ObservedYears | None, first_month: int, window: Window | None
) -> ObservedTime:
    """The record as it is stated, or as the dates show it, inside the window."""
    cut = window.cut(whole) if window else whole
    if isinstance(stated, tuple):
        record = _listed(whole, stated, first_month)
    elif stated is not None:
        record = _of_length(whole, stated, first_month)
    elif whole.dates is None:
        remedy = "Name the column of dates in data.date, or state the time, as in observed_years = 11."
        remedy = next((notice.message for notice in whole.notices if notice.code == "counted-years"), remedy)
        raise InputError(f"a figure for a year needs to know how many years the losses cover. {remedy}")
    else:
        record = ObservedTime(*observed_shares(whole, first_month), first_month)
    if window is not None and (len(cut) < len(whole) or record.years is not None):
        record = _inside(record, window, cut)
    if stated is None:
        return replace(record, notices=_assumptions(record, cut))
    lost = unobserved_years(whole)
    if lost and whole.dates is not None and record.length > np.ptp(in_years(whole.dates)) - lost + 1:
        message = (
            f"observed_years counts {figure(lost, 3)} years without readings as observed and free of losses. If they "
            "were not observed, the yearly rate is too low: remove observed_years."
        )
        return replace(record, notices=(*record.notices, Notice("outages-counted", message)))
    return record


def _listed(series: Observations, stated: tuple[int | tuple[int, int], ...], first_month: int) -> ObservedTime:
    dates_for(series, "observed_years: a list of years", first_month)
    ranges = [each if isinstance(each, tuple) else (each, each) for each in stated]
    if not ranges or not all(0 < first <= last < 10_000 for first, last in ranges):
        raise InputError("observed_years: give a number of years, or years and ranges such as [[1980, 1990], 1995].")
    years = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ranges]))
    record = ObservedTime(years, np.ones(len(years)), first_month)
    if np.any(outside := record.cells(series) < 0):
        hint = f" A range needs double brackets: [{list(stated)}]." if len(years) == 2 else ""
        raise InputError(
            f"observed_years: {series.place_of(int(outside.argmax()))} is dated in a year that is not listed. "
            f"Add the year, or remove the row.{hint}"
        )
    return record


def _of_length(series: Observations, length: float, first_month: int) -> ObservedTime:
    """Year by year, if the dates leave no doubt which years are meant."""
    if length > _MOST_YEARS:
        raise InputError(
            f"observed_years is {length:,.0f}, and the most is {_MOST_YEARS:,}. Give the number of years in which the "
            "losses were seen or simulated."
        )
    if series.dates is not None:
        seen = np.unique(year_of(dates_for(series, "observed_years", first_month), first_month))
        for years in (np.arange(seen[0], seen[-1] + 1), seen):
            if len(years) == length:
                return ObservedTime(years, np.ones(len(years)), first_month)
        if length < len(seen) - 2 or seen[0] - 50 <= length <= seen[-1] + 1:
            raise InputError(
                f"observed_years is {length:g}, but the losses are dated in {len(seen)} years, {seen[0]} to "
                f"{seen[-1]}. Give the number of years observed, or the years, as in [[{seen[0]}, {seen[-1]}]]."
            )
        if length > 1.5 * (seen[-1] - seen[0] + 2):
            message = (
                f"observed_years is {length:g}, far more than the dates span ({seen[0]} to {seen[-1]}). The other "
                "years are taken to have had no loss."
            )
            return ObservedTime(None, np.array([length]), first_month, (Notice("exposure-time", message),))
    return ObservedTime(None, np.array([length]), first_month)


def _inside(record: ObservedTime, window: Window, cut: Observations) -> ObservedTime:
    if record.years is None or cut.dates is None:
        raise InputError(
            "window: it is not known how much of observed_years lies inside the window. List the years, as in "
            "observed_years = [[1980, 1990]], or remove the window."
        )
    if window.last is None and record.first_month == 1:
        return record.only((record.years >= (window.first_year or 0)) & (record.years <= (window.last_year or 9999)))
    # The window cuts into a year, so the dates that are left say where the record starts and ends.
    years, shares = observed_shares(cut, record.first_month)
    kept = np.isin(years, record.years)
    return replace(record, years=years[kept], shares=shares[kept])


def _assumptions(record: ObservedTime, series: Observations) -> tuple[Notice, ...]:
    assert record.years is not None
    message = (
        f"The exposure time is read from the dates as {figure(record.length, 3)} years, {record.years[0]} to "
        f"{record.years[-1]}. If the record began earlier or ended later, state observed_years."
    )
    found = [Notice("exposure-time", message)]
    if partial := record.years[record.shares < 1].tolist():
        message = f"The data cover only part of the {listed('year', partial)}, and only that part counts as exposure."
        found.append(Notice("part-years", message))
    return (*found, *gap_notices(series))


def gap_notices(series: Observations) -> list[Notice]:
    if lost := unobserved_years(series):
        message = (
            f"The readings are blank or absent for {figure(lost, 3)} years in all, which count as not observed. If no "
            "reading means no loss, the figures are too severe: write 0 there, or state observed_years."
        )
        return [Notice("outages", message)]
    found = [] if series.dates is None else gaps(series.dates)
    message = (
        f"There are no data {describe_gaps(found)}, which is too long to be chance. That time counts as observed and "
        "free of losses. If it was not observed, the yearly rate is too low: list the years in observed_years."
    )
    return [Notice("gaps", message)] if found else []
