"""Coordinates on which the scale of a GEV or GPD, and the loc of a GEV, are nearly standard normal at every shape.

PyMC adapts only a diagonal mass matrix, so it needs free numbers that are uncorrelated and have no funnel. Here each is
centred and scaled by its mean and spread given the variables before it. Those come from quadrature of the likelihood
at a row of shapes, and a spline joins them. A poor table could slow a sampler, but cannot change a posterior: every
map is one-to-one, and covers just the values that keep the losses within the support.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bayes_tail.distributions.end_point import NEARLY_ZERO, least_hazard
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Operand, quietly

if TYPE_CHECKING:
    from bayes_tail.distributions.variables import Chart

_SHAPES = np.linspace(-0.975, 1.975, 60)  # the default prior's range; beyond it the nearest row serves
_LOG_WIDTHS = np.log([0.05, 300.0])  # of the Gumbel scores from the least loss to the greatest
_NODES = 60
_HAZARD_SCORES = np.linspace(-6, 4, 21)  # standard deviations of the log of the total hazard
_NEGLIGIBLE = 12.0  # a fall in log density, as at 5 standard deviations
_NO_FLOOR = -15.0  # the log of a floor that is too small to matter, and large enough for accurate arithmetic
_LEAST_SPREAD = 1e-3
_LOG_2 = np.log(2.0)

# These four change no density. They were chosen for few large errors in NUTS's energy, on light and heavy tails.
_USUAL_FLOOR = 3.0  # about the greatest of 10 standard exponentials
# A log likelihood that falls as -exp(coordinate) is a wall on which NUTS diverges. Beyond about this many standard
# deviations a coordinate grows only as the log of its free number, which turns the wall into a low power.
_SCALE_TAIL = 3.0
_GAP_TAIL = 2.0
_TRUSTED = 3.0  # standard deviations of the scale, beyond which its effect on loc's chart levels off


class _Moments(NamedTuple):
    """At one shape. The gap's mean is quadratic in the scale's free number, and the log of its spread is linear."""

    scale_mean: Array
    scale_log_spread: Array
    gap_mean: Array
    gap_slope: Array
    gap_curve: Array
    gap_log_spread: Array
    gap_spread_slope: Array


@dataclass(frozen=True, eq=False)
class MaximaCoordinates:
    """Scales are in units of the range of the losses. The gap is log(h - floor), as in `chart_of_level`."""

    xp: Namespace
    shape: Operand
    moments: _Moments

    def chart_of_scale(self, unit: Array) -> Chart:
        """Where the losses have a range of `unit`."""
        from bayes_tail.distributions.variables import Chart

        return Chart(lambda scale: self.free_of_scale(scale / unit), lambda free: unit * self.scale_at(free))

    def chart_of_gap(self, scale: Array) -> Chart:
        from bayes_tail.distributions.variables import Chart

        return Chart(lambda gap: self.free_of_gap(gap, scale), lambda free: self.gap_at(free, scale))

    def scale_at(self, free: Array) -> Array:
        distance = _score_at(self.xp, free) * self.xp.exp(self.moments.scale_log_spread)
        return _squeezed(self.xp, self.shape, self.moments.scale_mean + distance)

    def free_of_scale(self, scale: Array) -> Array:
        return _free_of_score(self.xp, self._score_of(scale))

    def gap_at(self, free: Array, scale: Array) -> Array:
        """Its standard score is c log(softplus(2 log(2) free / c) / log(2)), for only a wide gap meets a wall."""
        mean, spread = self._gap_mean_and_spread(scale)
        return mean + spread * _GAP_TAIL * self.xp.log(self.xp.softplus(2 * _LOG_2 * free / _GAP_TAIL) / _LOG_2)

    def free_of_gap(self, gap: Array, scale: Array) -> Array:
        mean, spread = self._gap_mean_and_spread(scale)
        softened = _LOG_2 * self.xp.exp((gap - mean) / (spread * _GAP_TAIL))
        return _inverse_softplus(self.xp, softened) * _GAP_TAIL / (2 * _LOG_2)

    def _score_of(self, scale: Array) -> Array:
        distance = _unsqueezed(self.xp, self.shape, scale) - self.moments.scale_mean
        return distance / self.xp.exp(self.moments.scale_log_spread)

    def _gap_mean_and_spread(self, scale: Array) -> tuple[Array, Array]:
        score = _bounded(self.xp, self._score_of(scale))
        row = self.moments
        centre = row.gap_mean + score * (row.gap_slope + score * row.gap_curve)
        return centre, self.xp.exp(row.gap_log_spread + score * row.gap_spread_slope)


@dataclass(frozen=True, eq=False)
class MaximaTable:
    """The `_Moments` of a sample from a GEV."""

    spline: CubicSpline

    @classmethod
    def of(cls, losses: Array) -> MaximaTable:
        places, counts = np.unique((losses - losses.min()) / np.ptp(losses), return_counts=True)
        return cls(_tabulate(lambda shape: _moments_at(shape, *_quadrature(shape, places, counts))))

    def at(self, xp: Namespace, shape: Operand) -> MaximaCoordinates:
        return MaximaCoordinates(xp, shape, _Moments(*_interpolate(xp, self.spline, shape)))


@dataclass(frozen=True, eq=False)
class ExcessTable:
    """The mean and log spread of log w, where w is the exponential score of the greatest of a GPD's excesses."""

    spline: CubicSpline

    @classmethod
    def of(cls, excesses: Array) -> ExcessTable:
        places, counts = np.unique(excesses / excesses.max(), return_counts=True)
        return cls(_tabulate(lambda shape: _moments_of_excesses(shape, places, counts)))

    def chart_of_scale(self, xp: Namespace, shape: Operand, greatest: Array) -> Chart:
        """scale = greatest x shape / expm1(shape w), and any w > 0 keeps the greatest within the support."""
        from bayes_tail.distributions.variables import Chart

        mean, log_spread = _interpolate(xp, self.spline, shape)

        def to_free(scale: Array) -> Array:
            return _free_of_score(xp, (xp.log(xp.log1p_ratio(shape, greatest / scale)) - mean) / xp.exp(log_spread))

        def from_free(free: Array) -> Array:
            return greatest / xp.expm1_ratio(shape, xp.exp(mean + xp.exp(log_spread) * _score_at(xp, free)))

        return Chart(to_free, from_free)


