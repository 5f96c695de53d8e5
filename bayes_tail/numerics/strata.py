"""A few draws that stand for many."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from bayes_tail.numerics.backend import Array


def representatives(severities: Sequence[Array], weights: Sequence[float] | Array, count: int) -> list[Array]:
    """For each member of a set, the numbers of its draws among `count` equally likely ones.

    All draws are put in order of severity and cut into slices of equal weight. Each slice is represented by the draw
    nearest to its mean severity, so the few keep the mean and the spread of the many far better than a random choice.
    """
    sizes = [len(each) for each in severities]
    severity = np.concatenate(severities)
    mass = np.repeat(np.asarray(weights) / sizes, sizes)
    order = np.flatnonzero(mass)[np.argsort(severity[mass > 0], kind="stable")]
    severity, mass = severity[order], mass[order] / mass.sum()
    tops = np.append(0, np.cumsum(mass))
    cuts = np.linspace(0, 1, count + 1)
    means = count * np.diff(np.interp(cuts, tops, np.append(0, np.cumsum(mass * severity))))
    nearest = np.searchsorted((severity[1:] + severity[:-1]) / 2, means)
    first, last = (np.searchsorted(tops, ends) - 1 for ends in (cuts[:-1] + 1e-9, cuts[1:] - 1e-9))
    picks = order[np.clip(nearest, first, last)]
    borders = itertools.pairwise(np.cumsum([0, *sizes]))
    return [picks[(picks >= start) & (picks < end)] - start for start, end in borders]
