"""What a diagnosis finds. Amounts are on the loss scale, where large is bad. The JSON is their serial form."""

from __future__ import annotations

from typing import Literal

from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Figure, Figures, Real, Reals, Record

DIAGNOSIS_FORMAT = 1
BANDED = "banded"  # every verdict on counts in bands


class Verdict(Record):
    verdict: str  # a code; the other two are for a reader
    answer: str
    text: str


class ThresholdFit(Record):
    threshold: Real
    count: int
    scale: Figure
    shape: Figure
    shape_se: Figure
    modified_scale: Figure
    modified_scale_se: Figure
    p_value: Figure


class ChosenThreshold(ThresholdFit):
    value: Real  # the threshold in the user's own terms


class MeanExcess(Record):
    thresholds: Figures
    mean: Figures
    se: Figures


class StartFinding(Verdict):
    chosen: ChosenThreshold | None
    candidates: list[ThresholdFit]
    mean_excess: MeanExcess


class NormalComparison(Record):
    """How many standard deviations the worst losses lie beyond the mean, in the data and in a normal sample."""

    distance: Real
    normal_distance: Real
    p_value: Real


class ShapeEstimate(Record):
    estimate: Real
    lower: Figure
    upper: Figure


class LeadingShape(ShapeEstimate):
    of: str


class AnnualShape(ShapeEstimate):
    years: int


class NormalQuantiles(Record):
    scores: Figures
    losses: Figures
    normal: Figures
    lower: Figures
    upper: Figures


class EstimatorPaths(Record):
    counts: list[int]
    hill: Figures
    pickands: Figures
    moment: Figures


class ShapesAtShare(Record):
    share: Real
    threshold: Real
    count: int
    gpd: Figure
    gpd_se: Figure
    hill: Figure
    pickands: Figure
    moment: Figure


class PowerLine(Record):
    index: Real
    constant: Real


class PowerLaw(Record):
    tail: str
    count: int
    ordinary: PowerLine
    weighted: PowerLine
    ranks: list[int]
    losses: Figures


class TailFinding(Verdict):
    against_normal: NormalComparison | None  # None for counts in bands
    shape: LeadingShape | None
    annual_worst: AnnualShape | None
    normal_quantiles: NormalQuantiles
    estimators: EstimatorPaths
    shares: list[ShapesAtShare]
    power_laws: list[PowerLaw]


class ClusteringTest(Record):
    of: str
    figure: Real
    p_value: Real
    found: bool


class Autocorrelations(Record):
    values: Figures
    sizes: Figures
    band: Real


class ExtremalIndices(Record):
    threshold: Real
    count: int
    intervals: Real
    runs: dict[str, Real]


class ClusteringFinding(Verdict):
    """Rows that are sorted by size have no tests, and none of the figures after them."""

    signs: list[str]
    tests: list[ClusteringTest]
    tested_lags: int = 0
    autocorrelation: Autocorrelations | None = None
    extremal_index: tuple[ExtremalIndices, ...] = ()


class Trend(Record):
    slope: Real  # Theil and Sen's: the median slope between two points
    intercept: Real
    tau: Real
    p_value: Real


class TrendOf(Trend):
    of: str
    found: bool
    times: Reals
    series: Reals


class TrendFinding(Verdict):
    grouping: str = ""
    measures: list[TrendOf]


class StepMeasures(Record):
    """The VaR and CTE of losses summed over a step of time, and those of a normal distribution."""

    step: str
    count: int
    level: Real
    var: Figure
    cte: Figure
    normal_var: Figure
    normal_cte: Figure


class HistoryOutline(Record):
    """The least and greatest loss in each of a few hundred stretches, which is all that a picture can show."""

    times: list[float | int]
    least: Figures
    greatest: Figures


class Findings(Record):
    format: int
    name: str
    source: str
    values: str
    n: int
    rows_are: Literal["undated", "events", "regular"]
    observations_per_year: float | int | None
    first_date: str | None
    last_date: str | None
    seed: int
    tail: TailFinding
    start: StartFinding
    clustering: ClusteringFinding
    trend: TrendFinding
    risk_measures: list[StepMeasures]
    outline: HistoryOutline
    warnings: list[Notice]

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """By the question that each answers."""
        return {
            "Is the tail heavy?": self.tail,
            "Where does it start?": self.start,
            "Does it cluster?": self.clustering,
            "Is there a trend?": self.trend,
        }


class StartingStudy(Record):
    model: str
    reason: str
    text: str


class DiagnosisResult(Findings):
    study: StartingStudy
    files: dict[str, str]  # by role: page, study and data
