"""Stored figures as a reader sees them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeGuard

from bayes_tail.capital.results.statements import StatementResult
from bayes_tail.core.formatting import digits_to_resolve, figure, percent
from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Number
from bayes_tail.study.results.risk import RiskResult

BASES = {"observation": "one observation", "annual-maximum": "worst of a year", "annual-total": "total of a year"}

Amount = Callable[[float | None], Number]

BLANK = Number("", None)


def basis_of(risk: RiskResult) -> str:
    return "one year" if risk.basis == "observation" and risk.outcomes_per_year == 1 else BASES[risk.basis]


def period_between(first_date: str | None, last_date: str | None) -> str:
    """In years alone if the data are dated by year. Empty if they have no dates."""
    if not first_date or not last_date:
        return ""
    if first_date.endswith("-01-01") and last_date.endswith("-01-01"):
        return f"{first_date[:4]} to {last_date[:4]}"
    return f"{first_date} to {last_date}"


def _is_finite(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 4) -> Number:
    return Number(figure(value, digits), value)


def change(value: float | None) -> Number:
    if not _is_finite(value):
        return BLANK
    return Number(f"+{figure(value, 3)}" if value > 0 else figure(value, 3), value)


def share(value: float | None, digits: int = 3) -> Number:
    return Number(percent(value, digits) if _is_finite(value) else "n/a", value)


def amounts_like(typical: float | None, *, simulated: bool = False) -> Amount:
    """A formatter that shows `typical` to four figures. Only `simulated` amounts are rounded beyond whole units."""
    places = 3 - math.floor(math.log10(abs(typical))) if _is_finite(typical) and typical else 0
    shown = max(places, 0)

    def amount(value: float | None) -> Number:
        text = f"{round(value, places if simulated else shown) + 0.0:,.{shown}f}" if _is_finite(value) else "n/a"
        return Number(text, value)

    return amount


def decimals(value: float | None, places: int = 2) -> Number:
    return Number(f"{round(value, places) + 0.0:.{places}f}" if _is_finite(value) else "n/a", value)


def median_with_range(lower: float | None, median: float | None, upper: float | None, places: int = 2) -> Number:
    """The range is in brackets, unless there is none."""
    low, middle, high = (decimals(value, places) for value in (lower, median, upper))
    return middle if low == high else Number(f"{middle} ({low} to {high})", median)


def small_chance(value: float | None) -> Number:
    return Number("under 0.001%", value) if value is not None and value < 1e-5 else share(value, 2)


def whole(count: int) -> Number:
    return Number(f"{count:,}", count)


def p_value(value: float | None) -> Number:
    return Number("< 0.001", value) if value is not None and value < 0.001 else decimals(value, 3)


def outcome(terms: Terms, value: float | None) -> Number:
    """A value in the user's own terms, without its unit, which belongs in the heading."""
    if not _is_finite(value) or not terms.compounding:
        return number(value, terms.digits)
    return Number(terms.show(value).removesuffix(" (log return)"), value)


def span(lower: Number, upper: Number) -> Number:
    if lower.value is None and upper.value is None:
        return Number("n/a", None)
    return Number(" to ".join("no limit" if end.value is None else end for end in (lower, upper)), None)


def digits_between(lower: float | None, upper: float | None, digits: int = 4) -> int:
    """`digits`, or more if the range is narrow and far from zero."""
    if not (_is_finite(lower) and _is_finite(upper)):
        return digits
    needed = digits_to_resolve(upper, abs(upper - lower))
    return max(needed, digits) if needed > 4 else digits


def number_span(lower: float | None, upper: float | None, digits: int = 4) -> Number:
    digits = digits_between(lower, upper, digits)
    return span(number(lower, digits), number(upper, digits))


def outcome_span(terms: Terms, lower: float | None, upper: float | None) -> Number:
    """The mild end first."""
    return span(*[outcome(terms, lower), outcome(terms, upper)][:: terms.sign])


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def outcome_label(terms: Terms) -> str:
    if terms.compounding:
        return "Return" if terms.simple_returns else "Log return"
    return with_unit("Loss" if terms.values == "losses" else "Value", terms.unit if terms.exposure == 1 else "")


def statement_capital(statement: StatementResult, digits: int = 4) -> Number:
    if statement.is_interval:
        return number_span(statement.capital_lower, statement.capital_upper, digits)
    return number(statement.capital, digits)


def statement_cells(terms: Terms, statement: StatementResult) -> tuple[Number, Number]:
    """A statement's outcome and its capital, each one figure or a range."""
    if statement.is_interval:
        return outcome_span(terms, statement.lower, statement.upper), statement_capital(statement, terms.digits)
    return outcome(terms, statement.value), statement_capital(statement, terms.digits)
