import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.libraries import group
from tests.dependence.test_copula import expert, simulated

pytestmark = pytest.mark.pymc

TWO, THREE = simulated("gaussian", 20, rho=0.5), simulated("gaussian", 20, 3, rho=0.3)
POOL = [expert(answers=(0.1, 0.2, 0.3), weight=3), expert(answers=(0.3, 0.5, 0.6), name="Capital team")]
ON_THETA = {"theta": {"family": "gamma", "alpha": 4, "beta": 2}}

# The copula, its losses and keys, and its random variables.
CASES = {
    "gaussian": ("gaussian", TWO, {}, ["rho"]),
    "rotated": ("clayton-90", TWO * [1, -1], {"experts": [expert(answers=(-0.5, -0.3, -0.1))]}, ["strength"]),
    "pool": ("survival-gumbel", THREE, {"experts": POOL}, ["strength"]),
    "stated prior": ("frank", THREE, {"prior": ON_THETA}, ["theta"]),
    "matrix": ("student-t", THREE, {"experts": [expert(between=["risk 1", "risk 3"])]}, ["correlations", "df"]),
    "fixed df": ("student-t", THREE, {"df": 4, "exchangeable": True}, ["rho"]),
    "fixed correlation": ("student-t", TWO, {"correlation": 0.4, "fit": True}, ["df"]),
    "ties": ("gumbel", np.maximum(THREE, 0), {}, ["strength"]),
    "ties and df": ("student-t", np.maximum(TWO, 0), {}, ["rho", "df"]),
    "judged": ("gaussian", ["a", "b"], {"experts": POOL}, ["rho"]),
}


def described(case):
    name, losses, keys, _ = CASES[case]
    return bt.copula(name, losses, **keys)


def evaluated(model, outputs, point):
    """Without a compiler, which would take most of the time."""
    from pytensor.compile.mode import Mode

    mode = Mode(linker="py", optimizer="fast_compile")
    return model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", mode=mode)(point)


@pytest.mark.parametrize("case", CASES)
def test_the_model_and_the_engines_have_one_posterior(case):
    """PyMC's density of its free numbers is the target's, times the slope of the map between them."""
    target = described(case).target
    model = described(case).to_pymc()
    assert [variable.name for variable in model.free_RVs] == CASES[case][3]
    assert not model.potentials
    import pytensor
    import pytensor.tensor as pt

    parameters = pt.stack(model.replace_rvs_by_values([model[name] for name in target.coordinates]))
    rows = [
        pytensor.grad(parameters[k], model.value_vars, disconnected_inputs="ignore")
        for k in range(len(target.coordinates))
    ]
    slopes = pt.stack([pt.concatenate([part.ravel() for part in row]) for row in rows])
    rng = np.random.default_rng(0)
    point = {x.name: rng.normal(0.3, 0.4, (3,) if x.ndim else ()) for x in model.value_vars}
    values, slopes, logp = evaluated(model, [parameters, slopes, model.logp()], point)
    at = {**target.fixed, **dict(zip(target.coordinates, values, strict=True))}
    ours = target.log_prior(NUMPY, at) + target.log_likelihood(NUMPY, at)
    assert logp - np.linalg.slogdet(slopes)[1] == pytest.approx(ours, abs=1e-7)


@pytest.mark.parametrize("case", ["matrix", "fixed correlation", "ties"])
def test_nuts_is_given_the_same_density(case):
    target = described(case).target
    model, point = target.engine_model(), np.linspace(0.1, 0.4, len(target.coordinates))
    ours = target.log_posterior(NUMPY, model["origin"].get_value() + point)
    assert evaluated(model, model.logp(), {"free": point}) == pytest.approx(ours, abs=1e-8)


def test_each_observation_has_its_own_density_at_any_ranks():
    import pymc as pm

    model = bt.copula("student-t", TWO, correlation=0.4, df=5, fit=True).to_pymc()
    ranks = np.random.default_rng(0).random((20, 2))
    t = stats.t.ppf(ranks, 5)
    exact = stats.multivariate_t(shape=[[1, 0.4], [0.4, 1]], df=5).logpdf(t) - stats.t.logpdf(t, 5).sum(axis=1)
    assert pm.logp(model["ranks"], ranks).eval(mode="FAST_COMPILE") == pytest.approx(exact, abs=1e-7)


def prior_draws(case, size):
    import pymc as pm

    model = described(case).to_pymc()
    variables = [*model.free_RVs, *model.observed_RVs]
    drawn = pm.draw(variables, size, random_seed=1, mode="FAST_COMPILE")
    return {variable.name: values for variable, values in zip(variables, drawn, strict=True)}


def test_prior_draws_give_back_the_answers_and_simulate_that_dependence():
    drawn = prior_draws("rotated", 400)
    assert np.quantile(-drawn["strength"], [0.05, 0.5, 0.95]) == pytest.approx([-0.5, -0.3, -0.1], abs=0.04)
    taus = [stats.kendalltau(*ranks.T).statistic for ranks in drawn["ranks"]]
    assert np.mean(taus + drawn["strength"]) == pytest.approx(0, abs=0.03)


def test_simulated_ranks_have_the_ties_of_the_data():
    observed = described("ties").pairs.ranks
    tied = prior_draws("ties", 200)["ranks"] == observed.min(axis=0)
    assert tied.mean(axis=(0, 1)) == pytest.approx(np.mean(THREE <= 0, axis=0), abs=0.03)


def test_a_users_own_sampling_matches_quadrature_and_feeds_arviz():
    import arviz as az
    import pymc as pm

    copula = described("gaussian")
    with copula.to_pymc() as model:
        trace = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="pymc")
        pm.compute_log_likelihood(trace, progressbar=False)
        replicates = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    rho = np.linspace(-0.999, 0.999, 2001)[:, None]
    x, y = special.ndtri(copula.pairs.ranks).T
    densities = np.exp((2 * rho * x * y - rho**2 * (x * x + y * y)) / (2 - 2 * rho**2)) / np.sqrt(1 - rho**2)
    likelihood = densities.prod(axis=1)
    evidence = integrate.simpson(likelihood, x=rho[:, 0])
    drawn = group(trace, "posterior")["rho"]
    mean = integrate.simpson(rho[:, 0] * likelihood, x=rho[:, 0]) / evidence
    assert drawn.mean() == pytest.approx(mean, abs=0.2 * drawn.std())
    without_each = integrate.simpson(likelihood[:, None] / densities.clip(1e-300), x=rho[:, 0], axis=0)
    left_out = az.loo(trace, pointwise=True)
    elpd = left_out.loo_i if az.__version__.startswith("0.") else left_out.elpd_i
    assert float(elpd.sum()) == pytest.approx(np.log(evidence / without_each).sum(), abs=0.3)
    assert group(replicates, "posterior_predictive")["ranks"].shape == (2, 500, 20, 2)
    assert "GaussianCopula" in pm.model_to_graphviz(model).source
