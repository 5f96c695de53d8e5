"""Equity and interest rates joined by a mechanism: shocks that are correlated with a lag, and more so in a fall."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.applications.structured.result import BySource, StructureCapital, StructuredResult, StructuredSettings
from bayes_tail.core.errors import InputError, check_level, located
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import Array, Numeric
from bayes_tail.portfolio.allocation import Allocated, Guide
from bayes_tail.portfolio.scenarios import PIECE, Piece, pieces_of, quantile_and_error

_MONTHS = 12
_FEWEST_IN_TAIL = 50
_BINS = 20


class EquityHolding(Keys):
    """Lognormal. `mean` and `volatility` are of the log return over a year."""

    exposure: float
    mean: float = Field(ge=-1, le=1)
    volatility: float = Field(gt=0, le=2)


class CashFlow(Keys):
    """Received in `term` years; a liability is negative."""

    term: float = Field(ge=1, le=150)
    amount: float


class Rates(Keys):
    """One-factor Hull-White, fitted to a flat curve at the continuous `rate`, with no risk premium."""

    rate: float = Field(ge=-0.1, le=0.5)
    reversion: float = Field(gt=0, le=10)
    volatility: float = Field(gt=0, le=0.2)
    cash_flows: tuple[CashFlow, ...] = Field(min_length=1)

    def _faded(self, years: float, times: int = 1) -> float:
        """(1 - exp(-k t)) / k, where k is `times` the reversion: B(t) for 1, and the variance factor for 2."""
        return -math.expm1(-times * self.reversion * years) / (times * self.reversion)

    def short_rate(self, shocks: Array) -> Array:
        """After a year of monthly standard normal shocks, of shape (months, scenarios). Each step is exact."""
        decay = np.exp(-self.reversion * np.arange(_MONTHS)[::-1, None] / _MONTHS)
        moved = self.volatility * math.sqrt(self._faded(1 / _MONTHS, 2)) * (decay * shocks).sum(axis=0)
        return self.rate + (self.volatility * self._faded(1)) ** 2 / 2 + moved

    def bond_price(self, term: float, short_rate: Array) -> Array:
        """In a year's time, of 1 that is paid `term` years from now."""
        duration = self._faded(term - 1)
        convexity = (self.volatility * duration) ** 2 * self._faded(1, 2) / 2
        return np.exp(-self.rate * (term - 1) - duration * (short_rate - self.rate) - convexity)

    def loss(self, short_rate: Array) -> Array:
        losses = [
            flow.amount * (math.exp(-self.rate * flow.term) - self.bond_price(flow.term, short_rate))
            for flow in self.cash_flows
        ]
        return np.sum(losses, axis=0)


class StructuredKeys(Keys):
    """A month's rate shock has a correlation with the equity shock of `lag` months before. It is `falling_correlation`
    if the equity return over the `lookback` months before that shock was below `fall`, and otherwise `correlation`.

    The state is known before the shock, so each risk on its own stays exactly lognormal or Hull-White.
    """

    equity: EquityHolding
    rates: Rates
    correlation: float | dict[str, object]
    falling_correlation: float | dict[str, object]
    lag: int = Field(0, ge=0, le=11)
    lookback: int = Field(3, ge=1, le=24)
    fall: float = Field(0.0, gt=-1, le=0)
    scenarios: int = Field(500_000, ge=10_000, le=20_000_000)

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        self.priors  # noqa: B018
        return self

    @property
    def priors(self) -> list[Prior]:
        found = []
        for key, given in (("correlation", self.correlation), ("falling_correlation", self.falling_correlation)):
            with located(key):
                found.append(Prior.of(given).within(-1, 1))
                if not found[-1].is_fixed and not found[-1].is_proper:
                    raise InputError("this prior cannot be drawn from. Give a number, or a family such as uniform.")
        return found

    def check_tail(self, level: float) -> None:
        if self.scenarios * (1 - level) < _FEWEST_IN_TAIL - 1e-6:
            needed = math.ceil(round(_FEWEST_IN_TAIL / (1 - level), 3))
            raise InputError(f"scenarios: too few lie beyond the level. Ask for at least {needed:,}.")

    def paths(self, seed: int, piece: Piece) -> tuple[Array, dict[str, Array]]:
        """The year's log equity return; and the closing short rate under each structure, from the same shocks."""
        number, size = piece
        rng = generator(seed, "structured", number)
        past = self.lag + self.lookback
        shocks = rng.standard_normal((past + _MONTHS, size))
        noise = rng.standard_normal((_MONTHS, size))
        usual, falling = (prior.ppf(rng.random(size)) for prior in self.priors)
        returns = self.equity.mean / _MONTHS + self.equity.volatility / math.sqrt(_MONTHS) * shocks
        before = sum(returns[first : first + _MONTHS] for first in range(self.lookback))
        structures: dict[str, tuple[Numeric, Numeric]] = {
            "structured": (np.where(before < math.log1p(self.fall), falling, usual), shocks[self.lookback :][:_MONTHS]),
            "ordinary": (usual, shocks[past:]),
            "falling": (falling, shocks[past:]),
            "independent": (0.0, 0.0),
        }
        rates = {
            name: self.rates.short_rate(rho * leading + np.sqrt(1 - rho * rho) * noise)
            for name, (rho, leading) in structures.items()
        }
        return returns[past:].sum(axis=0), rates


