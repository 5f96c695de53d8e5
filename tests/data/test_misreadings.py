"""Rows and units that would give a plausible wrong figure if they were read as they stand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlwt

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.data.datasets import dataset_names
from bayes_tail.data.given import as_observations
from bayes_tail.data.readers.totals import running_subtotals
from bayes_tail.data.source import DataSource, read_observations
from bayes_tail.data.values import modelled_series

GROUPS = {2020: [1210.5, 380.25, 907.0], 2021: [455.75], 2022: [2200.0, 310.1, 640.4, 99.99]}
CLAIMS = [claim for group in GROUPS.values() for claim in group]


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_observations(DataSource(file="a.csv", **keys), tmp_path)

    return read


def codes(observations):
    return [notice.code for notice in observations.notices]


def grouped(label="", sums_first=False, grand=False):
    lines = ["date,loss"]
    for year, group in GROUPS.items():
        rows = [f"{year}-03-{day:02},{claim}" for day, claim in enumerate(group, 1)]
        rows.insert(0 if sums_first else len(rows), f"{label.format(year=year)},{sum(group):.2f}")
        lines += rows
    return "\n".join([*lines, *[f",{sum(CLAIMS):.2f}"] * grand])


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (grouped(), [5, 7, 12]),
        (grouped("Yhteensä"), [5, 7, 12]),
        (grouped(sums_first=True), [2, 6, 8]),
        (grouped(grand=True), [5, 7, 12, 13]),
    ],
)
def test_undated_subtotals_are_questioned_and_then_accounted_for(read, text, rows):
    with pytest.raises(InputError, match=f"rows {', '.join(map(str, rows))} look like totals"):
        read(text)
    claims = read(text, totals=True)
    assert (claims.values.tolist(), claims.notices, len(claims.dates)) == (CLAIMS, (), len(CLAIMS))
    assert claims.set_aside == tuple((row, "totals row: the sum of other rows") for row in rows)
    assert len(read(text, totals=False)) == len(CLAIMS) + len(rows)


def test_a_subtotal_that_no_longer_adds_up_is_kept_with_a_warning(read):
    claims = read(grouped().replace("380.25", "390.25"), totals=True)
    assert len(claims) == len(CLAIMS) + 1
    assert (codes(claims)[-1], "in row 5." in claims.notices[-1].message) == ("possible-subtotals", True)


def test_an_undated_claim_that_is_a_sum_by_chance_is_kept(read):
    text = "date,loss\n2020-01-01,100\n2020-01-02,200\n,300\n2020-01-04,50\n,70\n2020-01-06,20\n,900\n2020-01-08,5"
    assert len(read(text, totals=True)) == 8


@pytest.mark.parametrize("totals", [None, True])
def test_subtotals_that_nothing_marks_are_kept_with_a_warning(read, totals):
    claims = read(grouped("{year}-12-31"), totals=totals)
    assert (len(claims), codes(claims)) == (len(CLAIMS) + 3, ["possible-subtotals"])
    assert "rows 5, 7, 12." in claims.notices[0].message
    assert codes(read(grouped("{year}-12-31"), skip_rows=[5, 7, 12])) == []
    assert codes(read(grouped("{year}-12-31"), totals=False)) == []


def test_ordinary_histories_seldom_seem_to_hold_subtotals():
    rng = np.random.default_rng(1)
    kinds = [
        lambda: rng.poisson(3, 100).astype(float),
        lambda: np.round(rng.pareto(1, 100) * 10) * 1000,
        lambda: np.round(rng.pareto(1, 100) * 1000),
        lambda: np.round(rng.normal(0, 0.01, 1000), 4),
    ]
    assert sum(bool(running_subtotals(kind())) for kind in kinds for _ in range(250)) <= 2


@pytest.mark.parametrize("unit", ["£000", "$'000", "%", "EUR m", "(£m)"])
def test_a_row_of_units_is_not_a_number(read, unit):
    text = f"year,loss\nFY,{unit}\n2001,5\n2002,7\n2003,4"
    with pytest.raises(InputError, match=r"looks like a unit.*skip_rows = \[2\]"):
        read(text, column="loss")
    assert read(text, column="loss", skip_rows=[2]).values.tolist() == [5, 7, 4]


@pytest.mark.parametrize(
    ("period", "mean", "sd", "is_percent"),
    [
        ("B", 0.01, 0.2, True),  # a bond fund
        ("B", 0.015, 0.003, True),  # cash
        ("MS", 0.3, 0.1, True),
        ("B", 0.0003, 0.012, False),  # equities
        ("D", 0.002, 0.045, False),  # a cryptocurrency
        ("YS", 0.1, 0.2, False),
    ],
)
def test_small_percents_are_told_from_fractions_by_their_dates(period, mean, sd, is_percent):
    dates = pd.date_range("1950", periods=200, freq=period)
    returns = pd.Series(np.random.default_rng(2).normal(mean, sd, 200), dates)
    assert codes(modelled_series(as_observations(returns), "returns")) == ["possible-percents"] * is_percent
    assert codes(modelled_series(as_observations(returns, percent=False), "returns")) == []


@pytest.mark.parametrize("name", dataset_names())
def test_the_bundled_data_raise_no_suspicion(name):
    assert not any(running_subtotals(x.to_numpy(float)) for _, x in bt.dataset(name).select_dtypes("number").items())


def test_an_error_in_an_xls_file_is_not_taken_for_a_blank(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("Notes")
    sheet = book.add_sheet("Claims")
    for row, cell in ((2, "loss"), (3, 1), (5, 2)):
        sheet.write(row, 1, cell)
    sheet.row(4).set_cell_error(1, "#DIV/0!")
    book.save(tmp_path / "a.xls")
    with pytest.raises(InputError, match="row 5: '#DIV/0!' is not a number"):
        read_observations(DataSource(file="a.xls"), tmp_path)
    assert read_observations(DataSource(file="a.xls", missing="#DIV/0!"), tmp_path).values.tolist() == [1, 2]


def test_python_reads_a_file_as_a_study_does(tmp_path):
    (tmp_path / "a.csv").write_text(grouped())
    claims = bt.risk("lognormal", {"file": tmp_path / "a.csv", "totals": True})
    assert (claims.name, claims.data.values.tolist()) == ("loss", CLAIMS)
    with pytest.raises(InputError, match="To read a file, give"):
        bt.risk("lognormal", "a.csv")


def test_codes_beside_the_amounts_are_no_second_column_of_numbers(read):
    assert read("term,loss\n3M,1.5\n6M,2.5\n12M,7\n").values.tolist() == [1.5, 2.5, 7]
    assert read("term\n3M\n6M\n").values.tolist() == [3e6, 6e6]
    with pytest.raises(InputError, match="not clear which column"):
        read("event,damage\n4711,25K\n4712,3M\n4713,1K\n")


def test_a_buoys_year_month_day_and_hour_are_its_dates(read):
    rows = "".join(f"2020 01 02 {hour:02} 50 {hour + 0.5}\n" for hour in range(0, 24, 6))
    dates = read(f"#YY MM DD hh mm WVHT\n{rows}", column="WVHT").dates
    assert str(dates[1]).startswith("2020-01-02T06")


def test_dates_beside_the_dimension_of_an_array_put_it_in_order():
    newest_first = pd.date_range("2020-01-01", periods=len(CLAIMS))[::-1]
    prices = xr.DataArray(CLAIMS, dims="row", coords={"time": ("row", newest_first)})
    assert as_observations(prices).values.tolist() == CLAIMS[::-1]


def test_an_index_of_sites_and_years_is_not_one_series_in_silence():
    index = pd.MultiIndex.from_product([range(2000, 2008), ["north", "south"]], names=["year", "site"])
    peaks = pd.Series(np.repeat(CLAIMS, 2) * np.tile([1, 3], 8), index)
    assert "mixed-series" in codes(as_observations(peaks))
    assert as_observations({"values": peaks, "where": {"site": "north"}}).values.tolist() == CLAIMS
    months = pd.MultiIndex.from_product([range(2000, 2008), [1, 2]], names=["year", "month"])
    assert "mixed-series" not in codes(as_observations(peaks.set_axis(months)))


@pytest.mark.parametrize("form", ["{}{:02}", "{}-{:02}", "{}-{:02}-28"])
def test_yearly_rows_with_no_header_of_their_own_are_named(read, form):
    months = [f"{form.format(year, month)},{month * month}.5" for year in (2001, 2002) for month in range(1, 13)]
    assert "yearly-rows" in codes(read("\n".join(["date,loss", *months, "2001,17.25", "2002,3.75"]), column="loss"))
    assert "yearly-rows" not in codes(read("\n".join(["date,loss", "1862,170", "1901,95", *months]), column="loss"))
