"""The time in which a regular series, such as a gauge's daily readings, was not observed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_DAY = np.timedelta64(1, "D")
_FEWEST = 8
_ON_THE_STEP = 0.15  # of a step, since months differ in length
_MOST = 0.75  # of the waits; four in five of a market's are one day
_HOLIDAY_DAYS = 10
_FEW_BLANKS = 0.05  # of the rows; holidays come to less
_SHORTEST_ABSENCE_DAYS = 30
_LONG_WEEKEND = 4.5  # steps
_CHANCE = 1e-3


def outages(dates: NDArray[np.datetime64], blanks: Sequence[int] = ()) -> NDArray[np.float64]:
    """The start and the end of each stretch without readings, in days from 1970, of shape (stretches, 2).

    `blanks` are as in `Observations`. There are none unless the rows come at a regular step, since in a list of events
    a long wait is only a quiet time. Blank rows count, apart from holidays and weekends. Absent rows count where they
    are too many in a row to be chance, and the rows that are there fill half of the time.

    Examples
    --------
    >>> days = np.delete(np.arange(400), range(100, 200)).astype("datetime64[D]")
    >>> outages(days).tolist()
    [[100.0, 200.0]]
    """
    none = np.empty((0, 2))
    if len(dates) < _FEWEST:
        return none
    days = (dates - np.datetime64("1970-01-01")) / _DAY
    waits = np.diff(days)
    blank_rows = np.bincount(np.array(blanks, dtype=np.intp), minlength=len(days) + 1)
    per_row = waits / (1 + blank_rows[1:-1])
    step = float(np.median(per_row))
    on_step = float(np.mean(np.abs(per_row - step) < _ON_THE_STEP * step))
    if on_step < _MOST or _blanks_are_quiet_times(blank_rows):
        return none
    starts = np.append(days[0] - blank_rows[0] * step, days + step)
    ends = np.append(days, days[-1] + (1 + blank_rows[-1]) * step)
    lengths = ends - starts
    is_blank = (blank_rows > 0) & (blank_rows * step > lengths / 2)
    has_weekends_off = step < 2 and len(np.unique(days.astype(np.int64) % 7)) < 7
    if has_weekends_off or len(blanks) < _FEW_BLANKS * len(days):
        is_blank &= lengths > _HOLIDAY_DAYS
    # If each row is absent with chance p, the chance of k absent together, anywhere among n, is about n p^k.
    is_absent = len(days) * (1 - on_step) ** np.maximum(lengths / step, 0) < _CHANCE
    fills_half = waits[per_row < _LONG_WEEKEND * step].sum() > waits.sum() / 2
    is_absent &= (lengths > max(_SHORTEST_ABSENCE_DAYS, 2.5 * step)) & fills_half & (step < 100)
    return np.column_stack([starts, ends])[is_blank | is_absent]


def _blanks_are_quiet_times(blank_rows: NDArray[np.intp]) -> bool:
    """Whether the values stand singly among blanks, as in a calendar where only days with a loss are filled in."""
    return bool(blank_rows.sum() > 2 * len(blank_rows) and np.mean(blank_rows > 0) > 0.5)


def days_lost(stretches: NDArray[np.float64], edges: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """How many days of the stretches lie between each of the `edges` and the next."""
    if not len(stretches):
        return np.zeros(len(edges) - 1)
    lengths = stretches[:, 1] - stretches[:, 0]
    lost_by = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)])
    return np.diff(np.interp((edges - np.datetime64("1970-01-01")) / _DAY, stretches.ravel(), lost_by.ravel()))
