"""Families of distributions. A loss is loc + scale x Z, where Z has the family's standard density.

`Family` and `Shape` are public. The subclasses of `Family` here are shortcuts that a built-in family may take, and the
functions below them work for any family, with or without.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.chebyshev import Ranges, interpolated_quantile
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, Prior
from bayes_tail.numerics.backend import (
    NUMPY,
    Array,
    Namespace,
    Numeric,
    Operand,
    Parameters,
    log1mexp,
    mean_of,
    quietly,
)
from bayes_tail.numerics.roots import decreasing_root

_TRIAL_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# Far enough out to show the limit, yet where a survival that was computed as 1 - cdf still has four digits.
_FAR_LOG_SURVIVAL, _FAR_STEP = -20.0, 3.0
_INTERPOLATED_FROM = 0.95  # the logarithm of a quantile is interpolated, so it must be well above the centre


@dataclass(frozen=True)
class Shape:
    """A parameter of a `Family` other than loc and scale.

    Parameters
    ----------
    name
        As it appears in results, and in the keys `prior` and `bounds`.
    lower, upper
        The widest range that any prior or estimate may use. Both are finite.
    prior
        The default prior. Unless it is given, it is even over the range: in the logarithm, if `lower` is above 0.
    trials
        A spread of plausible values, for starting points and simulated truths. By default, quantiles of the prior.
    singular_ends
        The ends of the range at which an estimate means that the likelihood has no maximum.
    irregular_below
        Standard errors and profile intervals lose their theory below this value.
    matching
        A prior under which predictive bounds are exceeded at their stated rate whatever the shape, if one is known.

    Examples
    --------
    >>> Shape("power", 0.5, 50).prior
    log-flat between 0.5 and 50
    """

    name: str
    lower: float
    upper: float
    prior: Prior = FLAT
    trials: tuple[float, ...] = ()
    _: KW_ONLY
    singular_ends: tuple[Literal["lower", "upper"], ...] = ()
    irregular_below: float = -math.inf
    matching: Prior | None = None

    def __post_init__(self) -> None:
        if self.name in ("loc", "scale", "variance"):
            raise InputError(f"every family has a {self.name} already. Give the shape another name.")
        if not -math.inf < self.lower < self.upper < math.inf:
            raise InputError(
                f"the shape {self.name} runs from {self.lower:g} to {self.upper:g}. Give it finite ends, lower first."
            )
        if self.prior is FLAT:
            even = LOG_FLAT if self.lower > 0 else FLAT
            object.__setattr__(self, "prior", even.within(self.lower, self.upper))
        if not self.trials:
            quantiles = self.prior.within(self.lower, self.upper).ppf(_TRIAL_SHARES)
            object.__setattr__(self, "trials", tuple(quantiles.tolist()))


class Family(ABC):
    """A family of distributions, in its standard form: with loc 0 and scale 1. Large values are bad.

    A subclass sets `label` and writes `logpdf` and `logsf`. The other methods have numerical defaults, which formulas
    make quicker. In each, the shapes come in the order of `shapes`, and broadcast against the first argument.

    Attributes
    ----------
    label
        The family's name in a sentence.
    anchor
        ``"centre"``: loc is the middle of a whole distribution. ``"extreme"``: loc places a block maximum.
        ``"origin"``: there is no loc, and losses are above 0.
    shapes
        A `Shape` for each further parameter.

    Examples
    --------
    >>> class Rayleigh(Family):
    ...     label = "Rayleigh"
    ...     anchor = "origin"
    ...
    ...     def logpdf(self, xp, z):
    ...         return xp.where(z > 0, xp.log(z) - z**2 / 2, -np.inf)
    ...
    ...     def logsf(self, z):
    ...         return -np.maximum(z, 0) ** 2 / 2
    >>> round(float(Rayleigh().isf(-2.0)), 6)
    2.0
    """

    label: str
    anchor: ClassVar[Literal["centre", "extreme", "origin"]] = "centre"
    shapes: tuple[Shape, ...] = ()

    @abstractmethod
    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        """The log density; minus infinity outside the support.

        Take functions from `xp` (log, log1p, exp, expm1, sqrt, abs, where, maximum, gammaln, softplus and others), so
        that the one formula serves NumPy and PyTensor.
        """

    @abstractmethod
    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        """log P(Z > z), in NumPy or SciPy: 0 below the support and minus infinity above it."""

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        """The inverse of `logsf`. By default it is found as a root."""
        start = np.zeros(np.broadcast_shapes(*map(np.shape, (log_survival, *shapes))))
        return search_quantile(self, log_survival, shapes, start)

    def tail_index(self, *shapes: Numeric) -> Array:
        """The limiting GPD shape if it is positive, and otherwise 0. The mean is infinite from 1 up.

        By default it is read from three far quantiles, whose gaps grow by exp(index x step) in a GPD (Pickands, 1975).
        """
        near, middle, far = (self.isf(_FAR_LOG_SURVIVAL - k * _FAR_STEP, *shapes) for k in range(3))
        with quietly():
            index = np.log((far - middle) / (middle - near)) / _FAR_STEP
        return np.where(np.isfinite(far), np.fmax(index, 0.0), np.inf)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        """Random values. By default they come from `isf`."""
        return self.isf(-rng.standard_exponential(size), *shapes)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of loc (if there is one), scale and the shapes."""
        placing = ("scale",) if self.anchor == "origin" else ("loc", "scale")
        return (*placing, *(shape.name for shape in self.shapes))


