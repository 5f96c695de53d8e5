"""Coordinates and priors for the two kinds of parameter in a hidden Markov model: a number for each state, and a row
of probabilities for each state."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayes_tail.core.seeds import generator
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.transforms import into_interval, start_in_interval

LOG_SPREAD = 0.7  # of rates and scales about their common level, so two states differ by a factor of about 2
SHIFT_DF = 3
_ORDER_DRAWS = 200_000


def flattened(prior: Any, ends: tuple[float, float]) -> Any:
    """What maximum likelihood keeps of a prior: a fixed value, or the user's bounds."""
    return prior if prior.is_fixed else Prior("flat", lower=ends[0], upper=ends[1])


@dataclass(frozen=True)
class Levels:
    """The rate, scale or loc of each state.

    By default the prior treats the states alike, so that putting them in order only names them. It is stated on the
    long-run level and on the gaps between states, which have no unit. With `own`, each state has a prior of its own.
    """

    name: str
    states: int
    overall: Any
    own: tuple[Any, ...] | None
    ranges: Mapping[str, tuple[float, float]]
    centre: float  # a typical loc on the loss scale, and a typical size
    spread: float
    sign: int = 1
    ordered: bool = True
    is_classical: bool = False

    @property
    def positive(self) -> bool:
        return self.name != "loc"

    @property
    def names(self) -> list[str]:
        return [f"{self.name}_{k + 1}" for k in range(self.states)]

    @property
    def coordinates(self) -> list[str]:
        if self.own:
            return [name for name, prior in zip(self.names, self.own, strict=True) if not prior.is_fixed]
        return [self._first] * (not self.overall.is_fixed) + self.names[1:]

    @property
    def _first(self) -> str:
        return self.names[0] if self.is_classical else self.name

    def classical(self) -> Self:
        if self.own:
            own = tuple(flattened(prior, self.ranges[name]) for name, prior in zip(self.names, self.own, strict=True))
            return replace(self, own=own, is_classical=True)
        return replace(self, overall=flattened(self.overall, self.ranges[self.name]), is_classical=True)

    def _ends(self, prior: Any) -> tuple[float, float]:
        ends = (float(prior.ppf(0.5)),) * 2 if prior.is_fixed else (prior.lower, prior.upper)
        return ends if self.sign > 0 else (-ends[1], -ends[0])

    @property
    def _anchored(self) -> bool:
        """Whether the long-run level is confined, so that it must be a coordinate itself."""
        return self._ends(self.overall) != (0.0 if self.positive else -math.inf, math.inf)

    def long_run(self, xp: Namespace, values: Sequence[Array], weights: Sequence[Array]) -> Array:
        power = 2 if self.name == "scale" else 1
        mean = sum(weight * value**power for weight, value in zip(weights, values, strict=True))
        return xp.sqrt(mean) if power == 2 else mean

    def named(
        self, xp: Namespace, values: Sequence[Array], weights: Sequence[Array], level: Array = None
    ) -> Parameters:
        """Parameters from values on the loss scale, moved to the long-run `level` if that is given."""
        found = self.long_run(xp, values, weights)
        if level is not None:
            values, found = [x * level / found if self.positive else x + level - found for x in values], level
        return {name: self.sign * x for name, x in zip([*self.names, self.name], [*values, found], strict=True)}

    def constrain(self, xp: Namespace, free: Parameters, weights: Sequence[Array]) -> tuple[Parameters, Array]:
        centre, spread = self.centre, self.spread
        if self.own:
            values, log_jacobian = self._each_within_its_prior(xp, free, centre, spread)
            return self.named(xp, values, weights), log_jacobian
        steps, log_jacobian = [0.0 if self._anchored else free[self._first]], 0.0
        for name in self.names[1:]:
            steps.append(steps[-1] + xp.exp(free[name]) if self.ordered else steps[0] + free[name])
            log_jacobian = (
                log_jacobian + (free[name] if self.ordered else 0.0) + (0.0 if self.positive else xp.log(spread))
            )
        values = [spread * xp.exp(step) if self.positive else centre + spread * step for step in steps]
        if self.overall.is_fixed:
            return self.named(xp, values, weights, self._ends(self.overall)[0]), log_jacobian
        if self._anchored:
            level, term = into_interval(xp, free[self._first], *self._ends(self.overall), centre, spread)
            return self.named(xp, values, weights, level), log_jacobian + term
        parameters = self.named(xp, values, weights)
        return parameters, log_jacobian + xp.log(parameters[self.name] if self.positive else spread)

    @functools.cached_property
    def _rooms(self) -> list[tuple[float, float]]:
        """The range of each state's value, which in order must leave room for the later ones."""
        ends = [self._ends(prior) for prior in self.own or ()]
        return [(low, min(end[1] for end in ends[k:]) if self.ordered else high) for k, (low, high) in enumerate(ends)]

    def _each_within_its_prior(
        self, xp: Namespace, free: Parameters, centre: Array, spread: Array
    ) -> tuple[Any, Array]:
        values: list[Array] = []
        log_jacobian: Array = 0.0
        for name, (lower, upper) in zip(self.names, self._rooms, strict=True):
            if name not in self.coordinates:
                value, term = lower, 0.0
            elif not (self.ordered and values):
                value, term = into_interval(xp, free[name], lower, upper, centre, spread)
            else:
                floor = values[-1] if math.isinf(lower) else xp.maximum(lower, values[-1])
                gap, term = into_interval(xp, free[name], 0.0, math.inf if math.isinf(upper) else 1.0)
                unit = spread if math.isinf(upper) else upper - floor
                value, term = floor + unit * gap, term + xp.log(unit)
            values.append(value)
            log_jacobian = log_jacobian + term
        return values, log_jacobian

    def start(self, values: Array, weights: Array, least: float) -> Parameters:
        """Coordinates near these values on the loss scale, with ordered ones at least `least` apart."""
        if self.own:
            return self._start_within_priors(values)
        steps = np.log(values / self.spread) if self.positive else (values - self.centre) / self.spread
        gaps = np.log(np.maximum(np.diff(steps), least)) if self.ordered else steps[1:] - steps[0]
        level = self.long_run(NUMPY, values, weights)
        confined = self._anchored and not self.overall.is_fixed
        first = start_in_interval(level, *self._ends(self.overall), self.centre, self.spread) if confined else steps[0]
        return {self._first: first, **dict(zip(self.names[1:], gaps, strict=True))}

    def _start_within_priors(self, values: Array) -> Parameters:
        free = {}
        for k, (name, (lower, upper)) in enumerate(zip(self.names, self._rooms, strict=True)):
            if name in self.coordinates and self.ordered and k:
                floor = max(lower, values[k - 1])
                unit = self.spread if math.isinf(upper) else max(upper - floor, 1e-300)
                free[name] = start_in_interval((values[k] - floor) / unit, 0.0, math.inf if math.isinf(upper) else 1.0)
            elif name in self.coordinates:
                free[name] = start_in_interval(values[k], lower, upper, self.centre, self.spread)
        return free

    def _own_draws(self, rng: np.random.Generator, size: int) -> Array:
        """Draws from the states' own priors on the loss scale, less those that are out of order."""
        values = self.sign * np.array([prior.ppf(rng.random(size)) for prior in self.own or ()])
        return values[:, (np.diff(values, axis=0) >= 0).all(axis=0)] if self.ordered else values

    @functools.cached_property
    def chance_of_order(self) -> float:
        """The prior probability of the order, by which the prior is divided."""
        if not self.ordered:
            return 1.0
        if self.own:
            return float(self._own_draws(generator(0, "order"), _ORDER_DRAWS).shape[1] / _ORDER_DRAWS)
        return 1 / math.factorial(self.states)

    def log_prior(self, xp: Namespace, parameters: Parameters, unit: Array = 1.0, overall: Array = None) -> Array:
        """`unit` measures the gaps between locs, and `overall` replaces the log density of the long-run level."""
        values, gaps = [parameters[name] for name in self.names], self.states - 1
        if self.own:
            terms = [prior.logpdf(xp, value) for prior, value in zip(self.own, values, strict=True)]
            return sum(terms) - math.log(self.chance_of_order)
        steps = [xp.log(value) / LOG_SPREAD if self.positive else value / unit for value in values]
        squares = sum((step - sum(steps) / self.states) ** 2 for step in steps)
        if self.positive:
            scatter = -squares / 2 - gaps * math.log(LOG_SPREAD * math.sqrt(2 * math.pi))
        else:
            constant = math.lgamma((SHIFT_DF + gaps) / 2) - math.lgamma(SHIFT_DF / 2)
            width = xp.log(unit * math.sqrt(SHIFT_DF * math.pi))
            scatter = constant - gaps * width - (SHIFT_DF + gaps) / 2 * xp.log1p(squares / SHIFT_DF)
        overall = self.overall.logpdf(xp, parameters[self.name]) if overall is None else overall
        return overall + scatter - math.log(math.sqrt(self.states) * self.chance_of_order)

    def draws(self, rng: np.random.Generator, size: int, weights: Array, held: Any, unit: Array = 1.0) -> Parameters:
        if self.own:
            values = self._own_draws(rng, min(round(2 * size / self.chance_of_order) + 50, 20 * _ORDER_DRAWS))
            return self.named(NUMPY, values[:, np.arange(size) % values.shape[1]], weights)
        steps = rng.standard_normal((self.states, size))
        steps = np.sort(steps, axis=0) if self.ordered else steps
        shifts = unit * steps * np.sqrt(SHIFT_DF / rng.chisquare(SHIFT_DF, size))
        level = self.overall.ppf(rng.random(size)) if self.overall.is_proper else np.full(size, held[self.name])
        return self.named(
            NUMPY, list(np.exp(LOG_SPREAD * steps) if self.positive else shifts), weights, self.sign * level
        )

    def describe(self) -> dict[str, str]:
        if self.own:
            return dict(zip(self.names, map(str, self.own), strict=True))
        scatter = f"lognormal about a common level, with log_sd {LOG_SPREAD}"
        if not self.positive:
            scatter = f"Student-t with {SHIFT_DF} df about a common centre, in units of the states' typical scale"
        return {self.name: str(self.overall), ", ".join(self.names): scatter}


