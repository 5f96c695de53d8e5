"""Profile-likelihood limits for any smooth function of the parameters, for many histories at once.

A limit is the extreme of the function over the region where the deviance is within its critical value. The quick way
to it is an augmented Lagrangian on the root of the deviance, which is close to linear in the function. The sure way is
a barrier method, which never leaves the region; it serves single fits, and every history that the quick way misses.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from bayes_tail.distributions.namespace import NUMPY, Array, Parameters, quietly
from bayes_tail.distributions.newton import Peak, climb, gradient
from bayes_tail.distributions.target import Target

Kind = TypeVar("Kind", bound=Target)

_STIFFNESS = 6.0
_ROUNDS = 8
_CLOSE_ENOUGH = 2e-3
_BARRIERS = (1.0, 0.2, 0.04)
_FARTHEST_START = 3.0
_FAR = 12  # standard errors


def profile_limits(
    target: Kind, peak: Peak, measure: Callable[[Kind, Parameters], Array], confidence: float
) -> tuple[Array, Array]:
    """The lower and upper limit of `measure`: infinite where the region is unbounded, NaN where the search fails."""
    with quietly():
        lower, upper = (_limit(target, peak, measure, special.ndtri((1 + confidence) / 2), side) for side in (-1, 1))
    return lower, upper


@dataclass(frozen=True, eq=False)
class _Search(Generic[Kind]):
    target: Kind
    measure: Callable[[Kind, Parameters], Array]
    height: Array
    base: Array
    unit: Array  # the standard error of the measure, signed so that a rise is in the direction sought
    critical: float

    def rise_and_drop(self, points: Array, rows: Array) -> tuple[Array, Array]:
        """Of the measure, in standard errors, and of the log likelihood."""
        part = self.target if len(rows) == self.target.histories else self.target.select(rows)
        parameters = part.constrain(NUMPY, points)[0]
        rise = (self.measure(part, parameters) - self.base[rows]) / self.unit[rows]
        return rise, self.height[rows] - part.log_likelihood(NUMPY, parameters)

    def rise_and_miss(self, points: Array, rows: Array) -> tuple[Array, Array]:
        rise, drop = self.rise_and_drop(points, rows)
        return rise, np.sqrt(2 * np.maximum(drop, 0)) - self.critical

    def on_the_contour(self, start: Array, rows: Array, multiplier: Array) -> tuple[Array, Array]:
        """The point, and the rise there; NaN unless it lies on the contour, with the measure pressing outwards."""
        point, active = start.copy(), np.arange(len(rows))
        rise, miss = np.zeros(len(rows)), np.full(len(rows), np.inf)
        for stiffness in _STIFFNESS * 2.0 ** np.arange(_ROUNDS):

            def lagrangian(points: Array, some: Array, active: Array = active, stiffness: float = stiffness) -> Array:
                rise, miss = self.rise_and_miss(points, rows[active[some]])
                return rise - multiplier[active[some]] * miss - stiffness / 2 * miss**2

            point[:, active] = climb(lagrangian, point[:, active], tolerance=1e-6, most_steps=40).point
            rise[active], miss[active] = (x[0] for x in self.rise_and_miss(point[:, None, active], rows[active]))
            multiplier[active] += stiffness * miss[active]
            active = active[(np.abs(miss[active]) > _CLOSE_ENOUGH) & (multiplier[active] > 0)]
            if active.size == 0:
                break
        found = (np.abs(miss) < 10 * _CLOSE_ENOUGH) & (multiplier > 0) & (rise > 0)
        return point, np.where(found, rise - multiplier * miss, np.nan)

    def from_inside(self, start: Array, rows: Array) -> tuple[Array, Array]:
        point, allowed = start, self.critical**2 / 2
        for barrier in _BARRIERS:

            def penalised(points: Array, some: Array, barrier: float = barrier) -> Array:
                rise, drop = self.rise_and_drop(points, rows[some])
                return rise + barrier * np.log(np.minimum(allowed - drop, 2 * allowed))

            point = climb(penalised, point, tolerance=1e-4, most_steps=60).point
        rise, drop = (x[0] for x in self.rise_and_drop(point[:, None, :], rows))
        polished, exact = self.on_the_contour(point, rows, _BARRIERS[-1] * self.critical / (allowed - drop))
        better = exact >= rise
        return np.where(better, polished, point), np.where(better, exact, np.where(drop < allowed, rise, np.nan))


def _limit(target: Kind, peak: Peak, measure: Callable[[Kind, Parameters], Array], critical: float, side: int) -> Array:
    every = np.arange(target.histories)

    def measured(free: Array) -> Array:
        return measure(target, target.parameters_at(free))

    # An estimate at the end of its range sits where the coordinates are flat, so the search starts further in.
    edge = np.broadcast_to(target.at_edge(target.parameters_at(peak.point))[0], every.shape)
    inner = np.where(edge, np.clip(peak.point, -_FARTHEST_START, _FARTHEST_START), peak.point)
    slope = gradient(measured, inner)
    direction = (peak.covariance(widest=1.0) @ slope.T[:, :, None])[:, :, 0].T
    error = np.sqrt((direction * slope).sum(axis=0))
    search = _Search(target, measure, peak.height, measured(peak.point), side * error, critical)

    def nearest(trials: Array, miss: float) -> Array:
        misses = np.abs(search.rise_and_miss(trials, every)[1] - miss)
        return trials[:, np.nan_to_num(misses, nan=np.inf).argmin(axis=0), every]

    shares = np.array([1.4, 1.0, 0.7, 0.4, 0.1, 0.0])[:, None]
    outwards = inner[:, None] + shares * (side * critical * direction / error)[:, None]
    point, rise = search.on_the_contour(nearest(outwards, 0.0), every, np.ones(len(every)))
    doubtful = every[(np.isnan(rise) | edge | (len(every) == 1)) & (error > 0) & np.isfinite(peak.height)]
    if doubtful.size:
        inwards = peak.point[:, None] + np.linspace(1, 0, 6)[:, None] * (inner - peak.point)[:, None]
        other, other_rise = search.from_inside(nearest(inwards, -0.8 * critical)[:, doubtful], doubtful)
        further = ~(other_rise <= rise[doubtful]) & ~np.isnan(other_rise)
        point[:, doubtful[further]], rise[doubtful[further]] = other[:, further], other_rise[further]
    # Running into the end of the shape's range, with the measure growing on the way, means that nothing bounds it.
    unbounded = target.at_edge(target.parameters_at(point))[1] & (rise > _FAR)
    return search.base + search.unit * np.where(unbounded, np.inf, np.maximum(rise, 0))
