"""The rounding of binary numbers, which must not decide on which side of a threshold or a limit a value falls."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

_SINGLE_PRECISION = 2.0**-22  # a few roundings of a 32-bit number, as a share of its size
_OF_THE_SPREAD = 1e-3  # far from zero, real differences are a small share of the size too


def widened(numbers: NDArray[np.generic]) -> NDArray[np.float64]:
    """In 64 bits. A shorter float goes by way of its shortest decimal, so that 4.7 stays 4.7.

    Examples
    --------
    >>> widened(np.array([4.7], dtype=np.float32)).tolist()
    [4.7]
    """
    is_short = numbers.dtype.kind == "f" and numbers.dtype.itemsize < 8
    return (numbers.astype(str) if is_short else numbers).astype(np.float64)


def snapped(values: NDArray[np.float64], marks: ArrayLike) -> NDArray[np.float64]:
    """The values, with each that differs from its mark only by rounding made equal to it.

    `marks` is one number, such as a threshold, or one for each value, such as the claim that a limit applies to.

    Examples
    --------
    >>> snapped(np.array([3, 4, 9]) * 0.1, 0.3).tolist()
    [0.3, 0.4, 0.9]
    """
    marks = np.asarray(marks, dtype=np.float64)
    distance = np.abs(values - marks)
    is_near = (distance > 0) & (distance <= _SINGLE_PRECISION * np.abs(values))
    if not is_near.any():
        return values
    spread = max(np.ptp(values), np.ptp(marks))
    return np.where(is_near & (distance <= _OF_THE_SPREAD * spread), marks, values)
