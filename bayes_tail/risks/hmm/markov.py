"""Markov chains on a few states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.series.priors import ZERO


def stationary(transition: Array | Sequence[Sequence[Array]]) -> list[Array]:
    """The long-run probability of each state, in either namespace.

    It solves w = w @ transition by the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts, and
    so stays exact when switches are rare.
    """
    moves = [list(row) for row in transition]
    for last in range(len(moves) - 1, 0, -1):
        leaving = sum(moves[last][:last])
        for i in range(last):
            moves[i][last] = moves[i][last] / leaving
            for j in range(last):
                moves[i][j] = moves[i][j] + moves[i][last] * moves[last][j]
    weights: list[Array] = [np.ones(())]
    for j in range(1, len(moves)):
        weights.append(sum((weights[i] * moves[i][j] for i in range(j)), ZERO))
    total = sum(weights)
    return [weight / total for weight in weights]


def moved(chances: Array, transition: Array, steps: int = 1) -> Array:
    """The probabilities of the states `steps` later."""
    return (chances[..., :, None] * np.linalg.matrix_power(transition, steps)).sum(axis=-2)


def walks(first: Array, transition: Array, steps: int, rng: np.random.Generator) -> Array:
    """One path of states for each row of `first`, the probabilities of its first state."""
    from bayes_tail.risks.hmm import kernels

    transition = np.broadcast_to(transition, (len(first), *transition.shape[-2:]))
    tables = np.cumsum(np.concatenate([transition, first[:, None]], axis=1), axis=-1)
    return kernels.walks(np.ascontiguousarray(tables), rng.random((steps, len(first)))).T


def viterbi(first: Array, transition: Array, densities: Array) -> Array:
    """The likeliest whole path of states (Viterbi, 1967). Each row of `densities` may be scaled by any constant."""
    with quietly():
        moves, evidence = np.log(transition), np.log(densities)
        best = np.log(first) + evidence[0]
    came_from = np.zeros(densities.shape, dtype=np.intp)
    for step in range(1, len(densities)):
        routes = best[:, None] + moves
        came_from[step] = routes.argmax(axis=0)
        best = routes.max(axis=0) + evidence[step]
    path = np.full(len(densities), best.argmax())
    for step in range(len(densities) - 1, 0, -1):
        path[step - 1] = came_from[step, path[step]]
    return path
