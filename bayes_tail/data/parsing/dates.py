"""Dates as people and spreadsheets write them. A year, a quarter or a month stands for its first day."""

from __future__ import annotations

import calendar
import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayes_tail.data.parsing.cells import Cell, CellError, quoted, text_of

DateOrder = Literal["day-first", "month-first", "year-first"]

LONGEST_DATE = 60
DAY = 86_400
EPOCH = datetime.date(1970, 1, 1).toordinal()
EXCEL_EPOCH = 25_569  # the serial number of 1 January 1970
NO_DATE = np.iinfo(np.int64).min
CENTURY_PIVOT = 50

# English, German, French, Spanish, Italian, Dutch and the Scandinavian languages, without their accents.
MONTH_NAMES = (
    "january januar janvier enero gennaio januari janner",
    "february februar fevrier febrero febbraio februari",
    "march marz mars marzo maart marts mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei maj",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre desember",
)
ISO_SHAPE = re.compile(r"9999-99-99(?:[T ]99:99(?::99)?)?|")
TO_NINES = str.maketrans("012345678", "999999999")
CLOCK = re.compile(
    r"(?:t|,? +|:)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$", re.ASCII
)
WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b[.,]? *")
THREE_NUMBERS = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d\d|\d{4})\.?", re.ASCII)
SPLIT_YEAR = re.compile(r"([12]\d{3})[-/](\d\d|\d{4})", re.ASCII)
WHOLE_NUMBER = re.compile(r"^(\d{4,8})[.,]0+$")
FRACTIONAL_YEAR = re.compile(r"(1\d{3}|2[01]\d\d)(?:[.,](\d+))?", re.ASCII)
SERIAL = re.compile(r"\d{2,5}(?:[.,]\d+)?", re.ASCII)


@dataclass(frozen=True)
class Dates:
    values: NDArray[np.datetime64]  # to the second; NaT where blank
    short_year: int | None = None  # a cell whose century had to be assumed


def parse_dates(cells: Sequence[Cell], order: DateOrder | None = None, *, lenient: bool = False) -> Dates:
    """Read a column. A time is kept as the clock showed it, whatever its zone. `lenient` makes a bad cell NaT."""
    texts = list(map(text_of, cells))
    if (iso := _iso_dates(texts)) is not None:
        return Dates(iso)
    if (fractional := fractional_years(texts)) is not None:
        return Dates(fractional)
    parts = {text: _day_and_clock(text) for text in dict.fromkeys(texts) if text}
    days = list(dict.fromkeys(day for day, _ in parts.values()))

    def index_of(day: str) -> int:
        return next(index for index, text in enumerate(texts) if text and parts[text][0] == day)

    def refuse(day: str, cause: str) -> CellError:
        return CellError(index_of(day), f"{quoted(cells[index_of(day)])} {cause}")

    if order is None:
        order, doubtful, cause = _order_shown(days)
        if doubtful is not None:
            raise refuse(doubtful, cause)
    starts = _start_of_each(days, order)
    unread = [day for day in days if starts[day] is None]
    if unread and not lenient:
        hint = " like the others" if len(days) > len(unread) else ""
        hint = f" in {order} order" if THREE_NUMBERS.fullmatch(unread[0]) else hint
        raise refuse(unread[0], f"is not a date{hint}. Write it as 2020-03-31, or list its row in `skip_rows`.")
    seconds = {
        text: NO_DATE if (start := starts[day]) is None else start + clock for text, (day, clock) in parts.items()
    }
    seconds[""] = NO_DATE
    values = np.fromiter(map(seconds.__getitem__, texts), np.int64, len(texts)).view("datetime64[s]")
    short = {day: start for day, start in starts.items() if start is not None and _has_short_year(day)}
    if not short:
        return Dates(values)
    # Years on both sides of the pivot, such as 49 and 50, would be put a century apart.
    if max(short.values()) - min(short.values()) > 90 * 365 * DAY:
        raise refuse(max(short, key=short.__getitem__), "could be in either century. Write the years with four digits.")
    return Dates(values, index_of(next(iter(short))))


def is_date(cell: Cell) -> bool:
    """Whether the cell is a date in some order. A plain year or a serial number counts."""
    day = _day_and_clock(text_of(cell))[0]
    return (
        _read_day(day, "day-first") is not None
        or _read_day(day, "month-first") is not None
        or _split_year(day) is not None
        or (_serial(day) or 0) >= 10_000
    )


def month_number(text: str) -> int | None:
    """The month that a name, or a number such as 3 or M03, stands for."""
    word = _day_and_clock(text)[0].removesuffix(".0").rstrip(".")
    if number := re.fullmatch(r"m?(0?[1-9]|1[0-2])", word):
        return int(number[1])
    return _month(word) if word.isalpha() else None


