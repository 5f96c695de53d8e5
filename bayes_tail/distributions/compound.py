"""The total of a year's losses."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.distributions.counts import Counts
from bayes_tail.distributions.law import Law
from bayes_tail.distributions.namespace import Array, quietly
from bayes_tail.distributions.roots import decreasing_root
from bayes_tail.distributions.splice import SplicedLaw
from bayes_tail.distributions.total_table import Window, log_survival_on, window_for

_POINTS_AT_ONCE = 32_768
_CLAIMS_AT_ONCE = 2_000_000
_FEW_SMALL_CLAIMS = 40
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_PANELS, _FARTHEST = 9, 1e7


@dataclass(frozen=True, eq=False)
class Years:
    """Simulated years, with those of their claims that lie above a stated amount."""

    totals: Array
    claims: Array
    year: Array  # for each claim, the position of its year in the flattened totals


@dataclass(frozen=True, eq=False)
class TotalLaw(Law):
    """The sum of min(loss, cap) over a random number of independent losses, none of them negative.

    The survival function is tabulated on first use. Beyond the table, a total is one large loss on top of an ordinary
    year. `points` is the length of the Fourier transform.
    """

    counts: Counts
    severity: SplicedLaw
    cap: float = math.inf
    points: int = 512

    @functools.cached_property
    def _layout(self) -> tuple[int, ...]:
        counts, severity = self.counts, self.severity
        parameters = (*counts.rates, *counts.weights, counts.dispersion, severity.threshold, severity.probability)
        return np.broadcast_shapes(*map(np.shape, (*parameters, severity.scale, severity.shape)))

    def _mapped(self, change: Callable[[Array], Array]) -> tuple[Counts, SplicedLaw]:
        """The two parts, with `change` applied to every parameter that is an array."""

        def of(value: Array) -> Array:
            return change(value) if np.ndim(value) else value

        counts, tail = self.counts, self.severity
        return (
            Counts(tuple(map(of, counts.rates)), tuple(map(of, counts.weights)), of(counts.dispersion)),
            SplicedLaw(tail.body, of(tail.threshold), of(tail.probability), of(tail.scale), of(tail.shape)),
        )

    def _flat(self, layout: tuple[int, ...]) -> TotalLaw:
        return TotalLaw(*self._mapped(lambda value: np.broadcast_to(value, layout).ravel()), self.cap, self.points)

    @functools.cached_property
    def _window(self) -> Window:
        with quietly():
            window = window_for(self.counts, self.severity, self.cap, self.points)
        return Window(*(np.broadcast_to(part, self._layout) for part in (window.first, window.step)))

    @functools.cached_property
    def _table(self) -> Array:
        flat, first, step = self._flat(self._layout), self._window.first.ravel(), self._window.step.ravel()
        size, table = max(_POINTS_AT_ONCE // self.points, 1), None
        for start in range(0, len(first), size):
            rows = np.s_[start : start + size, None]
            parts = flat._mapped(lambda value, rows=rows: value[rows])  # type: ignore[misc]
            with quietly():
                piece = log_survival_on(Window(first[rows], step[rows]), *parts, self.cap, self.points)
            table = np.empty((len(first), piece.shape[1])) if table is None else table
            table[rows[0]] = piece
        return table

    @functools.cached_property
    def _rows(self) -> Array:
        return np.arange(len(self._table)).reshape(self._layout)

    @functools.cached_property
    def _edge(self) -> tuple[Array, Array]:
        """The last total that the table reaches, and how far the table lies above the large-loss formula there."""
        last = self._table.shape[1] - 2
        total = self._window.first + last * self._window.step
        return total, self._table[self._rows, last] - self._one_large_loss(total)

    def _one_large_loss(self, total: Array) -> Array:
        counts, severity = self.counts, self.severity
        ordinary = counts.mean * severity.limited_mean(np.minimum(total / 2, self.cap))
        return np.log(counts.chance_of_any(np.exp(severity.logsf(np.maximum(total - ordinary, total / 100)))))

    def _up_to_one_cap(self, loss: Array) -> Array:
        table, window = self._table, self._window
        position = np.clip(np.nan_to_num((loss - window.first) / window.step), 1, table.shape[1] - 2)
        cell = np.minimum(position.astype(int), table.shape[1] - 3)
        values = _smooth_between(position - cell, *(table[self._rows, cell + k] for k in (-1, 0, 1, 2)))
        edge, surplus = self._edge
        if not np.any(loss > edge):
            return values
        far = np.clip(loss, edge, 1e300)
        formula = self._one_large_loss(far) + surplus * (edge - window.first) / (far - window.first)
        return np.where(loss > edge, np.minimum(np.where(np.isnan(formula), -np.inf, formula), values), values)

    def logsf(self, loss: Array) -> Array:
        with quietly():
            values = self._up_to_one_cap(loss)
            if np.any(past := (loss > self.cap) & (loss > self._edge[0])):
                # No one loss reaches this far: it takes so many at the cap, and a year that passes the rest.
                hits, rest = np.divmod(loss, self.cap)
                chance = self.counts.chance_of_any(np.exp(self.severity.logsf(self.cap)))
                stacked = special.xlogy(hits, chance) - special.gammaln(hits + 1) + self._up_to_one_cap(rest)
                values = np.where(past, np.minimum(stacked, values), values)
        return np.where(loss < 0, 0.0, np.where(loss == np.inf, -np.inf, values))

    def isf(self, log_survival: Array) -> Array:
        table, window = self._table, self._window
        low = np.zeros(np.broadcast_shapes(np.shape(log_survival), self._layout), dtype=int)
        for jump in 2 ** np.arange(table.shape[1].bit_length())[::-1]:
            trial = np.minimum(low + jump, table.shape[1] - 1)
            low = np.where(table[self._rows, trial] > log_survival, trial, low)

        def at(stretched: Array) -> Array:
            return window.first + window.step * np.exp(stretched)

        with quietly():
            total = at(decreasing_root(lambda x: self.logsf(at(x)) - log_survival, np.log(low + 0.5), step=0.05))
            return np.where(log_survival >= self.logsf(0.0), 0.0, total)

    @property
    def tail_index(self) -> Array:
        return self.severity.tail_index * math.isinf(self.cap)

    def stop_loss(self, retention: Array, cap: float = np.inf, *, compounding: bool = False) -> Array:
        """The integral of the survival function from the retention to the cap; a power law beyond the last panel."""
        unit, start = 4 * self._window.step, np.maximum(retention, 0.0)
        width = np.log1p(np.clip((cap - start) / unit, 0.0, _FARTHEST)) / _PANELS
        total = start - retention
        with quietly():
            for panel in range(_PANELS):
                for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
                    beyond = unit * np.expm1((panel + node) * width)
                    total = total + weight * width * (beyond + unit) * np.exp(self.logsf(start + beyond))
            if np.isfinite(cap):
                return total
            last, index = start + unit * _FARTHEST, self.tail_index
            return np.where(index < 1, total + last * np.exp(self.logsf(last)) * index / (1 - index), np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.years(rng, shape).totals

    def years(self, rng: np.random.Generator, shape: tuple[int, ...], above: float = math.inf) -> Years:
        """One year for each element of `shape`, under the parameters there, with its claims above `above`.

        Exceedances are drawn one by one. So are the claims below the threshold, unless a year has more than 40 that
        need not be listed: their sum is then a shifted gamma with the same mean, variance and skewness.
        """
        flat, size = self._flat(shape), math.prod(shape)
        severity, body = flat.severity, self.severity.body
        numbers = flat.counts.draw(rng, (size,))
        large = rng.binomial(numbers, severity.probability)
        in_body = np.broadcast_to(severity.body_count, (size,))
        unlisted = np.minimum(in_body, body.rank(above))
        listed = rng.binomial(numbers - large, 1 - unlisted / in_body)
        small = numbers - large - listed
        many = small > _FEW_SMALL_CLAIMS
        totals = np.zeros(size)
        totals[many] = self._sum_of_many(rng, small[many], unlisted[many])

        def exceedances(year: Array) -> Array:
            return flat._mapped(lambda value: value[year])[1].at_hazard(rng.standard_exponential(len(year)))

        kinds: list[tuple[Array, Callable[[Array], Array]]] = [
            (large, exceedances),
            (listed, lambda year: body.ordered[rng.integers(unlisted[year], in_body[year])]),
            (np.where(many, 0, small), lambda year: body.ordered[rng.integers(unlisted[year])]),
        ]
        claims, owners = [np.empty(0)], [np.empty(0, dtype=int)]
        for number, amounts_for in kinds:
            step = max(int(_CLAIMS_AT_ONCE / (number.mean() + 1)), 1)
            for first in range(0, size, step):
                year = np.repeat(np.arange(first, min(first + step, size)), number[first : first + step])
                amounts = np.minimum(amounts_for(year), self.cap)
                totals[first : first + step] += np.bincount(year - first, amounts, min(step, size - first))
                claims.append(amounts[amounts > above])
                owners.append(year[amounts > above])
        return Years(totals.reshape(shape), np.concatenate(claims), np.concatenate(owners))

    def _sum_of_many(self, rng: np.random.Generator, number: Array, among: Array) -> Array:
        body = self.severity.body
        limit = min(self.cap, body.ordered[-1])
        mean, square, cube = (body.moment(power, among, limit) for power in (1, 2, 3))
        variance = np.maximum(square - mean**2, 0.0)
        with quietly():
            skewness = np.nan_to_num((cube - 3 * mean * variance - mean**3) / variance**1.5, posinf=0, neginf=0)
        alpha = 4 * number / np.maximum(skewness**2, 1e-8)
        score = np.where(skewness < 0, -1, 1) * (rng.standard_gamma(alpha) - alpha) / np.sqrt(alpha)
        return np.maximum(number * mean + np.sqrt(number * variance) * score, 0.0)


def _smooth_between(share: Array, before: Array, left: Array, right: Array, after: Array) -> Array:
    """A cubic through falling values. Harmonic means for the slopes keep it falling, and its own slope continuous."""
    falls = before - left, left - right, right - after
    first, second = (2 * a * b / (a + b + 1e-300) for a, b in (falls[:2], falls[1:]))
    bend, twist = 3 * falls[1] - 2 * first - second, first + second - 2 * falls[1]
    return left - share * (first + share * (bend + share * twist))
