import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayes_tail.applications.nested import simulation
from bayes_tail.applications.nested.exact import exact_guarantee_value
from bayes_tail.applications.nested.guarantee import DynamicLapse, Guarantee
from bayes_tail.applications.nested.inner import simulated_deltas
from bayes_tail.applications.nested.markets import GarchMarket, RegimeSwitchingMarket
from bayes_tail.applications.nested.quadrature import QuadratureHedge
from bayes_tail.applications.nested.ranking import BlackScholesHedge
from bayes_tail.applications.nested.scenarios import outer_scenarios
from bayes_tail.applications.nested.simulation import nested_cte, reference_losses
from bayes_tail.applications.tail import tail_terms, value_at_risk
from bayes_tail.core.errors import InputError
from bayes_tail.core.parallel import Workers

TRANSITION = [[0.96, 0.04], [0.20, 0.80]]
TWO = RegimeSwitchingMarket([0.0085, -0.020], [0.035, 0.080], TRANSITION)
THREE = RegimeSwitchingMarket(
    [0.01, 0, -0.03], [0.025, 0.05, 0.1], [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0.05, 0.35, 0.6]]
)
GARCH = GarchMarket(mean=0.00375, omega=0.0002, alpha=0.1, beta=0.8)
# Heavy enough that an error in the lapse term of a delta would show.
HEAVY_LAPSE = DynamicLapse(early=0.03, late=0.06, until=10)
ALONE = Workers(1)


def contract(**changes):
    return Guarantee(**{"fund": 1000, "months": 24, "rate": 0.002} | changes)


def first_block(policy, market, count=1, seed=1):
    return next(outer_scenarios(policy, market, count, seed))


def inner_estimate(policy, market, block, paths, repeats=12):
    scenario = market.risk_neutral_table(0, policy.rate), block.moneyness[0], block.paths.states[0]
    runs = [simulated_deltas(policy, market is GARCH, *scenario, paths, 7919 * key) for key in range(repeats)]
    return np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1) / repeats**0.5


def test_one_regime_is_black_scholes():
    market = RegimeSwitchingMarket([0.01], [0.05], [[1]])
    spread = 0.05 * 24**0.5
    upper = (np.log(1000 / 1100) + 0.048) / spread + spread / 2
    put = 1100 * np.exp(-0.048) * stats.norm.cdf(spread - upper) - 1000 * stats.norm.cdf(-upper)
    assert exact_guarantee_value(contract(guarantee=1100), market) == pytest.approx((put, -stats.norm.cdf(-upper)))


@pytest.mark.parametrize("regime", [0, 1])
def test_quadrature_and_inner_simulation_match_the_exact_case_at_full_term(regime):
    market = RegimeSwitchingMarket([0.0085, -0.020], [0.035, 0.080], TRANSITION, start=np.eye(2)[regime])
    policy = contract(months=240)
    value, delta = exact_guarantee_value(policy, market)
    hedge, block = QuadratureHedge(policy, market), first_block(policy, market)
    assert hedge.opening_value == pytest.approx(value, rel=1e-7)
    assert hedge.deltas(block)[0, 0] == pytest.approx(delta, rel=1e-6)
    mean, error = inner_estimate(policy, market, block, 800)
    for date in (0, 60, 180):
        fund = 1000 * np.exp(block.moneyness[0, date])
        start = np.eye(2)[int(block.paths.states[0, date])]
        later = RegimeSwitchingMarket([0, 0], [0.035, 0.080], TRANSITION, start)
        exact = exact_guarantee_value(contract(fund=fund, guarantee=1000, months=240 - date), later)[1] * fund / 1000
        assert abs(mean[date] - exact) < 4.5 * error[date] + 1e-4


@pytest.mark.parametrize("market", [TWO, THREE], ids=["two", "three"])
@pytest.mark.parametrize("renewal", [None, 12])
@pytest.mark.parametrize("lapse", [None, HEAVY_LAPSE], ids=["no-lapse", "lapse"])
def test_inner_deltas_match_quadrature_on_every_date(market, renewal, lapse):
    policy = contract(guarantee=1150, renewal=renewal, lapse=lapse)
    block = first_block(policy, market, seed=3)
    mean, error = inner_estimate(policy, market, block, 4999)
    assert error.max() < 0.004
    assert np.all(np.abs(mean - QuadratureHedge(policy, market).deltas(block)[0]) < 5 * error + 2e-4)


