import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_tail as bt
from bayes_tail.frequentist.bootstrap import bootstrap
from bayes_tail.frequentist.likelihood import maximise
from bayes_tail.numerics.backend import NUMPY
from tests.outside import outside_table, reference
from tests.risks.histories import claims, warning

STEADY = claims([28, 33, 25, 31, 36, 27, 30, 29, 35, 26, 32, 28])
ERRATIC_COUNTS = [12, 15, 11, 14, 55, 61, 49, 13, 10, 16, 12, 58, 52, 14, 11, 15]
ERRATIC = claims(ERRATIC_COUNTS)


def total(data=STEADY, **keys):
    return bt.risk("gpd", data, **{"threshold": 4, "basis": "annual-total", **keys})


def fast(risk, draws=2000):
    posterior = bt.sample(risk, engine="fast", draws=draws)
    assert posterior.sample.engine == "fast"
    return posterior


def simulate_years(draws, data, counts, rng, cap=math.inf):
    """Claim by claim with SciPy: one year for each draw, whose count is given."""
    year = np.repeat(np.arange(len(counts)), counts)
    large = 4 + stats.genpareto.rvs(draws["shape"][year], scale=draws["scale"][year], random_state=rng)
    small = rng.choice(data[data <= 4].to_numpy(), len(year))
    amounts = np.where(rng.random(len(year)) < draws["exceedance_probability"][year], large, small)
    return np.bincount(year, np.minimum(amounts, cap), len(counts))


@pytest.mark.parametrize("frequency", ["poisson", "negative-binomial", "hmm"])
def test_the_predictive_total_matches_years_simulated_under_one_draw_each(frequency):
    risk = total(ERRATIC, frequency=frequency, future_exposure=1.5, loss_cap=40)
    posterior, rng = fast(risk), np.random.default_rng(1)
    draws = {name: np.tile(values, 25) for name, values in posterior.draws.items()}
    if frequency == "hmm":
        high = rng.random(50_000) < risk.target.frequency.next_state(draws)[:, 1]
        counts = rng.poisson(1.5 * np.where(high, draws["rate_2"], draws["rate_1"]))
        assert np.median(draws["rate_2"]) == pytest.approx(55, rel=0.05)
    elif frequency == "poisson":
        counts = rng.poisson(1.5 * draws["rate"])
    else:
        counts = rng.negative_binomial(1 / draws["dispersion"], 1 / (1 + 1.5 * draws["rate"] * draws["dispersion"]))
    totals = simulate_years(draws, ERRATIC, counts, rng, cap=40)
    for level in (0.5, 0.995):
        error = math.sqrt(level * (1 - level) / len(totals))
        assert np.mean(totals <= posterior.quantile(level)) == pytest.approx(level, abs=4 * error)
    assert posterior.cte(0.99).value == pytest.approx(np.sort(totals)[-500:].mean(), rel=0.04)


@pytest.mark.parametrize("years", [5, 2005])
def test_an_exposure_time_that_the_dates_contradict_is_refused(years):
    dated = STEADY.set_axis(pd.date_range("2001-01-01", "2012-12-31", periods=len(STEADY)))
    with pytest.raises(bt.InputError, match="dated in 12 years"):
        total(dated, observed_years=years)


def test_the_rate_has_its_exact_gamma_posterior():
    rates = fast(total(), 8000).draws["rate"]
    exact = stats.gamma(len(STEADY), scale=1 / 12)
    assert np.quantile(rates, [0.1, 0.5, 0.9]) == pytest.approx(exact.ppf([0.1, 0.5, 0.9]), abs=0.1 * exact.std())


def test_the_negative_binomial_estimate_matches_scipy():
    def loss(x):
        return -stats.nbinom.logpmf(ERRATIC_COUNTS, 1 / x[1], 1 / (1 + x[0] * x[1])).sum()

    expected = optimize.minimize(loss, [25, 0.5], method="Nelder-Mead", tol=1e-9)
    risk = total(ERRATIC, frequency="negative-binomial")
    found = bt.maximum_likelihood(risk).parameters
    assert [found["rate"], found["dispersion"]] == pytest.approx(expected.x, rel=1e-4)
    gain = -expected.fun - stats.poisson.logpmf(ERRATIC_COUNTS, np.mean(ERRATIC_COUNTS)).sum()
    assert bt.maximum_likelihood(risk).loglik == pytest.approx(bt.maximum_likelihood(total(ERRATIC)).loglik + gain)
    assert warning(total(ERRATIC), "overdispersed")
    assert not warning(total(), "overdispersed")


def test_a_negative_binomial_on_steady_counts_is_nearly_poisson():
    plain, mixed = (bt.maximum_likelihood(total(frequency=kind)) for kind in ("poisson", "negative-binomial"))
    assert mixed.quantile() == pytest.approx(plain.quantile(), rel=1e-3)


