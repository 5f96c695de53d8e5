"""Where a tail starts: generalised Pareto fits over a ladder of thresholds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.extreme import GPD
from bayes_tail.explore.tail_index import simulated_p
from bayes_tail.numerics.backend import NUMPY, Array, Numeric, quietly
from bayes_tail.numerics.optimiser import newton_maximise

FEWEST_EXCESSES = 10
_MOST_EXCESSES, _RUNGS = 10_000, 14
_SIMULATIONS, _LONGEST_SIMULATED = 199, 150  # the null distribution of the statistic hardly changes beyond this length
_POOR_FIT, _DRIFT = 0.1, 2.8  # the second is in standard errors, and allows for the dozen comparisons made


@dataclass(frozen=True)
class TailFit:
    """By maximum likelihood; NaN where no maximum exists. Standard errors are from the expected information."""

    threshold: float
    count: int
    scale: float = math.nan
    shape: float = math.nan

    @property
    def shape_se(self) -> float:
        # The usual theory ends at a shape of -1/2.
        return float(np.maximum(1 + self.shape, 0.5)) / math.sqrt(max(self.count, 1))

    @property
    def modified_scale(self) -> float:
        """scale - shape x threshold, which is the same at every threshold above the start of the tail."""
        return self.scale - self.shape * self.threshold

    @property
    def modified_scale_se(self) -> float:
        """The delta method, with the inverse information
        (1 + shape) [[2 scale^2, -scale], [-scale, 1 + shape]] / n.
        """
        lift = float(np.maximum(1 + self.shape, 0.5))
        scale, u = self.scale, self.threshold
        return math.sqrt(lift * (2 * scale**2 + 2 * u * scale + u**2 * lift) / max(self.count, 1))


def _maximise(excesses: Array) -> tuple[Array, Array, Array]:
    """The scale, the shape, and whether they are a maximum, for each row. Only shape / scale needs a search."""
    greatest = excesses.max(axis=1)
    relative = excesses / greatest[:, None]

    def scale_at(free: Array, rows: Array) -> Array:
        return NUMPY.log1p_ratio(np.expm1(free)[..., None], relative[rows]).mean(axis=-1)

    def profile(points: Array, rows: Array) -> Array:
        scale = scale_at(points[0], rows)
        shape = scale * np.expm1(points[0])
        return np.where(shape > -1, -excesses.shape[1] * (np.log(scale) + shape), -np.inf)

    with quietly():
        peak = newton_maximise(profile, np.zeros((1, len(excesses))), tolerance=1e-9, most_steps=40)
        scale = scale_at(peak.point[0], np.arange(len(excesses)))
    shape = scale * np.expm1(peak.point[0])
    return scale * greatest, shape, peak.converged & (shape > -0.99)


def fit_tail(losses: Array, threshold: float) -> TailFit:
    """The generalised Pareto fit to the losses strictly above `threshold`.

    Examples
    --------
    >>> round(fit_tail((np.arange(0.5, 2000) / 2000) ** -0.5, 2.0).shape, 2)
    0.5
    """
    excesses = losses[losses > threshold] - threshold
    if len(excesses) >= FEWEST_EXCESSES:
        scale, shape, exists = _maximise(excesses[None])
        if exists[0]:
            return TailFit(float(threshold), len(excesses), float(scale[0]), float(shape[0]))
    return TailFit(float(threshold), len(excesses))


def _anderson_darling(excesses: Array, scale: Numeric, shape: Numeric) -> Array:
    """-n - mean((2i - 1) (log F(x[i]) + log S(x[n + 1 - i]))), over the excesses in rising order."""
    with quietly():
        log_survival = GPD.logsf(np.sort(excesses, axis=-1) / scale, shape)
        terms = np.log(-np.expm1(log_survival)) + log_survival[..., ::-1]
    count = excesses.shape[-1]
    return -count - (terms * np.arange(1, 2 * count, 2)).mean(axis=-1)


def fit_p_value(losses: Array, fit: TailFit, rng: np.random.Generator) -> float:
    """The Anderson-Darling test of a fit, against simulated tails that are refitted in the same way."""
    if math.isnan(fit.shape):
        return math.nan
    seen = _anderson_darling(losses[losses > fit.threshold] - fit.threshold, fit.scale, fit.shape)
    simulated = GPD.draw(rng, (_SIMULATIONS, min(fit.count, _LONGEST_SIMULATED)), fit.shape)
    scale, shape, exists = _maximise(simulated)
    return simulated_p(_anderson_darling(simulated, scale[:, None], shape[:, None])[exists] >= seen)


def untied(worst_first: Array) -> Array:
    """Equal losses spread evenly over the interval that rounds to them, so that rounding is not taken for misfit."""
    distinct, firsts, counts = np.unique(-worst_first, return_index=True, return_counts=True)
    gaps = np.diff(distinct)
    widths = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    place = (np.arange(len(worst_first)) - np.repeat(firsts, counts) + 0.5) / np.repeat(counts, counts) - 0.5
    return worst_first - place * np.repeat(widths, counts)


def ladder(worst_first: Array) -> Array:
    """Rising thresholds. The lowest leaves a quarter of the losses above it, or half of a short history."""
    count = len(worst_first)
    most = min(max(count // 4, min(count // 2, 50)), _MOST_EXCESSES)
    if most < FEWEST_EXCESSES:
        return np.empty(0)
    counts = np.unique(np.geomspace(min(max(FEWEST_EXCESSES, most // 4), 20), most, _RUNGS).round().astype(int))
    # Each lies midway between two different losses, so that no group of equal ones is split.
    distinct = np.unique(worst_first)
    below = np.minimum(np.searchsorted(distinct, worst_first[counts]), len(distinct) - 2)
    return np.unique((distinct[below] + distinct[below + 1]) / 2)


def tail_start(fits: Sequence[TailFit], p_values: Sequence[float]) -> int | None:
    """The first of the rising thresholds whose fit passes, as does the next, and from which the shape holds steady."""
    for index, (fit, p_value) in enumerate(zip(fits, p_values, strict=True)):
        # Of two nested estimates, the variance of the difference is the difference of the variances.
        drifts = (
            abs(higher.shape - fit.shape) > _DRIFT * fit.shape_se * math.sqrt(fit.count / higher.count - 1)
            for higher in fits[index + 1 :]
            if 50 <= higher.count <= fit.count / 1.5
        )
        next_fails = any(later <= _POOR_FIT for later in p_values[index + 1 : index + 2])
        if p_value > _POOR_FIT and not next_fails and not any(drifts):
            return index
    return None
