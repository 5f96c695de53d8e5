"""What series of one kind have in common: functions of a family's parameters that are free of each series' unit.

    a shape    its place in the range of its default prior, on the whole real line
    scale      its logarithm; only where the series are in one unit, as returns, ratios and excesses over thresholds are
    loc        arcsinh(loc / scale): the log of level over spread if the level is high, and straight through zero

Each trait bears the name of the parameter that it settles, given the traits before it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.data.terms import Terms
from bayes_tail.distributions.extreme import Exponential, Gpd
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.positive import Pareto
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.transforms import into_interval

TAIL_DF = 4  # of the Student-t from which traits are drawn: the usual robust choice (Lange, Little and Taylor, 1989)
POINTS = (0.05, 0.5, 0.95)


def is_of_excesses(family: Family) -> bool:
    return isinstance(family, Gpd | Exponential) and not isinstance(family, Pareto)


@dataclass(frozen=True, eq=False)
class Traits:
    """Parameters are on the loss scale."""

    family: Family
    same_unit: bool
    magnitude: float = 1.0  # of the losses, about which the hyperprior of the scale is centred

    @functools.cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of each shape."""
        return {
            shape.name: (max(shape.lower, shape.prior.lower), min(shape.upper, shape.prior.upper))
            for shape in self.family.shapes
        }

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        names = list(self.ranges)
        if self.same_unit:
            names.append("scale")
        if self.family.anchor != "origin":
            names.append("loc")
        return tuple(names)

    @functools.cached_property
    def usual(self) -> Array:
        """Each shape's trait at the median of its default prior, and a round figure for the others."""
        medians = {shape.name: shape.prior.within(*self.ranges[shape.name]).ppf(0.5) for shape in self.family.shapes}
        usual = medians | {"scale": np.asarray(self.magnitude), "loc": np.zeros(())}
        return self.stacked(usual)

    def of(self, xp: Namespace, name: str, parameters: Parameters) -> tuple[Array, Array]:
        """A trait, and the log of its slope in the parameter of that name."""
        value = parameters[name]
        if name == "scale":
            return xp.log(value), -xp.log(value)
        if name == "loc":
            ratio = value / parameters["scale"]
            root = xp.sqrt(1 + ratio**2)
            arcsinh = xp.where(ratio < 0, -1.0, 1.0) * xp.log(xp.abs(ratio) + root)
            return arcsinh, -xp.log(root * parameters["scale"])
        lower, upper = self.ranges[name]
        log_slope = np.zeros(())
        if lower > 0:  # as `into_interval` has it
            value, lower, upper = xp.log(value), math.log(lower), math.log(upper)
            log_slope = -value
        log_above, log_below = xp.log(value - lower), xp.log(upper - value)
        return log_above - log_below, log_slope + math.log(upper - lower) - log_above - log_below

    def stacked(self, parameters: Parameters) -> Array:
        """Every trait, along a new first axis."""
        return np.array([self.of(NUMPY, name, parameters)[0] for name in self.names])

    def parameter(self, xp: Namespace, name: str, trait: Array, earlier: Parameters) -> Array:
        """The inverse of `of`."""
        if name == "scale":
            return xp.exp(trait)
        if name == "loc":
            return earlier["scale"] * (xp.exp(trait) - xp.exp(-trait)) / 2
        return into_interval(xp, trait, *self.ranges[name])[0]

    def describe(self, name: str) -> str:
        if name == "scale" and is_of_excesses(self.family):
            return "scale over threshold"
        return "loc over scale" if name == "loc" else name

    def quoted(self, name: str, trait: Array, terms: Terms) -> Array:
        """What `describe` names. The centre of a whole distribution has the sign that users give it."""
        sign = terms.sign if name == "loc" and self.family.anchor == "centre" else 1
        return sign * self.parameter(NUMPY, name, trait, {"scale": np.ones(())})

    def points(self, name: str, marginal: TraitDistribution, terms: Terms) -> Array:
        """The `POINTS` of `quoted`, under a distribution of that trait alone."""
        traits = marginal.centre[0] + math.sqrt(marginal.matrix[0, 0]) * special.stdtrit(TAIL_DF, POINTS)
        return np.sort(self.quoted(name, traits, terms))


@dataclass(frozen=True, eq=False)
class TraitDistribution:
    """A multivariate Student-t with `TAIL_DF` degrees of freedom. A last axis, if there is one, holds several."""

    centre: Array  # (traits, ...)
    matrix: Array  # (traits, traits, ...): the scale matrix

    @classmethod
    def stack(cls, each: Sequence[TraitDistribution]) -> TraitDistribution:
        return cls(np.stack([one.centre for one in each], axis=-1), np.stack([one.matrix for one in each], axis=-1))

    def select(self, which: Array | slice) -> TraitDistribution:
        return self if self.centre.ndim == 1 else TraitDistribution(self.centre[:, which], self.matrix[:, :, which])

    def marginal(self, kept: Sequence[int]) -> TraitDistribution:
        return TraitDistribution(self.centre[list(kept)], self.matrix[np.ix_(kept, kept)])

    @functools.cached_property
    def _whitening(self) -> Array:
        """The inverse of the lower triangular root of the matrix."""
        root = np.linalg.cholesky(np.moveaxis(self.matrix, (0, 1), (-2, -1)))
        return np.moveaxis(np.linalg.inv(root), (-2, -1), (0, 1))

    def squared_distance(self, traits: Sequence[Array] | Array) -> Array:
        """Mahalanobis', term by term, so that it serves PyTensor too."""
        gaps = [trait - centre for trait, centre in zip(traits, self.centre, strict=True)]
        total = np.zeros(())
        for number, row in enumerate(self._whitening):
            total = total + sum(gaps[k] * row[k] for k in range(number + 1)) ** 2
        return total

    def logpdf(self, xp: Namespace, traits: Sequence[Array] | Array) -> Array:
        count = len(self.centre)
        constant = (
            math.lgamma((TAIL_DF + count) / 2) - math.lgamma(TAIL_DF / 2) - count / 2 * math.log(TAIL_DF * math.pi)
        )
        log_determinant = np.log(np.diagonal(self._whitening)).sum(axis=-1)
        return constant + log_determinant - (TAIL_DF + count) / 2 * xp.log1p(self.squared_distance(traits) / TAIL_DF)

    def cdf(self, trait: Array) -> Array:
        """Of a distribution of one trait."""
        return special.stdtr(TAIL_DF, (trait - self.centre[0]) / math.sqrt(self.matrix[0, 0]))

    def score(self, traits: Array) -> Array:
        """The gradient of the log density in the centre. Any distributions along a last axis share one matrix."""
        count = len(self.centre)
        gaps = np.array([trait - centre for trait, centre in zip(traits, self.centre, strict=True)])
        precision = np.linalg.inv(self.matrix.reshape(count, count, -1)[:, :, 0])
        return np.tensordot(precision, gaps, 1) * (TAIL_DF + count) / (TAIL_DF + self.squared_distance(traits))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Shape (traits, size)."""
        standard = rng.standard_normal((len(self.centre), size)) / np.sqrt(rng.chisquare(TAIL_DF, size) / TAIL_DF)
        return self.centre[:, None] + np.linalg.cholesky(self.matrix) @ standard
