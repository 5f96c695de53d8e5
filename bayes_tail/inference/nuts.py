"""The NUTS engine: the target's PyMC model, compiled by PyTensor and sampled by nutpie."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_tail.distributions.namespace import Array
from bayes_tail.distributions.target import Target
from bayes_tail.inference.importance import Proposal
from bayes_tail.inference.libraries import group, without_chatter
from bayes_tail.inference.sample import CHAINS, Sample
from bayes_tail.progress import task
from bayes_tail.seeds import child_seed, generator

_TUNE = 300
_ACCEPTANCE_TARGETS = (0.85, 0.95, 0.995)  # each is tried only if the one before it diverged
_KEPT_STATISTICS = ("diverging", "energy", "logp", "step_size", "n_steps")

_kernels: dict[tuple[Any, ...], Callable[..., Any]] = {}


def sample_nuts(target: Target, seed: int, draws: int) -> Sample:
    # The model's own variable is a standardised copy of the coordinates, so NUTS starts on a round posterior.
    proposal = Proposal.adapted(target, generator(seed, "standardise"), 300, 2)
    origin, axes = proposal.centre[:, 0], proposal.axes[0]
    with without_chatter():
        with task("Compiling the PyMC model"):
            density = compiled_density(target.to_pymc(), origin=origin, axes=axes)
            density(np.zeros(len(origin)))
        for acceptance in _ACCEPTANCE_TARGETS:
            with task("Sampling with NUTS"):
                trace = _run(density, len(origin), child_seed(seed, "nuts"), draws, acceptance)
            statistics = {name: x for name, x in group(trace, "sample_stats").items() if name in _KEPT_STATISTICS}
            if not statistics["diverging"].any():
                break
    free = np.moveaxis(origin + group(trace, "posterior")["free"] @ axes.T, -1, 0)
    chains = {name: np.array(values) for name, values in target.parameters_at(free).items()}
    return Sample(chains, frozenset(target.fixed), "nuts", seed, statistics)


def _run(density: Callable[[Array], Any], dimension: int, seed: int, draws: int, acceptance: float) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model = from_pyfunc(
        dimension,
        lambda: density,
        lambda *seeds: lambda free: {"free": free.copy()},
        [np.dtype(float)],
        [(dimension,)],
        ["free"],
        make_initial_point_fn=lambda chain_seed: np.random.default_rng(chain_seed).uniform(-2, 2, dimension),
    )
    settings = {"tune": _TUNE, "chains": CHAINS, "target_accept": acceptance, "save_warmup": False}
    return nutpie.sample(model, draws=draws, seed=seed, cores=1, progress_bar=False, **settings)


def compiled_density(model: Any, **data: Array) -> Callable[[Array], tuple[float, Array]]:
    """The log density of a PyMC model with one free vector, and its gradient. `data` replaces the model's own.

    nutpie's own PyMC front end wraps this kernel in C callbacks that no cache can keep, which costs seconds in every
    process. Called directly, it comes from PyTensor's disk cache, and models with the same graph share it.
    """
    import pytensor
    from pytensor.compile.sharedvalue import SharedVariable
    from pytensor.graph.replace import clone_replace
    from pytensor.graph.traversal import graph_inputs

    (free,), logp = model.value_vars, model.logp()
    shared = [variable for variable in graph_inputs([logp]) if isinstance(variable, SharedVariable)]
    signature = _signature(logp, [free, *shared])
    if signature not in _kernels:
        inputs = [variable.type() for variable in shared]
        logp = clone_replace(logp, dict(zip(shared, inputs, strict=True)))
        outputs = [logp, pytensor.grad(logp, free)]
        _kernels[signature] = pytensor.function([free, *inputs], outputs, mode="NUMBA").vm.jit_fn
    kernel = _kernels[signature]
    values = [np.array(data.get(x.name, x.get_value()), dtype=x.dtype, order="C") for x in shared]

    def density(point: Array) -> tuple[float, Array]:
        try:
            value, slope = kernel(point, *values)
        except ZeroDivisionError:
            return -math.inf, np.zeros(len(point))
        return float(value), slope

    return density


def _signature(output: Any, inputs: list[Any]) -> tuple[Any, ...]:
    """Equal for two graphs only if they apply the same operations to the same constants and kinds of input."""
    from pytensor.graph.traversal import toposort

    numbers = {variable: number for number, variable in enumerate(inputs)}
    steps: list[Any] = [variable.type for variable in inputs]

    def identify(variable: Any) -> Any:
        if variable in numbers:
            return numbers[variable]
        constant = variable.data
        return variable.type, np.asarray(constant).tobytes() if hasattr(constant, "dtype") else repr(constant)

    for node in toposort([output]):
        steps.append((node.op, tuple(map(identify, node.inputs))))
        numbers.update({variable: len(numbers) + i for i, variable in enumerate(node.outputs)})
    return tuple(steps)
