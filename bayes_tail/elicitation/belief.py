"""Priors stated on outcomes, which therefore carry to every family."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from bayes_tail.distributions.namespace import Array, Namespace, Parameters
from bayes_tail.distributions.priors import Prior, RootPrior

# The distance of a quantile from loc, in scales: (namespace, survival probability, parameters) -> distance.
Reach = Callable[[Namespace, float, Parameters], Array]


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
    def to_dict(self) -> dict[str, Any]: ...

    def variance_mixture(self) -> list[tuple[float, float, float]] | None:
        """(weight, alpha, beta) for each inverse gamma, if under a normal model this is a mixture of them."""
        return None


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

    @functools.cached_property
    def distance(self) -> RootPrior:
        return RootPrior(Prior("inverse-gamma", alpha=self.alpha, beta=self.beta * special.ndtri(self.survival) ** 2))

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        scales = reach(xp, self.survival, parameters)
        distance = parameters["scale"] * scales
        if self.moves == "loc":
            distance = distance + parameters["loc"] - self.centre
        density = self.distance.logpdf(xp, xp.abs(distance))
        return xp.where(distance > 0, density + (xp.log(xp.abs(scales)) if self.moves == "scale" else 0.0), -np.inf)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        distance, scales = self.distance.ppf(rng.random(size)), reach(xp, self.survival, others)
        if self.moves == "loc":
            return {"loc": self.centre + distance - others["scale"] * scales}
        return {"scale": np.where(scales > 0, distance / scales, np.nan)}

    def variance_mixture(self) -> list[tuple[float, float, float]] | None:
        return [(1.0, self.alpha, self.beta)] if self.moves == "scale" else None

    def to_dict(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "beta": self.beta}


@dataclass(frozen=True)
class LinearPool(Belief):
    """A mixture of beliefs that replace the same parameters. The weights add up to 1."""

    members: tuple[Belief, ...]
    weights: tuple[float, ...]

    @property
    def replaces(self) -> tuple[str, ...]:
        return self.members[0].replaces

    @property
    def _weighted(self) -> list[tuple[float, Belief]]:
        return [(weight, member) for weight, member in zip(self.weights, self.members, strict=True) if weight > 0]

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach) -> Array:
        terms = [math.log(weight) + member.log_density(xp, parameters, reach) for weight, member in self._weighted]
        return functools.reduce(xp.logaddexp, terms)

    def draw(self, xp: Namespace, rng: np.random.Generator, size: int, others: Parameters, reach: Reach) -> Parameters:
        chosen = rng.choice(len(self.members), size, p=self.weights)
        draws = [member.draw(xp, rng, size, others, reach) for member in self.members]
        return {name: np.array([draw[name] for draw in draws])[chosen, np.arange(size)] for name in self.replaces}

    def variance_mixture(self) -> list[tuple[float, float, float]] | None:
        mixture = []
        for weight, member in self._weighted:
            parts = member.variance_mixture()
            if parts is None:
                return None
            mixture += [(weight * share, alpha, beta) for share, alpha, beta in parts]
        return mixture

    def to_dict(self) -> dict[str, Any]:
        return {"pooling": "linear", "weights": list(self.weights)}
