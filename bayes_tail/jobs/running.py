"""The run job."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import progress_bars
from bayes_tail.inference.engines import Engine
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.jobs.reading import parse_study, read_study
from bayes_tail.jobs.reporting import report_files, store
from bayes_tail.report.plots import DRAWING_MODULES
from bayes_tail.report.renderers.formats import renderer_for
from bayes_tail.study import storage
from bayes_tail.study.inputs import Inputs
from bayes_tail.study.plan import Study
from bayes_tail.study.results.stored import Results
from bayes_tail.study.reuse import earlier_results
from bayes_tail.study.run import files_foreseen
from bayes_tail.study.runner import run_study
from bayes_tail.study.settings import StudyTable
from bayes_tail.study.storage.names import RESULTS_FILE


def run(
    study: str | Path | StudyTable,
    out: str | Path | None = None,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    pdf: bool = False,
    refit: bool = False,
    progress: bool = True,
    allow_code: bool = False,
) -> Results:
    """Run a study.

    Parameters
    ----------
    study
        The path of a study file, or its content as a dictionary, in which a risk's `data` may be an array.
    out
        The folder for the results, the reports, the posteriors and the inputs. Nothing is written without it.
        If a file there would be lost that bayes-tail did not write, or that has changed since, nothing is run.
    engine, seed
        These replace the study's own.
    workers, scheduler
        So many local processes (all cores by default) share the work; large simulations go to a Dask scheduler.
        The results do not depend on them.
    pdf
        Also write report.pdf.
    refit
        Fit every risk, even those that are unchanged since the last run into `out`.
    allow_code
        Run the Python files that the study names, as in ``source = "my_model.py:build"``. They can do anything that
        you can, so without this such a study is refused.

    Examples
    --------
    >>> expert = {"name": "Capital team", "best": -0.40, "bound": -0.65}
    >>> equity = {"model": "normal", "values": "returns", "mean": 0.05, "exposure": 100, "experts": [expert]}
    >>> results = run({"risks": {"equity": equity}}, engine="fast")
    >>> round(results["risks"]["equity"]["statements"]["A10"]["capital"])
    54
    """
    if isinstance(study, Mapping):
        plan = parse_study(study, Path(), allow_code=allow_code, engine=engine, seed=seed)
    else:
        plan = read_study(study, allow_code=allow_code, engine=engine, seed=seed)
    if pdf:
        renderer_for("report.pdf")  # a missing extra is found before the run
    study_file = None if isinstance(study, Mapping) else Path(study)
    sources = [] if out is None else check_output(plan, Path(out), study_file, pdf=pdf)
    earlier = None if out is None or refit else earlier_results(Path(out))
    team = Workers(workers, scheduler)
    for_risks = team.local(len(plan.risks))
    if earlier is None:
        for_risks.prepare(__name__, *DRAWING_MODULES if out is not None else ())
    with progress_bars(progress):
        results = run_study(plan, team, APPLICATIONS, earlier=earlier)
        return results if out is None else store(results, Path(out), for_risks, pdf=pdf, sources=sources)


def check_output(study: Study, folder: Path, study_file: Path | None = None, *, pdf: bool = False) -> list[Path]:
    """Stop before any work if the results could not be stored in the folder. Gives the files that the study reads."""
    inputs = Inputs.gather(study.source, study.folder)
    sources = [study_file, *inputs.originals] if study_file else inputs.originals
    names = [RESULTS_FILE, *report_files(pdf=pdf), *files_foreseen(study, folder)]
    storage.check_folder(folder, names, inputs.writers(study.settings), sources=sources)
    return sources
