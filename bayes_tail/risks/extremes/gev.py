"""Block maxima, or block minima as maxima of the negated series."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.formatting import figure
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import PartYears, block_maxima
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.risks.extremes.history_risk import HistoryRisk
from bayes_tail.risks.families.covariates import SlopedTarget
from bayes_tail.risks.families.resolution import refuse_improper_posterior
from bayes_tail.risks.families.target import FamilyTarget, across


@dataclass(frozen=True, eq=False)
class GevTarget(FamilyTarget):
    """Moves on the Gumbel scores of the least and greatest observation, in place of loc and scale.

    Any two scores and any shape give a GEV that holds all the data, and every such GEV arises once. So the sampler
    never meets an end point, and the prior is untouched: only a Jacobian is added.
    """

    @property
    def _anchored(self) -> bool:
        loc, scale = self.priors["loc"], self.priors["scale"]
        unconfined = (loc.lower, loc.upper, scale.lower, scale.upper) == (-math.inf, math.inf, 0, math.inf)
        return unconfined and not loc.is_fixed and not scale.is_fixed and self.count > 1

    def _extremes(self, xp: Namespace, known: Parameters) -> tuple[Array, Array]:
        return xp.data("least", self.ordered[..., 0]), xp.data("greatest", self.ordered[..., -1])

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        if not self._anchored:
            return super().place(xp, free, known)
        (least, greatest), shape = self._extremes(xp, known), known.get("shape", 0.0)
        low, width = free["loc"], xp.exp(free["scale"])
        scale = (greatest - least) * xp.exp(-shape * low) / xp.expm1_ratio(shape, width)
        log_jacobian = 3 * xp.log(scale) - xp.log(greatest - least) + shape * (2 * low + width) + free["scale"]
        return {"loc": least - scale * xp.expm1_ratio(shape, low), "scale": scale}, log_jacobian

    def place_starts(self, shapes: Parameters) -> Parameters:
        if not self._anchored:
            return super().place_starts(shapes)
        low, high = -np.log(-np.log(np.array([0.56, self.count - 0.44]) / (self.count + 0.12)))
        return {"loc": low, "scale": math.log(high - low)}

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.count == 0:
            return 0.0
        shape = parameters.get("shape", 0.0)
        needs = [shape * (parameters["loc"] - extreme) for extreme in self._extremes(xp, parameters)]
        return xp.maximum(xp.maximum(*needs) - self.priors["scale"].lower, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class SlopedGevTarget(SlopedTarget, GevTarget):
    """Each observation has a loc and a scale of its own."""

    @property
    def _anchored(self) -> bool:
        return super()._anchored and not self.design.scale

    def _extremes(self, xp: Namespace, known: Parameters) -> tuple[Array, Array]:
        levelled = self.history - self.design.shift(xp, known)
        return levelled.min(axis=-1), levelled.max(axis=-1)

    def _levelled(self, xp: Namespace, losses: Array, parameters: Parameters) -> Array:
        """Each loss as it would have been at the values to predict for."""
        loc, design = xp.across(parameters["loc"]), self.design
        return loc + (losses - loc - design.shift(xp, parameters)) * xp.exp(-design.log_stretch(xp, parameters))

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Array:
        distances = xp.across(parameters["loc"]) - self._levelled(xp, self.history, parameters)
        needed = (xp.across(parameters.get("shape", 0.0)) * distances).max(axis=-1)
        return xp.maximum(needed - self.priors["scale"].lower, 0.0)

    def standard_terms(self, xp: Namespace, losses: Array, parameters: Parameters, shares: Array = None) -> Array:
        terms = super().standard_terms(xp, self._levelled(xp, losses, parameters), parameters, shares)
        return terms - self.design.log_stretch(xp, parameters)

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        loc, stretch = NUMPY.across(parameters["loc"]), np.exp(self.design.log_stretch(NUMPY, parameters))
        return loc + self.design.shift(NUMPY, parameters) + (super().simulate(parameters, rng, size) - loc) * stretch

    def transforms(self, parameters: Parameters) -> Array:
        levelled = self._levelled(NUMPY, self.history, parameters)
        return self.family_distribution(across(parameters)).logsf(np.sort(levelled, axis=-1))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GevRisk(HistoryRisk):
    """Each observation is the worst of a year; with the basis "observation", of a block of any length.

    With `blocks = "year"`, the data are a dated history, of which the worst value of each year is taken.
    """

    blocks: Literal["year"] | None = None
    part_years: PartYears = "keep"

    bases = ("annual-maximum", "observation")

    def prepared(self, series: Observations) -> Observations:
        if self.blocks:
            with located("blocks"):
                series = block_maxima(series, self.terms.sign, self.first_month, self.part_years)
        elif self.part_years != "keep":
            raise InputError('part_years applies to blocks. Add blocks = "year", or remove it.')
        return super().prepared(series)

    @functools.cached_property
    def per_year(self) -> float | None:
        return 1.0 if self.blocks else super().per_year

    def build_target(self) -> FamilyTarget:
        self.refuse_unfit_data()
        kind: Any = functools.partial(SlopedGevTarget, design=self.design) if self.design.at else GevTarget
        target = kind(self.family, self.losses, **self.prior_parts())
        refuse_improper_posterior(target)
        return target

    def refuse_unfit_data(self) -> None:
        super().refuse_unfit_data()
        if self.blocks and self.basis != "annual-maximum":
            raise InputError('the worst of each year has the basis "annual-maximum". Remove basis, or blocks.')
        if self.basis == "annual-maximum" and (self.per_year or 1) > 1.5:
            raise InputError(
                f"there are about {figure(self.per_year, 3)} observations a year, so they are not annual maxima. "
                'Set blocks = "year" to take the worst of each year, or basis = "observation" for a figure per block.'
            )
