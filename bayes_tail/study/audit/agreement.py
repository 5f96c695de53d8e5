"""Whether two runs of a study agree. It walks their stored form, so that it misses no figure, whatever its type."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeGuard

from bayes_tail.core.records import Json

Place: TypeAlias = tuple[str, ...]

_ROUNDING = 1e-9
_STANDARD_ERRORS = 5  # so that among thousands of figures none fails by chance
# Relative tolerances for figures that carry no Monte Carlo error of their own.
_OPTIMISED = 1e-3
_TUNED = 0.05
_NOT_FIGURES = ("provenance", "posterior_files", "set_aside")
# These say how a table was read. One that was given from Python is stored as it was read, and raises them no more.
_WARNINGS_OF_READING = ("blank-cells", "rows-set-aside", "where", "wide", "wide-years", "other-tables", "multiples")
# On other software these describe another set of random numbers, and are no figure that anyone relies on.
_NOISY = ("curves", "diagnostics", "warnings", "check", "predictive_checks", "movers", "judgements")
_NAMED_BY_THE_USER = ("risks", "members", "experts")
_COMPARED_TEXTS = ("model", "basis", "headline")  # other text quotes figures, or names the folder of the files
_STATEMENT_FIGURES = ("value", "capital", "lower", "upper", "capital_lower", "capital_upper")
_UNTUNED_STATEMENTS = ("G", "A1", "A4", "R1", "R4")


class FigurePair(NamedTuple):
    place: Place
    stored: object
    found: object
    agree: bool


class _Absent:
    def __repr__(self) -> str:
        return "absent"


_ABSENT = _Absent()


@dataclass(frozen=True)
class Agreement:
    exact: bool  # whether both runs had the same random numbers
    unsimulated: Collection[tuple[str, str]]  # an application, and a list of its figures with no Monte Carlo error

    def pairs(self, stored: Json, found: Json) -> Iterator[FigurePair]:
        """Every stored figure beside the new one. What only a later release adds is passed over."""
        return self._pairs(stored, found, (), {}, None)

    def _pairs(self, old: object, new: object, place: Place, parent: Json, ess: float | None) -> Iterator[FigurePair]:
        """`ess` counts the effective draws of the nearest posterior above this place."""
        if place[-1:] == ("warnings",) and isinstance(old, list) and isinstance(new, list):
            old, new = _lasting(old), _lasting(new)
        if isinstance(old, dict) and isinstance(new, dict):
            is_named = bool(place) and place[-1] in _NAMED_BY_THE_USER
            if "diagnostics" in old and not is_named:
                ess = old["diagnostics"]["ess"] or 1
            for key in old | new if self.exact else old:
                if is_named or not self._is_left_out(key):
                    yield from self._pairs(old.get(key, _ABSENT), new.get(key, _ABSENT), (*place, key), old, ess)
        elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            for index, (old_item, new_item) in enumerate(zip(old, new, strict=True)):
                yield from self._pairs(old_item, new_item, (*place, str(index)), {}, ess)
        elif _is_number(old) and _is_number(new):
            allowed = _ROUNDING * abs(old) + 1e-300 if self.exact else self._allowance(abs(old), place, parent, ess)
            if allowed is not None:
                yield FigurePair(place, old, new, abs(new - old) <= allowed)
        elif isinstance(old, str) and isinstance(new, str):
            if place[-1] in _COMPARED_TEXTS:
                yield FigurePair(place, old, new, old == new)
        elif self.exact or _ABSENT in (old, new) or "statements" in place:
            yield FigurePair(place, _brief(old), _brief(new), old == new)

    def _is_left_out(self, key: str) -> bool:
        return key in _NOT_FIGURES or (not self.exact and key in _NOISY)

    def _allowance(self, size: float, place: Place, parent: Json, ess: float | None) -> float | None:
        """How far a figure may move between two sets of random numbers; None where that is not known."""
        key = place[-1]
        above = place[-2] if len(place) > 1 else ""
        if key == "se" or key.endswith(("error", "_se")):
            return None
        if error := _standard_error(key, parent, ess):
            return _STANDARD_ERRORS * math.sqrt(2) * error + _OPTIMISED * size  # both figures have that error
        if "mle" in place or key in ("n", "exposure", "level") or (place[0], above) in self.unsimulated:
            return _OPTIMISED * size + 1e-6
        if place[-3:-2] == ("statements",) and key in _STATEMENT_FIGURES:
            return (_OPTIMISED if above in _UNTUNED_STATEMENTS else 2 * _TUNED) * size
        if place[0] == "total" and (key == "undiversified" or "standalone" in place):
            return _TUNED * size
        return None


def _lasting(warnings: list[object]) -> list[object]:
    return [each for each in warnings if not (isinstance(each, dict) and each.get("code") in _WARNINGS_OF_READING)]


def _standard_error(key: str, parent: Json, ess: float | None) -> float | None:
    error = parent.get(f"{key}_mc_error", parent.get(f"{key}_se"))
    if error is not None:
        return float(error)
    if key in ("value", "capital") and parent.get("mc_error"):
        return math.hypot(parent["mc_error"], parent.get("draws_error") or 0)
    if key == "mean" and parent.get("sd") and ess:
        return float(parent["sd"]) / math.sqrt(ess)
    return None


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _brief(value: object) -> object:
    if isinstance(value, list | dict):
        return f"{len(value)} entries"
    return repr(value) if value is _ABSENT else value
