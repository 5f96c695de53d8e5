"""The posteriors of many short histories at once, each under a prior on its traits."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.distributions.family import FamilyDistribution, SeparableFamily, shapes_in
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.numerics.importance import Proposal, Weighted
from bayes_tail.numerics.target import Target
from bayes_tail.risks.peers.traits import TraitDistribution, Traits

_QUARTILES = (0.25, 0.5, 0.75)
_VALUES_AT_ONCE = 20_000  # so that the cost stays in proportion to the panel, whatever the size of the cache


@dataclass(frozen=True, eq=False)
class Batch(Target):
    """Histories of any lengths, one to a row. A scale that is no trait is flat in its logarithm."""

    traits: Traits
    prior: TraitDistribution  # one for all, or one for each history
    losses: Array  # padded with the median, which lies within any support that holds the rest
    shares: Array  # 1 / length, and 0 for the padding
    lengths: Array
    centre: Array
    spread: Array

    @classmethod
    def of(cls, traits: Traits, prior: TraitDistribution, histories: Sequence[Array]) -> Batch:
        lengths = np.array([len(history) for history in histories])
        present = np.arange(lengths.max()) < lengths[:, None]
        losses = np.full(present.shape, np.inf)
        losses[present] = np.concatenate(histories)
        ranks = np.rint(np.multiply.outer(lengths - 1, _QUARTILES)).astype(int)
        low, centre, high = np.take_along_axis(np.sort(losses), ranks, axis=1).T
        losses = np.where(present, losses, centre[:, None])
        spread = np.where(high > low, high - low, np.ptp(losses, axis=1))
        return cls(traits, prior, losses, present / lengths[:, None], lengths, centre, spread)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.traits.family.parameters

    @property
    def count(self) -> int:
        return self.losses.shape[1]

    @property
    def histories(self) -> int:
        return len(self.losses)

    def select(self, histories: Array | slice) -> Self:
        longest = self.lengths[histories].max()
        return replace(
            self,
            prior=self.prior.select(histories),
            losses=self.losses[histories, :longest],
            shares=self.shares[histories, :longest],
            lengths=self.lengths[histories],
            centre=self.centre[histories],
            spread=self.spread[histories],
        )

    def starts(self) -> Array:
        """Shapes at the centre of the prior and at their defaults; scales that match the quartiles, and the range."""
        family, traits = self.traits.family, self.traits
        found = []
        for usual in (self.prior.centre, traits.usual):
            free = dict(zip(traits.ranges, usual, strict=False))
            shapes = [traits.parameter(NUMPY, name, trait, {}) for name, trait in free.items()]
            with quietly():
                low, middle, high = (family.isf(np.log1p(-share), *shapes) for share in _QUARTILES)
            if family.anchor == "origin":
                scales = [self.centre / middle / self.spread]
            else:
                scales = [1 / (high - low), np.ptp(self.losses, axis=1) / self.spread / (high - low)]
            for scale in scales:
                free |= {"loc": -scale * middle, "scale": np.log(scale)}
                found.append([np.broadcast_to(free[name], self.histories) for name in self.coordinates])
        return np.swapaxes(found, 0, 1)

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        """The Jacobian is that of the traits and the log scale, on which the prior is stated."""
        by_name = dict(zip(self.coordinates, free, strict=True))
        parameters = {name: self.traits.parameter(xp, name, by_name[name], {}) for name in self.traits.ranges}
        parameters["scale"] = self.spread * xp.exp(by_name["scale"])
        if "loc" not in by_name:
            return parameters, np.zeros(())
        parameters["loc"] = self.centre + self.spread * by_name["loc"]
        return parameters, xp.log(self.spread) + self.traits.of(xp, "loc", parameters)[1]

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.prior.logpdf(xp, self.traits.stacked(parameters))

    def _standardised(self, parameters: Parameters) -> tuple[Array, list[Array]]:
        across = {name: NUMPY.across(value) for name, value in parameters.items()}
        return (self.losses - across.get("loc", 0.0)) * (1 / across["scale"]), shapes_in(self.traits.family, across)

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        def mean(terms: Array) -> Array:
            return np.einsum("...hi,hi->...h", terms, self.shares)[..., None]

        family, (z, shapes) = self.traits.family, self._standardised(parameters)
        if isinstance(family, SeparableFamily):
            standard = family.combined(xp, mean, z, *shapes)
        else:
            standard = mean(family.logpdf(xp, z, *shapes))
        return self.lengths * (standard[..., 0] - xp.log(parameters["scale"] / self.spread))

    def pointwise(self, parameters: Parameters) -> Array:
        """The log likelihood of each value, with the shape (draws, histories, values)."""
        with quietly():
            z, shapes = self._standardised(parameters)
            return self.traits.family.logpdf(NUMPY, z, *shapes) - NUMPY.across(
                np.log(parameters["scale"] / self.spread)
            )

    def pieces(self) -> list[slice]:
        step = max(1, _VALUES_AT_ONCE // self.count)
        return [slice(first, first + step) for first in range(0, self.histories, step)]

    def sample(self, rng: np.random.Generator, draws: int) -> BatchPosterior:
        """Importance draws, from a proposal that starts at the mode and is matched once to its own draws."""
        parts = []
        for piece in map(self.select, self.pieces()):
            parts.append(Proposal.adapted(piece, rng, draws, rounds=1).weigh(piece, rng, draws))
        log_weights = np.concatenate([part.log_weights for part in parts], axis=-1)
        return BatchPosterior(self, Weighted(log_weights, np.concatenate([part.free for part in parts], axis=-1)))


@dataclass(frozen=True, eq=False)
class BatchPosterior:
    """Arrays have the shape (draws, histories)."""

    batch: Batch
    sample: Weighted

    @property
    def weights(self) -> Array:
        return self.sample.weights

    @functools.cached_property
    def parameters(self) -> Parameters:
        """A draw that has no weight may overflow, so the best draw stands in for it."""
        best = np.take_along_axis(self.sample.free, self.sample.log_weights.argmax(axis=0)[None, None], axis=1)
        return self.batch.parameters_at(np.where(self.weights > 0, self.sample.free, best))

    @functools.cached_property
    def traits(self) -> Array:
        """Shape (traits, draws, histories)."""
        return self.batch.traits.stacked(self.parameters)

    def distribution(self, parameters: Parameters) -> FamilyDistribution:
        family = self.batch.traits.family
        return FamilyDistribution(
            family, parameters.get("loc", 0.0), parameters["scale"], shapes_in(family, parameters)
        )
