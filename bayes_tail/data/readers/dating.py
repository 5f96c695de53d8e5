"""Finding the dates of a table whose user named no date column. Nothing here refuses a file."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.parsing.cells import Cell, CellError, name_key, text_of
from bayes_tail.data.parsing.dates import DateOrder, is_date, parse_dates
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers.layout import SAMPLE_ROWS
from bayes_tail.data.readers.table import DataTable

DATE_NAME = re.compile(
    r"(?<![a-z])(?:date|year|yr|[auf]y|time|timestamp|datetime|period|month|quarter|day|dato|fecha|jaar|år|année|año|anno)"
    r"(?![a-z])|(?-i:Date|Year)|datum|jahr|yyyy",
    re.IGNORECASE,
)
BOTH_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")


@dataclass(frozen=True)
class Dating:
    dates: NDArray[np.datetime64] | None = None
    orders_only: bool = False  # the dates are good enough to put the rows in order, and for nothing else
    notices: tuple[Notice, ...] = ()


def date_columns(table: DataTable) -> list[str]:
    """The columns that hold dates. Plain numbers count only under a name such as "year", or as a run of years."""
    uses = Counter(map(name_key, table.columns))
    found = []
    for position, name in enumerate(table.columns):
        cells = [] if uses[name_key(name)] > 1 else [cell for cell in table.cells(name, SAMPLE_ROWS) if cell != ""]
        dates = [cell for cell in cells if is_date(cell)]
        if 2 * len(dates) > len(cells) and (
            _names_dates(name) or not all(map(is_number, dates)) or (position == 0 and _is_run_of_periods(dates))
        ):
            found.append(name)
    return found


def find_dates(table: DataTable, candidates: list[str], needed: NDArray[np.bool_]) -> Dating:
    """The dates in the one obvious column. Failing that, whatever order the candidates agree on."""
    obvious = [name for name in candidates if name_key(name) == "date"]
    obvious = obvious or [name for name in candidates if not is_number(table.cells(name, 1)[0])] or candidates
    if not obvious:
        return Dating()
    if len(obvious) > 1:
        problem = f"{table.place}: {' and '.join(map(repr, obvious))} all hold dates. Choose one with the key `date`."
    else:
        try:
            return Dating(_with_months(table, complete_dates(table, obvious[0], needed)))
        except InputError as error:
            problem = str(error)
    readings = [dates for name in obvious for dates in _readings(table, name)]
    directions = [_direction(dates) for dates in readings]
    ordered = [dates for dates, direction in zip(readings, directions, strict=True) if direction]
    if len(set(directions) - {0}) == 1:
        notice = Notice("dates-unused", f"{problem} Until then, the dates serve only to put the rows in order.")
        return Dating(ordered[0], orders_only=True, notices=(notice,))
    notice = Notice("dates-unused", f"{problem} Until then, the first row is taken to be the oldest.")
    return Dating(notices=(notice,))


def complete_dates(table: DataTable, column: str, needed: NDArray[np.bool_]) -> NDArray[np.datetime64]:
    dates = table.dates(column)
    undated = np.flatnonzero(np.isnat(dates) & needed)
    if undated.size:
        raise InputError(
            f"{table.place_of(undated[0], column)}: the date is blank. Fill it in, or list the row in `skip_rows`."
        )
    return dates


def _names_dates(name: str) -> bool:
    # "Loss per year" and "year to date" are amounts.
    return bool(DATE_NAME.search(name)) and not re.search(r"(?:per|to)[ _-]|/", name, re.IGNORECASE)


def _is_run_of_periods(cells: list[Cell]) -> bool:
    """Whether numbers such as 2019, 201912 or 20191231 mostly step by one."""
    texts = list(map(text_of, cells))
    if len(texts) < 3 or not all(re.fullmatch(r"(?:1[5-9]|2[01])(?:\d\d){1,3}", text) for text in texts):
        return False
    return bool(abs(np.median(np.diff(list(map(int, texts))))) == 1)


def _with_months(table: DataTable, dates: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """Plain years joined with the months, and the days, that stand in columns of their own."""
    known = ~np.isnat(dates)
    if not table.has("month") or (dates[known] != dates[known].astype("datetime64[Y]")).any():
        return dates
    years = np.datetime_as_string(dates, unit="Y").tolist()
    days = table.texts("day") if table.has("day") else ["1"] * len(table)
    parts = zip(years, table.texts("month"), days, known, strict=True)
    try:
        return parse_dates([f"{year}-{month}-{day}" if dated else "" for year, month, day, dated in parts]).values
    except CellError:
        return dates


def _readings(table: DataTable, column: str) -> list[NDArray[np.datetime64]]:
    cells = table.cells(column)
    readings = []
    for order in (table.source.date_order,) if table.source.date_order else BOTH_ORDERS:
        try:
            readings.append(parse_dates(cells, order, lenient=True).values)
        except CellError:
            continue
    fewest_unread = min((np.isnat(dates).sum() for dates in readings), default=0)
    return [dates for dates in readings if np.isnat(dates).sum() == fewest_unread]


def _direction(dates: NDArray[np.datetime64]) -> int:
    """1 if the dates rise, -1 if they fall, and 0 if they do both or neither."""
    steps = np.diff(dates[~np.isnat(dates)]).astype(np.int64)
    return int((steps > 0).any()) - int((steps < 0).any())
