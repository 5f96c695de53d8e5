"""The model of a year's total: a frequency, a tail, and a body whose mean is known only from a sample.

The body is the observed losses up to the threshold. The mean of n of them has the relative standard error
r = cv / sqrt(n), where cv is their standard deviation over their mean. A year's total takes that error in full, however
many losses it holds, so with a short record it is of the size of the year's own randomness.

The parameter `body_error` is that error in standard errors: the true mean is exp(r x body_error) times the observed
one. By the central limit theorem its likelihood is a standard normal density, and under a flat prior so is its
posterior. It acts on the number of losses in the body, not on their sizes. The total's mean moves by just as much, and
no loss crosses the threshold or the cap.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.numerics.backend import Array, Namespace, Numeric, Parameters
from bayes_tail.risks.extremes.annual.compound import TotalDistribution
from bayes_tail.risks.extremes.annual.splice import Body
from bayes_tail.risks.extremes.annual_target import AnnualTarget
from bayes_tail.risks.extremes.threshold_average import AveragedTarget
from bayes_tail.risks.extremes.threshold_target import PROBABILITY

BODY_ERROR = "body_error"

_WORTH_KEEPING = 1000  # sets of parameters
_COARSER, _FEWEST_POINTS_IN_BULK = 8, 256  # on hundreds of claims a year, that moves a quantile by under 0.1%
_LOG_PEAK = -0.5 * math.log(2 * math.pi)  # of a standard normal density
_ROUNDING = 1e-6  # a coefficient of variation below this is that of equal losses


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalTarget(AnnualTarget):
    """The frequency counts every loss, large or small.

    A simulated history keeps the observed body, and has one more column, the first: the error that it shows in the
    body's mean.
    """

    cap: float
    points: int
    usual: tuple[float, float]  # the mean and standard deviation that the data suggest for the total
    body_is_uncertain: bool = False
    body_estimate: Numeric = 0.0  # of `body_error`, in each history
    body_precision: float = 1.0  # the length of a history over that of the record
    _distributions: dict[int, TotalDistribution] = field(default_factory=dict, init=False, repr=False)

    costly = True  # each draw needs a table, so fewer histories are simulated

    def with_uncertain_body(self) -> Self:
        """Unless the body has no error, or the user has fixed the whole severity and so takes it as known."""
        has_error = self.fixed.get(PROBABILITY) != 1 and self._relative_error(self._tail.threshold) > 0
        return replace(self, body_is_uncertain=bool(has_error and self.severity.coordinates))

    def _relative_error(self, threshold: Numeric) -> Array:
        """The standard error of the mean of the capped losses up to the threshold, over that mean."""
        body = self._body
        count = body.rank(threshold)
        limit = min(self.cap, body.ordered[-1])
        mean, square = (body.moment(power, count, limit) for power in (1, 2))
        variation = np.sqrt(np.maximum(square - mean**2, 0.0)) / np.where(mean > 0, mean, 1.0)
        return np.where(variation > _ROUNDING, variation, 0.0) / np.sqrt(np.maximum(count - 1, 1))

    @functools.cached_property
    def _body(self) -> Body:
        severity = self.severity
        return (severity.candidates[-1].target if isinstance(severity, AveragedTarget) else severity).tail.body

    # The parameter of the body, whose coordinate is the last

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*super().coordinates, BODY_ERROR) if self.body_is_uncertain else super().coordinates

    def select(self, histories: Array | slice) -> Self:
        if self.histories == 1 or not self.body_is_uncertain:
            return super().select(histories)
        return replace(super().select(histories), body_estimate=np.asarray(self.body_estimate)[histories])

    def starts(self) -> Array:
        others = super().starts()
        return np.concatenate([others, np.zeros((1, *others.shape[1:]))]) if self.body_is_uncertain else others

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        if not self.body_is_uncertain:
            return super().constrain(xp, free)
        parameters, log_jacobian = super().constrain(xp, free[:-1])
        return parameters | {BODY_ERROR: self.body_estimate + free[-1]}, log_jacobian

    def _body_log_kernel(self, parameters: Parameters) -> Array:
        return -0.5 * self.body_precision * (parameters[BODY_ERROR] - self.body_estimate) ** 2

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        """What the body's losses say stands here as a proper prior, which leaves the marginal likelihood alone."""
        others = super().log_prior(xp, parameters)
        if self.body_is_uncertain and not self.rebased:
            return others + self._body_log_kernel(parameters) + _LOG_PEAK
        return others

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        """A classical fit has no priors, so for that it stands here, where it is 0 at its maximum."""
        others = super().log_likelihood(xp, parameters)
        if self.body_is_uncertain and self.rebased:
            return others + self._body_log_kernel(parameters)
        return others

    @property
    def beyond_rivals(self) -> tuple[float, int]:
        return 0.0, int(self.body_is_uncertain)

    def prior_variables(self, xp: Namespace) -> Parameters:
        import pymc as pm

        others = super().prior_variables(xp)
        return others | {BODY_ERROR: pm.Normal(BODY_ERROR, 0, 1)} if self.body_is_uncertain else others

    def parameters_in(self, drawn: Mapping[str, Array]) -> Parameters:
        """A trace of an earlier release has no `body_error`. It is independent of the rest, so it can be drawn now."""
        others = super().parameters_in(drawn)
        if not self.body_is_uncertain or BODY_ERROR in others:
            return others
        layout = next(iter(drawn.values())).shape[:2]
        return others | {BODY_ERROR: generator(DEFAULT_SEED, BODY_ERROR).standard_normal(layout)}

    def describe_priors(self) -> dict[str, str]:
        if not self.body_is_uncertain:
            return super().describe_priors()
        words = "normal(mean 0, sd 1): the sampling error in the mean of the losses up to the threshold"
        return super().describe_priors() | {BODY_ERROR: words}

    def prior_density(self, name: str, values: Array) -> Array | None:
        return np.exp(_LOG_PEAK - values**2 / 2) if name == BODY_ERROR else super().prior_density(name, values)

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        others = super().prior_draws(rng, size, held)
        return others | {BODY_ERROR: rng.standard_normal(size)} if self.body_is_uncertain else others

    # Histories

    @property
    def _has_body_column(self) -> bool:
        return self.body_is_uncertain and self.in_bulk

    @property
    def observed(self) -> Array | None:
        others = super().observed
        return np.insert(others, 0, self.body_estimate) if others is not None and self._has_body_column else others

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        others = super().simulate(parameters, rng, size)
        if not self._has_body_column:
            return others
        estimates = parameters.get(BODY_ERROR, 0.0) + rng.standard_normal(size) / math.sqrt(self.body_precision)
        return np.column_stack([estimates, others])

    def with_history(self, history: Array) -> Self:
        """On a coarser grid, since thousands of tables are wanted. It serves the truth and the estimates alike."""
        points = max(self.points // _COARSER, _FEWEST_POINTS_IN_BULK)
        if not self._has_body_column:
            return replace(super().with_history(history), points=points)
        return replace(super().with_history(history[..., 1:]), points=points, body_estimate=history[..., 0])

    def with_length(self, count: int) -> Self:
        return replace(super().with_length(count), body_precision=self.body_precision * count / self.length)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        return super().check_statistics(history[..., 1:] if self._has_body_column else history)

    # Prediction

    def distribution(self, parameters: Parameters) -> TotalDistribution:
        """The last two with large tables are kept, since every statement asks for that of the posterior."""
        distribution = self._total(parameters)
        if np.size(parameters["scale"]) < _WORTH_KEEPING:
            return distribution
        key = hash(tuple((name, np.shape(x), np.asarray(x).tobytes()) for name, x in parameters.items()))
        self._distributions[key] = self._distributions.pop(key, distribution)
        for older in list(self._distributions)[:-2]:
            del self._distributions[older]
        return self._distributions[key]

    def _total(self, parameters: Parameters) -> TotalDistribution:
        """With f times as many losses in the body and as many in the tail, the rate is p + (1 - p) f times as high."""
        counts, severity = self.counts(parameters), self.severity.spliced(parameters)
        if BODY_ERROR in parameters:
            factor = np.exp(self._relative_error(severity.threshold) * parameters[BODY_ERROR])
            growth = severity.probability + (1 - severity.probability) * factor
            counts = replace(counts, rates=tuple(rate * growth for rate in counts.rates))
            severity = replace(severity, probability=severity.probability / growth)
        return TotalDistribution(counts, severity, self.cap, self.points)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_distributions": {}}

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        mean, spread = self.usual
        return np.asarray(mean), np.asarray(spread)

    @property
    def heaviest_tail(self) -> float:
        return super().heaviest_tail if math.isinf(self.cap) else 0.0

    @property
    def quantile_has_mean(self) -> bool:
        return super().quantile_has_mean or math.isfinite(self.cap)
