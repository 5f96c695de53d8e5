"""Scenarios as a PyMC model."""

from __future__ import annotations

import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_tail.numerics.backend import Array, pytensor_namespace
from bayes_tail.numerics.libraries import variable_name
from bayes_tail.risks.scenarios.curve import QuantileCurve
from bayes_tail.risks.scenarios.scenario import LossScenario
from bayes_tail.risks.scenarios.target import ScenarioTarget


def pymc_model(target: ScenarioTarget) -> pm.Model:
    """Each answer has a standard normal error, and a linear pool a choice of expert. Those make the parameters."""
    with pm.Model(model=None) as model:
        for scenario in target.scenarios:
            parameters = _parameters(scenario)
            if scenario.years:
                _observe(scenario, parameters)
    return model


def _name(scenario: LossScenario, variable: str) -> str:
    return variable_name(scenario.named(variable))


def _parameters(scenario: LossScenario) -> list[Array]:
    errors = pm.Normal(_name(scenario, "errors"), 0, 1, shape=max(belief.size for belief, _ in scenario.pool))
    each = pt.stack(
        [pt.stack(belief.logs(pytensor_namespace(), errors, scenario.periods)) for belief, _ in scenario.pool]
    )
    weights = [weight for _, weight in scenario.pool]
    logs = each[pm.Categorical(_name(scenario, "expert"), p=weights) if len(weights) > 1 else 0]
    return [pm.Deterministic(variable_name(name), pt.exp(logs[k])) for k, name in enumerate(scenario.parameters)]


def _observe(scenario: LossScenario, parameters: list[Array]) -> None:
    if scenario.has_events:
        years = pm.Data(_name(scenario, "observed_years"), scenario.years)
        pm.Poisson(_name(scenario, "events"), parameters[0] * years, observed=len(scenario.losses))
    if len(scenario.observed):
        pm.CustomDist(
            _name(scenario, "observed"),
            *parameters[-len(scenario.periods) :],
            logp=functools.partial(_log_likelihood, scenario),
            random=functools.partial(_simulated, scenario),
            observed=scenario.observed,
        )


def _log_likelihood(scenario: LossScenario, losses: Array, *amounts: Array) -> Array:
    xp = pytensor_namespace()
    curve = QuantileCurve(scenario.periods, tuple(map(xp.log, amounts)))
    return curve.log_likelihood(xp, losses, scenario.floor, scenario.cap)


def _simulated(scenario: LossScenario, *amounts: Array, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
    curve = QuantileCurve(scenario.periods, tuple(map(np.log, amounts)))
    return np.minimum(curve.draw(rng, size), scenario.cap)
