import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayes_tail.applications.discounting.model import discount, ramsey_rate
from bayes_tail.core.errors import InputError

TASTES = {"time_preference": 0.005, "elasticity": 2}
GROWTH = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 0.02, 0.004)


def test_ramsey_rate_prices_expected_marginal_utility():
    factor = np.exp(-0.005) * stats.norm(0.02, 0.04).expect(lambda growth: np.exp(-2 * growth), lb=-1, ub=1)
    assert ramsey_rate(0.02, 0.04, **TASTES) == pytest.approx(-np.log(factor))


def test_normal_growth_gives_a_straight_decline():
    years = np.array([0, 1, 50, 200])
    curves = discount(years, [5, 5, 5, 100], GROWTH, 0.03, **TASTES)
    rates = 0.0432 - (2 * 0.004) ** 2 * years / 2
    assert curves.declining_rates == pytest.approx(rates, abs=2e-5)
    assert curves.present_values["declining"] == pytest.approx(curves.amounts @ np.exp(-rates * years), rel=1e-4)
    assert curves.present_values["ramsey"] == pytest.approx(curves.amounts @ np.exp(-0.0432 * years))
    assert not curves.notices


@given(st.lists(st.floats(-0.02, 0.06), min_size=1, max_size=8))
def test_the_curve_falls_from_the_mean_rate_towards_the_lowest(growth):
    curves = discount([0, 1, 10, 100, 1000], np.ones(5), growth, **TASTES)
    assert np.all(np.diff(curves.declining_rates) <= 1e-12)
    assert curves.declining_rates[-1] >= 0.005 + 2 * min(growth) - 1e-12


def test_a_curve_that_rests_on_a_few_draws_says_so():
    (notice,) = discount([100, 900], [1, 1], GROWTH, **TASTES).notices
    assert "From year 900" in notice.message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"years": [2075]}, "Subtract the valuation year"),
        ({"amounts": [1, 2]}, "one amount for each year"),
        ({"growth": 2}, "Write 2% as 0.02"),
        ({"time_preference": 1.5}, "Write 1% as 0.01"),
        ({"weights": [0.5]}, "add to 1"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        discount(**{"years": [1], "amounts": [1], "growth": 0.02} | TASTES | arguments)