@dataclass(frozen=True, eq=False)
class Rows:
    """A row of probabilities for each state, each with a Dirichlet prior, or all fixed.

    With a `split`, states are in the order of their probability of the columns from that one on.
    """

    names: list[list[str]]
    counts: Array
    given: Array = None
    split: int | None = None

    def _pivot(self, row: int) -> int:
        return row if self.split is None else 0

    @functools.cached_property
    def coordinates(self) -> list[str]:
        rows = enumerate(self.names if self.given is None else [])
        return [name for i, row in rows for j, name in enumerate(row) if j != self._pivot(i)]

    def table(self, parameters: Parameters) -> list[list[Array]]:
        return [[parameters[name] for name in row] for row in self.names]

    def _named(self, table: Any) -> Parameters:
        return {name: table[i][j] for i, row in enumerate(self.names) for j, name in enumerate(row)}

    def constrain(self, xp: Namespace, free: Parameters) -> tuple[Parameters, Array]:
        if self.given is not None:
            return self._named(self.given), 0.0
        table: list[list[Array]] = []
        terms: list[Array] = []
        for i, row in enumerate(self.names):
            if self.split is None:
                table.append(_broken_stick(xp, 1.0, free, row, i, terms))
                continue
            coordinate = free[row[self.split]]
            place: Array = place + xp.softplus(coordinate) if i else coordinate  # noqa: F821
            terms += [-xp.softplus(-coordinate)] * (i > 0)
            high, low = _break(xp, place, terms)
            sides = ((low, row[: self.split]), (high, row[self.split :]))
            table.append(
                [chance for stick, names in sides for chance in _broken_stick(xp, stick, free, names, 0, terms)]
            )
        return self._named(table), sum(terms) + sum(xp.log(chance) for row in table for chance in row)

    def start(self, table: Array, least: float) -> Parameters:
        table = np.maximum(table, least)
        free: Parameters = {}
        for i, (names, row) in enumerate(zip(self.names, table, strict=True)):
            for side in (slice(None),) if self.split is None else (slice(self.split), slice(self.split, None)):
                pivot = self._pivot(i)
                pieces = np.delete(row[side], pivot)
                rests = row[side][pivot] + np.cumsum(np.append(pieces, 0.0)[:0:-1])[::-1]
                free |= dict(zip(np.delete(names[side], pivot).tolist(), _place_of(pieces, rests), strict=True))
        if self.split is not None:
            places = _place_of(table[:, self.split :].sum(axis=1), table[:, : self.split].sum(axis=1))
            gaps = np.log(np.expm1(np.maximum(np.diff(places), least)))
            free |= {names[self.split]: x for names, x in zip(self.names, [places[0], *gaps], strict=True)}
        return free

    def _ordered_draws(self, rng: np.random.Generator, size: int) -> Array:
        table = np.stack([rng.dirichlet(row, size) for row in self.counts], axis=1)
        if self.split is None:
            return table
        highs = table[..., self.split :].sum(axis=-1)
        if np.all(self.counts == self.counts[0]):
            return np.take_along_axis(table, highs.argsort(axis=1)[..., None], axis=1)
        return table[(np.diff(highs, axis=1) > 0).all(axis=1)]

    @functools.cached_property
    def chance_of_order(self) -> float:
        if self.split is None or np.all(self.counts == self.counts[0]):
            return 1.0 if self.split is None else 1 / math.factorial(len(self.names))
        return len(self._ordered_draws(generator(0, "order"), _ORDER_DRAWS)) / _ORDER_DRAWS

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.given is not None:
            return 0.0
        constant = special.gammaln(self.counts.sum(axis=1)).sum() - special.gammaln(self.counts).sum()
        powers = self._named(self.counts - 1)
        terms = sum(power * xp.log(parameters[name]) for name, power in powers.items() if power)
        return terms + constant - math.log(self.chance_of_order)

    def draws(self, rng: np.random.Generator, size: int) -> Parameters:
        if self.given is not None:
            return self._named(np.repeat(self.given[..., None], size, axis=-1))
        table = self._ordered_draws(rng, min(round(size / self.chance_of_order) + 50, 2 * _ORDER_DRAWS))
        return self._named(np.moveaxis(table[np.arange(size) % len(table)], 0, -1))

    def describe(self) -> dict[str, str]:
        kind, table = ("Dirichlet({})", self.counts) if self.given is None else ("fixed at {}", self.given)
        rows = zip(self.names, table, strict=True)
        return {f"{names[0]} to {names[-1]}": kind.format(", ".join(f"{x:g}" for x in row)) for names, row in rows}


def _break(xp: Namespace, place: Array, terms: list[Array]) -> tuple[Array, Array]:
    """A share and the rest. `terms` gains the log slope of the log odds.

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
    xp: Namespace, stick: Array, free: Parameters, names: Sequence[str], pivot: int, terms: list[Array]
) -> list[Array]:
    """Each name breaks its share off what is left of the stick, and the pivot keeps the rest."""
    pieces = []
    for name in (name for j, name in enumerate(names) if j != pivot):
        share, rest = _break(xp, free[name], terms)
        pieces.append(stick * share)
        stick = stick * rest
    return [*pieces[:pivot], stick, *pieces[pivot:]]
