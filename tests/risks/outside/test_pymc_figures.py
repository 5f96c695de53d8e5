"""The figures of a user's PyMC model, against closed forms and quadrature.

Most posteriors here are conjugate and come in as a trace of exact draws, which spares compiling each model.
"""

import math
import pickle

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, optimize, special, stats

import bayes_tail as bt
from bayes_tail.capital.average import Average
from bayes_tail.portfolio.margin import Margin

pytestmark = pytest.mark.pymc

WAITS = np.array([0.4, 1.9, 0.7, 3.2, 0.3, 1.1, 6.5, 0.9, 0.5, 2.4])
RATE = stats.gamma(3 + len(WAITS), scale=1 / (2 + WAITS.sum()))  # the posterior of `exponential()`
LOMAX = stats.lomax(3 + len(WAITS), scale=2 + WAITS.sum())  # and its predictive
LEVEL = 0.995


def exponential():
    with pm.Model() as model:
        rate = pm.Gamma("rate", alpha=3, beta=2, initval=1.0)
        pm.Exponential("loss", lam=rate, observed=WAITS)
        year = pm.Exponential("year", lam=rate, shape=3)
        pm.Deterministic("total", year.sum())
        pm.Deterministic("first", year[0])
        pm.Poisson("unrelated", 3.0)
    return model


def with_draws(risk, **distributions):
    rng = np.random.default_rng(5)
    draws = {name: x if isinstance(x, np.ndarray) else x.rvs((4, 500), rng) for name, x in distributions.items()}
    arrays = {name: (("chain", "draw", name + "_index")[: x.ndim], x) for name, x in draws.items()}
    return bt.Posterior.from_trace(risk, xr.DataTree.from_dict({"posterior": xr.Dataset(arrays)}))


def from_prior(model, draws=2000, seed=1, **keys):
    return bt.sample(bt.risk_from_pymc(model, **keys), draws=draws, seed=seed)


def assert_quantile(posterior, expected):
    error = posterior.quantile_error()
    assert 0 < error < 0.03 * abs(expected)
    assert posterior.quantile() == pytest.approx(expected, abs=4 * error)


def test_nuts_gives_the_conjugate_statements_and_leaves_next_year_alone():
    found = bt.fit(bt.risk_from_pymc(exponential(), name="ops"), draws=4000)["risks"]["ops"]
    statements, reach = found["statements"], -math.log(1 - LEVEL)
    assert statements["A1"]["value"] is None
    assert list(found["posterior"]) == ["rate"]
    assert found["diagnostics"]["converged"]
    assert statements["A10"]["value"] == pytest.approx(LOMAX.ppf(LEVEL), abs=4 * statements["A10"]["mc_error"])
    assert statements["A6"]["value"] == pytest.approx(RATE.expect(lambda rate: reach / rate), rel=0.03)
    assert [statements["A7"]["lower"], statements["A7"]["upper"]] == pytest.approx(
        reach / RATE.ppf([0.975, 0.025]), 0.08
    )
    assert found["cte"]["value"] == pytest.approx(LOMAX.expect(lb=LOMAX.ppf(LEVEL), conditional=True), rel=0.05)


def test_each_draw_has_its_exact_quantile_and_log_likelihood():
    posterior = with_draws(bt.risk_from_pymc(exponential()), rate=RATE)
    rates = posterior.draws["rate"]
    assert posterior.true_quantiles() == pytest.approx(-math.log(1 - LEVEL) / rates, rel=1e-8)
    scores = posterior.to_arviz(log_likelihood=True)["log_likelihood"]["losses"].values.reshape(len(rates), -1)
    assert scores == pytest.approx(stats.expon.logpdf(WAITS, scale=1 / rates[:, None]))


def test_a_simulated_sum_is_beta_prime_and_its_interval_is_not_widened_by_the_simulation():
    posterior = with_draws(bt.risk_from_pymc(exponential(), "total"), rate=RATE)
    predictive = stats.betaprime(3, 3 + len(WAITS), scale=2 + WAITS.sum())
    assert_quantile(posterior, predictive.ppf(LEVEL))
    cte = posterior.cte()
    assert cte.value == pytest.approx(
        predictive.expect(lb=predictive.ppf(LEVEL), conditional=True), abs=4 * cte.mc_error
    )
    assert "simulated-outcome" in [notice.code for notice in posterior.risk.notices(LEVEL)]

    narrow = with_draws(posterior.risk, rate=stats.gamma(1600, scale=1 / 1600))  # less scatter than the simulation's
    exact = stats.gamma(3).ppf(LEVEL) / narrow.draws["rate"]
    assert narrow.true_quantiles().std() == pytest.approx(exact.std(), rel=0.12)
    assert narrow.true_quantiles().mean() == pytest.approx(exact.mean(), rel=0.004)