def test_garch_delta_matches_a_finite_difference_of_plain_simulation():
    policy = contract(guarantee=1150, renewal=12, lapse=HEAVY_LAPSE)

    def payoffs(opening):
        rng = np.random.default_rng(5)
        fund, guarantee, variance, paid = opening, 1150.0, 0.002, 0.0
        for month in range(24):
            staying = 1 - (0.03 if month < 10 else 0.06) * np.clip(1 - 1.25 * (guarantee / fund - 1.1), 0.5, 1)
            log_return = 0.002 - variance / 2 + np.sqrt(variance) * rng.standard_normal(200_000)
            fund, guarantee = fund * staying * np.exp(log_return), guarantee * staying
            variance = 0.0002 + 0.1 * (log_return - 0.00375) ** 2 + 0.8 * variance
            if month in (11, 23):
                paid = paid + np.exp(-0.002 * (month + 1)) * np.maximum(guarantee - fund, 0)
                fund = guarantee = np.maximum(fund, guarantee)
        return paid

    differences = (payoffs(1001.0) - payoffs(999.0)) / 2 * 1000 / 1150
    mean, error = inner_estimate(policy, GARCH, first_block(policy, GARCH), 15_000)
    assert abs(mean[0] - differences.mean()) < 4 * np.hypot(error[0], stats.sem(differences))


def test_loss_is_the_opening_hedge_plus_the_discounted_hedging_errors():
    policy = contract(guarantee=1200, renewal=12, lapse=HEAVY_LAPSE)
    block = first_block(policy, TWO, count=20)
    rng = np.random.default_rng(0)
    deltas, values = -rng.random((20, 24)), 100 * rng.random((20, 25))  # the identity holds for any hedge
    for row in range(20):
        fund, guarantee, needed, loss = 1000.0, 1200.0, values[row, 0], values[row, 0]
        for month, growth in enumerate(np.exp(block.paths.log_returns[row]), 1):
            shares = deltas[row, month - 1] * guarantee
            brought_forward = shares * growth + (needed - shares) * np.exp(0.002)
            base = 0.03 if month <= 10 else 0.06
            staying = 1 - base * min(1, max(0.5, 1 - 1.25 * (guarantee / fund - 1.1)))
            fund, guarantee = fund * staying * growth, guarantee * staying
            needed, payment = values[row, month] * (month < 24), max(guarantee - fund, 0) * (month in (12, 24))
            loss += np.exp(-0.002 * month) * (needed + payment - brought_forward)
            if month == 12:
                fund = guarantee = max(fund, guarantee)
        assert block.losses(deltas)[row] == pytest.approx(loss)


def test_risk_neutral_losses_average_to_the_price_and_hedging_narrows_them():
    volatilities = np.array([0.035, 0.080])
    neutral = RegimeSwitchingMarket(0.002 - volatilities**2 / 2, volatilities, TRANSITION)
    policy = contract(renewal=12, lapse=HEAVY_LAPSE)
    losses = reference_losses(policy, neutral, 20_000)
    assert abs(losses.mean() - QuadratureHedge(policy, neutral).opening_value) < 4 * stats.sem(losses)
    assert losses.std() < first_block(policy, neutral, 1000).payments.std() / 2


@pytest.mark.parametrize("market", [TWO, GARCH], ids=["regimes", "garch"])
def test_expected_variance_matches_simulation(market):
    paths = market.simulate(40_000, 12, np.random.default_rng(1))
    is_garch = market is GARCH
    variances = paths.states if is_garch else TWO.volatilities[0, paths.states[:, 1:].astype(int)] ** 2
    expected = market.variance_ahead(paths, np.full(12, 6), rate=0.00375)[:, 3]
    for group in (expected > expected.mean(), expected < expected.mean()):
        errors = (variances[:, 3:9].sum(axis=1) - expected)[group]
        assert abs(errors.mean()) < 4 * stats.sem(errors)


