"""The money lost at each normal score, so that any model simulates at the cost of a look-up.

A table has one row for each *world*: a draw of the model and its parameters.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.data.terms import Terms
from bayes_tail.dependence.families.elliptical import read_off
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.extremes.threshold_target import ThresholdDistribution

_LEAST_SCORE = -5.5
_PER_SCORE = 32
SCORES = _LEAST_SCORE + np.arange(401) / _PER_SCORE  # up to 7, which is exceeded once in 1e12

_ANCHOR_STEP = 40
_REFINEMENTS = 3
_MOST_STEPS = 2000  # more whole numbers than this are as good as continuous
_GREATEST_LOG_GAIN = 230.0  # a factor of 1e100. A heavy-tailed log return can overflow where it is a gain.
_FAR = 10.0  # stands for an infinite score
_FIRST_STEP = 10  # nodes between the losses at which the worlds are first averaged
_WIDEST_GAP = 1.25  # nodes: about as fine as the worlds' own tables
_FINE_SCORES = (-2.5, 4.5)  # outside lie the mildest 0.6% of losses, and those rarer than 1 in 290,000
_COARSER = 4  # times as wide may the gaps be there
_MOST_SPLITS = 8  # two or three suffice, unless the loss jumps


class LossTable(ABC):
    @abstractmethod
    def losses(self, worlds: Array, scores: Array) -> Array:
        """`scores` has a row for each of `worlds`, or one row for them all."""

    def parts(self, worlds: Array, scores: Array) -> Sequence[Array]:
        """The same losses for each of the table's risks. Most tables have one."""
        return [self.losses(worlds, scores)]

    @property
    def width(self) -> int:
        return 1

    @property
    @abstractmethod
    def central(self) -> LossTable:
        """One world, whose every quantile is the posterior median of that quantile."""

    @property
    def steady(self) -> LossTable:
        """The table in which worlds differ by their parameters alone, and not by any noise of simulation."""
        return self

    @property
    @abstractmethod
    def predictive(self) -> LossTable:
        """One world, whose distribution is the average of all the worlds' distributions."""

    def predictive_loss(self, scores: Array) -> Array:
        return self.predictive.losses(np.zeros(1, dtype=int), np.reshape(scores, (1, -1))).reshape(np.shape(scores))


