"""Reading files: CPU time against pandas, growth with size, and refusals under a memory cap.

python benchmarks/reading.py [ROWS]
"""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from bayes_tail.data.readers import limits
from bayes_tail.data.source import DataSource, read_observations

MEMORY_CAP = 1_500 * limits.MEGABYTE
# VmHWM, unlike ru_maxrss, does not inherit the peak of the process that started this one.
READ_ALONE = """
import pathlib, re, sys
from bayes_tail.data.source import DataSource, InputError, read_observations
try:
    outcome = f"{len(read_observations(DataSource(file=sys.argv[1]))):,} values"
except InputError as error:
    outcome = "refused: " + str(error).split(": ", 1)[1].split(". ")[0]
peak = int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
print(f"{peak / 1000:4.0f} MB  {outcome}")
"""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    before = sum(os.times()[:4])  # this process and its children
    result = work()
    return sum(os.times()[:4]) - before, result


def claims(rows: int) -> pd.DataFrame:
    """Simulated claims, fifty a day."""
    losses = (1000 * np.random.default_rng(1).pareto(1.5, rows)).round(2)
    return pd.DataFrame({"date": np.datetime64("1960-01-01") + np.arange(rows) // 50, "loss": losses})


def compare(folder: Path, form: str, rows: int) -> None:
    table, path = claims(rows), folder / f"{form}-{rows}.{'xlsx' if form == 'workbook' else 'csv'}"
    if form == "workbook":
        table.to_excel(path, index=False, engine="xlsxwriter")
        theirs, peer = timed(lambda: pd.read_excel(path, engine="calamine"))
    else:
        style = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"} if form == "German" else {}
        table.to_csv(path, index=False, **style)
        theirs, peer = timed(lambda: pd.read_csv(path, parse_dates=["date"], **style))
    ours, read = timed(lambda: read_observations(DataSource(file=str(path))))
    np.testing.assert_allclose(read.values, peer["loss"], rtol=1e-14)
    np.testing.assert_array_equal(read.dates, peer["date"])
    ratio = ours / max(theirs, 0.01)
    print(f"{form:9}{rows:>10,} rows {ours:6.2f} s {1e6 * ours / rows:5.1f} µs a row {ratio:5.1f} x pandas")


def read_under_cap(path: Path) -> None:
    seconds, finished = timed(
        lambda: subprocess.run(
            [sys.executable, "-c", READ_ALONE, str(path)],
            capture_output=True,
            text=True,
            check=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
        )
    )
    print(f"{path.name:20}{seconds:6.2f} s {finished.stdout.strip()}")


def oversized(folder: Path) -> list[Path]:
    with (folder / "large.csv").open("wb") as file:
        file.truncate(50 * limits.MAX_FILE_BYTES)
    (folder / "long.csv").write_text("loss\n" + "1\n" * 10 * limits.MAX_ROWS)
    (folder / "wide.csv").write_text("1," * 2 * limits.MAX_CELLS)
    with xlsxwriter.Workbook(folder / "sparse.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "loss")
        sheet.write("XFD1048576", 1)
    with xlsxwriter.Workbook(folder / "repeats.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["x" * 32_000] * 50_000)
    return [folder / name for name in ("large.csv", "long.csv", "wide.csv", "sparse.xlsx", "repeats.xlsx")]


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("CPU time. pandas is told the file's format; the answers agree.")
        for form, rows in (("clean", most), ("German", most), ("workbook", most // 10)):
            compare(folder, form, rows // 10)
            compare(folder, form, rows)
        if sys.platform == "linux":
            print(
                f"\nA new process capped at {MEMORY_CAP // limits.MEGABYTE:,} MB: its CPU time and its own peak memory."
            )
            for path in [folder / f"clean-{most // 10}.csv", folder / f"clean-{most}.csv", *oversized(folder)]:
                read_under_cap(path)
