"""Excalibur's pair of files: the experts' quantiles in NAME.dtt, and the true answers in NAME.rls.

A .dtt file starts with a line such as ``* CLASS ASCII OUTPUT FILE. NQ= 3 QU= 5 50 95``. Each other line has an expert's
number and name, an item's number and name, UNI or LOG, and the quantiles. A line of an .rls file has an item's number
and name, its realisation, and UNI or LOG. Either may end in the question's text.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.data.readers.formats.text import read_text

SUFFIXES = (".dtt", ".rls")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_HEADER = re.compile(r"\*.*NQ=\s*(\d+)\s+QU=((?:\s*\d+(?:\.\d+)?(?![\d.]))+)\s*")
# Names may hold spaces, so the fixed columns (5, 9 and 5 wide) are tried before any spacing.
_IN_COLUMNS = re.compile(r"([ \d]{4}\d) (.{8}) ([ \d]{3}\d) (.*)")
_SPACED = re.compile(r"\s*(\d+)\s+(\S+)\s+(\d+)\s(.*)")
_TRUTH = re.compile(rf"\s*(\d+)\s(.*?)\s({_NUMBER})\s+(uni|log)(?:\s.*)?", re.I)
_MISSING = (-999.5, -999.6)  # the codes for no value
_LONGEST_LINE = 400  # only the question's text lies beyond
Numbered = tuple[int, str]


@dataclass(frozen=True)
class ExcaliburAnswer:
    place: str
    expert: str
    item: str
    scale: str
    quantiles: tuple[float, ...]  # NaN where there is none


@dataclass(frozen=True)
class Realisation:
    place: str
    item: str
    scale: str
    value: float  # NaN for a target question


@dataclass(frozen=True)
class ExcaliburStudy:
    probabilities: tuple[float, ...]
    assessments: list[ExcaliburAnswer]
    realisations: list[Realisation]


def read_excalibur(path: Path, encoding: str | None = None) -> ExcaliburStudy:
    """`path` is either file. The other lies beside it, with the same name."""
    dtt, rls = (_beside(path, suffix) for suffix in SUFFIXES)
    lines = _lines(dtt, encoding)
    probabilities = _probabilities(*lines[0]) if lines else _probabilities(str(dtt), "")
    rows = [(place, *_assessed(place, line, len(probabilities))) for place, line in lines[1:]]
    if not rows:
        raise InputError(f"{dtt}: it holds no answers. Export it from Excalibur again.")
    experts = _labels(row[1] for row in rows)
    items = _labels(row[2] for row in rows)
    assessments = [
        ExcaliburAnswer(place, experts[expert], items[item], scale, values)
        for place, expert, item, scale, values in rows
    ]
    realisations = [_realised(place, line, items) for place, line in _lines(rls, encoding)]
    return ExcaliburStudy(probabilities, assessments, realisations)


def _beside(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


def _lines(path: Path, encoding: str | None) -> list[tuple[str, str]]:
    """Those that are not blank, each with its place. A file from DOS may end in Ctrl+Z."""
    lines = enumerate(read_text(path, encoding).rstrip("\x1a\n").split("\n"), start=1)
    return [(f"{path}, line {number}", line[:_LONGEST_LINE]) for number, line in lines if line.strip()]


def _probabilities(place: str, line: str) -> tuple[float, ...]:
    header = _HEADER.fullmatch(line.strip())
    shares = tuple(float(text) / 100 for text in header[2].split()) if header else ()
    is_rising = all(lower < higher for lower, higher in pairwise((0, *shares, 1)))
    if not header or len(shares) != int(header[1]) or len(shares) < 2 or not is_rising:
        raise InputError(
            f"{place}: a .dtt file starts by listing its quantiles, as in "
            "'* CLASS ASCII OUTPUT FILE. NQ= 3 QU= 5 50 95'. Export it from Excalibur again."
        )
    return shares


def _value(place: str, text: str) -> float:
    if math.isinf(value := float(text)):
        raise InputError(f"{place}: {text} is too large to hold. Correct it.")
    return math.nan if value in _MISSING else value


def _assessed(place: str, line: str, count: int) -> tuple[Numbered, Numbered, str, tuple[float, ...]]:
    start = _IN_COLUMNS.fullmatch(line) or _SPACED.fullmatch(line)
    rest = start and re.fullmatch(rf"(.*?)(uni|log)((?:\s+{_NUMBER}){{{count}}})(?:\s.*)?", start[4], re.I)
    if not start or not rest or not (start[1].strip().isdecimal() and start[3].strip().isdecimal()):
        raise InputError(
            f"{place}: expected an expert's number and name, an item's number and name, UNI or LOG, and {count} "
            "quantiles. Correct the line."
        )
    values = tuple(_value(place, text) for text in rest[3].split())
    return (int(start[1]), start[2].strip()), (int(start[3]), rest[1].strip()), rest[2], values


def _labels(numbered: Iterable[Numbered]) -> dict[Numbered, str]:
    """Excalibur cuts names short, so two may be alike. Their numbers then tell them apart."""
    distinct = dict.fromkeys(numbered)
    uses = Counter(name for _, name in distinct)
    return {
        (number, name): name if name and uses[name] == 1 else f"{name} ({number})".strip() for number, name in distinct
    }


def _realised(place: str, line: str, items: dict[Numbered, str]) -> Realisation:
    found = _TRUTH.fullmatch(line)
    if not found:
        raise InputError(f"{place}: expected an item's number and name, its realisation, and UNI or LOG. Correct it.")
    name = found[2].strip()
    item = items.get((int(found[1]), name), name)
    if item not in items.values():
        raise InputError(f"{place}: the .dtt file has no item '{name}'. Use two files from one study.")
    return Realisation(place, item, found[4], _value(place, found[3]))
