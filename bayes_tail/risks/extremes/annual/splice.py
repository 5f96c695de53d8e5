"""One loss: the observed losses up to a threshold, and a generalised Pareto tail beyond it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.extreme import GPD
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, quietly

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class Body:
    """Observed losses in rising order. At least one lies at or below any threshold that is used with them."""

    ordered: Array

    @functools.cached_property
    def _sums(self) -> Array:
        return np.cumsum(np.cumprod([np.insert(self.ordered, 0, 0.0)] * 3, axis=0), axis=1)

    def rank(self, loss: Numeric) -> Array:
        """How many are at or below `loss`."""
        return np.searchsorted(self.ordered, loss, side="right")

    def moment(self, power: int, count: Array, limit: Numeric) -> Array:
        """The mean of min(loss, limit) ** power over the `count` least. The limit is finite."""
        below = np.minimum(self.rank(limit), count)
        return (self._sums[power - 1][below] + (count - below) * limit**power) / count


@dataclass(frozen=True, eq=False)
class SplicedDistribution(Distribution):
    """With chance `probability`, the threshold plus a GPD excess; otherwise any observed loss up to the threshold."""

    body: Body
    threshold: Numeric
    probability: Numeric
    scale: Numeric
    shape: Numeric

    @property
    def parameters(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        return self.threshold, self.probability, self.scale, self.shape

    @functools.cached_property
    def body_count(self) -> Array:
        return self.body.rank(self.threshold)

    def hazard(self, loss: Numeric) -> Array:
        """Minus the log of the share of exceedances that also exceed `loss`."""
        with quietly():
            return -GPD.logsf((loss - self.threshold) / self.scale, self.shape)

    def at_hazard(self, hazard: Array) -> Array:
        with quietly():
            return self.threshold + self.scale * NUMPY.expm1_ratio(self.shape, hazard)

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            beyond = np.maximum(1 - self.body.rank(loss) / self.body_count, 0.0)
            return np.log(self.probability + (1 - self.probability) * beyond) - self.hazard(loss)

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            hazard = np.log(self.probability) - log_survival
            share = np.clip(np.nan_to_num(-np.expm1(log_survival) / (1 - self.probability)), 0.0, 1.0)
            rank = np.maximum(np.ceil(share * self.body_count - 1e-9).astype(int), 1)
            return np.where(hazard < 0, self.body.ordered[rank - 1], self.at_hazard(np.maximum(hazard, 0.0)))

    @property
    def tail_index(self) -> Array:
        return np.maximum(self.shape, 0.0)

    def limited_mean(self, limit: Numeric) -> Array:
        """E[min(loss, limit)]."""
        return self.limited_foot(limit) + self.limited_excess(limit)

    def limited_foot(self, limit: Numeric) -> Array:
        """The part of `limited_mean` that lies below the threshold."""
        foot = np.minimum(limit, self.threshold)
        return (1 - self.probability) * self.body.moment(1, self.body_count, foot) + self.probability * foot

    def limited_excess(self, limit: Numeric) -> Array:
        """The part of `limited_mean` that lies above the threshold."""
        with quietly():
            return self.probability * self.scale * NUMPY.expm1_ratio(self.shape - 1, self.hazard(limit))

    def limited_square(self, limit: Numeric) -> Array:
        """E[min(loss, limit) ** 2], for a limit inside the support."""
        foot, hazard = np.minimum(limit, self.threshold), self.hazard(limit)
        tail = foot**2
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            slope = self.scale * np.exp((self.shape - 1) * node * hazard)
            tail = tail + weight * hazard * self.at_hazard(node * hazard) * slope
        return (1 - self.probability) * self.body.moment(2, self.body_count, foot) + self.probability * tail
