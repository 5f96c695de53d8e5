"""Values that are not there: codes, outages, and prices that were only carried forward."""

import numpy as np
import pandas as pd
import pytest

from bayes_tail.core.errors import InputError
from bayes_tail.data.given import as_observations
from bayes_tail.data.missing_codes import likely_codes
from bayes_tail.data.rounding import snapped
from bayes_tail.data.stale import without_closed_days
from bayes_tail.data.years import block_maxima, observed_shares


def codes(observations):
    return [notice.code for notice in observations.notices]


@pytest.mark.parametrize(
    ("code", "cell"),
    [(-999, "-999.0"), ("-999.00", "-999"), (-999.0, "-9.99E+02"), (9999, "9,999.00"), (-99.9, "-99.90000152587891")],
)
def test_a_code_matches_however_it_is_spelled(read, code, cell):
    series = read(f'x\n1.5\n"{cell}"\n2.5\n', missing=code)
    assert (series.values.tolist(), codes(series)) == ([1.5, 2.5], ["blank-cells"])


def test_a_code_is_compared_before_percents_are_divided(read):
    assert read("m;x\na;1,5\nb;-99,990\nc;2,5\n", missing=-99.99, percent=True).values.tolist() == [0.015, 0.025]


@pytest.mark.parametrize("code", [-99, -999, -9999, -99.99, 9999, 999.9, -32768, 1e20])
def test_a_code_is_questioned_unasked_and_the_advice_works(read, code):
    values = [67.1, 65.4, code, 240.7, 90.1]
    text = "x\n" + "\n".join(map(str, values))
    assert codes(as_observations(values)) == codes(read(text)) == ["possible-missing-code"]
    advised = read(text).notices[0].message.split("missing = [")[1].removesuffix("].")
    assert (
        read(text, missing=float(advised)).values.max()
        == 240.7
        == as_observations({"values": values, "missing": code}).values.max()
    )
    assert codes(read(text, missing=-1)) == ["possible-missing-code", "missing-unmatched"]


def test_ordinary_values_are_seldom_taken_for_codes():
    rng = np.random.default_rng(1)
    kinds = [lambda: rng.lognormal(5.5, 0.6, 40).round(), lambda: rng.normal(0, 45, 60).round()]
    assert sum(bool(likely_codes(kind())) for kind in kinds for _ in range(500)) <= 2


def gauge(step="D", end="2019-12-31 23:00"):
    dates = pd.date_range("2015", end, freq=step)
    return pd.Series(np.random.default_rng(1).exponential(1, len(dates)), dates)


def years_observed(series):
    return observed_shares(as_observations(series))[1].sum()


@pytest.mark.parametrize("absent", [False, True])
@pytest.mark.parametrize("step", ["6h", "D", "B", "W", "MS"])
def test_an_outage_is_not_observed(step, absent):
    series = gauge(step)
    series["2016-02":"2016-11"] = np.nan
    series["2018"] = np.nan
    series = series.dropna() if absent else series
    assert years_observed(series) == pytest.approx(3 + 2 / 12, abs=0.03)
    kept = block_maxima(as_observations(series), part_years="drop")
    assert kept.dates.astype("datetime64[Y]").astype(str).tolist() == ["2015", "2017", "2019"]


def test_blanks_at_the_ends_and_scattered_blanks_are_not_observed():
    series = gauge()
    series[:"2015-06"] = series["2019-10":] = np.nan
    assert years_observed(series) == pytest.approx(4.25, abs=0.02)
    scattered = gauge().mask(np.random.default_rng(2).random(1826) < 0.3)
    assert years_observed(scattered) == pytest.approx(scattered.count() / 365.25, abs=0.1)
    yearly = gauge("YS", "2034").mask(lambda series: series.index.year == 2020)
    assert years_observed(yearly) == 19


def test_closed_days_off_seasons_and_quiet_times_are_observed():
    series, chance = gauge(), np.random.default_rng(2).random(1826)
    assert years_observed(series.where(series.index.day_of_week < 5)) == 5
    assert years_observed(series.mask(chance < 0.03)) == 5
    assert years_observed(series.where(series.index.month.isin(range(4, 11)))) == 5
    assert years_observed(series.where(chance < 0.1)) == 5
    assert years_observed(series[chance < 0.1]) == 5


def prices():
    dates = pd.bdate_range("2021-01-04", periods=300)
    return pd.Series(100 * np.exp(np.random.default_rng(3).normal(0, 0.01, 300).cumsum()), dates)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("values", ["prices", "returns"])
def test_weekends_and_suspensions_are_set_aside(values, dated):
    traded = prices().drop(prices().index[100:130])
    filled = traded.asfreq("D").ffill()
    if values == "returns":
        traded, filled = traded.pct_change()[1:], filled.pct_change()[1:]
    kept = without_closed_days(as_observations(filled if dated else filled.to_numpy()), values)
    assert (kept.values.tolist(), codes(kept)) == (traded.tolist(), ["stale-prices"])
    assert len(kept.set_aside) == len(filled) - len(traded)
    assert len(without_closed_days(as_observations({"values": filled, "keep_stale": True}), values)) == len(filled)


def test_a_year_of_calendar_days_is_not_kept_once_weekends_are_gone():
    with pytest.raises(InputError, match="Set observations_per_year = 261"):
        without_closed_days(as_observations(prices().asfreq("D").ffill()), "prices", 365)


@pytest.mark.parametrize("tick", [0.01, 0.5, 2, 10])
def test_coarse_prices_that_often_stay_the_same_are_kept(tick):
    assert len(without_closed_days(as_observations((prices() / tick).round() * tick), "prices")) == 300


def test_only_rounding_is_snapped_to_a_mark():
    assert snapped(np.array([1, np.float32(4.7), 4.70001]), 4.7).tolist() == [1, 4.7, 4.70001]
    far_from_zero = 1e9 + np.array([0.0, 1, 2])
    assert snapped(far_from_zero, 1e9).tolist() == far_from_zero.tolist()