def compound(masked=False):
    with pm.Model() as model:
        rate = pm.Gamma("rate", alpha=8, beta=4)
        count = pm.Poisson("count", rate)
        sizes = pm.Exponential("sizes", 1.0, shape=(20 if masked else count,))
        pm.Deterministic("loss", (sizes * (np.arange(20) < count)).sum() if masked else sizes.sum())
    return model


def compound_quantile():
    counts = np.arange(1, 80)
    return optimize.brentq(lambda x: stats.nbinom(8, 0.8).pmf(counts) @ special.gammaincc(counts, x) - 0.005, 1, 99)


@pytest.mark.parametrize("masked", [False, True])
def test_a_compound_sum_with_no_data_matches_its_series(masked):
    posterior = from_prior(compound(masked), draws=400)
    assert list(posterior.draws) == ["rate"]
    assert_quantile(posterior, compound_quantile())


def test_the_stated_error_covers_the_simulation():
    """With all but known parameters, the simulation is the only error."""
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 1e-6)
        pm.Deterministic("loss", pm.Normal("parts", mean, 1, shape=2).sum())
    risk = bt.risk_from_pymc(model)
    posteriors = [bt.sample(risk, draws=40, seed=seed) for seed in range(30)]
    scores = [(x.quantile() - stats.norm(0, 2**0.5).ppf(LEVEL)) / x.quantile_error() for x in posteriors]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_named_parameters_move_statement_7_and_not_statement_10():
    with pm.Model() as model:
        pm.Deterministic("loss", pm.Normal("level", 10, 3) + pm.Normal("shock", 0, 4))
    unnamed, named = from_prior(model, draws=400), from_prior(model, parameters=["level"])
    for posterior in (unnamed, named):
        assert_quantile(posterior, stats.norm(10, 5).ppf(LEVEL))
    assert unnamed.true_quantiles().std() < 0.1
    assert named.true_quantiles() == pytest.approx(named.draws["level"] + 4 * stats.norm.ppf(LEVEL))


def test_a_regression_predicts_through_an_unobserved_outcome_with_a_vector_of_parameters():
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 10, shape=2)
        pm.Normal("history", beta[0] + beta[1] * np.arange(4), 1, observed=[1.0, 2.5, 2.9, 4.4])
        pm.Normal("loss", beta[0] + beta[1] * 4, 1)
    design = np.vander(np.arange(5.0), 2, increasing=True)
    covariance = np.linalg.inv(design[:4].T @ design[:4] + np.eye(2) / 100)
    mean = covariance @ design[:4].T @ [1.0, 2.5, 2.9, 4.4]
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, (4, 500))
    posterior = with_draws(bt.risk_from_pymc(model), beta=draws)
    assert_quantile(posterior, stats.norm(design[4] @ mean, (1 + design[4] @ covariance @ design[4]) ** 0.5).ppf(LEVEL))
    assert bt.Posterior.from_trace(posterior.risk, posterior.to_arviz()).quantile() == posterior.quantile()
    with pytest.raises(bt.InputError, match=r"as in a regression.*Add an unobserved variable"):
        bt.risk_from_pymc(model, "history")


