"""The program that opens a workbook. It runs in a process of its own, with a cap on its memory.

A workbook of a few kilobytes can describe billions of cells, and the parser ends its process when memory runs out.
The request is the first line of standard input, as JSON, and the workbook follows it. The reply is JSON too.
Nothing is imported from the package, so that the process starts in a moment.
"""

from __future__ import annotations

import contextlib
import datetime
import html
import io
import json
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

Fault = tuple[int, int, str]  # row and column from 0, and the text to show

XLSX_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
XLSX_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")
XLSX_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
ODS_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def answer(request: dict[str, Any], content: bytes) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names, wanted = [sheet.name for sheet in sheets], request["sheet"]
    if wanted is None:
        chosen = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        chosen = [name for name in names if name.casefold().split() == str(wanted).casefold().split()]
        if not chosen and isinstance(wanted, int) and wanted >= 1:
            chosen = names[wanted - 1 : wanted]
    reply: dict[str, Any] = {"names": names, "sheets": [], "cell_count": 0}
    for name in chosen:
        sheet = book.get_sheet_by_name(name)
        reply["cell_count"] += sheet.height * sheet.width
        if reply["cell_count"] > request["max_cells"]:
            return reply | {"sheets": []}
        top, left = sheet.start or (0, 0)
        rows = sheet.to_python()
        del sheet
        for row in rows:
            row[:] = map(_cell, row)
        for row_index, column, text in _faults(content, name):
            if row_index >= top and column >= left:
                rows += [[] for _ in range(row_index - top + 1 - len(rows))]
                row = rows[row_index - top]
                row += [""] * (column - left + 1 - len(row))
                row[column - left] = text
        cells = [cell for row in rows for cell in row]
        reply["sheets"].append({"name": name, "first_row": top + 1, "cells": cells, "lengths": list(map(len, rows))})
    return reply


def _cell(value: object) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return str(value).strip()


def _faults(content: bytes, sheet: str) -> Iterator[Fault]:
    """Cells such as #DIV/0!, and formulas that were never calculated, which the parser gives as blanks."""
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "xl/workbook.xml" in archive.namelist():
            yield from _xlsx_faults(archive, sheet)
        elif "content.xml" in archive.namelist():
            yield from _ods_faults(archive.read("content.xml"), sheet)
    else:
        yield from _xls_faults(content, sheet)


def _xls_faults(content: bytes, sheet: str) -> Iterator[Fault]:
    import xlrd

    # Its log would go to standard output, which carries the reply.
    options = {"logfile": io.StringIO(), "on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
    try:
        cells = xlrd.open_workbook(file_contents=content, **options).sheet_by_name(sheet)
    except Exception:  # it is stricter than the parser, whose blanks are then reported as blanks
        return
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code.get(cells.cell_value(row, column), "#ERROR")


def _xlsx_faults(archive: zipfile.ZipFile, sheet: str) -> Iterator[Fault]:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    entry = next(entry for entry in listed if entry.get("name") == sheet)
    link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(node.attrib["Target"] for node in links if node.get("Id") == link)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' not in xml and not XLSX_FORMULA.search(xml):
        return
    for cell in XLSX_CELL.finditer(xml):
        attributes, inside = cell.groups()
        value = XLSX_VALUE.search(inside)
        if b't="e"' in attributes:
            text = html.unescape(value[1].decode()) if value else "#ERROR"
        elif value is None and b't="str"' not in attributes and XLSX_FORMULA.search(inside):
            text = "#formula never calculated"
        else:
            continue
        if place := re.search(rb'\br="([A-Z]{1,3})(\d{1,7})"', attributes):
            column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(place[1])))
            yield int(place[2]) - 1, column - 1, text


def _ods_faults(xml: bytes, sheet: str) -> Iterator[Fault]:
    if b'value-type="error"' not in xml:
        return
    row, inside = 0, False
    for event, node in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and node.tag == f"{ODS_TABLE}table":
            inside = node.get(f"{ODS_TABLE}name") == sheet
        elif event == "end" and node.tag == f"{ODS_TABLE}table-row":
            if inside:
                height, column = int(node.get(f"{ODS_TABLE}number-rows-repeated", 1)), 0
                for cell in node:
                    width = int(cell.get(f"{ODS_TABLE}number-columns-repeated", 1))
                    if cell.get(ODS_TYPE) == "error":
                        text = "".join(cell.itertext()).strip() or "#ERROR"
                        yield from ((row + down, column + on, text) for down in range(height) for on in range(width))
                    column += width
                row += height
            node.clear()


def _cap_memory(limit: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has such a cap
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        present, hard = resource.getrlimit(resource.RLIMIT_AS)
        if present == resource.RLIM_INFINITY or present > limit:
            resource.setrlimit(resource.RLIMIT_AS, (limit, hard))


def main() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = request["path"]
    _cap_memory(request["max_memory"])
    sys.stdout.write(json.dumps(answer(request, sys.stdin.buffer.read())))


if __name__ == "__main__":
    main()
