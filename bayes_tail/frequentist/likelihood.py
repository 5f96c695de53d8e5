"""Maximum likelihood for any target."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Generic, TypeVar, cast

import numpy as np
from scipy import special

from bayes_tail.frequentist.profile import profile_limits
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.numerics.optimiser import LocalMaximum, gradient
from bayes_tail.numerics.target import Target
from bayes_tail.risks.loss_target import LossTarget

Kind = TypeVar("Kind", bound=Target)
LossKind = TypeVar("LossKind", bound=LossTarget)

# The gain in log likelihood at which the climb stops. The user's own fit is quoted; simulated ones are only averaged.
_TOLERANCE = 1e-10
_TOLERANCE_IN_BULK = 2e-4  # within a fiftieth of a standard error, at the very worst


@dataclass(frozen=True, eq=False)
class Optimum(Generic[Kind]):
    """The maximum for each history of a target. Every array ends with the axis of the histories."""

    target: Kind  # the classical one
    peak: LocalMaximum

    @functools.cached_property
    def parameters(self) -> Parameters:
        return self.target.parameters_at(self.peak.point)

    @functools.cached_property
    def exists(self) -> Array:
        return self.peak.converged & np.isfinite(self.peak.height) & ~self.target.at_edge(self.parameters)[1]

    @functools.cached_property
    def regular(self) -> Array:
        """Whether the maximum is an interior one at which standard errors have their usual meaning."""
        concave = (np.linalg.eigvalsh(self.peak.curvature) > 0).all(axis=1)
        return self.exists & concave & self.target.is_regular(self.parameters)

    def standard_error(self, measure: str | Callable[[Parameters], Array]) -> Array:
        """Of a parameter, by its name, or of a function of the parameters.

        By the delta method: sqrt(g' V g), for the gradient g and the inverse V of the observed information.
        """
        function: Callable[[Parameters], Array] = itemgetter(measure) if isinstance(measure, str) else measure
        slope = gradient(lambda free: function(self.target.parameters_at(free)), self.peak.point).T
        with quietly():
            variance = (slope[:, None, :] @ self.peak.covariance() @ slope[:, :, None])[:, 0, 0]
            return np.where(self.regular, np.sqrt(variance), np.nan)


def maximise(target: Kind, *, thorough: bool = False) -> Optimum[Kind]:
    """Climb from the best start of each history; or, if `thorough`, from every start of a single history."""
    target = cast(Kind, target.classical())  # an average over thresholds gives its best, with the same abilities
    tolerance = _TOLERANCE if target.histories == 1 else _TOLERANCE_IN_BULK
    peak = target.maximise(target.likelihood_objective(), tolerance, thorough=thorough)
    if len(peak.height) == target.histories:
        return Optimum(target, peak)
    # A higher likelihood at a singular end is no rival to a true local maximum.
    best = np.lexsort((peak.height, Optimum(target, peak).exists))[-1:]
    return Optimum(
        target, LocalMaximum(peak.point[:, best], peak.height[best], peak.curvature[best], peak.converged[best])
    )


def quantile_limits(optimum: Optimum[LossKind], level: float, confidence: float) -> tuple[Array, Array]:
    """Profile-likelihood limits for the true quantile, on the loss scale.

    The search is on asinh((quantile - centre) / spread), on which a heavy tail's limits are not far apart.
    """

    def stretched(target: LossTarget, parameters: Parameters) -> Array:
        centre, spread = target.centre_and_spread
        return np.arcsinh((target.distribution(parameters).smooth_quantile(level) - centre) / spread)

    centre, spread = optimum.target.centre_and_spread
    with quietly():
        limits = profile_limits(optimum.target, optimum.peak, stretched, confidence)
        lower, upper = (np.where(optimum.exists, centre + spread * np.sinh(limit), np.nan) for limit in limits)
    if optimum.target.distribution(optimum.parameters).discrete:
        return np.ceil(lower), np.ceil(upper)
    return lower, upper


def small_sample_limits(optimum: Optimum[LossKind], level: float, confidence: float, count: int) -> Array:
    """`quantile_limits`, made to cover as often as they say: the two ends, for each history of `count` observations.

    With few observations the deviance is larger than its chi-square, so the critical value is raised by a Bartlett
    factor, 1 + parameters / count. That form is a rule of thumb, which docs/validation.md tests. And the classical fit
    takes the rate of exceeding a threshold as known, but here it is set free.
    """
    if (freed := optimum.target.unheld()) is not None:
        optimum = Optimum(freed, freed.maximise(freed.likelihood_objective()))
    critical = special.ndtri((1 + confidence) / 2) * np.sqrt(1 + len(optimum.target.coordinates) / count)
    return np.array(quantile_limits(optimum, level, float(2 * special.ndtr(critical) - 1)))
