"""Set up a virtual environment beside this file, then run the demonstration or the tests.

python3 dev.py demo              a report on real data, in demo/results/report.html
python3 dev.py test [ARGUMENTS]  the tests; the arguments go to pytest
python3 dev.py benchmark [NAMES] our speed beside the peers', with the answers compared
python3 dev.py setup             only the environment, whose folder of commands it prints
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / f".venv-{sys.version_info.major}.{sys.version_info.minor}"
COMMANDS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def call(*arguments: str, **variables: str) -> None:
    code = subprocess.call([str(COMMANDS / "python"), *arguments], cwd=ROOT, env={**os.environ, **variables})
    if code:
        sys.exit(code)


def set_up(requirement: str) -> None:
    """Install, unless this requirement was installed from the same project files."""
    files = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(files + requirement.encode()).hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr)
        if not (ENVIRONMENT / "pyvenv.cfg").exists():
            venv.create(ENVIRONMENT, with_pip=True)
        call(
            "-m", "pip", "install", "--quiet", "--compile", "--constraint", "constraints.txt", "--editable", requirement
        )
        stamp.touch()
    call("-m", "compileall", "-q", "bayes_tail")


def main(job: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script runs before any requirement is checked
        sys.exit("bayes_tail needs Python 3.11 or later.")
    if job not in ("demo", "test", "benchmark", "setup"):
        sys.exit(__doc__)
    set_up({"demo": ".", "benchmark": ".[dev,benchmark]"}.get(job, ".[dev]"))
    if job == "demo":
        if not (ROOT / "demo" / "study.toml").exists():
            call("-m", "bayes_tail", "init", "equity", "demo")
        call("-m", "bayes_tail", "run", str(Path("demo", "study.toml")))
    elif job == "test":
        # One thread for each process, since the tests already fill the cores.
        call(
            "-m",
            "pytest",
            "--numprocesses=auto",
            "--maxprocesses=4",
            "--dist=loadfile",
            *arguments,
            OMP_NUM_THREADS="1",
            OPENBLAS_NUM_THREADS="1",
        )
    elif job == "benchmark":
        call(str(Path("benchmarks", "all.py")), *arguments)
    else:
        print(COMMANDS)


if __name__ == "__main__":
    main(*sys.argv[1:])
