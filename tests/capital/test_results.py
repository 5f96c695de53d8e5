"""What a release stored is read into the typed results, and written back unchanged."""

import gzip
import json
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from bayes_tail.capital.results.backtest import BacktestResult, ComparatorsResult
from bayes_tail.capital.results.calibration import CalibrationResult
from bayes_tail.capital.results.robustness import RobustnessResult
from bayes_tail.capital.results.sensitivity import SensitivityResult
from bayes_tail.capital.results.statements import ComparisonRow, StatementResult, UncertaintyCost
from bayes_tail.core.records import plain
from bayes_tail.frequentist.results import EstimateResult, GoodnessOfFit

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
