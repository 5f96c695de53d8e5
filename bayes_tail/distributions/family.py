"""What every family of distributions provides. A loss is loc + scale x Z, where Z has the standard density."""

from __future__ import annotations

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, mean_of, quietly

_CHEBYSHEV_TERMS = 40
_CHEBYSHEV_MARGIN = 1.001  # keeps the ends of a range off the branch points of arccos


@dataclass(frozen=True)
class Shape:
    """A parameter other than loc and scale."""

    name: str
    lower: float  # the widest range that any prior or estimate may use
    upper: float
    prior: Prior  # the default
    trials: tuple[float, ...]  # a spread of plausible values, for starting points and simulated truths
    # An estimate that runs to one of these ends means that the likelihood has no maximum.
    singular_ends: tuple[Literal["lower", "upper"], ...] = ()
    irregular_below: float = -math.inf  # standard errors and profile intervals lose their theory below this
    # A prior under which predictive bounds are passed at their stated rate whatever this shape is, if one is known.
    matching: Prior | None = None


class Family(ABC):
    label: ClassVar[str]
    # "centre": loc is the middle of a whole distribution. "extreme": loc places a block maximum.
    # "origin": there is no loc, and losses are positive.
    anchor: ClassVar[Literal["centre", "extreme", "origin"]]
    shapes: ClassVar[tuple[Shape, ...]] = ()
    symbolic_isf: ClassVar[bool] = False  # `isf` is a formula that also works in PyTensor
    slow_isf: ClassVar[bool] = False  # `isf` is a search, so high quantiles are interpolated instead
    light_left_tail: ClassVar[bool] = False  # `tail_index` is of the side of the losses alone

    @abstractmethod
    def logpdf(self, xp: Namespace, z: Array, *shapes: Array) -> Array:
        """The standard log density; minus infinity outside the support."""

    def mean_logpdf(self, shares: Array, z: Array, *shapes: Array) -> Array:
        """The mean of `logpdf` over the last axis, which is kept."""
        return mean_of(self.logpdf(NUMPY, z, *shapes), shares)

    @abstractmethod
    def logsf(self, z: Array, *shapes: Array) -> Array: ...

    @abstractmethod
    def isf(self, xp: Namespace, log_survival: Array, *shapes: Array) -> Array: ...

    def tail_index(self, *shapes: Array) -> Array:
        """See `Distribution.tail_index`."""
        return 0.0

    def kinked_estimate(self, losses: Array, loc: Array = None) -> tuple[Array, Array] | None:
        """loc and scale in closed form, for a likelihood with corners that Newton's method cannot climb.

        The information is taken to be that of the Laplace: n / scale^2 for each.
        """
        return None

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Array) -> Array:
        return self.isf(NUMPY, -rng.standard_exponential(size), *shapes)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*(() if self.anchor == "origin" else ("loc",)), "scale", *(shape.name for shape in self.shapes))

    def shapes_in(self, parameters: Parameters) -> list[Array]:
        return [parameters[shape.name] for shape in self.shapes]

    def reach(self, xp: Namespace, survival: float, *shapes: Array) -> Array:
        """A high standard quantile as a differentiable function of the shapes, for priors stated on a quantile."""
        if self.symbolic_isf or not self.shapes:
            return self.isf(xp if self.symbolic_isf else NUMPY, math.log(survival), *shapes)
        orders = np.arange(float(_CHEBYSHEV_TERMS))
        total = _chebyshev_table(self, survival)
        terms = [
            xp.cos(orders * xp.across(xp.arccos(_to_unit(xp, shape, value))))
            for shape, value in zip(self.shapes, shapes, strict=True)
        ]
        if len(terms) == 2:
            total = terms.pop(0) @ total
        return xp.exp((terms[0] * total).sum(axis=-1))


class QuantileFormula(Family):
    """A family whose quantile is a cheap formula."""


def shapes_in(family: Family, parameters: Parameters) -> list[Array]:
    """The family's shapes, in its own order."""
    return [parameters[shape.name] for shape in family.shapes]


def standard(family: Family, *shapes: Array) -> FamilyDistribution:
    """The family with loc 0 and scale 1."""
    return FamilyDistribution(family, 0.0, 1.0, shapes)


class SeparableFamily(Family):
    """A family whose log density is a sum of terms in z, each times a factor that is free of z.

    A likelihood then averages each term first, and does the rest of the arithmetic once and not for every observation.
    """

    @abstractmethod
    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Array, *shapes: Array) -> Array:
        """The log density, with `term` around each term in z."""

    def logpdf(self, xp: Namespace, z: Array, *shapes: Array) -> Array:
        return self.combined(xp, lambda term: term, z, *shapes)

    def mean_logpdf(self, shares: Array, z: Array, *shapes: Array) -> Array:
        return self.combined(NUMPY, lambda term: mean_of(term, shares), z, *shapes)


def _to_unit(xp: Namespace, shape: Shape, value: Array) -> Array:
    low, high = _stretched_ends(shape)
    return ((xp.log(value) if shape.lower > 0 else value) - (low + high) / 2) / ((high - low) / 2 * _CHEBYSHEV_MARGIN)


def _stretched_ends(shape: Shape) -> tuple[float, float]:
    return (math.log(shape.lower), math.log(shape.upper)) if shape.lower > 0 else (shape.lower, shape.upper)


@functools.cache
def _chebyshev_table(family: Family, survival: float) -> Array:
    angles = np.pi * (np.arange(_CHEBYSHEV_TERMS) + 0.5) / _CHEBYSHEV_TERMS
    axes = []
    for shape in family.shapes:
        low, high = _stretched_ends(shape)
        nodes = (low + high) / 2 + np.cos(angles) * (high - low) / 2 * _CHEBYSHEV_MARGIN
        axes.append(np.exp(nodes) if shape.lower > 0 else nodes)
    with quietly():
        values = np.log(np.maximum(family.isf(NUMPY, math.log(survival), *np.meshgrid(*axes, indexing="ij")), 1e-300))
    inverse = np.linalg.inv(np.cos(np.outer(angles, np.arange(_CHEBYSHEV_TERMS))))
    return inverse @ values if len(axes) == 1 else inverse @ values @ inverse.T


def heaviest_tail(family: Family, ranges: Sequence[tuple[float, float]]) -> float:
    """The largest tail index over a range for each shape."""
    return max(float(family.tail_index(*corner)) for corner in itertools.product(*ranges))


@dataclass(frozen=True, eq=False)
class FamilyDistribution(Distribution):
    family: Family
    loc: Array
    scale: Array
    shapes: Sequence[Array] = ()

    def logsf(self, loss: Array) -> Array:
        with quietly():
            return self.family.logsf((loss - self.loc) / self.scale, *self.shapes)

    def isf(self, log_survival: Array) -> Array:
        with quietly():
            return self.loc + self.scale * self.family.isf(NUMPY, log_survival, *self.shapes)

    def quantile(self, level: float) -> Array:
        if not self.family.slow_isf or level < 0.95:
            return super().quantile(level)
        with quietly():
            return self.loc + self.scale * self.family.reach(NUMPY, 1 - level, *np.broadcast_arrays(*self.shapes))

    def logpdf(self, loss: Array) -> Array:
        with quietly():
            return self.family.logpdf(NUMPY, (loss - self.loc) / self.scale, *self.shapes) - np.log(self.scale)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        with quietly():
            return self.loc + self.scale * self.family.draw(rng, shape, *self.shapes)

    @property
    def tail_index(self) -> Array:
        return self.family.tail_index(*self.shapes)
