"""What covers pay in each scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array, Numeric
from bayes_tail.numerics.empirical import sample_quantile
from bayes_tail.portfolio.covers.claims import ClaimLayers
from bayes_tail.portfolio.covers.contracts import ExcessOfLoss, Subject, by_losses, has_claims
from bayes_tail.portfolio.covers.cover import Cover, contract_of
from bayes_tail.portfolio.margin import Margin


@dataclass(frozen=True, eq=False)
class Settled:
    """Each of `due` and `paid` has the shape (covers, scenarios)."""

    net: Array  # (risks, scenarios), with the costs
    due: Array
    paid: Array


@dataclass(frozen=True, eq=False)
class Programme:
    """Covers in their order. One on a loss applies to what the earlier ones would leave if they all paid."""

    covers: Sequence[Cover]
    names: Sequence[str]
    exposures: Sequence[float]
    claims: Mapping[str, ClaimLayers]  # for the risks with covers on each of a year's claims
    large_totals: Sequence[float]  # for each cover, the gross total beyond which its counterparty is strained
    seed: int

    @classmethod
    def of(cls, covers: Sequence[Cover], margins: Sequence[Margin], pilot: Array, seed: int) -> Programme:
        claims = {}
        for margin in margins:
            contracts = {cover.name: contract_of(cover) for cover in covers if margin.name in cover.risk}
            layers = {name: each for name, each in contracts.items() if isinstance(each, ExcessOfLoss)}
            if layers and has_claims(margin.risk):
                claims[margin.name] = ClaimLayers.of(layers, margin)
        beyond = [cover.failure.beyond if cover.failure else 0 for cover in covers]
        large = [float(sample_quantile(pilot, level)) if level else -math.inf for level in beyond]
        names = [margin.name for margin in margins]
        exposures = [margin.risk.exposure for margin in margins]
        return cls(covers, names, exposures, claims, large, seed)

    def settle(self, gross: Array, piece: int) -> Settled:
        """The risks of one cover share its cost equally, and by their losses whatever it fails to pay."""
        retained, net = gross.copy(), gross.copy()
        total = gross.sum(axis=0)
        by_claim: dict[str, Array] = {}
        for name, layers in self.claims.items():
            by_claim |= layers.due(gross[self.names.index(name)], generator(self.seed, "claims", name, piece))
        due, paid = np.empty((2, len(self.covers), gross.shape[1]))
        for number, cover in enumerate(self.covers):
            risks = [self.names.index(name) for name in cover.risk]
            contract, before = contract_of(cover), retained[risks]
            if cover.name in by_claim:
                due[number] = by_claim[cover.name]
            else:
                rng = generator(self.seed, "index", cover.risk[0], piece)
                due[number] = contract.due(Subject(gross[risks[0]], before, self.exposures[risks[0]], rng))
            honoured = self._honoured(cover, total > self.large_totals[number], piece)
            # A counterparty that fails still collects what the firm owes it.
            paid[number] = np.minimum(due[number] * honoured, due[number])
            ceded = contract.split(due[number], before)
            retained[risks] -= ceded
            net[risks] += cover.cost / len(risks) - ceded
            if cover.failure is not None:
                net[risks] += by_losses(due[number] - paid[number], before)
        return Settled(net, due, paid)

    def _honoured(self, cover: Cover, is_large: Array, piece: int) -> Numeric:
        """The share of what is due that is paid."""
        if cover.failure is None:
            return 1.0
        party = ("counterparty", cover.counterparty) if cover.counterparty else ("cover", cover.name)
        chance = np.where(is_large, cover.failure.probability, cover.failure.otherwise)
        return np.where(generator(self.seed, *party, piece).random(len(is_large)) < chance, cover.failure.recovered, 1)
