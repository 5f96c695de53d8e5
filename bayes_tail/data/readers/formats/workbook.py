"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

from __future__ import annotations

import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.records import Json
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.grid import Grid

DAMAGED = "it is damaged, or is not a workbook. Open it in a spreadsheet and save it again as xlsx or CSV."


def read_sheets(content: bytes, sheet: str | int | None) -> list[Grid]:
    """The sheet with that name or position, or else every visible sheet."""
    if content.startswith(b"PK"):
        try:
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            raise InputError(DAMAGED) from None
        limits.check_bytes(unpacked, limits.MAX_UNPACKED_BYTES, "unpacks to")
    reply = _ask_process(content, sheet)
    limits.check_count(reply["cell_count"], limits.MAX_CELLS, "cells between its first and its last")
    if sheet is not None and not reply["sheets"]:
        raise InputError(f"there is no sheet '{sheet}'. {suggestion(str(sheet), reply['names'])}")
    return [
        Grid(found["cells"], found["lengths"], first_row=found["first_row"], sheet=found["name"])
        for found in reply["sheets"]
    ]


def _ask_process(content: bytes, sheet: str | int | None) -> Json:
    request = {
        "sheet": sheet,
        "max_cells": limits.MAX_CELLS,
        "max_memory": limits.MAX_WORKBOOK_MEMORY,
        "path": list(map(str, sys.path)),
    }
    try:
        finished = subprocess.run(
            [sys.executable, "-P", str(Path(__file__).with_name("workbook_process.py"))],
            input=json.dumps(request).encode() + b"\n" + content,
            capture_output=True,
            timeout=limits.MAX_WORKBOOK_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"it takes over the limit of {limits.MAX_WORKBOOK_SECONDS} s to open. {limits.REMEDY}"
        ) from None
    if finished.returncode == 0:
        return json.loads(finished.stdout)
    complaint = finished.stderr.decode(errors="replace")
    if "PasswordError" in complaint:
        raise InputError("it is protected by a password. Save a copy without one.")
    if finished.returncode < 0 or re.search("MemoryError|memory alloc|capacity overflow|exceed", complaint):
        raise InputError(
            f"it expands beyond the limit of {limits.MAX_WORKBOOK_MEMORY // limits.MEGABYTE:,} MB of memory. "
            f"A stray cell far from the table can cause this. {limits.REMEDY}"
        )
    if "ImportError" in complaint or "ModuleNotFoundError" in complaint:
        raise ImportError(f"python-calamine and xlrd are needed to read workbooks: {complaint.splitlines()[-1]}")
    if b"opendocument.spreadsheet" in content[:200]:  # the parser gives one error for both causes
        raise InputError(f"it is damaged, or expands beyond the limit of {limits.MAX_CELLS:,} cells. {limits.REMEDY}")
    raise InputError(DAMAGED)
