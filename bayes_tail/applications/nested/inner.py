"""Inner simulation of chosen outer scenarios, on threads or on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.kernel import inner_deltas, normal_table
from bayes_tail.applications.nested.markets import GarchMarket, Market
from bayes_tail.applications.nested.scenarios import outer_scenarios
from bayes_tail.core.parallel import Workers
from bayes_tail.core.progress import task
from bayes_tail.core.seeds import child_seed
from bayes_tail.numerics.backend import Array

_STEPS_PER_PIECE = 100_000_000
_MOST_SCENARIOS_PER_PIECE = 100


@dataclass(frozen=True)
class _Piece:
    """All that a worker needs for a few scenarios."""

    contract: Guarantee
    is_garch: bool
    paths: int
    keys: list[tuple[int, int]]
    markets: list[Array]
    moneyness: Array
    states: Array
    payments: Array
    cost_of_delta: Array


def simulated_deltas(
    contract: Guarantee, is_garch: bool, market: Array, moneyness: Array, states: Array, paths: int, key: int
) -> Array:
    """One scenario's delta on each hedge date. `market` is the market's risk-neutral table."""
    lapse = contract.lapse
    rule = (1, 1, 1) if lapse is None else (lapse.floor, lapse.slope, lapse.pivot)
    return inner_deltas(
        np.uint64(key),
        paths,
        np.ascontiguousarray(moneyness),
        np.ascontiguousarray(states),
        is_garch,
        np.ascontiguousarray(market, dtype=np.float32),
        contract.rate,
        contract.renewal or 0,
        contract.base_lapse.astype(np.float32),
        np.array(rule, dtype=np.float32),
        normal_table(),
    )


def _half_losses(piece: _Piece) -> Array:
    losses = np.empty((len(piece.keys), 2))
    for row, keys in enumerate(piece.keys):
        scenario = piece.markets[row], piece.moneyness[row], piece.states[row]
        for half, key in enumerate(keys):
            deltas = simulated_deltas(piece.contract, piece.is_garch, *scenario, piece.paths, key)
            losses[row, half] = piece.payments[row] + (deltas * piece.cost_of_delta[row]).sum()
    return losses


@dataclass(frozen=True)
class InnerSimulation:
    contract: Guarantee
    market: Market
    seed: int
    workers: Workers

    def half_losses(self, chosen: NDArray[np.int64], paths_per_half: int, stage: str) -> Array:
        """Two independent estimates of the loss in each chosen scenario. Their gap measures the inner noise."""
        order = np.argsort(chosen)
        losses = np.empty((len(chosen), 2))
        done = 0
        with task("Inner simulation", len(chosen)) as advance:
            share = self.workers.on_threads if self.workers.scheduler is None else self.workers.map
            for outcome in share(_half_losses, self._pieces(chosen[order], paths_per_half, stage)):
                losses[order[done : done + len(outcome)]] = outcome
                done += len(outcome)
                advance(len(outcome))
        return losses

    def _pieces(self, chosen: NDArray[np.int64], paths: int, stage: str) -> Iterator[_Piece]:
        contract = self.contract
        size = min(max(_STEPS_PER_PIECE // (paths * contract.months**2), 1), _MOST_SCENARIOS_PER_PIECE)
        for block in outer_scenarios(contract, self.market, int(chosen[-1]) + 1, self.seed):
            inside = chosen[(chosen >= block.first) & (chosen < block.first + len(block))]
            for start in range(0, len(inside), size):
                numbers = inside[start : start + size]
                rows = numbers - block.first
                yield _Piece(
                    contract,
                    isinstance(self.market, GarchMarket),
                    paths,
                    [
                        (child_seed(self.seed, stage, n, 0), child_seed(self.seed, stage, n, 1))
                        for n in numbers.tolist()
                    ],
                    [self.market.risk_neutral_table(draw, contract.rate) for draw in block.paths.draws[rows]],
                    block.moneyness[rows],
                    block.paths.states[rows],
                    block.payments[rows],
                    block.cost_of_delta[rows],
                )
