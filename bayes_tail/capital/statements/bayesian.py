"""Statements 6, 7 and 10, which rest on a posterior: of one model (amber), or averaged over a set (red).

They ask of a model only its draws, and the distribution of the next loss under each.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.average import Average
from bayes_tail.capital.codes import CONFIDENCE, TAILS
from bayes_tail.capital.robustness.sets import share_one_history
from bayes_tail.capital.statements.statement import Statement
from bayes_tail.capital.statements.wording import Wording
from bayes_tail.core.formatting import percent
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.inference.posterior import Posterior
from bayes_tail.inference.remote import remote_values_decide
from bayes_tail.numerics.backend import Array, Numeric

_NEGLIGIBLE_WEIGHT = 1e-4  # a member with less is not searched for remote values that would decide the mean

# For the mode. The draws are put on a scale on which their 10% and 90% points are -1 and 1.
_VARIANCE = 0.61  # of a normal with those points: 1 / 1.2816^2
_SPAN = 4  # five of its standard deviations
_BINS_IN_A_UNIT = 100
_KERNEL_BINS = 150  # on each side: four bandwidths, with as few as 40 draws
_BANDWIDTH = 0.7  # times (effective draws)^(-1/6): wider than suits a density, because a peak is set by its slope


@dataclass(frozen=True, eq=False)
class TrueQuantile:
    """The posterior of the true quantile, on the loss scale."""

    average: Average
    level: float

    @functools.cached_property
    def draws(self) -> list[Array]:
        return [each.risk.terms.limited(each.distribution.quantile(self.level)) for each in self.average.posteriors]

    @functools.cached_property
    def _ordered(self) -> tuple[Array, Array]:
        """Every member's draws in rising order, and the weight of each."""
        pairs = zip(self.draws, self.average.weights, strict=True)
        weights = np.concatenate([np.full(len(draws), weight / len(draws)) for draws, weight in pairs])
        losses = np.concatenate(self.draws)
        order = losses.argsort()
        return losses[order], weights[order]

    def _at(self, shares: Numeric) -> Array:
        losses, weights = self._ordered
        return losses[np.minimum(np.searchsorted(np.cumsum(weights), shares), len(losses) - 1)]

    def limit(self, share: float) -> tuple[float, float]:
        """A quantile of the draws, and its Monte Carlo error: how far it moves when `share` moves by its own error."""
        loss = float(self._at(share))
        step = self.average.error_of_mean([(draws <= loss).astype(float) for draws in self.draws])
        return loss, float(np.ptp(self._at(np.array([share - step, share + step])))) / 2

    def mean(self, terms: Terms) -> tuple[float, float]:
        """The loss at the mean in the user's own terms, and its Monte Carlo error."""
        posteriors, weights = self.average.posteriors, self.average.weights
        if not (terms.simple_returns or terms.is_limited):  # these have a worst outcome, so always a mean
            if not all(posterior.risk.target.quantile_has_mean for posterior in posteriors):
                return math.inf, math.nan
            weighty = [each for each, weight in zip(posteriors, weights, strict=True) if weight > _NEGLIGIBLE_WEIGHT]
            if any(_remote_values_decide(posterior, self.level) for posterior in weighty):
                return math.nan, math.nan
        values = [terms.from_loss(draws) for draws in self.draws]
        mean = float(np.dot(weights, [each.mean() for each in values]))
        loss = float(terms.to_loss(mean))
        moved = float(terms.to_loss(mean - terms.sign * self.average.error_of_mean(values)))
        return loss, abs(moved - loss)

    def mode(self, terms: Terms) -> float:
        """The loss at the peak of the density in the user's own terms."""
        losses, weights = self._ordered
        values = terms.from_loss(losses)
        low, middle, high = terms.from_loss(self._at(np.array([0.1, 0.5, 0.9])))
        if self.average.predictive.discrete or middle in (low, high):
            distinct, which = np.unique(values, return_inverse=True)
            return float(terms.to_loss(distinct[np.bincount(which, weights).argmax()]))
        return float(terms.to_loss(_smoothed_peak(values, weights, low, middle, high)))


