"""The calibrate job, from Python."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_tail.capital.calibration.experiment import EACH_MEMBER, FROM_PRIOR, Calibration, CalibrationKeys
from bayes_tail.capital.calibration.stand_ins import stand_in, standard_parameters
from bayes_tail.capital.results.calibration import CalibrationResult
from bayes_tail.capital.robustness.sets import models_in
from bayes_tail.capital.statements.options import StatementKeys, StatementOptions
from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, located
from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import progress_bars
from bayes_tail.report.document import Plot
from bayes_tail.report.renderers.html import render
from bayes_tail.report.sections.risk.calibration import calibration_document, fault, introduction, plots
from bayes_tail.risks.base import Risk
from bayes_tail.risks.registry import entries, family_of
from bayes_tail.study import storage
from bayes_tail.study.results.stored import Content
from bayes_tail.study.settings import Settings, StudyTable
from bayes_tail.study.storage.manifest import OF_A_CALIBRATION
from bayes_tail.study.storage.names import CALIBRATION_FILE, CALIBRATION_PAGE
from bayes_tail.study.storage.writing import finish_interrupted

if TYPE_CHECKING:
    import pandas as pd

CALIBRATION_FORMAT = 1
_USUAL_TRUTHS = {"df": "student-t", "shape": "gev", "skew": "skew-t", "autocorrelation": "ar1"}


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResults(Content, Shown):
    """Reads like its JSON. "cells" holds each sample size and truth; "statements" the least favourable of them."""

    def table(self) -> pd.DataFrame:
        """A DataFrame of the measures of each statement, for each sample size and truth.

        `fault` says how a statement misses its mark under that truth, where it does so by over three standard errors.
        """
        import pandas as pd

        found = CalibrationResult.from_dict(self.content)
        rows = [
            {"n": cell.n, "truth": cell.truth, "statement": code}
            | measures.to_dict()
            | {"fault": fault(code, measures, found.level)}
            for cell in found.cells
            for code, measures in cell.statements.items()
        ]
        index = ["n", "truth", "statement"]
        return pd.DataFrame(rows, columns=None if rows else index).set_index(index)

    def save(self, out: str | Path) -> None:
        """Write calibration.json, and calibration.html with its plots, to the folder `out`."""
        page = render(calibration_document(CalibrationResult.from_dict(self.content)))
        texts = {CALIBRATION_FILE: self.to_json(), CALIBRATION_PAGE: page}
        files = {name: storage.Verbatim(text.encode()) for name, text in texts.items()}
        storage.store(Path(out), files, manifest=OF_A_CALIBRATION)

    @classmethod
    def load(cls, path: str | Path) -> CalibrationResults:
        """Read a stored study: its folder, or the JSON file itself."""
        path = Path(path) / CALIBRATION_FILE if Path(path).is_dir() else Path(path)
        finish_interrupted(path.parent)
        try:
            content = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Name the folder that calibrate wrote.") from None
        except ValueError as error:
            raise InputError(f"{path} is not JSON ({error}). Name {CALIBRATION_FILE}, or its folder.") from None
        if isinstance(content, dict) and content.get("format", CALIBRATION_FORMAT) != CALIBRATION_FORMAT:
            raise InputError(f"{path} has format {content['format']}, from a later release. Upgrade bayes-tail.")
        if not isinstance(content, dict) or not content.keys() >= {"format", "cells"}:
            raise InputError(f"{path} does not hold a calibration. Name the folder that calibrate wrote.")
        with located(str(path)):
            CalibrationResult.from_dict(content)
        return cls(content)

    def _shown(self) -> list[Showable]:
        rates = ["exceedance", "coverage", "se", "relative_bias"]
        medians = ["median_capital", "median_capital_lower", "median_capital_upper"]
        columns = [*rates, "capital", *medians, "true_capital", "failed", "fault"]
        table = self.table().filter(columns)
        if "failed" in table and not table["failed"].any():
            table = table.drop(columns="failed")
        found = CalibrationResult.from_dict(self.content)
        return [introduction(found), table, *found.warnings]

    def _pictures(self) -> list[Plot]:
        return plots(CalibrationResult.from_dict(self.content))


def calibrate(
    model: str | Risk,
    n: int | Sequence[int] = (),
    *,
    truth: str | None = None,
    parameters: Mapping[str, float] | None = None,
    replications: int = 2000,
    statements: str | Sequence[str] = (),
    estimators: Mapping[str, Callable[..., Any]] | None = None,
    level: float = 0.995,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    out: str | Path | None = None,
    progress: bool = True,
    **keys: Any,
) -> CalibrationResults:
    """Simulate histories from a known truth, and measure what each statement achieves.

    A bound's exceedance rate is the mean of the true survival function at the bound; an interval's coverage is the
    share of histories in which it holds the true quantile. Bias and variance are on the loss scale.

    Parameters
    ----------
    model
        The name of a model; or a risk, whose priors and fitted parameters are then used.
    n
        The length of a history, or several lengths.
    truth
        The model that the histories come from: by default the same one. ``"members"`` is each member of the
        robustness set at each of its trial shapes, and ``"prior"`` draws the parameters from the prior.
    parameters
        Parameters of the truth, such as ``{"shape": 0.4}``.
    replications
        The number of histories for each length and truth.
    statements
        The codes to measure; by default all.
    estimators
        Your own methods, by name. Each takes (history, level) and gives a bound, or a pair of limits.
    workers, scheduler
        Local processes (all cores by default), or a Dask scheduler's address. The results do not depend on them.
    checkpoint
        A file for resuming. Without it the user's cache folder serves, except with `estimators`.
    out
        A folder for calibration.json and calibration.html, which `CalibrationResults.load` reads back.
    **keys
        `robustness`, `estimator` and `simulations` as in a study file; with a model's name, also keys such as `df`.

    Examples
    --------
    >>> measured = calibrate("normal", 10, statements=["A1", "A8"], replications=20_000, workers=1)
    >>> [round(measured["statements"][code]["exceedance"], 3) for code in ("A1", "A8")]
    [0.022, 0.005]
    """
    settings = Settings.parse({"level": level, "seed": seed})
    asked = {key: keys.pop(key) for key in StatementKeys.model_fields if key in keys}
    parameters = dict(parameters or {})
    if isinstance(model, Risk):
        risk = model.with_keys(**keys) if keys else model
    elif not isinstance(model, str):
        raise InputError(f"model must be a name or a risk, not a {type(model).__name__}. Give, say, posterior.risk.")
    else:
        risk, parameters = _without_data(model, n, truth, keys, asked.get("robustness"), parameters)
    statements = [statements] if isinstance(statements, str) else statements
    given = {"n": n, "truth": truth, "parameters": parameters, "replications": replications, "statements": statements}
    plan = Calibration(risk, StatementOptions.of(risk, asked), CalibrationKeys.parse(given), estimators or {})
    if out is not None:
        storage.check_folder(Path(out), [CALIBRATION_FILE, CALIBRATION_PAGE], manifest=OF_A_CALIBRATION)
    with progress_bars(progress):
        team = Workers(workers, scheduler)
        found = plan.measure(settings.level, settings.seed, team, Path(checkpoint) if checkpoint else None)
    members = [member.name for member in plan.options.members]
    labelled = found.model_copy(update={"format": CALIBRATION_FORMAT, "label": _label(risk), "members": members})
    results = CalibrationResults(labelled.to_dict())
    if out is not None:
        results.save(out)
    return results


def _label(risk: Risk) -> str:
    """With whatever is fixed, so that a known df is never mistaken for the truth's."""
    fixed = [f"{name} fixed at {x:g}" for name, x in risk.target.fixed.items() if name != "exceedance_probability"]
    return f"{risk.model} with {listing(fixed)}" if fixed else risk.model


