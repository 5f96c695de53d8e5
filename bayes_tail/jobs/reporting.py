"""The report job."""

from __future__ import annotations

from bayes_tail.core.records import Json
from bayes_tail.report import outline
from bayes_tail.report.document import Block, Document


def document(content: Json) -> Document:
    return outline.document(content)


def summary(content: Json) -> list[Block]:
    return outline.summary(content)
