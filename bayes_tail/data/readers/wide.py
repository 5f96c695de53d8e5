"""Tables in which time runs across the columns, turned so that it runs down the rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError
from bayes_tail.data.parsing.cells import Cell, name_key, quoted
from bayes_tail.data.parsing.dates import is_date, month_number
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.date_parts import parts_among
from bayes_tail.data.readers.dating import date_columns, named_dates

_FEWEST_PERIODS = 3


def is_wide(table: DataTable) -> bool:
    """Whether the header is mostly dates; or names the months, quarters or days of the dates in a column."""
    if headings := _dated_headings(table):
        # Beside dates down the side, numbers such as 10023 name stations, and years make a triangle.
        return _date_column(table, headings) is None
    return bool(_months_of_headings(table, numbered=False) or _days_of_headings(table))


def has_dated_headings(table: DataTable) -> bool:
    return bool(_dated_headings(table))


def lengthened(table: DataTable, wanted: Sequence[str]) -> DataTable:
    """A table with a row for each period, and a column `date`. `wanted` are names that it should have."""
    if headings := _dated_headings(table):
        return _transposed(table, headings, wanted)
    if days := _days_of_headings(table):
        return _day_by_day(table, days)
    if months := _months_of_headings(table, numbered=True):
        return _month_by_month(table, months)
    raise InputError(
        f"{table.place}: wide = true needs a header of dates or years, or a column of dates beside a column for each "
        "quarter, month or day. Remove the key, or set `header_row`."
    )


def _dated_headings(table: DataTable) -> list[str]:
    headings = [name for name in table.columns if is_date(_period_in(name))]
    return headings if len(headings) >= _FEWEST_PERIODS and 2 * len(headings) >= len(table.columns) else []


def _period_in(heading: str) -> str:
    """R writes X2005, the World Bank 2005 [YR2005], and accounts FY2005."""
    found = re.fullmatch(r"(?:X|[ACFU]?Y|YR) ?(\d{4})|(\d{4}) \[YR\d{4}]", heading, re.IGNORECASE)
    return found[1] or found[2] if found else heading


def _months_of_headings(table: DataTable, *, numbered: bool) -> dict[str, int]:
    months = _months_named(table.columns, numbered=numbered)
    return months if months and _date_column(table, months) else {}


def _months_named(names: Sequence[str], *, numbered: bool) -> dict[str, int]:
    """The first month of each name. Bare numbers may be years of development, so they count only on request."""
    months = {}
    for name in names:
        if quarter := re.fullmatch(r"q(?:tr|uarter)?([1-4])", name_key(name)):
            months[name] = 3 * int(quarter[1]) - 2
        elif (numbered or not name.isdigit()) and (month := month_number(name)):
            months[name] = month
    if len(months) > 12:  # quarterly totals stand beside the months
        months = {name: month for name, month in months.items() if not name_key(name).startswith("q")}
    return months if len(set(months.values())) == len(months) >= _FEWEST_PERIODS else {}


def _days_of_headings(table: DataTable) -> list[str]:
    """Columns such as d1 to d31."""
    numbered = {name: found for name in table.columns if (found := re.fullmatch(r"(\D*)(\d\d?)", name))}
    prefix = next((found[1] for found in numbered.values() if found[2] == "31"), None)
    days = [name for name, found in numbered.items() if found[1] == prefix]
    is_month = [int(numbered[name][2]) for name in days] == list(range(1, 32))
    return days if is_month and _date_column(table, days) else []


def _date_column(table: DataTable, across: Collection[str]) -> str | None:
    return next((name for name in date_columns(table) if name not in across), None)


def _starts(table: DataTable, across: Collection[str], period: str) -> NDArray[np.datetime64]:
    """The year or month of each row."""
    column = _date_column(table, across)
    assert column is not None
    dates = named_dates(table, column, np.ones(len(table), dtype=bool), list(across)).dates
    if dates is None:
        raise InputError(
            f"{table.place}: {quoted(column)} holds no calendar years. Name a column, or set wide = false."
        )
    used = {column, *across, *parts_among(table.columns)}
    if unread := [name for name in table.columns if name not in used]:
        table.note("wide-unread", f"{table.place}: time runs across the columns.{_unread(unread)}")
    return dates.astype(f"datetime64[{period}]")


def _month_offsets(table: DataTable, months: Iterable[int]) -> NDArray[np.timedelta64]:
    """From the start of the year. In a year from October to September, January is in the next calendar year."""
    numbers = np.array(list(months))
    turns = np.diff(numbers, prepend=numbers[0]) < 0
    if np.count_nonzero(turns) == 1:
        message = f"{table.place}: the months run over a new year. The year given is taken to be that of the first."
        table.note("wide-years", message)
        numbers = numbers + 12 * np.cumsum(turns)
    return (numbers - 1).astype("timedelta64[M]")


def _month_by_month(table: DataTable, months: dict[str, int]) -> DataTable:
    starts = _starts(table, months, "Y").astype("datetime64[M]")
    return _one_series(table, list(months), starts[:, None] + _month_offsets(table, months.values()))


def _day_by_day(table: DataTable, days: list[str]) -> DataTable:
    months = _starts(table, days, "M")[:, None]
    if len(table) > 1 and np.all(months == months.astype("datetime64[Y]")):
        raise InputError(f"{table.place}: the columns may be days, but no column gives the month. Name one to read.")
    dates = months.astype("datetime64[D]") + np.arange(31).astype("timedelta64[D]")
    return _one_series(table, days, np.where(dates < months + np.timedelta64(1, "M"), dates, np.datetime64("NaT", "D")))


def _one_series(table: DataTable, headings: list[str], dates: NDArray[np.datetime64]) -> DataTable:
    """`dates` has one for each row and heading. It is NaT where there is no such day, or the row is not read."""
    cells = np.array([table.cells(name) for name in headings], dtype=object).T
    order = np.argsort(dates.ravel(), kind="stable")[: np.count_nonzero(~np.isnat(dates))]
    rows, columns = np.unravel_index(order, dates.shape)
    days = dates[rows, columns].astype("datetime64[D]").astype(str).tolist()
    first, last = quoted(headings[0]), quoted(headings[-1])
    table.note("wide", f"{table.place}: the columns {first} to {last} were read as one series.")
    series = {"date": days, "value": cells[rows, columns].tolist()}
    return table.rearranged(series, table.rows[rows], [headings[column] for column in columns])


def _transposed(table: DataTable, headings: list[str], wanted: Sequence[str]) -> DataTable:
    others = [name for name in table.columns if name not in headings]
    keys = set(map(name_key, wanted))
    labels = _labels(table, others, keys)
    periods = [_period_in(heading) for heading in headings]
    months = _months_named(labels, numbered=any(name_key(name) == "month" for name in others))
    if months and keys.isdisjoint(map(name_key, labels)) and all(re.fullmatch(r"\d{4}", year) for year in periods):
        dates = np.full((len(table), len(headings)), np.datetime64("NaT", "M"))
        is_month = np.isin(labels, list(months))
        dates[is_month] = np.array(periods, dtype="datetime64[M]") + _month_offsets(table, months.values())[:, None]
        if unread := [label for label in labels if label not in months]:
            table.note("wide-unread", f"{table.place}: the months run down the rows.{_unread(unread)}")
        return _one_series(table, headings, dates)
    lines = zip(*map(table.cells, headings), strict=True)
    columns: dict[str, Sequence[Cell]] = {"date": periods}
    columns |= {label: line for label, line in zip(labels, lines, strict=True) if label}
    amounts = [name for name in others if all(map(is_number, table.cells(name)))]
    message = f"{table.place}: the columns {quoted(headings[0])} to {quoted(headings[-1])} were read as dates."
    table.note("wide", f"{message} Each row is a series.{_unread(amounts)}")
    row = next((row for row, label in zip(table.rows, labels, strict=True) if name_key(label) in keys), table.rows[0])
    return table.rearranged(columns, np.full(len(headings), row), headings)


def _labels(table: DataTable, others: list[str], wanted: set[str]) -> list[str]:
    """The names of the rows, from a column that tells them apart. Only a wanted row need have one of its own."""
    columns = [table.texts(name) for name in others]
    for labels in columns:
        uses = Counter(map(name_key, labels))
        if 1 in {uses[key] for key in wanted - {"date"}}:
            return [label if uses[name_key(label)] == 1 and name_key(label) != "date" else "" for label in labels]
    distinct = [labels for labels in columns if len(set(map(name_key, labels)) - {"", "date"}) == len(table)]
    if distinct:
        return min(distinct, key=lambda labels: is_number(labels[0]))
    if len(table) == 1:
        return ["value"]
    raise InputError(
        f"{table.place}: the dates run across the columns, but no column gives each row a name of its own. "
        "Pick the rows with the key `where`, or leave some out with `skip_rows`."
    )


def _unread(columns: list[str]) -> str:
    return f" Not read: {', '.join(map(quoted, columns[:10]))}." if columns else ""
