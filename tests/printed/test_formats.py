"""HTML, PDF, the workbook and the terminal each show the figures of the document, in its order."""

import shutil
import subprocess
from collections import Counter
from html.parser import HTMLParser

import openpyxl
import pytest

import bayes_tail as bt
from bayes_tail.cli import terminal
from bayes_tail.report.document import Heading, Plot
from bayes_tail.report.renderers.formats import write_document
from tests.printed.reading import figures_in, texts_of
from tests.printed.samples import SAMPLES, printed

IN_PDF = ["release-0.2/insurer", "release-0.2/equity", "format-1-sections/stress-test", "movement"]


def figures_of(blocks):
    return [figure for block in blocks for text in texts_of(block) for figure in figures_in(text)]


def blocks_of(report):
    return [block for section in report.sections for block in (Heading(section.title), *section.blocks)]


def first_absent(expected, found, agree):
    """The first of `expected` that is not in `found`, in order. Pages add figures of their own, such as numbers."""
    remaining = iter(found)
    return next((figure for figure in expected if not any(agree(figure, other) for other in remaining)), None)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.figures = []
        self.feed(html[html.index("<main") :])

    def handle_data(self, data):
        self.figures += figures_in(data)


@pytest.mark.parametrize("sample", SAMPLES)
def test_html(sample, tmp_path):
    _, report = printed(sample)
    page = Page(write_document(report, tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.figures == figures_of(blocks_of(report))


@pytest.mark.parametrize("sample", SAMPLES)
def test_workbook(sample, tmp_path):
    """A cell that holds a number has its full value, which must round to the figure that is printed elsewhere."""
    _, report = printed(sample)
    book = openpyxl.load_workbook(write_document(report, tmp_path / "report.xlsx"))
    for section, sheet in zip(report.sections, book, strict=True):
        found = [x for row in sheet.iter_rows(min_row=3) for cell in row for x in _contents(cell)]
        expected = figures_of(block for block in section.blocks if not isinstance(block, Plot | Heading))
        assert first_absent(expected, found, _same_or_rounded) is None


def _contents(cell):
    """A number's format may add words to it, such as its range."""
    if cell.value is None or isinstance(cell.value, str):
        return figures_in(cell.value or "")
    return [cell.value, *figures_in(" ".join(cell.number_format.split('"')[1::2]))]


def _same_or_rounded(figure, cell):
    return figure.shows(cell) if isinstance(cell, int | float) else figure == cell


@pytest.mark.parametrize("sample", IN_PDF)
def test_pdf(sample, tmp_path):
    pytest.importorskip("typst")
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    _, report = printed(sample)
    path = write_document(report, tmp_path / "report.pdf")
    text = subprocess.run(["pdftotext", "-raw", path, "-"], capture_output=True, text=True, check=True).stdout
    found = figures_in(text.replace("\N{MINUS SIGN}", "-").replace("-\n", "-"))
    assert first_absent(figures_of(blocks_of(report)), found, lambda figure, other: figure == other) is None


@pytest.mark.parametrize("sample", [sample for sample in SAMPLES if "/" in sample])
def test_terminal(sample, capsys, monkeypatch):
    content, report = printed(sample)
    (summary,) = [section.blocks for section in report.sections if section.title == "Summary"]
    # The terminal leaves out plots and captions.
    texts = [text for block in summary if not isinstance(block, Plot) for text in texts_of(block, caption=False)]
    expected = [figure for text in texts for figure in figures_in(text)]
    terminal.show_results(bt.Results(content))
    wrapped = figures_in(capsys.readouterr().out)
    monkeypatch.setattr(terminal, "_WIDTH_WHEN_PIPED", 5000)
    terminal.show_results(bt.Results(content))
    unwrapped = figures_in(capsys.readouterr().out)
    assert unwrapped[len(unwrapped) - len(expected) :] == expected
    assert Counter(wrapped) == Counter(unwrapped)