@pytest.mark.parametrize("renewal", [None, 12])
def test_proxy_is_the_true_hedge_in_a_lognormal_market(renewal):
    market, policy = RegimeSwitchingMarket([0.005], [0.045], [[1]]), contract(renewal=renewal, lapse=HEAVY_LAPSE)
    block = first_block(policy, market, 200)
    gap = BlackScholesHedge(policy, market).deltas(block) - QuadratureHedge(policy, market).deltas(block)
    assert np.abs(gap).max() < 0.01


@pytest.mark.parametrize(("method", "level"), [("plain", 0.95), ("importance", 0.95), ("importance", 0.8)])
def test_cte_matches_the_noise_free_answer_on_the_same_scenarios(method, level):
    policy = contract(renewal=12, lapse=DynamicLapse())
    result = nested_cte(policy, TWO, level=level, outer=1000, budget=600_000, method=method)
    exact = np.sort(reference_losses(policy, TWO, 1000))[round(1000 * level) :]
    assert result.cte == pytest.approx(exact.mean(), abs=0.6 * result.standard_error)
    assert np.isfinite(result.losses).sum() == {"plain": 1000, "importance": 100 if level == 0.95 else 250}[method]
    assert 0.99 * 600_000 < result.spent <= 600_000


@pytest.mark.parametrize("method", ["importance", "control-variate"])
def test_standard_error_describes_the_real_error(method):
    policy = contract(months=8)
    truth_terms = tail_terms(reference_losses(policy, TWO, 400_000, seed=0), 0.95)
    results = [
        nested_cte(policy, TWO, outer=2000, budget=100_000, method=method, seed=seed, workers=ALONE)
        for seed in range(1, 41)
    ]
    scores = np.array([(result.cte - truth_terms.mean()) / result.standard_error for result in results])
    assert 0.65 < np.sqrt(np.mean(scores**2)) < 1.4
    outer_error = truth_terms.std() / 2000**0.5
    share_left = np.mean([result.standard_error for result in results]) / outer_error
    assert share_left < (0.5 if method == "control-variate" else 1.1)


def test_a_thin_inner_sample_is_biased_and_says_so():
    result = nested_cte(contract(), TWO, outer=5000, budget=100_000, method="plain")
    bias = result.cte - tail_terms(reference_losses(contract(), TWO, 5000), 0.95).mean()
    assert 0.5 * bias < result.inner_bias < 1.3 * bias
    assert [notice.code for notice in result.notices] == ["inner-bias"]


@pytest.mark.parametrize("noise", [0.1, 0.3, 30])
def test_the_tail_is_widened_until_a_poor_proxy_holds_it(monkeypatch, noise):
    rng = np.random.default_rng(2)

    class Poor(BlackScholesHedge):
        def deltas(self, scenarios):
            return super().deltas(scenarios) + noise * rng.standard_normal(scenarios.moneyness.shape)

    monkeypatch.setattr(simulation, "BlackScholesHedge", Poor)
    policy = contract(months=12)
    result = nested_cte(policy, TWO, outer=4000, budget=400_000)
    true_tail = np.argsort(-reference_losses(policy, TWO, 4000))[:200]
    assert np.isin(true_tail, np.argsort(-result.proxy_losses)[:400]).mean() < 0.95
    assert np.isfinite(result.losses[true_tail]).mean() >= 0.97
    assert "tail-widened" in [notice.code for notice in result.notices]
    assert (result.spent > 400_000) == (result.tail_check.valued > 800)


def test_no_margin_is_widened_within_the_budget():
    result = nested_cte(contract(), TWO, outer=4000, budget=100_000, share=0.05)
    assert result.tail_check.chosen == 201 < result.tail_check.valued
    assert result.spent <= 100_000


def test_importance_agrees_with_plain_under_garch():
    policy = contract(lapse=DynamicLapse())
    plain, importance = (
        nested_cte(policy, GARCH, outer=1000, budget=1_000_000, method=method) for method in ("plain", "importance")
    )
    assert importance.cte == pytest.approx(plain.cte, abs=0.6 * plain.standard_error)


