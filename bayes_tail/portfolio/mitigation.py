"""What covers pay in each scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import generator
from bayes_tail.dependence.registry import FAMILIES
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.empirical import sample_quantile
from bayes_tail.portfolio.covers import Cover, has_claims
from bayes_tail.portfolio.margin import Margin, world_count
from bayes_tail.risks.loss_target import LossTarget

_YEARS_AT_ONCE = 20_000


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
    claims: Mapping[str, Sequence[tuple[LossTarget, Parameters]]]  # the worlds of risks with covers on each claim
    large_totals: Sequence[float]  # for each cover, the gross total beyond which its counterparty is strained
    seed: int

    @classmethod
    def of(cls, covers: Sequence[Cover], margins: Sequence[Margin], pilot: Array, seed: int) -> Programme:
        layered = {cover.risk[0] for cover in covers if cover.kind == "excess-of-loss"}
        claims = {each.name: each.worlds for each in margins if each.name in layered and has_claims(each.risk)}
        for name, worlds in claims.items():
            if not all(hasattr(target.distribution(parameters), "years") for target, parameters in worlds):
                raise InputError(f"a member of the robustness set of {name} has no single claims to cover. Remove it.")
        beyond = [cover.failure.beyond if cover.failure else 0 for cover in covers]
        large = [float(sample_quantile(pilot, level)) if level else -math.inf for level in beyond]
        names, exposures = [each.name for each in margins], [each.risk.exposure for each in margins]
        return cls(covers, names, exposures, claims, large, seed)

    def settle(self, gross: Array, piece: int) -> Settled:
        retained, net, total = gross.copy(), gross.copy(), gross.sum(axis=0)
        by_claim: dict[str, Array] = {}
        for name in self.claims:
            by_claim |= self._layers(name, gross[self.names.index(name)], generator(self.seed, "claims", name, piece))
        due, paid = np.empty((2, len(self.covers), gross.shape[1]))
        for number, cover in enumerate(self.covers):
            risks = [self.names.index(name) for name in cover.risk]
            owed = by_claim.get(cover.name)
            due[number] = self._due(cover, gross[risks[0]], retained[risks], piece) if owed is None else owed
            paid[number] = due[number] * self._honoured(cover, total > self.large_totals[number], piece)
            losing = np.maximum(retained[risks], 0) + 1e-300
            parts = losing / losing.sum(axis=0)
            retained[risks] -= parts * due[number]
            net[risks] += cover.cost / len(risks) - parts * paid[number]
        return Settled(net, due, paid)

    def _due(self, cover: Cover, gross: Array, retained: Array, piece: int) -> Array:
        if cover.kind == "quota-share":
            return np.minimum(cover.share * np.maximum(retained, 0).sum(axis=0), cover.width)
        if cover.kind == "put":
            return cover.share * np.maximum(
                gross - (1 - cover.strike) * self.exposures[self.names.index(cover.risk[0])], 0
            )
        if cover.kind != "index":
            loss = gross if cover.kind == "excess-of-loss" else retained.sum(axis=0)
            return cover.share * np.minimum(_in_layer(cover, loss), cover.annual_limit or math.inf)
        # Covers on one risk share the noise, so those with the same correlation follow the same index.
        rng, correlation = generator(self.seed, "index", cover.risk[0], piece), cover.index_correlation
        own = np.empty(len(gross))  # from ranks, so that years with equal losses, or none, are spread over their share
        own[_order(gross, rng.random(len(gross)))] = special.ndtri((np.arange(len(gross)) + 0.5) / len(gross))
        index = correlation * own + math.sqrt(1 - correlation**2) * rng.standard_normal(len(gross))
        beyond = -special.log_ndtr(-index) - math.log(cover.attachment_period)
        if cover.exhaustion_period is None:
            return cover.width * (beyond > 0)
        return cover.width * np.clip(beyond / math.log(cover.exhaustion_period / cover.attachment_period), 0, 1)

    def _honoured(self, cover: Cover, is_large: Array, piece: int) -> Array:
        if cover.failure is None:
            return 1.0
        party = ("counterparty", cover.counterparty) if cover.counterparty else ("cover", cover.name)
        chance = np.where(is_large, cover.failure.probability, cover.failure.otherwise)
        return np.where(generator(self.seed, *party, piece).random(len(is_large)) < chance, cover.failure.recovered, 1)

    def _layers(self, name: str, gross: Array, rng: np.random.Generator) -> dict[str, Array]:
        """What each layer owes. The copula joins yearly totals, so the claims come from years simulated beside them.

        Each scenario takes the claims of the year whose total has the same rank. The small difference between the
        two totals is put on that year's largest claim.
        """
        layers = [cover for cover in self.covers if cover.kind == "excess-of-loss" and cover.risk[0] == name]
        exposure, worlds = self.exposures[self.names.index(name)], self.claims[name]
        counts = np.array([world_count(parameters) for _, parameters in worlds])
        years = [
            _years(distribution, rng, size, layers, exposure)
            for (target, parameters), share in zip(
                worlds, rng.multinomial(len(gross), counts / counts.sum()), strict=True
            )
            for distribution, size in _batches(target, parameters, share)
        ]
        totals, largest, caps, *owed = np.hstack(years)
        twin = np.empty(len(gross), dtype=int)
        twin[_order(gross)] = _order(totals)
        largest = largest[twin]
        moved = np.where(largest > 0, np.minimum(largest + gross - totals[twin], caps[twin]), 0)
        sums = [
            each[twin] + _in_layer(layer, moved) - _in_layer(layer, largest)
            for layer, each in zip(layers, owed, strict=True)
        ]
        return {
            layer.name: layer.share * np.clip(each, 0, np.minimum(gross, layer.annual_limit or math.inf))
            for layer, each in zip(layers, sums, strict=True)
        }


def _order(values: Array, *tie_breakers: Array) -> Array:
    """A stable sort is five times slower, so it is used only where there are ties."""
    order = np.argsort(values)
    return order if np.diff(values[order]).all() else np.lexsort((*tie_breakers, values))


def _batches(target: LossTarget, parameters: Parameters, years: int) -> list[tuple[Any, int]]:
    worlds = np.arange(years) % world_count(parameters)
    batches = [worlds[first : first + _YEARS_AT_ONCE] for first in range(0, years, _YEARS_AT_ONCE)]
    return [(target.distribution({name: x[batch] for name, x in parameters.items()}), len(batch)) for batch in batches]


def _years(distribution: Any, rng: np.random.Generator, size: int, layers: Sequence[Cover], exposure: float) -> Array:
    """Rows: each year's total, its largest claim in any layer, the cap on a claim, and its sum in each layer."""
    years = distribution.years(rng, (size,), above=min(layer.retention for layer in layers) / exposure)
    claims, largest = exposure * years.claims, np.zeros(size)
    np.maximum.at(largest, years.year, claims)
    sums = [np.bincount(years.year, _in_layer(layer, claims), size) for layer in layers]
    return np.array([exposure * years.totals, largest, np.full(size, exposure * distribution.cap), *sums])


def _in_layer(cover: Cover, loss: Array) -> Array:
    return np.clip(loss - cover.retention, 0, cover.width)


def basis_risk(cover: Cover) -> float | None:
    """The chance that an index cover pays nothing although the firm's own loss passes the same return period."""
    if cover.kind != "index":
        return None
    return float(1 - FAMILIES["gaussian"].joint_tail(1 / cover.attachment_period, cover.index_correlation))
