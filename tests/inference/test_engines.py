import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.inference import engines
from bayes_tail.inference.convergence import Diagnostics, mean_error, r_hat_and_ess
from bayes_tail.inference.fast import _visits
from tests.outside import outside_table, reference
from tests.samples import CAPITAL_TEAM, RISK_TEAM, TORNADO, simulated_returns

both_engines = pytest.mark.parametrize("engine", ["fast", pytest.param("nuts", marks=pytest.mark.pymc)])


def assert_mean(posterior, name, wanted, wanted_error=0.0):
    chains = posterior.sample.chains[name]
    assert chains.mean() == pytest.approx(wanted, abs=4 * np.hypot(mean_error(chains), wanted_error))


def gev_by_quadrature(data, locs, scales, shapes, shape_prior):
    loc, scale, shape = np.meshgrid(locs, scales, shapes, indexing="ij")
    log_weight = shape_prior(shape) + sum(stats.genextreme.logpdf(x, -shape, loc, scale) for x in data)
    weight = np.exp(log_weight - log_weight.max())
    return {"loc": loc, "scale": scale, "shape": shape}, weight / weight.sum()


@pytest.fixture(scope="module")
def tornado_grid():
    axes = np.linspace(5, 18, 70), np.geomspace(1.3, 18, 60), np.linspace(-0.19, 1.99, 56)
    return gev_by_quadrature(TORNADO, *axes, stats.norm(0, 0.5).logpdf)


@both_engines
def test_tornado_posterior_is_the_one_under_the_stated_prior(engine, tornado_grid):
    grid, weight = tornado_grid
    posterior = bt.sample(bt.risk("gev", TORNADO), engine=engine)
    assert posterior.diagnostics.converged
    assert (posterior.diagnostics.engine, posterior.diagnostics.divergences) == (engine, 0)
    for name, values in grid.items():
        assert_mean(posterior, name, np.sum(weight * values))
    bound = posterior.quantile()
    survival = np.sum(weight * stats.genextreme.sf(bound, -grid["shape"], grid["loc"], grid["scale"]))
    assert survival == pytest.approx(0.005, abs=4 * posterior.survival_error(bound))


def test_a_replaced_prior_is_honoured():
    prior = {"shape": bt.Prior("normal", mean=0.2, sd=0.1), "loc": bt.Prior("uniform", lower=11, upper=20)}
    axes = np.linspace(11.05, 19.95, 90), np.geomspace(3, 25, 50), np.linspace(-0.05, 0.8, 40)
    grid, weight = gev_by_quadrature(TORNADO, *axes, stats.norm(0.2, 0.1).logpdf)
    posterior = bt.sample(bt.risk("gev", TORNADO, prior=prior), engine="fast")
    for name, values in grid.items():
        assert_mean(posterior, name, np.sum(weight * values))


@both_engines
@pytest.mark.parametrize(
    ("dataset", "column", "model", "keys"),
    [("portpirie", "sea_level", "gev", {}), ("danish", "loss", "gpd", {"threshold": 10})],
)
def test_matches_the_exact_posteriors_of_revdbayes(engine, dataset, column, model, keys):
    wanted = reference(dataset)["posterior"]
    posterior = bt.sample(bt.risk(model, outside_table(dataset)[column], **keys), engine=engine)
    assert posterior.diagnostics.converged
    for name, summary in posterior.sample.summary().items():
        assert_mean(posterior, name, wanted[name]["mean"], wanted[name]["mcse_mean"])
        assert summary["sd"] == pytest.approx(wanted[name]["sd"], rel=0.05)
    for level, quantile in wanted["predictive_quantile"].items():
        error = np.hypot(posterior.quantile_error(float(level)), wanted["predictive_quantile_mcse"][level])
        assert posterior.quantile(float(level)) == pytest.approx(quantile, abs=4 * error)


@pytest.mark.pymc
def test_engines_agree_on_the_bundled_fire_claims_with_no_divergences():
    risk = bt.risk("gpd", bt.dataset("danish_fire")["loss"], threshold=10)
    slow, fast = bt.sample(risk), bt.sample(risk, engine="fast")
    assert slow.diagnostics.divergences == 0
    assert slow.quantile() == pytest.approx(
        fast.quantile(), abs=4 * np.hypot(slow.quantile_error(), fast.quantile_error())
    )
    assert_mean(slow, "exceedance_probability", 109.5 / 2168)


@pytest.mark.pymc
def test_nuts_matches_the_conjugate_pool():
    risk = bt.risk("normal", simulated_returns(), values="returns", mean=0.05, experts=[CAPITAL_TEAM, RISK_TEAM])
    posterior = bt.sample(risk)
    exact = np.expm1(-risk.target.exact_answer(0.995)["loss"])
    assert posterior.quantile() == pytest.approx(exact, abs=4 * posterior.quantile_error())


@pytest.mark.pymc
def test_one_compiled_model_serves_other_data_and_one_seed_fixes_the_draws():
    from bayes_tail.inference import compiled

    first = bt.sample(bt.risk("gev", TORNADO), draws=400)
    kernels = len(compiled._loaded)
    other = bt.sample(bt.risk("gev", 1000 * np.array(TORNADO[:20])), draws=400)
    assert len(compiled._loaded) == kernels
    assert 7000 < other.draws["loc"].mean() < 13_000
    assert np.array_equal(bt.sample(bt.risk("gev", TORNADO), draws=400).draws["shape"], first.draws["shape"])


