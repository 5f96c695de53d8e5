"""Finding the dates of a table. Unless the user named their column, nothing here refuses a file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import listed
from bayes_tail.data.parsing.cells import Cell, CellError, name_key, quoted, text_of
from bayes_tail.data.parsing.dates import DateOrder, fractional_years, is_date, parse_dates
from bayes_tail.data.parsing.numbers import is_number, plain_number
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.date_parts import with_parts
from bayes_tail.data.readers.layout import SAMPLE_ROWS

DATE_NAME = re.compile(
    r"(?<![a-z])(?:date|year|yr|[aufy]y|time|timestamp|datetime|period|month|quarter|day|dato|fecha|jaar|år|année|año|"
    r"anno)(?![a-z])|(?-i:Date|Year)|datum|jahr|yyyy",
    re.IGNORECASE,
)
COUNTER_NAME = re.compile(
    r"(?<![a-z])(?:year|yr|period|sim|simulation|trial|iteration|jahr|jaar|année|año)(?![a-z])|(?-i:Year|Period)",
    re.IGNORECASE,
)
PLAIN_COUNTER_NAME = re.compile(
    r"(?:sim|simulated|simulation|model|event|trial|loss)?(?:year|yr|period|sim|simulation|trial|iteration|jahr|jaar|"
    r"année|año)(?:no\.?|id|number|index)?"
)
INDEX_NAME = re.compile(r"column 1|id|index|no\.?|nr\.?|#|row|rownames|__index_level_\d+__|unnamed: 0", re.IGNORECASE)
BOTH_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")
_FEWEST_SHARED_DATES = 5
_YEAR = re.compile(r"(?<!\d)(?:1[89]|20)\d\d")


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
        leads = position == 0 or INDEX_NAME.fullmatch(name)
        holds_dates = 2 * len(dates) > len(cells) and (
            _names_dates(name) or not all(map(is_number, dates)) or (leads and _is_run_of_periods(dates))
        )
        if not holds_dates and cells and _names_dates(name):
            holds_dates = fractional_years(list(map(text_of, cells))) is not None
        if holds_dates or (cells and _last_counted_year(table, name)):
            found.append(name)
    return found


def named_dates(table: DataTable, column: str, needed: NDArray[np.bool_], taken: Sequence[str]) -> Dating:
    """The dates in a column, with any month, day and time beside it. `taken` are columns with another use."""
    column = table.name_of(column)
    if last := _last_counted_year(table, column):
        message = (
            f"{table.place}: {quoted(column)} counts up to {last:,}, as simulated years do, so it gives no dates. A "
            f"year with no loss may have no row: state how many years there were, as in observed_years = {last}, or "
            "more if the last ones had no loss."
        )
        return Dating(notices=(Notice("counted-years", message),))
    dates = table.dates(column)
    undated = np.flatnonzero(np.isnat(dates) & needed)
    if undated.size:
        raise InputError(
            f"{table.place_of(undated[0], column)}: the date is blank. Fill it in, or list the row in `skip_rows`."
        )
    return Dating(with_parts(table, column, dates, needed, taken))


def find_dates(table: DataTable, candidates: list[str], needed: NDArray[np.bool_], taken: Sequence[str]) -> Dating:
    """The dates in the one obvious column. Failing that, whatever order the candidates agree on."""
    counters = [name for name in candidates if _last_counted_year(table, name)]
    candidates = [name for name in candidates if name not in counters] or counters[:1]
    obvious = [name for name in candidates if name_key(name) == "date"]
    written = [name for name in candidates if not is_number(table.cells(name, 1)[0])]
    # A column that is mostly blank, such as the date of a reopening, does not date the rows.
    written = [name for name in written if _is_mostly_filled(table, name)] or written
    obvious = obvious or written or candidates
    if not obvious:
        return Dating()
    if len(obvious) > 1:
        problem = f"{table.place}: {' and '.join(map(repr, obvious))} all hold dates. Choose one with the key `date`."
    else:
        try:
            return named_dates(table, obvious[0], needed, taken)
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


def note_mixed_series(table: DataTable, dates: NDArray[np.datetime64], used: list[str]) -> None:
    """Say so if some column splits the rows into series that each have one row for nearly every date."""
    if len(table.columns) <= len(set(used)):
        return
    times, time_of_row = np.unique(dates, return_inverse=True)
    if len(times) < _FEWEST_SHARED_DATES or len(dates) < 1.5 * len(times):
        return
    for name in [name for name in table.columns if name not in used and table.columns.count(name) == 1][:20]:
        cells = table.cells(name)
        labels = list(dict.fromkeys(cells))
        is_nearly_full = len(labels) * len(times) < 1.5 * len(dates)
        if is_nearly_full and len(set(zip(cells, time_of_row.tolist(), strict=True))) == len(cells):
            table.note(
                "mixed-series",
                f"{table.place}: each date has a row for each of {len(labels):,} values of {quoted(name)}. All were "
                f'read as one series. To read one of them, set where = {{ "{name}" = "{text_of(labels[0])}" }}.',
            )
            return


def note_yearly_rows(table: DataTable, column: str) -> None:
    """Say so if years that have finer rows also have one row of their own, as a table of yearly figures would."""
    texts = list(map(text_of, table.cells(column)))
    bare = [position for position, text in enumerate(texts) if len(text) == 4 and _YEAR.fullmatch(text)]
    years = {texts[position] for position in bare}
    if len(years) < 2 or len(years) < len(bare):
        return
    finer = Counter(found[0] for text in texts if len(text) > 4 and (found := _YEAR.search(text)))
    if all(finer[year] > 1 for year in years):
        table.note(
            "yearly-rows",
            f"{table.place}: in {listed('row', table.rows[bare].tolist())}, {quoted(column)} is a whole year that also "
            "has finer rows. All were read as one series. If those are yearly figures, list them in `skip_rows`.",
        )


def _is_mostly_filled(table: DataTable, column: str) -> bool:
    cells = table.cells(column, SAMPLE_ROWS)
    return 2 * cells.count("") < len(cells)


def _last_counted_year(table: DataTable, column: str) -> int | None:
    """The greatest number in a column that counts years from about 1, which is neither a calendar nor serial dates."""
    if not COUNTER_NAME.search(column) or re.search(r"date|return|(?:per|to)[ _-]|/", column, re.IGNORECASE):
        return None
    if any(plain_number(cell) is None for cell in table.cells(column, 3) if cell != ""):
        return None
    numbers = np.array([plain_number(cell) for cell in dict.fromkeys(table.cells(column)) if cell != ""], dtype=float)
    # Under a longer name, such as "claims this year", only numbers that keep rising are a count of years.
    if not PLAIN_COUNTER_NAME.fullmatch(name_key(column)) and not (len(numbers) > 9 and np.all(np.diff(numbers) > 0)):
        return None
    if len(numbers) < 3 or not np.all((numbers >= 0) & (numbers == numbers.round()) & np.isfinite(numbers)):
        return None
    is_calendar = np.mean((numbers >= 1000) & (numbers <= 2200)) > 0.75  # a year or two may be mistyped
    # Serial dates since 1950 are above 18,000, and dates such as 202003 lie closer together still.
    return int(numbers.max()) if numbers.min() < numbers.max() / 4 and not is_calendar else None


def _names_dates(name: str) -> bool:
    # "Loss per year" and "year to date" are amounts.
    return bool(DATE_NAME.search(name)) and not re.search(r"(?:per|to)[ _-]|/", name, re.IGNORECASE)


def _is_run_of_periods(cells: list[Cell]) -> bool:
    """Whether numbers such as 2019, 201912 or 20191231 mostly step by one."""
    texts = list(map(text_of, cells))
    if len(texts) < 3 or not all(re.fullmatch(r"(?:1[5-9]|2[01])(?:\d\d){1,3}", text) for text in texts):
        return False
    return bool(np.median(np.abs(np.diff(list(map(int, texts))))) == 1)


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
