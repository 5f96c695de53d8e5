import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayes_tail as bt
from bayes_tail.dependence.candidates import canonical_fit
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.families.correlation import as_matrix
from bayes_tail.dependence.families.registry import FAMILIES
from bayes_tail.dependence.goodness import cramer_von_mises
from bayes_tail.dependence.joint_tails import joint_tail_frequency
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.posterior import fit_copula
from bayes_tail.elicitation.dependence import DependenceExpert
from bayes_tail.numerics.backend import NUMPY
from tests.outside import outside_table, reference

OUTSIDE_NAMES = ["gaussian", "t", "gumbel", "clayton", "frank", "survival_gumbel", "survival_clayton"]


def simulated(name, size, dimension=2, seed=0, **parameters):
    sampler = FAMILIES[name].sampler({key: np.array([x]) for key, x in parameters.items()}, dimension)
    return sampler.scores(np.random.default_rng(seed), np.array([0]), size)[:, 0].T


def expert(measure="kendall", answers=(0.2, 0.4, 0.55), name="Risk team", **keys):
    return {"name": name, "measure": measure, **dict(zip(("lower", "best", "upper"), answers, strict=True)), **keys}


def dated(values, start, step):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step))


@pytest.mark.parametrize("name", OUTSIDE_NAMES)
def test_canonical_maximum_likelihood_matches_pyvinecopulib_on_waves_and_surges(name):
    known, described = reference("wavesurge")["copula"], copula(name, outside_table("wavesurge"))
    fit, theirs = canonical_fit(described.target), dict(known["fits"][name])
    assert fit.loglik == pytest.approx(theirs.pop("loglik"), abs=1e-3)
    assert fit.parameters == pytest.approx(theirs, rel=3e-3)
    assert described.pairs.taus[0] == pytest.approx(known["kendall_tau_b"], abs=1e-9)


def test_the_upper_tail_of_two_returns_is_where_both_fall():
    returns = [
        bt.risk("normal", outside_table(x)["log_return"], name=x, values="log-returns") for x in ("bmw", "siemens")
    ]
    known = reference("bmw")["copula"]["fits"]
    for ours, theirs in (("gumbel", "survival_gumbel"), ("survival-gumbel", "gumbel")):
        theta = canonical_fit(copula(ours, returns).target).parameters["theta"]
        assert theta == pytest.approx(known[theirs]["theta"], abs=1e-4)


def test_a_crash_with_a_large_claim_is_the_upper_tail():
    scores = simulated("gumbel", 1500, theta=2.0)
    equity = bt.risk("normal", np.expm1(-0.1 * scores[:, 0]), name="equity", values="returns")
    claims = bt.risk("normal", np.exp(scores[:, 1]), name="claims")
    fitted = fit_copula(copula("gumbel", [equity, claims], robustness=["clayton"]), engine="fast", draws=2000)
    (pair,) = fitted.pair_measures()
    assert fitted.weights[0] > 0.999
    assert pair["upper_tail"]["lower"] - 0.02 < 2 - np.sqrt(2) < pair["upper_tail"]["upper"] + 0.02
    assert pair["lower_tail"]["upper"] == 0


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("gumbel", lambda x: x**-2.0 / 0.98),
        ("gaussian", lambda x: 0.5 + 0 * x),
        ("clayton", lambda x: 2 / (x + 2) ** 2 / 0.98),
    ],
)
def test_posterior_and_marginal_likelihood_match_quadrature(name, prior):
    described = copula(name, simulated("gaussian", 25, rho=0.5), robustness=["independence"])
    fitted, family = fit_copula(described, engine="fast"), FAMILIES[name]
    grid = np.linspace(family.limits(2)[0] + 1e-6, min(family.limits(2)[1] - 1e-6, 12), 4001)
    density = prior(grid) * np.exp(described.target.log_likelihood(NUMPY, {family.parameter: grid}))
    evidence = integrate.simpson(density, x=grid)
    draws = fitted.draws[family.parameter]
    assert draws.mean() == pytest.approx(integrate.simpson(grid * density, x=grid) / evidence, abs=0.06 * draws.std())
    assert fitted.members[0].log_evidence == pytest.approx(
        np.log(evidence), abs=4 * fitted.members[0].log_evidence_error
    )
    assert fitted.weights[0] == pytest.approx(evidence / (1 + evidence), abs=0.01)


