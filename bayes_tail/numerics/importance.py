"""Adaptive importance sampling with a Student-t proposal, for one history or for many at once.

Draws x from a proposal q have the weights w = posterior(x) / q(x), whose mean is the marginal likelihood (Geweke, 1989,
Econometrica 57). Each round fits the next proposal to the weighted draws. The constants of that fit bear only on how
even the weights are, since any proposal with heavy enough tails gives the same answer.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.numerics.target import Target

_DF = 6  # tails heavier than the posterior's keep the weights bounded
_WIDEST = 2.0  # coordinates are of order 1, so a flatter direction at the mode says nothing of the spread
_EVEN_AT_ONCE = 0.7  # the efficiency at which the proposal at the mode needs no second round
_SETTLED_EFFICIENCY = 0.5  # and that at which a later one needs no more
_MEAN_BEND = 2.22  # of sqrt(4 + z^2), for a standard normal z
_SKEWNESS_PER_BEND = 1.17  # z + c bend(z) has about this times c as its skewness
_MOST_SKEW = 0.6  # the slope of the bend is under 1, so z + c bend(z) rises for any c under 1
_LEAST_VARIANCE = 0.2  # the bends are never trusted to explain more of a coordinate than the rest of this
_DRAWS_PER_BEND = 12  # effective draws for each coordinate, at which fitted bends count for half
_RIDGE = 1e-3  # keeps a regression defined when one draw has all the weight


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
        """Its standard error: the weights' coefficient of variation, over the root of their number."""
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
        log_determinant = np.log(np.diagonal(self.axes, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        log_proposal = _student_logpdf(standard, log_determinant)
        if self.bends is not None and self.widths is not None:
            log_proposal -= _bend_in_place(standard, self.bends, self.widths)
        free = np.ascontiguousarray((self.axes @ standard).transpose(1, 2, 0)) + self.centre[:, None, :]
        return Weighted(target.posterior_objective()(free, np.arange(histories)) - log_proposal.T, free)

    def matched_to(self, sample: Weighted) -> Proposal:
        """The weighted mean, covariance and bends.

        With m effective draws in d coordinates, the weighted covariance has the share m / (m + 2d + 1), and this
        proposal's own has the rest. So it stays positive definite when few draws carry the weight.
        """
        weights = np.nan_to_num(sample.weights)
        effective = sample.efficiency * len(weights)
        free = np.where(weights > 0, sample.free, 0.0)
        mean = (free * weights).sum(axis=1)

        centred = (free - mean[:, None, :]).transpose(2, 0, 1)  # (histories, coordinates, draws)
        weights = weights.T[:, None, :]
        weighted_covariance = (centred * weights) @ centred.swapaxes(1, 2)
        trust = (effective / (effective + 2 * len(self.centre) + 1))[:, None, None]
        covariance = trust * weighted_covariance + (1 - trust) * self.covariance

        straight = Proposal(np.where(effective > 0, mean, self.centre), covariance)
        bends, widths = _fitted_bends(np.linalg.inv(straight.axes) @ centred, weights, effective)
        return Proposal(straight.centre, covariance, bends, widths)


def _student_logpdf(standard: Array, log_determinant: Array) -> Array:
    """Of a Student-t in the d dimensions of axis 1: a constant - log |axes| - (df + d) / 2 log(1 + |z|^2 / df)."""
    dimension = standard.shape[1]
    power = (_DF + dimension) / 2
    constant = math.lgamma(power) - math.lgamma(_DF / 2) - dimension / 2 * math.log(_DF * math.pi)
    return constant - log_determinant - power * np.log1p((standard**2).sum(axis=1) / _DF)


def _fitted_bends(standard: Array, weights: Array, effective: Array) -> tuple[Array, Array]:
    """The `bends` and `widths` of standardised draws, each shrunk towards a straight proposal's when draws are few.

    Above the diagonal, bend_ij is the weighted regression of z_i on b(z_j). What that leaves of z_i gives width_i by
    its variance, and bend_ii by its skewness.
    """
    dimension = standard.shape[1]
    trust = (effective / (effective + _DRAWS_PER_BEND * dimension))[:, None]
    bent = _bend(standard)
    products = (standard * weights) @ bent.swapaxes(1, 2)
    squares = (bent**2 * weights).sum(axis=2)[:, None, :]
    bends = np.triu(trust[:, :, None] * products, 1) / (squares + _RIDGE)

    residuals = standard - bends @ bent
    weighted_squares = residuals * residuals * weights
    variance = np.clip(weighted_squares.sum(axis=2), _LEAST_VARIANCE, 1.0)
    third_moment = (weighted_squares * residuals).sum(axis=2)
    skews = trust * third_moment / variance**1.5 / _SKEWNESS_PER_BEND
    bends[:, range(dimension), range(dimension)] = np.clip(skews, -_MOST_SKEW, _MOST_SKEW)
    return bends, np.sqrt(1 - trust * (1 - variance))


def _bend_in_place(points: Array, bends: Array, widths: Array) -> Array:
    """z_i becomes width_i (z_i + bend_ii b(z_i)), plus bend_ij b(z_j) for each later j. Returns the log Jacobian."""
    skews = np.diagonal(bends, axis1=1, axis2=2)[:, :, None]
    widths = widths[:, :, None]
    bent = _bend(points)
    slopes = widths * (1 + skews * points / (bent + _MEAN_BEND))  # the map is triangular, so only these count
    points[:] = widths * (points + skews * bent)
    for later in range(points.shape[1] - 1, 0, -1):
        points[:, :later] += bends[:, :later, later, None] * _bend(points[:, None, later])
    return np.log(slopes.prod(axis=1))


def _bend(standard: Array) -> Array:
    """A parabola in the middle and straight far out, so that bent tails stay as heavy as they were."""
    return np.sqrt(4 + standard * standard) - _MEAN_BEND
