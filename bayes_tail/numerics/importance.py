"""Adaptive importance sampling with a Student-t proposal, for one history or for many at once."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.numerics.target import Target

_DF = 6  # tails heavier than the posterior's keep the weights bounded
_WIDEST = 2.0  # coordinates are of order 1, so a flatter direction at the mode says nothing of the spread
_EVEN_AT_ONCE, _SETTLED_EFFICIENCY = 0.7, 0.5
_MEAN_BEND, _SKEWNESS_PER_BEND = 2.22, 1.17  # of sqrt(4 + z^2), for a standard normal z


@dataclass(frozen=True, eq=False)
class Weights:
    log_weights: Array  # (draws, histories): posterior density, not normalised, over proposal density

    @functools.cached_property
    def weights(self) -> Array:
        """Normalised for each history; NaN where no draw has any weight."""
        with quietly():
            raw = np.exp(self.log_weights - self.log_weights.max(axis=0))
            return raw / raw.sum(axis=0)

    @functools.cached_property
    def efficiency(self) -> Array:
        """Effective draws, 1 / sum(weight^2), as a share of all draws."""
        return np.nan_to_num(1 / (self.weights**2).sum(axis=0) / len(self.weights))

    @property
    def log_evidence(self) -> Array:
        """The log marginal likelihood."""
        with quietly():
            return self.log_weights.max(axis=0) - np.log(self.weights.max(axis=0) * len(self.weights))

    @property
    def log_evidence_error(self) -> Array:
        with quietly():
            return np.sqrt(np.maximum(1 / self.efficiency - 1, 0) / len(self.weights))


@dataclass(frozen=True, eq=False)
class Weighted(Weights):
    free: Array  # (coordinates, draws, histories)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A Student-t that is bent, then stretched and moved.

    Each standardised coordinate is skewed by its own `_bend` and shifted by that of every later one. Shapes come
    last, so this follows the curved ridges along which loc and scale trade off against them.
    """

    centre: Array  # (coordinates, histories)
    covariance: Array  # (histories, coordinates, coordinates)
    bends: Array | None = None  # like the covariance, and upper triangular
    widths: Array | None = None  # (histories, coordinates): the spread that the bends leave unexplained

    @classmethod
    def at_mode(cls, target: Target) -> Proposal:
        peak = target.maximise(target.posterior_objective(), tolerance=1e-2)
        return cls(peak.point, peak.covariance(_WIDEST))

    @classmethod
    def adapted(cls, target: Target, rng: np.random.Generator, size: int, rounds: int) -> Proposal:
        """Start from the mode, and match the weighted draws until the weights are even or the rounds run out."""
        proposal = cls.at_mode(target)
        for number in range(rounds):
            sample = proposal.weigh(target, rng, size)
            proposal = proposal.matched_to(sample)
            if np.all(sample.efficiency > (_SETTLED_EFFICIENCY if number else _EVEN_AT_ONCE)):
                break
        return proposal

    @functools.cached_property
    def axes(self) -> Array:
        """The upper triangular root of the covariance."""
        return np.linalg.cholesky(self.covariance[:, ::-1, ::-1])[:, ::-1, ::-1]

    def weigh(self, target: Target, rng: np.random.Generator, size: int) -> Weighted:
        dimension, histories = self.centre.shape
        normal = rng.standard_normal((histories, dimension, size))
        standard = normal * np.sqrt(_DF / rng.chisquare(_DF, (histories, 1, size)))
        log_proposal = (
            math.lgamma((_DF + dimension) / 2)
            - math.lgamma(_DF / 2)
            - dimension / 2 * math.log(_DF * math.pi)
            - np.log(np.diagonal(self.axes, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
            - (_DF + dimension) / 2 * np.log1p((standard**2).sum(axis=1) / _DF)
        )
        if self.bends is not None and self.widths is not None:
            log_proposal -= _bend_in_place(standard, self.bends, self.widths)
        free = np.ascontiguousarray((self.axes @ standard).transpose(1, 2, 0)) + self.centre[:, None, :]
        return Weighted(target.posterior_objective()(free, np.arange(histories)) - log_proposal.T, free)

    def matched_to(self, sample: Weighted) -> Proposal:
        """The weighted moments, shrunk towards this proposal when few draws carry the weight."""
        weights = np.nan_to_num(sample.weights)
        dimension, effective = len(self.centre), sample.efficiency * len(weights)
        trust = (effective / (effective + 2 * dimension + 1))[:, None, None]
        free = np.where(weights > 0, sample.free, 0.0)
        mean = (free * weights).sum(axis=1)
        centred, weights = (free - mean[:, None, :]).transpose(2, 0, 1), weights.T[:, None, :]
        covariance = trust * ((centred * weights) @ centred.swapaxes(1, 2)) + (1 - trust) * self.covariance
        straight = Proposal(np.where(effective > 0, mean, self.centre), covariance)
        standard = np.linalg.inv(straight.axes) @ centred
        bent = _bend(standard)
        trust = (effective / (effective + 12 * dimension))[:, None, None]
        bends = np.triu(trust * ((standard * weights) @ bent.swapaxes(1, 2)), 1)
        bends /= (bent**2 * weights).sum(axis=2)[:, None, :] + 1e-3
        left = standard - bends @ bent
        weighted_squares = left * left * weights
        variance = np.clip(weighted_squares.sum(axis=2), 0.2, 1.0)
        skews = trust[:, 0] * (weighted_squares * left).sum(axis=2) / variance**1.5 / _SKEWNESS_PER_BEND
        bends[:, range(dimension), range(dimension)] = np.clip(skews, -0.6, 0.6)
        return Proposal(straight.centre, covariance, bends, np.sqrt(1 - trust[:, 0] * (1 - variance)))


def _bend_in_place(points: Array, bends: Array, widths: Array) -> Array:
    """z_i becomes width_i (z_i + bend_ii b(z_i)), plus bend_ij b(z_j) for each later j. Returns the log Jacobian."""
    skews, widths = np.diagonal(bends, axis1=1, axis2=2)[:, :, None], widths[:, :, None]
    bent = _bend(points)
    log_jacobian = np.log((widths * (1 + skews * points / (bent + _MEAN_BEND))).prod(axis=1))
    points[:] = widths * (points + skews * bent)
    for later in range(points.shape[1] - 1, 0, -1):
        points[:, :later] += bends[:, :later, later, None] * _bend(points[:, None, later])
    return log_jacobian


def _bend(standard: Array) -> Array:
    """A parabola in the middle and straight far out, so that bent tails stay as heavy as they were."""
    return np.sqrt(4 + standard * standard) - _MEAN_BEND