def test_a_student_t_in_four_dimensions_finds_its_truth():
    truth = {"rho_1_2": 0.6, "rho_1_3": -0.2, "rho_1_4": 0.1, "rho_2_3": 0.2, "rho_2_4": 0.4, "rho_3_4": 0.5, "df": 4}
    fitted = fit_copula(copula("student-t", simulated("student-t", 500, 4, **truth)), engine="fast", draws=4000)
    assert fitted.sample.engine == "fast"
    assert fitted.sample.diagnostics.converged
    for name, drawn in fitted.sample.summary().items():
        assert drawn["mean"] == pytest.approx(truth[name], abs=3.5 * drawn["sd"])
        assert drawn["median"] == pytest.approx(fitted.mle["parameters"][name], abs=0.6 * drawn["sd"])


def test_twelve_risks_are_fitted_without_a_full_hessian():
    described = copula("gaussian", simulated("gaussian", 400, 12, rho=0.4))
    fit = canonical_fit(described.target)
    scores = np.corrcoef(special.ndtri(described.pairs.ranks).T)[np.triu_indices(12, 1)]
    at_scores = described.target.log_likelihood(NUMPY, dict(zip(fit.parameters, scores, strict=True)))
    assert at_scores <= fit.loglik < at_scores + 1
    assert list(fit.parameters.values()) == pytest.approx(scores, abs=0.02)


@pytest.mark.parametrize("judged", [[], [expert(between=["risk 1", "risk 3"])]])
def test_the_prior_on_three_correlations_adds_up_to_one(judged):
    target = copula("gaussian", simulated("gaussian", 20, 3, rho=0.3), experts=judged).target
    values = np.random.default_rng(0).uniform(-1, 1, (3, 60_000))
    density = np.exp(target.log_prior(NUMPY, dict(zip(target.coordinates, values, strict=True))))
    assert 8 * np.mean(density * (np.linalg.eigvalsh(as_matrix(list(values)))[:, 0] > 0)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["gaussian", "gumbel", "survival-clayton", "frank"])
@pytest.mark.parametrize(
    "answers",
    [expert(), expert("concordance", (0.55, 0.7, 0.9)), expert("joint-tail", (0.15, 0.3, 0.6), return_period=20)],
)
def test_an_experts_answers_come_back_from_the_prior(name, answers):
    described = copula(name, ["a", "b"], experts=[answers])
    for row in described.asked_and_achieved():
        assert row["achieved"] == pytest.approx(row["asked"], abs=0.002)
    assert [notice.code for notice in described.notices] == ["judgement-alone"]


def test_a_joint_tail_answer_is_the_frequency_in_simulation():
    fitted = fit_copula(copula("gumbel", ["a", "b"], experts=[expert("joint-tail", (0.3, 0.5, 0.7))]))
    scores = simulated("gumbel", 200_000, theta=np.median(fitted.draws["theta"])) > special.ndtri(0.9)
    assert scores[scores[:, 0], 1].mean() == pytest.approx(0.5, abs=0.012)


@given(st.floats(-0.8, 0.5), st.floats(0.05, 0.2), st.floats(0.05, 0.2))
def test_the_density_of_a_belief_has_the_answers_as_its_quantiles(lower, first, second):
    answers = DependenceExpert(**expert(answers=(lower, lower + first, lower + first + second)))
    belief = answers.belief(lambda x: x, (-1, 1), "any")
    grid = np.linspace(-1 + 1e-9, 1 - 1e-9, 20_001)
    below = integrate.cumulative_trapezoid(np.exp(belief.logpdf(NUMPY, grid)), grid, initial=0)
    assert np.interp(answers.answers, grid, below) == pytest.approx([0.05, 0.5, 0.95], abs=2e-3)
    assert belief.ppf(answers.probabilities) == pytest.approx(answers.answers)


def test_an_answer_out_of_a_familys_reach_is_shown_or_refused():
    described = copula("gumbel", ["a", "b"], experts=[expert(answers=(-0.2, 0.2, 0.4))], fit=False)
    assert described.asked_and_achieved()[0]["achieved"] > 0
    assert [notice.code for notice in described.notices] == ["answers-not-met"]
    with pytest.raises(bt.InputError, match="Risk team.*cannot hold a best estimate of -0.2"):
        copula("gumbel", ["a", "b"], experts=[expert(answers=(-0.4, -0.2, 0.1))])


def test_experts_are_pooled_by_weight_and_data_move_them():
    experts = [expert(answers=(0.05, 0.1, 0.15), weight=3), expert(answers=(0.5, 0.6, 0.7), name="Capital team")]
    before = fit_copula(copula("gumbel", ["a", "b"], experts=experts)).draws["theta"]
    after = fit_copula(copula("gumbel", simulated("gumbel", 60, theta=2.5), experts=experts), engine="fast").draws[
        "theta"
    ]
    assert np.mean(before > 1.4) == pytest.approx(0.25, abs=0.01)
    assert np.mean(after > 1.4) > 0.99


