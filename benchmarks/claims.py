"""A million dated claims with 10,000 exceedances, from the file to the annual total: memory, and growth of cost.

python benchmarks/claims.py [fast|nuts]

Each size runs in a process of its own. The peer reads the same file with pandas and fits the tail with SciPy, which
gives a point estimate and no more.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

SIZES = (125_000, 250_000, 500_000, 1_000_000)
YEARS, SHAPE, THRESHOLD = 20, 0.4, 100.0
MEMORY_TARGET = 2000  # MB
# VmHWM, unlike ru_maxrss, does not inherit the peak of the process that started this one.
RUN_ALONE = """
import json, pathlib, re, sys, time
import bayes_tail as bt
fitted = bt.run(sys.argv[1], engine=sys.argv[2])["risks"]["claims"]
peak = int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 1000
print(json.dumps([time.process_time(), peak, fitted["mle"]["parameters"], fitted["history"]["simulation"]]))
"""
STUDY = f"""
[risks.claims]
data = {{ file = "claims.csv", column = "loss", date = "date" }}
model = "gpd"
threshold = {THRESHOLD}
basis = "annual-total"
"""


def write_claims(path: Path, size: int) -> None:
    """Simulated Pareto claims, of which exactly one in a hundred passes the threshold."""
    rng = np.random.default_rng(1)
    survival = np.concatenate([rng.uniform(0, 0.01, size // 100), rng.uniform(0.01, 1, size - size // 100)])
    losses = THRESHOLD * rng.permutation(survival / 0.01) ** -SHAPE
    dates = np.datetime64("2000-01-01") + np.sort(rng.integers(round(365.25 * YEARS), size=size))
    pd.DataFrame({"date": dates, "loss": losses.round(4)}).to_csv(path, index=False)


def peer(path: Path) -> tuple[float, float]:
    """The CPU time, and the shape."""
    before = time.process_time()
    losses = pd.read_csv(path, parse_dates=["date"])["loss"]
    shape = stats.genpareto.fit(losses[losses > THRESHOLD], floc=THRESHOLD)[0]
    return time.process_time() - before, shape


def main(engine: str) -> None:
    print("   claims  CPU s  s per million  x peer  peak MB  shape (SciPy)    simulated years beyond the 1-in-200")
    costs = []
    with tempfile.TemporaryDirectory() as name:
        study, claims = Path(name, "study.toml"), Path(name, "claims.csv")
        study.write_text(STUDY)
        for size in SIZES:
            write_claims(claims, size)
            ran = subprocess.run([sys.executable, "-c", RUN_ALONE, study, engine], stdout=subprocess.PIPE, check=True)
            (seconds, peak, estimates, check), (peer_seconds, shape) = json.loads(ran.stdout), peer(claims)
            print(
                f"{size:9,} {seconds:6.1f} {1e6 * seconds / size:14.1f} {seconds / peer_seconds:7.1f} {peak:8.0f}  "
                f"{estimates['shape']:.4f} ({shape:.4f})  {check['share_beyond']:.3%} +- {check['standard_error']:.3%}"
            )
            assert abs(estimates["shape"] - shape) < 1e-3, "the estimates differ"
            assert abs(check["share_beyond"] - 0.005) < 4 * check["standard_error"], "the simulation disagrees"
            costs.append(seconds)
    print(f"{SIZES[-1] // SIZES[0]} times the claims cost {costs[-1] / costs[0]:.1f} times as much.")
    print(f"The peak is {peak / MEMORY_TARGET:.0%} of the {MEMORY_TARGET:,} MB allowed.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "fast")
