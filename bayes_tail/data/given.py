"""Data as a caller gives them in Python: a list, an array, a series, a table, or the name of a file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.data.missing_codes import describe_codes, likely_codes
from bayes_tail.data.observations import Observations, gathered
from bayes_tail.data.readers.dating import Dating
from bayes_tail.data.readers.frames import (
    as_pandas,
    dates_of_index,
    grid_of,
    is_frame,
    is_series,
    is_wide_frame,
    with_dates_as_index,
)
from bayes_tail.data.readers.table import table_in
from bayes_tail.data.rounding import widened
from bayes_tail.data.source import DataSource, observations_in, read_observations

if TYPE_CHECKING:
    import pandas as pd

_KEYS_OF_FILES = {"file", "sheet", "member", "encoding", "delimiter", "header_row"}


@runtime_checkable
class _ArrayLike(Protocol):
    def __array__(self) -> NDArray[np.generic]: ...


def as_observations(
    data: object, name: str = "", *, percent: bool | None = None, companions: Sequence[str] = ()
) -> Observations:
    """Numbers held in Python as `Observations`.

    Parameters
    ----------
    data
        A list, an array, or `Observations`; or a series or table of pandas, polars, Arrow or xarray. An index or a
        column of dates or years gives the dates, and the values are put in date order. NaN and None are counted and
        set aside. A `Path`, or a dictionary with the keys of a study's `data`, is read as a study reads it. In that
        dictionary, `values` with any of the above may stand in place of `file`.
    name
        What messages call the data. By default, the name of the Series.
    percent
        True divides the values by 100. False confirms that returns which look like percents are fractions.
    companions
        Other columns of the table or file to carry along, row for row.

    Examples
    --------
    >>> observations = as_observations([1.5, None, 4.0], "claims")
    >>> observations.values.tolist(), observations.notices[0].code
    ([1.5, 4.0], 'blank-cells')
    >>> as_observations({"values": [5, -999, 7], "missing": -999, "percent": True}).values.tolist()
    [0.05, 0.07]
    """
    if isinstance(data, os.PathLike):
        data = {"file": data}
    if isinstance(data, Mapping) and "file" in data:
        data = read_observations(DataSource.parse(data, "data"), ".", companions)
    elif isinstance(data, Mapping) and "values" in data:
        data = _read_with_keys(data, companions)
    data = as_pandas(data)
    if is_frame(data):
        data = _from_frame(data, name, companions)
    if isinstance(data, Observations):
        named = data if data.name or not name else replace(data, name=name)
        return named if named.percent is not None else _stated(named, percent)
    if is_series(data) and not name and data.name is not None:
        name = str(data.name)
    values = _as_floats(data, name or "data")
    return _stated(_dated(values, data.index if is_series(data) else None, name, {}), percent)


def _read_with_keys(given: Mapping[str, object], companions: Sequence[str]) -> Observations:
    import pandas as pd

    keys = {key: value for key, value in given.items() if key != "values"}
    if foreign := sorted(_KEYS_OF_FILES.intersection(keys)):
        raise InputError(f"data: {foreign[0]} says how to read a file, and the data are not one. Remove it.")
    values = as_pandas(given["values"])
    if is_series(values):
        values = values.to_frame("value" if values.name is None else values.name)
    grid = grid_of(values if is_frame(values) else pd.DataFrame({"value": _as_floats(values, "data")}))
    source = DataSource.parse({"file": "data", "totals": False, **keys}, "data")
    return observations_in(lambda keys, wanted: table_in(grid, keys, "data", wanted), source, companions)


def _from_frame(frame: pd.DataFrame, name: str, companions: Sequence[str]) -> Observations:
    """A table that holds the `companions`, any dates, and one further column: the values."""
    if len(frame.columns) > len(companions) + 1:
        if is_wide_frame(frame):
            return _read_with_keys({"values": frame, "totals": None}, companions)
        frame = with_dates_as_index(frame, companions)
    names = [str(column) for column in frame.columns]
    for column in companions:
        if column not in names:
            raise InputError(f"data: the table has no column '{column}'. {suggestion(column, names)}")
    others = [column for column in names if column not in companions]
    if len(others) != 1 and companions:
        raise InputError(
            f"data: beside {', '.join(companions)}, the table must have one column, the values, but has "
            f"{len(others)}. Select the columns, and put any dates in the index."
        )
    if len(others) != 1:
        raise InputError(
            f"{name or 'data'}: the table has {len(others)} columns, and one is needed. "
            "Pass a single column, such as table['loss']."
        )
    name = name or others[0]
    values = _as_floats(frame.iloc[:, names.index(others[0])], name)
    carried = {column: _as_floats(frame.iloc[:, names.index(column)], column) for column in companions}
    return _dated(values, frame.index, name, carried)


def _dated(
    values: NDArray[np.float64], index: pd.Index | None, name: str, companions: Mapping[str, NDArray[np.float64]]
) -> Observations:
    place = name or "data"
    dating = Dating() if index is None else dates_of_index(index, place, ~np.isnan(values))
    notices = dating.notices
    if codes := likely_codes(values):
        message = f"{place}: {describe_codes(codes)} If it is a code, the figures are wrong: put NaN in its place."
        notices += (Notice("possible-missing-code", message),)
    found = gathered(Observations(values, dating.dates, name=name, source=name, companions=companions, notices=notices))
    return replace(found, dates=None) if dating.orders_only else found


def _stated(observations: Observations, percent: bool | None) -> Observations:
    if percent is None:
        return observations
    return replace(observations, values=observations.values / (100 if percent else 1), percent=percent)


def _as_floats(data: object, place: str) -> NDArray[np.float64]:
    if isinstance(data, str | bytes | Mapping | set | frozenset) or not isinstance(data, Iterable):
        raise InputError(
            f"{place}: expected a list, an array or a Series of numbers, but found {type(data).__name__}. "
            'To read a file, give {"file": "claims.xlsx", "column": "loss"}.'
        )
    if isinstance(data, np.ma.MaskedArray):
        data = data.filled(np.nan) if data.dtype.kind == "f" else np.array(data.tolist(), dtype=object)
    try:
        array = np.asarray(data) if isinstance(data, _ArrayLike) else np.array(list(data), dtype=object)
    except ValueError:
        raise InputError(f"{place}: expected one column of numbers, but found nested lists. Pass one column.") from None
    if array.ndim != 1:
        raise InputError(f"{place}: expected one column of numbers, but found shape {array.shape}. Pass one column.")
    if array.dtype.kind in "Mm":
        raise InputError(f"{place}: expected numbers, but found dates or durations. Pass the column of amounts.")
    if array.dtype.kind in "fiu":
        values = widened(array)
    else:
        values = np.array([_as_float(item, position, place) for position, item in enumerate(array.tolist(), 1)])
    if np.isinf(values).any():
        raise InputError(f"{place}, value {np.argmax(np.isinf(values)) + 1}: it is infinite. Correct it or remove it.")
    return values


def _as_float(item: object, position: int, place: str) -> float:
    if item is None:
        return np.nan
    if isinstance(item, bool) or not isinstance(item, Real | Decimal):
        import pandas as pd

        if item is pd.NA:
            return np.nan
        raise InputError(f"{place}, value {position}: {item!r:.60} is not a number. Correct it, or put None there.")
    try:
        return float(str(item) if isinstance(item, np.float32 | np.float16) else item)
    except OverflowError:
        return np.inf
