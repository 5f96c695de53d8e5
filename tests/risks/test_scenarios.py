"""Scenarios against closed forms, quadrature, Panjer's recursion and plain simulation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.jobs.reporting import document
from bayes_tail.risks.scenarios.answers import ScenarioExpert
from bayes_tail.risks.scenarios.curve import QuantileCurve
from bayes_tail.risks.scenarios.round_trip import answers_given_back, miss_in_words
from bayes_tail.risks.scenarios.year import YearDistribution

Z90, Z95 = stats.norm.ppf([0.9, 0.95])


def by_levels(*answers, name="A", **keys):
    levels = [dict(zip(("period", "best", "bound"), answer, strict=False)) for answer in answers]
    return {"name": name, "return_levels": levels, **keys}


def by_events(frequency, typical, bad, name="A", **keys):
    def pair(answer):
        return dict(zip(("best", "bound"), answer, strict=True)) if isinstance(answer, tuple) else answer

    return {
        "name": name,
        "frequency": pair(frequency),
        "severity": {"typical": pair(typical), "bad": pair(bad)},
        **keys,
    }


def fitted(*experts, draws=2048, **keys):
    return bt.sample(bt.risk("scenarios", experts=list(experts), **keys), draws=draws)


def lognormal(median, log_sd):
    return QuantileCurve((2.0, 10.0), (np.log(median), np.log(median) + Z90 * np.asarray(log_sd)))


def panjer(rate, log_sd, step, points, cap=math.inf):
    """The chance of a total up to each of `points` steps, with events of median 1 rounded to the nearest."""
    edges = step * (np.arange(points) + 0.5)
    masses = np.diff(np.where(edges >= cap, 1, stats.lognorm.cdf(edges, log_sd)), prepend=0)
    total, weighted = np.zeros(points), np.arange(points) * masses
    total[0] = math.exp(-rate * (1 - masses[0]))
    for k in range(1, points):
        total[k] = rate / k * (weighted[1 : k + 1] @ total[k - 1 :: -1])
    return np.cumsum(total)


@pytest.mark.parametrize(
    ("rate", "log_sd", "cap", "step"),
    [
        (0.1, 2, math.inf, 0.01),
        (3, 1, math.inf, 0.01),
        (5, 0.2, math.inf, 0.005),
        (100, 1, math.inf, 0.05),
        (2, 2, 20, 0.01),
    ],
)
def test_a_year_of_events_agrees_with_panjer(rate, log_sd, cap, step):
    below = panjer(rate, log_sd, step, 7000, cap)
    year = YearDistribution(((np.array(float(rate)), lognormal(1.0, log_sd)),), (), cap)
    for level in (0.95, 0.995):
        assert year.quantile(level) == pytest.approx(step * np.searchsorted(below, level), rel=0.005, abs=step)
    assert year.logsf(0.0) == pytest.approx(math.log(-math.expm1(-rate)), abs=1e-6)
    mean = rate * stats.lognorm(log_sd).expect(lambda x: min(x, cap))
    assert year.stop_loss(0.0) == pytest.approx(mean, rel=0.005)


@pytest.mark.parametrize("clustering", [0, 1])
def test_scenarios_of_both_kinds_add_up_as_a_plain_simulation_does(clustering):
    rng, size = np.random.default_rng(1), 400_000
    counts = rng.negative_binomial(2, 0.5, size) if clustering else rng.poisson(2, size)
    events = np.minimum(rng.lognormal(math.log(3), 1.2, counts.sum()), 40)
    totals = np.bincount(np.repeat(np.arange(size), counts), events, size) + rng.lognormal(math.log(5), 0.8, size)
    year = YearDistribution(((np.array(2.0), lognormal(3.0, 1.2)),), (lognormal(5.0, 0.8),), 40, clustering)
    drawn = year.draw(rng, (size,))
    for level in (0.1, 0.5, 0.995):
        error = math.sqrt(level * (1 - level) / size)
        assert np.mean(totals <= year.quantile(level)) == pytest.approx(level, abs=4 * error)
        assert np.mean(drawn <= year.quantile(level)) == pytest.approx(level, abs=4 * error)


def test_a_lone_return_level_has_a_lognormal_predictive_distribution():
    posterior = fitted({"name": "A", "best": 60, "bound": 200}, draws=8192)
    log_sd, z = math.hypot(1.5, math.log(200 / 60) / Z95), stats.norm.ppf(0.995)
    assert posterior.quantile() == pytest.approx(60 * math.exp((log_sd - 1.5) * z), rel=0.005)
    assert posterior.simulate(10_000).min() > 0


@pytest.mark.parametrize("method", ["linear", "logarithmic"])
def test_pools_agree_with_their_closed_forms(method):
    experts = {"name": "A", "best": 20, "bound": 40, "weight": 3}, {"name": "B", "best": 100, "bound": 400}
    centres, spreads, weights = np.log([20, 100]), np.log([2, 4]) / Z95, np.array([0.75, 0.25])
    if method == "logarithmic":
        precisions = weights / spreads**2
        centres, spreads = np.full(2, precisions @ centres / precisions.sum()), np.full(2, precisions.sum() ** -0.5)
    medians = centres - 1.5 * stats.norm.ppf(0.995)
    root = optimize.brentq(lambda x: weights @ stats.norm.sf(x, medians, np.hypot(1.5, spreads)) - 0.005, 0, 20)
    assert fitted(*experts, pooling=method, draws=8192).quantile() == pytest.approx(math.exp(root), rel=0.005)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([2, 5, 10, 20, 50, 100, 200, 1000]), min_size=1, max_size=5, unique=True),
    st.lists(st.floats(1.05, 10), min_size=5, max_size=5),
    st.floats(1.05, 6),
    st.floats(1, 1.5),
)
def test_answers_come_back(periods, steps, ratio, widening):
    bests = np.cumprod(steps)
    answers = [(period, bests[k], bests[k] * ratio * widening**k) for k, period in enumerate(sorted(periods))]
    drawn = fitted(by_levels(*answers), draws=4096)
    for period, best, bound in answers:
        assert np.quantile(drawn.true_quantiles(1 - 1 / period), [0.5, 0.95]) == pytest.approx([best, bound], rel=0.05)


def test_a_miss_is_explained():
    rows = answers_given_back(ScenarioExpert.parse(by_events((0.2, 0.5), (2, 4), (15, 40))), 30)
    assert [row.met for row in rows] == [True] * 5 + [False]
    assert "is 30, not 40. The study allows no such loss above 30." in miss_in_words(rows, 30)
    rows = answers_given_back(ScenarioExpert.parse(by_levels((100, 50), (200, 60, 65))), math.inf)
    assert "ranges overlap" in miss_in_words(rows, math.inf)


@pytest.mark.parametrize(("count", "years"), [(0, 15), (3, 4), (120, 5)])
def test_the_record_updates_the_frequency_and_the_weights_as_quadrature_does(count, years):
    experts = by_events((0.2, 0.6), (2, 2), (15, 15)), by_events((1, 4), (2, 2), (15, 15), "B")
    posterior = fitted(*experts, data=np.geomspace(1, 9, count), observed_years=years)
    logs = np.linspace(-9, 6, 6001)
    prior = stats.norm.pdf(logs, math.log(0.2), math.log(3) / Z95) + stats.norm.pdf(logs, 0, math.log(4) / Z95)
    density = prior * stats.poisson.pmf(count, years * np.exp(logs))
    assert posterior.draws["frequency"].mean() == pytest.approx(density @ np.exp(logs) / density.sum(), rel=0.02)


def test_years_update_return_levels_as_quadrature_does():
    posterior = fitted({"name": "A", "best": 10, "bound": 40, "return_period": 10}, data=[30, 2, 55], observed_years=8)
    logs = np.linspace(-4, 9, 4001)
    medians = logs - 1.5 * Z90
    density = stats.norm.pdf(logs, math.log(10), math.log(4) / Z95) * stats.norm.cdf(math.log(10), medians, 1.5) ** 6
    density *= stats.norm.pdf(math.log(30), medians, 1.5) * stats.norm.pdf(math.log(55), medians, 1.5)
    assert np.log(posterior.draws["loss_1_in_10"]).mean() == pytest.approx(density @ logs / density.sum(), abs=0.02)


def test_many_events_overrule_the_experts_and_those_at_the_cap_are_censored():
    losses = np.minimum(stats.lognorm.ppf((np.arange(300) + 0.5) / 300, 1.0, scale=5), 12)
    drawn = fitted(by_events((20, 60), (2, 8), (15, 60)), data=losses, observed_years=30, loss_cap=12, draws=400).draws
    assert [np.median(drawn[name]) for name in drawn] == pytest.approx([10, 5, 5 * math.exp(Z90)], rel=0.03)


def test_the_unit_changes_nothing_else():
    def capital(unit):
        expert = by_events(0.5, 2 * unit, 15 * unit)
        return fitted(expert, data=[3 * unit], observed_years=4, loss_cap=90 * unit, draws=200).quantile(0.99) / unit

    assert capital(1e6) == pytest.approx(capital(1), rel=1e-4)


def test_the_capital_can_be_exactly_nothing_or_the_cap():
    assert fitted(by_events(0.001, 2, 15), draws=200).quantile() == 0
    assert fitted(by_events(0.1, 20, 150), loss_cap=40, draws=200).quantile() == pytest.approx(40, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"experts": []}, "need experts"),
        ({"experts": [by_events(1, 5, 4)]}, "a bad event must cost more than a typical event"),
        ({"experts": [by_events((1, 0.5), 1, 4)]}, "below the best estimate"),
        ({"experts": [by_events(500, 1, 4)]}, "at most 200 events"),
        ({"experts": [by_levels((10, 0), (50, 4))]}, "must be a loss above 0"),
        ({"experts": [by_levels((10, 1), (10, 4))]}, "given twice"),
        ({"experts": [by_levels((10, 1)), by_events(1, 1, 4, "B")]}, "in the same way"),
        ({"experts": [by_levels((10, 1)), by_levels((10, 2))]}, "answers twice"),
        ({"experts": [by_levels((10, 1)), by_levels((10, 2), scenario="Fire")]}, "names no scenario"),
        ({"experts": [by_levels((10, 1))], "loss_cap": 5}, "Use worst_possible"),
        ({"experts": [by_levels((10, 1))], "data": [1, 2, 3], "observed_years": 2}, "whole years"),
        ({"data": [2.0]}, "Add observed_years"),
        ({"data": [9.0], "observed_years": 2, "loss_cap": 5}, "above loss_cap"),
        ({"data": [-1.0], "observed_years": 2}, "a loss above 0"),
        ({"events": {"Fire": [1]}, "observed_years": 2}, "no expert speaks of"),
        ({"prior": {"frequency": 1}}, "only priors"),
        ({"bounds": {"bad": {"upper": 9}}}, "only priors"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        bt.risk("scenarios", **{"experts": [by_events(1, 1, 4)]} | keys)


def test_a_study_prints_its_assumptions_and_joins_a_total_with_a_cover_on_each_event():
    cyber = {"model": "scenarios", "experts": [by_events((2, 2), (3, 3), (12, 12))]}
    conduct = {"model": "scenarios", "experts": [{"name": "A", "best": 30}]}
    cover = {"name": "Layer", "kind": "excess-of-loss", "risk": "cyber", "retention": 10, "limit": 1000, "cost": 0}
    study = {
        "draws": 400,
        "risks": {"cyber": cyber, "conduct": conduct},
        "dependence": {"copula": "independent"},
        "total": {"scenarios": 200_000, "covers": [cover]},
    }
    results = bt.run(study, workers=1, progress=False)
    rng, size = np.random.default_rng(2), 400_000
    year = np.repeat(np.arange(size), rng.poisson(2, size))
    events, z = rng.lognormal(math.log(3), math.log(4) / Z90, len(year)), stats.norm.ppf(0.995)
    other = rng.lognormal(math.log(30) - 1.5 * z, math.hypot(1.5, math.log(2) / Z95), size)
    for found, limit in ((results["total"], math.inf), (results["total"]["net"], 10)):
        expected = np.quantile(other + np.bincount(year, np.minimum(events, limit), size), 0.995)
        assert found["capital"] == pytest.approx(expected, rel=0.04)
    effects = results["risks"]["conduct"]["scenarios"]["assumptions"]
    missing = [effect["capital"] for effect in effects if effect["code"] == "missing-bound"]
    assert missing == pytest.approx([30, 30 * math.exp(z * (math.hypot(1.5, math.log(4) / Z95) - 1.5))], rel=0.03)
    assert "Where no bound was given, it is 2 times the best estimate" in str(document(results.content))


@pytest.mark.pymc
def test_the_pymc_model_has_the_density_that_scipy_gives():
    experts = [by_events((0.2, 0.6), (2, 4), (15, 30), scenario="Fire"), by_events(1, 3, 9, "B", scenario="Fire")]
    risk = bt.risk("scenarios", experts=experts, events={"Fire": [1.5, 20]}, observed_years=4, loss_cap=20)
    model = risk.to_pymc()
    assert {"Fire frequency", "Fire typical", "Fire bad", "Fire observed"} <= set(model.named_vars)
    logp = model.compile_logp(mode="FAST_COMPILE")({"Fire errors": np.array([Z95, 0, 0]), "Fire expert": 0})
    event = stats.lognorm(math.log(15 / 2) / Z90, scale=2)
    prior = stats.norm.logpdf([Z95, 0, 0]).sum() + math.log(0.5)
    assert logp == pytest.approx(prior + stats.poisson.logpmf(2, 2.4) + event.logpdf(1.5) + event.logsf(20))
    trace = fitted(*experts, draws=400).to_datatree()
    assert bt.Posterior.from_trace(risk, trace).draws["Fire bad"].shape == (400,)


def test_cookes_weights_are_those_of_the_calibration_answers():
    questions = [
        {"question": f"Q{truth}", "realisation": truth, "answers": {"A": [20, 45, 70], "B": [40, 50, 55]}}
        for truth in (31.0, 47.0, 58.0)
    ]
    experts = [{"name": "A", "best": 20, "bound": 40}, {"name": "B", "best": 100, "bound": 400}]
    risk = bt.risk("scenarios", name="fraud", experts=experts, pooling={"weights": "global", "calibration": questions})
    results = bt.fit(risk, draws=1000, progress=False)
    (scenario,) = results["risks"]["fraud"]["scenarios"]["scenarios"]
    merits = np.array([score["calibration"] * score["information"] for score in map(scenario["scores"].get, "AB")])
    first, second = scenario["experts"].values()
    assert [first["weight"], second["weight"]] == pytest.approx(merits / merits.sum())
    headline = results["risks"]["fraud"]["statements"]["A10"]["capital"]
    assert headline * (1 + first["change_if_left_out"]) == pytest.approx(second["capital"], rel=0.02)
    assert "The experts" in str(document(results.content))
