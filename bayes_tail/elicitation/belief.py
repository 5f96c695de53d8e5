"""Priors stated on outcomes, which therefore carry to every family."""

from __future__ import annotations

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
from scipy import special

from bayes_tail.core.records import Json
from bayes_tail.distributions.priors import Density, Prior, RootPrior
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array, Namespace, Parameters

# The distance of a quantile from loc, in scales: (namespace, survival probability, parameters) -> distance.
Reach = Callable[[Namespace, float, Parameters], Array]
# What a question is about: a parameter by its name, or an outcome by the chance that an observation exceeds it.
Quantity = str | float

_FEW = 3  # so few terms compile faster one by one than as an array
SLICES = (np.arange(2001) + 0.5) / 2001  # the middles of equally likely slices


class Belief(ABC):
    """A proper joint prior on some parameters, given the others. Here loc is on the loss scale."""

    @property
    @abstractmethod
    def replaces(self) -> tuple[str, ...]:
        """The parameters whose own priors this takes the place of."""

    @abstractmethod
    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        """Normalised, so that marginal likelihoods can be compared."""

    @abstractmethod
    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        """Draws of the replaced parameters, given draws of the others."""

    @abstractmethod
    def to_dict(self) -> Json: ...

    def variance_mixture(self) -> list[tuple[float, float, float]] | None:
        """(weight, alpha, beta) for each inverse gamma, if under a normal model this is a mixture of them."""
        return None

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        """The quantiles at `SLICES` of a quantity that was asked about: a loss, or a parameter as users quote it."""
        return None

    def points(self, quantity: Quantity, setting: Setting, shares: Sequence[float] = (0.05, 0.5, 0.95)) -> Array:
        """Quantiles of `marginal`; NaN where the belief has none."""
        marginal = self.marginal(quantity, setting)
        return np.full(len(shares), np.nan) if marginal is None else np.interp(shares, SLICES, marginal)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The ends of the replaced parameters that have any, as users quote them."""
        return {}

    @property
    def least_exceedance(self) -> float:
        """In a model of excesses, the chance of exceeding the threshold below which the belief has no weight."""
        return 0.0

    @property
    def parts(self) -> tuple[Belief, ...]:
        return (self,)

    @property
    def form(self) -> Hashable:
        """Beliefs of one form differ only in their numbers, so that `mixture_log_density` can take them together."""
        return None

    def mixture_log_density(
        self, members: Sequence[Self], log_weights: Array, xp: Namespace, parameters: Parameters, reach: Reach
    ) -> Array:
        """Of beliefs of this one's form. Written on arrays, it keeps the PyMC graph of a large panel small."""
        pairs = zip(log_weights.tolist(), members, strict=True)
        return functools.reduce(xp.logaddexp, [w + member.log_density(xp, parameters, reach) for w, member in pairs])


def log_sum(xp: Namespace, terms: Array) -> Array:
    """The log of the sum of the exponentials, over the last axis."""
    greatest = terms.max(axis=-1)
    return greatest + xp.log(xp.exp(terms - xp.across(greatest)).sum(axis=-1))


