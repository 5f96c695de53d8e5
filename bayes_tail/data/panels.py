"""A long table of many series: a row for each value, with the name of its series and its year."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.data.export import csv_text
from bayes_tail.data.observations import listed
from bayes_tail.data.readers.frames import is_frame
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.data.years import year_of

if TYPE_CHECKING:
    import pandas as pd

_LAST_YEAR = 9999


class PanelSource(TableSource):
    """A file of many series. `size` names a column such as premium or catchment area."""

    series: str = "series"
    date: str = "year"
    column: str = "value"
    size: str | None = None


@dataclass(frozen=True, eq=False)
class PanelTable:
    """Complete rows, in order of series, year and value, so that the order in which they came changes nothing."""

    names: NDArray[np.str_]
    years: NDArray[np.int64]
    values: NDArray[np.float64]
    sizes: NDArray[np.float64] | None = None
    notices: tuple[Notice, ...] = ()

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> PanelTable:
        sizes = None if self.sizes is None else self.sizes[rows]
        return replace(self, names=self.names[rows], years=self.years[rows], values=self.values[rows], sizes=sizes)

    def rows_by_series(self) -> dict[str, slice]:
        names, firsts, counts = np.unique(self.names, return_index=True, return_counts=True)
        return {
            str(name): slice(first, first + count) for name, first, count in zip(names, firsts, counts, strict=True)
        }

    def as_file(self) -> tuple[str, dict[str, str | bool]]:
        """CSV text, and the keys of a `PanelSource` that read it back as this table."""
        columns = {"series": self.names.tolist(), "year": self.years.tolist(), "value": self.values.tolist()}
        keys: dict[str, str | bool] = {"decimal": ".", "delimiter": ",", "percent": False, "totals": False}
        if self.sizes is not None:
            columns["size"] = self.sizes.tolist()
            keys["size"] = "size"
        return csv_text(list(columns), zip(*columns.values(), strict=True)), keys

    @property
    def digest(self) -> str:
        columns = [self.names, self.years, self.values] + ([] if self.sizes is None else [self.sizes])
        return hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()


def as_panel_table(given: object, series: str, date: str, column: str, size: str | None = None) -> PanelTable:
    """From a DataFrame, the name of a file, or the keys of a `PanelSource`, whose own names of columns come first."""
    if isinstance(given, PanelTable):
        return given
    if is_frame(given):
        return _from_frame(given, series, date, column, size)
    keys = {"file": given} if isinstance(given, str | os.PathLike) else given
    if not isinstance(keys, Mapping):
        raise InputError(
            f"expected a DataFrame or a file with a row for each series and year, but found {type(given).__name__}."
        )
    return read_panel(PanelSource.parse({"series": series, "date": date, "column": column, "size": size, **keys}))


def read_panel(source: PanelSource, folder: str | os.PathLike[str] = ".") -> PanelTable:
    table = read_table(
        source, folder, [name for name in (source.series, source.date, source.column, source.size) if name]
    )
    dates = table.dates(source.date)
    years = np.where(np.isnat(dates), np.nan, year_of(dates))
    sizes = None if source.size is None else table.numbers(source.size, percent_applies=False)
    names, values = np.array(table.texts(source.series), dtype=str), table.numbers(source.column)
    return _checked(PanelTable(names, years, values, sizes, table.notices), table.rows, table.place)


def _from_frame(frame: pd.DataFrame, series: str, date: str, column: str, size: str | None) -> PanelTable:
    import pandas as pd

    frame = frame.reset_index(level=[name for name in frame.index.names if name is not None and name not in frame])
    columns = [str(name) for name in frame.columns]
    for key, name in {"series": series, "date": date, "column": column, "size": size}.items():
        if name is not None and columns.count(name) != 1:
            raise InputError(
                f"the panel has {'more than one' if name in columns else 'no'} column '{name}'. It needs a row for "
                f"each series and year, and `{key}` must name one of its columns. {suggestion(name, columns)}"
            )

    def cells(name: str) -> pd.Series:
        return frame.iloc[:, columns.index(name)]

    def numbers(name: str) -> NDArray[np.float64]:
        read = pd.to_numeric(cells(name), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if (unread := np.isnan(read) & cells(name).notna().to_numpy()).any():
            row = int(unread.argmax())
            raise InputError(f"the panel, row {row + 1}: {cells(name).iloc[row]!r:.60} in '{name}' is not a number.")
        return read

    if pd.api.types.infer_dtype(cells(date)) in ("datetime64", "datetime", "date", "period"):
        years = np.array([np.nan if pd.isna(each) else each.year for each in cells(date)])
    else:
        years = numbers(date)
    names = np.where(cells(series).isna(), "", cells(series).to_numpy(dtype=str))
    table = PanelTable(names, years, numbers(column), None if size is None else numbers(size))
    return _checked(table, np.arange(1, len(frame) + 1), "the panel")


def _checked(raw: PanelTable, rows: NDArray[np.int64], place: str) -> PanelTable:
    """`raw` has NaN for a missing year."""
    blank = np.isnan(raw.values)
    faults = {
        "it names no series. Fill that in": raw.names == "",
        "it has no year. Give a year such as 2020, or a date": ~(np.abs(raw.years) <= _LAST_YEAR)
        | (raw.years % 1 != 0),
        "its value is infinite. Correct it": np.isinf(raw.values),
    }
    if raw.sizes is not None:
        faults["its size is not a number above 0. Correct it"] = ~((raw.sizes > 0) & np.isfinite(raw.sizes))
    fault = next((cause for cause, found in faults.items() if np.any(found & ~blank)), None)
    if fault is not None:
        raise InputError(f"{place}, row {rows[np.argmax(faults[fault] & ~blank)]}: {fault}, or remove the row.")
    notices = list(raw.notices)
    if blank.any():
        notices.append(
            Notice("blank-cells", f"{place}: blank values were set aside ({listed('row', rows[blank].tolist())}).")
        )
    kept = raw.take(~blank)
    kept = replace(kept, years=kept.years.astype(np.int64), notices=tuple(notices))
    return kept.take(np.lexsort((kept.values, kept.years, kept.names)))
