"""Coordinates and priors for a number that differs by state: a rate, a scale or a loc."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.series.priors import ORDER_DRAWS, ZERO, AnyPrior, ends_of, flattened

LOG_SPREAD = 0.7  # of rates and scales about their common level, so two states differ by a factor of about 2
SHIFT_DF = 3  # of locs about their common centre: heavy enough to let states lie many scales apart


@dataclass(frozen=True)
class Levels:
    """The rate, scale or loc of each state.

    By default the prior treats the states alike, so that putting them in order only names them. It is stated on the
    long-run level and on the gaps between states, which have no unit. With `own`, each state has a prior of its own.
    """

    name: str
    states: int
    overall: AnyPrior  # of the long-run level
    own: tuple[AnyPrior, ...]
    ranges: Mapping[str, tuple[float, float]]
    centre: float  # a typical loc on the loss scale
    spread: float  # a typical size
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
        return self.names[1:] if self.overall.is_fixed else [self._first, *self.names[1:]]

    @property
    def _first(self) -> str:
        return self.names[0] if self.is_classical else self.name

    def classical(self) -> Self:
        if self.own:
            own = tuple(flattened(prior, self.ranges[name]) for name, prior in zip(self.names, self.own, strict=True))
            return replace(self, own=own, is_classical=True)
        return replace(self, overall=flattened(self.overall, self.ranges[self.name]), is_classical=True)

    def _ends(self, prior: AnyPrior) -> tuple[float, float]:
        """On the loss scale."""
        lower, upper = ends_of(prior)
        return (lower, upper) if self.sign > 0 else (-upper, -lower)

    @property
    def anchored(self) -> bool:
        """Whether the long-run level is confined, so that it must be a coordinate itself."""
        return self._ends(self.overall) != (0.0 if self.positive else -math.inf, math.inf)

    def long_run(self, xp: Namespace, values: Sequence[Array], weights: Sequence[Array]) -> Array:
        """The weighted mean; for scales, the root mean square."""
        pairs = zip(weights, values, strict=True)
        if self.name == "scale":
            return xp.sqrt(sum(weight * value**2 for weight, value in pairs))
        return sum((weight * value for weight, value in pairs), ZERO)

    def named(
        self, xp: Namespace, values: Sequence[Array], weights: Sequence[Array], level: Array | None = None
    ) -> Parameters:
        """Parameters from values on the loss scale, moved to the long-run `level` if that is given."""
        found = self.long_run(xp, values, weights)
        if level is not None:
            values = [x * level / found if self.positive else x + level - found for x in values]
            found = level
        return {name: self.sign * x for name, x in zip([*self.names, self.name], [*values, found], strict=True)}

    # Coordinates

    def constrain(self, xp: Namespace, free: Parameters, weights: Sequence[Array]) -> tuple[Parameters, Array]:
        if self.own:
            values, log_jacobian = self._each_within_its_prior(xp, free)
            return self.named(xp, values, weights), log_jacobian
        steps = [ZERO if self.anchored else free[self._first]]
        log_jacobian = ZERO
        for name in self.names[1:]:
            if self.ordered:
                steps.append(steps[-1] + xp.exp(free[name]))
                log_jacobian = log_jacobian + free[name]
            else:
                steps.append(steps[0] + free[name])
            if not self.positive:
                log_jacobian = log_jacobian + xp.log(self.spread)
        values = [self.spread * xp.exp(step) if self.positive else self.centre + self.spread * step for step in steps]
        lower, upper = self._ends(self.overall)
        if self.overall.is_fixed:
            return self.named(xp, values, weights, np.asarray(lower)), log_jacobian
        if self.anchored:
            level, term = into_interval(xp, free[self._first], lower, upper, self.centre, self.spread)
            return self.named(xp, values, weights, level), log_jacobian + term
        parameters = self.named(xp, values, weights)
        return parameters, log_jacobian + xp.log(parameters[self.name] if self.positive else self.spread)

    @functools.cached_property
    def _rooms(self) -> list[tuple[float, float]]:
        """The range of each state's value, which in order must leave room for the later ones."""
        ends = [self._ends(prior) for prior in self.own]
        if not self.ordered:
            return ends
        return [(lower, min(upper for _, upper in ends[k:])) for k, (lower, _) in enumerate(ends)]

    def _each_within_its_prior(self, xp: Namespace, free: Parameters) -> tuple[list[Array], Array]:
        values: list[Array] = []
        log_jacobian = ZERO
        for name, (lower, upper) in zip(self.names, self._rooms, strict=True):
            if name not in self.coordinates:
                value, term = np.asarray(lower), ZERO
            elif not (self.ordered and values):
                value, term = into_interval(xp, free[name], lower, upper, self.centre, self.spread)
            else:
                floor = values[-1] if math.isinf(lower) else xp.maximum(lower, values[-1])
                gap, term = into_interval(xp, free[name], 0.0, math.inf if math.isinf(upper) else 1.0)
                unit = self.spread if math.isinf(upper) else upper - floor
                value, term = floor + unit * gap, term + xp.log(unit)
            values.append(value)
            log_jacobian = log_jacobian + term
        return values, log_jacobian

    def start(self, values: Array, weights: Sequence[Array], least: float) -> Parameters:
        """Coordinates near these values on the loss scale, with ordered ones at least `least` apart."""
        if self.own:
            return self._start_within_priors(values)
        steps = np.log(values / self.spread) if self.positive else (values - self.centre) / self.spread
        gaps = np.log(np.maximum(np.diff(steps), least)) if self.ordered else steps[1:] - steps[0]
        first = steps[0]
        if self.anchored and not self.overall.is_fixed:
            level = self.long_run(NUMPY, list(values), weights)
            first = start_in_interval(level, *self._ends(self.overall), self.centre, self.spread)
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

    # The prior

    def _own_draws(self, rng: np.random.Generator, size: int) -> Array:
        """Draws from the states' own priors on the loss scale, less those that are out of order."""
        values = self.sign * np.array([prior.ppf(rng.random(size)) for prior in self.own])
        return values[:, (np.diff(values, axis=0) >= 0).all(axis=0)] if self.ordered else values

    @functools.cached_property
    def chance_of_order(self) -> float:
        """The prior probability of the order, by which the prior is divided."""
        if not self.ordered:
            return 1.0
        if self.own:
            return float(self._own_draws(generator(0, "order"), ORDER_DRAWS).shape[1] / ORDER_DRAWS)
        return 1 / math.factorial(self.states)

    def log_prior(
        self, xp: Namespace, parameters: Parameters, unit: Numeric = 1.0, overall: Array | None = None
    ) -> Array:
        """`unit` measures the gaps between locs, and `overall` replaces the log density of the long-run level."""
        values = [parameters[name] for name in self.names]
        if self.own:
            terms = [prior.logpdf(xp, value) for prior, value in zip(self.own, values, strict=True)]
            return sum(terms, ZERO) - math.log(self.chance_of_order)
        if overall is None:
            overall = self.overall.logpdf(xp, parameters[self.name])
        steps = [xp.log(value) / LOG_SPREAD if self.positive else value / unit for value in values]
        mean = sum(steps, ZERO) / self.states
        squares = sum(((step - mean) ** 2 for step in steps), ZERO)
        return overall + self.log_scatter(xp, squares, unit) - math.log(math.sqrt(self.states) * self.chance_of_order)

    def log_scatter(self, xp: Namespace, squares: Array, unit: Numeric = 1.0) -> Array:
        """The log density of K states' steps about their mean, from the sum of their `squares`.

        They have K - 1 dimensions, and are standard normal for log rates and log scales, and multivariate Student-t
        for locs. The gaps between neighbours have this density divided by sqrt(K), the Jacobian.
        """
        gaps = self.states - 1
        if self.positive:
            return -squares / 2 - gaps * math.log(LOG_SPREAD * math.sqrt(2 * math.pi))
        constant = math.lgamma((SHIFT_DF + gaps) / 2) - math.lgamma(SHIFT_DF / 2)
        width = xp.log(unit * math.sqrt(SHIFT_DF * math.pi))
        return constant - gaps * width - (SHIFT_DF + gaps) / 2 * xp.log1p(squares / SHIFT_DF)

    def scattered(self, rng: np.random.Generator, size: int, unit: Numeric = 1.0) -> Array:
        """Draws of shape (states, size) about a common level of 0: of log rates or log scales, or of locs."""
        steps = rng.standard_normal((self.states, size))
        if self.ordered:
            steps = np.sort(steps, axis=0)
        widths = np.sqrt(SHIFT_DF / rng.chisquare(SHIFT_DF, size))
        return LOG_SPREAD * steps if self.positive else unit * steps * widths

    def draws(
        self,
        rng: np.random.Generator,
        size: int,
        weights: Sequence[Array],
        held: Mapping[str, float],
        unit: Numeric = 1.0,
    ) -> Parameters:
        if self.own:
            values = self._own_draws(rng, min(round(2 * size / self.chance_of_order) + 50, 20 * ORDER_DRAWS))
            return self.named(NUMPY, list(values[:, np.arange(size) % values.shape[1]]), weights)
        steps = self.scattered(rng, size, unit)
        level = self.overall.ppf(rng.random(size)) if self.overall.is_proper else np.full(size, held[self.name])
        return self.named(NUMPY, list(np.exp(steps) if self.positive else steps), weights, self.sign * level)

    def describe(self) -> dict[str, str]:
        if self.own:
            return dict(zip(self.names, map(str, self.own), strict=True))
        scatter = f"lognormal about a common level, with log_sd {LOG_SPREAD}"
        if not self.positive:
            scatter = f"Student-t with {SHIFT_DF} df about a common centre, in units of the states' typical scale"
        return {self.name: str(self.overall), ", ".join(self.names): scatter}
