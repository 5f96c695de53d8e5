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

# These three change no density. They were chosen for few large errors in NUTS's energy, on maxima with light and heavy
# tails. A far score ties the scale closely to the shape, which keeps the steps short.
_FAR_SCORE = 5.0
_HEAVY_HAZARD = 4.0  # about the greatest of 30 standard exponentials
_HAZARD_SLOPE = 6.0
NEARLY_ZERO = 1e-3  # a shape nearer to 0 puts the end point over 1,000 scales away


class SupportPoints(NamedTuple):
    """The losses that a support must hold, each less its own shift in loc; and each one's scale over `scale`."""

    losses: Array
    stretches: Array | None = None


def greatest_of(values: Array) -> Array:
    """PyTensor's `max` would count the gradient once for each of several tied losses."""
    return values[values.argmax()]


def least_scale(points: SupportPoints, shape: Operand, anchor: Operand, reach: Operand) -> Array:
    """The scale at which the end point meets a loss, where `anchor` = loc + `reach` x scale is held.

    Loss i is within the support if scale (stretch_i + shape reach) > shape (anchor - loss_i).
    """
    import pytensor.tensor as pt

    factors = (1.0 if points.stretches is None else points.stretches) + shape * reach
    return pt.maximum(greatest_of(pt.where(factors > 0, shape * (anchor - points.losses) / factors, 0.0)), 0.0)


def spanned_scales(xp: Namespace, count: Operand, shape: Operand) -> Array:
    """The distance in scales from the least of `count` GEV losses to a level well beyond the greatest.

    A scale that is measured in inverse proportion to this cannot bring the upper end point down on the greatest loss
    as the shape falls. The greatest has a Gumbel score of about log n, and the least about minus the log of that.
    """
    log_count = xp.log(count * np.float64(1))
    return xp.expm1_ratio(shape, log_count + _FAR_SCORE) - xp.expm1_ratio(shape, -xp.log1p(log_count))


def _log_usual_hazard(xp: Namespace, shape: Operand) -> Array:
    """Where the free number 0 puts h = -log F(least loss), above its floor. The lighter the tail, the nearer."""
    return np.log(_HEAVY_HAZARD) - xp.softplus(-_HAZARD_SLOPE * shape)


def least_hazard(xp: Namespace, shape: Operand, widths: Operand) -> Array:
    """The h = -log F(least loss) at which a GEV's upper end point meets a loss that is `widths` scales greater."""
    lightness = xp.maximum(-shape, NEARLY_ZERO)
    return xp.where(shape < -NEARLY_ZERO, xp.exp(xp.log(xp.maximum(lightness * widths, 1e-300)) / lightness), 0.0)


def range_of(losses: Array) -> Array:
    return greatest_of(losses) + greatest_of(-losses)


def chart_of_level(
    xp: Namespace, losses: Array, shape: Operand, scale: Operand, reach: Operand, of_gap: Chart | None = None
) -> Chart:
    """For the level loc + `reach` x scale of a GEV, by way of h = -log F(least loss).

    Any h > 0 keeps the least loss within the support. The greatest stays there if h > (-shape range / scale)^(-1 /
    shape) for a negative shape, a floor that vanishes smoothly at 0. The gap log(h - floor) is on the chart `of_gap`,
    or else is only centred.
    """
    from bayes_tail.distributions.variables import Chart

    least = -greatest_of(-losses)
    floor = least_hazard(xp, shape, range_of(losses) / scale)
    centre = _log_usual_hazard(xp, shape)
    gaps = of_gap or Chart(lambda gap: gap - centre, lambda free: free + centre)

    def to_free(level: Array) -> Array:
        score = xp.log1p_ratio(shape, (least - level) / scale + reach)
        return gaps.to_free(xp.log(xp.exp(-score) - floor))

    def from_free(free: Array) -> Array:
        score = -xp.log(xp.exp(gaps.from_free(free)) + floor)
        return least + scale * (reach - xp.expm1_ratio(shape, score))

    return Chart(to_free, from_free)


def chart_of_scale(
    xp: Namespace, losses: Array, shape: Operand, level: Operand, reach: Operand, floor: Operand
) -> Chart:
    """For the scales above `floor` of a GEV whose high `level` = loc + `reach` x scale is held.

    If the Gumbel score of the level is y, and that of the least loss is y - d, then

        scale = floor + (level - least) exp(-shape y) |shape| / expm1(|shape| d)

    wherever the least loss sets the floor, or the floor is 0. With any other floor, d > 0 still gives each scale above
    it once. The data settle h = exp(d - y) whatever the level and shape, so the free number is log(h - exp(-y)),
    centred.
    """
    from bayes_tail.distributions.variables import Chart

    room = xp.abs(level + greatest_of(-losses)) / (1 + shape * reach)
    centre = _log_usual_hazard(xp, shape) + xp.log1p_ratio(shape, reach)

    def to_free(scale: Array) -> Array:
        return xp.log(xp.expm1(xp.log1p_ratio(xp.abs(shape), room / (scale - floor)))) - centre

    def from_free(free: Array) -> Array:
        return floor + room / xp.expm1_ratio(xp.abs(shape), xp.softplus(free + centre))

    return Chart(to_free, from_free)
