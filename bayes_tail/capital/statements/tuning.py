"""Adjusting an estimate by simulation, until it has a stated property under every one of several truths.

An adjusted estimate is centre + (estimate - centre) x exp(a + b t + c t^2), where t is the log of how many spreads
the estimate lies beyond the centre. Centre and spread come from the history, so the adjustment commutes with a change
of unit, and a property that holds at one loc and scale holds at all. Through t it can depend on how heavy the tail
looks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.capital.calibration.true_models import Histories, TrueModel
from bayes_tail.capital.statements.refits import TAILS, Estimates
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.numerics.optimiser import newton_maximise
from bayes_tail.numerics.roots import decreasing_root

_SLOPES = (0.0, -0.3, 0.3, -0.6)
_MOST_FAILURES = 0.25


@dataclass(frozen=True)
class Rule:
    method: str
    coefficients: tuple[float, ...] = ()
    middle: float = 0.0  # t is measured from here
    seen: tuple[float, float] = (0.0, 0.0)  # and held inside the range that the tuning saw
    error: float = 0.0  # the Monte Carlo error of `a`
    fallback: Rule | None = None  # for the histories on which the method fails

    def __call__(self, estimates: Estimates) -> Array:
        figures = self.adjust(estimates.by(self.method), *estimates.centre_and_spread)
        failed = np.isnan(figures)
        return np.where(failed, self.fallback(estimates), figures) if self.fallback and failed.any() else figures

    def adjust(self, estimate: Array, centre: Array, spread: Array) -> Array:
        if not self.coefficients:
            return estimate
        with quietly():
            t = np.clip(_log_reach(estimate, centre, spread), *self.seen) - self.middle
            return centre + (estimate - centre) * np.exp(sum(c * t**power for power, c in enumerate(self.coefficients)))


def _log_reach(estimate: Array, centre: Array, spread: Array) -> Array:
    return np.log(np.maximum((estimate - centre) / spread, 1e-3))


@dataclass(frozen=True, eq=False)
class Case:
    """What one method gave on the histories of one truth."""

    truth: TrueModel
    histories: Histories
    estimate: Array
    centre: Array
    spread: Array
    backup: Array = np.nan

    def under(self, rule: Rule) -> Array:
        return np.where(np.isnan(self.estimate), self.backup, rule.adjust(self.estimate, self.centre, self.spread))

    def excess(self, rule: Rule) -> Array:
        """Over the true quantile, as a share of its reach."""
        return (self.under(rule) - self.histories.quantile) / self.histories.reach


def mean_and_error(values: Array) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    return (float(values.mean()), float(values.std() / math.sqrt(len(values)))) if len(values) else (math.nan,) * 2


@dataclass(frozen=True, eq=False)
class _Batch:
    history: Array
    centre: Array
    spread: Array
    figures: dict[str, Array]  # by method


Fit = Callable[[Array, np.random.Generator], Estimates]


@dataclass(frozen=True, eq=False)
class Tuning:
    """Histories from each truth, so that all the `methods` are tuned on the same ones."""

    truths: Sequence[TrueModel]
    fit: Fit
    methods: tuple[str, ...]
    level: float
    size: int
    seed: int
    workers: Workers = ONE_WORKER

    @functools.cached_property
    def _cases(self) -> dict[str, list[Case] | None]:
        pieces = [(truth, first) for truth in self.truths for first in range(0, self.size, truth.at_once)]
        batches: dict[TrueModel, list[_Batch]] = {truth: [] for truth in self.truths}
        for (truth, _), batch in zip(pieces, self.workers.map(self._batch, pieces), strict=True):
            batches[truth].append(batch)
        each = [_joined(truth, own, self.level) for truth, own in batches.items()]
        by_method = {method: [cases[method] for cases in each] for method in self.methods}
        return {method: cases if _seldom_fails(method, cases) else None for method, cases in by_method.items()}

    def _batch(self, piece: tuple[TrueModel, int]) -> _Batch:
        truth, first = piece
        rng = generator(self.seed, truth.label, first)
        history = truth.simulate(self.level, min(truth.at_once, self.size - first), rng).history
        fits = self.fit(history, rng)
        figures = {method: fits.by(method) for method in self.methods}
        centre, spread = (np.broadcast_to(each, len(history)) for each in fits.centre_and_spread)
        return _Batch(history, centre, spread, figures)

    def cases(self, method: str, fallback: Rule | None = None) -> list[Case] | None:
        """None if the method fails too often under some truth to be worth tuning."""
        own, backups = self._cases[method], fallback and self.cases(fallback.method)
        if not (own and fallback and backups):
            return own
        return [replace(case, backup=other.under(fallback)) for case, other in zip(own, backups, strict=True)]

    def _blank(self, method: str, cases: list[Case]) -> Rule:
        t = np.concatenate([_log_reach(case.estimate, case.centre, case.spread) for case in cases])
        return Rule(method, (0.0,), float(np.nanmedian(t)), (float(np.nanmin(t)), float(np.nanmax(t))))

    def unbiased(self, method: str) -> Rule | None:
        """With the least squared bias over the truths."""
        cases = self.cases(method)
        if cases is None:
            return None
        blank, terms = self._blank(method, cases), 1 if len(cases) == 1 else 3
        stiffness = np.array([0.0, 0.003, 0.03])[:terms]

        def closeness(points: Array, rows: Array) -> Array:
            rule = replace(blank, coefficients=tuple(points))
            with quietly():
                ratios = [_column_means(1 + case.excess(rule)) for case in cases]
                return -(sum(np.log(ratio) ** 2 for ratio in ratios) + np.tensordot(stiffness, points**2, 1))

        rule = replace(
            blank, coefficients=tuple(newton_maximise(closeness, np.zeros((terms, 1)), 1e-7, 30).point[:, 0])
        )
        errors = [mean_and_error(case.excess(rule))[1] for case in cases]
        return replace(rule, error=math.hypot(*errors) / len(errors))

    def calibrated_bound(
        self, method: str, margin: float, like: Rule | None = None, fallback: Rule | None = None
    ) -> Rule | None:
        """The lowest on average that is passed no more than allowed under any truth, with `margin` standard errors
        to spare. `like` settles all but the constant of the adjustment."""

        def surplus(case: Case, rule: Rule) -> float:
            rate, error = mean_and_error(case.histories.exceedance(case.under(rule)))
            return math.log(max(rate + margin * error, 1e-300) / (1 - self.level))

        slopes = like.coefficients[1:] if like else _SLOPES if len(self.truths) > 1 else (0.0,)
        return self._least(method, surplus, slopes, like, fallback)

    def prudent(self, method: str) -> Rule | None:
        """The lowest that is right or too high on average under every truth, with a standard error to spare."""
        return self._least(method, lambda case, rule: float(np.dot((-1, 1), mean_and_error(case.excess(rule)))), (0.0,))

    def _least(
        self,
        method: str,
        shortfall: Callable[[Case, Rule], float],
        slopes: Sequence[float],
        like: Rule | None = None,
        fallback: Rule | None = None,
    ) -> Rule | None:
        cases = self.cases(method, fallback)
        if cases is None:
            return None
        blank, rules = like or replace(self._blank(method, cases), fallback=fallback), []
        for slope in slopes:

            def worst(a: Array, slope: float = slope) -> float:
                return max(shortfall(case, replace(blank, coefficients=(float(a), slope))) for case in cases)

            rules.append(replace(blank, coefficients=(float(decreasing_root(worst, 0.0, 0.1, 1e-3)), slope)))
        rules = [rule for rule in rules if math.isfinite(rule.coefficients[0])]
        if not rules:
            return None
        # A slope must earn its place: a gain within the noise would only fit these histories.
        best = min(rules, key=lambda rule: self.average_level(rule) * (1.02 if rule.coefficients[1] else 1))
        binding = max(cases, key=lambda case: shortfall(case, best))
        return replace(best, error=mean_and_error(np.log(np.maximum(1 + binding.excess(best), 1e-3)))[1])

    def covering(self, method: str) -> tuple[Rule, Rule] | None:
        """Limits that each miss the true quantile no more than 2.5% of the time under any truth."""
        cases = self.cases(method)
        if cases is None:
            return None
        with quietly():
            needed = [
                np.log(np.maximum((c.histories.quantile - c.centre) / (c.estimate - c.centre), 1e-9)) for c in cases
            ]
        ends = np.array([np.nanquantile(each, TAILS, method="weibull") for each in needed])
        return Rule(method, (float(ends[:, 0].min()),)), Rule(method, (float(ends[:, 1].max()),))

    def levels(self, rule: Rule) -> Array:
        """For each truth, the average estimate as a multiple of the true reach."""
        return np.array(
            [1 + mean_and_error(case.excess(rule))[0] for case in self.cases(rule.method, rule.fallback) or ()]
        )

    def average_level(self, rule: Rule) -> float:
        return float(self.levels(rule).mean())

    def variance(self, rule: Rule) -> float:
        return float(np.mean([np.nanvar(case.excess(rule)) for case in self.cases(rule.method, rule.fallback) or ()]))

    def rates(self, rule: Rule) -> Array:
        cases = self.cases(rule.method, rule.fallback) or ()
        return np.array([mean_and_error(case.histories.exceedance(case.under(rule)))[0] for case in cases])


def _column_means(values: Array) -> Array:
    return np.nanmean(np.where(np.isfinite(values), values, np.nan), axis=-1, keepdims=True)


def _seldom_fails(method: str, cases: Sequence[Case]) -> bool:
    failures = max(np.mean(~np.isfinite(case.estimate)) for case in cases)
    return bool(failures <= (_MOST_FAILURES if "moments" in method else 0.9))


def _joined(truth: TrueModel, batches: Sequence[_Batch], level: float) -> dict[str, Case]:
    width = max(batch.history.shape[1] for batch in batches)
    history = np.concatenate([np.pad(x.history, ((0, 0), (0, width - x.history.shape[1]))) for x in batches])
    histories = Histories(history, truth.target.with_history(history).distribution(dict(truth.parameters)), level)
    centre, spread = np.concatenate([x.centre for x in batches]), np.concatenate([x.spread for x in batches])
    return {
        method: Case(truth, histories, np.concatenate([x.figures[method] for x in batches]), centre, spread)
        for method in batches[0].figures
    }
