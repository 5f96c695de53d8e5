"""The jobs of the command, from Python."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.progress import progress_bars, task
from bayes_tail.inference.engines import Engine
from bayes_tail.report import movement
from bayes_tail.report.outline import begin_document, document
from bayes_tail.report.plots import DRAWING_MODULES
from bayes_tail.report.renderers.formats import renderer_for, write_document
from bayes_tail.risks.base import Risk
from bayes_tail.risks.registry import a_risk
from bayes_tail.study import storage
from bayes_tail.study.audit.movement import Movement
from bayes_tail.study.inputs import table_of
from bayes_tail.study.plan import RiskPlan, Settings, Study, parse_study, read_study
from bayes_tail.study.results.stored import Results
from bayes_tail.study.reuse import earlier_results
from bayes_tail.study.runner import run_study


def run(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    pdf: bool = False,
    refit: bool = False,
    progress: bool = True,
) -> Results:
    """Run a study.

    Parameters
    ----------
    study
        The path of a study file, or its content as a dictionary, in which a risk's `data` may be an array.
    out
        The folder for the results, the reports, the posteriors and the inputs. Nothing is written without it.
    engine, seed
        These replace the study's own.
    workers, scheduler
        So many local processes (all cores by default) share the work; large simulations go to a Dask scheduler.
        The results do not depend on them.
    pdf
        Also write report.pdf.
    refit
        Fit every risk, even those that are unchanged since the last run into `out`.

    Examples
    --------
    >>> expert = {"name": "Capital team", "best": -0.40, "bound": -0.65}
    >>> equity = {"model": "normal", "values": "returns", "mean": 0.05, "exposure": 100, "experts": [expert]}
    >>> results = run({"risks": {"equity": equity}}, engine="fast")
    >>> round(results["risks"]["equity"]["statements"]["A10"]["capital"])
    54
    """
    overrides = {"engine": engine, "seed": seed}
    plan = parse_study(study, Path(), **overrides) if isinstance(study, Mapping) else read_study(study, **overrides)
    if pdf:
        renderer_for("report.pdf")  # a missing extra is found before the run
    if out is not None:
        storage.prepare_folder(Path(out))
    earlier = None if out is None or refit else earlier_results(Path(out))
    team = Workers(workers, scheduler)
    for_risks = team.local(len(plan.risks))
    if earlier is None:
        for_risks.prepare(__name__, *DRAWING_MODULES if out is not None else ())
    with progress_bars(progress):
        results = run_study(plan, team, earlier=earlier)
        return results if out is None else _store(results, Path(out), pdf, for_risks)


def fit(
    risk: Risk,
    *,
    level: float = 0.995,
    engine: Engine = "nuts",
    seed: int = 1,
    draws: int | None = None,
    progress: bool = True,
    **keys: Any,
) -> Results:
    """Fit one risk, and give its capital statements.

    Parameters
    ----------
    **keys
        The keys of a risk in a study file that ask for results, such as `robustness` and `statement`.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> tornado = bt.risk("gev", bt.dataset("tornado_deaths")["deaths"])
    >>> round(fit(tornado, engine="fast")["risks"]["deaths"]["statements"]["A1"]["value"])
    617
    """
    risk = a_risk(risk)
    given = {"title": risk.name, "level": level, "engine": engine, "seed": seed, "draws": draws, "unit": risk.unit}
    settings = Settings.parse({key: value for key, value in given.items() if value is not None})
    with progress_bars(progress):
        source = {"risks": {risk.name: table_of(risk) | keys}}
        return run_study(Study(settings, {risk.name: RiskPlan.of(risk, keys)}, source=source), Workers())


def save(results: Results, out: str | Path, *, pdf: bool = False) -> Results:
    """Write the results, the reports, the posteriors and the inputs to the folder `out`: all of them, or none."""
    return _store(_of_a_run(results), Path(out), pdf, ONE_WORKER)


def _store(results: Results, folder: Path, pdf: bool, workers: Workers) -> Results:
    with task("Writing the report"):
        pack = begin_document(results.content, workers)
        reports = ("report.html", "report.xlsx", *["report.pdf"] * pdf)
        writers = dict(results.files or storage.copies_of(results))
        for name in reports:  # last, so that the plots are drawn while the other files are written
            writers.pop(name, None)
            writers[name] = lambda path: path.write_bytes(renderer_for(path)(pack()))
        writers[storage.RESULTS_FILE] = lambda path: path.write_bytes(results.to_json().encode())
        storage.store(folder, writers)
    return replace(results, folder=folder)


def write_report(results: Results | Movement, path: str | Path) -> Path:
    """Write the report alone, of a run or of what `compare` found.

    The name ends in .html, in .xlsx for its tables, or in .pdf (the `pdf` extra).
    """
    renderer_for(path)
    if isinstance(results, Movement):
        return write_document(movement.document(results.content), Path(path))
    return write_document(document(_of_a_run(results).content), Path(path))


def _of_a_run(results: Any) -> Results:
    if not isinstance(results, Results):
        advice = "Use its own save()." if hasattr(results, "save") else "Pass what bayes_tail.fit or run returns."
        raise InputError(f"expected the results of run or fit, but found {type(results).__name__}. {advice}")
    return results
