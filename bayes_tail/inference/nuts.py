"""The NUTS engine: the target's PyMC model, sampled by nutpie."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from bayes_tail.distributions.target import Target
from bayes_tail.inference.importance import Proposal
from bayes_tail.inference.libraries import group, without_chatter
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.progress import task
from bayes_tail.seeds import child_seed, generator

_TUNE = 500
_ACCEPTANCE_TARGETS = (0.9, 0.99)  # the second is tried only after a divergence
_KEPT_STATISTICS = ("diverging", "energy", "logp", "step_size", "n_steps")

_compiled: deque[tuple[list[Any], Any, Any]] = deque(maxlen=16)


def sample_nuts(target: Target, seed: int, draws: int) -> Sample:
    with without_chatter():
        with task("Compiling the PyMC model"):
            import nutpie

            compiled = _compile(target.to_pymc())
        # The model's own variable is a standardised copy of the coordinates, so NUTS starts on a round posterior.
        proposal = Proposal.adapted(target, generator(seed, "standardise"), 300, 2)
        origin, axes = proposal.centre[:, 0], proposal.axes[0]
        compiled = compiled.with_data(origin=origin.copy(), axes=axes.copy())
        for acceptance in _ACCEPTANCE_TARGETS:
            with task("Sampling with NUTS"):
                trace = nutpie.sample(
                    compiled,
                    draws=draws,
                    tune=_TUNE,
                    chains=CHAINS,
                    seed=child_seed(seed, "nuts"),
                    target_accept=acceptance,
                    save_warmup=False,
                    progress_bar=False,
                )
            statistics = {name: x for name, x in group(trace, "sample_stats").items() if name in _KEPT_STATISTICS}
            if not statistics["diverging"].any():
                break
    free = np.moveaxis(origin + group(trace, "posterior")["free"] @ axes.T, -1, 0)
    chains = {name: np.array(values) for name, values in target.parameters_at(free).items()}
    return Sample(chains, frozenset(target.fixed), "nuts", seed, statistics)


def _compile(model: Any) -> Any:
    """Compile, or reuse a model with the same graph and put in this one's data."""
    import nutpie
    from pytensor.graph.basic import equal_computations

    shared = sorted(model.data_vars, key=lambda variable: variable.name)
    inputs, density = [*model.value_vars, *shared], model.logp()
    layout = [(variable.name, variable.type) for variable in inputs], model.coords
    for earlier_inputs, (earlier_layout, earlier_density), compiled in _compiled:
        if layout == earlier_layout and equal_computations([density], [earlier_density], inputs, earlier_inputs):
            return compiled.with_data(**{x.name: x.get_value() for x in shared if x.name in compiled.shared_var_keys})
    compiled = nutpie.compile_pymc_model(model, var_names=["free"])
    _compiled.append((inputs, (layout, density), compiled))
    return compiled
