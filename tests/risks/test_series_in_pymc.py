import hashlib
import importlib
import pickle

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.inference.convergence import mean_error
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.libraries import group, loo_figures
from bayes_tail.numerics.recursion import as_rows

pytestmark = pytest.mark.pymc

COUNTS = [3, 0, None, 5, 1, 4, 2, 6, 7, 8, 2, 1, 0, 1, 2, 9, 7, 6, 1, 2, 0]
RETURNS = np.random.default_rng(0).standard_t(4, 300) * 0.01
TEAM = [{"name": "A", "best": -0.04, "bound": -0.06}, {"name": "B", "best": -0.05, "bound": -0.09}]
APART = [TEAM[0], TEAM[1] | {"return_period": 1000}]
OWN = {f"rate_{k}": {"family": "gamma", "alpha": 3 * k, "beta": 1, "upper": 20} for k in (1, 2, 3)}
LOC = {"family": "normal", "mean": 0.001, "sd": 0.01}
SCALE = {"family": "lognormal", "median": 0.01, "log_sd": 0.5}
OMEGA = {"family": "lognormal", "median": 2e-5, "log_sd": 1}
BETA = {"family": "beta", "alpha": 8, "beta": 2}
LOG_RETURNS = {"values": "log-returns"}
ADVISED = LOG_RETURNS | {"mean": 0.0, "experts": TEAM}

# Each is (model, data, keys).
PROPER = {
    "categories": ("categorical-hmm", [0, 1, None, 2, 2, 3, 1, 0], {"emission_counts": [[3, 2, 1, 1], [1, 1, 2, 2]]}),
    "two categories": ("categorical-hmm", [0, 1, 1, 0, 0, 0, 1, 1, 1], {"states": 3}),
    "own rates": ("poisson-hmm", COUNTS, {"states": 3, "prior": OWN | {"rate_2": 5}}),
    "expert on counts": ("poisson-hmm", COUNTS, {"experts": [{"name": "A", "best": 12, "bound": 20}]}),
    "own locs": (
        "normal-hmm",
        RETURNS,
        LOG_RETURNS | {"prior": {"loc_1": LOC, "loc_2": LOC | {"mean": -0.005}, "scale": SCALE}},
    ),
    "ordered locs": (
        "student-t-hmm",
        RETURNS,
        LOG_RETURNS | {"states": 3, "order": "loc", "prior": {"loc": LOC, "scale": SCALE}},
    ),
    "pool": ("normal-hmm", RETURNS, ADVISED),
    "logarithmic pool": ("normal-hmm", RETURNS, ADVISED | {"pooling": {"method": "logarithmic"}}),
    "garch": ("garch", RETURNS, LOG_RETURNS | {"prior": {"loc": LOC, "omega": OMEGA, "beta": BETA}}),
    "rich garch": ("garch", RETURNS, ADVISED | {"ma": True, "shocks": "student-t", "tail": 0.1}),
    "asymmetric": ("garch", RETURNS, ADVISED | {"asymmetric": True, "shocks": "student-t"}),
    "different questions": ("garch", RETURNS, ADVISED | {"experts": APART, "prior": {"alpha": 0.1}}),
}
VAGUE = {
    "counts": ("poisson-hmm", COUNTS, {}),
    "fixed moves": ("student-t-hmm", RETURNS, {"df": 5, "transition": [[0.9, 0.1], [0.2, 0.8]]}),
    "four states": ("normal-hmm", RETURNS, LOG_RETURNS | {"states": 4, "bounds": {"scale": {"upper": 0.1}}}),
    "plain garch": ("garch", RETURNS, {}),
    "fixed gamma": ("garch", RETURNS, {"asymmetric": True, "prior": {"gamma": -0.05}}),
}


def risk_of(case):
    model, data, keys = (PROPER | VAGUE)[case]
    return bt.risk(model, data, **keys)


def uncompiled():
    """A mode that runs a graph as it stands, which for a few points is far quicker than compiling it."""
    from pytensor.compile.mode import Mode

    return Mode(linker="py", optimizer=None)


def jacobian(function, point, step=1e-5):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / (
        2 * step
    )


