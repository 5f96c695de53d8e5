"""A frequency and a severity together, predicting the greatest loss of a year or its total."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.priors import Prior, RootPrior
from bayes_tail.elicitation.belief import Belief
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.risks.extremes.annual.counts import Counts
from bayes_tail.risks.extremes.annual.maximum import MaximumDistribution
from bayes_tail.risks.extremes.frequency import CountTarget, FrequencyTarget, counts_and_exposures, next_year
from bayes_tail.risks.extremes.threshold_average import AveragedTarget
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.loss_target import BulkTarget


@dataclass(frozen=True, eq=False)
class AnnualTarget(BulkTarget):
    """The two parts are independent, before the data and after. The coordinates of the severity come first."""

    severity: ThresholdTarget | AveragedTarget
    frequency: FrequencyTarget
    volume: float  # next year's exposure over that for which the rate is quoted
    past: Array | None  # the outcomes of past years, where they are like next year's
    rebased: bool = False  # the log likelihood leaves out `_baseline`

    @property
    def _tail(self) -> ThresholdTarget:
        """The severity; of an average, its best member."""
        return self.severity.best if isinstance(self.severity, AveragedTarget) else self.severity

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
        return self.severity.count

    @property
    def histories(self) -> int:
        return self.severity.histories

    def select(self, histories: Array | slice) -> Self:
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
        counts, exposures = counts_and_exposures(self.frequency)
        means = counts.sum(axis=-1, keepdims=True) * exposures / exposures.sum()
        poisson = (special.xlogy(counts, means) - means - special.gammaln(counts + 1)).sum(axis=-1)
        if PROBABILITY in self.severity.fixed:
            return poisson
        above, trials = self._tail.exceedances, self._tail.trials
        return poisson + special.xlogy(above, above / trials) + special.xlog1py(trials - above, -above / trials)

    def prior_variables(self, xp: Namespace) -> Parameters:
        return self.severity.prior_variables(xp) | self.frequency.prior_variables(xp)

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        self.severity.observe(xp, parameters)
        self.frequency.observe(xp, parameters)

    def parameters_in(self, drawn: Mapping[str, Array]) -> Parameters:
        return self.frequency.parameters_in(self.severity.parameters_in(drawn))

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

    @property
    def family(self) -> Family:
        return self._tail.family

    @property
    def _prior_parts(self) -> list[JointPrior]:
        if isinstance(self.frequency, CountTarget):
            return [self._tail.prior, self.frequency.prior]
        return [self._tail.prior]

    @property
    def priors(self) -> Mapping[str, Prior | RootPrior]:
        return {name: prior for part in self._prior_parts for name, prior in part.marginals.items()}

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        return self._tail.ranges

    @property
    def belief(self) -> Belief | None:
        """An average has none, since each of its members has its own."""
        return self.severity.belief if isinstance(self.severity, ThresholdTarget) else None

    @property
    def has_plain_priors(self) -> bool:
        return self._tail.has_plain_priors

    def with_belief(self, belief: Belief) -> Self:
        assert isinstance(self.severity, ThresholdTarget)
        return replace(self, severity=self.severity.with_belief(belief))

    def refuse_improper_posterior(self) -> None:
        self._tail.refuse_improper_posterior()

    def describe_priors(self) -> dict[str, str]:
        return self.severity.describe_priors() | self.frequency.describe_priors()

    @property
    def heaviest_tail(self) -> float:
        return self.severity.heaviest_tail

    @property
    def quantile_has_mean(self) -> bool:
        return self.severity.quantile_has_mean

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
        return f"{kind} and the count of each year", np.concatenate([excesses, counts_and_exposures(self.frequency)[0]])

    @property
    def in_bulk(self) -> bool:
        """Whether the number of losses and the excesses are the whole history. They are then laid out in that order."""
        poisson = isinstance(self.frequency, CountTarget) and "dispersion" not in self.frequency.prior.marginals
        return poisson and self.severity.in_bulk

    @property
    def _bulk_parts(self) -> tuple[ThresholdTarget, CountTarget]:
        assert isinstance(self.severity, ThresholdTarget)
        assert isinstance(self.frequency, CountTarget)
        return self.severity, self.frequency

    @property
    def observed(self) -> Array | None:
        return np.insert(self._tail.history, 0, self._tail.trials) if self.in_bulk else self.severity.observed

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        if not self.in_bulk:
            return self.severity.simulate(parameters, rng, size)
        severity, frequency = self._bulk_parts
        counts = rng.poisson(parameters["rate"] * frequency.exposures.sum(), size)
        return np.column_stack([counts, severity.with_trials(counts).simulate(parameters, rng, size)])

    def replicates(self, parameters: Parameters, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        return self.severity.replicates(parameters, rng, size)

    def with_history(self, history: Array) -> Self:
        excesses = history[..., 1:]
        counts = np.maximum(history[..., 0], (excesses > 0).sum(axis=-1))
        return self._pooled(self._tail.with_trials(counts, self._tail.observations.again(excesses)), 1.0)

    @property
    def length(self) -> int:
        return self._tail.length

    def with_length(self, count: int) -> Self:
        return self._pooled(self._tail.with_length(count), count / self.length)

    def _pooled(self, severity: ThresholdTarget, longer: float) -> Self:
        """With one count for the whole record, made `longer` times as long."""
        _, frequency = self._bulk_parts
        time = longer * frequency.exposures.sum(keepdims=True)
        pooled = CountTarget(np.asarray(severity.trials)[..., None], time, frequency.prior)
        return replace(self, severity=severity, frequency=pooled)

    def reference(self) -> Self:
        severity, frequency = self._bulk_parts
        return replace(self, severity=severity.reference(), frequency=frequency.reference())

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
