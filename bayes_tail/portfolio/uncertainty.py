"""How sure the total is, and where it comes from."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array
from bayes_tail.numerics.empirical import BAND, sample_quantile
from bayes_tail.portfolio.margin import WORLDS, world_count
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.results import CredibleRange, UncertaintySource
from bayes_tail.portfolio.scenarios import MOST_THREADS, Link, pieces_of, quantile_and_error, worst
from bayes_tail.portfolio.tables import LossTable, StepTable

SOURCES = ("process", "parameter", "model", "dependence")

_COPULA_DRAWS = 50
_IN_THE_TAIL = 300  # scenarios
_MOST_SCENARIOS = 600_000
_NEAR_THE_TAIL = 6  # times the level's chance
_THINNING = 25
_SHIFTS = np.linspace(0.75, 1.25, 11)  # of the level's chance: four standard errors of 300 scenarios to each side
_ANCHOR_TAIL = 3000  # scenarios beyond the level: ten times those whose error they take out
_MOST_ANCHOR_SCENARIOS = 3_000_000
_FEWEST_PIECES = 5  # whose spread can give an error


class _TailScores:
    """Normal scores under one copula. Those that no world could make a tail scenario are thinned, and weighted up."""

    def __init__(self, model: JointModel, link: Link) -> None:
        self.chance = 1 - model.level
        tables = model.world_tables
        size = min(round(max(_IN_THE_TAIL / self.chance, 20_000)), _MOST_SCENARIOS)
        scores = link.scores(generator(model.seed, "true total"), np.zeros(1, dtype=int), size)
        parts = [table.central.losses(np.zeros(1, dtype=int), z)[0] for table, z in zip(tables, scores, strict=True)]
        totals = np.sum(parts, axis=0)
        near = totals >= sample_quantile(totals, max(1 - _NEAR_THE_TAIL * self.chance, 0))
        near |= scores[:, 0].max(axis=0) > -special.ndtri(min(2 * self.chance, 1))
        kept = near | (np.arange(size) % _THINNING == 0)
        self.scores = scores[:, :, kept]
        self.weights = np.where(near, 1, _THINNING)[kept] / size

    def measure(self, tables: Sequence[LossTable], worlds: Array, capital: float) -> tuple[Array, Array]:
        """For each column of `worlds`: the totals at chances near the level's, and the chance beyond `capital`."""
        totals = np.zeros((worlds.shape[1], len(self.weights)))
        for table, rows, scores in zip(tables, worlds, self.scores, strict=True):
            totals += table.steady.losses(rows, scores)
        # Even at the least weight, this many reach the greatest chance.
        needed = min(math.ceil(self.chance * _SHIFTS[-1] / self.weights.min()) + 2, len(self.weights))
        found = []
        for row in totals:
            top = np.argpartition(row, -needed)[-needed:]
            order = top[np.argsort(-row[top])]
            ranks = np.searchsorted(np.cumsum(self.weights[order]), self.chance * _SHIFTS, "right")
            found.append(row[order[np.minimum(ranks, needed - 1)]])
        return np.array(found), ((totals > capital) * self.weights).sum(axis=1)


