"""Both examples, with the product and the family installed away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

ROOT = Path(__file__).parents[3]
LOSSES = [4.1, 9.3, 12.8, 7.7, 10.2, 21.5, 8.8, 14.1, 6.4, 11.3]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT, ROOT / "examples/own-family"], check=True)
    return folder


def run(site, folder, *flags):
    command = [sys.executable, "-m", "bayes_tail", "run", "study.toml", "--out", "out", "--workers", "1", *flags]
    settings = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(site)}, "capture_output": True, "text": True}
    done = subprocess.run(command, check=False, **settings)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "out" / "results.json").read_text(encoding="utf-8"))


def test_an_installed_family_is_found_and_refitted_when_its_code_changes(site, tmp_path):
    study = f'engine = "fast"\n[risks.fire]\nmodel = "log-logistic"\ndata = {LOSSES}\nsimulations = 0\n'
    (tmp_path / "study.toml").write_text(study)
    power, _, scale = stats.fisk.fit(LOSSES, floc=0)
    first = run(site, tmp_path)["risks"]["fire"]
    assert first["statements"]["A1"]["value"] == pytest.approx(stats.fisk.ppf(0.995, power, scale=scale), rel=1e-3)
    module = site / "log_logistic.py"
    module.write_text(module.read_text().replace('"power", 0.5, 30', '"power", 3, 30'))
    assert (
        run(site, tmp_path)["risks"]["fire"]["posterior"]["power"]["lower"] > 3 > first["posterior"]["power"]["lower"]
    )


@pytest.mark.pymc
def test_the_pymc_example_runs(site, tmp_path):
    shutil.copytree(ROOT / "examples/own-model", tmp_path, dirs_exist_ok=True)
    found = run(site, tmp_path, "--allow-code")["risks"]["ops"]
    assert found["posterior"]["rate"]["mean"] == pytest.approx((2 + 20) / (0.5 + 7), rel=0.02)
    assert "'loss', so it is simulated" in (tmp_path / "out/report.html").read_text().replace("&#39;", "'")
