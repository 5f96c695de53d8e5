"""Newton's method for many small maximisations at once, with derivatives by finite differences."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import Array, quietly

# Takes points of shape (coordinates, trials, problems) and the numbers of those problems; gives (trials, problems).
Objective = Callable[[Array, Array], Array]

_DIFFERENCE = 2e-4  # near the fourth root of the machine's precision, which is best for a second difference
_LONGEST_STEP = 2.0  # coordinates are of order 1
_LARGEST = 1e100  # beyond this, differences could overflow
_FLATTEST, _CLEARLY_CONCAVE = 1e-7, 1e-3
_MANY = 25  # problems, from which elimination is quicker than eigenvalues
_STALLED_GAIN, _NO_PROGRESS, _LEVEL = 1e-4, 1e-8, 1e-4


@dataclass(frozen=True)
class LocalMaximum:
    point: Array  # (coordinates, problems)
    height: Array  # (problems,)
    curvature: Array  # (problems, coordinates, coordinates): minus the Hessian
    converged: Array  # (problems,); reaching the cap on steps is not convergence

    def covariance(self, widest: float = np.inf) -> Array:
        """The inverse curvature, with no standard deviation above `widest`."""
        sizes, axes = np.linalg.eigh(self.curvature)
        sizes = np.maximum(np.abs(sizes), max(widest**-2, _FLATTEST))
        return (axes / sizes[:, None, :]) @ axes.swapaxes(1, 2)


def newton_maximise(
    objective: Objective, start: Array, tolerance: float = 1e-10, most_steps: int = 120
) -> LocalMaximum:
    """Maximise from `start`, of shape (coordinates, problems), until the gain in sight is below `tolerance`.

    With the gradient g and minus the Hessian C, the step is C^-1 g and the gain in sight is g C^-1 g / 2. A step that
    does not climb is shortened and tried again.
    """
    dimension, count = start.shape
    point, step = np.array(start, dtype=float), np.zeros((dimension, count))
    height, gain, steepness = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, np.inf)
    curvature = np.tile(np.eye(dimension), (count, 1, 1))
    converged, active = np.zeros(count, dtype=bool), np.arange(count)
    if dimension == 0:
        return LocalMaximum(point, objective(point[:, None, :], active)[0], curvature, ~converged)
    with quietly():
        for _ in range(most_steps):
            trial = point[:, active] + step[:, active]
            values = objective(around(trial), active)
            better = (np.abs(values) < _LARGEST).all(axis=0) & (values[0] >= height[active])
            moved, refused = active[better], active[~better]
            idle = ~better | (values[0] - height[active] < _NO_PROGRESS)
            point[:, moved], height[moved] = trial[:, better], values[0, better]
            slope, curvature[moved] = slope_and_curvature(values[:, better])
            step[:, moved], gain[moved] = newton_step(slope, curvature[moved])
            steepness[moved] = np.abs(slope).max(axis=1, initial=0)
            step[:, refused] *= 0.3
            stalled = np.abs(step[:, active]).max(axis=0) < 1e-8
            # Towards the end of a range the surface is so flat that the curvature is rounding: the slope decides.
            level = (idle & (steepness[active] < _LEVEL)) | (stalled & (steepness[active] < 30 * _LEVEL))
            converged[active] = (gain[active] < tolerance) | (stalled & (gain[active] < _STALLED_GAIN)) | level
            active = active[~(converged[active] | stalled)]
            if active.size == 0:
                break
    # The last step is known, and squares the error for nothing.
    last = converged & (gain < tolerance) & (np.abs(step).max(axis=0) < 1e-2)
    return LocalMaximum(point + step * last, height + np.where(last, gain, 0), curvature, converged)


def gradient(function: Callable[[Array], Array], point: Array) -> Array:
    """Central differences of `function` at `point`, of shape (coordinates, problems); gives the same shape."""
    moves = _DIFFERENCE * np.eye(len(point))[:, :, None]
    with quietly():
        rise = function(point[:, None, :] + moves) - function(point[:, None, :] - moves)
    return np.broadcast_to(rise, point.shape) / (2 * _DIFFERENCE)


def around(point: Array) -> Array:
    """The points at which `slope_and_curvature` needs a function's values, `point` first."""
    return point[:, None, :] + _stencil(len(point))[0][:, :, None]


def slope_and_curvature(values: Array) -> tuple[Array, Array]:
    """The gradient and minus the Hessian, with the problems on the first axis."""
    dimension = math.isqrt(len(values) - 1)
    (_, to_gradient, to_hessian), rises = _stencil(dimension), (values - values[0]).T
    return rises @ to_gradient, -(rises @ to_hessian).reshape(-1, dimension, dimension)


def newton_step(slope: Array, curvature: Array, longest: float = _LONGEST_STEP) -> tuple[Array, Array]:
    """The step, of shape (coordinates, problems), and the gain that it promises."""
    if len(slope) < _MANY:
        return _guarded_step(slope, curvature, longest)
    # Elimination across all the problems at once costs far less than an eigendecomposition of each.
    rows = np.concatenate([curvature, slope[:, :, None]], axis=2).transpose(1, 2, 0).copy()
    concave = np.ones(len(slope), dtype=bool)
    for number in range(len(rows)):
        concave &= rows[number, number] > _CLEARLY_CONCAVE
        pivot = rows[number] / rows[number, number]
        rows -= rows[:, number, None] * pivot
        rows[number] = pivot
    step = rows[:, -1]
    gain, awkward = (step * slope.T).sum(axis=0) / 2, ~(concave & ((step * step).sum(axis=0) < longest**2))
    if awkward.any():
        step[:, awkward], gain[awkward] = _guarded_step(slope[awkward], curvature[awkward], longest)
    return step, gain


def _guarded_step(slope: Array, curvature: Array, longest: float) -> tuple[Array, Array]:
    # Absolute eigenvalues turn the step uphill where the surface is not concave.
    sizes, axes = np.linalg.eigh(curvature)
    along = (slope[:, None, :] @ axes)[:, 0, :]
    lengths = np.clip(along / np.maximum(np.abs(sizes), _FLATTEST), -longest, longest)
    return (axes @ lengths[:, :, None])[:, :, 0].T, (along * lengths).sum(axis=1) / 2


@functools.cache
def _stencil(dimension: int) -> tuple[Array, Array, Array]:
    """Offsets, and the matrices that turn the values there into the gradient and the flattened Hessian."""
    unit = np.eye(dimension)
    pairs = [(i, j) for i in range(dimension) for j in range(i)]
    half = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    bend = np.zeros((len(half), dimension, dimension))
    bend[range(dimension), range(dimension), range(dimension)] = 1
    for row, (i, j) in enumerate(pairs, start=dimension):
        for source, weight in ((row, 0.5), (i, -0.5), (j, -0.5)):
            bend[source, i, j] = bend[source, j, i] = weight
    slope = np.vstack([unit, np.zeros((len(pairs), dimension))]) / 2
    flat = bend.reshape(len(half), -1)
    offsets = np.vstack([np.zeros(dimension), half, -half]).T * _DIFFERENCE
    to_gradient = np.vstack([np.zeros(dimension), slope, -slope]) / _DIFFERENCE
    return offsets, to_gradient, np.vstack([np.zeros(dimension**2), flat, flat]) / _DIFFERENCE**2
