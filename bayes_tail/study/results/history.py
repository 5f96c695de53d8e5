"""What was made of a raw loss history. Outcomes are in the user's own terms."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Reals, Record, Wholes, absent
from bayes_tail.study.results.bands import Band, BandedCurve


class PastYears(Record):
    year: Wholes
    outcome: Reals


class CovariateEffect(Record):
    """The data and two fitted levels against one covariate, with the others at the values to predict for."""

    name: str
    at: Real
    values: Reals
    observed: Reals
    grid: Reals
    middle: BandedCurve
    high: BandedCurve
    worsening: dict[str, Real]  # the probability that each slope is positive


class FittedTail(BandedCurve):
    """The share of exceedances beyond each size: observed, and under the model."""

    threshold: Real
    exceedances: int
    censored: int
    observed: Reals
    observed_share: Reals
    size: Reals


class ThresholdResult(Record):
    """What one candidate threshold would say alone."""

    threshold: Real
    exceedances: int
    score: Real
    weight: Real
    shape: Band | None
    quantile: Band


class NextCount(Record):
    mean: Real
    lower: Real
    median: Real
    upper: Real


class FrequencyResult(Record):
    """The lists by `year` need dates. A hidden Markov frequency has `state_rates` in place of a band."""

    kind: str
    counted: int
    above: Figure  # None if every loss is counted
    exposure_years: Real
    future_exposure: Real
    next_year: NextCount
    year: Wholes | None = absent()
    count: Reals | None = absent()
    share_observed: Reals | None = absent()
    lower: Reals | None = absent()
    median: Reals | None = absent()
    upper: Reals | None = absent()
    state_rates: Reals | None = absent()


class TotalCheck(Record):
    """Years simulated claim by claim, beside the predictive `total` that Fourier inversion gave."""

    years: int
    total: Real
    share_beyond: Real
    standard_error: Real
    median: Real
    largest_loss_share: Figure


class LossHistory(Record):
    """Only a model of exceedances has the key `tail`, and there it is None if covariates move the tail."""

    years: PastYears | None = absent()
    covariates: list[CovariateEffect] | None = absent()
    tail: FittedTail | None = None
    thresholds: list[ThresholdResult] | None = absent()
    frequency: FrequencyResult | None = absent()
    simulation: TotalCheck | None = absent()

    @property
    def of_exceedances(self) -> bool:
        return "tail" in self.model_fields_set
