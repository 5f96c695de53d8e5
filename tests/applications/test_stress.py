import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_tail.applications.stress.company import Company
from bayes_tail.applications.stress.projection import project
from bayes_tail.applications.stress.reverse import reverse_stress
from bayes_tail.applications.stress.scenario import Scenario
from bayes_tail.core.errors import InputError

PUBLISHED = Company(
    months=6,
    assets={
        "cash": 1000,
        "treasuries": {"value": 50_000, "duration": 10},
        "sovereigns": 15_000,
        "aa": {"value": 45_000, "duration": 10},
        "baa": {"value": 55_000, "duration": 10},
        "shares": 50_000,
    },
    liabilities={"life": {"value": 90_000, "duration": 10}, "other": {"value": 40_000, "duration": 10}, "debt": 40_000},
    equity=46_000,
    cash_flows={
        "income": [1100, 1100, 2600, 1100, 1100, 1100],
        "premiums": 650,
        "debt_service": -400,
        "benefits": -1000,
        "expenses": -300,
    },
    minimum_cash=1000,
)
CRISIS = {
    "shocks": [
        {"on": "shares", "change": -0.04, "months": [1, 3, 4, 5, 6]},
        {"on": "shares", "change": -0.27, "months": [2]},
        {"on": "sovereigns", "change": -0.05, "months": [1, 2, 3, 4]},
        {"on": "sovereigns", "change": -0.20, "months": [5, 6]},
        {"on": ["aa", "baa"], "yield_change": 0.0248, "over": [1, 2, 3]},
        {"on": "aa", "default_loss": 0.00341, "over": [1, 2, 3, 4, 5, 6]},
        {"on": "baa", "default_loss": 0.00301, "over": [1, 2, 3, 4, 5, 6]},
        {"on": ["treasuries", "life", "other"], "yield_change": -0.00875, "months": [4, 5]},
    ],
    "net_cash_flow": -1551,
    "minimum_cash": 500,
    "sell": ["treasuries"],
}


def small(**changes):
    assets = {
        "cash": 10,
        "bonds": {"value": 40, "haircut": 0.2, "duration": 5},
        "shares": {"value": 50, "haircut": 0.5},
    }
    return Company(**{"assets": assets, "liabilities": {"reserves": 60}, "equity": 40, "months": 3} | changes)


def test_published_pandemic():
    scenario = Scenario(
        shocks=[
            {"on": ["treasuries", "sovereigns", "aa", "baa", "shares"], "change": -0.05},
            {"on": ["life", "other"], "change": 0.03},
        ],
        cash_flows={"benefits": -2700, "income": [1100, 1100, 2300, 1100, 1100, 1100]},
    )
    found = project(PUBLISHED, scenario)
    assert found.equity[-1] == pytest.approx(22_650)
    assert found.assets["cash"] == pytest.approx(1000)
    assert found.assets["shares"] / found.assets["sovereigns"] == pytest.approx(50 / 15)
    assert (found.failure_month, found.capital_needed, found.liquidity_gap.max()) == (None, 0, 0)


def test_published_crisis():
    found = project(PUBLISHED, Scenario(**CRISIS))
    assert found.equity == pytest.approx([46_000, 33_380, 10_529, -93, -11_037, -24_507, -29_293], abs=5)
    assert (found.failure_month, found.failure_cause) == (3, "insolvent")
    assert found.capital_needed == pytest.approx(29_293, abs=5)


def test_published_contingent_convertible():
    bond = {"amount": 49_000, "held_in": "treasuries", "coupon": 0.09, "trigger": 0}
    found = project(PUBLISHED, Scenario(**CRISIS, contingent_capital=[bond]))
    assert found.equity == pytest.approx([46_000, 33_380, 10_529, 47_804, 41_052, 32_140, 27_353], abs=5)
    assert found.events == ((3, "contingent capital converts"),)
    assert (found.failure_month, found.movement["coupons"]) == (None, -1102.5)


def test_assets_are_sold_in_order_at_their_haircuts_until_none_is_left():
    company = small(liabilities={}, equity=100, minimum_cash=5, sell=["bonds", "shares"], cash_flows={"claims": -25})
    found = project(company, Scenario())
    assert found.assets["bonds"] == pytest.approx([40, 15, 0, 0])
    assert found.assets["shares"] == pytest.approx([50, 50, 24, 0])
    assert found.assets["cash"] == pytest.approx([10, 5, 5, -8])
    assert found.liquidity_gap == pytest.approx([0, 0, 0, 13])
    assert found.movement["liquidity_cost"] == pytest.approx(-33)


def test_a_solvent_company_can_fail_for_want_of_cash():
    found = project(small(sell=[]), Scenario(repayments={"reserves": [0, 30, 0]}))
    assert found.equity == pytest.approx(40)
    assert (found.failure_month, found.failure_cause, found.liquidity_gap.max()) == (2, "illiquid", 20)


def test_management_acts_after_its_trigger_and_delay():
    actions = [
        {"name": "Cut costs", "trigger": 35, "saving": 1, "capital": 4, "cut": {"reserves": 0.1}},
        {"name": "Sell shares", "month": 2, "sell": {"shares": 1}},
        {"name": "Too late", "trigger": 35, "delay": 3, "capital": 99},
    ]
    shocks = [{"on": "shares", "change": -0.2, "months": [1, 3]}]
    found = project(small(), Scenario(shocks=shocks, actions=actions, haircuts={"shares": 0.1}))
    assert found.equity == pytest.approx([40, 30, 30 + 11 - 4, 38])
    assert found.events == ((2, "Cut costs"), (2, "Sell shares"))


