"""A column of numbers, with where it came from and what was set aside on the way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.data.export import csv_text
from bayes_tail.data.parsing.cells import name_key

BLANK = "blank cell"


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
    blanks: tuple[int, ...] = ()  # for each missing observation, how many values come before it
    percent: bool | None = None  # True: read as percents and divided by 100. False: stated not to be. None: not stated
    keep_stale: bool = False  # unchanged prices are observations, and not signs of a closed market
    bands: NDArray[np.str_] | None = None  # the band of amounts that each row is labelled with, if any

    def __len__(self) -> int:
        return len(self.values)

    def place_of(self, index: int) -> str:
        """Where the value at `index` stands, for a message."""
        position = f"value {index + 1}" if self.rows is None else f"row {self.rows[index]}"
        return f"{self.source}, {position}" if self.source else position

    def with_blanks(self) -> NDArray[np.float64]:
        """The whole sequence, with NaN where an observation is missing.

        Examples
        --------
        >>> Observations(np.array([1.0, 3.0]), blanks=(1,)).with_blanks().tolist()
        [1.0, nan, 3.0]
        """
        return np.insert(self.values, np.array(self.blanks, dtype=np.intp), np.nan)

    def as_file(self) -> tuple[str, dict[str, str | bool]]:
        """CSV text, and the keys that read it back as these observations, with their blanks and companions."""
        blanks = np.array(self.blanks, dtype=np.intp)
        value = "value"
        while value in map(name_key, self.companions):
            value += "s"
        columns = {value: self.with_blanks().tolist()}
        columns |= {name: np.insert(column, blanks, np.nan).tolist() for name, column in self.companions.items()}
        keys: dict[str, str | bool] = {"column": value, "decimal": ".", "delimiter": ",", "percent": False}
        if self.dates is not None:
            days = [str(day).removesuffix("T00:00:00") for day in self.dates.astype("datetime64[s]")]
            columns["observed on"] = np.insert(np.array(days, dtype=object), blanks, "").tolist()
            keys["date"] = "observed on"
        if self.bands is not None:
            columns["band"] = np.insert(self.bands, blanks, "").tolist()
        if self.blanks:  # or the row of a blank would be empty, and passed over
            columns["#"] = list(range(1, len(self) + len(blanks) + 1))
        if self.keep_stale:
            keys["keep_stale"] = True
        return csv_text(list(columns), zip(*columns.values(), strict=True)), keys | {"totals": False}

    def take(self, which: ArrayLike | slice) -> Observations:
        """The rows that a mask, a slice or a list of positions picks, with their dates and companions.

        A blank is kept where it lies between two picked values that were neighbours.

        Examples
        --------
        >>> Observations(np.array([5.0, 1.0, 7.0])).take([True, False, True]).values.tolist()
        [5.0, 7.0]
        """
        if isinstance(which, slice):
            index = np.arange(len(self))[which]
        else:
            picks = np.asarray(which)
            index = np.arange(len(self))[picks if picks.size else picks.astype(np.intp)]
        blanks_before = np.bincount(np.array(self.blanks, dtype=np.intp), minlength=len(self) + 1)
        kept_blanks = np.where(np.diff(index) == 1, blanks_before[index[1:]], 0)
        return replace(
            self,
            values=self.values[index],
            dates=None if self.dates is None else self.dates[index],
            rows=None if self.rows is None else self.rows[index],
            bands=None if self.bands is None else self.bands[index],
            companions={name: column[index] for name, column in self.companions.items()},
            blanks=tuple(np.repeat(np.arange(1, len(index)), kept_blanks).tolist()),
        )


def gathered(raw: Observations) -> Observations:
    """Put rows in date order and set aside, with a notice, those whose value is NaN."""
    rows = np.arange(1, len(raw) + 1) if raw.rows is None else raw.rows
    missing = np.isnan(raw.values)
    place = raw.source or "data"
    if missing.all():
        cause = "every cell is blank" if len(raw) else "there are no values"
        raise InputError(f"{place}: {cause}. Give at least one number.")
    notices = list(raw.notices)
    order = np.arange(len(raw))
    if raw.dates is not None:
        order, notice = _date_order(raw.dates, place)
        notices += notice
    blank_rows = rows[missing].tolist()
    if blank_rows:
        count = "1 blank cell was" if len(blank_rows) == 1 else f"{len(blank_rows):,} blank cells were"
        where = listed("value" if raw.rows is None else "row", blank_rows)
        notices.append(Notice("blank-cells", f"{place}: {count} set aside ({where})."))
    is_blank = missing[order]
    kept = order[~is_blank]
    moved = not np.array_equal(kept, np.arange(len(kept)))
    return replace(
        raw.take(kept),
        rows=rows[kept] if moved or raw.rows is not None else None,
        set_aside=tuple(sorted([*raw.set_aside, *((row, BLANK) for row in blank_rows)])),
        notices=tuple(notices),
        blanks=tuple(np.cumsum(~is_blank)[is_blank].tolist()),
    )


def listed(noun: str, numbers: Sequence[int], most: int = 8) -> str:
    """Such as "row 4" or "rows 4, 9 and 3 more"."""
    shown = ", ".join(map(str, numbers[:most]))
    rest = f" and {len(numbers) - most:,} more" if len(numbers) > most else ""
    return f"{noun}{'s' if len(numbers) > 1 else ''} {shown}{rest}"


def _date_order(dates: NDArray[np.datetime64], place: str) -> tuple[NDArray[np.intp], list[Notice]]:
    order = np.arange(len(dates))
    dated = ~np.isnat(dates)
    steps = np.diff(dates[dated]).astype(np.int64)
    if (steps >= 0).all():
        return order, []
    if (steps <= 0).all():
        # Turned over whole, so that rows which share a date are reversed too.
        return order[::-1], [Notice("newest-first", f"{place}: the rows run newest first, and were turned over.")]
    # A blank with no date stays beside the row above it.
    nearest_dated = np.maximum.accumulate(np.where(dated, order, np.argmax(dated)))
    notice = Notice("dates-sorted", f"{place}: the rows were not in date order, and were sorted by date.")
    return np.argsort(dates[nearest_dated], kind="stable"), [notice]
