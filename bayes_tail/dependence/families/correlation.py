"""Correlation matrices: building them in either engine, checking those that users give, and repairing on request."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, Notice, suggestion
from bayes_tail.dependence.families.family import pairs_of
from bayes_tail.numerics.backend import Array, Namespace, Numeric

# One number for every pair; a square table in the order of the risks; or {first: {second: number}}.
Correlations = float | list[list[float]] | dict[str, dict[str, float]]

_ROUNDING = 1e-9
_LEAST_EIGENVALUE = 1e-6  # a repaired matrix lies just inside the set, so that it has a density


def _dimension(pairs: int) -> int:
    return (1 + math.isqrt(1 + 8 * pairs)) // 2


def as_matrix(values: Sequence[Numeric] | Array) -> Array:
    """Matrices of shape (..., risks, risks), from the correlation of each pair."""
    dimension = _dimension(len(values))
    stacked = np.stack(np.broadcast_arrays(*values), axis=-1)
    matrix = np.ones((*stacked.shape[:-1], dimension, dimension))
    first, second = np.triu_indices(dimension, 1)
    matrix[..., first, second] = matrix[..., second, first] = stacked
    return matrix


def matrix_in(xp: Namespace, values: Sequence[Array]) -> Array:
    """`as_matrix`, for either library."""
    if not xp.symbolic:
        return as_matrix(values)
    import pytensor.tensor as pt

    identity = np.eye(_dimension(len(values)))
    places = np.array([as_matrix(list(unit)) - identity for unit in np.eye(len(values))])
    stacked = pt.stack([np.float64(value) if isinstance(value, float) else value for value in values])
    return identity + (stacked[:, None, None] * places).sum(axis=0)


def inverse_and_log_determinant(xp: Namespace, values: Sequence[Array]) -> tuple[Array, Array]:
    """By the sweep operator, which needs no LAPACK in a compiled model and gives NaN for an inconsistent matrix."""
    matrix = matrix_in(xp, values)
    log_determinant = np.zeros(())
    for k, unit in enumerate(np.eye(_dimension(len(values)))):
        pivot, column = matrix[..., k, k], matrix[..., k] - unit
        outer = column[..., :, None] * column[..., None, :]
        matrix = matrix - outer / pivot[..., None, None] - 2 * np.outer(unit, unit)
        log_determinant = log_determinant + xp.log(pivot)
    return -matrix, log_determinant


def constrained(xp: Namespace, free: Sequence[Array]) -> tuple[list[Array], Array]:
    """The correlation of each pair, and the log Jacobian.

    Each row of the Cholesky factor is (sinh(free), ..., 1) scaled to length 1, so every point is a consistent matrix.
    For d risks the Jacobian is the product of every cosh(free), over that of each row's length to the power d + 1.
    """
    dimension = _dimension(len(free))
    below = matrix_in(xp, free) * np.tri(dimension, k=-1)
    rising, falling = xp.exp(below), xp.exp(-below)
    rows = np.eye(dimension) + (rising - falling) / 2
    squares = (rows * rows).sum(axis=-1)
    log_coshes = xp.log((rising + falling) / 2).sum(axis=(-2, -1))
    log_jacobian = log_coshes - (dimension + 1) / 2 * xp.log(squares).sum(axis=-1)
    rows = rows / xp.sqrt(squares)[..., None]
    matrix = (rows[:, None] * rows[None]).sum(axis=-1) if xp.symbolic else rows @ rows.swapaxes(-1, -2)
    return [matrix[..., first, second] for first, second in pairs_of(dimension)], log_jacobian


def unconstrained(matrix: Array) -> Array:
    """The inverse of `constrained`."""
    factor = np.linalg.cholesky(matrix)
    return np.arcsinh(factor / np.diag(factor)[:, None]).T[np.triu_indices(len(matrix), 1)]


def log_volume(dimension: int) -> float:
    """Of the set of correlation matrices (Lewandowski, Kurowicka and Joe, 2009)."""
    return float(sum(k * (k * math.log(2) + special.betaln((k + 1) / 2, (k + 1) / 2)) for k in range(1, dimension)))


def uniform_draws(rng: np.random.Generator, dimension: int, size: int) -> Array:
    """Shape (pairs, size), uniform over all correlation matrices: the cosines among d random directions in d + 1."""
    points = rng.standard_normal((size, dimension, dimension + 1))
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    return (points @ points.swapaxes(1, 2))[:, *np.triu_indices(dimension, 1)].T


def refuse_unknown_risks(given: Iterable[str], names: Sequence[str]) -> None:
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"there is no risk '{unknown[0]}'. {suggestion(unknown[0], names)}")


def read_correlations(given: Correlations, names: Sequence[str]) -> Array:
    """The matrix that a user gives, in any form of `Correlations`. It may still be inconsistent."""
    if isinstance(given, Mapping):
        matrix = _from_names(given, list(names))
    elif isinstance(given, int | float):
        matrix = as_matrix([float(given)] * len(pairs_of(len(names))))
    elif [np.size(row) for row in given] != [len(names)] * len(names):
        raise InputError(f"expected {len(names)} rows of {len(names)} numbers, in the order {', '.join(names)}.")
    else:
        matrix = np.array(given, dtype=float)
    if not np.all(np.abs(matrix) <= 1 + _ROUNDING):
        worst = np.abs(matrix).max()
        raise InputError(f"a correlation lies between -1 and 1, but one has a size of {worst:g}. Give fractions.")
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise InputError("the diagonal of a correlation matrix is all ones. Correct it.")
    if len(unequal := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING)):
        first, second = unequal[0]
        raise InputError(
            f"{names[first]} and {names[second]} have two correlations, {matrix[first, second]:g} and "
            f"{matrix[second, first]:g}. Make the matrix symmetric."
        )
    return np.clip(matrix, -1, 1)


def _from_names(given: Mapping[str, Mapping[str, float]], names: list[str]) -> Array:
    matrix = np.where(np.eye(len(names)), 1.0, np.nan)
    for first, row in given.items():
        for second, value in row.items():
            refuse_unknown_risks([first, second], names)
            matrix[names.index(first), names.index(second)] = value
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if len(missing := np.argwhere(np.isnan(matrix))):
        first, second = (names[risk] for risk in missing[0])
        raise InputError(f"{first} and {second} have no correlation. Give one for every pair, even if it is 0.")
    return matrix


def is_consistent(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > -_ROUNDING)


def consistent(matrix: Array, names: Sequence[str], repair: bool, what: str) -> tuple[Array, list[Notice]]:
    """The matrix itself if some losses could have it; otherwise a refusal, or with `repair` the nearest that is."""
    if is_consistent(matrix):
        return matrix, []
    if not repair:
        culprits = list(range(len(names)))
        for risk in range(len(names)):
            rest = [other for other in culprits if other != risk]
            if not is_consistent(matrix[np.ix_(rest, rest)]):
                culprits = rest
        raise InputError(
            f"{what} are inconsistent: no losses can have those among {', '.join(names[k] for k in culprits)} all at "
            f"once (the matrix is not positive semi-definite; its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}). Revise them, or set repair = true for the nearest that is."
        )
    mended = nearest(matrix)
    moved = sorted(pairs_of(len(names)), key=lambda pair: -abs(mended[pair] - matrix[pair]))[:6]
    changes = "; ".join(f"{names[i]} and {names[j]} from {matrix[i, j]:.3f} to {mended[i, j]:.3f}" for i, j in moved)
    message = f"{what[0].upper()}{what[1:]} were inconsistent, and were repaired. The largest changes: {changes}."
    return mended, [Notice("correlations-repaired", message)]


def nearest(matrix: Array) -> Array:
    """The nearest correlation matrix in squared distance, by Higham's (2002) alternating projections."""
    current = matrix.copy()
    correction = np.zeros_like(matrix)
    for _ in range(1000):
        sizes, axes = np.linalg.eigh(current - correction)
        projected = (axes * np.maximum(sizes, _LEAST_EIGENVALUE)) @ axes.T
        correction += projected - current
        current = projected.copy()
        np.fill_diagonal(current, 1)
        if np.abs(np.diag(projected) - 1).max() < 1e-10:
            break
    return projected / np.sqrt(np.outer(np.diag(projected), np.diag(projected)))
