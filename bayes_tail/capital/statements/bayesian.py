"""Statements 6, 7 and 10, which rest on a posterior: of one model (amber), or averaged over a set (red)."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.statements.statement import CONFIDENCE, Statement
from bayes_tail.capital.statements.wording import Words
from bayes_tail.core.formatting import percent
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.convergence import mean_error
from bayes_tail.inference.posterior import Posterior, shift_for_error
from bayes_tail.inference.remote import remote_values_decide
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
        return Average(*map(list, zip(*leading, *(row for row in rows if row[0] is not first), strict=True)))

    def error_of_mean(self, per_draw: Sequence[Array]) -> float:
        """Of the average of something that is known for every draw of every posterior."""
        means, weights = np.array([values.mean() for values in per_draw]), np.array(self.weights)
        within = [mean_error(p.sample.by_chain(values)) for p, values in zip(self.posteriors, per_draw, strict=True)]
        between = np.array(self.log_weight_errors) * (means - weights @ means)
        return float(np.linalg.norm(weights * np.hypot(within, between)))

    def predictive_quantile(self, level: float) -> tuple[float, float]:
        """The loss, and its Monte Carlo error."""
        loss = float(self.predictive.quantile(level))
        error = self.error_of_mean([np.exp(posterior.distribution.logsf(loss)) for posterior in self.posteriors])
        return loss, shift_for_error(self.predictive, loss, error)


@dataclass(frozen=True, eq=False)
class TrueQuantile:
    """The posterior of the true quantile, on the loss scale."""

    average: Average
    level: float

    @functools.cached_property
    def draws(self) -> list[Array]:
        return [posterior.distribution.quantile(self.level) for posterior in self.average.posteriors]

    @functools.cached_property
    def _ordered(self) -> tuple[Array, Array]:
        weights = [np.full(len(x), weight / len(x)) for x, weight in zip(self.draws, self.average.weights, strict=True)]
        losses = np.concatenate(self.draws)
        order = losses.argsort()
        return losses[order], np.concatenate(weights)[order]

    @property
    def _weighty(self) -> list[Posterior]:
        return [x for x, weight in zip(self.average.posteriors, self.average.weights, strict=True) if weight > 1e-4]

    def at(self, shares: Array) -> Array:
        losses, weights = self._ordered
        return losses[np.minimum(np.searchsorted(np.cumsum(weights), shares), len(losses) - 1)]

    def limit(self, share: float) -> tuple[float, float]:
        """A quantile of the draws, and its Monte Carlo error."""
        loss = float(self.at(share))
        step = self.average.error_of_mean([(draws <= loss).astype(float) for draws in self.draws])
        return loss, float(np.ptp(self.at([share - step, share + step]))) / 2

    def mean(self, terms: Terms) -> tuple[float, float]:
        """The loss at the mean in the user's own terms, and its Monte Carlo error."""
        if not terms.simple_returns and not all(p.risk.target.quantile_has_mean for p in self.average.posteriors):
            return math.inf, math.nan
        if not terms.simple_returns and any(_remote_values_decide(p, self.level) for p in self._weighty):
            return math.nan, math.nan
        values = [terms.from_loss(draws) for draws in self.draws]
        mean = float(np.dot(self.average.weights, [each.mean() for each in values]))
        loss = float(terms.to_loss(mean))
        return loss, abs(float(terms.to_loss(mean - terms.sign * self.average.error_of_mean(values))) - loss)

    def mode(self, terms: Terms) -> float:
        """The peak of the density in the user's own terms, smoothed on a scale that straightens a long tail."""
        losses, weights = self._ordered
        values = terms.from_loss(losses)
        low, middle, high = terms.from_loss(self.at([0.1, 0.5, 0.9]))
        if self.average.predictive.discrete or low == middle or middle == high:
            distinct, which = np.unique(values, return_inverse=True)
            return float(terms.to_loss(distinct[np.bincount(which, weights).argmax()]))
        # A shifted logarithm under which the 10% and 90% points lie equally far from the median.
        skew = math.log((high - middle) / (middle - low)) or 1e-9
        unit = (high - middle) * skew / math.expm1(skew)
        stretched = np.log(np.maximum(1 + skew * (values - middle) / unit, 1e-12)) / skew
        mass, edges = np.histogram(stretched, 800, (-4, 4), weights=weights)
        width = 0.7 * float(np.sum(weights**2)) ** (1 / 6)
        centres = (edges[1:] + edges[:-1]) / 2
        density = np.convolve(mass, np.exp(-0.5 * (np.arange(-150, 151) / 100 / width) ** 2), "same")
        # Smoothing widens the density, which would push the peak of a skewed one outwards.
        peak = centres[np.argmax(density * np.exp(-skew * centres * 0.61 / (0.61 + width**2)))]
        return float(terms.to_loss(middle + unit * math.expm1(skew * peak) / skew))


def _remote_values_decide(posterior: Posterior, level: float) -> bool:
    centre, spread = posterior.risk.target.centre_and_spread
    return remote_values_decide(
        posterior.risk.target, lambda distribution: np.abs(distribution.quantile(level) - centre) + spread
    )


def bayesian_statements(average: Average, words: Words, set_of_models: str = "") -> list[Statement]:
    """A6, A7 and A10; or R6, R7 and R10 if `set_of_models` names the set that is averaged over."""
    colour, terms = "R" if set_of_models else "A", words.risk.terms
    if set_of_models:
        given = f"Given {words.evidence}, and averaging over {set_of_models} by weight"
        left_out = "It leaves out every model that is not in the set, and other priors or weights would move it."
    else:
        given = f"Given {words.evidence}, and taking {words.model} as right"
        left_out = "It leaves out the chance that the model is wrong, and other priors would move it."
    truth = TrueQuantile(average, words.level)
    (mean, mean_error), mode = truth.mean(terms), truth.mode(terms)
    limits, limit_errors = zip(
        *(truth.limit(share) for share in ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)), strict=True
    )
    bound, bound_error = average.predictive_quantile(words.level)
    expected = f"is {words.show(mean)}" if math.isfinite(mean) else "is infinite, because the priors are so wide"
    if math.isnan(mean):
        expected = "cannot be given, because parameter values that are all but ruled out would decide it"
    return [
        Statement(
            f"{colour}6",
            f"{given}, the expected value of the true {words.point} {expected}, and its most likely value is "
            f"{words.show(mode)}. These estimate that figure; they do not say how often it will be passed. {left_out}",
            mean,
            errors=(mean_error,),
            extras={"mode": float(terms.from_loss(mode)), "capital_mode": float(terms.capital(mode))},
        ),
        Statement(
            f"{colour}7",
            f"{given}, there is a {percent(CONFIDENCE)} probability that the true {words.point} lies in the range "
            f"{words.between(limits)}, and it is as likely to be milder as worse. {left_out}",
            interval=limits,
            errors=limit_errors,
        ),
        Statement(
            f"{colour}10",
            f"{given}, there is {'at most ' * average.predictive.discrete}a {words.chance} chance that "
            f"{words.risk.outcome} is worse than {words.show(bound)}. This averages over chance and over what is "
            f"still unknown about the parameters. {left_out}",
            bound,
            errors=(bound_error,),
        ),
    ]
