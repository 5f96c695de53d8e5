"""The cells of a file or a sheet as they were saved, before anything is made of them."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Text has no outer spaces, and is "" when blank. A float is a number that the file stored as a number.
# Dates that the file stored as dates are ISO text.
Cell = str | float


class Grid:
    """Rows of any length, held end to end so that a million of them cost no more than their cells."""

    def __init__(
        self,
        cells: Sequence[Cell],
        lengths: ArrayLike,
        *,
        first_row: int = 1,
        sheet: str | None = None,
        delimiter: str | None = None,
        guessed_encoding: str | None = None,
    ) -> None:
        self.lengths = np.asarray(lengths, dtype=np.int64)
        self.first_row = first_row  # the number that the user sees beside the row at index 0
        self.sheet = sheet
        self.delimiter = delimiter
        self.guessed_encoding = guessed_encoding
        self._cells = np.empty(len(cells) + 1, dtype=object)
        self._cells[:-1] = cells
        self._cells[-1] = ""  # what a short row holds beyond its end
        self._starts = np.cumsum(self.lengths) - self.lengths
        self._filled_before = np.zeros(len(cells) + 2, dtype=np.int32)
        np.cumsum(self._cells != "", out=self._filled_before[1:])
        self.filled = self.filled_from(0)

    def __len__(self) -> int:
        return len(self.lengths)

    def filled_from(self, column: int) -> NDArray[np.int32]:
        """For each row, how many cells hold something at or to the right of `column`."""
        starts = self._starts + np.minimum(column, self.lengths)
        return self._filled_before[self._starts + self.lengths] - self._filled_before[starts]

    def row(self, index: int) -> list[Cell]:
        return self._cells[self._starts[index] : self._starts[index] + self.lengths[index]].tolist()

    def column(self, column: int, rows: NDArray[np.intp]) -> list[Cell]:
        return self._cells[np.where(column < self.lengths[rows], self._starts[rows] + column, -1)].tolist()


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
