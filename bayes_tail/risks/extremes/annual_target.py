"""A frequency and a severity together, predicting the greatest loss of a year or its total."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.risks.extremes.annual_maximum import MaximumDistribution
from bayes_tail.risks.extremes.compound import TotalDistribution
from bayes_tail.risks.extremes.counts import Counts
from bayes_tail.risks.extremes.frequency import CountTarget, next_year
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.loss_target import BulkTarget

_WORTH_KEEPING = 1000  # sets of parameters


@dataclass(frozen=True, eq=False)
class AnnualTarget(BulkTarget):
    """The two parts are independent, before the data and after. The coordinates of the severity come first."""

    severity: Any  # a ThresholdTarget, or an average of them
    frequency: Any  # a CountTarget, or a Poisson hidden Markov chain
    volume: float  # next year's exposure over that for which the rate is quoted
    past: Array | None  # the outcomes of past years, where they are like next year's
    rebased: bool = False  # the log likelihood leaves out `_baseline`

    independent: ClassVar[bool] = False

    def counts(self, parameters: Parameters) -> Counts:
        return next_year(self.frequency, parameters, self.volume)

    # Layout

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.severity.coordinates, *self.frequency.coordinates)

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
        if not self.frequency.coordinates:
            return tail
        starts, every = self.frequency.starts(), np.arange(self.histories)
        best = starts[:, self.frequency.likelihood_objective()(starts, every).argmax(axis=0), every]
        return np.concatenate([tail, np.broadcast_to(best[:, None, :], (len(best), *tail.shape[1:]))])

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        split = len(self.severity.coordinates)
        tail, log_jacobian = self.severity.constrain(xp, free[:split])
        counted, term = self.frequency.constrain(xp, free[split:])
        return tail | counted, log_jacobian + term

    # Densities

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.severity.log_prior(xp, parameters) + self.frequency.log_prior(xp, parameters)

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        total = self.severity.log_likelihood(xp, parameters) + self.frequency.log_likelihood(xp, parameters)
        return total - self._baseline if self.rebased else total

    @functools.cached_property
    def _baseline(self) -> Array:
        """The greatest log likelihood of Poisson counts and of the share that exceeds.

        Less this constant, the maximum under a Poisson frequency is that of the excesses, as other software reports it.
        """
        counts, exposures = self._seen
        means = counts.sum(axis=-1, keepdims=True) * exposures / exposures.sum()
        poisson = (special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum(axis=-1)
        if PROBABILITY in self.severity.fixed:
            return poisson
        above, trials = self.severity.exceedances, self.severity.trials
        return poisson + special.xlogy(above, above / trials) + special.xlog1py(trials - above, -above / trials)

    @property
    def _seen(self) -> tuple[Array, Array]:
        """The count and the exposure of each observed year."""
        frequency = self.frequency
        if isinstance(frequency, CountTarget):
            return frequency.counts, frequency.exposures
        exposures = np.ones(len(frequency.seen)) if frequency.exposures is None else frequency.exposures
        return frequency.observed, exposures[frequency.seen]

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        self.severity.observe(xp, parameters)
        pm.Potential("frequency", xp.across(self.frequency.log_likelihood(xp, parameters))[0])

    def classical(self) -> Self:
        """Nothing is held at its estimate: in a light tail, the error of the rate can be the greater part."""
        severity = self.severity.classical()
        return replace(self, severity=severity.unheld() or severity, frequency=self.frequency.classical(), rebased=True)

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        edge, singular = self.severity.at_edge(parameters)
        return edge | self.frequency.at_edge(parameters)[0], singular

    def is_regular(self, parameters: Parameters) -> Array:
        return self.severity.is_regular(parameters) & self.frequency.is_regular(parameters)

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
        return f"{kind} and the count of each year", np.concatenate([excesses, self._seen[0]])

    @property
    def in_bulk(self) -> bool:
        """Whether the number of losses and the excesses are the whole history. They are then laid out in that order."""
        poisson = isinstance(self.frequency, CountTarget) and "dispersion" not in self.frequency.priors
        return poisson and type(self.severity) is ThresholdTarget

    @property
    def observed(self) -> Array | None:
        return np.insert(self.severity.observed, 0, self.severity.trials) if self.in_bulk else self.severity.observed

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array | None:
        if not self.in_bulk:
            return self.severity.simulate(parameters, rng, size)
        counts = rng.poisson(parameters["rate"] * self.frequency.exposures.sum(), size)
        return np.column_stack([counts, replace(self.severity, trials=counts).simulate(parameters, rng, size)])

    def with_history(self, history: Array) -> Self | None:
        if not self.in_bulk:
            return None
        counts = np.maximum(history[..., 0], (history[..., 1:] > 0).sum(axis=-1))
        return self._pooled(replace(self.severity, history=history[..., 1:], trials=counts), 1.0)

    def with_length(self, count: int) -> Self:
        return self._pooled(self.severity.with_length(count), count / self.length)

    def _pooled(self, severity: ThresholdTarget, longer: float) -> Self:
        time = longer * self.frequency.exposures.sum(keepdims=True)
        frequency = replace(self.frequency, counts=np.asarray(severity.trials)[..., None], exposures=time)
        return replace(self, severity=severity, frequency=frequency)

    def reference(self) -> Self:
        return replace(self, severity=self.severity.reference(), frequency=self.frequency.reference())

    @property
    def length(self) -> int:
        return self.severity.length

    def refuse_improper_posterior(self) -> None:
        self.severity.refuse_improper_posterior()

    def with_belief(self, belief: Any) -> Self:
        return replace(self, severity=self.severity.with_belief(belief))

    def __getattr__(self, name: str) -> Any:
        """What tuning by simulation asks of a family's target, the severity answers."""
        if name in ("family", "ranges", "belief", "own_priors", "history", "length", "scale_tail_index"):
            return getattr(self.severity, name)
        raise AttributeError(name)

    @property
    def priors(self) -> dict[str, Any]:
        return {**self.severity.priors, **self.frequency.priors}

    def support(self, name: str) -> tuple[float, float]:
        return self.priors[name].lower, self.priors[name].upper

    @property
    def usable(self) -> Array:
        return self.severity.usable

    def check_statistics(self, history: Array) -> dict[str, Array]:
        return self.severity.check_statistics(history[..., 1:] if self.in_bulk else history)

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

    def distribution(self, parameters: Parameters) -> Distribution:
        return MaximumDistribution(
            self.counts(parameters), self.severity.distribution(parameters), self.lesser, self.counted, self.least
        )

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.severity.centre_and_spread


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalTarget(AnnualTarget):
    """The frequency counts every loss, large or small."""

    cap: float
    points: int
    usual: tuple[float, float]  # the mean and standard deviation that the data suggest for the total
    _distributions: dict[int, TotalDistribution] = field(default_factory=dict, init=False, repr=False)

    costly = True  # a table for every draw is too slow for thousands of simulated posteriors

    def distribution(self, parameters: Parameters) -> TotalDistribution:
        """The last two distributions with large tables are kept, since every statement asks for that of the posterior."""
        distribution = TotalDistribution(
            self.counts(parameters), self.severity.spliced(parameters), self.cap, self.points
        )
        if np.size(parameters["scale"]) < _WORTH_KEEPING:
            return distribution
        key = hash(tuple((name, np.shape(x), np.asarray(x).tobytes()) for name, x in parameters.items()))
        self._distributions[key] = self._distributions.pop(key, distribution)
        for older in list(self._distributions)[:-2]:
            del self._distributions[older]
        return self._distributions[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_distributions": {}}

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.usual

    @property
    def heaviest_tail(self) -> float:
        return super().heaviest_tail if math.isinf(self.cap) else 0.0

    @property
    def quantile_has_mean(self) -> bool:
        return super().quantile_has_mean or math.isfinite(self.cap)
