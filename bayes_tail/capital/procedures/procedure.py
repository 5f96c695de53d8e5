"""A procedure turns each history into one figure. It is settled by simulation, before the user's history is seen.

Whatever the simulation settles, it settles again for each of `RESAMPLES` reweightings of its histories. Those versions
follow the real one along the first axis of every array here. Their spread on the user's history is the Monte Carlo
error, which so covers the weights of the methods as well as their scaling.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array, quietly

RESAMPLES = 100  # which give a standard error to within 7%
_NORMAL_SCORES = np.append(0.0, special.ndtri((np.arange(RESAMPLES) + 0.5) / RESAMPLES))[:, None]
_LEAST_DISTANCE = 1e-3  # in spreads; it keeps the logarithm finite for an estimate at or below the centre


class FittedBatch(Protocol):
    """Many histories, which can be fitted by any of several methods."""

    @property
    def centre_and_spread(self) -> tuple[Array, Array]: ...

    def by(self, method: str) -> Array:
        """The estimate of the quantile from each history; NaN where the method fails."""

    def error_of(self, method: str) -> float:
        """The Monte Carlo error of that estimate, for a single history."""


Fits = TypeVar("Fits", bound=FittedBatch)
Fits_contra = TypeVar("Fits_contra", bound=FittedBatch, contravariant=True)


class Procedure(Protocol[Fits_contra]):
    def versions(self, fits: Fits_contra, count: int) -> Array:
        """The figures by the first `count` versions, of the shape (count, histories); NaN where there is none."""


def figures_of(procedure: Procedure[Fits], fits: Fits) -> Array:
    return procedure.versions(fits, 1)[0]


def figure_and_error(procedure: Procedure[Fits], fits: Fits) -> tuple[float, float]:
    """For a single history."""
    return with_error(procedure.versions(fits, 1 + RESAMPLES))


def with_error(versions: Array) -> tuple[float, float]:
    """The first version of one figure, and the standard deviation of the others."""
    figure = float(versions[0, 0])
    with quietly():
        return figure, float(np.std(versions[1:] - figure))


def versions_of(figures: Array, error: float, count: int = 1 + RESAMPLES) -> Array:
    """For figures whose Monte Carlo error is known already."""
    return figures + error * _NORMAL_SCORES[:count]


@dataclass(frozen=True)
class Method:
    """An estimate, used as it is."""

    name: str

    def versions(self, fits: FittedBatch, count: int) -> Array:
        return versions_of(fits.by(self.name), fits.error_of(self.name) if count > 1 else 0.0, count)


@dataclass(frozen=True, eq=False)
class Scaled:
    """centre + (estimate - centre) x exp(a + b t + c sqrt(1 + t^2)).

    Here t = log((estimate - centre) / spread) - middle, which says how heavy the tail looks, so the scaling adapts to
    the data. Far out the exponent is linear in t, so it cannot run away beyond the histories that tuned it. Centre and
    spread come from the history, so what holds at one loc and scale holds at all, and only shapes need simulating.
    """

    method: Method
    coefficients: Array  # a, b and c; or a alone
    middle: float

    def versions(self, fits: FittedBatch, count: int) -> Array:
        estimate = self.method.versions(fits, count)
        centre, spread = fits.centre_and_spread
        with quietly():
            terms = scaling_terms(log_distance(estimate[0], centre, spread) - self.middle, self.coefficients.shape[1])
            return np.asarray(centre + (estimate - centre) * np.exp(self.coefficients[:count] @ terms))


def log_distance(estimate: Array, centre: Array, spread: Array) -> Array:
    return np.log(np.maximum((estimate - centre) / spread, _LEAST_DISTANCE))


def scaling_terms(t: Array, count: int) -> Array:
    """What the first `count` of a, b and c multiply."""
    return np.array([np.ones(t.shape), t, np.sqrt(1 + t**2)][:count])


@dataclass(frozen=True, eq=False)
class Blend(Generic[Fits]):
    """A weighted mean of procedures. Where some fail, the others share their weight.

    A mean of unbiased figures is unbiased. A mean of bounds that hold also holds, because a survival function is convex
    in its tail. Unlike a choice of the best, it moves only a little when the level or the seed does.
    """

    parts: Mapping[str, Procedure[Fits]]  # by the names of their methods
    weights: Array  # (versions, parts)

    @property
    def shares(self) -> dict[str, float]:
        return dict(zip(self.parts, self.weights[0].tolist(), strict=True))

    def versions(self, fits: Fits, count: int) -> Array:
        parts: Sequence[Procedure[Fits]] = list(self.parts.values())
        if np.all(self.weights[:count, 0] == 1):  # the others need not be fitted
            return parts[0].versions(fits, count)
        figures = np.array([part.versions(fits, count) for part in parts])
        given = np.isfinite(figures)
        weights = given * self.weights[:count].T[:, :, None]
        weights = np.where(weights.any(axis=0), weights, given)
        with quietly():
            return np.asarray((weights * np.where(given, figures, 0)).sum(axis=0) / weights.sum(axis=0))
