"""Running a stored study again, and naming every figure that differs."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.study import storage
from bayes_tail.study.application import Calculations
from bayes_tail.study.audit.agreement import Agreement
from bayes_tail.study.inputs import INPUTS_FOLDER, STUDY_FILE
from bayes_tail.study.reading import read_study
from bayes_tail.study.results.stored import Results, typed
from bayes_tail.study.results.study import Provenance
from bayes_tail.study.runner import run_study


@dataclass(frozen=True)
class Difference:
    place: str
    stored: object
    found: object


@dataclass(frozen=True, repr=False)
class Reproduction(Shown):
    """True if every figure compared agrees. `exact` says whether the software and processor were the same."""

    exact: bool
    compared: int
    differences: tuple[Difference, ...]
    changed_software: dict[str, tuple[str, str]]

    def __bool__(self) -> bool:
        return not self.differences

    def _shown(self) -> list[Showable]:
        import pandas as pd

        rows = {each.place: {"stored": str(each.stored), "found": str(each.found)} for each in self.differences}
        return [verdict(self), *software_changes(self), pd.DataFrame(rows).T]


def verdict(found: Reproduction) -> str:
    how = "exactly" if found.exact else "within Monte Carlo error"
    if found.differences:
        return f"Not reproduced: {len(found.differences):,} should agree {how}, and do not."
    return f"Reproduced: all {found.compared:,} figures compared agree {how}."


def software_changes(found: Reproduction) -> list[str]:
    return [f"{name} was {then}, and is now {now}." for name, (then, now) in found.changed_software.items()]


def stored_study(results: Results) -> Path:
    assert results.folder is not None
    path = results.folder / INPUTS_FOLDER / STUDY_FILE
    if not typed(results).provenance.reproducible:
        raise InputError(f"{results.folder}: this study held Python objects that cannot be stored. Run it from a file.")
    if not path.exists():
        raise InputError(f"{path} is missing, so the study cannot be run again. Restore the folder {INPUTS_FOLDER}.")
    return path


def reproduction_of(
    folder: str | Path, workers: Workers, applications: Calculations, *, allow_code: bool
) -> Reproduction:
    stored = storage.load(folder)
    path = stored_study(stored)
    before = typed(stored).provenance
    changed_inputs = tuple(_changed_inputs(before, path.parent))
    try:
        study = read_study(path, applications, allow_code=allow_code)
        fresh = run_study(study, workers, applications)
    except InputError:
        if not changed_inputs:
            raise
        return Reproduction(True, 0, changed_inputs, {})
    software = _changed_software(before, typed(fresh).provenance)
    unsimulated = {(key, name) for key in study.applications for name in applications[key]().unsimulated}
    pairs = list(Agreement(exact=not software, unsimulated=unsimulated).pairs(stored.content, fresh.content))
    differences = [Difference(".".join(pair.place), pair.stored, pair.found) for pair in pairs if not pair.agree]
    differences.sort(key=lambda difference: ".statements." not in difference.place)
    return Reproduction(not software, len(pairs), (*changed_inputs, *differences), software)


def _changed_inputs(provenance: Provenance, folder: Path) -> Iterator[Difference]:
    for name, expected in provenance.inputs.items():
        file = folder / Path(name).name
        found = hashlib.sha256(file.read_bytes()).hexdigest() if file.exists() else "missing"
        if found != expected:
            yield Difference(f"{INPUTS_FOLDER}/{name} (SHA-256)", expected[:12], found[:12])


def _changed_software(before: Provenance, after: Provenance) -> dict[str, tuple[str, str]]:
    then = before.versions | {"processor": before.machine}
    now = after.versions | {"processor": after.machine}
    return {name: (then.get(name, "none"), number) for name, number in now.items() if then.get(name) != number}
