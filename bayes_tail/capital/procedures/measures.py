"""What a procedure achieves over simulated histories, kept as running sums so that memory does not grow."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from bayes_tail.capital.procedures.true_models import Histories, TrueModel
from bayes_tail.capital.results.calibration import Measures
from bayes_tail.core.seeds import generator
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array, quietly

# For each statement: its "counts" of histories and of failures, and the sums of the first four powers of each
# quantity. Checkpoints store this as it is.
Sums = dict[str, dict[str, Array]]
Measured = TypeVar("Measured", bound=Measures)


class Procedures(Protocol):
    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class ScoringBatch:
    """A batch of histories, which any worker can simulate and score from its seed alone."""

    truth: TrueModel
    procedures: tuple[Procedures, ...]
    codes: tuple[str, ...]
    terms: Terms
    level: float
    size: int
    seed: int


def score(batch: ScoringBatch) -> Sums:
    histories = batch.truth.simulate(batch.level, batch.size, generator(batch.seed, "histories"))
    sums: Sums = {}
    for number, procedures in enumerate(batch.procedures):
        found = procedures.estimates(histories.history, generator(batch.seed, "fits", number), batch.codes)
        with quietly():
            sums |= {code: _sums(code, estimate, histories, batch.terms) for code, estimate in found.items()}
    return sums


def _sums(code: str, estimate: Array, histories: Histories, terms: Terms) -> dict[str, Array]:
    if estimate.ndim == 2:
        lower, upper = estimate
        given = ~np.isnan(estimate).any(axis=0)
        quantities = {"coverage": ((lower <= histories.quantile) & (histories.quantile <= upper)).astype(float)}
    else:
        given = np.isfinite(estimate)
        quantities = _quantities(code, estimate, histories, terms)
    powers = np.arange(1, 5)[:, None]
    sums = {name: (values[given] ** powers).sum(axis=1) for name, values in quantities.items()}
    return {"counts": np.array([given.sum(), (~given).sum()], dtype=float), **sums}


def _quantities(code: str, estimate: Array, histories: Histories, terms: Terms) -> dict[str, Array]:
    truth = histories.quantile
    error = estimate - truth
    reach = histories.reach
    if code in ("A6", "R6"):  # the posterior mean is taken in the user's own terms
        error = terms.sign * (terms.from_loss(estimate) - terms.from_loss(truth))
        if terms.simple_returns:
            reach = reach * np.exp(-truth)  # the slope of a return against its logarithm
    return {
        "exceedance": histories.exceedance(estimate),
        "error": error,
        "relative_error": error / histories.reach,
        "reach": reach,
        "capital": terms.capital(estimate),
        "true_capital": terms.capital(truth),
    }


def added(total: Sums, more: Sums) -> Sums:
    def both(code: str) -> dict[str, Array]:
        first, second = total.get(code, {}), more.get(code, {})
        if first and second:
            return {name: first[name] + second[name] for name in first}
        return first or second

    return {code: both(code) for code in total | more}


def summarised(sums: Mapping[str, Array]) -> Measures:
    """Each measure is a mean over n histories, with the standard error sqrt(variance / (n - 1)).

    That of the variance itself is sqrt((fourth central moment - variance^2) / n).
    """
    count, failed = map(int, sums["counts"])
    with quietly():
        moments = {name: powers / (count or math.nan) for name, powers in sums.items() if name != "counts"}
        mean = {name: each[0] for name, each in moments.items()}
        variance = {name: max(each[1] - each[0] ** 2, 0.0) for name, each in moments.items()}
        error = {name: np.sqrt(variance[name] / max(count - 1, 1)) for name in moments}
        if "coverage" in moments:
            return Measures(coverage=mean["coverage"], se=error["coverage"], histories=count, failed=failed)
        first, second, third, fourth = moments["error"]
        central_fourth = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        return Measures(
            exceedance=mean["exceedance"],
            se=error["exceedance"],
            bias=mean["error"],
            bias_se=error["error"],
            relative_bias=mean["error"] / mean["reach"],
            relative_bias_se=error["error"] / mean["reach"],
            variance=variance["error"],
            variance_se=np.sqrt(max(central_fourth - variance["error"] ** 2, 0.0) / max(count, 1)),
            relative_rmse=np.sqrt(moments["relative_error"][1]),
            capital=mean["capital"],
            capital_se=error["capital"],
            true_capital=mean["true_capital"],
            histories=count,
            failed=failed,
        )


def least_favourable(code: str, measured: Iterable[Measured]) -> Measured:
    """The measures that are hardest on what this statement claims."""

    def badness(measures: Measures) -> float:
        if measures.of_interval:
            return -(measures.coverage or 0.0)
        if code in ("R2", "R3"):
            return -(measures.relative_bias or 0.0)
        if code == "R4":
            overflowed = measures.histories > 0 and measures.relative_rmse is None
            return math.inf if overflowed else measures.relative_rmse or 0.0
        return measures.exceedance or 0.0

    return max(measured, key=badness)
