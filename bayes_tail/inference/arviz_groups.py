"""The further groups that ArviZ's functions read. The observations are "losses" in each, as ArviZ needs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import generator
from bayes_tail.inference.sample import LOSSES, Sample, by_draw, draws_from_prior
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.risks.base import Risk, likelihood_of
from bayes_tail.risks.protocols import PointwiseLikelihood

_PRIOR_DRAWS = 1000


def log_likelihood_group(risk: Risk, sample: Sample) -> dict[str, xr.Dataset]:
    target, terms = risk.target, None
    if isinstance(target, PointwiseLikelihood):
        terms = target.pointwise_log_likelihood(sample.draws)
    if terms is None or terms.shape[-1] == 0:
        raise InputError(f"'{risk.name}' has no likelihood for each observation. Leave out log_likelihood.")
    return {"log_likelihood": _by_observation(risk, terms.reshape(*sample.layout, -1))}


def predictive_groups(risk: Risk, sample: Sample) -> dict[str, xr.Dataset]:
    """The observed data are replaced by those that are simulated: in a model of excesses, the exceedances."""
    replicates = _replicates(risk, sample.draws, sample)
    if replicates is None:
        raise InputError(f"'{risk.name}' has no observations to simulate. Leave out posterior_predictive.")
    observed, simulated = replicates
    return {
        "observed_data": xr.Dataset({LOSSES: (_dimension(risk, observed), np.array(observed))}),
        "posterior_predictive": _by_observation(risk, simulated.reshape(*sample.layout, -1)),
    }


def prior_groups(risk: Risk, sample: Sample) -> dict[str, xr.Dataset]:
    """The parameters whose priors are proper; and, if all are, the losses that they predict."""
    drawn, held = draws_from_prior(risk.target, sample, _PRIOR_DRAWS, sample.seed)
    if drawn is None:
        raise InputError(f"'{risk.name}' has no proper prior to draw from. Leave out prior.")
    proper: Mapping[str, Array] = {name: x[None] for name, x in drawn.items() if np.any(x != x[0])}
    groups = {"prior": by_draw(proper)}
    if not held and (replicates := _replicates(risk, drawn, sample)) is not None:
        groups["prior_predictive"] = _by_observation(risk, replicates[1][None])
    return groups


def _replicates(risk: Risk, parameters: Parameters, sample: Sample) -> tuple[Array, Array] | None:
    size = len(next(iter(parameters.values())))
    target = likelihood_of(risk, "simulating the observations")
    return target.replicates(parameters, generator(sample.seed, "replicates"), size)


def _dimension(risk: Risk, values: Array) -> str:
    return f"{LOSSES}_index" if values.shape[-1] == len(risk.losses) or not len(risk.losses) else "excess"


def _by_observation(risk: Risk, values: Array) -> xr.Dataset:
    return by_draw({LOSSES: values}, _dimension(risk, values))
