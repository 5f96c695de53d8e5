import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY
from bayes_tail.numerics.importance import Proposal
from bayes_tail.risks.extremes.history.revaluation import with_index_read
from tests.outside import outside_table, reference
from tests.risks.histories import claims, warning

CLAIMS = claims([60] * 10)


def estimates(model, data, **keys):
    return bt.maximum_likelihood(bt.risk(model, data, **keys))


def scipy_fit(log_likelihood, start):
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 5000}
    return optimize.minimize(lambda x: -log_likelihood(x), start, method="Nelder-Mead", options=options)


# Blocks, clusters and revaluation


def test_calendar_year_minima_of_the_sp500_match_evd():
    table, expected = outside_table("sp500"), reference("sp500")["gev"]["annual_max_loss"]
    risk = bt.risk("gev", table.set_index(pd.to_datetime(table["date"]))["close"], values="prices", blocks="year")
    assert bt.maximum_likelihood(risk).parameters == pytest.approx({k: expected[k] for k in risk.target.priors}, 1e-4)
    assert "2014" in warning(risk, "part-years")


def test_a_window_counts_blocks():
    risk = bt.risk("gev", CLAIMS, blocks="year", window={"last": 6})
    assert risk.losses.tolist() == CLAIMS.groupby(CLAIMS.index.year).max().iloc[-6:].tolist()


def test_declustering_undoes_repeats():
    single = pd.Series(np.where(np.arange(3000) % 5, 0, np.repeat(CLAIMS, 5)), pd.date_range("2000", periods=3000))
    echoed = single + 0.9 * single.shift(1, fill_value=0)
    expected = estimates("gpd", single, threshold=4, basis="annual-maximum").quantile()
    for rule in ({"run": 2}, {"days": 1}):
        found = estimates("gpd", echoed, threshold=4, basis="annual-maximum", decluster=rule)
        assert found.quantile() == pytest.approx(expected)
    assert "count clusters" in warning(bt.risk("gpd", echoed, threshold=4, decluster={"run": 2}), "declustered")


def test_every_kind_of_index_undoes_inflation(tmp_path):
    levels = {year: 100 * 1.05 ** (year - 2010) for year in range(2000, 2011)}
    (tmp_path / "cpi.csv").write_text("year,cpi\n" + "".join(f"{year},{x}\n" for year, x in levels.items()))
    index = CLAIMS.index.year.map(levels).to_numpy()
    nominal = CLAIMS * index / 100
    for data, revalue in (
        (nominal, {"rate": 0.05}),
        (nominal, {"index": {str(year): level for year, level in levels.items()}}),
        (nominal, with_index_read({"index": {"file": "cpi.csv"}}, tmp_path)),
        (nominal.to_frame().assign(cpi=index), {"column": "cpi", "to_level": 100}),
    ):
        risk = bt.risk("gpd", data, threshold=4, revalue=revalue)
        assert risk.losses == pytest.approx(CLAIMS.to_numpy())
        assert risk.with_keys(threshold=5).losses == pytest.approx(CLAIMS.to_numpy())


# Limits and reporting thresholds


def test_censored_and_truncated_claims_match_scipy():
    rng = np.random.default_rng(1)
    table = CLAIMS.to_frame().assign(limit=rng.choice([9.0, 15, 1e3], 600), floor=rng.choice([1.0, 6.0], 600))
    table = table[table["claim"] >= table["floor"]].assign(claim=lambda t: np.minimum(t["claim"], t["limit"]))
    tail = table[table["claim"] > 4]

    def log_likelihood(x):
        distribution = stats.genpareto(x[1], 4, x[0])
        terms = np.where(
            tail["claim"] == tail["limit"], distribution.logsf(tail["claim"]), distribution.logpdf(tail["claim"])
        )
        return np.sum(terms - distribution.logsf(tail["floor"]))

    expected = scipy_fit(log_likelihood, [3, 0.3])
    found = estimates("gpd", table, threshold=4, policy_limit="limit", reporting_threshold="floor")
    assert [found.parameters["scale"], found.parameters["shape"]] == pytest.approx(expected.x, rel=1e-4)
    assert found.loglik == pytest.approx(-expected.fun)
    assert found.parameters["exceedance_probability"] == pytest.approx(np.mean(table["claim"][table["floor"] == 1] > 4))


def test_a_limit_that_is_ignored_hides_the_tail():
    capped = claims([500] * 10).clip(upper=15)
    found = estimates("gpd", capped, threshold=4, policy_limit=15)
    assert found.parameters["shape"] == pytest.approx(0.3, abs=3 * found.standard_errors["shape"])
    assert not estimates("gpd", capped, threshold=4).parameters["shape"] > 0.1


