"""The calibrate job, from Python."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_tail.capital.calibration import EACH_MEMBER, FROM_PRIOR, Calibration, Design
from bayes_tail.capital.options import StatementKeys, StatementOptions
from bayes_tail.capital.robustness import models_in
from bayes_tail.capital.stand_ins import stand_in, standard_parameters
from bayes_tail.errors import InputError
from bayes_tail.parallel import Workers
from bayes_tail.progress import progress_bars
from bayes_tail.risks.base import Risk
from bayes_tail.risks.registry import MODELS, family_of
from bayes_tail.study import storage
from bayes_tail.study.plan import Settings
from bayes_tail.study.results import Content, plain

CALIBRATION_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResults(Content):
    """Reads like its JSON. "cells" holds each sample size and truth; "statements" the least favourable of them."""

    def table(self) -> Any:
        """A DataFrame of the measures of each statement, for each sample size and truth."""
        import pandas as pd

        rows = [
            {"n": cell["n"], "truth": cell["truth"], "statement": code} | measures
            for cell in self["cells"]
            for code, measures in cell["statements"].items()
        ]
        return pd.DataFrame(rows).set_index(["n", "truth", "statement"])

    def __repr__(self) -> str:
        return str(
            self.table().filter(["exceedance", "coverage", "se", "bias", "capital", "failed"]).to_string(na_rep="")
        )

    def _repr_html_(self) -> str:
        return str(self.table().to_html(na_rep=""))


def calibrate(
    model: str | Risk,
    n: int | Sequence[int] = (),
    *,
    truth: str | None = None,
    parameters: Mapping[str, float] | None = None,
    replications: int = 2000,
    statements: Sequence[str] = (),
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
    statements
        The codes to measure; by default all.
    estimators
        Your own methods, by name. Each takes (history, level) and gives a bound, or a pair of limits.
    workers, scheduler
        Local processes (all cores by default), or a Dask scheduler's address. The results do not depend on them.
    checkpoint
        A file for resuming. Without it the user's cache folder serves, except with `estimators`.
    out
        A folder for calibration.json and calibration.html.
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
    else:
        risk, parameters = _without_data(model, n, truth, keys, asked.get("robustness"), parameters)
    given = {"n": n, "truth": truth, "parameters": parameters, "replications": replications, "statements": statements}
    plan = Calibration(risk, StatementOptions.of(risk, asked), Design.parse(given), estimators or {})
    if out is not None:
        storage.prepare_folder(Path(out))
    with progress_bars(progress):
        found = plan.run(
            settings.level, settings.seed, Workers(workers, scheduler), Path(checkpoint) if checkpoint else None
        )
    found["warnings"] = [notice.to_dict() for notice in found["warnings"]]
    results = CalibrationResults(plain({"format": CALIBRATION_FORMAT, **found}))
    if out is not None:
        _write(results, Path(out))
    return results


def _without_data(
    model: str, n: Any, truth: str | None, keys: Mapping[str, Any], robustness: Any, parameters: dict[str, float]
) -> tuple[Risk, dict[str, float]]:
    standard_parameters(model, keys)
    if isinstance(n, Sequence) and not n:
        raise InputError("n is required when there are no data. Give the length of a history, such as 30.")
    others = [name for name in (truth, *models_in(robustness)) if name in MODELS and MODELS[name][1]]
    positive = family_of(model).anchor != "origin" and any(family_of(name).anchor == "origin" for name in others)
    risk = stand_in(model, keys, positive=positive)
    if truth == EACH_MEMBER:
        return risk, parameters
    name = model if truth in (None, FROM_PRIOR) else truth
    standard = standard_parameters(name, keys if name == model else {"mean": keys.get("mean")})
    placed = {key: value for key, value in standard.items() if not (positive and key in ("loc", "scale"))}
    return risk, placed | parameters


def _write(results: CalibrationResults, folder: Path) -> None:
    from bayes_tail.data.atomic import atomic_write
    from bayes_tail.report.html import render
    from bayes_tail.report.sections.calibration import calibration_document

    files = {"calibration.json": results.to_json(), "calibration.html": render(calibration_document(results.content))}
    for name, text in files.items():
        with atomic_write(folder / name) as temporary:
            temporary.write_text(text, encoding="utf-8")
