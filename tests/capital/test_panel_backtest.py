"""The backtest of a whole panel."""

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.capital.backtest.panel import track_record
from tests.risks.peers import panels

FLOODS = panels.table(panels.floods(12, 18, seed=1))


def backtest(table, model, values="losses", **keys):
    return bt.backtest(bt.fit_peers(table, model, values=values), progress=False, **{"workers": 1, **keys})


@pytest.fixture(scope="module")
def floods():
    return backtest(FLOODS, "gev", window=15)


def test_each_forecast_is_what_a_user_would_have_had_that_year(floods):
    forecasts = floods.forecasts(0.98).xs(1987, level="year")
    past = FLOODS[FLOODS["year"] < 1987]
    ratios = []
    for name in forecasts.index[:6]:
        risk = bt.risk("gev", past.loc[past["series"] == name, "value"].to_numpy()[-15:], name=name)
        risks = risk.with_keys(peers=past), risk.with_keys(peers=past, drift=False), risk
        theirs = [bt.sample(each, engine="fast", draws=4000).quantile(0.98) for each in risks]
        ratios.append(forecasts.loc[name, ["peers", "peers without drift", "alone"]] / theirs)
    assert np.mean(ratios, axis=0) == pytest.approx([1, 1, 1], abs=0.025)


def test_no_forecast_sees_its_own_year_or_a_later_one(floods):
    changed = FLOODS.assign(value=FLOODS["value"].where(FLOODS["year"] < 1987, 3 * FLOODS["value"]))
    before, after = (each.forecasts().drop(columns="outcome") for each in (floods, backtest(changed, "gev", window=15)))
    is_early = before.index.get_level_values("year") <= 1987
    assert after[is_early].equals(before[is_early])
    assert (after[~is_early] != before[~is_early]).all(axis=None)


def test_the_number_of_workers_changes_nothing(floods):
    assert backtest(FLOODS, "gev", window=15, workers=2).record == floods.record


def test_the_scores_are_those_of_the_forecasts(floods):
    forecasts = floods.forecasts(0.9)
    wide = FLOODS.pivot(index="series", columns="year", values="value")
    means = np.array([wide.loc[name, year - 15 : year - 1].mean() for name, year in forecasts.index])
    gaps = forecasts["outcome"] - forecasts["L-moments"]
    score = floods.record.score("L-moments", 0.9)
    assert score.rate == pytest.approx((gaps > 0).mean())
    assert score.pinball == pytest.approx((gaps * (0.9 - (gaps < 0)) / means).mean())


def test_the_classical_pools_find_the_truth_where_they_are_right():
    alike = panels.floods(150, 21, seed=2)
    forecasts = backtest(panels.table(alike), "gev", window=20).forecasts(0.98)["index flood"].sort_index()
    truth = stats.genextreme(-0.15, 3, 1)
    growth = forecasts.to_numpy() / alike[:, :20].mean(axis=1)
    # Dividing by each sample's own mean draws the curve in by some 2%, and its sampling error is as much again.
    assert growth == pytest.approx(truth.ppf(0.98) / truth.mean(), rel=0.06)

    rng = np.random.default_rng(3)
    values = rng.normal(0, 0.5, (300, 1)) + rng.standard_normal((300, 9))
    forecasts = backtest(panels.table(values), "normal", window=8).forecasts(0.99)["Bühlmann-Straub"].sort_index()
    credibility = 8 / (8 + 1 / 0.5**2)
    exact = credibility * values[:, :8].mean(axis=1) + stats.norm.ppf(0.99) * np.sqrt(1 + (1 - credibility) * 0.5**2)
    assert forecasts.to_numpy() == pytest.approx(exact, abs=0.2)


def test_on_a_moving_panel_the_peers_hold_the_tail_and_the_model_alone_does_not():
    rng = np.random.default_rng(4)
    levels = np.cumsum(rng.normal(0.05, 0.2, (200, 40)), axis=1)
    values = 20 + levels + rng.standard_normal((200, 40)) * rng.lognormal(0, 0.3, (200, 40))
    record = backtest(panels.table(values), "normal", window=10, first_year=1991, refits=2).record
    for level in (0.98, 0.995):  # the 90% point lags behind a trend that all the series share, and 12% exceed it
        error = np.sqrt(level * (1 - level) / 4000)
        assert record.score("peers", level).rate == pytest.approx(1 - level, abs=3.5 * error)
    assert record.score("alone", 0.98).rate > 0.03
    assert record.score("peers", 0.995).pinball_ratio < 0.95


def test_errors_grow_where_years_are_shared():
    table = panels.table(panels.floods(40, 40, seed=5, correlation=0.8))
    score = backtest(table, "gev", window=10, refits=1, first_year=1986).record.score("alone", 0.9)
    assert score.rate_se > 2.5 * np.sqrt(score.rate * (1 - score.rate) / score.forecasts)


def test_claims_forecast_the_others_of_their_year():
    risk = bt.risk("gpd", np.random.default_rng(1).random(40) ** -0.6, threshold=1.0, peers=panels.claims(5, 5, 150, 1))
    record = track_record(risk)
    assert (record.window, record.first_year) == (40, 1972)
    assert record.score("peers", 0.98).rate == pytest.approx(0.02, abs=0.006)


def test_a_panel_with_nothing_to_forecast_is_refused():
    with pytest.raises(bt.InputError, match="a series needs more than 30 values"):
        backtest(FLOODS, "gev", window=30)


def test_the_backtest_of_one_risk_warns_that_its_peers_have_seen_the_future():
    risk = bt.risk("gev", panels.floods(1, 18, seed=1)[0], peers="river-floods")
    assert "backtest-peers" in [notice.code for notice in bt.backtest(risk, window=15, progress=False).notices]
