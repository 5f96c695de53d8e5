"""A distribution given that the loss is reported, and one with a mass at zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, quietly


@dataclass(frozen=True, eq=False)
class ReportedDistribution(Distribution):
    """P(loss > x | loss > threshold) = S(x) / S(threshold)."""

    ground_up: Distribution
    threshold: float

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            ratio = self.ground_up.logsf(np.maximum(loss, self.threshold)) - self.ground_up.logsf(self.threshold)
        return np.where(np.less_equal(loss, self.threshold), 0.0, np.fmax(ratio, -np.inf))

    def isf(self, log_survival: Numeric) -> Array:
        return np.maximum(self.ground_up.isf(log_survival + self.ground_up.logsf(self.threshold)), self.threshold)

    @property
    def tail_index(self) -> Array:
        return self.ground_up.tail_index


@dataclass(frozen=True, eq=False)
class ZeroMassDistribution(Distribution):
    """Exactly 0 with chance p, and otherwise from `rest`: P(loss > x) = (1 - p) S(x), plus p if x is below 0."""

    rest: Distribution
    probability: Array

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            of_rest = np.log1p(-self.probability) + self.rest.logsf(loss)
            return np.where(np.less(loss, 0), np.logaddexp(of_rest, np.log(self.probability)), of_rest)

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            above = self.rest.isf(np.minimum(log_survival - np.log1p(-self.probability), 0.0))
            is_positive = log_survival < self.logsf(0.0)
            if np.all(is_positive):
                return above
            beyond = (np.exp(log_survival) - self.probability) / (1 - self.probability)
            below = self.rest.isf(np.log(np.clip(beyond, 1e-300, 1.0)))
        return np.where(is_positive, above, np.minimum(below, 0.0))

    @property
    def tail_index(self) -> Array:
        return self.rest.tail_index
