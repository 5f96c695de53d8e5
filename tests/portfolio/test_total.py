import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import bayes_tail as bt
from bayes_tail.capital.average import Average
from bayes_tail.core.parallel import Workers
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.families.correlation import as_matrix
from bayes_tail.dependence.histories import loss_history
from bayes_tail.dependence.posterior import fit_copula
from bayes_tail.numerics.strata import representatives
from bayes_tail.portfolio import scenarios
from bayes_tail.portfolio.allocation import Allocated, Guide
from bayes_tail.portfolio.margin import Margin
from bayes_tail.portfolio.periods import common_footing
from bayes_tail.portfolio.rearrangement import worst_quantile
from bayes_tail.portfolio.tables import SCORES
from bayes_tail.portfolio.total import TotalKeys, total, total_of
from tests.portfolio.fitted import from_data, known_normal

Z = special.ndtri(0.995)
ORDINARY, CRISIS = as_matrix([0.007, 0.093, 0.617]), as_matrix([0.838, 0.629, 0.731])
TEN = np.array([9.1, 10.4, 8.7, 11.9, 10.2, 9.6, 12.3, 10.8, 7.7, 10.0])


def apart(risks, **keys):
    return total(risks, copula("independence", risks), **keys)


@pytest.fixture(scope="module")
def published():
    risks = [known_normal(name, capital / Z) for name, capital in zip("abc", (10, 30, 5), strict=True)]
    joined = copula("gaussian", risks, correlation=ORDINARY.tolist())
    return total(risks, joined, crisis_correlation=CRISIS.tolist())


def test_the_published_totals_under_ordinary_and_crisis_correlations(published):
    rows = {row["method"]: row for row in published.comparisons}
    assert published.capital == pytest.approx(34.98, abs=3.5 * published.mc_error)
    assert published.mc_error < 0.005 * published.capital
    assert rows["ordinary-correlations"]["capital"] == pytest.approx(34.98, abs=0.005)
    assert rows["crisis-correlations"]["capital"] == pytest.approx(42.54, abs=0.005)
    assert rows["independence"]["capital"] == pytest.approx(np.sqrt(1025), abs=3.5 * rows["independence"]["mc_error"])
    assert rows["sum"]["capital"] == published.undiversified == pytest.approx(45)
    assert rows["clayton"]["capital"] < rows["gumbel"]["capital"] < 45 < rows["worst-case"]["capital"]
    assert rows["worst-case"]["capital"] < 45 * stats.norm.pdf(Z) / 0.005 / Z  # the sum of the CTEs
    assert published.credible_interval == (published.capital, published.capital)
    assert [step["added"] for step in published.uncertainty.values()] == [published.capital, 0, 0, 0]


def test_euler_contributions_are_the_covariance_shares_and_add_up(published):
    capitals, entry = np.array([10, 30, 5]), published.to_dict()
    exact = capitals * (ORDINARY @ capitals) / np.sqrt(capitals @ ORDINARY @ capitals)
    for name, share in zip("abc", exact, strict=True):
        assert published.allocation[name] == pytest.approx(share, abs=3.5 * entry["allocation_mc_error"][name])
    assert sum(published.allocation.values()) == pytest.approx(published.capital, rel=1e-12)
    assert sum(published.layer_allocation.values()) == pytest.approx(published.capital, rel=1e-12)


def test_percentile_layers_give_bodoffs_wind_and_earthquake_shares():
    wind, earthquake = np.repeat([0, 99, 0, 99], [760, 190, 40, 10]), np.repeat([0, 0, 100, 100], [760, 190, 40, 10])
    losses = np.tile([wind, earthquake], 100).astype(float)
    found = Allocated.of([Guide.of(losses.sum(axis=0), 0.99).summarise(losses)], 0.99)
    both = 99 / 24 + 1 / 5
    assert found.layer == pytest.approx([99 * 19 / 24 + both * 99 / 199, 99 * 4 / 24 + 4 / 5 + both * 100 / 199])
    assert found.euler.tolist() == [0, 100]


def test_two_lognormal_funds_need_less_than_the_formula_says():
    spread = np.log(2) / Z
    funds = [known_normal(name, spread, values="returns", exposure=100) for name in "ab"]
    found = apart(funds)
    # Each fund must be doubled to meet its guarantee alone; pooled, they need this much more than 200.
    assert 200 * 200 / (200 - found.capital) - 200 == pytest.approx(121.7, abs=0.5)
    formula = next(row for row in found.comparisons if row["method"] == "ordinary-correlations")
    assert 2 * formula["capital"] == pytest.approx(141.4, abs=0.05)


