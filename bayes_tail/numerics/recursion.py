"""Log likelihoods that are recursions along a series. `recursion_op` carries them into PyTensor.

A model passes in its own module of `Kernels`. It imports that module late, because Numba is slow to load.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bayes_tail.numerics.backend import Array, Numeric

_GOLDEN_RATIO_BITS = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which scatters the bits of a hash


class Kernels(Protocol):
    """A module of functions that Numba compiles. A row holds every number that the recursion needs.

    A series is one or more runs of n numbers, end to end. The first run is the observations; a missing one is not
    finite.
    """

    __name__: str

    def values(self, rows: Array, series: Array) -> Array:
        """The log likelihood for each row."""

    def terms(self, row: Array, series: Array) -> Array:
        """The log density of each observation, given those before it."""

    def value_and_gradient(self, row: Array, series: Array) -> tuple[float, Array]:
        """The log likelihood, and its gradient in the row."""


def stacked(entries: Sequence[Numeric]) -> Array:
    """The entries side by side, along a new last axis."""
    return np.stack(np.broadcast_arrays(*entries), axis=-1).astype(float, copy=False)


def as_rows(entries: Sequence[Numeric]) -> tuple[Array, tuple[int, ...]]:
    """One row for each set of entries, and the shape that the sets had."""
    table = stacked(entries)
    return np.ascontiguousarray(table.reshape(-1, len(entries))), table.shape[:-1]


def as_series(series: Array) -> Array:
    """A fresh copy, because Numba would compile again for a read-only or strided array."""
    return np.array(series, dtype=float, order="C")


def distinct_rows(entries: Sequence[Numeric]) -> tuple[Array, Array]:
    """The different sets of entries, and which of them each set is. Resampled draws repeat many times over."""
    rows, layout = as_rows(entries)
    # Sorting a 64-bit hash is far quicker than sorting whole rows.
    fingerprint = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.view(np.uint64).T:
        fingerprint = (fingerprint ^ (fingerprint >> np.uint64(29))) * _GOLDEN_RATIO_BITS + column
    _, first, which = np.unique(fingerprint, return_index=True, return_inverse=True)
    return rows[first], which.reshape(layout)