def _smoothed_peak(values: Array, weights: Array, low: float, middle: float, high: float) -> float:
    """The mode of weighted draws whose 10%, 50% and 90% points are given, by a kernel estimate on a straighter scale.

    With u = log(1 + k (value - middle) / unit) / k, and k = log((high - middle) / (middle - low)), those points are
    -1, 0 and 1. The density of the values is that of u times exp(-k u). Smoothing adds the square of the bandwidth to
    the variance of u, which would move the peak; shrinking k in proportion undoes that exactly if u is normal.
    """
    skew = math.log((high - middle) / (middle - low)) or 1e-9
    unit = (high - middle) * skew / math.expm1(skew)
    straightened = np.log(np.maximum(1 + skew * (values - middle) / unit, 1e-12)) / skew
    mass, edges = np.histogram(straightened, 2 * _SPAN * _BINS_IN_A_UNIT, (-_SPAN, _SPAN), weights=weights)
    centres = (edges[1:] + edges[:-1]) / 2
    bandwidth = _BANDWIDTH * float(np.sum(weights**2)) ** (1 / 6)
    offsets = np.arange(-_KERNEL_BINS, _KERNEL_BINS + 1) / _BINS_IN_A_UNIT
    density = np.convolve(mass, np.exp(-0.5 * (offsets / bandwidth) ** 2), "same")
    peak = centres[np.argmax(density * np.exp(-skew * centres * _VARIANCE / (_VARIANCE + bandwidth**2)))]
    return middle + unit * math.expm1(skew * peak) / skew


def _remote_values_decide(posterior: Posterior, level: float) -> bool:
    target = posterior.risk.target
    centre, spread = target.centre_and_spread

    def distance(distribution: Distribution) -> Array:
        return np.abs(distribution.quantile(level) - centre) + spread

    return remote_values_decide(target, distance, posterior.sample.draws)


def bayesian_statements(average: Average, words: Wording, set_of_models: str = "") -> list[Statement]:
    """A6, A7 and A10; or R6, R7 and R10 if `set_of_models` names the set that is averaged over.

    With q(p) the quantile and S(x | p) the survival function under the parameters p, statement 6 is the posterior
    mean and mode of q(p), 7 is its central 95%, and 10 is the x at which the posterior mean of S(x | p) is 1 - level.
    """
    if set_of_models:
        colour = "R"
        has_one_history = share_one_history([words.risk, *(posterior.risk for posterior in average.posteriors)])
        evidence = words.evidence if has_one_history else "each member's own priors and data"
        given = f"Given {evidence}, and averaging over {set_of_models} by weight"
        left_out = "It leaves out every model that is not in the set, and other priors or weights would move it."
    else:
        colour = "A"
        given = f"Given {words.evidence}, and taking {words.model} as right"
        left_out = "It leaves out the chance that the model is wrong, and other priors would move it."
    truth = TrueQuantile(average, words.level)

    mean, mean_error = truth.mean(words.risk.terms)
    mode = truth.mode(words.risk.terms)
    text = (
        f"{given}, the expected value of the true {words.point} {_expected(mean, words)}, and its most likely value "
        f"is {words.show(mode)}. These estimate that figure; they do not say how often it will be exceeded. {left_out}"
    )
    sixth = Statement(f"{colour}6", text, mean, errors=(mean_error,), mode=mode)

    (lower, lower_error), (upper, upper_error) = map(truth.limit, TAILS)
    text = (
        f"{given}, there is a {percent(CONFIDENCE)} probability that the true {words.point} lies in the range "
        f"{words.between((lower, upper))}, and it is as likely to be milder as worse. {left_out}"
    )
    seventh = Statement(f"{colour}7", text, interval=(lower, upper), errors=(lower_error, upper_error))

    bound, bound_error = average.predictive_quantile(words.level)
    there_is = "there is at most" if average.predictive.discrete else "there is"
    text = (
        f"{given}, {there_is} {words.chance_of_worse(bound)}. This averages over chance and over what is still "
        f"unknown about the parameters. {left_out}"
    )
    return [sixth, seventh, Statement(f"{colour}10", text, bound, errors=(bound_error,))]


def _expected(mean: float, words: Wording) -> str:
    if math.isnan(mean):
        return "cannot be given, because parameter values that are all but ruled out would decide it"
    if math.isinf(mean):
        return "is infinite, because the priors are so wide"
    return f"is {words.show(mean)}"