def test_a_return_and_a_claim_are_bad_together():
    risks = [known_normal("equity", 0.2, values="returns", exposure=100), known_normal("claims", 15.0)]
    gumbel, turned = (total(risks, copula("gumbel", risks, theta=3, rotation=x), scenarios=100_000) for x in (0, 90))
    losses = gumbel.model.scenarios.draw((0, 100_000))
    assert gumbel.capital > 0.96 * gumbel.undiversified > 2 * turned.capital
    assert np.mean(losses[1, losses[0] > gumbel.standalone["equity"]] > gumbel.standalone["claims"]) > 0.65


def test_parameters_are_drawn_before_the_losses():
    """Each predictive is a Student-t, and their sum has the convolution for its distribution."""
    found = apart([from_data("a", TEN), from_data("b", 2 * TEN)])
    first, second = (stats.t(9, x.mean(), x.std(ddof=1) * np.sqrt(1.1)) for x in (TEN, 2 * TEN))
    grid = np.linspace(-40, 60, 2001)
    exact = optimize.brentq(lambda x: integrate.simpson(first.pdf(grid) * second.sf(x - grid), x=grid) - 0.005, 30, 60)
    assert found.capital == pytest.approx(exact, abs=3.5 * np.hypot(found.mc_error, found.draws_error))

    draws = [margin.own.draws for margin in found.model.margins]
    truths = draws[0]["loc"] + draws[1]["loc"][::-1] + Z * np.hypot(draws[0]["scale"], draws[1]["scale"][::-1])
    assert found.credible_interval == pytest.approx(np.quantile(truths, [0.025, 0.975]), abs=0.3 * truths.std())
    steps = found.uncertainty
    plug_in = 3 * TEN.mean() + Z * np.hypot(*(np.median(each["scale"]) for each in draws))
    assert steps["process"]["added"] == pytest.approx(plug_in, abs=0.15)
    assert steps["parameter"]["added"] == pytest.approx(
        exact - plug_in, abs=3 * np.hypot(found.mc_error, found.draws_error)
    )


def test_dependence_uncertainty_is_carried_into_the_total():
    risks = [known_normal(name, 1.0) for name in "ab"]
    found = total(risks, copula("gaussian", risks, prior={"rho": {"family": "uniform", "lower": -0.9, "upper": 0.9}}))
    spreads = np.sqrt(2 + 2 * np.linspace(-0.9, 0.9, 2001))
    exact = optimize.brentq(lambda x: special.ndtr(-x / spreads).mean() - 0.005, 0, 10)
    assert found.capital == pytest.approx(exact, abs=3.5 * found.mc_error)
    assert found.credible_interval == pytest.approx(Z * np.quantile(spreads, [0.025, 0.975]), rel=0.02)
    step = found.uncertainty["dependence"]
    assert step["added"] == pytest.approx(exact - Z * np.sqrt(2), abs=4 * step["mc_error"])


def test_sets_of_models_and_of_copulas_are_averaged():
    narrow, wide, other = known_normal("a", 1.0), known_normal("a", 2.0), known_normal("b", 1.0)
    margins = [
        Margin(narrow, Average([wide, narrow], [0.3, 0.7], [0, 0]), 0.995),
        Margin(other, Average([other]), 0.995),
    ]
    keys = {"robustness": ["independence"], "weights": {"gaussian": 3}, "joins": "given-parameters"}
    joined = copula("gaussian", ["a", "b"], correlation=0.8, **keys)
    found = total_of(margins, fit_copula(joined), TotalKeys(), 1, Workers())

    def exact(copulas):
        parts = [(p * q, np.sqrt(1 + s * s + 2 * r * s)) for p, s in ((0.7, 1), (0.3, 2)) for q, r in copulas]
        return optimize.brentq(lambda x: sum(p * special.ndtr(-x / sd) for p, sd in parts) - 0.005, 0, 20)

    steps, tolerance = found.uncertainty, 4 * found.mc_error
    assert found.capital == pytest.approx(exact([(0.75, 0.8), (0.25, 0)]), abs=tolerance)
    assert steps["model"]["capital"] == pytest.approx(exact([(1, 0.8)]), abs=tolerance)
    assert steps["process"]["capital"] == pytest.approx(Z * np.sqrt(3.6), abs=tolerance)
    assert sum(step["added"] for step in steps.values()) == pytest.approx(found.capital)


