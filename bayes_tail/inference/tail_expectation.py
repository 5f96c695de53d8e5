"""The conditional tail expectation of a posterior, and what to say when it is infinite."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.inference.convergence import mean_error
from bayes_tail.inference.remote import remote_values_decide
from bayes_tail.inference.results import TailExpectationResult
from bayes_tail.inference.sample import Sample
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.base import Risk
from bayes_tail.risks.protocols import ExploresItsTail, LossModel

_DRAWS_FOR_MEDIAN = 2000


@dataclass(frozen=True)
class TailExpectation:
    """In the user's own terms. With no cap, `value` is infinite if the posterior allows an infinite mean, and NaN if
    parameter values that are all but ruled out would decide it."""

    value: float  # of the predictive distribution
    mc_error: float
    median: float  # of the true CTE over the posterior
    infinite_mean_probability: float
    cap: float | None

    def __float__(self) -> float:
        return self.value

    def to_record(self) -> TailExpectationResult:
        return TailExpectationResult(**asdict(self))


def _mean_beyond(distribution: Distribution, retention: Array, level: float) -> Array:
    return distribution.stop_loss(retention) / (1 - level) + np.abs(retention - distribution.quantile(0.5))


def _allows_infinite_mean(target: LossModel, sample: Sample) -> bool:
    if target.heaviest_tail >= 1:
        return True
    return isinstance(target, ExploresItsTail) and target.allows_infinite_mean(sample.draws)


def _binding_cap(risk: Risk, cap: float | None) -> float | None:
    """The milder of the CTE's own cap and the risk's worst possible outcome."""
    stated = [each for each in (cap, risk.worst_possible) if each is not None]
    return min(stated, key=lambda each: risk.terms.sign * each, default=None)


def _in_terms(risk: Risk, distribution: Distribution, quantile: Array, level: float, cap: float | None) -> Array:
    """Returns are averaged as returns, not as logarithms: that is what the money does."""
    terms = risk.terms
    cap_loss = terms.worst_loss if cap is None else float(terms.limited(terms.to_loss(cap)))
    quantile = np.minimum(quantile, cap_loss)
    with quietly():
        beyond = distribution.stop_loss(quantile, cap_loss, compounding=terms.simple_returns) / (1 - level)
    return terms.from_loss(quantile) + terms.sign * beyond


def true_tail_expectations(risk: Risk, sample: Sample, level: float, cap: float | None) -> Array:
    """The CTE under each of an even selection of the draws."""
    some = risk.target.distribution(sample.thinned(_DRAWS_FOR_MEDIAN))
    return _in_terms(risk, some, some.quantile(level), level, cap)


def tail_expectation(
    risk: Risk, sample: Sample, level: float, cap: float | None, quantile: Array | None = None
) -> TailExpectation:
    """CTE = q + E[(loss - q)+] / (1 - level), which splits any atom at the quantile q.

    With the `quantile` of an average of models for q, the value is this model's term in the CTE of that average.
    """
    terms, target = risk.terms, risk.target
    predictive = target.predictive(sample.draws)
    distribution = predictive.parts[0][0]
    if cap is not None and terms.to_loss(cap) <= predictive.quantile(0.5):
        raise InputError(f"the cap of {terms.show(cap)} is no worse than a typical outcome. Give it on the bad side.")
    cap = _binding_cap(risk, cap)
    median = float(np.quantile(true_tail_expectations(risk, sample, level, cap), 0.5, method="lower"))
    infinite = 0.0 if terms.is_limited else float(np.mean(np.asarray(distribution.tail_index) >= 1))
    unlimited = cap is None and not terms.simple_returns
    if unlimited and (infinite > 0 or _allows_infinite_mean(target, sample)):
        return TailExpectation(terms.sign * math.inf, math.nan, median, infinite, cap)
    retention = predictive.quantile(level) if quantile is None else quantile
    if unlimited and remote_values_decide(target, lambda each: _mean_beyond(each, retention, level), sample.draws):
        return TailExpectation(math.nan, math.nan, median, infinite, cap)
    per_draw = sample.by_chain(_in_terms(risk, distribution, retention, level, cap))
    return TailExpectation(float(per_draw.mean()), mean_error(per_draw), median, infinite, cap)
