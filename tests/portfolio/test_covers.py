import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_tail as bt
from bayes_tail.dependence.describing import copula
from bayes_tail.portfolio.covers.programme import Programme
from bayes_tail.portfolio.total import TotalKeys, total
from tests.portfolio.fitted import from_data, known_normal

Z = special.ndtri(0.995)


def cover(kind, risk="a", cost=0.0, **terms):
    return {"name": kind, "kind": kind, "risk": risk, "cost": cost, **terms}


def alone(*covers, risk=None, scenarios=200_000):
    return total([risk or known_normal("a", 10.0, loc=50.0)], covers=covers, scenarios=scenarios)


@pytest.fixture(scope="module")
def fire():
    keys = {"threshold": 10, "basis": "annual-total", "observed_years": 11, "exposure": 2}
    return from_data("a", bt.dataset("danish_fire")["loss"], "gpd", draws=1000, **keys)


def test_covers_on_a_loss_apply_in_order_with_their_costs():
    layer, half = (
        cover("aggregate-excess-of-loss", cost=1, retention=60, limit=10),
        cover("quota-share", cost=20, share=0.5),
    )
    found = alone(layer, half)
    gross = found.gross_losses
    assert found.losses == pytest.approx((gross - np.clip(gross - 60, 0, 10)) / 2 + 21)
    first, second = found.simulation.covers
    assert (first["capital_saved"], second["capital_after"]) == pytest.approx((9, found.net_capital))
    assert first["chance_of_paying"] == pytest.approx(special.ndtr(-1), abs=0.003)
    stop_loss = [stats.norm.pdf(z) - z * special.ndtr(-z) for z in (1, 2)]
    assert first["mean_recovery"] == pytest.approx(10 * (stop_loss[0] - stop_loss[1]), abs=0.02)
    assert second["mean_recovery"] is None
    assert alone(half, layer).net_capital == pytest.approx(found.capital / 2 + 21)


def test_a_stop_loss_on_two_risks_caps_their_sum_and_is_allocated():
    risks = [known_normal("a", 10.0, loc=50.0), known_normal("b", 5.0, loc=20.0)]
    stop = cover("aggregate-excess-of-loss", ["a", "b"], cost=2, retention=90)
    found = total(risks, copula("independence", risks), covers=[stop], scenarios=100_000)
    assert found.net_capital == pytest.approx(92)
    assert found.simulation.net.euler.sum() == pytest.approx(92)


def test_a_put_pays_below_its_strike():
    equity = known_normal("a", 0.25, values="returns", exposure=200)
    found = alone(cover("put", cost=3, strike=0.8, share=0.5), risk=equity)
    growth = 1 - found.gross_losses / 200
    assert found.losses == pytest.approx(found.gross_losses - 100 * np.maximum(0.8 - growth, 0) + 3)


@pytest.mark.parametrize(("chance", "level"), [(0.2, 0.99), (0.8, 1 - 0.005 / 0.8)])
def test_a_counterparty_fails_when_the_loss_is_large(chance, level):
    """The 1% of large years lose their cover with this chance, so they reach the 1-in-200 only if it is over a half."""
    found = alone(cover("aggregate-excess-of-loss", retention=55, failure={"probability": chance, "beyond": 0.99}))
    failed = found.losses > 55 + 1e-9
    assert failed.mean() == pytest.approx(0.01 * chance, rel=0.2)
    assert found.gross_losses[failed].min() == pytest.approx(50 + 10 * special.ndtri(0.99), abs=0.4)
    assert found.net_capital == pytest.approx(55 if chance < 0.5 else 50 + 10 * special.ndtri(level), abs=0.5)
    assert found.simulation.without_failures == pytest.approx(55)


def test_covers_with_one_counterparty_fail_together():
    shared = {"counterparty": "Reinsurer", "failure": {"probability": 0.3, "beyond": 0, "recovered": 0.5}}
    found = alone(cover("quota-share", share=0.5, **shared), cover("aggregate-excess-of-loss", retention=0, **shared))
    kept = (found.losses / found.gross_losses).round(9)[found.gross_losses > 0]
    assert set(kept.tolist()) == {0, 0.5}
    assert kept.mean() == pytest.approx(0.15, abs=0.003)


