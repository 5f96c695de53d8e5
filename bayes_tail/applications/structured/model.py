"""Equity and interest rates joined by a mechanism: shocks that are correlated with a lag, and more so in a fall."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError, check_level, located
from bayes_tail.core.schema import Keys
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.allocation import Allocated, Guide
from bayes_tail.portfolio.scenarios import PIECE, Piece, pieces_of, quantile_and_error

_MONTHS = 12
_FEWEST_IN_TAIL = 50
_BINS = 20


class Equity(Keys):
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
        return sum(
            flow.amount * (math.exp(-self.rate * flow.term) - self.bond_price(flow.term, short_rate))
            for flow in self.cash_flows
        )


class StructuredKeys(Keys):
    """A month's rate shock has a correlation with the equity shock of `lag` months before. It is `falling_correlation`
    if the equity return over the `lookback` months before that shock was below `fall`, and otherwise `correlation`.

    The state is known before the shock, so each risk on its own stays exactly lognormal or Hull-White.
    """

    equity: Equity
    rates: Rates
    correlation: float | dict[str, Any]
    falling_correlation: float | dict[str, Any]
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
        for key in ("correlation", "falling_correlation"):
            with located(key):
                found.append(Prior.of(getattr(self, key)).within(-1, 1))
                if not found[-1].is_fixed and not found[-1].is_proper:
                    raise InputError("this prior cannot be drawn from. Give a number, or a family such as uniform.")
        return found

    def check_tail(self, level: float) -> None:
        if self.scenarios * (1 - level) < _FEWEST_IN_TAIL - 1e-6:
            needed = math.ceil(round(_FEWEST_IN_TAIL / (1 - level), 3))
            raise InputError(f"scenarios: too few lie beyond the level. Ask for at least {needed:,}.")

    def paths(self, seed: int, piece: Piece) -> tuple[Array, dict[str, Array]]:
        """The year's log equity return; and the closing short rate under each structure, from the same shocks."""
        rng, size, past = generator(seed, "structured", piece[0]), piece[1], self.lag + self.lookback
        shocks, noise = rng.standard_normal((past + _MONTHS, size)), rng.standard_normal((_MONTHS, size))
        usual, falling = (prior.ppf(rng.random(size)) for prior in self.priors)
        returns = self.equity.mean / _MONTHS + self.equity.volatility / math.sqrt(_MONTHS) * shocks
        before = sum(returns[first : first + _MONTHS] for first in range(self.lookback))
        structures = {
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
    content: dict[str, Any]

    @property
    def capital(self) -> float:
        return float(self.content["capital"])

    def to_dict(self) -> dict[str, Any]:
        return self.content

    def __repr__(self) -> str:
        others = ", ".join(f"{name} {row['capital']:.4g}" for name, row in self.content["comparisons"].items())
        return f"Capital for equity and interest rates: {others}. The plain sum is {self.content['undiversified']:.4g}."


def structured_market(*, level: float = 0.995, seed: int = DEFAULT_SEED, **keys: Any) -> StructuredMarket:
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
    bins = np.array_split(np.argsort(logs), _BINS)
    content = {
        "capital": whole.capital,
        "mc_error": whole.error,
        "standalone": dict(zip(("equity", "rates"), alone, strict=True)),
        "undiversified": sum(alone),
        "allocation": dict(zip(("equity", "rates"), whole.euler.tolist(), strict=True)),
        "comparisons": {
            name: dict(
                zip(("capital", "mc_error"), quantile_and_error(losses[0] + keys.rates.loss(rate), level), strict=True)
            )
            | {"yearly_correlation": float(np.corrcoef(logs, rate)[0, 1])}
            for name, rate in rates.items()
        },
        "response": {"equity_return": [float(np.expm1(logs[part]).mean()) for part in bins]}
        | {name: [float(rate[part].mean()) for part in bins] for name, rate in rates.items()},
        "settings": keys.model_dump()
        | dict(zip(("correlation", "falling_correlation"), map(str, keys.priors), strict=True)),
    }
    return StructuredMarket(np.expm1(logs), rates["structured"], whole.losses, content)
