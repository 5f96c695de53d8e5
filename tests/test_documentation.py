"""The examples in the manual and in examples/ run, and its links lead somewhere."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

from bayes_tail.cli.main import main
from bayes_tail.data.datasets import dataset_path
from bayes_tail.study.plan import parse_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, *languages)], ids=lambda page: page.stem
    )


@pages_with("python", "console")
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page, "python", "console"):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^\$ bayes-tail (.*)", code, re.MULTILINE):
            with pytest.raises(SystemExit) as stopped:
                main(shlex.split(line))
            assert stopped.value.code == 0, line


@pages_with("toml")
def test_every_piece_of_a_study_is_toml(page):
    assert all(tomllib.loads(code) for _, code in blocks(page, "toml"))


@pytest.mark.parametrize("name", ["getting-started", "model-uncertainty", "study-file"])
def test_the_studies_of_the_tutorials_are_valid(name):
    source = tomllib.loads("\n".join(code for _, code in blocks(ROOT / "docs" / f"{name}.md", "toml")))
    assert parse_study(source, dataset_path("danish_fire").parent).risks


def test_every_link_leads_to_a_file_and_every_page_is_listed():
    links = {page: re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")) for page in PAGES}
    assert [(page.name, link) for page in PAGES for link in links[page] if not (page.parent / link).exists()] == []
    assert {ROOT / link for link in links[PAGES[0]]} >= set(PAGES[1:])


def test_the_case_study_prints_the_published_figures(capsys):
    runpy.run_path(str(ROOT / "examples" / "equity_case_study.py"))
    found = re.findall(r"best (-[\d.]+)%  high (-[\d.]+)%", capsys.readouterr().out)
    published = [-34.7, -38.6, -35.0, -38.9, -37.8, -48.9, -40.2, -51.5]
    assert [float(figure) for pair in found for figure in pair] == pytest.approx(published, abs=0.3)
