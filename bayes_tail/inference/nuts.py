"""The NUTS engine: the target's PyMC model, compiled by PyTensor and sampled by nutpie."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tail.core.progress import task
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.inference.importance import Proposal
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.libraries import group, nutpie_model, nutpie_progress, without_chatter
from bayes_tail.numerics.target import Target

if TYPE_CHECKING:
    from bayes_tail.inference.compiled import CompiledDensity

_TUNE = 300
_ACCEPTANCE_TARGETS = (0.85, 0.95, 0.995)  # each is tried only if the one before it diverged
_KEPT_STATISTICS = ("diverging", "energy", "logp", "step_size", "n_steps")
_DRAWS_COMPARED, _LARGEST_DISAGREEMENT = 32, 1e-4


def sample_nuts(target: Target, seed: int, draws: int) -> Sample:
    # The model's own variable is a standardised copy of the coordinates, so NUTS starts on a round posterior.
    proposal = Proposal.adapted(target, generator(seed, "standardise"), 300, 2)
    origin, axes = proposal.centre[:, 0], proposal.axes[0]
    with without_chatter():
        with task("Compiling the PyMC model"):
            import pytensor

            from bayes_tail.inference.compiled import CompiledDensity

            with pytensor.config.change_flags(floatX="float64"):  # a user's own setting would round the data
                density = CompiledDensity.of(target.engine_model(), origin=origin, axes=axes)
        for acceptance in _ACCEPTANCE_TARGETS:
            trace = _run(density, len(origin), child_seed(seed, "nuts"), draws, acceptance)
            statistics = {name: x for name, x in group(trace, "sample_stats").items() if name in _KEPT_STATISTICS}
            if not statistics["diverging"].any():
                break
    free = np.moveaxis(origin + group(trace, "posterior")["free"] @ axes.T, -1, 0)
    _refuse_another_density(target, free, statistics["logp"])
    chains = {name: np.array(values) for name, values in target.parameters_at(free).items()}
    return Sample(chains, frozenset(target.fixed), "nuts", seed, statistics)


def _run(density: CompiledDensity, dimension: int, seed: int, draws: int, acceptance: float) -> Any:
    import nutpie

    from bayes_tail.inference.compiled import copying_function

    def start(chain_seed: int) -> Array:
        return np.random.default_rng(chain_seed).uniform(-2, 2, dimension)

    model = nutpie_model(density.function, copying_function(), density.pointers, dimension, start)
    settings = {"tune": _TUNE, "chains": CHAINS, "target_accept": acceptance, "save_warmup": False}
    with task("Sampling with NUTS", CHAINS * (_TUNE + draws)) as advance:
        # Left to wait by itself, nutpie would take Ctrl-C as a request for the draws so far.
        sampler = nutpie.sample(model, draws=draws, seed=seed, blocking=False, **settings, **nutpie_progress(advance))
        try:
            return sampler.wait()
        except BaseException:
            sampler.cancel()  # its threads read the density's arrays
            raise


def _refuse_another_density(target: Target, free: Array, sampled: Array) -> None:
    """Compiled code comes from a cache, so each run proves that it sampled the density that NumPy computes."""
    kept = np.linspace(0, sampled.size - 1, _DRAWS_COMPARED).astype(int)
    expected = target.posterior_objective()(free.reshape(len(free), -1, 1)[:, kept], np.arange(1))[:, 0]
    if not np.ptp(sampled.ravel()[kept] - expected) < _LARGEST_DISAGREEMENT:
        raise RuntimeError(
            "The compiled PyMC model is not the model of this risk. Clear the cache with `pytensor-cache "
            "basecompiledir purge` and run again, or use the fast engine."
        )
