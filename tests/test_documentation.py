"""The examples in the manual and in examples/ run, and its links lead somewhere."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from bayes_tail.cli.main import build, main
from bayes_tail.data.datasets import dataset_path
from bayes_tail.jobs.reading import parse_study

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted((ROOT / "examples").rglob("*.md"))]
INDEXES = [ROOT / "README.md", ROOT / "docs" / "reference" / "README.md"]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    found = FENCED.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in found if language in languages]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each relative link or image."""
    found = re.findall(r'(?:\]\(|src=")([^)"#:]*)(?:#([^)"]*))?[)"]', prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def pages_with(*languages):
    def marks(page):
        return [pytest.mark.pymc] * any("import pymc" in code for _, code in blocks(page, *languages))

    pages = [pytest.param(page, id=page.stem, marks=marks(page)) for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages)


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


@pytest.mark.parametrize("name", ["getting-started", "model-uncertainty", "reference/study-file"])
def test_the_studies_of_the_tutorials_are_valid(name):
    source = tomllib.loads("\n".join(code for _, code in blocks(ROOT / "docs" / f"{name}.md", "toml")))
    assert parse_study(source, dataset_path("danish_fire").parent).risks


@pages_with("sh")
def test_the_commands_that_are_too_long_to_run_have_real_flags(page):
    commands = typer.main.get_command(build()).commands
    for _, code in blocks(page, "sh"):
        for name, rest in re.findall(r"bayes-tail (\S+)([^&#\n]*)", code):
            flags = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert set(re.findall(r"--[\w-]+", rest)) <= flags, name + rest


def test_every_link_leads_to_a_file_and_to_one_heading():
    broken = [
        (page.name, file.name, anchor)
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchors(file).count(anchor) != 1)
    ]
    assert broken == []


def test_every_page_is_in_an_index():
    assert {file for index in INDEXES for file, _ in links(index)} >= set((ROOT / "docs").rglob("*.md"))


def test_the_case_study_prints_the_published_figures(capsys):
    runpy.run_path(str(ROOT / "examples" / "equity_case_study.py"))
    found = re.findall(r"best (-[\d.]+)%  high (-[\d.]+)%", capsys.readouterr().out)
    published = [-34.7, -38.6, -35.0, -38.9, -37.8, -48.9, -40.2, -51.5]
    assert [float(figure) for pair in found for figure in pair] == pytest.approx(published, abs=0.3)
