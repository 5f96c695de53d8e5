"""What happens to the company, and what it does about it."""

from __future__ import annotations

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_tail.applications.stress.company import Company, Haircut, Names, Schedule, refuse_repeats, require_known
from bayes_tail.core.errors import InputError, located
from bayes_tail.core.schema import Keys
from bayes_tail.numerics.backend import Array

Month = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class Shock(Keys):
    """A move in the items named by `on`: ``change - duration * yield_change - default_loss``, as a share of value.

    It strikes in full in each of `months`, or is split evenly `over` the months listed; by default once, in month 1.
    Shocks in one month add together.
    """

    on: Names = Field(min_length=1)
    change: float = 0.0
    yield_change: float = 0.0
    default_loss: Share = 0.0
    months: list[Month] | None = Field(default=None, min_length=1)
    over: list[Month] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.months is not None and self.over is not None:
            raise InputError("give months (the full shock in each) or over (the shock split between them), not both.")
        if not self.model_fields_set & {"change", "yield_change", "default_loss"}:
            raise InputError("this shock moves nothing. Give change, yield_change or default_loss.")
        if self.change < -1:
            raise InputError(f"change is {self.change:g}, more than the whole value. Write a fall of 5% as -0.05.")
        if abs(self.yield_change) >= 0.5:
            raise InputError(f"yield_change is {self.yield_change:g}. Write a rise of 1% (100 basis points) as 0.01.")
        refuse_repeats(self.on, "is listed twice. Keep one")
        refuse_repeats([f"month {month}" for month in self.months or self.over or []], "is listed twice. Keep one")
        return self

    def weights(self, months: int) -> Array:
        listed = self.months or self.over or [1]
        _require_within(max(listed), months)
        weights = np.zeros(months)
        weights[np.array(listed) - 1] = 1 / len(listed) if self.over else 1
        return weights


class ManagementAction(Keys):
    """Taken in `month`, or `delay` months after equity first ends a month below `trigger`.

    It raises `capital` once, saves `saving` in that month and every later one, sells a share of the assets in `sell`
    (at their haircuts) and cancels a share of the liabilities in `cut`.
    """

    name: str
    month: Month | None = None
    trigger: float | None = None
    delay: Month = 1
    capital: float = Field(default=0.0, ge=0)
    saving: float = 0.0
    sell: dict[str, Share] = Field(default_factory=dict)
    cut: dict[str, Share] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.month is None) == (self.trigger is None):
            raise InputError("say when the action is taken: give either month or trigger (a level of equity).")
        if self.month is not None and "delay" in self.model_fields_set:
            raise InputError("delay counts from a trigger. Leave it out, and put the month itself in month.")
        if not (self.capital or self.saving or self.sell or self.cut):
            raise InputError("this action does nothing. Give capital, saving, sell or cut.")
        return self


class ContingentCapital(Keys):
    """Debt of `amount`, added to the opening balance sheet with its proceeds in the asset `held_in`.

    It pays `coupon` a year, every `coupon_every` months. It converts to equity at par, after any coupon, in the first
    month that would end with equity below `trigger`.
    """

    name: str = "contingent capital"
    amount: float = Field(gt=0)
    held_in: str
    trigger: float
    coupon: float = Field(default=0.0, ge=0, lt=1)
    coupon_every: Month = 3


class StressDriver(Keys):
    """The item whose shock is given a probability, and the fitted `risk` that describes it.

    `measure` is the item's compounded ``"return"``, its total ``"yield-change"``, or the ``"loss"`` on it in money.
    For a cash flow, the loss is its shortfall against the plan. `includes_plan` says whether the risk describes the
    whole of a planned cash flow, or only the shortfall; by default, the whole of an outgo and the shortfall of income.
    """

    item: str
    measure: Literal["return", "loss", "yield-change"] = "return"
    risk: str | None = None
    includes_plan: bool | None = None

    def planned_loss(self, company: Company) -> float:
        """What the risk's loss is if all goes to plan."""
        outgo = -float(company.by_month(company.cash_flows.get(self.item, 0.0), self.item).sum())
        return outgo if (outgo > 0 if self.includes_plan is None else self.includes_plan) else 0.0


