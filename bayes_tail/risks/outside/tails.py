"""How heavy the tail of a PyMC outcome is, under its draws and under the values that no draw reaches."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace

from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.outside.formulas import Formula, Values
from bayes_tail.risks.outside.outcome import Outcome
from bayes_tail.risks.outside.simulator import Step

_FAR = (1e40, 1e80)  # beyond any loss in any unit; the square of each is still finite
_STEEPENING = 1.2  # a lognormal's slope doubles from one pair of points to the next, and a power law's stays
_FORCED = (1e20, 1e30)  # products of a few of these are still finite
_FORCED_ROWS = 2000
_MOVES = np.linspace(-9, 9, 73)
_MOST_LINES = 40
_CANDIDATES = 200


def power_law_index(log_density: Callable[[float], Array]) -> Array:
    """xi where the density falls as x^-(1 + 1/xi), read from its slope far out; 0 where it falls faster."""
    with quietly():
        near, far = ((log_density(x) - log_density(10 * x)) / math.log(10) - 1 for x in _FAR)
        is_power_law = np.isfinite(far) & (near > 0) & (far < _STEEPENING * near)
        # Rounded, so that a Cauchy's index is 1 and not just under.
        return np.where(is_power_law, np.round(1 / np.maximum(far, 1e-6), 9), 0.0)


class SimulatedTail:
    """The tail index of a simulated outcome: if it grows as the k-th power of a draw with the index xi, it has k xi.

    k is measured by forcing that draw to two huge values. So a limit on each claim gives 0, and exp() gives infinity.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._at = pt.dscalar()

    @functools.cached_property
    def _densities(self) -> dict[Step, Formula]:
        steps = self._outcome.simulator.steps
        # Other draws of the same year may set a scale, but seldom a tail index.
        ones = {x.value: pt.ones([n or 1 for n in x.value.type.shape], dtype=x.value.dtype) for x in steps}
        unused = pytensor.shared(np.random.default_rng(0))
        densities = {}
        for step in steps:
            if step.value.dtype.startswith("float") and step.op.ndim_supp == 0:
                rv = step.op.make_node(unused, None, *clone_replace(step.arguments, ones, rebuild_strict=False))
                try:
                    density = pm.logp(rv.outputs[1], self._at, warn_rvs=False)
                except NotImplementedError:
                    continue
                densities[step] = self._outcome.roles.formula([density], self._at)
        return densities

    def index(self, values: Values, rows: int, typical: Values) -> Array:
        """For each row of `values`. The growth is measured under the draws `typical`, which are safe to simulate."""
        heaviest = np.zeros(rows)
        for step in self._densities:
            for side in (1.0, -1.0):
                own = power_law_index(functools.partial(self._log_density, step, values, rows, side))
                own = own.reshape(rows, -1).max(axis=1, initial=0.0)
                if own.any():
                    heaviest = np.maximum(heaviest, own * self._growth(step, side, typical))
        return heaviest

    def _log_density(self, step: Step, values: Values, rows: int, side: float, distance: float) -> Array:
        return self._densities[step]({**values, self._at: np.full(rows, side * distance)}, rows)[0]

    def _growth(self, step: Step, side: float, values: Values) -> float:
        simulator = self._outcome.simulator
        if step.value in simulator.sets_sizes:
            return 1.0  # a total grows with its count
        rows = np.arange(_FORCED_ROWS) % len(next(iter(values.values()), [0]))
        worst = []
        for forced in _FORCED:
            try:
                outcomes = simulator.draw(values, rows, np.random.default_rng(0), {step: side * forced})[0]
            except ValueError:  # the draw is the mean of a count, or a scale that cannot be negative
                return 1.0 if side > 0 else 0.0
            worst.append(np.nanmax(self._outcome.terms.sign * outcomes.astype(float), initial=1e-300))
        if math.isinf(worst[1]):
            return 1e6  # faster than any power
        return round(math.log(worst[1] / worst[0]) / math.log(_FORCED[1] / _FORCED[0]), 6)


@dataclass(frozen=True, eq=False)
class Line:
    """Values of the parameters in which one of them moves far out, and the rest stay at the best draw."""

    values: Values
    log_shares: Array  # of the posterior that each point stands for, as if it were normal near its peak
    best: int  # the row of the best draw itself


def lines_through(outcome: Outcome, draws: Values, *, held: Collection[Variable] = ()) -> Iterator[Line]:
    """A line for each continuous parameter of the outcome, except those `held`; without the values ruled out."""
    roles = outcome.roles
    moving = [key for key in outcome.depends_on if key.dtype.startswith("float") and key not in held]
    places = [(key, index) for key in moving for index in np.ndindex(draws[key].shape[1:])]
    if not places:
        return
    candidates = {key: x[:_CANDIDATES] for key, x in draws.items()}
    best = np.nanargmax(roles.log_posterior(candidates, len(candidates[moving[0]])))
    middle = len(_MOVES) // 2
    for key, index in sorted(places, key=lambda place: draws[place[0]].size)[:_MOST_LINES]:
        column = draws[key][(slice(None), *index)]
        deviation = column.std()
        if deviation == 0:
            continue
        if np.all(column > 0) or np.all(column < 0):
            points = column[best] * np.exp(_MOVES)
        else:
            points = column[best] + deviation * np.sinh(_MOVES)
        values = {other: np.repeat(x[best : best + 1], len(points), axis=0) for other, x in draws.items()}
        values[key][(slice(None), *index)] = points
        heights = roles.log_posterior(values, len(points))
        widths = np.abs(np.gradient(points)) / (math.sqrt(2 * math.pi) * deviation)
        allowed = np.isfinite(heights)
        log_shares = heights[allowed] - heights[middle] + np.log(widths[allowed])
        yield Line({other: x[allowed] for other, x in values.items()}, log_shares, int(allowed[:middle].sum()))
