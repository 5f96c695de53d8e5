import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_tail.core.errors import InputError
from bayes_tail.data.clusters import cluster_peaks
from bayes_tail.data.observations import Observations
from bayes_tail.data.years import block_maxima, coverage, gaps, in_years, year_of
from tests.outside import outside_table, reference


def dated(days, values):
    return Observations(np.array(values, dtype=float), np.array(days, dtype="datetime64[s]"))


def daily(first, last):
    return np.arange(first, last, dtype="datetime64[D]")


def codes(observations):
    return {notice.code for notice in observations.notices}


def test_december_and_the_first_of_january_fall_in_different_blocks():
    history = dated(["2020-01-02", "2020-12-31T23:00", "2021-01-01", "2021-12-30"], [1, 9, 8, 2])
    assert block_maxima(history).values.tolist() == [9, 8]
    assert block_maxima(history, sign=-1).values.tolist() == [1, 2]
    accounting = block_maxima(history, first_month=4)
    assert accounting.values.tolist() == [1, 9, 2]
    assert [str(date)[:10] for date in accounting.dates] == ["2019-04-01", "2020-04-01", "2021-04-01"]


def test_rows_that_share_a_date_both_count():
    assert block_maxima(dated(["2020-05-05", "2020-05-05"], [5, 500])).values.tolist() == [500]


def test_part_years_are_flagged_and_dropped_only_on_request():
    days = daily("2000-07-01", "2004-03-01")
    history = dated(days, np.arange(len(days)))
    kept = block_maxima(history)
    assert len(kept) == 5
    assert "2000, 2004" in next(notice.message for notice in kept.notices if notice.code == "part-years")
    assert year_of(block_maxima(history, part_years="drop").dates).tolist() == [2001, 2002, 2003]
    assert coverage(days)[1].sum() == pytest.approx(3 + 2 / 3, abs=0.01)


@pytest.mark.parametrize(("last", "share"), [("2010-01", 1.0), ("2009-12", 11 / 12), ("2009-07", 0.5)])
def test_one_missing_month_makes_a_part_year_of_monthly_data(last, share):
    shares = coverage(np.arange("2000-01", last, dtype="datetime64[M]").astype("datetime64[s]"))[1]
    assert shares == pytest.approx([1.0] * 9 + [share], abs=0.05)
    assert (shares[-1] == 1) == (share == 1)


def test_a_hole_makes_part_years_and_empty_ones():
    days = np.concatenate([daily("2000-01-01", "2003-06-01"), daily("2005-01-01", "2008-01-01")])
    blocks = block_maxima(dated(days, np.ones(len(days))), part_years="drop")
    assert year_of(blocks.dates).tolist() == [2000, 2001, 2002, 2005, 2006, 2007]
    assert {"part-years", "empty-years"} <= codes(blocks)


@pytest.mark.parametrize("per_year", [0.5, 5, 100])
def test_chance_is_seldom_taken_for_a_gap_or_a_part_year(per_year):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        days = np.datetime64("1980-01-01") + np.sort(rng.integers(14_610, size=rng.poisson(40 * per_year)))
        alarms += bool(gaps(days)) or coverage(days)[1].min() < 1
    assert alarms <= 6


def test_an_off_season_is_not_a_gap():
    days = np.concatenate([daily(f"{year}-06-01", f"{year}-11-01") for year in range(2000, 2010)])
    assert gaps(days) == []
    assert coverage(days)[1].min() == 1


def test_years_alone_cannot_be_split_at_april():
    with pytest.raises(InputError, match="dated by year alone"):
        block_maxima(dated(["2000-01-01", "2001-01-01"], [1, 2]), first_month=4)


@given(st.dates(), st.integers(1, 12))
def test_the_year_of_any_date(date, first_month):
    dates = np.array([date], dtype="datetime64[s]")
    assert year_of(dates, first_month)[0] == date.year - (date.month < first_month)
    assert date.year <= in_years(dates)[0] < date.year + 1


@given(st.lists(st.integers(0, 9), max_size=60), st.integers(1, 5))
def test_cluster_peaks_match_a_plain_loop(losses, run):
    peaks, quiet = [], run
    for position, loss in enumerate(losses):
        if loss > 5 and quiet >= run:
            peaks.append(position)
        elif loss > 5 and loss > losses[peaks[-1]]:
            peaks[-1] = position
        quiet = 0 if loss > 5 else quiet + 1
    assert cluster_peaks(np.array(losses, dtype=float), 5, run).tolist() == peaks


@pytest.mark.parametrize("run", [1, 3, 10])
def test_the_runs_extremal_index_matches_evd(run):
    expected, rain = reference("rain")["extremal_index"], outside_table("rain")["rain"].to_numpy()
    assert len(cluster_peaks(rain, 30, run)) / expected["n_exceed"] == pytest.approx(expected["runs"][str(run)])
