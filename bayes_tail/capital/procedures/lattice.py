"""Importance sampling on a lattice, which integrates a smooth posterior with a few dozen points.

Point i of N is the fractional part of i (1, g, g^2, ...) / N plus a uniform shift, which is fresh for each history and
keeps every sum unbiased (Cranley and Patterson 1976, Randomization of number theoretic methods for multiple
integration). The logistic quantile function carries it to a proposal round the mode, with tails that are heavier than
the posterior's. So the weights vanish at the faces of the unit cube, which is where a lattice needs them to.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.importance import Proposal, Weighted
from bayes_tail.numerics.optimiser import newton_maximise
from bayes_tail.numerics.target import Target

# (observations for each parameter, points, logistic scale in standard deviations). The fewer the observations, the
# further the posterior is from normal. Each row gave the rates of 360 adapted draws, for the GEV and GPD.
_LATTICES = ((20, 61, 0.7), (8, 127, 0.75), (0, 251, 0.85))
_MOST_FOR_THE_SMALLEST = 3  # parameters; 61 points cannot fill more dimensions
_NEAR_THE_MODE = 0.05  # in log density, which is a third of a standard deviation
_WIDEST = 2.0  # coordinates are of order 1, so a flatter direction at the mode says nothing of the spread


def weigh_on_lattice(target: Target, rng: np.random.Generator, start: Array | None = None) -> Weighted:
    """`start` has coordinates near the mode of each history, if any are known."""
    objective = target.posterior_objective()
    if start is None:
        mode = target.maximise(objective, _NEAR_THE_MODE)
    else:
        mode = newton_maximise(objective, start, _NEAR_THE_MODE)
    dimension, histories = mode.point.shape
    lattices = _LATTICES if dimension <= _MOST_FOR_THE_SMALLEST else _LATTICES[1:]
    size, width = next((size, width) for fewest, size, width in lattices if target.count >= fewest * dimension)

    uniform = (_lattice(size, dimension) + rng.random((histories, dimension, 1))) % 1
    axes = width * Proposal(mode.point, mode.covariance(_WIDEST)).axes
    log_volume = np.log(np.diagonal(axes, axis1=1, axis2=2)).sum(axis=1)
    log_proposal = np.log((uniform * (1 - uniform)).prod(axis=1)).T - log_volume
    free = np.ascontiguousarray((axes @ special.logit(uniform)).transpose(1, 2, 0)) + mode.point[:, None, :]
    return Weighted(objective(free, np.arange(histories)) - log_proposal, free)


@functools.cache
def _lattice(size: int, dimension: int) -> Array:
    """Of the shape (dimension, size), for the g with the least sum over the points of prod(1 + 2 pi^2 B(x)).

    B is the Bernoulli polynomial x^2 - x + 1/6 (the criterion P2 of Sloan and Joe 1994, Lattice Methods for Multiple
    Integration).
    """
    powers = np.array([[pow(g, power, size) for power in range(dimension)] for g in range(1, size // 2 + 1)])
    candidates = powers[:, :, None] * np.arange(size) % size / size
    bernoulli = candidates**2 - candidates + 1 / 6
    return np.asarray(candidates[(1 + 2 * np.pi**2 * bernoulli).prod(axis=1).sum(axis=1).argmin()])
