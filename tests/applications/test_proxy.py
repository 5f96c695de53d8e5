import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayes_tail.applications.proxy.drivers import SampledDriver, ShiftedLognormal, simulate_drivers
from bayes_tail.applications.proxy.items import Valuation
from bayes_tail.applications.proxy.products import (
    Annuity,
    Cash,
    CorporateBond,
    Equity,
    GovernmentBond,
    GuaranteedBond,
    TermAssurance,
)
from bayes_tail.applications.proxy.spanning import spanning_error, spanning_error_from_table
from bayes_tail.core.errors import InputError

Z = stats.norm.ppf(0.995)
RATES = st.sampled_from([0.0, 1e-13]) | st.floats(-0.02, 0.15)
LAPSES = st.just(0.0) | st.floats(0, 0.3)
UNIT = ShiftedLognormal(low=-Z, median=0, high=Z)
BOND_BASE = {"risk_free_rate": 0.03, "equity_price": 1, "equity_volatility": 0.2, "bond_lapses": 0.05}


@given(RATES, LAPSES, st.floats(0, 0.02), st.integers(1, 40), st.booleans())
def test_term_assurance_is_its_cash_flows(rate, lapses, deaths, term, floored):
    total, not_lapsed = 0.0, 1.0
    for year in range(term):
        total -= 7 * not_lapsed * (1 - deaths * year) / (1 + rate) ** year
        total += 1000 * not_lapsed * deaths / (1 + rate) ** (year + 1)
        not_lapsed *= 1 - lapses
    base = {"risk_free_rate": rate, "term_mortality": deaths, "term_lapses": lapses}
    product = TermAssurance(sum_assured=1000, premium=7, term=term, floored=floored)
    assert product.value(base) == pytest.approx(max(total, 0) if floored else total, abs=1e-9)
    fair = TermAssurance(sum_assured=1000, premium=product.break_even_premium(base), term=term)
    assert fair.value(base) == pytest.approx(0, abs=1e-9)


@given(RATES, st.sampled_from([0.0, 0.01]), st.floats(1, 50))
def test_annuity_is_its_cash_flows(rate, premium, limit):
    total = sum(100 * (1 - t / limit) / (1 + rate + premium) ** t for t in range(1, math.floor(limit) + 1))
    scenarios = {"risk_free_rate": rate, "liquidity_premium": premium, "annuity_mortality": np.array([limit, 60])}
    assert Annuity(payment=100).value(scenarios)[0] == pytest.approx(total, abs=1e-9)


@given(RATES, LAPSES, st.sampled_from([0.0, 0.01, 0.05]), st.floats(0.5, 1.5), st.booleans())
def test_guaranteed_bond_is_its_charges_and_its_integrated_shortfall(rate, lapses, charge, price, floored):
    fund, in_force, charges = 100 * price, 1.0, 0.0
    for _ in range(10):
        charges += in_force * fund * charge
        fund, in_force = fund * (1 - charge), in_force * (1 - lapses)
    spread, strike = 0.2 * 10**0.5, 110 / (1 + rate) ** 10
    at_strike = math.log(strike / fund) / spread + spread / 2
    shortfall = integrate.quad(
        lambda z: (strike - fund * math.exp(spread * z - spread**2 / 2)) * math.exp(-z * z / 2), -12, at_strike
    )[0] / math.sqrt(2 * math.pi)
    total = in_force * shortfall - charges
    scenario = BOND_BASE | {"risk_free_rate": rate, "equity_price": price, "bond_lapses": lapses}
    value = GuaranteedBond(fund=100, guarantee=110, charge=charge, term=10, floored=floored).value(scenario)
    assert value == pytest.approx(max(total, 0) if floored else total, abs=1e-7)


def test_break_even_charge_exists_only_when_the_fund_can_pay():
    def bond(guarantee, charge=0):
        return GuaranteedBond(fund=100, guarantee=guarantee, charge=charge, term=10)

    assert bond(100, bond(100).break_even_charge(BOND_BASE)).value(BOND_BASE) == pytest.approx(0, abs=1e-9)
    # Without lapses, put-call parity puts the limit where the discounted guarantee equals the fund.
    no_lapses = BOND_BASE | {"bond_lapses": 0}
    assert bond(99 * 1.03**10).break_even_charge(no_lapses) > 0
    assert bond(101 * 1.03**10).break_even_charge(no_lapses) is None
    assert bond(100).break_even_charge(no_lapses | {"risk_free_rate": 0}) is None
    assert bond(100).break_even_charge(BOND_BASE | {"equity_volatility": 0}) == 0


