"""From default priors, the user's replacements and bounds to the priors that are used."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, Prior, RootPrior
from bayes_tail.elicitation.quantiles import prior_from
from bayes_tail.risks.families.joint_prior import Range

Defaults = dict[str, tuple[Prior, Range]]  # each parameter's default prior, and the widest range that it may take

JEFFREYS = Prior("beta", alpha=0.5, beta=0.5)  # for a probability


def family_defaults(family: Family) -> Defaults:
    defaults: Defaults = {"loc": (FLAT, (-math.inf, math.inf)), "scale": (LOG_FLAT, (0.0, math.inf))}
    defaults |= {shape.name: (shape.prior, (shape.lower, shape.upper)) for shape in family.shapes}
    return {name: defaults[name] for name in family.parameters}


def resolve(
    defaults: Defaults, given: Mapping[str, Any], bounds: Mapping[Any, Mapping[Any, float]]
) -> tuple[dict[str, Prior | RootPrior], dict[str, Range]]:
    """The prior of every parameter, cut to its range, and the ranges. A prior on `variance` is one on `scale`."""
    _refuse_unknown("prior", given, [*defaults, "variance"] if "scale" in defaults else list(defaults))
    _refuse_unknown("bounds", bounds, list(defaults))
    if "variance" in given and "scale" in given:
        raise InputError("prior: scale and variance are the same thing. Give a prior for one of them.")
    priors: dict[str, Prior | RootPrior] = {}
    ranges = {}
    for name, (default, (lower, upper)) in defaults.items():
        stated = bounds.get(name, {})
        lower, upper = max(lower, stated.get("lower", lower)), min(upper, stated.get("upper", upper))
        ranges[name] = lower, upper
        if not lower < upper:
            raise InputError(f"bounds.{name}: no value lies between {lower:g} and {upper:g}. Widen the bounds.")
        key = "variance" if name == "scale" and "variance" in given else name
        with located(f"prior.{key}"):
            if key == "variance":
                prior = prior_from(given[key], lower**2, upper**2)
                priors[name] = Prior("fixed", value=math.sqrt(prior.numbers[0])) if prior.is_fixed else RootPrior(prior)
            else:
                prior = priors[name] = prior_from(given.get(key, default), lower, upper)
            if name == "scale" and prior.is_fixed and prior.numbers[0] == 0:
                raise InputError("a scale of 0 leaves nothing random. Give a value above 0.")
    return priors, ranges


def _refuse_unknown(table: str, names: Iterable[str], known: list[str]) -> None:
    unknown = [name for name in names if name not in known]
    if unknown:
        name = unknown[0]
        raise InputError(f"{table}.{name}: this model has no parameter '{name}'. {suggestion(name, known)}")
