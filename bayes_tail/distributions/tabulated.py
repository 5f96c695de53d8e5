"""Distributions that are held as a table with one row for each set of parameters."""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import Array, Numeric, quietly

ROUNDING = 1e-9  # a probability this close to the one asked for is taken as equal to it


def _count_at_most(table: Array, rows: Array, values: Numeric) -> Array:
    """How many entries of each rising row are at most the value, by bisection of all the rows at once."""
    width = table.shape[1]
    count = np.zeros(np.broadcast_shapes(np.shape(rows), np.shape(values)), dtype=np.intp)
    for step in 2 ** np.arange(width.bit_length())[::-1]:
        trial = np.minimum(count + step, width)
        count = np.where(table[rows, trial - 1] <= values, trial, count)
    return count


def _interpolate(given: Array, wanted: Array, rows: Array, values: Numeric) -> Array:
    right = np.clip(_count_at_most(given, rows, values), 1, given.shape[1] - 1)
    low, high = given[rows, right - 1], given[rows, right]
    share = np.clip(np.where(high > low, (values - low) / (high - low), 0.0), 0, 1)
    return wanted[rows, right - 1] + share * (wanted[rows, right] - wanted[rows, right - 1])


@dataclass(frozen=True, eq=False)
class TabulatedDistribution(Distribution):
    """Losses against their normal scores, joined by straight lines.

    Beyond either end of the table the distance from the median grows as a normal tail's does, or as a power tail's
    of the given index, whichever is faster.
    """

    losses: Array  # (rows, points), rising
    scores: Array  # likewise
    rows: Array  # the row of each set of parameters
    indices: Numeric = 0.0  # the tail index of each set of parameters

    @property
    def tail_index(self) -> Array:
        return np.asarray(self.indices)

    @functools.cached_property
    def _median(self) -> Array:
        return _interpolate(self.scores, self.losses, self.rows, 0.0)

    def _end(self, upper: Array) -> tuple[Array, Array]:
        column = np.where(upper, -1, 0)
        return self.losses[self.rows, column] - self._median, self.scores[self.rows, column]

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            score = _interpolate(self.losses, self.scores, self.rows, loss)
            distance, end = self._end(loss > self._median)
            stretch = (loss - self._median) / distance
            if np.any(stretch > 1):
                power = -special.ndtri_exp(special.log_ndtr(-np.abs(end)) - np.log(stretch) / self.indices)
                score = np.where(stretch > 1, np.sign(end) * np.fmin(np.abs(end) * stretch, power), score)
            return special.log_ndtr(-score)

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            score = -special.ndtri_exp(log_survival)
            distance, end = self._end(score > 0)
            rarer = special.log_ndtr(-np.abs(end)) - special.log_ndtr(-np.abs(score))
            beyond = self._median + distance * np.fmax(score / end, np.exp(self.indices * rarer))
            return np.where(score / end > 1, beyond, _interpolate(self.scores, self.losses, self.rows, score))

    @classmethod
    def from_survival(
        cls, losses: Array, survival: Array, rows: Array, indices: Numeric, least: Numeric
    ) -> TabulatedDistribution:
        """Probabilities within `least` of 0 or 1 are not trusted, and the table stops short of them."""
        survival = np.minimum.accumulate(np.clip(survival, 0, 1), axis=1)
        first = np.argmax(survival < 1 - least, axis=1)[:, None]
        last = np.maximum((survival > least).sum(axis=1, keepdims=True) - 1, first)
        kept = np.clip(np.arange(survival.shape[1]), first, last)
        scores = -special.ndtri(np.take_along_axis(survival, kept, axis=1))
        return cls(np.take_along_axis(losses, kept, axis=1), scores, rows, indices)


class CountDistribution(Distribution):
    """A distribution on the whole numbers."""

    discrete = True

    @abstractmethod
    def mean_excess(self, retention: Numeric) -> Array:
        """E[(loss - retention)+]."""

    def stop_loss(self, retention: Numeric, cap: float = np.inf, *, compounding: bool = False) -> Array:
        return self.mean_excess(np.minimum(retention, cap)) - (self.mean_excess(cap) if np.isfinite(cap) else 0.0)

    def smooth_quantile(self, level: float) -> Array:
        """A quantile that moves continuously with the parameters, and whose ceiling is the true one."""
        count = self.quantile(level)
        with quietly():
            # A small power of the survival is nearly its logarithm, but stays finite beyond the last category.
            before, at = np.exp(0.1 * self.logsf(count - 1)), np.exp(0.1 * self.logsf(count))
            return count - ((1 - level) ** 0.1 - at) / (before - at)


@dataclass(frozen=True, eq=False)
class LatticeDistribution(CountDistribution):
    """The probability of each whole number from `first` up."""

    first: int
    masses: Array  # (rows, points)
    rows: Array

    @functools.cached_property
    def _at_least(self) -> Array:
        """P(loss >= first + column), ending with a zero."""
        summed = np.cumsum(np.pad(self.masses, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        return summed / summed[:, :1]

    @functools.cached_property
    def _rising(self) -> Array:
        return -self._at_least

    def _column(self, loss: Numeric) -> Array:
        return np.clip(np.floor(np.nan_to_num(loss)) - self.first + 1, 0, self.masses.shape[1]).astype(np.intp)

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            return np.log(self._at_least[self.rows, self._column(loss)])

    def isf(self, log_survival: Numeric) -> Array:
        exceeded = _count_at_most(self._rising, self.rows, -np.exp(log_survival + ROUNDING) - 1e-300)
        return self.first + np.maximum(exceeded - 1.0, 0)

    def mean_excess(self, retention: Numeric) -> Array:
        column, later = self._column(retention), np.cumsum(self._at_least[:, ::-1], axis=1)[:, ::-1] - self._at_least
        return later[self.rows, column] + (self.first + column - retention) * self._at_least[self.rows, column]
