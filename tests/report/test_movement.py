"""The sample in tests/stored/movement-1 is the output of the first release, and is never made again."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest

import bayes_tail as bt
from bayes_tail.cli.main import main

STORED = Path(__file__).parents[1] / "stored"
SAMPLE = json.loads((STORED / "movement-1" / "movement.json").read_text(encoding="utf-8"))


def shape(value, place=""):
    inner = [shape(item, f"{place}/{key}") for key, item in value.items()] if isinstance(value, dict) else []
    return {(place, type(value))}.union(*inner)


def test_compare_keeps_every_key_of_its_first_format_and_writes_a_report(tmp_path, capsys):
    old = shutil.copytree(STORED / "format-1", tmp_path / "old")
    study = shutil.copytree(old / "inputs", tmp_path / "study") / "study.toml"
    text = study.read_text(encoding="utf-8").replace("sd = 0.5", "sd = 0.3").replace("capital = 500", "capital = 550")
    study.write_text(text.replace("sensitivity = true", "exposure = 1.1"), encoding="utf-8")
    bt.run(study, tmp_path / "new", workers=1)
    with pytest.raises(SystemExit) as stopped:
        main(["compare", str(old), str(tmp_path / "new"), "--json", "--report", str(tmp_path / "change.xlsx")])
    found = json.loads(capsys.readouterr().out)
    assert stopped.value.code == 0
    assert shape(SAMPLE) <= shape(found)
    assert (found["format"], found["changed_keys"]) == (1, SAMPLE["changed_keys"])
    rows = dict(row[:2] for row in openpyxl.load_workbook(tmp_path / "change.xlsx").active.values)
    assert (rows["Old capital"], rows["New capital"]) == (500, 550)
    assert rows["Judgements"] == pytest.approx(found["risks"]["tornado"]["steps"]["judgements"])


def test_the_first_format_still_makes_a_table_and_a_report(tmp_path):
    movement = bt.Movement(SAMPLE)
    assert movement.table()["tornado"].drop("new").sum() == pytest.approx(550)
    assert "risks.tornado.prior" in bt.write_report(movement, tmp_path / "change.html").read_text(encoding="utf-8")


def test_a_report_that_cannot_be_written_is_bad_input(tmp_path):
    (tmp_path / "change.html").mkdir()
    for name, remedy in (("change.html", "choose another name"), ("change.doc", "Rename it")):
        with pytest.raises(bt.InputError, match=remedy):
            bt.write_report(bt.Movement(SAMPLE), tmp_path / name)
