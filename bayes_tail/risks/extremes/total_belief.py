"""An expert's answer about the annual total, as a prior on the scale of the tail.

The total's quantile has no formula. So, for each shape, the two scales are found that put it at the median and at the
95% point of the belief, and its distance from the centre is a power of the scale through those two points. The
frequency and the share of exceedances stand at their estimates meanwhile.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.elicitation.belief import SLICES, Belief, Reach, RescaledBelief, unit_reach
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters, quietly
from bayes_tail.numerics.roots import decreasing_root
from bayes_tail.risks.extremes.annual.compound import TotalDistribution
from bayes_tail.risks.extremes.annual.counts import Counts
from bayes_tail.risks.extremes.annual.splice import Body, SplicedDistribution

TotalOf = Callable[[Numeric, Numeric], Distribution]  # the distribution of the total, for a scale and a shape

_TERMS = 12
_WIDEST_SEARCH = 25.0  # in the log of the scale


def total_distribution(
    counts: Counts, foot: tuple[Body, float, float], cap: float, points: int, scale: Numeric, shape: Numeric
) -> Distribution:
    """`foot` is the body, the threshold and the share above it."""
    return TotalDistribution(counts, SplicedDistribution(*foot, scale, shape), cap, points)


@dataclass(frozen=True, kw_only=True)
class TotalSetting(Setting):
    total_of: TotalOf
    usual_scale: float

    def reach(self, survival: Numeric, *shapes: Numeric) -> Array:
        """Only at the scale that the data suggest, since a total is not in proportion to the scale."""
        distribution = self.total_of(self.usual_scale, shapes[0] if shapes else 0.0)
        return (distribution.isf(np.log(survival)) - self.centre) / self.usual_scale


@dataclass(frozen=True, eq=False)
class TotalBelief(RescaledBelief):
    inner: Belief  # whose "scale", with a reach of 1, is the distance of the quantile from the centre
    log_distances: tuple[float, float]
    shapes: tuple[float, float]  # the range that the series cover
    series: Array  # (2, terms): Chebyshev coefficients, in the shape, of the log scale that gives each distance

    @classmethod
    def of(cls, inner: Belief, survival: float, setting: TotalSetting, shapes: tuple[float, float]) -> Self:
        totals = np.interp([0.5, 0.95], SLICES, np.asarray(inner.marginal(survival, setting)))[:, None]
        angles = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
        nodes = np.mean(shapes) + np.cos(angles) * np.ptp(shapes) / 2

        def shortfall(log_ratio: Array) -> Array:
            scale = setting.usual_scale * np.exp(np.clip(log_ratio, -_WIDEST_SEARCH, _WIDEST_SEARCH))
            return math.log(survival) - setting.total_of(scale, nodes).logsf(totals)

        roots = decreasing_root(shortfall, np.zeros((2, _TERMS)), step=1.0, tolerance=1e-5)
        if not np.isfinite(roots).all():
            _refuse(roots, totals, survival, setting)
        log_scales = math.log(setting.usual_scale) + roots
        series = np.linalg.solve(np.cos(np.outer(angles, np.arange(_TERMS))), log_scales.T).T
        low, high = np.log(totals[:, 0] - setting.centre)
        return cls(inner, (low, high), shapes, series)

    def _line(self, xp: Namespace, parameters: Parameters) -> tuple[Array, Array]:
        """The log scale at the median, and the power."""
        low, high = self.shapes
        unit = (parameters.get("shape", 0.0) - (low + high) / 2) / max((high - low) / 2, 1e-9)
        angle = xp.arccos(xp.minimum(xp.maximum(unit, -1 + 1e-9), 1 - 1e-9))
        waves = xp.cos(xp.across(angle) * np.arange(float(_TERMS)))
        first, second = ((waves * coefficients).sum(axis=-1) for coefficients in self.series)
        return first, (self.log_distances[1] - self.log_distances[0]) / (second - first)

    @property
    def replaces(self) -> tuple[str, ...]:
        return self.inner.replaces

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return self.inner.limits

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        (first, power), log_scale = self._line(xp, parameters), xp.log(parameters["scale"])
        log_distance = self.log_distances[0] + power * (log_scale - first)
        density = self.inner.log_density(xp, parameters | {"scale": xp.exp(log_distance)}, unit_reach)
        return density + xp.log(power) + log_distance - log_scale

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        drawn = self.inner.draw(xp, rng, size, others, unit_reach)
        with quietly():
            return drawn | {"scale": self.scale_at(NUMPY, drawn["scale"], others | drawn)}

    def scale_at(self, xp: Namespace, distance: Array, others: Parameters) -> Array:
        first, power = self._line(xp, others)
        return xp.exp(first + (xp.log(distance) - self.log_distances[0]) / power)

    def to_dict(self) -> dict[str, Any]:
        return self.inner.to_dict()


def _refuse(roots: Array, totals: Array, survival: float, setting: TotalSetting) -> None:
    too_mild, show = np.any(roots == -np.inf), setting.terms.show_loss
    extreme = setting.usual_scale * (1e-9 if too_mild else 1e9)
    limit = show(setting.total_of(extreme, 0.0).isf(math.log(survival)))
    if too_mild:
        raise InputError(
            f"experts: a best estimate of {show(totals[0, 0])} for the annual total is too mild. The number of losses "
            f"alone takes it to {limit}, even if none exceeds the threshold. Raise the answer, or lower the threshold."
        )
    raise InputError(
        f"experts: a bound of {show(totals[1, 0])} for the annual total is out of reach. It is {limit} even if every "
        "large loss is as large as it can be. Lower the bound, or raise loss_cap."
    )
