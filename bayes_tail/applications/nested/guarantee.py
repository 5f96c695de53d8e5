"""The contract that is hedged."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array


class DynamicLapse(Keys):
    """Monthly lapses that slow as the guarantee gains value.

    The rate is ``base * min(1, max(floor, 1 - slope * (guarantee / fund - pivot)))``, read at the start of the
    month. ``base`` is `early` before month `until` and `late` from then on.
    """

    early: float = Field(default=0.00417, ge=0, le=0.5)
    late: float = Field(default=0.00833, ge=0, le=0.5)
    until: int = Field(default=84, ge=0)
    floor: float = Field(default=0.5, ge=0, le=1)
    slope: float = Field(default=1.25, gt=0)
    pivot: float = Field(default=1.1, gt=0)

    def multiplier(self, moneyness: Array) -> Array:
        """The share of the base rate that applies, where `moneyness` is log(fund / guarantee)."""
        ratio = np.exp(-np.clip(moneyness, -50, 50))
        return np.clip(1 - self.slope * (ratio - self.pivot), self.floor, 1.0)


class Guarantee(Keys):
    """A fund that pays at least `guarantee` after `months`.

    Parameters
    ----------
    fund, guarantee
        Opening amounts. The guarantee is the fund unless stated.
    months
        The term. The hedge is rebalanced at the start of each month.
    renewal
        Makes it an accumulation guarantee: after this many months the insurer makes good any shortfall, and fund and
        guarantee both restart at the greater of the two.
    rate
        The risk-free rate, continuously compounded, **per month**.
    lapse
        Dynamic lapse; True for the usual rule, and none by default.

    Examples
    --------
    >>> Guarantee(fund=1000, months=240, renewal=120, rate=0.002, lapse=DynamicLapse()).kind
    'accumulation'
    """

    fund: float = Field(gt=0)
    guarantee: float | None = Field(default=None, gt=0)
    months: int = Field(ge=1, le=1200)
    renewal: int | None = Field(default=None, ge=1)
    rate: float
    lapse: DynamicLapse | None = None

    @field_validator("lapse", mode="before")
    @classmethod
    def _switch(cls, given: object) -> object:
        if isinstance(given, bool):
            return {} if given else None
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.renewal is not None and self.renewal >= self.months:
            raise InputError(f"renewal is month {self.renewal}, but the term is {self.months}. Renew before the end.")
        if abs(self.rate) >= 0.02:
            raise InputError(
                f"rate is {self.rate:g} a month, or {12 * self.rate:.0%} a year. Give a monthly rate, such as 0.002."
            )
        return self

    @property
    def kind(self) -> str:
        return "maturity" if self.renewal is None else "accumulation"

    @property
    def amount(self) -> float:
        return self.fund if self.guarantee is None else self.guarantee

    @property
    def opening_moneyness(self) -> float:
        return float(np.log(self.fund / self.amount))

    @property
    def base_lapse(self) -> Array:
        """The base rate of each month."""
        if self.lapse is None:
            return np.zeros(self.months)
        return np.where(np.arange(self.months) < self.lapse.until, self.lapse.early, self.lapse.late)
