"""Traps that users of similar tools have hit. Each is guarded here, or by the tests that `GUARDED_ELSEWHERE` names."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.numerics.optimiser import newton_maximise
from tests.risks.histories import warning
from tests.samples import NEAR_GUMBEL, TORNADO, quick_results

GUARDED_ELSEWHERE = {
    "the fit depends on the unit": [
        "frequentist/test_estimate.py::test_the_fit_does_not_depend_on_unit_or_origin",
        "risks/test_garch.py::test_the_unit_changes_nothing_but_the_unit",
    ],
    "no maximum exists": [
        "frequentist/test_estimate.py::test_no_maximum_is_said_and_the_bayesian_fit_still_answers",
    ],
    "the profile interval stops short": [
        "frequentist/test_estimate.py::test_the_profile_interval_of_a_heavy_tail_reaches_both_roots",
        "frequentist/test_estimate.py::test_a_limit_that_nothing_bounds_is_called_unbounded",
    ],
    "a bound on the sampler changes the prior": [
        "inference/test_engines.py::test_tornado_posterior_is_the_one_under_the_stated_prior",
    ],
    "gaps halve the rate of events": [
        "risks/test_annual_bases.py::test_a_gap_is_flagged_and_stated_time_restores_the_rate",
    ],
    "an empty regime gives NaN": [
        "risks/test_hmm.py::test_an_empty_regime_gives_a_finite_answer_and_a_warning_or_a_refusal",
        "risks/test_hmm.py::test_an_empty_regime_has_a_finite_posterior",
    ],
    "regime labels swap": ["risks/test_hmm.py::test_states_keep_one_order_in_every_run_and_unit"],
    "regime estimates see the future": [
        "risks/test_hmm.py::test_filtered_states_and_forecasts_do_not_see_the_future",
        "capital/test_backtest.py::test_a_crash_changes_no_forecast_made_before_it",
    ],
    "ties are ranked by row order": ["dependence/test_copula.py::test_ties_are_ranked_alike_in_any_order"],
    "copula input at 0 or 1": ["dependence/test_histories.py::test_input_at_exactly_0_or_1_is_kept_and_stays_finite"],
    "judged correlations are inconsistent": [
        "dependence/test_copula.py::test_refusals_name_the_cause",
        "dependence/test_copula.py::test_a_repair_is_made_only_on_request_and_is_recorded",
    ],
    "answers about the tail alone do not fit": [
        "elicitation/test_expert.py::test_gev_return_levels_are_met_by_the_prior",
    ],
    "saving loses results": [
        "study/test_storage.py::test_results_are_strict_json_and_come_back_exactly",
        "study/test_storage.py::test_saving_over_the_results_just_loaded_loses_nothing",
        "study/test_storage.py::test_a_failure_while_writing_leaves_the_earlier_run_whole",
    ],
}


def codes(entry):
    return {each["code"] for each in entry["warnings"]}


def test_the_guards_elsewhere_are_still_there():
    places = [guard.split("::") for guards in GUARDED_ELSEWHERE.values() for guard in guards]
    source = {file: (Path(__file__).parent / file).read_text(encoding="utf-8") for file, _ in places}
    assert [name for file, name in places if f"def {name}(" not in source[file]] == []


def test_no_statement_depends_on_the_unit():
    ones, millions = (quick_results(bt.risk("gev", np.array(NEAR_GUMBEL) * unit)) for unit in (1, 1e6))
    assert millions["mle"]["parameters"]["shape"] == pytest.approx(0.0040, abs=1e-4)
    assert millions["statements"]["A1"]["value"] == pytest.approx(25.983e6, abs=1e3)
    for code, statement in ones["statements"].items():
        for key in statement.keys() & {"value", "lower", "upper"}:
            expected = None if statement[key] is None else pytest.approx(1e6 * statement[key], rel=1e-3)
            assert millions["statements"][code][key] == expected, code


def test_nothing_passes_the_end_point_of_a_gev():
    known = bt.sample(bt.risk("gev", prior={"loc": 0, "scale": 1, "shape": -0.5}), engine="fast", draws=40)
    assert [known.exceedance_probability(value) for value in (2, 3, 5)] == [0, 0, 0]


def test_an_average_over_draws_counts_those_whose_end_point_is_passed():
    shape = {"family": "uniform", "lower": -0.5, "upper": 0}
    posterior = bt.sample(bt.risk("gev", prior={"loc": 0, "scale": 1, "shape": shape}), engine="fast", draws=2000)
    for value in (3, 5):
        each = stats.genextreme.sf(value, -posterior.draws["shape"])
        assert np.mean(each == 0) > 0.25
        assert posterior.exceedance_probability(value) == pytest.approx(each.mean(), rel=1e-9)


@pytest.mark.pymc
@pytest.mark.parametrize(("model", "keys"), [("gev", {}), ("gpd", {"threshold": 20})])
def test_the_pymc_model_has_its_gradient_at_zero_shape(model, keys):
    from pytensor.compile.mode import Mode

    # In a narrow range about zero, the model starts at a shape of exactly zero.
    risk = bt.risk(model, NEAR_GUMBEL, bounds={"shape": {"lower": -0.25, "upper": 0.25}}, **keys)
    built = risk.target.engine_model()
    start, mode = built.initial_point()["free"], Mode("py", None)
    assert risk.target.parameters_at(built["origin"].get_value() + start)["shape"] == 0
    density, slope = built.compile_logp(mode=mode), built.compile_dlogp(mode=mode)
    differences = [(density({"free": start + h}) - density({"free": start - h})) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert slope({"free": start}) == pytest.approx(differences, rel=1e-5, abs=1e-6)


def test_the_cte_of_a_pareto_with_index_one_half_is_infinite_and_said_to_be():
    risk = bt.risk("pareto", prior={"scale": 1, "shape": 2})
    assert bt.sample(risk, engine="fast", draws=40).cte().value == np.inf
    entry = quick_results(risk)
    assert (entry["cte"]["value"], entry["cte"]["infinite_mean_probability"]) == (None, 1)
    assert "infinite-mean" in codes(entry)


@pytest.mark.parametrize(("level", "rank"), [(0.9, 900), (0.995, 995), (1 - 0.07, 930), (1.1 - 0.2, 900)])
def test_rounding_does_not_pick_the_rank_of_a_historical_quantile(level, rank):
    risk = bt.risk("normal", np.random.default_rng(0).permutation(1000) + 1)
    plain = bt.comparators(risk, level).loc["plain"]
    assert (plain["value"], plain["cte_capital"]) == (rank, pytest.approx((rank + 1001) / 2))


def test_blocks_follow_the_calendar_or_the_accounting_year_and_part_years_are_flagged():
    days = pd.date_range("2001-01-01", "2022-03-31")
    history = pd.Series(np.random.default_rng(0).random(len(days)), days)
    history[["2020-12-31", "2021-01-01"]] = 9, 8
    calendar = bt.risk("gev", history, blocks="year")
    assert calendar.losses.tolist() == history.groupby(days.year).max().tolist()
    assert "2022" in warning(calendar, "part-years")
    from_april = calendar.with_keys(first_month=4)
    assert from_april.losses.tolist() == history.groupby(days.to_period("Y-MAR")).max().tolist()
    assert "2000" in warning(from_april, "part-years")


@pytest.mark.parametrize("amounts", [(5, 500), (500, 5), (500, 500)])
def test_claims_on_one_day_are_all_kept(amounts, tmp_path):
    rows = [("2020-01-10", 3), *(("2020-05-05", amount) for amount in amounts), ("2020-11-30", 40)]
    pd.DataFrame(rows, columns=["date", "loss"]).to_csv(tmp_path / "claims.csv", index=False)
    data = {"file": str(tmp_path / "claims.csv"), "column": "loss", "date": "date"}
    keys = {"model": "exponential", "threshold": 0, "simulations": 0, "sensitivity": False}
    entry = bt.run({"risks": {"fire": {"data": data, **keys}}}, engine="fast")["risks"]["fire"]
    assert entry["n"] == 4
    assert entry["mle"]["parameters"]["scale"] == pytest.approx((43 + sum(amounts)) / 4)


def test_a_gap_in_daily_data_does_not_shorten_the_year():
    days = pd.bdate_range("2001", "2002-12-31").append(pd.bdate_range("2005", "2006-12-31"))
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.01, len(days)), days)
    risk = bt.risk("garch", returns, values="returns", basis="annual-total")
    assert risk.per_year == 261
    assert "between 2002-12-31 and 2005-01-03" in warning(risk, "gap-closed")


def test_a_search_that_runs_out_of_steps_gives_no_estimate(monkeypatch):
    risk = bt.risk("gev", TORNADO)
    assert bt.maximum_likelihood(risk).exists
    monkeypatch.setattr(newton_maximise, "__defaults__", (newton_maximise.__defaults__[0], 2))
    stopped = bt.maximum_likelihood(risk)
    assert np.isnan(stopped.quantile())
    assert [notice.code for notice in stopped.notices] == ["no-mle"]


def test_an_experts_limits_are_honoured_and_what_was_asked_stands_beside_what_was_achieved():
    answer = {"quantiles": [25, 50, 75], "probabilities": [0.25, 0.5, 0.75], "lower": 23, "upper": 100}
    expert = {"name": "Claims team", "parameters": {"loc": answer | {"family": "normal"}}}
    risk = bt.risk("normal", prior={"scale": 5}, experts=[expert])
    centres = bt.sample(risk, engine="fast").draws["loc"]
    assert 23 < centres.min() < centres.max() < 100
    rows = quick_results(risk)["experts"]["Claims team"]["answers"]
    assert [row["asked"] for row in rows] == [25, 50, 75]
    assert [np.mean(centres < row["achieved"]) for row in rows] == pytest.approx([0.25, 0.5, 0.75], abs=0.03)
    assert not all(row["met"] for row in rows)


@pytest.mark.parametrize("family", [None, "beta", "lognormal", "gamma"])
def test_a_tiny_mean_and_standard_deviation_are_met(family):
    prior = bt.ParameterAnswer(mean=1.8e-4, sd=0.6e-4, lower=0, family=family).fit()
    values = prior.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert (values.mean(), values.std()) == pytest.approx((1.8e-4, 0.6e-4), rel=2e-3)


def test_answers_about_the_tail_of_a_parameter_alone_are_met():
    chances = [0.9, 0.98, 0.995]
    answers = stats.lognorm.ppf(chances, 0.8, scale=40)
    prior = bt.ParameterAnswer(quantiles=answers.tolist(), probabilities=chances, lower=0).fit()
    assert prior.ppf(np.array(chances)) == pytest.approx(answers, rel=1e-4)


def test_the_bootstrap_of_a_fit_is_bounded_shows_progress_and_counts_its_failures(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")

    def bootstrap_of(data):
        entry = quick_results(bt.risk("gev", data))
        return next(row for row in entry["comparison"] if row["interval"] == "bootstrap"), codes(entry)

    row, _ = bootstrap_of(NEAR_GUMBEL)
    assert 0 <= row["failed"] < 99 <= row["replications"] <= 999
    assert row["lower"] < 25.983 < row["upper"]
    assert "Bootstrap" in capsys.readouterr().err
    row, warned = bootstrap_of(NEAR_GUMBEL[:12])
    assert row["failed"] > 0
    assert "failed-refits" in warned
