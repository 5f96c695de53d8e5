"""The report job: from results to their files. Nothing is refitted, and no code of a study's is run."""

from __future__ import annotations

import functools
import shutil
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.progress import task
from bayes_tail.core.records import Json
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.report.document import Block, Document, Notes, Section
from bayes_tail.report.movement import movement_document
from bayes_tail.report.outline import Outline
from bayes_tail.report.renderers.formats import renderer_for, write_document
from bayes_tail.study import storage
from bayes_tail.study.audit.integrity import alarms, reading_stored
from bayes_tail.study.audit.movement import Movement
from bayes_tail.study.results.movement import MovementResult
from bayes_tail.study.results.stored import Results, Writer, typed
from bayes_tail.study.storage.manifest import OF_A_RUN, file_digest, files_named_in
from bayes_tail.study.storage.names import REPORT_FILES, RESULTS_FILE


def document(content: Json) -> Document:
    """The whole report of the content of results.json."""
    return Outline.of(content, APPLICATIONS).begin(ONE_WORKER)()


def summary(content: Json) -> list[Block]:
    return Outline.of(content, APPLICATIONS).summary()


def save(results: Results, out: str | Path, *, pdf: bool = False) -> Results:
    """Write the results, the reports, the posteriors and the inputs to the folder `out`: all of them, or none.

    Only files that bayes-tail wrote, and that are unchanged since, are replaced. If any other is in the way, an
    `InputError` names it. Results that were loaded from `out` get new reports, and nothing else there is touched.
    """
    return store(_of_a_run(results), Path(out), ONE_WORKER, pdf=pdf)


def store(results: Results, folder: Path, workers: Workers, *, pdf: bool, sources: Collection[Path] = ()) -> Results:
    reports = report_files(pdf=pdf)
    only_reports = _was_loaded_from(results, folder)
    if only_reports:
        storage.check_folder(folder, reports, partial=True)
    with task("Writing the report"):
        finished_document = _begin_document(results, workers)
        writers: dict[str, Writer] = {}
        if not only_reports:
            writers |= results.files or _copies(results)
            writers[RESULTS_FILE] = storage.Verbatim(results.to_json().encode())
        for name in reports:  # last, so that the plots are drawn while the other files are written
            writers[name] = lambda path: path.write_bytes(renderer_for(path)(finished_document()))
        storage.store(folder, writers, sources=sources, partial=only_reports)
    return replace(results, folder=folder)


def _was_loaded_from(results: Results, folder: Path) -> bool:
    if results.files or results.folder is None or results.folder.resolve() != folder.resolve():
        return False
    return storage.load(folder).content == results.content


def _copies(results: Results) -> dict[str, Writer]:
    """Of the files of loaded results. A changed one is refused, since its copy would be listed as genuine."""
    folder = results.folder
    if folder is None:
        return {}
    digests = OF_A_RUN.read(folder)
    names = [name for name in files_named_in(results.content) if (folder / name).is_file()]
    changed = [name for name in names if digests.get(name) not in (None, file_digest(folder / name))]
    if changed:
        raise InputError(f"{folder / changed[0]} has changed since the run. Restore it, or run the study again.")
    return {name: functools.partial(shutil.copyfile, folder / name) for name in names}


def _begin_document(results: Results, workers: Workers) -> Callable[[], Document]:
    found = alarms(results)
    with reading_stored(results):
        finish = Outline.of(results.content, APPLICATIONS).begin(workers)

    @functools.cache
    def finished() -> Document:
        with reading_stored(results):
            return _with_alarms(finish(), found)

    return finished


def _with_alarms(report: Document, sentences: Sequence[str]) -> Document:
    """Above the first figure of page one."""
    if not sentences:
        return report
    first, *others = report.sections
    return replace(report, sections=[Section(first.title, [Notes(sentences, "alarm"), *first.blocks]), *others])


def report_files(*, pdf: bool) -> list[str]:
    return [name for name in REPORT_FILES if pdf or not name.endswith(".pdf")]


def write_report(results: Results | Movement, path: str | Path) -> Path:
    """Write the report alone, of a run or of what `compare` found.

    The name ends in .html, in .xlsx for its tables, or in .pdf (the `pdf` extra). A file of that name is replaced,
    unless it is one of the inputs.
    """
    if isinstance(results, Movement):
        moved = MovementResult.from_dict(results.content)
        check_report_path(Path(path), [digest for run in (moved.runs or {}).values() for digest in run.inputs.values()])
        return write_document(movement_document(moved), Path(path))
    check_report_path(Path(path), input_digests(_of_a_run(results)))
    return write_document(_begin_document(results, ONE_WORKER)(), Path(path))


def input_digests(results: Results) -> list[str]:
    with reading_stored(results):
        return list(typed(results).provenance.inputs.values())


def check_report_path(path: Path, inputs: Collection[str]) -> None:
    """Refuse a bad name before any work. An input is known by its digest, wherever it is and whatever its name."""
    renderer_for(path)
    if file_digest(path) in inputs:
        raise InputError(f"{path} is one of the study's inputs, and the report would replace it. Choose another name.")


def _of_a_run(results: object) -> Results:
    if isinstance(results, Results):
        return results
    from bayes_tail.jobs.calibrating import CalibrationResults

    has_own = isinstance(results, CalibrationResults)
    advice = "Use its own save()." if has_own else "Pass what bayes_tail.fit or run returns."
    raise InputError(f"expected the results of run or fit, but found {type(results).__name__}. {advice}")
