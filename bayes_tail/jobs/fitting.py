"""The fit job: one risk, with no study file."""

from __future__ import annotations

from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import progress_bars
from bayes_tail.inference.engines import Engine
from bayes_tail.risks.base import Risk, a_risk
from bayes_tail.study.inputs import table_of
from bayes_tail.study.plan import Study
from bayes_tail.study.reading import plan_risk
from bayes_tail.study.results.stored import Results
from bayes_tail.study.runner import run_study
from bayes_tail.study.settings import Settings


def fit(
    risk: Risk,
    *,
    level: float = 0.995,
    engine: Engine = "nuts",
    seed: int = 1,
    draws: int | None = None,
    progress: bool = True,
    **keys: object,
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
    study = Study(
        settings, {risk.name: plan_risk(risk, keys)}, source={"risks": {risk.name: {**table_of(risk), **keys}}}
    )
    with progress_bars(progress):
        return run_study(study, Workers(), {})
