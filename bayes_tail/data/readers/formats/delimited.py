"""CSV and its relatives, split at commas, semicolons, tabs, bars or spaces."""

from __future__ import annotations

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.parsing.cells import Cell, quoted, text_of
from bayes_tail.data.parsing.numbers import is_number
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.formats.text import decode
from bayes_tail.data.readers.grid import Grid
from bayes_tail.data.readers.layout import SAMPLE_ROWS, is_value

DELIMITERS = ("\t", ";", "|", ",")  # on a tie the first wins, since commas also turn up inside numbers and titles
NO_DELIMITER = "\0"
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
COMMENTS = re.compile(r"(?:#(?![\dA-Z]).*\n)+(?=#(?![\dA-Z]))|")  # all but the last, which may be the header
BLOCK = 1_000_000
FEWEST_NUMBERED = 4  # rows that must count up before their first digits are taken for row numbers


def read_delimited(content: bytes, encoding: str | None, delimiter: str | None) -> Grid:
    text, guessed_encoding = decode(content, encoding)
    if re.match(r"\s*<(?:!doctype|html|table|\?xml)", text[:200], re.IGNORECASE):
        raise InputError("it is a web page or XML, not a table. Open it in a spreadsheet and save it as xlsx or CSV.")
    first_row = 1
    if declared := SEPARATOR_LINE.match(text):
        text, delimiter, first_row = text[declared.end() :], delimiter or declared[1], 2
    line_count = text.count("\n") + (not text.endswith("\n"))
    limits.check_count(line_count, limits.MAX_ROWS, "rows")
    # Comments are prose, whose commas and quotation marks mean nothing.
    found = COMMENTS.match(text)
    comments = found[0].split("\n")[:-1] if found else []
    text = text[found.end() :] if found else text
    notices: list[Notice] = []
    if delimiter is None:
        head = text[:50_000] if len(text) <= 50_000 else text[: text.rfind("\n", 0, 50_000) + 1 or 50_000]
        is_spaced, notices = _is_spaced(head)
        delimiter = " " if is_spaced else _find_delimiter(head)
    if delimiter == " ":
        text = re.sub(r"(?<! ) +$", "", text, flags=re.MULTILINE)
    separators = text.count(delimiter) if delimiter != " " else sum(1 for _ in re.finditer(" +", text))
    limits.check_count(separators + line_count, limits.MAX_CELLS, "cells")
    cells: list[Cell] = list(comments)
    lengths = array("q", [1] * len(comments))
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
    _head_row_names(cells, lengths, len(comments), is_quoted=bool(re.match(r'".*\n"', text)))
    return Grid(
        cells, lengths, first_row=first_row, delimiter=delimiter, guessed_encoding=guessed_encoding, notices=notices
    )


def _head_row_names(cells: list[Cell], lengths: array[int], header: int, *, is_quoted: bool) -> None:
    """R writes a name before each row, and no heading above those names. Give them a blank one, in place."""
    if len(lengths) < header + 3:
        return
    width = lengths[header] + 1
    if lengths[header + 1] != width or set(lengths[header + 1 :]) - {0} != {width}:
        return
    records = cells[header + width - 1 :]
    headings, names = cells[header : header + width - 1], list(map(text_of, records[::width]))
    are_row_names = _count_up(names) or (is_quoted and len(set(names)) == len(names) and any(map(is_value, records)))
    # With a delimiter at the end of each row, it is the last cell that has no heading.
    if are_row_names and any(records[width - 1 :: width]) and all(headings) and not any(map(is_value, headings)):
        cells.insert(header, "")
        lengths[header] = width


def _count_up(texts: list[str]) -> bool:
    """Whether these are whole numbers that rise, as row numbers do even where rows have been left out."""
    if not all(re.fullmatch(r"\d{1,9}", text, re.ASCII) for text in texts) or re.fullmatch(r"[12]\d{3}", texts[0]):
        return False
    return all(before < after for before, after in pairwise(map(int, texts)))


