"""Tests of a sequence of breaches.

Kupiec (1995), Techniques for verifying the accuracy of risk measurement models, tests their share. Christoffersen
(1998), Evaluating interval forecasts, tests their order.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_tail.capital.results.backtest import BreachTests, RatioTestResult
from bayes_tail.numerics.backend import Array, Numeric

_TIE = 1e-9  # statistics this close are equal but for rounding
_SIGNIFICANCE = 0.05


def _best_log_likelihood(hits: Array, misses: Array) -> Array:
    return special.xlogy(hits, hits) + special.xlogy(misses, misses) - special.xlogy(hits + misses, hits + misses)


def _log_choose(total: Numeric, chosen: Numeric) -> Array:
    return special.gammaln(total + 1) - special.gammaln(chosen + 1) - special.gammaln(total - chosen + 1)


def _tested(seen: Numeric, possible: Array, log_chances: Array) -> RatioTestResult:
    seen = max(float(seen), 0.0)
    exact = np.exp(log_chances[possible >= seen - _TIE * (1 + seen)]).sum()
    return RatioTestResult(statistic=seen, p_value=special.chdtrc(1, seen), exact_p_value=min(float(exact), 1.0))


def kupiec(breaches: Array, level: float) -> RatioTestResult:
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


def independence(breaches: Array) -> RatioTestResult:
    """Christoffersen's test of whether a breach changes the chance of one at the next step.

    The statistic is twice the log likelihood ratio of a two-state Markov chain to independent steps. The exact p-value
    is over every order of the same number of breaches.
    """
    count, hits = len(breaches), int(np.sum(breaches))
    if hits in (0, count):
        return RatioTestResult(statistic=0.0, p_value=1.0, exact_p_value=1.0)
    seen = _markov_ratio(*np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4))
    # An order is known, for this test, by its number of runs of breaches and by whether it opens and closes with one.
    runs, opens, closes = (grid.ravel() for grid in np.meshgrid(np.arange(1, hits + 1), (0, 1), (0, 1)))
    clear_runs = runs + 1 - opens - closes
    exists = (clear_runs >= 1) & (clear_runs <= count - hits)
    runs, opens, closes, clear_runs = (each[exists] for each in (runs, opens, closes, clear_runs))
    orders = _log_choose(hits - 1, runs - 1) + _log_choose(count - hits - 1, clear_runs - 1)
    possible = _markov_ratio(count - hits - clear_runs, runs - opens, runs - closes, hits - runs)
    return _tested(seen, possible, orders - _log_choose(count, hits))


def conditional_coverage(share: RatioTestResult, order: RatioTestResult) -> RatioTestResult:
    """Christoffersen's joint test: the sum of the two statistics, against chi-square with 2 degrees of freedom."""
    assert share.statistic is not None and order.statistic is not None
    statistic = share.statistic + order.statistic
    return RatioTestResult(statistic=statistic, p_value=special.chdtrc(2, statistic), exact_p_value=None)


def breach_tests(losses: Array, bounds: Array, level: float) -> BreachTests:
    """The three tests and a verdict, with the quantile score: the mean of (level - [no breach]) x (loss - bound)."""
    breaches = losses > bounds
    count = int(breaches.sum())
    expected = len(losses) * (1 - level)
    repeats = int(np.sum(breaches[1:] & breaches[:-1]))
    share, order = kupiec(breaches, level), independence(breaches)
    faults = []
    if _rejects(share):
        faults.append("too many" if count > expected else "too few")
    if _rejects(order) and repeats > breaches.mean() * (count - 1):  # more than a random order would have
        faults.append("clustered")
    return BreachTests(
        breaches=count,
        expected=expected,
        repeats=repeats,
        kupiec=share,
        independence=order,
        conditional_coverage=conditional_coverage(share, order),
        quantile_score=float(np.mean((level - ~breaches) * (losses - bounds))),
        verdict=" and ".join(faults) or "passes",
    )


def _rejects(test: RatioTestResult) -> bool:
    return test.exact_p_value is not None and test.exact_p_value < _SIGNIFICANCE
