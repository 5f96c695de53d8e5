"""A column of numbers, with where it came from and what was set aside on the way."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_tail.core.errors import InputError, Notice, suggestion

BLANK = "blank cell"


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite numbers in the user's own terms, oldest first where they are dated."""

    values: NDArray[np.float64]
    dates: NDArray[np.datetime64] | None = None
    rows: NDArray[np.int64] | None = None  # the row of each value in its file, counted from 1
    name: str = ""
    source: str = ""  # such as "claims.xlsx, column 'loss'"
    companions: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # other columns, row for row
    set_aside: tuple[tuple[int, str], ...] = ()  # (row, reason)
    notices: tuple[Notice, ...] = ()
    blanks: tuple[int, ...] = ()  # for each missing observation, how many values come before it
    percent: bool | None = None  # True: read as percents and divided by 100. False: stated not to be. None: not stated

    def __len__(self) -> int:
        return len(self.values)

    def place_of(self, index: int) -> str:
        """Where the value at `index` stands, for a message."""
        position = f"value {index + 1}" if self.rows is None else f"row {self.rows[index]}"
        return f"{self.source}, {position}" if self.source else position

    def with_blanks(self) -> NDArray[np.float64]:
        """The whole sequence, with NaN where an observation is missing.

        Examples
        --------
        >>> as_observations([1, None, 3]).with_blanks().tolist()
        [1.0, nan, 3.0]
        """
        return np.insert(self.values, np.array(self.blanks, dtype=np.intp), np.nan)

    def take(self, which: ArrayLike | slice) -> Observations:
        """The rows that a mask, a slice or a list of positions picks, with their dates and companions.

        A blank is kept where it lies between two picked values that were neighbours.

        Examples
        --------
        >>> as_observations([5, 1, 7]).take([True, False, True]).values.tolist()
        [5.0, 7.0]
        """
        if isinstance(which, slice):
            index = np.arange(len(self))[which]
        else:
            picks = np.asarray(which)
            index = np.arange(len(self))[picks if picks.size else picks.astype(np.intp)]
        blanks_before = np.bincount(np.array(self.blanks, dtype=np.intp), minlength=len(self) + 1)
        kept_blanks = np.where(np.diff(index) == 1, blanks_before[index[1:]], 0)
        return replace(
            self,
            values=self.values[index],
            dates=None if self.dates is None else self.dates[index],
            rows=None if self.rows is None else self.rows[index],
            companions={name: column[index] for name, column in self.companions.items()},
            blanks=tuple(np.repeat(np.arange(1, len(index)), kept_blanks).tolist()),
        )


def as_observations(data: Any, name: str = "", *, percent: bool | None = None) -> Observations:
    """Numbers held in Python as `Observations`.

    Parameters
    ----------
    data
        A list, an array, a pandas Series, a DataFrame of one column, or `Observations`. A DatetimeIndex or a
        PeriodIndex gives the dates, and the values are put in date order. NaN and None are counted and set aside.
        A `Path`, or a dictionary with the keys of a study's `data`, is read as a study reads it.
    name
        What messages call the data. By default, the name of the Series.
    percent
        True divides the values by 100. False confirms that returns which look like percents are fractions.

    Examples
    --------
    >>> observations = as_observations([1.5, None, 4.0], "claims")
    >>> observations.values.tolist(), observations.notices[0].code
    ([1.5, 4.0], 'blank-cells')
    """
    if isinstance(data, os.PathLike) or (isinstance(data, Mapping) and "file" in data):
        from bayes_tail.data.source import DataSource, read_observations

        data = read_observations(DataSource.parse(data if isinstance(data, Mapping) else {"file": data}, "data"))
    if isinstance(data, Observations):
        named = data if data.name or not name else replace(data, name=name)
        return named if named.percent is not None else _stated(named, percent)
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        if len(data.columns) != 1:
            raise InputError(
                f"{name or 'data'}: the table has {len(data.columns)} columns, and one is needed. "
                "Pass a single column, such as table['loss']."
            )
        data = data.iloc[:, 0]
    is_series = hasattr(data, "iloc")
    if is_series and not name and data.name is not None:
        name = str(data.name)
    values = _as_floats(data, name or "data")
    dates = _dates_of_index(data.index, name or "data") if is_series else None
    return _stated(gathered(Observations(values, dates, name=name, source=name)), percent)


def frame_with_companions(frame: Any, companions: Sequence[str]) -> Observations:
    """A DataFrame that holds the `companions` and one further column, the values."""
    names = [str(name) for name in frame.columns]
    for name in companions:
        if name not in names:
            raise InputError(f"data: the table has no column '{name}'. {suggestion(name, names)}")
    others = [name for name in names if name not in companions]
    if len(others) != 1:
        raise InputError(
            f"data: beside {', '.join(companions)}, the table must have one column, the values, but has "
            f"{len(others)}. Select the columns, and put any dates in the index."
        )
    name = others[0]
    values, *carried = (_as_floats(frame.iloc[:, names.index(column)], column) for column in (name, *companions))
    for column, numbers in zip(companions, carried, strict=True):
        if (blank := np.isnan(numbers) & ~np.isnan(values)).any():
            raise InputError(f"{column}, value {np.argmax(blank) + 1}: it is blank. Fill it in, or remove the row.")
    dates, by_name = _dates_of_index(frame.index, name), dict(zip(companions, carried, strict=True))
    return gathered(Observations(values, dates, name=name, source=name, companions=by_name))


