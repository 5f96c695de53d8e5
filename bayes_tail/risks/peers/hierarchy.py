"""The hierarchical model of a panel, fitted without PyMC in a time that is linear in the number of series.

    centre                 ~ Normal(the family's usual traits, CENTRE_SD)
    spread                 ~ LogNormal(log SPREAD_MEDIAN, SPREAD_LOG_SD)
    coupling, size_effect  ~ Normal(0, COUPLING_SD), Normal(0, SIZE_EFFECT_SD)
    traits of series i     ~ MvStudentT(TAIL_DF, centre + size_effect x log size of i, R R')
    values of series i     ~ the family, with those traits

R is lower triangular, with `spread` on its diagonal and each row's spread times `coupling` below it.

Each series is sampled once under an interim prior. Reweighting its draws then gives its marginal likelihood under any
hyperparameters (Hogg, Myers and Bovy, 2010), and the product of those is sampled like any other target.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.numerics.importance import Proposal, Weights
from bayes_tail.numerics.target import Target
from bayes_tail.risks.peers.batch import Batch, BatchPosterior
from bayes_tail.risks.peers.traits import TAIL_DF, TraitDistribution, Traits

# Traits are logarithms or logits, so these say only that series differ by a factor of about 1.04 to 9 (95%).
SPREAD_MEDIAN, SPREAD_LOG_SD = 0.3, 1.0
COUPLING_SD = 1.0
SIZE_EFFECT_SD = 0.5  # a spread that falls as the root of size, as that of a mean does, has the effect 0.5
_SHAPE_CENTRE_SD, _OTHER_CENTRE_SD = 1.5, 5.0  # a shape's default prior says something; nothing does for the others

# Draws for each series. Many series settle the hyperparameters so well that each needs few.
_DRAWS_IN_ALL, _FEWEST_DRAWS, _MOST_DRAWS = 8000, 96, 400
_FIRST_DRAWS = 48
_HYPER_DRAWS_IN_ALL, _FEWEST_HYPER_DRAWS, _MOST_HYPER_DRAWS = 60_000, 400, 4000
_INTERIM_WIDENING = 2.0  # of the scale matrix, so that the draws also serve the hyperparameters around the mode


def centre_sds(traits: Traits) -> Array:
    return np.array([_SHAPE_CENTRE_SD if name in traits.ranges else _OTHER_CENTRE_SD for name in traits.names])


@dataclass(frozen=True, eq=False)
class Hyperparameters(Target):
    """Their marginal posterior. The first axis of each parameter is the traits, as are the first two of "root"."""

    series: BatchPosterior
    log_sizes: Array | None  # about their mean

    @property
    def traits(self) -> Traits:
        return self.series.batch.traits

    @functools.cached_property
    def _priors(self) -> dict[str, tuple[Array, Array]]:
        """The mean and standard deviation of each block of coordinates, which are all normal."""
        count = len(self.traits.names)
        couplings, effects = count * (count - 1) // 2, 0 if self.log_sizes is None else count
        return {
            "centre": (self.traits.usual, centre_sds(self.traits)),
            "log_spread": (np.full(count, math.log(SPREAD_MEDIAN)), np.full(count, SPREAD_LOG_SD)),
            "coupling": (np.zeros(couplings), np.full(couplings, COUPLING_SD)),
            "size_effect": (np.zeros(effects), np.full(effects, SIZE_EFFECT_SD)),
        }

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(f"{name}[{k}]" for name, (means, _) in self._priors.items() for k in range(len(means)))

    @property
    def count(self) -> int:
        return self.series.weights.size // 4  # pieces of this size keep the matrix product efficient

    def starts(self) -> Array:
        start = {name: means for name, (means, _) in self._priors.items()}
        start["centre"] = np.median((self.series.traits * self.series.weights).sum(axis=1), axis=1)
        return np.concatenate(list(start.values()))[:, None, None]

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        ends = np.cumsum([len(means) for means, _ in self._priors.values()])
        parameters = dict(zip(self._priors, np.split(free, ends[:-1]), strict=True))
        count = len(self.traits.names)
        root = np.zeros((count, count, *free.shape[1:]))
        root[np.diag_indices(count)] = 1
        root[np.tril_indices(count, -1)] = parameters["coupling"]
        return parameters | {"root": root * np.exp(parameters["log_spread"])[:, None]}, np.zeros(())

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        squares = (((parameters[name].T - means) / sds).T ** 2 for name, (means, sds) in self._priors.items())
        return -sum((square.sum(axis=0) for square in squares), np.zeros(())) / 2

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.log_marginals({name: value[..., 0] for name, value in parameters.items()}).sum(axis=1)[:, None]

    @functools.cached_property
    def _products(self) -> Array:
        """Of each pair among (traits, 1, log size), in which the squared distance is linear. One column to a draw."""
        traits = self.series.traits.swapaxes(1, 2)
        terms = [*traits, np.ones(traits.shape[1:])]
        if self.log_sizes is not None:
            terms.append(np.broadcast_to(self.log_sizes[:, None], traits.shape[1:]))
        return np.array([(terms[j] * terms[k]).ravel() for j, k in zip(*np.triu_indices(len(terms)), strict=True)])

    @functools.cached_property
    def _likelihood_weights(self) -> Array:
        """Shape (series, draws): the weights with the interim prior taken out."""
        interim = self.series.batch.prior.logpdf(NUMPY, self.series.traits)
        return np.ascontiguousarray(special.softmax(self.series.sample.log_weights - interim, axis=0).T)

    def log_marginals(self, parameters: Parameters) -> Array:
        """Shape (trials, series), up to a constant for each series. The parameters' last axis is the trials."""
        count, trials = parameters["centre"].shape
        columns = [np.broadcast_to(np.eye(count), (trials, count, count)), -parameters["centre"].T[:, :, None]]
        if self.log_sizes is not None:
            columns.append(-parameters["size_effect"].T[:, :, None])
        whitened = np.linalg.solve(np.moveaxis(parameters["root"], -1, 0), np.concatenate(columns, axis=2))
        form = whitened.swapaxes(1, 2) @ whitened / TAIL_DF
        form[:, count, count] += 1
        rows, others = np.triu_indices(form.shape[1])
        kernel = (form[:, rows, others] * np.where(rows == others, 1, 2)) @ self._products
        np.log(kernel, out=kernel)
        kernel *= -(TAIL_DF + count) / 2
        np.exp(kernel, out=kernel)
        weights = self._likelihood_weights
        averages = np.einsum("tsd,sd->ts", kernel.reshape(trials, *weights.shape), weights)
        return np.log(averages) - parameters["log_spread"].sum(axis=0)[:, None]

    def distribution_at(self, free: Array, widening: float = 1.0) -> TraitDistribution:
        """Of each series' traits, at one value of the coordinates."""
        parameters = self.constrain(NUMPY, free)[0]
        matrix, centre = widening * parameters["root"] @ parameters["root"].T, parameters["centre"]
        if self.log_sizes is None:
            return TraitDistribution(centre, matrix)
        centres = centre[:, None] + np.outer(parameters["size_effect"], self.log_sizes)
        return TraitDistribution(centres, np.repeat(matrix[:, :, None], len(self.log_sizes), axis=2))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Weighted draws of the hyperparameters, along the last axis of each."""

    parameters: Parameters
    log_weights: Array
    log_marginals: Array  # (draws, series)
    shared: Array  # the covariance of the error in `centre` that comes of the series having had the same years
    fitted: TraitDistribution  # of each series' traits, at the posterior mean
    distances: Array  # of each series from the others, as a squared Mahalanobis distance

    def weights(self, without: int | None = None) -> Weights:
        """A series is left out by dividing by its marginal likelihood."""
        own = 0.0 if without is None else self.log_marginals[:, without]
        return Weights((self.log_weights - own)[:, None])

    def effective_draws(self, without: int | None = None) -> float:
        return float(self.weights(without).efficiency[0]) * len(self.log_weights)

    def moments(self, without: int | None = None) -> tuple[Array, Array, Array]:
        """The mean and covariance of the centre followed by any size effects, and the mean of R R'."""
        weights = self.weights(without).weights[:, 0]
        effects = np.concatenate([self.parameters["centre"], self.parameters["size_effect"]])
        mean = effects @ weights
        covariance = ((effects - mean[:, None]) * weights) @ (effects - mean[:, None]).T
        root = self.parameters["root"]
        return mean, covariance, np.einsum("ikd,jkd->ij", root * weights, root)


