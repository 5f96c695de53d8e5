"""Distances between the data and a fitted model."""

from __future__ import annotations

import numpy as np

from bayes_tail.numerics.backend import Array, log1mexp, quietly


def distances(log_survival: Array) -> dict[str, Array]:
    """Kolmogorov-Smirnov and Anderson-Darling, from the log survival of each ordered observation.

    Leading zeros are the padding of a shorter history, and are passed over.
    """
    present = np.logical_or.accumulate(log_survival != 0, axis=-1)
    count, rank = present.sum(axis=-1, keepdims=True), np.cumsum(present, axis=-1)
    with quietly():
        cdf = -np.expm1(log_survival)
        gaps = np.maximum(rank / count - cdf, cdf - (rank - 1) / count)
        terms = (2 * rank - 1) * log1mexp(log_survival) + (2 * (count - rank) + 1) * log_survival
        return {
            "kolmogorov_smirnov": np.where(present, gaps, 0).max(axis=-1),
            "anderson_darling": -count[..., 0] - np.where(present, terms, 0).sum(axis=-1) / count[..., 0],
        }
