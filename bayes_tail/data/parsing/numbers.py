"""Numbers as people write them: 1,234.50, 1.234,50 €, (12), 5%, 2.5K.

A column is read as a whole, since one cell such as 12,5 says how to read its neighbour 1,234. Cells are reduced to
shapes (12,5 to 99,9), so that the grammar runs once for each shape and not once for each row.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.data.parsing.cells import Cell, CellError, quoted

LONGEST_NUMBER = 80
# One character for one, so that a position in a shape is a position in its cell.
PLAIN_FORMS = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), ord("-"))
    | dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), ord(" "))
    | {0x2019: ord("'")}
)
DIGITS_TO_NINES = str.maketrans("012345678", "999999999")
LEADING_ZERO = re.compile(r"(?<![0-9.,'])(?<![0-9] )0(?=[0-9]{0,2}[.,' ][0-9])")
ZERO = "\0"  # a leading zero in a shape: 0,125 cannot be a hundred and twenty-five
PARTS = re.compile(r"([^9\0]*?)([.,]?[9\0](?:[9\0.,' ]*9)?\.?)([eE][+-]?9{1,3})?([^9\0]*)")
DIGITS_BY_MARK = {
    ".": re.compile(r"(?:[9\0]*|9{1,3}([,' ])999(?:\1(?:999))*|9{1,2}(?:,99)+,999)(?:\.9*)?"),
    ",": re.compile(r"(?:[9\0]*|9{1,3}([.' ])999(?:\1(?:999))*)(?:,9+)?"),
}
TO_PLAIN_DIGITS = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
CURRENCY_WORDS = re.compile(
    r"(?:US|CA?|AU?|NZ|HK|S|R)\$|USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|DKK|SEK|NOK|ISK|PLN|CZK|HUF|RON|ZAR|INR|BRL|MXN"
    r"|SGD|HKD|KRW|TRY|RUB|ILS|AED|SAR|[Kk]r\.?|S?Fr\.?|Rs\.?|zł|Kč|Ft|円|元"
)
SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "JPY": "¥", "kr.": "kr", "Kr": "kr", "Kr.": "kr"}
MULTIPLE = re.compile(r" ?(k|K|mn|MM|m|M|bn|Bn|B)(?![A-Za-z\u00c0-\u017f])")
POWERS = {"k": 3, "m": 6, "b": 9}
MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Spelling:
    """How every cell of one shape is read."""

    digits: slice
    exponent: slice | None
    marks: str  # the decimal marks under which the digits make a number
    two_ways: str  # the separator, if it could be a decimal mark or stand between thousands
    negative: bool
    percent: bool
    currency: str
    multiple: str  # such as the K of 2.5K


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]  # NaN where blank; a cell with a percent sign is already a fraction
    has_percent_sign: NDArray[np.bool_]
    assumed_point: int | None = None  # a cell such as 1.234, where nothing confirmed that the point is decimal
    multiplied: int | None = None  # a cell such as 2.5K


def parse_numbers(
    cells: Sequence[Cell],
    decimal: str | None = None,
    *,
    delimiter: str | None = None,
    mark_elsewhere: Callable[[], str | None] = lambda: None,
    mixed_currencies: bool = False,
) -> Numbers:
    """Read a column. `mark_elsewhere` gives the decimal mark of the other columns, in case this one shows none."""
    values = np.full(len(cells), np.nan)
    has_percent_sign = np.zeros(len(cells), dtype=bool)
    stored = np.fromiter((not isinstance(cell, str) for cell in cells), bool, len(cells))
    values[stored] = [cells[index] for index in np.flatnonzero(stored).tolist()]
    texts, shapes = _shapes([cell if isinstance(cell, str) else "" for cell in cells])
    spellings: dict[str, Spelling] = {}
    for shape in dict.fromkeys(shapes):
        if found := _spelling(shape):
            spellings[shape] = found
        elif shape:
            raise _not_a_number(cells, shapes.index(shape))

    def first(test: Callable[[Spelling], object]) -> int | None:
        return next((shapes.index(shape) for shape, spelling in spellings.items() if test(spelling)), None)

    currency = next((spelling.currency for spelling in spellings.values() if spelling.currency), "")
    if not mixed_currencies and (other := first(lambda found: found.currency not in ("", currency))) is not None:
        raise CellError(
            other, f"{quoted(cells[other])} is not in {currency}, as an earlier cell is. Convert all to one currency."
        )
    multiplied = first(lambda found: found.multiple)
    if multiplied is not None and not currency and {found.multiple for found in spellings.values()} <= {"m", ""}:
        raise CellError(
            multiplied,
            f"{quoted(cells[multiplied])} is not a number: the m may mean millions or metres. Write the bare numbers.",
        )
    shown = next((spelling.marks for spelling in spellings.values() if len(spelling.marks) == 1), None)
    mark = decimal or shown
    assumed_point = None
    if mark is None and (doubtful := first(lambda found: found.two_ways)) is not None:
        separators = {spelling.two_ways for spelling in spellings.values()}
        mark = _mark_from_surroundings(texts, separators, currency, delimiter, mark_elsewhere)
        if mark is None:
            raise _two_ways(cells, doubtful, spellings[shapes[doubtful]].two_ways)
        if separators <= {".", ""} and mark == "." and delimiter != "," and currency not in ("$", "£"):
            assumed_point = doubtful
    mark = mark or "."
    if (misfit := first(lambda found: mark not in found.marks)) is not None:
        raise _wrong_mark(cells, misfit, mark, None if decimal else first(lambda found: found.marks == mark))

    readers = {shape: _reader(shape, spelling, mark) for shape, spelling in spellings.items()}
    written = np.fromiter(map(bool, shapes), bool, len(cells))
    values[written] = [readers[shape](text) for text, shape in zip(texts, shapes, strict=True) if shape]
    if percent_shapes := {shape for shape, spelling in spellings.items() if spelling.percent}:
        has_percent_sign[:] = [shape in percent_shapes for shape in shapes]
    if np.isinf(values).any():
        index = int(np.argmax(np.isinf(values)))
        raise CellError(index, f"{quoted(cells[index])} is infinite or too large to hold. Correct it.")
    return Numbers(values + 0.0, has_percent_sign, assumed_point, multiplied)


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not isinstance(cell, str) or _spelling(_shapes([cell])[1][0]) is not None


def plain_number(cell: Cell) -> float | None:
    """A code or a label such as -999, 1.0 or -99,9 as a number; None if it is not one."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().translate(PLAIN_FORMS)
    is_plain = re.fullmatch(r"[+-]?\d+(?:\.\d*|,\d\d?)?(?:[eE][+-]?\d{1,3})?", text, re.ASCII)
    return float(text.replace(",", ".")) if is_plain else None


