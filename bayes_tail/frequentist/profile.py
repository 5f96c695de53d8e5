"""Profile-likelihood limits for any smooth function of the parameters, for many histories at once.

A limit is the extreme of the function over the region where the deviance is within its critical value. It is found
by an augmented Lagrangian on the root of the deviance, which is close to linear in the function.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import special

from bayes_tail.distributions.namespace import NUMPY, Array, Parameters, quietly
from bayes_tail.distributions.newton import Peak, climb, gradient
from bayes_tail.distributions.target import Target

Kind = TypeVar("Kind", bound=Target)

_STIFFNESS = 6.0
_ROUNDS = 12
_CLOSE_ENOUGH = 1e-3
_FARTHEST_START = 3.0


def profile_limits(
    target: Kind, peak: Peak, measure: Callable[[Kind, Parameters], Array], confidence: float
) -> tuple[Array, Array]:
    """The lower and upper limit of `measure`: infinite where the region is unbounded, NaN where the search fails."""
    with quietly():
        return _limit(target, peak, measure, confidence, -1), _limit(target, peak, measure, confidence, 1)


def _limit(
    target: Kind, peak: Peak, measure: Callable[[Kind, Parameters], Array], confidence: float, side: int
) -> Array:
    critical, every = special.ndtri((1 + confidence) / 2), np.arange(target.histories)
    likelihood = target.likelihood_objective()

    def measured(free: Array) -> Array:
        return side * measure(target, target.parameters_at(free))

    # An estimate at the end of its range sits where the coordinates are flat, so the search starts further in.
    edge = target.at_edge(target.parameters_at(peak.point))[0]
    inner = np.where(edge, np.clip(peak.point, -_FARTHEST_START, _FARTHEST_START), peak.point)
    slope = gradient(measured, inner)
    direction = (peak.covariance(widest=1.0) @ slope.T[:, :, None])[:, :, 0].T
    error = np.sqrt((direction * slope).sum(axis=0))
    steps = (critical * np.array([1.4, 1.0, 0.7, 0.4, 0.1])[:, None] * (direction / error)[:, None, :]) + inner[:, None]
    misses = np.abs(np.sqrt(2 * np.maximum(peak.height - likelihood(steps, every), 0)) - critical)
    point = steps[:, misses.argmin(axis=0), every]
    base, multiplier = measured(peak.point), np.ones(len(every))
    gap, active = np.full(len(every), np.inf), every[error > 0]

    for round_number in range(_ROUNDS):
        stiffness = _STIFFNESS * 2**round_number

        def lagrangian(points: Array, rows: Array, active: Array = active, stiffness: float = stiffness) -> Array:
            chosen = active[rows]
            part = target if len(chosen) == target.histories else target.select(chosen)
            parameters = part.constrain(NUMPY, points)[0]
            miss = np.sqrt(2 * np.maximum(peak.height[chosen] - part.log_likelihood(NUMPY, parameters), 0)) - critical
            rise = (side * measure(part, parameters) - base[chosen]) / error[chosen]
            return rise - multiplier[chosen] * miss - stiffness / 2 * miss**2

        if active.size == 0:
            break
        point[:, active] = climb(lagrangian, point[:, active], tolerance=1e-6, most_steps=60).point
        drop = peak.height[active] - likelihood(point[:, None, active], active)[0]
        gap[active] = np.sqrt(2 * np.maximum(drop, 0)) - critical
        multiplier[active] += stiffness * gap[active]
        active = active[(np.abs(gap[active]) > _CLOSE_ENOUGH) & (multiplier[active] > 0)]

    limit = measured(point) - np.maximum(multiplier, 0) * gap * error
    # Running into the end of the shape's range, with the measure growing on the way, means that nothing bounds it.
    unbounded = target.at_edge(target.parameters_at(point))[1] & ((limit - base) > 12 * error)
    return side * np.where(unbounded, np.inf, np.where((gap < 20 * _CLOSE_ENOUGH) & (error > 0), limit, np.nan))
