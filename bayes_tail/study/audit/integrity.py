"""Whether stored results, and the files beside them, are still as the run left them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from bayes_tail.core.errors import InputError, located
from bayes_tail.numerics.libraries import group
from bayes_tail.study.results.stored import Results, typed
from bayes_tail.study.results.study import Provenance
from bayes_tail.study.seals import fit_seal, results_seal
from bayes_tail.study.storage.manifest import OF_A_RUN, file_digest
from bayes_tail.study.storage.names import INPUTS_FOLDER, RESULTS_FILE, STUDY_FILE

STORED_STUDY = f"{INPUTS_FOLDER}/{STUDY_FILE}"


class Alteration(NamedTuple):
    place: str
    expected: str  # a digest, or "present"
    found: str | None  # None if the file is missing

    @property
    def sentence(self) -> str:
        if self.place == RESULTS_FILE:
            return f"{RESULTS_FILE} has been edited since the run, so these may not be the figures that it gave."
        return f"{self.place} is missing." if self.found is None else f"{self.place} has changed since the run."


def alterations(results: Results) -> list[Alteration]:
    """Results that come straight from a run carry their own files, so only loaded ones have a folder to check."""
    folder = None if results.files else results.folder
    with reading_stored(results):
        stored = typed(results)
        found = list(_of_the_content(results, stored.provenance, folder))
        if folder is not None:
            found += _of_the_inputs(stored.provenance, folder)
            found += _of_the_posteriors(results, stored.provenance, folder)
    return found


def alarms(results: Results) -> list[str]:
    return [alteration.sentence for alteration in alterations(results)]


def _of_the_content(results: Results, provenance: Provenance, folder: Path | None) -> Iterator[Alteration]:
    if provenance.seal is not None:
        yield from _compared(RESULTS_FILE, provenance.seal, results_seal(results.content))
    elif folder is not None and (expected := OF_A_RUN.read(folder).get(RESULTS_FILE)):
        yield from _compared(RESULTS_FILE, expected, file_digest(folder / RESULTS_FILE))


def _of_the_inputs(provenance: Provenance, folder: Path) -> Iterator[Alteration]:
    if not provenance.reproducible:  # then no input was stored
        return
    digests = {STUDY_FILE: provenance.study} if provenance.study else {}
    for name, expected in (digests | provenance.inputs).items():
        place = f"{INPUTS_FOLDER}/{Path(name).name}"
        yield from _compared(place, expected, file_digest(folder / place))


def _of_the_posteriors(results: Results, provenance: Provenance, folder: Path) -> Iterator[Alteration]:
    digests = OF_A_RUN.read(folder)
    files = results["posterior_files"]
    settled = set()
    for name, file in files.items():
        found = file_digest(folder / file)
        if found is None or digests.get(file):
            settled.add(name)
            yield from _compared(file, digests.get(file) or "present", found)
    # Without a digest of the file there is only each risk's seal, which cannot tell its figures from its draws.
    for risk, fit in provenance.fits.items():
        is_whole = all((folder / files[name]).is_file() for name in fit.posteriors)
        if is_whole and not settled.issuperset(fit.posteriors):
            place = f"The entry of '{risk}' in {RESULTS_FILE}, or its posterior,"
            yield from _compared(place, fit.seal, _seal_as_stored(results, risk))


def _seal_as_stored(results: Results, risk: str) -> str:
    fit = results["provenance"]["fits"][risk]
    try:
        posteriors = [group(results.datatree(name), "posterior") for name in fit["posteriors"]]
    except (InputError, KeyError):
        return "unreadable"
    result = results["risks"][risk]
    with_draws = fit_seal(result, fit, [values for draws in posteriors for values in draws.values()])
    without = fit_seal(result, fit, [])  # where every parameter is fixed, the file holds their values and no draws
    return without if without == fit["seal"] else with_draws


def _compared(place: str, expected: str, found: str | None) -> Iterator[Alteration]:
    if found != expected:
        yield Alteration(place, expected, found)


@contextmanager
def reading_stored(results: Results) -> Iterator[None]:
    """A missing key can trip any code that reads results. Unless they are shown to be whole, the file is the cause."""
    if results.folder is None or _is_whole(results):
        yield
        return
    with located(str(results.folder / RESULTS_FILE)):
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, AttributeError, ValueError, AssertionError, StopIteration) as error:
            cause = f"the key {error} is missing" if isinstance(error, KeyError) else "a key is missing or wrong"
            raise InputError(f"{cause}. Restore the file, or run the study again into another folder.") from error


def _is_whole(results: Results) -> bool:
    provenance = results.get("provenance")
    return isinstance(provenance, dict) and provenance.get("seal") == results_seal(results.content)
