"""Excesses that are censored, truncated, or depend on covariates."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget, padded
from bayes_tail.risks.families.covariates import Design, SlopedTarget

_BEYOND_THE_END = 200.0  # a hazard that leaves no chance, yet keeps gradients finite


@dataclass(frozen=True, eq=False, kw_only=True)
class ClaimsTarget(SlopedTarget, ThresholdTarget):
    """Above the threshold u, loss i has P(X > x) = p exp(-H_i(x - u)), where H_i is the cumulative hazard of a GPD
    with that loss's own scale, moved by its own shift in loc.

    A claim at its limit adds its survival in place of its density. One that would have gone unreported just above the
    threshold is conditioned on passing its own reporting threshold, and says nothing about p.
    """

    limits: Array  # for each excess, its policy limit less the threshold; infinite if it has none
    entries: Array  # likewise its reporting threshold, or 0 if that is no higher than the threshold
    lesser: Design  # the covariates of the trials that did not exceed

    @functools.cached_property
    def censored(self) -> Array:
        return self.history >= self.limits

    @functools.cached_property
    def exceedances(self) -> Array:
        return np.sum((self.entries == 0) & (self.history > 0), axis=-1)

    @functools.cached_property
    def _mean_excess(self) -> Array:
        return self.history.sum(axis=-1) / np.sum(self.history > 0, axis=-1)

    def classical(self) -> Self:
        target = super().classical()
        return replace(target, holds_probability=False) if self.design.loc else target

    @property
    def beyond_rivals(self) -> tuple[float, int]:
        """A shift in loc brings in which observations exceed. Other fits leave that out, at a constant chance."""
        if not self.design.loc:
            return 0.0, 0
        above, chance = self.exceedances, self.fixed.get(PROBABILITY, self.exceedances / self.trials)
        constant = special.xlogy(above, chance) + special.xlog1py(self.trials - above, -chance)
        return float(constant), int(PROBABILITY not in self.fixed)

    def _greatest(self, xp: Namespace, known: Parameters) -> Array:
        return self._levelled(xp, self.history, known, self.design).max(axis=-1)

    def _levelled(self, xp: Namespace, excesses: Array, parameters: Parameters, design: Design) -> Array:
        """Each excess as it would have been at the values to predict for."""
        moved = excesses - design.shift(xp, parameters)
        return moved * xp.exp(-design.log_stretch(xp, parameters)) if design.scale else moved

    def _hazard(self, xp: Namespace, excesses: Array, parameters: Parameters, design: Design) -> Array:
        shape = xp.across(parameters.get("shape", 0.0))
        z = self._levelled(xp, excesses, parameters, design) / xp.across(parameters["scale"])
        inside = shape * z > -1
        outside = xp.where(shape < 0, _BEYOND_THE_END, -_BEYOND_THE_END)
        return xp.where(inside, xp.log1p_ratio(shape, xp.where(inside, z, 0.0)), outside)

    def _terms(self, xp: Namespace, parameters: Parameters) -> Array:
        hazard = self._hazard(xp, self.history, parameters, self.design)
        log_scale = xp.log(xp.across(parameters["scale"])) + self.design.log_stretch(xp, parameters)
        log_rate = -xp.across(parameters.get("shape", 0.0)) * hazard - log_scale
        exact = 1.0 * ((self.history > 0) & ~self.censored)
        terms = xp.where(xp.abs(hazard) < _BEYOND_THE_END, exact * log_rate - hazard, -np.inf)
        if self.entries.any():
            terms = terms + 1.0 * (self.entries > 0) * self._hazard(xp, self.entries, parameters, self.design)
        return terms

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        total = self._terms(xp, parameters).sum(axis=-1)
        if not self.design.loc:
            return total + self._binomial(xp, parameters)
        passing = xp.across(parameters[PROBABILITY]) * xp.exp(-self._hazard(xp, 0.0, parameters, self.lesser))
        lesser = xp.where(passing < 1, xp.log1p(-xp.minimum(passing, 1 - 1e-12)), -np.inf).sum(axis=-1)
        return total + int(self.exceedances) * xp.log(parameters[PROBABILITY]) + lesser

    def objective(self, measure: Any) -> Any:
        whole = super().objective(measure)
        if not self.design.loc:
            return whole

        # Every trial enters the likelihood, not the excesses alone, so fewer points fit in memory at once.
        def evaluate(points: Array, histories: Array) -> Array:
            pieces = np.array_split(points, -(-points.shape[1] // max(1, 30_000 // self.trials)), axis=1)
            return np.concatenate([whole(piece, histories) for piece in pieces])

        return evaluate

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array:
        with quietly():
            return None if self.design.loc else self._terms(NUMPY, parameters)

    def kaplan_meier(self) -> tuple[Array, Array]:
        exact = np.sort(self.history[~self.censored])
        entered = np.searchsorted(np.sort(self.entries), exact)
        left = np.arange(len(exact)) + np.searchsorted(np.sort(self.history[self.censored]), exact)
        return exact, np.cumprod(1 - 1 / (entered - left + 1))

    def stacked(self, targets: Sequence[Self]) -> Self:
        limits, entries = padded([one.limits for one in targets], np.inf), padded([one.entries for one in targets])
        return replace(super().stacked(targets), limits=limits, entries=entries)

    def without_greatest(self) -> Self:
        kept = np.argsort(self.history)[:-1]
        parts = {name: getattr(self, name)[kept] for name in ("history", "limits", "entries")}
        return replace(self, trials=self.trials - 1, **parts)

    def with_history(self, history: Array) -> None:  # type: ignore[override]
        """Which claims exceed, and so their limits and covariates, would differ from one history to the next."""

    @property
    def evidence_about(self) -> tuple[str, Any]:
        kind, excesses = super().evidence_about
        if self.censored.any() or self.entries.any():
            kind += f", {self.censored.sum()} of them censored and {np.sum(self.entries > 0)} truncated"
        return kind, excesses

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        """The same claims again, each under its own limit, reporting threshold and covariates."""
        design = self.design
        with quietly():
            start = self._hazard(NUMPY, self.entries, parameters, design)
            hazard = np.where(np.abs(start) < _BEYOND_THE_END, start, 0.0) + rng.standard_exponential(
                (size, self.count)
            )
            z = NUMPY.expm1_ratio(NUMPY.across(parameters.get("shape", 0.0)), hazard)
            scale = NUMPY.across(parameters["scale"]) * np.exp(design.log_stretch(NUMPY, parameters))
        return np.clip(design.shift(NUMPY, parameters) + scale * z, self.entries, self.limits)

    def residuals(self, parameters: Parameters) -> Array:
        """For each claim, the hazard that it outlived. Under the model these are standard exponential, or censored."""
        with quietly():
            ends = (self._hazard(NUMPY, at, parameters, self.design) for at in (self.history, self.entries))
            return np.subtract(*ends)

    def transforms(self, parameters: Parameters) -> Array:
        return None if self.censored.any() else -np.sort(self.residuals(parameters), axis=-1)