def fit_hierarchy(
    traits: Traits,
    histories: Sequence[Array],
    years: Sequence[Array],
    log_sizes: Array | None,
    rng: np.random.Generator,
) -> Hierarchy:
    """A first pass under a wide prior finds where the traits lie, and a second draws there."""
    count = len(histories)
    wide = TraitDistribution(traits.usual, np.diag((centre_sds(traits) / 2) ** 2))
    rough = Hyperparameters(Batch.of(traits, wide, histories).sample(rng, _FIRST_DRAWS), log_sizes)
    mode = Proposal.at_mode(rough).centre[:, 0]
    interim = Batch.of(traits, rough.distribution_at(mode, _INTERIM_WIDENING), histories)
    series = interim.sample(rng, int(np.clip(_DRAWS_IN_ALL // count, _FEWEST_DRAWS, _MOST_DRAWS)))

    target = Hyperparameters(series, log_sizes)
    draws = int(np.clip(_HYPER_DRAWS_IN_ALL // count, _FEWEST_HYPER_DRAWS, _MOST_HYPER_DRAWS))
    sample = Proposal.adapted(target, rng, draws // 2, rounds=3).weigh(target, rng, draws)
    possible = sample.weights[:, 0] > 0
    free, weights = sample.free[:, possible, 0], sample.weights[possible, 0]
    with quietly():
        pieces = np.array_split(free, max(1, draws * target.count // 100_000), axis=1)
        log_marginals = np.concatenate([target.log_marginals(target.constrain(NUMPY, piece)[0]) for piece in pieces])

    fitted = target.distribution_at(free @ weights)
    reweighted = fitted.logpdf(NUMPY, series.traits) - interim.prior.logpdf(NUMPY, series.traits)
    series_weights = special.softmax(series.sample.log_weights + reweighted, axis=0)
    # A pickled copy is contiguous, and must add its sums up in the same order.
    parameters = {name: np.ascontiguousarray(x) for name, x in target.constrain(NUMPY, free)[0].items()}
    centre_covariance = np.atleast_2d(np.cov(parameters["centre"], aweights=weights, ddof=0))
    shared = centre_covariance @ _shared_score_covariance(series, series_weights, fitted, years) @ centre_covariance
    distances = fitted.squared_distance((series.traits * series_weights).sum(axis=1))
    return Hierarchy(parameters, np.log(weights), log_marginals, shared, fitted, distances)


def _shared_score_covariance(
    series: BatchPosterior, weights: Array, fitted: TraitDistribution, years: Sequence[Array]
) -> Array:
    """The covariance of the centre's score that comes from pairs of different series in one year.

    A value moves its series' score by the posterior covariance of that score with the value's log likelihood (the
    infinitesimal jackknife). Summed within years, these give a sandwich covariance clustered by year (Liang and Zeger,
    1986). Its terms within one series are in the posterior already. Sampling noise can make what is left negative in
    some direction, where it is taken as 0.
    """
    count, batch = len(fitted.centre), series.batch
    scores = fitted.score(series.traits)
    scores = (scores - (scores * weights).sum(axis=1, keepdims=True)) * weights
    calendar = np.unique(np.concatenate(years))
    by_year, within = np.zeros((count, len(calendar))), np.zeros((count, count))
    for number, own_years in enumerate(years):
        one = slice(number, number + 1)
        pointwise = batch.select(one).pointwise({name: x[:, one] for name, x in series.parameters.items()})[:, 0]
        influence = scores[:, :, number] @ pointwise
        influence -= influence.mean(axis=1, keepdims=True)
        cells = np.searchsorted(calendar, own_years)
        own = np.array([np.bincount(cells, row, len(calendar)) for row in influence])
        by_year += own
        within += own @ own.T
    sizes, axes = np.linalg.eigh(by_year @ by_year.T - within)
    return (axes * np.maximum(sizes, 0)) @ axes.T