def _stated(observations: Observations, percent: bool | None) -> Observations:
    if percent is None:
        return observations
    return replace(observations, values=observations.values / (100 if percent else 1), percent=percent)


def gathered(raw: Observations) -> Observations:
    """Put rows in date order and set aside, with a notice, those whose value is NaN."""
    rows = np.arange(1, len(raw) + 1) if raw.rows is None else raw.rows
    missing = np.isnan(raw.values)
    place = raw.source or "data"
    if missing.all():
        cause = "every cell is blank" if len(raw) else "there are no values"
        raise InputError(f"{place}: {cause}. Give at least one number.")
    notices = list(raw.notices)
    order = np.arange(len(raw))
    if raw.dates is not None:
        order, notice = _date_order(raw.dates, place)
        notices += notice
    blank_rows = rows[missing].tolist()
    if blank_rows:
        count = "1 blank cell was" if len(blank_rows) == 1 else f"{len(blank_rows):,} blank cells were"
        where = listed("value" if raw.rows is None else "row", blank_rows)
        notices.append(Notice("blank-cells", f"{place}: {count} set aside ({where})."))
    is_blank = missing[order]
    kept = order[~is_blank]
    moved = not np.array_equal(kept, np.arange(len(kept)))
    return replace(
        raw.take(kept),
        rows=rows[kept] if moved or raw.rows is not None else None,
        set_aside=tuple(sorted([*raw.set_aside, *((row, BLANK) for row in blank_rows)])),
        notices=tuple(notices),
        blanks=tuple(np.cumsum(~is_blank)[is_blank].tolist()),
    )


def listed(noun: str, numbers: Sequence[int], most: int = 8) -> str:
    """Such as "row 4" or "rows 4, 9 and 3 more"."""
    shown = ", ".join(map(str, numbers[:most]))
    rest = f" and {len(numbers) - most:,} more" if len(numbers) > most else ""
    return f"{noun}{'s' if len(numbers) > 1 else ''} {shown}{rest}"


def _date_order(dates: NDArray[np.datetime64], place: str) -> tuple[NDArray[np.intp], list[Notice]]:
    order = np.arange(len(dates))
    dated = ~np.isnat(dates)
    steps = np.diff(dates[dated]).astype(np.int64)
    if (steps >= 0).all():
        return order, []
    if (steps <= 0).all():
        # Turned over whole, so that rows which share a date are reversed too.
        return order[::-1], [Notice("newest-first", f"{place}: the rows run newest first, and were turned over.")]
    # A blank with no date stays beside the row above it.
    nearest_dated = np.maximum.accumulate(np.where(dated, order, np.argmax(dated)))
    notice = Notice("dates-sorted", f"{place}: the rows were not in date order, and were sorted by date.")
    return np.argsort(dates[nearest_dated], kind="stable"), [notice]


def _as_floats(data: Any, place: str) -> NDArray[np.float64]:
    if isinstance(data, str | bytes | Mapping | set | frozenset) or not hasattr(data, "__iter__"):
        raise InputError(
            f"{place}: expected a list, an array or a Series of numbers, but found {type(data).__name__}. "
            'To read a file, give {"file": "claims.xlsx", "column": "loss"}.'
        )
    if np.ma.isMaskedArray(data):
        data = np.array(data.tolist(), dtype=object)
    try:
        array = np.asarray(data) if hasattr(data, "__array__") else np.array(list(data), dtype=object)
    except ValueError:
        raise InputError(f"{place}: expected one column of numbers, but found nested lists. Pass one column.") from None
    if array.ndim != 1:
        raise InputError(f"{place}: expected one column of numbers, but found shape {array.shape}. Pass one column.")
    if array.dtype.kind in "Mm":
        raise InputError(f"{place}: expected numbers, but found dates or durations. Pass the column of amounts.")
    if array.dtype.kind in "fiu":
        values = array.astype(np.float64)
    else:
        values = np.array([_as_float(item, position, place) for position, item in enumerate(array.tolist(), 1)])
    if np.isinf(values).any():
        raise InputError(f"{place}, value {np.argmax(np.isinf(values)) + 1}: it is infinite. Correct it or remove it.")
    return values


def _as_float(item: Any, position: int, place: str) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    if isinstance(item, bool) or not isinstance(item, Real | Decimal):
        raise InputError(f"{place}, value {position}: {item!r:.60} is not a number. Correct it, or put None there.")
    try:
        return float(item)
    except OverflowError:
        return np.inf


def _dates_of_index(index: Any, place: str) -> NDArray[np.datetime64] | None:
    if type(index).__name__ == "PeriodIndex":
        index = index.to_timestamp()
    if type(index).__name__ == "DatetimeIndex":
        dates = np.asarray(index.tz_localize(None))
    elif getattr(index, "inferred_type", "") == "date":
        dates = np.array(list(index), dtype="datetime64[D]")
    else:
        return None
    if np.isnat(dates).any():
        raise InputError(f"{place}, value {np.argmax(np.isnat(dates)) + 1}: it has no date. Give it one or remove it.")
    return dates.astype("datetime64[s]")
