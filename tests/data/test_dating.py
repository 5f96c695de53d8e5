"""Dates in several columns, in an index, as periods, and as numbers that are not dates."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayes_tail.core.errors import InputError
from bayes_tail.data.given import as_observations
from bayes_tail.data.parsing.dates import parse_dates

quick = settings(
    max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def codes(observations):
    return [notice.code for notice in observations.notices]


def times(dates):
    return np.datetime_as_string(dates, unit="m").tolist()


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("date,time", "2019-01-08,15:30", "2019-01-08T15:30"),
        ("date,Time (UTC)", "2019-01-08,3:30 PM", "2019-01-08T15:30"),
        ("date,hour", "2019-01-08,15", "2019-01-08T15:00"),
        ("date,time", "2019-01-08,1530", "2019-01-08T15:30"),
        ("date,time", "2019-01-08,0.6458333333", "2019-01-08T15:30"),
        ("loss_date,report_time,loss_time", "2019-01-08,09:00,15:30", "2019-01-08T15:30"),
        ("year,month,day", "2019,9,4", "2019-09-04T00:00"),
        ("YYYY,MM,DD,hh,mn", "2019,09,04,15,30", "2019-09-04T15:30"),
        ("Jahr,Monat,Tag", "2019,März,4", "2019-03-04T00:00"),
        ("year,quarter", "2019,Q3", "2019-07-01T00:00"),
        ("year,doy", "2020,61", "2020-03-01T00:00"),
        ("month,day", "2019-09,4", "2019-09-04T00:00"),
        ("date,month", "2019-09-04,9", "2019-09-04T00:00"),
        ("date", "1936-03-00", "1936-03-01T00:00"),
    ],
)
def test_other_columns_make_a_date_exact(read, header, row, expected, named):
    keys = {"date": header.split(",")[0]} if named else {}
    series = read(f"{header},amount\n{row},1.5\n{row},2.5\n", **keys)
    assert (times(series.dates), codes(series)) == ([expected] * 2, [])


@pytest.mark.parametrize(
    "text", ["year,month,x\n2019,13,1\n", "year,day,x\n2019,4,1\n", "date,time,x\n2019-01-08,noon,1\n"]
)
def test_a_part_that_cannot_be_used_is_reported(read, text):
    assert codes(read(text, column="x")) == ["date-part-unused"]


def test_the_values_are_never_a_part_of_their_dates(read):
    assert times(read("date,time\n2019-01-08,15\n", column="time").dates) == ["2019-01-08T00:00"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1871.01", "1871.09", "1871.1", "1871.11"], ["1871-01-01", "1871-09-01", "1871-10-01", "1871-11-01"]),
        ([1871.09, 1871.1], ["1871-09-01", "1871-10-01"]),
        (["1871.1", "1871.9", "1871.10", "1871.12"], ["1871-01-01", "1871-09-01", "1871-10-01", "1871-12-01"]),
        (["1990.3", "1990.4", "1991.1"], ["1990-07-01", "1990-10-01", "1991-01-01"]),
        (["1990", "1990.083", "1990.25"], ["1990-01-01", "1990-02-01", "1990-04-01"]),
        (["1990.042", "1990.125"], ["1990-01-16", "1990-02-15"]),
    ],
)
def test_years_with_fractions(read, cells, expected):
    assert np.datetime_as_string(parse_dates(cells).values, unit="D").tolist() == expected
    series = read("Date,P\n" + "".join(f"{cell},4.5\n" for cell in cells), totals=False)
    assert np.datetime_as_string(series.dates, unit="D").tolist() == expected


@pytest.mark.parametrize("name", ["Year", "sim_year", "Period", "Trial"])
@pytest.mark.parametrize("years", [[127, 12000, 31000, 49997], [3, 1200, 1900, 2400], [1, 2, 2, 9]])
def test_simulated_years_are_not_dates(read, name, years):
    frame = pd.DataFrame({name: years, "loss": [5.5, 7, 4, 30]})
    text = frame.to_csv(index=False)
    for series in (read(text), read(text, date=name), as_observations(frame), as_observations(frame.set_index(name))):
        assert (series.dates, codes(series)) == (None, ["counted-years"])
        assert f"observed_years = {years[-1]}" in series.notices[0].message


def test_serial_dates_under_the_name_year_are_still_dates(read):
    assert times(read("year,x\n43831,1\n44197,2\n44562,4\n").dates)[0] == "2020-01-01T00:00"


YEARS = [2003, 2002, 2001]
TEXTS = [f"{year}-01-01" for year in YEARS]
STAMPS = pd.to_datetime(TEXTS)
VALUES = np.array([4.7, 2.1, 1.3], dtype=np.float32)
HELD = {
    "years": pd.Series(VALUES, pd.Index(YEARS, name="accident year")),
    "nameless years": pd.Series(VALUES, range(2003, 2000, -1)),
    "float years": pd.Series(VALUES, pd.Index(YEARS, dtype=float, name="year")),
    "text": pd.Series(VALUES, TEXTS),
    "named months": pd.Series(VALUES, [f"1 Jan {year}" for year in YEARS]),
    "numbers": pd.Series(VALUES, [10_000 * year + 101 for year in YEARS]).rename_axis("date"),
    "categories": pd.Series(VALUES, pd.CategoricalIndex(STAMPS)),
    "Arrow days": pd.Series(VALUES, pd.Index(STAMPS.date, dtype=pd.ArrowDtype(pa.date32())), "float32[pyarrow]"),
    "Arrow times": pd.Series(
        VALUES, pd.Index(STAMPS.tz_localize("Asia/Tokyo"), dtype="timestamp[s, tz=Asia/Tokyo][pyarrow]")
    ),
    "levels": pd.Series(VALUES, pd.MultiIndex.from_arrays([YEARS, [1] * 3], names=["year", "month"]), "Float32"),
    "a level": pd.Series(VALUES, pd.MultiIndex.from_arrays([["a"] * 3, STAMPS])),
    "a column of periods": pd.DataFrame({"when": STAMPS.to_period("Y"), "x": VALUES}),
    "years across": pd.DataFrame([VALUES], columns=YEARS),
    "xarray": xr.DataArray(VALUES, {"time": STAMPS}),
    "xarray at a place": xr.DataArray(VALUES[:, None], {"year": YEARS, "site": ["a"]}),
    "xarray data set": xr.DataArray(VALUES, {"time": STAMPS}).assign_coords(height=2).to_dataset(name="x"),
    "polars": pl.DataFrame({"day": list(STAMPS.date), "x": VALUES}),
    "Arrow": pa.table({"year": YEARS, "x": VALUES}),
    "with keys": {"values": pl.DataFrame({"year": YEARS, "x": VALUES, "y": VALUES}), "column": "x"},
}


@pytest.mark.parametrize("data", HELD.values(), ids=HELD)
def test_dates_and_short_floats_are_read_however_they_are_held(data):
    series = as_observations(data)
    assert series.values.tolist() == [1.3, 2.1, 4.7]
    assert times(series.dates) == [f"{text}T00:00" for text in reversed(TEXTS)]


@pytest.mark.parametrize(
    "data",
    [
        pl.DataFrame({"x": VALUES}),
        pl.Series(VALUES),
        pa.array(VALUES),
        list(VALUES),
        np.ma.masked_array([*VALUES, VALUES[0]], [0, 0, 0, 1]),
        xr.DataArray(VALUES),
        pd.Series(VALUES, [7, 3, 2900]),
        pd.Series(VALUES, ["c", "b", "a"]),
        pd.Series(VALUES, pd.Index([2003, 1850, 2001], name="claim")),
    ],
)
def test_what_has_no_dates_stays_in_order(data):
    series = as_observations(data)
    assert (series.values.tolist(), series.dates) == ([4.7, 2.1, 1.3], None)


def test_doubts_about_an_index_are_reported():
    assert codes(as_observations(HELD["nameless years"]))[0] == "index-as-years"
    assert codes(as_observations(pd.Series(VALUES, ["01/05/2020", "01/04/2020", "01/03/2020"])))[0] == "dates-unused"
    with pytest.raises(InputError, match="dimensions dim_0, dim_1"):
        as_observations(xr.DataArray(np.ones((2, 2))))


def test_a_polars_table_carries_companions():
    series = as_observations(pl.DataFrame({"year": YEARS, "x": VALUES, "limit": [9, 8, 7]}), companions=["limit"])
    assert series.companions["limit"].tolist() == [7, 8, 9]


@quick
@given(
    st.sampled_from(["Y", "Y-JUN", "Q", "M", "W", "D", "h"]),
    st.integers(1900, 2020),
    st.sampled_from(["column", "index", "text", "memory"]),
)
def test_periods_come_back_as_their_first_moment(read, frequency, year, form):
    periods = pd.period_range(f"{year}-08-01", periods=5, freq=frequency)
    frame = pd.DataFrame({"when": periods, "x": [1.5, 7, 2, 9, 4]})
    if form == "memory":
        series = as_observations(frame)
    elif form == "text":
        series = read(frame.to_csv(index=False), date="when")
        periods = periods if frequency != "Y-JUN" else pd.PeriodIndex(periods.astype(str), freq="Y")
    else:
        series = read((frame.set_index("when").rename_axis(None) if form == "index" else frame).to_parquet())
    assert times(series.dates) == times(periods.to_timestamp().to_numpy())


def test_periods_in_parquet_are_known_before_pandas_is_imported(tmp_path):
    pd.DataFrame({"month": pd.period_range("1995-03", periods=3, freq="M"), "x": VALUES}).to_parquet(tmp_path / "a")
    script = "import sys; from bayes_tail.data.source import *\n"
    script += "print(read_observations(DataSource(file=sys.argv[1])).dates[0])"
    printed = subprocess.run([sys.executable, "-c", script, tmp_path / "a"], capture_output=True, text=True, check=True)
    assert printed.stdout.strip() == "1995-03-01T00:00:00"


def test_parquet_keeps_an_index_of_years_and_a_time_of_day(read):
    years = pd.DataFrame({"x": VALUES}, pd.RangeIndex(2001, 2004, name="year"))
    assert times(read(years.to_parquet()).dates)[0] == "2001-01-01T00:00"
    buffer = io.BytesIO()
    pl.DataFrame(
        {"date": list(STAMPS.date), "time": list((STAMPS + pd.Timedelta("90min")).time), "x": VALUES}
    ).write_parquet(buffer)
    assert times(read(buffer.getvalue()).dates)[0] == "2001-01-01T01:30"


def test_amounts_are_not_taken_for_dates_by_their_names(read):
    assert read("year,mm,id\n2001,5,1\n2002,7,2\n2003,4,3\n").name == "mm"
    for name in ("claims this year", "mm"):
        with pytest.raises(InputError, match="not clear which column"):
            read(f"year,{name},premium\n2001,5,1.5\n2002,70,2.5\n2003,4,3.5\n")
