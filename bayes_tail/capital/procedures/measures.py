"""What a procedure achieves over simulated histories, kept as running sums so that memory does not grow."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from bayes_tail.capital.procedures.true_models import Histories, TrueModel, stacked
from bayes_tail.capital.results.calibration import Measures, MedianUnbiasedMeasures
from bayes_tail.core.records import plain
from bayes_tail.core.seeds import generator
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array, quietly

# For each statement: its "counts" of histories and of failures, the sums of the first four powers of each quantity,
# and perhaps a "histogram" of its figures. Checkpoints store this as it is.
Sums = dict[str, dict[str, Array]]
Measured = TypeVar("Measured", bound=Measures)

# The bins for a median are even in asinh((figure - true quantile) / (a twentieth of the reach)). Each is 5% of its
# distance from the truth wide, or 0.25% of the reach close to it, and they span 80,000 reaches on either side.
_EDGES = np.sinh(np.linspace(-15, 15, 601)) / 20


def beside(code: str) -> str:
    """The key of the median-unbiased figure that stands beside a statement."""
    return f"{code}, median-unbiased"


def bin_edges(truth: TrueModel, level: float) -> Array:
    """On the loss scale."""
    typical = replace(truth, from_prior=False).simulate(level, 1, generator(0, "edges"))
    return np.asarray(typical.quantile + typical.reach * _EDGES)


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
    edges: Array | None = None  # from `bin_edges`, if medians are wanted


def score(batch: ScoringBatch) -> Sums:
    return score_together([batch])[0]


def score_together(batches: Sequence[ScoringBatch]) -> list[Sums]:
    """Batches that differ only in their truths, sizes and seeds. Their histories are fitted all at once."""
    first = batches[0]
    simulated = [batch.truth.simulate(batch.level, batch.size, generator(batch.seed, "histories")) for batch in batches]
    history = stacked([each.history for each in simulated])
    found: dict[str, Array] = {}
    for number, procedures in enumerate(first.procedures):
        found |= procedures.estimates(history, generator(first.seed, "fits", number), first.codes)
    starts = np.cumsum([batch.size for batch in batches[:-1]], dtype=int)
    parts = {code: np.split(estimate, starts, axis=-1) for code, estimate in found.items()}
    with quietly():
        return [
            {code: _sums(code, own[number], simulated[number], batch) for code, own in parts.items()}
            for number, batch in enumerate(batches)
        ]


def _sums(code: str, estimate: Array, histories: Histories, batch: ScoringBatch) -> dict[str, Array]:
    if estimate.ndim == 2:
        lower, upper = batch.terms.limited(estimate)
        truth = batch.terms.limited(histories.quantile)
        given = ~np.isnan(estimate).any(axis=0)
        quantities = {"coverage": ((lower <= truth) & (truth <= upper)).astype(float)}
    else:
        given = np.isfinite(estimate)
        quantities = _quantities(code, batch.terms.limited(estimate), histories, batch.terms)
    sums = {
        name: np.vander(values[given], 5, increasing=True)[:, 1:].sum(axis=0) for name, values in quantities.items()
    }
    if (edges := batch.edges) is not None:
        ends = np.clip(np.atleast_2d(estimate)[:, given], edges[0], edges[-1])
        sums["histogram"] = np.array([np.histogram(end, edges)[0] for end in ends])
    return {"counts": np.array([given.sum(), (~given).sum()], dtype=float), **sums}


def _quantities(code: str, estimate: Array, histories: Histories, terms: Terms) -> dict[str, Array]:
    truth = terms.limited(histories.quantile)
    error = estimate - truth
    reach = histories.reach
    if code in ("A6", "R6"):  # the posterior mean is taken in the user's own terms
        error = terms.sign * (terms.from_loss(estimate) - terms.from_loss(truth))
        if terms.simple_returns:
            reach = reach * np.exp(-truth)  # the slope of a return against its logarithm
    return {
        "exceedance": terms.chance_beyond(estimate, histories.exceedance(estimate)),
        "too_mild": (estimate < truth).astype(float),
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


def summarised(sums: Sums, terms: Terms, edges: Array | None = None) -> dict[str, Measures]:
    """The measures of each statement. Those of a median-unbiased figure go inside its statement's."""
    found = {}
    for code, own in sums.items():
        medians = {} if edges is None else _medians(own["histogram"], edges, terms)
        found[code] = _means(own).model_copy(update=plain(medians))
    for code in sums:
        if median := found.pop(beside(code), None):
            kept = median.model_dump(include=set(MedianUnbiasedMeasures.model_fields), exclude_unset=True)
            found[code] = found[code].model_copy(update={"median_unbiased": MedianUnbiasedMeasures(**kept)})
    return found


def _medians(histograms: Array, edges: Array, terms: Terms) -> dict[str, float]:
    """The median capital, or that of each end of an interval.

    Its standard error is half the distance between the points at 1/2 - 1/(2 sqrt(n)) and 1/2 + 1/(2 sqrt(n)).
    """
    names = ["median_capital"] if len(histograms) == 1 else ["median_capital_lower", "median_capital_upper"]
    found: dict[str, float] = {}
    for name, counts in zip(names, histograms, strict=True):
        total = counts.sum()
        ranks = (total + np.sqrt(total) * np.array([-1, 0, 1])) / 2
        losses = np.interp(ranks, np.append(0, np.cumsum(counts)), edges)
        within = (edges[1] < losses) & (losses < edges[-2]) & (total > 0)
        low, middle, high = terms.capital(np.where(within, losses, np.nan)).tolist()
        found |= {name: middle, f"{name}_se": (high - low) / 2}
    return found


def _means(sums: Mapping[str, Array]) -> Measures:
    """Each measure is a mean over n histories, with the standard error sqrt(variance / (n - 1)).

    That of the variance itself is sqrt((fourth central moment - variance^2) / n).
    """
    count, failed = map(int, sums["counts"])
    with quietly():
        quantities = sums.keys() - {"counts", "histogram"}
        moments = {name: sums[name] / (count or math.nan) for name in quantities}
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
            too_mild=mean["too_mild"],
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
        if measures.median_unbiased:
            return measures.median_unbiased.too_mild or 0.0
        if code in ("R2", "R3"):
            return -(measures.relative_bias or 0.0)
        if code == "R4":
            overflowed = measures.histories > 0 and measures.relative_rmse is None
            return math.inf if overflowed else measures.relative_rmse or 0.0
        return measures.exceedance or 0.0

    return max(measured, key=badness)
