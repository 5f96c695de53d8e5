"""Block maxima, or block minima as maxima of the negated series."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.namespace import Array, Namespace, Parameters
from bayes_tail.elicitation.terms import figure
from bayes_tail.errors import InputError
from bayes_tail.risks.family_risk import FamilyRisk
from bayes_tail.risks.family_target import FamilyTarget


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

    def _extremes(self, xp: Namespace) -> tuple[Array, Array]:
        return xp.data("least", self.ordered[..., 0]), xp.data("greatest", self.ordered[..., -1])

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        if not self._anchored:
            return super().place(xp, free, known)
        (least, greatest), shape = self._extremes(xp), known.get("shape", 0.0)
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
        needs = [shape * (parameters["loc"] - extreme) for extreme in self._extremes(xp)]
        return xp.maximum(xp.maximum(*needs) - self.priors["scale"].lower, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class GevRisk(FamilyRisk):
    """Each observation is the worst of a year; with the basis "observation", of a block of any length."""

    bases = ("annual-maximum", "observation")
    target_kind = GevTarget

    def refuse_unfit_data(self) -> None:
        super().refuse_unfit_data()
        if self.basis == "annual-maximum" and (self.per_year or 1) > 1.5:
            raise InputError(
                f"there are about {figure(self.per_year, 3)} observations a year, so they are not annual maxima. "
                'Give one for each year, or set basis = "observation" for a figure per block.'
            )
