"""The one reader of tables: CSV, workbooks and Parquet, as people really save them."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeInt, PositiveInt, ValidationInfo, field_validator

from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.data.export import unguarded
from bayes_tail.data.observations import listed
from bayes_tail.data.parsing.cells import Cell, CellError, name_key, quoted, quoted_row, text_of
from bayes_tail.data.parsing.dates import DateOrder, parse_dates
from bayes_tail.data.parsing.numbers import Numbers, hundredth, mark_shown_by, parse_numbers
from bayes_tail.data.readers.delimited import read_delimited
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.layout import SAMPLE_ROWS, Layout, find_layout
from bayes_tail.data.readers.text import read_bytes
from bayes_tail.data.readers.totals import labelled_totals

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
UNIT = re.compile(
    r"\(?(?:in )?(?:%(?: p\.?a\.?)?|bps?|['\u2019]000s?|(?:[£$€¥]|[A-Z]{3}) ?(?:['\u2019]?000s?|k|m|mn|bn))\)?"
)
OTHER_FORMATS = {
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


class TableSource(Keys):
    """A file that holds a table. Every key but `file` settles something that the file itself may leave open."""

    file: str
    sheet: str | int | None = None  # its name, or its position from 1
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    header_row: NonNegativeInt | None = None  # 0: there is none
    skip_rows: tuple[PositiveInt, ...] = ()
    missing: tuple[str, ...] = ()  # texts that stand for a blank
    percent: bool | None = None  # whether a number with no percent sign is a percent
    totals: bool | None = None  # whether rows that look like totals are, and so are set aside

    @field_validator("file", mode="before")
    @classmethod
    def _path_as_text(cls, file: object) -> object:
        if isinstance(file, str) and (not file.strip() or "\0" in file):
            raise InputError("this is not the name of a file. Give one such as claims.csv.")
        return os.fspath(file) if isinstance(file, os.PathLike) else file

    @field_validator("skip_rows", "missing", mode="before")
    @classmethod
    def _one_as_many(cls, given: object, info: ValidationInfo) -> object:
        if info.field_name == "missing":
            return [str(item) for item in given] if isinstance(given, list | tuple) else [str(given)]
        if isinstance(given, int):
            raise InputError(f"expected a list of row numbers. Write [{given}] to leave out row {given}.")
        return given

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise InputError(f'expected one character, such as ";", or "tab", but found {delimiter!r}.')
        return delimiter


class DataTable:
    """Named columns in the file's order. A column is read when it is asked for, so a fault elsewhere does no harm.

    Attributes
    ----------
    columns
        The names as the header spells them. A column with no name is "column 3".
    rows
        For each record, the number of its row as a spreadsheet shows it.
    set_aside
        The (row, reason) of every row that is not a record.
    notices
        What had to be assumed. It grows as columns are read.
    """

    def __init__(self, source: TableSource, grid: Grid, layout: Layout) -> None:
        self.source = source
        self._grid, self._layout = grid, layout
        self.place = _place(source, grid)
        self.columns = tuple(layout.names.values())
        self.rows: NDArray[np.int64] = layout.body.astype(np.int64) + grid.first_row
        self.set_aside = tuple(sorted((index + grid.first_row, reason) for index, reason in layout.set_aside))
        self.notices: tuple[Notice, ...] = ()
        self._positions: dict[str, list[int]] = {}
        for position, name in layout.names.items():
            self._positions.setdefault(name_key(unguarded(name)), []).append(position)
        if layout.doubtful:
            where = listed("row", [index + grid.first_row for index in layout.doubtful])
            example = quoted_row(grid.row(layout.doubtful[0]))
            self._note(
                "rows-set-aside", f"{self.place}: not read as data: {where} ({example}). Check that this is right."
            )

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        """Whether there is such a column, whatever its case, spaces, underscores and hyphens."""
        return name_key(column) in self._positions

    def name_of(self, column: str) -> str:
        """The column's name as the header spells it."""
        return self._layout.names[self._position(column)]

    def place_of(self, index: int, column: str | None = None) -> str:
        """Where the record at `index` stands, for a message."""
        within = "" if column is None else f", column '{self.name_of(column)}'"
        return f"{self.place}{within}, row {self.rows[index]}"

    def cells(self, column: str, most: int | None = None) -> list[Cell]:
        """The first `most` cells as they were saved: text, or a float where the file stored a number."""
        cells = self._grid.column(self._position(column), self._layout.body[:most])
        if missing := {text.strip().casefold() for text in self.source.missing}:
            return ["" if text_of(cell).casefold() in missing else cell for cell in cells]
        return cells

    def texts(self, column: str) -> list[str]:
        """The column as text, without outer spaces. A blank is ""."""
        texts = [unguarded(unicodedata.normalize("NFC", text_of(cell))) for cell in self.cells(column)]
        unusual = next((text for text in texts if not text.isascii()), None)
        if self._grid.guessed_encoding and unusual:
            self._note(
                "encoding-guessed",
                f"{self.place}: it is not UTF-8, and was read as {self._grid.guessed_encoding}. "
                f"If {quoted(unusual)} is misspelled, set `encoding`.",
            )
        return texts

    def numbers(self, column: str, *, percent_applies: bool = True, mixed_units: bool = False) -> NDArray[np.float64]:
        """The column as numbers. A blank is NaN, and 5% is 0.05.

        Parameters
        ----------
        percent_applies
            False for a column, such as a count of months, that the key `percent` is not about.
        mixed_units
            True where each row has its own unit, so that 5% may stand above 1,200.
        """
        cells, read = self._numbers(column, mixed_units)
        values = read.values
        bare = ~read.has_percent_sign & ~np.isnan(values) & (values != 0)
        percent = self.source.percent if percent_applies else None
        if percent is None and not mixed_units and bare.any() and read.has_percent_sign.any():
            index, signed = int(np.argmax(bare)), int(np.argmax(read.has_percent_sign))
            raise InputError(
                f"{self.place_of(index, column)}: {quoted(cells[index])} has no percent sign, but "
                f"{quoted(cells[signed])} in row {self.rows[signed]} has. Write them alike, or set percent = true "
                "if both are percents, or percent = false if a number with no sign is a fraction."
            )
        if percent and bare.any():
            if np.abs(values[bare]).max() < 1:
                self._note(
                    "small-percents",
                    f"{self.place}, column '{self.name_of(column)}': percent = true makes every value smaller than 1%. "
                    "Cells that a spreadsheet shows with a percent sign are already fractions, and need no such key.",
                )
            values[bare] = list(map(hundredth, values[bare].tolist()))
        return values

    def dates(self, column: str) -> NDArray[np.datetime64]:
        """The column as `datetime64[s]`. A blank is NaT, and a plain year is its 1 January."""
        cells = self.cells(column)
        with self._located(column):
            read = parse_dates(cells, self.source.date_order)
        if (index := read.short_year) is not None:
            self._note(
                "two-digit-years",
                f"{self.place_of(index, column)}: {quoted(cells[index])} was read as "
                f"{read.values[index].astype('datetime64[D]')}. If that is wrong, write the years with four digits.",
            )
        return read.values

    def _numbers(self, column: str, mixed_units: bool) -> tuple[list[Cell], Numbers]:
        def mark_elsewhere() -> str | None:
            rows = self._layout.body[:SAMPLE_ROWS]
            return mark_shown_by(
                [cell for other in self._layout.value_columns for cell in self._grid.column(other, rows)]
            )

        cells = self.cells(column)
        if UNIT.fullmatch(text_of(cells[0])):  # "£000" would otherwise be read as a loss of 0
            raise InputError(
                f"{self.place_of(0, column)}: {quoted(cells[0])} looks like a unit, not a number. Set "
                f"skip_rows = {sorted({*self.source.skip_rows, int(self.rows[0])})} to leave the row out"
                + (", and percent = true if 5 means 5%." if "%" in text_of(cells[0]) else ".")
            )
        with self._located(column):
            read = parse_numbers(
                cells,
                self.source.decimal,
                delimiter=self._grid.delimiter,
                mark_elsewhere=mark_elsewhere,
                mixed_currencies=mixed_units,
            )
        if (index := read.assumed_point) is not None:
            self._note(
                "decimal-point-assumed",
                f"{self.place_of(index, column)}: the point in {quoted(cells[index])} was read as a decimal mark. "
                'Set decimal = "," if it separates thousands, or decimal = "." to confirm.',
            )
        return cells, read

    def _position(self, column: str) -> int:
        positions = self._positions.get(name_key(column), [])
        if len(positions) > 1:
            positions = [position for position in positions if self._layout.names[position] == column] or positions
        if len(positions) > 1:
            raise InputError(f"{self.place}: {len(positions)} columns are named '{column}'. Give each its own name.")
        if not positions:
            advice = suggestion(column, [quoted(name)[1:-1] for name in self.columns[:40]])
            if self._layout.header is None:
                advice = f"The file has no row of column names. Add one, or use a position. {advice}"
            elif not advice.startswith("Did you"):
                advice += (
                    f" If the names are not in row {self._layout.header + self._grid.first_row}, set `header_row`."
                )
            if self._grid.guessed_encoding and not column.isascii():
                advice += f" The file was read as {self._grid.guessed_encoding}; set `encoding` if that is wrong."
            raise InputError(f"{self.place}: there is no column '{column}'. {advice}")
        return positions[0]

    @contextmanager
    def _located(self, column: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise InputError(f"{self.place_of(error.index, column)}: {error}") from None

    def _note(self, code: str, message: str) -> None:
        if Notice(code, message) not in self.notices:
            self.notices += (Notice(code, message),)


def read_table(source: TableSource, folder: str | os.PathLike[str] = ".", wanted: Sequence[str] = ()) -> DataTable:
    """Read a table from CSV, xlsx, xlsb, xls, ods or Parquet. The content, not the suffix, tells which.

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
        grid = _choose_sheet(_grids(source, read_bytes(Path(folder) / source.file)), source, wanted)
    with located(_place(source, grid)):
        header_row = 0 if grid.first_row == 0 else source.header_row
        layout = _without_totals(grid, find_layout(grid, wanted, header_row, source.skip_rows), source.totals)
    return DataTable(source, grid, layout)


def _place(source: TableSource, grid: Grid) -> str:
    return source.file if grid.sheet is None else f"{source.file}, sheet '{grid.sheet}'"


def _grids(source: TableSource, content: bytes) -> list[Grid]:
    if content.startswith(WORKBOOK_STARTS):
        from bayes_tail.data.readers.workbook import read_sheets

        return read_sheets(content, source.sheet)
    if source.sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets. Remove the key `sheet`.")
    if content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        from bayes_tail.data.readers.parquet import read_parquet

        return [read_parquet(content)]
    for start, kind in OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"it is {kind}, not a table. Give a CSV, xlsx, xls, ods or Parquet file.")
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


def _without_totals(grid: Grid, layout: Layout, are_totals: bool | None) -> Layout:
    found = [] if are_totals is False else labelled_totals(grid, layout).tolist()
    if not found:
        return layout
    if are_totals is None:
        rows = [index + grid.first_row for index in found]
        raise InputError(totals_question(rows, quoted_row(grid.row(found[0]))))
    body = np.setdiff1d(layout.body, found)
    if not body.size:
        raise InputError("every row looks like a total. Set totals = false if they are the data.")
    reasons = [(index, f"totals row: {quoted_row(grid.row(index))}") for index in found]
    return replace(layout, body=body, set_aside=layout.set_aside + reasons)


def totals_question(rows: Sequence[int], evidence: str) -> str:
    verb = "looks like a totals row" if len(rows) == 1 else "look like totals rows"
    return (
        f"{listed('row', rows)} {verb} ({evidence}). "
        "Delete such rows or set totals = true to leave them out, or set totals = false if they are data."
    )
