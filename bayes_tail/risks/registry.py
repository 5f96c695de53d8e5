"""The models, by name. Each group is imported when a search reaches it, so a simple fit does not load them all."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.schema import refuse_unknown_keys
from bayes_tail.distributions.family import Family
from bayes_tail.risks.base import ModelEntry, Risk
from bayes_tail.risks.base import a_risk as a_risk


@functools.cache
def _whole_distributions() -> list[ModelEntry]:
    from bayes_tail.distributions import positive, skewed, spliced, symmetric
    from bayes_tail.risks.families.autoregressive import AutoregressiveRisk
    from bayes_tail.risks.families.normal import NormalRisk
    from bayes_tail.risks.families.risk import CentredRisk, FamilyRisk, StudentTRisk

    return [
        ModelEntry("normal", NormalRisk, symmetric.NORMAL, rival="student-t"),
        ModelEntry("student-t", StudentTRisk, symmetric.STUDENT_T, rival="normal"),
        ModelEntry("logistic", CentredRisk, symmetric.LOGISTIC, rival="normal"),
        ModelEntry("laplace", CentredRisk, symmetric.LAPLACE, rival="normal"),
        ModelEntry("skew-t", StudentTRisk, skewed.SKEW_T, rival="normal"),
        ModelEntry("pearson-iv", StudentTRisk, skewed.PEARSON_IV, rival="normal"),
        ModelEntry("normal-gpd", CentredRisk, spliced.NORMAL_GPD, rival="normal"),
        ModelEntry("ar1", AutoregressiveRisk, symmetric.LONG_RUN_NORMAL, rival="normal"),
        ModelEntry("lognormal", FamilyRisk, positive.LOGNORMAL, rival="lognormal-gpd"),
        ModelEntry("gamma", FamilyRisk, positive.GAMMA, rival="lognormal"),
        ModelEntry("weibull", FamilyRisk, positive.WEIBULL, rival="lognormal"),
        ModelEntry("pareto", FamilyRisk, positive.PARETO, rival="lognormal"),
        ModelEntry("burr", FamilyRisk, positive.BURR, rival="lognormal"),
        ModelEntry("lognormal-gpd", FamilyRisk, spliced.LOGNORMAL_GPD, rival="lognormal"),
    ]


@functools.cache
def _extremes() -> list[ModelEntry]:
    from bayes_tail.distributions import extreme
    from bayes_tail.risks.extremes.gev import GevRisk
    from bayes_tail.risks.extremes.gpd import GpdRisk

    return [
        ModelEntry("gev", GevRisk, extreme.GEV, rival="gumbel"),
        ModelEntry("gumbel", GevRisk, extreme.GUMBEL, rival="gev"),
        ModelEntry("gpd", GpdRisk, extreme.GPD, rival="exponential"),
        ModelEntry("exponential", GpdRisk, extreme.EXPONENTIAL, rival="gpd"),
    ]


@functools.cache
def _series() -> list[ModelEntry]:
    from bayes_tail.risks.garch.risk import GarchRisk
    from bayes_tail.risks.hmm.risk import HmmRisk

    return [
        ModelEntry("poisson-hmm", HmmRisk),
        ModelEntry("categorical-hmm", HmmRisk),
        ModelEntry("normal-hmm", HmmRisk),
        ModelEntry("student-t-hmm", HmmRisk),
        ModelEntry("garch", GarchRisk),
    ]


def entries() -> Iterator[ModelEntry]:
    for group in (_whole_distributions, _extremes, _series):
        yield from group()


def entry_of(model: str) -> ModelEntry:
    for entry in entries():
        if entry.name == model:
            return entry
    raise InputError(f"unknown model '{model}'. {suggestion(str(model), models())}")


def rival_of(risk: Risk) -> ModelEntry | None:
    """The model that the sensitivity analysis tries in the place of this risk's."""
    rival = risk._entry.rival
    return None if rival is None else entry_of(rival)


def code_digest(risk: Risk) -> str:
    """Changes with the code of a registered family; empty for a built-in model."""
    return risk._entry.code_digest


def kind_of(model: str) -> type[Risk]:
    return entry_of(model).kind


def family_of(model: str) -> Family:
    family = entry_of(model).family
    if family is None:
        raise InputError(f"the {model} model is not one family of distributions. Use a model such as gev.")
    return family


def __getattr__(name: str) -> Any:
    if name == "MODELS":
        return {entry.name: (entry.kind, entry.family) for entry in entries()}
    raise AttributeError(name)


def models() -> list[str]:
    """The names of the models.

    Examples
    --------
    >>> "gev" in models()
    True
    """
    return [entry.name for entry in entries()]


def risk(model: str, data: Any = None, **keys: Any) -> Risk:
    """Describe a risk. Nothing is sampled.

    Parameters
    ----------
    model
        One of `models()`.
    data
        A list, array, Series or one-column DataFrame, in the terms that `values` names; or None.
    **keys
        The keys of a risk in a study file, such as `values`, `exposure`, `threshold`, `experts` and `prior`.

    Examples
    --------
    >>> risk("gev", [17, 12, 7, 22, 6, 7, 27, 32], name="tornado")
    Risk 'tornado': generalised extreme value (GEV), 8 observations, basis annual-maximum
      loc: flat
      scale: log-flat
      shape: normal(mean 0, sd 0.5) between -1 and 2
    """
    refuse_foreign_keys(model, keys)
    return entry_of(model).describe(data, **keys)


def refuse_foreign_keys(model: str, keys: Iterable[str], also: tuple[str, ...] = ()) -> None:
    """Refuse a key that the model does not take, saying so if another model does."""
    kind = kind_of(model)
    known = [*kind.keys(), *kind._aliases, *also]
    unknown = [key for key in keys if key not in known]
    for key in unknown:
        takers = [entry.name for entry in entries() if key in entry.kind.keys()]  # noqa: SIM118
        if takers:
            raise InputError(f"the {model} model has no key '{key}'. Remove it, or use one of: {', '.join(takers)}.")
    refuse_unknown_keys(dict.fromkeys(unknown), known)
