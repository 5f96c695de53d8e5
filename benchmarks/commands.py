"""Whole commands, from start to exit, beside `import pymc` and a plain PyMC script. Each may use every core.

python benchmarks/commands.py [starting] [nuts] [ten_risks] [insurer]
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import COMMAND, ROOT, Process, agree, empty_caches, medians, report, run_parts, sea_levels

LEVELS = sea_levels()
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)

PLAIN_PYMC = """
import sys, numpy as np, pymc as pm, pytensor.tensor as pt, arviz as az
x = np.loadtxt(sys.argv[1], skiprows=1)
def logp(x, loc, scale, shape):
    t = 1 + shape * (x - loc) / scale
    return pt.switch(t > 0, -pt.log(scale) - (1 + 1 / shape) * pt.log(t) - t ** (-1 / shape), -np.inf)
with pm.Model():
    loc = pm.Normal("loc", x.mean(), 100)
    scale = pm.Deterministic("scale", pt.exp(pm.Normal("log_scale", np.log(x.std()), 100)))
    shape = pm.TruncatedNormal("shape", 0, 0.5, lower=-1, upper=2)
    pm.CustomDist("x", loc, scale, shape, logp=logp, observed=x)
    trace = pm.sample(1000, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)
az.summary(trace)
print(float(trace.posterior["shape"].mean()), int(trace.sample_stats["diverging"].sum()))
"""


def data_file(factor: float = 1.0) -> Path:
    path = FOLDER / f"levels-{factor:.3f}.csv"
    np.savetxt(path, LEVELS * factor, fmt="%.4f", header="level", comments="")
    return path


def plain_script() -> Process:
    """Run once already, so that PyTensor's caches are warm."""
    return Process([sys.executable, "-c", PLAIN_PYMC, data_file()])()


def starting() -> None:
    fast = Process([*COMMAND, "fit", data_file(), "--model", "gev", "--engine", "fast"])
    importing = Process([sys.executable, "-c", "import pymc"])
    seconds = medians(5, help=Process([*COMMAND, "--help"]), fast=fast, importing=importing)
    peer = "import pymc", seconds["importing"]
    report("--help", seconds["help"], *peer, 0.2)
    report("fit --engine fast", seconds["fast"], *peer, 1, f"{fast.megabytes:.0f} MB.")


def nuts() -> None:
    ours, plain = Process([*COMMAND, "fit", data_file(), "--model", "gev", "--json"])(), plain_script()
    seconds = medians(3, ours=ours, plain=plain)
    (risk,), (shape, divergences) = json.loads(ours.output)["risks"].values(), plain.output.split()
    agree("the posterior mean of the shape", risk["posterior"]["shape"]["mean"], float(shape), 0.015)
    agree("our divergences, which should be none", risk["diagnostics"]["divergences"], 0)
    note = f"No divergences in 10,000 draws, against {divergences} in 4,000; {ours.megabytes:.0f} MB."
    report("fit by NUTS, second time", seconds["ours"], "a plain PyMC script", seconds["plain"], 0.6, note)


def study(risks: int, keys: str, variables: dict[str, str] | None = None) -> Process:
    path = FOLDER / f"study-{risks}.toml"
    tables = (f"[risks.r{i}]\nmodel = 'gev'\ndata = '{data_file(1 + i / 7)}'\n{keys}\n" for i in range(risks))
    path.write_text("".join(tables))
    return Process([*COMMAND, "run", path, "--refit", "--out", FOLDER / f"results-{risks}"], variables)


def ten_risks() -> None:
    def compare(job: str, keys: str, repeats: int, target: float | None, *caches: dict[str, str]) -> None:
        seconds = medians(repeats, ten=study(10, keys, *caches[:1]), one=study(1, keys, *caches[1:]))
        risks = json.loads((FOLDER / "results-10" / "results.json").read_text())["risks"].values()
        shapes = [risk["posterior"]["shape"]["mean"] for risk in risks]
        agree("the shapes of risks that differ only in their unit", shapes, np.mean(shapes), 0.01)
        report(f"Ten risks by NUTS, with the report, {job}", seconds["ten"], "one risk", seconds["one"], target)

    study(1, "simulations = 0")()
    compare("second time", "simulations = 0", 3, 2)
    compare("first time", "simulations = 0", 1, 2, empty_caches(FOLDER / "ten"), empty_caches(FOLDER / "one"))
    compare("second time, and every claim checked by simulation", "", 1, None)


def insurer() -> None:
    path, out = ROOT / "examples" / "insurer" / "study.toml", FOLDER / "insurer"
    ours = Process([*COMMAND, "run", path, "--out", out, "--engine", "fast", "--refit"])
    seconds = medians(3, ours=ours, plain=plain_script())
    note = f"{ours.cpu_seconds:.1f} CPU seconds."
    report("examples/insurer, with every check", seconds["ours"], "a plain PyMC script", seconds["plain"], 1, note)


if __name__ == "__main__":
    with SCRATCH:
        run_parts(starting, nuts, ten_risks, insurer)
