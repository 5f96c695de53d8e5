import gzip
import json
import sys
from pathlib import Path

import pytest

import bayes_tail as bt
from bayes_tail.jobs.reading import read_study
from bayes_tail.study.syntax import read_source
from tests.surface import json_lines

STORED = Path(__file__).parents[1] / "stored" / "format-1-sections"


def keys_in(results):
    return {(place, key) for place, keys in json_lines("", results) for key in keys if "warnings" not in place}


@pytest.mark.parametrize("template", list(bt.templates()))
def test_every_template_runs_to_a_report(template, tmp_path, monkeypatch):
    path = bt.init(template, tmp_path / "study")
    source = read_source(path)[0]
    for table in source.get("risks", {}).values():
        table["simulations"] = 0
    monkeypatch.chdir(path.parent)
    results = bt.run(source, tmp_path / "out", engine="fast", workers=1)
    assert results.converged
    assert source["title"].split("'")[0] in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    released = STORED / f"{template}.json.gz"
    if released.exists() and template != "workshop":  # that sample is of the study that a workshop exports
        assert keys_in(json.loads(gzip.decompress(released.read_bytes()))) - keys_in(results.content) == set()


@pytest.mark.pymc
@pytest.mark.skipif(sys.version_info < (3, 12), reason="PyTensor 2 takes twice as long to compile them")
@pytest.mark.parametrize("template", list(bt.templates()))
def test_every_template_converges_by_the_default_engine(template, tmp_path, monkeypatch):
    path = bt.init(template, tmp_path)
    source = read_source(path)[0]
    for table in source.get("risks", {}).values():
        table["simulations"] = 0
    monkeypatch.chdir(path.parent)
    assert bt.run(source, workers=1).converged


def test_the_library_runs_in_place():
    from bayes_tail.study.templates import library

    assert read_study(library() / "equity.toml").risks["equity"].risk.count == 91


def test_init_never_overwrites_a_users_study(tmp_path):
    path = bt.init("equity", tmp_path)
    assert bt.init("equity", tmp_path) == path
    path.write_text("my own")
    with pytest.raises(bt.InputError, match="exists already"):
        bt.init("equity", tmp_path)
    assert path.read_text() == "my own"
