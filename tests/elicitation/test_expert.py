import itertools

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import NUMPY

TORNADOES = bt.dataset("tornado_deaths")["deaths"].to_numpy(float)
CLAIMS = stats.genpareto(0.3, scale=5).rvs(400, random_state=1)
LEVELS = [(10, 40, 70), (50, 120, 300), (200, 280, 1000)]


def equity(*experts, **keys):
    return bt.risk("normal", values="returns", mean=0.05, experts=experts, **keys)


def levelled(levels, name="A", unit=1, **keys):
    answers = [
        {"period": period, "best": best * unit, "bound": bound and bound * unit} for period, best, bound in levels
    ]
    return {"name": name, "return_levels": answers, **keys}


def prior_draws(risk, size=200_000, **held):
    return risk.target.prior_draws(np.random.default_rng(1), size, held)


def gev_levels(draws, period):
    return stats.genextreme.isf(1 / period, -draws["shape"], draws["loc"], draws["scale"])


def test_a_best_estimate_and_a_bound_give_the_checked_prior():
    belief = equity({"name": "A", "best": -0.40, "bound": -0.65}).target.belief
    assert (belief.alpha, belief.beta) == pytest.approx((2.4657, 0.10152), rel=1e-4)


@given(st.floats(0.02, 0.8), st.floats(0.05, 0.9), st.floats(0.7, 0.99))
def test_the_answers_are_quantiles_of_the_prior(fall, further, confidence):
    best, bound = -fall, -fall - further * (1 - fall)
    risk = equity({"name": "A", "best": best, "bound": bound, "confidence": confidence})
    variances = stats.invgamma(risk.target.belief.alpha, scale=risk.target.belief.beta).ppf([0.5, confidence])
    assert np.expm1(0.05 + stats.norm.ppf(0.005) * np.sqrt(variances)) == pytest.approx([best, bound], rel=1e-6)
    assert all(row["met"] for row in risk.experts[0].asked_and_achieved(risk.full_setting))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"best": -0.4, "bound": -0.3}, "the bound, -30.0%, is milder than the best estimate, -40.0%"),
        ({"best": 0.4, "bound": -0.6}, "no worse than the mean, 5.13%.*A fall is a negative number"),
        ({"best": -40, "bound": -65}, "Give returns as fractions"),
        ({"best": -0.4, "bound": -0.65, "best_is": "mean"}, "The nearest bound that fits is -59.5%"),
        ({"best": -0.4}, "Add bound"),
        ({"return_levels": [{"period": p, "best": -p / 500, "bound": -0.9} for p in (50, 200)]}, "model of extremes"),
        ({"parameters": {"shape": {"quantiles": [1, 2, 3]}}}, "no parameter 'shape'"),
        ({"best": -0.4, "bound": -0.6, "parameters": {"scale": {"quantiles": [1, 2, 3]}}}, "already set scale"),
    ],
)
def test_impossible_answers_are_explained_in_the_experts_terms(keys, message):
    with pytest.raises(InputError, match=message):
        equity({"name": "A", **keys})


@pytest.mark.parametrize("levels", [LEVELS, LEVELS[::2]])
def test_gev_return_levels_are_met_by_the_prior(levels):
    draws = prior_draws(bt.risk("gev", TORNADOES, experts=[levelled(levels)]))
    for period, best, bound in levels:
        assert np.quantile(gev_levels(draws, period), [0.5, 0.95]) == pytest.approx([best, bound], rel=0.02)


def test_gpd_return_levels_are_met_and_the_middle_one_is_a_check():
    levels = [(50, 35, 50), (200, 150, 200), (1000, 160, 330)]
    share = float(np.mean(CLAIMS > 10))
    risk = bt.risk("gpd", CLAIMS, threshold=10, experts=[levelled(levels)], prior={"exceedance_probability": share})
    draws, rows = prior_draws(risk), risk.experts[0].asked_and_achieved(risk.full_setting)
    simulated = [
        np.quantile(stats.genpareto.isf(1 / period / share, draws["shape"], 10, draws["scale"]), [0.5, 0.95])
        for period, *_ in levels
    ]
    assert np.ravel(simulated) == pytest.approx([row["achieved"] for row in rows], rel=0.02)
    assert [row["met"] for row in rows] == [True, True, False, False, True, True]


