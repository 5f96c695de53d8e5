"""Log likelihoods that are recursions along a series, for NumPy and PyTensor alike.

A kernel module offers `value_and_gradient(row, series)` and `values(rows, series)`, where a row holds every number that
the recursion needs. Numba is imported only when a likelihood is evaluated.
"""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_tail.numerics.backend import Array, Namespace


def kernels(name: str) -> Any:
    return importlib.import_module(
        "bayes_tail.numerics.tape_kernels" if name == "tape" else f"bayes_tail.risks.{name}.kernels"
    )


def recursion(xp: Namespace, name: str, entries: Sequence[Array], series: Array) -> Array:
    """The log likelihood of `series` for each set of `entries`."""
    if xp.symbolic:
        from bayes_tail.numerics.recursion_op import apply

        return apply(name, entries, series_data(xp, series))
    rows, layout = as_rows(entries)
    return kernels(name).values(rows, as_series(series)).reshape(layout)


def series_data(xp: Namespace, series: Array) -> Array:
    """PyMC takes no NaN as data, so there a gap is an infinity."""
    return xp.data("series", np.where(np.isnan(series), np.inf, series))


def stacked(entries: Sequence[Array]) -> Array:
    """The entries side by side, along a new last axis."""
    return np.stack(np.broadcast_arrays(*entries), axis=-1).astype(float, copy=False)


def as_rows(entries: Sequence[Array]) -> tuple[Array, tuple[int, ...]]:
    """One row for each set of entries, and the shape that the sets had."""
    table = stacked(entries)
    return np.ascontiguousarray(table.reshape(-1, len(entries))), table.shape[:-1]


def as_series(series: Array) -> Array:
    """A fresh copy, because Numba would compile again for a read-only or strided array."""
    return np.array(series, dtype=float, order="C")


def distinct_rows(entries: Sequence[Array]) -> tuple[Array, Array]:
    """The different sets of entries, and which of them each set is. Resampled draws repeat many times over."""
    rows, layout = as_rows(entries)
    fingerprint = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.view(np.uint64).T:
        fingerprint = (fingerprint ^ (fingerprint >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + column
    _, first, which = np.unique(fingerprint, return_index=True, return_inverse=True)
    return rows[first], which.reshape(layout)
