import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayes_tail.data import horizons
from bayes_tail.explore import clustering, stability, tail_index
from bayes_tail.explore.trend import mann_kendall
from tests.outside import outside_table, reference


def falling(losses):
    return np.sort(losses)[::-1]


def outside_losses(name):
    table = outside_table(name)
    if name == "sp500":
        return -np.diff(np.log(table["close"].to_numpy()))
    return (-table["log_return"] if name == "bmw" else table.iloc[:, -1]).to_numpy()


@pytest.mark.parametrize("name", ["bmw", "rain", "sp500"])
def test_extremal_indices_match_evd(name):
    losses, answer = outside_losses(name), reference(name)["extremal_index"]
    assert clustering.intervals_index(losses, answer["threshold"]) == pytest.approx(answer["ferro_segers"], rel=1e-9)
    for run, index in answer["runs"].items():
        assert clustering.runs_index(losses, answer["threshold"], int(run)) == pytest.approx(index, rel=1e-9)


def test_hill_matches_both_conventions_on_the_sp500():
    losses = falling(outside_losses("sp500"))
    for tail in reference("sp500")["published_check"]["tails"].values():
        k = tail["n_exceed"]
        assert tail_index.hill(losses, k) == pytest.approx(tail["hill"], rel=1e-9)
        assert tail_index.hill(losses, k - 1) * (k - 1) / k == pytest.approx(tail["hill_kth"], rel=1e-9)


@pytest.mark.parametrize(("name", "key"), [("danish", "loss_u10"), ("danish", "loss_u20"), ("bmw", "loss")])
def test_tail_fit_matches_evd(name, key):
    answer = reference(name)["gpd"][key]
    fit = stability.fit_tail(outside_losses(name), answer["threshold"])
    assert (fit.count, fit.scale, fit.shape) == pytest.approx([answer[k] for k in ("n_exceed", "scale", "shape")], 1e-4)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.5])
def test_estimators_find_the_shape_of_exact_quantiles(shape):
    losses = 1 / max(shape, 0.5) + stats.genpareto.isf(np.arange(0.5, 100_000) / 100_000, shape)
    assert tail_index.pickands(losses, 2000) == pytest.approx(shape, abs=0.002)
    assert tail_index.moment(losses, 2000) == pytest.approx(shape, abs=0.04)
    assert stability.fit_tail(losses, losses[2000]).shape == pytest.approx(shape, abs=0.005)
    mean, _ = tail_index.mean_excess(losses, losses[[20_000]])
    assert mean[0] == pytest.approx((1 + shape * (losses[20_000] - 1 / max(shape, 0.5))) / (1 - shape), rel=0.01)


def test_estimators_decline_where_they_have_no_meaning():
    assert np.isnan(tail_index.hill(np.array([3.0, 2, 1, -1]), 3))
    assert np.isnan(tail_index.pickands(np.array([3.0, 3, 2, 1]), 4))
    assert np.isnan(stability.fit_tail(np.arange(1.0, 30), 0).shape)


def test_weighted_power_law_matches_polyfit():
    losses, ranks = falling(np.random.default_rng(1).pareto(2, 60) + 1), np.arange(1, 61)
    slope, constant = np.polyfit(np.log(losses), np.log(ranks), 1, w=np.sqrt(ranks))
    assert tail_index.power_law(losses, weighted=True) == pytest.approx((-slope, constant))


def test_standard_errors_match_the_spread_of_fits():
    samples = 3 + stats.genpareto.rvs(0.25, scale=2, size=(200, 500), random_state=1)
    fits = [stability.fit_tail(sample, 3) for sample in samples]
    for name in ("shape", "modified_scale"):
        stated = np.mean([getattr(fit, f"{name}_se") for fit in fits])
        assert np.std([getattr(fit, name) for fit in fits]) == pytest.approx(stated, rel=0.15)


def test_fit_test_has_its_size_and_some_power():
    rng = np.random.default_rng(2)

    def p_value(losses):
        return stability.fit_p_value(losses, stability.fit_tail(losses, 0), rng)

    assert stats.kstest([p_value(rng.pareto(4, 200)) for _ in range(50)], "uniform").pvalue > 0.01
    assert p_value(rng.gamma(2, size=300)) < 0.02


@pytest.mark.parametrize("count", [25, 4000])
def test_normal_check_has_its_size(count):
    rng = np.random.default_rng(3)
    p_values = [tail_index.beyond_normal(rng.normal(5, 3, count), rng)[2] for _ in range(50)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_autocorrelation_and_ljung_box_match_statsmodels():
    from statsmodels.tsa.stattools import acf, q_stat

    series = np.random.default_rng(4).standard_t(4, 300)
    correlations = acf(series, nlags=10)
    p_values = q_stat(correlations[1:], 300)[1]
    assert clustering.autocorrelation(series, 10) == pytest.approx(correlations[1:])
    assert clustering.ljung_box(correlations[1:], 300) == pytest.approx(p_values[-1])


def test_moving_maxima_have_an_extremal_index_of_one_over_their_length():
    rng = np.random.default_rng(5)
    losses = np.lib.stride_tricks.sliding_window_view(rng.random(100_000), 4).max(axis=1)
    assert clustering.intervals_index(losses, 0.995) == pytest.approx(0.25, abs=0.05)
    assert clustering.intervals_p_value(losses, 0.999, rng) < 0.01
    assert clustering.runs_index(losses, 0.995, clustering.implied_run(losses, 0.995)) == pytest.approx(0.25, abs=0.05)


def test_runs_of_good_and_bad_years_seldom_pass_for_a_trend():
    from scipy.signal import lfilter

    times = np.arange(60.0)
    paths = lfilter([1], [1, -0.6], np.random.default_rng(6).normal(size=(300, 60)))
    assert np.mean([mann_kendall(times, path).p_value < 0.05 for path in paths]) < 0.1
    assert np.mean([stats.kendalltau(times, path).pvalue < 0.05 for path in paths]) > 0.2
    assert mann_kendall(times, paths[0] + 0.2 * times).slope == pytest.approx(0.2, abs=0.05)


def test_calendar_totals_match_pandas():
    import pandas as pd

    series = pd.Series(np.arange(400.0), pd.bdate_range("1969-06-02", periods=400))
    for step, rule in {"weekly": "W-SUN", "monthly": "MS", "quarterly": "QS"}.items():
        periods = horizons.period_numbers(series.index.to_numpy(), step)
        totals = horizons.period_totals(series.to_numpy(), periods, empty_is_zero=False)
        assert totals.tolist() == series.resample(rule).sum().tolist()


def test_normal_measures_agree_with_a_normal_sample():
    found = horizons.against_normal(stats.norm.ppf(np.arange(0.5, 100_000) / 100_000, 2, 3), 0.99)
    assert (found["normal_var"], found["normal_cte"]) == pytest.approx((found["var"], found["cte"]), rel=1e-3)
    assert np.isnan(horizons.against_normal(np.arange(99.0), 0.99)["var"])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(-8, 9))
def test_the_unit_changes_no_shape(seed, power):
    losses, unit = falling(np.random.default_rng(seed).pareto(3, 200) + 1), 10**power
    for estimate in (tail_index.hill, tail_index.moment, tail_index.pickands):
        assert estimate(losses * unit, 50) == pytest.approx(estimate(losses, 50), abs=1e-8)
    assert stability.fit_tail(losses * unit, unit).shape == pytest.approx(stability.fit_tail(losses, 1).shape, abs=1e-4)
