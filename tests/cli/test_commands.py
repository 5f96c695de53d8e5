import json
import subprocess
import sys

import pandas as pd
import pytest

from bayes_tail.cli.main import main
from tests.samples import TORNADO


def call(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code, *capsys.readouterr()


@pytest.fixture
def deaths(tmp_path):
    pd.DataFrame({"year": range(1991, 2014), "deaths": TORNADO}).to_csv(tmp_path / "deaths.csv", index=False)
    return tmp_path / "deaths.csv"


def test_fit_prints_json_alone_in_the_fixed_layout(capsys, deaths):
    code, out, _ = call(capsys, "fit", deaths, "--column", "deaths", "--model", "gev", "--engine", "fast", "--json")
    results = json.loads(out, parse_constant=pytest.fail)
    risk = results["risks"]["deaths"]
    assert (code, results["format"], results["level"], risk["model"], risk["n"], risk["basis"]) == (
        0,
        1,
        0.995,
        "gev",
        23,
        "annual-maximum",
    )
    assert risk["mle"]["parameters"] == pytest.approx({"loc": 9.61, "scale": 4.82, "shape": 0.89}, abs=0.005)
    assert set(risk["posterior"]["shape"]) == {"mean", "sd", "lower", "median", "upper"}
    assert {"engine", "r_hat", "ess", "divergences"} <= set(risk["diagnostics"])
    assert {"value", "capital", "text", "mc_error"} <= set(risk["statements"]["A10"])
    assert risk["statements"]["A5"]["lower"] < risk["statements"]["A1"]["value"] < risk["statements"]["A5"]["upper"]


def test_a_workbook_gives_the_same_answer_and_the_seed_matters(capsys, deaths):
    pd.read_csv(deaths).to_excel(deaths.with_suffix(".xlsx"), index=False)

    def bound(path, *more):
        out = call(capsys, "fit", path, "--column", "deaths", "--model", "gumbel", "--engine", "fast", "--json", *more)[
            1
        ]
        return json.loads(out)["risks"]["deaths"]["statements"]["A10"]["capital"]

    assert bound(deaths.with_suffix(".xlsx")) == bound(deaths) != bound(deaths, "--seed", 2)
    assert bound(deaths, "--set", "exposure=3") == pytest.approx(3 * bound(deaths))


@pytest.mark.pymc
def test_init_then_run_by_nuts(capsys, tmp_path):
    assert call(capsys, "init", "equity", tmp_path)[0] == 0
    code, out, _ = call(capsys, "run", tmp_path / "study.toml", "--out", tmp_path / "out")
    risk = json.loads((tmp_path / "out" / "results.json").read_text())["risks"]["equity"]
    assert (code, risk["diagnostics"]["engine"], len(risk["experts"])) == (0, "nuts", 2)
    assert risk["statements"]["A10"]["value"] == pytest.approx(
        risk["exact"]["value"], abs=4 * risk["statements"]["A10"]["mc_error"]
    )
    assert "1-in-200 capital" in out
    assert (tmp_path / "out" / "posterior" / "equity.nc").exists()


def test_a_failed_convergence_check_writes_marks_and_exits_with_3(capsys, deaths, tmp_path):
    code, out, _ = call(
        capsys, "fit", deaths, "--model", "gumbel", "--engine", "fast", "--draws", 200, "--out", tmp_path / "out"
    )
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (code, results["converged"], results["risks"]["deaths"]["warnings"][0]["code"]) == (
        3,
        False,
        "not-converged",
    )
    assert "(not converged)" in out
    assert "(not converged)" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_text_in_the_column_exits_with_2_and_one_message(capsys, deaths):
    deaths.write_text(deaths.read_text().replace("158", "many"))
    code, out, error = call(capsys, "fit", deaths, "--column", "deaths", "--model", "gev", "--json")
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert all(part in error for part in ("deaths.csv", "row 22", "many"))


def test_calibrate_prints_rates_with_their_errors(capsys, tmp_path):
    arguments = "calibrate", "--model", "normal", "--n", "10", "--replications", 3000, "--workers", 1
    found = json.loads(call(capsys, *arguments, "--json")[1])["statements"]
    assert found["A1"]["exceedance"] == pytest.approx(0.02238, abs=4 * found["A1"]["se"])
    assert found["A5"]["coverage"] == pytest.approx(0.95, abs=4 * found["A5"]["se"])
    out = call(capsys, *arguments[:4], "10,20", *arguments[5:], "--statements", "A1,A5", "--out", tmp_path)[1]
    assert "20 observations from normal" in out
    assert "<img" in (tmp_path / "calibration.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"pymc", "numpy", "pydantic"}),
        (["fit", "FILE", "--model", "gevv"], {"pymc", "pytensor"}),
        (
            ["fit", "FILE", "--model", "gev", "--engine", "fast"],
            {"pymc", "pytensor", "pandas", "xarray", "matplotlib", "numba", "scipy.stats"},
        ),
    ],
)
def test_quick_answers_import_nothing_heavy(deaths, arguments, unwanted):
    program = "import sys\nfrom bayes_tail.cli.main import main\ntry:\n main()\nfinally:\n print('\\n', *sys.modules)"
    given = [str(deaths) if argument == "FILE" else argument for argument in arguments]
    done = subprocess.run([sys.executable, "-c", program, *given], capture_output=True, text=True, check=False)
    imported = set(done.stdout.splitlines()[-1].split())
    assert "bayes_tail.cli.main" in imported
    assert not imported & unwanted
    assert "Traceback" not in done.stderr


def test_an_ambiguous_file_names_the_flag_that_settles_it(capsys, tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("id;loss\na;1,234\nb;2,500\nc;3,100\nd;9,750\n")
    arguments = "fit", path, "--column", "loss", "--model", "normal", "--engine", "fast", "--json"
    code, _, error = call(capsys, *arguments)
    assert code == 2
    assert "--data decimal=," in error
    fitted = json.loads(call(capsys, *arguments, "--data", "decimal=,")[1])["risks"]["loss"]
    assert fitted["mle"]["parameters"]["loc"] == pytest.approx(4.146)
