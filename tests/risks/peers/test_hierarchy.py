"""The fit of a panel, against quadrature, PyMC and the truth of simulated panels."""

import numpy as np
import pytest
from scipy import special, stats

import bayes_tail as bt
from bayes_tail.distributions.symmetric import NORMAL
from bayes_tail.inference.peers import drift_result
from bayes_tail.risks.peers.hierarchy import fit_hierarchy
from bayes_tail.risks.peers.own_series import own_series_among
from bayes_tail.risks.peers.prior import new_series
from bayes_tail.risks.peers.public import panel_of
from bayes_tail.risks.peers.traits import Traits
from tests.risks.peers import panels


def fitted(values, model, **keys):
    """With the drift for one length of window alone, since that costs the most."""
    risk = bt.risk(model, values[0][:8] * 1.001, peers=panels.table(values), **keys)
    return risk.borrowed.fit


def test_the_posterior_of_one_trait_is_that_of_quadrature():
    values = panels.ratios(8, 12, seed=1)
    fit = bt.fit_peers(panels.table(values), "lognormal").fit
    assert fit.traits == ["log_sd"]
    # With its log median flat, a series has the likelihood sd^(1 - n) exp(-squares / (2 sd^2)).
    traits = np.linspace(-2, 2.5, 900)
    low, high = np.log([0.002, 8])
    sds = np.exp(low + (high - low) * special.expit(traits))
    likelihoods = sds**-11 * np.exp(-12 * np.log(values).var(axis=1)[:, None] / (2 * sds**2))
    centres, spreads = np.meshgrid(np.linspace(-0.4, 0.8, 61), np.geomspace(0.012, 1.5, 60))
    marginals = stats.t.pdf(traits, 4, centres[..., None], spreads[..., None]) @ likelihoods.T
    usual = special.logit((np.log(stats.lognorm.ppf(stats.lognorm.cdf(8, 1) / 2, 1)) - low) / (high - low))
    weights = marginals.prod(axis=-1) * stats.norm.pdf(centres, usual, 1.5) * stats.norm.pdf(np.log(spreads / 0.3))
    mean = np.average(centres, weights=weights)
    assert fit.centre[0] == pytest.approx(mean, abs=0.008)
    assert fit.unknown[0][0] == pytest.approx(np.average((centres - mean) ** 2, weights=weights), rel=0.15)
    assert fit.between[0][0] == pytest.approx(np.average(spreads**2, weights=weights), rel=0.15)


@pytest.mark.pymc
def test_nuts_on_the_pymc_model_finds_the_same_posterior():
    import pymc as pm

    rng = np.random.default_rng(4)
    sizes = np.geomspace(1, 100, 8)[:, None]
    values = rng.normal(rng.normal(0.06, 0.1, (8, 1)), 0.2 * rng.lognormal(0, 0.5, (8, 1)) / sizes**0.2, (8, 40))
    table = panels.table(values).assign(size=np.repeat(sizes, 40))
    peers = bt.fit_peers(table, "normal", values="log-returns", size="size")
    with peers.to_pymc() as model:
        assert [each.name for each in model.observed_RVs] == ["loss"]
        trace = pm.sample(700, tune=500, chains=2, cores=1, random_seed=1, progressbar=False, target_accept=0.9)
    draws = {name: trace.posterior[name].values.reshape(-1, 2) for name in ("centre", "spread", "size_effect")}
    hierarchy = panel_of(peers).hierarchy
    fast = hierarchy.parameters | {"spread": np.exp(hierarchy.parameters["log_spread"])}
    weights = hierarchy.weights().weights[:, 0]
    for name, theirs in draws.items():
        mean = fast[name] @ weights
        assert np.all(np.abs(mean - theirs.mean(axis=0)) < 0.2 * theirs.std(axis=0)), name
        assert np.sqrt((fast[name] - mean[:, None]) ** 2 @ weights) == pytest.approx(theirs.std(axis=0), rel=0.2)


def test_the_traits_of_ragged_floods_are_recovered():
    table = panels.table(panels.floods(60, 40, seed=2)).sample(frac=0.7, random_state=1)
    summary = bt.fit_peers(table, "gev").summary()
    assert summary.loc["shape", "50%"] == pytest.approx(0.15, abs=0.05)
    assert summary.loc["loc over scale", "50%"] == pytest.approx(3, rel=0.06)
    assert summary.loc["shape", "95%"] - summary.loc["shape", "5%"] < 0.35


def test_the_shape_of_claims_is_recovered_from_listings_with_starts_of_their_own():
    summary = bt.fit_peers(panels.claims(8, 10, 80, seed=1), "gpd").summary()
    assert summary["50%"].tolist() == pytest.approx([0.6, 0.6], abs=0.1)  # a Pareto's scale is shape x threshold


def test_nothing_depends_on_the_unit_of_any_series():
    values = panels.floods(10, 20, seed=5)
    first, second = fitted(values, "gev"), fitted(values * np.geomspace(1e-4, 1e6, 10)[:, None], "gev")
    assert second.centre == pytest.approx(first.centre, abs=1e-4)
    assert second.drift[0].level_sd == pytest.approx(first.drift[0].level_sd, abs=1e-3)


def test_levels_are_pooled_only_where_they_are_alike_and_then_in_any_common_unit():
    values = panels.ratios(15, 12, seed=3)
    fractions, percents = fitted(values, "lognormal"), fitted(100 * values, "lognormal")
    assert fractions.traits == ["log_sd", "scale"]
    assert percents.centre == pytest.approx(fractions.centre + np.log([1, 100]), abs=1e-3)
    assert fitted(values * np.geomspace(1, 1000, 15)[:, None], "lognormal").traits == ["log_sd"]


