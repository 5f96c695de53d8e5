import gzip
import json
import re
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.cli.main import main
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.report.document import Document, Section, Table, Text
from bayes_tail.report.renderers.formats import write_document
from bayes_tail.report.sections.board import board_section
from bayes_tail.study.results.stored import typed
from tests.samples import TORNADO

FORMULA = '=HYPERLINK("x") #panic("x") $x$ *a* [b] \\'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    risks = {FORMULA: {"model": "gumbel", "data": TORNADO, "simulations": 0, "sensitivity": True}}
    study = {"title": FORMULA, "risks": risks, "out_of_scope": [{"name": FORMULA, "reason": "@SUM(1)"}]}
    return bt.run(study, tmp_path_factory.mktemp("out"), engine="fast")


def test_the_workbook_holds_numbers_as_numbers_and_text_as_text(results):
    book = openpyxl.load_workbook(results.folder / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {FORMULA, "@SUM(1)"} <= {cell.value for cell in cells}
    capital = results["risks"][FORMULA]["statements"]["A10"]["capital"]
    assert any(cell.value == pytest.approx(capital, rel=1e-12) for cell in cells if cell.data_type == "n")


def test_report_rebuilds_every_format_without_refitting(results, monkeypatch, capsys):
    pytest.importorskip("typst")
    before = {name: (results.folder / name).read_bytes() for name in ("report.html", "results.json")}
    (results.folder / "report.html").unlink()
    monkeypatch.setattr("bayes_tail.inference.posterior.sample_target", pytest.fail)
    with pytest.raises(SystemExit) as stopped:
        main(["report", str(results.folder)])
    assert (stopped.value.code, capsys.readouterr().out.count("Wrote")) == (0, 3)
    assert {name: (results.folder / name).read_bytes() for name in before} == before
    if shutil.which("pdftotext"):
        page = subprocess.run(["pdftotext", results.folder / "report.pdf", "-"], capture_output=True, check=True)
        capital = results["risks"][FORMULA]["statements"]["A10"]["capital"]
        assert f"{capital:.1f}" in page.stdout.decode()
    assert (results.folder / "inputs" / "study.toml").exists()


def test_users_text_stays_text_in_the_pdf(results, tmp_path):
    pytest.importorskip("typst")
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    path = bt.write_report(results, tmp_path / "report.pdf")
    page = subprocess.run(["pdftotext", "-l", "1", path, "-"], capture_output=True, text=True, check=True).stdout
    assert FORMULA in " ".join(page.split())
    assert "For the board" in page


def test_the_workbook_gives_long_text_the_height_that_it_needs(results):
    book = openpyxl.load_workbook(results.folder / "report.xlsx")
    long = [cell for sheet in book for row in sheet.iter_rows() for cell in row if len(str(cell.value)) > 250]
    assert len(long) > 5
    assert all(cell.alignment.wrap_text and cell.parent.row_dimensions[cell.row].height > 30 for cell in long)
    assert any("with seed 1" in str(cell.value) for cell in book["Provenance"]["A"])


@pytest.mark.parametrize("text", ["<r>a & b</r>", "a_x0041_b"])
def test_text_that_resembles_the_workbooks_own_markup_stays_text(text, tmp_path):
    path = write_document(Document("", "", [Section("Part", [Table(["name"], [[text]])])]), tmp_path / "a.xlsx")
    assert read_table(TableSource(file=str(path), header_row=4)).texts("name") == [text]


def test_page_one_shows_each_risks_part_and_what_was_not_tried():
    risk = {"model": "normal", "basis": "annual-total", "simulations": 0}
    risks = {"small": risk | {"data": TORNADO, "sensitivity": True}, "large": risk | {"data": TORNADO, "exposure": 9}}
    study = {"unit": "£m", "risks": risks, "dependence": {"copula": "independence"}, "total": {"scenarios": 100_000}}
    found = bt.run(study, engine="fast", workers=1)
    headline, parts, *rest = board_section(typed(found)).blocks
    assert re.fullmatch(r"£[\d,]+m", headline.figure)
    assert [row[0] for row in parts.rows] == ["large", "small", "All together"]
    assert parts.rows[0][2].value + parts.rows[1][2].value == pytest.approx(found["total"]["capital"])
    assert Text("No alternatives were tried for large.") in rest


@pytest.mark.parametrize(("model", "is_flagged"), [("normal", True), ("student-t", False)])
def test_page_one_flags_a_figure_that_the_record_has_exceeded_too_often(model, is_flagged):
    returns = bt.dataset("us_equity_annual")["total_return"]
    found = bt.fit(bt.risk(model, returns, values="returns"), engine="fast", simulations=0)
    count = (returns < found["risks"]["total_return"]["statements"]["A10"]["value"]).sum()
    assert (stats.binom.sf(count - 1, len(returns), 0.005) < 0.05) == is_flagged
    messages = [warning["message"] for warning in found["warnings"] if warning["code"] == "passed-before"]
    assert [f"{count} times, where 0.46 would" in message for message in messages] == [True] * is_flagged
    assert ("exceeded in the past" in str(board_section(typed(found)))) == is_flagged


@pytest.mark.parametrize(
    ("sample", "words"),
    [("event-counts", "at most a 1 in 200"), ("equity-volatility", "starts from today's conditions")],
)
def test_page_one_keeps_the_conditions_of_its_statement(sample, words):
    path = Path(__file__).parents[1] / "stored" / "format-1-sections" / f"{sample}.json.gz"
    assert words in board_section(typed(bt.Results(json.loads(gzip.decompress(path.read_bytes()))))).blocks[0].claim


def test_only_results_can_be_saved(tmp_path):
    for job in (bt.save, bt.write_report):
        with pytest.raises(bt.InputError, match="results of run or fit"):
            job({"statements": {}}, tmp_path / "a.html")
