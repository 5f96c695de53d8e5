"""Stored results that are no longer as the run left them are never shown as genuine."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_tail as bt
from bayes_tail.report.renderers import pdf
from bayes_tail.study.audit.integrity import alarms
from tests.cli.test_commands import call

OLDER = Path(__file__).parents[1] / "stored" / "format-1"
EDITED = "results.json has been edited"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    (folder / "claims.csv").write_text("loss\n9.1\n10.4\n8.7\n11.9\n10.2\n")
    claims = {"model": "normal", "data": str(folder / "claims.csv"), "simulations": 0}
    return bt.run({"risks": {"claims": claims}, "draws": 2000}, folder / "out", engine="fast", workers=1).folder


@pytest.fixture
def folder(first_run, tmp_path, monkeypatch):
    monkeypatch.setattr(pdf, "can_write_pdf", lambda: False)
    return shutil.copytree(first_run, tmp_path / "out")


def edit(folder, change):
    content = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    change(content)
    (folder / "results.json").write_text(json.dumps(content))


def halve_the_capital(content):
    (risk,) = content["risks"].values()
    risk["statements"]["A10"]["capital"] /= 2


def append(path, text="12\n"):
    with path.open("a") as file:
        file.write(text)


def test_an_untouched_folder_raises_no_alarm_whatever_the_layout_of_its_json(folder):
    edit(folder, lambda content: None)
    assert alarms(bt.load(folder)) == alarms(bt.load(OLDER)) == []


def test_report_and_compare_name_an_edit_and_a_changed_input_every_time(folder, first_run, tmp_path, capsys):
    edit(folder, halve_the_capital)
    append(folder / "inputs/claims.csv")
    edited = (folder / "results.json").read_bytes()
    shown = [call(capsys, "report", folder)[1], (folder / "report.html").read_text(encoding="utf-8")]
    shown.append(call(capsys, "compare", first_run, folder, "--workers", 1, "--report", tmp_path / "moved.html")[1])
    shown.append((tmp_path / "moved.html").read_text(encoding="utf-8"))
    for text in shown:
        assert EDITED in " ".join(text.split())
        assert "inputs/claims.csv has changed" in " ".join(text.split())
    assert (folder / "results.json").read_bytes() == edited


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        (lambda folder: edit(folder, lambda content: content["provenance"].pop("seal")), EDITED),
        (lambda folder: (edit(folder, halve_the_capital), (folder / ".bayes-tail-files").unlink()), EDITED),
        (lambda folder: append(folder / "inputs/study.toml", "exposure = 2\n"), "inputs/study.toml has changed"),
        (lambda folder: (folder / "inputs/claims.csv").unlink(), "inputs/claims.csv is missing"),
    ],
)
def test_each_alteration_is_found(folder, change, sentence):
    change(folder)
    assert alarms(bt.load(folder))[0].startswith(sentence)


def test_a_copy_does_not_make_a_changed_file_genuine(folder, tmp_path):
    append(folder / "posterior/claims.nc")
    with pytest.raises(bt.InputError, match=r"claims\.nc has changed"):
        bt.save(bt.load(folder), tmp_path / "copy")


@pytest.mark.parametrize("has_list", [True, False])
@pytest.mark.parametrize("change", ["missing", "emptied", "swapped"])
def test_reproduce_fails_without_the_true_posterior(folder, capsys, change, has_list):
    posterior = folder / "posterior/claims.nc"
    posterior.unlink()
    if change != "missing":
        posterior.write_bytes(b"" if change == "emptied" else (OLDER / "posterior/tornado.nc").read_bytes())
    if not has_list:
        (folder / ".bayes-tail-files").unlink()
    code, shown, _ = call(capsys, "reproduce", folder, "--workers", 1)
    assert (code, "posterior" in shown) == (1, True)


def test_reproduce_mentions_an_edit_that_moves_no_figure(folder):
    edit(folder, lambda content: content.update(title="Approved"))
    assert bt.reproduce(folder, workers=1).cautions[0].startswith(EDITED)


def test_an_older_folder_shows_an_edited_figure(tmp_path):
    folder = shutil.copytree(OLDER, tmp_path / "out")
    edit(folder, halve_the_capital)
    assert alarms(bt.load(folder)) == [
        "The entry of 'tornado' in results.json, or its posterior, has changed since the run."
    ]


@pytest.mark.parametrize("command", ["report", "reproduce", "compare"])
@pytest.mark.parametrize(
    "key", ["converged", "provenance", "provenance.fits", "posterior_files.claims", "risks.claims.statements.A10"]
)
def test_a_missing_key_is_named(folder, first_run, capsys, command, key):
    def remove(content):
        *tables, last = key.split(".")
        for table in tables:
            content = content[table]
        del content[last]

    edit(folder, remove)
    code, shown, message = call(capsys, command, *([first_run] if command == "compare" else []), folder)
    assert key.rpartition(".")[2] in shown + message or EDITED in shown
    assert code == 2 or EDITED in " ".join(shown.split())


def test_a_covariate_with_a_slash_is_stored_and_taken_up_again(tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_tail.jobs.reporting.renderer_for", lambda path: lambda document: b"")
    random = np.random.default_rng(1)
    columns = {"GDP/capita": random.normal(size=40), "GDP_capita": random.normal(size=40)}
    pd.DataFrame({"loss": random.gumbel(size=40) + 3 * columns["GDP/capita"], **columns}).to_csv(tmp_path / "a.csv")
    covariates = {"loc": list(columns), "at": dict.fromkeys(columns, 0)}
    data = {"file": str(tmp_path / "a.csv"), "column": "loss"}
    risk = {"model": "gumbel", "data": data, "covariates": covariates, "simulations": 0}
    study = {"risks": {"fire/theft": risk}, "draws": 1000}
    bt.run(study, tmp_path / "out", engine="fast", workers=1)
    stored = bt.load(tmp_path / "out").datatree("fire/theft")["posterior"]
    assert stored["loc_GDP_capita_"].attrs["parameter"] == "loc_GDP/capita"
    assert [float(stored[name].mean()) for name in ("loc_GDP_capita_", "loc_GDP_capita")] == pytest.approx(
        [3, 0], abs=0.6
    )
    again = bt.run(study, tmp_path / "out", engine="fast", workers=1)
    assert again["provenance"]["reused"] == ["fire/theft"]
    assert "loc_GDP/capita" in again.posteriors["fire/theft"].draws


@pytest.mark.pymc
def test_a_covariate_with_a_slash_goes_to_pymc_and_comes_back(tmp_path):
    import xarray as xr

    from bayes_tail.inference.traces import sample_in
    from bayes_tail.study.reading import parse_risk

    random = np.random.default_rng(1)
    pd.DataFrame({"loss": random.gumbel(size=40), "GDP/capita": random.normal(size=40)}).to_csv(tmp_path / "a.csv")
    covariates = {"loc": ["GDP/capita"], "at": {"GDP/capita": 0}}
    table = {"model": "gumbel", "data": {"file": "a.csv", "column": "loss"}, "covariates": covariates}
    risk = parse_risk("fire", table, tmp_path).risk
    drawn = {variable.name: (("chain", "draw"), random.random((2, 50))) for variable in risk.to_pymc().free_RVs}
    found = sample_in(risk.target, xr.DataTree.from_dict({"posterior": xr.Dataset(drawn)}))
    assert np.array_equal(found.chains["loc_GDP/capita"], drawn["loc_GDP_capita"][1])


def test_a_disk_that_fills_under_a_posterior_gives_one_message(tmp_path, monkeypatch):
    """HDF5 must never meet the disk itself, so the first bytes of a posterior to go there are the whole file."""

    def full(path, content):
        assert (path.exists(), bytes(content[:4])) == (False, b"\x89HDF")
        raise OSError(errno.ENOSPC, "No space left on device")

    results = bt.fit(bt.risk("normal", [9.1, 10.4, 8.7, 11.9]), engine="fast", simulations=0)
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(bt.InputError, match=r"No space left on device\. Nothing has been replaced"):
        bt.save(results, tmp_path)


def test_a_copula_has_limits_too():
    experts = [
        {"name": str(number), "measure": "joint-tail", "best": 0.5, "lower": 0.3, "upper": 0.7}
        for number in range(1000)
    ]
    with pytest.raises(bt.InputError, match="at most 100 can be pooled"):
        bt.copula("gaussian", ["a", "b"], experts=experts)
    losses = pd.DataFrame(np.random.default_rng(1).normal(size=(80, 60))).add_prefix("risk ")
    with pytest.raises(bt.InputError, match="can be estimated for 50 risks, but there are 60"):
        bt.copula("gaussian", losses)
    assert len(bt.copula("gaussian", losses, exchangeable=True).risks) == 60


def test_too_many_experts_or_risks_are_refused_with_the_limit():
    experts = [{"name": str(number), "best": -0.4, "bound": -0.65} for number in range(1000)]
    with pytest.raises(bt.InputError, match="at most 100 can be pooled, but there are 1,000"):
        bt.run({"risks": {"equity": {"model": "normal", "values": "returns", "mean": 0.05, "experts": experts}}})
    with pytest.raises(bt.InputError, match="can hold 200 risks, and this has 300"):
        bt.run({"risks": {str(number): {"model": "normal", "data": [1, 2, 4]} for number in range(300)}})
