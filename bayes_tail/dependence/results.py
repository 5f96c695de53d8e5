"""The parts of what is stored about a copula. Each field is a key in results.json."""

from __future__ import annotations

from typing import Literal

from bayes_tail.core.records import Figure, Figures, Real, Reals, Record, absent

# What a copula joins in a total: the predictive losses, or the losses given each risk's parameters.
Joins = Literal["predictive", "given-parameters"]


class PairedData(Record):
    joined_on: str
    lag: dict[str, int]
    ties: dict[str, Real]  # the share of each risk's observations that equal another
    left_out: str


class CopulaEstimate(Record):
    """The canonical maximum-likelihood fit to the ranks. Where no maximum exists, it has no parameters."""

    parameters: dict[str, Real]
    se: dict[str, Figure]
    loglik: Figure
    aic: Figure


class MeasureSummary(Record):
    """`lower` and `upper` hold the central 95% of the posterior."""

    mean: Real
    lower: Real
    median: Real
    upper: Real


class PairMeasures(Record):
    between: list[str]
    kendall: MeasureSummary
    upper_tail: MeasureSummary
    lower_tail: MeasureSummary
    joint_tail: MeasureSummary  # the chance that one loss exceeds its quantile, given that the other does
    observed_kendall: Figure
    kendall_in_scenarios: Real | None = absent()
    kendall_in_scenarios_mc_error: Real | None = absent()


class AnswerFeedback(Record):
    """An expert's answer, beside what the copula's prior says to the same question, which is `achieved`.

    In a total, a best estimate also has the answer that is measured in the scenarios.
    """

    expert: str
    between: list[str] | None
    question: str
    point: str
    asked: Real
    achieved: Real
    in_scenarios: Real | None = absent()
    in_scenarios_mc_error: Real | None = absent()


class CopulaFitTest(Record):
    """The Cramer-von Mises test."""

    statistic: Real
    p_value: Real
    replicates: int


class RivalResult(Record):
    """One of the usual copulas. Without paired observations it has no likelihood, and is not tested."""

    copula: str
    label: str
    parameters: dict[str, Real]
    loglik: Figure
    aic: Figure
    from_kendall: dict[str, Real] | None = absent()
    statistic: Real | None = absent()
    p_value: Real | None = absent()
    replicates: int | None = absent()


class JointTailFrequency(Record):
    """With 95% limits. None where a wide tie hides which losses are in the tail."""

    observed: Figures
    lower: Figures
    upper: Figures


class JointTailPanel(Record):
    """One pair of risks; or every pair alike, if `between` is None. `lower` and `upper` are the posterior's."""

    between: list[str] | None
    candidates: dict[str, Figures]
    lower: Figures
    upper: Figures
    data: JointTailFrequency | None


class JointTails(Record):
    """The chance that one loss is in its worst share given that the other is, for each share in `survivals`."""

    survivals: Reals
    pairs: list[JointTailPanel]