def test_all_three_gpd_levels_can_be_fitted_by_least_squares():
    share, periods = float(np.mean(CLAIMS > 10)), (50, 200, 1000)
    asked = np.array([(35, 50), (75, 115), (130, 260)], dtype=float)
    widths = np.diff(asked)

    def achieved(answers, **keys):
        expert = levelled([(period, *pair) for period, pair in zip(periods, answers, strict=True)], **keys)
        risk = bt.risk("gpd", CLAIMS, threshold=10, experts=[expert], prior={"exceedance_probability": share})
        draws = prior_draws(risk, 40_000)
        levels = [stats.genpareto.isf(1 / period / share, draws["shape"], 10, draws["scale"]) for period in periods]
        return np.quantile(levels, [0.5, 0.95], axis=1).T

    def loss(points):
        return (((points - asked) / widths) ** 2).sum()

    nearest = achieved(asked, fit_levels="all")
    assert loss(nearest) < 0.8 * loss(achieved(asked))
    for row, column, sign in itertools.product((0, 2), (0, 1), (-1, 1)):
        moved = nearest.copy()
        moved[row, column] += 0.15 * sign * widths[row, 0]
        assert loss(achieved(moved)) > loss(nearest)


@settings(max_examples=25)
@given(st.sampled_from(["gpd", "gumbel"]), st.floats(0.02, 0.98), st.floats(1.05, 4), st.floats(0.5, 2))
def test_fitting_all_levels_takes_every_answer_that_the_outer_fit_takes(model, place, doubt, unit):
    middle = 35 + 95 * place
    levels = [(50, 35, 50), (200, middle, doubt * middle), (1000, 130, 260)]
    keys = {"threshold": 10} if model == "gpd" else {}
    setting = bt.risk(model, CLAIMS, experts=[levelled(levels, unit=unit)], **keys).full_setting

    def loss(fit):
        rows = bt.Expert.parse(levelled(levels, unit=unit, fit_levels=fit)).asked_and_achieved(setting)
        asked, achieved = (np.reshape([row[key] for row in rows], (3, 2)) for key in ("asked", "achieved"))
        return (((achieved - asked) / np.diff(asked)) ** 2).sum()

    assert loss("all") <= loss("outer") + 1e-3


def test_fitting_all_levels_changes_nothing_where_the_model_has_room_for_them():
    outer, every = (bt.risk("gev", TORNADOES, experts=[levelled(LEVELS, fit_levels=x)]) for x in ("outer", "all"))
    assert outer.target.belief == every.target.belief


def test_an_answer_about_an_outcome_below_the_threshold_is_warned_of(tmp_path):
    np.savetxt(tmp_path / "claims.csv", CLAIMS, header="loss", comments="")
    expert = {"name": "A", "best": 20, "bound": 30, "return_period": 5}
    fire = {"data": "claims.csv", "model": "gpd", "threshold": 12, "simulations": 0, "experts": [expert]}
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"draws": 1000, "risks": {"fire": fire}}))
    warnings = bt.run(tmp_path / "study.toml", engine="fast")["risks"]["fire"]["warnings"]
    assert np.mean(CLAIMS > 12) < 1 / 5
    assert "answer-below-threshold" in [warning["code"] for warning in warnings]


def test_the_density_of_three_levels_is_that_of_the_gaps_with_their_jacobian():
    risk = bt.risk("gev", TORNADOES, experts=[levelled(LEVELS)])
    belief, periods = risk.target.belief, np.array([10, 50, 200])
    first, second, third = (stats.lognorm(p.numbers[1], scale=p.numbers[0]) for p in (belief.level, *belief.gaps))

    def steps(point):
        return np.diff(stats.genextreme.isf(1 / periods, -point[2], point[0], point[1]), prepend=0)

    for point in np.array([[10, 6, 0.6], [-5, 25, 0.0], [3, 30, -0.4]]):
        level, gap, last = steps(point)
        jacobian = np.linalg.det([(steps(point + move) - steps(point - move)) / 2e-4 for move in 1e-4 * np.eye(3)])
        least, most = (gap * each[2] / each[1] for each in (steps([0, 1, -1]), steps([0, 1, 2])))
        expected = (
            first.pdf(level) * second.pdf(gap) * third.pdf(last) / (third.cdf(most) - third.cdf(least)) * jacobian
        )
        found = risk.target.log_prior(NUMPY, dict(zip(("loc", "scale", "shape"), point, strict=True)))
        assert found == pytest.approx(np.log(expected), abs=1e-5)


def test_the_prior_of_two_gpd_levels_integrates_to_one():
    expert = levelled([(50, 35, 60), (200, 50, 90)])
    target = bt.risk("gpd", CLAIMS, threshold=10, experts=[expert], prior={"exceedance_probability": 0.2}).target
    logs, shapes = np.linspace(-6, 7, 601), np.linspace(-1, 2, 601)
    grid = {"scale": np.exp(logs)[:, None], "shape": shapes, "exceedance_probability": 0.2}
    density = np.exp(target.log_prior(NUMPY, grid)) * grid["scale"]
    assert integrate.simpson(integrate.simpson(density, x=shapes), x=logs) == pytest.approx(1, abs=1e-4)


