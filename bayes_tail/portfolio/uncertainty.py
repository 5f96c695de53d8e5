"""How sure the total is, and where it comes from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import BAND, sample_quantile
from bayes_tail.portfolio.margin import WORLDS, Table, world_count
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.scenarios import MOST_THREADS, Link, pieces_of, quantile_and_error, worst

SOURCES = ("process", "parameter", "model", "dependence")

_COPULA_DRAWS = 50
_IN_THE_TAIL, _MOST_SCENARIOS = 300, 600_000
_NEAR_THE_TAIL, _THINNING = 6, 25
_SHIFTS = np.linspace(0.75, 1.25, 11)


class _Sample:
    """Normal scores under one copula. Those that no world could make a tail scenario are thinned, and weighted up."""

    def __init__(self, model: JointModel, link: Link) -> None:
        self.chance, tables = 1 - model.level, model.tables
        size = min(round(max(_IN_THE_TAIL / self.chance, 20_000)), _MOST_SCENARIOS)
        scores = link.scores(generator(model.seed, "true total"), np.zeros(1, dtype=int), size)
        parts = [table.central.losses(np.zeros(1, dtype=int), z)[0] for table, z in zip(tables, scores, strict=True)]
        totals = np.sum(parts, axis=0)
        near = totals >= sample_quantile(totals, max(1 - _NEAR_THE_TAIL * self.chance, 0))
        near |= scores[:, 0].max(axis=0) > -special.ndtri(min(2 * self.chance, 1))
        kept = near | (np.arange(size) % _THINNING == 0)
        self.scores, self.weights = scores[:, :, kept], np.where(near, 1, _THINNING)[kept] / size

    def measure(self, tables: Sequence[Table], worlds: Array, capital: float) -> tuple[Array, Array]:
        """For each column of `worlds`: the totals at chances near the level's, and the chance beyond `capital`."""
        totals = np.zeros((worlds.shape[1], len(self.weights)))
        for table, rows, scores in zip(tables, worlds, self.scores, strict=True):
            totals += table.losses(rows, scores)
        # Even at the least weight, this many reach the greatest chance.
        needed = min(math.ceil(self.chance * _SHIFTS[-1] / self.weights.min()) + 2, len(self.weights))
        found = []
        for row in totals:
            top = np.argpartition(row, -needed)[-needed:]
            order = top[np.argsort(-row[top])]
            ranks = np.searchsorted(np.cumsum(self.weights[order]), self.chance * _SHIFTS, "right")
            found.append(row[order[np.minimum(ranks, needed - 1)]])
        return np.array(found), ((totals > capital) * self.weights).sum(axis=1)


