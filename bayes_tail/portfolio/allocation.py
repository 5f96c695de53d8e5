"""Sharing a total among its risks, from summaries of the pieces, so that the scenarios need never be held together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import sample_quantile
from bayes_tail.portfolio.scenarios import quantile_and_error

_WINDOW = 0.15  # in normal scores, to each side of the level
_MOST_NEAR = 1500  # scenarios kept from one piece
_LAYERS = 200
_ATOM = 20  # this many scenarios exactly at the capital show that it has a chance of its own


@dataclass(frozen=True, eq=False)
class PieceSummary:
    totals: Array
    near: Array  # (risks, scenarios) whose total is near the quantile
    layered: Array  # each risk's losses, weighted by the layers of capital that their scenarios reach


@dataclass(frozen=True, eq=False)
class Guide:
    """What a pilot run shows of where the quantile lies, and of how many scenarios share each layer below it.

    Allocation by percentile layer is Bodoff's (2009): a risk gets the integral, over y from 0 to the capital, of
    E[loss / total | total > y].
    """

    window: tuple[float, float]
    layer_tops: Array
    layer_charges: Array  # the integral of 1 / P(total > y) up to each top

    @classmethod
    def of(cls, pilot: Array, level: float) -> Guide:
        score = special.ndtri(level)
        low = sample_quantile(pilot, special.ndtr(score - _WINDOW))
        high = sample_quantile(pilot, special.ndtr(score + _WINDOW))
        ordered = np.sort(pilot)
        tops = np.append(0.0, np.clip(ordered, 0, max(float(sample_quantile(pilot, level)), 0)))
        charges = np.append(0.0, np.cumsum(np.diff(tops) / np.linspace(1, 0, len(ordered), endpoint=False)))
        ranks = len(ordered) * special.ndtr(np.linspace(-3, score + _WINDOW, _LAYERS))
        kept = np.append(0, np.ceil(ranks).astype(int))
        return cls((float(low), float(high)), tops[kept], charges[kept])

    def summarise(self, losses: Array) -> PieceSummary:
        totals = losses.sum(axis=0)
        near = np.flatnonzero((totals >= self.window[0]) & (totals <= self.window[1]))
        charge = np.interp(totals, self.layer_tops, self.layer_charges) / np.where(totals > 0, totals, np.inf)
        kept = near[:: 1 + len(near) // _MOST_NEAR]
        # Not a matrix product, whose rounding can depend on the number of threads.
        return PieceSummary(totals, losses[:, kept], np.einsum("rs,s->r", losses, charge))


@dataclass(frozen=True, eq=False)
class Allocated:
    """The quantile of a total, and each risk's part in it."""

    losses: Array
    capital: float
    error: float
    euler: Array
    euler_errors: Array
    layer: Array  # NaN unless the capital is above 0

    @classmethod
    def of(cls, summaries: Sequence[PieceSummary], level: float) -> Allocated:
        losses = np.concatenate([summary.totals for summary in summaries])
        capital, error = quantile_and_error(losses, level)
        layered = np.sum([summary.layered for summary in summaries], axis=0)
        layer = np.full(len(layered), np.nan)
        if capital > 0 and layered.sum() > 0:
            layer = capital * layered / layered.sum()
        euler, euler_errors = _euler(np.hstack([summary.near for summary in summaries]), capital, error)
        losses.flags.writeable = False
        return cls(losses, capital, error, euler, euler_errors, layer)


def _euler(near: Array, capital: float, error: float) -> tuple[Array, Array]:
    """E[loss | total = capital] (Tasche, 1999) and its error, by regression on the total in the nearby scenarios.

    The risks' regression lines add up to the total, so the contributions add up to the capital.
    """
    gaps = near.sum(axis=0) - capital
    exactly = np.abs(gaps) <= 1e-12 * abs(capital)
    if exactly.sum() >= min(_ATOM, len(gaps)):
        return near[:, exactly].mean(axis=1), near[:, exactly].std(axis=1) / np.sqrt(exactly.sum())
    centred = near - near.mean(axis=1, keepdims=True)
    spread = gaps - gaps.mean()
    if np.ptp(gaps) > 1e-12 * abs(capital):
        slopes = (centred * spread).sum(axis=1) / (spread * spread).sum()
    else:  # every nearby scenario lies on the neighbouring step of a total that moves in steps
        slopes = np.full(len(near), 1 / len(near))
    scatter = (centred - slopes[:, None] * spread).std(axis=1) / np.sqrt(len(gaps))
    return near.mean(axis=1) - slopes * gaps.mean(), np.hypot(scatter, slopes * error)
