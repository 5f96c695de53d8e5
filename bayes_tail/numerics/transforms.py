"""Maps between the real line, where samplers and optimisers move, and a parameter's interval."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array, Namespace, Numeric, Operand, quietly

_FARTHEST_START = 4.0


def into_interval(
    xp: Namespace, free: Array, lower: float, upper: float, centre: Operand = 0.0, spread: Operand = 1.0
) -> tuple[Array, Array]:
    """A value in (lower, upper), and the log Jacobian. `centre` and `spread` give an unbounded side its unit."""
    if math.isinf(lower) and math.isinf(upper):
        return centre + spread * free, xp.log(spread)
    if math.isinf(upper):
        return lower + spread * xp.exp(free), xp.log(spread) + free
    if math.isinf(lower):
        return upper - spread * xp.exp(free), xp.log(spread) + free
    if lower > 0:
        logarithm, log_jacobian = _between(xp, free, math.log(lower), math.log(upper))
        return xp.exp(logarithm), log_jacobian + logarithm
    return _between(xp, free, lower, upper)


def _between(xp: Namespace, free: Array, lower: float, upper: float) -> tuple[Array, Array]:
    return lower + (upper - lower) * xp.sigmoid(free), math.log(upper - lower) - free - 2 * xp.softplus(-free)


def start_in_interval(
    value: Numeric, lower: float, upper: float, centre: Numeric = 0.0, spread: Numeric = 1.0
) -> Array:
    """The inverse of `into_interval`, for starting points: a value at or beyond an end is moved inside."""
    with quietly():
        if math.isinf(lower) and math.isinf(upper):
            return np.asarray((value - centre) / spread)
        if math.isinf(lower) or math.isinf(upper):
            gap = value - lower if math.isinf(upper) else upper - value
            return np.log(np.where(gap > 0, gap / spread, math.exp(-_FARTHEST_START)))
        if lower > 0:
            value, lower, upper = np.log(np.maximum(value, lower)), math.log(lower), math.log(upper)
        share = (value - lower) / (upper - lower)
        return np.where(share <= 0, -_FARTHEST_START, np.where(share >= 1, _FARTHEST_START, special.logit(share)))
