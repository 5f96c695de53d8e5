"""The Gumbel, Clayton and Frank copulas, in any dimension, with one parameter that all pairs share.

The densities in more than two dimensions are those of Hofert, Maechler and McNeil (2012).
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.dependence.families.elliptical import read_off
from bayes_tail.dependence.families.family import CopulaFamily, Sampler, log_gamma_draws
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters, log1mexp, quietly

_FRANK_MIDDLE = 10.0  # makes the strength nearly Kendall's tau
_LEAST_LOG_SIZE = -45.0  # a normal score of 9.1
_SIZE_STEP = 0.002
_SIZE_NODES = 24_500  # down to a normal score of -10.1
_DEBYE_NODES, _DEBYE_WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True)
class Archimedean(CopulaFamily):
    """A rotation of 90 degrees turns the first risk over, one of 270 the second, and one of 180 every risk."""

    rotation: int = 0

    @abstractmethod
    def upright_log_density(self, xp: Namespace, columns: list[Array], theta: Array) -> Array:
        """Before rotation, for each observation."""

    @abstractmethod
    def upright_cdf(self, u: Array, v: Array, theta: Array) -> Array: ...

    @abstractmethod
    def upright_tau(self, theta: Array) -> Array: ...

    @abstractmethod
    def log_uniforms(self, rng: np.random.Generator, theta: Array, shape: tuple[int, ...]) -> Array:
        """Before rotation, by Marshall and Olkin's (1988) shared frailty. The first axis of `shape` is the risks.

        Each uniform is psi(E / V), for psi the generator, E exponential, and V with psi for its Laplace transform.
        """

    def upright_tails(self, theta: Array) -> tuple[Array, Array]:
        return super().tail_dependence(theta)

    @property
    def label(self) -> str:
        if self.rotation in (90, 270):
            return f"{self.title} (rotated {self.rotation} degrees)"
        return f"survival {self.title}" if self.rotation else self.title

    @property
    def joins_two_only(self) -> bool:
        return self.rotation in (90, 270)

    def turned(self, dimension: int) -> list[bool]:
        return [self.rotation in (90, 180), *[self.rotation in (180, 270)] * (dimension - 1)]

    def features(self, ranks: Array) -> Array:
        return np.where(self.turned(ranks.shape[1]), 1 - ranks, ranks).T.copy()

    def log_densities(self, xp: Namespace, features: Array, dimension: int, parameters: Parameters) -> Array:
        columns = [features[risk] for risk in range(dimension)]
        return self.upright_log_density(xp, columns, xp.across(parameters["theta"]))

    def cdf(self, u: Numeric, v: Numeric, value: Numeric, df: Numeric | None = None) -> Array:
        first, second = self.turned(2)
        with quietly():
            upright = np.asarray(1 - u if first else u), np.asarray(1 - v if second else v)
            corner = self.upright_cdf(*upright, np.asarray(value))
        if first and second:
            return u + v - 1 + corner
        if first:
            return v - corner
        return u - corner if second else corner

    def tau(self, value: Numeric) -> Array:
        return self.upright_tau(np.asarray(value)) * (-1 if self.rotation in (90, 270) else 1)

    def tail_dependence(self, value: Numeric, df: Numeric | None = None) -> tuple[Array, Array]:
        if self.rotation in (90, 270):
            return super().tail_dependence(value)
        lower, upper = self.upright_tails(np.asarray(value))
        return (upper, lower) if self.rotation else (lower, upper)

    def sampler(self, parameters: Parameters, dimension: int) -> Sampler:
        return _FrailtySampler(self, parameters["theta"], dimension)


@dataclass(frozen=True, eq=False)
class _FrailtySampler:
    family: Archimedean
    theta: Array
    dimension: int

    def scores(self, rng: np.random.Generator, rows: Array, size: int) -> Array:
        with quietly():
            logs = self.family.log_uniforms(rng, self.theta[rows, None], (self.dimension, len(rows), size))
        position = (np.log(np.maximum(-logs, 1e-300)) - _LEAST_LOG_SIZE) / _SIZE_STEP
        scores = read_off(_score_table(), np.zeros_like(rows), np.clip(position, 0, _SIZE_NODES - 1.001))
        for risk in np.flatnonzero(self.family.turned(self.dimension)):
            scores[risk] *= -1
        return scores


@functools.cache
def _score_table() -> Array:
    """The normal score of u on a grid of log(-log u). Straight lines between the nodes are right to 0.000002."""
    return special.ndtri_exp(-np.exp(_LEAST_LOG_SIZE + _SIZE_STEP * np.arange(_SIZE_NODES)))[None]


def _log_sum(xp: Namespace, logs: list[Array]) -> Array:
    top = functools.reduce(xp.maximum, logs)
    return top + xp.log(sum(xp.exp(term - top) for term in logs))


def _polynomial(coefficients: Sequence[Numeric], x: Array) -> Numeric:
    """By Horner's rule. The constant comes first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


