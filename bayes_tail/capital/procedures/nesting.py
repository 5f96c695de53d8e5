"""Which members of a set are special cases of others. A claim that holds under the wider one holds under them too."""

from __future__ import annotations

import math

import numpy as np

from bayes_tail.distributions.extreme import Exponential, Gev, Gpd, Gumbel
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.positive import Burr, Pareto, Weibull
from bayes_tail.distributions.skewed import PearsonIV, SkewT
from bayes_tail.distributions.symmetric import DF, Normal, StudentT
from bayes_tail.risks.loss_target import BulkTarget

# A family, a wider one, and the values of the wider one's further shapes at which the two are the same
_SPECIAL_CASES: dict[tuple[type[Family], type[Family]], dict[str, float]] = {
    (Gumbel, Gev): {"shape": 0},
    (Exponential, Gpd): {"shape": 0},
    (Normal, StudentT): {"df": DF.upper},
    (Normal, SkewT): {"df": DF.upper, "skew": 0},
    (Normal, PearsonIV): {"df": DF.upper, "skew": 0},
    (StudentT, SkewT): {"skew": 0},
    (StudentT, PearsonIV): {"skew": 0},
    (Weibull, Burr): {"shape": 0},
    (Pareto, Burr): {"power": 1},
}


def is_nested(narrow: BulkTarget, wide: BulkTarget) -> bool:
    """Whether both see the same data, and `wide` allows every distribution that `narrow` does. Priors play no part."""
    if narrow.family == wide.family and type(narrow) is type(wide):
        further: dict[str, float] | None = {}
    else:
        further = _SPECIAL_CASES.get((type(narrow.family), type(wide.family)))
    if further is None or not see_the_same_data(narrow, wide):
        return False
    inner = _allowed(narrow) | {name: (value, value) for name, value in further.items()}
    outer = _allowed(wide)
    if inner.keys() != outer.keys():
        return False
    return all(outer[name][0] <= lower and upper <= outer[name][1] for name, (lower, upper) in inner.items())


def is_same_model(first: BulkTarget, second: BulkTarget) -> bool:
    """But for their priors."""
    return is_nested(first, second) and is_nested(second, first)


def see_the_same_data(first: BulkTarget, second: BulkTarget) -> bool:
    (kind, losses), (other_kind, other_losses) = first.evidence_about, second.evidence_about
    return kind == other_kind and np.array_equal(losses, other_losses)


def _allowed(target: BulkTarget) -> dict[str, tuple[float, float]]:
    ranges = {name: target.ranges.get(name, (-math.inf, math.inf)) for name in target.priors}
    return ranges | {name: (value, value) for name, value in target.fixed.items()}
