"""Capital for equity and interest rates under each structure of dependence."""

from __future__ import annotations

from bayes_tail.core.records import Real, Reals, Record


class BySource(Record):
    equity: Real
    rates: Real


class StructureCapital(Record):
    capital: Real
    mc_error: Real
    yearly_correlation: Real


class EquitySettings(Record):
    exposure: float
    mean: float
    volatility: float


class RateSettings(Record):
    rate: float
    reversion: float
    volatility: float
    cash_flows: list[dict[str, float]]


class StructuredSettings(Record):
    """The keys as they were given, with each correlation in words."""

    equity: EquitySettings
    rates: RateSettings
    correlation: str
    falling_correlation: str
    lag: int
    lookback: int
    fall: float
    scenarios: int


class StructuredResult(Record):
    capital: Real
    mc_error: Real
    standalone: BySource
    undiversified: Real
    allocation: BySource
    comparisons: dict[str, StructureCapital]
    response: dict[str, Reals]  # "equity_return" in each bin, and the mean short rate there under each structure
    settings: StructuredSettings
