"""The posteriors of many histories at once, by importance sampling."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.codes import TAILS
from bayes_tail.capital.procedures.lattice import weigh_on_lattice
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.pools import adapted_proposal, parts_of
from bayes_tail.inference.posterior import shift_for_error
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.numerics.importance import Weights
from bayes_tail.risks.loss_target import BulkTarget

BOUND_TOLERANCE = 1e-3  # of a predictive bound's root search: well inside the error of a few hundred draws

# The pilot draws and the rounds with which a proposal is adapted
_FOR_THE_DATA = (1500, 6)  # the user's own history is worth the most care
_FOR_A_POOL = (240, 1)
_TO_MEND = (300, 2)

_DRAWS_FOR_A_POOL = 360  # the error that so few leave largely averages out over the histories
_POOR_EFFICIENCY = 0.3  # the share of draws that are effective, below which a history is sampled again
_FEWEST_EFFECTIVE = 15  # with fewer effective draws even then, a history counts as a failure
_NO_WEIGHT = 1e-15
_EVEN_UP_TO = 2  # parameters; with more, the few points of a lattice in a tail fall much as independent draws do


@dataclass(frozen=True, eq=False)
class BulkPosterior:
    """The posterior of each history, as weighted draws."""

    target: BulkTarget
    parameters: Parameters  # each of shape (draws, histories)
    weighted: Weights
    level: float

    @classmethod
    def of(
        cls,
        target: BulkTarget,
        level: float,
        rng: np.random.Generator,
        draws: int | None = None,
        start: Array | None = None,
    ) -> BulkPosterior:
        """`draws` asks for so many independent ones, whose error can be stated.

        Simulated histories get far fewer, on a lattice round a mode for which the search begins at `start`.
        """
        with quietly():
            if draws is not None:
                weighted = adapted_proposal(target, rng, *_FOR_THE_DATA).weigh(target, rng, draws)
            elif parts_of(target):  # each expert of a linear pool may give it a peak, and a lattice covers only one
                weighted = adapted_proposal(target, rng, *_FOR_A_POOL).weigh(target, rng, _DRAWS_FOR_A_POOL)
            else:
                weighted = weigh_on_lattice(target, rng, start)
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
            again = adapted_proposal(part, rng, *_TO_MEND).weigh(part, rng, draws)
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
    def _heaviest_draw(self) -> Parameters:
        """The one with the greatest weight."""
        best = self.weighted.log_weights.argmax(axis=0)
        return {name: draws[best, np.arange(len(best))] for name, draws in self.parameters.items()}

    @functools.cached_property
    def predictive(self) -> Predictive:
        # A draw with no weight may lie where the distribution is undefined, so another stands in for it.
        has_weight = self.weighted.weights > _NO_WEIGHT
        parameters = {name: np.where(has_weight, x, self._heaviest_draw[name]) for name, x in self.parameters.items()}
        return self.target.predictive(parameters, self.weights)

    @property
    def distribution(self) -> Distribution:
        """Of the next loss, under each draw."""
        return self.predictive.parts[0][0]

    @functools.cached_property
    def quantiles(self) -> Array:
        return self.distribution.quantile(self.level)

    @functools.cached_property
    def _ordered(self) -> OrderedDraws:
        return OrderedDraws.of(self.quantiles, self.weights, evenly=len(self.target.coordinates) <= _EVEN_UP_TO)

    def limits(self, shares: Sequence[float] = TAILS) -> Array:
        """The values that the true quantile is below with these probabilities."""
        return self._ordered.limits(shares)

    def limit_error(self, share: float) -> float:
        """For a single history: how far a limit moves when `share` moves by its own Monte Carlo error."""
        step = float(np.linalg.norm(self.weights * ((self.quantiles <= self.limits([share])) - share)))
        return float(np.ptp(self.limits([share - step, share + step]))) / 2

    def bound(self) -> Array:
        """The x at which sum(w_i S_i(x)) = 1 - level, where S_i is the survival function under draw i."""
        guess = self.target.distribution(self._heaviest_draw).quantile(self.level)
        return self.predictive.isf(1 - self.level, guess, tolerance=BOUND_TOLERANCE)

    def bound_error(self, bound: float) -> float:
        """For a single history. The Monte Carlo error of that sum is the root of sum(w_i^2 (S_i - (1 - level))^2)."""
        with quietly():
            survival = np.exp(self.distribution.logsf(bound))
        error = float(np.linalg.norm(self.weights * (survival - (1 - self.level))))
        return shift_for_error(self.predictive, bound, error)


@dataclass(frozen=True, eq=False)
class OrderedDraws:
    """Weighted draws in rising order, with a column for each history.

    A draw's place is (the weight up to it) / (1 + its own), which for n equal weights is i / (n + 1): the chance that
    one more draw, such as the truth, falls below it. So even a few draws give limits with the right coverage.
    Points that are spread `evenly` stand instead at the middles of their weights.
    """

    values: Array
    places: Array

    @classmethod
    def of(cls, values: Array, weights: Array, *, evenly: bool = False) -> OrderedDraws:
        order = values.argsort(axis=0)
        weights = np.take_along_axis(weights, order, 0)
        up_to = np.cumsum(weights, axis=0)
        return cls(np.take_along_axis(values, order, 0), up_to - weights / 2 if evenly else up_to / (1 + weights))

    def limits(self, shares: Sequence[float] = TAILS) -> Array:
        """By interpolation."""
        values, places = self.values, self.places
        columns = np.arange(values.shape[1])
        limits = []
        for share in shares:
            above = np.clip((places < share).sum(axis=0), 1, len(values) - 1)
            low, high = places[above - 1, columns], places[above, columns]
            with quietly():
                part = np.clip((share - low) / (high - low), 0, 1)
                limits.append((1 - part) * values[above - 1, columns] + part * values[above, columns])
        return np.array(limits)
