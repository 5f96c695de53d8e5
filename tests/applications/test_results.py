"""The typed results: their stored form, and that they can be pickled."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail import balance_sheet as bs
from bayes_tail.core.errors import InputError
from bayes_tail.jobs.applications import APPLICATIONS

SAMPLES = Path(__file__).parents[1] / "stored" / "format-1-sections"


@pytest.fixture(scope="module")
def stored():
    runs = [json.loads(gzip.decompress(path.read_bytes())) for path in SAMPLES.glob("*.json.gz")]
    return {name: [run[name] for run in runs if name in run] for name in APPLICATIONS}


@pytest.mark.parametrize("name", APPLICATIONS)
def test_a_stored_entry_is_read_and_written_unchanged(name, stored):
    assert stored[name]
    for entry in stored[name]:
        result = pickle.loads(pickle.dumps(APPLICATIONS[name]().result_type.from_dict(entry)))
        assert json.dumps(result.to_dict(), sort_keys=True) == json.dumps(entry, sort_keys=True)


def test_a_damaged_entry_names_its_key(stored):
    damaged = {key: value for key, value in stored["contagion"][0].items() if key != "recovery"}
    with pytest.raises(InputError, match="recovery is missing"):
        APPLICATIONS["contagion"]().result_type.from_dict(damaged)


def lapses():
    rng = np.random.default_rng(1)
    moneyness = rng.lognormal(0, 0.3, 400) - 1
    rates = 0.05 * np.exp(-2 + 2 / (1 + moneyness)).clip(0, 8) * rng.gamma(20, 0.05, 400)
    return bt.lapse_study(moneyness, rates, base_lapse=0.05, thresholds=[55], copulas=["frank"], engine="fast")


def market():
    rates = {"rate": 0.03, "reversion": 0.1, "volatility": 0.01, "cash_flows": [{"term": 15, "amount": -200}]}
    equity = {"exposure": 100, "mean": 0.05, "volatility": 0.2}
    return bt.structured_market(equity=equity, rates=rates, correlation=0.1, falling_correlation=0.7, scenarios=10_000)


def proxy():
    claim = bs.Valuation(lambda size: size**2, liability=True)
    return bs.spanning_error({"claim": claim}, {"size": bs.ShiftedLognormal(low=7, median=10, high=13)}, scenarios=2000)


def nested():
    garch = bs.GarchMarket(mean=0.004, omega=0.0002, alpha=0.1, beta=0.8)
    return bs.nested_cte(bs.Guarantee(fund=1000, months=3, rate=0.002), garch, outer=200, budget=4000)


COMPANY = bs.Company(assets={"cash": 10, "shares": 90}, liabilities={"reserves": 70}, equity=30, months=2)
FALL = bs.Scenario(shocks=[{"on": "shares", "change": -0.25}], driver={"item": "shares"})
RESULTS = {
    "lapses": lapses,
    "market": market,
    "proxy": proxy,
    "nested": nested,
    "projection": lambda: bs.project(COMPANY, FALL),
    "reverse": lambda: bs.reverse_stress(COMPANY, FALL, driver=[-0.4, 0.1]),
    "tolerance": lambda: bs.check_tolerance(range(10_000), amount=25_000, share=0.4, probability=0.005),
    "discount": lambda: bs.discount([1, 100], [0, 1000], [0.01, 0.03], time_preference=0, elasticity=1),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_survives_pickling(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict()
    assert repr(copy) == repr(result)
