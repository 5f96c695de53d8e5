"""A report as plain blocks, which any format can draw. All text is text: nothing in it is markup."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal


class Number(str):
    """A figure as it is shown, which remembers its value."""

    value: float | None

    def __new__(cls, text: str, value: float | None) -> Number:
        shown = super().__new__(cls, text)
        shown.value = value if value is not None and math.isfinite(value) else None
        return shown

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Number, (str(self), self.value)


class Status(str):
    """A verdict, with the colour in which to show it: red, amber or green."""

    colour: str

    def __new__(cls, text: str, colour: str) -> Status:
        shown = super().__new__(cls, text)
        shown.colour = colour
        return shown

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Status, (str(self), self.colour)


class Claim(str):
    """A cell with a title, a text and the evidence for it. As a string it is the three in a row."""

    parts: tuple[str, str, str]

    def __new__(cls, title: str, text: str, evidence: str) -> Claim:
        claim = super().__new__(cls, f"{title}. {text} {evidence}".strip())
        claim.parts = (title, text, evidence)
        return claim

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Claim, self.parts


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Headline:
    label: str
    figure: str
    claim: str
    footnote: str = ""


@dataclass(frozen=True)
class Notes:
    items: Sequence[str]
    tone: Literal["plain", "warning", "alarm"] = "plain"


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]  # a column of `Number` is set flush right
    caption: str = ""
    stressed: Sequence[int] = ()  # the rows to set in bold

    def first_columns(self, count: int) -> Table:
        return replace(self, columns=self.columns[:count], rows=[row[:count] for row in self.rows])

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds figures."""
        return [
            any(isinstance(x, Number) for row in self.rows for x in row[i : i + 1]) for i in range(len(self.columns))
        ]


@dataclass(frozen=True)
class Plot:
    svg: str  # from `report.plots.drawing`
    caption: str


Block = Heading | Text | Headline | Notes | Table | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]
