"""The fast engine: exact draws where there are any, and otherwise a vectorised independence Metropolis sampler."""

from __future__ import annotations

import numpy as np

from bayes_tail.distributions.namespace import Array
from bayes_tail.distributions.target import Target
from bayes_tail.inference.pools import adapted_proposal
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.seeds import generator

_BURN_IN = 25
_ROUNDS = 8
_LEAST_EFFICIENCY = 0.08


def sample_fast(target: Target, seed: int, draws: int) -> Sample | None:
    """`draws` in each chain; None if the importance weights are too uneven to be trusted."""
    rng = generator(seed, "fast")
    fixed = frozenset(target.fixed)
    if not target.coordinates:
        return Sample({name: np.full((CHAINS, draws), x) for name, x in target.fixed.items()}, fixed, "fast", seed)
    exact = target.exact_draws(rng, CHAINS * draws)
    if exact is not None:
        return Sample({name: values.reshape(CHAINS, draws) for name, values in exact.items()}, fixed, "fast", seed)
    proposal = adapted_proposal(target, rng, 100 * len(target.coordinates) + 400, _ROUNDS)
    for _ in range(3):
        weighted = proposal.weigh(target, rng, CHAINS * (draws + _BURN_IN))
        if weighted.efficiency[0] >= _LEAST_EFFICIENCY:
            visits = _metropolis(weighted.log_weights.reshape(CHAINS, -1), rng)[:, _BURN_IN:]
            parameters = target.parameters_at(weighted.free[:, visits, 0])
            sample = Sample({name: np.array(values) for name, values in parameters.items()}, fixed, "fast", seed)
            if sample.diagnostics.converged or sample.diagnostics.ess > 0.2 * CHAINS * draws:
                return sample
        proposal = proposal.matched_to(weighted)
    return None


def _metropolis(log_weights: Array, rng: np.random.Generator) -> Array:
    """For each chain and step, the number of the proposal at which the chain stands."""
    visits = []
    lenient = log_weights + rng.standard_exponential(log_weights.shape)
    for chain, (weights, bids) in enumerate(zip(log_weights.tolist(), lenient.tolist(), strict=True)):
        current, held = 0, -np.inf
        for number, (weight, bid) in enumerate(zip(weights, bids, strict=True), start=chain * len(weights)):
            if bid >= held:
                current, held = number, weight
            visits.append(current)
    return np.array(visits).reshape(log_weights.shape)
