"""A hidden Markov model's priors as named PyMC variables. This imports PyMC, so import it late.

They are the priors of `levels` and `rows`, factored into parts that can each be drawn.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.variables import chart_above, custom_variable, interval_chart, prior_variable
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters, pytensor_namespace
from bayes_tail.numerics.target import Usual
from bayes_tail.risks.hmm import markov
from bayes_tail.risks.hmm.emissions import CategoricalEmissions, Emissions, PoissonEmissions, SymmetricEmissions
from bayes_tail.risks.hmm.levels import LOG_SPREAD, Levels
from bayes_tail.risks.hmm.rows import Rows
from bayes_tail.risks.series.priors import ZERO
from bayes_tail.risks.series.variables import Rising, Rung, near, scaled_variable, shifted_variable

_LEAST_USUAL_GAP = 0.1  # chains that started with two states merged would be slow to part them


@dataclass(frozen=True)
class _Gaps:
    """The differences between neighbouring states: of log rates or log scales, or of locs in typical scales."""

    levels: Levels

    @property
    def label(self) -> str:
        family = "Normal" if self.levels.positive else "StudentT"
        return f"Ordered{family}Gaps" if self.levels.ordered else f"{family}Gaps"

    def logpdf(self, value: TensorVariable, given: Parameters) -> TensorVariable:
        levels = self.levels
        steps = _from_first(value) / (LOG_SPREAD if levels.positive else 1.0)
        scatter = levels.log_scatter(pytensor_namespace(), ((steps - steps.mean()) ** 2).sum())
        density = scatter - math.log(math.sqrt(levels.states) * levels.chance_of_order)
        return pt.where((value >= 0).all(), density, -np.inf) if levels.ordered else density

    def draw(self, rng: np.random.Generator, size: int, given: Parameters) -> Array:
        return np.diff(self.levels.scattered(rng, size), axis=0).T


def _from_first(gaps: TensorVariable) -> TensorVariable:
    return pt.concatenate([np.zeros(1), gaps.cumsum()])


@dataclass(frozen=True)
class HmmVariables:
    """`declare` adds the priors to the model that is being built."""

    xp: Namespace
    emissions: Emissions
    moves: Rows
    usual: Mapping[str, Usual]
    # With experts: the long-run rate or scale, from parameters in which it is 1.
    believed_level: Callable[[Parameters], Array] | None

    def declare(self) -> Parameters:
        states = np.arange(1, len(self.moves.names) + 1)
        pm.modelcontext(None).add_coords({"state": states, "next_state": states})
        table = self.moves.given
        if table is None:
            table = pm.Dirichlet("transition", self.moves.counts, dims=("state", "next_state"))
        moves = self.moves.named(table)
        if isinstance(self.emissions, CategoricalEmissions):
            return self._categories(self.emissions) | moves
        if isinstance(self.emissions, PoissonEmissions):
            emitted = self._sizes(self.emissions.rates, moves, lambda rates: rates)
        else:
            assert isinstance(self.emissions, SymmetricEmissions)
            emitted = self._locs_and_scales(self.emissions, moves)
        for group in self.emissions.groups:
            if group.coordinates:
                pm.Deterministic(f"{group.name}s", pt.stack([emitted[name] for name in group.names]), dims="state")
        return emitted | moves

    def _weights(self, moves: Parameters) -> list[Array]:
        return markov.stationary(self.moves.table(moves))

    def _usual_values(self, levels: Levels) -> Array:
        """On the loss scale."""
        return levels.sign * np.array([self.usual[name].value for name in levels.names])

    def _steps(self, levels: Levels, usual: Array) -> list[Array]:
        """How far each state lies from the first."""
        gaps = np.diff(usual)
        if levels.ordered:
            chart = near(chart_above(0.0, 1.0), np.maximum(gaps, _LEAST_USUAL_GAP))
        else:
            chart = near(interval_chart(-math.inf, math.inf), gaps)
        labels = [f"{k} to {k + 1}" for k in range(1, levels.states)]
        steps = _from_first(custom_variable(f"{levels.name}_gaps", _Gaps(levels), {}, lambda given: chart, labels))
        return [steps[k] for k in range(levels.states)]

    def _own(self, levels: Levels, moves: Parameters) -> Parameters:
        """Where each state has a prior of its own."""
        pairs = list(zip(levels.names, levels.own, strict=True))
        if levels.ordered:
            rungs = [Rung(name, prior, self.usual[name], levels.sign) for name, prior in pairs]
            quoted = Rising(rungs, levels.chance_of_order).variables(f"ordered_{levels.name}s")
        else:
            quoted = {name: prior_variable(name, prior, self.usual[name]) for name, prior in pairs}
        return levels.named(self.xp, [levels.sign * quoted[name] for name in levels.names], self._weights(moves))

    def _sizes(self, levels: Levels, moves: Parameters, complete: Callable[[Parameters], Parameters]) -> Parameters:
        """Rates or scales. `complete` adds the other parameters on which the experts' quantile depends."""
        if levels.own:
            return self._own(levels, moves)
        weights = self._weights(moves)
        usual = self._usual_values(levels)
        ratios = [pt.exp(step) for step in self._steps(levels, np.log(usual))]
        if self.believed_level is None:
            level = scaled_variable(levels.name, levels.overall, levels.long_run(self.xp, ratios, weights), usual[0])
        else:
            level = self.believed_level(complete(levels.named(self.xp, ratios, weights, np.ones(()))) | moves)
        return levels.named(self.xp, ratios, weights, level)

    def _locs_and_scales(self, emissions: SymmetricEmissions, moves: Parameters) -> Parameters:
        locs = emissions.locs
        df = {"df": prior_variable("df", emissions.df, self.usual["df"])} if emissions.df else {}
        if locs.own:
            return self._own(locs, moves) | self._sizes(emissions.scales, moves, lambda scales: scales) | df
        weights = self._weights(moves)
        usual_scales = {name: np.asarray(self.usual[name].value) for name in emissions.scales.names}
        steps = self._steps(locs, self._usual_values(locs) / emissions.typical_scale(NUMPY, usual_scales))

        def from_first(scales: Parameters) -> list[Array]:
            return [emissions.typical_scale(self.xp, scales) * step for step in steps]

        def complete(scales: Parameters) -> Parameters:
            return locs.named(self.xp, from_first(scales), weights, ZERO) | scales | df

        scales = self._sizes(emissions.scales, moves, complete)
        shift = locs.sign * locs.long_run(self.xp, from_first(scales), weights)
        loc = shifted_variable("loc", locs.overall, shift, Usual(self.usual["loc_1"].value, locs.spread))
        return locs.named(self.xp, from_first(scales), weights, locs.sign * loc) | scales | df

    def _categories(self, emissions: CategoricalEmissions) -> Parameters:
        """A Dirichlet row is a beta share for the upper categories, and a Dirichlet within each side, all independent.

        So the order of the states restricts the shares alone.
        """
        rows = emissions.rows
        if rows.given is not None:
            return rows.named(rows.given)
        lower, upper = slice(rows.split), slice(rows.split, None)
        rungs = []
        for state, (names, counts) in enumerate(zip(rows.names, rows.counts, strict=True), start=1):
            prior = Prior("beta", alpha=float(counts[upper].sum()), beta=float(counts[lower].sum()))
            usual = sum(self.usual[name].value for name in names[upper])
            rungs.append(Rung(f"state {state}", prior, Usual(usual, 1.0)))
        shares = pt.stack(list(Rising(rungs, rows.chance_of_order).variables("upper_share").values()))[:, None]
        model = pm.modelcontext(None)
        categories = emissions.categories.astype(int)

        def within(name: str, side: slice) -> Numeric:
            if len(categories[side]) == 1:
                return 1.0
            model.add_coord(f"{name}_category", categories[side])
            return pm.Dirichlet(f"within_{name}", rows.counts[:, side], dims=("state", f"{name}_category"))

        table = pt.concatenate([(1 - shares) * within("lower", lower), shares * within("upper", upper)], axis=1)
        model.add_coord("category", categories)
        return rows.named(pm.Deterministic("emission", table, dims=("state", "category")))


def encoded_variable(emissions: Emissions, losses: TensorVariable, seen: Array, exposures: Array | None) -> Array:
    """`Emissions.encoded` in PyTensor, from the losses at the steps that were `seen`."""
    series = losses
    if isinstance(emissions, CategoricalEmissions):
        series = (losses[:, None] > emissions.categories[:-1]).sum(axis=1).astype("float64")
    if not seen.all():
        series = pt.as_tensor_variable(np.full(len(seen), np.inf))[np.flatnonzero(seen)].set(series)
    if isinstance(emissions, PoissonEmissions):
        return pt.concatenate([series, np.ones(len(seen)) if exposures is None else exposures])
    return series