@dataclass(frozen=True, eq=False)
class CurveTable(LossTable):
    """A continuous loss, which is interpolated between `SCORES`."""

    rows: Array
    atom_ends: Array | None = None  # if the least loss has a chance of its own: where each world leaves it, in nodes
    smoothed: CurveTable | None = None  # if the rows were simulated: the same, without the noise of that

    def losses(self, worlds: Array, scores: Array) -> Array:
        worlds = worlds % len(self.rows)
        position = (scores - _LEAST_SCORE) * _PER_SCORE
        if self.atom_ends is not None:  # the loss may jump there, so nothing is interpolated across it
            ends = self.atom_ends[worlds, None]
            position = np.where(position > ends, np.maximum(position, np.ceil(ends)), 0.0)
        position.clip(0, len(SCORES) - 1.000001, out=position)
        if len(self.rows) > 1:
            return read_off(self.rows, worlds, position)
        # The same interpolation, with fewer passes over the scenarios.
        node = position.astype(np.intp)
        position -= node
        position *= np.diff(self.rows[0]).take(node)
        position += self.rows[0].take(node)
        return np.broadcast_to(position, (len(worlds), position.shape[1]))

    @functools.cached_property
    def central(self) -> CurveTable:
        if self.smoothed is not None:
            return self.smoothed.central
        ends = None if self.atom_ends is None else np.median(self.atom_ends, keepdims=True)
        return CurveTable(np.median(self.rows, axis=0, keepdims=True), ends)

    @property
    def steady(self) -> CurveTable:
        return self.smoothed or self

    @functools.cached_property
    def predictive(self) -> CurveTable:
        """The inverse of S(x), the mean of the worlds' survival functions.

        S is found at a few losses. Each gap whose ends are too far apart in score is then split evenly, until the
        losses at `SCORES` can be interpolated.
        """
        if len(self.rows) == 1:
            return self
        losses = self._landmarks()
        scores = self._predictive_scores(losses)
        for _ in range(_MOST_SPLITS):
            added = np.setdiff1d(_splitting(losses, scores), losses)
            if not len(added):
                break
            places = np.searchsorted(losses, added)
            scores = np.insert(scores, places, self._predictive_scores(added))
            losses = np.insert(losses, places, added)
        just_above = np.nextafter(losses, np.inf)
        losses = np.where(np.isin(just_above, losses), just_above, losses)  # so that a cap is met exactly
        row = np.interp(SCORES, np.maximum.accumulate(scores), losses)
        if self.atom_ends is None:
            return CurveTable(row[None])
        return CurveTable(row[None], np.clip((scores[:1] - _LEAST_SCORE) * _PER_SCORE, 0, len(SCORES) - 1))

    def _landmarks(self) -> Array:
        """Losses that span the worlds, with both sides of each place where the survival or the loss may jump."""
        coarse = self.rows[:, ::_FIRST_STEP]
        spanning = [coarse.min(axis=0), np.median(coarse, axis=0), coarse.max(axis=0)]
        ends, counts = np.unique(self.rows[:, [0, -1]], return_counts=True)
        jumps = ends[counts > 1]  # a floor or a cap that worlds share
        if self.atom_ends is not None:
            resumed = self._after_atoms(self.atom_ends)
            jumps = np.append(jumps, resumed[self.atom_ends >= 1].min(initial=self.rows.max()))
        just_below = np.maximum(np.nextafter(jumps, -np.inf), coarse.min())
        return np.unique(np.concatenate([*spanning, jumps, just_below]))

    def _after_atoms(self, atom_ends: Array) -> Array:
        """The loss that each world jumps to from its least."""
        nodes = np.minimum(np.ceil(atom_ends).astype(int), len(SCORES) - 1)
        return self.rows[np.arange(len(self.rows)), nodes]

    def _predictive_scores(self, losses: Array) -> Array:
        scores = np.array([np.interp(losses, row, SCORES) for row in self.rows])
        if self.atom_ends is not None:
            in_jump = (losses >= self.rows[:, :1]) & (losses < self._after_atoms(self.atom_ends)[:, None])
            scores = np.where(in_jump, _LEAST_SCORE + self.atom_ends[:, None] / _PER_SCORE, scores)
        return -special.ndtri(special.ndtr(-scores).mean(axis=0))


def _splitting(losses: Array, scores: Array) -> Array:
    """Evenly spaced losses within each gap that is wider than `_WIDEST_GAP`, about one to a node."""
    gaps = np.diff(scores) * _PER_SCORE
    gaps[(scores[1:] < _FINE_SCORES[0]) | (scores[:-1] > _FINE_SCORES[1])] /= _COARSER
    wide = np.flatnonzero(gaps > _WIDEST_GAP)
    parts = np.ceil(gaps[wide]).astype(int)
    gap = np.repeat(wide, parts)
    step = np.arange(len(gap)) - np.repeat(np.cumsum(parts) - parts, parts)
    return losses[gap] + np.diff(losses)[gap] * step / np.repeat(parts, parts)


@dataclass(frozen=True, eq=False)
class StepTable(LossTable):
    """A loss that takes whole numbers. The rows hold the exact scores at which it steps up to the next amount."""

    rows: Array
    amounts: Array

    def losses(self, worlds: Array, scores: Array) -> Array:
        pairs = zip(worlds % len(self.rows), np.broadcast_to(scores, (len(worlds), scores.shape[-1])), strict=True)
        return self.amounts[np.array([self.rows[world].searchsorted(z) for world, z in pairs])]

    @functools.cached_property
    def central(self) -> StepTable:
        return StepTable(np.median(self.rows, axis=0, keepdims=True), self.amounts)

    @functools.cached_property
    def predictive(self) -> StepTable:
        if len(self.rows) == 1:
            return self
        return StepTable(-special.ndtri(special.ndtr(-self.rows).mean(axis=0, keepdims=True)), self.amounts)


