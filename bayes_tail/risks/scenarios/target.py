"""The model of a year's loss that scenarios make."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure
from bayes_tail.core.seeds import generator
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, Parameters
from bayes_tail.numerics.libraries import variable_name
from bayes_tail.risks.protocols import Draws, DrawsItself, PointwiseLikelihood, ReadsTraces
from bayes_tail.risks.scenarios.belief import Assumptions
from bayes_tail.risks.scenarios.scenario import LossScenario
from bayes_tail.risks.scenarios.year import YearDistribution

_WORTH_KEEPING = 1000  # sets of parameters


class _NeverNegative(Predictive):
    def isf(self, survival: Numeric, guess: Numeric | None = None, tolerance: float = 1e-11) -> Array:
        """Exactly 0 where even a year as rare as that has no loss. A search would only come near it."""
        return np.where(self.survival(0.0) <= survival, 0.0, super().isf(survival, guess, tolerance))


@dataclass(frozen=True, eq=False)
class ScenarioTarget(DrawsItself, ReadsTraces, PointwiseLikelihood):
    """The parameters are the very quantities that the experts were asked about."""

    scenarios: tuple[LossScenario, ...]
    cap: float = math.inf  # on each event
    _kept: dict[int, Distribution] = field(default_factory=dict, init=False, repr=False)

    @property
    def assumed(self) -> Assumptions:
        return self.scenarios[0].assumed

    @property
    def has_only_events(self) -> bool:
        return all(scenario.has_events for scenario in self.scenarios)

    def assuming(self, assumed: Assumptions) -> ScenarioTarget:
        return replace(self, scenarios=tuple(replace(scenario, assumed=assumed) for scenario in self.scenarios))

    def draws(self, seed: int, size: int) -> Parameters:
        """Each scenario has a stream of its own, so a change to one leaves the draws of the others alone."""
        drawn: Parameters = {}
        for scenario in self.scenarios:
            drawn |= scenario.draw(generator(seed, "scenario", scenario.name), size)
        return drawn

    def draw_parameters(self, seed: int, chains: int, draws: int) -> Draws:
        drawn = {name: values.reshape(chains, draws) for name, values in self.draws(seed, chains * draws).items()}
        return Draws(drawn, "fast" if self.scenarios[0].years else "exact")

    def draws_in(self, posterior: Mapping[str, Array], statistics: Mapping[str, Array]) -> Draws:
        names = [name for scenario in self.scenarios for name in scenario.parameters]
        if missing := [name for name in names if variable_name(name) not in posterior]:
            raise InputError(f"the trace has no {', '.join(missing)}. Sample the model from this risk's to_pymc().")
        chains = {name: np.array(posterior[variable_name(name)], dtype=float) for name in names}
        return Draws(chains, "external", {name: np.array(x) for name, x in statistics.items() if name == "diverging"})

    @property
    def evidence_about(self) -> tuple[str, Array]:
        first = self.scenarios[0]
        return f"the years of scenarios, censored below {first.floor!r}", first.observed

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array | None:
        """Only the years of a lone scenario of return levels are like observations, one by one."""
        first = self.scenarios[0]
        if len(self.scenarios) > 1 or first.has_events or not first.years:
            return None
        return (
            first.curve(parameters).mapped(NUMPY.across).log_likelihood(NUMPY, first.observed, first.floor, first.cap)
        )

    def distribution(self, parameters: Parameters) -> Distribution:
        """The last two with large tables are kept, since every statement asks for that of the posterior."""
        events = tuple((parameters[x.parameters[0]], x.curve(parameters)) for x in self.scenarios if x.has_events)
        annual = tuple(each.curve(parameters) for each in self.scenarios if not each.has_events)
        if not events and len(annual) == 1:
            return annual[0]
        year = YearDistribution(events, annual, self.cap, self.assumed.clustering)
        if np.size(parameters[self.scenarios[0].parameters[0]]) < _WORTH_KEEPING:
            return year
        key = hash(tuple((name, np.shape(x), np.asarray(x).tobytes()) for name, x in parameters.items()))
        self._kept[key] = self._kept.pop(key, year)
        for older in list(self._kept)[:-2]:
            del self._kept[older]
        return self._kept[key]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": {}}

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        amounts = [expert.answers[-1].best for scenario in self.scenarios for expert in scenario.experts]
        return np.zeros(()), np.asarray(min(float(np.median(amounts)), self.cap) / 4)

    def predictive(self, parameters: Parameters, weights: Array | None = None) -> Predictive:
        plain = super().predictive(parameters, weights)
        return _NeverNegative(plain.parts, plain.centre, plain.spread)

    @property
    def heaviest_tail(self) -> float:
        """A lognormal whose log_sd is normal, with the standard deviation k, averages to a tail of index k."""
        if math.isfinite(self.cap):
            return 0.0
        beliefs = [belief for scenario in self.scenarios if scenario.has_events for belief, _ in scenario.pool]
        return max((belief.last_slope_error for belief in beliefs), default=0.0)

    def describe_priors(self) -> dict[str, str]:
        priors: dict[str, str] = {}
        for scenario in self.scenarios:
            if len(scenario.experts) > 1:
                priors |= dict.fromkeys(scenario.parameters, f"the {scenario.method} pool of the experts' lognormals")
                continue
            priors |= dict.fromkeys(scenario.parameters, "follows from the others")
            belief = scenario.pool[0][0]
            for answer, row in zip(scenario.experts[0].answers, belief.factor, strict=True):
                spread = figure(round(float(np.linalg.norm(row)), 4), 3)
                priors[scenario.named(answer.parameter)] = f"lognormal(median {figure(answer.best)}, log_sd {spread})"
        return priors
