"""The one reader of tables: CSV, workbooks and Parquet, as people really save them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayes_tail.core.errors import InputError, located
from bayes_tail.data.observations import listed
from bayes_tail.data.parsing.cells import name_key, quoted
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.filtering import filtered
from bayes_tail.data.readers.formats.compressed import unpacked
from bayes_tail.data.readers.formats.delimited import read_delimited
from bayes_tail.data.readers.formats.text import read_bytes
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.keys import DataSource, TableSource
from bayes_tail.data.readers.layout import find_layout
from bayes_tail.data.readers.stacks import chosen_table
from bayes_tail.data.readers.wide import has_dated_headings, is_wide, lengthened

__all__ = ["DataTable", "TableSource", "read_table", "table_in", "totals_question"]

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
OTHER_FORMATS = {
    b"\x28\xb5\x2f\xfd": "compressed by Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


def read_table(source: TableSource, folder: str | os.PathLike[str] = ".", wanted: Sequence[str] = ()) -> DataTable:
    """Read a table from CSV, xlsx, xlsb, xls, ods or Parquet, compressed or not. The content tells which.

    Parameters
    ----------
    source
        The file, and the keys that settle what it leaves open.
    folder
        What a relative path starts from.
    wanted
        Names that the header should hold. They help to find the sheet and the header row.

    Examples
    --------
    >>> from bayes_tail.data.datasets import dataset_path
    >>> table = read_table(TableSource(file=str(dataset_path("tornado_deaths"))))
    >>> table.columns, table.numbers("Deaths")[:3].tolist()
    (('year', 'deaths'), [17.0, 12.0, 7.0])
    """
    with located(source.file):
        content, member = unpacked(read_bytes(Path(folder) / source.file), source.member)
    place = source.file if member is None else f"{source.file}, file {quoted(member)}"
    names = [*wanted, *(source.where or ())]
    with located(place):
        grid = _choose_sheet(_grids(source, content), source, names)
    if grid.sheet is not None:
        place += f", sheet '{grid.sheet}'"
    return table_in(grid, source, place, wanted)


def table_in(grid: Grid, source: TableSource, place: str, wanted: Sequence[str]) -> DataTable:
    """The table that the keys pick out of a grid."""
    names = [*wanted, *(source.where or ())]
    with located(place):
        part, position = chosen_table(grid, source, names)
        # Rows that `skip_rows` lists in the tables below are no concern of this one.
        elsewhere = range(part.first_row + len(part), grid.first_row + len(grid))
        skip_rows = [row for row in source.skip_rows if row not in elsewhere]
        layout = find_layout(part, names, 0 if grid.first_row == 0 else source.header_row, skip_rows)
    table = DataTable(source, part, layout, place if position is None else f"{place}, table {position}")
    if position is not None and source.table is None:
        table.note("other-tables", f"{table.place}: only this table was read. The key `table` chooses another.")
    if source.where:
        table = filtered(table, source.where)
    lacks_series = isinstance(source, DataSource) and not (source.column and table.has(source.column))
    if source.wide or (source.wide is None and lacks_series and is_wide(table)):
        # Where each row is a series, a row of totals is one more series to choose from.
        return lengthened(table if has_dated_headings(table) else _without_totals(table), wanted)
    return _without_totals(table)


def _grids(source: TableSource, content: bytes) -> list[Grid]:
    if content.startswith(WORKBOOK_STARTS):
        from bayes_tail.data.readers.formats.workbook import read_sheets

        return read_sheets(content, source.sheet)
    if source.sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets. Remove the key `sheet`.")
    if content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        from bayes_tail.data.readers.formats.parquet import read_parquet

        return [read_parquet(content)]
    for start, kind in OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(
                f"it is {kind}, and cannot be read as a table. Give a CSV, xlsx, xls, ods or Parquet file."
            )
    return [read_delimited(content, source.encoding, source.delimiter)]


def _choose_sheet(grids: list[Grid], source: TableSource, wanted: Sequence[str]) -> Grid:
    grids = [grid for grid in grids if grid.filled.any()] or grids[:1]
    if not grids:
        raise InputError("it has no visible sheet. Name a hidden one with the key `sheet`.")
    if len(grids) == 1:
        return grids[0]
    tables, matches = [], []
    for grid in grids:
        try:
            layout = find_layout(grid, wanted, source.header_row, ())
        except InputError:
            continue
        if layout.value_columns:
            tables.append(grid)
        if wanted and set(map(name_key, wanted)) <= set(map(name_key, layout.names.values())):
            matches.append(grid)
    candidates = [grid for grid in matches if grid in tables] or matches or tables or grids
    if len(candidates) > 1:
        names = ", ".join(f"'{grid.sheet}'" for grid in candidates)
        raise InputError(f'the table could be on any of the sheets {names}. Name one: sheet = "{candidates[0].sheet}".')
    return candidates[0]


def _without_totals(table: DataTable) -> DataTable:
    found = {} if table.source.totals is False else table.labelled_totals()
    if not found:
        return table
    rows = table.rows[list(found)].tolist()
    if table.source.totals is None:
        raise InputError(f"{table.place}: {totals_question(rows, next(iter(found.values())))}")
    if len(found) == len(table):
        raise InputError(f"{table.place}: every row looks like a total. Set totals = false if they are the data.")
    rest = table.only(~np.isin(table.rows, rows))
    reasons = [(row, f"totals row: {text}") for row, text in zip(rows, found.values(), strict=True)]
    rest.set_aside = tuple(sorted([*table.set_aside, *reasons]))
    return rest


def totals_question(rows: Sequence[int], evidence: str) -> str:
    verb = "looks like a totals row" if len(rows) == 1 else "look like totals rows"
    return (
        f"{listed('row', rows)} {verb} ({evidence}). "
        "Delete such rows or set totals = true to leave them out, or set totals = false if they are data."
    )