def tabulated(distributions: list[tuple[Distribution, int]], terms: Terms) -> CurveTable | StepTable:
    """Each distribution comes with its number of worlds."""
    return _steps(distributions, terms) or _curves(distributions, terms)


def _curves(distributions: list[tuple[Distribution, int]], terms: Terms) -> CurveTable:
    parts = [_quantiles(distribution, count) for distribution, count in distributions]
    table = _curves_through(parts, distributions, terms)
    if not any(each.simulated and count > 1 for each, count in distributions):
        return table
    pairs = zip(distributions, parts, strict=True)
    smoothed = [_smoothed_quantiles(each) if each.simulated else part for (each, _), part in pairs]
    return replace(table, smoothed=_curves_through(smoothed, distributions, terms))


def _smoothed_quantiles(distribution: Distribution) -> Array:
    """Asked for one level at a time, a simulated distribution takes its own noise out of the draws' quantiles."""
    return np.array([distribution.isf(log_survival) for log_survival in special.log_ndtr(-SCORES)])


def _curves_through(parts: list[Array], distributions: list[tuple[Distribution, int]], terms: Terms) -> CurveTable:
    quantiles = np.hstack(parts)
    if terms.compounding:
        quantiles = np.maximum(quantiles, -_GREATEST_LOG_GAIN)
    rows = np.ascontiguousarray(np.maximum.accumulate(terms.capital(quantiles), axis=0).T)
    flat = (rows == rows[:, :1]).sum(axis=1) - 1  # the last node at the least loss
    if not flat.any():
        return CurveTable(rows)
    beyond = [each.logsf(losses[0]) for (each, _), losses in zip(distributions, parts, strict=True)]
    ends = (_score(np.hstack(beyond)) - _LEAST_SCORE) * _PER_SCORE
    return CurveTable(rows, atom_ends=np.clip(np.nan_to_num(ends), flat, flat + 1))


def _quantiles(distribution: Distribution, count: int) -> Array:
    """Shape (scores, worlds). Where a quantile needs a search, a few are found, and the rest by inverting `logsf`."""

    def exact(scores: Array) -> Array:
        return np.broadcast_to(distribution.isf(special.log_ndtr(-scores)[:, None]), (len(scores), count))

    has_steps = distribution.discrete or distribution.simulated  # which interpolation cannot invert
    if has_steps or isinstance(distribution, FamilyDistribution | ThresholdDistribution):
        return exact(SCORES)
    known = exact(SCORES[::_ANCHOR_STEP])
    scores = np.broadcast_to(SCORES[::_ANCHOR_STEP, None], known.shape)
    for _ in range(_REFINEMENTS):
        trials = _interpolated(scores, known)
        reached = _score(distribution.logsf(trials))
        scores, known = np.vstack([scores, reached]), np.vstack([known, trials])
    return _interpolated(scores, known)


def _interpolated(scores: Array, losses: Array) -> Array:
    """Both columns rise together, so each can be sorted on its own."""
    columns = zip(np.sort(scores.T), np.sort(losses.T), strict=True)
    return np.array([np.interp(SCORES, *column) for column in columns]).T


def _steps(distributions: list[tuple[Distribution, int]], terms: Terms) -> StepTable | None:
    """None unless the loss takes whole numbers, and few enough for their steps to matter."""
    if not all(distribution.discrete for distribution, _ in distributions):
        return None
    least = min(np.min(distribution.isf(special.log_ndtr(-SCORES[0]))) for distribution, _ in distributions)
    most = max(np.max(distribution.isf(special.log_ndtr(-SCORES[-1]))) for distribution, _ in distributions)
    if not most - least < _MOST_STEPS:
        return None
    numbers = np.arange(least, most + 2.0)
    borders = numbers[:-1, None]
    logs = [np.broadcast_to(each.logsf(borders), (len(borders), count)) for each, count in distributions]
    return StepTable(_score(np.hstack(logs).T).copy(), terms.capital(numbers))


def _score(log_survival: Array) -> Array:
    return np.clip(-special.ndtri_exp(np.minimum(log_survival, 0)), -_FAR, _FAR)
