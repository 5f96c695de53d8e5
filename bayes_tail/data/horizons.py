"""Losses summed over longer steps, and their risk measures beside those of a normal distribution."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayes_tail.data.years import coverage, gaps, unobserved_shares, year_of
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import sample_cte, sample_quantile

STEPS_PER_YEAR = {"daily": 365.25, "weekly": 365.25 / 7, "monthly": 12.0, "quarterly": 4.0, "yearly": 1.0}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
_BRIEF_OUTAGE = 1 / 12  # of a year
_DAYS_FROM_MONDAY = 3  # day 0, 1 January 1970, was a Thursday


def period_numbers(dates: Array, step: str) -> Array:
    """The calendar day, week (from Monday), month, quarter or year of each date, counted from 1970."""
    if step in _MONTHS:
        return dates.astype("datetime64[M]").astype(np.int64) // _MONTHS[step]
    days = dates.astype("datetime64[D]").astype(np.int64)
    return days if step == "daily" else (days + _DAYS_FROM_MONDAY) // 7


def whole_years(dates: Array, first_month: int = 1) -> Array:
    """The years that were observed throughout: not part years at the ends, nor those that a gap touches."""
    years, shares = coverage(dates, first_month)
    for hole in gaps(dates):
        first, last = year_of(np.array(hole), first_month)
        shares[(years >= first) & (years <= last)] = 0
    return years[(shares == 1) & (unobserved_shares(dates, (), years, first_month) < _BRIEF_OUTAGE)]


def period_totals(losses: Array, periods: Array, *, empty_is_zero: bool) -> Array:
    """The sum in each period. A period without a row had no loss if the rows are events, and is otherwise unknown.

    Examples
    --------
    >>> period_totals(np.array([1.0, 2, 4]), np.array([7, 7, 9]), empty_is_zero=True).tolist()
    [3.0, 0.0, 4.0]
    """
    offsets = periods - periods.min()
    totals = np.bincount(offsets, losses)
    return totals if empty_is_zero else totals[np.bincount(offsets) > 0]


def against_normal(losses: Array, level: float) -> dict[str, float]:
    """The VaR and CTE of a sample, and of the normal with its mean m and standard deviation s.

    Those are m + z s and m + s phi(z) / (1 - level). The sample's are NaN if it is too short to reach the level.
    """
    z, mean, sd = float(special.ndtri(level)), float(losses.mean()), float(losses.std(ddof=1))
    reached = round(len(losses) * (1 - level), 7) >= 1
    return {
        "var": float(sample_quantile(losses, level)) if reached else math.nan,
        "cte": float(sample_cte(losses, level)) if reached else math.nan,
        "normal_var": mean + z * sd,
        "normal_cte": mean + sd * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - level),
    }
