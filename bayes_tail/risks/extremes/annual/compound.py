"""The total of a year's losses."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.numerics.roots import decreasing_root
from bayes_tail.risks.extremes.annual.counts import Counts
from bayes_tail.risks.extremes.annual.splice import SplicedDistribution
from bayes_tail.risks.extremes.annual.total_table import Tables, TableWindow, log_survival_on, points_used, window_for

_POINTS_AT_ONCE = 65_536
_CLAIMS_AT_ONCE = 40_000  # temporaries of this size stay in the processor's cache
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
class TotalDistribution(Distribution):
    """The sum of min(loss, cap) over a random number of independent losses, none of them negative.

    The survival function is tabulated on first use. Beyond the table, a total is one large loss on top of an ordinary
    year. `points` is the length of the Fourier transform.
    """

    counts: Counts
    severity: SplicedDistribution
    cap: float = math.inf
    points: int = 512

    @property
    def _parameters(self) -> list[Array]:
        counts, tail = self.counts, self.severity
        given = (*counts.rates, *counts.weights, counts.dispersion, *tail.parameters)
        return [np.asarray(value) for value in given if value is not None]

    def _mapped(self, change: Callable[[Array], Array]) -> TotalDistribution:
        """With `change` applied to every parameter that is an array."""

        def of(value: Numeric) -> Array:
            array = np.asarray(value)
            return change(array) if array.ndim else array

        counts, tail = self.counts, self.severity
        dispersion = None if counts.dispersion is None else of(counts.dispersion)
        return replace(
            self,
            counts=Counts(tuple(map(of, counts.rates)), tuple(map(of, counts.weights)), dispersion),
            severity=SplicedDistribution(tail.body, *map(of, tail.parameters)),
        )

    def _flat(self, layout: tuple[int, ...]) -> TotalDistribution:
        return self._mapped(lambda value: np.broadcast_to(value, layout).ravel())

    def _take(self, rows: Array | tuple[slice, None]) -> TotalDistribution:
        return self._mapped(lambda value: value[rows])

    @functools.cached_property
    def _rows(self) -> Array:
        """Which table each set of parameters reads. A sampler repeats its draw when it stays, and those share one."""
        layout = np.broadcast_shapes(*map(np.shape, self._parameters))
        moved = np.zeros(math.prod(layout), dtype=bool)
        for values in filter(np.ndim, self._flat(layout)._parameters):
            moved[1:] |= values[1:] != values[:-1]
        return np.cumsum(moved).reshape(layout)

    @functools.cached_property
    def _distinct(self) -> TotalDistribution:
        """One set of parameters for each table."""
        return self._flat(self._rows.shape)._take(np.flatnonzero(np.diff(self._rows.ravel(), prepend=-1)))

    @functools.cached_property
    def _tables(self) -> Tables:
        distinct, count = self._distinct, self._rows.max() + 1
        logs, size = np.empty((count, points_used(self.points))), max(_POINTS_AT_ONCE // self.points, 1)
        with quietly():
            window = window_for(distinct.counts, distinct.severity, self.cap, self.points)
            first, step = (np.broadcast_to(part, count) for part in (window.first, window.step))
            for start in range(0, count, size):
                rows = np.s_[start : start + size, None]
                some, window = distinct._take(rows), TableWindow(first[rows], step[rows])
                logs[rows[0]] = log_survival_on(window, some.counts, some.severity, self.cap, self.points)
        return Tables(TableWindow(first, step), logs)

    @functools.cached_property
    def _surplus(self) -> Array:
        """How far each table lies above the large-loss formula where it ends."""
        return self._tables.logs[:, -2] - self._distinct._one_large_loss(self._tables.reach)

    def _one_large_loss(self, total: Array) -> Array:
        counts, severity = self.counts, self.severity
        ordinary = counts.mean * severity.limited_mean(np.minimum(total / 2, self.cap))
        return np.log(counts.chance_of_any(np.exp(severity.logsf(np.maximum(total - ordinary, total / 100)))))

    def _up_to_one_cap(self, rows: Array, loss: Array) -> Array:
        tables = self._tables
        values = tables.at(rows, loss)
        if np.any(beyond := loss > tables.reach[rows]):
            rows, far = rows[beyond], np.minimum(loss[beyond], 1e300)
            fading = (tables.reach[rows] - tables.window.first[rows]) / (far - tables.window.first[rows])
            formula = self._distinct._take(rows)._one_large_loss(far) + self._surplus[rows] * fading
            values[beyond] = np.minimum(np.where(np.isnan(formula), -np.inf, formula), values[beyond])
        return values

    @functools.cached_property
    def _chance_of_cap(self) -> Array:
        chance = self._distinct.counts.chance_of_any(np.exp(self._distinct.severity.logsf(self.cap)))
        return np.broadcast_to(chance, len(self._tables.logs))

    def _logsf(self, rows: Array, loss: Array) -> Array:
        values = self._up_to_one_cap(rows, loss)
        if np.any(past := (loss > self.cap) & (loss > self._tables.reach[rows])):
            # No one loss reaches this far: it takes so many at the cap, and a year that exceeds the rest.
            rows, (hits, rest) = rows[past], np.divmod(loss[past], self.cap)
            stacked = special.xlogy(hits, self._chance_of_cap[rows]) - special.gammaln(hits + 1)
            values[past] = np.minimum(stacked + self._up_to_one_cap(rows, rest), values[past])
        values[loss < 0] = 0.0
        values[loss == np.inf] = -np.inf
        return values

    def _isf(self, rows: Array, log_survival: Array) -> Array:
        tables = self._tables
        is_zero = log_survival >= tables.at(rows, 0.0)
        inside = ~is_zero & (log_survival >= tables.logs[rows, -2])
        totals, beyond = np.zeros(len(rows)), ~(is_zero | inside)
        if inside.any():
            totals[inside] = tables.inverse(rows[inside], log_survival[inside])
        if beyond.any():
            rows, wanted = rows[beyond], log_survival[beyond]
            first, width = tables.window.first[rows], tables.reach[rows] - tables.window.first[rows]
            root = decreasing_root(
                lambda x: self._logsf(rows, first + width * np.exp(x)) - wanted, np.zeros(()), step=0.05
            )
            totals[beyond] = first + width * np.exp(root)
        return totals

    def _for_each(self, function: Callable[[Array, Array], Array], argument: Numeric) -> Array:
        """`function` takes flat arrays: the row of a table, and its argument."""
        rows, argument = np.broadcast_arrays(self._rows, np.asarray(argument, dtype=float))
        with quietly():
            return function(rows.ravel(), argument.ravel()).reshape(rows.shape)

    def logsf(self, loss: Numeric) -> Array:
        return self._for_each(self._logsf, loss)

    def isf(self, log_survival: Numeric) -> Array:
        return self._for_each(self._isf, log_survival)

    @property
    def tail_index(self) -> Array:
        return self.severity.tail_index if math.isinf(self.cap) else np.zeros_like(self.severity.tail_index)

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        """The integral of the survival function from the retention to the cap; a power law beyond the last panel."""
        unit, start = 4 * self._tables.window.step[self._rows], np.maximum(retention, 0.0)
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
            tail = SplicedDistribution(body, *(np.broadcast_to(value, size)[year] for value in severity.parameters))
            return tail.at_hazard(rng.standard_exponential(len(year)))

        kinds: list[tuple[Array, Callable[[Array], Array]]] = [
            (large, exceedances),
            (listed, lambda year: body.ordered[rng.integers(unlisted[year], in_body[year])]),
            (np.where(many, 0, small), lambda year: body.ordered[rng.integers(unlisted[year])]),
        ]
        claims, owners = [np.empty(0)], [np.empty(0, dtype=int)]
        for number, amounts_for in kinds:
            step = max(int(_CLAIMS_AT_ONCE / (number.mean() + 1)), 1)
            for first in range(0, size if number.any() else 0, step):
                year = np.repeat(np.arange(first, min(first + step, size)), number[first : first + step])
                amounts = np.minimum(amounts_for(year), self.cap)
                totals[first : first + step] += np.bincount(year - first, amounts, min(step, size - first))
                kept = np.flatnonzero(amounts > above)
                claims.append(amounts[kept])
                owners.append(year[kept])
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
