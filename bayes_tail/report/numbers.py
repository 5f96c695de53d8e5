"""Stored figures as a reader sees them."""

from __future__ import annotations

import math
from collections.abc import Callable

from bayes_tail.core.formatting import figure, percent
from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Entry, Number

BASES = {"observation": "one observation", "annual-maximum": "worst of a year", "annual-total": "total of a year"}

Amount = Callable[[float | None], Number]

BLANK = Number("", None)


class Status(str):
    """A verdict, with the colour in which to show it: red, amber or green."""

    colour: str

    def __new__(cls, text: str, colour: str) -> Status:
        shown = super().__new__(cls, text)
        shown.colour = colour
        return shown

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Status, (str(self), self.colour)


def terms_of(risk: Entry) -> Terms:
    return Terms(risk["values"], risk["exposure"], risk["unit"])


def basis_of(risk: Entry) -> str:
    return "one year" if risk["basis"] == "observation" and risk["outcomes_per_year"] == 1 else BASES[risk["basis"]]


def credible_statement(risk: Entry) -> Entry:
    """The credible interval of the same colour as the headline."""
    return risk["statements"]["R7" if risk["headline"].startswith("R") else "A7"]


def period_of(risk: Entry) -> str:
    return dated_span(risk["data"]) if risk["data"]["first_date"] else ""


def override_of(results: Entry, risk: str | None) -> Entry | None:
    """Of a risk, or of the total."""
    return next((override for override in results["overrides"] if override["risk"] == risk), None)


def number(value: float | None, digits: int = 4) -> Number:
    return Number(figure(value, digits), value)


def change(value: float | None) -> Number:
    return Number("" if value is None else "+" * (value > 0) + figure(value, 3), value)


def share(value: float | None, digits: int = 3) -> Number:
    return Number("n/a" if value is None else percent(value, digits), value)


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


def p_value(value: float | None) -> Number:
    return Number("< 0.001", value) if value is not None and value < 0.001 else decimals(value, 3)


def dated_span(entry: Entry) -> str:
    ends = entry["first_date"], entry["last_date"]
    return " to ".join(end[:4] for end in ends) if all(end.endswith("-01-01") for end in ends) else " to ".join(ends)


def outcome(terms: Terms, value: float | None) -> Number:
    """A value in the user's own terms, without its unit, which belongs in the heading."""
    if value is None or not terms.compounding:
        return number(value)
    return Number(terms.show(value).removesuffix(" (log return)"), value)


def span(lower: Number, upper: Number) -> Number:
    if lower.value is None and upper.value is None:
        return Number("n/a", None)
    return Number(" to ".join("no limit" if end.value is None else end for end in (lower, upper)), None)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def outcome_label(terms: Terms) -> str:
    if terms.compounding:
        return "Return" if terms.simple_returns else "Log return"
    return with_unit("Loss" if terms.values == "losses" else "Value", terms.unit if terms.exposure == 1 else "")


def statement_cells(terms: Terms, statement: Entry) -> tuple[Number, Number]:
    """A statement's outcome and its capital, each one figure or a range, the mild end first."""
    if "value" in statement:
        return outcome(terms, statement["value"]), number(statement["capital"])
    ends = [outcome(terms, statement[end]) for end in ("lower", "upper")][:: terms.sign]
    return span(*ends), span(number(statement["capital_lower"]), number(statement["capital_upper"]))
