"""The normal, Student-t, logistic and Laplace families."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_tail.distributions.family import LightTailed, ReachFormula, SeparableFamily, Shape
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand, log1mexp

_LOG_ROOT_TWO_PI = np.asarray(0.5 * math.log(2 * math.pi))

# Juarez and Steel's gamma(2, 0.1): most weight from 3 to 50, so neither heavy nor light tails are ruled out.
DF = Shape("df", 1.0, 1000.0, Prior("gamma", alpha=2, beta=0.1), (3.0, 4.0, 6.0, 12.0, 100.0))


class Normal(LightTailed):
    label = "normal"
    anchor = "centre"

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return -0.5 * z**2 - _LOG_ROOT_TWO_PI

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return special.log_ndtr(-z)

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        return -special.ndtri_exp(log_survival)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        return rng.standard_normal(size)


class StudentT(SeparableFamily):
    label = "Student-t"
    anchor = "centre"
    shapes = (DF,)

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        (df,) = shapes
        # For large df the log gammas nearly cancel, and their rounding would swamp the gradient. The series is
        # Stirling's, and from 80 up its first missing term is below 1e-14.
        series = (-1 / 4 + (1 / 24 - 1 / (20 * df**2)) / df**2) / df
        exact = xp.gammaln((df + 1) / 2) - xp.gammaln(df / 2) - 0.5 * xp.log(df / 2)
        constant = xp.where(df > 80, series, exact) - _LOG_ROOT_TWO_PI
        return constant - (df + 1) / 2 * term(xp.log1p(z * z / df))

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        beyond = special.stdtr(shapes[0], -np.abs(z))
        return np.where(z > 0, np.log(beyond), np.log1p(-beyond))

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        (df,) = shapes
        upper = log_survival < -math.log(2)
        beyond = np.where(upper, np.exp(log_survival), -np.expm1(log_survival))
        # SciPy's own inverse loses accuracy far out; the incomplete beta function loses it near the centre.
        central = beyond > 0.25
        half = df / 2
        share = special.betaincinv(
            np.where(central, 0.5, half), np.where(central, half, 0.5), np.where(central, 1 - 2 * beyond, 2 * beyond)
        )
        return np.where(upper, 1, -1) * np.sqrt(df * np.where(central, share / (1 - share), (1 - share) / share))

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.divide(1, shapes[0])

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        return rng.standard_t(shapes[0], size)


class Logistic(LightTailed):
    label = "logistic"
    anchor = "centre"

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        size = xp.abs(z)
        return -size - 2 * xp.log1p(xp.exp(-size))

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return -NUMPY.softplus(z)

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        return log1mexp(log_survival) - log_survival


class Laplace(LightTailed):
    label = "Laplace"
    anchor = "centre"

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return -xp.abs(z) - math.log(2)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return np.where(z > 0, -z - math.log(2), np.log1p(-np.exp(-np.abs(z)) / 2))

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        return np.where(log_survival < -math.log(2), -log_survival - math.log(2), log1mexp(log_survival) + math.log(2))

    def estimate(self, losses: Array, fixed_loc: float | None = None) -> tuple[Array, Array]:
        """loc and scale by maximum likelihood: the median, and the mean distance from it."""
        loc = np.median(losses, axis=-1) if fixed_loc is None else np.asarray(fixed_loc)
        return loc, np.abs(losses - NUMPY.across(loc)).mean(axis=-1)


class LongRunNormal(Normal, ReachFormula):
    """The long-run distribution of an AR(1) series, which its autocorrelation does not change."""

    label = "normal AR(1)"
    shapes = (Shape("autocorrelation", -1.0, 1.0, Prior("uniform", lower=-1, upper=1), (-0.3, 0.3, 0.6)),)

    def reach_formula(self, xp: Namespace, survival: float, *shapes: Operand) -> Array:
        return self.isf(math.log(survival))


NORMAL, STUDENT_T, LOGISTIC, LAPLACE = Normal(), StudentT(), Logistic(), Laplace()
LONG_RUN_NORMAL = LongRunNormal()