def time_of_day(text: str) -> int | None:
    """The seconds from midnight to a time such as 14:45 or 2:45 pm. A spreadsheet may store it as a share of a day."""
    if re.fullmatch(r"0[.,]\d{3,}|0[.,](?:25|5|75)", text):
        return round(float(text.replace(",", ".")) * DAY)
    if re.fullmatch(r"24:00(?::00)?", text):
        return DAY
    day, seconds = _day_and_clock(f"day {text.removeprefix('0 days ')}")
    return seconds if day == "day" else None


def fractional_years(texts: Sequence[str]) -> NDArray[np.datetime64] | None:
    """Dates such as 1871.01 (a month), 1871.1 to 1871.4 (quarters) or 1871.25 (a share of the year), if all are so.

    Only the whole column tells which. Among months, 1871.1 is October with its last zero lost.
    """
    filled = [text for text in dict.fromkeys(texts) if text]
    if not filled or not all(map(FRACTIONAL_YEAR.fullmatch, filled)):
        return None
    fractions = {text: text[5:] for text in filled}
    digits = set(fractions.values())
    if not any(fraction.strip("0") for fraction in digits):
        return None
    padded = {fraction: fraction.ljust(2, "0") for fraction in digits}
    if all(len(month) == 2 and "01" <= month <= "12" for month in padded.values()):
        months = {fraction: int(month) - 1.0 for fraction, month in padded.items()}
    elif digits <= {"1", "2", "3", "4"}:
        months = {fraction: 3 * (int(fraction) - 1.0) for fraction in digits}
    elif digits <= set(map(str, range(1, 13))) and digits & {"11", "12"}:
        if "10" not in digits:  # January and October cannot be told apart
            return None
        months = {fraction: int(fraction) - 1.0 for fraction in digits}
    else:
        months = {fraction: 12 * float(f"0.{fraction}") for fraction in digits}
        # Twelfths that were rounded to two decimals are out by up to 0.06 of a month.
        if all(abs(month - round(month)) < 0.061 for month in months.values()):
            months = {fraction: float(round(month)) for fraction, month in months.items()}
    are_whole = all(month.is_integer() for month in months.values())
    starts = {text: _into_year(text[:4], months[fractions[text]], are_whole) for text in filled}
    return np.array([starts.get(text, "NaT") for text in texts], dtype="datetime64[s]")


def _into_year(year: str, months: float, by_calendar: bool) -> np.datetime64:
    if by_calendar:
        return np.datetime64(year, "M") + np.timedelta64(int(months), "M")
    seconds = round(months / 12 * (365 + calendar.isleap(int(year))) * DAY)
    return np.datetime64(year, "s") + np.timedelta64(seconds, "s")


def _iso_dates(texts: list[str]) -> NDArray[np.datetime64] | None:
    if not all(map(ISO_SHAPE.fullmatch, set("\n".join(texts).translate(TO_NINES).split("\n")))):
        return None
    try:
        dates = np.array(texts, dtype="datetime64[s]")
    except ValueError:
        return None
    return None if ((dates < np.datetime64("1000")) | (dates >= np.datetime64("3000"))).any() else dates


def _day_and_clock(text: str) -> tuple[str, int]:
    if len(text) > LONGEST_DATE:
        return "?", 0
    if not text.isascii():
        text = "".join(part for part in unicodedata.normalize("NFKD", text) if not unicodedata.combining(part))
        text = re.sub("[\u2010-\u2013年月]", "-", text).rstrip("-日")
    text = WHOLE_NUMBER.sub(r"\1", text) if text[-2:] in (".0", ",0", "00") else text
    text = text.lower()
    clock = CLOCK.search(text) if ":" in text else None
    if clock is None:
        return text, 0
    hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if hour > (12 if clock[4] else 23) or minute > 59 or second > 59:
        return "?", 0
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "pm")
    return text[: clock.start()], 3600 * hour + 60 * minute + second


def _order_shown(days: list[str]) -> tuple[DateOrder, str | None, str]:
    """The order of day and month, and a date that leaves it in doubt, with the reason."""
    found = [match for match in map(THREE_NUMBERS.fullmatch, days) if match]
    for match in found:
        if (int(match[1]) > 12) != (int(match[3]) > 12):
            order: DateOrder = "day-first" if int(match[1]) > 12 else "month-first"
            if _read_day(match[0], order) is not None:
                return order, *_half_converted(days, found)
    doubtful = next((match[0] for match in found if match[2] != "." and _reads_two_ways(match)), None)
    cause = 'is ambiguous, and no other date settles it. Set date_order = "day-first" or date_order = "month-first".'
    return "day-first", doubtful, cause


def _reads_two_ways(match: re.Match[str]) -> bool:
    first, second = int(match[1]), int(match[3])
    return first != second and 1 <= first <= 12 and 1 <= second <= 12


def _half_converted(days: list[str], found: list[re.Match[str]]) -> tuple[str | None, str]:
    # A spreadsheet set for the other order turns 03/04/2020 into the wrong date, and leaves 13/04/2020 as text.
    converted = [day for day in days if re.fullmatch(r"\d{4}-\d\d-\d\d", day)]
    suspect = len(converted) > 1 and all(day[-2:] <= "12" for day in converted) and not any(map(_reads_two_ways, found))
    cause = (
        "may have its day and month swapped: a spreadsheet seems to have converted only the dates up to the 12th. "
        "Import the dates again, or set `date_order` if they are right."
    )
    return converted[0] if suspect else None, cause