@dataclass(frozen=True)
class DistanceBelief(Belief):
    """The quantile lies z sqrt(v) beyond a centre, where v is inverse gamma and z is the normal quantile.

    Under a normal model v is the variance. When `moves` is "scale" the distance runs from the model's own loc;
    when it is "loc" it runs from the constant `centre`, and the prior is on the quantile itself.
    """

    alpha: float
    beta: float
    survival: float
    centre: float
    moves: Literal["loc", "scale"] = "scale"

    @property
    def replaces(self) -> tuple[str, ...]:
        return (self.moves,)

    @property
    def least_exceedance(self) -> float:
        return self.survival

    @functools.cached_property
    def distance(self) -> RootPrior:
        return RootPrior(Prior("inverse-gamma", alpha=self.alpha, beta=self.beta * special.ndtri(self.survival) ** 2))

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        return self._carried(lambda distance: self.distance.logpdf(xp, distance), xp, parameters, reach)

    @property
    def form(self) -> Hashable:
        return self.survival, self.centre, self.moves

    def mixture_log_density(
        self, members: Sequence[Self], log_weights: Array, xp: Namespace, parameters: Parameters, reach: Reach
    ) -> Array:
        if len(members) <= _FEW:
            return super().mixture_log_density(members, log_weights, xp, parameters, reach)
        alphas, betas = np.array([member.distance.square.numbers for member in members]).T
        constants = log_weights + math.log(2) + alphas * np.log(betas) - special.gammaln(alphas)

        def density(distance: Array) -> Array:
            return log_sum(
                xp, constants - (2 * alphas + 1) * xp.across(xp.log(distance)) - betas / xp.across(distance**2)
            )

        return self._carried(density, xp, parameters, reach)

    def _carried(self, density: Callable[[Array], Array], xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        """A log density of the distance, as one of the parameter that it moves."""
        scales = reach(xp, self.survival, parameters)
        distance = parameters["scale"] * scales
        if self.moves == "loc":
            distance = distance + parameters["loc"] - self.centre
        log_jacobian = xp.log(xp.abs(scales)) if self.moves == "scale" else 0.0
        return xp.where(distance > 0, density(xp.abs(distance)) + log_jacobian, -np.inf)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        distance, scales = self.distance.ppf(rng.random(size)), reach(xp, self.survival, others)
        if self.moves == "loc":
            return {"loc": self.centre + distance - others["scale"] * scales}
        return {"scale": np.where(scales > 0, distance / scales, np.nan)}

    def variance_mixture(self) -> list[tuple[float, float, float]] | None:
        return [(1.0, self.alpha, self.beta)] if self.moves == "scale" else None

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        return self.centre + self.distance.ppf(SLICES) if quantity == self.survival else None

    def to_dict(self) -> Json:
        return {"alpha": self.alpha, "beta": self.beta}


@dataclass(frozen=True)
class ParameterBelief(Belief):
    """A prior on one parameter, as users quote it: `sign` times its value on the loss scale."""

    name: str
    prior: Density  # proper
    sign: int = 1

    @property
    def replaces(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return {self.name: (self.prior.lower, self.prior.upper)}

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        value = self.sign * parameters[self.name]
        inside = (value >= self.prior.lower) & (value <= self.prior.upper)
        return xp.where(inside, self.prior.logpdf(xp, value), -np.inf)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        return {self.name: self.sign * self.prior.ppf(rng.random(size))}

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        return self.prior.ppf(SLICES) if quantity == self.name else None

    def to_dict(self) -> Json:
        return {self.name: self.prior.to_dict() if isinstance(self.prior, Prior) else str(self.prior)}


@dataclass(frozen=True)
class JointBelief(Belief):
    """Beliefs about different parameters. Each may depend on those before it, so one about outcomes comes last."""

    members: tuple[Belief, ...]

    @classmethod
    def of(cls, parts: Sequence[Belief]) -> Belief:
        return parts[0] if len(parts) == 1 else cls(tuple(parts))

    @property
    def parts(self) -> tuple[Belief, ...]:
        return self.members

    @property
    def least_exceedance(self) -> float:
        return max(part.least_exceedance for part in self.parts)

    @property
    def replaces(self) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in part.replaces)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return {name: ends for part in self.parts for name, ends in part.limits.items()}

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        return functools.reduce(operator.add, [part.log_density(xp, parameters, reach) for part in self.parts])

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        drawn: Parameters = {}
        for part in self.parts:
            drawn |= part.draw(xp, rng, size, others | drawn, reach)
        return drawn

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        marginals = (part.marginal(quantity, setting) for part in self.parts)
        return next((values for values in marginals if values is not None), None)

    def to_dict(self) -> Json:
        return {key: value for part in self.parts for key, value in part.to_dict().items()}


@dataclass(frozen=True)
class LinearPool(Belief):
    """A mixture of beliefs that replace the same parameters. The weights add up to 1."""

    members: tuple[Belief, ...]
    weights: tuple[float, ...]

    @property
    def replaces(self) -> tuple[str, ...]:
        return self.members[0].replaces

    @property
    def least_exceedance(self) -> float:
        return min(member.least_exceedance for _, member in self.weighted)

    @property
    def weighted(self) -> list[tuple[float, Belief]]:
        return [(weight, member) for weight, member in zip(self.weights, self.members, strict=True) if weight > 0]

    def split(self, apart: Sequence[Belief]) -> list[tuple[float, Belief]]:
        """The same mixture in parts: each member of `apart` alone, and the others as a pool of their own."""
        alone = [pair for pair in self.weighted if pair[1] in apart]
        if not (others := [pair for pair in self.weighted if pair[1] not in apart]):
            return alone
        weights, members = zip(*others, strict=True)
        return [*alone, (sum(weights), LinearPool(members, tuple(weight / sum(weights) for weight in weights)))]

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        weights, members = zip(*self.weighted, strict=True)
        alike = len({member.form for member in members}) == 1
        mixture = type(members[0]).mixture_log_density if alike else Belief.mixture_log_density
        return mixture(members[0], members, np.log(weights), xp, parameters, reach)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        chosen = rng.choice(len(self.members), size, p=self.weights)
        draws = [member.draw(xp, rng, size, others, reach) for member in self.members]
        return {name: np.array([draw[name] for draw in draws])[chosen, np.arange(size)] for name in self.replaces}

    def variance_mixture(self) -> list[tuple[float, float, float]] | None:
        mixture = []
        for weight, member in self.weighted:
            parts = member.variance_mixture()
            if parts is None:
                return None
            mixture += [(weight * share, alpha, beta) for share, alpha, beta in parts]
        return mixture

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        each = [member.limits for _, member in self.weighted]
        shared = [name for name in self.replaces if all(name in limits for limits in each)]
        return {name: (min(e[name][0] for e in each), max(e[name][1] for e in each)) for name in shared}

    def marginal(self, quantity: Quantity, setting: Setting) -> Array | None:
        each = (member.marginal(quantity, setting) for _, member in self.weighted)
        marginals = [values for values in each if values is not None]
        if len(marginals) < len(self.weighted):
            return None
        return mixture_quantiles(marginals, [weight for weight, _ in self.weighted])

    def to_dict(self) -> Json:
        return {"pooling": "linear", "weights": list(self.weights)}


@dataclass(frozen=True, eq=False)
class RescaledBelief(Belief):
    """A belief about an outcome that is not in proportion to the scale, such as a total.

    The "scale" of `inner`, under `unit_reach`, is the distance of that outcome from the centre.
    """

    inner: Belief

    @abstractmethod
    def scale_at(self, xp: Namespace, distance: Array, others: Parameters) -> Array:
        """The scale that puts the outcome at `distance`."""


def unit_reach(xp: Namespace, survival: float, parameters: Parameters) -> Array:
    return np.ones(())


@runtime_checkable
class HoldsBelief(Protocol):
    """A target whose prior experts may have set."""

    @property
    def belief(self) -> Belief | None: ...

    def with_belief(self, belief: Belief) -> Self: ...


Holder = TypeVar("Holder")


def linear_pool_in(target: object) -> LinearPool | None:
    """The linear pool of a target's experts, if it has one."""
    belief = target.belief if isinstance(target, HoldsBelief) else None
    belief = belief.inner if isinstance(belief, RescaledBelief) else belief
    return belief if isinstance(belief, LinearPool) else None


def with_belief(target: Holder, belief: Belief) -> Holder:
    """A copy of a target, with `belief` in the place of its linear pool."""
    if not isinstance(target, HoldsBelief):
        raise TypeError(f"{type(target).__name__} holds no belief.")
    own = target.belief
    return target.with_belief(replace(own, inner=belief) if isinstance(own, RescaledBelief) else belief)


def mixture_quantiles(marginals: Sequence[Array], weights: Sequence[float]) -> Array:
    """The quantiles at `SLICES` of a mixture, from those of its members."""
    values = np.sort(np.concatenate(marginals))
    below = sum(w * np.interp(values, each, SLICES, 0, 1) for w, each in zip(weights, marginals, strict=True))
    return np.interp(SLICES, below, values)
