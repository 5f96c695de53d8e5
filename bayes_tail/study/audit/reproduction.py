"""Running a stored study again, and naming every figure that differs."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.study import storage
from bayes_tail.study.inputs import INPUTS_FOLDER, STUDY_FILE
from bayes_tail.study.plan import read_study
from bayes_tail.study.results.stored import Results
from bayes_tail.study.runner import run_study

_ROUNDING = 1e-9
_STANDARD_ERRORS = 5
_OPTIMISED, _TUNED = 1e-3, 0.05  # relative tolerances for figures that carry no Monte Carlo error of their own
_NOT_FIGURES = ("provenance", "posterior_files", "set_aside")
# On other software these describe another set of random numbers, and are no figure that anyone relies on.
_NOISY = ("curves", "diagnostics", "warnings", "check", "predictive_checks", "movers", "judgements")


@dataclass(frozen=True)
class Difference:
    place: str
    stored: Any
    found: Any


@dataclass(frozen=True, repr=False)
class Reproduction(Shown):
    """True if every figure compared agrees. `exact` says whether the software and processor were the same."""

    exact: bool
    compared: int
    differences: tuple[Difference, ...]
    changed_software: dict[str, tuple[str, str]]

    def __bool__(self) -> bool:
        return not self.differences

    def _shown(self) -> list[Any]:
        import pandas as pd

        how = "exactly" if self.exact else "within Monte Carlo error"
        verdict = f"Reproduced: all {self.compared:,} figures compared agree {how}."
        if self.differences:
            verdict = f"Not reproduced: {len(self.differences):,} should agree {how}, and do not."
        changes = [f"{name} was {then}, and is now {now}." for name, (then, now) in self.changed_software.items()]
        rows = {each.place: {"stored": str(each.stored), "found": str(each.found)} for each in self.differences}
        return [verdict, *changes, pd.DataFrame(rows).T]


def stored_study(results: Results) -> Path:
    assert results.folder is not None
    path = results.folder / INPUTS_FOLDER / STUDY_FILE
    if not results["provenance"]["reproducible"]:
        raise InputError(f"{results.folder}: this study held Python objects that cannot be stored. Run it from a file.")
    if not path.exists():
        raise InputError(f"{path} is missing, so the study cannot be run again. Restore the folder {INPUTS_FOLDER}.")
    return path


def reproduction_of(folder: str | Path, workers: Workers) -> Reproduction:
    stored = storage.load(folder)
    path, before = stored_study(stored), stored["provenance"]
    changed = tuple(
        Difference(f"{INPUTS_FOLDER}/{name} (SHA-256)", expected[:12], found[:12])
        for name, expected in before["inputs"].items()
        for file in [path.parent / Path(name).name]
        for found in [hashlib.sha256(file.read_bytes()).hexdigest() if file.exists() else "missing"]
        if found != expected
    )
    try:
        fresh = run_study(read_study(path), workers)
    except InputError:
        if not changed:
            raise
        return Reproduction(True, 0, changed, {})
    then, now = (x["versions"] | {"processor": x["machine"]} for x in (before, fresh["provenance"]))
    software = {name: (then.get(name, "none"), number) for name, number in now.items() if then.get(name) != number}
    pairs = list(_pairs(stored.content, fresh.content, (), exact=not software))
    differences = [Difference(".".join(place), old, new) for place, old, new, agree in pairs if not agree]
    differences.sort(key=lambda difference: ".statements." not in difference.place)
    return Reproduction(not software, len(pairs), (*changed, *differences), software)


Pair = tuple[tuple[str, ...], Any, Any, bool]


def _pairs(
    old: Any, new: Any, place: tuple[str, ...], *, exact: bool, parent: Any = None, risk: Any = None
) -> Iterator[Pair]:
    """Every stored figure beside the new one. What only a later release adds is passed over."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        risk = old if "diagnostics" in old else risk
        for key in {**old, **(new if exact else {})}:
            named = place[-1:] in (("risks",), ("members",), ("experts",))  # the user chose this key
            if named or not (key in _NOT_FIGURES or (not exact and key in _NOISY)):
                yield from _pairs(
                    old.get(key, _ABSENT), new.get(key, _ABSENT), (*place, key), exact=exact, parent=old, risk=risk
                )
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _pairs(*pair, (*place, str(index)), exact=exact, risk=risk)
    elif _is_number(old) and _is_number(new):
        allowed = _ROUNDING * abs(old) + 1e-300 if exact else _allowance(old, place, parent or {}, risk)
        if allowed is not None:
            yield place, old, new, abs(new - old) <= allowed
    elif isinstance(old, str) and isinstance(new, str):
        if place[-1] in ("model", "basis", "headline"):  # other text quotes figures, or names the folder of the files
            yield place, old, new, old == new
    elif exact or _ABSENT in (old, new) or "statements" in place:
        yield place, _brief(old), _brief(new), old == new


class _Absent:
    def __repr__(self) -> str:
        return "absent"


_ABSENT = _Absent()


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _brief(value: Any) -> Any:
    return f"{len(value)} entries" if isinstance(value, list | dict) else repr(value) if value is _ABSENT else value


def _allowance(old: float, place: tuple[str, ...], parent: Mapping[str, Any], risk: Any) -> float | None:
    """How far a figure may move between two sets of random numbers; None where that is not known."""
    key = place[-1]
    if key == "se" or key.endswith(("error", "_se")):
        return None
    if place[-2:-1] in (("A3",), ("A9",), ("R3",), ("R9",)):  # the best of close rivals, so the method can change
        return 5 * _TUNED * abs(old)
    error = parent.get(f"{key}_mc_error", parent.get(f"{key}_se"))
    if error is None and key in ("value", "capital"):
        error = parent.get("mc_error") and math.hypot(parent["mc_error"], parent.get("draws_error", 0))
    if error is None and key == "mean" and "sd" in parent and risk:
        error = parent["sd"] / math.sqrt(risk["diagnostics"]["ess"] or 1)
    if error:
        return _STANDARD_ERRORS * math.sqrt(2) * error + _OPTIMISED * abs(old)
    if "mle" in place or key in ("n", "exposure", "level") or (place[0] == "stress" and place[-2] == "equity"):
        return _OPTIMISED * abs(old) + 1e-6
    if place[-3:-2] == ("statements",) and key in (
        "value",
        "capital",
        "lower",
        "upper",
        "capital_lower",
        "capital_upper",
    ):
        return (_OPTIMISED if place[-2] in ("G", "A1", "A4", "R1", "R4") else 2 * _TUNED) * abs(old)
    return _TUNED * abs(old) if place[0] == "total" and (key == "undiversified" or "standalone" in place) else None