def test_assets():
    base = {"risk_free_rate": 0.03, "credit_spread": 0.02, "equity_price": 0.6}
    assert GovernmentBond(face=100, coupon=0.03, term=12).value(base) == pytest.approx(100)
    assert CorporateBond(face=100, coupon=0.05, term=7).value(base) == pytest.approx(100)
    assert CorporateBond(face=100, term=7).value(base) == pytest.approx(100 / 1.05**7)
    assert GovernmentBond(face=100, coupon=0.04, term=5).value({"risk_free_rate": 0}) == pytest.approx(120)
    assert (Equity(amount=50).value(base), Cash(amount=5).value(base)) == (30, 5)


@given(st.floats(0.1, 5), st.floats(0.1, 5) | st.none(), st.sampled_from([0.9, 0.995]))
def test_shifted_lognormal_passes_through_its_quantiles(below, above, level):
    driver = ShiftedLognormal(low=2 - below, median=2, high=2 + (above or below), level=level)
    assert driver.at(stats.norm.ppf([1 - level, 0.5, level])) == pytest.approx(driver.stresses, abs=1e-9)


def test_shifted_lognormal_is_lognormal_when_the_quantiles_are_geometric():
    normals = np.linspace(-4, 4, 9)
    assert ShiftedLognormal(low=1, median=3, high=9).at(normals) == pytest.approx(3 * 3 ** (normals / Z))


def test_drivers_keep_their_margins_and_take_their_correlation():
    draws = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)
    found = simulate_drivers({"b": UNIT, "a": SampledDriver(draws)}, {("a", "b"): -0.6}, 20_000, seed=1)
    assert stats.kstest(found["a"], "expon").pvalue > 0.01
    assert stats.kendalltau(found["a"], found["b"]).statistic == pytest.approx(2 / np.pi * np.arcsin(-0.6), abs=0.015)


def test_each_form_is_exact_for_the_functions_that_it_spans():
    functions = {
        "linear": lambda x, y: 3 + 2 * x - y,
        "separable": lambda x, y: x**2 - y,
        "cross-terms": lambda x, y: (x + y) ** 2,
    }
    drivers = {"x": ShiftedLognormal(low=1, median=2, high=5), "y": UNIT}
    for first_exact, function in enumerate(functions.values()):
        result = spanning_error({"f": Valuation(function, liability=True)}, drivers, scenarios=4000)
        exact = [abs(fit.spanning_error) < 1e-9 and not fit.failures for fit in result.fits.values()]
        assert exact == [index >= first_exact for index in range(3)]


def test_spanning_error_of_a_floor_has_its_closed_form_and_an_honest_standard_error():
    items = {"floor": Valuation(lambda x: np.maximum(x, 0), liability=True)}
    results = [spanning_error(items, {"x": UNIT}, scenarios=10_000, seed=seed) for seed in range(40)]
    # The line through (-Z, 0), (0, 0), (Z, Z) is Z / 3 + x / 2.
    errors = np.array([result.fits["linear"].spanning_error for result in results])
    assert abs(errors.mean() + Z / 6) < 4 * stats.sem(errors)
    assert np.mean([result.fits["linear"].standard_error for result in results]) == pytest.approx(errors.std(), rel=0.4)


def test_failures_are_traced_to_the_floored_provision():
    drivers = {
        "risk_free_rate": ShiftedLognormal(low=0.02, median=0.03, high=0.04),
        "term_mortality": ShiftedLognormal(low=0.001, median=0.002, high=0.004),
        "term_lapses": ShiftedLognormal(low=0.04, median=0.05, high=0.0625),
    }
    items = {
        name: TermAssurance(sum_assured=1e6, premium=1900, term=10, floored=name == "floored")
        for name in ("plain", "floored")
    }
    fit = spanning_error(items | {"cash": Cash(amount=1)}, drivers, scenarios=20_000).fits["cross-terms"]
    assert abs(fit.item_errors["plain"]) < abs(fit.item_errors["floored"])
    assert {failure.item for failure in fit.failures} == {"floored"}
    worst = fit.failures[0]
    base = {name: driver.median for name, driver in drivers.items()}
    assert worst.exact_loss == pytest.approx(
        sum(item.value(worst.drivers) - item.value(base) for item in items.values())
    )


def test_a_blind_spot_shows_as_a_missed_tail():
    trough = Valuation(lambda x: x / 10 + 5 * (abs(x + 1) < 0.02), liability=True)
    assert spanning_error({"f": trough}, {"x": UNIT}, level=0.95, scenarios=20_000).fits["linear"].tail_missed > 0.15


