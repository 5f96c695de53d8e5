"""A document as one HTML file that needs nothing else."""

from __future__ import annotations

import base64
from pathlib import Path

from bayes_tail.report.document import Document


def render(document: Document) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    pages.filters |= {"kind": lambda block: type(block).__name__, "data_address": _data_address}
    return pages.get_template("report.html").render(document=document)


def _data_address(svg: str) -> str:
    # As an image, a plot can neither run a script nor clash with the identifiers of another.
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
