"""The risks and their copula, ready to simulate."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.parallel import Workers
from bayes_tail.dependence.grouping import groups_of
from bayes_tail.dependence.posterior import CopulaPosterior, FittedCopula
from bayes_tail.numerics.backend import Array
from bayes_tail.portfolio.margin import WORLDS, Margin
from bayes_tail.portfolio.paired import PairedMargins
from bayes_tail.portfolio.scenarios import Link, Piece, Scenarios, outcomes, pieces_of, worst
from bayes_tail.portfolio.tables import LossTable


@dataclass(frozen=True, eq=False)
class JointModel:
    margins: Sequence[Margin]  # in the copula's order, with outcomes of one model side by side
    dependence: CopulaPosterior | None  # None for a single party
    level: float
    seed: int
    workers: Workers

    @property
    def names(self) -> list[str]:
        return [margin.name for margin in self.margins]

    @functools.cached_property
    def parties(self) -> list[Margin | PairedMargins]:
        """What the copula joins: single risks, and groups of outcomes of one model."""
        by_name = {margin.name: margin for margin in self.margins}
        groups = groups_of({margin.name: margin.risk for margin in self.margins})
        members = [[by_name[name] for name in names] for names in groups.values()]
        return [group[0] if len(group) == 1 else PairedMargins(group, self.seed) for group in members]

    @property
    def has_paired_outcomes(self) -> bool:
        return len(self.parties) < len(self.margins)

    @property
    def joins_predictive(self) -> bool:
        """Whether a copula joins the predictive losses. Under independence, that is the same as given the worlds."""
        if self.dependence is None:
            return False
        keys = self.dependence.copula.keys
        return keys.joins == "predictive" and not keys.is_independence

    @property
    def is_diluted(self) -> bool:
        """Whether parameters that are drawn apart can leave the scenarios less dependent than the copula."""
        if self.dependence is None or self.dependence.copula.keys.is_independence or self.joins_predictive:
            return False
        return any(margin.is_uncertain for margin in self.margins)

    @property
    def world_tables(self) -> list[LossTable]:
        """With a row for each draw of a party's model and parameters."""
        return [party.table for party in self.parties]

    @property
    def own_world_tables(self) -> list[LossTable]:
        """Without the rest of each robustness set."""
        return [party.own_model.table for party in self.parties]

    @property
    def tables(self) -> list[LossTable]:
        """What the copula's scores are read off."""
        return self.as_joined(self.world_tables)

    def as_joined(self, tables: list[LossTable]) -> list[LossTable]:
        return [table.predictive for table in tables] if self.joins_predictive else tables

    @property
    def uncertain(self) -> list[str]:
        """Which of "parameter", "model" and "dependence" are uncertain."""
        present = {
            "parameter": any(margin.own_model.is_uncertain for margin in self.margins),
            "model": any(margin.own_model is not margin for margin in self.margins),
            "dependence": self.dependence is not None and self.dependence.is_uncertain,
        }
        return [source for source, is_present in present.items() if is_present]

    def link_of(self, dependence: CopulaPosterior | None) -> Link:
        if dependence is None:
            return Link()
        chosen = dependence.chosen(WORLDS if dependence.is_uncertain else 1)
        return Link.of([(member.copula.family, parameters) for member, parameters in chosen], len(self.parties))

    def link_of_member(self, member: FittedCopula) -> Link:
        return self.link_of(CopulaPosterior([member], np.ones(1)))

    @functools.cached_property
    def central_link(self) -> Link:
        """The copula that was named, at its central parameters."""
        if self.dependence is None:
            return Link()
        own = self.dependence.members[0]
        return Link.of([(own.copula.family, own.central)], len(self.parties))

    @functools.cached_property
    def scenarios(self) -> Scenarios:
        return Scenarios(self.tables, self.link_of(self.dependence), self.seed)

    def tails(self, margins: Sequence[Sequence[LossTable]], link: Link, size: int) -> list[list[Array]]:
        """For each set of tables, the worst totals of each piece under `link`, from the same random numbers."""
        work = functools.partial(_tails, Scenarios(self.tables, link, self.seed), margins, self.level)
        pieces = outcomes(work, pieces_of(size), len(self.margins), self.workers)
        return [list(tails) for tails in zip(*pieces, strict=True)]


def _tails(scenarios: Scenarios, margins: Sequence[Sequence[LossTable]], level: float, piece: Piece) -> list[Array]:
    return [worst(totals, level) for totals in scenarios.totals(piece, margins)]
