"""Hidden Markov and GARCH fits against their peers, in CPU time.

python benchmarks/regimes.py [garch] [hmm]

Both read the reference data, from the folder that BAYES_TAIL_REFERENCE_DATA names. The `pytensor.scan` peer takes
minutes to compile. Each hidden Markov fit runs in a new process with empty caches, so every compile is counted.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_tail as bt
from bayes_tail.inference.convergence import r_hat_and_ess

FOLDER = Path(os.environ.get("BAYES_TAIL_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
HMM_DRAWS = 4000
HMM_PARAMETERS = ("rate_1", "rate_2", "p_1_2", "p_2_1")


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def ours(counts: np.ndarray) -> dict[str, np.ndarray]:
    return dict(bt.sample(bt.risk("poisson-hmm", counts), engine="nuts", draws=HMM_DRAWS).sample.chains)


def with_scan(counts: np.ndarray) -> dict[str, np.ndarray]:
    """The same priors, likelihood, sampler and number of steps."""
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    with pm.Model() as model:
        low, gap = pm.Flat("low", initval=np.log(counts.mean())), pm.HalfNormal("gap", 0.7 * np.sqrt(2))
        rates = pt.stack([pm.Deterministic("rate_1", pt.exp(low)), pm.Deterministic("rate_2", pt.exp(low + gap))])
        up, down = pm.Beta("p_1_2", 1, 2), pm.Beta("p_2_1", 1, 2)
        moves = pt.log(pt.stack([pt.stack([1 - up, up]), pt.stack([down, 1 - down])]))
        emitted = pm.logp(pm.Poisson.dist(rates), counts[:, None].astype(int))
        forward = pytensor.scan(
            lambda now, before, moves: pt.logsumexp(before[:, None] + moves, axis=0) + now,
            sequences=emitted[1:],
            outputs_info=pt.log(pt.stack([down, up]) / (up + down)) + emitted[0],
            non_sequences=moves,
            return_updates=False,
        )
        pm.Potential("likelihood", pt.logsumexp(forward[-1]))
    settings = {"tune": 300, "chains": 4, "cores": 1, "target_accept": 0.85, "seed": 1, "progress_bar": False}
    trace = nutpie.sample(nutpie.compile_pymc_model(model), draws=HMM_DRAWS // 4, **settings)
    return {name: trace["posterior"][name].values for name in HMM_PARAMETERS}


def fit_here(name: str) -> None:
    import nutpie  # noqa: F401 - both fits need these, and importing is not compiling
    import pymc  # noqa: F401

    counts = pd.read_csv(FOLDER / "earthquakes.csv")["count"].to_numpy(float)
    seconds, chains = timed(lambda: {"ours": ours, "scan": with_scan}[name](counts))
    spent = os.times()
    summary = {key: [chains[key].mean(), chains[key].std(), r_hat_and_ess(chains[key])[1]] for key in HMM_PARAMETERS}
    print(json.dumps({"seconds": seconds + spent.children_user + spent.children_system, **summary}))


def fit_afresh(name: str, cache: str) -> dict[str, Any]:
    caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    command = [sys.executable, __file__, "--fit", name]
    done = subprocess.run(command, env=os.environ | caches, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def hmm() -> None:
    print(f"Two-state Poisson model of 107 earthquake counts, {HMM_DRAWS:,} draws by NUTS")
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        cold, warm = fit_afresh("ours", first), fit_afresh("ours", first)
        print(f"  bayes_tail     {cold['seconds']:6.1f} s with empty caches, {warm['seconds']:.1f} s after", flush=True)
        peer = fit_afresh("scan", second)
    print(f"  pytensor.scan  {peer['seconds']:6.1f} s with empty caches")
    print(f"  {peer['seconds'] / cold['seconds']:.1f} times faster (target: at least 5)")
    for name in HMM_PARAMETERS:
        (mean, sd, ess), (other, _, other_ess) = cold[name], peer[name]
        print(f"  {name:7} mean {mean:.4f} and {other:.4f}; effective draws {ess:.0f} and {other_ess:.0f}")
        assert abs(mean - other) < 4 * sd * np.sqrt(1 / ess + 1 / other_ess), "the posteriors differ"


def garch() -> None:
    from arch import arch_model

    returns = 100 * np.diff(np.log(pd.read_csv(FOLDER / "sp500.csv")["close"].to_numpy()))
    peer, classical = timed(lambda: arch_model(returns, rescale=False).fit(disp="off"), 5)
    print(f"GARCH(1,1) on {len(returns):,} S&P 500 returns. One arch fit: {peer:.3f} s. Target: within 30 times that")
    for engine, draws in (("fast", 4000), ("nuts", 2000)):

        def fit(engine: Any = engine, draws: int = draws) -> bt.Posterior:
            return bt.sample(bt.risk("garch", returns, values="gains"), engine=engine, draws=draws)

        first, (seconds, posterior) = timed(fit)[0], timed(fit, 2)
        checks, summary = posterior.diagnostics, posterior.summary()
        print(
            f"  {checks.engine}: {checks.ess:,.0f} effective draws in {seconds:.2f} s, {seconds / peer:.1f} times arch "
            f"(the first call in a process, with imports and loading: {first:.1f} s)"
        )
        assert checks.converged and checks.ess >= 1000
        for name, estimate in zip(("loc", "omega", "alpha", "beta"), classical.params, strict=True):
            assert abs(summary["mean"][name] - estimate) < summary["sd"][name], f"{name} differs from arch"


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit_here(sys.argv[2])
    elif not (FOLDER / "sp500.csv").exists():
        sys.exit(f"There are no reference data in {FOLDER}. Set BAYES_TAIL_REFERENCE_DATA.")
    else:
        for topic in sys.argv[1:] or ["garch", "hmm"]:
            {"garch": garch, "hmm": hmm}[topic]()
