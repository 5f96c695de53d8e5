import numpy as np
import pytest
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.capital.expert_influence import expert_influence
from bayes_tail.capital.trial_fit import trial_capital
from bayes_tail.jobs.reporting import document

TEAMS = [{"name": "A", "best": -0.40, "bound": -0.65}, {"name": "B", "best": -0.60, "bound": -0.66}]
COUNT, SQUARES = 109, 3.68


def equity(experts=TEAMS):
    keys = {"n": COUNT, "sum_of_squares": SQUARES, "observations_per_year": 1, "exposure": 100}
    return bt.risk("normal", values="returns", mean=0.05, experts=experts, **keys)


def prior_of(expert):
    belief = equity([expert]).target.belief
    return belief.alpha, belief.beta


def exact_capital(alpha, beta, share=1):
    alpha, beta = alpha + share * COUNT / 2, beta + share * SQUARES / 2
    return -100 * np.expm1(stats.t.ppf(0.005, 2 * alpha, 0.05, np.sqrt(beta / alpha)))


@pytest.fixture(scope="module")
def influence():
    return expert_influence(equity())


def test_under_a_normal_model_worth_is_twice_alpha_and_conflict_is_the_f_test(influence):
    for expert in TEAMS:
        (alpha, beta), found = prior_of(expert), influence.experts[expert["name"]]
        below = stats.f.cdf(SQUARES / COUNT / (beta / alpha), COUNT, 2 * alpha)
        assert found["worth"]["years"] == pytest.approx(2 * alpha)
        assert found["conflict"]["p_value"] == pytest.approx(2 * min(below, 1 - below), abs=0.002)
    assert [notice.message[:60] for notice in influence.notices] == [
        "The answers of B about the 1-in-200 are more severe than the"
    ]


def test_leaving_one_of_two_out_gives_the_others_capital(influence):
    assert influence.experts["A"]["left_out"]["capital"] == pytest.approx(exact_capital(*prior_of(TEAMS[1])))
    alone = expert_influence(equity(TEAMS[:1])).experts["A"]["left_out"]
    assert alone["change"] == pytest.approx(exact_capital(0, 0) - exact_capital(*prior_of(TEAMS[0])))


def test_convergence_follows_the_conjugate_updates(influence):
    found = influence.convergence
    assert (found["amounts"][0], found["amounts"][-1], found["unit"]) == (0, COUNT, "years")
    for expert in TEAMS:
        expected = [exact_capital(*prior_of(expert), years / COUNT) for years in found["amounts"]]
        assert found["capital"][expert["name"]][1:] == pytest.approx(expected[1:], rel=0.01)
        assert found["capital"][expert["name"]][0] == pytest.approx(expected[0], rel=0.03)


def test_an_expert_as_sure_as_a_fifth_of_the_data_is_worth_a_fifth_of_it():
    # For an exponential mean, k observations give an inverse gamma posterior of shape k.
    losses = np.random.default_rng(1).exponential(size=200)
    best, bound = np.log(200) * stats.invgamma(40, scale=40).ppf([0.5, 0.95])
    risk = bt.risk(
        "exponential",
        losses,
        threshold=0,
        prior={"exceedance_probability": 1.0},
        experts=[{"name": "A", "best": best, "bound": bound}],
    )
    assert expert_influence(risk).experts["A"]["worth"]["observations"] == pytest.approx(40, rel=0.15)


def test_trial_capital_agrees_with_quadrature_within_its_own_error():
    losses = stats.logistic(0, 2).rvs(15, random_state=3)
    scales = np.geomspace(0.3, 15, 2000)
    weights = np.exp(stats.logistic.logpdf(losses[:, None], 0, scales).sum(axis=0))
    expected = optimize.brentq(lambda x: weights @ stats.logistic.sf(x, 0, scales) / weights.sum() - 0.005, 1, 99)
    capital, error = trial_capital(bt.risk("logistic", losses, mean=0), 0.995, 1)
    assert 0 < error < 0.01 * capital
    assert capital == pytest.approx(expected, abs=4 * error)


def test_with_no_data_there_is_nothing_to_dispute():
    found = expert_influence(bt.risk("normal", values="returns", mean=0.05, experts=TEAMS[:1]))
    assert (found.experts["A"]["conflict"], found.experts["A"]["left_out"], found.convergence) == (None, None, None)


def test_a_study_stores_and_reports_every_kind_of_answer():
    def expert(name, size):
        levels = [{"period": p, "best": size * p**0.6, "bound": 1.6 * size * p**0.7} for p in (10, 50, 200)]
        return {"name": name, "return_levels": levels}

    calibration = [
        {"question": f"Q{x}", "realisation": x, "answers": {"<A>": [0, 5, 10], "B": [3, 4, 7]}} for x in (2, 4.5, 6, 8)
    ]
    lopsided = {"shape": {"quantiles": [0.1, 0.15, 0.9]}}
    tornado = {"model": "gev", "data": bt.dataset("tornado_deaths")["deaths"].tolist(), "simulations": 0}
    experts = {
        "experts": [expert("<A>", 9), expert("B", 14)],
        "pooling": {"weights": "global", "calibration": calibration},
    }
    results = bt.run(
        {"draws": 2000, "risks": {"a": tornado | experts, "b": tornado | {"prior": lopsided}}}, engine="fast"
    )
    first, second = results["risks"].values()
    assert first["experts"]["B"]["weight"] == pytest.approx(first["pool"]["scores"]["B"]["weight"])
    assert first["experts"]["B"]["left_out"]["change"] < 0 < first["experts"]["<A>"]["left_out"]["change"]
    assert "answer-not-met" in [warning["code"] for warning in second["warnings"]]
    text = str(document(results.content))
    assert all(words in text for words in ("Cooke's global weights", "NOT MET", "How the experts converge"))
