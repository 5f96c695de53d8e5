"""Draws of standard normal errors, before and after a likelihood, from evenly spread points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array, quietly

_PILOT = 4096
_MOST_ROUNDS = 60
_SETTLED = 0.25  # effective share of the proposals at which the proposal is good enough
_TEMPERED = 0.05  # the least effective share from which moments are taken
_LEAST_EFFICIENCY = 0.02
_PROPOSALS_PER_DRAW = 8  # so that few draws are repeats
_LOGISTIC_SCALE = 0.65  # a standard deviation of 1.18, with tails heavier than those of any posterior


def even_points(rng: np.random.Generator, dimensions: int, size: int) -> Array:
    """Scrambled Sobol' points, one to a column. Each is uniform, and together they are far steadier than chance."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, seed=rng).random_base2(math.ceil(math.log2(max(size, 1))))
    return np.clip(points[:size].T, 1e-12, 1 - 1e-12)


def evenly_chosen(rng: np.random.Generator, weights: Array, size: int) -> Array:
    """Systematic resampling: `size` positions, each as often as its weight calls for, to within one."""
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(size) + rng.random()) / size, side="right")
    return np.minimum(chosen, np.flatnonzero(weights)[-1])


@dataclass(frozen=True, eq=False)
class UpdatedErrors:
    """Adaptive importance sampling. The proposal is `mean + factor @ x`, for independent logistic x."""

    log_likelihood: Callable[[Array], Array]  # of errors, one set to a column
    mean: Array
    factor: Array
    log_evidence: float = math.nan

    @classmethod
    def of(cls, log_likelihood: Callable[[Array], Array], size: int, rng: np.random.Generator) -> UpdatedErrors:
        """Match the proposal's moments to the weighted draws, flattening the weights while a few carry them all."""
        found = cls(log_likelihood, np.zeros(size), np.eye(size))
        for _ in range(_MOST_ROUNDS):
            errors, log_weights = found._weighed(rng, _PILOT)
            if not np.isfinite(log_weights).any():
                break
            found = replace(found, log_evidence=float(special.logsumexp(log_weights)) - math.log(_PILOT))
            if _efficiency(log_weights) > _SETTLED:
                return found
            if np.isfinite(log_weights).mean() < 2 * _TEMPERED:
                break
            while _efficiency(log_weights) < _TEMPERED:
                log_weights = log_weights / 2
            weights = special.softmax(log_weights)
            covariance = np.atleast_2d(np.cov(errors, aweights=weights))
            found = replace(found, mean=errors @ weights, factor=np.linalg.cholesky(covariance))
        log_weights = found._weighed(rng, _PILOT)[1]
        if not (np.isfinite(log_weights).any() and _efficiency(log_weights) > _LEAST_EFFICIENCY):
            raise InputError(
                "the losses on record are too far from the answers for the two to be combined. Check that they are "
                "in the same unit, or widen the bounds."
            )
        return found

    def _weighed(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        points = even_points(rng, len(self.mean), size)
        errors = self.mean[:, None] + self.factor @ (_LOGISTIC_SCALE * special.logit(points))
        log_proposal = np.log(points * (1 - points) / _LOGISTIC_SCALE).sum(axis=0) - np.log(np.diag(self.factor)).sum()
        log_prior = -(errors**2 + math.log(2 * math.pi)).sum(axis=0) / 2
        with quietly():
            log_weights = log_prior + self.log_likelihood(errors) - log_proposal
        return errors, np.where(np.isnan(log_weights), -np.inf, log_weights)

    def draw(self, rng: np.random.Generator, size: int, severity: Callable[[Array], Array]) -> Array:
        """Chosen in order of `severity`, so that they are evenly spread in what matters most."""
        errors, log_weights = self._weighed(rng, max(_PROPOSALS_PER_DRAW * size, _PILOT))
        with quietly():
            order = np.argsort(severity(errors))
        return errors[:, order[evenly_chosen(rng, special.softmax(log_weights[order]), size)]]


def _efficiency(log_weights: Array) -> float:
    """The effective number of draws, over their number."""
    return float(1 / np.sum(special.softmax(log_weights) ** 2) / len(log_weights))
