"""Outer scenarios: the contract along real-world paths, and the loss that a given hedge leaves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.markets import Market, MarketPaths
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array

_BLOCK = 1000


@dataclass(frozen=True)
class OuterScenarios:
    """A block of scenarios, one to a row, with a column for each hedge date."""

    first: int
    paths: MarketPaths
    moneyness: Array  # log(fund / guarantee)
    in_force: Array  # the guarantee that remains
    payments: Array  # the present value of what the insurer makes good
    cost_of_delta: Array  # the present value lost over the month on one unit of delta

    def __len__(self) -> int:
        return len(self.payments)

    def losses(self, deltas: Array) -> Array:
        """The opening hedge plus the discounted hedging errors.

        The bond holdings cancel from one month to the next, which leaves the payments less the gains on the shares.
        `deltas` is d value / d log(fund), per unit of guarantee in force.
        """
        return self.payments + np.einsum("ij,ij->i", deltas, self.cost_of_delta)


def outer_scenarios(contract: Guarantee, market: Market, count: int, seed: int) -> Iterator[OuterScenarios]:
    """The first `count` scenarios of this seed, a block at a time. A larger count starts with the same ones."""
    for first in range(0, count, _BLOCK):
        paths = market.simulate(_BLOCK, contract.months, generator(seed, "outer", first))
        kept = slice(count - first)
        yield follow(contract, MarketPaths(paths.draws[kept], paths.log_returns[kept], paths.states[kept]), first)


def follow(contract: Guarantee, paths: MarketPaths, first: int = 0) -> OuterScenarios:
    months, renewal, rate = contract.months, contract.renewal, contract.rate
    moneyness = np.full((len(paths.draws), months + 1), contract.opening_moneyness)
    moneyness[:, 1:] += np.cumsum(paths.log_returns, axis=1)
    in_force = np.full_like(moneyness, contract.amount)
    at_renewal = moneyness[:, renewal or 0].copy()
    if renewal:
        moneyness[:, renewal:] -= at_renewal[:, None]
    if contract.lapse is not None:
        in_force[:, 1:] *= np.cumprod(1 - contract.base_lapse * contract.lapse.multiplier(moneyness[:, :-1]), axis=1)
    discount = np.exp(-rate * np.arange(months + 1))
    payments = np.zeros(len(paths.draws))
    if renewal:
        payments -= discount[renewal] * in_force[:, renewal] * np.expm1(np.minimum(at_renewal, 0))
        in_force[:, renewal:] *= np.exp(np.maximum(at_renewal, 0))[:, None]
    payments -= discount[-1] * in_force[:, -1] * np.expm1(np.minimum(moneyness[:, -1], 0))
    cost_of_delta = -discount[:-1] * in_force[:, :-1] * np.expm1(paths.log_returns - rate)
    return OuterScenarios(first, paths, moneyness[:, :-1], in_force[:, :-1], payments, cost_of_delta)