def test_the_posterior_is_the_prior_weighted_by_the_likelihood():
    risk = bt.risk("gev", TORNADOES, experts=[levelled(LEVELS)])
    draws = prior_draws(risk, 150_000)
    logs = stats.genextreme.logpdf(TORNADOES[:, None], -draws["shape"], draws["loc"], draws["scale"]).sum(axis=0)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    sampled = bt.sample(risk, engine="fast").draws["shape"]
    error = sampled.std() * np.sqrt((weights**2).sum() + 1 / 3000)
    assert sampled.mean() == pytest.approx(weights @ draws["shape"], abs=4 * error)


def test_three_levels_need_no_data_and_carry_to_any_unit():
    plain, tiny = (bt.risk("gev", experts=[levelled(LEVELS, unit=unit)]) for unit in (1, 1e-9))
    assert prior_draws(tiny, 50)["shape"] == pytest.approx(prior_draws(plain, 50)["shape"], abs=1e-6)


def test_a_missing_bound_follows_the_one_that_is_given():
    risk = bt.risk("gev", TORNADOES, experts=[levelled([(10, 40, None), (50, 120, None), (200, 280, 560)])])
    rows = risk.experts[0].asked_and_achieved(risk.full_setting)
    assert [row["asked"] for row in rows[1::2]] == [None, None, 560]
    assert [row["achieved"] for row in rows] == pytest.approx([40, 80, 120, 240, 280, 560], rel=0.02)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ([(10, 40, 70), (50, 30, 300)], "the 1-in-50, 30, is no worse than the 1-in-10, 40"),
        ([(10, 40, 100), (50, 120, 130)], "too tight beside the bound on the 1-in-10"),
        ([(10, 40, 70), (50, 120, 300), (200, 121, 900)], "stops more abruptly than this model allows"),
        ([(10, 40, 70), (50, 50, 90), (200, 9000, 20000)], "grows faster than this model allows"),
        ([(10, 40, 45), (50, 60, 70), (200, 90, 9000)], "wider than this model can reach"),
        ([(10, 40, None), (50, 60, None)], "Give a bound for at least one"),
    ],
)
def test_incoherent_levels_are_explained(levels, message):
    with pytest.raises(InputError, match=message):
        bt.risk("gev", TORNADOES, experts=[levelled(levels)])


def test_the_bound_that_a_refusal_offers_does_fit():
    with pytest.raises(InputError) as refusal:
        bt.risk("gev", TORNADOES, experts=[levelled([(10, 40, 100), (50, 120, 130)])])
    offered = float(str(refusal.value).split("Widen it to ")[1].split()[0])
    risk = bt.risk("gev", TORNADOES, experts=[levelled([(10, 40, 100), (50, 120, offered)])])
    assert all(row["met"] for row in risk.experts[0].asked_and_achieved(risk.full_setting))


def test_implied_outcomes_are_those_of_the_model_through_the_answers():
    risk = equity({"name": "A", "best": -0.40, "bound": -0.65})
    sd = (0.05 - np.log(0.6)) / stats.norm.isf(0.005)
    implied = risk.experts[0].implied_losses(risk.full_setting, [10, 50], "best")
    assert implied == pytest.approx(-stats.norm.ppf([0.1, 0.02], 0.05, sd))
    truth = stats.genextreme(-0.4, 10, 5)
    risk = bt.risk("gev", experts=[levelled([(p, truth.isf(1 / p), 2 * truth.isf(1 / p)) for p in (10, 50, 200)])])
    implied = risk.experts[0].implied_losses(risk.full_setting, [2, 10, 1000], "best")
    assert implied == pytest.approx(truth.isf([0.5, 0.1, 0.001]), rel=1e-6)


def test_an_answer_about_the_mean_is_in_the_users_sign_and_moves_the_centre():
    expert = {"name": "A", "best": -0.4, "bound": -0.6, "parameters": {"loc": {"quantiles": [0.03, 0.05, 0.07]}}}
    risk = bt.risk("normal", values="returns", experts=[expert])
    assert np.quantile(prior_draws(risk)["loc"], [0.05, 0.5, 0.95]) == pytest.approx([0.03, 0.05, 0.07], abs=3e-4)
    assert risk.target.belief.parts[-1].centre == pytest.approx(-0.05)
    assert bt.sample(risk, engine="fast").draws["loc"].mean() == pytest.approx(0.05, abs=1e-3)


@pytest.mark.pymc
def test_pymc_has_the_same_log_density():
    import pytensor

    experts = [levelled(LEVELS), levelled([(10, 30, 50), (200, 200, 600)], "B")]
    target = bt.risk("gev", TORNADOES, experts=experts).target
    model = target.engine_model()
    step = np.array([0.1, -0.1, 0.2])
    density = pytensor.function(model.value_vars, model.logp(), mode="FAST_COMPILE")(step)
    assert density == pytest.approx(target.log_posterior(NUMPY, model["origin"].get_value() + step), abs=1e-6)
