"""One column of a file as observations."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.observations import Observations, gathered, listed
from bayes_tail.data.parsing.bands import MOST_BANDS, bands_among
from bayes_tail.data.parsing.cells import AMOUNT_NAME, quoted, text_of
from bayes_tail.data.parsing.dates import is_date
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers.date_parts import parts_among
from bayes_tail.data.readers.dating import (
    INDEX_NAME,
    date_columns,
    find_dates,
    named_dates,
    note_mixed_series,
    note_yearly_rows,
)
from bayes_tail.data.readers.keys import DataSource
from bayes_tail.data.readers.layout import SAMPLE_ROWS
from bayes_tail.data.readers.table import DataTable, read_table, totals_question
from bayes_tail.data.readers.totals import ends_in_its_sum, running_subtotals, undated_subtotals

__all__ = ["DataSource", "observations_in", "read_observations"]

_CODE = re.compile(r"\d+[kmb]", re.IGNORECASE)
_MOST_ROWS_WITH_SUMMARIES = 100_000  # centuries of daily rows; a longer file is spared another pass
_HAS_DIGIT = re.compile(r"\d").search


def read_observations(
    source: DataSource, folder: str | os.PathLike[str] = ".", companions: Sequence[str] = ()
) -> Observations:
    """Read a column, oldest first where it is dated. Rows that share a date are all kept.

    Parameters
    ----------
    source
        The file, the column, and the keys that settle what the file leaves open.
    folder
        What a relative path starts from.
    companions
        Other columns of numbers to carry along, row for row. A blank is NaN, for their user to judge.

    Examples
    --------
    >>> from bayes_tail.data.datasets import dataset_path
    >>> tornadoes = read_observations(DataSource(file=str(dataset_path("tornado_deaths"))))
    >>> tornadoes.name, len(tornadoes), str(tornadoes.dates[0])[:4]
    ('deaths', 23, '1991')
    """
    return observations_in(lambda keys, wanted: read_table(keys, folder, wanted), source, companions)


def observations_in(
    table_of: Callable[[DataSource, Sequence[str]], DataTable], source: DataSource, companions: Sequence[str]
) -> Observations:
    """As `read_observations`, from whatever gives a table for some keys and the names that it should hold."""
    table = table_of(source, [name for name in (source.column, source.date, *companions) if name])
    date = "date" if table.headings and source.date else source.date
    dated = [table.name_of(date)] if date else date_columns(table)
    taken = [table.name_of(name) for name in companions]
    column = table.name_of(source.column) if source.column else _only_numeric_column(table, dated, taken)
    if date and column in dated:
        raise InputError(
            f"{table.place}: '{column}' cannot be both the values and their dates. Change `column` or `date`."
        )
    values = table.numbers(column)
    may_hold_totals = source.totals is not False and not table.headings
    if may_hold_totals and (rows := _unlabelled_totals(table, values, dated)):
        if source.totals is None:
            raise InputError(f"{table.place}: {totals_question(rows, f'{column} there is the sum of other rows')}")
        without = source.model_copy(update={"skip_rows": (*source.skip_rows, *rows)})
        read = observations_in(table_of, without, companions)
        reasons = dict(read.set_aside) | dict.fromkeys(rows, "totals row: the sum of other rows")
        # Beside true subtotals, an undated row is likely to be one that no longer adds up.
        undated = np.intersect1d(table.rows[_is_undated(table, dated)], np.asarray(read.rows)).tolist()
        doubts = _subtotal_notice(table, column, undated, "has no date, like the totals that were set aside")
        return replace(read, set_aside=tuple(reasons.items()), notices=read.notices + doubts)
    needed = ~np.isnan(values)
    if date:
        dating = named_dates(table, date, needed, [column, *taken])
    else:
        dating = find_dates(table, [name for name in dated if name != column], needed, [column, *taken])
    if dating.dates is not None and not dating.orders_only:
        note_mixed_series(table, dating.dates, [column, *taken, *dated])
    if dated and len(table) <= _MOST_ROWS_WITH_SUMMARIES:
        note_yearly_rows(table, dated[0])
    carried = {name: table.numbers(name, percent_applies=False) for name in companions}
    sums = table.rows[running_subtotals(values)].tolist() if may_hold_totals else []
    doubts = _subtotal_notice(table, column, sums, "equals the sum of the rows just above it")
    is_signed = any("%" in text_of(cell) for cell in table.cells(column, SAMPLE_ROWS))
    observations = gathered(
        Observations(
            values,
            dating.dates,
            table.rows,
            name=column,
            source=f"{table.place}, column '{column}'",
            companions=carried,
            set_aside=table.set_aside,
            notices=table.notices + dating.notices + doubts,
            percent=True if is_signed else source.percent,
            keep_stale=source.keep_stale,
            bands=_bands(table, column),
        )
    )
    return replace(observations, dates=None) if dating.orders_only else observations


def _bands(table: DataTable, column: str) -> NDArray[np.str_] | None:
    if len(table) > MOST_BANDS:
        return None
    others = [name for name in table.columns[:20] if name != column and table.columns.count(name) == 1]
    return bands_among({name: [text_of(cell) for cell in table.cells(name)] for name in others})


def _only_numeric_column(table: DataTable, dated: list[str], taken: list[str]) -> str:
    filters = map(table.name_of, filter(table.has, table.source.where or ()))
    used = {*dated, *taken, *filters}
    others = [name for name in table.columns if name not in used] or list(table.columns)
    others = [name for name in others if not INDEX_NAME.fullmatch(name)] or others
    parts = parts_among(others) if dated else []
    others = [name for name in others if name not in parts] or others
    numeric = [name for name in others if any(map(is_number, table.cells(name, SAMPLE_ROWS)))] or others
    numeric = [name for name in numeric if not _holds_codes(table, name)] or numeric
    if len(numeric) != 1:
        names = ", ".join(map(quoted, (numeric or table.columns)[:40]))
        raise InputError(f"{table.place}: it is not clear which column to read. Set `column` to one of {names}.")
    if is_number(numeric[0]):
        raise InputError(
            f"{table.place}: the column is headed {quoted(numeric[0])}, which may be its first value. "
            f'Set header_row = 0 if the file has no header, or column = "{numeric[0]}" if it has.'
        )
    return numeric[0]


def _holds_codes(table: DataTable, column: str) -> bool:
    """Such as the term 3M or the flat 12B, which only the name of their column could show to be amounts."""
    numbers = filter(is_number, table.cells(column, SAMPLE_ROWS))
    return not AMOUNT_NAME.search(column) and all(_CODE.fullmatch(text_of(cell)) for cell in numbers)


def _is_undated(table: DataTable, dated: list[str]) -> NDArray[np.bool_]:
    """For each row of a table with a column of dates, whether it lacks one."""
    if not dated or len(table.columns) == 1:
        return np.zeros(len(table), dtype=bool)
    return np.array([isinstance(cell, str) and not _HAS_DIGIT(cell) for cell in table.cells(dated[0])])


def _unlabelled_totals(table: DataTable, values: NDArray[np.float64], dated: list[str]) -> list[int]:
    if found := undated_subtotals(values, _is_undated(table, dated)):
        return table.rows[found].tolist()
    return [int(table.rows[-1])] if _ends_in_total(table, values, dated) else []


def _subtotal_notice(table: DataTable, column: str, rows: list[int], sign: str) -> tuple[Notice, ...]:
    """Such a row is never left out on suspicion: it may be the largest real loss."""
    message = (
        f"{table.place}, column '{column}': there may be subtotals among the data, in {listed('row', rows)}. "
        f"Each {sign}, but was read as an observation. Delete such rows or list them in `skip_rows`, or set "
        "totals = false if no row is a total."
    )
    return (Notice("possible-subtotals", message),) if rows else ()


def _ends_in_total(table: DataTable, values: NDArray[np.float64], dated: list[str]) -> bool:
    """Whether the last row is a total that does not say so. A row with a date of its own is not one."""
    if not ends_in_its_sum(values, least_terms=2):
        return False
    if dated and len(table.columns) > 1:
        return not is_date(table.cells(dated[0])[-1])
    if len(table.columns) == 1:
        stands_apart = np.isnan(values[-2])
    else:
        last_two = [table.cells(name)[-2:] for name in table.columns[:5] if table.columns.count(name) == 1]
        stands_apart = table.rows[-1] > table.rows[-2] + 1 or any(above != "" == last for above, last in last_two)
    return stands_apart or ends_in_its_sum(values, least_terms=5)
