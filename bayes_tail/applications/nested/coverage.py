"""Whether the scenarios that the proxy ranks worst hold the true tail."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from bayes_tail.numerics.backend import Array

TOLERATED_SHARE = 0.01


def expected_misses(ranked_proxy: Array, half_losses: Array, tail: float) -> Array:
    """The number of tail scenarios expected outside the valued set, were it widened by 0, 1, 2, ... scenarios.

    `ranked_proxy` holds every scenario's proxy loss, worst first, and `half_losses` two estimates of the true loss
    for the first few. Each remaining scenario gets two chances of being in the tail, and the greater counts: one from
    the errors of a line that predicts the loss from the proxy, and one from how fast tail scenarios thin out by rank.
    """
    valued = len(half_losses)
    losses = half_losses.mean(axis=1)
    proxy = ranked_proxy[:valued]
    centred = proxy - proxy.mean()
    spread = float(centred @ centred)
    slope = max(float(centred @ losses) / spread, 0.0) if spread > 0 else 0.0
    predicted = losses.mean() + slope * (ranked_proxy - proxy.mean())
    errors = _without_inner_noise(losses - predicted[:valued], half_losses)
    settled = predicted[:valued] + errors
    threshold = np.sort(settled)[-math.ceil(tail)]
    by_error = 1 - np.searchsorted(np.sort(errors), threshold - predicted[valued:], side="right") / valued
    by_rank = _thinning(settled > threshold, len(ranked_proxy))
    return np.append(np.cumsum(np.maximum(by_error, by_rank)[::-1])[::-1], 0.0)


def _without_inner_noise(residuals: Array, half_losses: Array) -> Array:
    """Residuals shrunk to the proxy's own share of their variance, so that inner noise alone widens nothing."""
    noise = float(np.mean(np.diff(half_losses) ** 2)) / 4  # the variance of the mean of two halves
    variance = float(residuals.var())
    return residuals * math.sqrt(max(1 - noise / variance, 0.1)) if variance > 0 else residuals


def _thinning(in_tail: Array, count: int) -> Array:
    """Logistic regression on log rank, carried on to the remaining ranks.

    Its power-law decay is slow, which suits a proxy whose errors are occasionally very large.
    """
    valued = len(in_tail)
    if not in_tail.any():
        return np.zeros(count - valued)
    design = np.column_stack([np.ones(count), np.log(np.arange(1, count + 1) / in_tail.sum())])
    known = design[:valued]
    weights = np.zeros(2)
    ridge = 1e-3  # keeps the slope finite when the proxy ranks perfectly
    for _ in range(25):
        chances = expit(known @ weights)
        curvature = (known.T * chances * (1 - chances)) @ known + ridge * np.eye(2)
        weights += np.linalg.solve(curvature, known.T @ (in_tail - chances) - ridge * weights)
    return expit(design[valued:] @ weights)


def widened_count(valued: int, misses: Array, tail: float) -> int:
    """How many scenarios to value next: enough to halve the tolerated misses, but at most half as many again.

    A proxy that leaves more than half the scenarios in doubt is not trusted to rule out the rest.
    """
    everything = valued + len(misses) - 1
    enough = int(np.argmax(misses <= TOLERATED_SHARE * tail / 2))
    wider = valued + min(max(enough, math.ceil(valued / 10)), math.ceil(valued / 2))
    return everything if wider > everything / 2 else wider