def _tabulate(moments_at: Callable[[float], Sequence[Array]]) -> CubicSpline:
    with quietly():
        return CubicSpline(_SHAPES, [moments_at(shape) for shape in _SHAPES], bc_type="clamped")


def _interpolate(xp: Namespace, spline: CubicSpline, shape: Operand) -> list[Array]:
    """Each column of the spline, which SciPy cannot evaluate at a PyTensor variable."""
    step = _SHAPES[1] - _SHAPES[0]
    along = xp.minimum(xp.maximum(shape, _SHAPES[0]), _SHAPES[-1]) - _SHAPES[0]
    interval = (along / step).astype("int64").clip(0, len(_SHAPES) - 2)
    offset = xp.across(along - step * interval)
    cube, square, slope, start = (_constant(xp, coefficients)[interval] for coefficients in spline.c)
    row = start + offset * (slope + offset * (square + offset * cube))
    return [row[..., column] for column in range(spline.c.shape[-1])]


def _constant(xp: Namespace, table: Array) -> Array:
    if not xp.symbolic:
        return table
    import pytensor.tensor as pt

    return pt.constant(np.ascontiguousarray(table))


def _score_at(xp: Namespace, free: Array) -> Array:
    """A scale's standard score, c asinh(free / c)."""
    ratio = free / _SCALE_TAIL
    return _SCALE_TAIL * xp.log(ratio + xp.sqrt(1 + ratio**2))


def _free_of_score(xp: Namespace, score: Array) -> Array:
    return _SCALE_TAIL * (xp.exp(score / _SCALE_TAIL) - xp.exp(-score / _SCALE_TAIL)) / 2


def _bounded(xp: Namespace, score: Array) -> Array:
    """c tanh(score / c)."""
    return _TRUSTED * (2 * xp.sigmoid(2 * score / _TRUSTED) - 1)


def _log_floor(xp: Namespace, shape: Operand, log_scale: Array) -> tuple[Array, Array]:
    """-shape, held above 0; and the log of `least_hazard` over its usual value."""
    lightness = xp.maximum(-shape, NEARLY_ZERO)
    log_floor = (xp.log(lightness) - log_scale) / lightness - np.log(_USUAL_FLOOR)
    return lightness, xp.where(shape < -NEARLY_ZERO, xp.maximum(log_floor, _NO_FLOOR), _NO_FLOOR)


def _squeezed(xp: Namespace, shape: Operand, log_scale: Array) -> Array:
    """The scale at which the floor of the hazard is F log(1 + f / F), if it would be f at exp(`log_scale`).

    The log likelihood falls in proportion to f, which is a power of the scale as high as 1 / shape: another wall.
    """
    lightness, log_floor = _log_floor(xp, shape, log_scale)
    return xp.exp(log_scale + lightness * (log_floor - xp.log(xp.softplus(log_floor))))


