"""Excesses over a threshold, with the probability of exceeding it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import Array, Namespace, Parameters, quietly
from bayes_tail.numerics.transforms import start_in_interval
from bayes_tail.risks.extremes.splice import Body, SplicedDistribution
from bayes_tail.risks.families.target import FamilyTarget, across

PROBABILITY = "exceedance_probability"
_FEWEST_EXCESSES = 3
_MOST_TRIALS_SIMULATED = 5000


@dataclass(frozen=True, eq=False)
class ThresholdDistribution(Distribution):
    """The fitted tail above the threshold; below it, the observed losses joined by straight lines."""

    excess: FamilyDistribution
    threshold: float
    probability: Array
    body: Array  # in rising order, ending with the threshold

    @property
    def _body_survival(self) -> Array:
        return np.linspace(1, 0, len(self.body))

    def logsf(self, loss: Array) -> Array:
        with quietly():
            tail = np.log(self.probability) + self.excess.logsf(loss - self.threshold)
            if np.all(loss >= self.threshold):
                return tail
            beyond = np.interp(loss, self.body, self._body_survival, left=1.0)
            return np.where(loss >= self.threshold, tail, np.log(self.probability + (1 - self.probability) * beyond))

    def isf(self, log_survival: Array) -> Array:
        with quietly():
            within_tail = log_survival - np.log(self.probability)
            tail = self.threshold + self.excess.isf(np.minimum(within_tail, 0.0))
            if np.all(within_tail <= 0):
                return tail
            beyond = (np.exp(log_survival) - self.probability) / (1 - self.probability)
            return np.where(within_tail <= 0, tail, np.interp(-beyond, -self._body_survival, self.body))

    @property
    def tail_index(self) -> Array:
        return self.excess.tail_index


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdTarget(FamilyTarget):
    """The history is the excesses. Simulated histories differ in length, so they are padded with zeros, whose
    standard log density is 0 in the GPD and the exponential alike.

    The sampler moves on the exponential score of the greatest excess in place of the scale, as for the GEV.
    """

    threshold: float
    trials: Array  # all observations, above the threshold or not; one number, or one for each history
    body: Array
    holds_probability: bool = False  # at the observed share, as classical software does
    summed_body: Any = None  # the body with its running sums; a field, so that copies of the target share them

    def __post_init__(self) -> None:
        if self.summed_body is None:
            object.__setattr__(self, "summed_body", Body(self.body[: max(len(self.body) - 1, 1)]))

    @functools.cached_property
    def exceedances(self) -> Array:
        return (self.history > 0).sum(axis=-1)

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        held = {*self.fixed, *([PROBABILITY] * self.holds_probability)}
        return tuple(name for name in self.priors if name not in held)

    @functools.cached_property
    def _mean_excess(self) -> Array:
        return self.history.sum(axis=-1) / self.exceedances

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.threshold, self._mean_excess

    @property
    def length(self) -> int:
        return self.trials

    def with_length(self, count: int) -> Self:
        excesses = max(round(self.count * count / self.trials), 1)
        return replace(self, trials=count, history=np.resize(self.history, excesses))

    def select(self, histories: Array) -> Self:
        chosen = super().select(histories)
        return replace(chosen, trials=self.trials[histories]) if np.ndim(self.trials) else chosen

    def classical(self) -> Self:
        return replace(super().classical(), holds_probability=PROBABILITY not in self.fixed)

    def unheld(self) -> Self | None:
        uncertain = self.holds_probability and np.all(self.exceedances < self.trials)
        return replace(self, holds_probability=False) if uncertain else None

    def derived(self, xp: Namespace) -> Parameters:
        return {PROBABILITY: self.exceedances / self.trials} if self.holds_probability else {}

    @property
    def _anchored(self) -> bool:
        scale = self.priors["scale"]
        return not scale.is_fixed and (scale.lower, scale.upper) == (0, math.inf)

    def _greatest(self, xp: Namespace, known: Parameters) -> Array:
        return xp.data("greatest", self.ordered[..., -1])

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        if not self._anchored:
            return super().place(xp, free, known)
        shape, score = known.get("shape", 0.0), xp.exp(free["scale"])
        scales = xp.expm1_ratio(shape, score)
        scale = self._greatest(xp, known) / scales
        return {"scale": scale}, xp.log(scale / scales) + shape * score + free["scale"]

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Array:
        needed = -parameters.get("shape", 0.0) * self._greatest(xp, parameters)
        return xp.maximum(needed - self.priors["scale"].lower, 0.0)

    def place_starts(self, shapes: Parameters) -> Parameters:
        share = (self.exceedances + 0.5) / (self.trials + 1)
        scale = np.log(np.log(self.exceedances + 0.5) + 0.58)
        if not self._anchored:
            scale = start_in_interval(self._mean_excess, *self.support("scale"), spread=self._mean_excess)
        return {"scale": scale, PROBABILITY: start_in_interval(share, *self.support(PROBABILITY))}

    def reach(self, xp: Namespace, survival: float, parameters: Parameters) -> Array:
        within_tail = math.log(survival) - xp.log(parameters[PROBABILITY])
        return self.family.isf(xp, within_tail, *self.family.shapes_in(parameters))

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        terms = self.standard_total(xp, parameters)
        return terms - xp.data("above", self.exceedances) * xp.log(parameters["scale"]) + self._binomial(xp, parameters)

    def _binomial(self, xp: Namespace, parameters: Parameters) -> Array:
        if PROBABILITY not in self.coordinates:
            return 0.0
        above, below = xp.data("above", self.exceedances), xp.data("below", self.trials - self.exceedances)
        return above * xp.log(parameters[PROBABILITY]) + below * xp.log1p(-parameters[PROBABILITY])

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        super().observe(xp, parameters)
        if PROBABILITY in self.coordinates:
            pm.Potential("exceedances", self._binomial(xp, parameters))

    def distribution(self, parameters: Parameters) -> Distribution:
        return ThresholdDistribution(
            self.family_distribution(parameters), self.threshold, parameters[PROBABILITY], self.body
        )

    def spliced(self, parameters: Parameters) -> SplicedDistribution:
        """The distribution of one loss with the observed body as it is, which keeps its mean for a total."""
        tail = parameters[PROBABILITY], parameters["scale"], parameters.get("shape", 0.0)
        return SplicedDistribution(self.summed_body, self.threshold, *tail)

    def kaplan_meier(self) -> tuple[Array, Array]:
        """The exact excesses in rising order, and the share of exceedances beyond each."""
        return self.ordered, np.cumprod(1 - 1 / (self.count - np.arange(self.count) + 1))

    def stacked(self, targets: Sequence[Self]) -> Self:
        """Targets that differ in their excesses alone, as the histories of one."""
        return replace(self, history=padded([target.history for target in targets]))

    def without_greatest(self) -> Self:
        return replace(self, history=self.ordered[:-1], trials=self.trials - 1)

    @property
    def evidence_about(self) -> tuple[str, Any]:
        return f"the excesses over {self.threshold:g}", self.history

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        counts = rng.binomial(self.trials, parameters[PROBABILITY], size)
        excesses = self.family_distribution(across(parameters)).draw(rng, (size, max(int(counts.max()), 1)))
        return np.where(np.arange(excesses.shape[1]) < counts[:, None], excesses, 0.0)

    @property
    def usable(self) -> Array:
        held = np.isfinite(self.history).all(axis=-1) & (self.ordered[..., 0] >= 0)
        return held & (self.exceedances >= _FEWEST_EXCESSES)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        ordered, counts = np.sort(history, axis=-1), (history > 0).sum(axis=-1, keepdims=True)
        ranks = {"Worst observation": 0.0, "Worst 1 in 10 exceedances": 0.1, "Median exceedance": 0.5}
        return {
            label: self.threshold + np.take_along_axis(ordered, -1 - (rank * counts).astype(int), axis=-1)[..., 0]
            for label, rank in ranks.items()
        }

    def empirical_tail(self) -> tuple[Array, Array] | None:
        return self.threshold + self.ordered, np.arange(self.count, 0, -1) / (self.trials + 1)

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        if self.trials > _MOST_TRIALS_SIMULATED and PROBABILITY not in self.fixed:
            # A vague prior lets nearly every observation exceed, and such histories would not fit in memory.
            share = Prior("fixed", value=float(held.get(PROBABILITY, self.exceedances / self.trials)))
            return replace(self, priors={**self.priors, PROBABILITY: share}).prior_draws(rng, size, held)
        drawn = super().prior_draws(rng, size, held)
        # An exceedance probability below the experts' own puts their quantile under the threshold: no such model.
        for _ in range(50):
            impossible = np.isnan(drawn["scale"])
            if not impossible.any():
                break
            again = super().prior_draws(rng, size, held)
            drawn = {name: np.where(impossible, again[name], value) for name, value in drawn.items()}
        return drawn


def padded(rows: Sequence[Array], filler: float = 0.0) -> Array:
    longest = max(map(len, rows))
    return np.array([np.pad(row, (0, longest - len(row)), constant_values=filler) for row in rows])
