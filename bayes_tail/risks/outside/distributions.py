"""The distribution of a PyMC outcome under each draw: from its own formula, or by simulation."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from bayes_tail.core.progress import task
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, Parameters, quietly
from bayes_tail.numerics.roots import decreasing_root

OUTCOMES_PER_DRAW = 4000  # 20 of them lie beyond the 1-in-200
MOST_PER_DRAW = 40_000
FEWEST_BEYOND = 20
_MOST_KEPT = 16_000_000  # 256 MB, with the halves
_OUTCOMES_AT_ONCE = 1_000_000

_ROUNDED_AWAY = -23.0  # one minus a distribution function has six digits left at exp(-23), and none at exp(-37)
_LAGUERRE = np.polynomial.laguerre.laggauss(8)
_LEGENDRE = np.polynomial.legendre.leggauss(24)
_NEXT_COUNTS = 8
_DEPTH = 22.0  # a tail is followed down to exp(-22) of its start
_MOST_TERMS = 500  # counts that are more spread out than this are as good as continuous
_TINY = 1e-30  # on this scale a search is logarithmic, and so finds a quantile in any unit
_HILL_POINTS = 400  # a standard error of 5%
_TOO_HEAVY = 0.8  # four standard errors under the index at which the mean is infinite


class OutcomeModel(Protocol):
    """What the distributions ask of the model. They hold no PyTensor graph themselves, so they can be pickled."""

    discrete: bool
    has_density: bool

    def log_survival(self, parameters: Parameters, losses: Array) -> Array: ...

    def log_density(self, parameters: Parameters, losses: Array) -> Array: ...

    def simulate(self, parameters: Parameters, rows: Array, rng: np.random.Generator) -> Array: ...

    def tail_index(self, parameters: Parameters) -> Array: ...


class OutcomeDistribution(Distribution):
    def __init__(self, model: OutcomeModel, parameters: Parameters) -> None:
        arrays = np.broadcast_arrays(*parameters.values())
        self.model = model
        self.discrete = model.discrete
        self.parameters = {name: np.ravel(x) for name, x in zip(parameters, arrays, strict=True)}
        self.rows = np.arange(arrays[0].size).reshape(arrays[0].shape)

    @property
    @abstractmethod
    def centre_and_spread(self) -> tuple[float, float]:
        """A typical loss, and a typical distance between losses."""

    @functools.cached_property
    def _tail_index(self) -> Array:
        return self.model.tail_index(self.parameters).reshape(self.rows.shape)

    @property
    def tail_index(self) -> Array:
        return self._tail_index

    def _at(self, rows: Array) -> Parameters:
        return {name: values[rows] for name, values in self.parameters.items()}


def _centre_and_spread(lower: float, median: float, upper: float, far: float) -> tuple[float, float]:
    """From the quartiles; or from a far quantile, where most outcomes are the same."""
    centre = median if math.isfinite(median) else 0.0
    spreads = (upper - lower, far - median, abs(centre), 1.0)
    return centre, next(spread for spread in spreads if 1e-9 * abs(centre) + 1e6 * _TINY < spread < math.inf)


class FormulaDistribution(OutcomeDistribution):
    """From PyMC's log survival function. Quantiles are its roots."""

    @functools.cached_property
    def centre_and_spread(self) -> tuple[float, float]:
        some = np.linspace(0, self.rows.size - 1, 5).astype(int)[:, None]
        quantiles = self._root(some, np.log([0.75, 0.5, 0.25, 0.001]), 0.0, _TINY)
        return _centre_and_spread(*np.median(quantiles, axis=0))

    def logsf(self, loss: Numeric) -> Array:
        rows, losses = np.broadcast_arrays(self.rows, np.asarray(loss, dtype=float))
        return self._logsf(rows.ravel(), losses.ravel(), self.centre_and_spread[0]).reshape(rows.shape)

    def _logsf(self, rows: Array, losses: Array, centre: float, *, far_matters: bool = True) -> Array:
        """PyMC mostly takes it as one minus a distribution function, so far out it is worked out from the density."""
        found = np.minimum(self.model.log_survival(self._at(rows), losses), 0.0)
        far = np.flatnonzero(~(found > _ROUNDED_AWAY) if far_matters else np.isnan(found))
        if len(far) and self.model.has_density:
            with quietly():
                if self.discrete:
                    beyond = self._sum_beyond(self._at(rows[far]), losses[far])
                else:
                    beyond = self._integral_beyond(self._at(rows[far]), losses[far], centre)
            found[far] = np.where(beyond < _ROUNDED_AWAY + 1, beyond, found[far])
        return np.where(np.isinf(losses), np.where(losses > 0, -np.inf, 0.0), found)

    def _sum_beyond(self, parameters: Parameters, losses: Array) -> Array:
        """The probabilities of the next few counts, and then a geometric series with their last ratio."""
        terms = [self.model.log_density(parameters, np.floor(losses) + k) for k in range(1, _NEXT_COUNTS + 1)]
        rest = np.where(np.isinf(terms[-1]), -np.inf, terms[-1] - np.log(np.expm1(terms[-2] - terms[-1])))
        return np.logaddexp.reduce([*terms, rest])

    def _integral_beyond(self, parameters: Parameters, losses: Array, centre: float) -> Array:
        """The logarithm of the integral of the density; NaN where it has no smooth tail.

        A generalised Pareto tail with the same slope l' and curvature l'' of log density has xi / (1 + xi) = l''/l'^2
        and sigma = -(1 + xi) / l'. In t, where x = loss + sigma (exp(xi t) - 1) / xi, the integrand is then nearly
        exp(-t), which suits Gauss-Laguerre quadrature.
        """
        step = 1e-3 * np.abs(losses - centre)
        before, here, after = (self.model.log_density(parameters, losses + k * step) for k in (-1, 0, 1))
        slope = (after - before) / (2 * step)
        if not np.isfinite(slope).any():
            return np.full(len(losses), np.nan)
        shape = 1 / (1 - (after - 2 * here + before) / (step * slope) ** 2) - 1
        shape = np.maximum(shape, 1e-9)
        scale = -(1 + shape) / slope
        total = np.zeros(len(losses))
        for node, weight in zip(*_LAGUERRE, strict=True):
            density = self.model.log_density(parameters, losses + scale * np.expm1(shape * node) / shape)
            total += weight * np.exp(density - here + (1 + shape) * node)
        return np.where(total > 0.9, here + np.log(scale * total), np.nan)  # it is near 1 if the tail fits

    def isf(self, log_survival: Numeric) -> Array:
        return self._root(self.rows, log_survival, *self.centre_and_spread)

    def _root(
        self, rows: Array, log_survival: Numeric, centre: float, spread: float, tolerance: float = 1e-10
    ) -> Array:
        rows, wanted = np.broadcast_arrays(rows, log_survival)
        far_matters = bool(np.any(wanted < _ROUNDED_AWAY))
        logsf = functools.partial(self._logsf, rows.ravel(), centre=centre, far_matters=far_matters)

        def gap(stretched: Array) -> Array:
            losses = centre + spread * np.sinh(stretched)
            if not self.discrete:
                return logsf(losses) - wanted.ravel()
            # Joined up between whole numbers, the survival function has the same quantiles once they are rounded up.
            below = np.floor(losses)
            low, high = np.exp(logsf(below)), np.exp(logsf(below + 1))
            return np.log(low + np.nan_to_num(losses - below) * (high - low)) - wanted.ravel()

        with quietly():
            stretched = decreasing_root(gap, np.full(rows.size, 0.5), step=1.0, tolerance=tolerance)
            losses = centre + spread * np.sinh(stretched).reshape(rows.shape)
        return np.ceil(losses - 1e-7) + 0.0 if self.discrete else losses

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        """The integral of the survival function, which takes fewer searches than that of the quantile function.

        It is in panels that end where the survival starts to fall, has fallen by a factor of e, and is negligible.
        Beyond that the tail is a power law, whose mean excess over x is about x xi / (1 - xi).
        """
        top = np.maximum(self.logsf(retention), -600.0)
        start = np.broadcast_to(retention, top.shape)
        highest = np.minimum(cap, start + _DEPTH) if compounding else cap
        with quietly():
            falling, knee, end = (
                np.clip(self._root(self.rows, log_survival, *self.centre_and_spread, 1e-4), start, highest)
                for log_survival in (np.minimum(top, -1e-4), top - 1, top - _DEPTH)
            )
            if self.discrete and np.max(end) - np.min(start) < _MOST_TERMS:
                return self._sum_of_survivals(start, end)
            panels = ((start, falling, falling - start), (falling, knee, knee - falling), (knee, end, knee - falling))
            total = sum(self._integral_of_survival(*panel, compounding=compounding) for panel in panels)
            if math.isfinite(cap) or compounding:
                return np.asarray(total)
            rest = np.exp(top - _DEPTH) * (end - start) * self.tail_index / (1 - self.tail_index)
            return np.where((self.tail_index < 1) & np.isfinite(end), total + rest, np.inf)

    def _integral_of_survival(self, start: Array, end: Array, unit: Array, *, compounding: bool) -> Array:
        """Gauss-Legendre in u, where x = start + unit (exp(u) - 1), so that a long tail takes few points."""
        total = np.zeros(np.shape(start))
        if np.all(end <= start):
            return total
        unit = np.where(unit > 0, unit, self.centre_and_spread[1])
        length = np.log1p(np.maximum(end - start, 0) / unit)
        for node, weight in zip(*_LEGENDRE, strict=True):
            stretch = length * (node + 1) / 2
            losses = start + unit * np.expm1(stretch)
            log_height = self.logsf(losses) - losses if compounding else self.logsf(losses)
            total += weight * length / 2 * unit * np.exp(stretch + log_height)
        return total

    def _sum_of_survivals(self, start: Array, end: Array) -> Array:
        total = np.zeros(np.shape(start))
        for count in np.arange(np.floor(np.min(start)), np.max(end)):
            width = np.clip(np.minimum(count + 1, end) - np.maximum(count, start), 0, 1)
            total += width * np.exp(self.logsf(count))
        return total


