"""The key worst_possible: the outcome is the model's, capped at the limit."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from tests.risks.histories import claims

DEATHS = bt.dataset("tornado_deaths")["deaths"]
KNOWN = {"loc": 0, "scale": 1}


def fitted(risk, **keys):
    return bt.fit(risk, engine="fast", draws=2000, **{"simulations": 0, **keys})["risks"][risk.name]


@pytest.mark.parametrize(("values", "sign"), [("losses", 1), ("gains", -1)])
def test_a_known_normal_is_capped_on_its_bad_side(values, sign):
    posterior = bt.sample(bt.risk("normal", prior=KNOWN, values=values, worst_possible=3 * sign), engine="fast")
    quantile = stats.norm.ppf(0.995)
    assert posterior.quantile([0.995, 0.9999]) == pytest.approx([sign * quantile, sign * 3])
    assert posterior.exceedance_probability([sign * 2.9, sign * 3]) == pytest.approx([stats.norm.sf(2.9), 0])
    assert posterior.cte().value == pytest.approx(
        sign * (quantile + integrate.quad(stats.norm.sf, quantile, 3)[0] / 0.005)
    )
    assert posterior.cte(0.9999).value == pytest.approx(sign * 3)
    assert posterior.cte(cap=sign * 2.8).cap == sign * 2.8
    assert posterior.cte(cap=sign * 5).cap == sign * 3
    assert (sign * posterior.simulate(20_000)).max() == 3


def test_returns_lose_no_more_than_the_limit():
    returns = np.expm1(np.random.default_rng(0).normal(0.05, 0.2, 12))
    result = fitted(bt.risk("normal", returns, values="returns", exposure=100, worst_possible=-0.25))
    assert result["statements"]["A10"]["capital"] == pytest.approx(25)
    assert result["cte"]["value"] == pytest.approx(-0.25)
    assert "cannot be exceeded" in result["statements"]["A10"]["text"]
    assert "headline-at-limit" in [warning["code"] for warning in result["warnings"]]


def test_every_figure_is_the_milder_of_the_limit_and_the_figure_without_it():
    free, limited = (fitted(bt.risk("gev", DEATHS, worst_possible=x), robustness="maxima") for x in (None, 600))
    for code, statement in limited["statements"].items():
        for key in statement.keys() & {"value", "lower", "upper"}:
            if code[1:] != "6" and free["statements"][code][key] is not None:
                assert statement[key] == pytest.approx(min(free["statements"][code][key], 600)), (code, key)
    assert max(limited["set_curves"]["upper"]) == max(limited["curves"]["return_levels"]["predictive"]) == 600
    assert free["set_cte"]["average"]["value"] is None
    assert limited["statements"]["R10"]["value"] < limited["set_cte"]["average"]["value"] < 600


def test_the_posterior_mean_is_that_of_the_capped_quantile():
    """Without the limit, so short a lognormal record has none."""
    losses = [1.0, 3.0, 20.0, 7.0]
    free = bt.sample(bt.risk("lognormal", losses), engine="fast", draws=20_000).true_quantiles()
    sixth = fitted(bt.risk("lognormal", losses, worst_possible=500))["statements"]["A6"]
    assert sixth["value"] == pytest.approx(np.minimum(free, 500).mean(), abs=4 * sixth["mc_error"] + 5)


def test_the_checks_count_no_exceedance_of_the_limit():
    losses = stats.norm.ppf(np.linspace(0.1, 0.9, 10))
    check = fitted(bt.risk("normal", losses, worst_possible=1.3), simulations=200, sensitivity=False)["statements"]
    assert check["A8"]["check"]["exceedance"] < 0.002
    assert check["A8"]["check"]["true_capital"] == pytest.approx(1.3)


def test_a_total_of_limited_risks_stays_within_their_limits():
    risks = [bt.risk("gev", DEATHS, name=name, worst_possible=200) for name in "ab"]
    posteriors = [bt.sample(risk, engine="fast", draws=1000) for risk in risks]
    total = bt.total(posteriors, bt.copula("gaussian", ["a", "b"], correlation=0.5), scenarios=20_000)
    assert 200 < total.capital <= 400
    assert total.gross_losses.max() == pytest.approx(400)


def test_a_forecast_is_limited_only_at_the_risks_own_horizon():
    known = {"transition": [[0.9, 0.1], [0.3, 0.7]], "prior": {"rate_1": 2, "rate_2": 10}}
    storms = bt.sample(bt.risk("poisson-hmm", [1, 3, 2, 12], worst_possible=13, **known), engine="fast", draws=40)
    assert bt.forecast(storms, 1).quantile() == bt.forecast(storms, 1).cte() == 13
    assert bt.forecast(storms, 3).quantile() > 26


@pytest.mark.parametrize(
    ("model", "data", "keys", "cause"),
    [
        ("gev", DEATHS, {"worst_possible": 100}, "is 158, which is worse than the limit of 100"),
        ("normal", [3, 1, 4], {"values": "gains", "worst_possible": 2}, "is 1, which is worse"),
        ("normal", [0.1, -0.2, 0.3], {"values": "returns", "worst_possible": 0.6}, "is no fall"),
        ("gpd", claims([90] * 4), {"threshold": 4, "basis": "annual-total", "worst_possible": 150}, "a past year"),
        ("normal", [3, 1, 4], {"worst_possible": float("nan")}, "worst_possible"),
    ],
)
def test_a_limit_that_cannot_be_right_is_refused(model, data, keys, cause):
    with pytest.raises(bt.InputError, match=cause):
        bt.risk(model, data, **keys)


def test_data_at_the_limit_are_flagged():
    assert "data-at-limit" in [notice.code for notice in bt.risk("gev", DEATHS, worst_possible=158).notices(0.995)]


@pytest.mark.pymc
def test_a_pymc_risk_is_capped_too():
    import pymc as pm

    with pm.Model() as model:
        pm.Exponential("loss", lam=1.0)
    posterior = bt.sample(bt.risk_from_pymc(model, worst_possible=6), draws=40)
    assert posterior.quantile([0.995, 0.999]) == pytest.approx([np.log(200), 6])
    assert posterior.cte().value == pytest.approx(np.log(200) + 1 - 200 * np.exp(-6), rel=1e-3)


def test_an_experts_answer_is_about_the_outcome_before_the_cap():
    risk = bt.risk("normal", mean=0, experts=[{"name": "a", "best": 3, "bound": 5}], worst_possible=4)
    assert [row["achieved"] for row in fitted(risk)["experts"]["a"]["answers"]] == pytest.approx([3, 5])
