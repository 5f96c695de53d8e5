"""Risk measures of a sample of losses."""

from __future__ import annotations

import math

import numpy as np

from bayes_tail.numerics.backend import Array

BAND = (0.025, 0.5, 0.975)  # the lower end, median and upper end of every 95% band


def rank_at(level: float, count: int) -> int:
    """The least k with k / count >= level. Rounding cannot move it: 99.5% of 1,000 is the 995th."""
    return min(count, max(1, math.ceil(round(level * count, 7))))


def sample_quantile(losses: Array, level: float) -> Array:
    """The least loss that at least `level` of the sample does not exceed, along the last axis."""
    index = rank_at(level, np.shape(losses)[-1]) - 1
    return np.partition(losses, index, axis=-1)[..., index]


def sample_cte(losses: Array, level: float) -> Array:
    """The mean of the worst 1 - level of the sample, which takes a part of any atom at the quantile."""
    quantile = sample_quantile(losses, level)
    return quantile + np.maximum(losses - np.expand_dims(quantile, -1), 0).mean(axis=-1) / (1 - level)
