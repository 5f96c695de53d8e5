"""Numbers such as -999, which many sources write in place of a missing value."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from bayes_tail.data.parsing.cells import text_of

_NINES = re.compile(r"-(?:9{2,}(?:\.9+)?|9\.99+|8{3,}|7{3,})|9{3,}(?:\.9+)?|99\.9+")
_FILL_VALUES = (-32768.0, -32767.0, 32767.0, 65535.0, -2147483648.0, 2147483647.0)  # the ends of integer types
_BEYOND_ANY_AMOUNT = 1e20  # as are the fill values of netCDF and GRIB
_MOST_TIES_LOOKED_AT = 5


def likely_codes(values: NDArray[np.float64]) -> dict[str, int]:
    """The values that are spelled like a code and do not fit in with the rest, and how often each occurs.

    Examples
    --------
    >>> likely_codes(np.array([67.1, -999, 240.7, 90.1, -999]))
    {'-999': 2}
    >>> likely_codes(np.array([450.0, 999, 2400, 870]))
    {}
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    positions = np.arange(len(distinct))
    commonest = np.argsort(counts)[-_MOST_TIES_LOOKED_AT:]
    suspects = {*positions[:2].tolist(), *positions[-2:].tolist(), *commonest.tolist()}
    codes = sorted(position for position in suspects if _is_spelled_as_code(float(distinct[position])))
    others, other_counts = np.delete(distinct, codes), np.delete(counts, codes)
    if len(others) < 3:
        return {}
    found = {}
    for position in codes:
        value, count = float(distinct[position]), int(counts[position])
        distance = max(others[0] - value, value - others[-1])
        stands_apart = distance > (others[-1] - others[0]) / 4 or value < 0 <= others[0]
        is_repeated = (count > 1 and distance > 0) or count > 2 * other_counts.max()
        if stands_apart or is_repeated:
            found[text_of(value)] = count
    return found


def with_32_bit_form(code: float) -> list[float]:
    """A code such as -99.9 becomes -99.90000152587891 on its way through a 32-bit number."""
    with np.errstate(over="ignore"):
        return [code] if code.is_integer() and abs(code) < _BEYOND_ANY_AMOUNT else [code, float(np.float32(code))]


def describe_codes(codes: dict[str, int]) -> str:
    shown = " and ".join(f"{code} ({'once' if count == 1 else f'{count:,} times'})" for code, count in codes.items())
    return f"{shown} may be a code for a missing value, but was read as a number."


def _is_spelled_as_code(value: float) -> bool:
    return bool(_NINES.fullmatch(text_of(value))) or value in _FILL_VALUES or abs(value) >= _BEYOND_ANY_AMOUNT
