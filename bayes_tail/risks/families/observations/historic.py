"""Historic events: years before the gauged record, which left a row only if they were extreme.

Each year with no row adds log F(threshold) to the log likelihood (Stedinger and Cohn, 1986).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import Keys
from bayes_tail.data.observations import Observations
from bayes_tail.data.terms import Terms
from bayes_tail.data.years import year_of
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.window import Window

_GAUGED_RUN = 4  # years in a row; so many extreme years do not follow each other by chance
_IMPLAUSIBLE = 0.001  # the share of sound records that may be questioned
_MOST_YEARS = 20_000  # enough for the Holocene
_FIRST_MONTHS = (1, 10, 7, 4, 9, 11, 12, 8, 6, 5, 3, 2)  # the calendar year and the usual water years come first


class Historic(Keys):
    """Every year from `since` to `until` that has no row was milder than `threshold`.

    `until` defaults to the year before the gauged record. `threshold` defaults to the mildest event before that
    record or, if there is none, to the worst in it. With undated data, `years` counts the years that have no row.
    """

    since: int | None = Field(None, ge=-_MOST_YEARS)
    until: int | None = None
    years: int | None = Field(None, ge=1, le=_MOST_YEARS)
    threshold: float | None = None

    @model_validator(mode="after")
    def _one_span(self) -> Self:
        if (self.since is None) == (self.years is None):
            raise InputError("give exactly one of since and years, as in historic = { since = 1862 }.")
        if self.until is not None and (self.since is None or not self.since <= self.until <= 9999):
            raise InputError("until is the last year of a period that starts with since. Correct it, or remove it.")
        if self.years is not None and self.threshold is None:
            raise InputError("say what those years stayed below, as in historic = { years = 116, threshold = 3500 }.")
        return self


def years_of_maxima(series: Observations) -> Array | None:
    """The year of each row, for a year that starts in some month and never holds two; None if there is no such."""
    dates = series.dates
    if dates is None or not len(dates) or len(dates) > np.ptp(year_of(dates)) + 2:
        return None
    for month in _FIRST_MONTHS:
        years = year_of(dates, month)
        if np.all(np.diff(years) > 0):
            return years + (month > 6)  # a water year is named by the year that holds most of it
    return None


def gauged_from(years: Array) -> int:
    """The position at which the rows start to follow year on year; their number, if they never do."""
    reach = _GAUGED_RUN - 1
    is_start = years[reach:] - years[: max(len(years) - reach, 0)] == reach
    return int(is_start.argmax()) if is_start.any() else len(years)


@dataclass(frozen=True, eq=False)
class HistoricPeriod:
    absent: int  # the years with no row
    threshold: float  # on the loss scale
    rows: Array  # which observations are known only because they reached it
    span: str

    @classmethod
    def of(cls, keys: Historic, series: Observations, whole: Observations, terms: Terms, window: Window | None) -> Self:
        """`whole` is the series before the window is cut."""
        losses = terms.sign * series.values
        stated = None if keys.threshold is None else float(terms.to_loss(keys.threshold))
        if keys.since is None:
            assert keys.years is not None and stated is not None
            if window is not None:
                raise InputError("historic: it is not known how many of its years lie inside the window. Give since.")
            return cls(keys.years, stated, losses >= stated, "")
        years = years_of_maxima(whole)
        if years is None:
            raise InputError(
                "historic: since needs dated data, with at most one row to a year. Name the column of dates in "
                "data.date, or count the years, as in historic = { years = 116, threshold = 3500 }."
            )
        start = gauged_from(years)
        is_early = np.arange(len(years)) < start
        if start and years[0] < keys.since:
            raise InputError(f"historic: the event of {years[0]} comes before since = {keys.since}. Correct since.")
        until = int(years[start] - 1 if start < len(years) else years[-1]) if keys.until is None else keys.until
        absent = np.setdiff1d(np.arange(keys.since, until + 1), years)
        if not len(absent):
            raise InputError(
                f"historic: no year from {keys.since} to {until} lacks a row, so the key adds nothing. Correct since, "
                "or give until if the years are missing inside the record."
            )
        every = terms.sign * whole.values
        threshold = stated if stated is not None else float(every[is_early].min() if start else every.max())
        is_kept = np.isin(np.asarray(whole.dates), np.asarray(series.dates))
        absent = _inside(absent, window, years[is_kept])
        rows = is_early[is_kept] & (losses >= threshold)
        return cls(len(absent), threshold, rows, f" from {keys.since} to {until}")

    def notices(self, terms: Terms, losses: Array) -> list[Notice]:
        """`losses` are those of every row."""
        message = (
            f"The {self.absent:,} years{self.span} that have no row count as milder than "
            f"{terms.show_loss(self.threshold)}, so the record is of {self.absent + len(losses):,} years. If a worse "
            "year could have gone unrecorded, the figures are too mild: change historic.threshold."
        )
        found = [Notice("historic", message)]
        reached = int(np.sum(losses >= self.threshold))
        if self._chance_of_so_few(reached, len(losses)) < _IMPLAUSIBLE:
            message = (
                f"{reached:,} of the {len(losses):,} years with a row reached {terms.show_loss(self.threshold)}, so it "
                f"is hard to believe that none of the {self.absent:,} absent years did. The figures may be far out. "
                "Set historic.threshold to what would surely have been noticed, or shorten the period."
            )
            found.append(Notice("historic-implausible", message))
        return found

    def _chance_of_so_few(self, reached: int, rows: int) -> float:
        """Were all years alike, that so few of those which `reached` the threshold are early: Fisher's exact test."""
        from scipy import stats

        early = int(self.rows.sum())
        return float(stats.hypergeom.cdf(early, rows + self.absent, reached, self.absent + early))


def _inside(absent: Array, window: Window | None, kept: Array) -> Array:
    if window is None:
        return absent
    first = kept[0] if window.last else window.first_year
    return absent[(absent >= (-np.inf if first is None else first)) & (absent <= (window.last_year or np.inf))]