class LightTailed(Family):
    """A family with every moment."""

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.zeros(())


class SeparableFamily(Family):
    """A family whose log density is a sum of terms in z, each times a factor that is free of z.

    A likelihood then averages each term first, and does the rest of the arithmetic once and not for every observation.
    """

    @abstractmethod
    def combined(self, xp: Namespace, term: Callable[[Array], Array], z: Operand, *shapes: Operand) -> Array:
        """The log density, with `term` around each term in z."""

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        return self.combined(xp, lambda term: term, z, *shapes)


class SurvivalFormula(Family):
    """A family whose log survival is a formula that also works in PyTensor."""

    @abstractmethod
    def logsf_formula(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array: ...

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        return self.logsf_formula(NUMPY, z, *shapes)


class ReachFormula(Family):
    """A family whose high quantiles are a formula in the shapes that also works in PyTensor."""

    @abstractmethod
    def reach_formula(self, xp: Namespace, survival: float, *shapes: Operand) -> Array: ...


class QuantileFormula(ReachFormula):
    """A family whose every quantile is such a formula."""

    @abstractmethod
    def isf_formula(self, xp: Namespace, log_survival: Operand, *shapes: Operand) -> Array: ...

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        return self.isf_formula(NUMPY, log_survival, *shapes)

    def reach_formula(self, xp: Namespace, survival: float, *shapes: Operand) -> Array:
        return self.isf_formula(xp, math.log(survival), *shapes)


class InterpolatedQuantile(Family):
    """A family whose `isf` is a slow search, and whose high quantiles are known to interpolate well."""


def shapes_in(family: Family, parameters: Parameters) -> list[Array]:
    """The family's shapes, in its own order."""
    return [parameters[shape.name] for shape in family.shapes]


def standard(family: Family, *shapes: Numeric) -> FamilyDistribution:
    """The family with loc 0 and scale 1."""
    return FamilyDistribution(family, 0.0, 1.0, shapes)


def mean_logpdf(family: Family, shares: Array, z: Array, *shapes: Numeric) -> Array:
    """The mean of the log density over the last axis, which is kept."""
    if isinstance(family, SeparableFamily):
        return family.combined(NUMPY, lambda term: mean_of(term, shares), z, *shapes)
    return mean_of(family.logpdf(NUMPY, z, *shapes), shares)


def log_survival(xp: Namespace, family: Family, z: Array, *shapes: Array) -> Array:
    """`Family.logsf` in either namespace, with gradients in PyTensor."""
    if isinstance(family, SurvivalFormula):
        return family.logsf_formula(xp, z, *shapes)
    if not xp.symbolic:
        return family.logsf(z, *shapes)
    from bayes_tail.distributions.survival_op import LogSurvival

    return LogSurvival(family.logpdf, family.logsf, _ranges_of(family)).of(z, *shapes)


def reach(xp: Namespace, family: Family, survival: float, *shapes: Operand) -> Array:
    """A high standard quantile as a differentiable function of the shapes, for priors stated on a quantile."""
    if isinstance(family, ReachFormula):
        return family.reach_formula(xp, survival, *shapes)
    if not family.shapes:
        return family.isf(math.log(survival))
    return interpolated_quantile(xp, family.isf, _ranges_of(family), survival, shapes)


def _ranges_of(family: Family) -> Ranges:
    return tuple((shape.lower, shape.upper) for shape in family.shapes)


def heaviest_tail(family: Family, ranges: Sequence[tuple[float, float]]) -> float:
    """The largest tail index over a range for each shape."""
    return max(float(family.tail_index(*corner)) for corner in itertools.product(*ranges))


def search_quantile(family: Family, log_survival: Numeric, shapes: Sequence[Numeric], start: Array) -> Array:
    """The root of `logsf`, searched from `start` in log z, or in arcsinh z if z may be negative.

    The arcsinh of the log odds is then nearly a straight line in both tails, whether they are light or heavy.
    """
    to_z = np.exp if family.anchor == "origin" else np.sinh

    def odds(log_p: Array) -> Array:
        return np.arcsinh(log_p - log1mexp(log_p))

    with quietly():
        wanted = odds(np.clip(log_survival, -1e300, -1e-300))
        return to_z(decreasing_root(lambda x: odds(family.logsf(to_z(x), *shapes)) - wanted, start, 0.3, 1e-11))


@dataclass(frozen=True, eq=False)
class FamilyDistribution(Distribution):
    family: Family
    loc: Numeric
    scale: Numeric
    shapes: Sequence[Numeric] = ()

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            return self.family.logsf(np.subtract(loss, self.loc) / self.scale, *self.shapes)

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            return self.loc + self.scale * self.family.isf(log_survival, *self.shapes)

    def quantile(self, level: float) -> Array:
        if not isinstance(self.family, InterpolatedQuantile) or level < _INTERPOLATED_FROM:
            return super().quantile(level)
        with quietly():
            return self.loc + self.scale * reach(NUMPY, self.family, 1 - level, *np.broadcast_arrays(*self.shapes))

    def logpdf(self, loss: Numeric) -> Array:
        with quietly():
            z = np.subtract(loss, self.loc) / self.scale
            return self.family.logpdf(NUMPY, z, *self.shapes) - np.log(self.scale)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        with quietly():
            return self.loc + self.scale * self.family.draw(rng, shape, *self.shapes)

    @property
    def tail_index(self) -> Array:
        return self.family.tail_index(*self.shapes)
