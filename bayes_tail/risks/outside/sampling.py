"""Draws of a PyMC model's parameters. Only the variables that inform the data go through a sampler."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from bayes_tail.core.errors import InputError
from bayes_tail.core.progress import task
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.libraries import group, keep_compiled_names_apart, without_chatter
from bayes_tail.numerics.numba_cache import tolerate_damaged_caches
from bayes_tail.risks.outside.roles import Roles
from bayes_tail.risks.outside.simulator import Simulator

Arrays = dict[str, Array]

_TUNE = 1000  # PyMC's default: unlike our own models, a user's is not standardised first
_ACCEPTANCE_TARGETS = (0.85, 0.95, 0.99)  # each is tried only if the one before it diverged
_KEPT_STATISTICS = ("diverging", "energy", "step_size", "n_steps")


def sample_informed(roles: Roles, seed: int, chains: int, draws: int) -> tuple[Arrays, Arrays]:
    """The groups `posterior` and `sample_stats` of a trace."""
    tolerate_damaged_caches()
    with without_chatter():
        with task("Compiling the PyMC model"):
            run = _sampler(_informed_part(roles), child_seed(seed, "nuts"), chains, draws)
        for acceptance in _ACCEPTANCE_TARGETS:
            with task("Sampling with NUTS"):
                trace = run(acceptance)
            statistics = group(trace, "sample_stats")
            if not np.any(statistics.get("diverging", False)):
                break
    return group(trace, "posterior"), statistics


def _informed_part(roles: Roles) -> pm.Model:
    """A view of the model without the variables that no data bear on. PyMC's own copies refuse an `initval`."""
    part = object.__new__(type(roles.model))
    vars(part).update(vars(roles.model), free_RVs=list(roles.informed), deterministics=[])
    return part


def _sampler(model: pm.Model, seed: int, chains: int, draws: int) -> Callable[[float], object]:
    """nutpie; or PyMC's own steps if a parameter is discrete."""
    settings = {"draws": draws, "tune": _TUNE, "chains": chains}
    if model.discrete_value_vars:
        settings |= {"cores": 1, "random_seed": seed, "progressbar": False, "compute_convergence_checks": False}
        if not model.continuous_value_vars:
            return lambda _: pm.sample(model=model, **settings)
        return lambda acceptance: pm.sample(model=model, nuts={"target_accept": acceptance}, **settings)

    import nutpie

    keep_compiled_names_apart()
    compiled = nutpie.compile_pymc_model(model)
    settings |= {"seed": seed, "progress_bar": False, "save_warmup": False}
    return lambda acceptance: nutpie.sample(compiled, target_accept=acceptance, **settings)


def values_in(roles: Roles, posterior: Mapping[str, Array]) -> dict[Variable, Array]:
    """The parameters that a trace holds, with the chains end to end. It must hold those that inform the data."""
    values = {}
    for rv, placeholder in roles.placeholders.items():
        shape = roles.start[placeholder].shape[1:]
        names = roles.scalar_names(placeholder)
        if rv.name in posterior and posterior[rv.name].shape[2:] == shape:
            values[placeholder] = posterior[rv.name].reshape(-1, *shape)
        elif all(name in posterior for name in names) and posterior[names[0]].ndim == 2:
            values[placeholder] = np.stack([posterior[name] for name in names], axis=-1).reshape(-1, *shape)
        elif rv in roles.informed:
            raise InputError(f"the trace has no '{rv.name}' of the shape {shape}. Give a trace of this risk's model.")
    return values


def completed(roles: Roles, values: Mapping[Variable, Array], rows: int, seed: int) -> dict[Variable, Array]:
    """`values`, with the parameters that they lack drawn from their priors."""
    held = {rv: placeholder for rv, placeholder in roles.placeholders.items() if placeholder in values}
    lacking = [rv for rv in roles.parameters if rv not in held]
    if not lacking:
        return dict(values)
    drawn = Simulator(lacking, held).draw(values, np.arange(rows), generator(seed, "prior"))
    found = {**values, **{roles.placeholders[rv]: x for rv, x in zip(lacking, drawn, strict=True)}}
    return {placeholder: found[placeholder] for placeholder in roles.placeholders.values()}


def thinned_statistics(statistics: Mapping[str, Array], step: int) -> Arrays:
    """Every `step`-th of the sampler's statistics; but a divergence counts wherever it was."""
    kept = {name: np.array(x[:, ::step]) for name, x in statistics.items() if name in _KEPT_STATISTICS and x.ndim == 2}
    if "diverging" in kept:
        diverging = statistics["diverging"]
        kept["diverging"] = np.logical_or.reduceat(diverging, np.arange(0, diverging.shape[1], step), axis=1)
    return kept
