"""A document as a PDF, typeset by Typst. The text reaches Typst as data, so none of it can be read as markup."""

from __future__ import annotations

import heapq
import importlib.util
import json
import re
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json
from bayes_tail.report.document import Block, Claim, Document, Status, Table

MISSING_EXTRA = "a PDF needs the pdf extra. Install it with: pip install '.[pdf]'"
_UNIT = re.compile(r"\([^()]{1,10}\)$")  # at the end of a column's title, and kept on one line


def can_write_pdf() -> bool:
    return importlib.util.find_spec("typst") is not None


def render_pdf(document: Document) -> bytes:
    if not can_write_pdf():
        raise InputError(MISSING_EXTRA)
    import matplotlib
    import typst

    sections = [{"title": each.title, "blocks": [_block(block) for block in each.blocks]} for each in document.sections]
    content = json.dumps({"title": document.title, "subtitle": document.subtitle, "sections": sections})
    template = Path(__file__).with_name("templates") / "report.typ"
    fonts = [str(Path(matplotlib.get_data_path(), "fonts", "ttf"))]
    return bytes(typst.compile(str(template), font_paths=fonts, sys_inputs={"content": content}))


def _block(block: Block) -> Json:
    fields = {"kind": type(block).__name__, **vars(block)}
    if isinstance(block, Table):
        cells = [[_cell(cell) for cell in (*row, *[""] * (len(block.columns) - len(row)))] for row in block.rows]
        texts = [[row[column]["text"] for row in cells] for column in range(len(block.columns))]
        fields |= {"rows": cells, "numeric": block.numeric, "stressed": list(block.stressed)}
        fields["columns"] = [_UNIT.sub(lambda unit: unit[0].replace(" ", "\u00a0"), title) for title in block.columns]
        fields["longest"] = [_longest(column) for column in texts]
        fields["longest_words"] = [_longest(" ".join(column).split()) for column in texts]
    return fields


def _longest(texts: list[str]) -> list[str]:
    """Typst measures these few, to set the widths of the columns."""
    return heapq.nlargest(3, dict.fromkeys(texts), key=len) or [""]


def _cell(cell: str) -> Json:
    parts = cell.parts if isinstance(cell, Claim) else None
    return {"text": cell, "parts": parts, "colour": cell.colour if isinstance(cell, Status) else None}