def mark_shown_by(cells: Sequence[Cell]) -> str | None:
    """The decimal mark that these cells show, if they agree on one."""
    spellings = map(_spelling, set(_shapes([cell for cell in cells if isinstance(cell, str)])[1]))
    marks = {spelling.marks for spelling in spellings if spelling and len(spelling.marks) == 1}
    return marks.pop() if len(marks) == 1 else None


def hundredth(value: float) -> float:
    """`value` / 100 in decimal arithmetic, so that 5.1 percent is exactly the float 0.051."""
    return float(Decimal(repr(value)).scaleb(-2))


def _shapes(texts: list[str]) -> tuple[list[str], list[str]]:
    joined = "\n".join(texts)
    if joined.count("\n") >= len(texts) > 0:
        texts = [text.replace("\n", "?") for text in texts]
        joined = "\n".join(texts)
    if not joined.isascii():
        joined = joined.translate(PLAIN_FORMS)
        texts = joined.split("\n")
    shapes = LEADING_ZERO.sub(ZERO, joined.replace(ZERO, "?")).translate(DIGITS_TO_NINES)
    return texts, shapes.split("\n")[: len(texts)]


def _spelling(shape: str) -> Spelling | None:
    return _short_spelling(shape) if len(shape) <= LONGEST_NUMBER else None


