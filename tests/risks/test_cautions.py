"""The length of a year as the dates show it, and the warnings about data that are not what a model takes them for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt
from tests.risks.histories import claims, warning
from tests.samples import quick_results

FIRE = bt.dataset("danish_fire")["loss"].to_numpy()


def on(dates, seed=0):
    return pd.Series(np.random.default_rng(seed).lognormal(size=len(dates)), pd.DatetimeIndex(dates))


def at_random(count, years, seed=0):
    days = np.random.default_rng(seed).choice(round(365.25 * years), count, replace=False)
    return np.datetime64("1900-01-01") + np.sort(days)


@pytest.mark.parametrize("rate", [0.7, 2, 4, 9])
def test_events_at_random_have_their_own_rate(rate):
    assert bt.risk("lognormal", on(at_random(round(100 * rate), 100))).per_year == pytest.approx(rate, rel=0.05)


@pytest.mark.parametrize(("step", "rate"), [("YE", 1), ("QS", 4), ("BME", 12)])
def test_a_regular_series_keeps_its_step_when_rows_are_missing(step, rate):
    dates = pd.date_range("1950", periods=60, freq=step).delete([5, 6, 7, 20, *range(30, 45)])
    assert bt.risk("lognormal", on(dates)).per_year == rate


@pytest.mark.parametrize("first_month", ["01", "07"])
def test_maxima_dated_by_their_own_day_are_one_a_year(first_month):
    starts = np.array([f"{year}-{first_month}-01" for year in range(2000, 2020)], dtype="datetime64[D]")
    for seed in range(10):
        risk = bt.risk("lognormal", on(starts + np.random.default_rng(seed).integers(365, size=20)))
        assert risk.per_year == 1
        assert not warning(risk.with_keys(basis="annual-maximum"), "repeated-years")


def test_events_are_not_taken_for_annual_maxima_in_silence():
    assert warning(bt.risk("gev", on(at_random(40, 60))), "repeated-years")
    assert not warning(bt.risk("gev", on(at_random(400, 60)), blocks="year"), "repeated-years")


def test_a_stated_rate_that_the_dates_contradict_is_flagged():
    monthly = on(pd.date_range("2000", periods=60, freq="MS"))
    assert "about 12 a year" in warning(bt.risk("normal", monthly, observations_per_year=252), "dates-disagree")
    assert not warning(bt.risk("normal", monthly, observations_per_year=12), "dates-disagree")
    gapped = pd.concat([claims([3] * 20, 1, 1940), claims([3] * 20, 2, 2000)])
    assert not warning(bt.risk("gpd", gapped, threshold=4, observations_per_year=3), "dates-disagree")


@pytest.mark.parametrize("month_and_day", ["01-01", "12-31"])
def test_a_trend_in_yearly_data_is_carried_one_year_past_the_last(month_and_day):
    data = on([f"{year}-{month_and_day}" for year in range(1990, 2020)])
    expected = 2020 if month_and_day == "01-01" else 2021
    assert bt.risk("gev", data, covariates={"loc": "time"}).design.at["time"] == pytest.approx(expected, abs=0.01)


def test_returns_that_are_read_as_losses_are_flagged():
    returns = bt.dataset("us_equity_annual")["total_return"]
    assert 'values = "returns"' in warning(bt.risk("normal", returns), "wrong-side")
    assert not warning(bt.risk("normal", returns, values="returns"), "wrong-side")
    assert not warning(bt.risk("normal", returns.rename("loss of return")), "wrong-side")


def test_claims_piled_up_at_a_limit_are_flagged_and_rounded_ones_are_not():
    capped = np.minimum(FIRE, 30)
    assert "15 observations are exactly 30" in warning(bt.risk("gpd", capped, threshold=10), "looks-capped")
    assert warning(bt.risk("lognormal", capped), "looks-capped")
    assert not warning(bt.risk("gpd", capped, threshold=10, policy_limit=30), "looks-capped")
    rounded = (np.random.default_rng(seed).normal(0, 4, 200).round() for seed in range(200))
    assert sum(bool(warning(bt.risk("normal", each), "looks-capped")) for each in rounded) <= 2


def test_a_threshold_below_the_start_of_the_record_is_flagged_and_chance_seldom_is():
    large = FIRE[FIRE > 10]
    assert "threshold of 5 and 10.01" in warning(bt.risk("gpd", large, threshold=5), "threshold-before-data")
    assert not warning(bt.risk("gpd", large, threshold=10), "threshold-before-data")
    assert not warning(bt.risk("gpd", FIRE.round(), threshold=10), "threshold-before-data")
    samples = stats.genpareto.rvs(0.3, size=(300, 40), random_state=0)
    assert sum(bool(warning(bt.risk("gpd", each, threshold=0), "threshold-before-data")) for each in samples) <= 1


def test_sorted_data_are_flagged_by_a_member_that_reads_them_in_order():
    largest_first = np.sort(np.random.default_rng(0).gumbel(100, 40, 35))[::-1]
    assert warning(bt.risk("ar1", largest_first), "sorted-series")
    entry = quick_results(bt.risk("normal", largest_first), robustness=["normal", "ar1"])
    assert any(each["code"] == "sorted-series" and "Member ar1" in each["message"] for each in entry["warnings"])
