"""Hidden Markov and GARCH fits, beside `pytensor.scan`, hmmlearn and arch.

python benchmarks/regimes.py [garch] [baum_welch] [hmm]

The `pytensor.scan` peer takes minutes to compile. Each fit of `hmm` runs in a new process with empty caches, so every
compile is counted.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time

import numpy as np
from measuring import Process, agree, empty_caches, medians, real_or_simulated, report, run_parts

import bayes_tail as bt
from bayes_tail.inference.convergence import r_hat_and_ess

HMM_DRAWS = 4000
HMM_PARAMETERS = ("rate_1", "rate_2", "p_1_2", "p_2_1")
RESTARTS = 10


def earthquakes() -> np.ndarray:
    rng = np.random.default_rng(1)
    states = np.cumsum(rng.random(107) < 0.1) % 2
    return real_or_simulated("earthquakes.csv", "count", rng.poisson(np.array([15.0, 26.0])[states]).astype(float))


def daily_returns() -> np.ndarray:
    """In percent."""
    variance, returns = 1.0, []
    for shock in np.random.default_rng(1).standard_normal(16_287):
        returns.append(shock * variance**0.5)
        variance = 0.01 + 0.08 * returns[-1] ** 2 + 0.91 * variance
    return 100 * np.diff(np.log(real_or_simulated("sp500.csv", "close", np.exp(np.cumsum(returns) / 100))))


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
    settings = {"tune": 300, "chains": 4, "target_accept": 0.85, "seed": 1, "progress_bar": False}
    trace = nutpie.sample(nutpie.compile_pymc_model(model), draws=HMM_DRAWS // 4, **settings)
    return {name: trace["posterior"][name].values for name in HMM_PARAMETERS}


def fit_here(name: str) -> None:
    import nutpie  # noqa: F401 - both fits need these, and importing is not compiling
    import pymc  # noqa: F401

    counts, began = earthquakes(), time.perf_counter()
    chains = {"ours": ours, "scan": with_scan}[name](counts)
    summary = {key: [chains[key].mean(), chains[key].std(), r_hat_and_ess(chains[key])[1]] for key in HMM_PARAMETERS}
    print(json.dumps({"seconds": time.perf_counter() - began, **summary}))


def hmm() -> None:
    def fit(name: str, cache: str) -> dict:
        output = Process([sys.executable, __file__, "--fit", name], empty_caches(cache))().output
        return json.loads(output.splitlines()[-1])

    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        cold, warm, peer = fit("ours", first), fit("ours", first), fit("scan", second)
    for name in HMM_PARAMETERS:
        (mean, sd, ess), (other, _, other_ess) = cold[name], peer[name]
        agree(f"the posterior mean of {name}", mean, other, 4 * sd * np.sqrt(1 / ess + 1 / other_ess))
    job, note = "Two-state HMM by NUTS, compile included", f"The second time, {warm['seconds']:.1f} s."
    report(job, cold["seconds"], "pytensor.scan", peer["seconds"], 1 / 8, note)


def baum_welch() -> None:
    from hmmlearn.hmm import PoissonHMM

    counts = earthquakes()

    def theirs() -> float:
        column = counts.astype(int)[:, None]
        runs = (PoissonHMM(2, n_iter=500, tol=1e-6, random_state=seed).fit(column) for seed in range(RESTARTS))
        return max(run.score(column) for run in runs)

    def own() -> float:
        return bt.maximum_likelihood(bt.risk("poisson-hmm", counts)).loglik

    agree("the greatest log likelihood", own(), theirs(), 1e-3)
    seconds = medians(5, ours=own, peer=theirs)
    report("Two-state HMM by maximum likelihood", seconds["ours"], f"hmmlearn, {RESTARTS} starts", seconds["peer"], 1)


def garch() -> None:
    from arch import arch_model

    returns = daily_returns()

    def theirs() -> np.ndarray:
        return arch_model(returns, rescale=False).fit(disp="off").params.to_numpy()

    def risk() -> bt.Risk:
        return bt.risk("garch", returns, values="gains")

    names = ["loc", "omega", "alpha", "beta"]
    agree("the estimates", [bt.maximum_likelihood(risk()).parameters[name] for name in names], theirs(), 2e-3)
    seconds = medians(5, ours=lambda: bt.maximum_likelihood(risk()), peer=theirs)
    report(f"GARCH on {len(returns):,} returns, by maximum likelihood", seconds["ours"], "arch", seconds["peer"])
    for engine in ("fast", "nuts"):

        def posterior(engine: str = engine) -> bt.Posterior:
            return bt.sample(risk(), engine=engine, draws=2000)

        checks, summary = posterior().diagnostics, posterior().summary().loc[names]
        assert checks.converged and checks.ess >= 1000 and checks.engine == engine
        agree("the posterior means", summary["mean"], theirs(), summary["sd"])
        seconds, note = medians(3, ours=posterior, peer=theirs), f"{checks.ess:,.0f} effective draws."
        report(f"Its posterior, engine {engine}", seconds["ours"], "one arch fit", seconds["peer"], 30, note)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit_here(sys.argv[2])
    else:
        run_parts(garch, baum_welch, hmm)
