"""The calibrate job as its user meets it. tests/stored/calibration-1 is from release 0.1.0, and is never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bayes_tail as bt
from bayes_tail.capital.calibration import checkpoint
from bayes_tail.capital.results.calibration import CalibrationResult, Measures
from bayes_tail.cli.main import main
from bayes_tail.report.sections.risk.calibration import fault, plots
from tests.samples import simulated_returns

STORED = Path(__file__).with_name("stored") / "calibration-1"


def small(**keys):
    """The study that the stored checkpoint belongs to."""
    return bt.calibrate("normal", 10, statements=["A1", "A8"], replications=1500, workers=1, **keys)


def command(capsys, line):
    with pytest.raises(SystemExit) as stopped:
        main(["calibrate", "--workers", "1", *line.split()])
    shown = capsys.readouterr()
    return stopped.value.code, " ".join((shown.out + shown.err).split())


def test_a_released_calibration_opens_shows_and_saves(tmp_path):
    found = bt.CalibrationResults.load(STORED)
    assert found.content == json.loads((STORED / "calibration.json").read_text(encoding="utf-8"))
    faults = found.table()["fault"]
    assert [faults[30, "laplace", code] for code in ("A2", "A5", "A8", "R8", "largest")] == [
        "too mild",
        "covers too little",
        "exceeded too often",
        "",
        "exceeded too often",
    ]
    assert found._repr_html_().count("<img") == 2
    found.save(tmp_path)
    assert bt.CalibrationResults.load(tmp_path / "calibration.json").content == found.content
    assert "Each statement at its worst" in (tmp_path / "calibration.html").read_text(encoding="utf-8")


def test_a_new_calibration_keeps_every_released_key():
    old, new = bt.CalibrationResults.load(STORED), small()
    assert old.keys() <= new.keys()
    assert old["statements"]["A8"].keys() <= new["statements"]["A8"].keys()
    assert old["cells"][0].keys() <= new["cells"][0].keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "No such file"), ("{", "not JSON"), ("[]", "does not hold"), ('{"format": 2}', "later release")],
)
def test_what_is_no_calibration_is_refused(tmp_path, text, message):
    if text is not None:
        (tmp_path / "calibration.json").write_text(text)
    with pytest.raises(bt.InputError, match=message):
        bt.CalibrationResults.load(tmp_path)


def test_a_named_checkpoint_of_another_release_is_recognised_and_kept(tmp_path):
    path = shutil.copy(STORED / "checkpoint.json", tmp_path)
    with pytest.raises(bt.InputError, match=r"another release of bayes-tail \(0.1.0;.*name another file"):
        small(checkpoint=path)
    assert Path(path).read_bytes() == (STORED / "checkpoint.json").read_bytes()


def test_a_cached_checkpoint_of_another_release_is_reported_kept_and_not_used(tmp_path, monkeypatch, caplog):
    whole, stored = small(), (STORED / "checkpoint.json").read_bytes()
    monkeypatch.setenv("BAYES_TAIL_CACHE", str(tmp_path))
    path = tmp_path / f"calibration-{json.loads(stored)['key']}.json"
    path.write_bytes(stored)
    assert small().to_json() == whole.to_json()
    assert f"{path} holds a calibration that was interrupted under another release" in caplog.text
    assert path.read_bytes() == stored


def test_sums_are_carried_on_only_by_the_code_that_made_them(tmp_path, monkeypatch, caplog):
    path = tmp_path / "sums.json"
    with pytest.raises(KeyboardInterrupt), checkpoint.Checkpoint("study", path, trusted=True) as saved:
        saved.record(0, {"A1": {"counts": np.array([3.0, 0.0])}})
        raise KeyboardInterrupt
    assert f"The work so far is kept in {path}" in caplog.text
    assert checkpoint.Checkpoint("study", path, trusted=True).sums[0]["A1"]["counts"].tolist() == [3, 0]
    assert "Carrying on" in caplog.text
    monkeypatch.setattr(checkpoint, "release", lambda: "0.1.0+changed")
    with pytest.raises(bt.InputError, match="another release"):
        checkpoint.Checkpoint("study", path, trusted=True)


@pytest.mark.parametrize(
    ("code", "measures", "wanted"),
    [
        ("A8", {"exceedance": 0.0062, "se": 0.0005}, ""),
        ("A8", {"exceedance": 0.0066, "se": 0.0005}, "exceeded too often"),
        ("A4", {"exceedance": 0.02, "se": 0.0005}, ""),
        ("A2", {"bias": 0.4, "bias_se": 0.1}, "too severe"),
        ("R2", {"bias": 0.4, "bias_se": 0.1}, ""),
        ("R2", {"bias": -0.4, "bias_se": 0.1}, "too mild"),
        ("A5", {"coverage": 0.90}, ""),
        ("A5", {"coverage": 0.88}, "covers too little"),
        ("A1", {"histories": 0}, "no figure"),
    ],
)
def test_each_statement_is_held_to_its_own_claim(code, measures, wanted):
    assert fault(code, Measures(**{"histories": 100, "failed": 0, "se": None} | measures), 0.995) == wanted


def test_the_command_says_what_was_fitted_and_what_failed(capsys):
    code, text = command(capsys, "--model normal --n 30 --set mean=0 --truth student-t --statements A8")
    assert code == 0
    assert "The fitted model is normal with loc fixed at 0." in text
    assert "exceeded too often" in text
    assert "Covers" not in text


def test_a_study_in_which_nothing_can_be_fitted_still_has_a_page(tmp_path):
    keys = {"truth": "normal", "parameters": {"loc": -9}, "statements": "A1", "replications": 20, "workers": 1}
    assert "no figure" in repr(bt.calibrate("lognormal", [10, 20], out=tmp_path, **keys))
    assert "no figure" in (tmp_path / "calibration.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set values=returns", "cannot be returns"),
        ("--set n=5", "'n' is not one"),
        ("--df 4", "Name another truth, such as student-t"),
    ],
)
def test_a_misplaced_flag_gets_a_remedy(capsys, flags, message):
    code, text = command(capsys, f"--model normal --n 30 {flags}")
    assert code == 2
    assert message in text


def test_a_bound_below_a_total_loss_is_never_exceeded_and_is_no_failure():
    risk = bt.risk("normal", simulated_returns(), values="returns")
    keys = {"statements": "A1", "replications": 20, "workers": 1}
    found = bt.calibrate(risk, estimators={"all": lambda history, level: -1.2}, **keys)["statements"]["all"]
    assert (found["failed"], found["exceedance"], found["capital"]) == (0, pytest.approx(0), 1)


def test_one_length_is_plotted_across_the_truths():
    stored = bt.CalibrationResults.load(STORED).content
    (plot,) = plots(CalibrationResult.from_dict(stored | {"cells": [x for x in stored["cells"] if x["n"] == 30]}))
    assert all(f">{truth}<" in plot.svg for truth in ("normal", "laplace"))
