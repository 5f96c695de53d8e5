"""Data as a caller gives them in Python: a list, an array, a Series, a table, or the name of a file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Protocol, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.data.observations import Observations, gathered
from bayes_tail.data.source import DataSource, read_observations

if TYPE_CHECKING:
    import pandas as pd


@runtime_checkable
class _ArrayLike(Protocol):
    def __array__(self) -> NDArray[np.generic]: ...


@runtime_checkable
class _Labelled(Protocol):
    """A Series or a DataFrame. Asking a protocol spares a plain list the import of pandas."""

    @property
    def iloc(self) -> object: ...

    @property
    def ndim(self) -> int: ...


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    return isinstance(data, _Labelled) and data.ndim == 2


def is_series(data: object) -> TypeGuard[pd.Series]:
    return isinstance(data, _Labelled) and data.ndim == 1


def as_observations(data: object, name: str = "", *, percent: bool | None = None) -> Observations:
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
        data = read_observations(DataSource.parse(data if isinstance(data, Mapping) else {"file": data}, "data"))
    if isinstance(data, Observations):
        named = data if data.name or not name else replace(data, name=name)
        return named if named.percent is not None else _stated(named, percent)
    if is_frame(data):
        if len(data.columns) != 1:
            raise InputError(
                f"{name or 'data'}: the table has {len(data.columns)} columns, and one is needed. "
                "Pass a single column, such as table['loss']."
            )
        data = data.iloc[:, 0]
    if is_series(data) and not name and data.name is not None:
        name = str(data.name)
    values = _as_floats(data, name or "data")
    dates = _dates_of_index(data.index, name or "data") if is_series(data) else None
    return _stated(gathered(Observations(values, dates, name=name, source=name)), percent)


def frame_with_companions(frame: pd.DataFrame, companions: Sequence[str]) -> Observations:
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


def _as_floats(data: object, place: str) -> NDArray[np.float64]:
    if isinstance(data, str | bytes | Mapping | set | frozenset) or not isinstance(data, Iterable):
        raise InputError(
            f"{place}: expected a list, an array or a Series of numbers, but found {type(data).__name__}. "
            'To read a file, give {"file": "claims.xlsx", "column": "loss"}.'
        )
    if isinstance(data, np.ma.MaskedArray):
        data = np.array(data.tolist(), dtype=object)
    try:
        array = np.asarray(data) if isinstance(data, _ArrayLike) else np.array(list(data), dtype=object)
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


def _as_float(item: object, position: int, place: str) -> float:
    if item is None:
        return np.nan
    if isinstance(item, bool) or not isinstance(item, Real | Decimal):
        import pandas as pd

        if item is pd.NA:
            return np.nan
        raise InputError(f"{place}, value {position}: {item!r:.60} is not a number. Correct it, or put None there.")
    try:
        return float(item)
    except OverflowError:
        return np.inf


def _dates_of_index(index: pd.Index, place: str) -> NDArray[np.datetime64] | None:
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        dates = np.asarray(index.tz_localize(None))
    elif index.inferred_type == "date":
        dates = np.array(list(index), dtype="datetime64[D]")
    else:
        return None
    if np.isnat(dates).any():
        raise InputError(f"{place}, value {np.argmax(np.isnat(dates)) + 1}: it has no date. Give it one or remove it.")
    return dates.astype("datetime64[s]")
