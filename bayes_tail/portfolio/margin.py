"""One risk, tabulated so that any model simulates at the cost of a table look-up."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.capital.statements.bayesian import Average
from bayes_tail.core.errors import InputError
from bayes_tail.data.terms import Terms
from bayes_tail.dependence.elliptical import read_off
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.portfolio.strata import representatives
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.threshold_target import ThresholdDistribution
from bayes_tail.risks.loss_target import LossTarget

WORLDS = 500  # the posterior draws that stand for a risk, or for a copula

_LEAST_SCORE, _PER_SCORE = -5.5, 32
_SCORES = _LEAST_SCORE + np.arange(401) / _PER_SCORE
_ANCHOR_STEP, _REFINEMENTS = 40, 3
_MOST_STEPS = 2000
_FAR = 10.0


@dataclass(frozen=True, eq=False)
class Table:
    """The money lost at each normal score, with one row for each world: a draw of the model and its parameters.

    A continuous loss is interpolated between 401 scores. One that takes whole numbers has `amounts`, and its rows
    hold the exact scores at which it steps up.
    """

    rows: Array
    amounts: Array = None
    atom_ends: Array = None  # if the least loss has a chance of its own: where each world leaves it, counted in nodes

    def losses(self, worlds: Array, scores: Array) -> Array:
        """`scores` has a row for each of `worlds`, or one row for them all."""
        worlds = worlds % len(self.rows)
        if self.amounts is None:
            position = (scores - _LEAST_SCORE) * _PER_SCORE
            if self.atom_ends is not None:  # the loss may jump there, so nothing is interpolated across it
                ends = self.atom_ends[worlds, None]
                position = np.where(position > ends, np.maximum(position, np.ceil(ends)), 0.0)
            return read_off(self.rows, worlds, position.clip(0, len(_SCORES) - 1.000001, out=position))
        pairs = zip(worlds, np.broadcast_to(scores, (len(worlds), scores.shape[-1])), strict=True)
        return self.amounts[np.array([self.rows[world].searchsorted(z) for world, z in pairs])]

    @functools.cached_property
    def central(self) -> Table:
        """One world, whose every quantile is the posterior median of that quantile."""
        ends = None if self.atom_ends is None else np.median(self.atom_ends, keepdims=True)
        return Table(np.median(self.rows, axis=0, keepdims=True), self.amounts, ends)

    @functools.cached_property
    def _predictive(self) -> tuple[Array, Array]:
        """Losses, and their normal scores under the average of all worlds."""
        if self.amounts is not None:
            return self.amounts, np.append(-special.ndtri(special.ndtr(-self.rows).mean(axis=0)), np.inf)
        losses = np.unique([*self.central.rows[0], *self.rows.max(axis=0)[::2], *self.rows.min(axis=0)[::4]])
        survival = np.mean([special.ndtr(-np.interp(losses, row, _SCORES)) for row in self.rows], axis=0)
        return losses, np.maximum.accumulate(-special.ndtri(survival))

    def predictive_loss(self, scores: Array) -> Array:
        losses, known = self._predictive
        return np.interp(scores, known, losses) if self.amounts is None else losses[np.searchsorted(known, scores)]


@dataclass(frozen=True, eq=False)
class Margin:
    own: Posterior
    average: Average  # of its robustness set, or of `own` alone
    level: float

    @property
    def risk(self) -> Risk:
        return self.own.risk

    @property
    def name(self) -> str:
        return self.risk.name

    @functools.cached_property
    def _quantile(self) -> tuple[float, float]:
        loss, error = self.average.predictive_quantile(self.level)
        if not math.isfinite(loss):
            raise InputError(
                f"{self.name} has no finite capital of its own, so neither has a total. Narrow its priors."
            )
        return loss, error

    @property
    def capital(self) -> float:
        """On its own: the predictive quantile."""
        return float(self.risk.terms.capital(self._quantile[0]))

    @property
    def capital_error(self) -> float:
        loss, error = self._quantile
        return float(self.risk.terms.capital(loss + error)) - self.capital if math.isfinite(error) else 0.0

    @functools.cached_property
    def median(self) -> float:
        return float(self.risk.terms.capital(self.average.predictive.quantile(0.5)))

    @property
    def is_uncertain(self) -> bool:
        return len(self.average.posteriors) > 1 or bool(self.average.posteriors[0].sample.uncertain)

    @functools.cached_property
    def worlds(self) -> list[tuple[LossTarget, Parameters]]:
        """Equally likely draws, chosen to keep the predictive chance of passing the risk's own capital."""
        posteriors = self.average.posteriors
        with quietly():
            chances = [
                each.sample.by_chain(np.exp(each.distribution.logsf(self._quantile[0]))).ravel() for each in posteriors
            ]
        picks = representatives(chances, self.average.weights, WORLDS if self.is_uncertain else 1)
        return [
            (each.risk.target, {name: values[draws] for name, values in each.sample.draws.items()})
            for each, draws in zip(posteriors, picks, strict=True)
            if len(draws)
        ]

    @functools.cached_property
    def table(self) -> Table:
        distributions = [
            (target.distribution(parameters), world_count(parameters)) for target, parameters in self.worlds
        ]
        with quietly():
            table = _steps(distributions, self.risk.terms) or _curves(distributions, self.risk.terms)
        if not np.isfinite(table.rows).all():
            raise InputError(f"the tail of {self.name} is too heavy to simulate. Narrow its priors.")
        return table

    @functools.cached_property
    def own_model(self) -> Margin:
        """Without the rest of its robustness set."""
        alone = list(self.average.posteriors) == [self.own]
        return self if alone else Margin(self.own, Average([self.own]), self.level)


