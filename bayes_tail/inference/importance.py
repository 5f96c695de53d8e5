"""Adaptive importance sampling with a Student-t proposal, for one history or for many at once."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.namespace import Array, quietly
from bayes_tail.distributions.target import Target

_DF = 6
_WIDEST = 2.0  # coordinates are of order 1, so a flatter direction at the mode says nothing of the spread
_SETTLED_EFFICIENCY = 0.5


@dataclass(frozen=True, eq=False)
class Weighted:
    free: Array  # (coordinates, draws, histories)
    log_weights: Array  # (draws, histories): posterior density, not normalised, over proposal density

    @functools.cached_property
    def weights(self) -> Array:
        """Normalised for each history; NaN where no draw has any weight."""
        with quietly():
            raw = np.exp(self.log_weights - self.log_weights.max(axis=0))
            return raw / raw.sum(axis=0)

    @functools.cached_property
    def efficiency(self) -> Array:
        """Effective draws as a share of all draws."""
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
class Proposal:
    centre: Array  # (coordinates, histories)
    covariance: Array  # (histories, coordinates, coordinates)

    @classmethod
    def at_mode(cls, target: Target) -> Proposal:
        peak = target.summit(target.posterior_objective(), tolerance=1e-2)
        return cls(peak.point, peak.covariance(_WIDEST))

    @classmethod
    def adapted(cls, target: Target, rng: np.random.Generator, size: int, rounds: int) -> Proposal:
        """Start from the mode, and match the weighted moments until the weights are even or the rounds run out."""
        proposal = cls.at_mode(target)
        for _ in range(rounds):
            sample = proposal.weigh(target, rng, size)
            proposal = proposal.matched_to(sample)
            if np.all(sample.efficiency > _SETTLED_EFFICIENCY):
                break
        return proposal

    @functools.cached_property
    def axes(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    def weigh(self, target: Target, rng: np.random.Generator, size: int) -> Weighted:
        dimension, histories = self.centre.shape
        normal = rng.standard_normal((histories, dimension, size))
        standard = normal * np.sqrt(_DF / rng.chisquare(_DF, (histories, 1, size)))
        free = np.ascontiguousarray((self.axes @ standard).transpose(1, 2, 0)) + self.centre[:, None, :]
        log_proposal = (
            math.lgamma((_DF + dimension) / 2)
            - math.lgamma(_DF / 2)
            - dimension / 2 * math.log(_DF * math.pi)
            - np.log(np.diagonal(self.axes, axis1=1, axis2=2)).sum(axis=1)
            - (_DF + dimension) / 2 * np.log1p((standard**2).sum(axis=1).T / _DF)
        )
        return Weighted(free, target.posterior_objective()(free, np.arange(histories)) - log_proposal)

    def matched_to(self, sample: Weighted) -> Proposal:
        """The weighted moments, shrunk towards this proposal when few draws carry the weight."""
        weights = np.nan_to_num(sample.weights)
        effective = sample.efficiency * len(weights)
        trust = effective / (effective + 2 * len(self.centre) + 1)
        mean = (sample.free * weights).sum(axis=1)
        centred = (sample.free - mean[:, None, :]).transpose(2, 0, 1)
        covariance = (centred * weights.T[:, None, :]) @ centred.swapaxes(1, 2)
        blend = trust[:, None, None]
        centre = np.where(effective > 0, self.centre + np.sqrt(trust) * (mean - self.centre), self.centre)
        return Proposal(centre, blend * covariance + (1 - blend) * self.covariance)
