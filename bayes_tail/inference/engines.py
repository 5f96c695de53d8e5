"""Choosing an engine for a target."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.core.seeds import generator
from bayes_tail.inference.fast import sample_fast
from bayes_tail.inference.nuts import sample_nuts
from bayes_tail.inference.pools import with_every_peak
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.numerics.target import Target
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.protocols import DrawsItself, LossModel

Engine = Literal["nuts", "fast"]
DEFAULT_DRAWS = 10_000
FEWEST_DRAWS, MOST_DRAWS = 40, 2_000_000

_HANDED_OVER = Notice("engine-handover", "The fast engine's importance weights were poor, so NUTS was used instead.")


def sample_target(target: Target | LossModel, engine: Engine, seed: int, draws: int = DEFAULT_DRAWS) -> Sample:
    """`draws` in all, over four chains. The fast engine hands over to NUTS when it cannot be trusted."""
    if engine not in get_args(Engine):
        raise InputError(f"unknown engine '{engine}'. {suggestion(str(engine), get_args(Engine))}")
    if not FEWEST_DRAWS <= draws <= MOST_DRAWS:
        raise InputError(f"draws must be from {FEWEST_DRAWS} to {MOST_DRAWS:,}, but is {draws:,}.")
    per_chain = -(-int(draws) // CHAINS)
    if isinstance(target, DrawsItself):
        drawn = target.draw_parameters(seed, CHAINS, per_chain)
        return Sample(drawn.chains, frozenset(target.fixed), drawn.engine, seed, drawn.statistics, drawn.remarks)
    if not isinstance(target, Target):
        raise InputError("this model has no likelihood for the engines to sample. Give it a method draw_parameters.")
    if isinstance(target, LossTarget) and (from_prior := _sample_of_prior(target, seed, per_chain)):
        return from_prior
    if engine == "nuts" and target.coordinates:
        return with_every_peak(
            target, sample_nuts(target, seed, per_chain), lambda: sample_fast(target, seed, per_chain)
        )
    fast = sample_fast(target, seed, per_chain)
    return fast or with_every_peak(
        target, replace(sample_nuts(target, seed, per_chain), remarks=(_HANDED_OVER,)), lambda: None
    )


def _sample_of_prior(target: LossTarget, seed: int, draws: int) -> Sample | None:
    """With no data the posterior is the prior, whose independent draws are better than any sampler's."""
    if target.count or not target.coordinates or target.improper_priors:
        return None
    rng = generator(seed, "fast")
    drawn = target.exact_draws(rng, CHAINS * draws) or target.prior_draws(rng, CHAINS * draws, {})
    if not drawn or not all(np.isfinite(values).all() for values in drawn.values()):
        return None
    in_order = dict.fromkeys([*target.parameters_at(target.starts()[:, 0]), *drawn])  # as a sampler gives them
    chains = {name: np.array(drawn[name], dtype=float).reshape(CHAINS, draws) for name in in_order}
    return Sample(chains, frozenset(target.fixed), "exact", seed)
