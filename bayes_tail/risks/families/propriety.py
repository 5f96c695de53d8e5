"""Whether a prior and some data make a posterior at all."""

from __future__ import annotations

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.extreme import Gev
from bayes_tail.distributions.family import Family, heaviest_tail
from bayes_tail.distributions.spliced import Spliced
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.joint_prior import JointPrior

_NO_DECAY = 1e100  # a tail index this large stands for infinity


def refuse_improper_posterior(family: Family, prior: JointPrior, count: int, exact: Array, what: str) -> None:
    """`count` observations, which `what` names, are bounded on both sides. Those in `exact` have one value."""
    scale = prior.marginals["scale"]
    if count and prior.scale_tail_index(count) > _NO_DECAY and scale.family != "log-flat":
        raise InputError("the posterior is improper: so few data cannot rule out an endless scale. Use a proper prior.")
    vague = [name for name, each in prior.own.items() if not each.is_proper]
    if not vague:
        return
    endless = [name for name in vague if name != "scale" and prior.marginals[name].family == "log-flat"]
    if endless:
        raise InputError(
            f"prior.{endless[0]}: log-flat makes the posterior improper here. Give it a lower end above 0."
        )
    remedy = f"give {' and '.join(vague)} a proper prior"
    if "scale" in vague:
        remedy += ", or add an expert"
    if "loc" in vague and family.anchor == "centre":
        remedy += " (the key mean fixes loc)"
    if count == 0:
        raise InputError(f"with no data the posterior is improper: it is the prior. Add data, or {remedy}.")
    uncertain = sum(name in prior.uncertain for name in family.parameters)
    needed = uncertain + 1 if "scale" in vague else 2
    if count < needed:
        raise InputError(
            f"too few {what}: {count}, where this model needs at least {needed}, or the posterior is "
            f"improper or has no usable spread. Add data, or {remedy}."
        )
    shrinkable = "scale" in vague and scale.lower == 0
    if shrinkable and family.shapes and family.anchor != "origin" and exact.size:
        _refuse_heavy_ties(family, prior, count, exact)


def _refuse_heavy_ties(family: Family, prior: JointPrior, count: int, exact: Array) -> None:
    """Under a power-law tail, the likelihood of a spike on one repeated value can outgrow the cost of the rest."""
    repeats = np.unique(exact, return_counts=True)[1]
    light_left_tail = isinstance(family, Gev | Spliced)  # which rules out a spike on any value but the least
    tied = int(repeats[0] if light_left_tail else repeats.max())
    ranges = [tuple(prior.marginals[shape.name].ppf(np.array([1e-9, 1 - 1e-9]))) for shape in family.shapes]
    if count - tied <= heaviest_tail(family, ranges) * (tied - 1):
        raise InputError(
            f"{tied} of the {count} observations have the same value, which makes the posterior improper: "
            "it collapses onto that value. Use unrounded data, or give scale a prior with a lower end above 0."
        )