def _unsqueezed(xp: Namespace, shape: Operand, scale: Array) -> Array:
    lightness, log_floor = _log_floor(xp, shape, xp.log(scale))
    return xp.log(scale) + lightness * (log_floor - _inverse_softplus(xp, xp.exp(log_floor)))


def _inverse_softplus(xp: Namespace, value: Array) -> Array:
    return value + xp.log(-xp.expm1(-value))


def _scores_above_least(shape: float, places: Array, widths: Array) -> Array:
    """log(1 - r + r exp(shape w)) / shape, for a loss at the place r in the range, whose end has the score w."""
    return np.logaddexp(np.log1p(-places), np.log(places) + shape * widths) / shape


def _moments_of_excesses(shape: float, places: Array, counts: Array) -> tuple[Array, Array]:
    """Under a flat prior on log scale, whose Jacobian is scale w exp(shape w). Each grid is on the last one's peak."""
    low, high = _LOG_WIDTHS
    for _ in range(2):
        log_widths, step = np.linspace(low, high, _NODES, retstep=True)
        widths = np.exp(log_widths)
        log_scales = -np.log(NUMPY.expm1_ratio(shape, widths))
        total_score = _scores_above_least(shape, places, widths[:, None]) @ counts
        log_weights = log_widths + shape * widths - (counts.sum() - 1) * log_scales - (1 + shape) * total_score
        low, high = log_widths[log_weights > log_weights.max() - _NEGLIGIBLE][[0, -1]] + [-step, step]
    mean, spread = _mean_and_spread(log_widths, special.softmax(log_weights))
    return mean, np.log(spread)


def _mean_and_spread(values: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2 + _LEAST_SPREAD**2)


def _quadrature(shape: float, places: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Scales, gaps and their weights, under flat priors on loc and log scale. The second grid is on the first's peak.

    The grid is in log w and log h, where w is the greatest loss's Gumbel score less the least's. The scale is
    shape h^shape / expm1(shape w), and the Jacobian to loc and log scale is scale^2 w exp(shape w) / h^(2 shape).
    Given w, the total hazard of the n losses has nearly a gamma distribution of order n.
    """
    count = counts.sum()
    totals = count * np.exp(_HAZARD_SCORES / np.sqrt(count))
    low, high = _LOG_WIDTHS
    for _ in range(2):
        log_widths, step = np.linspace(low, high, _NODES, retstep=True)
        widths = np.exp(log_widths)[:, None]
        scores = _scores_above_least(shape, places, widths)
        hazards = totals / (np.exp(-scores) @ counts)[:, None]
        log_scales = shape * np.log(hazards) - np.log(NUMPY.expm1_ratio(shape, widths))
        total_score = (scores @ counts)[:, None] - count * np.log(hazards)
        log_jacobian = 2 * log_scales + np.log(widths) + shape * (widths - 2 * np.log(hazards))
        log_weights = log_jacobian - count * log_scales - (1 + shape) * total_score - totals
        matters = log_weights > log_weights.max() - _NEGLIGIBLE
        low, high = log_widths[matters.any(axis=1)][[0, -1]] + [-step, step]
    scales = np.exp(log_scales)
    gaps = np.log(hazards - least_hazard(NUMPY, shape, 1 / scales))
    matters &= np.isfinite(gaps)
    return scales[matters], gaps[matters], special.softmax(log_weights[matters])


def _moments_at(shape: float, scales: Array, gaps: Array, weights: Array) -> _Moments:
    """By weighted least squares. The slope of the log spread is half that of the relative squared residuals."""
    values = _unsqueezed(NUMPY, shape, scales)
    mean, spread = _mean_and_spread(values, weights)
    scores = _bounded(NUMPY, (values - mean) / spread)
    terms, roots = np.vander(scores, 3, increasing=True), np.sqrt(weights)
    curve = np.linalg.lstsq(terms * roots[:, None], gaps * roots, rcond=None)[0]
    squares = (gaps - terms @ curve) ** 2 + _LEAST_SPREAD**2
    slope = weights @ (scores * (squares / (weights @ squares) - 1)) / 2
    log_spread = np.log(weights @ (squares * np.exp(-2 * slope * scores))) / 2
    return _Moments(mean, np.log(spread), curve[0], curve[1], curve[2], log_spread, slope)
