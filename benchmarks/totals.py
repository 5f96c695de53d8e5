"""Totals: CPU time against pyvinecopulib, memory at scale, and the same answer on any workers.

python benchmarks/totals.py [speed] [scale] [workers]
"""

from __future__ import annotations

import hashlib
import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bayes_tail as bt
from bayes_tail.dependence.describing import copula
from bayes_tail.dependence.posterior import fit_copula
from bayes_tail.portfolio.total import total

RHO, DF = 0.4, 5.0
MODELS = ("normal", "student-t", "gev", "gpd", "logistic")


def fitted_risks(count: int) -> list[bt.Posterior]:
    """Each on 80 simulated years, with its parameters uncertain."""
    rng, risks = np.random.default_rng(1), []
    for number in range(count):
        model, data = MODELS[number % len(MODELS)], 50 + 10 * rng.gumbel(size=80)
        keys = {"threshold": float(np.median(data))} if model == "gpd" else {}
        risk = bt.risk(model, data, name=f"risk {number + 1}", basis="observation", observations_per_year=1, **keys)
        risks.append(bt.sample(risk, engine="fast"))
    return risks


def vine_uniforms(family: str, size: int) -> np.ndarray:
    """The same copula as a vine: the partial correlations of an exchangeable matrix, with df rising by tree."""
    import pyvinecopulib as vines

    def pair(tree: int) -> Any:
        partial = [[RHO / (1 + tree * RHO)]]
        kind, numbers = ("gaussian", partial) if family == "gaussian" else ("student", [*partial, [DF + tree]])
        return vines.Bicop(family=getattr(vines.BicopFamily, kind), parameters=np.array(numbers))

    trees = [[pair(tree) for _ in range(9 - tree)] for tree in range(9)]
    vine = vines.Vinecop.from_structure(structure=vines.DVineStructure(list(range(1, 11))), pair_copulas=trees)
    return vine.sample(size, seeds=[1])


def speed() -> None:
    risks = fitted_risks(10)
    # The peer's Student-t is so slow that it draws a twentieth as many, and its time is scaled up.
    for family, keys, peer_size in (("gaussian", {}, 1_000_000), ("student-t", {"df": DF}, 50_000)):
        start = time.process_time()
        found = total(risks, copula(family, risks, correlation=RHO, **keys), scenarios=1_000_000)
        allocated = sum(found.allocation.values()), sum(found.layer_allocation.values())
        ours, start = time.process_time() - start, time.process_time()
        uniforms = vine_uniforms(family, peer_size)
        theirs = (time.process_time() - start) * 1_000_000 / peer_size

        worlds, scores = np.arange(500), stats.norm.ppf(uniforms).T.reshape(10, 500, -1)
        rng = np.random.default_rng(2)
        pairs = zip(found.model.tables, scores, strict=True)
        passed = np.mean(sum(table.losses(rng.permutation(worlds), z) for table, z in pairs) > found.capital)
        assert abs(passed - 0.005) < 4 * np.sqrt(0.005 / peer_size + 0.005 / 1_000_000), passed
        assert np.allclose(allocated, found.capital)
        print(
            f"{family}: a million scenarios of ten risks, with margins and allocation, {ours:.2f} s; the peer's "
            f"uniforms alone, {theirs:.1f} s; ratio {ours / theirs:.3f}. Its uniforms pass our total {passed:.3%} of "
            f"the time. Monte Carlo error {found.mc_error / found.capital:.2%}."
        )


def large_total(workers: int = 1, scheduler: str | None = None) -> tuple[str, float, float, float]:
    """A digest of every total and allocation; the capital; this process's peak memory in MB; and the seconds taken."""
    risks = fitted_risks(50)
    expert = {"name": "Illustrative", "measure": "kendall", "lower": 0.15, "best": 0.25, "upper": 0.4}
    joined, start = fit_copula(copula("student-t", risks, experts=[expert], fit=False)), time.perf_counter()
    found = total(risks, joined, scenarios=10_000_000, workers=workers, scheduler=scheduler)
    seconds = time.perf_counter() - start
    digest = hashlib.sha256(found.losses.tobytes() + repr((found.allocation, found.layer_allocation)).encode())
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return digest.hexdigest()[:12], found.capital, int(peak[1]) / 1000 if peak else np.nan, seconds


def in_a_fresh_process(label: str, **keys: Any) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        digest, capital, peak, seconds = pool.submit(large_total, **keys).result()
    print(f"Ten million scenarios of fifty risks, {label}: {capital:.4f} ({digest}), {peak:.0f} MB, {seconds:.0f} s")
    assert peak < 2000
    return digest


def scale(with_workers: bool) -> None:
    alone = in_a_fresh_process("one process")
    if with_workers:
        from distributed import LocalCluster

        assert in_a_fresh_process("two local workers", workers=2) == alone
        options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "memory_limit": "2GB"}
        with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
            assert in_a_fresh_process("a Dask cluster", scheduler=cluster.scheduler_address) == alone


if __name__ == "__main__":
    asked = sys.argv[1:] or ["speed", "scale", "workers"]
    if "speed" in asked:
        speed()
    if {"scale", "workers"} & set(asked):
        scale("workers" in asked)
