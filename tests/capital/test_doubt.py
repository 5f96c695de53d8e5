"""Bounds over a neighbourhood of the priors, against closed forms, brute force and refits."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.capital.average import Average
from bayes_tail.capital.doubt import prior_doubt
from bayes_tail.capital.statements.bayesian import bayesian_statements
from bayes_tail.capital.statements.wording import Wording

LOSSES = np.array([1.2, -0.7, 0.4, 2.3])
CENTRE, ERROR, Z = LOSSES.mean(), 0.5, stats.norm.ppf(0.995)  # with a scale of 1, loc is normal(CENTRE, ERROR)


def doubt_of(risk, draws=40_000):
    average = Average([bt.sample(risk, engine="fast", draws=draws)])
    statements = {each.code: each for each in bayesian_statements(average, Wording(risk, 0.995))}
    return prior_doubt(average, statements, 0.995)


@pytest.fixture(scope="module")
def known_scale():
    return doubt_of(bt.risk("normal", LOSSES, prior={"scale": 1})).figures


def test_the_mean_moves_by_an_expectile_of_the_normal(known_scale):
    def imbalance(g, factor):
        return factor * (stats.norm.pdf(g) - g * stats.norm.sf(g)) - (stats.norm.pdf(g) + g * stats.norm.cdf(g))

    for found in known_scale[0].ranges:
        shift = ERROR * optimize.brentq(imbalance, 0, 3, args=(found.factor,))
        assert (found.lower, found.upper) == pytest.approx((CENTRE + Z - shift, CENTRE + Z + shift), abs=0.012)


def test_the_ends_of_the_interval_move_by_the_odds(known_scale):
    for end, odds in zip(known_scale[1:3], (1 / 39, 39), strict=True):
        for found in end.ranges:
            shares = [each / (1 + each) for each in (odds / found.factor, odds * found.factor)]
            assert (found.lower, found.upper) == pytest.approx(stats.norm.ppf(shares, CENTRE + Z, ERROR), abs=0.04)


def bounds_by_brute_force(factor):
    """A10 by quadrature under many priors within the factor: steps up and down at every point, and random ones."""
    locs = np.linspace(CENTRE - 7 * ERROR, CENTRE + 7 * ERROR, 400)
    steps = locs > locs[100:300:3, None]
    raised = np.vstack([steps, ~steps, np.random.default_rng(0).random((30, len(locs)))])
    posteriors = stats.norm.pdf(locs, CENTRE, ERROR) * (1 + (factor - 1) * raised)
    trials = np.linspace(2, 6, 400)
    survivals = posteriors @ stats.norm.sf(trials - locs[:, None]) / posteriors.sum(axis=1, keepdims=True)
    bounds = [np.interp(-np.log(0.005), -np.log(survival), trials) for survival in survivals]
    return min(bounds), max(bounds)


def test_the_predictive_bound_and_its_factors_are_those_of_the_worst_prior(known_scale):
    tenth = known_scale[3]
    for found in tenth.ranges:
        assert (found.lower, found.upper) == pytest.approx(bounds_by_brute_force(found.factor), abs=0.015)
    assert bounds_by_brute_force(tenth.factor_to_rise)[1] == pytest.approx(1.1 * tenth.capital, abs=0.02)
    assert bounds_by_brute_force(tenth.factor_to_fall)[0] == pytest.approx(0.9 * tenth.capital, abs=0.02)


def test_the_experts_weights_give_the_conjugate_answers_at_twice_the_odds():
    def pooled(weight):
        mild = {"name": "mild", "best": 3, "bound": 4, "weight": weight}
        return bt.risk("normal", LOSSES, mean=0, experts=[mild, {"name": "severe", "best": 6, "bound": 9}])

    found = doubt_of(pooled(1)).figures[-1]
    exact = [pooled(weight).target.exact_answer(0.995)["loss"] for weight in (2, 0.5)]
    assert found.about == "expert-weights"
    assert (found.ranges[0].lower, found.ranges[0].upper) == pytest.approx(exact, rel=0.006)
    assert exact[1] > 1.1 * exact[0]


def test_the_members_weights_give_what_refits_at_twice_the_odds_give():
    def fitted(weight, **keys):
        members = [{"model": "gev"}, {"model": "gumbel", "weight": weight}]
        risk = bt.risk("gev", stats.genextreme.ppf(np.linspace(0.04, 0.96, 15), -0.2, 10, 3))
        return bt.fit(risk, engine="fast", draws=4000, robustness=members, simulations=0, **keys)["risks"]["risk"]

    figures = fitted(1, sensitivity=True)["prior_doubt"]["figures"]
    assert [each["statement"] for each in figures] == ["R6", "R7", "R7", "R10", "R10"]
    everything, weights = (each["ranges"][0] for each in figures[-2:])
    refits = [fitted(weight)["statements"]["R10"]["capital"] for weight in (2, 0.5)]
    assert (weights["lower"], weights["upper"]) == pytest.approx(refits, rel=1e-3)
    assert everything["lower"] < weights["lower"] < weights["upper"] < everything["upper"]


def test_no_prior_moves_a_figure_beyond_the_limit():
    tenth = doubt_of(bt.risk("normal", LOSSES, prior={"scale": 1}, worst_possible=3.8), 4000).figures[-1]
    assert tenth.capital < 3.8
    assert tenth.ranges[1].upper == pytest.approx(3.8)
    assert tenth.factor_to_rise is None


def test_counts_have_whole_bounds():
    tenth = doubt_of(bt.risk("poisson-hmm", [1, 2, 0, 1, 9, 12, 10, 2, 1, 0, 11, 3]), 1000).figures[-1]
    wide = tenth.ranges[1]
    assert wide.lower < tenth.capital < wide.upper
    assert (wide.lower % 1, wide.upper % 1) == (0, 0)