def _start_of_each(days: list[str], order: DateOrder) -> dict[str, int | None]:
    if len(days) > 1 and all(map(_split_year, days)):
        return {day: _start(_split_year(day) or 0, 1, 1) for day in days}
    starts = {day: _read_day(day, order) for day in days}
    years = {day for day in days if len(day) == 4 and day.isdigit() and starts[day] is not None}
    if 2 * len(years) >= len(days):
        return {day: starts[day] if day in years else None for day in days}
    serials = {day: serial for day in days if (serial := _serial(day)) is not None}
    starts |= dict.fromkeys(years)
    if 2 * sum(serial >= 10_000 for serial in serials.values()) > len(serials):
        # Small serial numbers are believed only among many others; among written dates they are more likely years.
        least = 0 if len(serials) == len(days) else 10_000
        starts |= {day: round((serial - EXCEL_EPOCH) * DAY) for day, serial in serials.items() if serial >= least}
    return starts


def _has_short_year(day: str) -> bool:
    return not re.search("[0-9]{4}", day) and not SERIAL.fullmatch(day)


def _serial(day: str) -> float | None:
    serial = float(day.replace(",", ".")) if SERIAL.fullmatch(day) else 0
    return serial if 61 <= serial < 80_000 else None  # Excel counts a 29 February 1900, so its first 60 are wrong


def _split_year(day: str) -> int | None:
    """The first year of 2019/20 or 2019-2020."""
    match = SPLIT_YEAR.fullmatch(day)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def _read_day(day: str, order: DateOrder) -> int | None:
    if match := THREE_NUMBERS.fullmatch(day):
        first, second, third = match[1], int(match[3]), match[4]
        if order == "year-first":
            return _start(_year(first), second, int(third))
        if order == "month-first":
            return _start(_year(third), int(first), second)
        return _start(_year(third), second, int(first))
    if match := re.fullmatch(r"(\d{4})(\d\d)?(\d\d)?", day, re.ASCII):
        return _start(int(match[1]), int(match[2] or 1), int(match[3] or 1))
    if match := re.fullmatch(r"(\d{4})([-/. ]) ?(\d\d?)\2 ?(\d\d?)\.?", day, re.ASCII):
        # Records of old floods have 00 for a day or a month that is not known.
        month = int(match[3]) or int(match[4] == "00")
        return _start(int(match[1]), month, int(match[4]) or int(match[4] == "00"))
    if match := re.fullmatch(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", day, re.ASCII):  # a week, as pandas writes it
        return _read_day(match[1], order)
    if match := re.fullmatch(r"(?P<year>\d{4})(?:[-/]| ?m)(?P<month>\d\d?)", day, re.ASCII) or re.fullmatch(
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})", day, re.ASCII
    ):
        return _start(int(match["year"]), int(match["month"]), 1)
    if match := re.fullmatch(r"(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])", day, re.ASCII) or re.fullmatch(
        r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})", day, re.ASCII
    ):
        return _start(int(match["year"]), 3 * int(match["quarter"]) - 2, 1)
    return _read_named_month(day, order)


def _read_named_month(day: str, order: DateOrder) -> int | None:
    day = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", WEEKDAY.sub("", day))
    words, numbers = re.findall("[a-z]+", day), re.findall("[0-9]+", day)
    month = _month(words[0]) if len(words) == 1 else None
    if month is None or len(numbers) not in (1, 2) or re.search(r"[^a-z0-9,./' -]", day):
        return None
    if len(numbers) == 1:
        # Jan-20 is how Excel shows January 2020, but 20-Jan and Jan 20 are days with no year.
        has_year = len(numbers[0]) == 4 or re.fullmatch(r"[a-z]+\.?(?:-| ?')\d\d", day)
        return _start(_year(numbers[0]), month, 1) if has_year else None
    year_first = len(numbers[0]) == 4 or (order == "year-first" and len(numbers[1]) < 4)
    year, day_of_month = numbers if year_first else numbers[::-1]
    return _start(_year(year), month, int(day_of_month))


@functools.lru_cache(maxsize=512)
def _month(word: str) -> int | None:
    months = [month for month, names in enumerate(MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(word) >= 3 and len(months) == 1 else None


def _year(digits: str) -> int:
    year = int(digits)
    return year + (2000 if year < CENTURY_PIVOT else 1900) if len(digits) == 2 else year


def _start(year: int, month: int, day: int) -> int | None:
    """Seconds from 1970 to the start of the day, if there is such a day."""
    try:
        return (datetime.date(year, month, day).toordinal() - EPOCH) * DAY if 1000 <= year < 3000 else None
    except (ValueError, OverflowError):
        return None