def test_a_fixed_reporting_threshold_under_inflation_does_not_thin_the_early_years():
    real = claims([400] * 10)
    nominal = real * 1.1 ** (real.index.year - 2010).to_numpy()
    keys = {"revalue": {"rate": 0.1}, "reporting_threshold": 2, "threshold": 4, "basis": "annual-maximum"}
    risk = bt.risk("gpd", nominal[nominal >= 2], **keys)
    assert "2000, 2001, 2002" in warning(risk, "incomplete-years")
    assert bt.maximum_likelihood(risk).parameters["rate"] == pytest.approx(np.sum(real["2003":] > 4) / 7)
    assert risk.losses.min() >= 2 * 1.1**7


@pytest.mark.parametrize(
    ("model", "data", "keys", "message"),
    [
        ("gev", CLAIMS, {}, 'blocks = "year"'),
        ("gev", CLAIMS.to_numpy(), {"blocks": "year"}, "needs dated data"),
        ("gpd", CLAIMS, {"policy_limit": 10}, "above its limit"),
        ("gpd", CLAIMS, {"policy_limit": "limit"}, "no column 'limit'"),
        ("gpd", CLAIMS.to_frame().assign(limit=CLAIMS), {"policy_limit": "limit"}, "not known whether"),
        ("gpd", CLAIMS, {"reporting_threshold": 5}, "Raise the threshold"),
        ("gpd", CLAIMS, {"revalue": {"rate": 3}}, "0.03 for 3%"),
        ("gpd", CLAIMS, {"revalue": {"index": {2000: 100}}}, "no level for the years 2001"),
        ("gpd", CLAIMS, {"revalue": {}}, "exactly one"),
        ("gpd", CLAIMS, {"decluster": {}}, "exactly one"),
        ("gpd", CLAIMS, {"covariates": {"scale": "size"}}, "Add at.size"),
        ("gpd", CLAIMS.to_frame().assign(x=1), {"covariates": {"scale": "x", "at": {"x": 1}}}, "explains nothing"),
        ("gpd", CLAIMS, {"threshold": "auto", "covariates": {"scale": "time"}}, "State a threshold"),
        ("gpd", CLAIMS[:30], {"threshold": "auto"}, "at least 40"),
        ("gpd", CLAIMS, {"threshold": "auto", "thresholds": [3, 500]}, "fewer than 10"),
        ("gpd", CLAIMS, {"thresholds": [3, 5]}, "Set both"),
    ],
)
def test_refusals(model, data, keys, message):
    with pytest.raises(bt.InputError, match=message):
        bt.risk(model, data, **({"threshold": 4} if model == "gpd" else {}) | keys)


# Covariates


@pytest.mark.parametrize(
    ("case", "loc", "scale"),
    [
        ("loc_t", ["time"], []),
        ("loc_soi", ["soi"], []),
        ("loc_t_soi", ["time", "soi"], []),
        ("loc_t_soi_logscale_t", ["time", "soi"], ["time"]),
    ],
)
def test_fremantle_matches_evd_and_ismev(case, loc, scale):
    table, expected = outside_table("fremantle"), reference("fremantle")["gev_nonstationary"][case]
    data = table.set_index(pd.to_datetime(table["year"].astype(str)))[["sea_level", *(["soi"] * ("soi" in loc))]]
    at = {name: {"time": 1897, "soi": 0}[name] for name in loc}
    fit = estimates("gev", data, covariates={"loc": loc, "scale": scale, "at": at})
    names = {"loct": ("loc_time", 100), "locsoi": ("loc_soi", 1), "log_scale_t": ("log_scale_time", 100)}
    for key in expected["estimate"].keys() - {"log_scale"}:
        name, unit = names.get(key, (key, 1))
        assert unit * fit.parameters[name] == pytest.approx(expected["estimate"][key], rel=1e-3)
        assert unit * fit.standard_errors[name] == pytest.approx(expected["se"][key], rel=0.02)
    assert -fit.loglik == pytest.approx(expected["nll"], abs=1e-6)


def rising_maxima(seed=0, count=60):
    noise = stats.genextreme.rvs(-0.1, size=count, random_state=np.random.default_rng(seed))
    return pd.Series(10 + 0.05 * np.arange(count) + noise, pd.date_range("1960", periods=count, freq="YS"))


