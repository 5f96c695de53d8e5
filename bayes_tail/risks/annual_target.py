"""A frequency and a severity together, predicting the greatest loss of a year or its total."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayes_tail.distributions.annual_maximum import MaximumLaw
from bayes_tail.distributions.compound import TotalLaw
from bayes_tail.distributions.counts import Counts
from bayes_tail.distributions.law import Law
from bayes_tail.distributions.namespace import Array, Namespace, Parameters
from bayes_tail.risks.family_target import across
from bayes_tail.risks.frequency import CountTarget, next_year
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.threshold_target import ThresholdTarget

_WORTH_KEEPING = 1000  # sets of parameters


@dataclass(frozen=True, eq=False)
class AnnualTarget(LossTarget):
    """The two parts are independent, before the data and after. The coordinates of the severity come first."""

    severity: Any  # a ThresholdTarget, or an average of them
    frequency: Any  # a CountTarget, or a Poisson hidden Markov chain
    volume: float  # next year's exposure over that for which the rate is quoted
    past: Array | None  # the outcomes of past years, where they are like next year's
    holds_frequency: bool = False  # at its estimate, so that the classical log likelihood is that of the excesses

    def counts(self, parameters: Parameters) -> Counts:
        return next_year(self.frequency, parameters, self.volume)

    # Layout

    @functools.cached_property
    def _held(self) -> Parameters:
        frequency = self.frequency
        if isinstance(frequency, CountTarget) and "dispersion" not in frequency.priors:
            rate = frequency.fixed.get("rate", np.clip(frequency.observed_rate, *frequency.ranges["rate"]))
            return {"rate": rate}
        peak = frequency.summit(frequency.likelihood_objective())
        return {name: values[0] for name, values in frequency.parameters_at(peak.point).items()}

    @property
    def coordinates(self) -> tuple[str, ...]:
        counted = () if self.holds_frequency else self.frequency.coordinates
        return (*self.severity.coordinates, *counted)

    @property
    def fixed(self) -> Mapping[str, float]:
        return {**self.severity.fixed, **self.frequency.fixed}

    @property
    def count(self) -> int:
        return int(self.severity.count)

    @property
    def histories(self) -> int:
        return int(self.severity.histories)

    def select(self, histories: Array) -> Self:
        if self.histories == 1:
            return self
        return replace(self, severity=self.severity.select(histories), frequency=self.frequency.select(histories))

    def starts(self) -> Array:
        tail = self.severity.starts()
        if self.holds_frequency or not self.frequency.coordinates:
            return tail
        starts, every = self.frequency.starts(), np.arange(self.histories)
        best = starts[:, self.frequency.likelihood_objective()(starts, every).argmax(axis=0), every]
        return np.concatenate([tail, np.broadcast_to(best[:, None, :], (len(best), *tail.shape[1:]))])

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        split = len(self.severity.coordinates)
        tail, log_jacobian = self.severity.constrain(xp, free[:split])
        counted, term = (self._held, 0.0) if self.holds_frequency else self.frequency.constrain(xp, free[split:])
        return tail | counted, log_jacobian + term

    # Densities

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.severity.log_prior(xp, parameters) + self.frequency.log_prior(xp, parameters)

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        counted = 0.0 if self.holds_frequency else self.frequency.log_likelihood(xp, parameters)
        return self.severity.log_likelihood(xp, parameters) + counted

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        self.severity.observe(xp, parameters)
        pm.Potential("frequency", xp.across(self.frequency.log_likelihood(xp, parameters))[0])

    def classical(self) -> Self:
        parts = {"severity": self.severity.classical(), "frequency": self.frequency.classical()}
        return replace(self, holds_frequency=True, **parts)

    def unheld(self) -> Self | None:
        if not self.holds_frequency:
            return None
        return replace(self, severity=self.severity.unheld() or self.severity, holds_frequency=False)

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        return self.severity.at_edge(parameters)

    def is_regular(self, parameters: Parameters) -> Array:
        return self.severity.is_regular(parameters)

    # Priors

    def describe_priors(self) -> dict[str, str]:
        return self.severity.describe_priors() | self.frequency.describe_priors()

    @property
    def heaviest_tail(self) -> float:
        return float(self.severity.heaviest_tail)

    @property
    def quantile_has_mean(self) -> bool:
        return bool(self.severity.quantile_has_mean)

    @property
    def improper_priors(self) -> frozenset[str]:
        return self.severity.improper_priors | self.frequency.improper_priors

    def prior_density(self, name: str, values: Array) -> Array | None:
        part = self.frequency if name in self.frequency.describe_priors() else self.severity
        return part.prior_density(name, values)

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        tail = self.severity.prior_draws(rng, size, held)
        counted = self.frequency.prior_draws(rng, size, held)
        return tail | (counted or {name: np.full(size, value) for name, value in held.items() if name not in tail})

    # Histories

    @property
    def evidence_about(self) -> tuple[str, Array]:
        kind, excesses = self.severity.evidence_about
        plain = isinstance(self.frequency, CountTarget)
        counts = self.frequency.counts if plain else self.frequency.evidence_about[1]
        return f"{kind} and the count of each year", np.concatenate([excesses, counts[~np.isnan(counts)]])

    @property
    def observed(self) -> Array | None:
        return self.severity.observed

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array | None:
        return self.severity.simulate(parameters, rng, size)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        return self.severity.check_statistics(history)

    def transforms(self, parameters: Parameters) -> Array | None:
        return self.severity.transforms(parameters)

    def empirical_tail(self) -> tuple[Array, Array] | None:
        if self.past is None or len(self.past) == 0:
            return None
        return np.sort(self.past), np.arange(len(self.past), 0, -1) / (len(self.past) + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaximumTarget(AnnualTarget):
    """The frequency counts the losses above the threshold. The `lesser` ones describe only the mild years."""

    lesser: Array
    counted: int
    least: float

    def law(self, parameters: Parameters) -> Law:
        return MaximumLaw(self.counts(parameters), self.severity.law(parameters), self.lesser, self.counted, self.least)

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.severity.centre_and_spread

    @property
    def _is_plain(self) -> bool:
        """Whether the excesses alone are the whole history."""
        poisson = isinstance(self.frequency, CountTarget) and "dispersion" not in self.frequency.priors
        return poisson and type(self.severity) is ThresholdTarget

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array | None:
        if not self._is_plain:
            return super().simulate(parameters, rng, size)
        counts = rng.poisson(parameters["rate"] * self.frequency.exposures.sum(), size)
        excesses = self.severity.family_law(across(parameters)).draw(rng, (size, max(int(counts.max()), 1)))
        return np.where(np.arange(excesses.shape[1]) < counts[:, None], excesses, 0.0)

    def with_history(self, history: Array) -> Self | None:
        if not self._is_plain:
            return None
        counts, time = (history > 0).sum(axis=-1, keepdims=True), self.frequency.exposures.sum(keepdims=True)
        frequency = replace(self.frequency, counts=counts, exposures=time)
        return replace(self, severity=self.severity.with_history(history), frequency=frequency)

    @property
    def usable(self) -> Array:
        return self.severity.usable


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalTarget(AnnualTarget):
    """The frequency counts every loss, large or small."""

    cap: float
    points: int
    usual: tuple[float, float]  # the mean and standard deviation that the data suggest for the total
    _laws: dict[int, TotalLaw] = field(default_factory=dict, init=False, repr=False)

    def law(self, parameters: Parameters) -> TotalLaw:
        """The last two laws with large tables are kept, since every statement asks for that of the posterior."""
        law = TotalLaw(self.counts(parameters), self.severity.spliced(parameters), self.cap, self.points)
        if np.size(parameters["scale"]) < _WORTH_KEEPING:
            return law
        key = hash(tuple((name, np.shape(x), np.asarray(x).tobytes()) for name, x in parameters.items()))
        self._laws[key] = self._laws.pop(key, law)
        for older in list(self._laws)[:-2]:
            del self._laws[older]
        return self._laws[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_laws": {}}

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.usual

    @property
    def heaviest_tail(self) -> float:
        return super().heaviest_tail if math.isinf(self.cap) else 0.0

    @property
    def quantile_has_mean(self) -> bool:
        return super().quantile_has_mean or math.isfinite(self.cap)