def test_danish_claims_match_evd_on_both_annual_bases():
    expected, table = reference("danish")["gpd"]["loss_u10"], outside_table("danish")
    data = table.set_index(pd.to_datetime(table["date"]))["loss"]
    for basis in ("annual-total", "annual-maximum"):
        fit = bt.maximum_likelihood(bt.risk("gpd", data, threshold=10, basis=basis))
        found = [fit.parameters["scale"], fit.parameters["shape"], -fit.loglik]
        assert found == pytest.approx([expected[key] for key in ("scale", "shape", "nll")], rel=1e-5)
    # The level that is passed once in 200 years on average holds in a year with the chance exp(-1 / 200).
    assert fit.quantile(math.exp(-1 / 200)) == pytest.approx(expected["return_level"]["200"]["estimate"], rel=1e-4)


def test_mild_years_of_the_annual_maximum_come_from_the_losses_below_the_threshold():
    risk = bt.risk("gpd", STEADY, threshold=15, basis="annual-maximum")
    distribution = risk.target.distribution(bt.maximum_likelihood(risk).parameters)
    assert math.exp(distribution.logsf(9.0)) == pytest.approx(1 - math.exp(-np.sum(STEADY > 9) / 12))
    assert distribution.isf(distribution.logsf(9.0) + 1e-9) == STEADY[STEADY <= 9].max()
    assert distribution.quantile(1e-15) == 0


@pytest.mark.parametrize("basis", ["annual-maximum", "annual-total"])
def test_histories_are_refitted_in_bulk(basis):
    optimum = maximise(total(basis=basis).target)
    histories = optimum.target.simulate({k: v[0] for k, v in optimum.parameters.items()}, np.random.default_rng(0), 3)
    together = maximise(optimum.target.with_history(histories)).parameters
    if basis == "annual-total":
        assert together.pop("body_error") == pytest.approx(histories[:, 0], abs=1e-4)
        histories = histories[:, 1:]
    count, excesses = int(histories[1, 0]), histories[1, 1:][histories[1, 1:] > 0]
    alone = total(np.append(4 + excesses, np.ones(count - len(excesses))), basis=basis, observed_years=12)
    assert {k: v[1] for k, v in together.items()} == pytest.approx(bt.maximum_likelihood(alone).parameters, rel=1e-4)
    assert bootstrap(optimum, 0.995, 40, 1).failed == 0


def test_the_confidence_interval_allows_for_the_error_of_the_rate():
    # With the severity known, the quantile depends on the rate alone, so its limits are those of the rate.
    known = {"scale": 3, "shape": 0, "exceedance_probability": 0.3}
    fit = bt.maximum_likelihood(total(prior=known))
    ends = [total(prior=known | {"rate": rate}).target for rate in fit.parameter_interval("rate")]
    expected = [float(end.distribution(end.fixed).quantile(0.995)) for end in ends]
    assert fit.quantile_interval() == pytest.approx(expected, rel=1e-3)
    assert fit.standard_errors["rate"] == pytest.approx(math.sqrt(len(STEADY)) / 12, rel=1e-3)


@pytest.mark.parametrize("basis", ["annual-maximum", "annual-total"])
def test_the_unit_changes_nothing_else(basis):
    small, large = (fast(bt.risk("gpd", STEADY * unit, threshold=4 * unit, basis=basis), 400) for unit in (1, 1e6))
    assert large.quantile() == pytest.approx(1e6 * small.quantile(), rel=1e-4)


def test_claims_that_share_a_date_are_all_counted():
    doubled = pd.concat([STEADY, 100 * STEADY]).sort_index()
    assert total(doubled).past_years[1].sum() == pytest.approx(101 * STEADY.sum())
    assert total(doubled).yearly_counts.sum() == 2 * len(STEADY)


def test_a_file_of_large_claims_alone_needs_no_body():
    large = STEADY[STEADY > 4]
    posterior = fast(total(large))
    assert "exceedance_probability" not in posterior.sample.uncertain
    assert posterior.quantile(0.5) == pytest.approx(large.sum() / 12, rel=0.1)


def test_a_gap_is_flagged_and_stated_time_restores_the_rate():
    data = pd.concat([claims([3] * 20, 1, 1940), claims([3] * 20, 2, 2000)])

    def rate(**keys):
        return bt.maximum_likelihood(total(data, **keys)).parameters["rate"]

    assert rate() == pytest.approx(1.5)
    assert "between 1959" in warning(total(data), "gaps")
    assert warning(bt.risk("gpd", data, threshold=4), "gaps")
    for stated in (40, [[1940, 1959], [2000, 2019]]):
        assert rate(observed_years=stated) == pytest.approx(3)
        assert not warning(total(data, observed_years=stated), "gaps")
    assert rate(observed_years=50) == pytest.approx(2.4)
    assert rate(observed_years=[[1940, 1959], [2000, 2029]], window={"first_year": 1990}) == pytest.approx(2)
    assert bt.risk("gpd", data, threshold=4, observed_years=40).per_year == 3


def test_a_part_year_counts_as_the_part_that_was_seen():
    risk = total(claims([300] * 4)[:"2003-06-30"])
    assert risk.record.length == pytest.approx(3.5, abs=0.01)
    assert "2003" in warning(risk, "part-years")
    assert risk.past_years[0].tolist() == [2000, 2001, 2002]


