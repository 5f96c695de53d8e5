"""CSV and its relatives, split at commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from bayes_tail.core.errors import InputError
from bayes_tail.data.parsing.cells import Cell, quoted
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.layout import SAMPLE_ROWS, is_value
from bayes_tail.data.readers.text import decode

DELIMITERS = ("\t", ";", "|", ",")  # on a tie the first wins, since commas also turn up inside numbers and titles
NO_DELIMITER = "\0"
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
BLOCK = 1_000_000


def read_delimited(content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text, guessed_encoding = decode(content, encoding)
    if re.match(r"\s*<(?:!doctype|html|table|\?xml)", text[:200], re.IGNORECASE):
        raise InputError("it is a web page or XML, not a table. Open it in a spreadsheet and save it as xlsx or CSV.")
    first_row = 1
    if declared := SEPARATOR_LINE.match(text):
        text, delimiter, first_row = text[declared.end() :], delimiter or declared[1], 2
    line_count = text.count("\n") + (not text.endswith("\n"))
    limits.check_count(line_count, limits.MAX_ROWS, "rows")
    delimiter = delimiter or _find_delimiter(text)
    limits.check_count(text.count(delimiter) + line_count, limits.MAX_CELLS, "cells")
    cells: list[Cell] = []
    lengths = array("q")
    try:
        for row in _rows(text, delimiter, strict=True):
            cells += map(str.strip, row)
            lengths.append(len(row))
    except csv.Error:
        raise InputError(
            f"row {len(lengths) + first_row} has a quotation mark that is not closed where its cell ends, or a cell "
            f"of over {csv.field_size_limit():,} characters. Correct it, or save the file again from a spreadsheet."
        ) from None
    limits.check_count(max(lengths, default=0), limits.MAX_COLUMNS, "columns")
    return Grid(cells, lengths, first_row=first_row, delimiter=delimiter, guessed_encoding=guessed_encoding)


def _rows(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(
        chain.from_iterable(_blocks_of_lines(text)), delimiter=delimiter, skipinitialspace=True, strict=strict
    )


def _blocks_of_lines(text: str) -> Iterator[list[str]]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + BLOCK) + 1 or len(text)
        yield [line + "\n" for line in text[start:end].removesuffix("\n").split("\n")]
        start = end


def _sample(text: str, delimiter: str) -> list[list[str]]:
    try:
        rows = ([cell.strip() for cell in row] for row in _rows(text, delimiter))
        return list(islice(filter(any, rows), SAMPLE_ROWS))
    except csv.Error:
        return []


def _find_delimiter(text: str) -> str:
    """The delimiter that leaves most of the text as numbers and dates, and then the most even rows."""
    head = text[:50_000] if len(text) <= 50_000 else text[: text.rfind("\n", 0, 50_000) + 1 or 50_000]
    samples = {delimiter: _sample(head, delimiter) for delimiter in DELIMITERS if delimiter in head}
    samples = {delimiter: rows for delimiter, rows in samples.items() if any(len(row) > 1 for row in rows)}
    if not samples:
        return NO_DELIMITER

    def merit(rows: list[list[str]]) -> tuple[int, int]:
        widths = Counter(len(row) for row in rows if len(row) > 1)
        in_values = sum(len(cell) + 1 for row in rows for cell in row if is_value(cell))
        return in_values, max(widths.values(), default=0)

    best = max(samples, key=lambda delimiter: merit(samples[delimiter]))
    return NO_DELIMITER if best == "," and _is_one_column(samples[best], _sample(head, NO_DELIMITER)) else best


def _is_one_column(split: list[list[str]], whole: list[list[str]]) -> bool:
    """Whether the commas stand inside the numbers of a single column, such as 12,5."""
    lines = [row[0] for row in whole]
    numbers = [index for index, line in enumerate(lines) if is_number(line)]
    with_values = sum(any(map(is_value, row)) for row in split)
    if not numbers or numbers[0] == 0 or 2 * len(numbers) <= with_values or len(split) != len(whole):
        return False
    header = lines[numbers[0] - 1]
    if len(split[numbers[0] - 1]) == 1 or not any("," in lines[index] for index in numbers):
        return True
    starts_with_years = all(re.match(r"[12]\d{3},", lines[index]) for index in numbers)
    if re.fullmatch('[^,"]+, [^,]+', header) and len(numbers) == with_values and not starts_with_years:
        raise InputError(
            f"{quoted(header)} may head one column with decimal commas, or two columns. "
            'Set delimiter = ";" if it is one, or delimiter = "," if it is two.'
        )
    return False