def test_a_scalar_function_and_a_table_give_the_same_answer_in_any_unit():
    def reserve(x, y):
        return math.exp(x / 3) * max(y, -1)

    drivers = {"x": UNIT, "y": UNIT}
    direct = spanning_error({"r": Valuation(reserve, liability=True, vectorised=False)}, drivers, scenarios=3000)
    stresses = pd.DataFrame(itertools.product([0, -Z, Z], repeat=2), columns=["x", "y"])
    scenarios = pd.DataFrame(simulate_drivers(drivers, {}, 3000, seed=1))
    for table in (stresses, scenarios):
        table["r"] = 1e9 * np.vectorize(reserve)(table.x, table.y)
        table["x"] = 1e-6 * table.x + 0.03
    tabled = spanning_error_from_table(stresses, liabilities=["r"], scenarios=scenarios)
    assert tabled.to_frame().capital.to_numpy() == pytest.approx(1e9 * direct.to_frame().capital.to_numpy())
    assert tabled.exact_capital == pytest.approx(1e9 * direct.exact_capital)


def test_a_table_without_exact_values_claims_no_spanning_error():
    stresses = {"x": [0, 1, -1, 0, 0], "y": [0, 0, 0, 1, -1], "fund": [10, 13, 7, 14, 6]}
    result = spanning_error_from_table(stresses, assets=["fund"], drivers={"x": UNIT, "y": UNIT})
    assert result.fits["linear"].capital == pytest.approx(5 * Z, rel=0.02)
    assert (result.exact_capital, result.fits["linear"].spanning_error) == (None, None)
    assert list(result.fits) == ["linear", "separable"]
    assert {n.code for n in result.notices} == {"no-exact-values", "proxy-extrapolates", "proxy-form-undetermined"}


def test_left_out_error_matches_refitting():
    x = np.array([0.0, -2, -1, 1, 2, 3])
    fit = spanning_error_from_table({"x": x, "v": np.exp(x)}, assets=["v"]).fits["separable"].polynomials["v"]
    errors = [
        np.polyval(np.polyfit(np.delete(x, i), np.exp(np.delete(x, i)), 2), x[i]) - np.exp(x[i]) for i in range(6)
    ]
    assert fit.left_out_error == pytest.approx(np.abs(errors).max())


def test_scenarios_outside_a_drivers_range_are_counted():
    result = spanning_error({"e": Equity(amount=1)}, {"equity_price": ShiftedLognormal(low=0.1, median=1, high=1.9)})
    assert [notice.code for notice in result.notices] == ["driver-out-of-range"]


def test_more_deaths_than_lives_are_counted():
    rate = ShiftedLognormal(low=0.03, median=0.04, high=0.06)
    drivers = dict.fromkeys(TermAssurance.drivers, rate)
    items = {f"{term} years": TermAssurance(sum_assured=1000, premium=50, term=term) for term in (5, 40)}
    (notice,) = spanning_error(items, drivers, scenarios=2000).notices
    assert "In 2,000 of the 2,000 scenarios, term_mortality times the term of 40 years" in notice.message


SHARES = {"shares": Equity(amount=1)}
TRIO = dict.fromkeys("abc", UNIT)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ShiftedLognormal(low=2, median=1, high=3), "must rise"),
        (lambda: SampledDriver(range(2000), base=-1), "must lie between"),
        (lambda: spanning_error(SHARES, TRIO), "item 'shares': the driver 'equity_price' has no distribution"),
        (lambda: spanning_error(SHARES, {"equity_price": UNIT}), "equity_price is an index"),
        (lambda: spanning_error(SHARES, TRIO, scenarios=500), "Use at least 2,000"),
        (
            lambda: simulate_drivers(TRIO, dict.fromkeys(itertools.combinations("abc", 2), -0.95), 9, 1),
            "a, b, c cannot",
        ),
        (lambda: simulate_drivers(TRIO, {("a", "d"): 0.1}, 9, 1), "unknown driver 'd'"),
        (lambda: spanning_error({"f": Valuation(lambda a: np.log(a), liability=True)}, TRIO), "no finite value at a ="),
        (lambda: spanning_error({"f": Valuation(lambda a: a.sum(), liability=True)}, TRIO), "one value for each"),
        (lambda: spanning_error_from_table({"x": [1, 1], "v": [1, 2]}, assets=["v"]), "do not determine the term x"),
        (lambda: spanning_error_from_table({"x": [1, 2], "v": [1, None]}, assets=["v"]), "value 2 is missing"),
        (lambda: spanning_error_from_table({"x": [1, 2], "value": [1, 2]}, assets=["valu"]), "Did you mean 'value'"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
