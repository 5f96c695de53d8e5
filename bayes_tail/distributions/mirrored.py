"""Amounts above 0 of which too little is bad, such as a river's lowest flow or a harvest."""

from __future__ import annotations

import functools

import numpy as np

from bayes_tail.distributions.family import Family, LightTailed
from bayes_tail.numerics.backend import Array, Namespace, Numeric, Operand, log1mexp


class Mirrored(LightTailed):
    """Minus a positive variable, so that the loss is at most 0. The parameters are those of the variable itself."""

    anchor = "origin"

    def __init__(self, positive: Family) -> None:
        self.positive = positive
        self.label = positive.label
        self.shapes = positive.shapes

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return self.positive.logpdf(xp, -z, *shapes)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return log1mexp(self.positive.logsf(np.negative(z), *shapes))

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        return -self.positive.isf(log1mexp(log_survival), *shapes)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        return -self.positive.draw(rng, size, *shapes)


@functools.cache
def mirrored(positive: Family) -> Mirrored:
    """One for each family, since tables of moments and compiled models are kept by family."""
    return Mirrored(positive)
