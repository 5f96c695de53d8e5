"""A statement claims no more than is true of it."""

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.jobs.reporting import summary
from tests.samples import TORNADO, quick_results, simulated_returns


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_members_over_different_thresholds_are_not_ranked_by_their_likelihoods(unit):
    losses = bt.dataset("danish_fire")["loss"].to_numpy() * unit
    members = [{"name": "low"}, {"name": "high", "threshold": 20 * unit}]
    found = quick_results(
        bt.risk("gpd", losses, threshold=8 * unit), robustness={"members": members, "weighting": "prior"}
    )
    most = max(member["plug_in_capital"] for member in found["robustness"]["members"].values())
    assert [found["statements"][code]["capital"] for code in ("R1", "R4")] == [most, most]


def test_the_interval_of_a_threshold_model_allows_for_the_error_in_its_rate():
    risk = bt.risk("gpd", np.random.default_rng(2).exponential(size=3000), threshold=4.9)
    fifth = quick_results(risk)["statements"]["A5"]
    assert "allows for the error in the rate" in fifth["text"]
    assert fifth["with_rate_error"]["upper"] == fifth["upper"]
    lower, upper = bt.maximum_likelihood(risk).quantile_interval()  # which takes the rate as known
    assert fifth["upper"] - fifth["lower"] > 1.2 * (upper - lower)
    measured = bt.calibrate(risk, statements="A5", replications=1500, workers=1)["statements"]["A5"]
    assert measured["coverage"] == pytest.approx(0.95, abs=3 * measured["se"])


def test_no_test_over_shapes_is_claimed_where_none_was_run():
    assert "tested with" not in quick_results(bt.risk("gev", TORNADO))["statements"]["A8"]["text"]


def test_a_set_on_returns_is_worded_by_severity_and_its_cost_is_in_the_summary():
    risk = bt.risk("normal", simulated_returns(), values="returns", exposure=100, name="equity")
    results = bt.fit(risk, engine="fast", simulations=0, robustness=["normal", "laplace"])
    statements = results["risks"]["equity"]["statements"]
    assert all("scale of log returns" in statements[code]["text"] for code in ("A2", "A3", "R2", "R3"))
    assert not any(word in each["text"] for each in statements.values() for word in ("too high", "lowest"))
    text = " ".join(getattr(block, "text", "") for block in summary(results.content))
    assert f"to {statements['R8']['capital']:.4g} (A8 to R8)" in text
    assert "The member that binds R8 is laplace." in text


def codes_of(entry):
    return {warning["code"] for warning in entry["warnings"]}


def test_a_model_that_the_data_reject_is_a_warning():
    losses = np.random.default_rng(4).lognormal(size=80)
    wrong, right = (quick_results(bt.risk(model, losses)) for model in ("normal", "lognormal"))
    assert ("poor-fit" in codes_of(wrong), "poor-fit" in codes_of(right)) == (True, False)
