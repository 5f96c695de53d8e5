"""Distances between the data and a fitted model."""

from __future__ import annotations

import numpy as np

from bayes_tail.numerics.backend import Array, log1mexp, quietly


def distances(log_survival: Array) -> dict[str, Array]:
    """Kolmogorov-Smirnov and Anderson-Darling, from the log survival of each ordered observation.

    With F_i the fitted probability below the i-th smallest of n (Stephens 1974, EDF statistics for goodness of fit):

        D = max over i of max(i/n - F_i, F_i - (i - 1)/n)
        A^2 = -n - sum((2i - 1) log F_i + (2(n - i) + 1) log(1 - F_i)) / n

    Leading zeros are the padding of a shorter history, and are passed over.
    """
    present = np.logical_or.accumulate(log_survival != 0, axis=-1)
    count = present.sum(axis=-1, keepdims=True)
    rank = np.cumsum(present, axis=-1)
    with quietly():
        cdf = -np.expm1(log_survival)
        gaps = np.maximum(rank / count - cdf, cdf - (rank - 1) / count)
        terms = (2 * rank - 1) * log1mexp(log_survival) + (2 * (count - rank) + 1) * log_survival
        return {
            "kolmogorov_smirnov": np.where(present, gaps, 0).max(axis=-1),
            "anderson_darling": -count[..., 0] - np.where(present, terms, 0).sum(axis=-1) / count[..., 0],
        }
