"""Layers on each claim of a risk whose outcome is a year's total."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.portfolio.covers.contracts import ExcessOfLoss, rising_order
from bayes_tail.portfolio.margin import Margin, world_count
from bayes_tail.risks.extremes.annual.compound import TotalDistribution
from bayes_tail.risks.protocols import LossModel
from bayes_tail.risks.scenarios.year import YearDistribution

_YEARS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class ClaimLayers:
    """The copula joins yearly totals, so the claims come from years that are simulated beside them.

    Each scenario takes the claims of the year whose total has the same rank. The small difference between the two
    totals is put on that year's largest claim.
    """

    layers: Mapping[str, ExcessOfLoss]
    worlds: Sequence[tuple[LossModel, Parameters]]
    exposure: float

    @classmethod
    def of(cls, layers: Mapping[str, ExcessOfLoss], margin: Margin) -> ClaimLayers:
        if margin.risk.worst_possible is not None:
            raise InputError(
                f"{margin.name} has a worst_possible total, which does not say which claims are cut, so they cannot "
                "be covered one by one. Remove it, or limit each claim with loss_cap."
            )
        distributions = [target.distribution(parameters) for target, parameters in margin.worlds]
        if not all(isinstance(each, TotalDistribution | YearDistribution) for each in distributions):
            raise InputError(
                f"a member of the robustness set of {margin.name} has no single claims to cover. Remove it."
            )
        return cls(layers, margin.worlds, margin.risk.exposure)

    def due(self, gross: Array, rng: np.random.Generator) -> dict[str, Array]:
        """What each layer owes, in years with the totals `gross`."""
        counts = np.array([world_count(parameters) for _, parameters in self.worlds])
        shares = rng.multinomial(len(gross), counts / counts.sum())
        years = []
        for (target, parameters), share in zip(self.worlds, shares, strict=True):
            for first in range(0, share, _YEARS_AT_ONCE):
                batch = np.arange(first, min(first + _YEARS_AT_ONCE, share)) % world_count(parameters)
                years.append(self._years(target, {name: x[batch] for name, x in parameters.items()}, rng))
        totals, largest, caps, *in_layers = np.hstack(years)
        twin = np.empty(len(gross), dtype=int)
        twin[rising_order(gross)] = rising_order(totals)
        largest = largest[twin]
        moved = np.where(largest > 0, np.minimum(largest + gross - totals[twin], caps[twin]), 0)
        due = {}
        for (name, layer), in_layer in zip(self.layers.items(), in_layers, strict=True):
            adjusted = in_layer[twin] + layer.in_layer(moved) - layer.in_layer(largest)
            due[name] = layer.ceded(np.clip(adjusted, 0, gross))
        return due

    def _years(self, target: LossModel, parameters: Parameters, rng: np.random.Generator) -> Array:
        """Rows: each year's total, its largest claim in any layer, the cap on a claim, and its sum in each layer."""
        distribution, size = target.distribution(parameters), world_count(parameters)
        assert isinstance(distribution, TotalDistribution | YearDistribution)
        lowest = min(layer.retention for layer in self.layers.values())
        years = distribution.years(rng, (size,), above=lowest / self.exposure)
        claims = self.exposure * years.claims
        largest = np.zeros(size)
        np.maximum.at(largest, years.year, claims)
        sums = [np.bincount(years.year, layer.in_layer(claims), size) for layer in self.layers.values()]
        return np.array([self.exposure * years.totals, largest, np.full(size, self.exposure * distribution.cap), *sums])
