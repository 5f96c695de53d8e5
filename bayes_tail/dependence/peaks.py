"""Sampling a copula whose experts are sure and far apart.

Their pooled prior then has several peaks, and a sampler that starts on one may never learn of the others. So each
choice of experts is explored by itself, and the choices are weighted by their marginal likelihoods.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.dependence.target import CopulaTarget
from bayes_tail.elicitation.dependence import DependencePool
from bayes_tail.inference.engines import Engine, sample_target
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.backend import NUMPY, Array
from bayes_tail.numerics.importance import Proposal

_EVIDENCE_DRAWS = 3000
_MOST_PARTS = 64
_NEGLIGIBLE = 1e-6
_ALLOWED_MISS = 0.03  # in the share of NUTS's draws on any peak
_HANDED_OVER = Notice(
    "engine-handover", "NUTS did not move freely between the experts' separate peaks, so the fast engine was used."
)


def log_evidence(target: CopulaTarget, seed: int) -> tuple[float, float]:
    """The log marginal likelihood by importance sampling, and its Monte Carlo error."""
    if not target.coordinates:
        return float(target.likelihood_objective()(target.starts(), np.arange(1))[0, 0]), 0.0
    rng = generator(seed, "evidence")
    proposal = Proposal.adapted(target, rng, 100 * len(target.coordinates) + 400, 4)
    weighted = proposal.weigh(target, rng, _EVIDENCE_DRAWS)
    return float(weighted.log_evidence[0]), float(weighted.log_evidence_error[0])


@dataclass(frozen=True, eq=False)
class Peaks:
    """Targets with one peak each, whose priors average to that of the whole."""

    whole: CopulaTarget
    parts: list[CopulaTarget]
    log_priors: Array
    log_evidences: Array
    errors: Array

    @classmethod
    def of(cls, whole: CopulaTarget, seed: int) -> Peaks | None:
        """None if there is one peak, or if there are no data, so that the prior is drawn from exactly."""
        split = {name: pool for name, pool in whole.beliefs.items() if whole.pairs and pool.has_several_peaks}
        if not split:
            return None
        if math.prod(len(pool.members) for pool in split.values()) > _MOST_PARTS:
            raise InputError(
                f"the experts disagree sharply on {len(split)} pairs, which gives the posterior more peaks than can be "
                "explored. Reconcile some answers, or set exchangeable = true or fit = false."
            )
        parts, log_priors = [], []
        for choice in itertools.product(*(zip(pool.members, pool.weights, strict=True) for pool in split.values())):
            alone = {name: DependencePool((belief,), (1.0,)) for name, (belief, _) in zip(split, choice, strict=True)}
            part = replace(whole, beliefs={**whole.beliefs, **alone})
            try:
                log_priors.append(part.log_prior_mass + sum(math.log(weight) for _, weight in choice))
            except InputError:  # this choice of experts has no consistent matrices, so it has no weight
                continue
            parts.append(part)
        evidences = np.array([log_evidence(part, child_seed(seed, k)) for k, part in enumerate(parts)])
        return cls(whole, parts, special.log_softmax(log_priors), *evidences.T)

    @property
    def weights(self) -> Array:
        return special.softmax(self.log_priors + self.log_evidences)

    @property
    def evidence(self) -> tuple[float, float]:
        total = special.logsumexp(self.log_priors + self.log_evidences)
        return float(total), float(np.linalg.norm(self.weights * self.errors))

    def sample(self, engine: Engine, seed: int, draws: int) -> Sample:
        if engine == "fast":
            return self._mixed(seed, draws)
        found = sample_target(self.whole, engine, seed, draws)
        logs = self.log_priors[:, None] + [part.log_prior(NUMPY, found.draws) for part in self.parts]
        miss = np.abs(special.softmax(logs, axis=0).mean(axis=1) - self.weights).max()
        trusted = found.diagnostics.converged and miss < _ALLOWED_MISS
        return found if trusted else replace(self._mixed(seed, draws), remarks=(_HANDED_OVER,))

    def _mixed(self, seed: int, draws: int) -> Sample:
        kept = np.flatnonzero(self.weights > _NEGLIGIBLE)
        samples = [sample_target(self.parts[k], "fast", child_seed(seed, "peak", int(k)), draws) for k in kept]
        layout = next(iter(samples[0].chains.values())).shape
        slices = generator(seed, "peaks").permutation(math.prod(layout)).reshape(1, *layout) + 0.5
        chosen = np.searchsorted(np.cumsum(self.weights[kept])[:-1], slices / math.prod(layout))
        chains = {
            name: np.take_along_axis(np.array([each.chains[name] for each in samples]), chosen, 0)[0]
            for name in samples[0].chains
        }
        remarks = tuple(notice for each in samples for notice in each.notices)
        return Sample(chains, samples[0].fixed, "fast", seed, remarks=remarks)
