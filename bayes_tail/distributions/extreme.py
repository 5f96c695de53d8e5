"""The GEV and GPD, with their zero-shape limits. A positive shape is a heavy tail."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayes_tail.distributions.family import QuantileFormula, SeparableFamily, Shape
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import NUMPY, Array, Namespace

TAIL_SHAPE = Shape(
    "shape",
    -1.0,
    10.0,
    Prior("normal", mean=0, sd=0.5, lower=-1, upper=2),
    (-0.3, 0.0, 0.3, 0.6, 0.9),
    singular_ends=("lower", "upper"),
    irregular_below=-0.5,
    # Proportional to (1 + shape)^-0.3. The power was chosen by simulation; docs/validation.md tests it afresh.
    matching=Prior("scaled-beta", alpha=0.7, beta=1, start=-1, end=3),
)


def _reduced(z: Array, shape: Array) -> Array:
    """log(1 + shape z) / shape, carried to infinity beyond the end point."""
    reduced = NUMPY.log1p_ratio(shape, z)
    beyond = np.isnan(reduced)
    return np.where(beyond, np.inf * z + 0 * shape, reduced) if beyond.any() else reduced


def _inside(xp: Namespace, density: Array) -> Array:
    """Beyond the end point the formula gives NaN."""
    return xp.where(density > -np.inf, density, -np.inf)


def _gumbel_logsf(y: Array) -> Array:
    return np.where(y > 36, -y, np.log(-np.expm1(-np.exp(-y))))


def _gumbel_isf(xp: Namespace, log_survival: Array) -> Array:
    return xp.where(log_survival < -36, -log_survival, -xp.log(-xp.log1p(-xp.exp(log_survival))))


class Gev(SeparableFamily, QuantileFormula):
    label = "generalised extreme value (GEV)"
    light_left_tail = True
    anchor = "extreme"
    shapes = (TAIL_SHAPE,)
    symbolic_isf = True

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Array, *shapes: Array) -> Array:
        (shape,) = shapes
        y = xp.log1p_ratio(shape, z)
        return _inside(xp, -(1 + shape) * term(y) - term(xp.exp(-y)))

    def logsf(self, z: Array, *shapes: Array) -> Array:
        return _gumbel_logsf(_reduced(z, shapes[0]))

    def isf(self, xp: Namespace, log_survival: Array, *shapes: Array) -> Array:
        return xp.expm1_ratio(shapes[0], _gumbel_isf(xp, log_survival))

    def tail_index(self, *shapes: Array) -> Array:
        return np.maximum(shapes[0], 0.0)


class Gumbel(QuantileFormula):
    label = "Gumbel"
    anchor = "extreme"
    symbolic_isf = True

    def logpdf(self, xp: Namespace, z: Array, *shapes: Array) -> Array:
        return -z - xp.exp(-z)

    def logsf(self, z: Array, *shapes: Array) -> Array:
        return _gumbel_logsf(z)

    def isf(self, xp: Namespace, log_survival: Array, *shapes: Array) -> Array:
        return _gumbel_isf(xp, log_survival)


class Gpd(SeparableFamily, QuantileFormula):
    label = "generalised Pareto (GPD)"
    anchor = "origin"
    shapes = (TAIL_SHAPE,)
    symbolic_isf = True

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Array, *shapes: Array) -> Array:
        (shape,) = shapes
        return _inside(xp, -(1 + shape) * term(xp.where(z >= 0, xp.log1p_ratio(shape, z), np.nan)))

    def logsf(self, z: Array, *shapes: Array) -> Array:
        return -_reduced(np.maximum(z, 0), shapes[0])

    def isf(self, xp: Namespace, log_survival: Array, *shapes: Array) -> Array:
        return xp.expm1_ratio(shapes[0], -log_survival)

    def tail_index(self, *shapes: Array) -> Array:
        return np.maximum(shapes[0], 0.0)


class Exponential(QuantileFormula):
    label = "exponential"
    anchor = "origin"
    symbolic_isf = True

    def logpdf(self, xp: Namespace, z: Array, *shapes: Array) -> Array:
        return xp.where(z >= 0, -z, -np.inf)

    def logsf(self, z: Array, *shapes: Array) -> Array:
        return -np.maximum(z, 0)

    def isf(self, xp: Namespace, log_survival: Array, *shapes: Array) -> Array:
        return -log_survival


GEV, GUMBEL, GPD, EXPONENTIAL = Gev(), Gumbel(), Gpd(), Exponential()
