import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.core.progress import progress_bars
from bayes_tail.frequentist.bootstrap import bootstrap
from bayes_tail.frequentist.goodness import distances
from bayes_tail.frequentist.likelihood import maximise, quantile_limits
from bayes_tail.frequentist.moments import match_moments
from tests.outside import outside_table, reference
from tests.samples import NEAR_GUMBEL, TORNADO, quick_results

STATIONARY_FITS = [
    ("portpirie", "gev", "sea_level"),
    ("fremantle", "gev", "sea_level"),
    ("sp500", "gev", "annual_max_loss"),
    ("bmw", "gpd", "loss"),
    ("danish", "gpd", "loss_u10"),
    ("danish", "gpd", "loss_u20"),
    ("rain", "gpd", "rain"),
    ("sp500", "gpd", "loss"),
    ("wavesurge", "gpd", "wave"),
    ("wavesurge", "gpd", "surge"),
]


def series_of(dataset, model, wanted):
    table = outside_table(dataset)
    if dataset != "sp500":
        return -table["log_return"] if wanted["series"] == "-log_return" else table[wanted["series"]]
    losses = -np.log(table["close"]).diff()[1:]
    return losses if model == "gpd" else losses.groupby(table["date"].str[:4]).max()


@pytest.mark.parametrize("unit", [1, 1e-6, 1e7])
@pytest.mark.parametrize(("dataset", "model", "key"), STATIONARY_FITS)
def test_matches_evd_in_any_unit(dataset, model, key, unit):
    wanted = reference(dataset)[model][key]
    keys = (
        {"threshold": wanted["threshold"] * unit, "observations_per_year": wanted.get("obs_per_year")}
        if model == "gpd"
        else {}
    )
    risk = bt.risk(model, series_of(dataset, model, wanted).to_numpy() * unit, **keys)
    fit = bt.maximum_likelihood(risk)
    assert -fit.loglik - risk.target.count * np.log(unit) == pytest.approx(wanted["nll"], abs=1e-5)
    for name, error in wanted["se"].items():
        size = 1 if name == "shape" else unit
        assert fit.parameters[name] / size == pytest.approx(wanted[name], abs=1e-3 * error)
        assert fit.standard_errors[name] / size == pytest.approx(error, rel=2e-3)
    assert fit.parameter_interval("shape") == pytest.approx(wanted["shape_profile95"], abs=2e-4)
    levels = {float(level): entry for level, entry in wanted.get("quantile", {}).items()}
    levels |= {fit.level_of(float(years)): entry for years, entry in wanted.get("return_level", {}).items()}
    for level, entry in levels.items():
        assert fit.quantile(level) / unit == pytest.approx(entry["estimate"], rel=2e-4)
        assert np.array(fit.quantile_interval(level)) / unit == pytest.approx(entry["profile95"], rel=1e-3)


def test_published_tornado_fit():
    fit = bt.maximum_likelihood(bt.risk("gev", TORNADO))
    assert list(fit.parameters.values()) == pytest.approx([9.61, 4.82, 0.89], abs=0.005)
    assert list(fit.standard_errors.values()) == pytest.approx([1.26, 1.50, 0.34], abs=0.005)
    assert fit.return_level(10) == pytest.approx(44.5, abs=0.05)


@given(st.floats(-9, 9), st.floats(-1000, 1000))
@settings(max_examples=15)
def test_the_fit_does_not_depend_on_unit_or_origin(power, shift):
    fit = bt.maximum_likelihood(bt.risk("gev", (np.array(NEAR_GUMBEL) + shift) * 10**power))
    assert fit.parameters["shape"] == pytest.approx(0.0040, abs=1e-4)
    assert fit.quantile() / 10**power - shift == pytest.approx(25.983, abs=1e-3)


def test_no_maximum_is_said_and_the_bayesian_fit_still_answers():
    entry = quick_results(bt.risk("gpd", [1, 2, 3, 4, 5], threshold=0))
    assert entry["mle"]["parameters"]["shape"] is None
    assert entry["statements"]["A1"]["value"] is None
    assert entry["statements"]["A10"]["value"] > 5
    assert "no-mle" in {warning["code"] for warning in entry["warnings"]}


def test_the_profile_interval_of_a_heavy_tail_reaches_both_roots():
    data = stats.genextreme.rvs(-0.6, 10, 3, 35, random_state=11)
    fit = bt.maximum_likelihood(bt.risk("gev", data))

    def deviance(quantile):
        def misfit(point):
            loc, shape = point
            scale = (quantile - loc) / stats.genextreme.ppf(0.995, -shape)
            return min(-stats.genextreme.logpdf(data, -shape, loc, scale).sum(), 1e6)

        start = min(((fit.parameters["loc"], shape) for shape in np.linspace(0, 2, 21)), key=misfit)
        return 2 * (fit.loglik + optimize.minimize(misfit, start, method="Nelder-Mead", tol=1e-6).fun)

    assert [deviance(end) for end in fit.quantile_interval()] == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=0.005)


