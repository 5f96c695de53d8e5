"""Coordinates for the GEV and GPD, whose supports have an end that moves with the parameters.

They are the standard scores of the most extreme observations. Any scores and any shape give a distribution that holds
all the data, and every such distribution arises once. So a sampler never meets an end point, and the prior is
untouched: only a Jacobian is added.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from bayes_tail.numerics.backend import Array, Namespace, Numeric, Parameters
from bayes_tail.numerics.transforms import start_in_interval
from bayes_tail.risks.families.coordinates import Coordinates

_EULER = 0.58  # the greatest of n standard exponentials is log n plus about this


class GevCoordinates(Coordinates):
    """In place of loc and scale: the Gumbel score y of the least observation, and the log of the greatest's lead.

    An observation with the score y lies at loc + scale (exp(shape y) - 1) / shape.
    """

    @functools.cached_property
    def _anchored(self) -> bool:
        if "loc" not in self.names or "scale" not in self.names or self.design.scale:
            return False
        unconfined = (*self.prior.support("loc"), *self.prior.support("scale")) == (-math.inf, math.inf, 0, math.inf)
        observations = self.observations
        if observations.ends is None or self.design.at:
            return unconfined and int(observations.exact.sum()) > 1
        lower, upper = observations.ends
        return unconfined and bool(np.any(lower.max(axis=-1) > upper.min(axis=-1)))

    @property
    def rows_within_end_point(self) -> Array | None:
        return self.observations.exact if self.family.shapes else None

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        if not self._anchored:
            return super().place(xp, free, known)
        least, greatest = self.least(xp, known), self.greatest(xp, known)
        shape = known.get("shape", 0.0)
        low, width = free["loc"], xp.exp(free["scale"])
        scale = (greatest - least) * xp.exp(-shape * low) / xp.expm1_ratio(shape, width)
        log_jacobian = 3 * xp.log(scale) - xp.log(greatest - least) + shape * (2 * low + width) + free["scale"]
        return {"loc": least - scale * xp.expm1_ratio(shape, low), "scale": scale}, log_jacobian

    def place_starts(self, shapes: Parameters) -> Parameters:
        if not self._anchored:
            return super().place_starts(shapes)
        count = len(self.observations)
        shares = np.array([0.56, count - 0.44]) / (count + 0.12)  # Gringorten's (1963) plotting positions
        low, high = -np.log(-np.log(shares))
        return {"loc": low, "scale": np.log(high - low)}

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Numeric:
        if not self.observations.bounded_count:
            return 0.0
        loc, shape = parameters["loc"], parameters.get("shape", 0.0)
        nearest_end = xp.where(shape > 0, self.least(xp, parameters, loc), self.greatest(xp, parameters, loc))
        return xp.maximum(-shape * nearest_end - self.prior.support("scale")[0], 0.0)


class GpdCoordinates(Coordinates):
    """In place of the scale: the log of the exponential score of the greatest excess."""

    @functools.cached_property
    def _anchored(self) -> bool:
        return "scale" in self.names and self.prior.support("scale") == (0, math.inf)

    @property
    def rows_within_end_point(self) -> Array | None:
        return self.observations.end("lower") == self.observations.values if self.family.shapes else None

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        if not self._anchored:
            return super().place(xp, free, known)
        shape, score = known.get("shape", 0.0), xp.exp(free["scale"])
        scales = xp.expm1_ratio(shape, score)
        scale = self.greatest(xp, known) / scales
        return {"scale": scale}, xp.log(scale / scales) + shape * score + free["scale"]

    def place_starts(self, shapes: Parameters) -> Parameters:
        if not self._anchored:
            return {"scale": start_in_interval(self.spread, *self.prior.support("scale"), spread=self.spread)}
        count = np.sum((self.observations.values > 0) & ~self.observations.truncated, axis=-1)
        return {"scale": np.log(np.log(count + 0.5) + _EULER)}

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Array:
        needed = -parameters.get("shape", 0.0) * self.greatest(xp, parameters)
        return xp.maximum(needed - self.prior.support("scale")[0], 0.0)