@pytest.mark.parametrize("scale", [[], ["time"]])
def test_the_posterior_with_a_trend_matches_plain_importance_sampling(scale):
    data = rising_maxima()
    risk = bt.risk("gev", data, covariates={"loc": ["time"], "scale": scale})
    posterior, rng = bt.sample(risk, engine="fast"), np.random.default_rng(1)
    names = list(posterior.draws)
    sampled = np.array([posterior.draws[name] for name in names])
    proposal = stats.multivariate_t(sampled.mean(axis=1), 1.5 * np.cov(sampled), df=4, seed=rng)
    points = proposal.rvs(15_000)
    points = points[points[:, 1] > 0]
    x, years = dict(zip(names, points.T[:, :, None], strict=True)), np.arange(60) - 60
    scales = x["scale"] * np.exp(x.get("log_scale_time", 0) * years)
    log_posterior = stats.genextreme.logpdf(data, -x["shape"], x["loc"] + x["loc_time"] * years, scales).sum(axis=1)
    widths = {"shape": 0.5, "loc_time": 2.5 * data.std(ddof=0) / years.std(), "log_scale_time": 1 / years.std()}
    log_posterior += (sum(stats.norm.logpdf(x[n], 0, widths[n]) for n in names[2:]) - np.log(x["scale"]))[:, 0]
    means = special.softmax(log_posterior - proposal.logpdf(points)) @ points
    assert np.all(np.abs(means - sampled.mean(axis=1)) < 0.1 * sampled.std(axis=1))
    assert "time = 2020" in warning(risk, "covariates")


def test_the_prediction_moves_with_the_stated_value_in_any_unit():
    data = rising_maxima()
    now, later = (estimates("gev", data, covariates={"loc": "time", "at": {"time": t}}) for t in (2020, 2070))
    assert later.quantile() - now.quantile() == pytest.approx(50 * now.parameters["loc_time"], rel=1e-4)
    assert warning(later.risk, "covariate-extrapolation")
    assert not warning(now.risk, "covariate-extrapolation")
    large = estimates("gev", 1e9 * data, covariates={"loc": "time"})
    assert large.quantile() == pytest.approx(1e9 * now.quantile(), rel=1e-5)


def test_a_real_trend_wins_on_marginal_likelihood():
    def log_evidence(**keys):
        target, rng = bt.risk("gev", rising_maxima(), **keys).target, np.random.default_rng(0)
        return Proposal.adapted(target, rng, 600, 4).weigh(target, rng, 2000).log_evidence[0]

    assert log_evidence(covariates={"loc": "time"}) > log_evidence() + 5


def test_gpd_covariates_match_scipy():
    x = np.random.default_rng(2).uniform(-1, 1, 600)
    table = pd.DataFrame({"claim": 4 + 0.4 * x + (CLAIMS.to_numpy() - 4) * np.exp(0.2 * x), "x": x})
    above = table["claim"] > 4

    def log_likelihood(theta):
        scale, shape, loc_slope, scale_slope, chance = theta
        scales = scale * np.exp(scale_slope * x)
        base = 1 + shape * (np.maximum(table["claim"], 4) - 4 - loc_slope * x) / scales
        survival = chance * base ** (-1 / shape)
        return np.log(survival / base / scales)[above].sum() + np.log1p(-survival[~above]).sum()

    expected = scipy_fit(log_likelihood, [3, 0.3, 0.3, 0.2, 0.3])
    found = estimates("gpd", table, threshold=4, covariates={"loc": "x", "scale": "x", "at": {"x": 0}})
    assert list(found.parameters.values()) == pytest.approx(expected.x, rel=1e-3)
    only_scale = estimates("gpd", table, threshold=4, covariates={"scale": "x", "at": {"x": 0}})
    excesses = scipy_fit(
        lambda t: stats.genpareto.logpdf(table["claim"], t[1], 4, t[0] * np.exp(t[2] * x))[above].sum(), [3, 0.3, 0]
    )
    assert only_scale.loglik == pytest.approx(-excesses.fun)
    # The two differ by the likelihood ratio of every observation, and by one parameter.
    constant_chance = stats.bernoulli.logpmf(above, above.mean()).sum()
    assert found.aic - only_scale.aic == pytest.approx(
        2 + 2 * (expected.fun - excesses.fun + constant_chance), abs=1e-3
    )


# The average over thresholds


def grid_posterior(losses, threshold):
    """Scale, shape and posterior mass on a grid, under the default priors; and the beta posterior of the share."""
    excesses = losses[losses > threshold] - threshold
    scale, shape = (x.ravel() for x in np.meshgrid(np.geomspace(0.3, 30, 60), np.linspace(-0.99, 1.99, 60)))
    base = np.maximum(1 + shape[:, None] * excesses / scale[:, None], 0)
    with np.errstate(divide="ignore"):
        log_mass = np.where(base.min(axis=1) > 0, -(1 + 1 / shape) * np.log(base).sum(axis=1), -np.inf)
    mass = special.softmax(log_mass - len(excesses) * np.log(scale) - 2 * shape**2)
    return stats.genpareto(shape, threshold, scale), mass, (len(excesses) + 0.5) / (len(losses) + 1)