class SimulatedDistribution(OutcomeDistribution):
    """From outcomes that are simulated under each draw, independently of those under any other.

    So a survival probability is unbiased, and its simulation error is part of its scatter over the draws, from which
    every Monte Carlo error is worked out.
    """

    simulated = True

    def __init__(self, model: OutcomeModel, parameters: Parameters, seed: int, per_draw: int) -> None:
        super().__init__(model, parameters)
        self.seed = seed
        self.per_draw = min(per_draw, max(2, _MOST_KEPT // self.rows.size // 2 * 2))
        self._quantiles: dict[float, Array] = {}

    def __getstate__(self) -> dict[str, object]:
        """The seed brings the outcomes back."""
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    def _blocks(self, per_draw: int) -> Iterator[list[Array]]:
        """A few draws at a time, with a row for each: its outcomes in rising order, and then each half of them."""
        rng = np.random.default_rng(self.seed)
        step = max(1, _OUTCOMES_AT_ONCE // per_draw)
        with task("Simulating the outcome", self.rows.size) as advance:
            for first in range(0, self.rows.size, step):
                rows = self.rows.ravel()[first : first + step]
                losses = self.model.simulate(self.parameters, np.repeat(rows, per_draw), rng)
                losses = losses.reshape(len(rows), per_draw)
                yield [np.sort(part) for part in (losses, *np.hsplit(losses, 2))]
                advance(len(rows))

    @functools.cached_property
    def _kept(self) -> list[Array]:
        return [np.concatenate(parts) for parts in zip(*self._blocks(self.per_draw), strict=True)]

    @property
    def _ordered(self) -> Array:
        return self._kept[0]

    @functools.cached_property
    def centre_and_spread(self) -> tuple[float, float]:
        ranks = (np.array([0.25, 0.5, 0.75, 0.999]) * self.per_draw).astype(int)
        return _centre_and_spread(*np.median(self._ordered[:, ranks], axis=0))

    def logsf(self, loss: Numeric) -> Array:
        rows, losses = np.broadcast_arrays(self.rows, loss)
        low, high = np.zeros(rows.shape, dtype=int), np.full(rows.shape, self.per_draw)
        while np.any(low < high):  # a binary search in every row at once
            middle = np.minimum((low + high) // 2, self.per_draw - 1)
            not_beyond = self._ordered[rows, middle] <= losses
            low, high = np.where(not_beyond, middle + 1, low), np.where(not_beyond, high, middle)
        with quietly():
            return np.log1p(-low / self.per_draw)

    def isf(self, log_survival: Numeric) -> Array:
        if np.ndim(log_survival) == 0:
            return self._estimated_quantiles(-math.expm1(log_survival), self.per_draw)
        beyond = np.floor(np.exp(log_survival) * self.per_draw).astype(int)
        return self._ordered[self.rows, np.maximum(self.per_draw - 1 - beyond, 0)]

    def quantile(self, level: float) -> Array:
        if level not in self._quantiles:
            needed = min(2 * round(FEWEST_BEYOND / (1 - level) / 2), MOST_PER_DRAW)
            per_draw = max(needed, self.per_draw) if self.per_draw > 2 else self.per_draw
            self._quantiles[level] = self._estimated_quantiles(level, per_draw)
        return self._quantiles[level]

    def _estimated_quantiles(self, level: float, per_draw: int) -> Array:
        """The quantile under each draw, without the scatter that simulation adds to that of the parameters.

        Two halves of the outcomes give estimates a and b, so the whole has a variance of about (a - b)^2 / 4. The
        estimates are drawn towards their mean until that much variance is gone, on a scale that evens it out. One on
        which the halves agree is at a limit or another atom, and stays.
        """
        blocks = [self._kept] if per_draw == self.per_draw else self._blocks(per_draw)
        estimates = [[self._quantile_of(ordered, level) for ordered in block] for block in blocks]
        found: Array = np.concatenate(estimates, axis=1)
        centre, spread = self.centre_and_spread
        whole, first, second = np.arcsinh((found - centre) / spread)
        if not np.isfinite(found).all() or whole.var() == 0 or self.discrete:
            return found[0].reshape(self.rows.shape)
        kept = math.sqrt(max(0.0, 1 - np.mean((first - second) ** 2) / 4 / whole.var()))
        if all(np.ptp(values) == 0 for values in self.parameters.values()):
            kept = 0.0  # all the scatter is the simulation's
        shrunk = centre + spread * np.sinh(whole.mean() + kept * (whole - whole.mean()))
        return np.where(first == second, found[0], shrunk).reshape(self.rows.shape)

    def _quantile_of(self, ordered: Array, level: float) -> Array:
        """The k-th largest of n stands at a survival of (k - 1/2) / n, where its log survival is nearly unbiased."""
        count = ordered.shape[1]
        place = min(max(level * count - 0.5, 0), count - 1)
        low, high = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
        if self.discrete:
            return high
        with quietly():
            return np.where(np.isinf(high), high, low + place % 1 * (high - low))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.model.simulate(self.parameters, np.broadcast_to(self.rows, shape).ravel(), rng).reshape(shape)

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        rows, retentions = np.broadcast_arrays(self.rows, retention)
        means = np.empty(rows.shape)
        with quietly():
            for place in np.ndindex(rows.shape):
                start, ordered = retentions[place], self._ordered[rows[place]]
                beyond = np.maximum(np.minimum(ordered[np.searchsorted(ordered, start) :], cap), start)
                means[place] = np.sum(np.exp(-start) - np.exp(-beyond) if compounding else beyond - start)
        means /= self.per_draw
        if math.isfinite(cap) or compounding:
            return means
        return np.where(self.tail_index >= 1, np.inf, np.nan if self._looks_too_heavy else means)

    @functools.cached_property
    def _looks_too_heavy(self) -> bool:
        """Hill's (1975) estimate on each draw's two worst outcomes, for a tail that no one variable accounts for.

        Under a power law the logarithm of their ratio is exponential with the mean xi, whatever the scale of the draw.
        """
        if self.per_draw < OUTCOMES_PER_DRAW // 2 or self.tail_index.any():
            return False
        excesses = self._ordered[:, -2:] - self._ordered[:, [self.per_draw // 2]]
        excesses = excesses[self._ordered[:, -FEWEST_BEYOND] > self._ordered[:, self.per_draw // 2]]
        with quietly():
            return len(excesses) >= _HILL_POINTS and np.mean(np.diff(np.log(excesses))) > _TOO_HEAVY
