"""A posterior with pandas, ArviZ and a user's own PyMC model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_tail as bt
from tests.samples import TORNADO

DATA = np.random.default_rng(5).normal(10, 2, 12)


@pytest.fixture(scope="module")
def posterior():
    return bt.sample(bt.risk("normal", DATA), engine="fast", draws=2000)


def test_lists_and_series_go_in_and_come_out(posterior):
    exact = stats.t(11, DATA.mean(), DATA.std(ddof=1) * np.sqrt(1 + 1 / 12))
    assert posterior.quantile([0.9, 0.99]) == pytest.approx(exact.ppf([0.9, 0.99]), rel=0.01)
    periods = pd.Series([10, 100], index=["often", "rare"])
    levels = posterior.return_level(periods)
    pd.testing.assert_series_equal(posterior.exceedance_probability(levels), 1 / periods)
    assert isinstance(posterior.quantile(np.float64(0.9)), float)
    with pytest.raises(bt.InputError, match="between 0 and 1"):
        posterior.quantile([0.9, 99])


@pytest.mark.pymc
def test_the_log_likelihood_is_that_of_each_draw_and_observation(posterior):
    tree = posterior.to_arviz(log_likelihood=True)
    loc, scale = (tree["posterior"][name].values[..., None] for name in ("loc", "scale"))
    assert tree["log_likelihood"]["losses"].values == pytest.approx(stats.norm.logpdf(DATA, loc, scale))
    summarised = bt.sample(bt.risk("normal", n=9, sum_of_squares=2.0, mean=0), engine="fast")
    with pytest.raises(bt.InputError, match="no likelihood for each observation"):
        summarised.to_arviz(log_likelihood=True)


@pytest.mark.parametrize(
    ("model", "keys"), [("gev", {}), ("student-t", {"df": 4}), ("gpd", {"threshold": 9}), ("normal", {"mean": 20})]
)
def test_a_posterior_comes_back_from_its_own_tree(model, keys):
    fitted = bt.sample(bt.risk(model, TORNADO, **keys), engine="fast", draws=400)
    assert bt.Posterior.from_trace(fitted.risk, fitted.to_datatree()).quantile() == fitted.quantile()


def test_the_trace_of_something_else_is_refused(posterior):
    with pytest.raises(bt.InputError, match="has no shape"):
        bt.Posterior.from_trace(bt.risk("gev", TORNADO), posterior.to_datatree())
    with pytest.raises(bt.InputError, match="fixes loc"):
        bt.Posterior.from_trace(bt.risk("normal", DATA, mean=10), posterior.to_datatree())
    with pytest.raises(bt.InputError, match="no posterior group"):
        bt.Posterior.from_trace(posterior.risk, xr.DataTree())


def test_divergences_in_a_trace_are_not_lost(posterior):
    tree = posterior.to_datatree()
    tree["sample_stats"] = xr.Dataset({"diverging": tree["posterior"]["loc"] > 11})
    assert not bt.Posterior.from_trace(posterior.risk, tree).diagnostics.converged


@pytest.mark.pymc
def test_arviz_scores_the_tree_as_exact_leave_one_out_does(posterior):
    import arviz as az

    from bayes_tail.numerics.libraries import loo_figures

    rests = [np.delete(DATA, i) for i in range(12)]
    exact = sum(
        stats.t.logpdf(x, 10, rest.mean(), rest.std(ddof=1) * np.sqrt(1 + 1 / 11))
        for x, rest in zip(DATA, rests, strict=True)
    )
    tree = posterior.to_arviz(log_likelihood=True)
    assert loo_figures(az.loo(tree, pointwise=True))["elpd"] == pytest.approx(exact, abs=0.3)
    assert "scale" in az.summary(tree).index


@pytest.mark.pymc
def test_an_extended_model_gives_the_figure_of_all_its_data(posterior):
    import pymc as pm
    import pytensor

    more = np.random.default_rng(6).normal(13, 2, 20)
    # Compiling would take longer than sampling this small model without it.
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), posterior.risk.to_pymc() as model:
        pm.Normal("industry", model["loc"], model["scale"], observed=more)
        trace = pm.sample(300, tune=100, chains=2, cores=1, random_seed=1, progressbar=False, nuts_sampler="pymc")
    extended, both = bt.Posterior.from_trace(posterior.risk, trace), np.concatenate([DATA, more])
    exact = stats.t.ppf(0.995, 31, both.mean(), both.std(ddof=1) * np.sqrt(1 + 1 / 32))
    assert extended.quantile() == pytest.approx(exact, abs=4 * extended.quantile_error())
