"""Weighted averages of distributions: the posterior predictive distribution, and averages over models."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.numerics.roots import decreasing_root


@dataclass(frozen=True, eq=False)
class Predictive:
    """An average of distributions over their first axis, the draws. Any further axis holds separate histories."""

    parts: Sequence[tuple[Distribution, Array]]  # each with the weight of each draw; all the weights add up to 1
    centre: Numeric  # a typical loss and a typical distance between losses, where the search for a quantile starts
    spread: Numeric

    @classmethod
    def average(cls, members: Sequence[Predictive], weights: Sequence[Numeric] | Array) -> Predictive:
        pairs = list(zip(members, weights, strict=True))
        parts = [(distribution, share * weight) for member, weight in pairs for distribution, share in member.parts]
        return cls(parts, members[0].centre, members[0].spread)

    @property
    def discrete(self) -> bool:
        return all(distribution.discrete for distribution, _ in self.parts)

    @property
    def simulated(self) -> bool:
        return any(distribution.simulated for distribution, _ in self.parts)

    def survival(self, loss: Numeric) -> Array:
        """The probability that the next loss exceeds `loss`: one number for each history."""
        with quietly():
            averages = [(weight * np.exp(distribution.logsf(loss))).sum(axis=0) for distribution, weight in self.parts]
        return functools.reduce(np.add, averages)

    def isf(self, survival: Numeric, guess: Numeric | None = None, tolerance: float = 1e-11) -> Array:
        """The root of the averaged survival function."""
        target = np.log(survival)

        def gap(stretched: Array) -> Array:
            excess = np.log(self.survival(self.centre + self.spread * np.sinh(stretched))) - target
            return np.where(excess > 1e-10, np.maximum(excess, 1e-3), -1.0) if self.discrete else excess

        start = 1.5 if guess is None else np.nan_to_num(np.arcsinh((guess - self.centre) / self.spread), posinf=5.0)
        with quietly():
            loss = self.centre + self.spread * np.sinh(decreasing_root(gap, np.asarray(start), tolerance=tolerance))
        return np.round(loss) if self.discrete else loss

    def quantile(self, level: float) -> Array:
        return self.isf(1 - level)
