"""The models, by name. Each group is imported when a search reaches it, so a simple fit does not load them all."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any, TypeVar

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.schema import refuse_unknown_keys
from bayes_tail.distributions.family import Family
from bayes_tail.risks.base import ModelEntry, Risk
from bayes_tail.risks.outside.family_checks import digest_of, refuse_unsound
from bayes_tail.risks.outside.source import explained

SomeFamily = TypeVar("SomeFamily", bound=type[Family] | Family)

ENTRY_POINTS = "bayes_tail.families"
_RIVALS = {"centre": "normal", "origin": "lognormal", "extreme": "gev"}  # of a registered family, by its anchor

_registered: dict[str, ModelEntry] = {}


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
    from bayes_tail.risks.hmm.models import CategoricalHmmRisk, NormalHmmRisk, PoissonHmmRisk, StudentTHmmRisk

    return [
        ModelEntry("poisson-hmm", PoissonHmmRisk),
        ModelEntry("categorical-hmm", CategoricalHmmRisk),
        ModelEntry("normal-hmm", NormalHmmRisk),
        ModelEntry("student-t-hmm", StudentTHmmRisk),
        ModelEntry("garch", GarchRisk),
    ]


@functools.cache
def _judged() -> list[ModelEntry]:
    from bayes_tail.risks.scenarios.risk import ScenarioRisk

    return [ModelEntry("scenarios", ScenarioRisk)]


def _outside() -> list[ModelEntry]:
    from bayes_tail.risks.outside.risk import PYMC

    return [PYMC, *_registered.values()]


def entries() -> Iterator[ModelEntry]:
    """Every model, except installed families that nobody has asked for: a fault in one must not stop other work."""
    for group in (_whole_distributions, _extremes, _series, _judged, _outside):
        yield from group()


def entry_of(model: str) -> ModelEntry:
    for entry in entries():
        if entry.name == model:
            return entry
    for point in metadata.entry_points(group=ENTRY_POINTS):
        if point.name == model:
            with explained(f"loading the family '{model}' from {point.value}"):
                register_family(point.load(), model)
            return _registered[model]
    raise InputError(f"unknown model '{model}'. {suggestion(str(model), models())}")


def rival_of(risk: Risk) -> ModelEntry | None:
    """The model that the sensitivity analysis tries in the place of this risk's."""
    rival = risk._entry.rival
    return None if rival is None else entry_of(rival)


def code_digest(risk: Risk) -> str | None:
    """Changes with the code of a registered family. Empty for a built-in model, and None where it cannot be told."""
    return risk._entry.code_digest


def kind_of(model: str) -> type[Risk]:
    return entry_of(model).kind


def family_of(model: str) -> Family:
    family = entry_of(model).family
    if family is None:
        raise InputError(f"the {model} model is not one family of distributions. Use a model such as gev.")
    return family


def models() -> list[str]:
    """The names of the models.

    Examples
    --------
    >>> "gev" in models()
    True
    """
    installed = sorted(metadata.entry_points(group=ENTRY_POINTS).names)
    return list(dict.fromkeys([*(entry.name for entry in entries()), *installed]))


def register_family(family: SomeFamily, name: str | None = None) -> SomeFamily:
    """Make your own family of distributions a model, with all twenty statements, both engines and experts.

    The family is checked first: its density must integrate to one, and agree with `logsf`, `isf` and `draw`.

    Parameters
    ----------
    family
        A subclass of `Family`, or an instance of one. It is returned, so this also serves as a decorator.
    name
        What `risk` and a study file call it. The default is its label, in lower case and with hyphens.

    Examples
    --------
    >>> import numpy as np
    >>> class Rayleigh(Family):
    ...     label = "Rayleigh"
    ...     anchor = "origin"
    ...     def logpdf(self, xp, z):
    ...         return xp.where(z > 0, xp.log(xp.abs(z)) - z**2 / 2, -np.inf)
    ...     def logsf(self, z):
    ...         return -np.maximum(z, 0) ** 2 / 2
    >>> register_family(Rayleigh, "gev")
    Traceback (most recent call last):
    bayes_tail.core.errors.InputError: the name 'gev' is taken by another model. Give this family another.
    """
    from bayes_tail.risks.families.risk import CentredRisk, FamilyRisk

    with explained("making the family"):
        made = family() if isinstance(family, type) else family
    if not isinstance(made, Family):
        raise InputError(f"register_family takes a subclass of bayes_tail.Family, not {type(made).__name__}.")
    refuse_unsound(made)
    name = "-".join(made.label.lower().split()) if name is None else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{name!r} cannot name a model. Give a name of letters, digits and hyphens.")
    taken = next((entry for entry in entries() if entry.name == name), None)
    if taken is not None and not (name in _registered and _place_of(taken.family) == _place_of(made)):
        raise InputError(f"the name '{name}' is taken by another model. Give this family another.")
    kind = CentredRisk if made.anchor == "centre" else FamilyRisk
    _registered[name] = ModelEntry(name, kind, made, _RIVALS[made.anchor], digest_of(made))
    return family


def _place_of(family: Family | None) -> tuple[str, str]:
    """The same when a notebook's cell is run again, though the class is then a new one."""
    return type(family).__module__, type(family).__qualname__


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
