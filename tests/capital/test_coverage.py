import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayes_tail.capital.backtest.coverage import conditional_coverage, independence, kupiec
from bayes_tail.capital.backtest.historical import HistoricalSimulation, turbulence
from bayes_tail.numerics.empirical import sample_quantile


@pytest.mark.parametrize("hits", [1, 3, 7, 40])
def test_kupiec_is_the_g_test(hits):
    expected = stats.power_divergence([hits, 250 - hits], [2.5, 247.5], lambda_="log-likelihood")
    found = kupiec(np.arange(250) < hits, 0.99)
    assert (found.statistic, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_exact_kupiec_adds_up_the_counts_that_are_as_surprising():
    none = kupiec(np.zeros(250, dtype=bool), 0.99)
    assert none.statistic == pytest.approx(-500 * np.log(0.99))
    assert none.exact_p_value == pytest.approx(0.99**250 + stats.binom.sf(6, 250, 0.01))


def test_independence_is_the_g_test_of_the_transitions():
    breaches = np.random.default_rng(1).random(400) < 0.1
    breaches[100:106] = True
    table = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    order, share = independence(breaches), kupiec(breaches, 0.9)
    assert (order.statistic, order.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    assert conditional_coverage(share, order).p_value == pytest.approx(
        stats.chi2.sf(order.statistic + share.statistic, 2)
    )


@pytest.mark.parametrize("hits", [0, 1, 3, 8, 9])
def test_exact_independence_matches_enumeration(hits):
    found = [independence(np.isin(np.arange(9), places)) for places in itertools.combinations(range(9), hits)]
    statistics = np.array([each.statistic for each in found])
    for each in found:
        assert each.exact_p_value == pytest.approx(np.mean(statistics >= each.statistic - 1e-9))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(5, 200), st.sampled_from([0.6, 0.9, 0.95, 0.995]))
def test_comparators_match_one_window_at_a_time(seed, window, level):
    rng = np.random.default_rng(seed)
    losses, states = rng.normal(size=400).round(1), rng.integers(3, size=401)
    history, origins = HistoricalSimulation(losses, window, 0.97, states), np.arange(window, 401)
    found = {
        name: history.quantiles(name, origins, level) for name in ("replay", "plain", "age-weighted", "state-dependent")
    }
    for index, origin in list(enumerate(origins))[::7]:
        past, alike = losses[origin - window : origin], states[origin - window : origin] == states[origin]
        aged = np.quantile(past, level, weights=0.97 ** np.arange(window)[::-1], method="inverted_cdf")
        assert found["replay"][index] == past.max()
        assert found["plain"][index] == sample_quantile(past, level)
        assert found["age-weighted"][index] == aged
        assert found["state-dependent"][index] == sample_quantile(past[alike] if alike.any() else past, level)


def test_turbulence_is_known_beforehand():
    losses = np.random.default_rng(2).normal(size=600) * np.repeat([1, 5, 1], [400, 60, 140])
    states = turbulence(losses, 300)
    assert states[410:461].all()
    for end in (1, 399, 400, 401, 500):
        assert turbulence(losses[:end], 300).tolist() == states[: end + 1].tolist()