@dataclass(frozen=True, eq=False, repr=False)
class StructuredMarket:
    """Equally likely years: the equity return, the closing short rate and the total loss."""

    equity_returns: Array
    short_rates: Array
    losses: Array
    _result: StructuredResult

    @property
    def capital(self) -> float:
        return self._result.capital

    @property
    def content(self) -> Json:
        return self.to_dict()

    def to_dict(self) -> Json:
        return self._result.to_dict()

    def __repr__(self) -> str:
        others = ", ".join(f"{name} {row.capital:.4g}" for name, row in self._result.comparisons.items())
        return f"Capital for equity and interest rates: {others}. The plain sum is {self._result.undiversified:.4g}."


def structured_market(*, level: float = 0.995, seed: int = DEFAULT_SEED, **keys: object) -> StructuredMarket:
    """One year's capital for equity and fixed cash flows, whose shocks have a lagged, state-dependent correlation.

    The loss is the value now less the value in a year. The keys are those of `[structured]` in a study file; each
    correlation is a number, or a prior that is drawn from once for each simulated year.

    Examples
    --------
    >>> market = structured_market(
    ...     equity={"exposure": 100, "mean": 0.05, "volatility": 0.2},
    ...     rates={"rate": 0.03, "reversion": 0.1, "volatility": 0.01, "cash_flows": [{"term": 15, "amount": -200}]},
    ...     correlation=0.1, falling_correlation=0.7, lag=1, scenarios=20_000)
    >>> market.content["comparisons"]["independent"]["capital"] < market.capital < market.content["undiversified"]
    True
    """
    return market_of(StructuredKeys.parse(keys), check_level(level), seed)


def market_of(keys: StructuredKeys, level: float, seed: int) -> StructuredMarket:
    keys.check_tail(level)
    pieces = [keys.paths(seed, piece) for piece in pieces_of(keys.scenarios)]
    logs = np.concatenate([found for found, _ in pieces])
    rates = {name: np.concatenate([found[name] for _, found in pieces]) for name in pieces[0][1]}
    losses = np.array([-keys.equity.exposure * np.expm1(logs), keys.rates.loss(rates["structured"])])
    guide = Guide.of(losses.sum(axis=0), level)
    whole = Allocated.of([guide.summarise(losses[:, k : k + PIECE]) for k in range(0, keys.scenarios, PIECE)], level)
    alone = [quantile_and_error(row, level)[0] for row in losses]
    comparisons = {}
    for name, rate in rates.items():
        capital, error = quantile_and_error(losses[0] + keys.rates.loss(rate), level)
        comparisons[name] = StructureCapital(
            capital=capital, mc_error=error, yearly_correlation=np.corrcoef(logs, rate)[0, 1]
        )
    bins = np.array_split(np.argsort(logs), _BINS)
    binned = {"equity_return": np.expm1(logs), **rates}
    usual, falling = map(str, keys.priors)
    result = StructuredResult(
        capital=whole.capital,
        mc_error=whole.error,
        standalone=BySource(equity=alone[0], rates=alone[1]),
        undiversified=sum(alone),
        allocation=BySource(equity=whole.euler[0], rates=whole.euler[1]),
        comparisons=comparisons,
        response={name: [values[part].mean() for part in bins] for name, values in binned.items()},
        settings=StructuredSettings.model_validate(
            keys.model_dump() | {"correlation": usual, "falling_correlation": falling}
        ),
    )
    return StructuredMarket(np.expm1(logs), rates["structured"], whole.losses, result)