def flat_function(model, outputs):
    """Of one vector, which holds all the model's free numbers."""
    import pytensor

    function = pytensor.function(model.value_vars, outputs, mode=uncompiled(), on_unused_input="ignore")
    shapes = [tuple(len(model.coords[dim]) for dim in model.named_vars_to_dims.get(x.name, ())) for x in model.free_RVs]
    shapes = [(rows[0], rows[1] - 1) if len(rows) == 2 else rows for rows in shapes]  # a Dirichlet's rows add up to 1
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    def at(point):
        parts = np.split(point, ends[:-1])
        return np.hstack(function(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True))))

    return at, ends[-1]


def assert_one_posterior(target, proper):
    """Both densities are carried to the parameters, by Jacobians that are found by differences."""
    from scipy import optimize

    model = target.to_pymc()
    names = [name for name in target.usual_parameters() if name not in target.fixed]
    units = np.array([target.usual_parameters()[name].step for name in names])
    named, dimension = flat_function(model, model.replace_rvs_by_values([model[name] for name in names]))
    logp, _ = flat_function(model, [model.logp()])
    assert dimension == len(target.coordinates)

    def ours(free):
        found = target.parameters_at(free[:, None])
        return np.array([found[name][0] for name in names]) / units

    def log_volume(slopes):
        return np.linalg.slogdet(slopes @ slopes.T)[1] / 2

    differences = []
    for point in np.random.default_rng(1).normal(0, 0.5, (2, dimension)):
        values = named(point) / units
        solved = optimize.least_squares(lambda x, at: ours(x) - at, target.best_start(), args=(values,), gtol=1e-14)
        assert ours(solved.x) == pytest.approx(values, rel=1e-5, abs=1e-6)
        engine = target.log_posterior(NUMPY, solved.x) - log_volume(jacobian(ours, solved.x))
        differences.append(logp(point)[0] - log_volume(jacobian(named, point) / units) - engine)
    assert differences == pytest.approx([0, 0] if proper else differences[::-1], abs=1e-3)


@pytest.mark.parametrize("case", PROPER | VAGUE)
def test_the_plain_model_has_the_engines_posterior_density(case):
    assert_one_posterior(risk_of(case).target, case in PROPER)


def test_exposures_enter_the_plain_model_and_its_draws():
    import pymc as pm

    exposures = np.linspace(1, 30, len(COUNTS))
    risk = bt.risk("poisson-hmm", COUNTS, prior={"rate": bt.Prior("gamma", alpha=400, beta=100)})
    target = risk.target_with(exposures)
    assert_one_posterior(target, True)
    counts = pm.draw(target.to_pymc()["counts"], 400, random_seed=1, mode=uncompiled())
    errors = (counts.mean(axis=0) - 4 * exposures[target.seen]) / stats.sem(counts)
    assert np.abs(errors).max() < 4


@pytest.mark.parametrize(
    "case", ["categories", "own rates", "ordered locs", "pool", "garch", "asymmetric", "different questions"]
)
def test_prior_draws_are_those_of_the_engines(case):
    import pymc as pm

    target = risk_of(case).target
    expected = target.prior_draws(np.random.default_rng(0), 4000, {"scale": 1.0, "omega": 1.0})
    names = [name for name in expected if name not in target.fixed]
    model = target.to_pymc()
    drawn = pm.draw([model[name] for name in names], 300, random_seed=1, mode=uncompiled())
    for name, values in zip(names, drawn, strict=True):
        assert stats.ks_2samp(values, expected[name]).pvalue > 1e-4, name


@pytest.mark.parametrize("case", ["own rates", "rich garch"])
def test_each_term_is_one_step_ahead_and_any_weighted_sum_has_its_gradient(case):
    import pytensor
    import pytensor.tensor as pt

    from bayes_tail.numerics.recursion_op import OneStepTerms

    target = risk_of(case).target

    def row_at(free):
        return as_rows(target.entries(NUMPY, target.parameters_at(free)))[0][0]

    row, start = pt.dvector(), row_at(target.best_start())
    terms = OneStepTerms(target.kernels)(row, pt.as_tensor_variable(target.encoded))[np.flatnonzero(target.seen)]
    total = (np.random.default_rng(0).random(target.count) * terms).sum()
    function = pytensor.function([row], [terms, total, pytensor.grad(total, row)], mode=uncompiled())
    found, _, gradient = function(start)
    for count in (1, 7, target.count):
        steps = np.flatnonzero(target.seen)[count - 1] + 1
        so_far = target.encoded.reshape(-1, len(target.sequence))[:, :steps].ravel().copy()
        assert found[:count].sum() == pytest.approx(target.kernels.values(start[None].copy(), so_far)[0])
    slopes = jacobian(lambda free: function(row_at(free))[1], target.best_start())
    assert jacobian(row_at, target.best_start()) @ gradient == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_a_garch_series_is_drawn_from_the_density_that_scores_it():
    import pymc as pm

    risk = bt.risk("garch", RETURNS, ma=True, prior={"loc": 0.5, "ma": 0.4, "omega": 0.1, "alpha": 0.3, "beta": 0.6})
    parameters = {name: np.asarray(value) for name, value in risk.target.fixed.items()}
    histories = pm.draw(risk.to_pymc()["observed"], 200, random_seed=1, mode=uncompiled())
    shocks = []
    for history in histories:
        means, deviations = risk.target.moments_along(parameters, history, slice(-1))
        shocks.append((history - means) / deviations)
    assert stats.kstest(np.ravel(shocks), "norm").pvalue > 1e-3
    assert stats.kstest(np.array(shocks)[:, 0], "norm").pvalue > 1e-3


