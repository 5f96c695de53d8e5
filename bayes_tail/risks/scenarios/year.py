"""The total of a year's scenarios, which are independent given the parameters.

Its survival function is found by Fourier transform on a lattice, with exponential tilting against wrap-round (Grubel
and Hermesmeier, 1999). A total up to x depends only on losses up to x. So a ladder of short lattices, each eight times
as coarse as the last, gives the same relative precision to a small total and a vast one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.risks.extremes.annual.compound import Years
from bayes_tail.risks.scenarios.curve import QuantileCurve

_RUNG = 8
_MOST_RUNGS = 24
_FEWEST_POINTS, _MOST_POINTS = 128, 4096
_POINTS_ABOVE_CAP = 512  # the survival function falls steeply just beyond a cap
_POINTS_PER_EVENT = 24  # so that a step is at most a third of an event, where a busy year's total lies
_KNOTS = 96  # kept from a lattice, about 2% apart
_TILT = 10.0  # totals that wrap round are damped by exp(-10), and rounding errors grow by as much
_ROUNDING = 1e-9  # a survival below this is that of one large loss
_LEAST_LOG = -80.0
_FAR_KNOTS = 1.25 ** np.arange(1, 100)  # beyond the ladder
_POINTS_AT_ONCE = 32_768  # these stay in the processor's cache
_EVENTS_AT_ONCE = 500_000
_CURVED_CELLS = 4  # the first cells, across which a survival function is far from straight
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class YearDistribution(Distribution):
    """The sum of whole `annual` losses, and of `events` that each come at a rate and are limited to `cap`.

    The number of events is Poisson, or with `clustering` c negative binomial, with 1 + c times the variance.
    """

    events: tuple[tuple[Array, QuantileCurve], ...]
    annual: tuple[QuantileCurve, ...]
    cap: float = math.inf
    clustering: float = 0.0
    rarest: float = 0.0  # the ladder stops once no draw has this chance of more, for work that needs no more

    @property
    def _curves(self) -> list[QuantileCurve]:
        return [*(curve for _, curve in self.events), *self.annual]

    @functools.cached_property
    def _rows(self) -> Array:
        """The row of the table for each set of parameters."""
        shapes = [np.shape(logs) for curve in self._curves for logs in curve.log_losses]
        layout = np.broadcast_shapes(*shapes, *(np.shape(rate) for rate, _ in self.events))
        return np.arange(math.prod(layout)).reshape(layout)

    def _mapped(self, change: Callable[[Array], Array]) -> YearDistribution:
        events = tuple((change(rate), curve.mapped(change)) for rate, curve in self.events)
        return replace(self, events=events, annual=tuple(curve.mapped(change) for curve in self.annual))

    def _flat(self, layout: tuple[int, ...]) -> YearDistribution:
        return self._mapped(lambda values: np.broadcast_to(values, layout).ravel())

    def _columns(self, rows: slice) -> YearDistribution:
        return self._mapped(lambda values: values[rows, None])

    @property
    def tail_index(self) -> Array:
        unlimited = self._curves if math.isinf(self.cap) else self.annual
        return functools.reduce(np.maximum, [curve.tail_index for curve in unlimited], np.zeros(self._rows.shape))

    # Closed forms

    def _log_transform(self, change: Array) -> Array:
        """Of a sum of events at a rate of 1, where `change` is the transform of one event, less 1."""
        return -np.log1p(-self.clustering * change) / self.clustering if self.clustering else change

    def _chance_of_nothing(self) -> Array:
        if self.annual:
            return np.zeros(self._rows.shape)
        return np.exp(np.sum([rate for rate, _ in self.events], axis=0) * self._log_transform(np.array(-1.0)))

    def _chance_of_cap(self) -> Array:
        """That a year has one event, which reaches the cap, and nothing else."""
        reaching = np.sum([rate * curve.survival(np.array(self.cap)) for rate, curve in self.events], axis=0)
        return self._chance_of_nothing() * reaching / (1 + self.clustering)

    def _one_large_loss(self, totals: Array) -> Array:
        chances = [np.where(totals < self.cap, rate * curve.survival(totals), 0.0) for rate, curve in self.events]
        return np.sum([*chances, *(curve.survival(totals) for curve in self.annual)], axis=0)

    # The table. Its methods are those of a flat distribution, or of its columns

    def _tops(self) -> Array:
        """The ends of the lattices: from below most losses to where one large loss explains a total. A cap is one."""
        least = min(self.cap, *(float(np.min(curve.isf(math.log(0.9)))) for curve in self._curves))
        ordinary, rare = math.log(0.02), math.log(1e-6)
        reaches = [4 * curve.isf(rare) for curve in self.annual]
        for rate, curve in self.events:
            most_events = (1 + self.clustering) * (rate + 7 * np.sqrt(rate) + 7)
            reaches.append(most_events * np.minimum(curve.isf(ordinary), self.cap))
            reaches.append(np.minimum(curve.isf(rare), _RUNG * self.cap))
        most = float(np.max(np.sum(reaches, axis=0)))
        middle = float(np.median(self._curves[0].isf(math.log(0.5))))
        anchor = self.cap if math.isfinite(self.cap) else middle
        widest = float(_RUNG) ** _MOST_RUNGS
        least, most = max(least, min(middle, anchor) / widest**0.5), min(most, middle * widest)
        first, last = (math.ceil(math.log(end / anchor, _RUNG)) for end in (least, most))
        return anchor * float(_RUNG) ** np.arange(first, last + 1)

    def _points(self, top: float) -> int:
        """Spreading an event onto the lattice adds to its variance, which matters where many make up the total."""
        points = _POINTS_ABOVE_CAP if top == _RUNG * self.cap else _FEWEST_POINTS
        if not self.events:
            return points
        rate = float(np.quantile(np.sum([rate for rate, _ in self.events], axis=0), 0.9))
        busy = rate + 3 * math.sqrt(rate) + 1
        typical = np.sum([rate * np.minimum(np.exp(x.log_losses[0]), self.cap) for rate, x in self.events], axis=0)
        bad = np.max([np.exp(curve.log_losses[-1]) for _, curve in self.events], axis=0)
        if np.quantile(typical, 0.01) / 2 < top < _RUNG * busy * np.quantile(bad, 0.99):
            points = max(points, 2 ** math.ceil(math.log2(_POINTS_PER_EVENT * busy)))
        return min(points, _MOST_POINTS)

    def _on_lattice(self, step: float, points: int, cap: float) -> Array:
        """The chance of a total above k + 1/2 steps, for each k below `points`."""
        damping = np.exp(-_TILT * np.arange(points) / points)

        def change(curve: QuantileCurve, cap: float) -> Array:
            # Differences of the mean survival in each cell spread a loss onto the lattice, and keep its mean.
            masses = -np.diff(_mean_survival(curve, step, points, cap), prepend=0.0)
            return np.fft.rfft(masses * damping)

        transform = np.exp(sum(rate * self._log_transform(change(curve, cap)) for rate, curve in self.events))
        for curve in self.annual:
            transform = transform * (1 + change(curve, math.inf))
        return 1 - np.cumsum(np.fft.irfft(transform, points) / damping, axis=1)

    def _rung(self, top: float) -> tuple[Array, Array]:
        """Totals from an eighth of `top` up to it, and the chance of exceeding each."""
        points = self._points(top)
        below_cap = top <= self.cap  # where the cap changes nothing, and the last knot lies just short of `top`
        step = top * (1 - 1e-12) / (points - 0.5) if below_cap else top / points
        kept = np.geomspace(points // _RUNG, points - 1, 3 * _KNOTS if top == _RUNG * self.cap else _KNOTS)
        cells = np.unique(kept.round().astype(int))
        size = max(_POINTS_AT_ONCE // points, 1)
        parts = []
        for first in range(0, self._rows.size, size):
            some = self._columns(slice(first, first + size))
            parts.append(some._on_lattice(step, points, math.inf if below_cap else self.cap)[:, cells])
        totals, survival = (cells + 0.5) * step, np.vstack(parts)
        if np.any(lost := survival < _ROUNDING):
            survival[lost] = np.minimum(self._columns(slice(None))._one_large_loss(totals)[lost], _ROUNDING)
        if top == self.cap:
            return np.append(totals, top), np.column_stack([survival, survival[:, -1] - self._chance_of_cap()])
        return totals, survival

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        """Rising totals from 0, and the log survival at each, in a row for each set of parameters."""
        flat = self._flat(self._rows.shape)
        with quietly():
            pieces = [(np.zeros(1), _logged(1 - flat._chance_of_nothing()[:, None]))]
            for top in flat._tops():
                totals, survival = flat._rung(top)
                pieces.append((totals, _logged(survival)))
                if self.rarest and survival[:, -1].max() < self.rarest:
                    break
            far = top * (_FAR_KNOTS[:1] if self.rarest else _FAR_KNOTS)
            pieces.append((far, _logged(flat._columns(slice(None))._one_large_loss(far))))
        logs = np.hstack([logs for _, logs in pieces])
        return np.concatenate([totals for totals, _ in pieces]), np.minimum.accumulate(logs, axis=1, out=logs)

    def _cell(self, loss: Numeric) -> Array:
        totals = self._table[0]
        return np.clip(np.searchsorted(totals, loss, side="right") - 1, 0, len(totals) - 2)

    def logsf(self, loss: Numeric) -> Array:
        totals, logs = self._table
        cell = self._cell(loss)
        left, right = logs[self._rows, cell].astype(float), logs[self._rows, cell + 1].astype(float)
        share = np.clip((loss - totals[cell]) / (totals[cell + 1] - totals[cell]), 0, 1)
        inside = left + share * (right - left)
        return np.where(np.less(loss, 0), 0.0, np.where(np.greater(loss, totals[-1]), -np.inf, inside))

    def isf(self, log_survival: Numeric) -> Array:
        totals, logs = self._table
        rows, wanted = np.broadcast_arrays(self._rows, np.maximum(log_survival, _LEAST_LOG))
        cell = np.zeros(rows.shape, dtype=int)
        for jump in 2 ** np.arange(len(totals).bit_length())[::-1]:
            trial = np.minimum(cell + jump, len(totals) - 2)
            cell = np.where(logs[rows, trial] > wanted, trial, cell)
        left, right = logs[rows, cell].astype(float), logs[rows, cell + 1].astype(float)
        with quietly():
            share = np.where(left > wanted, np.minimum((left - wanted) / (left - right), 1.0), 0.0)
        return totals[cell] + share * (totals[cell + 1] - totals[cell])

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        """The integral of the survival function, by the trapezium rule. A year's loss is never a return."""
        totals, logs = self._table
        survival = np.where(logs > _LEAST_LOG, np.exp(logs), 0)
        areas = (survival[:, 1:] + survival[:, :-1]) * (np.diff(totals) / 2)
        areas = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]

        def beyond(loss: Numeric) -> Array:
            start = np.clip(loss, 0, totals[-1])
            cell = self._cell(start)
            passed = (start - totals[cell]) * (survival[self._rows, cell] + np.exp(self.logsf(start))) / 2
            return np.maximum(areas[self._rows, cell] - passed, 0.0) - np.minimum(loss, 0)

        if np.isfinite(cap):
            return np.maximum(beyond(retention) - beyond(cap), 0.0)
        return np.where(self.tail_index < 1, beyond(retention), np.inf)

    # Simulation

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.years(rng, shape).totals

    def years(self, rng: np.random.Generator, shape: tuple[int, ...], above: float = math.inf) -> Years:
        """One year for each element of `shape`, under the parameters there, with its events above `above`."""
        flat, size = self._flat(shape), math.prod(shape)
        totals = np.zeros(size)
        for curve in flat.annual:
            totals += curve.draw(rng, (size,))
        listed, owners = [np.empty(0)], [np.empty(0, dtype=int)]
        for rate, curve in flat.events:
            numbers = rng.poisson(rng.gamma(rate / self.clustering, self.clustering) if self.clustering else rate)
            for batch in np.array_split(np.arange(size), numbers.sum() // _EVENTS_AT_ONCE + 1):
                year = np.repeat(batch, numbers[batch])
                sizes = curve.mapped(functools.partial(np.take, indices=year)).draw(rng, year.shape)
                amounts = np.minimum(sizes, self.cap)
                totals += np.bincount(year, amounts, size)
                listed.append(amounts[amounts > above])
                owners.append(year[amounts > above])
        return Years(totals.reshape(shape), np.concatenate(listed), np.concatenate(owners))


def _logged(survival: Array) -> Array:
    """In single precision, which halves a large table and is far finer than the lattice."""
    return np.maximum(np.log(np.clip(survival, 0, 1)), _LEAST_LOG).astype(np.float32)


def _mean_survival(curve: QuantileCurve, step: float, points: int, cap: float) -> Array:
    """Of min(loss, cap), across each cell of the lattice: by quadrature in the first few, and then at the middle."""
    starts = step * np.arange(points)
    widths = np.clip(cap - starts, 0, step)
    reached = int(np.count_nonzero(widths))
    means = np.zeros((len(curve.log_losses[0]), points))
    means[:, :reached] = curve.survival((starts + widths / 2)[:reached])
    unit = (_NODES + 1) / 2
    for cell in range(min(_CURVED_CELLS, reached)):
        power = 4 if cell == 0 else 1  # which crowds the nodes towards 0, where most small losses lie
        at = starts[cell] + widths[cell] * unit**power
        means[:, cell] = curve.survival(at) @ (_WEIGHTS / 2 * power * unit ** (power - 1))
    return means * (widths / step)
