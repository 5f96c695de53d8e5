"""What the benchmarks share: data, clocks, and the line that sets a time beside its peer's."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "bayes_tail"]
REFERENCE_DATA = Path(os.environ.get("BAYES_TAIL_REFERENCE_DATA", ROOT.parent / "shared" / "data"))


def real_or_simulated(file: str, column: str, simulated: np.ndarray) -> np.ndarray:
    found = (REFERENCE_DATA / file).exists()
    print(f"Data: {file}." if found else f"Data: simulated, as {file} is not in {REFERENCE_DATA}.", flush=True)
    return pd.read_csv(REFERENCE_DATA / file)[column].to_numpy(float) if found else simulated


def sea_levels() -> np.ndarray:
    simulated = np.round(stats.genextreme.rvs(0.05, 3.87, 0.2, 65, random_state=1), 2)
    return real_or_simulated("portpirie.csv", "sea_level", simulated)


def medians(repeats: int, **jobs: Callable[[], Any]) -> dict[str, float]:
    """The median seconds of each job. They take turns, so that a change in the machine's pace hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(each)) for name, each in times.items()}


@dataclass
class Process:
    """A command, which remembers its last run."""

    arguments: list[Any]
    variables: dict[str, str] | None = None
    output: str = ""
    megabytes: float = 0.0  # of the largest process
    cpu_seconds: float = 0.0

    def __call__(self) -> Process:
        command, environment = list(map(str, self.arguments)), os.environ | (self.variables or {})
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            self.output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"This failed: {' '.join(command)}")
        self.megabytes, self.cpu_seconds = usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime
        return self


def empty_caches(folder: str | Path) -> dict[str, str]:
    """The variables under which a process compiles as if for the first time on this machine."""
    return {"NUMBA_CACHE_DIR": str(folder), "PYTENSOR_FLAGS": f"base_compiledir={folder}"}


def report(job: str, ours: float, peer: str, theirs: float, target: float | None = None, note: str = "") -> None:
    verdict = "" if target is None else f", target {target:.2g}: {'met' if ours / theirs <= target else 'MISSED'}"
    print(f"{job}: {_time(ours)}; {peer}: {_time(theirs)}; ratio {ours / theirs:.3g}{verdict}. {note}", flush=True)


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def agree(what: str, ours: Any, theirs: Any, tolerance: Any = 0.0) -> None:
    if not np.all(np.abs(np.subtract(ours, theirs, dtype=float)) <= tolerance):
        sys.exit(f"The answers differ in {what}: {ours} against {theirs}.")


def run_parts(*parts: Callable[[], None]) -> None:
    """Those that the command line names, or else all."""
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores.")
    for part in parts:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
