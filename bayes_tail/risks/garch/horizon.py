"""The distribution of a GARCH series over several steps, which has no formula.

Paths are simulated at each of about a hundred sets of parameters that cover the posterior. Their quantiles, measured
from the exact mean in units of the exact standard deviation, vary little and smoothly, so an emulator carries them to
every other set. That pools the simulation noise, and leaves a distribution that an optimiser can differentiate.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.core.seeds import child_seed
from bayes_tail.distributions.family import shapes_in
from bayes_tail.distributions.shocks import Shocks
from bayes_tail.distributions.tabulated import TabulatedDistribution
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.numerics.emulator import Emulator
from bayes_tail.numerics.recursion import as_rows, distinct_rows
from bayes_tail.risks.garch.region import persistence, reaction

SCORES = np.linspace(-3.3, 3.3, 45)  # normal scores of the quantiles that are kept; a power tail goes on from there
PATHS = 16_384
_LANES = 512  # paths that move together
# The long run is cut from a few long paths. After the burn-in, a persistence of 0.997 leaves 1% of the start.
_BURN_IN = 1500
_FEWEST_STEPS_APART = 60
_STATE_ROWS = {"total": 2, "maximum": 3, "observation": 4}


def path_rows(now: Parameters) -> Array:
    """What the kernels simulate from."""
    names = ("loc", "ma", "omega", "alpha", "gamma", "beta", "shock_mean", "residual", "variance")
    return as_rows([now[name] for name in names])[0]


@dataclass(frozen=True, eq=False)
class Horizon:
    """Parameters are on the loss scale, and include `shock_mean`, the last `residual` and the next `variance`."""

    shocks: Shocks
    design: Parameters
    steps: int
    of: str
    long_run: bool

    rarest = float(special.ndtr(SCORES[0]))  # the least probability that is read from simulated paths

    @property
    def paths(self) -> int:
        return PATHS * len(self.design["omega"])

    def _measures(self, now: Parameters) -> tuple[Array, Array, list[Array]]:
        """A centre and a unit for the outcome, and the features on which its standardised quantiles depend."""
        gap = 1 - persistence(now)
        total = self.of == "total"
        mean_variance = now["variance"]
        if not self.long_run:
            # The expected variance follows E v[t+1] = omega + persistence E v[t].
            variance = now["variance"]
            mean_variance = np.zeros_like(variance)
            for _ in range(self.steps):
                mean_variance = variance if self.of == "observation" else mean_variance + variance / self.steps
                variance = now["omega"] + (1 - gap) * variance
        centre = self.steps * now["loc"] + now["ma"] * now["residual"] if total else now["loc"]
        features = [np.sqrt(reaction(now) + 0.01), np.arcsinh(gap * (300 if self.long_run else self.steps) / 2)]
        features += [np.log(now["variance"] / mean_variance), now["ma"], now["gamma"] / np.sqrt(reaction(now) + 0.01)]
        features += [1 / now[shape.name] if shape.name == "df" else now[shape.name] for shape in self.shocks.shapes]
        return centre, np.sqrt(mean_variance * (self.steps if total else 1)), features

    def _simulated(self) -> Array:
        """The quantiles at `SCORES` for each design point."""
        from bayes_tail.risks.garch import kernels

        now = self.design
        rows = path_rows(now)
        shapes = [np.broadcast_to(shape, len(rows))[:, None] for shape in shapes_in(self.shocks, now)]
        body = np.log1p(-np.linspace(0, 1, kernels.BODY_CELLS + 1).clip(1e-3, 1 - 1e-3))
        upper = math.log(kernels.TAIL_SHARE) - kernels.TAIL_CELL_WIDTH * np.arange(kernels.TAIL_CELLS + 1)
        with quietly():
            tables = self.shocks.isf(np.concatenate([body, np.log1p(-np.exp(upper)), upper]), *shapes)
        quantiles = []
        for number, (row, table) in enumerate(zip(rows, tables + np.zeros((len(rows), 1)), strict=True)):
            advance = functools.partial(kernels.advance, row, table[: len(body)], table[len(body) :].reshape(2, -1))
            state, outcomes = np.zeros((5, _LANES)), []
            for batch in range(PATHS // _LANES):
                if batch == 0 or not self.long_run:
                    state[:2] = row[-2:, None]
                if self.long_run:
                    apart = max(_FEWEST_STEPS_APART - self.steps, 0) if batch else _BURN_IN
                    advance(child_seed(0, "apart", number, batch), apart, state)
                state[2], state[3] = 0.0, -np.inf
                advance(child_seed(0, "horizon", number, batch), self.steps, state)
                outcomes.append(state[_STATE_ROWS[self.of]].copy())
            # This plotting position makes the log of the tail probability of an order statistic unbiased.
            quantiles.append(np.quantile(outcomes, special.ndtr(SCORES), method="hazen"))
        return np.array(quantiles)

    @functools.cached_property
    def emulator(self) -> Emulator:
        centre, unit, features = self._measures(self.design)
        standard = (self._simulated() - NUMPY.across(centre)) / NUMPY.across(unit)
        return Emulator.fit(features, np.arcsinh(np.nan_to_num(standard)))

    def scatter(self, level: float) -> float:
        """The typical relative miss of one design point's quantile, its own simulation noise included."""
        misses = self.emulator.misses[:, np.abs(SCORES - special.ndtri(level)).argmin()]
        return float(np.sqrt(np.mean(misses**2)))

    def distribution(self, now: Parameters) -> TabulatedDistribution:
        rows, which = distinct_rows(list(now.values()))
        centre, unit, features = self._measures(dict(zip(now, rows.T, strict=True)))
        standard = np.sort(np.sinh(self.emulator.outputs(features).clip(-30, 30)), axis=1)
        # The tail index comes from the growth of the distance from the median over the last stretch of the table.
        distances = standard[:, [-5, -1]] - standard[:, [len(SCORES) // 2]]
        indices = np.log(distances[:, 1] / distances[:, 0]) / -np.diff(special.log_ndtr(-SCORES[[-5, -1]]))
        losses = centre[:, None] + unit[:, None] * standard
        return TabulatedDistribution(losses, np.broadcast_to(SCORES, losses.shape), which, indices.clip(0, 0.5)[which])
