"""The dynamic lapse curve exp(a + b x), and the choices behind it."""

from __future__ import annotations

from bayes_tail.core.records import Real, Reals, Record
from bayes_tail.dependence.results import CopulaEstimate, CopulaFitTest
from bayes_tail.inference.results import ParameterSummary
from bayes_tail.portfolio.results import CredibleRange


class CopulaTrial(CopulaFitTest):
    copula: str
    label: str
    weight: Real
    mle: CopulaEstimate


class ThresholdTrial(Record):
    """The fits at one threshold, with the likeliest copula first. Too few pairs get none."""

    percentile: float | int
    in_the_moneyness: Real
    lapse_rate: Real
    pairs: int
    enough: bool
    margins: dict[str, dict[str, ParameterSummary]]
    copulas: list[CopulaTrial]


class Coefficients(Record):
    a: Real
    b: Real


class CoefficientRanges(Record):
    a: CredibleRange
    b: CredibleRange


class LapseCurve(Record):
    ratio: Reals
    multiplier: Reals
    lower: Reals
    upper: Reals
    naive: Reals


class LapseFit(Record):
    n: int
    base_lapse: float
    thresholds: list[ThresholdTrial]
    threshold: float | int
    copula: str
    label: str
    simulated_pairs: int
    posterior: CoefficientRanges
    naive: Coefficients
    naive_range: CoefficientRanges
    curve: LapseCurve
    real: list[Reals]  # the ratios and the multipliers of a sample of cohorts
    simulated: list[Reals]


class BehaviourResult(LapseFit):
    source: str
