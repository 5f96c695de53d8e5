"""The risks and their copula, ready to simulate."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.parallel import Workers
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.joining import CopulaPosterior, Member
from bayes_tail.portfolio.margin import WORLDS, Margin, Table
from bayes_tail.portfolio.scenarios import Link, Piece, Scenarios, outcomes, pieces_of, worst


@dataclass(frozen=True, eq=False)
class JointModel:
    margins: Sequence[Margin]
    dependence: CopulaPosterior | None  # None for a single risk
    level: float
    seed: int
    workers: Workers

    @property
    def names(self) -> list[str]:
        return [margin.name for margin in self.margins]

    @property
    def tables(self) -> list[Table]:
        return [margin.table for margin in self.margins]

    def link_of(self, dependence: CopulaPosterior | None) -> Link:
        if dependence is None:
            return Link()
        chosen = dependence.chosen(WORLDS if dependence.is_uncertain else 1)
        return Link.of([(member.copula.family, parameters) for member, parameters in chosen], len(self.margins))

    def link_of_member(self, member: Member) -> Link:
        return self.link_of(CopulaPosterior([member], np.ones(1)))

    @functools.cached_property
    def central_link(self) -> Link:
        """The copula that was named, at its central parameters."""
        if self.dependence is None:
            return Link()
        own = self.dependence.members[0]
        return Link.of([(own.copula.family, own.central)], len(self.margins))

    @functools.cached_property
    def scenarios(self) -> Scenarios:
        return Scenarios(self.tables, self.link_of(self.dependence), self.seed)

    def tails(self, margins: Sequence[Sequence[Table]], link: Link, size: int) -> list[list[Array]]:
        """For each set of tables, the worst totals of each piece under `link`, from the same random numbers."""
        work = functools.partial(_tails, Scenarios(self.tables, link, self.seed), margins, self.level)
        pieces = outcomes(work, pieces_of(size), len(self.margins), self.workers)
        return [list(tails) for tails in zip(*pieces, strict=True)]


def _tails(scenarios: Scenarios, margins: Sequence[Sequence[Table]], level: float, piece: Piece) -> list[Array]:
    return [worst(totals, level) for totals in scenarios.totals(piece, margins)]
