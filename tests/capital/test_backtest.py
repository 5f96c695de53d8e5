import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayes_tail as bt
from bayes_tail.capital.backtest.comparators import comparators
from bayes_tail.capital.backtest.outcomes import Outcomes
from bayes_tail.capital.backtest.rolling import backtest

SAMPLE = Path(__file__).with_name("backtest_entry.json")


def volatile(count, seed=1):
    shocks, returns, variance = np.random.default_rng(seed).normal(size=count), np.empty(count), 1e-4
    for step, shock in enumerate(shocks):
        returns[step] = shock * variance**0.5
        variance = 4e-6 + 0.2 * returns[step] ** 2 + 0.77 * variance
    return pd.Series(returns, pd.bdate_range("2000-01-03", periods=count))


def claims(years=16, seed=1):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.integers(0, int(365.25 * years), 40 * years))
    return pd.Series(1 + rng.pareto(3, len(days)), np.datetime64("2000-01-01") + days)


def test_the_normal_forecast_is_the_student_t_bound_of_its_window():
    losses = np.random.default_rng(1).normal(10, 2, 60)
    found = backtest(bt.risk("normal", losses), 0.95, window=20, refit_every=1).forecasts()
    windows = np.lib.stride_tricks.sliding_window_view(losses[:-1], 20)
    exact = windows.mean(axis=1) + stats.t.ppf(0.95, 19) * windows.std(axis=1, ddof=1) * (1 + 1 / 20) ** 0.5
    assert found["model"].to_numpy() == pytest.approx(exact, abs=0.08)
    assert found["outcome"].tolist() == losses[20:].tolist()


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "student-t"},
        {"model": "gpd", "threshold": -0.008},
        {"model": "gpd", "threshold": "auto"},
        {"model": "garch", "ma": True},
        {"model": "normal-hmm"},
    ],
    ids=str,
)
def test_a_crash_changes_no_forecast_made_before_it(keys):
    returns = volatile(600)
    crashed = returns.copy()
    crashed.iloc[550:] *= 5
    crashed.iloc[550] = -0.3
    calm, wild = (
        backtest(bt.risk(data=100 * np.exp(each.cumsum()), values="prices", **keys), 0.99, window=400, refit_every=120)
        .forecasts()
        .drop(columns="outcome")
        for each in (returns, crashed)
    )
    day = returns.index[550]
    assert wild[:day].to_numpy() == pytest.approx(calm[:day].to_numpy(), rel=1e-9)
    assert wild[day:]["replay"].iloc[1] == pytest.approx(np.expm1(-0.3))
    if keys["model"] == "garch":
        assert wild[day:]["model"].iloc[1] < -0.1


def test_the_right_model_passes_and_a_static_one_is_caught():
    returns = volatile(5000)
    tables = {
        model: backtest(bt.risk(model, returns, values="log-returns"), 0.95, refit_every=1000).table()
        for model in ("garch", "normal")
    }
    assert tables["garch"].loc["model", "verdict"] == "passes"
    assert "clustered" in tables["normal"].loc["model", "verdict"]
    assert tables["garch"]["quantile_score"].idxmin() == "model"
    assert tables["garch"].loc["state-dependent", "quantile_score"] < tables["garch"].loc["plain", "quantile_score"]


@pytest.mark.parametrize(
    ("keys", "gather"),
    [
        ({"model": "gpd", "threshold": 1.5, "basis": "annual-total", "loss_cap": 4}, lambda x: x.clip(upper=4).sum()),
        ({"model": "gpd", "threshold": 1.5, "basis": "annual-maximum"}, np.max),
        ({"model": "gumbel", "blocks": "year", "covariates": {"loc": "time"}}, np.max),
    ],
    ids=["total", "maximum", "blocks"],
)
def test_a_year_is_forecast_by_the_risk_of_the_years_before_it(keys, gather):
    data = claims()
    found = backtest(bt.risk(data=data, **keys), 0.9, window=13).forecasts()
    assert found["outcome"].tolist() == pytest.approx([gather(data[str(year)]) for year in (2013, 2014, 2015)])
    direct = bt.sample(bt.risk(data=data["2002":"2014"], **keys), engine="fast", draws=2000).quantile(0.9)
    assert found["model"].iloc[-1] == pytest.approx(direct, rel=0.03)


def test_single_claims_can_be_tested_for_an_annual_risk():
    keys = {"threshold": 1.5, "basis": "annual-total", "frequency": "negative-binomial", "future_exposure": 2}
    risk = bt.risk("gpd", claims(), revalue={"rate": 0.01, "to_year": 2016}, **keys)
    found = backtest(risk, 0.9, basis="observation", refit_every=200, expanding=True, last=300)
    assert found.forecasts()["outcome"].tolist() == pytest.approx(risk.losses[-300:])
    assert found.forecasts()["replay"].iloc[-1] == pytest.approx(risk.losses[:-1].max())
    with pytest.raises(bt.InputError, match="future_exposure"):
        backtest(risk)


