"""One model, fitted in every way to many histories at once. Each estimate is an array over the histories."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Protocol, cast

import numpy as np

from bayes_tail.capital.statements.statement import CONFIDENCE
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.frequentist.likelihood import Optimum, maximise, quantile_limits
from bayes_tail.frequentist.moments import match_moments
from bayes_tail.inference.importance import Weights
from bayes_tail.inference.pools import adapted_proposal
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.loss_target import LossTarget

LIKELIHOOD, REFERENCE = "maximum-likelihood", "reference"
TAILS = np.array([(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
_LEAST_EFFECTIVE_DRAWS, _POOR_EFFICIENCY = 15, 0.3


class Estimates(Protocol):
    @property
    def centre_and_spread(self) -> tuple[Array, Array]: ...

    def by(self, method: str) -> Array:
        """The estimate of the quantile; NaN where the method fails."""


@dataclass(frozen=True, eq=False)
class BulkPosterior:
    """The posterior of each history, as weighted draws."""

    target: LossTarget
    parameters: Parameters  # each of shape (draws, histories)
    weighted: Weights
    level: float

    @classmethod
    def of(cls, target: LossTarget, level: float, rng: np.random.Generator, draws: int) -> BulkPosterior:
        with quietly():
            proposal = adapted_proposal(target, rng, min(2 * draws // 3, 1500), 1 if draws < 1000 else 6)
            weighted = proposal.weigh(target, rng, draws)
        return cls(target, target.parameters_at(weighted.free), Weights(weighted.log_weights), level)._mended(rng)

    def under_priors_of(self, target: FamilyTarget, rng: np.random.Generator) -> BulkPosterior:
        """The same draws, weighted for another prior, which must allow nothing that this one rules out."""
        with quietly():
            change = target.log_prior(NUMPY, self.parameters) - self.target.log_prior(NUMPY, self.parameters)
            log_weights = np.fmax(self.weighted.log_weights + change, -np.inf)
        for name in target.coordinates:
            (lower, upper), values = target.support(name), self.parameters[name]
            log_weights[(values <= lower) | (values >= upper)] = -np.inf
        return BulkPosterior(target, self.parameters, Weights(log_weights), self.level)._mended(rng)

    def _mended(self, rng: np.random.Generator) -> BulkPosterior:
        """With fresh draws, from a proposal that is adapted with more care, for the histories with uneven weights."""
        poor = np.flatnonzero(self.weighted.efficiency < _POOR_EFFICIENCY)
        if not poor.size:
            return self
        part, log_weights = self.target.select(poor), self.weighted.log_weights.copy()
        with quietly():
            again = adapted_proposal(part, rng, 2 * len(log_weights), 4).weigh(part, rng, len(log_weights))
        parameters = {name: np.array(values) for name, values in self.parameters.items()}
        log_weights[:, poor] = again.log_weights
        for name, values in part.parameters_at(again.free).items():
            parameters[name][:, poor] = values
        return BulkPosterior(self.target, parameters, Weights(log_weights), self.level)

    @functools.cached_property
    def trusted(self) -> Array:
        return self.weighted.efficiency * len(self.weighted.weights) >= _LEAST_EFFECTIVE_DRAWS

    @functools.cached_property
    def weights(self) -> Array:
        return np.where(self.trusted, self.weighted.weights, np.nan)

    @functools.cached_property
    def predictive(self) -> Predictive:
        # A draw with no weight may lie where the distribution is undefined, so the best draw stands in for it.
        counts, best = self.weighted.weights > 1e-15, self.weighted.log_weights.argmax(axis=0)
        every = np.arange(len(best))
        parameters = {name: np.where(counts, x, x[best, every]) for name, x in self.parameters.items()}
        return self.target.predictive(parameters, self.weights)

    @functools.cached_property
    def quantiles(self) -> Array:
        return self.predictive.parts[0][0].quantile(self.level)

    def bound(self, guess: Array = None) -> Array:
        return self.predictive.isf(1 - self.level, guess, tolerance=1e-3)

    def bound_error(self) -> float:
        """The Monte Carlo error of the survival probability at the bound, for a single history."""
        survival = np.exp(self.predictive.parts[0][0].logsf(self.bound()))
        return float(np.linalg.norm(self.weights * (survival - (1 - self.level))))


def weighted_limits(values: Array, weights: Array) -> Array:
    """The central 95% of weighted draws, for each column."""
    order = values.argsort(axis=0)
    values, weights = np.take_along_axis(values, order, 0), np.take_along_axis(weights, order, 0)
    middles, columns = np.cumsum(weights, axis=0) - weights / 2, np.arange(values.shape[1])
    limits = []
    for share in TAILS:
        above = np.clip((middles < share).sum(axis=0), 1, len(values) - 1)
        low, high = middles[above - 1, columns], middles[above, columns]
        with quietly():
            part = np.clip((share - low) / (high - low), 0, 1)
            limits.append((1 - part) * values[above - 1, columns] + part * values[above, columns])
    return np.array(limits)


@dataclass(frozen=True, eq=False)
class Refits:
    target: FamilyTarget  # with the histories in it, all of them usable
    level: float
    rng: np.random.Generator
    draws: int = 360
    known: dict[str, Array] = field(default_factory=dict)

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.target.centre_and_spread

    @functools.cached_property
    def optimum(self) -> Optimum[FamilyTarget]:
        return maximise(self.target)

    @functools.cached_property
    def exact(self) -> dict[str, Array] | None:
        return self.target.exact_procedures(self.level, CONFIDENCE)

    @functools.cached_property
    def posterior(self) -> BulkPosterior:
        if "reference" in self.__dict__ and _is_within(self.target, self.target.reference()):
            return self.reference.under_priors_of(self.target, self.rng)
        return BulkPosterior.of(self.target, self.level, self.rng, self.draws)

    @functools.cached_property
    def reference(self) -> BulkPosterior:
        reference = self.target.reference()
        if self.target.belief is None and reference.priors == self.target.priors:
            return self.posterior
        return BulkPosterior.of(reference, self.level, self.rng, self.draws)

    def by(self, method: str) -> Array:
        if method not in self.known:
            with quietly():
                self.known[method] = np.broadcast_to(self._estimate(method), (self.target.histories,))
        return self.known[method]

    def _estimate(self, method: str) -> Array:
        if method == REFERENCE:
            return self.exact["bound"] if self.exact else self.reference.bound(self.known.get(LIKELIHOOD))
        if method == "unbiased" and self.exact:
            return self.exact[method]
        if method == LIKELIHOOD:
            fitted = self.optimum.target.distribution(self.optimum.parameters).quantile(self.level)
            return np.where(self.optimum.exists, fitted, np.nan)
        parameters = match_moments(self.target, "moments" if method == "moments" else "l-moments")
        return self.target.distribution(parameters).quantile(self.level)

    def confidence_limits(self) -> Array:
        if self.exact:
            return np.array([self.exact["lower"], self.exact["upper"]])
        if is_pivotal(self.target):
            return weighted_limits(self.reference.quantiles, self.reference.weights)
        return np.array(quantile_limits(self.optimum, self.level, CONFIDENCE))


def _is_within(target: FamilyTarget, reference: FamilyTarget) -> bool:
    """Whether draws under the reference prior reach all of the posterior. Experts may give it peaks that they miss."""
    ends = [(*target.support(name), *reference.support(name)) for name in target.coordinates]
    return target.belief is None and all(least <= lower and upper <= most for lower, upper, least, most in ends)


def is_pivotal(target: FamilyTarget) -> bool:
    """Whether only a location and a scale are unknown, and both are free of bounds."""
    unbounded = {"loc": (-np.inf, np.inf), "scale": (0, np.inf)}
    return target.independent and all(target.ranges[name] == unbounded.get(name) for name in target.coordinates)


def refittable(target: LossTarget, *, or_fixed: bool = False) -> FamilyTarget | None:
    """The target, if histories like its own can be simulated and refitted in bulk."""
    return cast(FamilyTarget, target) if target.in_bulk and (target.coordinates or or_fixed) else None
