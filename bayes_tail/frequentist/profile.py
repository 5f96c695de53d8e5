"""Profile-likelihood limits for any smooth function of the parameters, for many histories at once.

A limit is the extreme of the function over the region where the deviance is within its critical value. The quick way
to it is sequential quadratic programming on the root of the deviance, which is close to linear in the function. The
sure way is a barrier method, which never leaves the region; it serves single fits, and every history that the quick way
misses.

The region is 2 (greatest log likelihood - log likelihood) <= z^2, with z the normal quantile at (1 + confidence) / 2
(Coles 2001, An Introduction to Statistical Modeling of Extreme Values, section 2.6). Both searches are in Nocedal and
Wright, Numerical Optimization. A "rise" is the function's change in standard errors, and a "miss" is the root of the
deviance less z.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.numerics.optimiser import (
    LocalMaximum,
    around,
    gradient,
    newton_maximise,
    newton_step,
    slope_and_curvature,
)
from bayes_tail.numerics.target import Target

Kind = TypeVar("Kind", bound=Target)

_STIFFNESS = 6.0  # the penalty on a miss in the augmented Lagrangian; it steers the search, and moves no answer
_MOST_STEPS = 60  # a search usually ends within ten, so this only stops one that is lost
_LONGEST_STEP = 1.0  # coordinates are of order 1, and the quadratic model holds no farther
_SHORTEST_STEP = 1e-8  # a search whose steps shrink to this has failed
_BACK_OFF = 0.3  # a step that makes things worse is cut to this share
_CLOSE_ENOUGH = 2e-3  # a miss this small is then corrected to first order
_NO_GAIN = 1e-5  # standard errors still to be gained along the contour
_BARRIERS = (1.0, 0.2, 0.04)  # each search starts where the last ended, and stops nearer to the contour
_FARTHEST_START = 3.0  # in a bounded coordinate: about 5% of the range from its end
_SHARES = np.array([1.4, 1.0, 0.7, 0.4, 0.1, 0.0])[:, None]  # trial starts, as shares of the way to an elliptic contour
_FEW_FOR_EACH = 20  # observations for each parameter, below which the contour may have several local maxima
_FAR = 12  # standard errors; a limit beyond this, at the end of a shape's range, is set by that end and not by the data


def profile_limits(
    target: Kind, peak: LocalMaximum, measure: Callable[[Kind, Parameters], Array], confidence: float
) -> tuple[Array, Array]:
    """The lower and upper limit of `measure`: infinite where the region is unbounded, NaN where the search fails."""
    critical = special.ndtri((1 + confidence) / 2)
    with quietly():
        return _limit(target, peak, measure, critical, side=-1), _limit(target, peak, measure, critical, side=1)


@dataclass(frozen=True, eq=False)
class _LimitSearch(Generic[Kind]):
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

    def nearest(self, trials: Array, rows: Array, miss: float) -> Array:
        misses = np.abs(self.rise_and_miss(trials, rows)[1] - miss)
        return trials[:, np.nan_to_num(misses, nan=np.inf).argmin(axis=0), np.arange(len(rows))]

    def on_the_contour(self, start: Array, rows: Array, multiplier: Array) -> tuple[Array, Array]:
        """The point, and the rise there; NaN unless it lies on the contour, with the measure pressing outwards."""
        point = start.copy()
        step = np.zeros(start.shape)
        found = np.full(len(rows), np.nan)
        merit = np.full(len(rows), -np.inf)
        active = np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            trial = point[:, active] + step[:, active]
            rises, misses = self.rise_and_miss(around(trial), rows[active])
            rises = np.broadcast_to(rises, misses.shape)
            reached = _merit(rises[0], misses[0], multiplier[active])
            better = np.isfinite(rises + misses).all(axis=0) & (reached >= merit[active])
            moved, rise, miss = active[better], rises[0, better], misses[0, better]
            step[:, active[~better]] *= _BACK_OFF
            point[:, moved] = trial[:, better]
            earlier = multiplier[moved]
            step[:, moved], gain, multiplier[moved] = _step(rises[:, better], misses[:, better], earlier)
            merit[moved] = _merit(rise, miss, multiplier[moved])
            pressing = multiplier[moved] > earlier / 2  # it is kept above zero, so a negative one only dwindles
            done = (np.abs(miss) < _CLOSE_ENOUGH) & (gain < _NO_GAIN) & pressing & (rise > 0)
            found[moved[done]] = (rise - multiplier[moved] * miss + gain)[done]
            active = active[np.isnan(found[active]) & (np.abs(step[:, active]).max(axis=0) > _SHORTEST_STEP)]
            if active.size == 0:
                break
        return point, found

    def from_inside(self, start: Array, rows: Array) -> tuple[Array, Array]:
        """The same by the barrier method: maximise rise + barrier x log(the drop that is still allowed)."""
        point = start
        allowed = self.critical**2 / 2
        for barrier in _BARRIERS:

            def penalised(points: Array, some: Array, barrier: float = barrier) -> Array:
                rise, drop = self.rise_and_drop(points, rows[some])
                return rise + barrier * np.log(np.minimum(allowed - drop, 2 * allowed))

            point = newton_maximise(penalised, point, tolerance=1e-4, most_steps=_MOST_STEPS).point
        rise, drop = (x[0] for x in self.rise_and_drop(point[:, None, :], rows))
        polished, exact = self.on_the_contour(point, rows, _BARRIERS[-1] * self.critical / (allowed - drop))
        better = exact >= rise
        return np.where(better, polished, point), np.where(better, exact, np.where(drop < allowed, rise, np.nan))


def _merit(rise: Array, miss: Array, multiplier: Array) -> Array:
    return rise - multiplier * miss - _STIFFNESS / 2 * miss**2


def _step(rises: Array, misses: Array, multiplier: Array) -> tuple[Array, Array, Array]:
    """Newton's step to the highest point of the contour, the gain in sight along it, and the new multiplier."""
    pull, bend = slope_and_curvature(rises)
    normal, contour_bend = slope_and_curvature(misses)
    miss = misses[0]
    pressure = multiplier[:, None]
    # Stiffness across the contour makes the curvature positive, and moves no answer.
    curvature = bend - pressure[:, :, None] * contour_bend + _STIFFNESS * normal[:, :, None] * normal[:, None, :]
    across = newton_step(normal, curvature, np.inf)[0]
    reach = (across * normal.T).sum(axis=0)
    change = (across * (pull - pressure * normal).T).sum(axis=0) / reach
    along, gain = newton_step(pull - (pressure + change[:, None]) * normal, curvature, np.inf)
    step = along - across * miss / reach
    step /= np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
    return step, gain, np.clip(multiplier + change + miss * (1 / reach - _STIFFNESS), multiplier / 3, 3 * multiplier)


