import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_tail as bt
from bayes_tail.capital.robustness.sets import NAMED_SETS, Robustness, members_of
from bayes_tail.capital.robustness.weighing import weigh
from bayes_tail.capital.statements.bayesian import TrueQuantile
from tests.samples import CAPITAL_TEAM, RISK_TEAM, TORNADO, quick_results, simulated_returns

HEAVY = 10 + stats.t.rvs(4, size=40, random_state=6)
EQUITY = bt.risk("normal", simulated_returns(), values="returns", mean=0.05, experts=[CAPITAL_TEAM, RISK_TEAM])


def weighed(risk, given):
    robustness = Robustness.of(given)
    return weigh(bt.sample(risk, engine="fast"), members_of(risk, robustness), robustness, 1)


@pytest.fixture(scope="module")
def entry():
    members = ["normal", {"model": "student-t", "df": 4, "name": "t4"}, "laplace"]
    return quick_results(bt.risk("normal", HEAVY), robustness=members, simulations=300)


def test_all_twenty_statements_have_figures_words_and_checks(entry):
    found = entry["statements"]
    assert list(found) == [f"{colour}{number}" for colour in "AR" for number in range(1, 11)]
    assert len({statement["text"] for statement in found.values()}) == 20
    assert all(x.get("value", x.get("upper")) > HEAVY.mean() and x["check"]["text"] for x in found.values())
    assert entry["headline"] == "R10"


def test_the_average_lies_in_the_envelope_and_a_heavy_tail_binds(entry):
    found, robustness = entry["statements"], entry["robustness"]
    assert robustness["envelope"]["lower"] < found["R10"]["value"] < robustness["envelope"]["upper"]
    assert sum(member["weight"] for member in robustness["members"].values()) == pytest.approx(1)
    (binding,) = (x for x in found["R8"]["check"]["by_truth"] if x["truth"] == robustness["binding"] != "normal")
    assert binding["exceedance"] == pytest.approx(0.005, abs=4 * binding["se"])
    assert found["R8"]["value"] > found["A8"]["value"]
    assert all(check["exceedance"] < 0.005 + 3 * check["se"] for check in found["R8"]["check"]["by_truth"])


def test_r1_is_the_member_with_the_least_distance(entry):
    fits = {"normal": stats.norm(*stats.norm.fit(HEAVY)), "t4": stats.t(*stats.t.fit(HEAVY, f0=4))}
    fits["laplace"] = stats.laplace(*stats.laplace.fit(HEAVY))
    best = min(fits, key=lambda name: stats.kstest(HEAVY, fits[name].cdf).statistic)
    assert entry["statements"]["R1"]["member"] == best
    assert entry["statements"]["R1"]["value"] == pytest.approx(fits[best].ppf(0.995), rel=1e-4)


def test_averaging_over_experts_is_their_exact_pool():
    members = [{"experts": ["Capital team"]}, {"experts": ["Risk team"], "weight": 3}]
    average = weighed(EQUITY, members).average
    exact = EQUITY.with_keys(experts=[CAPITAL_TEAM, RISK_TEAM | {"weight": 3}]).target.exact_answer(0.995)
    assert average.weights == pytest.approx([part["weight"] for part in exact["variance"]], abs=0.003)
    bound, error = average.predictive_quantile(0.995)
    assert bound == pytest.approx(exact["loss"], abs=4 * error)
    limit, error = TrueQuantile(average, 0.995).limit(0.975)
    variance = ((limit + 0.05) / stats.norm.ppf(0.995)) ** 2
    below = sum(x["weight"] * special.gammaincc(x["alpha"], x["beta"] / variance) for x in exact["variance"])
    assert below == pytest.approx(0.975, abs=0.005)


def test_windows_keep_their_stated_weights():
    found = weighed(bt.risk("normal", HEAVY), ["normal", "logistic", {"window": {"last": 15}, "weight": 2}])
    assert found.average.weights[2] == pytest.approx(0.5)
    assert [member.name for member in found.members] == ["normal", "logistic", "normal (last 15)"]
    assert [notice.code for notice in found.notices] == ["window-weights"]


def test_serial_dependence_wins_where_there_is_some():
    series = np.cumsum(np.random.default_rng(0).standard_normal(60))
    assert weighed(bt.risk("normal", series), ["normal", "ar1"]).average.weights[1] > 0.99


def test_bounds_confine_a_member():
    (member,) = weighed(
        bt.risk("normal", stats.t.rvs(1.5, size=80, random_state=0)), NAMED_SETS["symmetric"][1:2]
    ).average.posteriors
    assert 4 < member.draws["df"].min() < 4.01
    assert bt.maximum_likelihood(member.risk).parameters["df"] == pytest.approx(4, abs=1e-3)