def test_scores_match_leaving_each_observation_out_in_turn():
    losses = CLAIMS.to_numpy()[:90]
    average = bt.risk("gpd", losses, threshold="auto", thresholds=[2, 4]).target
    for threshold, score in zip((2, 4), average.scores, strict=True):
        expected = 0.0
        for index, loss in enumerate(losses):
            distribution, mass, share = grid_posterior(np.delete(losses, index), threshold)
            expected += math.log(
                share * mass @ distribution.pdf(loss) if loss > 4 else 1 - share * mass @ distribution.sf(4)
            )
        assert score == pytest.approx(expected, abs=0.05)


def test_the_average_is_the_weighted_mixture_of_the_posteriors():
    losses = CLAIMS.to_numpy()[:200]
    risk = bt.risk("gpd", losses, threshold="auto", thresholds=[2, 3, 5])
    posterior, weights = bt.sample(risk, engine="fast"), risk.target.weights
    assert [np.mean(posterior.draws["threshold"] == u) for u in (2, 3, 5)] == pytest.approx(weights, abs=0.03)
    fits, quantile = [grid_posterior(losses, u) for u in (2, 3, 5)], posterior.quantile()
    assert weights @ [share * mass @ distribution.sf(quantile) for distribution, mass, share in fits] == pytest.approx(
        0.005, rel=0.04
    )
    rng = np.random.default_rng(0)
    evidence = Proposal.adapted(risk.target, rng, 600, 2).weigh(risk.target, rng, 3000).log_evidence[0]
    assert evidence == pytest.approx(special.logsumexp(risk.target.scores) - math.log(3), abs=0.05)


def test_thresholds_below_the_start_of_the_tail_get_no_weight():
    rng = np.random.default_rng(3)
    losses = np.concatenate([rng.uniform(0, 10, 2700), stats.genpareto.rvs(0.1, 10, 50, 300, random_state=rng)])
    risk = bt.risk("gpd", losses, threshold="auto")
    assert risk.target.weights[risk.candidates < 9].sum() < 0.01
    scaled = bt.risk("gpd", 1e6 * losses, threshold="auto")
    assert scaled.target.weights == pytest.approx(risk.target.weights, abs=1e-3)


def test_one_surviving_threshold_is_not_a_failure_to_converge():
    losses = np.concatenate([np.linspace(0, 10, 900), 10 + CLAIMS.to_numpy()[:150] ** 2])
    posterior = bt.sample(bt.risk("gpd", losses, threshold="auto", thresholds=[2, 11]), engine="fast", draws=2000)
    assert set(posterior.draws["threshold"]) == {11}
    assert posterior.diagnostics.converged


@pytest.mark.pymc
@pytest.mark.parametrize(
    ("model", "data", "keys"),
    [
        ("gev", rising_maxima(), {"covariates": {"loc": "time"}}),
        ("gev", rising_maxima(), {"covariates": {"loc": "time", "scale": "time"}}),
        ("gpd", CLAIMS.clip(upper=20), {"threshold": 4, "policy_limit": 20, "covariates": {"loc": "time"}}),
        ("gpd", CLAIMS, {"threshold": "auto", "thresholds": [3, 5], "basis": "annual-maximum"}),
        (
            "gpd",
            CLAIMS.clip(upper=20),
            {"threshold": "auto", "thresholds": [3, 5], "policy_limit": 20}
            | {"experts": [{"name": "Underwriter", "best": 30, "bound": 60}]},
        ),
        (
            "gpd",
            CLAIMS,
            {"threshold": 4, "basis": "annual-total", "frequency": "negative-binomial"}
            | {"experts": [{"name": "Underwriter", "best": 600, "bound": 1200}]},
        ),
    ],
)
def test_pymc_has_the_same_density(model, data, keys):
    risk = bt.risk(model, data, **keys)
    built = risk.target.engine_model()
    move = np.linspace(-0.1, 0.2, len(risk.target.coordinates))
    logp = built.compile_logp(mode="FAST_COMPILE")({"free": move})
    assert logp == pytest.approx(risk.target.log_posterior(NUMPY, built["origin"].get_value() + move), rel=1e-9)


def test_a_file_brings_the_columns_that_the_keys_name(tmp_path):
    table = pd.DataFrame({"claim": np.minimum(CLAIMS.to_numpy(), 20), "limit": 20})
    table.to_csv(tmp_path / "claims.csv", index=False)
    risk = bt.risk("gpd", {"file": str(tmp_path / "claims.csv"), "column": "claim"}, threshold=4, policy_limit="limit")
    assert np.sum(~risk.target.observations.exact) == np.sum(CLAIMS >= 20) > 0
