"""Adjusting an estimate by simulation, until it has a stated property under every one of several true models.

An adjusted estimate is

    centre + (estimate - centre) x exp(a + b t + c t^2),   with t = log((estimate - centre) / spread).

Centre and spread come from the history, so the adjustment commutes with a change of unit, and a property that holds
at one loc and scale holds at all. Only the shapes need simulating. Through t the adjustment can depend on how heavy
the tail looks. Correcting a bias or a rate by simulating from the model is the parametric bootstrap (Davison and
Hinkley 1997, Bootstrap Methods and their Application); here it is done at every trial shape, not at the fit alone.

The "reach" of a true model is the distance from its middle to its quantile. Errors are shares of it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bayes_tail.capital.codes import TAILS
from bayes_tail.capital.procedures.true_models import Histories, TrueModel
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import generator
from bayes_tail.frequentist.moments import MOMENT_METHODS
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.numerics.optimiser import newton_maximise
from bayes_tail.numerics.roots import decreasing_root

# The values of b that a bound tries. A negative one raises an estimate most where the tail looks light, which is
# where it is most often exceeded.
_SLOPES = (0.0, -0.3, 0.3, -0.6)
_SLOPE_HANDICAP = 1.02  # a slope must lower the bound by 2%, since a smaller gain would only fit the noise
# Ridge penalties on a, b and c in a bias correction. A handful of true models cannot settle three coefficients, so
# the slope and the curvature are drawn towards 0.
_PENALTIES = np.array([0.0, 0.003, 0.03])
_BIAS_TOLERANCE = 1e-7  # of a sum of squared log ratios: a bias of 0.03%, well inside the Monte Carlo error
_MOST_NEWTON_STEPS = 30  # the problem is nearly quadratic, so this only ends a search that has gone astray
_ROOT_STEP = 0.1  # the search for a starts from no adjustment, and first tries 10%
_ROOT_TOLERANCE = 1e-3  # and ends well inside the Monte Carlo error

# The share of histories on which a method may fail, and still be tuned. Moments are only rivals, and are dropped
# early. The other methods have no substitute.
_MOST_FAILURES_OF_MOMENTS = 0.25
_MOST_FAILURES = 0.9

# Floors that keep a logarithm finite, for an estimate at or below the centre and for a bound that is never exceeded.
_LEAST_DISTANCE = 1e-3
_LEAST_RATIO = 1e-9
_LEAST_RATE = 1e-300


class FittedBatch(Protocol):
    """Many histories, which can be fitted by any of several methods."""

    @property
    def centre_and_spread(self) -> tuple[Array, Array]: ...

    def by(self, method: str) -> Array:
        """The estimate of the quantile from each history; NaN where the method fails."""


@dataclass(frozen=True)
class Procedure:
    """A method of estimating the quantile, with its adjustment. It turns each history into one figure."""

    method: str
    coefficients: tuple[float, ...] = ()  # a, b and c; none for a method that is used as it is
    middle: float = 0.0  # t is measured from here
    seen: tuple[float, float] = (0.0, 0.0)  # and held inside the range that the tuning saw
    error: float = 0.0  # the Monte Carlo error of a
    fallback: Procedure | None = None  # for the histories on which the method fails

    def __call__(self, fits: FittedBatch) -> Array:
        figures = self.adjust(fits.by(self.method), *fits.centre_and_spread)
        failed = np.isnan(figures)
        if self.fallback and failed.any():
            return np.where(failed, self.fallback(fits), figures)
        return figures

    def adjust(self, estimate: Array, centre: Array, spread: Array) -> Array:
        if not self.coefficients:
            return estimate
        with quietly():
            t = np.clip(_log_distance(estimate, centre, spread), *self.seen) - self.middle
            exponent = sum(coefficient * t**power for power, coefficient in enumerate(self.coefficients))
            return centre + (estimate - centre) * np.exp(exponent)


def _log_distance(estimate: Array, centre: Array, spread: Array) -> Array:
    return np.log(np.maximum((estimate - centre) / spread, _LEAST_DISTANCE))


@dataclass(frozen=True, eq=False)
class MethodTrial:
    """What one method gave on the histories of one true model."""

    histories: Histories
    estimate: Array
    centre: Array
    spread: Array
    backup: Numeric = np.nan  # the figures of the fallback

    @property
    def failure_rate(self) -> float:
        return float(np.mean(~np.isfinite(self.estimate)))

    def figures(self, procedure: Procedure) -> Array:
        adjusted = procedure.adjust(self.estimate, self.centre, self.spread)
        return np.where(np.isnan(self.estimate), self.backup, adjusted)

    def overshoot(self, procedure: Procedure) -> Array:
        """(figure - true quantile) / reach, for each history."""
        return (self.figures(procedure) - self.histories.quantile) / self.histories.reach

    def exceedance(self, procedure: Procedure) -> Array:
        return self.histories.exceedance(self.figures(procedure))


@dataclass(frozen=True, eq=False)
class _BatchEstimates:
    history: Array
    centre: Array
    spread: Array
    by_method: dict[str, Array]


# How far a procedure falls short of a claim under one true model. It falls as a rises, and is 0 where the claim is met.
Shortfall = Callable[[MethodTrial, Procedure], float]


@dataclass(frozen=True, eq=False)
class Tuning:
    """`size` histories from each true model, on which all the `methods` are tuned. They are simulated on first use."""

    truths: Sequence[TrueModel]
    fit: Callable[[Array, np.random.Generator], FittedBatch]
    methods: tuple[str, ...]
    level: float
    size: int
    seed: int
    workers: Workers = ONE_WORKER

    # The claims. Each gives None for a method that fails too often to be tuned.

    def unbiased(self, method: str) -> Procedure | None:
        """Statement A2: minimises the sum over the true models of log(1 + mean overshoot)^2.

        With one true model the estimate is a pivot, and the constant a removes its bias.
        """
        trials = self.trials(method)
        if not trials:
            return None
        blank = _unadjusted(method, trials)
        penalties = _PENALTIES[:1] if len(trials) == 1 else _PENALTIES

        def closeness(points: Array, rows: Array) -> Array:
            candidate = replace(blank, coefficients=tuple(points))
            with quietly():
                ratios = [_finite_means(1 + trial.overshoot(candidate)) for trial in trials]
                return -(sum(np.log(ratio) ** 2 for ratio in ratios) + np.tensordot(penalties, points**2, 1))

        best = newton_maximise(closeness, np.zeros((len(penalties), 1)), _BIAS_TOLERANCE, _MOST_NEWTON_STEPS)
        procedure = replace(blank, coefficients=tuple(best.point[:, 0]))
        errors = [_mean_and_error(trial.overshoot(procedure))[1] for trial in trials]
        return replace(procedure, error=math.hypot(*errors) / len(errors))

    def prudent(self, method: str) -> Procedure | None:
        """Statement R2: the least a at which the mean overshoot, less its standard error, is never below 0."""

        def shortfall(trial: MethodTrial, procedure: Procedure) -> float:
            mean, error = _mean_and_error(trial.overshoot(procedure))
            return error - mean

        return self._mildest(method, shortfall, slopes=(0.0,))

    def calibrated_bound(
        self, method: str, margin: float, like: Procedure | None = None, fallback: Procedure | None = None
    ) -> Procedure | None:
        """Statement 8: the mildest with mean(S(figure)) + `margin` standard errors <= 1 - level under every true model.

        S is the true survival function. `like` settles all but the constant a.
        """

        def shortfall(trial: MethodTrial, procedure: Procedure) -> float:
            rate, error = _mean_and_error(trial.exceedance(procedure))
            return math.log(max(rate + margin * error, _LEAST_RATE) / (1 - self.level))

        if like:
            return self._mildest(method, shortfall, like.coefficients[1:], like, fallback)
        slopes = _SLOPES if len(self.truths) > 1 else (0.0,)  # a pivot needs none
        return self._mildest(method, shortfall, slopes, fallback=fallback)

    def covering(self, method: str) -> tuple[Procedure, Procedure] | None:
        """Statement R5: limits that each miss the true quantile at most 2.5% of the time under every true model.

        The a that would hit the truth is log((quantile - centre) / (estimate - centre)). The limits take the least of
        its 2.5% points over the true models, and the greatest of its 97.5% points.
        """
        ends = []
        for trial in self.trials(method):
            with quietly():
                ratios = (trial.histories.quantile - trial.centre) / (trial.estimate - trial.centre)
                needed = np.log(np.maximum(ratios, _LEAST_RATIO))
            ends.append(np.nanquantile(needed, TAILS, method="weibull"))
        if not ends:
            return None
        lower, upper = np.transpose(ends)
        return Procedure(method, (float(lower.min()),)), Procedure(method, (float(upper.max()),))

    def _mildest(
        self,
        method: str,
        shortfall: Shortfall,
        slopes: Sequence[float],
        like: Procedure | None = None,
        fallback: Procedure | None = None,
    ) -> Procedure | None:
        """For each slope b, the a at which the worst true model just meets the claim; then the mildest of those."""
        trials = self.trials(method, fallback)
        if not trials:
            return None
        blank = like or replace(_unadjusted(method, trials), fallback=fallback)

        def just_meeting(slope: float) -> Procedure:
            def worst(constant: Array) -> Array:
                candidate = replace(blank, coefficients=(float(constant), slope))
                return np.asarray(max(shortfall(trial, candidate) for trial in trials))

            constant = decreasing_root(worst, np.zeros(()), _ROOT_STEP, _ROOT_TOLERANCE)
            return replace(blank, coefficients=(float(constant), slope))

        def handicapped(candidate: Procedure) -> float:
            return self.average_severity(candidate) * (_SLOPE_HANDICAP if candidate.coefficients[1] else 1)

        candidates = [each for each in map(just_meeting, slopes) if math.isfinite(each.coefficients[0])]
        if not candidates:
            return None
        best = min(candidates, key=handicapped)
        binding = max(trials, key=lambda trial: shortfall(trial, best))
        log_ratios = np.log(np.maximum(1 + binding.overshoot(best), _LEAST_DISTANCE))
        return replace(best, error=_mean_and_error(log_ratios)[1])

    # What a procedure achieves on these histories

    def severities(self, procedure: Procedure) -> Array:
        """1 + the mean overshoot, for each true model: 1 is right on average."""
        return np.array([1 + _mean_and_error(trial.overshoot(procedure))[0] for trial in self._trials_of(procedure)])

    def average_severity(self, procedure: Procedure) -> float:
        return float(self.severities(procedure).mean())

    def average_variance(self, procedure: Procedure) -> float:
        return float(np.mean([np.nanvar(trial.overshoot(procedure)) for trial in self._trials_of(procedure)]))

    def exceedance_rates(self, procedure: Procedure) -> Array:
        return np.array([_mean_and_error(trial.exceedance(procedure))[0] for trial in self._trials_of(procedure)])

    # The simulation

    def trials(self, method: str, fallback: Procedure | None = None) -> list[MethodTrial]:
        """One for each true model; or none, if the method fails too often under any."""
        own = self._simulated[method]
        if not (own and fallback and (backups := self._simulated[fallback.method])):
            return own
        return [replace(trial, backup=other.figures(fallback)) for trial, other in zip(own, backups, strict=True)]

    def _trials_of(self, procedure: Procedure) -> list[MethodTrial]:
        return self.trials(procedure.method, procedure.fallback)

    @functools.cached_property
    def _simulated(self) -> dict[str, list[MethodTrial]]:
        pieces = [(truth, first) for truth in self.truths for first in range(0, self.size, truth.at_once)]
        batches: dict[TrueModel, list[_BatchEstimates]] = {truth: [] for truth in self.truths}
        for (truth, _), batch in zip(pieces, self.workers.map(self._batch, pieces), strict=True):
            batches[truth].append(batch)
        by_truth = [_joined(truth, own, self.level) for truth, own in batches.items()]
        simulated = {}
        for method in self.methods:
            trials = [each[method] for each in by_truth]
            allowed = _MOST_FAILURES_OF_MOMENTS if method in MOMENT_METHODS else _MOST_FAILURES
            simulated[method] = trials if all(trial.failure_rate <= allowed for trial in trials) else []
        return simulated

    def _batch(self, piece: tuple[TrueModel, int]) -> _BatchEstimates:
        truth, first = piece
        rng = generator(self.seed, truth.label, first)
        history = truth.simulate(self.level, min(truth.at_once, self.size - first), rng).history
        fits = self.fit(history, rng)
        by_method = {method: fits.by(method) for method in self.methods}
        centre, spread = (np.broadcast_to(each, len(history)) for each in fits.centre_and_spread)
        return _BatchEstimates(history, centre, spread, by_method)


def _joined(truth: TrueModel, batches: Sequence[_BatchEstimates], level: float) -> dict[str, MethodTrial]:
    width = max(batch.history.shape[1] for batch in batches)  # histories of excesses are padded with zeros
    padded = [np.pad(batch.history, ((0, 0), (0, width - batch.history.shape[1]))) for batch in batches]
    histories = truth.histories(np.concatenate(padded), level)
    centre = np.concatenate([batch.centre for batch in batches])
    spread = np.concatenate([batch.spread for batch in batches])
    return {
        method: MethodTrial(histories, np.concatenate([batch.by_method[method] for batch in batches]), centre, spread)
        for method in batches[0].by_method
    }


def _unadjusted(method: str, trials: Sequence[MethodTrial]) -> Procedure:
    t = np.concatenate([_log_distance(trial.estimate, trial.centre, trial.spread) for trial in trials])
    return Procedure(method, (0.0,), float(np.nanmedian(t)), (float(np.nanmin(t)), float(np.nanmax(t))))


def _mean_and_error(values: Array) -> tuple[float, float]:
    """Of the finite values."""
    values = values[np.isfinite(values)]
    if not len(values):
        return math.nan, math.nan
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))


def _finite_means(values: Array) -> Array:
    return np.nanmean(np.where(np.isfinite(values), values, np.nan), axis=-1, keepdims=True)
