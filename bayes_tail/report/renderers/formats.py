"""A document as a file, in the format that the file's name asks for."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from bayes_tail.core.atomic import atomic_write
from bayes_tail.core.errors import InputError
from bayes_tail.report.document import Document
from bayes_tail.report.renderers.html import render
from bayes_tail.report.renderers.pdf import MISSING_EXTRA, can_write_pdf, render_pdf
from bayes_tail.report.renderers.workbook import render_workbook

_RENDERERS: dict[str, Callable[[Document], bytes]] = {
    ".html": lambda document: render(document).encode(),
    ".xlsx": render_workbook,
    ".pdf": render_pdf,
}


def renderer_for(path: str | Path) -> Callable[[Document], bytes]:
    suffix = Path(path).suffix.lower()
    if suffix not in _RENDERERS:
        raise InputError(f"{path}: the name of a report ends in {', '.join(_RENDERERS)}. Rename it.")
    if suffix == ".pdf" and not can_write_pdf():
        raise InputError(MISSING_EXTRA)
    return _RENDERERS[suffix]


def write_document(document: Document, path: Path) -> Path:
    content = renderer_for(path)(document)
    try:
        with atomic_write(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Close any program that holds it, or choose another name."
        ) from None
    return path
