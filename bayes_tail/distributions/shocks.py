"""The shocks of a GARCH model: normal or Student-t with unit variance, optionally with a GPD for the worst losses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.extreme import GPD
from bayes_tail.distributions.family import Family, Shape, reach
from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.symmetric import DF, NORMAL, STUDENT_T
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand

# Both ranges keep the variance finite. A shape of 0 or more also leaves the tail without an end point.
FINITE_VARIANCE_DF = Shape("df", 2.05, DF.upper, DF.prior, (8.0,))
SHOCK_TAIL_SHAPE = Shape("tail_shape", 0.0, 0.5, Prior("normal", mean=0, sd=0.25), (0.1,))


@dataclass(frozen=True)
class Shocks(Family):
    """The GPD takes over the worst `tail` of the probability, with the scale that keeps the density continuous."""

    heavy: bool = False
    tail: float | None = None

    label = "GARCH shocks"
    anchor = "centre"

    @property
    def shapes(self) -> tuple[Shape, ...]:  # type: ignore[override]
        body = (FINITE_VARIANCE_DF,) if self.heavy else ()
        return body if self.tail is None else (*body, SHOCK_TAIL_SHAPE)

    @property
    def _body(self) -> Family:
        return STUDENT_T if self.heavy else NORMAL

    def _body_shapes(self, shapes: tuple[Numeric, ...]) -> tuple[Numeric, ...]:
        return shapes[:1] if self.heavy else ()

    def _unit(self, xp: Namespace, shapes: tuple[Numeric, ...]) -> Numeric:
        """A Student-t has the variance df / (df - 2)."""
        return xp.sqrt(1 - 2 / shapes[0]) if self.heavy else 1.0

    def _body_logpdf(self, xp: Namespace, z: Numeric, shapes: tuple[Numeric, ...]) -> Array:
        unit = self._unit(xp, shapes)
        return self._body.logpdf(xp, z / unit, *self._body_shapes(shapes)) - xp.log(unit)

    def splice(self, xp: Namespace, *shapes: Numeric) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        """The GPD's threshold, scale and shape, and the log density at the threshold; zeros without a tail."""
        if self.tail is None:
            return 0.0, 0.0, 0.0, 0.0
        threshold = reach(xp, self._body, self.tail, *self._body_shapes(shapes)) * self._unit(xp, shapes)
        log_height = self._body_logpdf(xp, threshold, shapes)
        return threshold, self.tail / xp.exp(log_height), shapes[-1], log_height

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        body = self._body_logpdf(xp, z, shapes)
        if self.tail is None:
            return body
        threshold, scale, shape, log_height = self.splice(xp, *shapes)
        return xp.where(z > threshold, log_height + GPD.logpdf(xp, xp.abs(z - threshold) / scale, shape), body)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        body = self._body.logsf(z / self._unit(NUMPY, shapes), *self._body_shapes(shapes))
        if self.tail is None:
            return body
        threshold, scale, shape, _ = self.splice(NUMPY, *shapes)
        return np.where(z > threshold, math.log(self.tail) + GPD.logsf(np.abs(z - threshold) / scale, shape), body)

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        body = self._body.isf(log_survival, *self._body_shapes(shapes)) * self._unit(NUMPY, shapes)
        if self.tail is None:
            return body
        threshold, scale, shape, _ = self.splice(NUMPY, *shapes)
        within = log_survival - math.log(self.tail)
        return np.where(within < 0, threshold + scale * GPD.isf(within, shape), body)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shapes: Numeric) -> Array:
        body = self._body.draw(rng, size, *self._body_shapes(shapes)) * self._unit(NUMPY, shapes)
        if self.tail is None:
            return body
        threshold, scale, shape, _ = self.splice(NUMPY, *shapes)
        return np.where(body > threshold, threshold + scale * GPD.draw(rng, size, shape), body)

    def mean(self, *shapes: Numeric) -> Array:
        """Zero, but for what the GPD adds: its own part of the mean, less that of the body which it replaces.

        Beyond u, the body's part is its density at u, times (df - 2 + u^2) / (df - 1) for a Student-t.
        """
        if self.tail is None:
            return np.zeros(())
        threshold, scale, shape, log_height = self.splice(NUMPY, *shapes)
        factor = (shapes[0] - 2 + threshold**2) / (shapes[0] - 1) if self.heavy else 1.0
        return self.tail * (threshold + scale / (1 - shape)) - factor * np.exp(log_height)

    def extra_square(self, *shapes: Numeric) -> Array:
        """What the GPD adds to the mean square of 1, all on the side of losses. It is found as `mean` is.

        Beyond u, the body's part is `tail` + u x its density at u, the last times 1 + u^2 / (df - 2) for a Student-t.
        """
        if self.tail is None:
            return np.zeros(())
        threshold, scale, shape, log_height = self.splice(NUMPY, *shapes)
        factor = 1 + threshold**2 / (shapes[0] - 2) if self.heavy else 1.0
        own = threshold**2 + 2 * scale / (1 - shape) * (threshold + scale / (1 - 2 * shape))
        return self.tail * (own - 1) - threshold * factor * np.exp(log_height)

    def tail_index(self, *shapes: Numeric) -> Array:
        return np.asarray(shapes[-1]) if self.tail is not None else self._body.tail_index(*shapes)
