"""The posteriors of many histories at once, by importance sampling."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.codes import TAILS
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.pools import adapted_proposal
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.numerics.importance import Weights
from bayes_tail.risks.loss_target import BulkTarget

BOUND_TOLERANCE = 1e-3  # of a predictive bound's root search: well inside the error of a few hundred draws

_LARGEST_PILOT = 1500  # enough draws to match a proposal to a posterior of a few parameters
_MANY_DRAWS = 1000  # so many are asked only for the user's own history, whose proposal is worth more rounds
_ROUNDS_FOR_MANY = 6
_POOR_EFFICIENCY = 0.3  # the share of draws that are effective, below which a history is sampled again
_ROUNDS_TO_MEND = 4
_FEWEST_EFFECTIVE = 15  # with fewer effective draws even then, a history counts as a failure
_NO_WEIGHT = 1e-15


@dataclass(frozen=True, eq=False)
class BulkPosterior:
    """The posterior of each history, as weighted draws."""

    target: BulkTarget
    parameters: Parameters  # each of shape (draws, histories)
    weighted: Weights
    level: float

    @classmethod
    def of(cls, target: BulkTarget, level: float, rng: np.random.Generator, draws: int) -> BulkPosterior:
        pilot = min(2 * draws // 3, _LARGEST_PILOT)
        rounds = _ROUNDS_FOR_MANY if draws >= _MANY_DRAWS else 1
        with quietly():
            weighted = adapted_proposal(target, rng, pilot, rounds).weigh(target, rng, draws)
        return cls(target, target.parameters_at(weighted.free), Weights(weighted.log_weights), level)._mended(rng)

    def under_priors_of(self, target: BulkTarget, rng: np.random.Generator) -> BulkPosterior:
        """The same draws, each weight times (new prior / old prior). The old must allow all that the new does."""
        with quietly():
            change = target.log_prior(NUMPY, self.parameters) - self.target.log_prior(NUMPY, self.parameters)
            log_weights = np.fmax(self.weighted.log_weights + change, -np.inf)
        for name in target.coordinates:
            lower, upper = target.support(name)
            values = self.parameters[name]
            log_weights[(values <= lower) | (values >= upper)] = -np.inf
        return BulkPosterior(target, self.parameters, Weights(log_weights), self.level)._mended(rng)

    def _mended(self, rng: np.random.Generator) -> BulkPosterior:
        """With fresh draws, from a proposal that is adapted with more care, for the histories with uneven weights."""
        poor = np.flatnonzero(self.weighted.efficiency < _POOR_EFFICIENCY)
        if not poor.size:
            return self
        part = self.target.select(poor)
        log_weights = self.weighted.log_weights.copy()
        draws = len(log_weights)
        with quietly():
            again = adapted_proposal(part, rng, 2 * draws, _ROUNDS_TO_MEND).weigh(part, rng, draws)
        parameters = {name: np.array(values) for name, values in self.parameters.items()}
        log_weights[:, poor] = again.log_weights
        for name, values in part.parameters_at(again.free).items():
            parameters[name][:, poor] = values
        return BulkPosterior(self.target, parameters, Weights(log_weights), self.level)

    @functools.cached_property
    def trusted(self) -> Array:
        return self.weighted.efficiency * len(self.weighted.weights) >= _FEWEST_EFFECTIVE

    @functools.cached_property
    def weights(self) -> Array:
        return np.where(self.trusted, self.weighted.weights, np.nan)

    @functools.cached_property
    def predictive(self) -> Predictive:
        # A draw with no weight may lie where the distribution is undefined, so the best draw stands in for it.
        has_weight = self.weighted.weights > _NO_WEIGHT
        best = self.weighted.log_weights.argmax(axis=0)
        every = np.arange(len(best))
        parameters = {name: np.where(has_weight, draws, draws[best, every]) for name, draws in self.parameters.items()}
        return self.target.predictive(parameters, self.weights)

    @property
    def distribution(self) -> Distribution:
        """Of the next loss, under each draw."""
        return self.predictive.parts[0][0]

    @functools.cached_property
    def quantiles(self) -> Array:
        return self.distribution.quantile(self.level)

    def credible_limits(self) -> Array:
        return weighted_limits(self.quantiles, self.weights)

    def bound(self, guess: Array | None = None) -> Array:
        """The x at which sum(w_i S_i(x)) = 1 - level, where S_i is the survival function under draw i."""
        return self.predictive.isf(1 - self.level, guess, tolerance=BOUND_TOLERANCE)

    def bound_error(self) -> float:
        """For a single history, the Monte Carlo error of that sum: the root of sum(w_i^2 (S_i - (1 - level))^2)."""
        survival = np.exp(self.distribution.logsf(self.bound()))
        return float(np.linalg.norm(self.weights * (survival - (1 - self.level))))


def weighted_limits(values: Array, weights: Array) -> Array:
    """The central 95% of the weighted draws in each column, interpolated between the middles of their weights."""
    order = values.argsort(axis=0)
    values = np.take_along_axis(values, order, 0)
    weights = np.take_along_axis(weights, order, 0)
    middles = np.cumsum(weights, axis=0) - weights / 2
    columns = np.arange(values.shape[1])
    limits = []
    for share in TAILS:
        above = np.clip((middles < share).sum(axis=0), 1, len(values) - 1)
        low, high = middles[above - 1, columns], middles[above, columns]
        with quietly():
            part = np.clip((share - low) / (high - low), 0, 1)
            limits.append((1 - part) * values[above - 1, columns] + part * values[above, columns])
    return np.array(limits)