def test_a_limit_that_nothing_bounds_is_called_unbounded():
    risk = bt.risk("gev", TORNADO[:8], bounds={"shape": {"lower": -0.5}})  # with a bound, A5 is by profile likelihood
    interval = quick_results(risk)["statements"]["A5"]
    assert (interval["upper"], interval["lower"] > 0) == (None, True)
    assert "no limit" in interval["text"]


@pytest.mark.parametrize(
    ("model", "peer", "keys"),
    [
        ("student-t", stats.t, {}),
        ("logistic", stats.logistic, {}),
        ("laplace", stats.laplace, {}),
        ("gumbel", stats.gumbel_r, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("burr", stats.burr12, {"floc": 0}),
    ],
)
def test_other_families_reach_scipys_maximum(model, peer, keys):
    data = stats.burr12.rvs(3, 1.2, scale=5, size=81, random_state=2)
    start = {"student-t": ((3,), {"loc": 5, "scale": 2})}.get(model, ((), {}))  # SciPy's own start ends far off
    theirs = peer(*peer.fit(data, *start[0], **start[1], **keys))
    fit = bt.maximum_likelihood(bt.risk(model, data))
    assert fit.loglik == pytest.approx(theirs.logpdf(data).sum(), abs=1e-4)
    assert fit.quantile() == pytest.approx(theirs.ppf(0.995), rel=2e-3)


def matched(model, data, method, **keys):
    found = match_moments(bt.risk(model, data, **keys).target, method)
    return {name: float(values[0]) for name, values in found.items()}


def test_moments_match_closed_forms():
    data = stats.genpareto.rvs(0.1, scale=2, size=60, random_state=0)
    ratio = (data.mean() / data.std(ddof=1)) ** 2
    assert matched("gamma", data, "moments") == pytest.approx({"alpha": ratio, "scale": data.mean()}, rel=1e-4)
    found = matched("gpd", data, "moments", threshold=0)
    assert (found["shape"], found["scale"]) == pytest.approx(((1 - ratio) / 2, data.mean() * (1 + ratio) / 2), abs=2e-3)
    shape = 2 - np.divide(*stats.lmoment(data, [1, 2]))
    assert matched("gpd", data, "l-moments", threshold=0)["shape"] == pytest.approx(shape, abs=1e-3)


def test_l_moments_of_the_gev_match_hoskings_equation():
    first, skewness = stats.lmoment(NEAR_GUMBEL, [1, 3])
    shape = optimize.brentq(lambda x: 2 * (1 - 3**x) / (1 - 2**x) - 3 - skewness, -0.9, 0.95)
    found = matched("gev", NEAR_GUMBEL, "l-moments")
    assert found["shape"] == pytest.approx(shape, abs=1e-3)
    assert stats.genextreme.mean(-found["shape"], found["loc"], found["scale"]) == pytest.approx(first, rel=1e-5)


def test_two_shapes_are_recovered_and_an_impossible_kurtosis_is_not_invented():
    data = stats.burr12.isf((np.arange(4000) + 0.5) / 4000, 2, 2.5, scale=np.sqrt(2.5))
    assert matched("burr", data, "l-moments") == pytest.approx({"scale": 1, "power": 2, "shape": 0.2}, abs=0.01)
    assert np.isnan(matched("student-t", TORNADO, "moments", df=1.5)["scale"])


def test_distances_match_scipy_and_pass_over_padding():
    data = np.sort(np.random.default_rng(0).exponential(size=25))
    peers = [
        stats.goodness_of_fit(
            stats.expon, data, known_params={"loc": 0, "scale": 1}, statistic=name, n_mc_samples=2
        ).statistic
        for name in ("ks", "ad")
    ]
    assert list(distances(-data).values()) == pytest.approx(peers)
    assert list(distances(-np.append([0, 0, 0], data)).values()) == pytest.approx(peers)


def test_p_values_allow_for_fitted_parameters():
    data = stats.t.rvs(3, size=60, random_state=1)
    tests = bootstrap(bt.maximum_likelihood(bt.risk("normal", data)).optimum, 0.995, 4000, 1).goodness_of_fit.to_dict()
    histories = np.vstack([data, np.random.default_rng(0).standard_normal((4000, 60))])
    cdf, rank = stats.norm.cdf(np.sort(stats.zscore(histories, axis=1))), np.arange(1, 61)
    by_hand = {
        "kolmogorov_smirnov": np.maximum(rank / 60 - cdf, cdf - (rank - 1) / 60).max(axis=1),
        "anderson_darling": -60 - np.mean((2 * rank - 1) * np.log(cdf * (1 - cdf[:, ::-1])), axis=1),
    }
    for name, values in by_hand.items():
        assert tests[name]["p_value"] == pytest.approx(np.mean(values[1:] >= values[0]), abs=4 * np.sqrt(0.5 / 4000))
    assert (
        stats.kstest(data, stats.norm(data.mean(), data.std()).cdf).pvalue > 2 * tests["kolmogorov_smirnov"]["p_value"]
    )


def test_the_bootstrap_is_bounded_and_counts_its_failures():
    resampled = bootstrap(bt.maximum_likelihood(bt.risk("gev", NEAR_GUMBEL[:12])).optimum, 0.995, 500, 1)
    assert resampled.failed > 0
    assert len(resampled.quantiles) + resampled.failed == 500


def on_a_grid(data, shapes, level):
    shape, scale = np.meshgrid(shapes, np.geomspace(0.2, 5, 700) * data.mean())
    loglik = stats.genpareto.logpdf(data[:, None, None], shape, 0, scale).sum(axis=0)
    return loglik, stats.genpareto.ppf(level, shape, 0, scale)


@pytest.mark.parametrize(
    ("model", "shape", "seed"), [("gpd", -0.1, 11), ("gpd", 0.2, 3), ("pareto", 0.1, 10), ("pareto", 0.1, 4)]
)
def test_profile_limits_match_a_grid_in_awkward_samples(model, shape, seed):
    data = stats.genpareto.rvs(shape, size=30, random_state=seed)
    risk = bt.risk(model, data, **({"threshold": 0} if model == "gpd" else {}))
    fit = bt.maximum_likelihood(risk)
    loglik, quantiles = on_a_grid(data, np.linspace(-1 if model == "gpd" else 0, 1.6, 400), 0.995)
    inside = quantiles[loglik > fit.loglik - stats.chi2.ppf(0.95, 1) / 2]
    assert fit.quantile_interval() == pytest.approx((inside.min(), inside.max()), rel=0.02)
    in_bulk = maximise(risk.target.with_history(np.array([data, 2 * data])))
    assert np.array(quantile_limits(in_bulk, 0.995, 0.95))[:, 0] == pytest.approx(fit.quantile_interval(), rel=0.005)


@pytest.mark.parametrize("model", ["student-t", "skew-t", "pearson-iv", "normal-gpd"])
def test_a_heavy_tailed_family_has_an_estimate_on_light_tails(model):
    histories = np.random.default_rng(6).normal(size=(60, 100))
    optimum = maximise(bt.risk(model, histories[0]).target.with_history(histories))
    assert optimum.exists.all()
    assert bt.maximum_likelihood(bt.risk(model, histories[0])).loglik == pytest.approx(optimum.peak.height[0], abs=1e-3)


def test_the_bootstrap_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bars():
        bootstrap(bt.maximum_likelihood(bt.risk("gev", NEAR_GUMBEL)).optimum, 0.995, 2000, 1)
    assert "Bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize(("model", "variance"), [("normal", 1), ("logistic", np.pi**2 / 3)])
def test_moments_are_taken_about_a_fixed_mean(model, variance):
    returns = np.random.default_rng(0).normal(-0.1, 0.1, 25)
    found = match_moments(bt.risk(model, returns, values="log-returns", mean=0.05).target, "moments")
    assert found["scale"] == pytest.approx(np.sqrt(np.mean((returns - 0.05) ** 2) / variance))


@pytest.mark.parametrize("row", [6, 39, 68])
def test_profile_limits_of_a_dozen_maxima_are_the_roots_nearest_the_estimate(row):
    # The likelihood rises again towards a shape of 10, and one contour has two summits.
    data = stats.genextreme.rvs(-0.2, size=(70, 12), random_state=1)[row]
    fit = bt.maximum_likelihood(bt.risk("gev", data))
    shapes, locs = np.meshgrid(np.linspace(-0.9999, 1.5, 250), np.linspace(-1.2, 1.1, 400))

    def deviance(quantile):
        scales = (quantile - locs) / stats.genextreme.ppf(0.995, -shapes)
        return 2 * (fit.loglik - stats.genextreme.logpdf(data[:, None, None], -shapes, locs, scales).sum(axis=0).max())

    assert [deviance(end) for end in fit.quantile_interval()] == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=0.05)


def test_a_limit_found_in_bulk_is_not_the_far_side_of_the_contour():
    # The search for this lower limit runs down to a shape of 0, where the contour also has a highest quantile.
    histories = np.random.default_rng(30).pareto(4, (60, 30)) + 1e-3
    lower = quantile_limits(maximise(bt.risk("pareto", histories[0]).target.with_history(histories)), 0.995, 0.95)[0]
    scales, shapes = np.meshgrid(np.geomspace(0.1, 0.6, 400), np.linspace(1e-6, 0.6, 60))
    heights = stats.genpareto.logpdf(histories[48, :, None, None], shapes, scale=scales).sum(axis=0)
    inside = 2 * (heights.max() - heights) < stats.chi2.ppf(0.95, 1)
    assert lower[48] == pytest.approx(stats.genpareto.ppf(0.995, shapes, scale=scales)[inside].min(), rel=0.01)
