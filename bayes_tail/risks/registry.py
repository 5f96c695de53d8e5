"""The table of models. Modules are imported on first use."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.schema import refuse_unknown_keys

if TYPE_CHECKING:
    from bayes_tail.distributions.family import Family
    from bayes_tail.risks.base import Risk

# The name in a study file: (its class in `risks`, its family in `distributions` if it has one).
MODELS: dict[str, tuple[str, str | None]] = {
    "normal": ("families.normal:NormalRisk", "symmetric:NORMAL"),
    "student-t": ("families.risk:StudentTRisk", "symmetric:STUDENT_T"),
    "logistic": ("families.risk:CentredRisk", "symmetric:LOGISTIC"),
    "laplace": ("families.risk:CentredRisk", "symmetric:LAPLACE"),
    "skew-t": ("families.risk:StudentTRisk", "skewed:SKEW_T"),
    "pearson-iv": ("families.risk:StudentTRisk", "skewed:PEARSON_IV"),
    "normal-gpd": ("families.risk:CentredRisk", "spliced:NORMAL_GPD"),
    "ar1": ("families.autoregressive:AutoregressiveRisk", "symmetric:LONG_RUN_NORMAL"),
    "lognormal": ("families.risk:FamilyRisk", "positive:LOGNORMAL"),
    "gamma": ("families.risk:FamilyRisk", "positive:GAMMA"),
    "weibull": ("families.risk:FamilyRisk", "positive:WEIBULL"),
    "pareto": ("families.risk:FamilyRisk", "positive:PARETO"),
    "burr": ("families.risk:FamilyRisk", "positive:BURR"),
    "lognormal-gpd": ("families.risk:FamilyRisk", "spliced:LOGNORMAL_GPD"),
    "gev": ("extremes.gev:GevRisk", "extreme:GEV"),
    "gumbel": ("extremes.gev:GevRisk", "extreme:GUMBEL"),
    "gpd": ("extremes.gpd:GpdRisk", "extreme:GPD"),
    "exponential": ("extremes.gpd:GpdRisk", "extreme:EXPONENTIAL"),
    "poisson-hmm": ("hmm.risk:HmmRisk", None),
    "categorical-hmm": ("hmm.risk:HmmRisk", None),
    "normal-hmm": ("hmm.risk:HmmRisk", None),
    "student-t-hmm": ("hmm.risk:HmmRisk", None),
    "garch": ("garch.risk:GarchRisk", None),
}


def _load(floor: str, place: str) -> Any:
    module, name = place.split(":")
    return getattr(importlib.import_module(f"bayes_tail.{floor}.{module}"), name)


def kind_of(model: str) -> type[Risk]:
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"unknown model '{model}'. {suggestion(str(model), MODELS)}")
    return _load("risks", MODELS[model][0])


def family_of(model: str) -> Family:
    return _load("distributions", str(MODELS[model][1]))


def models() -> list[str]:
    """The names of the models.

    Examples
    --------
    >>> "gev" in models()
    True
    """
    return list(MODELS)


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
    kind = kind_of(model)
    refuse_foreign_keys(model, keys)
    return kind(model, data, **keys)


def a_risk(given: Any) -> Risk:
    from bayes_tail.risks.base import Risk

    if not isinstance(given, Risk):
        raise InputError('this takes a risk. Describe one first, as in bayes_tail.risk("gev", data).')
    return given


def refuse_foreign_keys(model: str, keys: Any, also: tuple[str, ...] = ()) -> None:
    """Refuse a key that the model does not take, saying so if another model does."""
    known = [*kind_of(model).keys(), *also]
    for key in (key for key in keys if key not in known):
        if takers := [other for other in MODELS if key in kind_of(other).keys()]:  # noqa: SIM118
            raise InputError(f"the {model} model has no key '{key}'. Remove it, or use one of: {', '.join(takers)}.")
    refuse_unknown_keys(keys, known)