def _are_row_numbers(texts: list[str]) -> bool:
    counts = ([str(number) for number in range(first, first + len(texts))] for first in (0, 1))
    return len(texts) >= FEWEST_NUMBERED and texts in counts


def _is_spaced(head: str) -> tuple[bool, list[Notice]]:
    """Whether spaces stand between the cells, and not inside numbers such as 1 677.4 or dates such as 3 May 2020."""
    if " " not in head:
        return False, []
    rows = [[cell for cell in row if cell] for row in _sample(head, " ")]
    lines = [" ".join(row) for row in rows]
    widths = Counter(len(row) for row in rows if any(map(is_value, row)))
    width = max(widths, key=widths.__getitem__, default=0)
    records = [index for index, row in enumerate(rows) if len(row) == width and any(map(is_value, row))]
    records = [index for index in records if 2 * sum(map(is_value, rows[index])) >= width] or records
    if width < 2 or len(records) < 2 or any(re.search("[\t;|]", lines[index]) for index in records):
        return False, []
    header = rows[records[0] - 1] if records[0] else []
    has_commas = any("," in cell and not (header and is_number(cell)) for index in records for cell in rows[index])
    if has_commas or re.search("[\t;|,]", " ".join(header)):
        return False, []
    firsts = [rows[index][0] for index in records]
    has_row_names = len(header) == width - 1 and (_count_up(firsts) or '\n"' in head)
    if not all(map(_is_one_value, (rows[index] for index in records))):
        first_value = 1 if width > 2 else 0  # after a row's label
        is_all_values = all(is_value(cell) for index in records for cell in rows[index][first_value:])
        is_mostly_whole = 2 * sum(map(_is_one_value, rows)) > len(rows)
        return has_row_names or ((len(header) == width or is_all_values) and not is_mostly_whole), []
    example = quoted(lines[records[0]])
    is_every_row = widths[width] == widths.total() and all(map(is_number, rows[records[0]]))
    has_quoted_names = bool(re.search(r'\n"\d+" ', head))
    if is_every_row and (_are_row_numbers(firsts) or has_quoted_names):
        message = f'{example} was read as a row\'s number and a value. Set delimiter = ";" if it is one number.'
        return True, [Notice("row-numbers", message)]
    if is_every_row and len(records) >= FEWEST_NUMBERED and (has_row_names or len(header) == width):
        message = f'{example} was read as one value. Set delimiter = "space" if it is {width} cells.'
        return False, [Notice("spaces-in-numbers", message)]
    return False, []


def _is_one_value(words: list[str]) -> bool:
    """Bare numbers such as "1991 3 5" could be a date, but are far more likely three cells."""
    line = " ".join(words)
    return is_number(line) or (is_value(line) and not all(map(is_number, words)))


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


def _find_delimiter(head: str) -> str:
    """The delimiter that leaves most of the text as numbers and dates, and then the most even rows."""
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
    if all(len(split[index]) == 2 for index in numbers) and _are_row_numbers([split[index][0] for index in numbers]):
        if len(split[numbers[0] - 1]) == 2:
            return False
        raise InputError(
            f"{quoted(lines[numbers[0]])} may be a row's number and a value, or one number. "
            'Set delimiter = "," if it is two cells, or delimiter = ";" if it is one.'
        )
    if len(split[numbers[0] - 1]) == 1 or not any("," in lines[index] for index in numbers):
        return True
    starts_with_years = all(re.match(r"[12]\d{3},", lines[index]) for index in numbers)
    if re.fullmatch('[^,"]+, [^,]+', header) and len(numbers) == with_values and not starts_with_years:
        raise InputError(
            f"{quoted(header)} may head one column with decimal commas, or two columns. "
            'Set delimiter = ";" if it is one, or delimiter = "," if it is two.'
        )
    return False
