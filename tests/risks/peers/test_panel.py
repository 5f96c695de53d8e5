"""What a panel may hold, and what is said about the rest."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_tail as bt
from bayes_tail.data.panels import as_panel_table
from tests.risks.peers import panels

RATIOS = panels.table(panels.ratios(12, 15, seed=1))
RETURNS = panels.table(np.random.default_rng(2).normal(0.05, 0.18, (6, 30)))


def messages(peers):
    return {notice.code: notice.message for notice in peers.notices}


@pytest.mark.parametrize(
    ("table", "model", "keys", "message"),
    [
        (RATIOS[RATIOS["series"] == "s000"], "lognormal", {}, "only one series, 's000'"),
        (RATIOS[:0], "lognormal", {}, "holds no series"),
        (pd.concat([RATIOS, RATIOS[17:18]]), "lognormal", {}, "'s001' has more than one row for 1973"),
        (pd.concat([RATIOS, RETURNS.assign(series="r" + RETURNS["series"])]), "lognormal", {}, "mixes kinds"),
        (pd.concat([RATIOS, RETURNS.assign(series="r" + RETURNS["series"])]), "normal", {}, "mixes kinds"),
        (pd.concat([RETURNS, RATIOS[:15].assign(series="x")]), "normal", {"values": "returns"}, "mixes kinds.*'x'"),
        (RETURNS.assign(value=100 * RETURNS["value"]), "normal", {"values": "returns"}, "look like percents"),
        (RATIOS[RATIOS["year"] < 1975], "lognormal", {}, "only 0 of the 12 series"),
        (RATIOS, "lognormal", {"column": "valeu"}, "no column 'valeu'.*Did you mean 'value'"),
        (RATIOS.assign(value="high"), "lognormal", {}, "row 1: 'high' in 'value' is not a number"),
        (RATIOS.assign(year=np.nan), "lognormal", {}, "row 1: it has no year"),
        (RATIOS.assign(value=np.inf), "lognormal", {}, "row 1: its value is infinite"),
        (RATIOS.assign(premium=0), "lognormal", {"size": "premium"}, "row 1: its size is not a number above 0"),
        (RATIOS, "lognormal", {"threshold": 1.0}, "threshold belongs to the gpd"),
        (RATIOS, "gpd", {"threshold": {"s00": 0.5}}, "no series 's00'"),
        (RATIOS, "garch", {}, "the garch model is not of that kind"),
        (RATIOS, "lognormal", {"values": "gains"}, "takes only losses"),
        ([1, 2, 3], "normal", {}, "expected a DataFrame or a file"),
    ],
)
def test_a_bad_panel_is_refused_with_its_cause(table, model, keys, message):
    with pytest.raises(bt.InputError, match=message):
        bt.fit_peers(table, model, **keys)


def test_all_that_is_set_aside_is_named_and_the_rest_is_fitted_as_if_it_had_not_been_there():
    spoilt = RATIOS.copy()
    spoilt.loc[[3, 20, 40], "value"] = [0.0, 1e12, np.nan]
    short = pd.DataFrame({"series": "new", "year": [1984, 1985], "value": [0.6, 0.7]})
    peers = bt.fit_peers(pd.concat([spoilt, short]), "lognormal")
    said = messages(peers)
    assert "s000 in 1974" in said["peers-outside-model"]
    assert "s001 in 1976" in said["peers-wild-values"]
    assert "row 41" in said["blank-cells"]
    assert "'new'" in said["peers-too-short"]
    assert peers.fit == bt.fit_peers(RATIOS.drop([3, 20, 40]), "lognormal").fit


def test_the_extremes_of_a_heavy_tail_are_not_taken_for_wild_values():
    peers = bt.fit_peers(panels.table(panels.floods(20, 40, seed=3, shape=0.7)), "gev")
    assert peers.fit.observations == 800


def test_a_file_with_dates_gives_what_its_table_does(tmp_path):
    dated = RATIOS.assign(year=RATIOS["year"].astype(str) + "-12-31").set_axis(["firm", "date", "ratio"], axis=1)
    dated.to_csv(tmp_path / "industry.csv", index=False)
    read = as_panel_table(tmp_path / "industry.csv", "firm", "date", "ratio")
    assert read.years.tolist() == RATIOS["year"].tolist()
    assert read.values == pytest.approx(RATIOS["value"])


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.permutations(range(40)))
def test_the_order_of_the_rows_changes_nothing(order):
    listing = panels.claims(2, 4, 5, seed=1)
    tables = [as_panel_table(each, "series", "year", "value") for each in (listing, listing.iloc[order])]
    assert tables[0].digest == tables[1].digest
