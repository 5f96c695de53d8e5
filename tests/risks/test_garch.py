import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.distributions.shocks import Shocks
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.importance import Proposal
from bayes_tail.numerics.recursion import as_rows
from bayes_tail.risks.garch import kernels
from bayes_tail.risks.series.forecast import forecast, state_history
from tests.outside import outside_table, reference

TRUE = {"loc": 0.0005, "omega": 4e-6, "alpha": 0.1, "beta": 0.86}
NAMES = {"mu": "loc", "ma1": "ma", "alpha1": "alpha", "beta1": "beta", "shape": "df", "omega": "omega"}
RICH = {"ma": True, "shocks": "student-t", "tail": 0.1}
RICHEST = RICH | {"asymmetric": True}


def clustered(count, seed=0):
    variance, returns = 1e-4, []
    for shock in np.random.default_rng(seed).standard_t(7, count) * (5 / 7) ** 0.5:
        returns.append(TRUE["loc"] + variance**0.5 * shock)
        variance = TRUE["omega"] + (TRUE["alpha"] * shock**2 + TRUE["beta"]) * variance
    return np.array(returns)


def garch(count=1000, **keys):
    return bt.risk("garch", clustered(count), values="log-returns", **keys)


@pytest.mark.parametrize(
    ("dataset", "case", "keys"),
    [
        ("dem2gbp", "normal", {}),
        ("dem2gbp", "student_t", {"shocks": "student-t"}),
        ("sp500", "ma1_normal", {"ma": True}),
    ],
)
def test_maximum_likelihood_matches_fgarch(dataset, case, keys):
    answer, table = reference(dataset)["garch"][case], outside_table(dataset)
    series = table["return_pct"] if dataset == "dem2gbp" else 100 * np.diff(np.log(table["close"]))
    fit = bt.maximum_likelihood(bt.risk("garch", series, values="gains", **keys))
    assert fit.loglik == pytest.approx(answer["loglik"], abs=1e-4)
    for theirs, value in answer["estimate"].items():
        assert fit.parameters[NAMES[theirs]] == pytest.approx(value, abs=1e-3 * answer["se"][theirs])
        assert fit.standard_errors[NAMES[theirs]] == pytest.approx(answer["se"][theirs], rel=0.03)
    assert fit.optimum.target.next_variance(fit.parameters) ** 0.5 == pytest.approx(answer["next_sd"], rel=1e-4)
    assert state_history(fit)["volatility"].iloc[-1] ** 2 == pytest.approx(answer["last_variance"], rel=1e-4)


@pytest.mark.parametrize("unit", [100, 1e-4, 1e9])
def test_the_unit_changes_nothing_but_the_unit(unit):
    plain, scaled = (bt.maximum_likelihood(bt.risk("garch", clustered(1000) * u, **RICH)) for u in (1, unit))
    powers = {"loc": 1, "omega": 2}
    for name, value in plain.parameters.items():
        assert scaled.parameters[name] == pytest.approx(
            value * unit ** powers.get(name, 0), rel=1e-3, abs=1e-5 * (name == "tail_shape")
        )
    assert scaled.loglik == pytest.approx(plain.loglik - 1000 * np.log(unit), abs=1e-4)


@pytest.mark.parametrize("keys", [{}, {"tail": 0.05}, {"ma": True, "shocks": "student-t"}, RICH, RICHEST])
def test_the_kernel_agrees_with_the_shocks_and_with_its_own_differences(keys):
    target = bt.risk("garch", 100 * clustered(600), values="gains", **keys).target
    parameters = target.parameters_at(target.starts()[:, 0] + 0.1)
    assert target.log_likelihood(NUMPY, parameters) == pytest.approx(
        target.pointwise_log_likelihood(parameters).sum(), abs=0.005
    )
    row, series = as_rows(target.entries(NUMPY, parameters))[0], target.sequence.copy()
    used = np.flatnonzero(row[0])
    steps = 1e-6 * np.eye(row.shape[1])[used]
    rises = kernels.values(row + steps, series) - kernels.values(row - steps, series)
    assert kernels.value_and_gradient(row[0], series)[1][used] == pytest.approx(rises / 2e-6, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("shocks", "shapes"), [(Shocks(True), [4.0]), (Shocks(False, 0.05), [0.2]), (Shocks(True, 0.1), [5.0, 0.3])]
)
@np.errstate(all="ignore")
def test_shocks_are_a_distribution(shocks, shapes):
    for z in (-30.0, 0.5, 3.0):
        beyond = integrate.quad(lambda x: np.exp(shocks.logpdf(NUMPY, x, *shapes)), z, 4)[0]
        beyond += integrate.quad(lambda x: np.exp(shocks.logpdf(NUMPY, x, *shapes)), 4, np.inf)[0]
        assert np.exp(shocks.logsf(z, *shapes)) == pytest.approx(beyond, rel=1e-6)
    levels = np.log([0.9, 0.2, 0.01, 1e-9])
    assert shocks.logsf(shocks.isf(levels, *shapes), *shapes) == pytest.approx(levels)
    drawn = shocks.draw(np.random.default_rng(0), (50_000,), *shapes)
    assert stats.kstest(np.exp(shocks.logsf(drawn, *shapes)), "uniform").pvalue > 0.001


