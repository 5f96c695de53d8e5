"""The sampling error of the body in an annual total."""

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt

RATE, CAP = 400, 20.0


def claims_total(claims, years, **keys):
    return bt.risk("gpd", claims, threshold=5, basis="annual-total", observed_years=years, loss_cap=CAP, **keys)


def mean_total(target, body_error):
    parameters = {"scale": 2.0, "shape": 0.2, "exceedance_probability": 0.05, "rate": 400.0, "body_error": body_error}
    return float(target.distribution({name: np.asarray(x) for name, x in parameters.items()}).stop_loss(0.0, 2000.0))


def test_one_standard_error_moves_the_mean_total_by_that_of_the_mean_of_the_body():
    claims = np.random.default_rng(1).lognormal(size=800)
    target = claims_total(claims, 2).target
    moved = (mean_total(target, 1.0) - mean_total(target, -1.0)) / 2
    assert moved == pytest.approx(400 * 0.95 * stats.sem(claims[claims <= 5]), rel=0.02)


def test_the_spread_of_the_true_quantile_is_that_of_a_mean_of_two_years():
    """With many capped claims, the quantile is uncertain by about one year's standard deviation over root two."""
    claims = np.random.default_rng(2).uniform(0, 5.3, 800) ** 4 / 150
    posterior = bt.sample(claims_total(np.append(claims, [5.5, 6.2, 7.0]), 2), engine="fast", draws=2000)
    yearly_sd = np.sqrt(np.sum(claims**2) / 2)
    assert posterior.true_quantiles(0.5).std() == pytest.approx(yearly_sd / np.sqrt(2), rel=0.08)


@pytest.mark.parametrize(
    ("claims", "keys"),
    [
        (np.append(np.ones(50), 5 + np.arange(1.0, 12)), {}),
        (5 + np.arange(1.0, 12), {}),
        (np.arange(1.0, 12), {"prior": {"scale": 3, "shape": 0, "exceedance_probability": 0.3}}),
    ],
    ids=["equal losses", "no body", "known severity"],
)
def test_a_body_that_is_known_has_no_parameter(claims, keys):
    assert "body_error" not in claims_total(claims, 2, **keys).target.coordinates


def test_the_statements_of_a_total_are_checked_and_hold():
    risk = claims_total(np.random.default_rng(1).lognormal(size=800), 2)
    result = bt.fit(risk, engine="fast", draws=1000, simulations=600, sensitivity=False)["risks"]["risk"]
    checks = {code: statement["check"] for code, statement in result["statements"].items() if "check" in statement}
    assert checks.keys() >= {"A1", "A5", "A7", "A8", "A10"}
    assert checks["A1"]["exceedance"] > 0.01
    assert checks["A10"]["exceedance"] < 0.005 + 3 * checks["A10"]["se"]
    assert checks["A7"]["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / checks["A7"]["histories"])


def test_a_trace_from_before_the_body_had_an_error_gains_it():
    risk = claims_total(np.random.default_rng(1).lognormal(size=800), 2)
    trace = bt.sample(risk, engine="fast", draws=2000).to_datatree()
    trace["posterior"] = trace["posterior"].to_dataset().drop_vars("body_error")
    assert stats.kstest(bt.Posterior.from_trace(risk, trace).draws["body_error"], "norm").pvalue > 0.001
