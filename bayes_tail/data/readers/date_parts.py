"""Dates whose month, day or time of day stand in columns of their own."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.data.parsing.cells import name_key, quoted, text_of
from bayes_tail.data.parsing.dates import DAY, month_number, time_of_day
from bayes_tail.data.readers.data_table import DataTable
from bayes_tail.data.readers.layout import SAMPLE_ROWS

Dates = NDArray[np.datetime64]

_NAMES = {
    "month": r"month(?:name|no|num|number)?|mon?|mth|mm|monat|mois|mes|mese|maand|måned|månad",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "week": r"week(?:no|num|number)?|wk|woche",
    "day of year": r"doy|dayofyear|yday|jday|julianday",
    "day": r"day(?:ofmonth)?|dy|dd|tag|jour|día|dia|giorno|dag",
    "time": r"time(?:ofday)?|tm|hhmm|hrmn|hour|hr|hh|uhrzeit|zeit|stunde|heure|hora|ora|tijd|tid",
    "minute": r"minute|mn|mi|mm|min",
}
_WHOLE_DATE = re.compile(r"\w+\W+\w+\W+\w+|^\d{5}$|\d{8}")  # three parts, a serial number, or 20200331
_DATE_WORD = re.compile(r"yearmonth|year|yyyy|yr|date|datum|dt$")


def with_parts(table: DataTable, column: str, dates: Dates, needed: NDArray[np.bool_], taken: Sequence[str]) -> Dates:
    """The dates of `column`, made as exact as the other columns allow. `taken` are columns with another use."""
    parts = _Parts(table, column, needed & ~np.isnat(dates), taken)
    if not any(map(parts.column_of, _NAMES)):
        return dates
    names_its_day = any(_WHOLE_DATE.search(text_of(cell)) for cell in table.cells(column, SAMPLE_ROWS))
    if not names_its_day and _all_start(dates, "Y"):
        dates = _within_year(parts, dates)
        if not parts.used:
            parts.report_unused("day", "time")
            return dates
    if not names_its_day and _all_start(dates, "M"):
        lengths = _days_in(dates, "M")
        if (days := parts.read("day", _whole_number, 1, lengths)) is not None:
            dates = dates + (days - 1).astype("timedelta64[D]")
    return _within_day(parts, dates) if _all_start(dates, "D") else dates


def _all_start(dates: Dates, period: str) -> bool:
    known = dates[~np.isnat(dates)]
    return bool(np.all(known == known.astype(f"datetime64[{period}]")))


def _days_in(starts: Dates, period: Literal["M", "Y"]) -> NDArray[np.int64]:
    ends = starts.astype(f"datetime64[{period}]") + np.timedelta64(1, period)
    return (ends - starts).astype(np.int64) // DAY


def parts_among(names: Sequence[str]) -> list[str]:
    """The names that say a part of a date. On their own, "mm" is rain and "min" a minimum."""
    parts = [name for name in names if any(re.fullmatch(pattern, _bare(name)) for pattern in _NAMES.values())]
    doubtful = ("min",) if len(parts) > 1 else ("min", "mm", "mn", "mi")
    return [name for name in parts if _bare(name) not in doubtful]


class _Parts:
    """The columns that may refine one column of dates. Beside `begin_date`, that is `begin_time` or `time`."""

    def __init__(self, table: DataTable, column: str, needed: NDArray[np.bool_], taken: Sequence[str]) -> None:
        self.table = table
        self.needed = needed
        self.used: list[str] = []
        self._prefix = re.escape(_DATE_WORD.sub("", _bare(column), count=1))
        self._free = [name for name in table.columns if name != column and name not in taken]

    def column_of(self, part: str) -> str | None:
        names = [name for name in self._free if re.fullmatch(f"(?:{self._prefix})?(?:{_NAMES[part]})", _bare(name))]
        names = [name for name in names if name not in self.used and self._free.count(name) == 1]
        return max(names, key=lambda name: bool(re.match(self._prefix, _bare(name))), default=None)

    def read(
        self, part: str, parse: Callable[[str], int | None], least: int, most: int | NDArray[np.int64]
    ) -> NDArray[np.int64] | None:
        """The part for each row, where a blank is the `least`; None, with a notice, if its column cannot be read."""
        name = self.column_of(part)
        if name is None:
            return None
        texts = list(map(text_of, self.table.cells(name)))
        by_text = {text: parse(text) if text else least for text in set(texts)}
        numbers = np.array([least - 1 if by_text[text] is None else by_text[text] for text in texts], dtype=np.int64)
        is_faulty = (numbers < least) | (numbers > most)
        if (is_faulty & self.needed).any():
            index = int(np.argmax(is_faulty & self.needed))
            self.table.note(
                "date-part-unused",
                f"{self.table.place_of(index, name)}: {quoted(texts[index])} is not a {part} of its date, so that "
                "column was not used, and the dates are coarser than it would make them.",
            )
            return None
        self.used.append(name)
        return np.where(is_faulty, least, numbers)

    def report_unused(self, *parts: str) -> None:
        for name in filter(None, map(self.column_of, parts)):
            message = f"{self.table.place}: the rows are dated by year. With no month, {quoted(name)} was not used."
            self.table.note("date-part-unused", message)


def _within_year(parts: _Parts, years: Dates) -> Dates:
    if (months := parts.read("month", month_number, 1, 12)) is not None:
        return (years.astype("datetime64[M]") + (months - 1).astype("timedelta64[M]")).astype("datetime64[s]")
    lengths = _days_in(years, "Y")
    if (days := parts.read("day of year", _whole_number, 1, lengths)) is not None:
        return years + (days - 1).astype("timedelta64[D]")
    if (weeks := parts.read("week", _whole_number, 1, 53)) is not None:
        return years + (7 * (weeks - 1)).astype("timedelta64[D]")
    if (quarters := parts.read("quarter", _whole_number, 1, 4)) is not None:
        return (years.astype("datetime64[M]") + (3 * quarters - 3).astype("timedelta64[M]")).astype("datetime64[s]")
    return years


def _within_day(parts: _Parts, days: Dates) -> Dates:
    name = parts.column_of("time")
    if name is None:
        return days
    # Bare numbers are hours if none exceeds 24, and otherwise hours and minutes, as in 1445.
    has_minutes = any((_whole_number(text_of(cell)) or 0) > 24 for cell in set(parts.table.cells(name)))

    def seconds_of(text: str) -> int | None:
        number = _whole_number(text)
        if number is None:
            return time_of_day(text)
        return time_of_day(f"{number // 100}:{number % 100:02}" if has_minutes else f"{number}:00")

    seconds = parts.read("time", seconds_of, 0, DAY)
    if seconds is None:
        return days
    if not (seconds % 3600).any() and (minutes := parts.read("minute", _whole_number, 0, 59)) is not None:
        seconds = seconds + 60 * minutes
    # 24:00 stays in its own day, and so in its own year.
    return days + np.minimum(seconds, DAY - 1).astype("timedelta64[s]")


def _bare(name: str) -> str:
    """Without a remark in brackets, as in "Time (UTC)"."""
    return name_key(re.sub(r"[(\[].*|[ _](?:utc|gmt|local)$|^#", "", name, flags=re.IGNORECASE))


def _whole_number(text: str) -> int | None:
    found = re.fullmatch(r"[QqWw]?(\d{1,4})(?:[.,]0+)?", text, re.ASCII)
    return int(found[1]) if found else None