def test_a_year_without_claims_counts_and_a_part_year_does_not():
    dates = pd.to_datetime([f"{year}-{month}-10" for year in (2001, 2002, 2004, 2005) for month in (2, 6, 11)])
    rare = bt.risk("gpd", pd.Series(np.arange(1.0, 13) ** 2, dates), threshold=2, basis="annual-total")
    assert Outcomes.of(rare).losses.tolist() == [14, 77, 0, 194, 365]
    daily = bt.risk("garch", volatile(900), values="log-returns", basis="annual-total")
    assert Outcomes.of(daily).losses == pytest.approx([-volatile(900)[str(year)].sum() for year in (2000, 2001, 2002)])


def test_replay_takes_the_worst_twelve_months_and_the_cte_is_in_money():
    months = pd.Series(np.random.default_rng(3).normal(0, 0.04, 240), pd.date_range("2000", periods=240, freq="MS"))
    found = comparators(bt.risk("garch", months, values="log-returns", basis="annual-total", exposure=100), 0.9)
    falls = np.sort(-100 * np.expm1(months.resample("YS").sum().to_numpy()))
    assert found.loc["replay", "value"] == pytest.approx(months.rolling(12).sum().min())
    assert found.loc["plain", ["capital", "cte_capital"]].tolist() == pytest.approx([falls[-3], falls[-2:].mean()])


def test_importance_weights_stand_in_where_the_fast_engine_declines(monkeypatch):
    risk = bt.risk("normal", np.random.default_rng(5).normal(size=13))
    usual = backtest(risk, 0.99, window=10).forecasts()["model"].to_numpy()
    monkeypatch.setattr("bayes_tail.capital.backtest.forecasts.sample_fast", lambda *_: None)
    assert backtest(risk, 0.99, window=10).forecasts()["model"].to_numpy() == pytest.approx(usual, rel=0.05)


def test_states_can_be_given():
    risk = bt.risk("normal", [1, 50, 2, 60, 3, 70])
    assert comparators(risk, states=[*"ababab", "a"]).loc["state-dependent", "value"] == 3
    with pytest.raises(bt.InputError, match="expected 7 labels"):
        comparators(risk, states=[*"ababab"])


def test_windows_that_cannot_be_fitted_are_counted():
    losses = np.random.default_rng(4).exponential(size=300) * np.repeat([0.1, 1], 150)
    found = backtest(bt.risk("gpd", losses, threshold=1), 0.9, window=100, refit_every=50)
    assert len(found.forecasts()) == 100
    assert "2 of the 4 fits" in found.notices[0].message


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"windw": 10}, "Did you mean 'window'"),
        ({"window": 39}, "shorten the window"),
        ({"level": 99}, "backtest.level"),
        ({"basis": "annual-total"}, "Use 'observation'"),
        ("yes", "expected a table"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(bt.InputError, match=message):
        bt.run({"risks": {"r": {"model": "normal", "data": np.arange(40.0) % 7, "backtest": keys}}}, engine="fast")


def test_a_study_stores_and_reports_it(tmp_path):
    from bayes_tail.report.sections.risk.backtest import risk_blocks
    from bayes_tail.study.results.risk import RiskResult

    risk = {"model": "normal", "data": volatile(80), "values": "returns"}
    study = {"risks": {"r": risk | {"backtest": {"level": 0.9, "window": 70}}}}
    entry = bt.run(study, tmp_path, engine="fast")["risks"]["r"]
    assert "backtest-weak" in [warning["code"] for warning in entry["warnings"]]
    assert entry["comparators"]["methods"]["replay"]["value"] == pytest.approx(volatile(80).min())
    assert "Christoffersen" in (tmp_path / "report.html").read_text(encoding="utf-8")
    stored = json.loads(SAMPLE.read_text())
    assert all(stored[part].keys() <= entry[part].keys() for part in stored)
    assert len(risk_blocks(RiskResult.from_dict(entry | stored), None)) == 6


def test_an_ar1_forecast_follows_the_last_outcome_between_refits():
    series = signal.lfilter([1], [1, -0.9], np.random.default_rng(1).standard_normal(700))
    tested = backtest(bt.risk("ar1", series), 0.95, window=400, refit_every=150)
    truth = 0.9 * series[399:-1] + stats.norm.ppf(0.95)
    assert np.abs(tested.forecasts()["model"] - truth).mean() < 0.4  # a stale last value gives about 2


def test_an_answer_about_the_year_is_not_read_as_one_about_a_single_claim():
    plain = bt.risk("gpd", claims(5), threshold=1.5, basis="annual-total")
    judged = plain.with_keys(experts=[{"name": "Claims team", "best": 400, "bound": 500}])
    first, second = (backtest(risk, basis="observation", refit_every=100) for risk in (plain, judged))
    assert second.forecasts()["model"].tolist() == first.forecasts()["model"].tolist()
    assert "backtest-experts" in [notice.code for notice in second.notices]
