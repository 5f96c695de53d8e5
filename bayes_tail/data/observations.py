"""A column of numbers, with where it came from and what was set aside on the way."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bayes_tail.errors import Notice


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite numbers in the user's own terms, oldest first where they are dated."""

    values: NDArray[np.float64]
    dates: NDArray[np.datetime64] | None = None
    rows: NDArray[np.int64] | None = None  # the row of each value in its file, counted from 1
    name: str = ""
    source: str = ""  # such as "claims.xlsx, column 'loss'"
    companions: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # other columns, row for row
    set_aside: tuple[tuple[int, str], ...] = ()  # (row, reason)
    notices: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def place_of(self, index: int) -> str:
        """Where the value at `index` stands, for a message."""
        position = f"value {index + 1}" if self.rows is None else f"row {self.rows[index]}"
        return f"{self.source}, {position}" if self.source else position