def test_accounting_years_split_the_counts():
    risk = total(first_month=7, observed_years=[[1999, 2011]])
    assert risk.yearly_counts[1] == len(STEADY["2000-07-01":"2001-06-30"])


def test_past_and_future_exposure_scale_the_rate():
    data, past = claims([10, 20, 40]), {2000: 100, 2001: 200, 2002: 400}
    for future, expected in ((None, 40), (600, 60)):
        risk = total(data, past_exposure=past, future_exposure=future, observed_years=3)
        assert risk.target.counts(bt.maximum_likelihood(risk).parameters).mean == pytest.approx(expected)


def test_the_mean_is_infinite_until_losses_are_capped():
    assert fast(total(), 400).cte().value == math.inf
    assert math.isfinite(fast(total(loss_cap=100), 400).cte().value)


@pytest.mark.parametrize(
    ("keys", "best", "bound"),
    [
        ({"basis": "annual-maximum"}, 150, 400),
        ({}, 300, 700),
        ({"loss_cap": 150, "prior": {"shape": {"family": "normal", "mean": 0, "sd": 0.1}}}, 250, 400),
        ({"frequency": "negative-binomial", "future_exposure": 2}, 500, 900),
    ],
)
def test_an_experts_answer_is_about_the_year(keys, best, bound):
    risk = total(experts=[{"name": "Underwriter", "best": best, "bound": bound}], **keys)
    estimates = bt.maximum_likelihood(risk).parameters
    drawn = risk.target.prior_draws(np.random.default_rng(0), 2000, estimates)
    held = {name: estimates[name] for name in estimates if name not in ("scale", "shape")}
    quantiles = risk.target.distribution(drawn | held).quantile(0.995)
    assert np.mean(quantiles <= best) == pytest.approx(0.5, abs=0.05)
    assert np.mean(quantiles <= bound) == pytest.approx(0.95, abs=0.02)


def test_the_prior_from_an_answer_about_the_total_integrates_to_one():
    belief = total(experts=[{"name": "Underwriter", "best": 300, "bound": 700}]).severity.belief
    scales = np.geomspace(1e-6, 1e6, 4000)
    for shape in (-0.5, 0.4):
        density = np.exp(belief.log_density(NUMPY, {"scale": scales, "shape": shape}, None))
        assert np.trapezoid(density, scales) == pytest.approx(1, abs=2e-3)


def test_prior_histories_of_many_claims_stay_as_small_as_the_tail():
    target, rng = total(claims([2000] * 5), threshold=30).target, np.random.default_rng(0)
    drawn = target.prior_draws(rng, 50, {"scale": 10.0, "rate": 2000.0, "exceedance_probability": 0.004})
    assert target.simulate(drawn, rng, 50).shape[1] < 100


def test_priors_reach_the_frequency():
    posterior = fast(total(prior={"rate": {"family": "gamma", "alpha": 400, "beta": 4}}))
    assert posterior.draws["rate"].mean() == pytest.approx((400 + len(STEADY)) / 16, rel=0.01)


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (STEADY.to_numpy(), {}, "observed_years = 11"),
        (STEADY.to_numpy(), {"observed_years": 12, "frequency": "negative-binomial"}, "count of each year"),
        (STEADY[:"2004"], {"frequency": "hmm"}, "at least 10 whole years"),
        (STEADY, {"observed_years": [2000, 2011]}, "double brackets"),
        (STEADY, {"observed_years": -1}, "observed_years"),
        (STEADY, {"observed_years": 12, "observations_per_year": 30}, "Keep one"),
        (STEADY, {"observed_years": 12.5, "window": {"last": 100}}, "List the years"),
        (STEADY, {"basis": "observation", "loss_cap": 5}, "no meaning"),
        (STEADY, {"decluster": {"run": 2}}, "no meaning"),
        (STEADY, {"states": 3}, "hmm"),
        (STEADY, {"past_exposure": {2000: 1}}, "no figure for the years 2001"),
        (STEADY - 2, {}, "negative loss"),
        (-STEADY, {"values": "gains", "threshold": -4}, "adds up claims"),
        (STEADY, {"experts": [{"name": "A", "best": 100, "bound": 700}]}, "too mild"),
        (STEADY, {"experts": [{"name": "A", "best": 200, "bound": 5000}], "loss_cap": 20}, "out of reach"),
    ],
)
def test_refusals(data, keys, message):
    with pytest.raises(bt.InputError, match=message):
        total(data, **keys)


@pytest.mark.parametrize("share", [0.05, {"family": "beta", "alpha": 10, "beta": 190}])
def test_a_prior_on_the_share_that_exceeds_does_not_thin_the_annual_maximum_twice(share):
    plain = bt.risk("gpd", bt.dataset("danish_fire")["loss"], threshold=10, basis="annual-maximum", observed_years=11)
    judged = plain.with_keys(prior={"exceedance_probability": share})  # 109 of the 2,167 claims exceed
    first, second = (bt.sample(risk, engine="fast") for risk in (plain, judged))
    assert second.quantile() == pytest.approx(first.quantile(), abs=4 * np.sqrt(2) * first.quantile_error())
