"""Charts that keep a PyMC sampler clear of the end point of a GEV or GPD.

Every loss x needs 1 + shape (x - loc) / scale > 0. Beyond that cliff the likelihood is 0, and NUTS diverges when it
steps over. These charts cover exactly the values on the right side of it, so they leave the posterior as it is.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_tail.numerics.backend import Array, Namespace, Operand

if TYPE_CHECKING:
    from bayes_tail.distributions.variables import Chart

_USUAL_LEAST_SCORE = -1.3  # the Gumbel score of the least of 40 observations; it sets only where chains start
_UPPER_QUARTILE = 1.25  # of the Gumbel; of those tried, this gave NUTS the fewest large errors in energy
_LEAST_RANGE = 0.01  # in scales, for losses that are all equal
_NEARLY_ZERO = 1e-3  # a shape nearer to 0 puts the end point over 1,000 scales away


class SupportPoints(NamedTuple):
    """The losses that a support must hold, each less its own shift in loc; and each one's scale over `scale`."""

    losses: Array
    stretches: Array | None = None


def _greatest(values: Array) -> Array:
    """PyTensor's `max` would count the gradient once for each of several tied losses."""
    return values[values.argmax()]


def least_scale(points: SupportPoints, shape: Operand, anchor: Operand, reach: Operand) -> Array:
    """The scale at which the end point meets a loss, where `anchor` = loc + `reach` x scale is held.

    Loss i is within the support if scale (stretch_i + shape reach) > shape (anchor - loss_i).
    """
    import pytensor.tensor as pt

    factors = (1.0 if points.stretches is None else points.stretches) + shape * reach
    return pt.maximum(_greatest(pt.where(factors > 0, shape * (anchor - points.losses) / factors, 0.0)), 0.0)


def spanning_scale(xp: Namespace, losses: Array, shape: Operand, usual: float) -> Array:
    """The scale at which the least and greatest of a GEV's losses are about as far apart as expected.

    A scale that is measured against this cannot bring the upper end point down on the greatest loss as the shape falls.
    The greatest of n has a Gumbel score of log n and a Gumbel more, and the least about minus the log of that.
    """
    high = xp.log(losses.size * np.float64(1)) + _UPPER_QUARTILE
    span = xp.expm1_ratio(shape, high) - xp.expm1_ratio(shape, -xp.log(high))
    return (_greatest(losses) + _greatest(-losses) + _LEAST_RANGE * usual) / span


def chart_of_level(xp: Namespace, losses: Array, shape: Operand, scale: Operand, reach: Operand) -> Chart:
    """For the level loc + `reach` x scale of a GEV, by way of h = -log F(least loss).

    Any h > 0 keeps the least loss within the support. The greatest stays there if h > (-shape range / scale)^(-1 /
    shape) for a negative shape, a floor that vanishes smoothly at 0. The free number is -log(h - floor).
    """
    from bayes_tail.distributions.variables import Chart

    least = -_greatest(-losses)
    widths = (_greatest(losses) - least) / scale
    lightness = xp.maximum(-shape, _NEARLY_ZERO)
    floor = xp.where(shape < -_NEARLY_ZERO, xp.exp(xp.log(xp.maximum(lightness * widths, 1e-300)) / lightness), 0.0)

    def to_free(level: Array) -> Array:
        score = xp.log1p_ratio(shape, (least - level) / scale + reach)
        return -xp.log(xp.exp(-score) - floor) - _USUAL_LEAST_SCORE

    def from_free(free: Array) -> Array:
        score = -xp.log(xp.exp(-free - np.float64(_USUAL_LEAST_SCORE)) + floor)
        return least + scale * (reach - xp.expm1_ratio(shape, score))

    return Chart(to_free, from_free)
