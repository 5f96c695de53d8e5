"""A body spliced to a GPD tail, so that a tail model can be weighed against whole distributions.

The tail starts where the body alone would have 10% left. Its scale and weight follow from keeping the density and
its slope continuous there, so it adds one parameter, the shape.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_tail.distributions.extreme import GPD
from bayes_tail.distributions.family import Family, ReachFormula
from bayes_tail.distributions.positive import HEAVY_SHAPE, LOG_SD, LOGNORMAL
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Operand, log1mexp

_BODY_SHARE = 0.9
_SCORE = float(special.ndtri(_BODY_SHARE))


class Spliced(ReachFormula):
    body: ClassVar[Family]

    @abstractmethod
    def _join(self, xp: Namespace, *body_shapes: Operand) -> tuple[Array, Array]:
        """Where the tail starts, and how fast the body's log density falls there."""

    @abstractmethod
    def _body_at_score(self, score: Array, *body_shapes: Numeric) -> Array: ...

    def _tail(self, xp: Namespace, *shapes: Operand) -> tuple[Array, Array, Array, Array]:
        """The start and scale of the tail, the log of its probability, and the log of the total before normalising."""
        start, fall = self._join(xp, *shapes[:-1])
        scale = (1 + shapes[-1]) / fall
        log_mass = self.body.logpdf(xp, start, *shapes[:-1]) + xp.log(scale)
        log_total = xp.log(_BODY_SHARE + xp.exp(log_mass))
        return start, scale, log_mass - log_total, log_total

    def logpdf(self, xp: Namespace, z: Operand, *shapes: Operand) -> Array:
        start, scale, log_share, log_total = self._tail(xp, *shapes)
        tail = log_share - xp.log(scale) + GPD.logpdf(xp, xp.abs(z - start) / scale, shapes[-1])
        return xp.where(z > start, tail, self.body.logpdf(xp, z, *shapes[:-1]) - log_total)

    def logsf(self, z: Numeric, *shapes: Numeric) -> Array:
        start, scale, log_share, log_total = self._tail(NUMPY, *shapes)
        body = log1mexp(log1mexp(self.body.logsf(z, *shapes[:-1])) - log_total)
        return np.where(z > start, log_share + GPD.logsf((z - start) / scale, shapes[-1]), body)

    def isf(self, log_survival: Numeric, *shapes: Numeric) -> Array:
        start, scale, log_share, log_total = self._tail(NUMPY, *shapes)
        body = self._body_at_score(special.ndtri_exp(log1mexp(log_survival) + log_total), *shapes[:-1])
        return np.where(log_survival < log_share, start + scale * GPD.isf(log_survival - log_share, shapes[-1]), body)

    def reach_formula(self, xp: Namespace, survival: float, *shapes: Operand) -> Array:
        # The tail holds 10% or more, so any quantile that an expert is asked for lies in it or next to it.
        start, scale, log_share, _ = self._tail(xp, *shapes)
        return start + scale * GPD.isf_formula(xp, np.log(survival) - log_share, shapes[-1])

    def tail_index(self, *shapes: Numeric) -> Array:
        return GPD.tail_index(shapes[-1])


class NormalGpd(Spliced):
    label = "normal body with a GPD tail"
    anchor = "centre"
    shapes = (HEAVY_SHAPE,)
    body = NORMAL

    def _join(self, xp: Namespace, *body_shapes: Operand) -> tuple[Array, Array]:
        return np.asarray(_SCORE), np.asarray(_SCORE)

    def _body_at_score(self, score: Array, *body_shapes: Numeric) -> Array:
        return score


class LognormalGpd(Spliced):
    label = "lognormal body with a GPD tail"
    anchor = "origin"
    shapes = (replace(LOG_SD, trials=(0.3, 0.7, 1.3), matching=None), HEAVY_SHAPE)
    body = LOGNORMAL

    def _join(self, xp: Namespace, *body_shapes: Operand) -> tuple[Array, Array]:
        start = xp.exp(_SCORE * body_shapes[0])
        return start, (1 + _SCORE / body_shapes[0]) / start

    def _body_at_score(self, score: Array, *body_shapes: Numeric) -> Array:
        return np.exp(score * body_shapes[0])


NORMAL_GPD, LOGNORMAL_GPD = NormalGpd(), LognormalGpd()