def test_the_error_of_the_centre_allows_for_shared_years():
    """Over many panels, the centre strays as far as it is said to, and much farther than independence would say."""
    centres, stated, naive = [], [], []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        scores = np.sqrt(0.7) * rng.standard_normal(25) + np.sqrt(0.3) * rng.standard_normal((30, 25))
        hierarchy = fit_hierarchy(Traits(NORMAL, same_unit=False), scores, [np.arange(25)] * 30, None, rng)
        mean, covariance, _ = hierarchy.moments()
        centres.append(mean[0])
        naive.append(covariance[0, 0])
        stated.append(covariance[0, 0] + hierarchy.shared[0, 0])
    actual = np.mean(np.square(centres))  # the true loc is 0
    assert 0.45 < actual / np.mean(stated) < 1.9  # the central 95% of a chi-squared over its 16 degrees of freedom
    assert actual / np.mean(naive) > 4


def test_size_moves_the_prior_and_an_unknown_size_widens_it():
    sizes = np.geomspace(1, 400, 30)[:, None]
    values = np.exp(0.5 * sizes**-0.4 * np.random.default_rng(1).standard_normal((30, 20)))
    table = panels.table(values).assign(premium=np.repeat(sizes, 20))
    peers = bt.fit_peers(table, "lognormal", size="premium", same_unit=False)
    for size in (2, 200):
        posterior = bt.sample(bt.risk("lognormal", [1.0, 1.1, 0.9], peers=peers, size=size), engine="fast", draws=2000)
        assert np.median(posterior.draws["log_sd"]) == pytest.approx(0.5 * size**-0.4, rel=0.2)
    assert new_series(peers.fit, None).matrix[0, 0] > 10 * new_series(peers.fit, 20).matrix[0, 0]


@pytest.mark.parametrize("oddness", [1, 30])
def test_a_risk_s_own_series_is_left_out_by_its_name_or_its_values(oddness):
    values = panels.ratios(6, 20, seed=2)
    values[0] = values[0] ** np.sqrt(oddness)
    table = panels.table(values)
    others = bt.risk("lognormal", values[0, 8:], peers=table[20:]).borrowed.fit
    for name, own in (("s000", values[0, 8:] * 1.01), ("ours", values[0, 8:])):
        fit = bt.risk("lognormal", own, name=name, peers=table).borrowed.fit
        assert (fit.left_out, fit.series, fit.observations) == ("s000", 5, 100)
        assert fit.centre == pytest.approx(others.centre, abs=0.02)
        assert fit.between[0] == pytest.approx(others.between[0], rel=0.25)
    with pytest.raises(bt.InputError, match="without 's000'.*only one series"):
        bt.risk("lognormal", values[0], name="s000", peers=table[:40])


def test_a_risk_s_own_series_is_found_with_a_newer_year_and_a_restated_one():
    values = panels.ratios(6, 20, seed=2)
    own = np.append(values[3, 10:] * 100 / 100, 0.9)
    own[0] *= 1.02
    assert bt.risk("lognormal", own, peers=panels.table(values)).borrowed.fit.left_out == "s003"


def test_a_risk_s_own_listing_of_claims_is_found_in_any_order():
    table = panels.claims(4, 6, 30, seed=1)
    own = np.random.default_rng(1).permutation(table["value"][table["series"] == "s002"])
    risk = bt.risk("gpd", np.append(own, 2 * own.max()), threshold=np.median(own), peers=table)
    assert (risk.borrowed.fit.left_out, risk.borrowed.fit.series) == ("s002", 3)


@pytest.mark.parametrize("are_claims", [False, True])
def test_coarsely_rounded_strangers_are_not_taken_for_a_risk_s_own_series(are_claims):
    rng = np.random.default_rng(1)
    values = np.round(rng.random((60, 500)) ** -0.6) if are_claims else np.round(panels.ratios(250, 12, seed=1), 2)
    assert {own_series_among(values[50:], own, are_claims=are_claims) for own in values[:50]} == {None}


def test_a_series_of_another_kind_is_named_and_hardly_moves_the_centre():
    values = panels.ratios(25, 20, seed=6)
    odd = np.vstack([values, values[:1] ** 12])
    clean, spoilt = (bt.fit_peers(panels.table(each), "lognormal", same_unit=False) for each in (values, odd))
    assert any(notice.code == "peers-outliers" and "'s025'" in notice.message for notice in spoilt.notices)
    assert spoilt.summary()["50%"].item() == pytest.approx(clean.summary()["50%"].item(), rel=0.04)


def test_drift_is_learnt_where_there_is_some_and_adds_little_where_there_is_none():
    still = np.random.default_rng(1).normal(np.geomspace(10, 1000, 150)[:, None], 1, (150, 35))
    rising = still + 0.1 * np.arange(35)
    risks = [bt.risk("normal", each[0, -10:], peers=panels.table(each)) for each in (still, rising)]
    added = [drift_result(bt.sample(risk, engine="fast")) for risk in risks]
    # Four thousand forecasts cannot rule out small moves, so some allowance remains.
    assert added[0].capital - 10 == pytest.approx(added[0].capital_without - 10, rel=0.1)
    assert added[1].level == pytest.approx(0.5, abs=0.12)  # next year is 5.5 years on from the middle of ten
    assert added[1].capital - added[1].capital_without > 0.3


def test_a_trend_in_pooled_levels_is_read_as_spread_and_the_tail_still_holds():
    rising = np.random.default_rng(1).normal(10, 1, (40, 35)) + 0.1 * np.arange(35)
    risk = bt.risk("normal", rising[0, -10:], peers=panels.table(rising))
    assert risk.borrowed.fit.same_unit
    assert stats.norm.sf(bt.sample(risk, engine="fast").quantile(), 13.5) < 0.01
