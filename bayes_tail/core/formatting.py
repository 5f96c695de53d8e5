"""Figures, amounts and chances as a reader sees them."""

from __future__ import annotations

import math
import re

_SIGN_FIRST = re.compile(r"([A-Z]{0,2}[£$€¥₹]) ?(k|m|mn|bn|thousand|million|billion)?", re.IGNORECASE)


def with_money_unit(amount: str, unit: str) -> str:
    """A currency sign goes in front of the amount, and any other unit after it.

    Examples
    --------
    >>> with_money_unit("29.4", "£m"), with_money_unit("-5", "$"), with_money_unit("29.4", "GBP m")
    ('£29.4m', '-$5', '29.4 GBP m')
    """
    found = _SIGN_FIRST.fullmatch(unit.strip())
    if found is None or not amount[-1:].isdigit():
        return f"{amount} {unit}".strip()
    sign, multiple = found[1], found[2] or ""
    return f"{'-' * amount.startswith('-')}{sign}{amount.removeprefix('-')}{' ' * (len(multiple) > 2)}{multiple}"


def figure(number: float | None, digits: int = 4) -> str:
    """A number to about `digits` significant figures, with thousands separated and no exponent in everyday ranges."""
    if number is None or not math.isfinite(number):
        return "n/a"
    if number == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(number)))
    if not -6 <= magnitude < 15:
        return f"{number:.{digits - 1}e}"
    places = digits - 1 - magnitude
    text = f"{round(number, places):,.{max(places, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def digits_to_resolve(size: float, spread: float, least: int = 4) -> int:
    """The significant figures that a number of this size needs, to show differences of this spread to two figures.

    Examples
    --------
    >>> digits_to_resolve(1204.5, 1.3), digits_to_resolve(1204.5, 300)
    (5, 4)
    """
    if not 1e-11 * abs(size) < spread < abs(size):  # any less is the rounding of the arithmetic
        return least
    return max(least, math.floor(math.log10(abs(size))) - math.floor(math.log10(spread)) + 2)


def money(amount: float | None, unit: str, digits: int = 4) -> str:
    text = figure(amount, digits)
    return with_money_unit(text, unit) if amount is not None and math.isfinite(amount) else text


def percent(share: float, digits: int = 3) -> str:
    """A probability as a percentage, with as many figures as tell it from 0% and 100%."""
    return f"{figure(100 * share, digits + (max(0, round(-math.log10(1 - share)) - 1) if 0.9 < share < 1 else 0))}%"


def one_in(probability: float) -> str:
    return f"1-in-{figure(1 / probability, 3)}"
