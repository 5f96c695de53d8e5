"""How often the verdicts of a diagnosis are wrong, and what a million rows cost. All data are simulated."""

from __future__ import annotations

import resource
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_tail.jobs.diagnosing import diagnose

HISTORIES = 100


def cost(rows: int) -> None:
    rng = np.random.default_rng(1)
    dates = np.datetime64("2005-01-01") + np.sort(rng.integers(7305, size=rows))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "claims.csv"
        pd.DataFrame({"date": dates, "loss": (1000 * rng.pareto(2.5, rows)).round(2)}).to_csv(file, index=False)
        start = time.process_time()
        pd.read_csv(file, parse_dates=["date"])
        reading = time.process_time() - start
        found = diagnose(file, folder)
        seconds = time.process_time() - start - reading
        size = Path(found["files"]["page"]).stat().st_size
    shape, peak = found["tail"]["shape"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    assert abs(shape["estimate"] - 0.4) < shape["upper"] - shape["lower"]
    print(
        f"{rows:>9,} dated claims: {seconds:.1f} CPU-s ({seconds / reading:.0f} times pandas.read_csv), "
        f"peak {peak:.0f} MB, page {size / 1e3:.0f} kB, shape {shape['estimate']:.2f} (true 0.40)"
    )


def verdicts(count: int) -> None:
    rng = np.random.default_rng(count)
    families = {"normal": rng.standard_normal, "exponential": rng.standard_exponential}
    for name, draw in (families | {"Pareto, shape 0.5": lambda size: rng.pareto(2, size)}).items():
        found = [diagnose(draw(count)) for _ in range(HISTORIES)]
        tails = dict(Counter(each["tail"]["verdict"] for each in found).most_common())
        clusters = sum(bool(each["clustering"]["signs"]) for each in found)
        trends = sum(each["trend"]["verdict"] == "trend" for each in found)
        print(f"{name}, n = {count}: {tails}; false dependence {clusters}, false trend {trends}, of {HISTORIES}")


if __name__ == "__main__":
    diagnose(np.arange(50.0) % 7).to_html()  # so that imports are not timed
    for rows in (100_000, 1_000_000):
        cost(rows)
    for count in (30, 1000):
        verdicts(count)