@pytest.mark.pymc
def test_members_with_different_improper_priors_are_stacked():
    found = weighed(bt.risk("normal", np.random.default_rng(0).lognormal(0, 0.9, 80)), ["normal", "lognormal"])
    assert (found.weighting, found.notices[0].code) == ("stacking", "weights-by-stacking")
    assert found.average.weights[1] > 0.9
    logs = np.log(found.members[1].risk.losses)
    others = np.array([np.delete(logs, i) for i in range(80)])
    exact = stats.t.logpdf(logs, 78, others.mean(axis=1), others.std(axis=1, ddof=1) * np.sqrt(80 / 79)) - logs
    assert found.scores[1]["elpd"] == pytest.approx(exact.sum(), abs=0.3)


@pytest.mark.parametrize(
    ("name", "risk"),
    [
        ("maxima", bt.risk("gev", stats.genextreme.rvs(-0.2, 10, size=50, random_state=0))),
        ("excesses", bt.risk("gpd", stats.genpareto.rvs(0.2, size=300, random_state=0), threshold=1.5)),
        ("experts", EQUITY),
    ],
)
def test_named_sets_give_every_red_statement(name, risk):
    found = quick_results(risk, robustness=name)["statements"]
    assert all(found[f"R{number}"]["capital"] > 0 for number in (1, 2, 3, 4, 6, 8, 9, 10))


@pytest.mark.parametrize("name", ["symmetric", "skewed", "serial", "claims"])
def test_named_sets_can_be_weighed(name):
    risk = bt.risk("lognormal" if name == "claims" else "normal", np.random.default_rng(0).gamma(3, 1, 30))
    found = weighed(risk, name)
    assert (found.weighting, found.notices) == ("marginal-likelihood", [])
    assert max(found.average.log_weight_errors) < 0.03


@pytest.mark.parametrize(
    ("risk", "given", "message"),
    [
        (EQUITY, [], "the set is empty"),
        (EQUITY, ["normal", "lognormal"], "member 'lognormal'.*only losses above 0"),
        (EQUITY, ["normal", "studentt"], "Did you mean 'student-t'"),
        (EQUITY, ["normal", "gpd"], "cannot be compared"),
        (EQUITY, [{"experts": ["Capitol team"]}], "Did you mean 'Capital team'"),
        (EQUITY, [{"exposure": 2}], "members share"),
        (bt.risk("gpd", TORNADO, threshold=8), ["gpd", "normal"], "normal-gpd"),
        (bt.risk("gpd", TORNADO, threshold=8), ["gpd", {"threshold": 10}], "cannot be compared"),
        (bt.risk("normal", n=9, sum_of_squares=1, mean=0), ["logistic"], "needs the observations"),
        (
            bt.risk("normal", TORNADO),
            {"members": ["normal", "gamma"], "weighting": "marginal-likelihood"},
            "improper priors differ",
        ),
    ],
)
def test_a_bad_set_is_refused_before_anything_is_fitted(risk, given, message):
    with pytest.raises(bt.InputError, match=message):
        members_of(risk, Robustness.of(given))


def test_windows_of_equal_length_both_count_in_either_order():
    scores = stats.norm.ppf((np.arange(20) + 0.5) / 20)
    series = pd.Series(np.append(scores, 5 * scores), pd.date_range("1980", periods=40, freq="YS"))
    windows = [{"window": {"last_year": 1999}}, {"window": {"first_year": 2000}}]
    for members in (windows, windows[::-1]):
        found = quick_results(bt.risk("normal", series), robustness=members)["statements"]
        assert found["R4"]["value"] == pytest.approx(5 * scores.std() * stats.norm.ppf(0.995), rel=1e-4)
        assert found["R8"]["value"] == pytest.approx(
            5 * scores.std(ddof=1) * stats.t.ppf(0.995, 19) * 1.05**0.5, rel=0.04
        )


def test_r8_does_not_speak_for_a_member_that_it_could_not_fit():
    counts = [0] * 6 + [1] * 4 + [2, 2, 2, 3, 3, 4, 5, 7, 9, 15]
    found = quick_results(bt.risk("gev", counts), robustness="maxima")["statements"]["R8"]
    assert found["value"] is None
    assert "the member gev has no A8" in found["text"]


def test_a_set_on_data_that_are_known_only_as_intervals_is_checked():
    risk = bt.risk("gev", np.round(HEAVY), rounded_to=1)
    found = quick_results(risk, robustness="maxima", simulations=20)["statements"]
    assert found["R1"]["check"]["histories"] > 0
    assert found["R8"]["value"] == found["A8"]["value"]


def test_below_the_threshold_nothing_is_tuned():
    risk = bt.risk("gpd", np.random.default_rng(0).lognormal(size=400), threshold=4.5)
    found = quick_results(risk, level=0.9, robustness="excesses")["statements"]
    assert [found[code]["value"] for code in ("A2", "A8", "R8")] == [None] * 3


def test_the_number_of_a_state_is_not_passed_on_as_a_volatility():
    risk = bt.risk("normal-hmm", bt.dataset("us_equity_monthly")["total_return"][-100:], values="returns", start=2)
    with pytest.raises(bt.InputError, match="member 'garch'.*start of its own"):
        bt.fit(risk, engine="fast", robustness=["normal-hmm", "garch"])
