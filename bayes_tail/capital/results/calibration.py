"""What a procedure achieved over simulated histories."""

from __future__ import annotations

from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Figure, Record, absent


class MedianUnbiasedMeasures(Record):
    """Of the figure that is given in the place of a withheld statement 2 or 3."""

    too_mild: Figure
    median_capital: Figure = None
    median_capital_se: Figure = None
    histories: int


class Measures(Record):
    """An interval has a `coverage`; a single figure has all the others. Bias and variance are on the loss scale.

    A relative figure is a share of the distance from the middle of the true distribution to its quantile. Only a
    calibration has medians.
    """

    coverage: Figure = None
    exceedance: Figure = None
    se: Figure  # of the coverage, or of the exceedance rate
    too_mild: Figure = None  # the share of histories in which the figure was below the true quantile
    bias: Figure = None
    bias_se: Figure = None
    relative_bias: Figure = None
    relative_bias_se: Figure = None
    variance: Figure = None
    variance_se: Figure = None
    relative_rmse: Figure = None
    capital: Figure = None
    capital_se: Figure = None
    true_capital: Figure = None
    median_capital: Figure = None
    median_capital_se: Figure = None
    median_capital_lower: Figure = None  # of the mild end of an interval
    median_capital_lower_se: Figure = None
    median_capital_upper: Figure = None
    median_capital_upper_se: Figure = None
    median_unbiased: MedianUnbiasedMeasures | None = absent()  # where a report would withhold this statement
    histories: int
    failed: int  # further histories, which gave no figure

    @property
    def of_interval(self) -> bool:
        return "coverage" in self.model_fields_set


class MeasuresUnderTruth(Measures):
    truth: str


class ErrorAtLength(Record):
    n: int
    relative_rmse: Figure


class Check(MeasuresUnderTruth):
    """The measured figure beside a statement's claim. For a red one, that under the least favourable member."""

    by_truth: list[MeasuresUnderTruth] | None = absent()
    drawn: str | None = absent()  # statements 6, 7 and 10: how the true parameters were drawn
    growth: list[ErrorAtLength] | None = absent()  # statement 4
    text: str


class LeastFavourable(Measures):
    n: int
    truth: str


class CalibrationCell(Record):
    n: int
    truth: str
    statements: dict[str, Measures]


class CalibrationResult(Record):
    """A risk's `calibration`. With `format`, `label` and `members`, it is the whole of calibration.json."""

    format: int | None = None
    label: str | None = None
    members: list[str] | None = None
    model: str
    level: float
    seed: int
    replications: int
    unit: str
    statements: dict[str, LeastFavourable]
    cells: list[CalibrationCell]
    warnings: list[Notice]
