"""Running enough scenarios for a total, gross and net."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.records import Json
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.allocation import Allocated, Guide, PieceSummary
from bayes_tail.portfolio.covers.cover import Cover, contract_of, with_shared_failures
from bayes_tail.portfolio.covers.programme import Programme
from bayes_tail.portfolio.model import JointModel
from bayes_tail.portfolio.results import CoverResult, FailureResult
from bayes_tail.portfolio.scenarios import PIECE, Piece, Scenarios, outcomes, pieces_of, quantile_and_error, worst

FIRST_SCENARIOS = 1_000_000
MOST_BY_DEFAULT = 30_000_000

_PILOT_TAIL = 200  # scenarios beyond the level
_MOST_PILOT_PIECES = 20
_FEWEST_TO_RANK = 10_000  # some covers are settled from the ranks within a piece
_AIM = 0.85  # of the precision that is asked for, because the error is itself estimated


@dataclass(frozen=True, eq=False)
class _NetPiece:
    summary: PieceSummary
    stages: Sequence[Array]  # the worst totals after each cover; and last, if no counterparty failed
    pays: Array  # for each cover, the number of scenarios in which it owes something
    paid: Array


@dataclass(frozen=True, eq=False)
class _Work:
    scenarios: Scenarios
    level: float
    guide: Guide
    programme: Programme | None = None
    net_guide: Guide | None = None

    def __call__(self, piece: Piece) -> tuple[PieceSummary, _NetPiece | None]:
        losses = self.scenarios.draw(piece)
        gross = self.guide.summarise(losses)
        if self.programme is None or self.net_guide is None:
            return gross, None
        settled = self.programme.settle(losses, piece[0])
        costs = np.array([cover.cost for cover in self.programme.covers])[:, None]
        after_each = gross.totals + np.cumsum(costs - settled.paid, axis=0)
        all_paid = gross.totals + (costs - settled.due).sum(axis=0)
        tails = [worst(totals, self.level) for totals in [*after_each, all_paid]]
        net = self.net_guide.summarise(settled.net)
        return gross, _NetPiece(net, tails, (settled.due > 0).sum(axis=1), settled.paid.sum(axis=1))

    def columns(self, piece: Piece) -> Array:
        """For export. Scenarios are shuffled, because neighbours share their worlds."""
        losses = self.scenarios.draw((piece[0], max(piece[1], _FEWEST_TO_RANK)))
        rows = [losses, losses.sum(axis=0)]
        if self.programme is not None:
            settled = self.programme.settle(losses, piece[0])
            rows += [settled.paid, settled.net.sum(axis=0)]
        order = generator(self.scenarios.seed, "shuffle", piece[0]).permutation(losses.shape[1])
        return np.vstack(rows).take(order[: piece[1]], axis=1)


@dataclass(frozen=True, eq=False)
class TotalSimulation:
    work: _Work
    gross: Allocated
    net: Allocated | None
    cover_results: list[CoverResult]
    without_failures: float | None

    @property
    def covers(self) -> list[Json]:
        return [cover.to_dict() for cover in self.cover_results]


def relative_error(losses: Array, level: float) -> float:
    """Of the quantile; or of its distance from the median, if that is greater, since a total can be near 0."""
    capital, error = quantile_and_error(losses, level)
    return error and error / max(error, abs(capital), capital - float(np.median(losses[:PIECE])))


def simulate(model: JointModel, covers: Sequence[Cover], scenarios: int | None, precision: float) -> TotalSimulation:
    """With no number of scenarios, they are added until the relative error is under `precision`."""
    covers = with_shared_failures(covers)
    work = _planned(model, covers)
    gross_pieces, net_pieces = _enough(work, model, scenarios, precision)
    gross = Allocated.of(gross_pieces, model.level)
    if not covers:
        return TotalSimulation(work, gross, None, [], None)
    count = len(gross.losses)
    stages = zip(*(piece.stages for piece in net_pieces), strict=True)
    *after_each, all_paid = (quantile_and_error(np.concatenate(tails), model.level, count)[0] for tails in stages)
    capitals = [gross.capital, *after_each]
    chances = np.sum([piece.pays for piece in net_pieces], axis=0) / count
    means = np.sum([piece.paid for piece in net_pieces], axis=0) / count
    results = []
    for number, cover in enumerate(covers):
        contract = contract_of(cover)
        result = CoverResult(
            name=cover.name,
            kind=cover.kind,
            risks=list(cover.risk),
            terms=contract.description,
            cost=cover.cost,
            capital_after=capitals[number + 1],
            capital_saved=capitals[number] - capitals[number + 1],
            chance_of_paying=chances[number],
            mean_recovery=means[number] if contract.is_bounded else None,
            basis_risk=contract.basis_risk,
            failure=FailureResult(**dict(cover.failure)) if cover.failure else None,
        )
        results.append(result)
    net = Allocated.of([piece.summary for piece in net_pieces], model.level)
    return TotalSimulation(work, gross, net, results, all_paid)


def _enough(
    work: _Work, model: JointModel, scenarios: int | None, precision: float
) -> tuple[list[PieceSummary], list[_NetPiece]]:
    """The error falls as the square root of the number of scenarios, which says how many more are wanted."""
    gross: list[PieceSummary] = []
    net: list[_NetPiece] = []
    done = 0
    wanted = scenarios or FIRST_SCENARIOS
    while wanted > done:
        pieces = pieces_of(wanted - done, len(gross))
        for summary, net_piece in outcomes(work, pieces, len(model.margins), model.workers):
            gross.append(summary)
            if net_piece is not None:
                net.append(net_piece)
        done = wanted
        if scenarios is None:
            sides = [[each.totals for each in gross], [each.summary.totals for each in net]]
            error = max(relative_error(np.concatenate(side), model.level) for side in sides if side)
            if error >= precision:
                needed = done * (error / (_AIM * precision)) ** 2
                wanted = min(math.ceil(needed / PIECE) * PIECE, MOST_BY_DEFAULT)
    return gross, net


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
