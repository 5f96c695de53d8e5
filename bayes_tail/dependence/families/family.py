"""What every family of copulas provides."""

from __future__ import annotations

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters
from bayes_tail.numerics.roots import decreasing_root

Likelihood: TypeAlias = Callable[[Namespace, Parameters], Array]
Value = TypeVar("Value")

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_MOST_LOGIT = 12.0  # within 0.00001 of an end of the range


class Sampler(Protocol):
    """A copula that is ready to simulate under each of several sets of parameters."""

    def scores(self, rng: np.random.Generator, rows: Array, size: int) -> Array:
        """Standard normal scores of shape (risks, rows, size), under the sets of parameters numbered `rows`.

        The same generator gives nearly the same scenarios under nearby parameters, so differences have little noise.
        """


class CopulaFamily(ABC):
    """`value` is the parameter of one pair of risks, theta or rho; only the Student-t uses `df`.

    Priors and samplers work on a *strength*: a bounded, increasing function of the value, close to Kendall's tau.
    """

    title: ClassVar[str]
    parameter: ClassVar[str] = "theta"
    pairwise: ClassVar[bool] = False  # each pair of risks may have a value of its own
    has_df: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return self.title

    @abstractmethod
    def limits(self, dimension: int) -> tuple[float, float]:
        """The range of a value that all pairs share."""

    @abstractmethod
    def features(self, ranks: Array) -> Array:
        """All that the density needs of scaled ranks of shape (observations, risks), with the observations last."""

    @abstractmethod
    def log_densities(self, xp: Namespace, features: Array, dimension: int, parameters: Parameters) -> Array:
        """Of each observation, along a last axis."""

    @abstractmethod
    def cdf(self, u: Numeric, v: Numeric, value: Numeric, df: Numeric | None = None) -> Array: ...

    @abstractmethod
    def tau(self, value: Numeric) -> Array: ...

    @abstractmethod
    def sampler(self, parameters: Parameters, dimension: int) -> Sampler:
        """Each parameter is a one-dimensional array."""

    @property
    def joins_two_only(self) -> bool:
        return False

    def likelihood(self, ranks: Array) -> Likelihood:
        """The log likelihood of the ranks, as a function of the parameters."""
        return functools.partial(self._summed, self.features(ranks), ranks.shape[1])

    def _summed(self, features: Array, dimension: int, xp: Namespace, parameters: Parameters) -> Array:
        return self.log_densities(xp, xp.data("features", features), dimension, parameters).sum(axis=-1)

    def tail_dependence(self, value: Numeric, df: Numeric | None = None) -> tuple[Array, Array]:
        """The limiting chance that one loss is extreme given that the other is: for small, then for large losses."""
        return np.zeros(np.shape(value)), np.zeros(np.shape(value))

    def strength(self, xp: Namespace, value: Array) -> Array:
        return value

    def value(self, xp: Namespace, strength: Array) -> Array:
        return strength

    def log_slope(self, xp: Namespace, value: Array) -> Array:
        """The log derivative of the strength."""
        return np.zeros(())

    def strengths(self, dimension: int) -> tuple[float, float]:
        lower, upper = self.strength(NUMPY, np.array(self.limits(dimension)))
        return float(lower), float(upper)

    def joint_tail(self, survival: Numeric, value: Numeric, df: Numeric | None = None) -> Array:
        """P(V > 1 - s | U > 1 - s) = (2 s - 1 + C(1 - s, 1 - s)) / s, for s the survival."""
        level = 1 - survival
        return np.clip((2 * survival - 1 + self.cdf(level, level, value, df)) / survival, 0, 1)

    def spearman(self, value: Numeric, df: Numeric | None = None) -> Array:
        """12 times the integral of the copula, less 3; over triangles, since strong dependence puts a ridge between."""
        nodes, weights = (_NODES + 1) / 2, _WEIGHTS / 2
        value = NUMPY.across(value)
        df = None if df is None else NUMPY.across(df)
        total = np.zeros(())
        for outer, weight in zip(nodes, weights, strict=True):
            inner = outer * nodes
            halves = self.cdf(outer, inner, value, df) + self.cdf(inner, outer, value, df)
            total = total + weight * outer * (halves @ weights)
        return 12 * total - 3

    def measure(self, measure: str, value: Numeric, df: Numeric | None = None, return_period: float = 10) -> Array:
        """One of the measures that experts are asked about."""
        if measure == "joint-tail":
            return self.joint_tail(1 / return_period, value, df)
        if measure == "spearman":
            return self.spearman(value, df)
        return self.tau(value) if measure == "kendall" else (1 + self.tau(value)) / 2

    def matching(
        self, measure: str, wanted: Numeric, dimension: int = 2, df: Numeric | None = None, period: float = 10
    ) -> Array:
        """The value at which a measure is `wanted`, or the nearest end of the family's range."""
        lower, upper = self.strengths(dimension)

        def value_at(line: Numeric) -> Array:
            return self.value(NUMPY, lower + (upper - lower) * special.expit(np.clip(line, -_MOST_LOGIT, _MOST_LOGIT)))

        sign = np.sign(self.tau(value_at(1.0)) - self.tau(value_at(0.0)))

        def shortfall(line: Array) -> Array:
            return sign * (wanted - self.measure(measure, value_at(line), df, period))

        return value_at(decreasing_root(shortfall, np.zeros(np.shape(wanted))))


def pairs_of(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(dimension), 2))


def correlation_names(dimension: int) -> list[str]:
    """Such as rho_1_3, for the first and third risks; in the order of `pairs_of`."""
    return [f"rho_{first + 1}_{second + 1}" for first, second in pairs_of(dimension)]


def pair_values(family: CopulaFamily, parameters: Mapping[str, Value], dimension: int) -> list[Value]:
    """The value of each pair, in the order of `pairs_of`."""
    if family.parameter in parameters:
        return [parameters[family.parameter]] * len(pairs_of(dimension))
    return [parameters[name] for name in correlation_names(dimension)]


def log_gamma_draws(rng: np.random.Generator, shape: Array, size: tuple[int, ...]) -> Array:
    """Logarithms of gamma variates, by the method of Marsaglia and Tsang (2000).

    With d = shape + 2/3 and z normal, d (1 + z / sqrt(9 d))^3 is a candidate for a shape that is greater by 1. Times a
    uniform to the power 1 / shape, it has the shape that is wanted.
    Rejected candidates are replaced from a stream of their own, so the others do not shift when the shape changes.
    """
    normal = rng.standard_normal(size)
    accept = rng.standard_exponential(size)
    shrink = rng.standard_exponential(size)
    spare = np.random.default_rng(rng.integers(2**62))
    scale = shape + 2 / 3
    root = np.maximum(1 + normal / np.sqrt(9 * scale), 1e-30)
    log_cube = 3 * np.log(root)
    rejected = -accept >= normal * normal / 2 + scale * (1 - root * root * root + log_cube)
    draws = np.log(scale) + log_cube
    draws[rejected] = np.log(spare.standard_gamma(np.broadcast_to(shape + 1, size)[rejected]))
    return draws - shrink / shape
