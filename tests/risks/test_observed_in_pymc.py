"""In `to_pymc`, the data are observed variables that PyMC and ArviZ can score, simulate and draw."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY, pytensor_namespace
from tests.risks.histories import claims

pytestmark = pytest.mark.pymc

CLAIMS = claims([12, 20, 9, 15, 25, 14])
RETURNS = 0.1 * np.random.default_rng(0).standard_t(5, 30)
MAXIMA = pd.Series(np.random.default_rng(1).gumbel(10, 2, 25), pd.date_range("1990", periods=25, freq="YS"))
POLICIES = pd.DataFrame({"claim": CLAIMS.clip(upper=9), "entry": np.where(np.arange(len(CLAIMS)) < 30, 3.0, 1.0)})
TAIL = {"threshold": 2.5}
CASES = {
    "normal": ("normal", RETURNS, {"values": "returns"}),
    "skew-t": ("skew-t", RETURNS, {"values": "returns", "df": 5}),
    "ar1": ("ar1", RETURNS, {"values": "returns"}),
    "summary": ("normal", None, {"n": 10, "sum_of_squares": 3.0, "sample_mean": 1.0}),
    "summary about the mean": ("normal", None, {"n": 10, "sum_of_squares": 3.0, "sample_mean": 0.4, "mean": 0}),
    "trend": ("gev", MAXIMA, {"covariates": {"loc": "time", "scale": "time"}}),
    "limits": ("gpd", POLICIES, TAIL | {"policy_limit": 9, "reporting_threshold": "entry"}),
    "moving tail": ("gpd", CLAIMS, TAIL | {"covariates": {"loc": "time"}}),
    "maximum": ("exponential", CLAIMS, TAIL | {"basis": "annual-maximum"}),
    "total": ("gpd", CLAIMS, TAIL | {"basis": "annual-total", "frequency": "negative-binomial"}),
}
QUICK = {"mode": "FAST_COMPILE"}


def risk_of(case):
    model, data, keys = CASES[case]
    return bt.risk(model, data, **keys)


def given(target, parameters):
    """The observed variables alone, at fixed parameters."""
    import pymc as pm

    with pm.Model() as model:
        target.observe(pytensor_namespace(), {name: np.float64(value) for name, value in parameters.items()})
    return model


def two_points(target):
    peak = target.maximise(target.posterior_objective()).point[:, 0]
    return [target.parameters_at(peak + move) for move in (0.0, 0.1)]


@pytest.mark.parametrize("case", CASES)
def test_the_observed_variables_have_the_likelihood_of_the_engines(case):
    """Up to a constant, such as a binomial coefficient."""
    target = risk_of(case).target
    points = two_points(target)
    in_pymc = [given(target, point).observedlogp.eval(**QUICK) for point in points]
    in_engine = [target.log_likelihood(NUMPY, point) for point in points]
    assert np.diff(in_pymc) == pytest.approx(np.diff(in_engine), rel=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_every_observed_variable_has_dims_and_can_be_drawn(case):
    import pymc as pm

    risk = risk_of(case)
    model = risk.to_pymc()
    assert not model.potentials
    fixed = given(risk.target, two_points(risk.target)[0])
    for variable, drawn in zip(fixed.observed_RVs, pm.draw(fixed.observed_RVs, random_seed=0, **QUICK), strict=True):
        (dimension,) = model.named_vars_to_dims[variable.name]
        assert drawn.shape == (len(model.coords[dimension]),)
        assert np.isfinite(drawn).all()


@pytest.mark.parametrize("case", ["ar1", "summary", "trend", "total"])
def test_the_graph_leads_from_the_priors_to_the_data(case):
    import pymc as pm

    assert "scale --> observed" in pm.model_to_mermaid(risk_of(case).to_pymc())


def test_simulated_claims_are_cut_off_at_the_limit_as_often_as_they_should_be():
    import pymc as pm

    target = bt.risk("gpd", CLAIMS.clip(upper=9), policy_limit=9, **TAIL).target
    model = given(target, {"scale": 2.0, "shape": 0.3, "exceedance_probability": 0.5})
    drawn = pm.draw(model["observed"], 100, random_seed=0, **QUICK)
    assert drawn.max() == 6.5
    assert stats.binomtest(int(np.sum(drawn == 6.5)), drawn.size, stats.genpareto.sf(6.5, 0.3, 0, 2)).pvalue > 0.001


def test_a_hidden_markov_frequency_joins_the_model_of_the_tail():
    risk = bt.risk("gpd", claims([8, 9, 7, 30, 28, 8, 6, 33, 9, 7]), basis="annual-maximum", frequency="hmm", **TAIL)
    model = risk.to_pymc()
    assert {each.name for each in model.observed_RVs} == {"observed", "counts"}
    assert {"scale", "shape", "rate_1", "rate_2"} <= set(model.named_vars)
    assert not model.potentials


def test_an_average_picks_each_threshold_by_its_weight():
    import pymc as pm

    risk = bt.risk("gpd", CLAIMS, threshold="auto", thresholds=(1.5, 2.0, 3.0))
    model = risk.to_pymc()
    assert {f"candidate_{number}::observed" for number in (1, 2, 3)} <= {each.name for each in model.observed_RVs}
    drawn = pm.draw(model["threshold"], 2000, random_seed=0, **QUICK)
    counts = [np.sum(drawn == threshold) for threshold in (1.5, 2.0, 3.0)]
    assert stats.chisquare(counts, 2000 * risk.target.weights).pvalue > 0.001
