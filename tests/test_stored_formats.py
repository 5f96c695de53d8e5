"""What a release stored must open in every later one. The samples in tests/stored are never made again."""

import gzip
import io
import json
import shutil
import subprocess
from pathlib import Path

import openpyxl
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
    moved = {difference.place.rpartition(".")[0] for difference in bt.reproduce(folder, workers=1).differences}
    # A few histories would carry the mean of these two, so they are withheld.
    assert moved == {"risks.tornado.statements.A2", "risks.tornado.statements.A3"}


@pytest.mark.parametrize("path", sorted((STORED / "format-1-sections").glob("*.json.gz")), ids=lambda path: path.name)
def test_stored_sections_still_make_every_kind_of_report(path):
    content = json.loads(gzip.decompress(path.read_bytes()))
    pack = document(content)
    titles = [section.title for section in pack.sections]
    assert len(titles) > 2
    assert render(pack).count("<section") == len(titles)
    assert [sheet["A1"].value for sheet in openpyxl.load_workbook(io.BytesIO(render_workbook(pack)))] == titles
    if can_write_pdf() and shutil.which("pdftotext"):
        printed = subprocess.run(["pdftotext", "-", "-"], input=render_pdf(pack), capture_output=True, check=True)
        assert [title for title in titles if title not in printed.stdout.decode()] == []