def test_experts_who_are_sure_and_far_apart_each_keep_their_peak():
    experts = [expert(answers=(0.19, 0.2, 0.21)), expert(answers=(0.59, 0.6, 0.61), name="Capital team", weight=2)]
    described = copula(
        "gumbel", {"a": range(8), "b": [3, 0, 5, 1, 7, 2, 4, 6]}, experts=experts, robustness=["independence"]
    )
    fitted, grid = fit_copula(described, engine="fast", draws=4000), {"theta": np.linspace(1.1, 3, 4001)}
    density = np.exp(described.target.log_prior(NUMPY, grid) + described.target.log_likelihood(NUMPY, grid))
    upper = density[grid["theta"] > 1.7].sum() / density.sum()
    assert 0.05 < upper < 0.95
    assert np.mean(fitted.draws["theta"] > 1.7) == pytest.approx(upper, abs=0.01)
    assert fitted.members[0].log_evidence == pytest.approx(
        np.log(integrate.simpson(density, x=grid["theta"])), abs=0.02
    )
    assert fitted.sample.diagnostics.converged


def test_ties_are_ranked_alike_in_any_order():
    table = pd.DataFrame({"x": [0, 0, 0, 0, 1, 2], "y": [0, 0, 0, 0, 2, 1]})
    for seed in range(4):
        pairs = copula("frank", table.sample(frac=1, random_state=seed)).pairs
        assert pairs.taus[0] == pytest.approx(0.778, abs=5e-4)
        assert pairs.ranks == pytest.approx(stats.rankdata(pairs.losses, axis=0) / 7)
    assert pairs.ties == pytest.approx({"x": 4 / 6, "y": 4 / 6})
    assert "tied-ranks" in [notice.code for notice in pairs.notices]


def test_series_are_joined_on_their_periods_with_a_lag():
    leading = np.random.default_rng(0).standard_normal(60)
    following = leading + 0.1 * np.random.default_rng(1).standard_normal(60)
    table = {
        "equity": dated(leading, "2000-01-01", "MS"),
        "spread": dated(following, "2000-03-31", "ME").drop("2001-05-31"),
    }
    same_month, lagged = copula("gaussian", table).pairs, copula("gaussian", table, lag={"spread": 2}).pairs
    assert (len(same_month), same_month.joined_on, len(lagged)) == (57, "month", 59)
    assert abs(same_month.taus[0]) < 0.25 < 0.85 < lagged.taus[0]


def test_blanks_and_holidays_do_not_shift_the_pairs():
    assert copula("frank", {"a": [1, None, 3, 4, 5, 6, 7], "b": [2, 9, 4, 1, None, 7, 8]}).pairs.losses.tolist() == [
        [1, 2], [3, 4], [4, 1], [6, 7], [7, 8]
    ]  # fmt: skip
    first, second = dated([1.0, 2, 3, 4, 5, 6, 7], "2020-01-01", "D"), dated([2.0, 9, 4, 1, 5, 7, 8], "2020-01-01", "D")
    pairs = copula("frank", {"a": first.drop("2020-01-02"), "b": second.drop("2020-01-05")}).pairs
    assert pairs.losses.tolist() == [[1, 2], [3, 4], [4, 1], [6, 7], [7, 8]]


VALUES = np.random.default_rng(5).standard_normal((2, 30))
THREE = ["a", "b", "c"]