def _meetings(model: JointModel, link: Link, tables: Sequence[LossTable]) -> list[Array]:
    """Which worlds of the risks are true together: for each of the copula's draws, an array of (risks, meetings).

    Every world is used twice. They meet at random if the copula holds given the parameters. A copula of predictive
    losses also ties the errors in the parameters, so it then ranks the worlds, by their own quantiles.
    """
    rng = generator(model.seed, "worlds")
    if not model.joins_predictive:
        meetings = np.hstack([[rng.permutation(WORLDS) for _ in tables] for _ in range(2)])
        return np.split(meetings, _COPULA_DRAWS, axis=1)
    scores = link.scores(rng, np.arange(_COPULA_DRAWS), 2 * WORLDS // _COPULA_DRAWS).reshape(len(tables), -1)
    ranks = scores.argsort().argsort() // 2
    at_level = np.full((1, 1), special.ndtri(model.level))
    rising = np.array([table.steady.losses(np.arange(WORLDS), at_level)[:, 0].argsort() for table in tables])
    return np.split(np.take_along_axis(rising, ranks, axis=1), _COPULA_DRAWS, axis=1)


def _anchor(model: JointModel, link: Link, groups: Sequence[Array]) -> float:
    """The total that is exceeded with the level's chance, on average over these meetings, from fresh scenarios."""
    size = min(_ANCHOR_TAIL / (1 - model.level), _MOST_ANCHOR_SCENARIOS)
    each = math.ceil(size / (2 * WORLDS))
    totals = []
    for number, worlds in enumerate(groups):
        scores = link.scores(generator(model.seed, "anchor", number), np.full(worlds.shape[1], number), each)
        losses = zip(model.world_tables, worlds, scores, strict=True)
        totals.append(np.sum([table.steady.losses(rows, z) for table, rows, z in losses], axis=0))
    return float(sample_quantile(np.ravel(totals), model.level))


def true_totals(model: JointModel, capital: float) -> dict[str, Array]:
    """Draws of the quantile that the total would have if the parameters were known.

    Under "all" everything varies. Under "parameter" only the risks' parameters do, under "model" their models too,
    and under "dependence" only the copula. All share their random numbers. The sampling error that they therefore
    share is taken out by the known average chance of exceeding an anchor. That is the predictive `capital` if it is
    an average over the same worlds, which it is not if the copula joins the predictive losses.
    """
    if not model.uncertain:
        return {"all": np.array([capital])}
    count, dependence = len(model.parties), model.dependence
    tables = model.world_tables
    centrals = [table.central for table in model.own_world_tables]
    one_world = np.zeros((count, 1), dtype=int)
    chosen = dependence.chosen(_COPULA_DRAWS) if dependence is not None and dependence.is_uncertain else []
    members = [(member.copula.family, parameters) for member, parameters in chosen]
    draws = [
        (family, {name: values[k] for name, values in parameters.items()})
        for family, parameters in members
        for k in range(world_count(parameters))
    ]
    link = Link.of(members, count) if members else model.central_link
    groups = _meetings(model, link, tables)
    varied = any(margin.is_uncertain for margin in model.margins)
    anchor = _anchor(model, link, groups) if varied and model.joins_predictive else capital
    found: dict[str, list[tuple[Array, Array]]] = {}
    central = _TailScores(model, model.central_link)

    def under_central(tables: Sequence[LossTable], step: int) -> list[tuple[Array, Array]]:
        measure = functools.partial(central.measure, tables, capital=anchor)
        meetings = _meetings(model, model.central_link, tables)[::step]
        return list(model.workers.on_threads(measure, meetings, MOST_THREADS))

    if "parameter" in model.uncertain:
        found["parameter"] = under_central(model.own_world_tables, step=2)
    if "model" in model.uncertain:
        found["model"] = under_central(tables, step=2)
    if draws:

        def under_draw(number: int) -> tuple[tuple[Array, Array], ...]:
            sample = _TailScores(model, Link.of([draws[number]], count))
            every = sample.measure(tables, groups[number] if varied else one_world, anchor)
            return every, sample.measure(centrals, one_world, anchor)

        measured = model.workers.on_threads(under_draw, range(_COPULA_DRAWS), MOST_THREADS)
        pairs = tracked(measured, "Finding the range of the true total", _COPULA_DRAWS)
        found["all"], found["dependence"] = map(list, zip(*pairs, strict=True))
    elif varied:
        found["all"] = under_central(tables, step=1)
    else:
        return {"all": np.array([capital])}
    stepped = all(isinstance(table, StepTable) for table in tables)
    shift = 1.0 if stepped else np.mean([chances for _, chances in found["all"]]) / (1 - model.level)
    return {
        source: np.array([np.interp(shift, _SHIFTS, row) for totals, _ in parts for row in totals])
        for source, parts in found.items()
    }


def credible_interval(draws: Array) -> CredibleRange:
    lower, median, upper = np.quantile(draws, BAND, method="hazen")
    return CredibleRange(lower=lower, median=median, upper=upper)


def breakdown(
    model: JointModel, losses: Array, capital: float, size: int, ranges: Mapping[str, CredibleRange]
) -> dict[str, UncertaintySource]:
    """The capital with one more source of uncertainty let in at each step; the amounts added sum to the total.

    Every step uses the first `size` scenarios' random numbers, and is measured back from the total on those same
    scenarios, so that little noise is left in the differences.
    """
    level, uncertain = model.level, model.uncertain
    sizes = [count for _, count in pieces_of(size)]
    without = {
        "parameter": [table.central for table in model.own_world_tables],
        "model": model.as_joined(model.own_world_tables),
        "dependence": model.tables,
    }
    tails = [worst(part, level) for part in np.split(losses[:size], np.cumsum(sizes)[:-1])]
    simulated = model.tails([without[source] for source in uncertain], model.central_link, size) if uncertain else []
    steps = {}
    for source in reversed(SOURCES[1:]):
        added = error = 0.0
        if source in uncertain:
            fewer = simulated[uncertain.index(source)]
            added, error = _difference(tails, fewer, sizes, level)
            tails = fewer
        steps[source] = UncertaintySource(
            capital=capital, added=added, mc_error=error, present=source in uncertain, range=ranges.get(source)
        )
        capital -= added
    error = quantile_and_error(np.concatenate(tails), level, size)[1]
    steps["process"] = UncertaintySource(capital=capital, added=capital, mc_error=error, present=True, range=None)
    return {source: steps[source] for source in SOURCES}


def _difference(first: list[Array], second: list[Array], sizes: list[int], level: float) -> tuple[float, float]:
    one, one_error = quantile_and_error(np.concatenate(first), level, sum(sizes))
    other, other_error = quantile_and_error(np.concatenate(second), level, sum(sizes))
    if len(sizes) < _FEWEST_PIECES:
        return one - other, math.hypot(one_error, other_error)
    by_piece = [
        quantile_and_error(a, level, size)[0] - quantile_and_error(b, level, size)[0]
        for a, b, size in zip(first, second, sizes, strict=True)
    ]
    return one - other, float(np.std(by_piece, ddof=1) / math.sqrt(len(sizes)))
