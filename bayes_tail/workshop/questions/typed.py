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
from bayes_tail.data.parsing.numbers import CURRENCY_WORDS, PLAIN_FORMS, SAME_CURRENCY, hundredth, parse_numbers

LONGEST_NAME, LONGEST_REASON, LONGEST_NUMBER = 80, 2000, 40
_LARGEST, _SMALLEST = 1e18, 1e-18
_POWER_NAMES = {12: "trillion", 9: "billion", 6: "million", 3: "thousand"}
_MULTIPLES = {"k": 3, "m": 6, "mn": 6, "mm": 6, "b": 9, "bn": 9, "tn": 12} | {
    f"{name}{ending}": power for power, name in _POWER_NAMES.items() for ending in ("", "s")
}
_CURRENCY = re.compile(rf"(?<![A-Za-z])(?:{CURRENCY_WORDS.pattern})|[$£€¥₹₩₽₺₪]")
_DOLLARS = ("CAD", "AUD", "NZD", "HKD", "SGD")
_CROWNS = ("DKK", "SEK", "NOK", "ISK")
_TWO_WAYS = re.compile(r"[^\d.,]*[1-9]\d{0,2}([.,])\d{3}[^\d.,]*")
_ONE_IN = re.compile(r"(?:1|one|once)[ -]?(?:in|every)[ -]?(\d{1,9})(?: years)?")
_A_YEAR = "a year"  # the unit of a frequency
_REORDERING = set(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))


@dataclass(frozen=True)
class Money:
    """A unit such as "GBP m": its currency, and the power of ten that it counts in."""

    currency: str
    power: int

    @classmethod
    def of(cls, unit: str) -> Money | None:
        """None for any other unit, since a bare "m" may be metres."""
        found = _CURRENCY.search(unit)
        multiple = _CURRENCY.sub("", unit, count=1).strip(" '").lower()
        powers = _MULTIPLES | {"": 0, "000": 3, "000s": 3}
        return cls(found[0], powers[multiple]) if found and multiple in powers else None

    def is_written(self, sign: str) -> bool:
        own, given = (SAME_CURRENCY.get(each, each) for each in (self.currency, sign))
        return given == own or (given == "$" and own in _DOLLARS) or (given == "kr" and own in _CROWNS)

    def in_words(self, value: float) -> str:
        amount = value * 10.0**self.power
        for power, name in _POWER_NAMES.items():
            if power > 3 and abs(amount) >= 10.0**power:
                return f"{self.currency} {figure(amount / 10.0**power, 7)} {name}"
        return f"{self.currency} {figure(amount, 7)}"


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
        if self.unit == _A_YEAR:
            return f'{self.label}, as times a year or "1 in 5"'
        return f"{self.label}, in {self.unit}" if self.kind == "number" else f"{self.label} ({self.unit})"

    def show(self, value: float, digits: int = 7) -> str:
        if self.kind != "number":
            return f"{figure(100 * value, digits)}%"
        return f"{figure(value, digits)}{'' if self.unit in ('', '%') else ' '}{self.unit}"

    def in_words(self, value: float) -> str:
        """The value as it would be said aloud.

        Examples
        --------
        >>> Box("best", "", unit="GBP m").in_words(2_500_000)
        'GBP 2.5 trillion'
        """
        if self.kind == "return" and not self.unit:
            return f"A {'fall' if value < 0 else 'rise'} of {self.show(abs(value))}"
        if self.unit == _A_YEAR and 0 < value < 1:
            return f"Once in {figure(1 / value, 3)} years"
        money = Money.of(self.unit)
        return money.in_words(value) if money else self.show(value)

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
        is_frequency = self.unit == _A_YEAR
        if (self.kind == "probability" or is_frequency) and (odds := _ONE_IN.fullmatch(text.lower())) and int(odds[1]):
            return 1 / int(odds[1]), not is_frequency
        power = 0
        if self.kind == "number":
            text, power = self._without_unit(text)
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

    def _without_unit(self, text: str) -> tuple[str, int]:
        """The bare number, and the power of ten that brings it to the box's unit."""
        money = Money.of(self.unit)
        if money:
            text = re.sub(r"(?i)\b(gbp|usd|eur)(?![a-z])", lambda code: code[0].upper(), text)
            for sign in _CURRENCY.findall(text):
                if not money.is_written(sign):
                    raise InputError(f"This answer is in {money.currency}, but you typed {sign}. Convert it first.")
        if self.unit not in ("", "%") and text.casefold().endswith(self.unit.casefold()):
            return text[: -len(self.unit)].strip(), 0
        if money:
            text = _CURRENCY.sub("", text).strip()
        elif self.unit and (foreign := _CURRENCY.search(text)) and foreign[0] not in self.unit:
            raise InputError(f"This answer is in {self.unit}, but you typed {foreign[0]}. Check it.")
        multiple = re.fullmatch(r"(.*\d) *([a-z]+)", text, re.I)
        if not multiple or multiple[2].lower() not in _MULTIPLES:
            return text, 0
        if self.unit and not money:
            raise InputError(f"The answer is already in {self.unit}. Type the number alone, without '{multiple[2]}'.")
        return multiple[1], _MULTIPLES[multiple[2].lower()] - (money.power if money else 0)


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
