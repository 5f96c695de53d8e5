"""The installed product, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(*arguments, **settings):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False, **settings
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_then_run_from_an_installation(source, tmp_path):
    if source == "wheel":
        python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("bayes_tail-*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, requirement)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import bayes_tail; print(bayes_tail.__file__)", **elsewhere).startswith(str(site))
    (command,) = (path for folder in ("bin", "Scripts") for path in (site / folder).glob("bayes-tail*"))
    python(command, "init", "equity", "study", **elsewhere)
    assert "1-in-200 capital" in python(
        command, "run", "study/study.toml", "--out", "out", "--engine", "fast", **elsewhere
    )
    assert (tmp_path / "out" / "report.html").stat().st_size > 50_000
    shipped = {path.relative_to(site / "bayes_tail") for path in (site / "bayes_tail").rglob("*")}
    needed = (
        "py.typed",
        "report/renderers/templates/report.typ",
        "risks/peers/reference/river-floods.json",
        "data/bundled/SOURCES.md",
        "model_library/data",
        "workshop/static",
    )
    assert set(map(Path, needed)) <= shipped
