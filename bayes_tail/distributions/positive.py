"""Families for positive losses, such as claim sizes."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_tail.distributions.extreme import GPD, Gpd
from bayes_tail.distributions.family import LightTailed, QuantileFormula, ReachFormula, Shape
from bayes_tail.distributions.priors import LOG_FLAT, Prior
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand

# The default priors all say about the same of the spread: a coefficient of variation near 1, within a factor of 7.
_ABOUT_ONE = Prior("lognormal", median=1, log_sd=1)
LOG_SD = Shape("log_sd", 0.002, 8.0, _ABOUT_ONE, (0.3, 0.6, 1.0, 1.5), matching=LOG_FLAT)
POWER = Shape("power", 0.1, 500.0, _ABOUT_ONE, (0.6, 1.0, 2.0, 4.0), matching=LOG_FLAT)
HEAVY_SHAPE = Shape("shape", 0.0, 3.0, Prior("normal", mean=0, sd=0.5, lower=0, upper=2), (0.1, 0.3, 0.6))


class Lognormal(LightTailed, ReachFormula):
    """The scale is the median."""

    label = "lognormal"
    anchor = "origin"
    shapes = (LOG_SD,)

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        logarithm = xp.log(z)
        return xp.where(z > 0, NORMAL.logpdf(xp, logarithm / shapes[0]) - logarithm - xp.log(shapes[0]), -np.inf)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return NORMAL.logsf(np.log(np.maximum(z, 0)) / shapes[0])

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        return np.exp(shapes[0] * NORMAL.isf(log_survival))

    def reach_formula(self, xp: Namespace, survival: float, *shapes: Operand) -> Array:
        return xp.exp(shapes[0] * NORMAL.isf(np.log(survival)))


class Gamma(LightTailed):
    """The scale is the mean, which the data tell apart from alpha."""

    label = "gamma"
    anchor = "origin"
    shapes = (Shape("alpha", 0.05, 1e5, Prior("lognormal", median=1, log_sd=2), (0.5, 1.0, 3.0, 10.0)),)

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        (alpha,) = shapes
        return xp.where(z > 0, alpha * xp.log(alpha) - xp.gammaln(alpha) + (alpha - 1) * xp.log(z) - alpha * z, -np.inf)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        (alpha,) = shapes
        beyond = special.gammaincc(alpha, alpha * np.maximum(z, 0))
        if np.all(beyond < 0.999):
            return np.log(beyond)
        return np.where(beyond < 0.5, np.log(beyond), np.log1p(-special.gammainc(alpha, alpha * np.maximum(z, 0))))

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        (alpha,) = shapes
        upper = special.gammainccinv(alpha, np.exp(log_survival))
        if np.all(log_survival < -1e-3):
            return upper / alpha
        return np.where(log_survival < -0.7, upper, special.gammaincinv(alpha, -np.expm1(log_survival))) / alpha

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        return rng.standard_gamma(shapes[0], size) / shapes[0]


class Weibull(LightTailed, QuantileFormula):
    """P(Z > z) = exp(-z^power)."""

    label = "Weibull"
    anchor = "origin"
    shapes = (POWER,)

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        (power,), logarithm = shapes, xp.log(z)
        return xp.where(z > 0, xp.log(power) + (power - 1) * logarithm - xp.exp(power * logarithm), -np.inf)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return -(np.maximum(z, 0) ** shapes[0])

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        return xp.exp(xp.log(-log_survival) / shapes[0])


class Pareto(Gpd):
    """The Pareto of the second kind (Lomax), which starts at 0. Its index is 1 / shape."""

    label = "Pareto"
    shapes = (HEAVY_SHAPE,)


class Burr(QuantileFormula):
    """Burr's type XII: z^power is GPD. The tail index is 1 / shape, and shape 0 is the Weibull."""

    label = "Burr"
    anchor = "origin"
    shapes = (Shape("power", POWER.lower, POWER.upper, POWER.prior, (0.8, 1.5, 4.0)), HEAVY_SHAPE)

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        (power, shape), logarithm = shapes, xp.log(z)
        product = _above_zero(xp, shape * power)
        # On the log scale, because z^power overflows when the power is high.
        reduced = xp.softplus(power * logarithm + xp.log(product)) / product
        return xp.where(z > 0, xp.log(power) + (power - 1) * logarithm - (1 + shape * power) * reduced, -np.inf)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        power, product = shapes[0], _above_zero(NUMPY, shapes[0] * shapes[1])
        return -NUMPY.softplus(power * np.log(np.maximum(z, 0)) + np.log(product)) / product

    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array:
        power, product = shapes[0], _above_zero(xp, shapes[0] * shapes[1])
        grown = -product * log_survival
        return xp.exp((grown + xp.log(-xp.expm1(-grown) / product)) / power)

    def tail_index(self, *shapes: Numeric) -> Array:
        return GPD.tail_index(shapes[1])


def _above_zero(xp: Namespace, value: Operand) -> Array:
    return xp.maximum(value, 1e-100)


LOGNORMAL, GAMMA, WEIBULL, PARETO, BURR = Lognormal(), Gamma(), Weibull(), Pareto(), Burr()
