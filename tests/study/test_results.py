"""The typed results hold all that is stored, and travel whole."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_tail as bt
from bayes_tail.capital.results.calibration import CalibrationResult
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.jobs.reporting import summary
from bayes_tail.report.movement import movement_blocks
from bayes_tail.report.outline import Outline
from bayes_tail.study.results.movement import MovementResult
from bayes_tail.study.results.study import StudyResults
from tests.samples import TORNADO

STORED = Path(__file__).parents[1] / "stored"
RUNS = [STORED / "format-1" / "results.json", *sorted(STORED.glob("format-1-sections/*.json.gz"))]


def read(path):
    return json.loads(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())


def as_text(content):
    """Unlike equality, this tells 1 from 1.0."""
    return json.dumps(content, sort_keys=True, indent=0, allow_nan=False).splitlines()


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.name)
def test_a_stored_run_is_written_back_exactly(path):
    content = read(path)
    outline = Outline.of(content, APPLICATIONS)
    keys = [key for key in APPLICATIONS if key in content]
    applied = {key: result.to_dict() for key, (_, result) in zip(keys, outline.applied, strict=True)}
    assert as_text(outline.results.to_dict() | applied) == as_text(content)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(MovementResult, "movement-1/movement.json"), (CalibrationResult, "calibration-1/calibration.json")],
)
def test_other_stored_results_are_written_back_exactly(kind, name):
    content = read(STORED / name)
    assert as_text(kind.from_dict(content).to_dict()) == as_text(content)


def test_a_movement_stored_without_its_runs_or_units_still_prints():
    table = movement_blocks(MovementResult.from_dict(read(STORED / "movement-1/movement.json")))[0]
    assert (table.rows[0], table.rows[-1]) == (["Old capital", "500"], ["New capital", "550"])


def test_a_later_releases_keys_are_passed_over_and_a_missing_one_is_named():
    content = read(RUNS[0])
    content["risks"]["tornado"]["cte"]["new"] = 1
    assert StudyResults.from_dict(content) == StudyResults.from_dict(read(RUNS[0]))
    del content["risks"]["tornado"]["cte"]
    with pytest.raises(bt.InputError, match="the key risks.tornado.cte is missing"):
        summary(content)


def without_figures(value, key=""):
    """As it would be stored if every computed number had come out infinite."""
    if key in ("level", "exposure", "decay", "start", "times", "breach_times"):  # these are stated
        return value
    if isinstance(value, dict):
        return {name: without_figures(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [without_figures(item) for item in value]
    return None if isinstance(value, float) else value


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.name)
def test_no_undefined_figure_makes_a_run_unreadable(path):
    content = read(path)
    for key in content.keys() & {"risks", "total", "dependence", "movers"}:
        content[key] = without_figures(content[key])
    results = StudyResults.from_dict(content)
    assert [risk.headline_statement.capital for risk in results.risks.values()] == [None] * len(content["risks"])
    assert results.total is None or np.isnan(results.total.capital)


@pytest.fixture(scope="module")
def results():
    quick = {"simulations": 0, "observations_per_year": 1}
    risks = {
        "storms": {"model": "lognormal", "data": TORNADO, "robustness": ["lognormal", "gamma"], **quick},
        "claims": {"model": "normal", "data": np.random.default_rng(1).normal(100, 15, 23), **quick},
    }
    total = {"scenarios": 20_000, "export": "scenarios.csv", "export_scenarios": 50}
    study = {"draws": 2000, "risks": risks, "dependence": {"copula": "gaussian"}, "total": total}
    return bt.run(study, engine="fast", workers=1)


def test_results_are_pickled_with_their_posteriors_and_files(results, tmp_path):
    copy = pickle.loads(pickle.dumps(results))
    assert copy.content == results.content
    stored_a10 = results["risks"]["claims"]["statements"]["A10"]["value"]
    assert copy.posteriors["claims"].quantile(0.995) == pytest.approx(stored_a10)

    loaded = pickle.loads(pickle.dumps(bt.load(bt.save(copy, tmp_path).folder)))
    assert loaded.content == results.content
    assert len(pd.read_csv(tmp_path / "scenarios.csv", comment="#")) == 50
    assert pd.read_csv(tmp_path / "inputs" / "data.csv")["value"].tolist() == TORNADO
    for name, summaries in (("claims", results["risks"]["claims"]), ("dependence", results["dependence"])):
        for parameter, stored in summaries["posterior"].items():
            assert float(loaded.datatree(name)["posterior"][parameter].mean()) == pytest.approx(stored["mean"])


def test_the_results_of_the_other_jobs_are_pickled():
    movement = bt.Movement(read(STORED / "movement-1/movement.json"))
    for found in (movement, bt.CalibrationResults.load(STORED / "calibration-1")):
        copy = pickle.loads(pickle.dumps(found))
        assert type(copy) is type(found)
        pd.testing.assert_frame_equal(copy.table(), found.table())