class GumbelCopula(Archimedean):
    """C = exp(-(sum (-log u)^theta)^(1/theta)). Large losses cluster."""

    title = "Gumbel"

    def limits(self, dimension: int) -> tuple[float, float]:
        return 1.0, 50.0

    def strength(self, xp: Namespace, value: Array) -> Array:
        return 1 - 1 / value

    def value(self, xp: Namespace, strength: Array) -> Array:
        return 1 / (1 - strength)

    def log_slope(self, xp: Namespace, value: Array) -> Array:
        return -2 * xp.log(value)

    def upright_tau(self, theta: Array) -> Array:
        return self.strength(NUMPY, theta)

    def upright_tails(self, theta: Array) -> tuple[Array, Array]:
        return np.zeros(np.shape(theta)), 2 - 2 ** (1 / theta)

    def upright_cdf(self, u: Array, v: Array, theta: Array) -> Array:
        return np.exp(-np.exp(np.logaddexp(theta * np.log(-np.log(u)), theta * np.log(-np.log(v))) / theta))

    def upright_log_density(self, xp: Namespace, columns: list[Array], theta: Array) -> Array:
        sizes = [-xp.log(column) for column in columns]
        logs = [xp.log(size) for size in sizes]
        log_total = _log_sum(xp, [theta * term for term in logs])
        radius = xp.exp(log_total / theta)
        power = 1 / theta
        # The n-th derivative of exp(-t^power) is that function times a polynomial in t^power, over (-t)^n.
        terms = [power]
        for order in range(1, len(columns)):
            neighbours = enumerate(itertools.pairwise([np.zeros(()), *terms, np.zeros(())]), start=1)
            terms = [power * before + (order - power * k) * same for k, (before, same) in neighbours]
        derivative = xp.log(_polynomial(terms, radius)) - radius + (power - len(columns)) * log_total
        return derivative + len(columns) * xp.log(theta) + (theta - 1) * sum(logs) + sum(sizes)

    def log_uniforms(self, rng: np.random.Generator, theta: Array, shape: tuple[int, ...]) -> Array:
        power = 1 / theta
        angle = np.pi * (1 - rng.random(shape[1:]))
        # Kanter's (1975) positive stable variate, raised to the power.
        stable = special.xlogy(1 - power, np.sin((1 - power) * angle) / rng.standard_exponential(shape[1:]))
        stable += power * np.log(np.sin(power * angle)) - np.log(np.sin(angle))
        return -np.exp(power * np.log(rng.standard_exponential(shape)) - stable)


class Clayton(Archimedean):
    """C = (sum u^-theta - d + 1)^(-1/theta). Small losses cluster; in the survival copula, large ones do."""

    title = "Clayton"

    def limits(self, dimension: int) -> tuple[float, float]:
        return 1e-6, 98.0

    def strength(self, xp: Namespace, value: Array) -> Array:
        return value / (value + 2)

    def value(self, xp: Namespace, strength: Array) -> Array:
        return 2 * strength / (1 - strength)

    def log_slope(self, xp: Namespace, value: Array) -> Array:
        return math.log(2) - 2 * xp.log(value + 2)

    def upright_tau(self, theta: Array) -> Array:
        return self.strength(NUMPY, theta)

    def upright_tails(self, theta: Array) -> tuple[Array, Array]:
        return 2 ** (-1 / theta), np.zeros(np.shape(theta))

    @staticmethod
    def _size(xp: Namespace, sizes: list[Array], theta: Array) -> Array:
        """Minus the log of the copula, without overflow at large theta or cancellation at small."""
        top = functools.reduce(xp.maximum, sizes)
        rest = sum(xp.expm1(theta * (size - top)) for size in sizes) - (len(sizes) - 1) * xp.expm1(-theta * top)
        return top + xp.log1p(rest) / theta

    def upright_cdf(self, u: Array, v: Array, theta: Array) -> Array:
        return np.exp(-self._size(NUMPY, [-np.log(u), -np.log(v)], theta))

    def upright_log_density(self, xp: Namespace, columns: list[Array], theta: Array) -> Array:
        sizes = [-xp.log(column) for column in columns]
        constant = sum(xp.log1p(k * theta) for k in range(1, len(columns)))
        return constant + (1 + theta) * sum(sizes) - (1 + len(columns) * theta) * self._size(xp, sizes, theta)

    def log_uniforms(self, rng: np.random.Generator, theta: Array, shape: tuple[int, ...]) -> Array:
        frailty = log_gamma_draws(rng, 1 / theta, shape[1:])
        return -NUMPY.softplus(np.log(rng.standard_exponential(shape)) - frailty) / theta


