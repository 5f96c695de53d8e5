"""From default priors, the user's replacements and bounds to the priors that are used; and whether they can be."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.distributions.family import Family, heaviest_tail
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, Prior, RootPrior
from bayes_tail.elicitation.quantiles import prior_from
from bayes_tail.risks.families.target import FamilyTarget

_NO_DECAY = 1e100

Range = tuple[float, float]
Defaults = dict[str, tuple[Prior, Range]]  # each parameter's default prior, and the widest range that it may take


def family_defaults(family: Family) -> Defaults:
    defaults: Defaults = {"loc": (FLAT, (-math.inf, math.inf)), "scale": (LOG_FLAT, (0.0, math.inf))}
    defaults |= {shape.name: (shape.prior, (shape.lower, shape.upper)) for shape in family.shapes}
    return {name: defaults[name] for name in family.parameters}


def resolve(
    defaults: Defaults, given: Mapping[str, Any], bounds: Mapping[Any, Mapping[Any, float]]
) -> tuple[dict[str, Prior | RootPrior], dict[str, Range]]:
    """The prior of every parameter, cut to its range, and the ranges. A prior on `variance` is one on `scale`."""
    for table, names, extra in (("prior", given, ["variance"] * ("scale" in defaults)), ("bounds", bounds, [])):
        for name in names:
            if name not in defaults and name not in extra:
                choices = suggestion(name, [*defaults, *extra])
                raise InputError(f"{table}.{name}: this model has no parameter '{name}'. {choices}")
    if "variance" in given and "scale" in given:
        raise InputError("prior: scale and variance are the same thing. Give a prior for one of them.")
    priors: dict[str, Prior | RootPrior] = {}
    ranges = {}
    for name, (default, (lower, upper)) in defaults.items():
        stated = bounds.get(name, {})
        lower, upper = ranges[name] = max(lower, stated.get("lower", lower)), min(upper, stated.get("upper", upper))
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


def refuse_improper_posterior(target: FamilyTarget, what: str = "observations") -> None:
    """Raise unless the posterior is a probability distribution with something to say."""
    if target.count and target.scale_tail_index > _NO_DECAY and target.priors["scale"].family != "log-flat":
        raise InputError("the posterior is improper: so few data cannot rule out an endless scale. Use a proper prior.")
    vague = [name for name, prior in target.own_priors.items() if not prior.is_proper]
    for name in vague:
        if name != "scale" and target.priors[name].family == "log-flat":
            raise InputError(f"prior.{name}: log-flat makes the posterior improper here. Give it a lower end above 0.")
    if not vague:
        return
    remedy = f"give {' and '.join(vague)} a proper prior" + (", or add an expert" if "scale" in vague else "")
    if "loc" in vague and target.family.anchor == "centre":
        remedy += " (the key mean fixes loc)"
    if target.count == 0:
        raise InputError(f"with no data the posterior is improper: it is the prior. Add data, or {remedy}.")
    free = sum(name in target.coordinates for name in target.family.parameters)
    needed = free + 1 if "scale" in vague else 2
    if target.count < needed:
        raise InputError(
            f"too few {what}: {target.count}, where this model needs at least {needed}, or the posterior is "
            f"improper or has no usable spread. Add data, or {remedy}."
        )
    shrinkable = "scale" in vague and target.priors["scale"].lower == 0
    if shrinkable and target.family.shapes and target.family.anchor != "origin":
        _refuse_heavy_ties(target)


def _refuse_heavy_ties(target: FamilyTarget) -> None:
    """Under a power-law tail, the likelihood of a spike on one repeated value can outgrow the cost of the rest."""
    counts = np.unique(target.history, return_counts=True)[1]
    tied = int(counts[0] if target.family.light_left_tail else counts.max())
    ranges = [tuple(target.priors[shape.name].ppf(np.array([1e-9, 1 - 1e-9]))) for shape in target.family.shapes]
    if target.count - tied <= heaviest_tail(target.family, ranges) * (tied - 1):
        raise InputError(
            f"{tied} of the {target.count} observations have the same value, which makes the posterior improper: "
            "it collapses onto that value. Use unrounded data, or give scale a prior with a lower end above 0."
        )
