"""Running a stored study again, and naming every figure that differs."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers
from bayes_tail.study import storage
from bayes_tail.study.application import Calculations
from bayes_tail.study.audit.agreement import Agreement
from bayes_tail.study.audit.integrity import STORED_STUDY, Alteration, alterations, reading_stored
from bayes_tail.study.reading import read_study
from bayes_tail.study.results.stored import Results, typed
from bayes_tail.study.results.study import Provenance, StudyResults
from bayes_tail.study.runner import run_study
from bayes_tail.study.storage.names import INPUTS_FOLDER, RESULTS_FILE


@dataclass(frozen=True)
class Difference:
    place: str
    stored: object
    found: object


@dataclass(frozen=True, repr=False)
class Reproduction(Shown):
    """True if every figure compared agrees, and the stored data and posteriors are as the run left them.

    `exact` says whether the software and processor were the same. `cautions` say whether results.json or the stored
    study has been edited: the verdict is then on the edited files. They also name any corrected method that moves
    the total.
    """

    exact: bool
    compared: int
    differences: tuple[Difference, ...]
    changed_software: dict[str, tuple[str, str]]
    cautions: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return not self.differences

    def _shown(self) -> list[Showable]:
        import pandas as pd

        rows = {each.place: {"stored": str(each.stored), "found": str(each.found)} for each in self.differences}
        return [verdict(self), *self.cautions, *software_changes(self), pd.DataFrame(rows).T]


def verdict(found: Reproduction) -> str:
    how = "exactly" if found.exact else "within Monte Carlo error"
    if found.differences:
        return f"Not reproduced: {len(found.differences):,} should agree {how}, and do not."
    return f"Reproduced: all {found.compared:,} figures compared agree {how}."


def software_changes(found: Reproduction) -> list[str]:
    return [f"{name} was {then}, and is now {now}." for name, (then, now) in found.changed_software.items()]


def stored_study(results: Results) -> Path:
    assert results.folder is not None
    path = results.folder / STORED_STUDY
    if not typed(results).provenance.reproducible:
        raise InputError(f"{results.folder}: this study held Python objects that cannot be stored. Run it from a file.")
    if not path.exists():
        raise InputError(f"{path} is missing, so the study cannot be run again. Restore the folder {INPUTS_FOLDER}.")
    return path


def reproduction_of(
    folder: str | Path, workers: Workers, applications: Calculations, *, allow_code: bool
) -> Reproduction:
    stored = storage.load(folder)
    altered = alterations(stored)
    path = stored_study(stored)
    # These two are what is being put to the test, so an edit that matters shows among the figures.
    edits = [each for each in altered if each.place in (RESULTS_FILE, STORED_STUDY)]
    cautions = tuple(each.sentence for each in edits)
    changed_files = tuple(_difference(each) for each in altered if each not in edits)
    try:
        study = read_study(path, applications, allow_code=allow_code)
        fresh = run_study(study, workers, applications)
    except InputError:
        if not any(each.place.startswith(INPUTS_FOLDER) for each in changed_files):
            raise
        return Reproduction(True, 0, changed_files, {}, cautions)
    software = _changed_software(typed(stored).provenance, typed(fresh).provenance)
    unsimulated = {(key, name) for key in study.applications for name in applications[key]().unsimulated}
    with reading_stored(stored):
        pairs = list(Agreement(exact=not software, unsimulated=unsimulated).pairs(stored.content, fresh.content))
    differences = [Difference(".".join(pair.place), pair.stored, pair.found) for pair in pairs if not pair.agree]
    differences.sort(key=lambda difference: ".statements." not in difference.place)
    if any(difference.place.startswith("total.") for difference in differences):
        cautions += _corrections(typed(stored), typed(fresh))
    return Reproduction(not software, len(pairs), (*changed_files, *differences), software, cautions)


def _corrections(old: StudyResults, new: StudyResults) -> tuple[str, ...]:
    """Why a total that an earlier release stored is not found again."""
    found = []
    if old.dependence and old.dependence.joins is None and new.total:
        is_joined = any(member.copula != "independence" for member in old.dependence.robustness)
        if is_joined and any(new.total.uncertainty[source].present for source in ("parameter", "model")):
            found.append(
                "The stored total drew each risk's parameters apart, which left its scenarios less dependent than "
                "the copula. The copula now joins the predictive losses, so the total differs. For the earlier "
                'reading, run a copy of the study with joins = "given-parameters" under [dependence].'
            )
    if old.total and old.total.net and new.total and new.total.net:
        terms = {cover.name: cover.terms for cover in new.total.net.covers}
        # The terms have named gains ever since they have been ceded.
        if any(cover.kind == "quota-share" and cover.terms != terms.get(cover.name) for cover in old.total.net.covers):
            found.append(
                "The stored quota share ceded losses and kept gains. It now cedes both, so the net total differs if "
                "a risk that it covers can show a gain."
            )
    return tuple(found)


def _difference(alteration: Alteration) -> Difference:
    """The first digits of a digest are enough to tell two apart."""
    return Difference(f"{alteration.place} (SHA-256)", alteration.expected[:12], (alteration.found or "missing")[:12])


def _changed_software(before: Provenance, after: Provenance) -> dict[str, tuple[str, str]]:
    then = before.versions | {"processor": before.machine}
    now = after.versions | {"processor": after.machine}
    return {name: (then.get(name, "none"), number) for name, number in now.items() if then.get(name) != number}
