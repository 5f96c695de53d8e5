"""What people type: numbers that are understood and echoed back, or queried; and text that stays text."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure
from bayes_tail.data.parsing.cells import CellError
from bayes_tail.data.parsing.numbers import PLAIN_FORMS, hundredth, parse_numbers

LONGEST_NAME, LONGEST_REASON, LONGEST_NUMBER = 80, 2000, 40
_LARGEST, _SMALLEST = 1e18, 1e-18
_MULTIPLES = {"k": 3, "thousand": 3, "m": 6, "mn": 6, "million": 6, "bn": 9, "billion": 9}
_TWO_WAYS = re.compile(r"[^\d.,]*[1-9]\d{0,2}([.,])\d{3}[^\d.,]*")
_ONE_IN = re.compile(r"1[ -]?in[ -]?(\d{1,9})")
_REORDERING = set(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))


@dataclass(frozen=True)
class Box:
    """One number that is asked for."""

    id: str
    label: str
    kind: Literal["number", "return", "probability"] = "number"
    unit: str = ""

    @property
    def prompt(self) -> str:
        if not self.unit:
            return self.label
        return f"{self.label}, in {self.unit}" if self.kind == "number" else f"{self.label} ({self.unit})"

    def show(self, value: float, digits: int = 7) -> str:
        if self.kind != "number":
            return f"{figure(100 * value, digits)}%"
        return f"{figure(value, digits)}{'' if self.unit in ('', '%') else ' '}{self.unit}"

    def read(self, given: str | float) -> tuple[float, str]:
        """The value, and how it was understood. An `InputError` is a query.

        Examples
        --------
        >>> [Box("best", "", "return").read(text)[0] for text in ("-40", "-40%", "-0,4")]
        [-0.4, -0.4, -0.4]
        """
        value, has_percent_sign = (
            self._number(given.translate(PLAIN_FORMS).strip()) if isinstance(given, str) else (given, False)
        )
        if value != 0 and not _SMALLEST < abs(value) < _LARGEST:
            raise InputError("That is too large or too small to be meant. Check it.")
        if self.kind == "number":
            if has_percent_sign and self.unit not in ("", "%"):
                raise InputError(f"This answer is in {self.unit}, not in percent. Type it without the % sign.")
            value = float(f"{100 * value:.15g}") if has_percent_sign and self.unit == "%" else value
            return value, f"Read as {self.show(value)}."
        hint = ""
        if not has_percent_sign and abs(value) == 1:
            raise InputError(f"Do you mean {value:g}% or {100 * value:g}%? Type it with the % sign.")
        if not has_percent_sign and abs(value) > 1:
            value = hundredth(value)
        elif not has_percent_sign and value != 0:
            hint = f" For {figure(value, 7)}%, type the % sign."
        if self.kind == "probability":
            if not 0 < value < 1:
                raise InputError(f"Read as {self.show(value)}, but this chance must lie between 0% and 100%.")
            return value, f"Read as {self.show(value)}.{hint}"
        if value > 0 and not str(given).lstrip().startswith("+"):
            size = self.show(value)
            raise InputError(f"Do you mean a fall of {size}? Type -{size} for a fall, or +{size} for a rise.")
        if value <= -1 and not self.unit:
            raise InputError(f"Read as {self.show(value)}, which is everything or more. Give a smaller fall.")
        meaning = self.unit or f"a {'fall' if value < 0 else 'rise'} of {self.show(abs(value))}"
        return value, f"Read as {self.show(value)}: {meaning}.{hint}"

    def _number(self, text: str) -> tuple[float, bool]:
        if not text:
            raise InputError("This answer is missing.")
        if self.kind == "probability" and (odds := _ONE_IN.fullmatch(text.lower())) and int(odds[1]):
            return 1 / int(odds[1]), True
        if self.kind == "number" and self.unit != "%" and text.casefold().endswith(self.unit.casefold()):
            text = text[: len(text) - len(self.unit)].strip()
        power = 0
        if (
            self.kind == "number"
            and (multiple := re.fullmatch(r"(.*\d) ?([a-z]+)", text, re.I))
            and multiple[2].lower() in _MULTIPLES
        ):
            if self.unit:
                raise InputError(f"The answer is already in {self.unit}. Type it in full, without '{multiple[2]}'.")
            text, power = multiple[1], _MULTIPLES[multiple[2].lower()]
        doubtful = _TWO_WAYS.fullmatch(text)
        if doubtful and self.kind == "number" and "%" not in text:
            digits = re.sub(r"[^\d.,-]", "", text)
            raise InputError(
                f"Is the '{doubtful[1]}' a decimal mark? If it separates thousands, type "
                f"{digits.replace(doubtful[1], '')}. If it is one, add a zero: {digits}0."
            )
        try:
            read = parse_numbers([text], doubtful and doubtful[1])
        except CellError:
            read = None
        if read is None or math.isnan(read.values[0]):
            example = {"number": "1250 or 0.25", "return": "-25%", "probability": "25%"}[self.kind]
            raise InputError(f"That is not one number. Type one such as {example}.")
        return float(f"{read.values[0] * 10.0**power:.15g}"), bool(read.has_percent_sign[0])


def clean_text(text: str, what: str, longest: int, *, lines: bool = False) -> str:
    """The text as it will be kept. Characters that could disguise it, or break a file, are refused."""
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").strip()
    if len(text) > longest:
        raise InputError(f"The {what} has {len(text):,} characters, and the limit is {longest:,}. Shorten it.")
    for mark in text:
        hidden = unicodedata.category(mark) in ("Cc", "Cs") or mark in _REORDERING or mark in "\ufffe\uffff"
        if hidden and not (lines and mark in "\n\t"):
            raise InputError(f"The {what} holds a hidden control character (U+{ord(mark):04X}). Type it afresh.")
    return text