def _farthest(search: _LimitSearch[Kind], peak: LocalMaximum, point: Array, rise: Array) -> tuple[Array, Array]:
    """For a single history. With few data the contour can have several maxima, so it is tried from every side."""
    covariance = peak.covariance(widest=1.0)[0]
    sides = search.critical * covariance / np.sqrt(np.diagonal(covariance))
    trials = peak.point[:, None] + _SHARES * np.hstack([sides, -sides])[:, None]
    rows = np.zeros(trials.shape[2], dtype=int)
    points, rises = search.on_the_contour(search.nearest(trials, rows, 0.0), rows, np.ones(len(rows)))
    best = [np.nan_to_num(rises, nan=-np.inf).argmax()]
    return (points[:, best], rises[best]) if rises[best] > np.nan_to_num(rise, nan=-np.inf) else (point, rise)


def _limit(
    target: Kind, peak: LocalMaximum, measure: Callable[[Kind, Parameters], Array], critical: float, side: int
) -> Array:
    every = np.arange(target.histories)

    def measured(free: Array) -> Array:
        return measure(target, target.parameters_at(free))

    # An estimate at the end of its range sits where the coordinates are flat, so the search starts further in.
    edge = np.broadcast_to(target.at_edge(target.parameters_at(peak.point))[0], every.shape)
    inner = np.where(edge, np.clip(peak.point, -_FARTHEST_START, _FARTHEST_START), peak.point)
    slope = gradient(measured, inner)
    direction = (peak.covariance(widest=1.0) @ slope.T[:, :, None])[:, :, 0].T
    error = np.sqrt((direction * slope).sum(axis=0))
    search = _LimitSearch(target, measure, peak.height, measured(peak.point), side * error, critical)

    outwards = inner[:, None] + _SHARES * (side * critical * direction / error)[:, None]
    point, rise = search.on_the_contour(search.nearest(outwards, every, 0.0), every, np.ones(len(every)))
    doubtful = every[(np.isnan(rise) | edge | (len(every) == 1)) & (error > 0) & np.isfinite(peak.height)]
    if doubtful.size:
        inwards = peak.point[:, None] + np.linspace(1, 0, 6)[:, None] * (inner - peak.point)[:, None]
        other, other_rise = search.from_inside(search.nearest(inwards, every, -0.8 * critical)[:, doubtful], doubtful)
        further = ~(other_rise <= rise[doubtful]) & ~np.isnan(other_rise)
        point[:, doubtful[further]], rise[doubtful[further]] = other[:, further], other_rise[further]
    if len(every) == 1 and doubtful.size and len(point) > 1 and target.count < _FEW_FOR_EACH * len(point):
        point, rise = _farthest(search, peak, point, rise)
    # Running into the end of the shape's range, with the measure growing on the way, means that nothing bounds it.
    unbounded = target.at_edge(target.parameters_at(point))[1] & (rise > _FAR)
    return search.base + search.unit * np.where(unbounded, np.inf, np.maximum(rise, 0))
