"""A risk's statements, and the tables that set them side by side."""

from __future__ import annotations

from bayes_tail.capital.results.calibration import Check
from bayes_tail.core.records import Figure, Real, Record, absent


class CapitalInterval(Record):
    """`lower` is the smaller value, and `capital_lower` the milder end. For returns those are opposite ends."""

    lower: Figure
    upper: Figure
    capital_lower: Figure
    capital_upper: Figure


class MedianUnbiased(Record):
    """A figure that is as often too mild as too severe."""

    value: Figure
    capital: Figure
    mc_error: Figure
    capital_mc_error: Figure


class StatementResult(Record):
    """Statements 5 and 7 have the ends of an interval, and the others a `value` and a `capital`.

    Where a figure is None, `text` says why.
    """

    title: str
    value: Figure = None
    capital: Figure = None
    mc_error: Figure = None
    capital_mc_error: Figure = None
    lower: Figure = None
    upper: Figure = None
    capital_lower: Figure = None
    capital_upper: Figure = None
    lower_mc_error: Figure = None
    upper_mc_error: Figure = None
    text: str
    mode: Figure = None  # statement 6
    capital_mode: Figure = None
    method: str | None = absent()
    member: str | None = absent()  # R1 and R4: the member that was picked
    binding: str | None = absent()  # R8: the member that sets the figure
    binding_truth: str | None = absent()  # and its trial shape that is nearest to its fit
    with_rate_error: CapitalInterval | None = absent()  # A5, allowing for the error in a threshold's exceedance rate
    median_unbiased: MedianUnbiased | None = absent()  # statements 2 and 3, where a few histories carry the mean
    check: Check | None = absent()

    @property
    def is_interval(self) -> bool:
        return "lower" in self.model_fields_set


class ComparisonRow(Record):
    """One method's estimate of the quantile. `interval` names the kind of its limits, and is empty if it has none."""

    method: str
    value: Figure
    capital: Figure
    interval: str
    lower: Figure
    upper: Figure
    capital_lower: Figure
    capital_upper: Figure
    replications: int | None = absent()  # of the bootstrap
    failed: int | None = absent()
    parameters: dict[str, Figure] | None = absent()  # by moments or L-moments


class UncertaintySteps(Record):
    """best_fit + parameter + drift + model = capital. There is a `model` only with a robustness set."""

    best_fit: Real
    parameter: Real
    drift: Real | None = absent()  # change over time
    model: Real | None = absent()
    capital: Real


class UncertaintyCost(Record):
    """The capital that uncertainty adds to the best fit. A route is left out if one of its statements has no figure."""

    bayesian: UncertaintySteps | None = absent()  # A1, A10 and R10
    frequentist: UncertaintySteps | None = absent()  # A1, A8 and R8
