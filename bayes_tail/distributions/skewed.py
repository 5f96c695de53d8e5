"""Whole distributions with a skew. A positive skew stretches the side of the losses."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayes_tail.distributions.family import InterpolatedQuantile, SeparableFamily, Shape, search_quantile
from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.symmetric import DF, STUDENT_T
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand, log1mexp

_FEWER_DF = Shape("df", DF.lower, DF.upper, DF.prior, (3.0, 6.0, 50.0))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_FALL = 30  # the quadrature stops where its integrand has fallen by exp(-30)


class SkewT(SeparableFamily):
    """Fernandez and Steel's (1998): a Student-t stretched by exp(skew) above its mode and by exp(-skew) below."""

    label = "skewed t"
    anchor = "centre"
    shapes = (_FEWER_DF, Shape("skew", -1.5, 1.5, Prior("normal", mean=0, sd=0.35), (-0.3, 0.0, 0.3)))

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        df, skew = shapes
        stretch = xp.exp(skew)
        stretched = z * xp.where(z > 0, 1 / stretch, stretch)
        return STUDENT_T.combined(xp, term, stretched, df) - xp.log((stretch + 1 / stretch) / 2)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        df, skew = shapes
        side = np.where(z > 0, skew, -skew)
        beyond = math.log(2) - NUMPY.softplus(-2 * side) + STUDENT_T.logsf(np.abs(z) * np.exp(-side), df)
        return np.where(z > 0, beyond, log1mexp(beyond))

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        df, skew = shapes
        upper = log_survival < -NUMPY.softplus(-2 * skew)
        side = np.where(upper, skew, -skew)
        beyond: Array = np.where(upper, log_survival, log1mexp(log_survival))
        beyond = beyond - math.log(2) + NUMPY.softplus(-2 * side)
        return np.where(upper, 1, -1) * np.exp(side) * STUDENT_T.isf(beyond, df)

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.divide(1, shapes[0])

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        df, skew = shapes
        upper = rng.random(size) < NUMPY.sigmoid(2 * skew)
        return np.abs(rng.standard_t(df, size)) * np.where(upper, np.exp(skew), -np.exp(-skew))


class PearsonIV(SeparableFamily, InterpolatedQuantile):
    """Density proportional to (1 + y^2)^(-(df + 1) / 2) exp(skew (df + 1) arctan y), with its mode at y = skew.

    It is moved and stretched so that the mode is 0 and the curvature there is the Student-t's, which it is at skew 0.
    """

    label = "Pearson type IV"
    anchor = "centre"
    shapes = (_FEWER_DF, Shape("skew", -3.0, 3.0, Prior("normal", mean=0, sd=0.5), (-0.4, 0.0, 0.4)))

    def _width(self, xp: Namespace, df: Operand, skew: Operand) -> Array:
        return xp.sqrt(df / (1 + skew**2))

    def _log_constant(self, xp: Namespace, df: Operand, skew: Operand) -> Array:
        half = (df + 1) / 2
        modulus = _log_gamma_modulus(xp, half, half * skew)
        return 2 * modulus - xp.gammaln(half) - xp.gammaln(half - 0.5) - 0.5 * math.log(math.pi)

    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        df, skew = shapes
        width = self._width(xp, df, skew)
        y = z / width + skew
        constant = self._log_constant(xp, df, skew) - xp.log(width)
        return constant + (df + 1) * (skew * term(xp.arctan(y)) - term(xp.log1p(y * y)) / 2)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        """By quadrature over the angle arccot y, on the side of the mode that z is on."""
        df, skew = shapes
        side = np.where(z > 0, 1, -1)
        lean = side * skew
        angle = np.arctan2(1, np.abs(z) / self._width(NUMPY, df, skew) + lean)
        # The integrand in log(angle) falls away at about this rate and curvature; go as far as it matters.
        rate = np.maximum(1 + (df - 1) * angle / np.tan(angle) - (df + 1) * lean * angle, 0)
        curvature = np.minimum(0.1 * df * angle**2 * (1 + lean**2), 0.02 * df)
        depth = np.minimum(2 * _FALL / (rate + np.sqrt(rate**2 + 4 * _FALL * curvature)), _FALL / df + 3)

        def log_integrand(at: Array) -> Array:
            return np.log(at) + (df - 1) * np.log(np.sin(at)) - (df + 1) * lean * at

        first = log_integrand(angle)
        total = np.zeros(())
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
            total = total + weight * node * np.exp(log_integrand(angle * np.exp(-depth * node**2)) - first)
        beyond = self._log_constant(NUMPY, df, skew) + (df + 1) * lean * np.pi / 2 + first + np.log(total * depth)
        beyond = np.where(angle > 0, np.minimum(beyond, 0), -np.inf)
        return np.where(z > 0, beyond, log1mexp(beyond))

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        df, _ = np.broadcast_arrays(*shapes)
        return search_quantile(self, log_survival, shapes, np.arcsinh(STUDENT_T.isf(log_survival, df)))

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.divide(1, shapes[0])

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        """By rejection: the angle has a log-concave density, which Devroye's envelope covers."""
        df, skew = (np.broadcast_to(shape, size).ravel() for shape in shapes)
        mode = np.arctan2((df + 1) * skew, df - 1)

        def log_density(angle: Array, at: Array) -> Array:
            return (df[at] - 1) * np.log(np.cos(angle)) + (df[at] + 1) * skew[at] * angle

        angles, waiting = np.empty(len(df)), np.arange(len(df))
        top = log_density(mode, waiting)
        height = np.exp(top + self._log_constant(NUMPY, df, skew))
        while waiting.size:
            uniform = rng.random(waiting.size)
            reach = np.where(uniform < 0.5, 2 * uniform, 1 - np.log(2 * uniform - 1))
            trial = mode[waiting] + rng.choice([-1, 1], waiting.size) * reach / height[waiting]
            room = log_density(trial, waiting) - top[waiting] - np.minimum(1 - reach, 0)
            kept = (np.abs(trial) < np.pi / 2) & (room > -rng.standard_exponential(waiting.size))
            angles[waiting[kept]] = trial[kept]
            waiting = waiting[~kept & np.isfinite(height[waiting])]
        return ((np.tan(angles) - skew) * self._width(NUMPY, df, skew)).reshape(size)


def _log_gamma_modulus(xp: Namespace, x: Operand, y: Operand) -> Array:
    """log |Gamma(x + iy)| for x >= 1, by Stirling's series after shifting x up by 8."""
    shift = math.prod((x + k) ** 2 + y**2 for k in range(8))
    x = x + 8
    size = x * x + y * y
    cosine = x * x / size
    series = (
        x / size * (1 / 12 - (4 * cosine - 3) / (360 * size) + (16 * cosine**2 - 20 * cosine + 5) / (1260 * size**2))
    )
    leading = (x - 0.5) * xp.log(size) / 2 - y * xp.arctan(y / x) - x + 0.5 * math.log(2 * math.pi)
    return leading + series - xp.log(shift) / 2


SKEW_T, PEARSON_IV = SkewT(), PearsonIV()
