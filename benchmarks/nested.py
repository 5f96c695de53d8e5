"""Mean squared error of nested estimates of a CTE, at an equal budget of inner paths.

The published experiment has 240 months and a million inner paths for each hedge date. `--scale 4`, the default,
divides every period and every inner count by four. That costs 64 times less and keeps the outer designs, and roughly
keeps the inner noise in a loss beside its spread, which is what decides between them. `--scale 1` is the full size.

The truth comes from quadrature, with no inner simulation. An estimate's error is the error of the noise-free CTE on its
own outer scenarios, plus a remainder. The first part is cheap to average over thousands of samples, so only the
remainder needs the nested runs; the column "direct" is the ordinary average of squared errors over those runs.
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

from bayes_tail.applications.nested.guarantee import DynamicLapse, Guarantee
from bayes_tail.applications.nested.markets import RegimeSwitchingMarket
from bayes_tail.applications.nested.simulation import Method, nested_cte, reference_losses
from bayes_tail.applications.tail import tail_terms
from bayes_tail.core.parallel import Workers

MARKET = RegimeSwitchingMarket([0.0085, -0.020], [0.035, 0.080], [[0.96, 0.04], [0.20, 0.80]])
DESIGNS: list[tuple[Method, int]] = [
    ("plain", 5000),
    ("plain", 1000),
    ("plain", 200),
    ("importance", 5000),
    ("control-variate", 5000),
]
PUBLISHED_GAIN = {
    ("maturity", 0.95): 4.2,
    ("maturity", 0.8): 4.4,
    ("accumulation", 0.95): 2.9,
    ("accumulation", 0.8): 5.9,
}
TRUTH_SCENARIOS = 1_000_000


@dataclass(frozen=True)
class Score:
    mse: float
    mse_error: float
    direct: float
    bias: float
    seconds: float
    spent: float


def score(
    contract: Guarantee, method: Method, outer: int, budget: int, level: float, pool: np.ndarray, runs: int
) -> Score:
    truth = tail_terms(pool, level).mean()
    errors, outer_errors, seconds, spent = np.empty((4, runs))
    for run in range(runs):
        start = time.process_time()
        result = nested_cte(
            contract, MARKET, level=level, outer=outer, budget=budget, method=method, seed=run + 1, workers=Workers(1)
        )
        seconds[run], spent[run], errors[run] = time.process_time() - start, result.spent / budget, result.cte - truth
        outer_errors[run] = tail_terms(reference_losses(contract, MARKET, outer, run + 1), level).mean() - truth
    squares = errors**2
    if method != "control-variate":  # which removes most of the outer error, so that splitting it off only adds noise
        rng = np.random.default_rng(0)
        samples = np.array([tail_terms(rng.choice(pool, outer), level).mean() for _ in range(10_000)])
        squares += np.mean((samples - truth) ** 2) - outer_errors**2
    error = squares.std(ddof=1) / runs**0.5
    return Score(squares.mean(), error, np.mean(errors**2), errors.mean(), seconds.mean(), spent.mean())


def compare(contract: Guarantee, budget: int, level: float, runs: int) -> None:
    pool = reference_losses(contract, MARKET, TRUTH_SCENARIOS, seed=0)
    terms = tail_terms(pool, level)
    print(f"\n{contract.kind} guarantee, {contract.months} months, budget {budget:,}, {runs} runs")
    print(f"true CTE{100 * level:g}: {terms.mean():.2f} +- {terms.std() / len(pool) ** 0.5:.2f}")
    scores = {design: score(contract, *design, budget, level, pool, runs) for design in DESIGNS}
    best = min((found for (method, _), found in scores.items() if method == "plain"), key=lambda found: found.mse)
    print("method           outer      MSE      +-   direct    bias  budget used  CPU s    gain     +-  gain per CPU s")
    for (method, outer), found in scores.items():
        gain = best.mse / found.mse
        error = 0 if found is best else gain * np.hypot(best.mse_error / best.mse, found.mse_error / found.mse)
        print(
            f"{method:15} {outer:6} {found.mse:8.3f} {found.mse_error:7.3f} {found.direct:8.3f} {found.bias:7.2f} "
            f"{found.spent:12.0%} {found.seconds:6.2f} {gain:7.1f} {error:6.1f} "
            f"{gain * best.seconds / found.seconds:15.1f}"
        )
        if method != "plain" and abs(found.bias) > 0.02 * terms.mean():
            raise SystemExit(f"the {method} estimate is more than 2% from the truth")
    print(f"published gain of importance allocation over the best plain design: {PUBLISHED_GAIN[contract.kind, level]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=4, choices=[1, 2, 4])
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--level", type=float, default=0.95, choices=[0.95, 0.8])
    options = parser.parse_args()
    months, lapse = 240 // options.scale, DynamicLapse(until=84 // options.scale)
    for renewal in (None, months // 2):
        contract = Guarantee(fund=1000, months=months, renewal=renewal, rate=0.002, lapse=lapse)
        compare(contract, 1_000_000 // options.scale, options.level, options.runs)


if __name__ == "__main__":
    main()
