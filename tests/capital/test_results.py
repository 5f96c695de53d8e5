"""What a release stored is read into the typed results, and written back unchanged."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

import bayes_tail as bt
from bayes_tail.capital.results.backtest import BacktestResult, ComparatorsResult
from bayes_tail.capital.results.calibration import CalibrationResult
from bayes_tail.capital.results.robustness import RobustnessResult
from bayes_tail.capital.results.sensitivity import SensitivityResult
from bayes_tail.capital.results.statements import ComparisonRow, StatementResult, UncertaintyCost
from bayes_tail.core.records import plain
from bayes_tail.frequentist.results import EstimateResult, GoodnessOfFit
from tests.samples import CAPITAL_TEAM, RISK_TEAM, simulated_returns

STORED = Path(__file__).parents[1] / "stored"
TYPES = {
    "statements": dict[str, StatementResult],
    "mle": EstimateResult | None,
    "comparison": list[ComparisonRow],
    "goodness_of_fit": GoodnessOfFit,
    "uncertainty": UncertaintyCost,
    "robustness": RobustnessResult,
    "comparators": ComparatorsResult,
    "backtest": BacktestResult,
    "sensitivity": SensitivityResult,
}


def stored_risks():
    texts = [gzip.decompress(path.read_bytes()) for path in sorted(STORED.glob("format-1-sections/*.gz"))]
    texts.append((STORED / "format-1" / "results.json").read_bytes())
    return [risk for text in texts for risk in json.loads(text)["risks"].values()]


def assert_unchanged(kind, entries):
    assert entries
    adapter = TypeAdapter(kind)
    for entry in entries:
        assert json.dumps(plain(adapter.validate_python(entry))) == json.dumps(entry)


@pytest.mark.parametrize("key", TYPES)
def test_each_entry_of_a_risk_is_written_back_as_it_was_read(key):
    assert_unchanged(TYPES[key], [risk[key] for risk in stored_risks() if key in risk])


def test_a_calibration_is_written_back_as_it_was_read():
    assert_unchanged(CalibrationResult, [json.loads((STORED / "calibration-1" / "calibration.json").read_bytes())])


LOSSES = np.random.default_rng(0).pareto(3, 200) * 10 + 1
RISKS = {
    "normal": {"data": LOSSES},
    "gev": {"data": LOSSES},
    "gpd": {"data": LOSSES, "threshold": 5, "basis": "annual-maximum", "observed_years": 10},
}


@pytest.mark.parametrize("model", RISKS)
def test_an_estimate_can_be_pickled(model):
    estimate = bt.maximum_likelihood(bt.risk(model, **RISKS[model]))
    interval = estimate.quantile_interval()
    assert pickle.loads(pickle.dumps(estimate)).quantile_interval() == interval


def test_a_backtest_and_an_influence_can_be_pickled():
    risk = bt.risk("normal", simulated_returns(), values="returns", mean=0.05, experts=[CAPITAL_TEAM, RISK_TEAM])
    for result in (bt.backtest(risk, 0.9, last=5, progress=False), bt.expert_influence(risk)):
        shown = repr(result)
        assert repr(pickle.loads(pickle.dumps(result))) == shown
