"""The cells of a file or a sheet as they were saved, before anything is made of them."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_tail.core.errors import Notice
from bayes_tail.data.parsing.cells import Cell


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
        notices: Sequence[Notice] = (),
    ) -> None:
        self.lengths = np.asarray(lengths, dtype=np.int64)
        self.first_row = first_row  # the number that the user sees beside the row at index 0
        self.sheet = sheet
        self.delimiter = delimiter
        self.guessed_encoding = guessed_encoding
        self.notices = notices
        self._cells = np.empty(len(cells) + 1, dtype=object)
        self._cells[:-1] = cells
        self._cells[-1] = ""  # what a short row holds beyond its end
        self._starts = np.cumsum(self.lengths) - self.lengths
        self._filled_before = np.zeros(len(cells) + 2, dtype=np.int32)
        np.cumsum(self._cells != "", out=self._filled_before[1:])
        self.filled = self.filled_from(0)

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[Cell]], delimiter: str | None = None) -> Grid:
        """The names are row 0, so the first record is row 1."""
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        cells = [cell for row in rows for cell in row]
        return cls(cells, np.full(len(rows), len(columns)), first_row=0, delimiter=delimiter)

    def between(self, start: int, end: int) -> Grid:
        """The rows from index `start` up to `end`, which keep their numbers."""
        part = copy.copy(self)
        part.first_row = self.first_row + start
        part.lengths = self.lengths[start:end]
        part.filled = self.filled[start:end]
        part._starts = self._starts[start:end]
        return part

    def __len__(self) -> int:
        return len(self.lengths)

    def filled_from(self, column: int) -> NDArray[np.int32]:
        """For each row, how many cells hold something at or to the right of `column`."""
        starts = self._starts + np.minimum(column, self.lengths)
        return self._filled_before[self._starts + self.lengths] - self._filled_before[starts]

    def row(self, index: int) -> list[Cell]:
        return self._cells[self._starts[index] : self._starts[index] + self.lengths[index]].tolist()

    def column(self, column: int, rows: NDArray[np.intp]) -> list[Cell]:
        return self.cells_in(column, rows).tolist()

    def cells_in(self, column: int, rows: NDArray[np.intp]) -> NDArray[np.object_]:
        return self._cells[np.where(column < self.lengths[rows], self._starts[rows] + column, -1)]
