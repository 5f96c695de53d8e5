"""Data as observed variables of the PyMC model that is being built."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_tail.numerics.backend import Array, Parameters

OBSERVED = "observed"

LabelledData = tuple[Array, str]  # a `pm.Data`, and the name of its dimension


def labelled_data(name: str, values: Array, dimension: str, labels: Array | None = None) -> LabelledData:
    """The values as `pm.Data`, and the full name of their dimension, which is numbered unless `labels` are given."""
    import pymc as pm

    model = pm.modelcontext(None)
    dimension = model.name_for(dimension)
    if dimension not in model.coords:
        model.add_coord(dimension, np.arange(len(values)) if labels is None else labels)
    if model.name_for(name) in model.named_vars:
        return model[name], dimension
    return pm.Data(name, values, dims=dimension), dimension


def custom_observed(
    name: str,
    data: LabelledData,
    parameters: Parameters,
    logp: Callable[[Array, Parameters], Array],
    random: Callable[[Parameters, np.random.Generator, tuple[int, ...]], Array],
    **keywords: Any,
) -> None:
    """An observed variable whose `logp` gives a term for each value, in PyTensor, and whose `random` is in NumPy.

    Both get every parameter as a scalar. `data` comes from `labelled_data`, and `keywords` go to `pm.CustomDist`.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def pointwise(value: Array, *given: Array) -> Array:
        return logp(value, {key: each.squeeze() for key, each in zip(parameters, given, strict=True)})

    def draw(*given: Array, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return random({key: np.ravel(each)[0] for key, each in zip(parameters, given, strict=True)}, rng, tuple(size))

    values, dimension = data
    inputs = [pt.as_tensor_variable(np.float64(x) if isinstance(x, int | float) else x) for x in parameters.values()]
    pm.CustomDist(name, *inputs, logp=pointwise, random=draw, observed=values, dims=dimension, **keywords)
