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


def test_an_interval_that_holds_the_rate_fixed_says_so_and_gives_the_wider_one():
    losses = np.random.default_rng(2).exponential(size=3000)
    fifth = quick_results(bt.risk("gpd", losses, threshold=4.6))["statements"]["A5"]
    assert "and the rate of exceeding the threshold is exactly as observed, ranges" in fifth["text"]
    wider = fifth["with_rate_error"]
    assert wider["lower"] < fifth["lower"] < fifth["upper"] < wider["upper"]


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


def test_a_much_too_narrow_interval_is_a_warning():
    losses = np.random.default_rng(2).exponential(size=3000)
    near, far = (quick_results(bt.risk("gpd", losses, threshold=threshold)) for threshold in (4.9, 3))
    assert ("narrow-interval" in codes_of(near), "narrow-interval" in codes_of(far)) == (True, False)


def test_a_model_that_the_data_reject_is_a_warning():
    losses = np.random.default_rng(4).lognormal(size=80)
    wrong, right = (quick_results(bt.risk(model, losses)) for model in ("normal", "lognormal"))
    assert ("poor-fit" in codes_of(wrong), "poor-fit" in codes_of(right)) == (True, False)
