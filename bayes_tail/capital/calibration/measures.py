"""What a procedure achieves over simulated histories, kept as running sums so that memory does not grow."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayes_tail.capital.calibration.true_models import Histories, TrueModel
from bayes_tail.core.seeds import generator
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array, quietly

# For each statement: its histories, its failures, and the sums of the first four powers of each quantity.
Sums = dict[str, dict[str, Array]]


class Procedures(Protocol):
    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class Piece:
    """A batch of histories, which any worker can simulate and score from its seed alone."""

    truth: TrueModel
    procedures: tuple[Procedures, ...]
    codes: tuple[str, ...]
    terms: Terms
    level: float
    size: int
    seed: int


def score(piece: Piece) -> Sums:
    histories = piece.truth.simulate(piece.level, piece.size, generator(piece.seed, "histories"))
    sums: Sums = {}
    for number, procedures in enumerate(piece.procedures):
        found = procedures.estimates(histories.history, generator(piece.seed, "fits", number), piece.codes)
        sums |= {code: _sums(estimate, histories, piece.terms, code) for code, estimate in found.items()}
    return sums


def _sums(estimate: Array, histories: Histories, terms: Terms, code: str) -> dict[str, Array]:
    truth = histories.quantile
    with quietly():
        if estimate.ndim == 2:
            good = ~np.isnan(estimate).any(axis=0)
            quantities = {"coverage": 1.0 * ((estimate[0] <= truth) & (truth <= estimate[1]))}
        else:
            good, error = np.isfinite(estimate), estimate - truth
            if code in ("A6", "R6"):  # the posterior mean is taken in the user's own terms
                error = terms.sign * (terms.from_loss(estimate) - terms.from_loss(truth))
            quantities = {
                "exceedance": histories.exceedance(estimate),
                "error": error,
                "relative_error": error / histories.reach,
                "reach": histories.reach * (np.exp(-truth) if code in ("A6", "R6") and terms.simple_returns else 1),
                "capital": terms.capital(estimate),
                "true_capital": terms.capital(truth),
            }
        powers = np.arange(1, 5)[:, None]
        counts = {"counts": np.array([good.sum(), len(good) - good.sum()], dtype=float)}
        return counts | {name: (values[good] ** powers).sum(axis=1) for name, values in quantities.items()}


def added(total: Sums, more: Mapping[str, Mapping[str, Array]]) -> Sums:
    def both(code: str) -> dict[str, Array]:
        first, second = total.get(code, {}), more.get(code, {})
        return {name: first.get(name, 0.0) + second.get(name, 0.0) for name in {**first, **second}}

    return {code: both(code) for code in {**total, **more}}


def summarised(sums: Mapping[str, Array]) -> dict[str, Any]:
    """Each measure with its standard error. `se` belongs to the exceedance rate, or to the coverage."""
    count, failed = map(int, sums["counts"])
    with quietly():
        raw = {name: powers / (count or math.nan) for name, powers in sums.items() if name != "counts"}
        spread = {name: max(powers[1] - powers[0] ** 2, 0.0) for name, powers in raw.items()}
        error = {name: np.sqrt(spread[name] / max(count - 1, 1)) for name in raw}
        found: dict[str, Any] = {"histories": count, "failed": failed}
        if "coverage" in raw:
            return {"coverage": raw["coverage"][0], "se": error["coverage"]} | found
        first, second, third, fourth = raw["error"]
        kurtosis = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        return {
            "exceedance": raw["exceedance"][0],
            "se": error["exceedance"],
            "bias": first,
            "bias_se": error["error"],
            "relative_bias": first / raw["reach"][0],
            "relative_bias_se": error["error"] / raw["reach"][0],
            "variance": spread["error"],
            "variance_se": np.sqrt(max(kurtosis - spread["error"] ** 2, 0.0) / max(count, 1)),
            "relative_rmse": np.sqrt(raw["relative_error"][1]),
            "capital": raw["capital"][0],
            "capital_se": error["capital"],
            "true_capital": raw["true_capital"][0],
        } | found
