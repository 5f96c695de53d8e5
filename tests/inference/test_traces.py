"""A user's own draws under experts who are sure and far apart."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayes_tail as bt
from bayes_tail.inference.sample import by_draw, remarks_in
from bayes_tail.numerics.backend import NUMPY
from tests.inference.plain_models import answer

pytestmark = [pytest.mark.pymc, pytest.mark.usefixtures("uncompiled")]

RISK = bt.risk("logistic", [3, -1], mean=0, experts=[answer("Mild", 6, 7), answer("Severe", 60, 70)])
SCALES = np.geomspace(0.5, 30, 20_001)
CALM = np.random.default_rng(1).logistic(0, 1.1, 30)


def trace_by_quadrature(further=(), below=np.inf):
    losses = np.array([3, -1, *further])[:, None]
    log_prior = RISK.target.log_prior(NUMPY, {"loc": 0.0, "scale": SCALES})
    log_masses = log_prior + stats.logistic.logpdf(losses, 0, SCALES).sum(axis=0) + np.log(SCALES)
    masses = special.softmax(np.where(below > SCALES, log_masses, -np.inf))
    groups = {"posterior": by_draw({"scale": np.random.default_rng(2).choice(SCALES, (4, 2000), p=masses)})}
    if len(further):
        groups["observed_data"] = xr.Dataset({"industry": ("row", further)})
    return xr.DataTree.from_dict(groups)


def extended(further):
    import pymc as pm

    with RISK.to_pymc() as model:
        pm.Logistic("industry", 0, model["scale"], observed=further)
    return model


def test_draws_from_one_peak_are_not_converged():
    missed = bt.Posterior.from_trace(RISK, trace_by_quadrature(below=4))
    assert missed.quantile() == pytest.approx(6.15, abs=0.1)
    assert missed.diagnostics.r_hat < 1.01
    assert not missed.diagnostics.converged
    assert "separate peaks" in repr(missed)


def test_draws_from_both_peaks_are():
    whole = bt.Posterior.from_trace(RISK, trace_by_quadrature())
    assert whole.diagnostics.converged
    assert whole.quantile() == pytest.approx(23.8, abs=4 * whole.quantile_error())


def test_further_data_that_move_the_weights_raise_no_alarm():
    assert bt.Posterior.from_trace(RISK, trace_by_quadrature(np.array([6.0]))).diagnostics.converged


def test_further_data_that_rule_out_a_peak_are_believed_once_the_model_is_given():
    trace = trace_by_quadrature(CALM)
    assert bt.Posterior.from_trace(RISK, trace, model=extended(CALM)).diagnostics.converged
    assert "give it to from_trace" in repr(bt.Posterior.from_trace(RISK, trace))


def test_further_data_do_not_hide_a_missed_peak():
    wild = np.array([9.0])
    trace = trace_by_quadrature(wild, below=4)
    assert not bt.Posterior.from_trace(RISK, trace).diagnostics.converged
    assert not bt.Posterior.from_trace(RISK, trace, model=extended(wild)).diagnostics.converged


def test_a_stored_posterior_keeps_its_missed_peak():
    missed = bt.Posterior.from_trace(RISK, trace_by_quadrature(below=4))
    assert [remark.code for remark in remarks_in(missed.to_datatree())] == ["not-converged"]
