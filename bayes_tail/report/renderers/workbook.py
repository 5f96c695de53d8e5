"""A document's text and tables as an Excel workbook. Figures are numbers, and text is never a formula."""

from __future__ import annotations

import functools
import io
import itertools
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

from bayes_tail.report.document import Block, Document, Heading, Headline, Notes, Number, Plot, Section, Table, Text

_LONGEST_SHEET_NAME, _LONGEST_CELL, _TALLEST_ROW = 31, 32_767, 409  # Excel's limits
_NARROWEST, _WIDEST, _PROSE = 12, 60, 110  # in characters
_MOST_WORDED_FORMATS = 150  # Excel holds only about 200 number formats in a workbook
_LEADING_FIGURE = re.compile(r"[-+]?(\d+(?:,\d{3})*)(?:\.(\d+))?(e[-+]?\d+)?(%)?")
_LINE = 15  # in points
_ASIDE: dict[str, object] = {"italic": True, "font_color": "#59626e"}

Line = tuple[str, dict[str, object]]  # a paragraph and its format


def render_workbook(document: Document) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    taken = {"history"}  # Excel keeps that name for itself
    worded_formats: set[str] = set()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": document.title[:255]})

        @functools.cache
        def style(**settings: Any) -> Any:
            return book.add_format({"valign": "top", "text_wrap": True, **settings})

        for section in document.sections:
            sheet = _Sheet(
                book.add_worksheet(_sheet_name(section.title, taken)), _widths(section), style, worded_formats
            )
            sheet.paragraph(section.title, bold=True, font_size=14)
            sheet.paragraph(f"{document.title}. {document.subtitle}", **_ASIDE)
            for block in _without_plots(section):
                sheet.draw(block)
    return buffer.getvalue()


def _sheet_name(title: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title).strip()[: _LONGEST_SHEET_NAME - 4] or "Sheet"
    candidates = (f"{stem} {number}" if number > 1 else stem for number in itertools.count(1))
    name = next(candidate for candidate in candidates if candidate.lower() not in taken)
    taken.add(name.lower())
    return name


def _without_plots(section: Section) -> Iterator[Block]:
    """Less the headings that head nothing else."""
    blocks = [block for block in section.blocks if not isinstance(block, Plot)]
    blocks = [block for block in blocks if not isinstance(block, Notes) or block.items]
    for block, following in zip(blocks, [*blocks[1:], Heading("")], strict=False):
        if not (isinstance(block, Heading) and isinstance(following, Heading)):
            yield block


def _widths(section: Section) -> list[int]:
    """Wide enough for every table of the section, and together for a line of prose."""
    widths: dict[int, int] = {}
    for table in (block for block in section.blocks if isinstance(block, Table)):
        for cells in ([max(title.split(), key=len, default="") for title in table.columns], *table.rows):
            for column, cell in enumerate(cells):
                widths[column] = min(max(widths.get(column, _NARROWEST), len(cell) + 4), _WIDEST)
    found = list(widths.values())
    return [*found, _PROSE - sum(found)] if sum(found) < _PROSE else found


