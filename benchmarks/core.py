"""Fits, calibration and whole commands, each beside its peer on the same data, with the answers checked.

python benchmarks/core.py [fits] [calibration] [commands] [nuts]
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bayes_tail as bt
from bayes_tail.frequentist.likelihood import maximise

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "bayes_tail"]
SEA_LEVELS = np.round(stats.genextreme.rvs(0.05, 3.87, 0.2, 65, random_state=1), 2)  # simulated

RISK = "[risks.r{}]\nmodel = 'gev'\ndata = '{}'\nsimulations = 0\n"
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


def fastest(work: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def timed(*command: Any, repeats: int = 3) -> tuple[float, float, str]:
    """The least wall time, the peak memory in MB, and the output."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        with subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: {command}")
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1024, output))
    return min(runs)


def report(job: str, ours: float, peer: str, theirs: float, target: float, more: str = "") -> None:
    verdict = "met" if ours / theirs <= target else "MISSED"
    print(f"{job}: {ours:.3g} s; {peer}: {theirs:.3g} s; ratio {ours / theirs:.3g}", end=", ")
    print(f"target {target:.3g}, {verdict}. {more}")


def agree(what: str, ours: float, theirs: float, tolerance: float) -> None:
    if abs(ours - theirs) > tolerance:
        sys.exit(f"the answers differ in {what}: {ours} against {theirs}")


def fits() -> None:
    risk = bt.risk("gev", SEA_LEVELS)
    scipy_fit = fastest(lambda: stats.genextreme.fit(SEA_LEVELS), 10)
    agree("the shape", bt.maximum_likelihood(risk).parameters["shape"], -stats.genextreme.fit(SEA_LEVELS)[0], 1e-3)

    def posterior(draws: int, seed: int = 1) -> bt.Posterior:
        return bt.sample(bt.risk("gev", SEA_LEVELS), engine="fast", draws=draws, seed=seed)

    draws = next(
        x for x in range(4000, 20_001, 400) if np.median([posterior(x, s).diagnostics.ess for s in range(9)]) >= 4000
    )
    checked = fastest(lambda: posterior(draws).diagnostics, 30)
    report(
        "GEV posterior, 4,000 effective draws", checked, "one SciPy fit", scipy_fit, 0.2, f"{draws:,} draws, checked."
    )
    single = fastest(lambda: bt.maximum_likelihood(bt.risk("gev", SEA_LEVELS)).parameters, 30)
    report("GEV maximum likelihood", single, "SciPy", scipy_fit, 1 / 50)
    bulk = risk.target.with_history(stats.genextreme.rvs(0.05, 3.87, 0.2, (140, 65), random_state=2))
    report("GEV maximum likelihood, each of many", fastest(lambda: maximise(bulk), 5) / 140, "SciPy", scipy_fit, 1 / 50)
    pyextremes_posterior(posterior(draws), checked)


def pyextremes_posterior(ours: bt.Posterior, seconds: float) -> None:
    import pandas as pd
    from pyextremes.models import Emcee

    series = pd.Series(SEA_LEVELS, pd.date_range("1950", periods=65, freq="YS"))
    start = time.perf_counter()
    trace = Emcee(series, "genextreme", n_walkers=32, n_samples=600).trace[:, 200:]
    elapsed = time.perf_counter() - start
    agree("the posterior mean of loc", ours.draws["loc"].mean(), trace[..., 1].mean(), 0.01)
    report("The same posterior", seconds, "pyextremes, 32 walkers of 600 steps", elapsed, 1)


def calibration() -> None:
    import fitdistcp.genextreme

    histories = stats.genextreme.rvs(-0.1, size=(30, 30), random_state=3)
    with warnings.catch_warnings(action="ignore"):
        peer = fastest(lambda: [fitdistcp.genextreme.ppf(x, p=[0.995]) for x in histories], 2) / len(histories)
    for label, codes in (("all ten statements", ()), ("A1 and A8, as fitdistcp gives", ("A1", "A8"))):
        seconds = fastest(
            lambda codes=codes: bt.calibrate("gev", 30, statements=codes, replications=10_000, workers=1), 1
        )
        report(f"A GEV calibration replicate, {label}", seconds / 10_000, "fitdistcp", peer, 1 / 30, "Tuning included.")
    arguments = "calibrate", "--model", "gev", "--n", 30, "--replications", 20_000, "--json", "--workers"
    one, two = (timed(*COMMAND, *arguments, count, repeats=1) for count in (1, 2))
    agree("the results on one and two workers", one[2] == two[2], True, 0)
    report("20,000 replicates on two workers", two[0], "on one", one[0], 1 / 1.8)


def data_file(folder: Path, factor: float = 1.0) -> Path:
    path = folder / f"levels-{factor}.csv"
    np.savetxt(path, SEA_LEVELS * factor, fmt="%.4f", header="level", comments="")
    return path


def commands() -> None:
    with tempfile.TemporaryDirectory() as folder:
        importing = timed(sys.executable, "-c", "import pymc")[0]
        report("--help", timed(*COMMAND, "--help")[0], "import pymc", importing, 0.2)
        seconds, memory, _ = timed(*COMMAND, "fit", data_file(Path(folder)), "--model", "gev", "--engine", "fast")
        report("fit --engine fast", seconds, "import pymc", importing, 1, f"Peak memory {memory:.0f} MB.")


def nuts() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plain, _, theirs = timed(sys.executable, "-c", PLAIN_PYMC, data_file(folder), repeats=2)
        seconds, memory, output = timed(*COMMAND, "fit", data_file(folder), "--model", "gev", "--json", repeats=2)
        (risk,) = json.loads(output)["risks"].values()
        agree("the posterior mean of the shape", risk["posterior"]["shape"]["mean"], float(theirs.split()[0]), 0.015)
        more = f"Divergences {risk['diagnostics']['divergences']} against {theirs.split()[1]}; {memory:.0f} MB."
        report("fit by NUTS, second time", seconds, "a plain PyMC script", plain, 0.6, more)

        def study(count: int) -> float:
            tables = (RISK.format(i, data_file(folder, 1 + i / 7)) for i in range(count))
            (folder / "study.toml").write_text("".join(tables))
            return timed(*COMMAND, "run", folder / "study.toml", "--refit", repeats=1)[0]

        report("Ten risks by NUTS, report included", study(10), "one risk", study(1), 2)
        showcase = "run", ROOT / "examples" / "insurer" / "study.toml", "--out", folder / "insurer", "--engine", "fast"
        report("examples/insurer", timed(*COMMAND, *showcase, "--refit", repeats=2)[0], "a plain PyMC script", plain, 1)


if __name__ == "__main__":
    for part in (fits, calibration, commands, nuts):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
