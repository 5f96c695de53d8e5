"""Series and tables held in Python. Those of polars, Arrow and xarray become pandas's, and are then read alike."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Protocol, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.parsing.cells import Cell
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.date_parts import parts_among
from bayes_tail.data.readers.dating import Dating, date_columns, find_dates, note_mixed_series
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.keys import TableSource
from bayes_tail.data.readers.layout import SAMPLE_ROWS, find_layout
from bayes_tail.data.readers.wide import is_wide
from bayes_tail.data.rounding import widened

if TYPE_CHECKING:
    import pandas as pd

_LIKELY_YEARS = (1750, 2050)  # for an index with no name, whose numbers may just be the positions of a slice


@runtime_checkable
class _Labelled(Protocol):
    """A Series or a DataFrame. Asking a protocol spares a plain list the import of pandas."""

    @property
    def iloc(self) -> object: ...

    @property
    def ndim(self) -> int: ...


@runtime_checkable
class _Convertible(Protocol):
    def to_pandas(self) -> object: ...


@runtime_checkable
class _Squeezable(Protocol):
    """An array or a data set of xarray."""

    @property
    def sizes(self) -> dict[str, int]: ...

    @property
    def coords(self) -> Mapping[str, NDArray[np.generic]]: ...

    def swap_dims(self, dims_dict: dict[str, str]) -> _Squeezable: ...

    def squeeze(self, dim: list[str], drop: bool) -> _Squeezable: ...

    def reset_coords(self, *, drop: bool) -> _Convertible: ...


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    return isinstance(data, _Labelled) and data.ndim == 2


def is_series(data: object) -> TypeGuard[pd.Series]:
    return isinstance(data, _Labelled) and data.ndim == 1


def as_pandas(data: object) -> object:
    """A series or table of polars, Arrow or xarray as pandas's. Anything else is returned as it is."""
    if isinstance(data, _Labelled) or not isinstance(data, _Convertible):
        return data
    if isinstance(data, _Squeezable):
        single = [name for name, size in data.sizes.items() if size == 1]
        if len(data.sizes) - len(single) > 1:
            raise InputError(
                f"data: it has the dimensions {', '.join(map(str, data.sizes))}. Select along all but one."
            )
        series = data.squeeze(single[: len(data.sizes) - 1], drop=True)
        return _along_its_dates(series).reset_coords(drop=True).to_pandas()
    return data.to_pandas()


def _along_its_dates(series: _Squeezable) -> _Squeezable:
    """The dates may be a coordinate beside the dimension, which would be dropped with the others."""
    dated = [name for name, each in series.coords.items() if each.ndim == 1 and each.dtype.kind == "M"]
    if len(dated) != 1 or dated[0] in series.sizes:
        return series
    return series.swap_dims(dict.fromkeys(series.sizes, dated[0]))


def grid_of(frame: pd.DataFrame) -> Grid:
    """The cells of a table, as though it had been saved. An index that is more than positions comes first."""
    columns = {} if _is_positions(frame.index) else _index_columns(frame.index)
    for position, name in enumerate(frame.columns):
        heading = str(name).removesuffix(" 00:00:00").strip()
        if heading in columns:
            raise InputError(f"data: two columns are named '{heading}'. Give each its own name.")
        columns[heading] = _cells(frame.iloc[:, position])
    if frame.empty:
        raise InputError("data: the table is empty. Give at least one number.")
    return Grid.of_columns(columns)


def table_of(grid: Grid, place: str) -> DataTable:
    """The table in a grid whose names are known, and in which every row is a record."""
    return DataTable(TableSource(file=place), grid, find_layout(grid, (), 0, ()))


def is_wide_frame(frame: pd.DataFrame) -> bool:
    return not frame.empty and is_wide(table_of(grid_of(frame.head(SAMPLE_ROWS)), "data"))


def with_dates_as_index(frame: pd.DataFrame, companions: Sequence[str]) -> pd.DataFrame:
    """The table with its columns of dates, and of their months, days and times, moved into the index."""
    if frame.empty:
        return frame
    table = table_of(grid_of(frame.head(SAMPLE_ROWS).reset_index(drop=True)), "data")
    dated = [name for name in date_columns(table) if name not in companions]
    parts = [name for name in parts_among(table.columns) if name not in companions]
    moved = [name for name in frame.columns if name in dated or name in parts]
    return frame.set_index(moved) if dated and 0 < len(moved) < len(frame.columns) else frame


def dates_of_index(index: pd.Index, place: str, needed: NDArray[np.bool_]) -> Dating:
    """The dates that an index holds as dates, periods, years or text, on one level or spread over several."""
    if (dates := _stored_dates(index)) is not None:
        if (is_blank := np.isnat(dates) & needed).any():
            raise InputError(f"{place}, value {np.argmax(is_blank) + 1}: it has no date. Give it one or remove it.")
        return Dating(dates)
    if len(index) == 0 or _is_positions(index):
        return Dating()
    table = table_of(Grid.of_columns(_index_columns(index)), f"the index of {place}")
    dated = date_columns(table)
    dating = find_dates(table, dated, needed, ())
    if dating.dates is not None and not dating.orders_only:
        note_mixed_series(table, dating.dates, dated)
    notices = table.notices + dating.notices
    if index.nlevels == 1 and index.name is None and _are_likely_years(index):
        message = (
            f"{place}: the index, {index.min()} to {index.max()}, was read as years. If it only numbers the rows, pass "
            "the values without it."
        )
        notices += (Notice("index-as-years", message),)
    return replace(dating, notices=notices)


def _stored_dates(labels: pd.Index | pd.Series) -> NDArray[np.datetime64] | None:
    import pandas as pd

    index = pd.Index(labels)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind == "M" or index.inferred_type == "date":
        # A time is kept as the clock showed it, whatever its zone.
        return np.asarray(pd.DatetimeIndex(index).tz_localize(None)).astype("datetime64[s]")
    return None


def _is_positions(index: pd.Index) -> bool:
    """Whether the index is nameless whole numbers that are not years, nor dates such as 202003 and 20200331."""
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        return False
    return len(index) < 3 or not (_are_likely_years(index) or index.min() > 100 * _LIKELY_YEARS[0])


def _are_likely_years(index: pd.Index) -> bool:
    if index.dtype.kind not in "iuf" or index.hasnans:
        return False
    return bool(_LIKELY_YEARS[0] <= index.min() and index.max() <= _LIKELY_YEARS[1])


def _index_columns(index: pd.Index) -> dict[str, list[Cell]]:
    columns = {}
    for level, name in enumerate(index.names):
        labels = index.get_level_values(level)
        if name is None:
            name = "year" if _are_likely_years(labels) else f"__index_level_{level}__"
        columns[str(name)] = _cells(labels)
    return columns


def _cells(column: pd.Index | pd.Series) -> list[Cell]:
    if (dates := _stored_dates(column)) is not None:
        texts = np.datetime_as_string(dates).tolist()
        return ["" if text == "NaT" else text.removesuffix("T00:00:00") for text in texts]
    array = np.asarray(column)
    items = widened(array).tolist() if array.dtype.kind in "fiu" else list(column)
    return ["" if is_blank else _cell(item) for item, is_blank in zip(items, column.isna().tolist(), strict=True)]


def _cell(item: object) -> Cell:
    if isinstance(item, Real | Decimal) and not isinstance(item, bool):
        return float(item)
    return item.isoformat() if isinstance(item, datetime.date) else str(item).strip()
