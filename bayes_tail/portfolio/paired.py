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
from bayes_tail.numerics.strata import representatives
from bayes_tail.portfolio.margin import WORLDS, Margin, world_count
from bayes_tail.portfolio.tables import SCORES, CurveTable, LossTable
from bayes_tail.risks.protocols import SharesDraws

_JOINT_OUTCOMES = 2_000_000  # 10,000 beyond a 1-in-200, so that its chance is known to 1%
_PILOT_DRAWS = 2000
_PILOT_SIZE = 200
_PILOT_LEVEL = 0.9  # as far out as so small a sample can speak


@dataclass(frozen=True, eq=False)
class JointTable(LossTable):
    """Each world's joint outcomes, in the rising order of their sums."""

    outcomes: Array  # (risks, worlds, size)
    sums: Array
    curves: CurveTable  # the quantiles of the sum, without the noise that differs from world to world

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

    def predictive_loss(self, scores: Array) -> Array:
        return np.sort(self.sums, axis=None)[_ranks(scores, self.sums.size)]


def _ranks(scores: Array, size: int) -> Array:
    return np.minimum((special.ndtr(scores) * size).astype(int), size - 1)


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
        """From the finite numbers of worlds, and of joint outcomes in each.

        The worlds are in order of severity, so the variance of their mean chance of exceeding the capital is estimated
        by sum(d^2) / (2 n (n - 1)), over the differences d between neighbours (Wolter, 1984).
        """
        sums, level = self.table.sums, self.margins[0].level
        error = math.sqrt(level * (1 - level) / sums.size)
        if len(sums) > 1:
            chances = np.mean(sums > self.capital, axis=1)
            error = math.sqrt(np.mean(np.diff(chances) ** 2) / (2 * len(sums)))
        below, above = np.quantile(sums, np.clip([level - error, level + error], 0, 1))
        return float(above - below) / 2

    @functools.cached_property
    def table(self) -> JointTable:
        worlds = self._worlds()
        count = world_count(worlds)
        size = _JOINT_OUTCOMES // count
        outcomes = self._simulated(worlds, size, "outcomes")
        outcomes = np.take_along_axis(outcomes, outcomes.sum(axis=0).argsort()[None], axis=-1)
        sums = outcomes.sum(axis=0)
        curves = sums[:, _ranks(SCORES, size)]
        if count > 1:
            # With the same random numbers the worlds share their noise, and the independent outcomes measure it.
            each_world = [{name: values[[world]] for name, values in worlds.items()} for world in range(count)]
            common = np.vstack([self._simulated(world, size, "common").sum(axis=0) for world in each_world])
            common = np.sort(common)[:, _ranks(SCORES, size)]
            curves = np.maximum.accumulate(common + np.median(curves - common, axis=0), axis=1)
        return JointTable(outcomes, sums, CurveTable(np.ascontiguousarray(curves)))

    def _worlds(self) -> Parameters:
        """Equally likely draws, in the rising order of the sum's tail in a pilot run."""
        first = self.margins[0]
        if not first.is_uncertain:
            return first.own.sample.thinned(1)
        draws = first.own.sample.thinned(_PILOT_DRAWS)
        severity = sample_cte(self._simulated(draws, _PILOT_SIZE, "pilot").sum(axis=0), _PILOT_LEVEL)
        (picks,) = representatives([severity], [1.0], WORLDS)
        return {name: values[picks] for name, values in draws.items()}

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
