"""Simple life products and assets with exact values, on which to test a proxy.

Rates are yearly and compounded yearly. Values are sums of cash flows, so a zero rate needs no special case. Each
method takes a mapping from driver names to numbers or arrays.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from bayes_tail.applications.proxy.items import Scenarios
from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array, Numeric

# Where each standard driver has a meaning.
DRIVER_RANGES = {
    "risk_free_rate": (-1.0, 1.0),
    "equity_price": (0.0, np.inf),
    "equity_volatility": (0.0, 5.0),
    "credit_spread": (-1.0, 1.0),
    "liquidity_premium": (-1.0, 1.0),
    "term_mortality": (0.0, 1.0),
    "annuity_mortality": (1.0, 150.0),
    "term_lapses": (0.0, 1.0),
    "bond_lapses": (0.0, 1.0),
}


class Product(Keys):
    drivers: ClassVar[tuple[str, ...]] = ()
    is_liability: ClassVar[bool] = False

    @abstractmethod
    def value(self, scenarios: Scenarios) -> Array: ...

    def _read(self, scenarios: Scenarios) -> list[Array]:
        for name in self.drivers:
            if name not in scenarios:
                raise InputError(f"the driver '{name}' is missing. This item needs {', '.join(self.drivers)}.")
        return [np.asarray(scenarios[name], dtype=float) for name in self.drivers]


class TermAssurance(Product):
    """Claims at the end of the year of death, less premiums in advance.

    With lapses w, and deaths q a year of the original lives, claims are ``S sum(t=1..T) (1-w)^(t-1) q / (1+d)^t`` and
    premiums ``P sum(t=0..T-1) (1-w)^t (1 - q t) / (1+d)^t``. A `floored` provision is never negative.

    Examples
    --------
    >>> base = {"risk_free_rate": 0.0, "term_mortality": 0.01, "term_lapses": 0.0}
    >>> round(TermAssurance(sum_assured=1000, premium=0, term=2).break_even_premium(base), 4)
    10.0503
    """

    drivers = ("risk_free_rate", "term_mortality", "term_lapses")
    is_liability = True

    sum_assured: float = Field(gt=0)
    premium: float = Field(ge=0)
    term: int = Field(ge=1, le=120)
    floored: bool = False

    def _claims_and_annuity(self, scenarios: Scenarios) -> tuple[Array, Array]:
        rate, deaths, lapses = self._read(scenarios)
        ratio = (1 - lapses) / (1 + rate)
        level, rising = _series(ratio, [1] * self.term), _series(ratio, range(self.term))
        return self.sum_assured * deaths * level / (1 + rate), level - deaths * rising

    def value(self, scenarios: Scenarios) -> Array:
        claims, annuity = self._claims_and_annuity(scenarios)
        return _provision(claims - self.premium * annuity, self.floored)

    def break_even_premium(self, base: Scenarios) -> float:
        """The yearly premium at which premiums and claims have the same value."""
        claims, annuity = self._claims_and_annuity(base)
        if annuity <= 0:
            raise InputError("term_mortality leaves nobody to pay premiums. Give yearly deaths as a fraction of lives.")
        return float(claims / annuity)


class Annuity(Product):
    """``C sum(t=1..floor T) (1 - t/T) / (1 + d + liquidity premium)^t``.

    The driver `annuity_mortality` is T, the years until all have died. It need not be a whole number.

    Examples
    --------
    >>> float(Annuity(payment=100).value({"risk_free_rate": 0, "liquidity_premium": 0, "annuity_mortality": 2.5}))
    80.0
    """

    drivers = ("risk_free_rate", "liquidity_premium", "annuity_mortality")
    is_liability = True

    payment: float = Field(gt=0)

    def value(self, scenarios: Scenarios) -> Array:
        rate, premium, limit = self._read(scenarios)
        if limit.max() > 1000:
            raise InputError(f"annuity_mortality reaches {limit.max():,.0f} years. Bring its high quantile nearer.")
        limit, discount = np.maximum(limit, 1), 1 / (1 + rate + premium)
        total = np.zeros(np.broadcast(limit, discount).shape)
        for year in range(int(limit.max()), 0, -1):
            total = (total + self.payment * np.maximum(1 - year / limit, 0)) * discount
        return total


class GuaranteedBond(Product):
    """The provision beyond the unit fund: a put at maturity, less the charges taken in advance each year.

    The fund F is `fund` times the driver `equity_price`. With charge h and lapses w, charges are
    ``F h sum(t=0..T-1) ((1-h)(1-w))^t``, and the guarantee is ``(1-w)^T`` Black-Scholes puts on ``F (1-h)^T``.

    Examples
    --------
    >>> base = {"risk_free_rate": 0.03, "equity_price": 1, "equity_volatility": 0.2, "bond_lapses": 0.05}
    >>> round(GuaranteedBond(fund=100, guarantee=100, charge=0, term=10).break_even_charge(base), 4)
    0.0105
    """

    drivers = ("risk_free_rate", "equity_price", "equity_volatility", "bond_lapses")
    is_liability = True

    fund: float = Field(gt=0)
    guarantee: float = Field(gt=0)
    charge: float = Field(ge=0, lt=1)
    term: int = Field(ge=1, le=120)
    floored: bool = False

    def _guarantee_less_charges(self, scenarios: Scenarios, charge: Numeric) -> Array:
        rate, price, volatility, lapses = self._read(scenarios)
        fund = self.fund * np.maximum(price, 0)
        charges = fund * charge * _series((1 - charge) * (1 - lapses), [1] * self.term)
        spot, strike = fund * (1 - charge) ** self.term, self.guarantee / (1 + rate) ** self.term
        spread = np.maximum(volatility * np.sqrt(self.term), 1e-12)
        upper = np.log(np.maximum(spot / strike, 1e-300)) / spread + spread / 2
        return (1 - lapses) ** self.term * (strike * ndtr(spread - upper) - spot * ndtr(-upper)) - charges

    def value(self, scenarios: Scenarios) -> Array:
        return _provision(self._guarantee_less_charges(scenarios, self.charge), self.floored)

    def break_even_charge(self, base: Scenarios) -> float | None:
        """The least yearly charge that pays for the guarantee, or None if no charge does."""
        from scipy.optimize import brentq

        charges = np.linspace(0, 1, 2001)
        paid_for = np.flatnonzero(self._guarantee_less_charges(base, charges) < -1e-12 * self.fund)
        if not len(paid_for):
            return None
        low, high = charges[max(paid_for[0] - 1, 0)], charges[paid_for[0]]
        if self._guarantee_less_charges(base, low) <= 0:
            return float(low)
        return float(brentq(lambda charge: self._guarantee_less_charges(base, charge), low, high, xtol=1e-14))


class Cash(Product):
    """An `amount` that no driver moves."""

    amount: float

    def value(self, scenarios: Scenarios) -> Array:
        return np.asarray(self.amount)


class Equity(Product):
    """Shares worth `amount` times the driver `equity_price`."""

    drivers = ("equity_price",)

    amount: float

    def value(self, scenarios: Scenarios) -> Array:
        return self.amount * np.maximum(self._read(scenarios)[0], 0)


class GovernmentBond(Product):
    """Pays `coupon` times `face` at the end of each year and `face` at `term`; valued at the risk-free rate."""

    drivers: ClassVar[tuple[str, ...]] = ("risk_free_rate",)

    face: float
    coupon: float = Field(default=0.0, ge=0, lt=1)
    term: int = Field(ge=1, le=120)

    def value(self, scenarios: Scenarios) -> Array:
        discount = 1 / (1 + sum(self._read(scenarios)))
        return self.face * _series(discount, [0, *[self.coupon] * (self.term - 1), 1 + self.coupon])


class CorporateBond(GovernmentBond):
    """As a government bond, valued at the risk-free rate plus the credit spread."""

    drivers = ("risk_free_rate", "credit_spread")


def _series(ratio: Numeric, coefficients: Sequence[float]) -> Array:
    """The sum of ``coefficients[t] * ratio^t``."""
    return np.polynomial.polynomial.polyval(ratio, np.array(coefficients, dtype=float))


def _provision(amount: Array, floored: bool) -> Array:
    return np.maximum(amount, 0) if floored else amount
