"""What is known about each observation, from the keys to the figures. The files in simulated/ are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayes_tail as bt
from bayes_tail.data.parsing.bands import band_ends
from bayes_tail.dependence.histories import loss_history
from bayes_tail.numerics.backend import NUMPY, pytensor_namespace
from bayes_tail.risks.families.observations.recording import Recording
from tests.samples import quick_results

FILES = Path(__file__).parent / "simulated"
INF = np.inf
YEARLY = {"threshold": 20, "observed_years": 30, "basis": "annual-maximum"}
CLAIMS = np.random.default_rng(0).lognormal(3, 1, 80)
COUNTS, EDGES = [41, 62, 88, 57, 31, 14, 3], [0, 50, 100, 250, 500, 1000, 2500, 5000]


def file(name):
    return {"file": str(FILES / f"{name}.csv")}


def column(name):
    return pd.read_csv(FILES / f"{name}.csv").iloc[:, -1].to_numpy(float)


def warnings_of(risk):
    return {notice.code: notice.message for notice in risk.notices(0.995)}


def predictive(risk):
    return float(bt.sample(risk, engine="fast", draws=40_000).predictive.quantile(0.995))


def by_quadrature(log_posterior, survival, most):
    weights = special.softmax(np.nan_to_num(log_posterior, nan=-INF))
    return optimize.brentq(lambda x: np.sum(weights * survival(x)) - 0.005, most / 1e4, most)


def gev_grid(locs, scales):
    loc, log_scale, shape = np.meshgrid(
        np.linspace(*locs, 36), np.linspace(*np.log(scales), 36), np.linspace(-0.5, 1.4, 40)
    )
    return stats.genextreme(-shape.ravel(), loc.ravel(), np.exp(log_scale).ravel()), -2 * shape.ravel() ** 2


def lognormal_grid(log_medians, log_sds):
    log_median, log_log_sd = np.meshgrid(np.linspace(*log_medians, 200), np.linspace(*np.log(log_sds), 80))
    return stats.lognorm(np.exp(log_log_sd).ravel(), scale=np.exp(log_median).ravel()), -(log_log_sd.ravel() ** 2) / 2


# The figures, against quadrature under the documented priors


def test_rounded_excesses_over_a_threshold_inside_a_rounding_interval():
    risk = bt.risk("gpd", file("rounded"), rounded_to=1, **YEARLY)
    above = column("rounded")[column("rounded") > 20, None]
    log_scale, shape = (each.ravel() for each in np.meshgrid(np.linspace(0, 2, 60), np.linspace(-0.4, 1, 60)))
    grid = stats.genpareto(shape, 20.5, np.exp(log_scale))
    with np.errstate(divide="ignore"):
        log_posterior = np.log(grid.sf(above - 0.5) - grid.sf(above + 0.5)).sum(axis=0) - 2 * shape**2
    expected = by_quadrature(log_posterior, lambda x: 1 - (1 + grid.sf(x) / 30) ** -len(above), 1000)
    assert expected == pytest.approx(60.6, abs=0.1)
    assert predictive(risk) == pytest.approx(expected, rel=0.02)
    assert "20.5" in warnings_of(risk)["threshold-moved"]


def test_counts_in_bands():
    risk = bt.risk("lognormal", file("claim_bands"), bands=True)
    grid, log_prior = lognormal_grid((4.7, 5.6), (0.9, 1.4))
    log_posterior = COUNTS @ np.log(np.diff(grid.cdf(np.array(EDGES)[:, None]), axis=0)) + log_prior
    assert risk.count == 296
    assert bt.maximum_likelihood(risk).quantile() == pytest.approx(3003, abs=1)
    assert predictive(risk) == pytest.approx(by_quadrature(log_posterior, grid.sf, 1e5), rel=0.01)


def test_a_reporting_threshold_gives_the_figure_for_a_reported_loss():
    risk = bt.risk("lognormal", file("truncated_claims"), reporting_threshold=10_000)
    grid, log_prior = lognormal_grid((-60, 11), (0.8, 8))
    log_posterior = (grid.logpdf(column("truncated_claims")[:, None]) - grid.logsf(1e4)).sum(axis=0) + log_prior
    expected = by_quadrature(log_posterior, lambda x: np.exp(grid.logsf(x) - grid.logsf(1e4)), 1e9)
    assert bt.maximum_likelihood(risk).quantile() == pytest.approx(1_566_651, rel=1e-3)
    assert predictive(risk) == pytest.approx(expected, rel=0.05)
    assert "above 10,000" in risk.outcome


def test_a_truncated_pareto_has_a_proper_posterior():
    risk = bt.risk("pareto", file("truncated_claims"), reporting_threshold=10_000)
    log_scale, shape = (each.ravel() for each in np.meshgrid(np.linspace(-8, 12, 200), np.linspace(0.02, 2, 80)))
    grid = stats.genpareto(shape, 0, np.exp(log_scale))
    share = grid.sf(1e4)
    with np.errstate(divide="ignore"):
        log_prior = np.log(share / (share + 0.001)) - 2 * shape**2
    log_posterior = (grid.logpdf(column("truncated_claims")[:, None]) - grid.logsf(1e4)).sum(axis=0) + log_prior
    expected = by_quadrature(log_posterior, lambda x: np.exp(grid.logsf(x) - grid.logsf(1e4)), 1e9)
    assert predictive(risk) == pytest.approx(expected, rel=0.04)


def test_historic_floods():
    risk = bt.risk("gev", file("historic_floods"), historic={"since": 1862})
    grid, log_prior = gev_grid((700, 1300), (200, 650))
    log_posterior = grid.logpdf(column("historic_floods")[:, None]).sum(axis=0) + 116 * grid.logcdf(3500) + log_prior
    expected = by_quadrature(log_posterior, grid.sf, 1e5)
    assert expected == pytest.approx(5176, rel=0.02)
    assert predictive(risk) == pytest.approx(expected, rel=0.02)
    assert risk.outcomes_seen == 159
    undated = bt.risk("gev", column("historic_floods"), historic={"years": 116, "threshold": 3500})
    assert bt.maximum_likelihood(undated).loglik == pytest.approx(bt.maximum_likelihood(risk).loglik)


def test_the_largest_since_a_year_may_lie_in_the_gauged_record():
    floods = pd.Series(column("historic_floods")[3:], pd.date_range("1981", periods=40, freq="YS"))
    period = bt.risk("gev", floods, historic={"since": 1900}).historic_period
    assert (period.absent, period.threshold) == (81, 2960)
    assert bt.risk("gev", floods, historic={"since": 1900}, window={"first_year": 1950}).historic_period.absent == 31


def test_annual_maxima_with_the_days_on_which_they_happened():
    grid, log_prior = gev_grid((88, 114), (12, 32))
    expected = by_quadrature(grid.logpdf(column("dated_maxima")[:, None]).sum(axis=0) + log_prior, grid.sf, 1e4)
    assert expected == pytest.approx(203, rel=0.01)
    assert predictive(bt.risk("gev", file("dated_maxima"))) == pytest.approx(expected, rel=0.015)


def test_a_mass_of_zero_years():
    peaks = column("zero_years")
    grid, log_prior = gev_grid((600, 2000), (400, 1600))
    log_posterior = grid.logpdf(peaks[peaks > 0, None]).sum(axis=0) + log_prior
    expected = by_quadrature(log_posterior, lambda x: 28.5 / 41 * grid.sf(x), 1e5)
    assert expected == pytest.approx(8638, rel=0.015)
    assert predictive(bt.risk("gev", file("zero_years"), zero_mass=True)) == pytest.approx(expected, rel=0.03)


def test_a_low_outlier_and_a_policy_limit_are_censored():
    losses = np.append(np.minimum(CLAIMS, 60), [1e-7, 0])
    risk = bt.risk("lognormal", losses, policy_limit=60, low_outlier_threshold=1)
    grid, log_prior = lognormal_grid((2.4, 3.7), (0.7, 1.7))
    exact = grid.logpdf(losses[(losses >= 1) & (losses < 60), None]).sum(axis=0)
    log_posterior = exact + np.sum(losses == 60) * grid.logsf(60) + np.sum(losses < 1) * grid.logcdf(1) + log_prior
    assert predictive(risk) == pytest.approx(by_quadrature(log_posterior, grid.sf, 1e4), rel=0.015)


def test_intervals_have_the_estimate_of_scipy():
    lower = np.where(np.arange(80) % 3, CLAIMS, 10 * (CLAIMS // 10))
    upper = np.where(np.arange(80) % 3, CLAIMS, lower + 10)
    table = pd.DataFrame({"loss": CLAIMS, "from": lower, "to": upper})
    risk = bt.risk("weibull", table, intervals={"lower": "from", "upper": "to"})
    power, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(lower, upper), floc=0)
    assert bt.maximum_likelihood(risk).parameters == pytest.approx({"scale": scale, "power": power}, rel=1e-3)
    assert risk.target.empirical_tail() is None
    assert risk.target.observed is None


# Ways to give bands


@pytest.mark.parametrize(
    ("data", "bands"),
    [
        (COUNTS, EDGES),
        (pd.Series(COUNTS, pd.IntervalIndex.from_breaks(EDGES)), True),
        (pd.DataFrame({"from": EDGES[:-1], "to": EDGES[1:], "n": COUNTS}), True),
        (COUNTS, ["under 50", "50-100", "100 to 250", "250-500", "500-1,000", "1k-2.5k", "£2,500 - £5,000"]),
    ],
)
def test_bands_are_read_in_many_forms(data, bands):
    assert bt.maximum_likelihood(bt.risk("lognormal", data, bands=bands)).quantile() == pytest.approx(3003, abs=1)


def test_the_last_band_may_be_open():
    fit = bt.maximum_likelihood(bt.risk("lognormal", COUNTS, bands=EDGES[:-1]))
    chances = np.diff(stats.lognorm.cdf([*EDGES[:-1], INF], fit.parameters["log_sd"], 0, fit.parameters["scale"]))
    assert fit.loglik == pytest.approx(COUNTS @ np.log(chances))


@pytest.mark.parametrize(
    ("label", "ends"),
    [("5000+", (5000, INF)), ("<50", (-INF, 50)), ("5-10k", (5e3, 1e4)), ("500-1k", (500, 1e3)), ("2019-03", None)],
)
def test_labels_of_bands(label, ends):
    assert band_ends(label) == ends


# Simulated histories are recorded as the data were

RECORDED = {
    "bands": ("gamma", COUNTS, {"bands": EDGES}),
    "limit, threshold and rounding": (
        "lognormal",
        np.minimum(5 * np.round(CLAIMS[CLAIMS > 11] / 5), 60),
        {"policy_limit": 60, "reporting_threshold": 11, "rounded_to": 5},
    ),
    "historic": ("gev", file("historic_floods"), {"historic": {"since": 1862}, "low_outlier_threshold": 700}),
    "zeros": ("gev", file("zero_years"), {"zero_mass": True}),
    "reported": ("student-t", CLAIMS, {"reporting_threshold": 10}),
    "rounded tail": ("gpd", file("rounded"), {"rounded_to": 1, "threshold": 20}),
    "banded tail": ("gpd", COUNTS, {"bands": EDGES[:-1], "threshold": 100}),
}


def recorded(case):
    model, data, keys = RECORDED[case]
    target = bt.risk(model, data, **keys).target
    peak = target.maximise(target.posterior_objective()).point[:, 0]
    return target, [target.parameters_at(peak + move) for move in (0.0, 0.05)]


@pytest.mark.parametrize("case", RECORDED)
def test_the_score_of_simulated_histories_has_mean_zero(case):
    """This holds only if they are recorded by the very rule that the likelihood assumes."""
    target, (truth, _) = recorded(case)
    again = target.with_history(target.simulate(truth, np.random.default_rng(0), 1500))
    for name in target.coordinates:
        ahead, behind = (again.log_likelihood(NUMPY, truth | {name: truth[name] * k}) for k in (1 + 1e-6, 1 - 1e-6))
        assert abs(stats.ttest_1samp(ahead - behind, 0).statistic) < 4


@pytest.mark.pymc
@pytest.mark.parametrize("case", RECORDED)
def test_pymc_has_the_same_likelihood(case):
    import pymc as pm

    target, points = recorded(case)
    in_pymc = []
    for point in points:
        with pm.Model() as model:
            target.observe(pytensor_namespace(), {name: np.float64(value) for name, value in point.items()})
        in_pymc.append(model.observedlogp.eval(mode="FAST_COMPILE"))
    assert np.diff(in_pymc) == pytest.approx(np.diff([target.log_likelihood(NUMPY, x) for x in points]), rel=1e-7)
    assert "observed" in target.to_pymc().named_vars


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(0.01, 100), st.sampled_from([0, 0.1, 1, 5]), st.floats(20, 90), st.floats(0, 10))
def test_a_true_loss_lies_between_the_ends_of_what_is_written(loss, step, limit, floor):
    rule = Recording(*(np.array([each], dtype=float) for each in (-INF, limit, floor, step)))
    lower, upper = rule.ends_of(rule.written(np.array([loss])))
    assert lower[0] - 1e-9 <= loss <= upper[0] + 1e-9


# Plots and pairing


def test_plotting_positions_allow_for_what_is_known():
    floods, shares = bt.risk("gev", file("historic_floods"), historic={"since": 1862}).target.plotting_positions()
    assert floods[-3:].tolist() == [3500, 3900, 4200]
    np.testing.assert_allclose(shares[-4:], [1 - 157 / 160 * 40 / 41, 3 / 160, 2 / 160, 1 / 160])
    edges, shares = bt.risk("lognormal", COUNTS, bands=EDGES).target.plotting_positions()
    assert edges.tolist() == EDGES[:-1]
    np.testing.assert_allclose(shares, np.cumsum(COUNTS[::-1])[::-1] / 297)
    losses, shares = bt.risk("lognormal", np.minimum(CLAIMS, 60), policy_limit=60).target.plotting_positions()
    assert losses.max() < 60
    assert shares[-1] == pytest.approx((np.sum(CLAIMS >= 60) + 1) / 81)


def test_ranks_are_given_only_for_the_worst_of_one_sample():
    assert bt.risk("lognormal", np.minimum(CLAIMS, 60), policy_limit=60).target.empirical_tail() is None
    assert bt.risk("gev", file("historic_floods"), historic={"since": 1862}).target.empirical_tail() is None
    losses, shares = bt.risk("lognormal", CLAIMS, low_outlier_threshold=10).target.empirical_tail()
    assert losses.tolist() == sorted(CLAIMS[CLAIMS >= 10])
    np.testing.assert_allclose(shares, np.arange(len(losses), 0, -1) / 81)


def test_a_copula_pairs_neither_historic_events_nor_bands():
    assert len(loss_history(bt.risk("gev", file("historic_floods"), historic={"since": 1862}))) == 40
    with pytest.raises(bt.InputError, match="with bands"):
        loss_history(bt.risk("lognormal", COUNTS, bands=EDGES))


# Without the key


@pytest.mark.parametrize(
    ("model", "data", "keys", "advice"),
    [
        ("gpd", file("rounded"), YEARLY, "rounded_to = 1"),
        ("lognormal", file("truncated_claims"), {}, "reporting_threshold = 10000"),
        ("gev", file("historic_floods"), {}, "historic = { since = 1862, threshold = 3500 }"),
        ("gev", file("zero_years"), {}, "zero_mass = true"),
        ("lognormal", [*CLAIMS[:12], 1e-5], {}, "low_outlier_threshold ="),
        ("gamma", np.minimum(CLAIMS, 60), {}, "policy_limit"),
        ("gpd", file("dated_maxima"), {"threshold": 90, "basis": "annual-total"}, 'model = "gev"'),
    ],
)
def test_the_warning_names_the_key(model, data, keys, advice):
    assert any(advice in message for message in warnings_of(bt.risk(model, data, **keys)).values())


@pytest.mark.parametrize(
    ("model", "distribution"),
    [("lognormal", stats.lognorm(1)), ("weibull", stats.weibull_min(0.8)), ("gev", stats.genextreme(-0.2, 10, 2))],
)
def test_clean_data_seldom_raise_a_sign(model, distribution):
    samples = [distribution.rvs(size, random_state=seed) for seed in range(50) for size in (12, 40, 200)]
    assert sum(bool(bt.risk(model, each).signs_of_keys()) for each in samples) <= 3


def test_amounts_by_age_group_are_not_taken_for_counts_in_bands():
    ages = [f"{age}-{age + 4}" for age in range(20, 90, 5)]
    assert "looks-banded" not in warnings_of(bt.risk("lognormal", pd.Series(CLAIMS[:14], ages, name="x")))
    whole = pd.Series(np.ceil(CLAIMS[:14]), ages)
    assert "looks-banded" in warnings_of(bt.risk("lognormal", whole.rename("amount paid")))
    for table in (whole, whole.rename("losses"), whole / whole.sum()):
        with pytest.raises(bt.InputError, match="set bands = true"):
            bt.risk("lognormal", table)


def test_a_gap_early_in_the_gauged_record_is_not_taken_for_history_in_silence():
    peaks = pd.Series(CLAIMS[:42], pd.Index([1930, 1931, *range(1933, 1973)], name="year"))
    assert "historic-implausible" in warnings_of(bt.risk("gev", peaks, historic={"since": 1860}))
    stated = {"since": 1860, "until": 1929, "threshold": peaks.max()}
    assert "historic-implausible" not in warnings_of(bt.risk("gev", peaks, historic=stated))
    assert "historic-implausible" not in warnings_of(bt.risk("gev", file("historic_floods"), historic={"since": 1862}))


@pytest.mark.pymc
def test_covariates_that_pymc_would_name_alike_are_refused_there():
    table = pd.DataFrame({"loss": CLAIMS[:26], "a/b": CLAIMS[26:52], "a_b": CLAIMS[52:78]})
    risk = bt.risk("gumbel", table, covariates={"loc": ["a/b", "a_b"], "at": {"a/b": 20, "a_b": 20}})
    with pytest.raises(bt.InputError, match="both loc_a/b and loc_a_b"):
        risk.to_pymc()


def test_a_blank_limit_is_no_limit_and_a_blank_covariate_is_refused():
    table = pd.DataFrame({"loss": np.minimum(CLAIMS, 60), "limit": np.where(np.arange(80) % 2, 60, np.nan)})
    at_limit = np.sum(CLAIMS[1::2] >= 60)
    assert np.sum(~bt.risk("lognormal", table, policy_limit="limit").observations.exact) == at_limit
    with pytest.raises(bt.InputError, match="blank"):
        bt.risk("gev", table, covariates={"loc": "limit", "at": {"limit": 1}})


def test_no_claim_at_its_limit_is_no_warning():
    assert "censored" not in warnings_of(bt.risk("gpd", CLAIMS, threshold=20, policy_limit=1e6))


@pytest.mark.parametrize(
    ("model", "data", "keys", "cause"),
    [
        ("lognormal", file("claim_bands"), {}, "set bands = true"),
        ("lognormal", file("zero_years"), {}, "zero_mass = true"),
        ("lognormal", COUNTS, {"bands": EDGES[:4]}, "do not match 7 counts"),
        ("lognormal", [0.5, 0.3, 0.2], {"bands": [0, 1, 2]}, "not a count"),
        ("lognormal", [0, 30, 0], {"bands": [0, 1, 2]}, "no spread"),
        ("lognormal", [1e9, 1e9, 1], {"bands": [0, 1, 2]}, "add up to"),
        ("lognormal", CLAIMS, {"rounded_to": 1}, "no multiple of 1"),
        ("lognormal", CLAIMS, {"low_outlier_threshold": 1e6}, "no spread|improper"),
        ("lognormal", CLAIMS, {"zero_mass": True, "reporting_threshold": 1}, "cannot be used with"),
        ("gev", CLAIMS, {"historic": {"since": 1900}}, "needs dated data"),
        ("gev", file("historic_floods"), {"historic": {"since": 1900}}, "1862 comes before"),
        ("gpd", COUNTS, {"bands": EDGES, "threshold": 120}, "between 100 and 250"),
        ("gpd", CLAIMS, {"threshold": 20, "zero_mass": True}, "has no key 'zero_mass'"),
        ("ar1", CLAIMS, {"policy_limit": 1e6}, "has no key 'policy_limit'"),
        ("normal", CLAIMS / 1e3, {"values": "returns", "policy_limit": 1}, 'values = "losses"'),
        ("gpd", CLAIMS, YEARLY | {"future_exposure": 5e6}, "as a multiple"),
        ("gpd", CLAIMS, YEARLY | {"observed_years": 1e9}, "the most is 10,000,000"),
    ],
)
def test_bad_input_names_its_cause(model, data, keys, cause):
    with pytest.raises(bt.InputError, match=cause):
        bt.risk(model, data, **keys)


def test_next_years_exposure_is_not_ignored_in_silence():
    claims = pd.Series(CLAIMS, pd.date_range("2020-01-05", "2023-12-28", periods=80))
    exposure = {2020: 10, 2021: 11, 2022: 12, 2023: 13, 2024: 15}
    risk = bt.risk("gpd", claims, threshold=20, basis="annual-maximum", past_exposure=exposure)
    assert "future_exposure = 15" in warnings_of(risk)["unused-exposure"]
    assert "unused-exposure" not in warnings_of(risk.with_keys(future_exposure=15))


def test_the_chance_of_exceeding_stays_below_one_with_a_covariate():
    table = pd.DataFrame({"loss": [0.5, 0.2, 0.7, 2, 3, 1.5, 9.0], "x": [0, 0, 0, 0, 0, 0, 5.0]})
    target = bt.risk("exponential", table, threshold=1, covariates={"loc": "x", "at": {"x": 0}}).target
    point = {"scale": np.array(1.0), "exceedance_probability": np.array(0.5), "loc_x": np.array(1.0)}
    # The last claim exceeds for certain, and the others with chance 1/2. Every excess is a standard exponential.
    assert target.log_likelihood(NUMPY, point) == pytest.approx(6 * np.log(0.5) - (1 + 2 + 0.5 + 8))


# From diagnose to a study that is run and reproduced


@pytest.mark.parametrize(
    ("name", "model", "line"),
    [
        ("claim_bands", "lognormal", "bands = true"),
        ("truncated_claims", "lognormal", "reporting_threshold = 10000"),
        ("historic_floods", "gev", "historic = { since = 1862, threshold = 3500 }"),
        ("zero_years", "gev", "zero_mass = true"),
        ("rounded", "gpd", "rounded_to = 1"),
        ("dated_maxima", "gev", 'model = "gev"'),
    ],
)
def test_diagnose_writes_the_key(name, model, line):
    study = bt.diagnose(FILES / f"{name}.csv")["study"]
    assert study["model"] == model
    assert f"\n{line}" in study["text"]


def test_a_fit_of_bands_from_a_table_is_reproduced(tmp_path):
    table = pd.read_csv(FILES / "claim_bands.csv")
    risk = bt.risk("lognormal", table, bands=True)
    results = bt.fit(risk, engine="fast", progress=False, robustness=["lognormal", "weibull"], simulations=0)
    statements = results["risks"]["claims"]["statements"]
    assert statements["R8"]["value"] >= 0.99 * statements["A8"]["value"] > 3003
    assert "by AIC" in statements["R1"]["text"]
    bt.save(results, tmp_path)
    assert bt.reproduce(tmp_path)


@pytest.mark.pymc
@pytest.mark.parametrize(("threshold", "is_warned"), [(0.3, False), (10.0, True)])
def test_a_lognormal_that_may_lie_almost_wholly_below_its_threshold_is_warned_of(threshold, is_warned):
    # The quantiles of a standard lognormal above the threshold: far out, they might as well be a Pareto's.
    shares = stats.lognorm.sf(threshold, 1) * (np.arange(300) + 0.5) / 300
    entry = quick_results(bt.risk("lognormal", stats.lognorm.isf(shares, 1), reporting_threshold=threshold))
    assert ("mostly-unreported" in [warning["code"] for warning in entry["warnings"]]) == is_warned
