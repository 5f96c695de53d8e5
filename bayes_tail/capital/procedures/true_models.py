"""Known models to simulate histories from, and those histories with the truth about each."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import Shape
from bayes_tail.frequentist.likelihood import maximise
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.risks.extremes.threshold_target import ThresholdDistribution
from bayes_tail.risks.loss_target import BulkTarget
from bayes_tail.risks.peers.moves import MOVES

# A batch of histories is the unit of work, with a seed of its own, so changing these changes every simulated figure.
_VALUES_IN_A_BATCH = 30_000
_LARGEST_BATCH = 300
_MOST_TOGETHER = 8  # batches
_OBSERVATIONS_FOR_EACH = 8  # of those; a short history needs more posterior draws, and so more memory

_USUAL_LENGTH = 30  # the key `simulations` counts histories of this length
_SHORTEST_COSTED = 15  # below it the time of a fit hardly falls
_FEWEST_HISTORIES = 20  # fewer give no usable standard error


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
        """From the median, or the threshold, to the quantile: the unit in which errors are compared."""
        if isinstance(self.distribution, ThresholdDistribution):
            return self.quantile - self.distribution.threshold
        return self.quantile - self.distribution.quantile(0.5)

    def exceedance(self, bound: Array) -> Array:
        """The true probability of exceeding each bound, which is far less noisy than counting."""
        with quietly():
            return np.where(np.isnan(bound), np.nan, np.exp(self.distribution.logsf(bound)))


@dataclass(frozen=True, eq=False)
class TrueModel:
    name: str
    target: BulkTarget  # gives the family and the length of a history
    parameters: Mapping[str, float]
    from_prior: bool = False  # draw the parameters afresh for each history, holding those whose prior is improper

    @property
    def label(self) -> str:
        if self.from_prior:
            return f"{self.name}, with parameters from the prior"
        names = [shape.name for shape in self.target.family.shapes]
        varied = [name for name in names if self.target.fixed.get(name) != self.parameters[name]]
        settings = " and ".join(f"{name} {self.parameters[name]:.3g}" for name in varied)
        return f"{self.name.partition(' (')[0]} with {settings}" if settings else self.name

    @property
    def at_once(self) -> int:
        """The number of histories in a batch."""
        return max(2, min(_LARGEST_BATCH, _VALUES_IN_A_BATCH // max(self.target.count, 1)))

    @property
    def together(self) -> int:
        """How many batches may be fitted at once, to share the fixed cost of each step of a search."""
        return max(1, min(_MOST_TOGETHER, self.target.count // _OBSERVATIONS_FOR_EACH))

    def simulate(self, level: float, size: int, rng: np.random.Generator) -> Histories:
        parameters = self._parameters
        with quietly():
            if self.from_prior:
                drawn = self.target.prior_draws(rng, size, self.parameters)
                assert drawn is not None
                parameters |= {name: drawn[name] for name in (*self.target.family.parameters, *MOVES) if name in drawn}
            history = self.target.simulate(parameters, rng, size)
        return Histories(history, self.target.with_history(history).distribution(parameters), level)

    @property
    def _parameters(self) -> Parameters:
        return {name: np.asarray(value) for name, value in self.parameters.items()}

    def at(self, parameters: Mapping[str, float]) -> TrueModel:
        """With those of these parameters that it has."""
        own = {name: float(value) for name, value in parameters.items() if name in self.parameters}
        ranges = {shape.name: (shape.lower, shape.upper) for shape in self.target.family.shapes}
        for name, (lower, upper) in {"scale": (1e-300, np.inf), **ranges}.items():
            if name in own and not lower <= own[name] <= upper:
                raise InputError(f"the true {name} must be from {lower:.0f} to {upper:g}, but is {own[name]:g}.")
        return replace(self, parameters={**self.parameters, **own})

    def with_length(self, count: int) -> TrueModel:
        return replace(self, target=self.target.with_length(count))


def stacked(histories: Sequence[Array]) -> Array:
    """In one array. Histories of excesses differ in length, and are padded with zeros."""
    width = max(each.shape[1] for each in histories)
    return np.concatenate([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in histories])


def fitted_truth(name: str, target: BulkTarget) -> TrueModel:
    """At the maximum-likelihood estimate; where that is not regular, at the posterior mode."""
    optimum = maximise(target) if target.count > len(set(target.coordinates) - set(MOVES)) else None
    if optimum is not None and optimum.exists[0] and not target.at_edge(optimum.parameters)[1].any():
        parameters = optimum.parameters
    else:
        parameters = target.parameters_at(target.maximise(target.posterior_objective()).point)
    return TrueModel(name, target, {key: float(values[0]) for key, values in parameters.items()})


def free_shapes(target: BulkTarget) -> list[Shape]:
    return [shape for shape in target.family.shapes if shape.name not in target.fixed]


def trial_truths(fitted: TrueModel, settled: Collection[str] = ()) -> list[TrueModel]:
    """The model at each combination of the trial values of its shapes, except for those that are `settled`."""
    shapes = [shape for shape in free_shapes(fitted.target) if shape.name not in settled]
    choices = {shape.name: _trial_values(shape, fitted) for shape in shapes}
    return [
        replace(fitted, parameters={**fitted.parameters, **dict(zip(choices, values, strict=True))})
        for values in itertools.product(*choices.values())
    ]


def nearest_trial(fitted: TrueModel, trials: Sequence[TrueModel]) -> TrueModel:
    return min(trials, key=lambda trial: sum(abs(trial.parameters[name] - x) for name, x in fitted.parameters.items()))


def _trial_values(shape: Shape, fitted: TrueModel) -> list[float]:
    """The family's own; the user's bounds, which are often the worst case; and the estimate, if it lies outside."""
    lower, upper = fitted.target.ranges[shape.name]
    values = {value for value in shape.trials if lower < value < upper}
    if lower != shape.lower:
        values.add(lower)
    if upper != shape.upper:
        values.add(upper)
    estimate = fitted.parameters[shape.name]
    if not min(values) <= estimate <= max(values) and not fitted.target.at_edge(fitted._parameters)[0]:
        rounded = float(f"{estimate:.2g}")
        values.add(rounded if lower < rounded < upper else estimate)
    return sorted(values)


def history_count(simulations: int, count: int) -> int:
    """How many histories of `count` observations to simulate. Longer ones cost more and vary less, so fewer do."""
    equal_work = round(simulations * _USUAL_LENGTH / max(count, _SHORTEST_COSTED))
    return max(equal_work, min(_FEWEST_HISTORIES, simulations))
