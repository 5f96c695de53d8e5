"""A high quantile as a smooth function of one or two shapes, for families whose quantile has no formula.

log q(s) = sum_k c_k cos(k arccos u), where u is the shape's place in its range, from -1 to 1. The series passes through
the true values at the Chebyshev points (Trefethen, Approximation Theory and Approximation Practice, 2013).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array, Namespace, Operand, quietly

_TERMS = 40
_MARGIN = 1.001  # keeps the ends of a range off the branch points of arccos
_MOST_SHAPES = 2

Ranges = tuple[tuple[float, float], ...]


def interpolated_quantile(
    xp: Namespace, isf: Callable[..., Array], ranges: Ranges, survival: float, shapes: Sequence[Operand]
) -> Array:
    coefficients = _coefficients(isf, ranges, survival)
    waves = []
    for (lower, upper), shape in zip(ranges, shapes, strict=True):
        middle, half_width = _stretched(lower, upper)
        unit = ((xp.log(shape) if lower > 0 else shape) - middle) / half_width
        waves.append(xp.cos(np.arange(float(_TERMS)) * xp.across(xp.arccos(unit))))
    if len(waves) == 2:
        coefficients = waves[0] @ coefficients
    return xp.exp((waves[-1] * coefficients).sum(axis=-1))


def _stretched(lower: float, upper: float) -> tuple[float, float]:
    """The middle and half width of a range; of its logarithm, if it is positive."""
    if lower > 0:
        lower, upper = math.log(lower), math.log(upper)
    return (lower + upper) / 2, (upper - lower) / 2 * _MARGIN


@functools.cache
def _coefficients(isf: Callable[..., Array], ranges: Ranges, survival: float) -> Array:
    if len(ranges) > _MOST_SHAPES:
        raise InputError(
            f"experts: answers about outcomes work for a family with at most {_MOST_SHAPES} shapes, and this has "
            f"{len(ranges)}. Give priors on its parameters."
        )
    angles = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
    axes = []
    for lower, upper in ranges:
        middle, half_width = _stretched(lower, upper)
        nodes = middle + np.cos(angles) * half_width
        axes.append(np.exp(nodes) if lower > 0 else nodes)
    with quietly():
        values = np.log(np.maximum(isf(math.log(survival), *np.meshgrid(*axes, indexing="ij")), 1e-300))
    if not np.isfinite(values).all():
        raise InputError(
            f"experts: the family's quantile at a chance of {survival:g} is not finite over the whole range of its "
            "shapes. Narrow the ends of each Shape."
        )
    inverse = np.linalg.inv(np.cos(np.outer(angles, np.arange(_TERMS))))
    return inverse @ values if len(axes) == 1 else inverse @ values @ inverse.T
