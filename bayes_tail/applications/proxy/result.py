"""The error that each proxy puts into capital. Whatever needs exact values is None, or empty, without them."""

from __future__ import annotations

from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Figure, Real, Reals, Record, absent


class ProxyFailure(Record):
    """A tail scenario, counted from 1, with the item that contributes most to the proxy's error there."""

    scenario: int
    drivers: dict[str, Real]
    exact_loss: Real
    proxy_loss: Real
    item: str


class ItemFit(Record):
    spanning_error: Figure
    fit_error: Figure
    left_out_error: Figure
    coefficients: dict[str, Real]


class FormResult(Record):
    capital: Figure
    spanning_error: Figure
    se: Figure
    tail_missed: Figure
    items: dict[str, ItemFit]
    failures: list[ProxyFailure]


class ItemValue(Record):
    value: Real
    is_liability: bool
    capital: Figure
    break_even_premium: Figure = None  # stored only for term assurance
    break_even_charge: Figure = None  # stored only for a guaranteed bond, for which None means that none is enough


class DriverStresses(Record):
    low: Real
    base: Real
    high: Real
    risk: str | None


class DriverPair(Record):
    between: tuple[str, str]
    value: float


class ProxyComparison(Record):
    level: float
    scenarios: int
    base: dict[str, Real]
    net_assets: Real
    exact_capital: Figure
    items: dict[str, ItemValue]
    fits: dict[str, FormResult]
    warnings: list[Notice]


class SpanningResult(ProxyComparison):
    drivers: dict[str, DriverStresses]
    correlations: list[DriverPair] | None = absent()  # not in every stored result
    points: dict[str, Reals] | None = absent()  # a sample of losses: "exact", and those of each form
