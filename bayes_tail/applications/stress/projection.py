"""One scenario, month by month."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.applications.stress.company import Company
from bayes_tail.applications.stress.ledger import Ledger
from bayes_tail.applications.stress.result import Projected, Response
from bayes_tail.applications.stress.scenario import Scenario
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError
from bayes_tail.core.records import Json
from bayes_tail.numerics.backend import Array

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-10  # of the balance sheet's size


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Shown):
    """Month-end figures, each from month 0. The projection carries on after a failure, on an overdraft if need be.

    Attributes
    ----------
    liquidity_gap
        How far cash stays below its minimum once everything that may be sold has been.
    assets_sold
        The value sold so far, before haircuts.
    failure_month, failure_cause
        The first month that ends with equity (``"insolvent"``) or cash (``"illiquid"``) below zero; None if none does.
    movement
        The change in equity over the whole projection, by cause.
    events
        (month, name) of each management action taken and each conversion.
    """

    equity: Array
    assets: dict[str, Array]
    liabilities: dict[str, Array]
    contingent_debt: Array
    liquidity_gap: Array
    assets_sold: Array
    failure_month: int | None
    failure_cause: str | None
    movement: dict[str, float]
    events: tuple[tuple[int, str], ...]

    @property
    def capital_needed(self) -> float:
        """The deepest fall of equity below zero: the further capital that would have covered it."""
        return max(0.0, -float(self.equity.min()))

    @property
    def capital_used(self) -> float:
        """The deepest fall of equity below its opening value."""
        return float(self.equity[0] - self.equity.min())

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        totals = {"contingent debt": self.contingent_debt, "equity": self.equity, "liquidity gap": self.liquidity_gap}
        columns = [*self.assets.items(), *self.liabilities.items(), *totals.items()]
        return pd.concat([pd.Series(values, name=name) for name, values in columns], axis=1).rename_axis("month")

    def _shown(self) -> list[Showable]:
        failure = f"The company fails in month {self.failure_month} ({self.failure_cause})."
        return ["The company survives." if self.failure_month is None else failure, self.to_frame()]

    def to_dict(self) -> Json:
        return self._result.to_dict()

    @property
    def _result(self) -> Projected:
        return Projected(
            equity=self.equity.tolist(),
            assets={name: values.tolist() for name, values in self.assets.items()},
            liabilities={name: values.tolist() for name, values in self.liabilities.items()},
            contingent_debt=self.contingent_debt.tolist(),
            assets_sold=self.assets_sold.tolist(),
            liquidity_gap_by_month=self.liquidity_gap.tolist(),
            liquidity_gap=float(self.liquidity_gap.max()),
            failure_month=self.failure_month,
            failure_cause=self.failure_cause,
            capital_needed=self.capital_needed,
            capital_used=self.capital_used,
            movement=self.movement,
            events=[Response(month=month, name=name) for month, name in self.events],
        )


def project(company: Company, scenario: Scenario, multiple: float = 1.0) -> Projection:
    """Project a balance sheet through a scenario.

    Each month, in this order: items are revalued; cash flows, repayments and coupons fall due; management acts; assets
    are sold to restore cash; and triggers are tested against equity.

    Parameters
    ----------
    multiple
        Scales the shocks, the scenario's repayments, and its departure from the planned cash flows.

    Examples
    --------
    >>> company = Company(assets={"cash": 10, "shares": 90}, liabilities={"reserves": 70}, equity=30, months=2)
    >>> crash = project(company, Scenario(shocks=[{"on": "shares", "change": -0.25, "months": [1, 2]}]))
    >>> crash.equity.tolist(), crash.failure_month, crash.capital_needed
    ([30.0, 7.5, -9.375], 2, 9.375)
    """
    if not 0 <= multiple < np.inf:
        raise InputError(f"multiple must be a finite number, 0 or more, but is {multiple}.")
    scenario.check_against(company)
    ledger = Ledger(company, scenario, np.array([float(multiple)]))
    rows = [
        [ledger.equity[0], ledger.cash[0], ledger.contingent_debt[0], ledger.sold[0], *ledger.values[0]]
        for _ in ledger.months()
    ]
    equity, cash, contingent_debt, sold, *columns = np.array(rows).T
    values = dict(zip(company.items, columns, strict=True))
    rounding = rounding_of(company)
    gap = np.where(cash < ledger.minimum_cash - rounding, ledger.minimum_cash - cash, 0.0)
    gap[0] = 0.0  # nothing has been sold yet
    failed = np.flatnonzero((equity < -rounding) | (cash < -rounding))
    failure_month = int(failed[0]) if len(failed) else None
    cause = None if failure_month is None else "insolvent" if equity[failure_month] < -rounding else "illiquid"
    movement = {
        "revaluation": ledger.revaluation.sum(),
        "cash_flow": ledger.cash_flow[0],
        "coupons": ledger.coupons[0],
        "liquidity_cost": 0.0 - ledger.sale_cost[0],
        "management_actions": ledger.action_gains[0],
        "conversion": contingent_debt[0] - contingent_debt[-1],
    }
    names = [action.name for action in scenario.actions]
    names += [f"{bond.name} converts" for bond in scenario.contingent_capital]
    timed = zip([*ledger.acted_in[0], *ledger.converted_in[0]], names, strict=True)
    return Projection(
        equity,
        {name: values[name] for name in company.assets},
        {name: values[name] for name in company.liabilities},
        contingent_debt,
        gap,
        sold,
        failure_month,
        cause,
        {name: float(amount) for name, amount in movement.items()},
        tuple(sorted((int(month), name) for month, name in timed if month <= company.months)),
    )


def rounding_of(company: Company) -> float:
    """Amounts smaller than this are floating-point dust, and never a failure."""
    return _ROUNDING * sum(item.value for item in company.items.values())
