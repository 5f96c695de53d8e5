"""A weighted average of posteriors: of the members of a robustness set, or of one model alone."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.convergence import mean_error
from bayes_tail.inference.posterior import Posterior, shift_for_error
from bayes_tail.numerics.backend import Array


@dataclass(frozen=True, eq=False)
class Average:
    """Posteriors with weights that add up to 1, and the Monte Carlo error of the logarithm of each weight."""

    posteriors: Sequence[Posterior]
    weights: Sequence[float] = (1.0,)
    log_weight_errors: Sequence[float] = (0.0,)

    @functools.cached_property
    def predictive(self) -> Predictive:
        return Predictive.average([posterior.predictive for posterior in self.posteriors], self.weights)

    def led_by(self, first: Posterior) -> Average:
        """The same average with `first` in front, at no weight if it was not in it."""
        rows = list(zip(self.posteriors, self.weights, self.log_weight_errors, strict=True))
        leading = [row for row in rows if row[0] is first] or [(first, 0.0, 0.0)]
        others = [row for row in rows if row[0] is not first]
        posteriors, weights, errors = zip(*leading, *others, strict=True)
        return Average(list(posteriors), list(weights), list(errors))

    def error_of_mean(self, per_draw: Sequence[Array]) -> float:
        """The Monte Carlo error of m = sum(w_k m_k), where m_k is the mean of `per_draw` under posterior k.

        By the delta method its square is sum(w_k^2 (s_k^2 + e_k^2 (m_k - m)^2)), where s_k is the error of m_k and
        e_k that of log w_k.
        """
        weights = np.array(self.weights)
        means = np.array([values.mean() for values in per_draw])
        pairs = zip(self.posteriors, per_draw, strict=True)
        from_draws = [mean_error(posterior.sample.by_chain(values)) for posterior, values in pairs]
        from_weights = np.array(self.log_weight_errors) * (means - weights @ means)
        return float(np.linalg.norm(weights * np.hypot(from_draws, from_weights)))

    def weight_error(self, number: int) -> float:
        """The Monte Carlo error of one weight, which is the average of 1 under that posterior and 0 under the rest."""
        weights = np.array(self.weights)
        indicator = np.arange(len(weights)) == number
        return float(np.linalg.norm(weights * self.log_weight_errors * (indicator - weights[number])))

    def predictive_quantile(self, level: float) -> tuple[float, float]:
        """The loss at which the averaged survival function is 1 - level, and its Monte Carlo error."""
        loss = float(self.predictive.quantile(level))
        error = self.error_of_mean([np.exp(posterior.distribution.logsf(loss)) for posterior in self.posteriors])
        return loss, shift_for_error(self.predictive, loss, error)
