"""A risk with stand-in data, for calibrating a model when there is no data set."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.family import FamilyDistribution, Shape
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.gpd import GpdRisk
from bayes_tail.risks.registry import entry_of, family_of, risk

_COUNT = 60  # enough for every family to have a regular fit
_TYPICAL_SHAPES = {
    "shape": 0.1,
    "df": 4.0,
    "skew": 0.2,
    "autocorrelation": 0.3,
    "log_sd": 0.6,
    "alpha": 3.0,
    "power": 1.5,
}


def standard_parameters(model: str, keys: Mapping[str, Any]) -> dict[str, float]:
    """loc 0, scale 1 and a typical value of each shape, except where the model's keys fix them."""
    family = entry_of(model).family
    if family is None:
        raise InputError(f"the {model} model cannot be refitted to thousands of simulated histories. Use a backtest.")
    stated = {"loc": keys.get("mean"), "df": keys.get("df")}
    typical = {"loc": 0.0, "scale": 1.0} | {shape.name: _typical(shape) for shape in family.shapes}
    typical |= {name: value for name, value in stated.items() if value is not None}
    return {name: typical[name] for name in family.parameters}


def _typical(shape: Shape) -> float:
    """The usual value for a shape of this name, or else its middle trial value."""
    usual = _TYPICAL_SHAPES.get(shape.name, np.nan)
    return usual if shape.lower < usual < shape.upper else shape.trials[len(shape.trials) // 2]


def stand_in(model: str, keys: Mapping[str, Any], *, positive: bool) -> Risk:
    """The data are evenly spaced quantiles of the standard model, moved above 0 if `positive`. In a threshold
    model, every observation is an excess over 0."""
    parameters, family = standard_parameters(model, keys), family_of(model)
    shapes = [parameters[shape.name] for shape in family.shapes]
    distribution = FamilyDistribution(family, parameters.get("loc", 0.0), 1.0, shapes)
    quantiles = distribution.isf(np.log((np.arange(_COUNT) + 0.5) / _COUNT))
    data = np.random.default_rng(0).permutation(quantiles)  # in order, they would look serially dependent
    if positive and data.min() <= 0:
        data = data + 1 - 2 * data.min()
    if issubclass(entry_of(model).kind, GpdRisk):
        keys = {"threshold": 0, **keys, "prior": {"exceedance_probability": 1, **keys.get("prior", {})}}
    return risk(model, data, **{"name": model, "basis": "observation", **keys})
