"""How many observations make a year, as their dates show it."""

from __future__ import annotations

import numpy as np

from bayes_tail.data.years import Dates, gaps, year_of

_YEAR = np.timedelta64(31_557_600, "s")
_SHORTEST_STEP = 0.07  # in years: under a month, holidays make the count a better guide than the step
_ON_THE_BEAT = 0.15  # of a step
_MOST = 0.75  # the share of waits, or of years, that makes a pattern
_DISTINCT = 0.95  # of the dates: more repeats than this allows mean events, not periods
_NEARLY_WHOLE = 0.025  # months differ in length, so a rate this near to a whole number is one


def dated_rate(dates: Dates, *, without_gaps: bool = False, outages: float = 0.0) -> float | None:
    """The observations in a year. `without_gaps` takes a long stretch with no data as not observed.

    `outages` is the time, in years, that is known not to have been.
    """
    waits = np.diff(np.sort(dates)) / _YEAR
    if not np.any(waits > 0):
        return None
    step = float(np.median(waits[waits > 0]))
    beats = waits / step
    regular = np.mean(np.abs(beats - np.maximum(beats.round(), 1)) < _ON_THE_BEAT) >= _MOST
    if regular and step > _SHORTEST_STEP and np.mean(waits > 0) > _DISTINCT:
        rate = 1 / step
    elif is_one_to_a_year(dates) and len(dates) >= _MOST * (waits.sum() + 1):
        rate = 1.0
    else:
        unseen = sum((after - before) / _YEAR - step for before, after in gaps(dates)) if without_gaps else 0.0
        rate = len(dates) / (waits.sum() + step - max(unseen, outages))
    return float(round(rate) if abs(rate - round(rate)) < _NEARLY_WHOLE * rate else rate)


def is_one_to_a_year(dates: Dates) -> bool:
    """Whether no year holds two of the dates, for a year that starts in some month."""
    if len(dates) > np.ptp(year_of(dates)) + 2:
        return False
    return any(len(np.unique(year_of(dates, month))) == len(dates) for month in range(1, 13))
