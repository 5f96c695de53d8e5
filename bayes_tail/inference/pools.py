"""Sampling under a linear pool of experts.

Experts who are sure and far apart give the posterior a peak each. A sampler that starts on one peak never learns of
the others, and passes every check of convergence. So each expert's part is explored by itself, and the parts are
weighted by their marginal likelihoods.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bayes_tail.core.errors import Notice
from bayes_tail.core.seeds import generator
from bayes_tail.elicitation.belief import linear_pool_in, with_belief
from bayes_tail.inference.convergence import NOT_CONVERGED, mean_error
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.numerics.importance import Proposal, Weighted
from bayes_tail.numerics.optimiser import Objective
from bayes_tail.numerics.target import Target

_EVEN_SHARE = 0.15  # of the draws are spread evenly, because a light part may hold the far tail
_LEAST_PILOT = 8
# An expert's weight in the draws may miss the expected one by four Monte Carlo errors, a share of it for the error of
# the expectation, and a weight that is too small to move a 1-in-200.
_ERRORS_ALLOWED, _SHARE_ALLOWED, _NEGLIGIBLE_WEIGHT = 4, 0.15, 3e-4
_MISSED = "NUTS did not move freely between the separate peaks that the experts' answers give the posterior"


@dataclass(frozen=True, eq=False)
class Part(Target):
    """A target on its own coordinates, with the prior of another, and its likelihood to the power `share`."""

    whole: Target
    prior_of: Target
    log_weight: float = 0.0
    share: float = 1.0
    extension: Callable[[Parameters], Array] | None = None  # a further log likelihood, in NumPy

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.whole.coordinates

    @property
    def count(self) -> int:
        return self.whole.count

    @property
    def histories(self) -> int:
        return self.whole.histories

    def objective(self, measure: Callable[[Self, Array], Array]) -> Objective:
        """The whole knows how many points it can take at once, and how to pick out histories."""
        return self.whole.objective(lambda whole, free: measure(replace(self, whole=whole), free))

    def starts(self) -> Array:
        return self.whole.starts()

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        return self.whole.constrain(xp, free)

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.log_weight + self.prior_of.log_prior(xp, parameters)

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        own = self.share * self.whole.log_likelihood(xp, parameters)
        return own if self.extension is None else own + self.extension(parameters)


def parts_of(target: Target) -> list[Part]:
    """Targets whose densities add up to this one's: one for each expert in its linear pool, or else none."""
    pool = linear_pool_in(target)
    if pool is None or len(pool.weighted) < 2:
        return []
    return [Part(target, with_belief(target, member), math.log(weight)) for weight, member in pool.weighted]


@dataclass(frozen=True, eq=False)
class _WeightedParts(Weighted):
    parts: Sequence[Weighted]


@dataclass(frozen=True, eq=False)
class PartsProposal:
    """Stands in for a `Proposal`. Each draw is weighted against its own part, so the parts need not overlap."""

    parts: Sequence[Part]
    proposals: Sequence[Proposal]
    posterior_weights: Array  # (parts, histories)

    @classmethod
    def adapted(cls, parts: Sequence[Part], rng: np.random.Generator, size: int, rounds: int) -> PartsProposal:
        proposals = [Proposal.adapted(part, rng, size, rounds) for part in parts]
        pilots = [proposal.weigh(part, rng, size) for proposal, part in zip(proposals, parts, strict=True)]
        return cls(parts, proposals, _posterior_weights(pilots))

    def weigh(self, target: Target, rng: np.random.Generator, size: int) -> Weighted:
        count = len(self.parts)
        shares = (1 - _EVEN_SHARE) * self.posterior_weights.mean(axis=1) + _EVEN_SHARE / count
        sizes = 1 + np.diff(np.round(np.append(0, np.cumsum(shares / shares.sum())) * max(size - count, 0))).astype(int)
        each = [found.weigh(part, rng, n) for found, part, n in zip(self.proposals, self.parts, sizes, strict=True)]
        log_weights = [sample.log_weights - math.log(n / sizes.sum()) for sample, n in zip(each, sizes, strict=True)]
        order = rng.permutation(sizes.sum())[:size]
        free = np.concatenate([sample.free for sample in each], axis=1)
        return _WeightedParts(np.concatenate(log_weights)[order], free[:, order], each)

    def matched_to(self, sample: Weighted) -> PartsProposal:
        assert isinstance(sample, _WeightedParts)
        pairs = zip(self.proposals, sample.parts, strict=True)
        proposals = [found.matched_to(own) if len(own.log_weights) > _LEAST_PILOT else found for found, own in pairs]
        return PartsProposal(self.parts, proposals, _posterior_weights(sample.parts))


def _posterior_weights(samples: Sequence[Weighted]) -> Array:
    return special.softmax(np.nan_to_num([sample.log_evidence for sample in samples], nan=-1e300), axis=0)


def adapted_proposal(target: Target, rng: np.random.Generator, size: int, rounds: int) -> Proposal | PartsProposal:
    """`Proposal.adapted`, safe under a linear pool."""
    parts = parts_of(target)
    return PartsProposal.adapted(parts, rng, size, rounds) if parts else Proposal.adapted(target, rng, size, rounds)


def settled_proposal(target: Target, rng: np.random.Generator) -> Proposal | PartsProposal:
    """With pilots large enough to estimate a covariance of the target's size, and as many rounds as ever help."""
    return adapted_proposal(target, rng, 100 * len(target.coordinates) + 400, 8)


@dataclass(frozen=True, eq=False)
class ExpertWeights:
    """The posterior weight of each expert in a linear pool, found in two independent ways."""

    expected: Array  # from their marginal likelihoods
    sampled: Array  # the mean, over the draws, of their share of the prior density
    errors: Array  # the Monte Carlo errors of those means

    @classmethod
    def of(cls, parts: Sequence[Part], sample: Sample) -> ExpertWeights:
        expected = PartsProposal.adapted(parts, generator(sample.seed, "peaks"), 1500, 6).posterior_weights[:, 0]
        with quietly():
            shares = special.softmax([part.log_prior(NUMPY, sample.draws) for part in parts], axis=0)
        errors = np.nan_to_num(np.array([mean_error(sample.by_chain(share)) for share in shares]))
        return cls(expected, shares.mean(axis=1), errors)

    @property
    def agree(self) -> bool:
        lesser = np.minimum(self.expected, 1 - self.expected)
        allowed = _ERRORS_ALLOWED * self.errors + _SHARE_ALLOWED * lesser + _NEGLIGIBLE_WEIGHT
        return bool(np.all(np.abs(self.sampled - self.expected) <= allowed))

    @property
    def all_visited(self) -> bool:
        """Whether the draws have measured the weight of every expert who was expected to have any."""
        measured = self.sampled > _ERRORS_ALLOWED * self.errors
        return bool(np.all(measured | (self.expected < _NEGLIGIBLE_WEIGHT)))


def with_every_peak(target: Target, sample: Sample, resample: Callable[[], Sample | None]) -> Sample:
    """`sample`, if it gives each expert the weight that their marginal likelihood does; otherwise `resample()`."""
    parts = parts_of(target)
    if not parts or (sample.diagnostics.converged and ExpertWeights.of(parts, sample).agree):
        return sample
    if (again := resample()) is not None:
        return replace(again, remarks=(Notice("engine-handover", f"{_MISSED}, so the fast engine was used instead."),))
    advice = "The figures cannot be relied on. Use a logarithmic pool, or run each expert alone."
    return replace(sample, remarks=(*sample.remarks, Notice(NOT_CONVERGED, f"{_MISSED}. {advice}")))