def _without_data(
    model: str, n: object, truth: str | None, keys: StudyTable, robustness: object, parameters: dict[str, float]
) -> tuple[Risk, dict[str, float]]:
    standard_parameters(model, keys)
    if n is None or (isinstance(n, Sequence) and not n):
        raise InputError("n is required when there are no data. Give the length of a history, such as 30.")
    named = {truth, *models_in(robustness)} - {None}
    others = [entry.family for entry in entries() if entry.name in named and entry.family] if named else []
    positive = family_of(model).anchor != "origin" and any(family.anchor == "origin" for family in others)
    if keys.get("values") == "returns":
        raise InputError(
            "values: without data the histories are standard losses, which cannot be returns. Remove the key; or "
            "calibrate a risk with its data, in Python or by the table `calibration` of a study."
        )
    risk = stand_in(model, keys, positive=positive)
    if truth == EACH_MEMBER:
        return risk, parameters
    name = model if truth in (None, FROM_PRIOR) else truth
    standard = standard_parameters(name, keys if name == model else {"mean": keys.get("mean")})
    foreign = (parameters.keys() - standard.keys()) & _USUAL_TRUTHS.keys()
    if foreign and truth is None:
        key = min(foreign)
        advice = f"Name another truth, such as {_USUAL_TRUTHS[key]}."
        raise InputError(f"the truth ({name}) has no parameter '{key}'. {advice}")
    placed = {key: value for key, value in standard.items() if not (positive and key in ("loc", "scale"))}
    return risk, placed | parameters