KNOWN = {
    "gamma": (lambda: pm.Gamma("loss", alpha=2.5, beta=1e-6), stats.gamma(2.5, scale=1e6)),
    "student-t": (lambda: pm.StudentT("loss", nu=4, mu=1, sigma=2), stats.t(4, 1, 2)),
    "lognormal": (lambda: pm.LogNormal("loss", -20, 1.5), stats.lognorm(1.5, scale=math.exp(-20))),
    "weibull": (lambda: pm.Weibull("loss", alpha=0.7, beta=3), stats.weibull_min(0.7, scale=3)),
    "derived": (lambda: pm.Deterministic("loss", 5 * pm.math.exp(pm.Normal("z"))), stats.lognorm(1, scale=5)),
    "poisson": (lambda: pm.Poisson("loss", 6.5), stats.poisson(6.5)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_distribution_is_exact_far_into_its_tail(name):
    declare, peer = KNOWN[name]
    with pm.Model() as model:
        declare()
    posterior = from_prior(model, draws=40)
    quantile = peer.ppf(LEVEL)
    assert posterior.quantile() == pytest.approx(quantile, rel=1e-7, abs=0)
    if name == "poisson":
        beyond = peer.sf(np.arange(quantile, 99)).sum()
        assert posterior.exceedance_probability(60) == pytest.approx(peer.sf(60), rel=1e-6, abs=0)
    else:
        beyond = integrate.quad(lambda t: math.exp(-t) * (peer.isf(math.exp(-t)) - quantile), -math.log(0.005), 60)[0]
        assert posterior.exceedance_probability(peer.isf(1e-30)) == pytest.approx(1e-30, rel=1e-3, abs=0)
    assert posterior.cte().value == pytest.approx(quantile + beyond / 0.005, rel=1e-3, abs=0)


def test_a_wald_is_right_whether_or_not_pymcs_formula_for_it_is():
    with pm.Model() as model:
        pm.Wald("loss", mu=2, lam=3)
    assert from_prior(model, draws=400).quantile() == pytest.approx(stats.invgauss(2 / 3, scale=3).ppf(LEVEL), rel=0.02)


def test_gains_and_returns_are_bad_when_low():
    with pm.Model() as model:
        pm.Poisson("sales", 20)
        pm.Normal("growth", 0.05, 0.1)
    sales = from_prior(model, outcome="sales", values="gains", draws=40)
    assert sales.quantile() == stats.poisson(20).ppf(1 - LEVEL)
    assert sales.exceedance_probability(12) == pytest.approx(stats.poisson(20).cdf(11))
    growth = from_prior(model, outcome="growth", values="returns", draws=40)
    worst = stats.norm(0.05, 0.1).ppf(1 - LEVEL)
    assert growth.quantile() == pytest.approx(worst)
    assert growth.cte().value == pytest.approx(stats.norm(0.05, 0.1).expect(ub=worst, conditional=True), rel=1e-4)


def claims(transform, alpha=None):
    sizes = pm.Pareto("sizes", alpha=alpha or pm.Gamma("alpha", alpha=400, beta=100), m=1, shape=2)
    pm.Deterministic("loss", transform(sizes).sum())


HEAVY = {
    "cauchy": lambda: pm.Cauchy("loss", 0, 1),
    "no draw shows it": lambda: pm.StudentT("loss", nu=pm.Gamma("nu", alpha=400, beta=50)),
    "exp of a t": lambda: pm.Deterministic("loss", pm.math.exp(pm.StudentT("z", nu=8, sigma=0.1))),
    "sum of paretos": lambda: claims(lambda sizes: sizes),
    "squares": lambda: claims(lambda sizes: sizes**2, alpha=1.9),
    "ratio": lambda: pm.Deterministic("loss", pm.Exponential("a", 1) / pm.Exponential("b", 1)),
    "vague lognormal": lambda: pm.LogNormal("loss", 0, pm.LogNormal("sigma", -1, 0.3)),
}


@pytest.mark.parametrize("name", HEAVY)
def test_a_tail_with_no_mean_has_no_finite_cte(name):
    with pm.Model() as model:
        HEAVY[name]()
    posterior = from_prior(model, draws=400)
    assert not math.isfinite(posterior.cte().value)
    cap = 2 * posterior.quantile()
    assert cap / 2 < posterior.cte(cap=cap).value < cap


def test_a_lognormal_with_an_uncertain_centre_has_a_finite_cte():
    with pm.Model() as model:
        pm.LogNormal("loss", pm.Normal("mu", 2, 0.3), 0.4)
    cte = from_prior(model, draws=400).cte()
    exact = math.exp(2 + 0.5**2 / 2) * stats.norm.cdf(0.5 - stats.norm.ppf(LEVEL)) / 0.005
    assert cte.value == pytest.approx(exact, abs=4 * cte.mc_error)


def test_an_observed_mixture_uses_its_formula():
    with pm.Model() as model:
        pm.NormalMixture("loss", pm.Dirichlet("w", np.ones(2)), [0, 3], 1, observed=WAITS)
    posterior = with_draws(bt.risk_from_pymc(model), w=np.random.default_rng(0).dirichlet([1, 1], (4, 10)))
    share = posterior.draws["w[1]"].mean()
    assert posterior.exceedance_probability(5) == pytest.approx(stats.norm([0, 3]).sf(5) @ [1 - share, share])


def test_a_limit_on_each_claim_gives_a_finite_cte():
    with pm.Model() as model:
        claims(lambda sizes: pm.math.minimum(sizes, 10), alpha=0.9)
    assert from_prior(model, draws=40).cte().value == pytest.approx(20)  # both are at the limit in 1.6% of years


def test_a_mixture_inside_a_sum_is_simulated():
    with pm.Model() as model:
        parts = pm.NormalMixture("parts", w=[0.9, 0.1], mu=[0, 5], sigma=1)
        pm.Deterministic("loss", parts + pm.Normal("noise"))
    expected = optimize.brentq(lambda x: stats.norm([0, 5], 2**0.5).sf(x) @ [0.9, 0.1] - 0.005, 0, 20)
    assert_quantile(from_prior(model, draws=40), expected)


def test_one_seed_fixes_a_simulation_also_after_pickling():
    first, again, other = (from_prior(compound(), draws=40, seed=seed) for seed in (1, 1, 2))
    assert first.quantile() == again.quantile() != other.quantile()
    restored = pickle.loads(pickle.dumps(first))
    assert restored.quantile(0.99) == first.quantile(0.99)
    assert restored.simulate(5).tolist() == first.simulate(5).tolist()


def known_sum():
    with pm.Model() as model:
        pm.Deterministic("loss", pm.Exponential("parts", 1.0, shape=3).sum())
    return model


def test_the_seed_moves_a_simulation_that_has_no_parameter():
    first, again, other = (from_prior(known_sum(), draws=40, seed=seed) for seed in (1, 1, 2))
    assert first.quantile() == again.quantile() != other.quantile()


def test_a_total_of_simulated_outcomes_with_no_parameter_matches_their_gamma():
    posteriors = [from_prior(known_sum(), draws=40, seed=seed, name=f"part {seed}") for seed in (1, 11)]
    found = bt.total(posteriors, bt.copula("independence", posteriors), scenarios=2_000_000)
    assert found.capital == pytest.approx(stats.gamma(6).ppf(LEVEL), rel=0.004)


def test_simulation_does_not_widen_the_range_of_a_true_total():
    posterior = with_draws(bt.risk_from_pymc(exponential(), "total"), rate=stats.gamma(1600, scale=1 / 1600))
    table = Margin(posterior, Average([posterior]), LEVEL).table
    quantiles = table.steady.losses(np.arange(500), stats.norm.ppf([[LEVEL]]))
    exact = stats.gamma(3).ppf(LEVEL) / posterior.draws["rate"]
    assert quantiles.std() == pytest.approx(exact.std(), rel=0.2)  # with the noise, it is half as much again
    assert quantiles.mean() == pytest.approx(exact.mean(), rel=0.007)


def test_two_outcomes_of_one_model_stay_paired_in_a_total():
    """The total of three exponentials and the first again is 2 E + Gamma(2), all over one rate."""
    model = exponential()
    posteriors = [with_draws(bt.risk_from_pymc(model, name), rate=RATE) for name in ("total", "first")]

    def survival(x):
        def given(rate):
            y = rate * x
            return RATE.pdf(rate) * (4 * math.exp(-y / 2) - (3 + y) * math.exp(-y))

        return integrate.quad(given, 0, 5)[0]

    expected = optimize.brentq(lambda x: survival(x) - 0.005, 1, 200)
    assert bt.total(posteriors).capital == pytest.approx(expected, rel=0.04)


def test_with_no_data_an_outcome_that_feeds_another_is_not_taken_for_a_parameter():
    with pm.Model() as model:
        level = pm.Normal("level", 0, 1)
        pm.Normal("second", pm.Normal("first", level, 2), 1)
    first, second = (bt.risk_from_pymc(model, name).target for name in ("first", "second"))
    assert list(first.describe_priors()) == ["level"]
    losses = second.joint_losses([second, first], {"level": np.zeros(1), "first": np.zeros(1)}, 20_000, seed=1)
    assert np.cov(losses[:, 0]) == pytest.approx(np.array([[5, 4], [4, 4]]), rel=0.05)