def test_the_higher_trigger_converts_first_and_spares_the_lower():
    bonds = [{"name": name, "amount": 20, "held_in": "cash", "trigger": at} for name, at in [("low", 5), ("high", 10)]]
    found = project(small(), Scenario(shocks=[{"on": "shares", "change": -0.8}], contingent_capital=bonds))
    assert found.events == ((1, "high converts"),)


@given(st.floats(-0.9, 0.5), st.floats(-0.05, 0.1), st.floats(-40, 10), st.floats(0, 3))
def test_the_books_balance_and_every_change_in_equity_has_a_cause(change, rise, flow, multiple):
    scenario = Scenario(
        shocks=[{"on": "shares", "change": change, "months": [1, 2]}, {"on": "bonds", "yield_change": rise}],
        extra_cash_flows={"claims": flow},
        repayments={"reserves": 15},
        actions=[{"name": "Act", "trigger": 20, "saving": 2, "sell": {"bonds": 0.5}, "cut": {"reserves": 0.2}}],
        contingent_capital=[{"amount": 10, "held_in": "bonds", "trigger": 5, "coupon": 0.1, "coupon_every": 1}],
    )
    found = project(small(), scenario, multiple)
    net = sum(found.assets.values()) - sum(found.liabilities.values()) - found.contingent_debt
    assert net == pytest.approx(found.equity, abs=1e-9)
    assert sum(found.movement.values()) == pytest.approx(found.equity[-1] - 40, abs=1e-9)
    assert min(found.assets["bonds"].min(), found.assets["shares"].min(), found.liabilities["reserves"].min()) >= 0


def test_reverse_stress_solves_the_compounded_fall():
    scenario = Scenario(shocks=[{"on": "shares", "change": -0.1, "months": [1, 2]}], driver={"item": "shares"})
    found = reverse_stress(small(), scenario, np.linspace(-1, 0, 10_001))
    assert found.multiple == pytest.approx((1 - 0.2**0.5) / 0.1, rel=1e-7)
    assert (found.month, found.scenario_shock.size) == (2, pytest.approx(-0.19))
    assert found.breaking_shock.probability == pytest.approx(0.2, abs=2e-4)


def test_reverse_stress_finds_a_failure_that_a_larger_shock_escapes():
    # A large first loss sets off the rescue in time; a moderate one does not.
    scenario = Scenario(
        extra_cash_flows={"claims": [-10, -30, 0]},
        actions=[{"name": "Rescue", "trigger": 29, "capital": 100}],
    )
    company = small(assets={"cash": 100})
    assert project(company, scenario, 2).failure_month is None
    assert reverse_stress(company, scenario).multiple == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize(
    ("driver", "size"),
    [
        ({"item": "bonds", "measure": "yield-change"}, 0.02),
        ({"item": "bonds", "measure": "loss"}, 40 * (1 - 0.95**2)),
        ({"item": "claims", "measure": "loss"}, 3),
    ],
)
def test_driver_measures_look_to_the_upper_tail(driver, size):
    shocks = [{"on": "bonds", "yield_change": 0.02, "over": [1, 2]}]
    scenario = Scenario(shocks=shocks, extra_cash_flows={"claims": -1}, driver=driver)
    shock = reverse_stress(small(), scenario, [0, 0, 0, 100]).scenario_shock
    assert (shock.size, shock.probability) == (pytest.approx(size), 0.25)


def test_reverse_stress_at_the_extremes():
    assert reverse_stress(small(equity=70, liabilities={"debt": 30}), fall_in("bonds")).multiple is None
    assert reverse_stress(small(cash_flows={"costs": -20}), fall_in("bonds")).multiple == 0


def fall_in(name, **keys):
    return Scenario(shocks=[{"on": name, "change": -0.1, **keys}])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: small(equity=41), "does not balance: assets of 100 less liabilities of 60 leave 40, but equity is 41"),
        (lambda: small(cash="bank"), "no asset is named 'bank'"),
        (lambda: small(liabilities={"bonds": 60}), "'bonds' is used twice"),
        (lambda: small(cash_flows={"claims": [1, 2]}), "cash_flows.claims lists 2 amounts"),
        (lambda: small(sell=["bond"]), "sell: unknown asset 'bond'. Did you mean 'bonds'"),
        (lambda: small(sell=["cash"]), "cash account"),
        (lambda: small(repayments={"reserves": 30}), "add to 90"),
        (lambda: project(small(), fall_in("share")), r"shocks\[1\]: on: unknown asset or liability 'share'"),
        (lambda: project(small(), fall_in("shares", months=[4])), "month 4 is after"),
        (lambda: project(small(), fall_in("shares", yield_change=0.01)), "'shares' has no duration"),
        (lambda: project(small(), fall_in("bonds", yield_change=0.3)), "loses 160%"),
        (lambda: project(small(), Scenario(cash_flows={"claims": -1})), "unknown planned cash flow"),
        (lambda: project(small(), Scenario(haircuts={"gold": 0.1})), "haircuts: unknown asset 'gold'"),
        (lambda: fall_in("shares", change=-5), "as -0.05"),
        (lambda: fall_in("shares", months=[1], over=[2]), "not both"),
        (lambda: Scenario(actions=[{"name": "Act", "capital": 1}]), "either month or trigger"),
        (lambda: reverse_stress(small(), Scenario(driver={"item": "shares"})), "gives 'shares' no return"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
