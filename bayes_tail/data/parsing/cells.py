"""One cell of a file, and how a message shows it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

# Text has no outer spaces, and is "" when blank. A float is a number that the file stored as a number.
# Dates that the file stored as dates are ISO text.
Cell = str | float

AMOUNT_NAME = re.compile(r"loss|amount|cost|paid|incurred|damage|severity|payment|premium", re.IGNORECASE)


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """A cell for a message: short, on one line, and free of control characters."""
    text = "".join(character if character.isprintable() else " " for character in text_of(cell)[:61])
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def quoted_row(row: Sequence[Cell]) -> str:
    return quoted(", ".join(text_of(cell) for cell in row[:30] if cell != ""))


def name_key(name: Cell) -> str:
    """What is left of a name without its case, spaces, underscores and hyphens."""
    folded = unicodedata.normalize("NFKC", text_of(name)).casefold().removeprefix("# ")
    return "".join(folded[:1].split() + folded[1:].replace("_", " ").replace("-", " ").split())


class CellError(Exception):
    """A cell that cannot be read. The table that holds it knows its row, and says so."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index
