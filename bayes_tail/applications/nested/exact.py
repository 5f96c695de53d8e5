"""The one case with a closed form: a maturity guarantee with no lapses, under two regimes."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from bayes_tail.applications.nested.guarantee import Guarantee
from bayes_tail.applications.nested.markets import Market, RegimeSwitchingMarket
from bayes_tail.core.errors import InputError


def has_exact_value(contract: Guarantee, market: Market) -> bool:
    plain = contract.renewal is None and contract.lapse is None
    return plain and isinstance(market, RegimeSwitchingMarket) and market.draws == 1 and market.regimes <= 2


def exact_guarantee_value(contract: Guarantee, market: RegimeSwitchingMarket) -> tuple[float, float]:
    """The opening value and delta of a maturity guarantee with no lapses, under two fixed regimes.

    Given the months spent in each regime the fund is lognormal, so both are mixtures of Black-Scholes figures.

    Returns
    -------
    value, delta
        In the unit of the fund, and per unit of fund.

    Examples
    --------
    >>> market = RegimeSwitchingMarket([0.0085, -0.02], [0.035, 0.08], [[0.96, 0.04], [0.2, 0.8]])
    >>> [round(figure, 3) for figure in exact_guarantee_value(Guarantee(fund=1000, months=240, rate=0.002), market)]
    [79.359, -0.15]
    """
    if not has_exact_value(contract, market):
        raise InputError(
            "only a maturity guarantee with no lapses, under one or two fixed regimes, has an exact value."
        )
    months = contract.months
    chances = np.zeros((market.regimes, months + 1))  # by latest regime, and by months spent in the first
    chances[:, 0] = market.start[0]
    for _ in range(months):
        chances = market.transition[0].T @ chances
        chances[0] = np.roll(chances[0], 1)
    in_first = np.arange(months + 1)
    variance = in_first * market.volatilities[0, 0] ** 2 + (months - in_first) * market.volatilities[0, -1] ** 2
    spread = np.sqrt(variance)
    upper = (contract.opening_moneyness + contract.rate * months) / spread + spread / 2
    weights = chances.sum(axis=0)
    delta = -float(weights @ ndtr(-upper))
    bonds = contract.amount * np.exp(-contract.rate * months) * (weights @ ndtr(spread - upper))
    return float(bonds + delta * contract.fund), delta