def true_totals(model: JointModel, capital: float) -> dict[str, Array]:
    """Draws of the quantile that the total would have if the parameters were known.

    Under "all" everything varies. Under "parameter" only the risks' parameters do, under "model" their models too,
    and under "dependence" only the copula. All share their random numbers. The sampling error that they therefore
    share is taken out by the known average chance of passing the predictive `capital`.
    """
    margins, dependence, rng = model.margins, model.dependence, generator(model.seed, "worlds")
    own_tables = [margin.own_model.table for margin in margins]
    centrals, one_world = [table.central for table in own_tables], np.zeros((len(margins), 1), dtype=int)
    meetings = np.hstack([[rng.permutation(WORLDS) for _ in margins] for _ in range(2)])
    groups = np.split(meetings, _COPULA_DRAWS, axis=1)
    found: dict[str, list[tuple[Array, Array]]] = {}
    central = _Sample(model, model.central_link)

    def under_central(tables: Sequence[Table], groups: Sequence[Array]) -> list[tuple[Array, Array]]:
        return list(
            model.workers.on_threads(lambda worlds: central.measure(tables, worlds, capital), groups, MOST_THREADS)
        )

    varied = any(margin.is_uncertain for margin in margins)
    if any(margin.own_model.is_uncertain for margin in margins):
        found["parameter"] = under_central(own_tables, groups[::2])
    if any(margin.own_model is not margin for margin in margins):
        found["model"] = under_central(model.tables, groups[::2])
    if dependence is not None and dependence.is_uncertain:
        draws = [
            (member.copula.family, {name: values[k] for name, values in parameters.items()})
            for member, parameters in dependence.chosen(_COPULA_DRAWS)
            for k in range(world_count(parameters))
        ]

        def under_draw(number: int) -> tuple[tuple[Array, Array], ...]:
            sample, worlds = _Sample(model, Link.of([draws[number]], len(margins))), groups[number]
            every = sample.measure(model.tables, worlds if varied else one_world, capital)
            return every, sample.measure(centrals, one_world, capital)

        measured = model.workers.on_threads(under_draw, range(_COPULA_DRAWS), MOST_THREADS)
        pairs = tracked(measured, "Finding the range of the true total", _COPULA_DRAWS)
        found["all"], found["dependence"] = map(list, zip(*pairs, strict=True))
    elif varied:
        found["all"] = under_central(model.tables, groups)
    else:
        return {"all": np.array([capital])}
    stepped = all(table.amounts is not None for table in model.tables)
    shift = 1.0 if stepped else np.mean([chances for _, chances in found["all"]]) / (1 - model.level)
    return {
        source: np.array([np.interp(shift, _SHIFTS, row) for totals, _ in parts for row in totals])
        for source, parts in found.items()
    }


def credible_interval(draws: Array) -> dict[str, float]:
    limits = np.quantile(draws, BAND, method="hazen").tolist()
    return dict(zip(("lower", "median", "upper"), limits, strict=True))


def breakdown(model: JointModel, losses: Array, capital: float, size: int) -> dict[str, dict[str, Any]]:
    """The capital with one more source of uncertainty let in at each step; the amounts added sum to the total.

    Every step uses the first `size` scenarios' random numbers, and is measured back from the total on those same
    scenarios, so that little noise is left in the differences.
    """
    margins, level, pieces = model.margins, model.level, pieces_of(size)
    own = [margin.own_model.table for margin in margins]
    present = {
        "parameter": any(margin.own_model.is_uncertain for margin in margins),
        "model": any(margin.own_model is not margin for margin in margins),
        "dependence": model.dependence is not None and model.dependence.is_uncertain,
    }
    without = {"parameter": [table.central for table in own], "model": own, "dependence": model.tables}
    tails = [worst(part, level) for part in np.split(losses[:size], np.cumsum([count for _, count in pieces])[:-1])]
    varied = [source for source in present if present[source]]
    simulated = model.tails([without[source] for source in varied], model.central_link, size) if varied else []
    steps: dict[str, dict[str, Any]] = {}
    for source in reversed(SOURCES[1:]):
        fewer = simulated[varied.index(source)] if present[source] else tails
        added, error = _difference(tails, fewer, [count for _, count in pieces], level)
        steps[source] = {"capital": capital, "added": added, "mc_error": error, "present": present[source]}
        tails, capital = fewer, capital - added
    error = quantile_and_error(np.concatenate(tails), level, size)[1]
    steps["process"] = {"capital": capital, "added": capital, "mc_error": error, "present": True}
    return {source: steps[source] for source in SOURCES}


def _difference(first: list[Array], second: list[Array], sizes: list[int], level: float) -> tuple[float, float]:
    (one, one_error), (other, other_error) = (
        quantile_and_error(np.concatenate(tails), level, sum(sizes)) for tails in (first, second)
    )
    if len(sizes) < 5:
        return one - other, math.hypot(one_error, other_error) * (first is not second)
    by_piece = [
        quantile_and_error(a, level, size)[0] - quantile_and_error(b, level, size)[0]
        for a, b, size in zip(first, second, sizes, strict=True)
    ]
    return one - other, float(np.std(by_piece, ddof=1) / math.sqrt(len(sizes)))
