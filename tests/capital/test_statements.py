import numpy as np
import pytest
from scipy import special, stats

import bayes_tail as bt
from tests.outside import outside_table, reference
from tests.samples import CAPITAL_TEAM, TORNADO, quick_results, simulated_returns

DATA = np.random.default_rng(7).normal(100, 15, 12)
MEAN, SD, Z = DATA.mean(), DATA.std(ddof=1), stats.norm.ppf(0.995)


@pytest.fixture(scope="module")
def normal():
    return quick_results(bt.risk("normal", DATA), known={"loc": 100, "scale": 15}, simulations=300)


def test_normal_statements_match_their_formulas(normal):
    found = normal["statements"]
    c4 = np.sqrt(2 / 11) * special.gamma(6) / special.gamma(5.5)
    limits = MEAN + SD * stats.nct.ppf([0.025, 0.975], 11, Z * np.sqrt(12)) / np.sqrt(12)
    bound = MEAN + stats.t.ppf(0.995, 11) * SD * np.sqrt(1 + 1 / 12)
    wanted = {"G": 100 + 15 * Z, "A1": MEAN + Z * DATA.std(), "A2": MEAN + Z * SD / c4, "A8": bound}
    wanted |= {"A3": wanted["A2"], "A4": wanted["A1"], "A9": bound}
    assert {code: found[code]["value"] for code in wanted} == pytest.approx(wanted, rel=1e-6)
    assert (found["A5"]["lower"], found["A5"]["upper"]) == pytest.approx(limits, rel=1e-8)
    assert found["A10"]["value"] == pytest.approx(bound, abs=4 * found["A10"]["mc_error"])
    for end, limit in zip(("lower", "upper"), limits, strict=True):
        assert found["A7"][end] == pytest.approx(limit, abs=4 * found["A7"][f"{end}_mc_error"])
    mean_of_scale = SD * np.sqrt(11 / 2) * special.gamma(5) / special.gamma(5.5)
    assert found["A6"]["value"] == pytest.approx(MEAN + Z * mean_of_scale, abs=4 * found["A6"]["mc_error"])


def test_the_mode_is_the_peak_of_the_exact_density(normal):
    multiples = np.linspace(1.5, 5, 3000)
    density = np.gradient(stats.nct.cdf(multiples * np.sqrt(12), 11, Z * np.sqrt(12)))
    assert normal["statements"]["A6"]["mode"] == pytest.approx(MEAN + SD * multiples[density.argmax()], abs=0.1 * SD)


def test_each_statement_has_words_of_its_own_and_a_measured_figure(normal):
    found = normal["statements"]
    assert len({statement["text"] for statement in found.values()}) == 11
    assert found["A8"]["check"]["exceedance"] == pytest.approx(0.005, abs=4 * found["A8"]["check"]["se"])
    assert found["A1"]["check"]["exceedance"] > 0.015
    errors = [step["relative_rmse"] for step in found["A4"]["check"]["growth"]]
    assert errors[0] / errors[2] == pytest.approx(4, rel=0.3)


def test_the_steps_of_uncertainty_add_up(normal):
    steps = normal["uncertainty"]["frequentist"]
    assert steps["best_fit"] + steps["parameter"] == pytest.approx(normal["statements"]["A8"]["capital"])


@pytest.mark.parametrize("dataset", ["portpirie", "uk_equity"])
def test_normal_bound_matches_fitdistcp(dataset):
    table, wanted = outside_table(dataset), reference(dataset)["predictive"]["normal"]
    losses = table["sea_level"] if dataset == "portpirie" else -np.log1p(table["total_return"])
    found = quick_results(bt.risk("normal", losses))["statements"]
    assert found["A1"]["value"] == pytest.approx(wanted["ml_quantiles"][1], rel=1e-5)
    assert found["A8"]["value"] == pytest.approx(wanted["predictive_quantiles"][1], rel=1e-6)


def test_exponential_bound_and_interval_match_their_closed_forms():
    excesses = np.random.default_rng(1).exponential(3, 10)
    found = quick_results(bt.risk("exponential", excesses, threshold=0, prior={"exceedance_probability": 1}))[
        "statements"
    ]
    assert found["A8"]["value"] == pytest.approx(excesses.sum() * (200**0.1 - 1), abs=4 * found["A8"]["mc_error"])
    assert found["A2"]["value"] == pytest.approx(excesses.mean() * np.log(200), abs=4 * found["A2"]["mc_error"])
    limits = 2 * excesses.sum() * np.log(200) / stats.chi2.isf([0.025, 0.975], 20)
    assert (found["A5"]["lower"], found["A5"]["upper"]) == pytest.approx(limits, rel=0.02)


def test_frequentist_statements_ignore_the_experts():
    plain = bt.risk("logistic", simulated_returns(), values="returns", mean=0.05)
    first, second = (quick_results(x)["statements"] for x in (plain, plain.with_keys(experts=[CAPITAL_TEAM])))
    assert second["A8"]["value"] == pytest.approx(first["A8"]["value"], abs=6 * first["A8"]["mc_error"])
    assert second["A1"]["value"] == pytest.approx(first["A1"]["value"])
    assert second["A10"]["value"] != pytest.approx(first["A10"]["value"], abs=6 * first["A10"]["mc_error"])


def test_a1_by_l_moments_and_the_comparison_table():
    entry = quick_results(bt.risk("gumbel", TORNADO), estimator="l-moments", statement="A1")
    first, second = stats.lmoment(TORNADO, [1, 2])
    scale = second / np.log(2)
    assert entry["statements"]["A1"]["value"] == pytest.approx(
        stats.gumbel_r.ppf(0.995, first - np.euler_gamma * scale, scale)
    )
    assert entry["headline"] == "A1"
    assert [row["interval"] for row in entry["comparison"]] == ["", "credible", "profile", "delta", "bootstrap", "", ""]
    assert entry["goodness_of_fit"]["anderson_darling"]["p_value"] < 0.05


def test_every_parameter_fixed_is_statement_g():
    entry = quick_results(bt.risk("normal", prior={"loc": 1, "scale": 2}))
    assert entry["statements"]["G"]["value"] == pytest.approx(1 + 2 * Z)
    assert entry["statements"]["A10"]["value"] == pytest.approx(1 + 2 * Z)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"known": {"loc": 1}}, "Add scale"),
        ({"statement": "A7"}, "single figure"),
        ({"statement": "R8"}, "needs the key robustness"),
        ({"robustnes": []}, "Did you mean 'robustness'"),
    ],
)
def test_bad_requests_are_refused(keys, message):
    with pytest.raises(bt.InputError, match=message):
        quick_results(bt.risk("normal", DATA), **keys)