def test_the_stated_error_is_the_spread_over_seeds():
    risks = [from_data("a", TEN, draws=1000), known_normal("b", 1.0)]
    joined = fit_copula(copula("gumbel", risks, theta=1.5), draws=40)
    runs = [total(risks, joined, scenarios=30_000, seed=seed) for seed in range(25)]
    assert np.std([run.capital for run in runs], ddof=1) == pytest.approx(np.mean([r.mc_error for r in runs]), rel=0.4)


def test_scenarios_are_added_until_a_heavy_tail_is_precise():
    tornadoes = from_data("tornado", bt.dataset("tornado_deaths")["deaths"], "gev", draws=10_000)
    found = total([tornadoes])
    assert len(found.losses) > 3_000_000
    assert found.mc_error < 0.005 * found.capital
    assert found.capital == pytest.approx(tornadoes.quantile(), abs=3.5 * found.mc_error)
    assert found.credible_interval == pytest.approx(np.quantile(tornadoes.true_quantiles(), [0.025, 0.975]), rel=0.1)
    assert "total-monte-carlo-error" in [each.code for each in total([tornadoes], scenarios=20_000).notices]


def test_tables_give_back_a_compound_distributions_own_quantiles():
    keys = {"threshold": 10, "basis": "annual-total", "observed_years": 11}
    fire = from_data("fire", bt.dataset("danish_fire")["loss"], "gpd", draws=1000, **keys)
    margin = Margin(fire, Average([fire]), 0.995)
    ((target, parameters),), nodes = margin.worlds, [101, 190, 259, 301]
    distribution = target.distribution({name: values[::50] for name, values in parameters.items()})
    assert (
        pytest.approx(distribution.isf(special.log_ndtr(-SCORES[nodes, None])), rel=1e-3)
        == margin.table.rows[::50, nodes].T
    )
    assert margin.table.predictive_loss(Z) == pytest.approx(fire.quantile(), rel=3e-3)


def test_counts_stay_whole_and_keep_their_chances():
    counts = np.random.default_rng(0).poisson(np.repeat([3, 9, 3, 9], 12))
    fitted = from_data("quakes", counts, "poisson-hmm", draws=2000)
    found = total([fitted], scenarios=200_000)
    assert found.losses.round().tolist() == found.losses.tolist()
    for count in (2, 8, 15):
        chance = fitted.exceedance_probability(count)
        assert np.mean(found.losses > count) == pytest.approx(chance, abs=5 * np.sqrt(chance / 200_000))
    assert found.allocation["quakes"] == found.capital


def test_the_unit_changes_only_the_unit():
    small, large = (apart([from_data("a", k * TEN), known_normal("b", k)], scenarios=20_000) for k in (1.0, 1e9))
    assert large.capital == pytest.approx(1e9 * small.capital, rel=1e-6)
    assert large.allocation["a"] == pytest.approx(1e9 * small.allocation["a"], rel=1e-6)


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_workers_do_not_change_the_result(where, monkeypatch):
    monkeypatch.setattr(scenarios, "_WORTH_SHARING", 0)
    risks = [from_data("a", TEN), known_normal("b", 1.0)]
    joined = copula("student-t", risks, correlation=0.3, df=4)
    keys = {
        "scenarios": 650_000,
        "covers": [{"name": "Half", "kind": "quota-share", "risk": "a", "share": 0.5, "cost": 1}],
    }
    if where == "processes":
        shared = total(risks, joined, workers=2, **keys)
    else:
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_port": 0}
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
            shared = total(risks, joined, scheduler=cluster.scheduler_address, **keys)
    alone = total(risks, joined, **keys)
    assert np.array_equal(shared.losses, alone.losses)
    assert (shared.allocation, shared.layer_allocation) == (alone.allocation, alone.layer_allocation)


def test_threads_change_no_figure():
    risks = [from_data("a", TEN, draws=1000), known_normal("b", 1.0)]
    joined = fit_copula(copula("gumbel", risks, prior={"theta": {"family": "uniform", "lower": 1.2, "upper": 2}}))
    covers = [{"name": "Half", "kind": "quota-share", "risk": "a", "share": 0.5, "cost": 1}]
    alone, shared = (total(risks, joined, workers=count, scenarios=250_000, covers=covers) for count in (1, 3))
    assert alone.to_dict() == shared.to_dict()


def test_a_matrix_whose_order_is_in_doubt_is_flagged():
    risks = [known_normal(name, 1.0) for name in "abc"]
    for order, flagged in (("abc", False), ("cab", True)):
        found = total(risks, copula("independence", list(order)), correlation=CRISIS.tolist(), scenarios=20_000)
        assert ("correlation-order" in [each.code for each in found.notices]) == flagged


