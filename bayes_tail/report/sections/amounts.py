"""Table cells: amounts to a common number of decimal places, counts, and red-amber-green verdicts."""

from __future__ import annotations

import math
from collections.abc import Callable

from bayes_tail.report.document import Entry, Number
from bayes_tail.report.numbers import share

Amount = Callable[[float | None], Number]

BLANK = Number("", None)


class Status(str):
    """A verdict, with the colour in which to show it: red, amber or green."""

    colour: str

    def __new__(cls, text: str, colour: str) -> Status:
        shown = super().__new__(cls, text)
        shown.colour = colour
        return shown


def amounts_like(typical: float | None, *, simulated: bool = False) -> Amount:
    """A formatter that shows `typical` to four figures. Only `simulated` amounts are rounded beyond whole units."""
    places = 3 - math.floor(math.log10(abs(typical))) if typical else 0
    shown = max(places, 0)

    def amount(value: float | None) -> Number:
        text = "n/a" if value is None else f"{round(value, places if simulated else shown) + 0.0:,.{shown}f}"
        return Number(text, value)

    return amount


def decimals(value: float | None, places: int = 2) -> Number:
    return Number("n/a" if value is None else f"{round(value, places) + 0.0:.{places}f}", value)


def with_range(summary: Entry, places: int = 2) -> Number:
    """A median, with its range in brackets unless there is none."""
    lower, median, upper = (decimals(summary[key], places) for key in ("lower", "median", "upper"))
    return Number(median + f" ({lower} to {upper})" * (lower != upper), median.value)


def small_chance(value: float | None) -> Number:
    return Number("under 0.001%", value) if value is not None and value < 1e-5 else share(value, 2)


def whole(count: int) -> Number:
    return Number(f"{count:,}", count)
