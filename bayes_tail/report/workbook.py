"""A document's tables as an Excel workbook. Figures are numbers, and text is never a formula."""

from __future__ import annotations

import io
import re
from typing import Any

from bayes_tail.report.document import Document, Heading, Headline, Notes, Number, Section, Table

_LONGEST_SHEET_NAME, _LONGEST_CELL = 31, 32_767
_NARROWEST, _WIDEST = 11, 70


def render_workbook(document: Document) -> bytes:
    import xlsxwriter

    buffer, taken = io.BytesIO(), {"history"}  # Excel keeps that name for itself
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": document.title[:255]})
        styles: dict[str, Any] = {}

        def style(**settings: Any) -> Any:
            return styles.get(str(settings)) or styles.setdefault(
                str(settings), book.add_format({"valign": "top", **settings})
            )

        for section in document.sections:
            if any(isinstance(block, Table | Headline | Notes) for block in section.blocks):
                _fill(book.add_worksheet(_sheet_name(section.title, taken)), section, style)
    return buffer.getvalue()


def _sheet_name(title: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title).strip()[: _LONGEST_SHEET_NAME - 4] or "Sheet"
    name = next(
        x for number in range(1, 1000) if (x := f"{stem} {number}" if number > 1 else stem).lower() not in taken
    )
    taken.add(name.lower())
    return name


def _fill(sheet: Any, section: Section, style: Any) -> None:
    def text(row: int, column: int, words: str, **settings: Any) -> None:
        sheet.write_string(row, column, str(words)[:_LONGEST_CELL], style(**settings))

    text(0, 0, section.title, bold=True, font_size=14)
    row, heading, widths = 2, "", dict[int, int]()
    for block in section.blocks:
        if isinstance(block, Heading):
            heading = block.text
            continue
        if not isinstance(block, Table | Headline | Notes):
            continue
        lines = [f"{block.label}: {block.figure}", block.claim, block.footnote] if isinstance(block, Headline) else []
        for number, line in enumerate([heading] * bool(heading) + lines + list(getattr(block, "items", ()))):
            text(row, 0, line, bold=number == 0 and bool(heading or lines))
            row += 1
        heading = ""
        if isinstance(block, Table):
            for column, (title, numeric) in enumerate(zip(block.columns, block.numeric, strict=True)):
                text(row, column, title, bold=True, bottom=1, text_wrap=True, align="right" if numeric else "left")
            for number, cells in enumerate(block.rows):
                for column, cell in enumerate(cells):
                    widths[column] = min(max(widths.get(column, _NARROWEST), len(cell) + 2), _WIDEST)
                    place, bold = (row + 1 + number, column), number in block.stressed
                    if isinstance(cell, Number) and cell.value is not None and abs(cell.value) < float("inf"):
                        sheet.write_number(*place, cell.value, style(num_format=_number_format(cell), bold=bold))
                    else:
                        text(
                            *place,
                            cell,
                            text_wrap=True,
                            bold=bold,
                            align="right" if isinstance(cell, Number) else "left",
                        )
            row += len(block.rows) + 1
            text(row, 0, block.caption, italic=True, font_color="#59626e")
            row += bool(block.caption)
        row += 1
    for column, width in widths.items():
        sheet.set_column(column, column, width)


def _number_format(cell: Number) -> str:
    """Shows the full value as the report rounds it."""
    shown = re.search(r"\d[\d,]*(?:\.(\d+))?(e)?[-+\d]*(%)?", cell)
    if shown is None or shown[2]:
        return "General"
    return "#,##0" + ("." + "0" * len(shown[1]) if shown[1] else "") + (shown[3] or "")