@pytest.mark.parametrize("correlation", [1.0, 0.8])
def test_an_index_cover_has_its_stated_chance_and_basis_risk(correlation):
    uncertain = from_data("a", [9.1, 10.4, 8.7, 11.9, 10.2, 9.6, 12.3])
    found = alone(cover("index", limit=4, attachment_period=50, index_correlation=correlation), risk=uncertain)
    pays, hit = found.losses < found.gross_losses, found.gross_losses > uncertain.quantile(0.98)
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], allow_singular=True)
    missed = 1 - both.cdf([special.ndtri(0.02)] * 2) / 0.02
    assert pays.mean() == pytest.approx(0.02, abs=0.0012)
    assert found.simulation.covers[0]["basis_risk"] == pytest.approx(missed, abs=2e-3)
    assert 1 - pays[hit].mean() == pytest.approx(missed, abs=0.025)


def test_years_without_a_loss_keep_their_chance_and_do_not_inflate_an_index():
    keys = {"threshold": 10, "basis": "annual-total", "observed_years": 80}
    rare = from_data("a", [12, 15, 19, 26, 31, 48, 77, 140], "gpd", draws=1000, **keys)
    found = alone(cover("index", limit=4, attachment_period=20, index_correlation=0.7), risk=rare)
    for loss in (1.0, 30.0, 200.0):
        chance = rare.exceedance_probability(loss)
        assert np.mean(found.gross_losses > loss) == pytest.approx(chance, rel=0.02, abs=3 * np.sqrt(chance / 200_000))
    assert found.simulation.covers[0]["chance_of_paying"] == pytest.approx(0.05, abs=0.002)


def test_a_catastrophe_bond_pays_in_step_with_the_logarithm_of_the_return_period():
    found = alone(cover("index", limit=3, attachment_period=100, exhaustion_period=400, index_correlation=1))
    assert found.net_capital == pytest.approx(50 + 10 * Z - 1.5, abs=0.15)


@pytest.mark.parametrize(
    "terms", [{"retention": 60}, {"retention": 40, "limit": 200, "annual_limit": 500, "share": 0.9}]
)
def test_cover_on_each_claim_matches_years_simulated_claim_by_claim(fire, terms):
    found, size = alone(cover("excess-of-loss", **terms), risk=fire, scenarios=100_000), 100_000
    rng = np.random.default_rng(7)
    distribution = fire.risk.target.distribution({name: np.resize(values, size) for name, values in fire.draws.items()})
    years = distribution.years(rng, (size,), above=15)
    in_layer = np.bincount(years.year, np.clip(2 * years.claims - terms["retention"], 0, terms.get("limit")), size)
    net = 2 * years.totals - terms.get("share", 1) * np.minimum(in_layer, terms.get("annual_limit", np.inf))
    for level in (0.5, 0.9, 0.995):
        seen = np.mean(found.losses > np.quantile(net, level))
        assert seen == pytest.approx(1 - level, abs=4 * np.sqrt(2 * level * (1 - level) / size))


@pytest.mark.parametrize(
    ("covers", "cause"),
    [
        ([cover("put", strike=0.8)], "needs returns or prices"),
        ([cover("put", strike=80)], "strike"),
        ([cover("quota-share")], "needs share"),
        ([cover("quota-share", share=0.5, retention=3)], "takes no retention"),
        ([cover("quota-share", "A", share=0.5)], "Did you mean 'a'"),
        ([cover("quota-share", share=0.5)] * 2, "two covers have this name"),
        ([cover("quota-share", share=0.5), cover("excess-of-loss", retention=9)], "Put it before"),
        ([cover("excess-of-loss", retention=9), cover("excess-of-loss", retention=20, name="Top")], "recovered twice"),
        ([cover("index", limit=1, attachment_period=50, exhaustion_period=20, index_correlation=1)], "longer"),
    ],
)
def test_bad_covers_are_refused(fire, covers, cause):
    with pytest.raises(bt.InputError, match=cause):
        alone(*covers, risk=fire)


