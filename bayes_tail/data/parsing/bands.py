"""Bands of amounts, as a table of counts labels them: "50-100", "under 50", "5,000+" or "(0, 50]"."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

MOST_BANDS = 2000  # a longer table is a list of losses

_AMOUNT = r"[£$€¥]? ?(-?inf|-?\d{1,3}(?:[, ]\d{3})+(?:\.\d+)?|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?(k|mn?|bn?)?"
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "mn": 1e6, "b": 1e9, "bn": 1e9}
_CLOSED = re.compile(rf">?=? ?{_AMOUNT} ?(?:-|\u2013|\u2014|to|\.\.) ?<?=? ?{_AMOUNT}")
_BRACKETED = re.compile(rf"[(\[]{_AMOUNT.replace('[, ]', '[ ]')}[,;] ?{_AMOUNT}[)\]]")
_BELOW = re.compile(rf"(?:<=?|≤|under|below|up to|less than) ?{_AMOUNT}|{_AMOUNT} (?:or|and) (?:less|under|below)")
_ABOVE = re.compile(rf"(?:>=?|≥|over|above|more than) ?{_AMOUNT}|{_AMOUNT} ?(?:\+|-|(?:or|and) (?:more|over|above|up))")
_YEARS = (1800, 2200)


def band_ends(label: str) -> tuple[float, float] | None:
    """The lower and upper end, of which one may be infinite; None if the text is not a band.

    Examples
    --------
    >>> band_ends("1,000 - 2.5k"), band_ends("over 50"), band_ends("2019-03")
    ((1000.0, 2500.0), (50.0, inf), None)
    """
    text = " ".join(label.lower().split())
    if found := _CLOSED.fullmatch(text) or _BRACKETED.fullmatch(text):
        lower, upper = _amounts(found)
        if found[4] and not found[2] and lower * _MULTIPLES[found[4]] < upper and 0 < lower < _MULTIPLES["k"] / 10:
            lower *= _MULTIPLES[found[4]]  # "5-10k" starts at 5,000
        return (lower, upper) if lower < upper else None
    if found := _BELOW.fullmatch(text):
        return -math.inf, _amounts(found)[0]
    if found := _ABOVE.fullmatch(text):
        return _amounts(found)[0], math.inf
    return None


def _amounts(found: re.Match[str]) -> list[float]:
    pairs = zip(found.groups()[::2], found.groups()[1::2], strict=True)
    return [float(re.sub("[, ]", "", digits)) * _MULTIPLES[suffix or ""] for digits, suffix in pairs if digits]


def band_label(lower: float, upper: float) -> str:
    if math.isinf(lower):
        return f"under {upper:.15g}"
    return f"over {lower:.15g}" if math.isinf(upper) else f"{lower:.15g} to {upper:.15g}"


def bands_among(columns: Mapping[str, Sequence[str]]) -> NDArray[np.str_] | None:
    """A label for each row, from a column of labels or from two columns of ends that meet; or None."""
    for labels in columns.values():
        if _are_bands(labels):
            return np.array(labels)
    for lower, upper in itertools.pairwise(columns.values()):
        if len(lower) > 2 and _ends_meet(lower, upper):
            labels = [_joined(low, high) for low, high in zip(lower, upper, strict=True)]
            if _are_bands(labels):
                return np.array(labels)
    return None


def _joined(lower: str, upper: str) -> str:
    if not lower:
        return f"under {upper}"
    return f"{lower} to {upper}" if re.search(r"\d", upper) else f"over {lower}"


def _ends_meet(lower: Sequence[str], upper: Sequence[str]) -> bool:
    """Whether each band starts where the one before ends, or 1 above that."""
    for start, end in zip(lower[1:], upper[:-1], strict=True):
        first, second = re.fullmatch(_AMOUNT, start), re.fullmatch(_AMOUNT, end)
        if not (first and second and 0 <= _amounts(first)[0] - _amounts(second)[0] <= 1):
            return False
    return True


def _are_bands(labels: Sequence[str]) -> bool:
    """Spans of years, such as 1990-1994, are not."""
    ends: list[float] = []
    for label in labels:
        if (band := band_ends(label)) is None:
            return False
        ends += filter(math.isfinite, band)
    return len(labels) > 1 and not all(_YEARS[0] <= end <= _YEARS[1] for end in ends)
