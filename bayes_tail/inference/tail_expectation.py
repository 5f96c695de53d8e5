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


def tail_expectation(risk: Risk, sample: Sample, level: float, cap: float | None) -> TailExpectation:
    """CTE = q + E[(loss - q)+] / (1 - level), which splits any atom at the quantile q."""
    terms, target = risk.terms, risk.target
    cap_loss = math.inf if cap is None else float(terms.to_loss(cap))
    # Returns are averaged as returns, not as logarithms: that is what the money does.
    compounding = terms.simple_returns

    def in_terms(distribution: Distribution, quantile: Array) -> Array:
        quantile = np.minimum(quantile, cap_loss)
        with quietly():
            beyond = distribution.stop_loss(quantile, cap_loss, compounding=compounding) / (1 - level)
        return terms.from_loss(quantile) + terms.sign * beyond

    predictive = target.predictive(sample.draws)
    distribution = predictive.parts[0][0]
    if cap is not None and cap_loss <= predictive.quantile(0.5):
        raise InputError(f"the cap of {terms.show(cap)} is no worse than a typical outcome. Give it on the bad side.")
    some = target.distribution(sample.thinned(_DRAWS_FOR_MEDIAN))
    median = float(np.quantile(in_terms(some, some.quantile(level)), 0.5, method="lower"))
    infinite = float(np.mean(np.asarray(distribution.tail_index) >= 1))
    unlimited = cap is None and not compounding
    if unlimited and (infinite > 0 or _allows_infinite_mean(target, sample)):
        return TailExpectation(terms.sign * math.inf, math.nan, median, infinite, cap)
    retention = predictive.quantile(level)
    if unlimited and remote_values_decide(target, lambda each: _mean_beyond(each, retention, level), sample.draws):
        return TailExpectation(math.nan, math.nan, median, infinite, cap)
    per_draw = sample.by_chain(in_terms(distribution, retention))
    return TailExpectation(float(per_draw.mean()), mean_error(per_draw), median, infinite, cap)
