"""Running enough scenarios for a total, gross and net."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.allocation import Allocated, Guide, Summary
from bayes_tail.portfolio.covers import Cover, with_shared_failures
from bayes_tail.portfolio.mitigation import Programme, basis_risk
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.scenarios import PIECE, Piece, Scenarios, outcomes, pieces_of, quantile_and_error, worst

FIRST_SCENARIOS, MOST_BY_DEFAULT = 1_000_000, 30_000_000

_PILOT_TAIL, _MOST_PILOT_PIECES = 200, 20
_FEWEST_TO_RANK = 10_000  # some covers are settled from the ranks within a piece
_AIM = 0.85  # of the precision that is asked for, because the error is itself estimated


@dataclass(frozen=True, eq=False)
class _Result:
    gross: Summary
    net: Summary | None = None
    stages: Sequence[Array] = ()  # the worst totals after each cover; and last, if no counterparty failed
    pays: Array = None  # for each cover, the scenarios in which it owes something
    paid: Array = None


@dataclass(frozen=True, eq=False)
class _Work:
    scenarios: Scenarios
    level: float
    guide: Guide
    programme: Programme | None = None
    net_guide: Guide | None = None

    def __call__(self, piece: Piece) -> _Result:
        losses = self.scenarios.draw(piece)
        gross = self.guide.summarise(losses)
        if self.programme is None or self.net_guide is None:
            return _Result(gross)
        settled = self.programme.settle(losses, piece[0])
        costs = np.array([cover.cost for cover in self.programme.covers])[:, None]
        stages = [
            *(gross.totals + np.cumsum(costs - settled.paid, axis=0)),
            gross.totals + (costs - settled.due).sum(0),
        ]
        tails = [worst(totals, self.level) for totals in stages]
        return _Result(
            gross, self.net_guide.summarise(settled.net), tails, (settled.due > 0).sum(1), settled.paid.sum(1)
        )

    def columns(self, piece: Piece) -> Array:
        """For export. Scenarios are shuffled, because neighbours share their parameters."""
        losses = self.scenarios.draw((piece[0], max(piece[1], _FEWEST_TO_RANK)))
        rows = [losses, losses.sum(axis=0)]
        if self.programme is not None:
            settled = self.programme.settle(losses, piece[0])
            rows += [settled.paid, settled.net.sum(axis=0)]
        order = generator(self.scenarios.seed, "shuffle", piece[0]).permutation(losses.shape[1])
        return np.vstack(rows).take(order[: piece[1]], axis=1)


@dataclass(frozen=True, eq=False)
class Simulation:
    work: _Work
    gross: Allocated
    net: Allocated | None
    covers: list[dict[str, Any]]
    without_failures: float | None


def relative_error(losses: Array, level: float) -> float:
    """Of the quantile; or of its distance from the median, if that is greater, since a total can be near 0."""
    capital, error = quantile_and_error(losses, level)
    return error and error / max(error, abs(capital), capital - float(np.median(losses[:PIECE])))


def simulate(model: JointModel, covers: Sequence[Cover], scenarios: int | None, precision: float) -> Simulation:
    """With no number of scenarios, they are added until the relative error is under `precision`."""
    covers = with_shared_failures(covers)
    work, level = _planned(model, covers), model.level
    results: list[_Result] = []
    done, wanted = 0, scenarios or FIRST_SCENARIOS
    while wanted > done:
        results += outcomes(work, pieces_of(wanted - done, len(results)), len(model.margins), model.workers)
        done = wanted
        sides = [[each.gross for each in results], [each.net for each in results if each.net]]
        if scenarios is None:
            error = max(relative_error(np.concatenate([each.totals for each in side]), level) for side in sides if side)
            if error >= precision:
                wanted = min(math.ceil(done * (error / (_AIM * precision)) ** 2 / PIECE) * PIECE, MOST_BY_DEFAULT)
    gross = Allocated.of(sides[0], level)
    if not covers:
        return Simulation(work, gross, None, [], None)
    *stages, all_paid = (
        quantile_and_error(np.concatenate(tails), level, done)[0]
        for tails in zip(*(each.stages for each in results), strict=True)
    )
    net = Allocated.of(sides[1], level)
    pays, paid = (np.sum([getattr(each, key) for each in results], axis=0) / done for key in ("pays", "paid"))
    rows = [
        {"name": cover.name, "kind": cover.kind, "risks": list(cover.risk), "terms": cover.description}
        | {"cost": cover.cost, "capital_after": after, "capital_saved": before - after}
        | {"chance_of_paying": float(chance), "mean_recovery": float(mean) if _is_bounded(cover) else None}
        | {"basis_risk": basis_risk(cover), "failure": cover.failure and cover.failure.model_dump()}
        for cover, before, after, chance, mean in zip(
            covers, [gross.capital, *stages], stages, pays, paid, strict=False
        )
    ]
    return Simulation(work, gross, net, rows, all_paid)


def _is_bounded(cover: Cover) -> bool:
    """Without a limit, the true mean may be infinite whatever a simulation prints."""
    return cover.kind == "put" or cover.limit is not None or cover.annual_limit is not None


def _planned(model: JointModel, covers: Sequence[Cover]) -> _Work:
    scenarios, level = model.scenarios, model.level
    count = min(math.ceil(_PILOT_TAIL / (1 - level) / PIECE), _MOST_PILOT_PIECES)
    pilots = pieces_of(count * PIECE, first=-count)
    totals = np.concatenate([scenarios.draw(piece).sum(axis=0) for piece in pilots])
    if not covers:
        return _Work(scenarios, level, Guide.of(totals, level))
    programme = Programme.of(covers, model.margins, totals, model.seed)
    net = np.concatenate([programme.settle(scenarios.draw(piece), piece[0]).net.sum(axis=0) for piece in pilots])
    return _Work(scenarios, level, Guide.of(totals, level), programme, Guide.of(net, level))
