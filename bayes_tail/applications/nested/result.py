"""The CTE of a hedged guarantee, by each method."""

from __future__ import annotations

from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Real, Reals, Record, absent


class TailCheck(Record):
    """How many scenarios the proxy chose, how many were valued in the end, and how many tail ones may be missing."""

    chosen: int
    valued: int
    expected_missed: Real
    true_tail_held: Real | None = absent()  # known only where there is quadrature


class TailCurve(Record):
    probability: Reals
    loss: Reals


class RankedPoints(Record):
    proxy: Reals
    loss: Reals


class CteEstimate(Record):
    cte: Real
    se: Real
    value_at_risk: Real
    inner_bias: Real
    valued: int
    spent: int
    tail_check: TailCheck | None
    warnings: list[Notice]


class MethodResult(CteEstimate):
    curve: TailCurve
    points: RankedPoints | None = absent()


class QuadratureResult(Record):
    cte: Real
    value_at_risk: Real
    curve: TailCurve


class OpeningValue(Record):
    value: Real
    delta: Real


class ContractSettings(Record):
    fund: float
    guarantee: float
    months: int
    renewal: int | None
    rate: float
    lapse: dict[str, float | int] | None
    kind: str


class MarketSettings(Record):
    model: str
    draws: int


class MarketFromRisk(MarketSettings):
    risk: str


class RegimeSettings(MarketSettings):
    means: list[float]
    volatilities: list[float]
    transition: list[list[float]]
    start: list[float] | None = None


class GarchSettings(MarketSettings):
    mean: float
    omega: float
    alpha: float
    beta: float
    variance: float | None = None


AnyMarketSettings = MarketFromRisk | RegimeSettings | GarchSettings


class HedgingResult(Record):
    level: float
    outer: int
    budget: int
    share: float | None
    contract: ContractSettings
    market: AnyMarketSettings
    headline: str  # the method that gives `cte` and `se`
    cte: Real
    se: Real
    methods: dict[str, MethodResult]
    reference: QuadratureResult | None
    exact: OpeningValue | None