class Frank(Archimedean):
    """C = -log(1 - prod(1 - exp(-theta u)) / (1 - exp(-theta))^(d-1)) / theta. Neither tail clusters."""

    title = "Frank"

    def limits(self, dimension: int) -> tuple[float, float]:
        return -100.0 if dimension == 2 else 1e-6, 100.0

    def strength(self, xp: Namespace, value: Array) -> Array:
        return value / xp.sqrt(value * value + _FRANK_MIDDLE**2)

    def value(self, xp: Namespace, strength: Array) -> Array:
        return _FRANK_MIDDLE * strength / xp.sqrt(1 - strength * strength)

    def log_slope(self, xp: Namespace, value: Array) -> Array:
        return 2 * math.log(_FRANK_MIDDLE) - 1.5 * xp.log(value * value + _FRANK_MIDDLE**2)

    def upright_tau(self, theta: Array) -> Array:
        """1 - 4 (1 - D(theta)) / theta, for D the first Debye function. Below 0.001 it is linear, and would cancel."""
        size = np.maximum(np.abs(theta), 1e-3)
        points = np.asarray(size)[..., None] * (_DEBYE_NODES + 1) / 2
        debye = (points / np.expm1(points)) @ _DEBYE_WEIGHTS / 2
        return (1 - 4 * (1 - debye) / size) * theta / size

    @staticmethod
    def _parts(xp: Namespace, columns: list[Array], theta: Array) -> tuple[Array, Array, Array]:
        """(1 - exp(-theta)) / theta; the product h in the copula; and 1 - h, which would cancel at large theta."""
        whole = xp.expm1_ratio(-theta, 1.0)
        shares = [xp.expm1_ratio(-theta, column) / whole for column in columns]
        missing = np.zeros(())
        kept = np.ones(())
        for column, share in zip(columns, shares, strict=True):
            missing = missing + kept * xp.exp(-theta * column) * xp.expm1_ratio(-theta, 1 - column)
            kept = kept * share
        product = theta * whole * functools.reduce(operator.mul, shares)
        return whole, product, xp.where(theta > 0, xp.exp(-theta) + theta * missing, 1 - product)

    def upright_cdf(self, u: Array, v: Array, theta: Array) -> Array:
        return np.where(np.abs(theta) < 1e-7, u * v, -np.log(self._parts(NUMPY, [u, v], theta)[2]) / theta)

    def upright_log_density(self, xp: Namespace, columns: list[Array], theta: Array) -> Array:
        whole, product, rest = self._parts(xp, columns, theta)
        order = len(columns) - 1
        density = -order * xp.log(whole) - theta * sum(columns) - len(columns) * xp.log(rest)
        if order == 1:
            return density
        eulerian = [
            float(sum((-1) ** j * math.comb(order + 1, j) * (k + 1 - j) ** order for j in range(k + 1)))
            for k in range(order)
        ]
        return density + xp.log(_polynomial(eulerian, product))

    def log_uniforms(self, rng: np.random.Generator, theta: Array, shape: tuple[int, ...]) -> Array:
        size = np.maximum(np.abs(theta), 1e-7)
        # Kemp's (1981) logarithmic series variate: geometric, given a uniform.
        frailty = np.floor(1 - rng.standard_exponential(shape[1:]) / log1mexp(-size * (1 - rng.random(shape[1:]))))
        times = rng.standard_exponential(shape) / frailty
        uniforms = np.clip(-np.log(np.exp(-size - times) - np.expm1(-times)) / size, 1e-16, 1 - 1e-16)
        uniforms[0] = np.where(theta < 0, 1 - uniforms[0], uniforms[0])
        return np.log(uniforms)
