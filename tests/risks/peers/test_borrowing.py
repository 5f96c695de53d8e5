"""A risk with peers or drift."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayes_tail as bt
from bayes_tail.inference.peers import drift_result, peer_notices
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.risks.peers.borrowing import REFERENCE_CLASSES, reference_class
from bayes_tail.risks.peers.prior import new_series
from tests.risks.peers import panels

RETURNS = np.random.default_rng(1).normal(0.06, 0.17, 15)
RATIOS = [0.61, 0.66, 0.72, 0.58, 0.69, 0.75, 0.64, 0.70, 0.62, 0.67]
FLOWS = stats.genextreme.rvs(-0.1, 300, 100, 15, random_state=1)
CLAIMS = np.random.default_rng(1).random(60) ** -0.6
RISKS = {
    "normal": {"data": RETURNS, "values": "log-returns", "peers": "equity-returns"},
    "lognormal": {"data": RATIOS, "peers": "loss-ratios"},
    "gev": {"data": FLOWS, "peers": "river-floods", "experts": [{"name": "a", "best": 900, "bound": 1500}]},
    "gpd": {"data": CLAIMS, "threshold": 1.5, "peers": "large-claims", "bounds": {"shape": {"upper": 0.9}}},
}


def sampled(model, draws=4000, **changes):
    return bt.sample(bt.risk(model, **RISKS[model] | changes), engine="fast", draws=draws)


def fitted(risk, **keys):
    return bt.fit(risk, engine="fast", draws=2000, simulations=0, progress=False, **keys)["risks"][risk.name]


def test_the_predictive_of_a_normal_is_that_of_quadrature():
    posterior = sampled("normal", 20_000, drift=False)
    prior = new_series(reference_class("equity-returns").fits["normal"], None)
    log_scales, levels = np.meshgrid(np.linspace(-3.5, 0, 200), np.linspace(-2, 1, 200))
    scales = np.exp(log_scales)
    locs = scales * np.sinh(levels)  # of the loss
    weights = stats.multivariate_t(prior.centre, prior.matrix, df=4).pdf(np.stack([log_scales, levels], axis=-1))
    weights *= stats.norm.pdf(-RETURNS[:, None, None], locs, scales).prod(axis=0)
    loss = optimize.brentq(lambda x: np.average(stats.norm.sf(x, locs, scales), weights=weights) - 0.005, 0, 2)
    assert posterior.quantile() == pytest.approx(-loss, abs=4 * posterior.quantile_error())


@pytest.mark.parametrize("model", ["normal", "lognormal", "laplace"])
def test_a_judged_drift_moves_the_level_and_the_spread_as_stated(model):
    drift = {"level": 0.5, "level_sd": 0.4, "spread": 0.1, "spread_sd": 0.2}
    known = {"scale": 1.0, "log_sd": 2.0} if model == "lognormal" else {"loc": 0.0, "scale": 2.0}
    posterior = bt.sample(bt.risk(model, prior=known, drift=drift), engine="fast", draws=20_000)
    levels, spreads = np.meshgrid(*[stats.truncnorm.ppf((np.arange(300) + 0.5) / 300, -3, 3)] * 2)
    family = stats.laplace if model == "laplace" else stats.norm
    expected = family.sf(7, 2 * (0.5 + 0.4 * levels), 2 * np.exp(0.1 + 0.2 * spreads)).mean()
    found = posterior.exceedance_probability(np.exp(7) if model == "lognormal" else 7)
    assert found == pytest.approx(expected, rel=0.05)


def test_drift_makes_returns_worse_and_reaches_a_year_s_total():
    assert sampled("normal", drift={"level": 1}).quantile() < sampled("normal", drift=False).quantile() - 0.1
    keys = {"basis": "annual-total", "observations_per_year": 3, "draws": 400}
    totals = [sampled("gpd", **keys, drift=drift).quantile() for drift in (False, {"spread": 0.7})]
    assert 1.6 < totals[1] / totals[0] < 2.3


def test_the_prior_of_a_bounded_shape_is_a_density_and_its_draws_follow_it():
    target = bt.risk("gpd", **RISKS["gpd"]).target
    shapes = np.linspace(-1, 0.9, 2001)
    density = target.prior_density("shape", shapes)
    assert integrate.trapezoid(density, shapes) == pytest.approx(1, abs=1e-3)
    drawn = target.prior_draws(np.random.default_rng(1), 4000, {})["shape"]
    below = integrate.cumulative_trapezoid(density, shapes, initial=0)
    assert stats.kstest(np.interp(drawn, shapes, below), "uniform").pvalue > 0.01


@pytest.mark.pymc
@pytest.mark.parametrize("model", ["normal", "gpd"])
def test_both_engines_and_the_pymc_model_have_one_posterior(model):
    import pymc as pm

    fast = sampled(model)
    risk = fast.risk
    nuts = bt.sample(risk, draws=4000)
    assert nuts.quantile() == pytest.approx(
        fast.quantile(), abs=4 * np.hypot(nuts.quantile_error(), fast.quantile_error())
    )

    built = pm.model.transform.conditioning.remove_value_transforms(risk.to_pymc())
    assert "spread_move" in [each.name for each in built.free_RVs]
    logp = built.compile_fn(built.logp(), mode="FAST_COMPILE")
    gaps = []
    for draw in (0, 1000, 2000):
        point = {name: values[draw] for name, values in fast.draws.items()}
        ours = risk.target.log_prior(NUMPY, point) + risk.target.log_likelihood(NUMPY, point)
        gaps.append(logp({each.name: point[each.name] for each in built.free_RVs}) - ours)
    assert np.ptp(gaps) < 1e-6


def test_experts_and_stated_priors_take_over_their_own_parameters_and_leave_the_rest_to_the_peers():
    described = bt.risk("gev", **RISKS["gev"]).target.describe_priors()
    assert (described["loc"], described["shape"]) == ("set by the experts' answers", "learnt from the peers")
    stated = bt.risk("gev", FLOWS, peers="river-floods", prior={"shape": 0.1}).target.describe_priors()
    assert (stated["loc"], stated["shape"]) == ("learnt from the peers", "fixed at 0.1")
    bolder = [{"name": "a", "best": 9000, "bound": 15_000}]
    assert sampled("gev", experts=bolder).quantile() > 2 * sampled("gev").quantile()


def test_a_reference_class_is_free_of_the_unit_and_a_table_falls_back_to_what_is():
    assert sampled("lognormal", data=100 * np.array(RATIOS)).quantile() == pytest.approx(
        100 * sampled("lognormal").quantile(), rel=1e-3
    )
    risk = bt.risk("lognormal", 100 * np.array(RATIOS), peers=panels.table(panels.ratios(12, 15, seed=1)))
    assert "peers-other-unit" in [notice.code for notice in risk.notices(0.995)]
    assert risk.target.describe_priors()["scale"] == "log-flat"


def test_credibility_is_the_share_of_a_shift_in_the_peers_that_the_posterior_does_not_follow():
    prior = new_series(reference_class("loss-ratios").fits["lognormal"], None)
    traits = np.linspace(-2, 3, 2000)
    sds = 0.002 * 4000 ** (1 / (1 + np.exp(-traits)))
    data = np.exp(0.3 * np.random.default_rng(3).standard_normal(5))
    likelihood = sds**-4 * np.exp(-5 * np.log(data).var() / (2 * sds**2))
    means = [
        np.average(
            traits, weights=likelihood * stats.t.pdf(traits, 4, prior.centre[0] + shift, prior.matrix[0, 0] ** 0.5)
        )
        for shift in (0, 0.001)
    ]
    found = bt.credibility(sampled("lognormal", 20_000, data=data))
    assert found.credibility == pytest.approx(1 - np.diff(means)[0] / 0.001, abs=0.02)
    assert not found.is_unlike
    assert "Casualty Actuarial Society" in found.credit


def test_a_long_history_that_is_unlike_its_peers_is_flagged_and_prevails():
    heavy = panels.floods(1, 400, seed=2, shape=0.7)[0]
    posterior = sampled("gev", data=heavy, experts=())
    found = bt.credibility(posterior)
    assert found.credibility > 0.9
    assert "unlike its peers" in peer_notices(found)[0].message
    assert np.median(posterior.draws["shape"]) == pytest.approx(-stats.genextreme.fit(heavy, -0.7)[0], abs=0.05)


def test_the_frequentist_statements_do_not_move_and_the_steps_add_up():
    risk = bt.risk("lognormal", **RISKS["lognormal"])
    alone, pooled = fitted(risk.with_keys(peers=None)), fitted(risk, robustness=[{"model": "normal"}, {"model": "ar1"}])
    for code in ("A1", "A4", "A8"):
        assert pooled["statements"][code]["value"] == pytest.approx(alone["statements"][code]["value"])
        assert "takes next year to be like it" in pooled["statements"][code]["text"]
    assert pooled["statements"]["A5"]["upper"] == pytest.approx(alone["statements"]["A5"]["upper"])
    assert pooled["robustness"]["members"]["normal"]["priors"]["loc"] == "learnt from the peers"
    steps = pooled["uncertainty"]["bayesian"]
    assert sum(steps[key] for key in ("best_fit", "parameter", "drift", "model")) == pytest.approx(steps["capital"])
    still = sampled("lognormal", 20_000, drift=False).quantile()
    assert steps["best_fit"] + steps["parameter"] == pytest.approx(still, rel=0.03)


def test_a_reference_class_lends_its_drift_alone():
    posterior = sampled("normal", peers=None, drift="equity-returns")
    found = drift_result(posterior)
    assert posterior.risk.target.describe_priors()["loc"] == "flat"
    assert found.source == "reference class"
    assert found.capital_without == pytest.approx(1 - np.exp(sampled("normal", peers=None).quantile()), rel=0.02)
    assert found.capital > found.capital_without


def test_a_known_distribution_may_still_drift():
    found = fitted(bt.risk("normal", RATIOS, mean=0.6, prior={"scale": 0.1}, drift={"level_sd": 0.5}))["statements"]
    assert found["A10"]["value"] == pytest.approx(stats.norm.ppf(0.995, 0.6, np.hypot(0.1, 0.05)), abs=0.005)
    assert found["A1"]["value"] is None


def test_a_default_prior_is_not_blamed_on_the_judgements():
    steady = [0.66, 0.68, 0.70, 0.64, 0.69, 0.72, 0.65, 0.70, 0.67, 0.66]
    for keys, code in (({}, "default-prior-check"), ({"bounds": {"log_sd": {"upper": 7}}}, "prior-check")):
        codes = {each["code"] for each in fitted(bt.risk("lognormal", steady, **keys))["warnings"]}
        assert codes & {"default-prior-check", "prior-check"} == {code}


def test_fitted_peers_travel_to_another_process():
    risk = bt.risk("lognormal", RATIOS, peers=bt.fit_peers(panels.table(panels.ratios(12, 15, seed=1)), "lognormal"))
    copy = pickle.loads(pickle.dumps(risk)).with_keys(data=RATIOS[:8])
    assert copy.borrowed.fit == risk.with_keys(data=RATIOS[:8]).borrowed.fit


@pytest.mark.parametrize("name", REFERENCE_CLASSES)
def test_every_fit_of_a_reference_class_makes_a_risk(name):
    shipped = reference_class(name)
    data = {"equity-returns": RETURNS, "large-claims": CLAIMS}.get(name, RATIOS)
    for model, fit in shipped.fits.items():
        keys = {"threshold": 1.5} if name == "large-claims" else {}
        target = bt.risk(model, data, values=fit.values, peers=name, **keys).target
        assert np.isfinite(target.log_posterior(NUMPY, target.best_start()))
    assert all(record.score("peers", 0.995).rate_se > 0 for record in shipped.track_records.values())


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("gev", {"peers": "river-flood"}, "Did you mean 'river-floods'"),
        ("gev", {"peers": "floods.csv"}, "For a file, give"),
        ("gev", {"peers": "equity-returns"}, "no fit of the gev model"),
        ("normal", {"peers": "equity-returns"}, "their values are returns and the risk's are losses"),
        ("normal", {"peers": "loss-ratios", "observations_per_year": 12}, "one value a year"),
        ("normal", {"drift": True}, "there are none"),
        ("normal", {"drift": {"spread_sd": -1}}, "drift.spread_sd"),
        ("gpd", {"threshold": 0.6, "drift": {"level": 1}}, "no level of its own to move"),
        ("normal", {"size": 5}, "peers that have sizes"),
        ("ar1", {"drift": {"level": 1}}, "independent values"),
        ("garch", {"peers": "equity-returns"}, "has no key 'peers'"),
    ],
)
def test_bad_keys_are_refused(model, keys, message):
    with pytest.raises(bt.InputError, match=message):
        bt.risk(model, RATIOS, **keys)


def test_peers_of_another_model_are_refused():
    with pytest.raises(bt.InputError, match="fitted with the lognormal model"):
        bt.risk("gamma", RATIOS, peers=bt.fit_peers(panels.table(panels.ratios(12, 15, seed=1)), "lognormal"))
