"""Known models to simulate histories from, and those histories with the truth about each."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.frequentist.likelihood import maximise
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.risks.families.target import FamilyTarget

_VALUES_AT_ONCE = 9000


@dataclass(frozen=True, eq=False)
class Histories:
    """Simulated histories, one to a row, with the true distribution of the loss that follows each."""

    history: Array
    distribution: Distribution
    level: float

    @functools.cached_property
    def quantile(self) -> Array:
        return np.broadcast_to(self.distribution.quantile(self.level), (len(self.history),))

    @functools.cached_property
    def reach(self) -> Array:
        """From the middle of the truth to its quantile: the unit in which errors are compared."""
        middle = getattr(self.distribution, "threshold", None)
        return self.quantile - (self.distribution.quantile(0.5) if middle is None else middle)

    def exceedance(self, bound: Array) -> Array:
        """The true probability of passing each bound, which is far less noisy than counting."""
        with quietly():
            return np.where(np.isnan(bound), np.nan, np.exp(self.distribution.logsf(bound)))


@dataclass(frozen=True, eq=False)
class TrueModel:
    name: str
    target: FamilyTarget  # gives the family and the length of a history
    parameters: Mapping[str, float]
    from_prior: bool = False  # draw the parameters afresh for each history, holding those whose prior is improper

    @property
    def label(self) -> str:
        if self.from_prior:
            return f"{self.name}, with parameters from the prior"
        fixed = self.target.fixed
        shapes = [x.name for x in self.target.family.shapes if fixed.get(x.name) != self.parameters[x.name]]
        settings = " and ".join(f"{name} {self.parameters[name]:.3g}" for name in shapes)
        return f"{self.name.partition(' (')[0]} with {settings}" if settings else self.name

    @property
    def at_once(self) -> int:
        return max(2, min(300, _VALUES_AT_ONCE // max(self.target.count, 1)))

    def simulate(self, level: float, size: int, rng: np.random.Generator) -> Histories:
        parameters: Parameters = dict(self.parameters)
        with quietly():
            if self.from_prior:
                drawn = self.target.prior_draws(rng, size, self.parameters)
                parameters |= {name: drawn[name] for name in self.target.family.parameters}
            history = self.target.simulate(parameters, rng, size)
        return Histories(history, self.target.with_history(history).distribution(parameters), level)

    def at(self, parameters: Mapping[str, float]) -> TrueModel:
        """With those of these parameters that it has."""
        own = {name: float(value) for name, value in parameters.items() if name in self.parameters}
        ranges = {"scale": (1e-300, np.inf)} | {x.name: (x.lower, x.upper) for x in self.target.family.shapes}
        for name, (lower, upper) in ranges.items():
            if not lower <= own.get(name, lower) <= upper:
                raise InputError(f"the true {name} must be from {lower:.0f} to {upper:g}, but is {own[name]:g}.")
        return replace(self, parameters={**self.parameters, **own})

    def with_length(self, count: int) -> TrueModel:
        return replace(self, target=self.target.with_length(count))


def fitted_truth(name: str, target: FamilyTarget) -> TrueModel:
    """At the maximum-likelihood estimate; where that is not regular, at the posterior mode."""
    optimum = maximise(target) if target.count > len(target.coordinates) else None
    if optimum is not None and optimum.exists[0] and not target.at_edge(optimum.parameters)[1].any():
        parameters = optimum.parameters
    else:
        parameters = target.parameters_at(target.maximise(target.posterior_objective()).point)
    return TrueModel(name, target, {key: float(values[0]) for key, values in parameters.items()})


def trial_truths(fitted: TrueModel, settled: Collection[str] = ()) -> list[TrueModel]:
    """The model at each of its trial shapes. A bound of the user's own is a trial too, as it is often the worst case;
    and so is the fitted shape, if it lies outside the others."""
    target, choices = fitted.target, {}
    for shape in (shape for shape in target.family.shapes if shape.name not in {*target.fixed, *settled}):
        lower, upper = target.ranges[shape.name]
        own = {end for end, widest in ((lower, shape.lower), (upper, shape.upper)) if end != widest}
        trials = {trial for trial in shape.trials if lower < trial < upper} | own
        seen = fitted.parameters[shape.name]
        if not min(trials) <= seen <= max(trials) and not target.at_edge(dict(fitted.parameters))[0]:
            trials.add(rounded if lower < (rounded := float(f"{seen:.2g}")) < upper else seen)
        choices[shape.name] = sorted(trials)
    return [
        replace(fitted, parameters={**fitted.parameters, **dict(zip(choices, values, strict=True))})
        for values in itertools.product(*choices.values())
    ]


def history_count(simulations: int, count: int) -> int:
    """`simulations` counts histories of 30 observations. Longer ones cost more and vary less, so fewer are needed."""
    return max(min(20, simulations), round(simulations * 30 / max(count, 15)))
