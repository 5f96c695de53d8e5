"""One GEV fit and one calibration replicate, beside SciPy, pyextremes and fitdistcp.

python benchmarks/fits.py [posterior] [likelihood] [replicate] [workers]
"""

from __future__ import annotations

import itertools
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from measuring import COMMAND, Process, agree, medians, report, run_parts, sea_levels
from scipy import stats

import bayes_tail as bt
from bayes_tail.frequentist.likelihood import maximise
from bayes_tail.inference.convergence import Diagnostics
from bayes_tail.inference.fast import PROPOSALS_PER_DRAW
from bayes_tail.numerics.importance import Proposal

LEVELS = sea_levels()
REPLICATES, SHARED_REPLICATES = 10_000, 60_000


def scipy_fit() -> tuple[float, ...]:
    return stats.genextreme.fit(LEVELS)


def posterior() -> None:
    from pyextremes.models import Emcee

    seeds = itertools.count()

    def ours(draws: int) -> bt.Posterior:
        found = bt.sample(bt.risk("gev", LEVELS), engine="fast", draws=draws, seed=next(seeds))
        assert found.diagnostics.converged
        return found

    sizes = range(4000, 20_001, 100)
    draws = next(size for size in sizes if np.median([ours(size).diagnostics.ess for _ in range(25)]) >= 4000)
    target, chains = bt.risk("gev", LEVELS).target, ours(draws).sample.chains
    rng = np.random.default_rng(1)
    proposal = Proposal.adapted(target, rng, 700, 2)

    def unavoidable() -> None:
        proposal.weigh(target, rng, round(PROPOSALS_PER_DRAW * draws))
        Diagnostics.of(chains, "fast")

    seconds = medians(101, ours=lambda: ours(draws), scipy=scipy_fit, bound=unavoidable)
    job = "GEV posterior, 4,000 effective draws"
    report(job, seconds["ours"], "one SciPy fit", seconds["scipy"], 0.2, f"{draws:,} draws, with the checks.")
    report("  its bound: weighing the proposals, and the checks", seconds["bound"], "SciPy", seconds["scipy"])

    series, traces = pd.Series(LEVELS, pd.date_range("1950", periods=len(LEVELS), freq="YS")), []
    peer = medians(1, peer=lambda: traces.append(Emcee(series, "genextreme", n_walkers=32, n_samples=600).trace))
    shape, loc, scale = traces[0][:, 200:].mean(axis=(0, 1))
    summary = ours(draws).summary()  # the priors differ a little
    agree("the posterior means", summary["mean"], [loc, scale, -shape], 0.35 * summary["sd"].to_numpy())
    report(job, seconds["ours"], "pyextremes, 32 walkers of 600 steps", peer["peer"])


def likelihood() -> None:
    def ours(losses: np.ndarray = LEVELS) -> list[float]:
        return list(bt.maximum_likelihood(bt.risk("gev", losses)).parameters.values())

    shape, loc, scale = scipy_fit()
    agree("the estimates", ours(), [loc, scale, -shape], 1e-3)
    target = bt.risk("gev", LEVELS).target
    histories = stats.genextreme.rvs(shape, loc, scale, (500, len(LEVELS)), random_state=2)
    many, objective, steps = target.with_history(histories), target.classical().likelihood_objective(), []
    target.classical().maximise(lambda *step: steps.append(step) or objective(*step), thorough=True)
    seconds = medians(
        31,
        ours=ours,
        scipy=scipy_fit,
        many=lambda: maximise(many),
        bound=lambda: [objective(*step) for step in steps],
        some=lambda: [stats.genextreme.fit(history) for history in histories[:3]],
    )
    report("GEV maximum likelihood, alone, from every start", seconds["ours"], "SciPy", seconds["scipy"], 1 / 50)
    report(
        f"  its bound: the likelihood alone, for {len(steps)} Newton steps", seconds["bound"], "SciPy", seconds["scipy"]
    )
    report("GEV maximum likelihood, each of 500", seconds["many"] / 500, "SciPy", seconds["some"] / 3, 1 / 50)

    units = 10.0 ** np.arange(-6, 10, 3)
    with warnings.catch_warnings(action="ignore"):
        theirs = np.array([-stats.genextreme.fit(unit * LEVELS)[0] for unit in units])
    agree("the shape in other units", [ours(unit * LEVELS)[2] for unit in units], -shape, 1e-3)
    print(f"  In {len(units)} units our shape is the same; SciPy's is wrong in {np.sum(abs(theirs + shape) > 0.01)}.")


def replicate() -> None:
    if sys.version_info < (3, 12):
        print("A calibration replicate: not measured, as fitdistcp needs Python 3.12 or later.")
        return
    import fitdistcp.genextreme

    histories, found = stats.genextreme.rvs(-0.1, size=(100, 30), random_state=3), {}

    def ours() -> None:
        found["ours"] = bt.calibrate("gev", 30, parameters={"shape": 0.1}, replications=REPLICATES, workers=1)

    def peer() -> None:
        with warnings.catch_warnings(action="ignore"):
            found["peer"] = [fitdistcp.genextreme.ppf(x, p=[0.995])["ml_quantiles"] for x in histories]

    seconds = medians(3, ours=ours, peer=peer)
    rates = stats.genextreme.sf(np.ravel(found["peer"]), -0.1)
    plug_in = found["ours"]["statements"]["A1"]["exceedance"]
    agree("how often the best fit is passed", plug_in, rates.mean(), 4 * stats.sem(rates))
    each = seconds["ours"] / REPLICATES, "fitdistcp", seconds["peer"] / len(histories)
    report("A GEV calibration replicate, all ten statements", *each, 1 / 30, "Tuning included.")


def workers() -> None:
    def calibration(count: int, replicates: int = SHARED_REPLICATES, seed: int = 1) -> Process:
        settings = "--replications", replicates, "--workers", count, "--seed", seed
        return Process([*COMMAND, "calibrate", "--model", "gev", "--n", 30, "--json", *settings])

    def side_by_side() -> None:
        with ThreadPoolExecutor() as pool:
            list(pool.map(Process.__call__, [calibration(1, SHARED_REPLICATES // 3, seed) for seed in (2, 3)]))

    one, two = calibration(1), calibration(2)
    seconds = medians(1, one=one, two=two, alone=calibration(1, SHARED_REPLICATES // 3), both=side_by_side)
    agree("the results on one and two workers", one.output == two.output, True)
    report(f"{SHARED_REPLICATES:,} replicates on two workers", seconds["two"], "on one", seconds["one"], 1 / 1.8)
    report("  its bound: two separate runs at once", seconds["both"], "one after the other", 2 * seconds["alone"])


if __name__ == "__main__":
    run_parts(posterior, likelihood, replicate, workers)
