"""What the copula joins, against the closed forms of normal losses whose means are uncertain."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayes_tail as bt
from bayes_tail.capital.average import Average
from bayes_tail.core.parallel import Workers
from bayes_tail.portfolio.margin import Margin
from bayes_tail.portfolio.tables import SCORES, CurveTable, StepTable
from bayes_tail.portfolio.total import TotalKeys, total_of
from bayes_tail.study.audit.integrity import STORED_STUDY
from tests.portfolio.fitted import from_data, known_normal

Z = special.ndtri(0.995)
DOUBT = 1.5  # the standard deviation of each uncertain mean, beside a scale of 1
SPREAD = np.hypot(1, DOUBT)
RHO = 0.8
EXPERT = {"name": "Risk team", "measure": "joint-tail", "best": 0.7, "lower": 0.65, "upper": 0.75}


def doubtful(name, **keys):
    prior = {"loc": {"family": "normal", "mean": 0, "sd": DOUBT}, "scale": 1.0}
    return bt.sample(bt.risk("normal", name=name, prior=prior, **keys), engine="fast", draws=20_000, seed=ord(name))


def joined(risks, correlation=RHO, scenarios=400_000, covers=(), **keys):
    copula = bt.copula("gaussian", risks, correlation=correlation, **keys)
    return bt.total(risks, copula, scenarios=scenarios, covers=covers)


def near(exact, found):
    return pytest.approx(exact, abs=3.5 * np.hypot(found.mc_error, found.draws_error))


def codes(found):
    return [notice.code for notice in found.notices]


@pytest.fixture(scope="module")
def risks():
    return [doubtful("a"), doubtful("b")]


def test_the_copula_joins_the_predictive_losses(risks):
    found, both = joined(risks), np.sqrt(2 + 2 * RHO)
    assert found.capital == near(Z * SPREAD * both, found)
    assert found.uncertainty["process"]["capital"] == near(Z * both, found)
    assert found.credible_interval == pytest.approx(both * (Z + DOUBT * np.array([-1.96, 1.96])), abs=0.3)
    rows = {row["method"]: row["capital"] for row in found.comparisons}
    assert rows["ordinary-correlations"] == near(found.capital, found)
    assert rows["independence"] == near(Z * SPREAD * np.sqrt(2), found)
    assert "dependence-diluted" not in codes(found)


def test_given_the_parameters_the_dependence_is_diluted_and_a_warning_says_so(risks):
    found = joined(risks, joins="given-parameters")
    assert found.capital == near(Z * np.sqrt(2 * SPREAD**2 + 2 * RHO), found)
    truths = Z * np.sqrt(2 + 2 * RHO) + np.sqrt(2) * DOUBT * np.array([-1.96, 1.96])
    assert found.credible_interval == pytest.approx(truths, abs=0.3)
    (message,) = (notice.message for notice in found.notices if notice.code == "dependence-diluted")
    assert "tau of 0.59, but the scenarios have 0.16" in message
    with pytest.raises(bt.InputError, match="joins"):
        joined(risks, joins="parameters")


def test_risks_that_move_as_one_earn_no_diversification_however_few_the_data():
    few = [from_data("a", [3.0, 9, 4, 7, 15], "lognormal"), from_data("b", [9.1, 10.4, 8.7, 14.9, 6.0])]
    found = joined(few, 0.9999)
    assert found.capital == pytest.approx(found.undiversified, abs=3.5 * found.mc_error)
    summed = np.sum([bt.total([risk], scenarios=400_000).credible_interval for risk in few], axis=0)
    assert found.credible_interval == pytest.approx(tuple(summed), rel=0.06)


@pytest.mark.parametrize("joins", ["predictive", "given-parameters"])
def test_every_kind_of_answer_is_measured_in_the_scenarios(risks, joins):
    family = bt.copula("gaussian", risks, correlation=RHO).family
    measures = ("joint-tail", "kendall", "concordance", "spearman")
    answers = {measure: float(family.measure(measure, RHO)) for measure in measures}
    experts = [
        {"name": measure, "measure": measure, "lower": x - 1e-3, "best": x, "upper": x + 1e-3}
        for measure, x in answers.items()
    ]
    found = bt.total(risks, bt.copula("gaussian", risks, experts=experts, joins=joins), scenarios=200_000)
    rho = RHO if joins == "predictive" else RHO / SPREAD**2
    tail = 10 * stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([special.ndtri(0.1)] * 2)
    exact = [tail, 2 / np.pi * np.arcsin(rho), 0.5 + np.arcsin(rho) / np.pi, 6 / np.pi * np.arcsin(rho / 2)]
    # Given the parameters, the scenarios rest on only 1,000 meetings of the two risks' means.
    allowance = 0 if joins == "predictive" else 0.05
    for row, value in zip(found.achieved_dependence, exact, strict=True):
        assert row["in_scenarios"] == pytest.approx(value, abs=4 * row["in_scenarios_mc_error"] + allowance)


def test_a_robustness_set_is_joined_as_one_mixture():
    narrow, wide, other = known_normal("a", 1.0), known_normal("a", 3.0), known_normal("b", 1.0)
    margins = [
        Margin(narrow, Average([wide, narrow], [0.1, 0.9], [0, 0]), 0.995),
        Margin(other, Average([other]), 0.995),
    ]
    copula = bt.fit_copula(bt.copula("gaussian", ["a", "b"], correlation=0.99999))
    found = total_of(margins, copula, TotalKeys(scenarios=400_000), 1, Workers())
    mixed = optimize.brentq(lambda x: 0.1 * special.ndtr(-x / 3) + 0.9 * special.ndtr(-x) - 0.005, 0, 20)
    assert found.capital == near(mixed + Z, found)
    assert found.uncertainty["model"]["added"] == near(mixed - Z, found)


def test_a_worst_possible_loss_keeps_its_chance_and_is_never_exceeded():
    found = joined([doubtful(name, worst_possible=3.0) for name in "ab"], 0.999, scenarios=200_000)
    losses = found.model.scenarios.draw((0, 100_000))
    assert losses.max() == 3
    assert np.mean(losses == 3) == pytest.approx(special.ndtr(-3 / SPREAD), rel=0.1)
    assert found.capital == found.comparisons[-1]["capital"] == 6


def test_cover_on_each_claim_and_years_without_one_keep_their_distribution():
    keys = {"threshold": 10, "basis": "annual-total", "observed_years": 16, "prior": {"shape": 0.1}}
    claims = from_data("a", [12, 15, 19, 26, 31, 48, 77, 140], "gpd", draws=1000, **keys)
    layer = {"name": "Layer", "kind": "excess-of-loss", "risk": "a", "retention": 40, "limit": 60, "cost": 0}
    found = joined([claims, known_normal("b", 1.0, observations_per_year=1)], scenarios=200_000, covers=[layer])
    rate, scale = claims.draws["rate"], claims.draws["scale"]
    attaches = np.mean(-np.expm1(-rate * stats.genpareto.sf(30, 0.1, scale=scale)))
    assert found.simulation.covers[0]["chance_of_paying"] == pytest.approx(attaches, rel=0.03)
    losses = found.model.scenarios.draw((0, 100_000))[0]
    assert np.mean(losses == 0) == pytest.approx(np.exp(-rate).mean(), abs=0.007)
    worlds = found.model.world_tables[0].rows
    assert losses[losses > 0].min() >= worlds[worlds > 0].min() > 7


@given(st.floats(0.01, 5), st.floats(0, 0.5), st.integers(0, 99))
def test_a_predictive_table_inverts_the_mean_survival(doubt, doubt_of_scale, seed):
    rng = np.random.default_rng(seed)
    means, scales = rng.normal(0, doubt, (50, 1)), 0.5 * rng.lognormal(0, doubt_of_scale, (50, 1))
    scores = np.array([-2.0, 0, 1.3, Z, 3.7])
    losses = CurveTable(np.exp(means + scales * SCORES)).predictive_loss(scores)
    reached = -special.ndtri(special.ndtr((means - np.log(losses)) / scales).mean(axis=0))
    assert reached == pytest.approx(scores, abs=0.01)


def test_a_predictive_table_of_counts_has_their_mean_chances():
    rates, counts = np.array([[1.0], [6.0]]), np.arange(30.0)
    table = StepTable(stats.norm.isf(stats.poisson.sf(counts[:-1], rates)), counts)
    levels = np.array([0.1, 0.5, 0.9, 0.995])
    exact = np.searchsorted(stats.poisson.cdf(counts, rates).mean(axis=0), levels)
    assert table.predictive_loss(special.ndtri(levels)).tolist() == exact.tolist()


def judged_study(**dependence):
    risk = {"model": "lognormal", "observations_per_year": 1, "simulations": 0, "sensitivity": False}
    risk["experts"] = [{"name": "Risk team", "best": 25, "bound": 50}]
    return {
        "engine": "fast",
        "draws": 2000,
        "risks": {"a": risk, "b": risk},
        "dependence": {"copula": "gaussian", "experts": [EXPERT], **dependence},
        "total": {"scenarios": 200_000, "export": "s.parquet", "export_scenarios": 200_000},
    }


def test_a_study_exports_and_prints_the_dependence_that_was_judged(tmp_path):
    results = bt.run(judged_study(), tmp_path, workers=1)
    table = pd.read_parquet(tmp_path / "s.parquet")
    both = np.mean(table["b"][table["a"] > table["a"].quantile(0.9)] > table["b"].quantile(0.9))
    assert both == pytest.approx(0.7, abs=0.012)
    assert results["dependence"]["experts"][1]["in_scenarios"] == pytest.approx(both, abs=1e-4)
    assert "Achieved in the scenarios" in (tmp_path / "report.html").read_text()


def test_a_total_from_before_the_key_is_explained(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    study = judged_study()
    study["total"] = {"scenarios": 200_000, "covers": [{"name": "Half", "kind": "quota-share", "risk": "a"}]}
    study["total"]["covers"][0] |= {"share": 0.5, "cost": 0}
    earlier = bt.run(study | {"dependence": study["dependence"] | {"joins": "given-parameters"}}, old, workers=1)
    later = bt.run(study, new, workers=1)
    # As an earlier release left it: with no key in the study or in the results.
    content = json.loads((old / "results.json").read_text())
    del content["dependence"]["joins"]
    content["total"]["net"]["covers"][0]["terms"] = "50% of the loss"
    (old / "results.json").write_text(json.dumps(content))
    (old / STORED_STUDY).write_bytes((new / STORED_STUDY).read_bytes())

    found = bt.reproduce(old, workers=1, progress=False)
    assert "total.capital" in [difference.place for difference in found.differences]
    assert 'joins = "given-parameters"' in found.cautions[-2]
    assert "ceded losses and kept gains" in found.cautions[-1]
    moved = bt.compare(old, new, workers=1, progress=False)
    assert moved["changed_keys"] == {"model": ["dependence.joins"]}
    change = later["total"]["capital"] - earlier["total"]["capital"]
    assert moved["total"]["steps"]["model"] == pytest.approx(change, rel=0.4)
