"""The monthly bookkeeping, for many multiples of one scenario at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayes_tail.applications.stress.company import Company
from bayes_tail.applications.stress.scenario import Scenario
from bayes_tail.numerics.backend import Array


class Ledger:
    """Each row is one multiple of the scenario's shocks, repayments and departures from the planned cash flows."""

    def __init__(self, company: Company, scenario: Scenario, multiples: Array) -> None:
        self._company, self._scenario = company, scenario
        self._multiples = multiples[:, None]
        self._column = {name: column for column, name in enumerate(company.items)}
        self._cash = self._column[company.cash]
        self._sign = np.array([1.0] * len(company.assets) + [-1.0] * len(company.liabilities))
        self._kept = np.array([1 - scenario.haircuts.get(name, item.haircut) for name, item in company.assets.items()])
        self._tiers = [[self._column[name] for name in tier] for tier in company.sale_order(scenario.sell)]
        self.minimum_cash = company.minimum_cash if scenario.minimum_cash is None else scenario.minimum_cash

        rows = len(multiples)
        self.values = np.tile([item.value for item in company.items.values()], (rows, 1))
        for bond in scenario.contingent_capital:
            self.values[:, self._column[bond.held_in]] += bond.amount
        self.converted_in = np.full((rows, len(scenario.contingent_capital)), np.inf)
        self.acted_in = np.tile([float(action.month or np.inf) for action in scenario.actions], (rows, 1))
        # Running totals.
        self.revaluation = np.zeros_like(self.values)
        self.cash_flow, self.coupons, self.sold, self.sale_cost, self.action_gains = np.zeros((5, rows))

    @property
    def cash(self) -> Array:
        return self.values[:, self._cash]

    @property
    def contingent_debt(self) -> Array:
        return np.isinf(self.converted_in) @ np.array([bond.amount for bond in self._scenario.contingent_capital])

    @property
    def equity(self) -> Array:
        return self.values @ self._sign - self.contingent_debt

    def months(self) -> Iterator[int]:
        """Move through the projection, pausing at month 0 and at the end of each month."""
        company, scenario = self._company, self._scenario
        moves = scenario.moves(company)
        none = np.zeros(company.months)
        plan = sum(company.monthly(company.cash_flows, "cash_flows").values(), none)
        departure = sum(scenario.departure_from_plan(company).values(), none)
        planned_repayments, repayments = map(company.repayment_table, (company.repayments, scenario.repayments))
        self._watch_triggers(0)
        yield 0
        for row, month in enumerate(range(1, company.months + 1)):
            self._revalue(self._multiples * moves[row])
            self._receive(plan[row] + self._multiples[:, 0] * departure[row], self.cash_flow)
            self._repay(planned_repayments[row] + self._multiples * repayments[row])
            self._pay_coupons(month)
            self._act(month)
            self._restore_cash()
            self._watch_triggers(month)
            yield month

    def _revalue(self, moves: Array) -> None:
        # Nothing falls below zero, and an overdraft is not revalued.
        change = np.maximum(self.values, 0) * np.maximum(moves, -1)
        self.values += change
        self.revaluation += change * self._sign

    def _receive(self, amount: Array, total: Array) -> None:
        self.values[:, self._cash] += amount
        total += amount

    def _repay(self, due: Array) -> None:
        paid = np.minimum(due, np.maximum(self.values, 0))
        self.values -= paid
        self.values[:, self._cash] -= paid.sum(axis=1)

    def _pay_coupons(self, month: int) -> None:
        for bond, converted_in in zip(self._scenario.contingent_capital, self.converted_in.T, strict=True):
            if month % bond.coupon_every == 0:
                coupon = bond.amount * bond.coupon * bond.coupon_every / 12
                self._receive(-coupon * np.isinf(converted_in), self.coupons)

    def _act(self, month: int) -> None:
        for action, acted_in in zip(self._scenario.actions, self.acted_in.T, strict=True):
            now = acted_in == month
            self._receive(action.capital * now + action.saving * (acted_in <= month), self.action_gains)
            for name, share in action.sell.items():
                self._sell([self._column[name]], share * now)
            for name, share in action.cut.items():
                cancelled = share * now * self.values[:, self._column[name]]
                self.values[:, self._column[name]] -= cancelled
                self.action_gains += cancelled

    def _restore_cash(self) -> None:
        for tier in self._tiers:
            needed = np.maximum(self.minimum_cash - self.cash, 0)
            available = self.values[:, tier] @ self._kept[tier]
            self._sell(tier, np.divide(needed, available, out=np.ones_like(needed), where=available > needed))

    def _sell(self, columns: list[int], share: Array) -> None:
        sold = self.values[:, columns] * share[:, None]
        proceeds = sold @ self._kept[columns]
        self.values[:, columns] -= sold
        self.values[:, self._cash] += proceeds
        self.sold += sold.sum(axis=1)
        self.sale_cost += sold @ (1 - self._kept[columns])

    def _watch_triggers(self, month: int) -> None:
        # The highest trigger goes first: its conversion may spare the others.
        bonds = sorted(enumerate(self._scenario.contingent_capital), key=lambda pair: -pair[1].trigger)
        for column, bond in bonds if month else []:
            self.converted_in[np.isinf(self.converted_in[:, column]) & (self.equity < bond.trigger), column] = month
        for action, acted_in in zip(self._scenario.actions, self.acted_in.T, strict=True):
            if action.trigger is not None:
                acted_in[np.isinf(acted_in) & (self.equity < action.trigger)] = month + action.delay
