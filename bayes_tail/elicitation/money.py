"""An amount beside its unit, as accounts write it."""

from __future__ import annotations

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
