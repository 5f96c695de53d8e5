import numpy as np
import pandas as pd
import pytest

from bayes_tail.core.errors import InputError
from bayes_tail.data.datasets import dataset, dataset_names, dataset_path
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.data.values import modelled_series
from tests.outside import outside_table


@pytest.mark.parametrize(
    "data",
    [
        [1, None, 3],
        (1.0, float("nan"), 3),
        np.ma.masked_equal([1, -999, 3], -999),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
        pd.DataFrame({"loss": [1, None, 3]}),
    ],
)
def test_blanks_are_counted_and_set_aside(data):
    observations = as_observations(data)
    assert (observations.values.tolist(), observations.blanks) == ([1, 3], (1,))
    assert observations.set_aside == ((2, "blank cell"),)
    assert [notice.code for notice in observations.notices] == ["blank-cells"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, np.inf], "value 2: it is infinite"),
        ([1, "2"], "value 2: '2' is not a number"),
        ([True, False], "value 1"),
        (np.array([1j]), "not a number"),
        (np.ones((2, 2)), "one column"),
        (pd.DataFrame({"a": [1], "b": [2]}), "2 columns"),
        (pd.Series(pd.date_range("2020", periods=2)), "dates"),
        ("claims.csv", "found str"),
        ([], "no values"),
        ([None], "blank"),
    ],
)
def test_what_is_not_a_column_of_numbers_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        as_observations(data)


@pytest.mark.parametrize(
    "index",
    [
        pd.to_datetime(["2021", "2020"]),
        pd.to_datetime(["2021", "2020"]).tz_localize("Asia/Tokyo"),
        pd.PeriodIndex(["2021", "2020"], freq="Y"),
    ],
)
def test_a_series_is_put_in_date_order(index):
    observations = as_observations(pd.Series([2, 1], index, name="loss"))
    assert observations.values.tolist() == [1, 2]
    assert np.datetime_as_string(observations.dates, unit="D").tolist() == ["2020-01-01", "2021-01-01"]
    assert observations.place_of(0) == "loss, row 2"


def test_take_keeps_the_blanks_between_neighbours():
    observations = as_observations([None, 1, None, 2, None, 3, None, 4])
    np.testing.assert_array_equal(observations.take(observations.values != 3).with_blanks(), [1, np.nan, 2, 4])
    assert len(observations.take([])) == 0


def test_prices_returns_and_log_returns_agree():
    dates = np.arange("2020", "2023", dtype="datetime64[Y]")
    prices = Observations(np.array([100.0, 110, 55]), dates, np.array([2, 3, 4]), companions={"x": np.arange(3.0)})
    series = modelled_series(prices, "prices")
    np.testing.assert_allclose(series.values, np.log([1.1, 0.5]))
    np.testing.assert_allclose(modelled_series(as_observations([0.1, -0.5]), "returns").values, series.values)
    assert (series.rows.tolist(), series.companions["x"].tolist()) == ([3, 4], [1, 2])
    assert (series.dates == dates[1:]).all()
    assert modelled_series(prices, "gains") is modelled_series(prices, "losses") is prices


def test_a_crash_across_a_blank_price_is_kept():
    series = modelled_series(as_observations([None, 100, 100, None, 50]), "prices")
    np.testing.assert_allclose(series.with_blanks(), [0, np.nan, np.log(0.5)])
    assert "row 5 spans a blank price" in series.notices[-1].message


@pytest.mark.parametrize(
    ("data", "values", "message"),
    [
        ([0.1, -1, 0.2], "returns", "value 2: a return of -100.0%"),
        ([0.1, None, -1.5, 0.2], "returns", "row 3: a return of -150.0%"),
        ([5, 0, 6], "prices", "value 2: a price of 0"),
        ([5], "prices", "two prices"),
        ([1.05, 0.97, 0.99], "returns", "subtract 1"),
        (pd.Series([0.1, -0.2], name="Return (%)"), "returns", "percent = true"),
        ([1], "return", "Did you mean 'returns'"),
    ],
)
def test_impossible_values_are_refused(data, values, message):
    with pytest.raises(InputError, match=message):
        modelled_series(as_observations(data), values)


@pytest.mark.parametrize("name", ["us_equity_annual", "us_equity_monthly"])
def test_real_returns_pass_as_fractions_and_are_questioned_as_percents(name):
    returns = dataset(name)["total_return"]
    expected = modelled_series(as_observations(returns), "returns").values
    for values in ("returns", "log-returns"):
        with pytest.raises(InputError, match="look like percents. Set percent = true"):
            modelled_series(as_observations(100 * returns), values)
    np.testing.assert_allclose(
        modelled_series(as_observations(100 * returns, percent=True), "returns").values, expected
    )
    assert len(modelled_series(as_observations([1.5, 2.0], percent=False), "returns")) == 2


def test_bundled_data_are_credited_and_agree_with_their_sources():
    from arch.data import default, frenchdata

    sources = dataset_path("danish_fire").with_name("SOURCES.md").read_text()
    assert all(f"| `{name}.csv` | {len(dataset(name)):,} |" in sources for name in dataset_names())
    factors, yields = frenchdata.load().to_numpy(), default.load()
    months_of_2008 = factors[6 + 12 * (2008 - 1927) :][:12]
    annual = dataset("us_equity_annual").set_index("year")["total_return"]
    assert annual[2008] == pytest.approx(np.prod(1 + (months_of_2008[:, 0] + months_of_2008[:, 3]) / 100) - 1, abs=1e-6)
    spread = (yields["BAA"] - yields["AAA"]) / 100
    widening = dataset("moodys_spread_annual").set_index("year")["widening"]
    assert widening[2008] == pytest.approx(spread["2008-12-01"] - spread["2007-12-01"])


def test_the_fire_claims_equal_an_outside_copy():
    np.testing.assert_allclose(dataset("danish_fire")["loss"], outside_table("danish")["loss"])
