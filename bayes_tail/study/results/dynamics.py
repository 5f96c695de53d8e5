"""The states of a hidden Markov model or the volatility of a GARCH model, with forecasts and checks."""

from __future__ import annotations

from typing import Literal

from bayes_tail.core.records import Figure, Real, Reals, Record, Wholes, absent
from bayes_tail.study.results.bands import Band


class StateResult(Record):
    state: int
    median: Figure
    quantile: Figure
    today: Real
    long_run_share: Real
    stay: Band  # in steps


class BaumWelchRuns(Record):
    runs: int
    reached_best: int
    collapsed: int
    converged: bool


class VolatilityResult(Record):
    next: Band
    long_run: Band
    half_life: Band
    after_loss: Band | None = absent()  # alpha + gamma, in an asymmetric model
    after_gain: Band | None = absent()  # alpha


class LongRunMeanResult(Record):
    """Means of the total of `steps` observations: of their logarithms, for returns."""

    steps: int
    source: Literal["history", "history-and-prior", "stated"]
    used: Band  # by every figure over several steps
    loc: Band  # used by one-step figures
    history: Real


class HorizonSimulation(Record):
    paths: int
    scatter: Real


class SeriesPath(Record):
    """The series, from `low` to `high` over each `merged` steps, and its states or its volatility."""

    dated: bool
    merged: int
    time: Reals
    low: Reals
    high: Reals
    filtered_1: Reals | None = absent()
    filtered_2: Reals | None = absent()
    filtered_3: Reals | None = absent()
    filtered_4: Reals | None = absent()
    smoothed_1: Reals | None = absent()
    smoothed_2: Reals | None = absent()
    smoothed_3: Reals | None = absent()
    smoothed_4: Reals | None = absent()
    viterbi: Reals | None = absent()
    mean: Reals | None = absent()
    volatility: Reals | None = absent()

    @property
    def filtered(self) -> list[list[float]]:
        """The probabilities of each state."""
        return [state for state in (self.filtered_1, self.filtered_2, self.filtered_3, self.filtered_4) if state]

    @property
    def smoothed(self) -> list[list[float]]:
        return [state for state in (self.smoothed_1, self.smoothed_2, self.smoothed_3, self.smoothed_4) if state]


class ForecastResult(Record):
    steps: int
    of: str
    start: int | float | str
    start_text: str
    is_own: bool  # whether this is the outcome that the statements are about
    median: Figure
    value: Figure
    capital: Figure
    cte: Figure


class Fan(Record):
    """Quantiles of the running total, or of the worst so far: a row of `values` for each of the `shares`."""

    of: str
    start_text: str
    paths: int
    steps: Wholes
    shares: Reals
    values: list[Reals]


class ResidualChecks(Record):
    """Of each observation's normal score under its one-step forecast."""

    count: int
    expected: Reals
    observed: Reals
    band: list[Reals]
    data_autocorrelation: Reals
    residual_autocorrelation: Reals
    clustering_p_value: Real


class StatesOrVolatility(Record):
    """A hidden Markov model has the first four keys, and a GARCH model the last two."""

    order: str | None = absent()
    states: list[StateResult] | None = absent()
    transition: list[Reals] | None = absent()
    baum_welch: BaumWelchRuns | None = None
    volatility: VolatilityResult | None = absent()
    simulation: HorizonSimulation | None = None


class Dynamics(StatesOrVolatility):
    history: SeriesPath
    forecasts: list[ForecastResult]
    fan: Fan | None
    residuals: ResidualChecks | None
    start: int | float | str
    steps_per_year: int | None
    long_run_mean: LongRunMeanResult | None = absent()