@pytest.mark.parametrize(
    ("name", "risks", "keys", "cause"),
    [
        (
            "gumbel",
            {"a": dated(VALUES[0], "1950", "YS"), "b": dated(VALUES[1], "1990", "YS")},
            {},
            "do not overlap.*1950",
        ),
        (
            "gumbel",
            {"a": dated(VALUES[0], "1950", "YS"), "b": dated(VALUES[1], "1977", "YS")},
            {},
            "only 3 observations",
        ),
        ("gumbel", {"a": dated(VALUES[0], "1950", "YS"), "b": dated(VALUES[1], "1950", "MS")}, {}, "different lengths"),
        ("gumbel", {"a": dated(VALUES[0], "1950", "YS"), "b": VALUES[1]}, {}, "no dates for b"),
        ("gumbel", {"a": VALUES[0], "b": VALUES[1, :20]}, {}, "a has 30, b has 20"),
        ("gumbel", {"a": VALUES[0], "b": 2 * VALUES[0]}, {}, "move as one"),
        ("gumbel", VALUES.T, {"lag": {"risk 3": 1}}, "no risk 'risk 3'"),
        ("gumble", THREE, {}, "Did you mean 'gumbel'"),
        ("gumbel", THREE, {"theta": 0.5}, "from 1 to 50"),
        ("gumbel", THREE, {"theta": 2, "rotation": 90}, "two risks only"),
        ("gumbel", THREE, {"theta": 2, "experts": [expert()]}, "Keep one"),
        ("gumbel", THREE, {"correlation": -0.3}, "cannot have"),
        ("gaussian", THREE, {"correlation": -0.95}, "inconsistent.*a, b, c.*repair = true"),
        (
            "gaussian",
            THREE,
            {"correlation": -0.49, "correlation_is": "spearman"},
            "spearman correlations, once converted",
        ),
        ("gaussian", THREE, {"correlation": 50}, "fractions"),
        ("gaussian", THREE, {"correlation": {"a": {"b": 0.1, "c": 0.2}}}, "b and c have no correlation"),
        ("gaussian", THREE[:2], {"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ("gaussian", THREE, {"correlation": 0.2, "df": 4}, "student-t"),
        ("gaussian", THREE, {"experts": [expert(between=["a", "b"])]}, "no expert has judged a and c"),
        ("gaussian", THREE, {"experts": [expert(answers=(-0.9, -0.8, -0.7))], "exchangeable": False}, "inconsistent"),
        ("gaussian", THREE, {"experts": [expert(answers=(20, 40, 60))]}, "fractions"),
        ("gaussian", THREE, {"correlation": 0.2, "weights": {"frank": 1}}, "weights"),
    ],
)
def test_refusals_name_the_cause(name, risks, keys, cause):
    with pytest.raises(bt.InputError, match=cause):
        copula(name, risks, **keys)


def test_a_repair_is_made_only_on_request_and_is_recorded():
    described = copula("gaussian", THREE, correlation=-0.95, repair=True)
    assert described.target.fixed["rho"] == pytest.approx(-0.5, abs=1e-4)
    assert "from -0.950 to -0.500" in described.notices[0].message


def test_the_test_of_fit_holds_its_size_and_finds_a_wrong_family():
    def p_value(truth, size, seed, rounded=False):
        losses = simulated(truth, size, seed=seed, theta=2.0)
        pairs = Pairs(("a", "b"), np.round(2 * losses) if rounded else losses)
        return cramer_von_mises(FAMILIES["gumbel"], pairs, None, True, np.random.default_rng(seed + 99), 39).p_value

    for rounded in (False, True):
        right = [p_value("gumbel", 50, seed, rounded) for seed in range(40)]
        assert np.mean(right) == pytest.approx(0.51, abs=3 * np.sqrt(1 / 12 / 40))
    assert p_value("clayton", 100, 0) < 0.05
    assert p_value("clayton", 400, 0) < 0.05 < p_value("gumbel", 400, 0)


def test_the_statistic_and_the_joint_tail_frequency_are_as_defined():
    pairs, family = Pairs(("a", "b"), simulated("clayton", 40, theta=2.0)), FAMILIES["clayton"]
    empirical = (pairs.ranks[None] <= pairs.ranks[:, None]).all(axis=2).mean(axis=1)
    direct = np.sum((empirical - family.cdf(*pairs.ranks.T, 2 * pairs.taus[0] / (1 - pairs.taus[0]))) ** 2)
    assert cramer_von_mises(family, pairs, None, True, np.random.default_rng(0), 3).statistic == pytest.approx(direct)
    worst = [set(np.argsort(column)[-8:]) for column in pairs.losses.T]
    assert joint_tail_frequency(pairs, (0, 1), np.array([0.2])).observed == [len(worst[0] & worst[1]) / 8]


@pytest.mark.pymc
def test_the_engines_agree():
    described = copula("gumbel", simulated("gumbel", 80, theta=1.8))
    nuts, fast = (fit_copula(described, engine=engine, draws=3000).sample for engine in ("nuts", "fast"))
    assert (nuts.engine, nuts.diagnostics.converged) == ("nuts", True)
    for name, drawn in nuts.summary().items():
        assert fast.summary()[name]["mean"] == pytest.approx(drawn["mean"], abs=0.15 * drawn["sd"])


def test_experts_who_differ_are_not_reported_as_unmet():
    experts = [expert(answers=(0.1, 0.2, 0.3)), expert(answers=(0.4, 0.5, 0.6), name="Capital team")]
    assert copula("gumbel", ["a", "b"], experts=experts, fit=False).notices == []
    experts[0] = expert(answers=(-0.3, 0.2, 0.3))
    assert "Risk team said -0.3" in copula("gumbel", ["a", "b"], experts=experts, fit=False).notices[0].message


def test_a_repair_of_the_experts_answers_is_recorded():
    experts = [expert(answers=(-0.7, -0.4, 0.1), between=list(pair)) for pair in ("ab", "ac", "bc")]
    described = copula("gaussian", list("abc"), experts=experts, repair=True, fit=False)
    assert described.notices[0].code == "correlations-repaired"
