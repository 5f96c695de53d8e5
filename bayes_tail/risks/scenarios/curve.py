"""A positive loss whose distribution passes through stated quantiles."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, quietly

_LOG_PEAK = -0.5 * math.log(2 * math.pi)  # of a standard normal density


def score_of(period: float) -> float:
    """The normal score that is exceeded once in `period`."""
    return -float(special.ndtri(1 / period))


def broken_line(xp: Namespace, x: Numeric, xs: Sequence[Numeric], ys: Sequence[Numeric]) -> Array:
    """Straight between the points, whose `xs` rise, and straight on beyond the first and the last."""
    y = ys[0] + np.subtract(x, xs[0]) * ((ys[1] - ys[0]) / (xs[1] - xs[0]))
    for k in range(1, len(xs) - 1):
        y = xp.where(x > xs[k], ys[k] + (x - xs[k]) * ((ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k])), y)
    return y


@dataclass(frozen=True, eq=False)
class QuantileCurve(Distribution):
    """The log of the loss is a broken line in its normal score, so with two points this is the lognormal.

    With `pareto_tail`, beyond the last point it is a straight line in the log of the return period instead, with the
    slope of the last two points.
    """

    periods: tuple[float, ...]
    log_losses: tuple[Array, ...]
    pareto_tail: bool = False

    @property
    def scores(self) -> list[float]:
        return [score_of(period) for period in self.periods]

    def mapped(self, change: Callable[[Array], Array]) -> QuantileCurve:
        return replace(self, log_losses=tuple(map(change, self.log_losses)))

    @property
    def _last_slope(self) -> Array:
        return (self.log_losses[-1] - self.log_losses[-2]) / math.log(self.periods[-1] / self.periods[-2])

    @property
    def tail_index(self) -> Array:
        return self._last_slope if self.pareto_tail else np.zeros(np.shape(self._last_slope))

    def _score(self, xp: Namespace, log_loss: Array) -> Array:
        return broken_line(xp, log_loss, self.log_losses, self.scores)

    def _pareto_logsf(self, log_loss: Array) -> Array:
        return -math.log(self.periods[-1]) - (log_loss - self.log_losses[-1]) / self._last_slope

    def logsf(self, loss: Numeric) -> Array:
        with quietly():
            log_loss = np.log(np.maximum(loss, 0.0))
            lognormal = special.log_ndtr(-self._score(NUMPY, log_loss))
        if not self.pareto_tail:
            return lognormal
        return np.where(log_loss > self.log_losses[-1], self._pareto_logsf(log_loss), lognormal)

    def survival(self, loss: Array) -> Array:
        """For positive losses, and quicker than by way of `logsf`."""
        return np.exp(self.logsf(loss)) if self.pareto_tail else special.ndtr(-self._score(NUMPY, np.log(loss)))

    def isf(self, log_survival: Numeric) -> Array:
        with quietly():
            log_loss = broken_line(NUMPY, -special.ndtri_exp(log_survival), self.scores, self.log_losses)
            if self.pareto_tail:
                beyond = -log_survival - math.log(self.periods[-1])
                log_loss = np.where(beyond > 0, self.log_losses[-1] + self._last_slope * beyond, log_loss)
            return np.exp(log_loss)

    def log_likelihood(self, xp: Namespace, loss: Array, floor: float, cap: float) -> Array:
        """Of a loss that is exact between `floor` and `cap`, and otherwise known only to have reached one of them.

        The density is phi(z) z' / loss, where z is the normal score and z' its slope in the log of the loss.
        """
        log_loss = xp.log(xp.minimum(xp.maximum(loss, floor), cap))
        logs, scores = self.log_losses, self.scores
        slope = (scores[1] - scores[0]) / (logs[1] - logs[0])
        for k in range(1, len(logs) - 1):
            slope = xp.where(log_loss > logs[k], (scores[k + 1] - scores[k]) / (logs[k + 1] - logs[k]), slope)
        score = self._score(xp, log_loss)
        exact = _LOG_PEAK - score**2 / 2 + xp.log(slope) - log_loss
        if floor == 0 and math.isinf(cap):
            return exact
        censored = xp.log(xp.erfc(xp.where(loss >= cap, score, -score) / math.sqrt(2)) / 2)
        return xp.where((loss < floor) | (loss >= cap), censored, exact)
