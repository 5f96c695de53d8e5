"""Signs that the data are not what a model takes them for."""

from __future__ import annotations

import re

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure
from bayes_tail.data.observations import Observations
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.pace import dated_rate

_NAMES = {
    "log-returns": r"log.?ret",
    "returns": r"return|(^|[^a-z])rets?($|[^a-z])",
    "gains": r"profit|(^|[^a-z])gains?($|[^a-z])|p&l|pnl",
    "prices": r"price|close|index|(^|[^a-z])(nav|px|last)($|[^a-z])",
}
_CONTRADICTION = 1.5  # a ratio of paces; trading days and calendar days differ by less
_FEWEST_AT_A_LIMIT = 3
_EMPTY_SPACINGS = 12  # by chance, one wait is this many times the mean of ten others once in 2,700


def values_by_name(name: str) -> str | None:
    """What a column's name says that it holds, if that is something other than losses."""
    if re.search("loss|claim", name, re.IGNORECASE):
        return None
    return next((values for values, pattern in _NAMES.items() if re.search(pattern, name, re.IGNORECASE)), None)


def side_notices(data: Observations) -> list[Notice]:
    """For data that are read as losses. Names such as "index" are too common to go by."""
    values = values_by_name(data.name)
    if values in (None, "prices"):
        return []
    message = (
        f"The column '{data.name}' is read as losses, so its largest values count as the worst. If it holds {values}, "
        f'the figures are for the good side: set values = "{values}".'
    )
    return [Notice("wrong-side", message)]


def pace_notices(series: Observations, stated: float) -> list[Notice]:
    if series.dates is None:
        return []
    rates = [rate for skip in (False, True) if (rate := dated_rate(series.dates, without_gaps=skip))]
    if not rates or min(rates) / _CONTRADICTION < stated < max(rates) * _CONTRADICTION:
        return []
    message = (
        f"observations_per_year is {stated:g}, but the dates show about {figure(rates[0], 3)} a year. The stated "
        "number was used: check it."
    )
    return [Notice("dates-disagree", message)]


def order_notices(series: Observations) -> list[Notice]:
    """For a model that reads the rows as steps in time."""
    found = []
    dates = series.dates
    if len(series) > 8 and len(set(np.sign(np.diff(series.values))) - {0}) == 1:
        message = "The data are sorted by size. This model reads them as a series in time: put them in time order."
        found.append(Notice("sorted-series", message))
    if dates is not None and (repeats := len(dates) - len(np.unique(dates))):
        message = (
            f"{repeats:,} rows repeat the date of another. Each row is read as one step in time; if they are "
            "separate claims, add them up by period first."
        )
        found.append(Notice("repeated-steps", message))
    return found


def limit_notices(losses: Array, terms: Terms) -> list[Notice]:
    """Rounding makes ties too, but then the values just short of the worst are tied about as often."""
    if len(losses) == 0:
        return []
    worst, counts = np.unique(losses[losses >= np.median(losses)], return_counts=True)
    if len(counts) < 4 or counts[-1] < max(_FEWEST_AT_A_LIMIT, 2 * counts[-4:-1].max() + 1):
        return []
    message = (
        f"{counts[-1]:,} observations are exactly {terms.show_loss(worst[-1])}, and none is worse. If that is a limit, "
        "the tail beyond it is hidden and the figures are too mild: state it as policy_limit."
    )
    return [Notice("looks-capped", message)]


def start_notices(excesses: Array, threshold: float, terms: Terms) -> list[Notice]:
    """Excesses are densest just above the threshold, so the wait for the first is no longer than for the next few."""
    least = np.unique(excesses)[:11]
    if len(least) < 6 or least[0] < _EMPTY_SPACINGS * np.diff(least).mean():
        return []
    message = (
        f"No observation lies between the threshold of {terms.show_loss(threshold)} and "
        f"{terms.show_loss(threshold + least[0])}, which is too wide a space to be chance. If milder ones were not "
        "recorded, the fitted tail is wrong: move the threshold to where the record starts."
    )
    return [Notice("threshold-before-data", message)]
