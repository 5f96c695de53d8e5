"""Coordinates and priors for a row of probabilities in each state: its moves, or its categories."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array, Namespace, Numeric, Parameters
from bayes_tail.risks.series.priors import ORDER_DRAWS, ZERO


@dataclass(frozen=True, eq=False)
class Rows:
    """A row of probabilities for each state, each with a Dirichlet prior, or all fixed.

    With a `split`, states are in the order of their probability of the columns from that one on.
    """

    names: list[list[str]]
    counts: Array
    given: Array | None = None
    split: int | None = None

    def _pivot(self, row: int) -> int:
        """The column that has no coordinate, and takes what the others leave."""
        return row if self.split is None else 0

    @functools.cached_property
    def coordinates(self) -> list[str]:
        if self.given is not None:
            return []
        return [name for i, row in enumerate(self.names) for j, name in enumerate(row) if j != self._pivot(i)]

    def table(self, parameters: Parameters) -> list[list[Array]]:
        return [[parameters[name] for name in row] for row in self.names]

    def entries(self, parameters: Parameters) -> list[Array]:
        """The table, row after row."""
        return [parameters[name] for row in self.names for name in row]

    def named(self, table: Array | Sequence[Sequence[Array]]) -> Parameters:
        return {name: table[i][j] for i, row in enumerate(self.names) for j, name in enumerate(row)}

    def constrain(self, xp: Namespace, free: Parameters) -> tuple[Parameters, Array]:
        """Breaking a stick has the Jacobian: the product of the pieces, times the slope of each log odds."""
        if self.given is not None:
            return self.named(self.given), ZERO
        terms: list[Array] = []
        if self.split is None:
            table = [_broken_stick(xp, 1.0, free, row, i, terms) for i, row in enumerate(self.names)]
        else:
            table = self._in_order(xp, free, self.split, terms)
        return self.named(table), sum(terms, ZERO) + sum(xp.log(chance) for row in table for chance in row)

    def _in_order(self, xp: Namespace, free: Parameters, split: int, terms: list[Array]) -> list[list[Array]]:
        """Each row breaks first at the split, further along than the row before it, and then on either side."""
        table = []
        place = free[self.names[0][split]]
        for i, row in enumerate(self.names):
            if i:
                place = place + xp.softplus(free[row[split]])
                terms.append(-xp.softplus(-free[row[split]]))
            upper, lower = _break(xp, place, terms)
            below = _broken_stick(xp, lower, free, row[:split], 0, terms)
            table.append(below + _broken_stick(xp, upper, free, row[split:], 0, terms))
        return table

    def start(self, table: Array, least: float) -> Parameters:
        """The coordinates of a table, with no probability and no gap between states below `least`."""
        table = np.maximum(table, least)
        sides = [slice(None)] if self.split is None else [slice(self.split), slice(self.split, None)]
        free: Parameters = {}
        for i, (names, row) in enumerate(zip(self.names, table, strict=True)):
            pivot = self._pivot(i)
            for side in sides:
                pieces = np.delete(row[side], pivot)
                rests = row[side][pivot] + np.cumsum(np.append(pieces, 0.0)[:0:-1])[::-1]
                free |= dict(zip(np.delete(names[side], pivot).tolist(), _place_of(pieces, rests), strict=True))
        if self.split is not None:
            places = _place_of(table[:, self.split :].sum(axis=1), table[:, : self.split].sum(axis=1))
            gaps = np.log(np.expm1(np.maximum(np.diff(places), least)))
            free |= {names[self.split]: x for names, x in zip(self.names, [places[0], *gaps], strict=True)}
        return free

    @property
    def _exchangeable(self) -> bool:
        return bool(np.all(self.counts == self.counts[0]))

    def _ordered_draws(self, rng: np.random.Generator, size: int) -> Array:
        table = np.stack([rng.dirichlet(row, size) for row in self.counts], axis=1)
        if self.split is None:
            return table
        uppers = table[..., self.split :].sum(axis=-1)
        if self._exchangeable:
            return np.take_along_axis(table, uppers.argsort(axis=1)[..., None], axis=1)
        return table[(np.diff(uppers, axis=1) > 0).all(axis=1)]

    @functools.cached_property
    def chance_of_order(self) -> float:
        """The prior probability of the order, by which the prior is divided."""
        if self.split is None:
            return 1.0
        if self._exchangeable:
            return 1 / math.factorial(len(self.names))
        return len(self._ordered_draws(generator(0, "order"), ORDER_DRAWS)) / ORDER_DRAWS

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.given is not None:
            return ZERO
        constant = special.gammaln(self.counts.sum(axis=1)).sum() - special.gammaln(self.counts).sum()
        powers = self.named(self.counts - 1)
        terms = sum(power * xp.log(parameters[name]) for name, power in powers.items() if power)
        return terms + constant - math.log(self.chance_of_order)

    def draws(self, rng: np.random.Generator, size: int) -> Parameters:
        if self.given is not None:
            return self.named(np.repeat(self.given[..., None], size, axis=-1))
        table = self._ordered_draws(rng, min(round(size / self.chance_of_order) + 50, 2 * ORDER_DRAWS))
        return self.named(np.moveaxis(table[np.arange(size) % len(table)], 0, -1))

    def describe(self) -> dict[str, str]:
        described = {}
        for names, row in zip(self.names, self.counts if self.given is None else self.given, strict=True):
            numbers = ", ".join(f"{x:g}" for x in row)
            prior = f"Dirichlet({numbers})" if self.given is None else f"fixed at {numbers}"
            described[f"{names[0]} to {names[-1]}"] = prior
        return described


def _break(xp: Namespace, place: Array, terms: list[Array]) -> tuple[Array, Array]:
    """A share and the rest, with log odds place x sqrt(1 + place^2 / 2). `terms` gains the log slope of those.

    The log odds grow as the square of the place, so a share that is near 0 has a posterior with a short tail. The fast
    engine's proposal fits that far better than the long one of plain log odds.
    """
    stretch = xp.sqrt(1 + place * place / 2)
    terms.append(xp.log((1 + place * place) / stretch))
    return xp.sigmoid(place * stretch), xp.sigmoid(-place * stretch)


def _place_of(share: Array, rest: Array) -> Array:
    log_odds = np.log(share / rest)
    return np.sign(log_odds) * np.sqrt(np.sqrt(1 + 2 * log_odds**2) - 1)


def _broken_stick(
    xp: Namespace, stick: Numeric, free: Parameters, names: list[str], pivot: int, terms: list[Array]
) -> list[Array]:
    """Each name breaks its share off what is left of the stick, and the pivot keeps the rest."""
    pieces = []
    left = ZERO + stick
    for name in names[:pivot] + names[pivot + 1 :]:
        share, rest = _break(xp, free[name], terms)
        pieces.append(left * share)
        left = left * rest
    return [*pieces[:pivot], left, *pieces[pivot:]]
