"""Quick fits for comparing priors. Trials that share a seed share their random numbers, so differences are steady."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.inference.pools import Part, PartsProposal, parts_of
from bayes_tail.inference.posterior import shift_for_error
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.numerics.importance import Proposal
from bayes_tail.risks.base import Risk, likelihood_of

_DRAWS = 4000
_FEWEST_EFFECTIVE = 250  # with fewer, a difference between two trials would be mostly noise
_ROUNDS = 8  # of adapting the proposal, as in the fast engine
_NO_WEIGHT = 1e-12  # such a draw may lie where the distribution is undefined


def weighted_draws(risk: Risk, seed: int, share: float = 1.0) -> tuple[Parameters, Array] | None:
    """Posterior draws and their weights, or None if they cannot be trusted.

    A `share` below 1 raises the likelihood to that power: so much of the data, had it been just like the whole.
    """
    target = likelihood_of(risk, "a trial of priors")
    rng = generator(seed, "trial")
    if not target.coordinates:
        return None
    even = np.full(_DRAWS, 1 / _DRAWS)
    if share == 1 and (exact := target.exact_draws(rng, _DRAWS)) is not None:
        return exact, even
    if share == 0 or target.count == 0:
        drawn = None if target.improper_priors else target.prior_draws(rng, _DRAWS, {})
        return (drawn, even) if drawn else None
    parts = [replace(part, share=share) for part in parts_of(target) or [Part(target, target)]]
    pilot = 100 * len(target.coordinates) + 400
    proposal: PartsProposal | Proposal
    if len(parts) > 1:
        proposal = PartsProposal.adapted(parts, rng, pilot, _ROUNDS)
    else:
        proposal = Proposal.adapted(parts[0], rng, pilot, _ROUNDS)
    weighted = proposal.weigh(parts[0], generator(seed, "trial", "draws"), _DRAWS)
    if weighted.efficiency[0] * _DRAWS < _FEWEST_EFFECTIVE:
        return None
    kept = weighted.weights[:, 0] > _NO_WEIGHT
    return target.parameters_at(weighted.free[:, kept, 0]), weighted.weights[kept, 0]


def trial_capital(risk: Risk, level: float, seed: int, share: float = 1.0) -> tuple[float, float]:
    """The capital of statement A10 and its Monte Carlo error; NaN where a quick fit cannot be trusted."""
    capital = risk.terms.capital
    target = likelihood_of(risk, "a trial of priors")
    if share == 1 and (exact := target.exact_answer(level)) is not None:
        return float(capital(exact["loss"])), 0.0
    drawn = weighted_draws(risk, seed, share)
    if drawn is None:
        return math.nan, math.nan
    parameters, weights = drawn
    predictive = target.predictive(parameters, weights)
    loss = float(predictive.quantile(level))
    with quietly():
        survivals = np.exp(predictive.parts[0][0].logsf(loss))
    error = shift_for_error(predictive, loss, float(np.linalg.norm(weights * (survivals - (1 - level)))))
    return float(capital(loss)), abs(float(capital(loss + error) - capital(loss)))