@pytest.mark.parametrize(
    "case", ["categories", "own rates", "pool", "logarithmic pool", "four states", "rich garch", "asymmetric"]
)
def test_the_taped_model_has_the_same_density_and_its_gradient(case):
    import pytensor

    target = risk_of(case).target
    model = target.engine_model()
    (free,), logp = model.value_vars, model.logp()
    point = np.linspace(-0.3, 0.3, len(target.coordinates))
    value, gradient = pytensor.function([free], [logp, pytensor.grad(logp, free)], mode=uncompiled())(point)
    coordinates = model["origin"].get_value() + point
    assert value == pytest.approx(target.log_posterior(NUMPY, coordinates))
    assert gradient == pytest.approx(
        jacobian(lambda x: target.log_posterior(NUMPY, x), coordinates), rel=1e-4, abs=1e-4
    )


def test_an_ops_pickle_changes_with_the_source_of_its_kernels(tmp_path, monkeypatch):
    from bayes_tail.numerics.recursion_op import OneStepTerms

    monkeypatch.syspath_prepend(tmp_path)
    keys = []
    for source in ("STEP = 1", "STEP = 1", "STEP = 2"):
        (tmp_path / "trial_recursion.py").write_text(source)
        importlib.invalidate_caches()
        op = OneStepTerms(importlib.import_module("trial_recursion"))
        keys.append(hashlib.sha256(pickle.dumps(op)).digest())
        assert pickle.loads(pickle.dumps(op)) == op
    assert keys[0] == keys[1] != keys[2]


def assert_same_means(first, second):
    for name, chains in first.chains.items():
        error = np.hypot(mean_error(chains), mean_error(second.chains[name]))
        assert abs(chains.mean() - second.chains[name].mean()) < 4 * error, name


def test_nuts_and_the_fast_engine_agree():
    nuts, fast = (bt.sample(risk_of("counts"), engine=engine, draws=4000).sample for engine in ("nuts", "fast"))
    assert (nuts.engine, fast.engine, nuts.diagnostics.converged) == ("nuts", "fast", True)
    assert_same_means(nuts, fast)


def test_a_users_own_workflow_gives_the_same_posterior():
    import arviz as az
    import pymc as pm

    risk = risk_of("counts")
    with risk.to_pymc():
        trace = pm.sample(500, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    posterior = bt.Posterior.from_trace(risk, trace)
    assert_same_means(posterior.sample, bt.sample(risk, engine="fast", draws=4000).sample)
    terms = group(trace, "log_likelihood")["observed"]
    assert terms.reshape(1000, -1) == pytest.approx(risk.target.pointwise_log_likelihood(posterior.draws))
    assert loo_figures(az.loo(trace, pointwise=True))["elpd"] < terms.sum(axis=-1).max()
    means = group(predicted, "posterior_predictive")["observed"].mean(axis=-1).ravel()
    assert abs(np.mean(means - posterior.draws["rate"])) < 4 * stats.sem(means - posterior.draws["rate"])


@pytest.mark.parametrize(("case", "edge"), [("counts", "transition --> p_1_2"), ("plain garch", "omega --> observed")])
def test_a_model_with_vague_priors_has_a_graph(case, edge):
    import pymc as pm

    assert edge in pm.model_to_mermaid(risk_of(case).to_pymc())  # the graph of model_to_graphviz, without its library
