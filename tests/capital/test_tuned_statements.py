"""The frequentist statements keep their claims in a way that can be used."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.capital.procedures import tuning
from bayes_tail.capital.procedures.bulk_posterior import BulkPosterior
from bayes_tail.capital.procedures.nesting import is_nested
from bayes_tail.capital.procedures.procedure import RESAMPLES, Method, Scaled
from bayes_tail.capital.procedures.refits import FittedHistories
from bayes_tail.capital.procedures.true_models import fitted_truth
from bayes_tail.jobs.reporting import document, summary
from tests.outside import outside_file, outside_table
from tests.samples import NEAR_GUMBEL, TORNADO, quick_results

MAXIMA = stats.genextreme.rvs(-0.1, 20, 2, 60, random_state=1)


def measured(model, n, codes, replications, **keys):
    return bt.calibrate(model, n, statements=codes, replications=replications, workers=1, **keys)


def statements_of(model, data, **keys):
    return quick_results(bt.risk(model, data), **keys)["statements"]


# Intervals


@pytest.mark.parametrize(("model", "n", "shape"), [("gev", 12, 0.0), ("gev", 30, 0.4), ("gpd", 15, 0.2)])
def test_a5_covers_in_small_samples(model, n, shape):
    found = measured(model, n, ["A5"], 5000, parameters={"shape": shape}, seed=3)["statements"]["A5"]
    assert 0.94 < found["coverage"] < 0.96
    assert found["failed"] < 5


def test_a5_by_profile_covers_in_small_samples():
    found = measured("gamma", 10, ["A5"], 2000)["statements"]["A5"]
    assert found["coverage"] == pytest.approx(0.95, abs=3 * found["se"])


def test_a5_of_an_annual_total_covers():
    claims = stats.lognorm(1).rvs(800, random_state=1)
    risk = bt.risk("gpd", claims, threshold=6, basis="annual-total", observed_years=2, loss_cap=10)
    found = bt.calibrate(risk, statements=["A5"], replications=1000, workers=1)["statements"]["A5"]
    assert found["coverage"] == pytest.approx(0.95, abs=3 * found["se"])


def test_r5_is_the_union_of_the_members_own_intervals():
    union = statements_of("gev", TORNADO, robustness="maxima")["R5"]
    own = [statements_of(model, TORNADO)["A5"] for model in ("gev", "gumbel")]
    for end, extreme in (("lower", min), ("upper", max)):
        assert union[end] == pytest.approx(extreme(each[end] for each in own), abs=6 * union[f"{end}_mc_error"])


def test_r5_of_the_port_pirie_levels_is_little_wider_than_the_profile_intervals():
    levels = outside_table("portpirie")["sea_level"]
    union = statements_of("gev", levels, robustness="maxima")["R5"]
    profiles = [bt.maximum_likelihood(bt.risk(model, levels)).quantile_interval() for model in ("gev", "gumbel")]
    assert union["upper"] - union["lower"] < 1.25 * np.ptp(profiles)
    assert np.sum(levels > union["lower"]) <= 1


# Bounds over a set


def test_a_nested_member_adds_nothing_and_the_report_says_so():
    results = bt.fit(bt.risk("gev", NEAR_GUMBEL, name="sea"), engine="fast", simulations=100, robustness="maxima")
    entry = results["risks"]["sea"]
    found = entry["statements"]
    assert found["R8"]["value"] == found["R9"]["value"] == found["A8"]["value"]
    assert entry["uncertainty"]["frequentist"]["model"] == 0
    assert any(
        "The other members add nothing to A8" in getattr(block, "text", "") for block in summary(results.content)
    )


def test_r8_is_the_greatest_a8_of_members_that_are_not_nested():
    data = np.random.default_rng(1).normal(10, 2, 25)
    found = statements_of("normal", data, robustness=["normal", "logistic", "laplace"])["R8"]
    own = {model: statements_of(model, data)["A8"]["value"] for model in ("normal", "logistic", "laplace")}
    assert found["value"] == pytest.approx(max(own.values()), abs=6 * found["mc_error"])
    assert found["binding"] == max(own, key=own.get)


@pytest.mark.parametrize(
    ("narrow", "wide", "wanted"),
    [
        ({"model": "gumbel"}, {"model": "gev"}, True),
        ({"model": "gev"}, {"model": "gumbel"}, False),
        ({"model": "gumbel"}, {"model": "gev", "bounds": {"shape": {"lower": 0.1}}}, False),
        ({"model": "gumbel", "window": {"last": 30}}, {"model": "gev"}, False),
        ({"model": "normal"}, {"model": "student-t"}, True),
        ({"model": "normal"}, {"model": "student-t", "df": 4}, False),
        ({"model": "normal"}, {"model": "student-t", "mean": 20}, False),
        ({"model": "student-t", "df": 4}, {"model": "student-t"}, True),
        ({"model": "logistic"}, {"model": "student-t"}, False),
    ],
)
def test_which_members_are_nested(narrow, wide, wanted):
    assert is_nested(bt.risk(data=MAXIMA, **narrow).target, bt.risk(data=MAXIMA, **wide).target) == wanted


def test_a_rival_gains_weight_only_where_it_is_milder():
    truth = fitted_truth("logistic", bt.risk("logistic", MAXIMA).target)

    def fit(history, rng):
        return FittedHistories(truth.target.with_history(history), 0.995, rng)

    trials = tuning.Tuning([truth], fit, 0.995, 400, seed=1)
    rivals = {"l-moments": trials.bound("l-moments", margin=2)}
    wasteful = Scaled(Method("reference"), np.full((1 + RESAMPLES, 1), 0.4), 0.0)
    assert trials.mildest("a8", Method("reference"), rivals).shares == {"a8": 1, "l-moments": 0}
    assert trials.mildest("a8", wasteful, rivals).shares == {"a8": 0, "l-moments": 1}


def test_the_words_of_a8_allow_for_how_seldom_few_excesses_exceed_it():
    def words(count):
        excesses = stats.genpareto.rvs(0.1, size=count, random_state=0)
        risk = bt.risk("gpd", excesses, threshold=0, prior={"exceedance_probability": 1})
        return quick_results(risk)["statements"]["A8"]["text"]

    assert measured("gpd", 10, ["A8"], 1500, parameters={"shape": 0})["statements"]["A8"]["exceedance"] < 0.0035
    assert "at most about 0.5% of the time. With so few observations it errs on the safe side" in words(10)
    assert "safe side" not in words(40)


# Figures that are right on average


def test_a_mean_that_a_few_histories_carry_is_withheld_and_the_median_stands_beside_it():
    found = statements_of("gev", NEAR_GUMBEL[:15], robustness="maxima", simulations=300)
    for code in ("A2", "A3", "R2", "R3"):
        statement = found[code]
        instead = statement["median_unbiased"]["value"]
        assert statement["value"] is None
        assert "only through a few histories" in statement["text"]
        assert f"is {instead:.4g}." in statement["text"]
        assert found["A5"]["lower"] < instead < found["A8"]["value"]
        assert statement["check"]["median_unbiased"]["too_mild"] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(("asked", "used"), [("A2", "A10"), ("R3", "R10")])
def test_a_study_whose_headline_is_a_withheld_mean_still_runs_and_says_so(asked, used):
    risk = {"data": list(NEAR_GUMBEL[:15]), "model": "gev", "robustness": "maxima", "statement": asked}
    study = {"engine": "fast", "risks": {"sea": risk | {"simulations": 0, "sensitivity": False}}}
    results = bt.run(study, progress=False)
    found = results["risks"]["sea"]
    assert (found["headline"], found["statements"][asked]["value"]) == (used, None)
    assert f"in the place of {asked}" in found["statements"][used]["text"]
    (message,) = [warning["message"] for warning in found["warnings"] if warning["code"] == "headline-replaced"]
    assert f"is {found['statements'][asked]['median_unbiased']['value']:.4g}." in message
    assert "not of the kind that was asked for" in str(document(results.content))


def test_the_median_unbiased_figure_is_so_where_the_prior_does_not_match():
    found = measured("pareto", 10, ["A2"], 2000, parameters={"shape": 0.6})
    assert found["statements"]["A2"]["too_mild"] > 0.7
    assert found["statements"]["A2"]["median_unbiased"]["too_mild"] == pytest.approx(0.5, abs=0.07)
    assert "withheld-mean" in [warning["code"] for warning in found["warnings"]]


def test_fifteen_real_sea_levels_have_figures_that_can_be_quoted():
    levels = pd.read_csv(outside_file("../cases/statements/sea_levels_15.csv")).iloc[:, -1]
    found = statements_of("gev", levels, robustness="maxima")
    assert found["R8"]["value"] == found["R9"]["value"] == pytest.approx(7.36, rel=0.03)
    assert found["R2"]["value"] is None
    assert found["R2"]["median_unbiased"]["value"] > found["R1"]["value"]


def test_a_check_quotes_no_mean_error_that_a_few_histories_decide():
    wild = bt.risk("lognormal", MAXIMA[:10], prior={"log_sd": {"family": "uniform", "lower": 0.01, "upper": 5}})
    check = quick_results(wild, simulations=50)["statements"]["A6"]["check"]
    assert check["relative_bias_se"] > 0.5
    assert "A few of them decide its mean error" in check["text"]


def test_a_failure_to_tune_is_not_blamed_on_the_length(monkeypatch):
    monkeypatch.setattr(tuning.Trial, "failure_rate", 1.0)
    assert (
        "too many simulated histories like this one have no estimate" in statements_of("gumbel", MAXIMA)["A2"]["text"]
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_the_steadiest_blend_is_that_of_a_general_optimiser(seed):
    root = np.random.default_rng(seed).normal(0.7, 1, (3, 5))
    costs = root @ root.T
    (weights,) = tuning._least_on_simplex(costs[None])
    whole = optimize.LinearConstraint(np.ones(3), 1, 1)
    best = optimize.minimize(lambda w: w @ costs @ w, np.ones(3) / 3, bounds=[(0, 1)] * 3, constraints=whole)
    assert weights.min() >= 0
    assert weights @ costs @ weights == pytest.approx(best.fun, rel=1e-3)


# Levels and seeds


def figures(found):
    """Each figure of each statement, with its stated error."""
    every = {}
    for code, statement in found.items():
        statement = statement.get("median_unbiased", statement)
        for key, error in (("value", "mc_error"), ("lower", "lower_mc_error"), ("upper", "upper_mc_error")):
            if key in statement:
                every[code, key] = statement[key], statement.get(error, 0)
    return every


@pytest.mark.parametrize("data", [TORNADO, MAXIMA], ids=["tornado", "maxima"])
def test_every_statement_rises_with_the_level(data):
    levels = (0.99, 0.995, 0.9955, 0.999)
    found = [figures(statements_of("gev", data, robustness="maxima", level=level)) for level in levels]
    assert len(found[0]) == 24
    assert [key for key in found[0] if not np.all(np.diff([each[key][0] for each in found]) > 0)] == []


def test_the_stated_errors_cover_the_spread_over_seeds():
    found = [figures(statements_of("gev", MAXIMA, seed=seed)) for seed in range(30)]
    for key in [(code, "value") for code in ("A2", "A3", "A8", "A9")] + [("A5", "lower"), ("A5", "upper")]:
        values, errors = np.transpose([each[key] for each in found])
        assert 0.5 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3, key


# The machinery


def test_a_lattice_gives_the_closed_forms_of_the_normal():
    histories = np.random.default_rng(0).standard_normal((400, 40))
    target = bt.risk("normal", histories[0]).target.with_history(histories).reference()
    posterior = BulkPosterior.of(target, 0.995, np.random.default_rng(1))
    mean, sd = histories.mean(axis=1), histories.std(axis=1, ddof=1)
    chances = stats.t.sf((posterior.bound() - mean) / (sd * np.sqrt(1 + 1 / 40)), 39)
    assert chances.mean() == pytest.approx(0.005, rel=0.01)
    below = functools.partial(stats.nct.cdf, df=39, nc=stats.norm.ppf(0.995) * np.sqrt(40))
    shares = below((posterior.limits() - mean) / sd * np.sqrt(40)).mean(axis=1)
    assert shares == pytest.approx([0.025, 0.975], abs=0.003)


def test_a_calibration_stores_and_prints_the_exact_median_capital(tmp_path):
    found = measured("exponential", 10, ["A1", "A5"], 6000, out=tmp_path)
    total = stats.gamma(10).median() * np.log(200)  # of the ten excesses, in quantiles
    first, fifth = found["statements"]["A1"], found["statements"]["A5"]
    assert first["median_capital"] == pytest.approx(total / 10, abs=4 * first["median_capital_se"])
    assert first["median_capital_se"] == pytest.approx(1.25 * np.log(200) / np.sqrt(10 * 6000), rel=0.3)
    ends = fifth["median_capital_lower"], fifth["median_capital_upper"]
    assert ends == pytest.approx(total / stats.gamma(10).isf([0.025, 0.975]), rel=0.03)
    page = (tmp_path / "calibration.html").read_text(encoding="utf-8")
    assert f"{first['median_capital']:.3f} ± {first['median_capital_se']:.3f}" in page
    assert f"{ends[0]:.3g} to {ends[1]:.3g}" in page
    assert "median_capital" in repr(found)
