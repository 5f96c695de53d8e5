"""The opening balance sheet and the planned cash flows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array

# One amount for every month, or a list with one for each month.
Schedule = float | list[float]
Haircut = Annotated[float, Field(ge=0, lt=1)]
Names = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class Liability(Keys):
    """An opening value and, if yields move it, a modified duration in years. A bare number is the value."""

    value: float = Field(ge=0)
    duration: float | None = Field(default=None, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: object) -> object:
        return {"value": given} if isinstance(given, int | float | np.number) else given


class Asset(Liability):
    """As a liability, with the share of its value that a sale loses."""

    haircut: Haircut = 0.0


class Company(Keys):
    """A balance sheet and its monthly plan, all in one unit of money.

    Parameters
    ----------
    assets, liabilities
        By name. The asset named by `cash` receives and pays every cash flow.
    equity
        Must be the assets less the liabilities: it is a check on the typing.
    cash_flows
        Income (positive) and outgo (negative) by name. They change equity.
    repayments
        Cash paid to settle a named liability. It changes no equity.
    minimum_cash, sell
        Assets are sold to keep cash at the minimum, in the order of `sell`. A list within it is sold pro rata. By
        default every asset is sold pro rata.

    Examples
    --------
    >>> company = Company(assets={"cash": 10, "shares": 90}, liabilities={"reserves": 70}, equity=30, months=3)
    >>> company.sale_order(None)
    [['shares']]
    """

    assets: dict[str, Asset]
    liabilities: dict[str, Liability] = Field(default_factory=dict)
    equity: float
    months: int = Field(default=12, ge=1, le=600)
    cash: str = "cash"
    cash_flows: dict[str, Schedule] = Field(default_factory=dict)
    repayments: dict[str, Schedule] = Field(default_factory=dict)
    minimum_cash: float = Field(default=0.0, ge=0)
    sell: list[Names] | None = None

    @model_validator(mode="before")
    @classmethod
    def _find_cash(cls, given: object) -> object:
        if not isinstance(given, Mapping) or not isinstance(given.get("assets"), Mapping):
            return given
        named = [name for name in given["assets"] if str(name).casefold() == "cash"]
        return {"cash": named[0], **given} if len(named) == 1 else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cash not in self.assets:
            raise InputError(
                f"no asset is named '{self.cash}'. Add it, even at 0, or name the cash account with the key cash."
            )
        names = [*self.assets, *self.liabilities, *self.cash_flows]
        refuse_repeats(names, "is used twice among the assets, liabilities and cash flows. Rename one")
        assets = sum(item.value for item in self.assets.values())
        liabilities = sum(item.value for item in self.liabilities.values())
        if abs(assets - liabilities - self.equity) > 1e-9 * max(assets, liabilities):
            raise InputError(
                f"the balance sheet does not balance: assets of {assets:,.12g} less liabilities of "
                f"{liabilities:,.12g} leave {assets - liabilities:,.12g}, but equity is {self.equity:,.12g}. Find the "
                f"missing {abs(assets - liabilities - self.equity):,.10g}."
            )
        self.monthly(self.cash_flows, "cash_flows")
        self.repayment_table(self.repayments)
        self.sale_order(None)
        return self

    @property
    def items(self) -> dict[str, Liability]:
        return {**self.assets, **self.liabilities}

    def monthly(self, schedules: Mapping[str, Schedule], key: str) -> dict[str, Array]:
        return {name: self.by_month(schedule, f"{key}.{name}") for name, schedule in schedules.items()}

    def by_month(self, schedule: Schedule, key: str) -> Array:
        if isinstance(schedule, list) and len(schedule) != self.months:
            raise InputError(
                f"{key} lists {len(schedule)} amounts, but the projection has {self.months} months. Give one for each "
                "month, or a single number for all."
            )
        return np.broadcast_to(np.asarray(schedule, dtype=float), self.months)

    def repayment_table(self, repayments: Mapping[str, Schedule]) -> Array:
        """Months by balance-sheet items."""
        require_known(repayments, self.liabilities, "repayments", "liability")
        table = np.zeros((self.months, len(self.items)))
        for name, amounts in self.monthly(repayments, "repayments").items():
            if (amounts < 0).any() or amounts.sum() > self.liabilities[name].value * (1 + 1e-9):
                raise InputError(
                    f"repayments.{name} must be amounts of 0 or more that add to at most the liability, "
                    f"{self.liabilities[name].value:,.12g}, but add to {amounts.sum():,.12g}."
                )
            table[:, list(self.items).index(name)] = amounts
        return table

    def sale_order(self, own: list[list[str]] | None) -> list[list[str]]:
        """A scenario's `own` order, or else the company's."""
        order = self.sell if own is None else own
        if order is None:
            return [[name for name in self.assets if name != self.cash]]
        names = [name for tier in order for name in tier]
        self.require_saleable(names, "sell")
        with located("sell"):
            refuse_repeats(names, "is listed twice. Keep one")
        return order

    def require_saleable(self, names: Collection[str], key: str) -> None:
        require_known(names, self.assets, key, "asset")
        if self.cash in names:
            raise InputError(f"{key}: '{self.cash}' is the cash account, which is spent first anyway. Leave it out.")


def require_known(names: Iterable[str], known: Collection[str], key: str, kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key}: unknown {kind} '{name}'. {suggestion(name, known)}")


def refuse_repeats(names: list[str], complaint: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"'{name}' {complaint}.")
