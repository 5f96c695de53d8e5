"""The report job: from results to their files. Nothing is refitted, and no code of a study's is run."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.progress import task
from bayes_tail.core.records import Json
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.report.document import Block, Document
from bayes_tail.report.movement import movement_document
from bayes_tail.report.outline import Outline
from bayes_tail.report.renderers.formats import renderer_for, write_document
from bayes_tail.study import storage
from bayes_tail.study.audit.movement import Movement
from bayes_tail.study.results.movement import MovementResult
from bayes_tail.study.results.stored import Results


def document(content: Json) -> Document:
    """The whole report of the content of results.json."""
    return Outline.of(content, APPLICATIONS).begin(ONE_WORKER)()


def summary(content: Json) -> list[Block]:
    return Outline.of(content, APPLICATIONS).summary()


def save(results: Results, out: str | Path, *, pdf: bool = False) -> Results:
    """Write the results, the reports, the posteriors and the inputs to the folder `out`: all of them, or none."""
    return store(_of_a_run(results), Path(out), ONE_WORKER, pdf=pdf)


def store(results: Results, folder: Path, workers: Workers, *, pdf: bool) -> Results:
    with task("Writing the report"):
        finished_document = Outline.of(results.content, APPLICATIONS).begin(workers)
        writers = dict(results.files or storage.copies_of(results))
        for name in report_files(pdf=pdf):  # last, so that the plots are drawn while the other files are written
            writers.pop(name, None)
            writers[name] = lambda path: path.write_bytes(renderer_for(path)(finished_document()))
        writers[storage.RESULTS_FILE] = lambda path: path.write_bytes(results.to_json().encode())
        storage.store(folder, writers)
    return replace(results, folder=folder)


def report_files(*, pdf: bool) -> list[str]:
    return ["report.html", "report.xlsx", "report.pdf"] if pdf else ["report.html", "report.xlsx"]


def write_report(results: Results | Movement, path: str | Path) -> Path:
    """Write the report alone, of a run or of what `compare` found.

    The name ends in .html, in .xlsx for its tables, or in .pdf (the `pdf` extra).
    """
    renderer_for(path)  # a bad name is refused before any plot is drawn
    if isinstance(results, Movement):
        return write_document(movement_document(MovementResult.from_dict(results.content)), Path(path))
    return write_document(document(_of_a_run(results).content), Path(path))


def _of_a_run(results: object) -> Results:
    if isinstance(results, Results):
        return results
    from bayes_tail.jobs.calibrating import CalibrationResults

    has_own = isinstance(results, CalibrationResults)
    advice = "Use its own save()." if has_own else "Pass what bayes_tail.fit or run returns."
    raise InputError(f"expected the results of run or fit, but found {type(results).__name__}. {advice}")
