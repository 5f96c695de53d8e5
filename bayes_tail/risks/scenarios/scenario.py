"""One scenario: its experts' pooled beliefs, and what is on record."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.numerics.backend import NUMPY, Array, Parameters
from bayes_tail.risks.scenarios.answers import EVENT_PERIODS, FREQUENCY, ScenarioExpert, level_name
from bayes_tail.risks.scenarios.belief import Assumptions, ScenarioBelief, logarithmic_pool
from bayes_tail.risks.scenarios.curve import QuantileCurve
from bayes_tail.risks.scenarios.updating import UpdatedErrors, even_points, evenly_chosen

_LOG_RARE = math.log(0.005)  # it only orders draws, so it need not be the study's level


@dataclass(frozen=True, eq=False)
class LossScenario:
    name: str  # empty if it is the risk's only one, and has none
    experts: tuple[ScenarioExpert, ...]
    weights: tuple[float, ...]
    method: str = "linear"
    losses: tuple[float, ...] = ()  # on record: of each event, or under return levels of each year that had one
    years: float = 0.0  # on record
    cap: float = math.inf  # on an event, or under return levels on a year: a loss on record there may have been cut
    assumed: Assumptions = Assumptions()  # noqa: RUF009 - it is frozen

    def __post_init__(self) -> None:
        if len({expert.frequency is None for expert in self.experts}) > 1:
            raise InputError(
                "some experts give return_levels, and others frequency and severity, so their answers cannot be "
                "pooled. Ask all the experts of one scenario in the same way."
            )

    @property
    def has_events(self) -> bool:
        return self.experts[0].frequency is not None

    @functools.cached_property
    def periods(self) -> tuple[float, ...]:
        """Every expert's, so that one set of parameters holds the curve of any; and for a year, one beyond them all."""
        periods = {answer.period for expert in self.experts for answer in expert.answers if answer.period}
        if len(periods) == 1:
            periods.add(2.0 if min(periods) > 2 else 5.0)
        if not self.has_events:
            periods.add(10 * max(periods))
        return tuple(sorted(periods))

    def named(self, parameter: str) -> str:
        return f"{self.name} {parameter}".strip()

    @functools.cached_property
    def parameters(self) -> list[str]:
        own = [FREQUENCY, *EVENT_PERIODS] if self.has_events else map(level_name, self.periods)
        return [self.named(name) for name in own]

    @functools.cached_property
    def pool(self) -> list[tuple[ScenarioBelief, float]]:
        """The parts of a mixture, each with its weight before any data."""
        beliefs = [ScenarioBelief.of(expert, self.assumed) for expert in self.experts]
        parts = [(belief, weight) for belief, weight in zip(beliefs, self.weights, strict=True) if weight > 0]
        if self.method == "linear" or len(parts) == 1:
            return parts
        return [(logarithmic_pool([belief for belief, _ in parts], [weight for _, weight in parts]), 1.0)]

    def curve(self, parameters: Mapping[str, Array]) -> QuantileCurve:
        """Of one event, or under return levels of a year."""
        logs = tuple(np.log(parameters[name]) for name in self.parameters[-len(self.periods) :])
        if self.assumed.pareto_tail and not self.has_events:
            return QuantileCurve(self.periods[:-1], logs[:-1], pareto_tail=True)
        return QuantileCurve(self.periods, logs, self.assumed.pareto_tail)

    # The record

    @property
    def floor(self) -> float:
        """Nobody spoke of years milder than the first return level, so a year below it counts only as that."""
        return 0.0 if self.has_events else min(expert.answers[0].best for expert in self.experts)

    @property
    def observed(self) -> Array:
        """The losses, and under return levels a 0 for each year without one."""
        quiet = 0 if self.has_events else round(self.years) - len(self.losses)
        return np.append(self.losses, np.zeros(quiet))

    def _log_likelihood(self, belief: ScenarioBelief, errors: Array) -> Array:
        """Up to a constant. The number of events is Poisson."""
        logs = belief.logs(NUMPY, errors, self.periods)
        curve = QuantileCurve(self.periods, tuple(logs[-len(self.periods) :]))
        total = np.zeros(errors.shape[1])
        if self.has_events:
            total += len(self.losses) * logs[0] - self.years * np.exp(logs[0])
        distinct = np.unique(np.where(self.observed < self.floor, 0.0, self.observed), return_counts=True)
        for loss, times in zip(*distinct, strict=True):
            total += times * curve.log_likelihood(NUMPY, loss, self.floor, self.cap)
        return total

    def _rare_year_at(self, belief: ScenarioBelief, errors: Array) -> Array:
        return self._rare_year(belief.logs(NUMPY, errors, self.periods))

    def representatives(self, parameters: Parameters, count: int) -> Parameters:
        """The middle draw of each of `count` equal slices, from mild to severe. So few then stand for many."""
        order = np.argsort(self._rare_year([np.log(parameters[name]) for name in self.parameters]))
        chosen = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
        return {name: parameters[name][chosen] for name in self.parameters}

    def _rare_year(self, logs: Sequence[Array]) -> Array:
        """Roughly the loss of a rare year: one large event, on top of average ones."""
        curve = QuantileCurve(self.periods, tuple(logs[-len(self.periods) :]))
        if not self.has_events:
            return curve.isf(_LOG_RARE)
        log_sd = (logs[2] - logs[1]) / curve.scores[1]
        largest, mean = curve.isf(np.minimum(_LOG_RARE - logs[0], 0.0)), np.exp(logs[1] + log_sd**2 / 2)
        return largest + np.exp(logs[0]) * np.minimum(mean, largest)

    @functools.cached_property
    def _updated(self) -> list[UpdatedErrors]:
        """The proposals are part of the model's arithmetic, so no seed of the user's moves them."""
        rng = generator(DEFAULT_SEED, "scenario proposals")
        return [
            UpdatedErrors.of(functools.partial(self._log_likelihood, belief), belief.size, rng)
            for belief, _ in self.pool
        ]

    @functools.cached_property
    def posterior_weights(self) -> Array:
        """Of the parts of the pool: each prior weight times the chance that the part gave the record."""
        weights = np.array([weight for _, weight in self.pool])
        if not self.years:
            return weights
        return special.softmax(np.log(weights) + [each.log_evidence for each in self._updated])

    def draw(self, rng: np.random.Generator, size: int) -> Parameters:
        """From the posterior, in random order."""
        order = rng.permutation(size)
        counts = np.bincount(evenly_chosen(rng, self.posterior_weights, size), minlength=len(self.pool))
        parts = []
        for index in np.flatnonzero(counts):
            belief, count = self.pool[index][0], int(counts[index])
            if self.years:
                errors = self._updated[index].draw(rng, count, functools.partial(self._rare_year_at, belief))
            else:
                errors = special.ndtri(even_points(rng, belief.size, count))
            parts.append(belief.logs(NUMPY, errors, self.periods))
        return dict(zip(self.parameters, np.exp(np.hstack(parts))[:, order], strict=True))


def shares_of(experts: Sequence[ScenarioExpert], pooling: Pooling, assumed: Assumptions) -> tuple[float, ...]:
    """Each expert's share of the pool. Cooke's item weights look at the most severe amount that each gave."""

    def points(expert: ScenarioExpert) -> Array:
        belief = ScenarioBelief.of(expert, assumed)
        return np.exp(belief.centres[-1] + np.linalg.norm(belief.factor[-1]) * special.ndtri([0.05, 0.5, 0.95]))

    names = [expert.name for expert in experts]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"'{repeated[0]}' answers twice. Give each expert a name of their own, or name a scenario.")
    return pooling.weights_of({expert.name: expert.weight for expert in experts}, lambda: list(map(points, experts)))
