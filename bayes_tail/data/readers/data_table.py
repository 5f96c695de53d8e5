"""A table of named columns, each of which can be read as text, numbers or dates."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.data.export import unguarded
from bayes_tail.data.missing_codes import describe_codes, likely_codes, with_32_bit_form
from bayes_tail.data.observations import listed
from bayes_tail.data.parsing.cells import Cell, CellError, name_key, quoted, quoted_row, text_of
from bayes_tail.data.parsing.dates import parse_dates
from bayes_tail.data.parsing.numbers import Numbers, hundredth, mark_shown_by, parse_numbers, plain_number
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.keys import TableSource
from bayes_tail.data.readers.layout import SAMPLE_ROWS, Layout
from bayes_tail.data.readers.totals import labelled_totals

UNIT = re.compile(
    r"\(?(?:in )?(?:%(?: p\.?a\.?)?|bps?|['\u2019]000s?|(?:[£$€¥]|[A-Z]{3}) ?(?:['\u2019]?000s?|k|m|mn|bn))\)?"
)


class DataTable:
    """Named columns in the file's order. A column is read when it is asked for, so a fault elsewhere does no harm.

    Attributes
    ----------
    columns
        The names as the header spells them. A column with no name is "column 3".
    rows
        For each record, the number of its row as a spreadsheet shows it.
    set_aside
        The (row, reason) of every row that is not a record, apart from those that `table` and `where` leave out.
    headings
        If the file's table was wide: for each record, the heading that it stood under.
    """

    def __init__(self, source: TableSource, grid: Grid, layout: Layout, place: str | None = None) -> None:
        self.source = source
        self._grid, self._layout = grid, layout
        self.place = place or source.file
        self.columns = tuple(layout.names.values())
        self.rows: NDArray[np.int64] = layout.body.astype(np.int64) + grid.first_row
        self.set_aside = tuple(sorted((index + grid.first_row, reason) for index, reason in layout.set_aside))
        self.headings: Sequence[str] = ()
        self._notices = [Notice(each.code, f"{self.place}: {each.message}") for each in grid.notices]
        self._unmatched_codes = {code.strip().casefold(): code for code in source.missing}
        self._positions: dict[str, list[int]] = {}
        for position, name in layout.names.items():
            self._positions.setdefault(name_key(unguarded(name)), []).append(position)
        if layout.doubtful:
            where = listed("row", [index + grid.first_row for index in layout.doubtful])
            example = quoted_row(grid.row(layout.doubtful[0]))
            self.note(
                "rows-set-aside", f"{self.place}: not read as data: {where} ({example}). Check that this is right."
            )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What had to be assumed. It changes as columns are read."""
        if not self._unmatched_codes:
            return tuple(self._notices)
        codes = ", ".join(map(quoted, self._unmatched_codes.values()))
        message = f"{self.place}: `missing` lists {codes}, which matches no cell that was read. Check its spelling."
        return (*self._notices, Notice("missing-unmatched", message))

    def note(self, code: str, message: str) -> None:
        if Notice(code, message) not in self._notices:
            self._notices.append(Notice(code, message))

    def only(self, kept: NDArray[np.bool_], condition: str = "") -> DataTable:
        """The records that a mask picks. `condition` says which they are, and becomes part of the place."""
        part = copy.copy(self)
        part._layout = replace(self._layout, body=self._layout.body[kept])
        part.rows = self.rows[kept]
        part.place = f"{self.place}, {condition}" if condition else self.place
        return part

    def rearranged(
        self, columns: Mapping[str, Sequence[Cell]], rows: NDArray[np.int64], headings: Sequence[str]
    ) -> DataTable:
        """A table of other columns, made of this one's cells. Each record has a row and a heading in the file."""
        grid = Grid.of_columns(columns, self._grid.delimiter)
        numeric = frozenset(range(len(columns)))
        layout = Layout(0, dict(enumerate(columns)), np.arange(1, len(grid)), numeric, [], [])
        table = DataTable(self.source, grid, layout, self.place)
        table.rows, table.headings = rows, headings
        table.set_aside = self.set_aside
        table._notices, table._unmatched_codes = self._notices, self._unmatched_codes
        return table

    def labelled_totals(self) -> dict[int, str]:
        """The position and the text of each record that calls itself a total, or a statistic of the others."""
        found = labelled_totals(self._grid, self._layout)
        positions = np.searchsorted(self._layout.body, found).tolist()
        return {position: quoted_row(self._grid.row(row)) for position, row in zip(positions, found, strict=True)}

    def has(self, column: str) -> bool:
        """Whether there is such a column, whatever its case, spaces, underscores and hyphens."""
        return name_key(column) in self._positions

    def name_of(self, column: str) -> str:
        """The column's name as the header spells it."""
        return self._layout.names[self._position(column)]

    def place_of(self, index: int, column: str | None = None) -> str:
        """Where the record at `index` stands, for a message."""
        within = "" if column is None else f", column '{self.name_of(column)}'"
        under = f", under {quoted(self.headings[index])}" if self.headings else ""
        return f"{self.place}{within}, row {self.rows[index]}{under}"

    def cells(self, column: str, most: int | None = None) -> list[Cell]:
        """The first `most` cells as they were saved: text, or a float where the file stored a number."""
        cells = self._grid.column(self._position(column), self._layout.body[:most])
        if not self.source.missing:
            return cells
        missing = {text.strip().casefold() for text in self.source.missing}
        texts = [text_of(cell).casefold() for cell in cells]
        for code in missing.intersection(texts):
            self._unmatched_codes.pop(code, None)
        return ["" if text in missing else cell for cell, text in zip(cells, texts, strict=True)]

    def texts(self, column: str) -> list[str]:
        """The column as text, without outer spaces. A blank is ""."""
        texts = [unguarded(unicodedata.normalize("NFC", text_of(cell))) for cell in self.cells(column)]
        unusual = next((text for text in texts if not text.isascii()), None)
        if self._grid.guessed_encoding and unusual:
            self.note(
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
        self._blank_out_codes(column, read)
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
                self.note(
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
            self.note(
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
            self.note(
                "decimal-point-assumed",
                f"{self.place_of(index, column)}: the point in {quoted(cells[index])} was read as a decimal mark. "
                'Set decimal = "," if it separates thousands, or decimal = "." to confirm.',
            )
        if (index := read.multiplied) is not None:
            self.note(
                "multiples",
                f"{self.place_of(index, column)}: {quoted(cells[index])} was read as {read.values[index]:,.12g}. "
                "K stands for a thousand, M for a million and B for a thousand million.",
            )
        return cells, read

    def _blank_out_codes(self, column: str, read: Numbers) -> None:
        """Make NaN of the numbers in `missing`, however the file spells them, and question others like them."""
        as_written = read.values.copy()
        as_written[read.has_percent_sign] = (100 * as_written[read.has_percent_sign]).round(9)
        for code in self.source.missing:
            number = plain_number(code)
            if number is not None and (is_code := np.isin(as_written, with_32_bit_form(number))).any():
                read.values[is_code] = as_written[is_code] = np.nan
                self._unmatched_codes.pop(code.strip().casefold(), None)
        if codes := likely_codes(as_written):
            listing = ", ".join([*(f'"{code}"' for code in self.source.missing), *codes])
            self.note(
                "possible-missing-code",
                f"{self.place}, column '{self.name_of(column)}': {describe_codes(codes)} "
                f"If it is a code, the figures are wrong: set missing = [{listing}].",
            )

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
            elif not advice.startswith("Did you") and self._grid.first_row > 0:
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
