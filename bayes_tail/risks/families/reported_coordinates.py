"""Coordinates for positive losses that were seen only above a reporting threshold.

Such data leave a long, curved ridge in the scale, along which ever fewer losses are reported. How far into the family
the threshold lies is a coordinate on which that ridge is short and nearly straight. Only a Jacobian is added.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_tail.distributions.family import Family, QuantileFormula, shapes_in
from bayes_tail.distributions.positive import Lognormal
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.risks.families.coordinates import Coordinates

_NEAR = 2.5  # standard deviations of the logarithms; a threshold farther below the median hides too little to matter


def suits(family: Family, losses: Array, threshold: float) -> bool:
    if family.anchor != "origin" or not isinstance(family, Lognormal | QuantileFormula) or len(losses) < 2:
        return False
    logs = np.log(np.maximum(losses, threshold))
    return bool(np.median(logs) - math.log(threshold) < _NEAR * logs.std())


class ReportedCoordinates(Coordinates):
    """In place of the scale: log H, where H = -log S(threshold); for a lognormal, arcsinh of its normal score."""

    @property
    def _anchored(self) -> bool:
        return "scale" in self.names and self.prior.support("scale") == (0, math.inf)

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        if not self._anchored:
            return super().place(xp, free, known)
        assert self.observations.entries is not None
        shapes, grown = shapes_in(self.family, known), xp.exp(free["scale"])
        if isinstance(self.family, QuantileFormula):
            standard = self.family.isf_formula(xp, -grown, *shapes)
            log_standard = xp.log(standard)
            # The standard threshold z rises with H at one over the hazard rate, which is f(z) exp(H).
            log_slope = free["scale"] - self.family.logpdf(xp, standard, *shapes) - grown - log_standard
        else:
            log_standard = shapes[0] * (grown - 1 / grown) / 2
            log_slope = xp.log(shapes[0] * (grown + 1 / grown) / 2)
        log_scale = math.log(self.observations.entries.min()) - log_standard
        return {"scale": xp.exp(log_scale)}, log_scale + log_slope

    def place_starts(self, shapes: Parameters) -> Parameters:
        """With the threshold near the median."""
        return {"scale": np.array(-0.4)} if self._anchored else super().place_starts(shapes)
