"""Tables in which time runs across the columns, turned so that it runs down the rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.data.parsing.cells import Cell, name_key, quoted, text_of
from bayes_tail.data.parsing.dates import is_date, month_number
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.dating import date_columns

_FEWEST_PERIODS = 3


def is_wide(table: DataTable) -> bool:
    """Whether the header is mostly dates, or names the months or quarters beside a column of years."""
    return has_dated_headings(table) or bool(_months_of_headings(table, numbered=False))


def has_dated_headings(table: DataTable) -> bool:
    return bool(_dated_headings(table))


def lengthened(table: DataTable, wanted: Sequence[str]) -> DataTable:
    """A table with a row for each period, and a column `date`. `wanted` are names that it should have."""
    if headings := _dated_headings(table):
        return _transposed(table, headings, wanted)
    if months := _months_of_headings(table, numbered=True):
        return _month_by_month(table, months)
    raise InputError(
        f"{table.place}: wide = true needs a header of dates or years, or a column of years beside a column for each "
        "month or quarter. Remove the key, or set `header_row`."
    )


def _dated_headings(table: DataTable) -> list[str]:
    headings = [name for name in table.columns if is_date(_period_in(name))]
    return headings if len(headings) >= _FEWEST_PERIODS and 2 * len(headings) >= len(table.columns) else []


def _period_in(heading: str) -> str:
    """R writes X2005, the World Bank 2005 [YR2005], and accounts FY2005."""
    found = re.fullmatch(r"(?:X|[ACFU]?Y|YR) ?(\d{4})|(\d{4}) \[YR\d{4}]", heading, re.IGNORECASE)
    return found[1] or found[2] if found else heading


def _months_of_headings(table: DataTable, *, numbered: bool) -> dict[str, int]:
    """The first month of each column. Bare numbers may be years of development, so they count only on request."""
    months = {}
    for name in table.columns:
        if quarter := re.fullmatch(r"q(?:tr|uarter)?([1-4])", name_key(name)):
            months[name] = 3 * int(quarter[1]) - 2
        elif (numbered or not name.isdigit()) and (month := month_number(name)):
            months[name] = month
    if len(months) > 12:  # quarterly totals stand beside the months
        months = {name: month for name, month in months.items() if not name_key(name).startswith("q")}
    is_calendar = len(set(months.values())) == len(months) >= _FEWEST_PERIODS
    return months if is_calendar and _year_column(table, months) else {}


def _year_column(table: DataTable, months: dict[str, int]) -> str | None:
    return next((name for name in date_columns(table) if name not in months), None)


def _month_by_month(table: DataTable, months: dict[str, int]) -> DataTable:
    year_column = _year_column(table, months)
    assert year_column is not None
    starts = table.dates(year_column).astype("datetime64[Y]")
    if np.isnat(starts).any():
        raise InputError(f"{table.place_of(int(np.isnat(starts).argmax()), year_column)}: the year is blank. Give it.")
    numbers = np.array(list(months.values()))
    steps = np.diff(numbers, prepend=numbers[0])
    # In a year from October to September, January belongs to the next calendar year.
    runs_over = np.count_nonzero(steps < 0) == 1
    offsets = numbers - 1 + (12 * np.cumsum(steps < 0) if runs_over else 0)
    dates = starts.astype("datetime64[M]")[:, None] + offsets.astype("timedelta64[M]")
    values = [cell for row in zip(*map(table.cells, months), strict=True) for cell in row]
    names = list(months)
    message = f"{table.place}: the columns {quoted(names[0])} to {quoted(names[-1])} were read as one series."
    if runs_over:
        message += f" Each row is taken to start in the year that {quoted(year_column)} gives, and to end in the next."
    table.note("wide", message + _unread([name for name in table.columns if name not in (*months, year_column)]))
    columns: dict[str, list[Cell]] = {"date": dates.astype("datetime64[D]").astype(str).ravel().tolist()}
    return table.rearranged(columns | {"value": values}, np.repeat(table.rows, len(months)), names * len(table))


def _transposed(table: DataTable, headings: list[str], wanted: Sequence[str]) -> DataTable:
    others = [name for name in table.columns if name not in headings]
    keys = set(map(name_key, wanted))
    labels = _labels(table, others, keys)
    lines = list(zip(*map(table.cells, headings), strict=True))
    columns: dict[str, list[Cell]] = {"date": [_period_in(heading) for heading in headings]}
    columns |= {label: list(line) for label, line in zip(labels, lines, strict=True)}
    amounts = [name for name in others if all(map(is_number, table.cells(name)))]
    message = f"{table.place}: the columns {quoted(headings[0])} to {quoted(headings[-1])} were read as dates."
    table.note("wide", f"{message} Each row is a series.{_unread(amounts)}")
    row = next((row for row, label in zip(table.rows, labels, strict=True) if name_key(label) in keys), table.rows[0])
    return table.rearranged(columns, np.full(len(headings), row), headings)


def _labels(table: DataTable, others: list[str], wanted: set[str]) -> list[str]:
    """The names of the rows, from a column that tells them apart."""
    columns = [list(map(text_of, table.cells(name))) for name in others]
    distinct = [labels for labels in columns if len(set(map(name_key, labels)) - {"", "date"}) == len(table)]
    distinct.sort(key=lambda labels: (wanted.isdisjoint(map(name_key, labels)), is_number(labels[0])))
    if distinct:
        return distinct[0]
    if len(table) == 1:
        return ["value"]
    raise InputError(
        f"{table.place}: the dates run across the columns, but no column gives each row a name of its own. "
        "Pick the rows with the key `where`."
    )


def _unread(columns: list[str]) -> str:
    return f" Not read: {', '.join(map(quoted, columns[:10]))}." if columns else ""