def test_each_scenario_is_priced_under_its_own_posterior_draw():
    market = RegimeSwitchingMarket([[0.005], [0.005]], [[0.02], [0.08]], [[[1.0]], [[1.0]]])
    policy = contract(months=12)
    result = nested_cte(policy, market, outer=1000, budget=200_000, method="plain")
    block = first_block(policy, market, 1000)
    for draw, volatility in enumerate([0.02, 0.08]):
        hedge = QuadratureHedge(policy, RegimeSwitchingMarket([0.005], [volatility], [[1]]))
        errors = (result.losses - block.losses(hedge.deltas(block)))[block.paths.draws == draw]
        assert len(errors) > 400
        assert errors.std() < 130 * volatility  # the inner noise of 200 paths


def test_result_depends_on_the_seed_and_the_unit_but_not_on_the_workers():
    def run(fund=1000, **options):
        return nested_cte(contract(fund=fund), TWO, outer=2500, budget=20_000, **options).cte

    assert run(workers=ALONE) == run(workers=Workers(3)) != run(seed=2)
    assert run(fund=1e9) == pytest.approx(1e6 * run(), rel=1e-9)


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    options = {"outer": 1200, "budget": 20_000}
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        remote = nested_cte(contract(), TWO, workers=Workers(scheduler=cluster.scheduler_address), **options)
    assert remote.cte == nested_cte(contract(), TWO, workers=ALONE, **options).cte


def test_memory_does_not_hold_the_paths():
    policy = contract(months=24)
    nested_cte(policy, TWO, outer=200, budget=400)
    tracemalloc.start()
    nested_cte(policy, TWO, outer=60_000, budget=120_000, workers=ALONE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60_000 * 24 * 8  # one array of every path


@pytest.mark.parametrize("share", [None, 0.05])
def test_a_guarantee_that_never_bites_costs_nothing(share):
    never = contract(guarantee=1, months=6)
    result = nested_cte(never, TWO, outer=400, budget=4000, method="control-variate", share=share)
    assert result.cte == pytest.approx(0, abs=1e-9)


@given(st.lists(st.floats(-100, 100), min_size=20, max_size=60), st.sampled_from([0.5, 0.8, 0.95]))
def test_cte_is_the_mean_of_the_upper_quantiles(losses, level):
    repeated = np.sort(np.repeat(losses, 20))
    worst = repeated[round(level * len(repeated)) :]
    assert tail_terms(np.array(losses), level).mean() == pytest.approx(worst.mean(), abs=1e-9)


def test_quantile_rank_is_exact_at_round_levels():
    assert [value_at_risk(np.arange(1.0, 1001), level) for level in (0.9, 0.995)] == [900, 995]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: nested_cte(contract(), TWO, budget=5000), "too small for the tail.*Raise budget to 10,000"),
        (lambda: nested_cte(contract(), TWO, budget=50_000, method="plain"), "Raise budget to 100,000"),
        (lambda: nested_cte(contract(), TWO, outer=100), "too few for the tail. Use at least 200"),
        (lambda: nested_cte(contract(), TWO, share=0.01), "tail's own share"),
        (lambda: nested_cte(contract(), TWO, level=95), "Write 99.5% as 0.995"),
        (lambda: nested_cte(contract(), TWO, method="importanse"), "Did you mean 'importance'"),
        (lambda: contract(renewal=24), "Renew before the end"),
        (lambda: contract(rate=0.03), "monthly rate"),
        (lambda: RegimeSwitchingMarket([0, 0], [3.5, 8], TRANSITION), "as 0.035"),
        (lambda: RegimeSwitchingMarket([0, 0], [0.03], TRANSITION), "needs 2 values"),
        (lambda: RegimeSwitchingMarket([0, 0], [0.03, 0.08], [[0.9, 0.2], [0.2, 0.8]]), "add to 1"),
        (lambda: RegimeSwitchingMarket([0, 0], [0.03, 0.08], np.eye(2)), "Give start"),
        (lambda: GarchMarket(0, 0.0002, 0.3, 0.7), "below 1"),
        (lambda: exact_guarantee_value(contract(renewal=3), TWO), "only a maturity guarantee"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