@pytest.mark.pymc
def test_the_pymc_model_is_an_ordinary_one():
    import pymc as pm

    model = bt.risk("gev", TORNADO).to_pymc()
    assert isinstance(model, pm.Model)
    assert {"loc", "scale", "shape"} <= set(model.named_vars)
    assert [variable.name for variable in model.observed_RVs] == ["observed"]
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.pymc
def test_poor_weights_hand_over_to_nuts(monkeypatch):
    monkeypatch.setattr("bayes_tail.inference.fast._LEAST_EFFICIENCY", 0.999)
    sample = engines.sample_target(bt.risk("gev", TORNADO).target, "fast", 1, 4000)
    assert (sample.engine, [notice.code for notice in sample.remarks]) == ("nuts", ["engine-handover"])


def test_simulation_based_calibration_of_the_fast_engine():
    prior = {
        "loc": bt.Prior("normal", mean=10, sd=2),
        "scale": bt.Prior("lognormal", median=2, log_sd=0.4),
        "shape": bt.Prior("normal", mean=0.1, sd=0.25),
    }
    rng, ranks = np.random.default_rng(4), []
    for seed in range(150):
        true = {"loc": rng.normal(10, 2), "scale": rng.lognormal(np.log(2), 0.4), "shape": rng.normal(0.1, 0.25)}
        data = stats.genextreme.rvs(-true["shape"], true["loc"], true["scale"], 15, random_state=rng)
        draws = bt.sample(bt.risk("gev", data, prior=prior), engine="fast", seed=seed, draws=1600).draws
        ranks.append([np.mean(draws[name] < value) for name, value in true.items()])
    assert min(stats.kstest(column, "uniform").pvalue for column in np.array(ranks).T) > 0.003


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    posteriors = [bt.sample(bt.risk("gev", TORNADO), engine="fast", seed=seed, draws=3000) for seed in range(40)]
    spread = np.std([x.quantile() for x in posteriors], ddof=1)
    assert np.mean([x.quantile_error() for x in posteriors]) == pytest.approx(spread, rel=0.35)


def autocorrelated(memory, seed=0):
    noise = np.random.default_rng(seed).standard_normal((4, 1000))
    for step in range(1, 1000):
        noise[:, step] += memory * noise[:, step - 1]
    return noise


@pytest.mark.pymc
@pytest.mark.parametrize("chains", [autocorrelated(0.0), autocorrelated(0.8), np.round(autocorrelated(0.5), 1)])
def test_r_hat_and_effective_size_match_arviz(chains):
    import arviz as az

    r_hat, ess = r_hat_and_ess(chains)
    sizes = az.ess(chains, method="bulk"), az.ess(chains, method="tail", prob=(0.05, 0.95))
    assert r_hat == pytest.approx(float(az.rhat(chains)), abs=5e-4)
    assert ess == pytest.approx(float(min(sizes)), rel=0.03)


@pytest.mark.parametrize(
    ("chains", "divergences", "failure"),
    [
        (autocorrelated(0) + np.array([[0], [0], [0], [0.6]]), 0, "R-hat"),
        (autocorrelated(0.97), 0, "effective draws"),
        (autocorrelated(0), 1, "diverged"),
        (np.ones((4, 100)), 0, "R-hat"),
    ],
)
def test_each_check_can_fail(chains, divergences, failure):
    (notice,) = Diagnostics.of({"x": chains}, "nuts", divergences).notices
    assert notice.code == "not-converged"
    assert failure in notice.message


@pytest.mark.parametrize("spread", [0.6, 1.0, 2.5])
def test_thinned_proposals_and_metropolis_steps_have_the_target_distribution(spread):
    # A narrow proposal has unbounded weights, which rejection sampling alone would get wrong.
    rng = np.random.default_rng(3)
    proposed = spread * rng.standard_t(5, 300_000)
    log_weights = stats.norm.logpdf(proposed) - stats.t.logpdf(proposed / spread, 5)
    log_weights[proposed < -1.5] = -np.inf
    chains = proposed[_visits(log_weights, 50_000, rng)[:, 25:]]
    truth = stats.truncnorm(-1.5, np.inf)
    assert chains.min() >= -1.5
    for values, expected in ((chains**2, truth.moment(2)), (1.0 * (chains > 2), truth.sf(2))):
        assert values.mean() == pytest.approx(expected, abs=4 * mean_error(values))


OWN_SAMPLING = {
    "tornado": lambda: bt.risk("gev", TORNADO),
    "expert": lambda: bt.risk("gev", TORNADO, experts=[{"name": "Meteorologist", "best": 300, "bound": 600}]),
    "port pirie": lambda: bt.risk("gev", outside_table("portpirie")["sea_level"]),
    "danish": lambda: bt.risk("gpd", bt.dataset("danish_fire")["loss"], threshold=10),
}


@pytest.mark.pymc
@pytest.mark.parametrize("case", OWN_SAMPLING)
def test_a_users_own_sampling_does_not_diverge_and_agrees_with_ours(case):
    import pymc as pm

    risk = OWN_SAMPLING[case]()
    trace = pm.sample(model=risk.to_pymc(), chains=2, cores=1, random_seed=1, progressbar=False)
    theirs, ours = bt.Posterior.from_trace(risk, trace), bt.sample(risk, engine="fast")
    assert theirs.diagnostics.divergences == 0
    if case != "expert":  # the others are on standard charts
        assert theirs.diagnostics.ess > theirs.diagnostics.draws / 4
    error = np.hypot(theirs.quantile_error(), ours.quantile_error())
    assert theirs.quantile() == pytest.approx(ours.quantile(), abs=4 * error)
