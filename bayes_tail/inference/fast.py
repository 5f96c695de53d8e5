"""The fast engine: exact draws where there are any, and otherwise a vectorised independence Metropolis sampler."""

from __future__ import annotations

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.inference.pools import settled_proposal
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.target import Target

_BURN_IN = 25  # an independence sampler forgets its start at the first accepted step
PROPOSALS_PER_DRAW = 1.5
_LEAST_EFFICIENCY = 0.08  # below this, a few proposals carry the weight, and the tails may be missed
_ATTEMPTS = 3
_ENOUGH_EFFECTIVE = 0.2  # of the draws: a run that fails its checks with so many is merely short


def sample_fast(target: Target, seed: int, draws: int) -> Sample | None:
    """`draws` in each chain; None if the importance weights are too uneven to be trusted."""
    rng = generator(seed, "fast")
    fixed = frozenset(target.fixed)
    if not target.coordinates:
        return Sample({name: np.full((CHAINS, draws), x) for name, x in target.fixed.items()}, fixed, "fast", seed)
    exact = target.exact_draws(rng, CHAINS * draws)
    if exact is not None:
        return Sample({name: values.reshape(CHAINS, draws) for name, values in exact.items()}, fixed, "fast", seed)
    proposal = settled_proposal(target, rng)
    for _ in range(_ATTEMPTS):
        weighted = proposal.weigh(target, rng, round(PROPOSALS_PER_DRAW * CHAINS * (draws + _BURN_IN)))
        if weighted.efficiency[0] >= _LEAST_EFFICIENCY:
            visits = _visits(weighted.log_weights[:, 0], draws + _BURN_IN, rng)[:, _BURN_IN:]
            parameters = target.parameters_at(weighted.free[:, visits, 0])
            sample = Sample({name: np.array(values) for name, values in parameters.items()}, fixed, "fast", seed)
            if sample.diagnostics.converged or sample.diagnostics.ess > _ENOUGH_EFFECTIVE * CHAINS * draws:
                return sample
        proposal = proposal.matched_to(weighted)
    return None


def _visits(log_weights: Array, steps: int, rng: np.random.Generator) -> Array:
    """For each chain and step, the number of the proposal at which the chain stands. After Tierney (1994).

    Rejection sampling first thins the proposals, under the highest bound on the weights that leaves enough of them.
    Metropolis steps then make up for the weights above that bound. Few are, so the draws are nearly independent.
    """
    bids = log_weights + rng.standard_exponential(len(log_weights))
    order = np.argpartition(-bids, CHAINS * steps)
    kept, bound = np.sort(order[: CHAINS * steps]), bids[order[CHAINS * steps]]
    excess = np.maximum(log_weights[kept], bound).reshape(CHAINS, steps)
    return np.take_along_axis(kept.reshape(CHAINS, steps), _metropolis(excess, rng), axis=1)


def _metropolis(log_weights: Array, rng: np.random.Generator) -> Array:
    visits = np.tile(np.arange(log_weights.shape[1]), (len(log_weights), 1))
    all_bids = log_weights + rng.standard_exponential(log_weights.shape)
    for chain, weights, bids in zip(visits, log_weights, all_bids, strict=True):
        after = 0
        for held in np.flatnonzero(bids[1:] < weights[:-1]).tolist():  # the next step would be refused
            if held >= after:
                after = held + 1
                while after < len(chain) and bids[after] < weights[held]:
                    chain[after] = held
                    after += 1
    return visits
