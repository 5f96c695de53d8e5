"""Table cells: amounts to a common number of decimal places, counts, and red-amber-green verdicts."""

from __future__ import annotations

import math
from collections.abc import Callable

from bayes_tail.report.document import Number


class Status(str):
    """A verdict, with the colour in which to show it: red, amber or green."""

    colour: str

    def __new__(cls, text: str, colour: str) -> Status:
        shown = super().__new__(cls, text)
        shown.colour = colour
        return shown


def amounts_like(typical: float | None, digits: int = 4) -> Callable[[float | None], Number]:
    """A formatter that shows `typical` to at least `digits` figures, and never rounds beyond whole units."""
    places = max(digits - 1 - math.floor(math.log10(abs(typical))), 0) if typical else 0

    def amount(value: float | None) -> Number:
        return Number("n/a" if value is None else f"{round(value, places) + 0.0:,.{places}f}", value)

    return amount


def whole(count: int) -> Number:
    return Number(f"{count:,}", count)