def test_cover_on_each_claim_needs_claims():
    with pytest.raises(bt.InputError, match="needs the claims"):
        alone(cover("excess-of-loss", retention=9))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_exported_scenarios_are_the_totals_own(tmp_path, suffix):
    risks = [from_data('=Ünë, "one"', [9.1, 10.4, 8.7, 11.9]), known_normal("total", 1.0)]
    half = cover("quota-share", "total", cost=1, share=0.5)
    found, path = (
        total(risks, copula("frank", risks, theta=4), covers=[half], scenarios=10_123),
        tmp_path / f"s.{suffix}",
    )
    found.export(path, 10_123)
    table = pd.read_csv(path) if suffix == "csv" else pd.read_parquet(path)
    first = "'" * (suffix == "csv") + '=Ünë, "one"'
    assert list(table) == ["scenario", first, "total", "total_", "quota-share recovery", "net total"]
    assert table["scenario"].tolist() == list(range(1, 10_124))
    assert np.sort(table["total_"]) == pytest.approx(np.sort(found.gross_losses), rel=1e-12)
    assert np.allclose(table[first] + table["total"] - table["quota-share recovery"] + 1, table["net total"])
    assert abs(np.corrcoef(table[first][1:].rank(), table[first][:-1].rank())[0, 1]) < 0.04
    if suffix == "parquet":
        from pyarrow import parquet

        notes = {"format": 1, "basis": "observation", "period": "one observation of unknown length", "unit": ""}
        assert json.loads(parquet.read_schema(path).metadata[b"bayes_tail"]) == notes | {"values": "losses"}
    with pytest.raises(bt.InputError, match=".csv or .parquet"):
        found.export(tmp_path / "s.xlsx")


def test_a_cover_that_only_names_its_counterparty_fails_with_it():
    failing = cover("quota-share", share=0.5, counterparty="Reinsurer", failure={"probability": 1, "beyond": 0})
    found = alone(cover("aggregate-excess-of-loss", retention=0, counterparty="Reinsurer"), failing, scenarios=20_000)
    assert found.net_capital == pytest.approx(found.capital)
    assert found.simulation.covers[0]["failure"]["probability"] == 1


def test_the_shares_of_all_layers_on_a_claim_cannot_pass_the_whole(fire):
    def halves(*retentions):
        layers = [cover("excess-of-loss", retention=x, limit=50, share=0.5) | {"name": str(x)} for x in retentions]
        TotalKeys.parse({"covers": layers}).check({"a": fire.risk}, 0.995)

    halves(20, 40, 70)
    with pytest.raises(bt.InputError, match="overlaps '69' and '40'"):
        halves(69, 40, 20)


def test_a_quota_share_cedes_gains_as_well_as_losses():
    risks = [known_normal("a", 60.0), known_normal("b", 30.0)]
    joined = copula("gaussian", risks, correlation=-0.25)
    found = total(risks, joined, covers=[cover("quota-share", share=1.0)], scenarios=400_000)
    assert found.net_capital == pytest.approx(30 * Z, abs=3.5 * found.simulation.net.error)
    assert found.simulation.net.euler[0] == 0


def settled(gross, *covers):
    keys = TotalKeys.parse({"covers": covers})
    programme = Programme(keys.covers, ["a", "b"], [1.0, 1.0], {}, [-np.inf] * len(covers), seed=1)
    return programme.settle(np.array(gross, dtype=float), 0)


def test_a_quota_share_of_two_risks_sets_a_gain_against_a_loss_before_its_limit():
    found = settled([[30, 100, -10], [-20, -20, -30]], cover("quota-share", ["a", "b"], share=0.5, limit=10))
    assert found.paid.tolist() == [[5, 10, -20]]
    assert found.net == pytest.approx(np.array([[15, 80, -5], [-10, -10, -15]]))


def test_a_counterparty_that_fails_still_collects_its_share_of_a_gain():
    failing = cover("quota-share", share=0.5, failure={"probability": 1, "beyond": 0, "recovered": 0.2})
    assert settled([[100, -100], [0, 0]], failing).net[0] == pytest.approx([90, -50])


def test_a_stop_loss_sees_the_gain_that_a_quota_share_has_ceded():
    stop = cover("aggregate-excess-of-loss", ["a", "b"], retention=50)
    found = settled([[-40], [80]], cover("quota-share", share=0.75), stop)
    assert found.paid[:, 0].tolist() == [-30, 20]
    assert found.net[:, 0] == pytest.approx([-10, 60])