def world_count(parameters: Parameters) -> int:
    return len(next(iter(parameters.values())))


def _curves(distributions: list[tuple[Distribution, int]], terms: Terms) -> Table:
    parts = [_quantiles(distribution, count) for distribution, count in distributions]
    rows = np.ascontiguousarray(np.maximum.accumulate(terms.capital(np.hstack(parts)), axis=0).T)
    flat = (rows == rows[:, :1]).sum(axis=1) - 1  # the last node at the least loss
    if not flat.any():
        return Table(rows)
    beyond = np.hstack(
        [distribution.logsf(losses[0]) for (distribution, _), losses in zip(distributions, parts, strict=True)]
    )
    ends = (-special.ndtri_exp(np.minimum(beyond, 0)) - _LEAST_SCORE) * _PER_SCORE
    return Table(rows, atom_ends=np.clip(np.nan_to_num(ends), flat, flat + 1))


def _quantiles(distribution: Distribution, count: int) -> Array:
    """Shape (scores, worlds). Where a quantile needs a search, a few are found, and the rest by inverting `logsf`."""

    def exact(scores: Array) -> Array:
        return np.broadcast_to(distribution.isf(special.log_ndtr(-scores)[:, None]), (len(scores), count))

    if distribution.discrete or isinstance(distribution, FamilyDistribution | ThresholdDistribution):
        return exact(_SCORES)
    known = exact(_SCORES[::_ANCHOR_STEP])
    scores = np.broadcast_to(_SCORES[::_ANCHOR_STEP, None], known.shape)
    for _ in range(_REFINEMENTS):
        trials = _interpolated(scores, known)
        reached = np.clip(-special.ndtri_exp(np.minimum(distribution.logsf(trials), 0)), -_FAR, _FAR)
        scores, known = np.vstack([scores, reached]), np.vstack([known, trials])
    return _interpolated(scores, known)


def _interpolated(scores: Array, losses: Array) -> Array:
    """Both columns rise together, so each can be sorted on its own."""
    columns = zip(np.sort(scores.T), np.sort(losses.T), strict=True)
    return np.array([np.interp(_SCORES, *column) for column in columns]).T


def _steps(distributions: list[tuple[Distribution, int]], terms: Terms) -> Table | None:
    """None unless the loss takes whole numbers, and few enough for their steps to matter."""
    if not all(distribution.discrete for distribution, _ in distributions):
        return None
    least = min(np.min(distribution.isf(special.log_ndtr(-_SCORES[0]))) for distribution, _ in distributions)
    most = max(np.max(distribution.isf(special.log_ndtr(-_SCORES[-1]))) for distribution, _ in distributions)
    if not most - least < _MOST_STEPS:
        return None
    numbers = np.arange(least, most + 2.0)
    logs = np.hstack(
        [
            np.broadcast_to(distribution.logsf(numbers[:-1, None]), (len(numbers) - 1, count))
            for distribution, count in distributions
        ]
    )
    return Table(np.clip(-special.ndtri_exp(np.minimum(logs.T, 0)), -_FAR, _FAR).copy(), terms.capital(numbers))