@pytest.mark.parametrize("keys", [RICH, {"asymmetric": True}])
def test_the_prior_integrates_to_one(monkeypatch, keys):
    prior = {"loc": 0.0, "omega": {"family": "lognormal", "median": 1e-5, "log_sd": 1}}
    target = garch(50, prior=prior | {"beta": {"family": "beta", "alpha": 8, "beta": 2, "lower": 0.5}}, **keys).target
    monkeypatch.setattr(type(target), "log_likelihood", lambda *_: 0.0)
    rng = np.random.default_rng(0)
    weighted = Proposal.adapted(target, rng, 2000, 4).weigh(target, rng, 30_000)
    assert abs(weighted.log_evidence[0]) < 4 * weighted.log_evidence_error[0]
    weighed = (weighted.weights * target.parameters_at(weighted.free)["alpha"]).sum()
    assert target.prior_draws(rng, 20_000, {})["alpha"].mean() == pytest.approx(weighed, abs=0.005)


def test_the_posterior_finds_the_truth():
    summary = bt.sample(garch(6000, shocks="student-t"), engine="fast", draws=2000).summary()
    for name, value in (TRUE | {"df": 7}).items():
        assert abs(summary["mean"][name] - value) < 3 * summary["sd"][name]


def test_without_clustering_a_horizon_has_a_formula():
    known = bt.sample(garch(50, prior=TRUE | {"alpha": 0.0, "beta": 0.0, "omega": 1e-4}), engine="fast", draws=40)
    assert forecast(known, 20).quantile() == pytest.approx(stats.norm.ppf(0.005, 0.01, 0.01 * 20**0.5), rel=0.005)
    worst = stats.norm.isf(0.995 ** (1 / 20), 0.0005, 0.01)
    assert forecast(known, 20, of="maximum").quantile() == pytest.approx(worst, rel=0.005)


@pytest.mark.parametrize(
    ("of", "start", "steps", "keys"),
    [
        ("total", "today", 50, RICH),
        ("maximum", 0.03, 12, RICH),
        ("observation", "long-run", 1, RICH),
        ("total", "today", 50, RICHEST),
    ],
)
def test_forecasts_over_a_horizon_match_paths_simulated_from_the_posterior(of, start, steps, keys):
    posterior, rng = bt.sample(garch(1000, **keys), engine="fast", draws=2000), np.random.default_rng(0)
    many = {name: np.tile(values, 10 if start == "long-run" else 100) for name, values in posterior.draws.items()}
    paths = posterior.risk.target.paths(many, rng, steps, start)
    outcomes = -(paths.max(axis=1) if of == "maximum" else paths.sum(axis=1))
    found = forecast(posterior, steps, of=of, start=start)
    for chance in (0.5, 0.05, 0.005):
        assert np.mean(outcomes < found.quantile(1 - chance)) == pytest.approx(
            chance, abs=4 * (chance / len(outcomes)) ** 0.5
        )


def test_one_step_forecasts_do_not_see_the_future():
    fit = bt.maximum_likelihood(garch(300, ma=True))
    calm, crash = (fit.optimum.target.forecasts(fit.optimum.parameters, np.array([0.0, x, 0.0])) for x in (0.0, 0.3))
    assert crash.quantile(0.99)[0, :2] == pytest.approx(calm.quantile(0.99)[0, :2])
    assert crash.quantile(0.99)[0, 2] > 3 * calm.quantile(0.99)[0, 2]
    assert -calm.quantile(0.99)[0, 0] == pytest.approx(fit.quantile(0.99))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": 10}, "too few observations"),
        ({"df": 4}, "Student-t shocks"),
        ({"tail": 5}, "tail"),
        ({"start": -1}, "standard deviation"),
        ({"basis": "annual-total"}, "observations_per_year"),
        ({"prior": {"alpha": 0.2, "beta": 0.85}}, "below 1"),
        ({"prior": {"omega": 0}}, "above 0"),
        ({"prior": {"omega": 1e-6}, "experts": [{"name": "A", "best": -0.03, "bound": -0.05}]}, "prior of omega"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        garch(**{"count": 50} | keys)


def test_prices_given_as_losses_are_flagged():
    notices = bt.risk("garch", np.exp(np.cumsum(clustered(300)))).notices(0.995)
    assert "looks-like-levels" in [notice.code for notice in notices]
