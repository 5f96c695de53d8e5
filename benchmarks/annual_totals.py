"""Whether A10 and A7 hold for the total of many capped claims on a short record: python benchmarks/annual_totals.py

The truth is a lognormal, so the model is right neither in its body nor in its tail. Each history is scored with the
sampling error of the body, and again with that parameter left out of the same draws.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy import stats

import bayes_tail as bt
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.total_target import TotalTarget

RATE, LEVEL = 400, 0.995
CASES = [(1.0, 6, 10, 2), (1.5, 20, 30, 3)]  # the log-sd of a claim, the threshold, the cap and the years
STEPS_TO_CAP, POINTS = 2000, 2**20
COARSE_GRID = 256  # five times as quick as the usual one, and within 0.02% of it for such totals


def true_survival(log_sd: float, cap: float) -> tuple[Array, Array]:
    """Totals on a fine grid, and the chance of exceeding each, by the Fourier transform of a compound Poisson."""
    step = cap / STEPS_TO_CAP
    masses = np.diff(stats.lognorm.cdf((np.arange(STEPS_TO_CAP) + 0.5) * step, log_sd), prepend=0, append=1)
    chances = np.fft.irfft(np.exp(RATE * (np.fft.rfft(masses, POINTS) - 1)))
    return np.arange(POINTS) * step, 1 - np.cumsum(chances)


def scores(risk: Risk, draws: Parameters, totals: Array, survival: Array) -> tuple[float, bool]:
    """The true chance of exceeding A10, and whether A7 holds the true quantile."""
    assert isinstance(risk.target, TotalTarget)
    predictive = replace(risk.target, points=COARSE_GRID).predictive(draws)
    lower, upper = np.quantile(predictive.parts[0][0].quantile(LEVEL), [0.025, 0.975])
    truth = totals[np.argmax(survival < 1 - LEVEL)]
    return np.interp(predictive.isf(1 - LEVEL, tolerance=1e-4), totals, survival), lower < truth < upper


def main(histories: int = 800) -> None:
    rng = np.random.default_rng(1)
    for log_sd, threshold, cap, years in CASES:
        claim = stats.lognorm(log_sd)
        truth = true_survival(log_sd, cap)
        found: dict[str, list[tuple[float, bool]]] = {"with the body's error": [], "without it": []}
        for seed in range(histories):
            claims = claim.rvs(rng.poisson(RATE * years), random_state=rng)
            risk = bt.risk("gpd", claims, threshold=threshold, basis="annual-total", observed_years=years, loss_cap=cap)
            draws = bt.sample(risk, engine="fast", draws=600, seed=seed).draws
            found["with the body's error"].append(scores(risk, draws, *truth))
            del draws["body_error"]
            found["without it"].append(scores(risk, draws, *truth))
        for label, rows in found.items():
            (exceeded, covered), errors = np.mean(rows, axis=0), stats.sem(rows)
            print(
                f"log-sd {log_sd}, {years} years, {label}: A10 is exceeded {exceeded:.2%} ± {errors[0]:.2%}, "
                f"A7 covers {covered:.1%} ± {errors[1]:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
