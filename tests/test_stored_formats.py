"""What a release stored must open in every later one. The samples in tests/stored are never made again."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

import bayes_tail as bt
from bayes_tail.jobs.reporting import document
from bayes_tail.report.renderers.html import render
from bayes_tail.report.renderers.pdf import can_write_pdf, render_pdf
from bayes_tail.report.renderers.workbook import render_workbook

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "format-1", tmp_path / "run")


def test_a_stored_run_opens_whole(folder):
    results = bt.load(folder)
    assert results.content == json.loads((folder / "results.json").read_text(encoding="utf-8"))
    shape = results.datatree("tornado")["posterior"]["shape"]
    assert float(shape.mean()) == pytest.approx(results["risks"]["tornado"]["posterior"]["shape"]["mean"])
    assert "set by judgement" in bt.write_report(results, folder / "again.html").read_text(encoding="utf-8")


def test_its_study_still_runs_to_the_same_figures(folder):
    content = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    content["provenance"]["versions"]["bayes_tail"] = "earlier"
    (folder / "results.json").write_text(json.dumps(content), encoding="utf-8")
    assert bt.reproduce(folder, workers=1).differences == ()


@pytest.mark.parametrize("path", sorted((STORED / "format-1-sections").glob("*.json.gz")), ids=lambda path: path.name)
def test_stored_sections_still_make_every_kind_of_report(path):
    content = json.loads(gzip.decompress(path.read_bytes()))
    pack = document(content)
    assert len(pack.sections) > 2
    assert render(pack).count("<section") == len(pack.sections)
    assert render_workbook(pack).startswith(b"PK")
    assert not can_write_pdf() or render_pdf(pack).startswith(b"%PDF")