@functools.lru_cache(maxsize=4096)
def _short_spelling(shape: str) -> Spelling | None:
    parts = PARTS.fullmatch(shape)
    if parts is None:
        return None
    before, digits, exponent, after = parts.groups()
    if before[-1:].isalpha() and digits[0] == ".":  # in Rs.500 the point belongs to the currency
        before, digits = before + ".", digits[1:]
    multiple = None if exponent or "%" in before + after else MULTIPLE.match(after)
    if multiple:
        after = after[multiple.end() :]
    marks = "".join(mark for mark, pattern in DIGITS_BY_MARK.items() if pattern.fullmatch(digits))
    separator = next((character for character in digits if character in ".,"), "")
    if exponent and len(marks) == 2 and separator:
        marks = separator
    currencies = CURRENCY_WORDS.findall(f"{before}9{after}")
    frame = CURRENCY_WORDS.sub("", f"{before}9{after}").replace(" ", "")
    currencies += [character for character in frame if unicodedata.category(character) == "Sc"]
    frame = "".join(character for character in frame if character not in currencies)
    percents = frame.count("%")
    frame = frame.replace("%", "")
    if not marks or frame not in ("9", "+9", "-9", "9-", "(9)") or percents + len(currencies) > 1:
        return None
    return Spelling(
        digits=slice(len(before), parts.end(2)),
        exponent=slice(parts.start(3) + 1, parts.end(3)) if exponent else None,
        marks=marks,
        two_ways=separator if len(marks) == 2 else "",
        negative=frame not in ("9", "+9"),
        percent=percents == 1,
        currency=SAME_CURRENCY.get(currencies[0], currencies[0]) if currencies else "",
        multiple=multiple[1] if multiple else "",
    )


def _reader(shape: str, spelling: Spelling, mark: str) -> Callable[[str], float]:
    if mark == "." and re.fullmatch(r"[+-]?[9\0.]+(?:[eE][+-]?9+)?", shape):
        return float
    sign = "-" if spelling.negative else ""
    power = -2 if spelling.percent else POWERS.get(spelling.multiple[:1].lower(), 0)
    digits, exponent = spelling.digits, spelling.exponent
    plain = TO_PLAIN_DIGITS[mark]
    return lambda text: float(
        f"{sign}{text[digits].translate(plain)}e{power + (int(text[exponent]) if exponent else 0)}"
    )


def _mark_from_surroundings(
    texts: list[str],
    separators: set[str],
    currency: str,
    delimiter: str | None,
    mark_elsewhere: Callable[[], str | None],
) -> str | None:
    """The decimal mark of a column whose separators are all followed by exactly three digits."""
    if {".", ","} <= separators:
        return None
    if any(text.startswith(("$", "£", "-$", "-£", "($", "(£")) for text in texts) and delimiter != ";":
        return "."
    elsewhere = mark_elsewhere()
    if (delimiter, elsewhere) in ((",", "."), (";", ",")):
        return elsewhere
    if "," in separators or (elsewhere != "." and (delimiter == ";" or currency)) or elsewhere == ",":
        return None
    # Whoever writes 12.500 for twelve and a half also writes 850.000, and not 850.
    keeps_zeros = any(re.search(r"\.\d\d0(?!\d)", text) for text in texts)
    return None if keeps_zeros and any(text and "." not in text and text != "0" for text in texts) else "."


def _not_a_number(cells: Sequence[Cell], index: int) -> CellError:
    return CellError(
        index,
        f"{quoted(cells[index])} is not a number. Correct the cell or leave it blank; "
        "or list its text in the key `missing`, or its row in `skip_rows`.",
    )


def _two_ways(cells: Sequence[Cell], index: int, separator: str) -> CellError:
    other = "," if separator == "." else "."
    return CellError(
        index,
        f"{quoted(cells[index])} is ambiguous: the {MARK_NAMES[separator]} may be a decimal mark or a thousands "
        f'separator. Set decimal = "{separator}" if it is a decimal mark, or decimal = "{other}" if it is not.',
    )


def _wrong_mark(cells: Sequence[Cell], index: int, mark: str, example: int | None) -> CellError:
    reason = f'decimal = "{mark}" says' if example is None else f"{quoted(cells[example])} in the same column shows"
    return CellError(
        index,
        f"{quoted(cells[index])} is not a number if the decimal mark is a {MARK_NAMES[mark]}, as {reason}. "
        "Write the whole column one way.",
    )
