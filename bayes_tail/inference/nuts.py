"""The NUTS engine: the target's `engine_model`, compiled by PyTensor and sampled by nutpie."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.progress import task
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.importance import Proposal
from bayes_tail.numerics.libraries import Trace, group, nutpie_model, nutpie_progress, without_chatter
from bayes_tail.numerics.target import Target

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel
    from pymc import Model

_TUNE = 300  # few are needed, because the posterior is nearly standard already
_ACCEPTANCE_TARGETS = (0.85, 0.95, 0.995)  # each is tried only if the one before it diverged
_KEPT_STATISTICS = ("diverging", "energy", "logp", "step_size", "n_steps")
_DRAWS_COMPARED, _LARGEST_DISAGREEMENT = 32, 1e-4
_INTERNALS_CHANGED = (ImportError, AttributeError, TypeError)

# From a model, and the values of its data "origin" and "axes", to what nutpie samples.
Compiler = Callable[["Model", Array, Array], "CompiledModel"]


def sample_nuts(target: Target, seed: int, draws: int) -> Sample:
    # The model's own variable is a standardised copy of the coordinates, so NUTS starts on a round posterior.
    proposal = Proposal.adapted(target, generator(seed, "standardise"), 300, 2)
    origin, axes = proposal.centre[:, 0], proposal.axes[0]

    def trace_by(compiler: Compiler) -> Trace:
        with without_chatter():
            with task("Compiling the PyMC model"):
                import pytensor

                with pytensor.config.change_flags(floatX="float64"):  # a user's own setting would round the data
                    compiled = compiler(target.engine_model(), origin, axes)
            return _without_divergences(compiled, child_seed(seed, "nuts"), draws)

    try:
        trace = trace_by(_from_cache)
    except _INTERNALS_CHANGED as error:
        trace = trace_by(_afresh)
        message = f"This version of nutpie or PyTensor cannot use the cache of compiled models ({error})."
        warnings.warn(f"{message} The posterior is the same, but each fit is slower.", RuntimeWarning, stacklevel=1)
    statistics = {name: values for name, values in group(trace, "sample_stats").items() if name in _KEPT_STATISTICS}
    free = np.moveaxis(origin + group(trace, "posterior")["free"] @ axes.T, -1, 0)
    _refuse_another_density(target, free, statistics["logp"])
    chains = {name: np.array(values) for name, values in target.parameters_at(free).items()}
    return Sample(chains, frozenset(target.fixed), "nuts", seed, statistics)


def _from_cache(model: Model, origin: Array, axes: Array) -> CompiledModel:
    """This relies on the internals of both libraries."""
    from bayes_tail.inference.compiled import CompiledDensity, copying_function

    density = CompiledDensity.of(model, origin=origin, axes=axes)

    def start(chain_seed: int, kept_alive: CompiledDensity = density) -> Array:  # nutpie has only its pointers
        return np.random.default_rng(chain_seed).uniform(-2, 2, len(origin))

    return nutpie_model(density.function, copying_function(), density.pointers, len(origin), start)


def _afresh(model: Model, origin: Array, axes: Array) -> CompiledModel:
    """By their public functions alone."""
    import nutpie
    import pymc as pm
    from pytensor.graph import graph_replace, rewrite_graph

    pm.set_data({"origin": origin, "axes": axes}, model=model)
    # nutpie simplifies without tracking shapes, and PyTensor 2 then rewrites 0 / x for ever. So that is done first.
    log_posterior = rewrite_graph(model.logp(), include=("ShapeOpt", "canonicalize"))
    (old_free,) = model.value_vars
    with pm.Model(model=None) as simplified:
        pm.Potential("posterior", graph_replace(log_posterior, {old_free: pm.Flat("free", shape=len(origin))}))
    return nutpie.compile_pymc_model(simplified, var_names=["free"])


def _without_divergences(compiled: CompiledModel, seed: int, draws: int) -> Trace:
    """Or, if even the shortest steps diverge, the trace with those."""
    for acceptance in _ACCEPTANCE_TARGETS:
        trace = _run(compiled, seed, draws, acceptance)
        if not group(trace, "sample_stats")["diverging"].any():
            break
    return trace


def _run(compiled: CompiledModel, seed: int, draws: int, acceptance: float) -> Trace:
    import nutpie

    settings = {"tune": _TUNE, "chains": CHAINS, "target_accept": acceptance, "save_warmup": False}
    with task("Sampling with NUTS", CHAINS * (_TUNE + draws)) as advance:
        # Left to wait by itself, nutpie would take Ctrl-C as a request for the draws so far.
        sampler = nutpie.sample(
            compiled, draws=draws, seed=seed, blocking=False, **settings, **nutpie_progress(advance)
        )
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
