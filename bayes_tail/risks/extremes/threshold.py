"""A threshold as a part of a model: how many observations might have exceeded it, and the chance that one does."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.extreme import Gpd
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.numerics.backend import Array, Namespace, Numeric, Operand, quietly
from bayes_tail.risks.extremes.annual.splice import Body
from bayes_tail.risks.families.covariates import Design

PROBABILITY = "exceedance_probability"
_BEYOND_THE_END = 200.0  # a hazard that leaves no chance, yet keeps gradients finite


@dataclass(frozen=True, eq=False)
class Threshold:
    loss: float
    trials: Array  # all observations, above the threshold or not; one number, or one for each history
    body: Body  # the trials that did not exceed; or the threshold itself, if all did
    lesser: Design = field(default_factory=Design)  # their covariates
    holds_probability: bool = False  # at the observed share, as classical software does

    @functools.cached_property
    def body_to_threshold(self) -> Array:
        return np.append(self.body.ordered, self.loss)


class ContinuedGpd(Gpd):
    """The GPD's formulas carried on below 0, where the survival rises above 1. Without a shape, the exponential's.

    A covariate that moves loc by d then turns the chance of exceeding x from p S(x) into p S(x - d), for every x above
    the threshold. This is the point process view of exceedances (Coles, 2001, chapter 7).
    """

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        shape = shapes[0] if shapes else 0.0
        density = -(1 + shape) * term(xp.log1p_ratio(shape, z))
        return xp.where(xp.abs(density) < np.inf, density, -np.inf)

    def logsf_formula(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        shape = shapes[0] if shapes else 0.0
        inside = shape * z > -1
        outside = xp.where(shape < 0, -_BEYOND_THE_END, np.nan)
        return xp.where(inside, -xp.log1p_ratio(shape, xp.where(inside, z, 0.0)), outside)

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        return super().isf_formula(xp, log_survival, shapes[0] if shapes else 0.0)


CONTINUED_GPD = ContinuedGpd()


@dataclass(frozen=True, eq=False)
class ThresholdDistribution(Distribution):
    """The fitted tail above the threshold; below it, the observed losses joined by straight lines."""

    excess: FamilyDistribution
    threshold: float
    probability: Array
    body: Array  # in rising order, ending with the threshold

    @property
    def _body_survival(self) -> Array:
        return np.linspace(1, 0, len(self.body))

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            tail = np.log(self.probability) + self.excess.logsf(loss - self.threshold)
            if np.all(loss >= self.threshold):
                return tail
            beyond = np.interp(loss, self.body, self._body_survival, left=1.0)
            return np.where(loss >= self.threshold, tail, np.log(self.probability + (1 - self.probability) * beyond))

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            within_tail = log_survival - np.log(self.probability)
            tail = self.threshold + self.excess.isf(np.minimum(within_tail, 0.0))
            if np.all(within_tail <= 0):
                return tail
            beyond = (np.exp(log_survival) - self.probability) / (1 - self.probability)
            return np.where(within_tail <= 0, tail, np.interp(-beyond, -self._body_survival, self.body))

    @property
    def tail_index(self) -> Array:
        return self.excess.tail_index