class _Sheet:
    """Writes downwards. Rows are given their heights, since no spreadsheet fits merged cells by itself."""

    def __init__(self, sheet: Any, widths: list[int], style: Callable[..., Any], worded_formats: set[str]) -> None:
        self.worded_formats = worded_formats  # shared by the sheets of a workbook
        self.sheet, self.widths, self.style = sheet, widths, style
        self.row = 0
        self.after_heading = False
        self.prose_columns = next(count for count in range(len(widths) + 1) if sum(widths[:count]) >= _PROSE)
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        sheet.hide_gridlines(2)
        sheet.set_paper(9)  # A4
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def draw(self, block: Block) -> None:
        if not self.after_heading:
            self.row += 1
        self.after_heading = isinstance(block, Heading)
        if isinstance(block, Table):
            self._table(block)
        for words, settings in _paragraphs(block):
            if words:
                self.paragraph(words, **settings)

    def paragraph(self, words: str, **settings: Any) -> None:
        if self.prose_columns > 1:
            self.sheet.merge_range(self.row, 0, self.row, self.prose_columns - 1, "", self.style(**settings))
        self._text(0, words, **settings)
        self._end_row(_lines(words, sum(self.widths[: self.prose_columns])) * settings.get("font_size", 11) / 11)

    def _table(self, table: Table) -> None:
        sides = [{"align": "right"} if numeric else {"align": "left", "indent": 1} for numeric in table.numeric]
        for number, cells in enumerate([table.columns, *table.rows], -1):
            rule = {"bottom": 1, "valign": "bottom"} if number < 0 else {"bottom": 1, "bottom_color": "#dde1e6"}
            for column, (cell, side) in enumerate(zip(cells, sides, strict=False)):
                settings = {"bold": number < 0 or number in table.stressed, **side, **rule}
                if isinstance(cell, Number) and self._can_be_number(cell):
                    style = self.style(num_format=_number_format(cell), **settings)
                    self.sheet.write_number(self.row, column, cell.value, style)
                else:
                    self._text(column, cell, **settings)
            self._end_row(max(map(_lines, cells, self.widths), default=1))

    def _can_be_number(self, cell: Number) -> bool:
        """Otherwise it is written as text, so that nothing that the report says is lost."""
        if cell.value is None or len(cell) + 4 > _WIDEST:  # a number is never wrapped
            return False
        number_format = _number_format(cell)
        if '"' not in number_format:
            return True
        if len(self.worded_formats) < _MOST_WORDED_FORMATS:
            self.worded_formats.add(number_format)
        return number_format in self.worded_formats

    def _text(self, column: int, words: str, **settings: Any) -> None:
        text = str(words)[: _LONGEST_CELL - 1]
        if text.endswith("</r>"):  # XlsxWriter 3.2 takes <r>...</r> for its own XML, and does not escape it
            text += " "
        self.sheet.write_string(self.row, column, text, self.style(**settings))

    def _end_row(self, lines: float) -> None:
        self.sheet.set_row(self.row, min(_LINE * lines + 1, _TALLEST_ROW))
        self.row += 1


def _paragraphs(block: Block) -> list[Line]:
    if isinstance(block, Heading):
        return [(block.text, {"bold": True, "font_size": 12})]
    if isinstance(block, Headline):
        return [(f"{block.label}: {block.figure}", {"bold": True}), (block.claim, {}), (block.footnote, _ASIDE)]
    if isinstance(block, Notes):
        tones: dict[str, dict[str, object]] = {
            "warning": {"bg_color": "#fdf6e6"},
            "alarm": {"bg_color": "#fcebe0", "bold": True},
        }
        return [(item, tones.get(block.tone, {})) for item in block.items]
    return [(block.text, {})] if isinstance(block, Text) else [(block.caption, _ASIDE)]


def _lines(words: str, width: int) -> int:
    return 1 if len(words) <= width - 2 else len(textwrap.wrap(words[:_LONGEST_CELL], width - 2))


def _number_format(cell: Number) -> str:
    """Shows the full value as the report rounds it, with any words, range or error about it as quoted text."""
    shown = _LEADING_FIGURE.match(cell)
    if shown is None:
        return f"{_quoted(cell)};{_quoted(cell)}"  # without the second, a negative value would gain a minus sign
    whole, places, exponent, percent_sign = shown.groups("")
    digits = "0" if exponent or (len(whole) > 3 and "," not in whole) else "#,##0"  # a year has no comma
    if places:
        digits += "." + "0" * len(places)
    rest = cell[shown.end() :]
    if exponent:
        digits += "E+00"
    return digits + percent_sign + (_quoted(rest) if rest else "")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '"\\""') + '"'
