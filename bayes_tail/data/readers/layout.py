"""Finding the table in a grid: its header, and the titles, empty rows and notes around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_tail.core.errors import InputError
from bayes_tail.data.parsing.cells import Cell, name_key, quoted_row, text_of
from bayes_tail.data.parsing.dates import is_date
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.grid import Grid

SAMPLE_ROWS = 100
NOTE = re.compile(
    r"(?:sources?|notes?|nb|quelle|hinweis|bron|kilde|fuente|fonte)\b|[*†©]|# |```|[^:]{2,40}:(?: |$)", re.I
)
SPLIT_NUMBER = re.compile(r"(?:^|,)[-$£€(]*\d{1,3},\d{3}(?:[.,)]|$)")
NO_VALUE = re.compile(r"n\.?/?a\.?|nan|null|none|nil|missing|unknown|tb[acd]|[+-]?inf(?:inity)?|#\S.*|\W+", re.I)


@dataclass(frozen=True)
class Layout:
    """Rows are indexes into the grid."""

    header: int | None
    names: dict[int, str]  # by position in the row
    body: NDArray[np.intp]
    value_columns: frozenset[int]  # those that mostly hold numbers or dates
    set_aside: list[tuple[int, str]]
    doubtful: list[int]  # rows set aside that might have been meant as data


def is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or (any(map(str.isdigit, cell[:80])) and (is_number(cell) or is_date(cell)))


def find_layout(grid: Grid, wanted: Sequence[str], header_row: int | None, skip_rows: Sequence[int]) -> Layout:
    """`wanted` are names that the header is expected to hold. `header_row` 0 says that there is no header."""
    usable = np.ones(len(grid), dtype=bool)
    set_aside = []
    for row in sorted(set(skip_rows)):
        if row >= grid.first_row + len(grid):
            raise InputError(
                f"skip_rows lists row {row}, but the last row is {grid.first_row + len(grid) - 1}. Correct it."
            )
        if row >= grid.first_row:
            usable[row - grid.first_row] = False
            set_aside.append(
                (row - grid.first_row, f"listed in skip_rows: {quoted_row(grid.row(row - grid.first_row))}")
            )
    filled = np.flatnonzero(usable & (grid.filled > 0))
    if not filled.size:
        raise InputError("it is empty. Put a row of column names in it, with the data below.")
    if header_row is None:
        top = max(leading_comments(grid, filled) - 1, 0)  # the last comment may be the header
        header = _find_header({index: grid.row(index) for index in filled[top : top + SAMPLE_ROWS].tolist()}, wanted)
    else:
        header = header_row - grid.first_row if header_row or grid.first_row == 0 else None
        if header is not None and header not in filled:
            raise InputError(
                f"header_row is {header_row}, but that row is empty or skipped. Give the row of column names."
            )
    start = int(filled[0]) if header is None else header + 1
    below = filled[filled >= start]
    if header is not None and len(below) > 1 and _is_rdb_formats(grid.row(below[0])):
        set_aside.append((int(below[0]), f"formats of the columns: {quoted_row(grid.row(below[0]))}"))
        usable[below[0]] = False
        below = below[1:]
    sample = [grid.row(index) for index in below[:SAMPLE_ROWS]]
    value_columns = _value_columns(sample)
    names = _names(grid, header, sample, value_columns)
    limits.check_count(len(names) * len(below), limits.MAX_CELLS, "cells")

    doubtful = []
    for index in filled[filled < start - 1].tolist():
        set_aside.append((index, f"above the header: {quoted_row(grid.row(index))}"))
        could_be_header = len(names) == 1 and index == start - 2 and not wanted and header_row is None
        if could_be_header or _is_data(grid.row(index), value_columns):
            doubtful.append(index)
    end, unsure = _end_of_table(grid, below, names, value_columns)
    set_aside += [(index, f"note below the table: {quoted_row(grid.row(index))}") for index in below[end:].tolist()]
    if end == 0:
        raise InputError(f"there are no rows of data below {quoted_row(list(names.values()))}. Add the data.")
    body = start + np.flatnonzero(usable[start : below[end - 1] + 1])
    if len(names) > 1:  # in a single column, an empty row is a blank cell
        set_aside += [(index, "empty row") for index in body[grid.filled[body] == 0].tolist()]
        body = body[grid.filled[body] > 0]
    _refuse_spilled_rows(grid, header, body, names)
    return Layout(header, names, body, value_columns, set_aside, doubtful + unsure)


def leading_comments(grid: Grid, filled: NDArray[np.intp]) -> int:
    """How many of the filled rows at the top start with "#", as in the downloads of many agencies."""
    starts = (text_of(grid.row(index)[0]) for index in filled)
    return next((count for count, start in enumerate(starts) if not re.match(r"#(?![\dA-Z])", start)), 0)


def _is_rdb_formats(row: Sequence[Cell]) -> bool:
    """In the US Geological Survey's files, a row such as "5s, 10d, 8n" gives each column's width and type."""
    return len(row) > 1 and all(re.fullmatch(r"\d+[sdn]", text_of(cell), re.IGNORECASE) for cell in row)


def _value_columns(rows: Sequence[Sequence[Cell]]) -> frozenset[int]:
    values: Counter[int] = Counter()
    others: Counter[int] = Counter()
    for row in rows:
        kinds = {column: is_value(cell) for column, cell in enumerate(row) if cell != ""}
        if any(kinds.values()):
            for column, holds_value in kinds.items():
                (values if holds_value else others)[column] += 1
    return frozenset(column for column, count in values.items() if count >= others[column])


def _first_filled(row: Sequence[Cell]) -> tuple[int, Cell]:
    return next((column, cell) for column, cell in enumerate(row) if cell != "")


def _is_data(row: Sequence[Cell], value_columns: frozenset[int]) -> bool:
    """Whether a row reads as a record, unlike a heading or a detail such as "Exported, 2020-01-31"."""
    cells = [text_of(cell) for column, cell in enumerate(row) if column in value_columns and cell != ""]
    if cells and all(map(NO_VALUE.fullmatch, cells)):
        return True
    column, first = _first_filled(row)
    is_labelled = not is_value(first) and (column in value_columns or text_of(first).endswith(":"))
    return not is_labelled and any(map(is_value, cells))


def _find_header(rows: dict[int, list[Cell]], wanted: Sequence[str]) -> int | None:
    value_columns = _value_columns(list(rows.values()))
    rows = {index: row for index, row in rows.items() if not _is_rdb_formats(row)} or rows
    data = [index for index, row in rows.items() if _is_data(row, value_columns)]
    records = data or [index for index, row in rows.items() if len(row) - row.count("") > 1] or list(rows)
    uses = Counter(column for index in records for column, cell in enumerate(rows[index]) if cell != "")
    most_uses = max(uses.values())
    used = {column for column, count in uses.items() if 2 * count >= most_uses}
    cover = {index: sum(column < len(row) and row[column] != "" for column in used) for index, row in rows.items()}

    keys = set(map(name_key, wanted))
    named = [index for index, row in rows.items() if keys and keys <= set(map(name_key, row))]
    # Below a header of dates, a name among the numbers is that of a row.
    dates_across = next((index for index, row in rows.items() if sum(map(is_date, row[:20])) > 2), np.inf)
    if named := [index for index in named if index <= dates_across or index not in data]:
        first_data = next((index for index in data if index > named[0]), np.inf)
        return max((index for index in named if index < first_data), key=lambda index: (cover[index], index))

    def has_empty_corner(index: int) -> bool:
        return min(used) < len(rows[index]) and rows[index][min(used)] == ""

    def spans_table(index: int) -> bool:
        first = text_of(_first_filled(rows[index])[1])
        return not first.endswith(":") and 2 * (cover[index] + has_empty_corner(index)) > len(used)

    wide = [index for index in rows if spans_table(index)]
    headings = [index for index in wide if data and index < data[0] and not any(map(is_value, rows[index]))]
    if headings and has_empty_corner(headings[-1]) and headings[-1] - 1 not in rows:
        return headings[-1]  # it stands apart from a title, which its commas may make look wider
    if headings:
        widest = [index for index in headings if cover[index] == max(map(cover.__getitem__, headings))]
        header = widest[-1]
        # Of several full rows together, the first is the header: taking a later one could hide a faulty record.
        while header - 1 in widest and _could_replace(rows[header - 1], rows[header]):
            header -= 1
        return header
    # What is left is a table of words, a header with numbers in it (such as 5%, 50%, 95%), or no header at all.
    top = wide[0] if wide else next(iter(rows))
    has_words = any(cell != "" and not is_value(cell) for cell in rows[top])
    return top if has_words or cover[top] < len(used) else None


def _could_replace(row: Sequence[Cell], header: Sequence[Cell]) -> bool:
    names = [text_of(cell) for cell in header if cell != ""]
    if len(names) == 1 and not re.search("[0-9]", names[0]):
        return False  # in a single column a title is as wide as the header
    is_as_wide = sum(cell != "" for cell in row) == len(names)
    return is_as_wide and not NOTE.match(text_of(_first_filled(row)[1]))


def _names(grid: Grid, header: int | None, sample: list[list[Cell]], value_columns: frozenset[int]) -> dict[int, str]:
    cells = [] if header is None else grid.row(header)
    names = {column: " ".join(text_of(cell).split()) for column, cell in enumerate(cells) if cell != ""}
    records = [row for row in sample if _is_data(row, value_columns)] or sample
    unnamed = {column for row in records for column, cell in enumerate(row) if cell != ""} - set(names)
    names |= {column: f"column {column + 1}" for column in unnamed if header is None or column < len(cells)}
    return dict(sorted(names.items()))


def _end_of_table(
    grid: Grid, filled: NDArray[np.intp], names: dict[int, str], value_columns: frozenset[int]
) -> tuple[int, list[int]]:
    """How many of the filled rows come before the notes, and the notes that might have been meant as data."""
    end = len(filled)
    # In "Cash:, 100" the colon marks no note if the first record has one too.
    colon_marks_note = end > 0 and not text_of(_first_filled(grid.row(filled[0]))[1]).endswith(":")
    while end > max(0, len(filled) - SAMPLE_ROWS):
        if not _may_be_note(grid.row(filled[end - 1]), value_columns, colon_marks_note):
            break
        end -= 1
    for position in range(max(end, 1), len(filled)):
        index, notes = int(filled[position]), filled[position:].tolist()
        column, first = _first_filled(grid.row(index))
        after_gap = grid.filled[index - 1] == 0 and bool(value_columns)
        is_lone_label = len(names) > 1 and grid.filled[index] == 1 and column <= min(names)
        if NO_VALUE.fullmatch(text_of(first)) and first != "```":
            continue
        is_marked = NOTE.match(text_of(first)) and (value_columns or is_lone_label)
        if is_marked or (after_gap and len(text_of(first).split()) > 2):
            return position, [note for note in notes if any(map(_is_amount, grid.row(note)))]
        if value_columns and (after_gap or is_lone_label):
            return position, notes
    return len(filled), []


def _is_amount(cell: Cell) -> bool:
    return is_number(cell) and not is_date(cell)


def _may_be_note(row: Sequence[Cell], value_columns: frozenset[int], colon_marks_note: bool) -> bool:
    column, first = _first_filled(row)
    if is_value(first):
        return False
    label = text_of(first)
    # A note that was split at its commas can leave a year in a column of numbers.
    if NOTE.match(label) and (column in value_columns or (colon_marks_note and label.endswith(":"))):
        return True
    in_value_columns = [cell for position, cell in enumerate(row) if position in value_columns and cell != ""]
    is_faulty_record = column not in value_columns and in_value_columns and ":" not in label and len(label.split()) < 4
    return not is_faulty_record and not any(map(is_value, in_value_columns))


def _refuse_spilled_rows(grid: Grid, header: int | None, body: NDArray[np.intp], names: dict[int, str]) -> None:
    if grid.delimiter is None:
        return
    width = max(names) + 1 if header is None else int(grid.lengths[header])
    if grid.delimiter == " " and len(names) > 1 and (short := body[grid.filled[body] < grid.filled[body].max()]).size:
        raise InputError(
            f"row {short[0] + grid.first_row} has fewer cells than others, and spaces do not show which is missing: "
            f"{quoted_row(grid.row(short[0]))}. Write NA there and list that in `missing`, or list the row in "
            "`skip_rows`."
        )
    spilled = body[grid.filled_from(width)[body] > 0]
    if not spilled.size and grid.delimiter == ",":
        # An unquoted 1,234 can push a row's last cell, if that is empty, over the edge.
        longer = body[grid.lengths[body] > max(width, int(grid.lengths[body].min()))]
        split = [row for row in longer if SPLIT_NUMBER.search(",".join(map(text_of, grid.row(row)[:width])))]
        spilled = np.array(split, dtype=np.intp)
    if spilled.size:
        raise InputError(
            f"row {spilled[0] + grid.first_row} has more cells than the header's {width}: "
            f"{quoted_row(grid.row(spilled[0]))}. Put quotation marks round any number or text with a "
            f"{grid.delimiter!r} in it, or set `delimiter` or `header_row`."
        )
