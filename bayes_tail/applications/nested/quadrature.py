"""Values and deltas on every date by backward integration over a grid of moneyness.

It covers renewal, dynamic lapse and any number of regimes with fixed parameters, and shares no code with the inner
simulation.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.markets import Market, RegimeSwitchingMarket
from bayes_tail.applications.nested.scenarios import OuterScenarios
from bayes_tail.numerics.backend import Array

_FINE = 8  # grid points to the least monthly volatility
_MOST_CELLS = 4_000_000
_WIDEST = 15.0


class QuadratureHedge:
    def __init__(self, contract: Guarantee, market: RegimeSwitchingMarket, fineness: int = _FINE) -> None:
        self._contract = contract
        self.renewed_value = 0.0  # of a unit of guarantee that has just been renewed, in the first regime
        self._step = float(market.volatilities.min()) / fineness
        reach = int(min(_width_needed(contract, market), _WIDEST) / self._step)
        self._grid = self._step * np.arange(-reach, reach + 1)
        # The value a month on, discounted, and its slope: both are smooth, whereas the lapse rule has corners.
        self._ahead = np.empty((2, contract.months, market.regimes, len(self._grid)))
        kernels = [self._kernels(volatility) for volatility in market.volatilities[0]]
        fund = np.exp(self._grid)
        shortfall = np.maximum(1 - fund, 0)
        # The trapezoid rule's correction for a corner that lies on a grid point.
        corner = np.where(self._grid == 0, self._step / 12, 0)
        multiplier = 0.0 if contract.lapse is None else contract.lapse.multiplier(self._grid)
        value = np.tile(shortfall + corner, (market.regimes, 1))
        for month, base in reversed(list(enumerate(contract.base_lapse))):
            if month + 1 == contract.renewal:
                renewed = value[:, [reach]]
                self.renewed_value = float(renewed[0, 0])
                value = shortfall + np.maximum(fund, 1) * renewed + corner * (1 + renewed)
            by_next_regime = np.stack([_smooth(*pair) for pair in zip(value, kernels, strict=True)], axis=1)
            self._ahead[:, month] = np.exp(-contract.rate) * (market.transition[0] @ by_next_regime)
            value = self._ahead[0, month] * (1 - base * multiplier)
        opening = [np.interp(contract.opening_moneyness, self._grid, row) for row in value]
        self.opening_value = contract.amount * float(market.start[0] @ opening)

    @classmethod
    def where_accurate(cls, contract: Guarantee, market: Market) -> QuadratureHedge | None:
        if not isinstance(market, RegimeSwitchingMarket) or market.draws > 1:
            return None
        width = _width_needed(contract, market)
        cells = 2 * width * _FINE / market.volatilities.min() * contract.months * market.regimes
        return cls(contract, market) if width <= _WIDEST and cells <= _MOST_CELLS else None

    def _kernels(self, volatility: float) -> tuple[Array, Array]:
        """Weights for a risk-neutral mean over one month, and for its slope."""
        drift = self._contract.rate - volatility**2 / 2
        reach = int((7 * volatility + abs(drift)) / self._step) + 1
        normals = (self._step * np.arange(-reach, reach + 1) - drift) / volatility
        weights = np.exp(-(normals**2) / 2)
        weights /= weights.sum()
        return weights, weights * normals / volatility

    def deltas(self, scenarios: OuterScenarios) -> Array:
        return self.deltas_at(np.arange(self._contract.months), scenarios.paths.states.astype(int), scenarios.moneyness)

    def deltas_at(self, dates: NDArray[np.int64], regimes: NDArray[np.int64] | int, moneyness: Array) -> Array:
        """d value / d log(fund), per unit of guarantee in force."""
        position = np.clip((moneyness - self._grid[0]) / self._step, 0, len(self._grid) - 1.001)
        below = position.astype(np.int64)
        beyond = position - below
        cell = (dates * self._ahead.shape[2] + regimes) * len(self._grid) + below

        def read(table: Array) -> Array:
            left = table.take(cell)
            return left + beyond * (table.take(cell + 1) - left)

        lapse = self._contract.lapse
        slope = read(self._ahead[1])
        if lapse is None:
            return slope
        base = self._contract.base_lapse[dates]
        multiplier = lapse.multiplier(moneyness)
        responding = (lapse.floor < multiplier) & (multiplier < 1)
        multiplier_slope = responding * (1 - multiplier + lapse.slope * lapse.pivot)
        return (1 - base * multiplier) * slope - base * multiplier_slope * read(self._ahead[0])


def _smooth(value: Array, kernels: tuple[Array, Array]) -> Array:
    reach = len(kernels[0]) // 2
    padded = np.concatenate([np.full(reach, value[0]), value, np.full(reach, value[-1])])
    return np.array([np.correlate(padded, kernel) for kernel in kernels])


def _width_needed(contract: Guarantee, market: RegimeSwitchingMarket) -> float:
    spread = float(market.volatilities.max()) * contract.months**0.5
    return abs(contract.opening_moneyness) + contract.months * abs(contract.rate) + 1 + 5 * spread
