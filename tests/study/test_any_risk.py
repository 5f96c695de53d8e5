"""A study of a risk that has no likelihood, and whose model is code in a file of the user's."""

import pickle
import runpy
from dataclasses import dataclass

import pytest

import bayes_tail as bt
from bayes_tail.cli.main import main
from bayes_tail.jobs.reporting import document
from bayes_tail.report.document import Heading, Text
from bayes_tail.risks import registry
from bayes_tail.risks.base import FileKey, ModelEntry
from tests.risks.self_drawn import PREDICTIVE, SelfDrawnRisk, self_drawn

CODE = "import pathlib\npathlib.Path({mark!r}).touch()\nbuild = {number}\n"
STUDY = 'engine = "fast"\ndraws = 4000\n[risks.own]\nobservations_per_year = 1\n'
OWN = 'model = "coded"\nsource = "code/my_model.py:build"\n'


def read_code(stated, folder):
    file, _, name = stated.rpartition(":")
    return runpy.run_path(folder / file)[name]


@dataclass(frozen=True, eq=False, repr=False)
class CodedRisk(SelfDrawnRisk):
    """Like a PyMC risk, but quick, and free to be reused."""

    source: int = 0
    file_keys = {"source": FileKey(read_code, is_code=True)}  # noqa: RUF012


@pytest.fixture(autouse=True)
def coded_model(monkeypatch):
    entries = [ModelEntry("coded", CodedRisk), *registry.entries()]
    monkeypatch.setattr(registry, "entries", lambda: iter(entries))


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("bayes_tail.report.outline.RISK_PARTS", ())


@pytest.fixture
def mark(tmp_path):
    """The file that the study's code makes whenever it is run."""
    return tmp_path / "it ran"


def write_study(folder, keys, number=1, top=""):
    (folder / "code").mkdir(exist_ok=True)
    (folder / "code" / "my_model.py").write_text(CODE.format(mark=str(folder / "it ran"), number=number))
    (folder / "study.toml").write_text(top + STUDY + keys)
    return folder / "study.toml"


def exit_code(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_a_risk_with_no_likelihood_has_its_figures_and_a_report_that_says_what_is_left_out():
    results = bt.fit(self_drawn(), engine="fast")
    risk = results["risks"]["own"]
    a10, levels = risk["statements"]["A10"], risk["curves"]["return_levels"]
    assert a10["value"] == pytest.approx(PREDICTIVE.ppf(0.995), abs=4 * a10["mc_error"])
    assert levels["predictive"][levels["periods"].index(10)] == pytest.approx(PREDICTIVE.ppf(0.9), abs=0.08)
    assert risk["mle"] is None
    sections = {section.title: section.blocks for section in document(results.content).sections}
    assert Text("No alternatives were tried for own.") in sections["For the board"]
    blocks = sections["own"]
    assert Heading("Return levels") in blocks
    assert Heading("Bayesian beside frequentist") not in blocks
    assert any("no classical fit" in block.text for block in blocks if isinstance(block, Text))


@pytest.mark.parametrize(
    "keys", [{"backtest": True}, {"calibration": {"n": 30}}, {"horizons": [2]}, {"statement": "A8"}]
)
def test_what_needs_a_likelihood_is_refused(keys):
    with pytest.raises(bt.InputError, match=next(iter(keys))):
        bt.fit(self_drawn(), engine="fast", **keys)


@pytest.mark.parametrize(
    ("keys", "top"),
    [
        (OWN, ""),
        (OWN.replace("coded", "pymc"), ""),
        ('model = "normal"\nrobustness = ["normal", { model = "pymc", source = "code/my_model.py:build" }]', ""),
        ('model = "coded"\nrobustness = { members = [{ source = "code/my_model.py:build" }] }', ""),
        (
            OWN,
            'risks.a = { model = "gev", data = "no.csv" }\n',
        ),
    ],
)
def test_code_is_refused_before_any_work(keys, top, tmp_path, mark, capsys):
    study = write_study(tmp_path, keys, top=top)
    assert exit_code("run", study, "--out", tmp_path / "out") == 2
    assert "add --allow-code" in capsys.readouterr().err
    assert not mark.exists()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("keys", "top"), [(OWN, "allow_code = true\n"), (OWN + "allow_code = true\n", "")])
def test_a_study_cannot_allow_its_own_code(keys, top, tmp_path, mark):
    with pytest.raises(bt.InputError):
        bt.run(write_study(tmp_path, keys, top=top))
    assert not mark.exists()


def test_the_other_commands_refuse_code(tmp_path, mark, capsys):
    study = write_study(tmp_path, OWN)
    (tmp_path / "losses.csv").write_text("loss\n1\n2\n4\n")
    source = f"source={tmp_path / 'code' / 'my_model.py'}:build"
    for command in (["workshop", study], ["fit", tmp_path / "losses.csv", "--model", "pymc", "--set", source]):
        assert exit_code(*command) == 2
        assert "add --allow-code" in capsys.readouterr().err
    assert exit_code("calibrate", "--model", "pymc", "--n", "10", "--set", source) == 2
    assert not mark.exists()


def test_stored_code_runs_only_when_it_is_allowed_again(tmp_path, mark, no_plots, capsys):
    out = tmp_path / "out"
    assert exit_code("run", write_study(tmp_path, OWN), "--out", out, "--workers", 1, "--allow-code") == 0
    assert (out / "inputs" / "my_model.py").read_text() == (tmp_path / "code" / "my_model.py").read_text()
    (tmp_path / "code" / "my_model.py").unlink()
    mark.unlink()

    bt.write_report(bt.load(out), tmp_path / "again.html")
    assert exit_code("report", out) == 0
    for command in (["reproduce", out], ["compare", out, out]):
        assert exit_code(*command) == 2
        assert "add --allow-code" in capsys.readouterr().err
    assert not mark.exists()

    reproduction = bt.reproduce(out, workers=1, allow_code=True)
    assert mark.exists()
    assert reproduction
    assert pickle.loads(pickle.dumps(reproduction)) == reproduction


def test_a_change_to_the_code_is_noticed(tmp_path, no_plots):
    def run(number, out):
        results = bt.run(
            write_study(tmp_path, OWN + "[total]\nscenarios = 20_000", number), out, workers=1, allow_code=True
        )
        return results["provenance"]["reused"], results["total"]["capital"]

    old, new = tmp_path / "old", tmp_path / "new"
    reused, capital = run(1, old)
    assert (reused, capital) == ([], pytest.approx(PREDICTIVE.ppf(0.995), rel=0.03))
    assert run(1, old) == (["own"], capital)
    bt.save(bt.load(old), new)
    assert run(2, new)[0] == []
    assert bt.compare(old, new, workers=1, allow_code=True)["changed_keys"] == {"model": ["risks.own.source"]}
