"""The worst quantile that a total can have, whatever the dependence."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from bayes_tail.numerics.backend import Array

_POINTS = 4096
_POINTS_A_RISK = 200  # the two bounds part as risks are added, unless the points grow with them
_MOST_SWEEPS = 100


def worst_quantile(
    inverse_survivals: Sequence[Callable[[Array], Array]], level: float, rng: np.random.Generator
) -> tuple[float, float]:
    """From below and from above, by the rearrangement algorithm of Embrechts, Puccetti and Rueschendorf (2013).

    Each tail beyond `level` is cut into equally likely points. Each risk's points are then put in the opposite order
    to the sum of the others, again and again, which raises the least sum.
    """
    count = max(_POINTS, _POINTS_A_RISK * len(inverse_survivals))
    survivals = (1 - level) * np.append(np.arange(count, 0, -1), 0.5) / count
    points = np.array([inverse(survivals) for inverse in inverse_survivals])
    lower, upper = (_greatest_least_sum(tails, rng) for tails in (points[:, :-1], points[:, 1:]))
    return lower, max(lower, upper)


def _greatest_least_sum(rising: Array, rng: np.random.Generator) -> float:
    arranged = rng.permuted(rising, axis=1)
    best = -np.inf
    for _ in range(_MOST_SWEEPS):
        sums = arranged.sum(axis=0)
        for row, points in zip(arranged, rising, strict=True):
            sums -= row
            row[np.argsort(sums)] = points[::-1]
            sums += row
        if sums.min() - best <= 1e-7 * np.ptp(rising[:, : rising.shape[1] // 2]):
            break
        best = sums.min()
    return float(sums.min())
