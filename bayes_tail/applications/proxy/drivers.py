"""Risk drivers, each an increasing function of one standard normal, and their joint scenarios."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import ndtr

from bayes_tail.applications.inputs import finite_vector
from bayes_tail.applications.tail import require_tail
from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array

DriverCorrelations = Mapping[tuple[str, str], float]


class Driver(Protocol):
    @property
    def stresses(self) -> tuple[float, float, float]:
        """The low, base and high values at which a proxy is fitted."""

    def at(self, normals: Array) -> Array:
        """The quantiles that match these standard normal values."""


class ShiftedLognormal(Keys):
    """``median + b (exp(c Z) - 1) / c``, through three quantiles.

    `high` is the quantile at `level` and `low` the one at ``1 - level``. If they lie B above and A below the median,
    at Z = k and -k, then ``c = log(B / A) / k`` and ``b = c A B / (B - A)``. Equal gaps give a normal.

    Examples
    --------
    >>> ShiftedLognormal(low=0.5, median=1, high=2).at(np.array([0.0, 2.5758293])).round(6).tolist()
    [1.0, 2.0]
    """

    low: float
    median: float
    high: float
    level: float = Field(default=0.995, gt=0.5, lt=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.low < self.median < self.high:
            raise InputError(
                f"the quantiles must rise from low to median to high, but are {self.low:g}, {self.median:g} and "
                f"{self.high:g}. Put them in order of size, whichever of them is the adverse one."
            )
        return self

    @property
    def stresses(self) -> tuple[float, float, float]:
        return self.low, self.median, self.high

    def at(self, normals: Array) -> Array:
        above = self.high - self.median
        skew = math.log(above / (self.median - self.low))
        steps = np.asarray(normals) / NormalDist().inv_cdf(self.level)
        return self.median + above * (np.expm1(skew * steps) / math.expm1(skew) if skew else steps)


class SampledDriver:
    """A driver given by equally likely draws, such as those from a fitted risk's posterior predictive.

    `base` is its value today, the median by default. The stresses are its quantiles at `level` and ``1 - level``.

    Examples
    --------
    >>> SampledDriver(range(2001), base=900).stresses[:2]
    (10.0, 900.0)
    """

    def __init__(self, draws: ArrayLike, base: float | None = None, level: float = 0.995) -> None:
        self._sorted = np.sort(finite_vector(draws, "draws"))
        require_tail(len(self._sorted), level, "draws")
        normal = NormalDist().inv_cdf(level)
        low, median, high = self.at(np.array([-normal, 0, normal])).tolist()
        self.stresses = low, median if base is None else float(base), high
        if not low < self.stresses[1] < high:
            raise InputError(
                f"the base value, {self.stresses[1]:g}, must lie between the driver's low and high quantiles, "
                f"{low:g} and {high:g}. Check that they are in the same terms."
            )

    def at(self, normals: Array) -> Array:
        count = len(self._sorted)
        return self._sorted[np.minimum((ndtr(normals) * count).astype(np.int64), count - 1)]


def simulate_drivers(
    drivers: Mapping[str, Driver], correlations: DriverCorrelations, count: int, seed: int
) -> dict[str, Array]:
    """Joint scenarios under a Gaussian copula. Pairs that are not listed are independent."""
    names = sorted(drivers)
    normals = np.array([generator(seed, "driver", name).standard_normal(count) for name in names])
    if correlations:
        normals = correlation_root(names, correlations) @ normals
    return {name: driver.at(normals[names.index(name)]) for name, driver in drivers.items()}


def correlation_root(names: list[str], correlations: DriverCorrelations) -> Array:
    matrix = np.eye(len(names))
    for (first, second), correlation in correlations.items():
        for name in (first, second):
            if name not in names:
                raise InputError(f"correlations: unknown driver '{name}'. {suggestion(name, names)}")
        if first == second or (second, first) in correlations or not -1 <= correlation <= 1:
            raise InputError(
                f"correlations: give '{first}' and '{second}' once, as different drivers, with a value from -1 to 1."
            )
        row, column = names.index(first), names.index(second)
        matrix[row, column] = matrix[column, row] = correlation
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -1e-10:
        involved = ", ".join(name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 0.05)
        raise InputError(
            f"correlations: those between {involved} cannot all hold at once (the matrix has an eigenvalue of "
            f"{eigenvalues[0]:.3f}). Move some towards zero."
        )
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
