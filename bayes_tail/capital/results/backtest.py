"""The historical comparators and the rolling backtest."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record


class ComparatorResult(Record):
    value: Figure
    capital: Figure
    cte_capital: Figure
    outcomes: Figure  # the number of equally weighted outcomes that its weights are worth


class ComparatorsResult(Record):
    level: float
    basis: str
    outcomes: int
    decay: float
    methods: dict[str, ComparatorResult]


class RatioTestResult(Record):
    statistic: Figure  # twice the log likelihood ratio
    p_value: Figure  # from chi-square, as usually quoted; unreliable with few breaches
    exact_p_value: Figure


class BreachTests(Record):
    """Of one method's forecasts. `repeats` counts the breaches that came straight after another."""

    breaches: int
    expected: Real
    repeats: int
    kupiec: RatioTestResult
    independence: RatioTestResult
    conditional_coverage: RatioTestResult
    quantile_score: Figure
    verdict: str


class BacktestPath(Record):
    """For the plot. Times are in years, or count the outcomes where there are no dates."""

    times: list[int | float]
    outcomes: list[Figure]
    forecasts: dict[str, list[Figure]]
    breach_times: dict[str, list[int | float]]
    breach_outcomes: list[Figure]  # at the model's breaches


class BacktestResult(Record):
    level: float
    basis: str
    window: int
    expanding: bool
    refit_every: int
    decay: float
    forecasts: int
    first_date: str | None
    last_date: str | None
    methods: dict[str, BreachTests]
    path: BacktestPath
