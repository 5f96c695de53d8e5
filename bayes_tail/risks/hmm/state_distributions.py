"""What a hidden Markov model predicts: one observation, and the total or the greatest of several.

Each class holds the emission of every state, with the states on the last axis. Nothing here is simulated: totals come
from the characteristic function, and maxima from products of distribution functions along the chain.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.symmetric import NORMAL, STUDENT_T
from bayes_tail.distributions.tabulated import ROUNDING, CountDistribution, LatticeDistribution, TabulatedDistribution
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, quietly
from bayes_tail.numerics.roots import decreasing_root

_GRID = 512  # points in the table of a total
_WIDEST_LATTICE = 2048  # a count that ranges further is treated as continuous
_ROWS_AT_ONCE = 256
_MIXTURE_NODES = 40  # of the normal mixture that stands in for a Student-t
_LEAST_TRUSTED = 1e-10  # a smaller probability in a table is mostly rounding error


@dataclass(frozen=True, eq=False)
class Chain:
    """`steps` observations of a chain whose first state has the probabilities `weights`."""

    weights: Array  # (rows, states)
    transition: Array  # (rows, states, states)
    steps: int
    rows: Array  # the row of each set of parameters

    def products(self, factors: Callable[[slice], Array], finish: Callable[[slice, Array], Array]) -> Array:
        """The expected product along the chain of each state's factor, finished a few rows at a time."""
        from bayes_tail.risks.hmm import kernels

        parts = []
        for first in range(0, len(self.weights), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            weights, transition = (np.array(x[some], order="C") for x in (self.weights, self.transition))
            given = np.ascontiguousarray(factors(some), dtype=complex)
            parts.append(finish(some, kernels.expected_products(weights, transition, given, self.steps)))
        return np.concatenate(parts)

    def greatest_beyond(self, survival: Callable[[slice], Array]) -> Array:
        return self.products(lambda some: 1 - survival(some), lambda _, below: 1 - below.real)

    def lattice_total(self, transform: Callable[[slice, Array], Array], first: int, last: int) -> LatticeDistribution:
        """The mass of each total from `first` to `last`: the inverse Fourier transform of E[exp(i angle total)]."""
        size = last - first + 1
        angles = 2 * np.pi * np.arange(size // 2 + 1) / size
        masses = self.products(
            lambda some: transform(some, angles),
            lambda _, values: np.fft.irfft(np.conj(values) * np.exp(1j * angles * first), size),
        )
        return LatticeDistribution(first, np.where(masses > 1e-15, masses, 0.0), self.rows)

    def smooth_total(self, transform: Callable[[slice, Array, int], Array], low: Array, high: Array) -> Array:
        """The survival at `_GRID` equal steps from `low` towards `high`, by integrating the Fourier series."""
        spacing, orders = 2 * np.pi / (high - low), np.arange(_GRID // 2 + 1)
        # The filter leaves a resolved density alone, and keeps one that is too sharp for the grid from ringing.
        # It falls to exp(-36), the machine's precision, at the highest order.
        integral = np.exp(-36 * (orders / orders[-1]) ** 12) * _GRID / (2j * np.pi * np.maximum(orders, 1))

        def survival(some: slice, values: Array) -> Array:
            waves = np.fft.irfft(np.conj(values) * np.exp(1j * (spacing * low)[some, None] * orders) * integral)
            return 1 - np.arange(_GRID) / _GRID - (waves - waves[:, :1])

        return self.products(lambda some: transform(some, spacing[some], len(orders)), survival)


class StateDistributions(ABC):
    @abstractmethod
    def mixed(self, weights: Array) -> Distribution:
        """One observation, whose state has these probabilities."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, states: Array) -> Array:
        """Losses for states of shape (rows, steps)."""

    @abstractmethod
    def total(self, chain: Chain) -> Distribution: ...

    @abstractmethod
    def maximum(self, chain: Chain) -> Distribution: ...


def _of_states(values: Array, states: Array) -> Array:
    return np.take_along_axis(values, states, axis=1)


def _grid(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * np.arange(_GRID) / _GRID


@dataclass(frozen=True, eq=False)
class SymmetricStates(StateDistributions):
    locs: Array
    scales: Array
    df: Array | None = None  # None for the normal

    def each(self) -> FamilyDistribution:
        if self.df is None:
            return FamilyDistribution(NORMAL, self.locs, self.scales)
        return FamilyDistribution(STUDENT_T, self.locs, self.scales, [NUMPY.across(self.df)])

    def mixed(self, weights: Array) -> Distribution:
        return MixtureDistribution(self.each(), weights)

    def draw(self, rng: np.random.Generator, states: Array) -> Array:
        each = self.each()
        shocks = each.family.draw(rng, states.shape, *each.shapes)
        return _of_states(self.locs, states) + _of_states(self.scales, states) * shocks

    def _indices(self, chain: Chain) -> Numeric:
        return 0.0 if self.df is None else 1 / self.df[chain.rows]

    def _variance_mixture(self) -> tuple[Array, Array]:
        """A Student-t is a normal whose variance is inverse gamma: nodes and weights of a trapezium rule in its log."""
        if self.df is None:
            return np.ones((len(self.locs), 1)), np.ones((len(self.locs), 1))
        half = self.df[:, None] / 2
        low, high = np.log(half / special.gammainccinv(half, 1e-10)), np.log(half / special.gammaincinv(half, 1e-10))
        nodes = low + (high - low) * np.linspace(0, 1, _MIXTURE_NODES)
        return np.exp(nodes), special.softmax(-half * (nodes + np.exp(-nodes)), axis=1)

    def total(self, chain: Chain) -> Distribution:
        from bayes_tail.risks.hmm import kernels

        # Seven standard deviations hold all but 1e-12 of a normal. A heavy tail is given more room.
        deviations = 7.0 if self.df is None else 7 + 120 / self.df**1.5
        reach = deviations * np.sqrt(chain.steps) * self.scales.max(axis=1)
        low = chain.steps * self.locs.min(axis=1) - reach
        high = chain.steps * self.locs.max(axis=1) + reach
        parts = [np.array(x, order="C") for x in (self.locs, self.scales, *self._variance_mixture())]

        def transform(some: slice, spacing: Array, points: int) -> Array:
            return kernels.mixture_transforms(spacing, points, *(part[some] for part in parts))

        survival = chain.smooth_total(transform, low, high)
        # What lies beyond one end of the grid wraps round to the other, so a power tail takes over well before.
        least = _LEAST_TRUSTED if self.df is None else survival[:, [_GRID * 4 // 5]].clip(_LEAST_TRUSTED, 1e-4)
        return TabulatedDistribution.from_survival(_grid(low, high), survival, chain.rows, self._indices(chain), least)

    def maximum(self, chain: Chain) -> Distribution:
        """Tabulated from its 1e-6 quantile far into the tail, at steps that widen as the loss grows."""
        each = self.each()
        low = each.isf(np.log1p(-(1e-6 ** (1 / chain.steps)))).min(axis=1, keepdims=True)
        high = each.isf(np.log(1e-9)).max(axis=1, keepdims=True)
        unit = 3 * self.scales.min(axis=1, keepdims=True)
        losses = low + unit * np.sinh(np.arcsinh((high - low) / unit) * np.linspace(0, 1, 96))

        def survival(some: slice) -> Array:
            z = (losses[some, :, None] - self.locs[some, None]) / self.scales[some, None]
            return np.exp(each.family.logsf(z, *(np.asarray(df)[some, None] for df in each.shapes)))

        beyond = chain.greatest_beyond(survival)
        return TabulatedDistribution.from_survival(losses, beyond, chain.rows, self._indices(chain), _LEAST_TRUSTED)


@dataclass(frozen=True, eq=False)
class MixtureDistribution(Distribution):
    each: FamilyDistribution
    weights: Array

    @property
    def tail_index(self) -> Array:
        return np.max(np.atleast_1d(self.each.tail_index), axis=-1)

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            return np.logaddexp.reduce(np.log(self.weights) + self.each.logsf(NUMPY.across(loss)), axis=-1)

    def isf(self, log_survival: Numeric) -> Array:
        own = self.each.isf(NUMPY.across(log_survival))
        centre, spread = (self.weights * own).sum(axis=-1), np.max(self.each.scale, axis=-1)
        with quietly():
            target = special.ndtri_exp(log_survival)
            root = decreasing_root(
                lambda x: special.ndtri_exp(self.logsf(centre + spread * np.sinh(x))) - target, np.zeros(())
            )
            return np.where(np.isfinite(target), centre + spread * np.sinh(root), -target)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        states = (rng.random((*shape, 1)) > np.cumsum(self.weights, axis=-1)[..., :-1]).sum(axis=-1, keepdims=True)
        return np.take_along_axis(self.each.draw(rng, (*shape, self.weights.shape[-1])), states, axis=-1)[..., 0]

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        own = self.each.stop_loss(NUMPY.across(retention), cap, compounding=compounding)
        return (self.weights * own).sum(axis=-1)


def _poisson_beyond(count: Array, rates: Array) -> Array:
    return np.where(count < 0, 1.0, special.pdtrc(np.clip(np.floor(count), 0, 1e300), rates))


@dataclass(frozen=True, eq=False)
class PoissonStates(StateDistributions):
    rates: Array

    def mixed(self, weights: Array) -> Distribution:
        return PoissonMixtureDistribution(self.rates, weights)

    def draw(self, rng: np.random.Generator, states: Array) -> Array:
        return 1.0 * rng.poisson(np.minimum(_of_states(self.rates, states), 1e15))

    def _range(self, steps: int) -> tuple[Array, Array]:
        """Eight standard deviations beyond the extreme means, and 12 more for a small rate's longer tail."""
        least, most = steps * self.rates.min(axis=1), steps * self.rates.max(axis=1)
        return np.floor(np.maximum(least - 8 * np.sqrt(least), 0)), np.ceil(most + 8 * np.sqrt(most) + 12)

    def total(self, chain: Chain) -> Distribution:
        def transform(some: slice, angles: Array) -> Array:
            return np.exp(self.rates[some, None] * np.expm1(1j * angles)[..., None])

        low, high = self._range(chain.steps)
        if high.max() - low.min() < _WIDEST_LATTICE:
            return chain.lattice_total(transform, int(low.min()), int(high.max()))
        low, high = low - 8, np.maximum(high, low + _GRID)
        survival = chain.smooth_total(
            lambda some, step, size: transform(some, step[:, None] * np.arange(size)), low, high
        )
        return TabulatedDistribution.from_survival(_grid(low, high), survival, chain.rows, 0.0, _LEAST_TRUSTED)

    def maximum(self, chain: Chain) -> Distribution:
        low, high = self._range(1)
        exact = high.max() - low.min() < _WIDEST_LATTICE
        counts = np.arange(low.min(), high.max() + 1) + 0 * low[:, None] if exact else np.floor(_grid(low, high))
        beyond = chain.greatest_beyond(lambda some: _poisson_beyond(counts[some, :, None], self.rates[some, None]))
        if exact:
            return LatticeDistribution(int(low.min()), np.maximum(-np.diff(beyond, prepend=1.0), 0), chain.rows)
        return TabulatedDistribution.from_survival(counts + 0.5, beyond, chain.rows, 0.0, _LEAST_TRUSTED)


@dataclass(frozen=True, eq=False)
class PoissonMixtureDistribution(CountDistribution):
    rates: Array
    weights: Array

    @functools.cached_property
    def _known(self) -> dict[float, Array]:
        return {}

    def logsf(self, loss: Numeric) -> Array:
        if np.ndim(loss):
            return self._logsf(loss)
        count = float(np.floor(loss))  # the search for a predictive quantile asks about the same few counts many times
        if count not in self._known:
            self._known[count] = self._logsf(count)
        return self._known[count]

    def _logsf(self, loss: Numeric) -> Array:
        with quietly():
            return np.log((self.weights * _poisson_beyond(NUMPY.across(loss), self.rates)).sum(axis=-1))

    def isf(self, log_survival: Numeric) -> Array:
        depth, most = -np.maximum(log_survival, -700.0), self.rates.max(axis=-1)
        high = np.ceil(most + np.sqrt(2 * most * depth) + depth)  # Bernstein's inequality
        low = np.full(np.shape(high), -1.0)
        for _ in range(int(np.log2(np.nanmax(high, initial=1.0).clip(max=2.0**60) + 1)) + 1):
            middle = np.ceil((low + high) / 2)
            enough = self._logsf(middle) <= log_survival + ROUNDING
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    def mean_excess(self, retention: Numeric) -> Array:
        """For a Poisson count, E[(N - a)+] = rate P(N > a - 1) - a P(N > a)."""
        at = NUMPY.across(retention)
        own = self.rates * _poisson_beyond(at - 1, self.rates) - at * _poisson_beyond(at, self.rates)
        return (self.weights * own).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class CategoricalStates(StateDistributions):
    categories: Array  # whole numbers, rising
    chances: Array  # (..., states, categories)

    def _lattice(self, masses: Array, rows: Array) -> LatticeDistribution:
        spread = np.zeros((len(masses), int(np.ptp(self.categories)) + 1))
        spread[:, (self.categories - self.categories[0]).astype(int)] = masses
        return LatticeDistribution(int(self.categories[0]), spread, rows)

    def mixed(self, weights: Array) -> Distribution:
        masses = (weights[..., None] * self.chances).sum(axis=-2)
        rows = np.arange(masses[..., 0].size).reshape(masses.shape[:-1])
        return self._lattice(masses.reshape(rows.size, -1), rows)

    def draw(self, rng: np.random.Generator, states: Array) -> Array:
        uniform, below = rng.random(states.shape), np.cumsum(self.chances, axis=-1)
        exceeded = [uniform > _of_states(below[..., c], states) for c in range(below.shape[-1] - 1)]
        return self.categories[np.sum(exceeded, axis=0)]

    def total(self, chain: Chain) -> Distribution:
        def transform(some: slice, angles: Array) -> Array:
            return np.exp(1j * angles[:, None] * self.categories) @ self.chances[some].swapaxes(1, 2)

        least, most = chain.steps * self.categories[[0, -1]]
        return chain.lattice_total(transform, int(least), int(most))

    def maximum(self, chain: Chain) -> Distribution:
        beyond = chain.greatest_beyond(lambda some: 1 - np.cumsum(self.chances[some], axis=-1).swapaxes(1, 2))
        return self._lattice(np.maximum(-np.diff(beyond, prepend=1.0), 0), chain.rows)