@pytest.mark.parametrize("risks", [2, 3, 8])
def test_the_worst_case_of_pareto_risks_is_the_closed_form(risks):
    """For a survival function (1 + x)^-2, the dual bound of Embrechts and Puccetti is sharp."""
    exact = 2 * np.sqrt(risks * (risks - 1) / 0.01) - risks
    lower, upper = worst_quantile([lambda s: s**-0.5 - 1] * risks, 0.99, np.random.default_rng(0))
    assert (lower, upper) == pytest.approx((exact, exact), rel=2e-3)


@given(st.integers(1, 60), st.floats(0.0, 1.0), st.integers(0, 99))
def test_representatives_keep_the_weights_and_the_mean(count, weight, seed):
    rng = np.random.default_rng(seed)
    members = [rng.random(800), 2 + rng.random(500)]
    picks = representatives(members, [weight, 1 - weight], count)
    assert len(picks[0]) + len(picks[1]) == count
    assert abs(len(picks[0]) - weight * count) <= 1
    mean = np.concatenate([each[pick] for each, pick in zip(members, picks, strict=True)]).mean()
    assert mean == pytest.approx(
        weight * members[0].mean() + (1 - weight) * members[1].mean(), abs=0.51 / count + 0.005
    )


def series(step, size=60):
    values = np.random.default_rng(size).lognormal(size=size)
    if step == "claims":
        days = np.sort(np.random.default_rng(size).integers(0, 365 * 60, size))
        return pd.Series(values, pd.Timestamp("1950-01-01") + pd.to_timedelta(days, "D"))
    return pd.Series(values, pd.date_range("1950", periods=size, freq=step)) if step else values


def risk(name, step, size=60, model="normal", **keys):
    return bt.risk(model, series(step, size), name=name, **keys)


def annual_total():
    return risk("b", "claims", 600, "gpd", threshold=2, basis="annual-total")


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (lambda: risk("a", "B"), annual_total, "a is one day; b is the total of a year"),
        (lambda: risk("a", "MS"), lambda: risk("b", "YS"), "a is one month; b is the total of a year"),
        (lambda: risk("a", "claims", 61), lambda: risk("b", "YS"), "a is one claim or event"),
        (lambda: risk("a", "claims", 61, observations_per_year=1), annual_total, "a is one claim or event"),
        (lambda: risk("a", "YS", model="gev"), annual_total, "a is the worst of a year"),
        (lambda: risk("a", None), annual_total, "unknown length.*observations_per_year = 1"),
        (lambda: risk("a", None), lambda: risk("b", None, 900), "differ in length"),
        (lambda: risk("a", "claims", 300), lambda: risk("b", "claims", 400), "not for the same ones"),
        (lambda: risk("a", "W"), lambda: risk("b", "B"), "one week; b is one day"),
        (lambda: risk("a", "YS", unit="GBP"), lambda: risk("b", "YS", unit="EUR"), "different units"),
    ],
)
def test_risks_on_different_bases_are_never_added(first, second, cause):
    with pytest.raises(bt.InputError, match=cause):
        common_footing([first(), second()])


def test_a_yearly_observation_is_an_annual_total_and_pairs_with_yearly_sums():
    claims = annual_total()
    for yearly in (risk("a", "YE"), risk("a", None, observations_per_year=1)):
        footing = common_footing([yearly, claims])
        assert (footing.basis, footing.notices[0].code) == ("annual-total", "yearly-observations")
    history, data = loss_history(claims), series("claims", 600)
    sums = data.groupby(data.index.year).sum()
    assert history.values == pytest.approx(sums[pd.DatetimeIndex(history.dates).year].to_numpy())
    assert copula("frank", [risk("a", "YE"), claims]).pairs.joined_on == "year"
    assert common_footing([risk("a", "B"), risk("b", "B", 90)]).notices[0].code == "total-not-annual"


def test_no_year_falls_between_no_loss_and_the_least_claim():
    keys = {"threshold": 10, "basis": "annual-total", "observed_years": 80, "prior": {"shape": 0.1, "scale": 20.0}}
    found = total([from_data("a", [12, 15, 19, 26, 31, 48, 77, 140], "gpd", draws=1000, **keys)], scenarios=400_000)
    ((_, worlds),) = found.model.margins[0].worlds
    chance = np.mean(-np.expm1(-worlds["rate"]))
    assert np.mean(found.losses > 0) == pytest.approx(chance, abs=3 * np.sqrt(chance / 400_000))
    assert np.mean((found.losses > 0) & (found.losses < 8)) < 0.001 * chance
