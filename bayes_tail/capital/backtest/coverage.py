"""Kupiec's and Christoffersen's tests of a sequence of breaches."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array

_TIE = 1e-9


@dataclass(frozen=True)
class RatioTest:
    statistic: float  # twice the log likelihood ratio
    p_value: float  # from chi-square, as usually quoted; unreliable with few breaches
    exact_p_value: float = math.nan


def _best_log_likelihood(hits: Array, misses: Array) -> Array:
    return special.xlogy(hits, hits) + special.xlogy(misses, misses) - special.xlogy(hits + misses, hits + misses)


def _log_choose(total: Array, chosen: Array) -> Array:
    return special.gammaln(total + 1) - special.gammaln(chosen + 1) - special.gammaln(total - chosen + 1)


def _tested(seen: float, possible: Array, log_chances: Array) -> RatioTest:
    seen = max(float(seen), 0.0)
    exact = np.exp(log_chances[possible >= seen - _TIE * (1 + seen)]).sum()
    return RatioTest(seen, float(special.chdtrc(1, seen)), min(float(exact), 1.0))


def kupiec(breaches: Array, level: float) -> RatioTest:
    """Whether the share of breaches is p = 1 - level.

    With x breaches in n, the statistic is 2 (x log(x / (n p)) + (n - x) log((n - x) / (n - n p))).

    Examples
    --------
    >>> round(kupiec(np.arange(250) < 7, 0.99).statistic, 2)
    5.5
    """
    count = len(breaches)
    hits = np.arange(count + 1)
    claimed = hits * np.log1p(-level) + (count - hits) * np.log(level)
    possible = 2 * (_best_log_likelihood(hits, count - hits) - claimed)
    return _tested(possible[np.sum(breaches)], possible, _log_choose(count, hits) + claimed)


def _markov_ratio(stays_clear: Array, starts: Array, ends: Array, repeats: Array) -> Array:
    apart = _best_log_likelihood(starts, stays_clear) + _best_log_likelihood(repeats, ends)
    return 2 * (apart - _best_log_likelihood(starts + repeats, stays_clear + ends))


def independence(breaches: Array) -> RatioTest:
    """Christoffersen's test of whether a breach changes the chance of one at the next step.

    The exact p-value is over every order of the same number of breaches.
    """
    count, hits = len(breaches), int(np.sum(breaches))
    if hits in (0, count):
        return RatioTest(0.0, 1.0, 1.0)
    seen = _markov_ratio(*np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4))
    # An order is known, for this test, by its number of runs of breaches and by whether it opens and closes with one.
    runs, opens, closes = (grid.ravel() for grid in np.meshgrid(np.arange(1, hits + 1), (0, 1), (0, 1)))
    clear_runs = runs + 1 - opens - closes
    runs, opens, closes, clear_runs = np.array([runs, opens, closes, clear_runs])[
        :, (clear_runs >= 1) & (clear_runs <= count - hits)
    ]
    orders = _log_choose(hits - 1, runs - 1) + _log_choose(count - hits - 1, clear_runs - 1)
    possible = _markov_ratio(count - hits - clear_runs, runs - opens, runs - closes, hits - runs)
    return _tested(seen, possible, orders - _log_choose(count, hits))


def conditional_coverage(share: RatioTest, order: RatioTest) -> RatioTest:
    """Christoffersen's joint test: the sum of the two statistics, against chi-square with 2 degrees of freedom."""
    statistic = share.statistic + order.statistic
    return RatioTest(statistic, float(special.chdtrc(2, statistic)))
