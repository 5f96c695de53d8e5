"""What a user of PyMC and ArviZ expects of every model."""

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.numerics.libraries import group, loo_figures
from tests.samples import TORNADO

pytestmark = [
    pytest.mark.pymc,
    pytest.mark.usefixtures("uncompiled"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

RNG = np.random.default_rng(4)
LOSSES = RNG.gamma(4, 2, 40)
LEVELS = [{"period": period, "best": best} for period, best in ((2, 7), (10, 13), (200, 24))]
SPECIAL = {
    "gpd": (LOSSES, {"threshold": 5}),
    "exponential": (LOSSES, {"threshold": 5}),
    "poisson-hmm": (RNG.poisson(np.repeat([3, 12], 20)), {}),
    "categorical-hmm": (RNG.binomial(2, np.repeat([0.1, 0.8], 20)), {}),
    "scenarios": (LOSSES, {"experts": [{"name": "A", "return_levels": LEVELS}]}),
}


def trace_near_the_start(model, draws=30):
    """Short steps of Metropolis, which spare compiling a gradient."""
    import pymc as pm

    step = pm.Metropolis(model.value_vars, scaling=0.01, blocked=True)
    return pm.sample(
        draws, tune=0, step=step, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False
    )


@pytest.mark.parametrize("name", [name for name in bt.models() if name != "pymc"])
def test_every_model_is_a_plain_one(name):
    import arviz as az
    import pymc as pm

    data, keys = SPECIAL.get(name, (LOSSES, {}))
    risk = bt.risk(name, data, **keys)
    with risk.to_pymc() as model:
        assert not model.potentials
        assert "free" not in model.named_vars
        assert "observed" in [variable.name for variable in model.observed_RVs]
        assert "-> observed" in pm.model_to_graphviz().source
        trace = trace_near_the_start(model)
        pm.compute_log_likelihood(trace, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)

    simulated = group(predicted, "posterior_predictive")["observed"]
    assert simulated.shape[2:] == group(trace, "observed_data")["observed"].shape
    assert np.isfinite(simulated).all()
    assert np.isfinite(loo_figures(az.loo(trace, var_name="observed", pointwise=True))["elpd"])
    expected = risk.target.pointwise_log_likelihood(bt.Posterior.from_trace(risk, trace).draws)
    assert group(trace, "log_likelihood")["observed"][0] == pytest.approx(expected, abs=1e-6)


def test_graphing_our_improper_priors_changes_no_function_of_another_model():
    import pymc as pm
    import pytensor
    from pytensor.compile import Mode

    def steps(variable):
        function = pytensor.function([], variable.shape, mode=Mode(linker="py", optimizer="minimum_compile"))
        return [type(node.op) for node in function.maker.fgraph.apply_nodes]

    ours = bt.risk("gumbel", TORNADO).to_pymc()["observed"]
    theirs = pm.Normal.dist(size=3)
    assert type(ours.owner.op) not in steps(ours)
    assert type(theirs.owner.op) in steps(theirs)


@pytest.mark.parametrize(("model", "keys", "count"), [("gev", {}, 23), ("gpd", {"threshold": 9}, 16)])
def test_arviz_finds_the_groups_that_it_needs(model, keys, count):
    import arviz as az
    import matplotlib.pyplot as plt

    fitted = bt.sample(bt.risk(model, TORNADO, **keys), engine="fast", draws=800)
    tree = fitted.to_arviz(log_likelihood=True, posterior_predictive=True, prior=True)
    observed = group(tree, "observed_data")["losses"]
    assert np.sort(observed) == pytest.approx(np.sort(TORNADO)[-count:])
    assert 0.2 < np.mean(group(tree, "posterior_predictive")["losses"] < np.median(observed)) < 0.7
    assert "shape" in group(tree, "prior") and "scale" not in group(tree, "prior")
    assert np.isfinite(loo_figures(az.loo(tree, pointwise=True))["elpd"])
    plot = az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist
    plot(tree)
    assert plt.gcf().axes[0].lines
    plt.close("all")
