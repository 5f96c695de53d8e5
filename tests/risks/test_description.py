import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY
from tests.samples import CAPITAL_TEAM, TORNADO, quick_results, simulated_returns

RETURNS = {"values": "returns", "mean": 0.05}


@pytest.mark.parametrize(
    ("model", "data", "keys", "message"),
    [
        ("normal", [], {}, "no values"),
        ("normal", [3.0] * 9, {}, "constant"),
        ("gev", [1.0, 2.0, 4.0], {}, "too few observations: 3"),
        ("normal", [1.0, "two", 3.0], {}, "two"),
        ("normal", [0.1, -1.2, 0.05, 0.02], {"values": "returns"}, "-100%"),
        ("gpd", TORNADO, {"threshold": 500}, "nothing is above the threshold of 500: the worst observation is 158"),
        ("gpd", TORNADO, {"threshold": 33}, "too few observations above the threshold"),
        ("gpd", TORNADO, {}, "needs a threshold"),
        ("normal", None, {"experts": [CAPITAL_TEAM | {"bound": -0.3}], **RETURNS}, "milder than the best estimate"),
        ("normal", None, {"experts": [CAPITAL_TEAM | {"best": -40, "bound": -65}], **RETURNS}, "as fractions"),
        ("normal", None, RETURNS, "improper"),
        ("gev", [1.0] * 8 + [2.0, 3.0], {}, "improper"),
        ("student-t", [0.0] * 7 + [1.0, -2.0, 3.0], {}, "improper"),
        ("gev", TORNADO, {"prior": {"loc": {"family": "log-flat"}}}, "improper"),
        ("gev", TORNADO, {"prior": {"shap": 0.1}}, "Did you mean 'shape'"),
        ("gev", TORNADO, {"exposur": 2}, "Did you mean 'exposure'"),
        ("gev", TORNADO, {"exposure": -2}, "exposure: expected greater than 0"),
        ("normal", TORNADO, {"threshold": 2}, "no key 'threshold'"),
        ("lognormal", [1.0, -2.0, 3.0, 4.0], {}, "only losses above 0"),
        ("normal", TORNADO, {"mean": 1, "prior": {"loc": 2}}, "Remove one"),
        ("normal", TORNADO, {"window": {"first_year": 2000}}, "dated"),
        ("normal", None, {"n": 10, "sum_of_squares": 3.0}, "sample_mean"),
        ("normal", [1.0, 2.0, 4.0], {"prior": {"variance": {"family": "flat"}}}, "improper"),
        ("gevv", TORNADO, {}, "Did you mean 'gev'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, data, keys, message):
    with pytest.raises(bt.InputError, match=message):
        bt.risk(model, data, **keys)


def test_a_risk_is_frozen_and_keeps_its_own_copy_of_the_data():
    data = np.array(TORNADO, dtype=float)
    risk = bt.risk("gev", data)
    data[0] = 1e6
    assert risk.losses[0] == 17
    with pytest.raises(dataclasses.FrozenInstanceError):
        risk.exposure = 2
    assert (risk.with_keys(exposure=2).exposure, risk.exposure) == (2, 1)


def test_ties_in_the_middle_do_not_trouble_a_family_with_a_light_left_tail():
    assert bt.sample(bt.risk("normal-gpd", [1, 2, 2, 3, 3, 3, 3, 3, 3, 4, 4, 5]), engine="fast").diagnostics.converged


def test_blanks_are_counted_and_reported():
    entry = quick_results(bt.risk("normal", [1.0, None, 3.0, np.nan, 2.5, 7.0]))
    assert entry["n"] == 4
    assert any(warning["code"] == "blank-cells" and "2" in warning["message"] for warning in entry["warnings"])


def test_minima_are_maxima_of_the_negated_series():
    maxima, minima = bt.risk("gev", TORNADO), bt.risk("gev", -np.array(TORNADO), values="gains")
    assert bt.sample(minima, engine="fast").quantile() == -bt.sample(maxima, engine="fast").quantile()


def test_the_threshold_is_passed_strictly():
    assert bt.risk("gpd", [1, 2, 2, 3, 5, 9, 14], threshold=2).target.count == 4


def test_a_daily_figure_is_not_called_annual():
    daily = pd.Series(simulated_returns(300) / 100, pd.bdate_range("2020-01-01", periods=300))
    yearly = pd.Series(simulated_returns(), pd.date_range("1990", periods=30, freq="YS"))
    assert [x.code for x in bt.risk("normal", daily, values="returns").notices(0.995)] == ["not-annual"]
    assert bt.risk("normal", yearly, values="returns").notices(0.995) == []


def test_a_window_keeps_the_years_named():
    yearly = pd.Series(np.arange(30.0), pd.date_range("1990", periods=30, freq="YS"))
    assert bt.risk("normal", yearly, window={"first_year": 2000, "last_year": 2009, "last": 4}).losses.tolist() == [
        16,
        17,
        18,
        19,
    ]


@pytest.mark.parametrize("model", ["normal", "student-t", "laplace", "skew-t", "pearson-iv", "normal-gpd", "gev"])
def test_an_answer_carries_to_every_family(model):
    keys = {"values": "returns"} if model == "gev" else RETURNS
    target = bt.risk(model, simulated_returns(), experts=[CAPITAL_TEAM], **keys).target
    drawn = target.prior_draws(np.random.default_rng(0), 4000, {"scale": 0.1})
    outcomes = np.expm1(-target.distribution(drawn).quantile(0.995))
    assert np.mean(outcomes < -0.40) == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / 4000))
    assert np.mean(outcomes < -0.65) == pytest.approx(0.05, abs=4 * np.sqrt(0.0475 / 4000))


def test_with_no_data_the_sampler_gives_back_the_experts_prior():
    outcomes = bt.sample(bt.risk("student-t", experts=[CAPITAL_TEAM], **RETURNS), engine="fast").true_quantiles()
    assert np.mean(outcomes < -0.40) == pytest.approx(0.5, abs=0.025)
    assert np.mean(outcomes < -0.65) == pytest.approx(0.05, abs=0.012)


def test_ar1_likelihood_is_the_joint_normal_and_predicts_from_the_last_value():
    data = np.array([0.3, -1.0, 0.4, 2.0, 1.1, 0.2])
    target, parameters = bt.risk("ar1", data).target, {"loc": 0.5, "scale": 1.5, "autocorrelation": 0.6}
    covariance = 1.5**2 * 0.6 ** np.abs(np.subtract.outer(range(6), range(6)))
    assert target.log_likelihood(NUMPY, parameters) == pytest.approx(
        stats.multivariate_normal([0.5] * 6, covariance).logpdf(data)
    )
    assert target.distribution(parameters).quantile(0.995) == pytest.approx(stats.norm.ppf(0.995, 0.5 - 0.18, 1.2))
    simulated = target.simulate(parameters, np.random.default_rng(0), 40_000)
    np.testing.assert_allclose(np.cov(simulated.T), covariance, atol=0.07)
