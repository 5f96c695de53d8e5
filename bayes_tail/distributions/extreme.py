"""The GEV and GPD, with their zero-shape limits. A positive shape is a heavy tail."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayes_tail.distributions.family import LightTailed, QuantileFormula, SeparableFamily, Shape, SurvivalFormula
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand

_EXPONENTIAL_FROM = 36  # exp(-36) is the rounding error of 1, so from here a Gumbel tail is exactly exponential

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


def _reduced(xp: Namespace, z: Operand, shape: Operand) -> Array:
    """log(1 + shape z) / shape, carried to infinity beyond the end point."""
    if xp.symbolic:  # a NaN would spoil the gradient, even where it is not chosen
        inside = shape * z > -1
        return xp.where(inside, xp.log1p_ratio(shape, xp.where(inside, z, 0.0)), xp.where(z > 0, np.inf, -np.inf))
    reduced = xp.log1p_ratio(shape, z)
    beyond = np.isnan(reduced)
    return np.where(beyond, np.inf * z + 0 * shape, reduced) if beyond.any() else reduced


def _inside(xp: Namespace, density: Array) -> Array:
    """Beyond the end point the formula gives NaN."""
    return xp.where(density > -np.inf, density, -np.inf)


def _gumbel_logsf(y: Numeric) -> Array:
    return np.where(y > _EXPONENTIAL_FROM, -y, np.log(-np.expm1(-np.exp(-y))))


def _gumbel_isf(xp: Namespace, log_survival: Operand) -> Array:
    return xp.where(log_survival < -_EXPONENTIAL_FROM, -log_survival, -xp.log(-xp.log1p(-xp.exp(log_survival))))


class Gev(SeparableFamily, QuantileFormula):
    """P(Z <= z) = exp(-(1 + shape z)^(-1 / shape)) (Coles, 2001, chapter 3)."""

    label = "generalised extreme value (GEV)"
    anchor = "extreme"
    shapes = (TAIL_SHAPE,)

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        (shape,) = shapes
        y = xp.log1p_ratio(shape, z)
        return _inside(xp, -(1 + shape) * term(y) - term(xp.exp(-y)))

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return _gumbel_logsf(_reduced(NUMPY, z, shapes[0]))

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        return xp.expm1_ratio(shapes[0], _gumbel_isf(xp, log_survival))

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.maximum(shapes[0], 0.0)


class Gumbel(LightTailed, QuantileFormula):
    label = "Gumbel"
    anchor = "extreme"

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return -z - xp.exp(-z)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return _gumbel_logsf(z)

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        return _gumbel_isf(xp, log_survival)


class Gpd(SeparableFamily, QuantileFormula, SurvivalFormula):
    """P(Z > z) = (1 + shape z)^(-1 / shape) (Coles, 2001, chapter 4)."""

    label = "generalised Pareto (GPD)"
    anchor = "origin"
    shapes = (TAIL_SHAPE,)

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        (shape,) = shapes
        return _inside(xp, -(1 + shape) * term(xp.where(z >= 0, xp.log1p_ratio(shape, z), np.nan)))

    def logsf_formula(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return -_reduced(xp, xp.maximum(z, 0), shapes[0])

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        return xp.expm1_ratio(shapes[0], -log_survival)

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.maximum(shapes[0], 0.0)


class Exponential(LightTailed, QuantileFormula, SurvivalFormula):
    label = "exponential"
    anchor = "origin"

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return xp.where(z >= 0, -z, -np.inf)

    def logsf_formula(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return -xp.maximum(z, 0)

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        return xp.abs(log_survival)


GEV, GUMBEL, GPD, EXPONENTIAL = Gev(), Gumbel(), Gpd(), Exponential()
