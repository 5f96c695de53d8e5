"""Several tables in one file or sheet, one below another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError
from bayes_tail.data.parsing.cells import Cell, name_key, quoted, quoted_row, text_of
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.keys import TableSource
from bayes_tail.data.readers.layout import NO_VALUE, SAMPLE_ROWS, is_value, leading_comments

_MOST_BREAKS = 2_000  # looked at; a file with more is double-spaced, and its repeated headers are still found
_MOST_TITLE_ROWS = 12


@dataclass(frozen=True)
class Stacked:
    """One of the tables. Rows are indexes into the grid."""

    start: int
    header: int | None
    title: str


def chosen_table(grid: Grid, source: TableSource, wanted: Sequence[str]) -> tuple[Grid, int | None]:
    """The part of the grid that holds the table, and its position from 1 if there are several."""
    has_own_header = grid.first_row == 0  # as Parquet and data frames have
    tables = [Stacked(0, 0, "")] if has_own_header else _tables(grid, source.skip_rows)
    position = _position(grid, tables, source, wanted)
    if len(tables) == 1:
        return grid, None
    ends = [table.start for table in tables[1:]] + [len(grid)]
    return grid.between(tables[position].start, ends[position]), position + 1


def _position(grid: Grid, tables: list[Stacked], source: TableSource, wanted: Sequence[str]) -> int:
    positions = range(len(tables))
    if isinstance(source.table, int):
        found = [position for position in positions if position + 1 == source.table]
    elif source.table is not None:
        found = [position for position in positions if name_key(source.table) in name_key(tables[position].title)]
    elif len(tables) > 1 and source.header_row:
        above = [position for position in positions if tables[position].start + grid.first_row <= source.header_row]
        found = above[-1:] or [0]
        if found == [0] and _names(grid, tables[0].header) == _names(grid, tables[1].header):
            found = list(positions)  # the second may carry on from the first
    else:
        keys = set(map(name_key, wanted))
        found = [position for position in positions if keys <= _names(grid, tables[position].header)] or list(positions)
    if len(found) == 1:
        return found[0]
    shown = "; ".join(_described(grid, position, tables[position]) for position in (found or positions)[:12])
    if not found:
        raise InputError(f"there is no table {source.table!r}. Set `table` to one of these: {shown}.")
    raise InputError(
        f"it holds {len(tables)} tables, one below another: {shown}. Choose one, as in table = {found[0] + 1}."
        + _joining(grid, tables, source.skip_rows)
    )


def _described(grid: Grid, position: int, table: Stacked) -> str:
    title = f" {quoted(table.title)}" if table.title else ""
    if table.header is None:
        return f"{position + 1}{title}"
    last_name = [cell for cell in grid.row(table.header) if cell != ""][-1]
    return f"{position + 1}{title} (row {table.header + grid.first_row}: {quoted(last_name)})"


def _joining(grid: Grid, tables: list[Stacked], skip_rows: Sequence[int]) -> str:
    """Only a header that is repeated with no title, as when files are joined, may be the same table going on."""
    if any(table.title or _names(grid, table.header) != _names(grid, tables[0].header) for table in tables[1:]):
        return ""
    headers = [table.header + grid.first_row for table in tables[1:] if table.header is not None]
    return f" If they are one table whose header is repeated, set skip_rows = {sorted({*skip_rows, *headers})}."


def _names(grid: Grid, header: int | None) -> set[str]:
    return set() if header is None else {name_key(cell) for cell in grid.row(header) if cell != ""}


def _tables(grid: Grid, skip_rows: Sequence[int]) -> list[Stacked]:
    is_used = grid.filled > 0
    is_used[[row - grid.first_row for row in skip_rows if 0 <= row - grid.first_row < len(grid)]] = False
    rows = np.flatnonzero(is_used)
    top = leading_comments(grid, rows)
    records = (at for at in range(top, min(top + SAMPLE_ROWS, len(rows))) if _is_record(grid.row(rows[at])))
    first = next(records, None)
    if first is None:
        return [Stacked(0, None, "")]
    header = int(rows[first - 1]) if first else None
    tables = [Stacked(0, header, _title(grid, rows[: max(first - 1, 0)]))]
    for at in _breaks(grid, rows, header).tolist():
        if at > first and rows[at] > (tables[-1].header or 0) and (table := _table_at(grid, rows, at, header)):
            tables.append(table)
    return tables


def _breaks(grid: Grid, rows: NDArray[np.intp], header: int | None) -> NDArray[np.intp]:
    """Positions in `rows` at which a table might start: after an empty row, at a title, or at the header again."""
    filled = grid.filled[rows]
    is_break = (grid.filled[rows - 1] == 0) | ((filled == 1) & (np.roll(filled, 1) > 1))
    is_break[np.flatnonzero(is_break)[_MOST_BREAKS:]] = False
    if header is not None:
        column, name = next((column, cell) for column, cell in enumerate(grid.row(header)) if cell != "")
        is_break |= grid.cells_in(column, rows) == name
    return np.flatnonzero(is_break)


def _table_at(grid: Grid, rows: NDArray[np.intp], at: int, first_header: int | None) -> Stacked | None:
    """The table whose title or header is at this position, if one follows records there."""
    if _is_record(grid.row(rows[at])) or not _is_record(grid.row(rows[at - 1])):
        return None
    below = [grid.row(row) for row in rows[at : at + _MOST_TITLE_ROWS + 2]]
    lead = next((count for count, row in enumerate(below) if _is_record(row)), None)
    if lead is None:
        return None
    header, names = int(rows[at + lead - 1]), below[lead - 1]
    if _names(grid, header) != _names(grid, first_header):
        value_columns = [column for column, cell in enumerate(below[lead]) if is_value(cell)]
        heads_values = all(column < len(names) and names[column] != "" for column in value_columns[-1:])
        has_two_records = len(below) > lead + 1 and _is_record(below[lead + 1])
        is_faulty_record = any(NO_VALUE.fullmatch(text_of(cell)) for cell in names) or len(names) == lead == 1
        if not heads_values or not has_two_records or is_faulty_record or not _is_record(grid.row(rows[at - 2])):
            return None
    return Stacked(int(rows[at]), header, _title(grid, rows[at : at + lead - 1]))


def _is_record(row: Sequence[Cell]) -> bool:
    """A row with a value, unlike "Exported:, 2020-01-31" or a header of years."""
    values = [text_of(cell) for cell in row if cell != "" and is_value(cell)]
    if len(values) > 2 and all(len(value) == 4 and value.isdigit() for value in values):
        return set(np.diff(list(map(int, values))).tolist()) not in ({1}, {-1})
    return bool(values) and not text_of(row[0]).endswith(":")


def _title(grid: Grid, rows: NDArray[np.intp]) -> str:
    return " ".join(quoted_row(grid.row(row))[1:-1] for row in rows[-3:])