class Scenario(Keys):
    """Shocks, changed cash flows and responses.

    `cash_flows` replaces the named lines of the plan, `net_cash_flow` replaces them all, and `extra_cash_flows` and
    `repayments` come on top. `minimum_cash`, `sell` and `haircuts` override the company's own.

    Examples
    --------
    >>> Scenario(shocks=[{"on": "shares", "change": -0.04, "months": [1, 2]}]).shocks[0].weights(3).tolist()
    [1.0, 1.0, 0.0]
    """

    description: str = ""
    shocks: list[Shock] = Field(default_factory=list)
    cash_flows: dict[str, Schedule] = Field(default_factory=dict)
    net_cash_flow: Schedule | None = None
    extra_cash_flows: dict[str, Schedule] = Field(default_factory=dict)
    repayments: dict[str, Schedule] = Field(default_factory=dict)
    minimum_cash: float | None = Field(default=None, ge=0)
    sell: list[Names] | None = None
    haircuts: dict[str, Haircut] = Field(default_factory=dict)
    actions: list[ManagementAction] = Field(default_factory=list)
    contingent_capital: list[ContingentCapital] = Field(default_factory=list)
    driver: StressDriver | None = None

    def check_against(self, company: Company) -> None:
        """Refuse any name or month that the company does not have."""
        moves = self.moves(company)
        if moves.min() < -1:
            month, item = np.unravel_index(moves.argmin(), moves.shape)
            raise InputError(
                f"shocks: '{list(company.items)[item]}' loses {-moves.min():.0%} of its value in month {month + 1}. "
                "Check the durations and units, or split the shock over several months."
            )
        self.departure_from_plan(company)
        company.repayment_table(self.repayments)
        company.sale_order(self.sell)
        company.require_saleable(self.haircuts, "haircuts")
        for number, action in enumerate(self.actions, 1):
            with located(f"actions[{number}]"):
                _require_within(action.month or 1, company.months)
                company.require_saleable(action.sell, "sell")
                require_known(action.cut, company.liabilities, "cut", "liability")
        for number, bond in enumerate(self.contingent_capital, 1):
            require_known([bond.held_in], company.assets, f"contingent_capital[{number}].held_in", "asset")
            if bond.trigger > company.equity:
                raise InputError(
                    f"contingent_capital[{number}].trigger is above the opening equity, so it would convert at once. "
                    "Lower it, or count the amount as equity."
                )
        if self.driver is not None:
            flows = [*company.cash_flows, *self.extra_cash_flows]
            require_known([self.driver.item], [*company.items, *flows], "driver.item", "item")
            if self.driver.item in flows and self.driver.measure != "loss":
                raise InputError(f"driver: '{self.driver.item}' is a cash flow, so it needs measure = \"loss\".")
            if self.driver.includes_plan and self.driver.item not in company.cash_flows:
                raise InputError(f"driver: '{self.driver.item}' is not a planned cash flow. Remove includes_plan.")

    def moves(self, company: Company) -> Array:
        """The proportional change in each item (columns) in each month (rows)."""
        items = company.items
        moves = np.zeros((company.months, len(items)))
        for number, shock in enumerate(self.shocks, 1):
            with located(f"shocks[{number}]"):
                require_known(shock.on, items, "on", "asset or liability")
                for name in shock.on:
                    duration = items[name].duration
                    if shock.yield_change and duration is None:
                        raise InputError(f"'{name}' has no duration, so a yield_change cannot move it. Give it one.")
                    if shock.default_loss and name in company.liabilities:
                        raise InputError(f"'{name}' is a liability, and default_loss is for assets. Use change.")
                    move = shock.change - (duration or 0) * shock.yield_change - shock.default_loss
                    moves[:, list(items).index(name)] += move * shock.weights(company.months)
        return moves

    def departure_from_plan(self, company: Company) -> dict[str, Array]:
        """By how much each line of cash flow differs from the plan, month by month."""
        if self.net_cash_flow is not None and self.cash_flows:
            raise InputError("net_cash_flow replaces every planned cash flow, so it cannot go with cash_flows.")
        require_known(self.cash_flows, company.cash_flows, "cash_flows", "planned cash flow")
        with located("extra_cash_flows"):
            names = [*company.items, *company.cash_flows, *self.extra_cash_flows]
            refuse_repeats(names, "is already an item or a planned cash flow. Rename it")
        plan = company.monthly(company.cash_flows, "cash_flows")
        lines: dict[str, Array] = {
            name: flow - plan[name] for name, flow in company.monthly(self.cash_flows, "cash_flows").items()
        }
        if self.net_cash_flow is not None:
            lines[""] = company.by_month(self.net_cash_flow, "net_cash_flow") - sum(plan.values())
        return lines | company.monthly(self.extra_cash_flows, "extra_cash_flows")


def _require_within(month: int, months: int) -> None:
    if month > months:
        raise InputError(f"month {month} is after the projection ends, in month {months}. Raise months, or move it.")
