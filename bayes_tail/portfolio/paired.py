"""Outcomes of one model, which keep their shared parameters and the dependence that the model gives them.

The model simulates them together, many times in each world. A copula then sees only their sum: a normal score picks
the joint outcome whose sum has that rank. So the model alone decides how they move together, and the other risks
depend on them only through the sum.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import child_seed
from bayes_tail.dependence.grouping import group_name
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.empirical import sample_cte, sample_quantile
from bayes_tail.portfolio.margin import WORLDS, Margin, world_count
from bayes_tail.portfolio.tables import SCORES, CurveTable, LossTable
from bayes_tail.risks.protocols import SharesDraws

_JOINT_OUTCOMES = 2_000_000  # 10,000 beyond a 1-in-200, so that its chance is known to 1%
_MOST_DRAWS_A_WORLD = 20
_PILOT_SIZE = 100
_PILOT_LEVEL = 0.9  # as far out as so small a sample can speak


@dataclass(frozen=True, eq=False)
class JointTable(LossTable):
    """Each world's joint outcomes, in the rising order of their sums."""

    outcomes: Array  # (risks, worlds, size)
    sums: Array
    curves: CurveTable  # the quantiles of the sum, without the noise that differs from world to world
    error: float  # of the chance that a sum exceeds the capital

    def losses(self, worlds: Array, scores: Array) -> Array:
        return self.sums[self._places(worlds, scores)]

    def parts(self, worlds: Array, scores: Array) -> Sequence[Array]:
        places = self._places(worlds, scores)
        return [outcome[places] for outcome in self.outcomes]

    def _places(self, worlds: Array, scores: Array) -> tuple[Array, Array]:
        count, size = self.sums.shape
        return (worlds % count)[:, None], _ranks(scores, size)

    @property
    def width(self) -> int:
        return len(self.outcomes)

    @property
    def central(self) -> LossTable:
        return self.curves.central

    @property
    def steady(self) -> LossTable:
        return self.curves

    @functools.cached_property
    def predictive(self) -> JointTable:
        if len(self.sums) == 1:
            return self
        order = np.argsort(self.sums, axis=None)
        outcomes = self.outcomes.reshape(self.width, -1).take(order, axis=1)[:, None]
        sums = self.sums.take(order)[None]
        return JointTable(outcomes, sums, CurveTable(sums[:, _ranks(SCORES, sums.size)]), self.error)


def _ranks(scores: Array, size: int) -> Array:
    return np.minimum((special.ndtr(scores) * size).astype(int), size - 1)


def _quantiles(sums: Array) -> Array:
    return np.sort(sums).take(_ranks(SCORES, sums.shape[1]), axis=1)


def _rows(parameters: Parameters, rows: Array) -> Parameters:
    return {name: values[rows] for name, values in parameters.items()}


@dataclass(frozen=True, eq=False)
class PairedMargins:
    """Like a `Margin`, for the sum of several. The posterior of the first serves them all."""

    margins: Sequence[Margin]
    seed: int

    def __post_init__(self) -> None:
        if averaged := [margin.name for margin in self.margins if margin.own_model is not margin]:
            raise InputError(
                f"{' and '.join(margin.name for margin in self.margins)} are outcomes of one model, and the other "
                f"models in the robustness set of {averaged[0]} do not say how they move together. Remove that set."
            )

    @property
    def name(self) -> str:
        return group_name(margin.name for margin in self.margins)

    @property
    def own_model(self) -> PairedMargins:
        return self

    @functools.cached_property
    def capital(self) -> float:
        return float(sample_quantile(self.table.sums.ravel(), self.margins[0].level))

    @functools.cached_property
    def median(self) -> float:
        return float(np.median(self.table.sums))

    @functools.cached_property
    def capital_error(self) -> float:
        """From the finite numbers of posterior draws, and of joint outcomes under each."""
        levels = np.clip(self.margins[0].level + np.array([-1, 1]) * self.table.error, 0, 1)
        return float(np.ptp(np.quantile(self.table.sums, levels))) / 2

    @functools.cached_property
    def table(self) -> JointTable:
        """A world here is a slice of the draws, in order of severity, so that the tail rests on all of them."""
        draws = self._ordered_draws()
        count = world_count(draws)
        outcomes = self._simulated(draws, _JOINT_OUTCOMES // count, "outcomes")
        error = self._error(outcomes.sum(axis=0))
        outcomes = outcomes.reshape(len(outcomes), min(count, WORLDS), -1)
        outcomes = np.take_along_axis(outcomes, outcomes.sum(axis=0).argsort()[None], axis=-1)
        sums = outcomes.sum(axis=0)
        curves = _quantiles(sums) if count == 1 else self._steady_curves(draws)
        return JointTable(outcomes, sums, CurveTable(curves), error)

    def _ordered_draws(self) -> Parameters:
        """Equally many for each world, in the rising order of the sum's tail in a pilot run."""
        sample = self.margins[0].own.sample
        if not sample.uncertain:
            return sample.thinned(1)
        count = WORLDS * min(max(sample.size // WORLDS, 1), _MOST_DRAWS_A_WORLD)
        draws = _rows(sample.draws, np.arange(count) * sample.size // count)
        severity = sample_cte(self._simulated(draws, _PILOT_SIZE, "pilot").sum(axis=0), _PILOT_LEVEL)
        return _rows(draws, np.argsort(severity))

    def _error(self, sums: Array) -> float:
        """sqrt(p (1 - p) / simulations + v / effective draws), for v the variance of the chance p among the draws."""
        level = self.margins[0].level
        count, size = sums.shape
        chances = np.mean(sums > sample_quantile(sums.ravel(), level), axis=1)
        among_draws = max(chances.var() - level * (1 - level) / size, 0)
        effective = min(count, self.margins[0].own.diagnostics.ess)
        return math.sqrt(level * (1 - level) / sums.size + among_draws / effective)

    def _steady_curves(self, draws: Parameters) -> Array:
        """At each world's middle draw. They share random numbers, and an independent run removes their common error."""
        middles = np.arange(world_count(draws)).reshape(WORLDS, -1)
        middles = middles[:, middles.shape[1] // 2]
        size = _JOINT_OUTCOMES // WORLDS
        alike = [self._simulated(_rows(draws, row), size, "common").sum(axis=0) for row in middles[:, None]]
        common = _quantiles(np.vstack(alike))
        apart = _quantiles(self._simulated(_rows(draws, middles), size, "apart").sum(axis=0))
        return np.maximum.accumulate(common + np.median(apart - common, axis=0), axis=1)

    @functools.cached_property
    def _models(self) -> list[SharesDraws]:
        targets = [margin.risk.target for margin in self.margins]
        return [target for target in targets if isinstance(target, SharesDraws)]

    def _simulated(self, parameters: Parameters, size: int, purpose: str) -> Array:
        """Money lost, of shape (risks, draws, size)."""
        risks = [margin.risk for margin in self.margins]
        losses = self._models[0].joint_losses(self._models, parameters, size, child_seed(self.seed, self.name, purpose))
        money = np.array([risk.terms.capital(rows) for risk, rows in zip(risks, losses, strict=True)], dtype=float)
        if not np.isfinite(money).all():
            raise InputError(f"the tail of {self.name} is too heavy to simulate. Narrow its priors.")
        return money
