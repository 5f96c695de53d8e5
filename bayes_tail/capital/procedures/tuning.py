"""Scaling and blending estimates by simulation, until they have a stated property under each of several true models.

Correcting a bias or a rate by simulating from the model is the parametric bootstrap (Davison and Hinkley 1997,
Bootstrap Methods and their Application). Here it is done at every trial shape, not at the fit alone. Nothing is picked
from a list: every coefficient and weight is a continuous function of the simulated figures.

The "reach" of a true model is the distance from its middle to its quantile. Errors are shares of it.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic

import numpy as np
from scipy import special

from bayes_tail.capital.procedures.procedure import (
    RESAMPLES,
    Blend,
    Fits,
    Method,
    Procedure,
    Scaled,
    figures_of,
    log_distance,
    scaling_terms,
)
from bayes_tail.capital.procedures.true_models import Histories, TrueModel, stacked
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import generator
from bayes_tail.frequentist.moments import MOMENT_METHODS
from bayes_tail.numerics.backend import Array, quietly

# Ridge penalties on a, b and c. A handful of true models cannot settle three coefficients, so b and c are drawn to 0.
# A bound's are far greater, since it must hold but need not just hold at every shape. With a thirtieth of them, the
# mean A8 of a Student-t on 30 points nearly doubles on a heavy tail.
_PENALTIES = np.array([0.0, 0.01, 0.03])
_PENALTIES_OF_A_BOUND = np.array([0.0, 3.0, 10.0])
_MOST_STEPS = 40  # the problem is nearly linear, so this only ends a search that has gone astray
_LONGEST_STEP = 0.5  # in a coefficient
_TOLERANCE = 1e-3  # of a step: well inside the Monte Carlo error
_NUDGE = 1e-3  # of a, for a slope by differences
# A fit leans towards its own rare histories, so its resamples vary less than fresh simulations do. For a GEV's A2, the
# spread over seeds was from 1.0 to 1.4 times theirs.
_UNDERSTATEMENT = 1.25
_GROUPS = 100  # histories are reweighted in at most this many groups, so that memory does not grow with them

# The share of histories on which a method may fail, and still be tuned
_MOST_FAILURES = 0.9
_MOST_FAILURES_OF_MOMENTS = 0.25  # these have a substitute
_MOST_FAILURES_OF_A_RIVAL = 0.02  # what stands in for it there was not tuned to do so

_SOFTNESS = 0.1  # of the reach: the width of the smooth step by which a median is tuned
_COST_OF_BIAS = 25  # in a blend, times the squared bias: a bias of 5% costs as much as a standard deviation of 25%
_PAIRED = 20  # histories of each true model on which rivals are compared; paired figures differ steadily
_GAINS = (0.03, 0.2)  # a rival starts to gain weight when it is this much milder, and has it all when this much


@dataclass(frozen=True, eq=False)
class Trial:
    """What one procedure gave. Each array has the shape (true models, histories)."""

    figures: Array
    centre: Array
    spread: Array

    @property
    def failure_rate(self) -> float:
        return float(np.mean(~np.isfinite(self.figures), axis=1).max())

    @functools.cached_property
    def log_distance(self) -> Array:
        with quietly():
            return log_distance(self.figures, self.centre, self.spread)

    def scaled(self, exponent: Array) -> Array:
        with quietly():
            return self.centre + (self.figures - self.centre) * np.exp(exponent)


# Of each figure, a number whose mean is 1 where a claim is just met.
Score = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Tuning(Generic[Fits]):
    """`size` histories from each true model. They are simulated and fitted on first use.

    Each claim gives None for a method that fails too often to be tuned.
    """

    truths: Sequence[TrueModel]
    fit: Callable[[Array, np.random.Generator], Fits]
    level: float
    size: int
    seed: int
    workers: Workers = ONE_WORKER
    _trials: dict[str, Trial] = field(default_factory=dict, init=False)

    # The claims

    def unbiased(self, method: str) -> Scaled | None:
        """Statement A2: right on average."""
        return self._scaled(method, self._severity, _PENALTIES)

    def median_unbiased(self, method: str) -> Scaled | None:
        """As often too mild as too severe."""
        return self._scaled(method, self._too_severe, _PENALTIES)

    def prudent(self, method: str, margin: float) -> Scaled | None:
        """Statement R2: right or too severe on average, with `margin` standard errors to spare."""
        return self._scaled(method, self._severity, _PENALTIES, margin)

    def bound(self, method: str, margin: float) -> Scaled | None:
        """Statement 8: mean(S(figure)) + `margin` standard errors <= 1 - level, for the true survival function S."""
        return self._scaled(method, self._exceedance, _PENALTIES_OF_A_BOUND, margin)

    def _severity(self, figures: Array) -> Array:
        """1 + (figure - true quantile) / reach."""
        quantile, reach = self._quantile_and_reach
        return 1 + (figures - quantile) / reach

    def _too_severe(self, figures: Array) -> Array:
        """2 where it is and 0 where it is not, by a smooth step."""
        return 2 * special.expit((self._severity(figures) - 1) / _SOFTNESS)

    def _exceedance(self, figures: Array) -> Array:
        rates = [histories.exceedance(each) for histories, each in zip(self._histories, figures, strict=True)]
        return np.array(rates) / (1 - self.level)

    def _scaled(self, method: str, score: Score, penalties: Array, margin: float | None = None) -> Scaled | None:
        """Minimises the sum over the true models of log(mean score)^2, by Gauss-Newton steps.

        With a `margin`, a is then moved until the least favourable true model just meets the claim. Each resample takes
        one step from that solution. With one true model the estimate is a pivot, and a alone is needed.
        """
        trial = self._trial(method)
        if trial.failure_rate > (_MOST_FAILURES_OF_MOMENTS if method in MOMENT_METHODS else _MOST_FAILURES):
            return None
        if len(self.truths) == 1:
            penalties = penalties[:1]
        with quietly():
            middle = float(np.nanmedian(trial.log_distance))
            terms = scaling_terms(trial.log_distance - middle, len(penalties))
            linearised = functools.partial(self._linearised, trial, terms, score)

            def least_squares(coefficients: Array) -> Array:
                misses, slopes = linearised(coefficients)
                return -(misses @ slopes + penalties * coefficients) @ _inverse(slopes, penalties)

            def least_safe(coefficients: Array) -> Array:
                misses, slopes = linearised(coefficients)
                steps = (misses[0] - misses) @ slopes @ _inverse(slopes, penalties)
                spare = (margin or 0.0) * misses[1:].std(axis=0) / np.abs(slopes[:, 0])
                steps[:, 0] += np.max(spare - (misses + steps @ slopes.T) / slopes[:, 0], axis=1)
                return steps

            versions = _settled(least_squares, np.zeros(len(penalties)))
            if margin is not None:
                versions = _settled(least_safe, versions[0])
        versions = versions[0] + _UNDERSTATEMENT * (versions - versions[0])
        return Scaled(Method(method), versions, middle) if np.isfinite(versions).all() else None

    def _linearised(self, trial: Trial, terms: Array, score: Score, coefficients: Array) -> tuple[Array, Array]:
        """log(mean score), of the shape (versions, true models); and its slopes, (true models, coefficients)."""
        exponent = np.tensordot(coefficients, terms, 1)
        scores = score(trial.scaled(exponent))
        changes = (score(trial.scaled(exponent + _NUDGE)) - scores) / _NUDGE
        means = self._means(scores)
        return np.log(means), (self._means(changes * terms)[0] / means[0]).T

    # Blends

    def steadiest(self, unbiased: Mapping[str, Scaled]) -> Blend[Fits]:
        """Statement A3: the blend with the least variance, on average over the true models. Any bias left is a cost."""
        errors = np.array([self._severity(self._figures(procedure)) - 1 for procedure in unbiased.values()])
        errors[:, ~np.isfinite(errors).all(axis=0)] = np.nan  # the methods are compared on the same histories
        bias = self._means(errors)
        squares = self._means(errors[:, None] * errors)
        costs = (squares + (_COST_OF_BIAS - 1) * bias[:, :, None] * bias[:, None]).mean(axis=-1)
        return Blend(unbiased, _least_on_simplex(costs))

    def mildest(self, name: str, standard: Procedure[Fits], rivals: Mapping[str, Scaled | None]) -> Blend[Fits]:
        """Statements 9 and R3: `standard`, giving way to rivals only as far as they are milder under every true model.

        A rival's gain is the mean of log(the standard's distance from the centre / its own), under the true model where
        that is least. A mean over the true models would let a few heavy tails buy an overcharge on all the light ones.
        """
        reliable = {
            method: rival
            for method, rival in rivals.items()
            if rival and self._trial(method).failure_rate <= _MOST_FAILURES_OF_A_RIVAL
        }
        if not reliable:
            return Blend({name: standard}, np.ones((1 + RESAMPLES, 1)))
        paired = self._tried(standard, _PAIRED)
        gains = [self._least_gain(paired, rival) for rival in reliable.values()]
        shares = np.interp(np.nan_to_num(np.transpose(gains)), _GAINS, (0, 1))
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        return Blend({name: standard, **reliable}, np.column_stack([1 - shares.sum(axis=1), shares]))

    def _least_gain(self, standard: Trial, rival: Scaled) -> Array:
        """For each version."""
        terms = self._terms(rival)[..., :_PAIRED]
        with quietly():
            ratios = (standard.figures - standard.centre) / (self._figures(rival)[:, :_PAIRED] - standard.centre)
            gains = self._means(np.log(ratios))
        return np.min(gains - (rival.coefficients - rival.coefficients[0]) @ self._means(terms)[0], axis=1)

    def share_too_mild(self, procedure: Scaled) -> float:
        """Of all the histories, the share in which the figure is below the true quantile."""
        severities = self._severity(self._figures(procedure))
        return float(np.mean(severities[np.isfinite(severities)] < 1))

    # The simulation

    def _terms(self, procedure: Scaled) -> Array:
        t = self._trial(procedure.method.name).log_distance - procedure.middle
        return scaling_terms(t, procedure.coefficients.shape[1])

    def _figures(self, procedure: Scaled) -> Array:
        trial = self._trial(procedure.method.name)
        return trial.scaled(np.tensordot(procedure.coefficients[0], self._terms(procedure), 1))

    def _means(self, values: Array) -> Array:
        """Of the finite values along the last axis, for each version: by the Bayesian bootstrap (Rubin 1981)."""
        groups = min(_GROUPS, values.shape[-1])
        starts = np.arange(groups) * values.shape[-1] // groups
        finite = np.isfinite(values)
        weights = self._group_weights[:groups]
        totals = np.add.reduceat(np.where(finite, values, 0), starts, axis=-1) @ weights
        counts = np.add.reduceat(finite, starts, axis=-1, dtype=float) @ weights
        with quietly():
            return np.moveaxis(totals / counts, -1, 0)

    @functools.cached_property
    def _group_weights(self) -> Array:
        resampled = generator(self.seed, "resamples").standard_exponential((_GROUPS, RESAMPLES))
        return np.column_stack([np.ones(_GROUPS), resampled])

    @functools.cached_property
    def _histories(self) -> list[Histories]:
        return [truth.simulate(self.level, self.size, generator(self.seed, truth.label)) for truth in self.truths]

    @functools.cached_property
    def _quantile_and_reach(self) -> tuple[Array, Array]:
        every = self._histories
        return np.array([each.quantile for each in every]), np.array([each.reach for each in every])

    def _trial(self, method: str) -> Trial:
        if method not in self._trials:
            self._trials[method] = self._tried(Method(method), self.size)
        return self._trials[method]

    def _tried(self, procedure: Procedure[Fits], size: int) -> Trial:
        """On the first `size` histories of each true model."""
        every = stacked([each.history[:size] for each in self._histories])
        at_once = self.truths[0].together * self.truths[0].at_once
        batches = [(every[first : first + at_once], (self.seed, first)) for first in range(0, len(every), at_once)]
        found = self.workers.map(functools.partial(_fit_batch, self.fit, procedure), batches)
        return Trial(*np.concatenate(list(found), axis=1).reshape(3, len(self.truths), -1))


def _fit_batch(
    fit: Callable[[Array, np.random.Generator], Fits], procedure: Procedure[Fits], batch: tuple[Array, tuple[int, int]]
) -> Array:
    history, (seed, first) = batch
    fits = fit(history, generator(seed, "fits", first))
    return np.array(np.broadcast_arrays(figures_of(procedure, fits), *fits.centre_and_spread))


def _inverse(slopes: Array, penalties: Array) -> Array:
    normal = slopes.T @ slopes + np.diag(penalties)
    return np.linalg.pinv(normal) if np.isfinite(normal).all() else np.full(normal.shape, np.nan)


def _settled(steps_from: Callable[[Array], Array], coefficients: Array) -> Array:
    """Follows the first version's steps until they are small. Gives where the last step leads each version."""
    longest = _LONGEST_STEP
    previous = np.zeros(len(coefficients))
    for _ in range(_MOST_STEPS):
        steps = steps_from(coefficients)
        length = np.abs(steps[0]).max()
        if not length > _TOLERANCE:
            return coefficients + steps
        if steps[0] @ previous < 0:  # it has overshot
            longest = min(longest, np.abs(previous).max()) / 2
        previous = steps[0] * min(1, longest / length)
        coefficients = coefficients + previous
    return coefficients + steps - steps[0]


def _least_on_simplex(costs: Array) -> Array:
    """For each matrix C, the w >= 0 with sum 1 and the least w C w.

    On the face where it lies, w is in proportion to C^-1 1, and the least is 1 / sum(C^-1 1). Every face is tried.
    """
    versions, count, _ = costs.shape
    best = np.zeros((versions, count))
    for chosen in itertools.product((False, True), repeat=count):
        face = np.outer(chosen, chosen)
        # The small ridge shares the weight between methods that are one and the same.
        weights = np.linalg.solve(np.where(face, costs, 0) + np.eye(count) * 1e-9, np.c_[list(chosen)])[..., 0]
        better = (weights >= 0).all(axis=1) & (weights.sum(axis=1) > best.sum(axis=1))
        best[better] = weights[better]
    return best / best.sum(axis=1, keepdims=True)
