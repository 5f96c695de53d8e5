import numpy as np
import pytest
from scipy import integrate, stats

import bayes_tail as bt
from bayes_tail.inference.evidence import log_evidence
from tests.samples import TORNADO, quick_results

CLAIMS = stats.genpareto.rvs(0.2, size=400, random_state=1)


@pytest.fixture(scope="module")
def claims():
    return bt.sample(bt.risk("gpd", CLAIMS, threshold=1.5, observations_per_year=40), engine="fast")


def test_quantile_probability_and_return_level_agree(claims):
    assert claims.exceedance_probability(claims.quantile(0.999)) == pytest.approx(0.001)
    assert claims.return_level(25) == pytest.approx(claims.quantile(0.999))
    assert np.mean(claims.simulate(200_000) > claims.quantile()) == pytest.approx(
        0.005, abs=4 * np.sqrt(0.005 / 200_000)
    )


def test_below_the_threshold_the_data_speak(claims):
    assert claims.quantile(0.5) == pytest.approx(np.median(CLAIMS), rel=0.02)


def test_a_cte_is_infinite_unless_capped(claims):
    assert claims.cte().value == np.inf
    draws = {name: values[::5] for name, values in claims.draws.items()}

    def survival(x):
        return np.mean(draws["exceedance_probability"] * stats.genpareto.sf(x, draws["shape"], 1.5, draws["scale"]))

    wanted = claims.quantile() + integrate.quad(survival, claims.quantile(), 60)[0] / 0.005
    capped = claims.cte(cap=60)
    assert capped.value == pytest.approx(wanted, abs=8 * capped.mc_error)


def test_an_infinite_cte_is_null_with_a_warning_and_a_median():
    entry = quick_results(bt.risk("gev", TORNADO))
    assert entry["cte"]["value"] is None
    assert entry["cte"]["median"] > entry["statements"]["A7"]["lower"]
    assert 0.03 < entry["cte"]["infinite_mean_probability"] < 0.12
    assert {"infinite-mean", "extrapolation"} <= {warning["code"] for warning in entry["warnings"]}


def test_a_prior_that_rules_out_an_infinite_mean_gives_a_finite_cte():
    posterior = bt.sample(bt.risk("gpd", CLAIMS, threshold=1.5, prior={"shape": 0.25}), engine="fast")
    draws, quantile = posterior.draws, posterior.quantile()
    beyond = draws["exceedance_probability"] * stats.genpareto.sf(quantile, 0.25, 1.5, draws["scale"])
    wanted = quantile + np.mean(beyond * (draws["scale"] + 0.25 * (quantile - 1.5)) / 0.75) / 0.005
    assert posterior.cte().value == pytest.approx(wanted, rel=1e-6)


def test_a_posterior_cannot_be_changed(claims):
    with pytest.raises(ValueError, match="read-only"):
        claims.draws["shape"][0] = 0


def test_the_posterior_check_finds_a_wrong_family_and_passes_the_right_one():
    heavy = stats.t.rvs(2, size=200, random_state=3)
    assert bt.posterior_check(bt.sample(bt.risk("normal", heavy), engine="fast")).surprises
    assert not bt.posterior_check(bt.sample(bt.risk("student-t", heavy), engine="fast")).surprises


def test_the_prior_check_finds_an_expert_at_odds_with_the_data():
    data = np.random.default_rng(0).normal(0, 1, 60)

    def check(best):
        expert = {"name": "Expert", "best": best, "bound": 1.3 * best}
        return bt.prior_check(bt.sample(bt.risk("normal", data, mean=0, experts=[expert]), engine="fast"))

    assert check(9.0).surprises
    assert not check(2.6).surprises
    assert bt.prior_check(bt.sample(bt.risk("normal", data), engine="fast")) is None


def test_marginal_likelihood_matches_the_conjugate_answer():
    data = np.random.default_rng(0).normal(1, 2, 12)
    risk = bt.risk("normal", data, mean=1, prior={"variance": bt.Prior("inverse-gamma", alpha=3, beta=5)})
    exact = stats.multivariate_t(np.ones(12), 5 / 3 * np.eye(12), df=6).logpdf(data)
    found, errors = np.array([log_evidence(risk.target, seed) for seed in range(100)]).T
    assert found.mean() == pytest.approx(exact, abs=4 * errors.mean() / np.sqrt(100))
    assert errors.mean() == pytest.approx(found.std(ddof=1), rel=4 / np.sqrt(2 * 100))


@pytest.mark.parametrize(
    ("model", "peer"), [("logistic", stats.logistic), ("laplace", stats.laplace), ("gumbel", stats.gumbel_r)]
)
def test_marginal_likelihood_under_the_invariant_prior_matches_quadrature(model, peer):
    data = np.random.default_rng(0).normal(1, 2, 12)
    locs, log_scales = np.linspace(-6, 8, 500), np.linspace(-2, 3, 250)
    likelihood = np.exp(peer.logpdf(data, locs[:, None, None], np.exp(log_scales)[:, None]).sum(axis=-1))
    found, error = log_evidence(bt.risk(model, data).target, 1)
    assert found == pytest.approx(np.log(np.trapezoid(np.trapezoid(likelihood, log_scales), locs)), abs=4 * error)


def test_a_mean_that_remote_parameters_decide_is_withheld():
    def lognormal(count):
        return quick_results(bt.risk("lognormal", np.exp(stats.norm.ppf((np.arange(count) + 0.5) / count))))

    few, many = lognormal(10), lognormal(200)
    assert (few["cte"]["value"], few["statements"]["A6"]["value"]) == (None, None)
    assert "unstable-mean" in {warning["code"] for warning in few["warnings"]}
    assert many["cte"]["value"] == pytest.approx(
        np.exp(0.5) * stats.norm.cdf(1 - stats.norm.ppf(0.995)) / 0.005, rel=0.1
    )
    assert quick_results(bt.risk("gev", TORNADO))["statements"]["A6"]["value"] > 0
