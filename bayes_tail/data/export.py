"""Writing CSV in which text stays text when a spreadsheet opens it."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

# The full-width forms start a formula in East Asian editions of Excel.
FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(("\t", "\r", "\n")) or bare.lstrip().startswith(FORMULA_STARTS)


def guarded(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _needs_guard(text) else text


def unguarded(text: str) -> str:
    """The text that `guarded` was given."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV. Numbers keep every digit; None and NaN are blank; text is quoted and cannot be a formula.

    Examples
    --------
    >>> csv_text(["name", "best"], [["=1+1", -0.4]]).splitlines()[1]
    '"\\'=1+1",-0.4'
    """
    buffer = io.StringIO()
    # Quoted, so that a spreadsheet which splits at semicolons finds no formula in the middle of a text.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> str | float:
    if isinstance(value, np.number):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value if isinstance(value, int | float) else guarded(str(value))
