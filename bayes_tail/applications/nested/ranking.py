"""The cheap hedge that ranks the outer scenarios."""

from __future__ import annotations

import numpy as np

from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.markets import Market, RegimeSwitchingMarket
from bayes_tail.applications.nested.quadrature import QuadratureHedge
from bayes_tail.applications.nested.scenarios import OuterScenarios
from bayes_tail.numerics.backend import Array

_VOLATILITIES = np.geomspace(0.01, 0.3, 20)
_COARSE = 3


class BlackScholesHedge:
    """Black-Scholes deltas at the average volatility that the market expects up to the next payment.

    Dynamic lapse has no closed form, so deltas are tabulated for a ladder of constant volatilities, and interpolated.
    """

    def __init__(self, contract: Guarantee, market: Market) -> None:
        self._contract, self._market = contract, market
        self._tables: dict[tuple[Guarantee, int], QuadratureHedge] = {}

    def deltas(self, scenarios: OuterScenarios) -> Array:
        contract = self._contract
        dates = np.arange(contract.months)
        renewal = contract.renewal or 0
        months_left = np.where(dates < renewal, renewal, contract.months) - dates
        variance = self._market.variance_ahead(scenarios.paths, months_left, contract.rate)
        position = _position(variance / months_left)
        deltas = self._interpolated(contract, position, scenarios.moneyness)
        if renewal:
            # A table values the renewed guarantee at its own volatility; rescale that part to the later period's.
            before = np.s_[:, :renewal]
            to_end = self._market.variance_ahead(scenarios.paths, contract.months - dates, contract.rate)
            later = _position((to_end - variance)[before] / (contract.months - renewal))
            first_period = contract.model_copy(update={"months": renewal, "renewal": None})
            first = self._interpolated(first_period, position[before], scenarios.moneyness[before])
            scale = self._renewed_value(later) / self._renewed_value(position[before])
            deltas[before] = first + scale * (deltas[before] - first)
        return deltas

    def _interpolated(self, contract: Guarantee, position: Array, moneyness: Array) -> Array:
        shape = position.shape
        position, moneyness = position.ravel(), moneyness.ravel()
        rungs = position.astype(np.int8)
        deltas = np.empty(len(position))
        for rung in range(rungs.min(), rungs.max() + 1):
            cells = np.flatnonzero(rungs == rung)
            if len(cells):
                place = cells % contract.months, 0, moneyness[cells]
                lower, upper = (self._table(contract, step).deltas_at(*place) for step in (rung, rung + 1))
                deltas[cells] = lower + (position[cells] - rung) * (upper - lower)
        return deltas.reshape(shape)

    def _renewed_value(self, position: Array) -> Array:
        rungs = range(int(position.min()), int(position.max()) + 2)
        values = [self._table(self._contract, rung).renewed_value for rung in rungs]
        return np.maximum(np.interp(position, rungs, values), 1e-9)

    def _table(self, contract: Guarantee, rung: int) -> QuadratureHedge:
        if (contract, rung) not in self._tables:
            lognormal = RegimeSwitchingMarket([0.0], [_VOLATILITIES[rung]], [[1.0]])
            self._tables[contract, rung] = QuadratureHedge(contract, lognormal, _COARSE)
        return self._tables[contract, rung]


def _position(monthly_variance: Array) -> Array:
    """Where a variance stands on the ladder, in rungs."""
    lowest, second = _VOLATILITIES[:2] ** 2
    return np.clip(np.log(monthly_variance / lowest) / np.log(second / lowest), 0, len(_VOLATILITIES) - 1.001)
