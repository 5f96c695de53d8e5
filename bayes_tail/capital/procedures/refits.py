"""One model, fitted in every way to many histories at once. Each estimate is an array over the histories."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np

from bayes_tail.capital.codes import CONFIDENCE
from bayes_tail.capital.procedures.bulk_posterior import BulkPosterior
from bayes_tail.frequentist.likelihood import Optimum, maximise
from bayes_tail.frequentist.moments import match_moments
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.numerics.transforms import start_in_interval
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.loss_target import BulkTarget
from bayes_tail.risks.peers.moves import MOVES

# The methods, with "moments" and "l-moments". Their names are stored in the results.
LIKELIHOOD = "maximum-likelihood"
REFERENCE = "reference"  # the predictive bound under the reference priors
POSTERIOR_MEDIAN = "posterior-median"  # of the true quantile, under those priors
EXACTLY_UNBIASED = "unbiased"  # in closed form, where the model has one


@dataclass(frozen=True, eq=False)
class Refits:
    target: BulkTarget  # with the histories in it, all of them usable
    level: float
    rng: np.random.Generator
    draws: int | None = None  # see `BulkPosterior.of`
    _estimates: dict[str, Array] = field(default_factory=dict)

    @functools.cached_property
    def optimum(self) -> Optimum[BulkTarget]:
        return maximise(self.target)

    @functools.cached_property
    def exact(self) -> dict[str, Array] | None:
        return self.target.exact_procedures(self.level, CONFIDENCE)

    @functools.cached_property
    def posterior(self) -> BulkPosterior:
        """Under the risk's own priors. Reweighting draws that are already made is cheaper than making more."""
        if "reference" in vars(self) and _is_within(self.target, self.target.reference()):
            return self.reference.under_priors_of(self.target, self.rng)
        return self._posterior_of(self.target)

    @functools.cached_property
    def reference(self) -> BulkPosterior:
        reference = self.target.reference()
        if self.target.has_plain_priors and reference.priors == self.target.priors:
            return self.posterior
        return self._posterior_of(reference)

    def _posterior_of(self, target: BulkTarget) -> BulkPosterior:
        has_start = "optimum" in vars(self) and target.independent and target.belief is None
        start = _start_at(self.optimum, target) if has_start else None
        return BulkPosterior.of(target, self.level, self.rng, self.draws, start)

    def by(self, method: str) -> Array:
        """The estimate of the quantile; NaN where the method fails."""
        if method not in self._estimates:
            with quietly():
                self._estimates[method] = np.broadcast_to(self._estimate(method), (self.target.histories,))
        return self._estimates[method]

    def _estimate(self, method: str) -> Array:
        if method == REFERENCE:
            return self.exact["bound"] if self.exact else self.reference.bound()
        if method == POSTERIOR_MEDIAN:
            return self.reference.limits([0.5])[0]
        if method == EXACTLY_UNBIASED and self.exact:
            return self.exact["unbiased"]
        if method == LIKELIHOOD:
            fitted = self.optimum.target.distribution(self.optimum.parameters).quantile(self.level)
            return np.where(self.optimum.exists, fitted, np.nan)
        assert isinstance(self.target, FamilyTarget)  # moments are asked only of a plain sample
        parameters = match_moments(self.target, "moments" if method == "moments" else "l-moments")
        return self.target.distribution(parameters).quantile(self.level)

    def error_of(self, method: str) -> float:
        """For a single history. Only a figure from posterior draws has a Monte Carlo error."""
        if method == REFERENCE and not self.exact:
            return self._error_of_bound
        return self.reference.limit_error(0.5) if method == POSTERIOR_MEDIAN else 0.0

    @functools.cached_property
    def _error_of_bound(self) -> float:
        return self.reference.bound_error(float(self.by(REFERENCE)[0]))


@dataclass(frozen=True, eq=False)
class FittedHistories:
    """Refits of the histories that the model can hold, answering with NaN for the others."""

    target: BulkTarget
    level: float
    rng: np.random.Generator
    draws: int | None = None

    @functools.cached_property
    def usable_rows(self) -> Array:
        return np.flatnonzero(np.broadcast_to(self.target.usable, (self.target.histories,)))

    @functools.cached_property
    def refits(self) -> Refits:
        all_usable = len(self.usable_rows) == self.target.histories
        usable = self.target if all_usable else self.target.select(self.usable_rows)
        return Refits(usable, self.level, self.rng, self.draws)

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        with quietly():
            return self.target.centre_and_spread

    def for_every_row(self, of_usable: Array) -> Array:
        every = np.full((*np.shape(of_usable)[:-1], self.target.histories), np.nan)
        every[..., self.usable_rows] = of_usable
        return every

    def by(self, method: str) -> Array:
        return self.for_every_row(self.refits.by(method) if len(self.usable_rows) else np.empty(0))

    def error_of(self, method: str) -> float:
        return self.refits.error_of(method) if len(self.usable_rows) else 0.0


def _start_at(optimum: Optimum[BulkTarget], target: BulkTarget) -> Array:
    """The coordinates of `target` at the classical estimate, or at its usual start where that is on an edge.

    Those of loc and scale carry over. The others are stretched over the range of their priors, which differs.
    """
    classical = dict(zip(optimum.target.coordinates, optimum.peak.point, strict=True))
    start = [
        classical[name]
        if name in ("loc", "scale")
        else start_in_interval(optimum.parameters[name], *target.support(name))
        for name in target.coordinates
    ]
    is_inside = optimum.exists & ~optimum.target.at_edge(optimum.parameters)[0]
    return np.where(is_inside, start, target.starts()[:, 0])


def _is_within(target: BulkTarget, reference: BulkTarget) -> bool:
    """Whether draws under the reference prior reach all of the posterior. Experts may give it peaks that they miss."""
    if not target.has_plain_priors:
        return False
    ends = [(*target.support(name), *reference.support(name)) for name in target.coordinates]
    return all(least <= lower and upper <= most for lower, upper, least, most in ends)


def is_pivotal(target: BulkTarget) -> bool:
    """Whether only a location and a scale are unknown, and both are free of bounds."""
    unbounded = {"loc": (-np.inf, np.inf), "scale": (0, np.inf)}
    names = [name for name in target.coordinates if name not in MOVES]
    return target.independent and all(target.ranges[name] == unbounded.get(name) for name in names)
