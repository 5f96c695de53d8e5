"""Policyholder behaviour, structured dependence and contagion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayes_tail as bt
from bayes_tail.applications.behaviour.model import _tail_pairs, lapse_study, log_link_fit
from bayes_tail.applications.contagion.model import contagion
from bayes_tail.applications.structured.model import Rates, structured_market

RNG = np.random.default_rng(3)
RATIOS = RNG.lognormal(0, 0.25, 700)
LAPSES = 0.04 * np.exp(-1.5 + 1.5 * RATIOS) * RNG.gamma(10, 0.1, 700)


def study(lapses=LAPSES, **keys):
    return lapse_study(1 / RATIOS - 1, lapses, engine="fast", **{"base_lapse": 0.04} | keys)


@pytest.fixture(scope="module")
def lapses():
    return study(thresholds=[55, 90, 99])


def test_the_regression_matches_statsmodels():
    from statsmodels.genmod import families, generalized_linear_model

    weights, design = RNG.standard_exponential(700), np.column_stack([np.ones(700), RATIOS])
    theirs = generalized_linear_model.GLM(LAPSES, design, families.Gamma(families.links.Log()), var_weights=weights)
    assert log_link_fit(RATIOS, LAPSES, weights) == pytest.approx(theirs.fit(tol=1e-12).params, abs=1e-6)


def test_the_tail_pairs_tilt_the_curve_and_a_thin_threshold_is_not_chosen(lapses):
    found, curve = lapses.to_dict(), lapses.curve([0.6, 1.0, 1.3])
    assert [trial["enough"] for trial in found["thresholds"]] == [True, False, False]
    assert found["threshold"] == 55
    both = (np.quantile(RATIOS, 0.45) > RATIOS) & (np.quantile(LAPSES, 0.45) > LAPSES)
    assert found["thresholds"][0]["pairs"] == found["simulated_pairs"] == both.sum()
    assert found["naive_range"]["b"]["lower"] < 1.5 < found["naive_range"]["b"]["upper"]
    assert np.all((curve["lower"] < curve["multiplier"]) & (curve["multiplier"] < curve["upper"]))
    assert 0.8 < curve["multiplier"][0.6] / curve["naive"][0.6] < 1


def test_simulated_pairs_look_like_the_real_tail(lapses):
    real = [margin.risk.losses for margin in lapses.margins]
    simulated = np.hstack([_tail_pairs(lapses.margins, lapses.dependence, RNG, 100) for _ in range(40)])
    assert min(stats.ks_2samp(seen, made).pvalue for seen, made in zip(real, simulated, strict=True)) > 0.01
    assert stats.kendalltau(*simulated)[0] == pytest.approx(stats.kendalltau(*real)[0], abs=0.06)


def test_simulated_pairs_are_not_evidence(lapses):
    many = study(thresholds=[55], copulas=[lapses.to_dict()["copula"]], simulated_pairs=4000)
    assert many.coefficients[:, 1].std() > lapses.coefficients[:, 1].std() > 0.8 * lapses.naive_coefficients[:, 1].std()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"thresholds": [95]}, "too few"),
        ({"thresholds": [0.9]}, "thresholds"),
        ({"copulas": ["gumble"]}, "Did you mean"),
        ({"lapses": 100 * LAPSES}, "fraction"),
        ({"lapses": np.append(LAPSES[1:], 0)}, "value 700.*above 0"),
        ({"lapses": LAPSES[1:]}, "needs both"),
    ],
)
def test_bad_cohorts_are_refused(keys, cause):
    with pytest.raises(bt.InputError, match=cause):
        study(**keys)


RATES = {"rate": 0.03, "reversion": 0.4, "volatility": 0.02, "cash_flows": [{"term": 15, "amount": -200}]}


def market(**keys):
    equity = {"exposure": 100, "mean": 0.0, "volatility": 0.2}
    return structured_market(**{"equity": equity, "rates": RATES, "scenarios": 100_000} | keys)


@pytest.mark.parametrize(("lag", "usual", "falling"), [(0, 0.6, 0.6), (4, 0.6, 0.6), (2, 0.0, 0.9)])
def test_each_risk_keeps_its_own_law_and_the_lag_thins_the_correlation(lag, usual, falling):
    found = market(correlation=usual, falling_correlation=falling, lag=lag)
    logs, spread = np.log1p(found.equity_returns), 0.02 * np.sqrt(-np.expm1(-0.8) / 0.8)
    mean = 0.03 + (0.02 * np.expm1(-0.4) / 0.4) ** 2 / 2
    assert stats.kstest(logs, stats.norm(0, 0.2).cdf).pvalue > 1e-3
    assert stats.kstest(found.short_rates, stats.norm(mean, spread).cdf).pvalue > 1e-3
    decay = np.exp(-0.4 * np.arange(12)[::-1] / 12)
    exact = (usual + falling) / 2 * decay[lag:].sum() / np.sqrt(12 * decay @ decay)
    assert np.corrcoef(logs, found.short_rates)[0, 1] == pytest.approx(exact, abs=0.012)
    owed = Rates(**RATES).loss(mean + spread * special.ndtri(0.005))
    assert found.content["standalone"] == pytest.approx(
        {"equity": -100 * np.expm1(-0.2 * 2.5758), "rates": owed}, rel=0.025
    )


def test_a_falling_market_ties_the_risks_more_closely():
    found = market(correlation=0.0, falling_correlation={"family": "uniform", "lower": 0.8, "upper": 1}, lag=1)
    low, high = (found.equity_returns < 0), (found.equity_returns > 0)
    down, up = (np.corrcoef(found.equity_returns[side], found.short_rates[side])[0, 1] for side in (low, high))
    capitals = {name: row["capital"] for name, row in found.content["comparisons"].items()}
    assert down > up + 0.15
    assert capitals["ordinary"] == capitals["independent"] < found.capital < capitals["falling"]
    assert sum(found.content["allocation"].values()) == pytest.approx(found.capital)
    with pytest.raises(bt.InputError, match="falling_correlation.*outside"):
        market(correlation=0.1, falling_correlation=70)


def test_bond_prices_are_free_of_arbitrage():
    """Under the one-year forward measure the short rate has the forward rate as its mean."""
    nodes, weights = special.roots_hermitenorm(30)
    rates = 0.03 + 0.02 * np.sqrt(-np.expm1(-0.8) / 0.8) * nodes
    assert Rates(**RATES).bond_price(15, rates) @ weights / weights.sum() == pytest.approx(np.exp(-0.03 * 14))


CHAIN = {
    "parties": [
        {"name": "A", "assets": 100, "liabilities": 40},
        {"name": "B", "assets": 20, "liabilities": 25, "exposed": 0},
        {"name": "C", "assets": 10, "liabilities": 37, "exposed": 0},
    ],
    "debts": [{"debtor": "A", "creditor": "B", "amount": 40}, {"debtor": "B", "creditor": "C", "amount": 30}],
}


def test_a_chain_fails_in_order_at_the_shocks_worked_by_hand():
    found = contagion(**CHAIN, shock=0.5)
    # A pays 100 (1 - shock) / 80. B needs 35 of its 40, and C needs B to pay 27 / 30, so B to hold 49.5.
    assert [party["least_shock"] for party in found["parties"].values()] == pytest.approx([0.2, 0.3, 0.41])
    assert (found["first_failure"], found["first_contagion"]) == pytest.approx((0.2, 0.3))
    assert found["order"] == [["A"], ["B"], ["C"]]
    assert found["parties"]["B"]["least_shock_alone"] is None
    assert contagion(**CHAIN, recovery=0.5)["first_contagion"] == pytest.approx(0.2)
    assert contagion(**CHAIN, shock=0.1)["order"] == []


@given(st.integers(0, 10_000), st.floats(0, 1), st.sampled_from([1.0, 0.7, 0.0]))
def test_clearing_is_the_greatest_fixed_point(seed, shock, recovery):
    rng = np.random.default_rng(seed)
    claims, assets, outside = rng.uniform(1, 30, (4, 4)) * (1 - np.eye(4)), *rng.uniform(1, 60, (2, 4))
    found = contagion(
        parties=[{"name": str(k), "assets": assets[k], "liabilities": outside[k]} for k in range(4)],
        debts=[{"creditor": str(i), "debtor": str(j), "amount": claims[i, j]} for i, j in np.argwhere(claims)],
        shock=shock,
        recovery=recovery,
    )
    owed, pays = outside + claims.sum(axis=0), np.ones(4)
    for _ in range(600):
        held = assets * (1 - shock) + claims @ pays
        pays = np.where(held < owed, recovery * held / owed, 1)
    assert [party["pays"] for party in found["parties"].values()] == pytest.approx(pays, abs=1e-6)


def test_a_debt_to_an_unknown_party_is_refused():
    with pytest.raises(bt.InputError, match="no party 'b'. Did you mean 'B'"):
        contagion(**CHAIN | {"debts": [{"debtor": "A", "creditor": "b", "amount": 1}]})


def test_a_curve_that_misses_the_deepest_cohorts_is_flagged(lapses):
    assert "lapse-curve-fit" not in [each.code for each in lapses.notices]
    dried_up = np.where(np.quantile(RATIOS, 0.04) > RATIOS, LAPSES / 3, LAPSES)
    assert "lapse-curve-fit" in [each.code for each in study(dried_up, thresholds=[55], copulas=["gumbel"]).notices]
