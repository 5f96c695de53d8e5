"""A hidden Markov model with the states summed out.

The Bayesian model starts in the chain's long-run distribution. Maximum likelihood estimates the first state instead,
as Baum-Welch does.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.recursion import as_rows, as_series, distinct_rows, kernels, stacked
from bayes_tail.risks.hmm import markov
from bayes_tail.risks.hmm.baum_welch import COLLAPSED, Restarts
from bayes_tail.risks.hmm.emissions import Emissions, PoissonEmissions, SymmetricEmissions
from bayes_tail.risks.hmm.priors import Rows
from bayes_tail.risks.hmm.state_distributions import Chain
from bayes_tail.risks.series.target import Outcome, SeriesTarget, Start

_AT_ZERO = 1e-5
_MEMORY = 250  # a filter has usually forgotten its start after this many observations


@dataclass(frozen=True, eq=False, kw_only=True)
class HmmTarget(SeriesTarget):
    emissions: Emissions
    moves: Rows
    search: Callable[[], Restarts]  # Baum-Welch, run when it is first needed
    exposures: Array = None  # for Poisson counts whose mean is the rate times this; forecasts are for an exposure of 1

    @property
    def states(self) -> int:
        return len(self.moves.names)

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.emissions.coordinates, *self.moves.coordinates)

    @functools.cached_property
    def _classical(self) -> Self:
        return replace(self, emissions=self.emissions.classical(), belief=None, is_classical=True)

    def classical(self) -> Self:
        return self if self.is_classical else self._classical

    # Coordinates

    def long_run(self, parameters: Parameters) -> list[Array]:
        return markov.stationary(self.moves.table(parameters))

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        by_name = dict(zip(self.coordinates, free, strict=True))
        moves, first = self.moves.constrain(xp, by_name)
        emitted, second = self.emissions.constrain(xp, by_name, self.long_run(moves))
        return emitted | moves, first + second

    @functools.cached_property
    def _order(self) -> Array:
        return np.argsort(self.emissions.rank(self.search().emissions), kind="stable")

    def starts(self) -> Array:
        """The best Baum-Welch fit, kept further and further from the edges."""
        fit, points = self.search(), []
        for least in (1e-9,) if self.is_classical else (1e-3, 0.03, 0.3):
            transition = np.maximum(fit.transition[self._order][:, self._order], least)
            weights = markov.stationary(transition / transition.sum(axis=1, keepdims=True))
            free = self.moves.start(transition, least) | self.emissions.start(
                fit.emissions[self._order], weights, least
            )
            points.append([float(free[name]) for name in self.coordinates])
        return np.array(points).T[:, :, None]

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        chances = [
            x for name, x in parameters.items() if name.startswith(("p_", "emission_")) and name not in self.fixed
        ]
        edge = functools.reduce(np.logical_or, [chance < _AT_ZERO for chance in chances], np.False_)
        singular = np.False_
        for group in (group for group in self.emissions.groups if group.coordinates):
            values = stacked([parameters[name] for name in group.names])
            if group.ordered:
                edge = edge | (np.abs(np.diff(values)).min(axis=-1) < 1e-4 * group.spread)
            if group.positive:
                shrunk = values.min(axis=-1) < (COLLAPSED if group.name == "scale" else _AT_ZERO) * group.spread
                edge, singular = edge | shrunk, singular | (shrunk & (group.name == "scale"))
        if "df" in self.coordinates:
            lower, upper = self.emissions.groups[0].ranges["df"]
            edge = edge | (parameters["df"] < 1.005 * lower) | (parameters["df"] > 0.99 * upper)
        return edge, singular

    # Densities

    def entries(self, xp: Namespace, parameters: Parameters, first: Array = None) -> list[Array]:
        if first is None and self.is_classical and self.coordinates:
            first = 1.0 * (self._order == self.search().first_state)
        moves = [chance for row in self.moves.table(parameters) for chance in row]
        head = [
            float(self.emissions.kind),
            float(self.states),
            *(self.long_run(parameters) if first is None else first),
        ]
        return [*head, *moves, *self.emissions.entries(parameters)]

    @functools.cached_property
    def encoded(self) -> Array:
        return self.emissions.encoded(self.sequence, self.exposures)

    @functools.cached_property
    def _constants(self) -> Array:
        """What the kernel leaves out of each observation's log density."""
        if not isinstance(self.emissions, PoissonEmissions):
            return np.zeros(self.count)
        exposures = 1.0 if self.exposures is None else self.exposures[self.seen]
        return special.xlogy(self.observed, exposures) - special.gammaln(self.observed + 1)

    @property
    def recursion_parts(self) -> tuple[str, Array, float]:
        return "hmm", self.encoded, float(self._constants.sum())

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array:
        """The log density of each observation given those before it."""
        return self._gathered(parameters, None, lambda terms, **_: terms[self.seen] + self._constants)

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        overall = None
        if self.belief is not None:
            level = parameters[self.emissions.groups[0].name]
            overall = self.believed_log_size(xp, parameters) + xp.log(self._size_power / level)
        return self.emissions.log_prior(xp, parameters, overall) + self.moves.log_prior(xp, parameters)

    # States

    def transition(self, parameters: Parameters) -> Array:
        """Shape (..., from, to)."""
        table = stacked([chance for row in self.moves.table(parameters) for chance in row])
        return table.reshape(*table.shape[:-1], self.states, self.states)

    def state_rates(self, parameters: Parameters) -> Array:
        """The emissions' numbers side by side on the last axis: for a Poisson model, the rate of each state."""
        return stacked(self.emissions.entries(parameters))

    def last_state(self, parameters: Parameters) -> Array:
        """The filtered probability of each state at the last step of the history."""
        rows, which = distinct_rows(self.entries(NUMPY, parameters))
        ends, last, unsure = kernels("hmm").ends, np.empty((len(rows), self.states)), np.ones(len(rows), dtype=bool)
        if len(self.sequence) > 2 * self.states * _MEMORY:
            # Where every possible state a while ago leads to the same answer, the earlier data cannot matter.
            recent = as_series(self.encoded.reshape(-1, len(self.sequence))[:, -_MEMORY:].ravel())
            trials = np.repeat(rows[None], self.states, axis=0)
            trials[:, :, 2 : 2 + self.states] = np.eye(self.states)[:, None]
            answers = np.array([ends(trial, recent)[1] for trial in trials])
            last, unsure = answers[0], ~(np.ptp(answers, axis=0).max(axis=1) < 1e-12)
        if unsure.any():
            last[unsure] = ends(rows[unsure], as_series(self.encoded))[1]
        return last[which]

    def next_state(self, parameters: Parameters, start: Start | None = None) -> Array:
        """The probability of each state at the next step: from today, the long run, or the state with that number."""
        start = self.outcome.start if start is None else start
        if start == "long-run":
            return stacked(self.long_run(parameters))
        now = self.last_state(parameters) if start == "today" else np.eye(self.states)[int(start) - 1]
        return markov.moved(now, self.transition(parameters))

    def _passes(self, rows: Array, losses: Array) -> Iterator[dict[str, Array]]:
        module, series = kernels("hmm"), as_series(self.encoded if losses is None else self.emissions.encoded(losses))
        for row in rows:
            ratios, filtered, terms = module.workspace(row, series)
            module.forward(row, series, ratios, filtered, terms)
            yield {"row": row, "series": series, "ratios": ratios, "filtered": filtered, "terms": terms}

    def _gathered(self, parameters: Parameters, losses: Array, pick: Callable[..., Array]) -> Array:
        rows, layout = as_rows(self.entries(NUMPY, parameters))
        found = np.array([pick(**each) for each in self._passes(rows, losses)])
        return found.reshape(*layout, *found.shape[1:])

    def _chain_in(self, row: Array) -> tuple[Array, Array]:
        return row[2 : 2 + self.states], row[2 + self.states :][: self.states**2].reshape(self.states, -1)

    def predicted_states(self, parameters: Parameters, losses: Array = None, kept: slice = slice(None)) -> Array:
        """Shape (..., n + 1, states). Row t is the state of observation t, given only the losses before it."""

        def predicted(row: Array, filtered: Array, **_: Array) -> Array:
            first, transition = self._chain_in(row)
            return np.vstack([first, filtered @ transition])[kept].copy()

        return self._gathered(parameters, losses, predicted)

    def state_history(self, parameters: Parameters) -> tuple[Array, Array]:
        """Filtered and smoothed probabilities of shape (steps, states), averaged over the sets of parameters."""
        rows, totals = as_rows(self.entries(NUMPY, parameters))[0], np.zeros((2, len(self.sequence), self.states))
        for each in self._passes(rows, None):
            totals[0] += each["filtered"]
            kernels("hmm").backward(each["row"], each["series"], each["ratios"], each["filtered"])
            totals[1] += each["filtered"]
        return totals[0] / len(rows), totals[1] / len(rows)

    def viterbi(self, parameters: Parameters) -> Array:
        """The likeliest path under each set of parameters, with the states numbered from 1."""
        return 1 + self._gathered(
            parameters, None, lambda row, ratios, **_: markov.viterbi(*self._chain_in(row), ratios)
        )

    def history_columns(self, draws: Parameters, mean: Parameters) -> dict[str, Array]:
        chances = zip(("filtered", "smoothed"), self.state_history(draws), strict=True)
        columns = {f"{kind}_{k + 1}": table[:, k] for kind, table in chances for k in range(self.states)}
        return columns | {"viterbi": self.viterbi(mean)}

    # Prediction

    def forecast(self, parameters: Parameters, outcome: Outcome) -> Distribution:
        weights, transition = self.next_state(parameters, outcome.start), self.transition(parameters)
        entries = self.emissions.entries(parameters)
        if outcome.of == "observation" or outcome.steps == 1:
            return self.emissions.distributions(stacked(entries)).mixed(
                markov.moved(weights, transition, outcome.steps - 1)
            )
        rows, which = distinct_rows([*np.moveaxis(weights, -1, 0), *self.entries(NUMPY, parameters, [])[2:]])
        weights, moves, own = np.split(rows, [self.states, self.states + self.states**2], axis=1)
        chain, distributions = (
            Chain(weights, moves.reshape(-1, self.states, self.states), outcome.steps, which),
            self.emissions.distributions(own),
        )
        return distributions.total(chain) if outcome.of == "total" else distributions.maximum(chain)

    def between(self, parameters: Parameters, losses: Array, kept: slice) -> Distribution:
        entries = stacked(self.emissions.entries(parameters))[..., None, :]
        return self.emissions.distributions(entries).mixed(self.predicted_states(parameters, losses, kept))

    def paths(self, parameters: Parameters, rng: np.random.Generator, steps: int, start: Start) -> Array:
        states = markov.walks(self.next_state(parameters, start), self.transition(parameters), steps, rng)
        return self.emissions.distributions(stacked(self.emissions.entries(parameters))).draw(rng, states)

    @property
    def heaviest_tail(self) -> float:
        return 0.5 if "df" in self.coordinates else 1 / self.fixed.get("df", math.inf)

    # Priors

    @property
    def _size_power(self) -> float:
        """A high count is its mean plus some multiple of the root of its mean, so it grows as a power of the rate."""
        if not isinstance(self.emissions, PoissonEmissions):
            return 1.0
        root = math.sqrt(self.emissions.rates.spread * self.outcome.terms)
        return (root + 1.3) / (root + 2.6)

    def size(self, xp: Namespace, parameters: Parameters) -> Array:
        weights, entries = self.long_run(parameters), self.emissions.entries(parameters)
        if isinstance(self.emissions, PoissonEmissions):
            return parameters["rate"] ** self._size_power
        centre = self.sign * parameters["loc"]
        return xp.sqrt(
            parameters["scale"] ** 2 + sum(w * (x - centre) ** 2 for w, x in zip(weights, entries, strict=False))
        )

    def shape_features(self, xp: Namespace, parameters: Parameters) -> list[Array]:
        level = self.emissions.groups[0]
        features = [xp.log(parameters[name] / parameters[level.names[0]]) for name in level.names[1:]]
        features += [xp.log(parameters[name]) for name in self.moves.coordinates]
        if isinstance(self.emissions, SymmetricEmissions):
            size, (first, *later) = self.size(xp, parameters), self.emissions.locs.names
            features += [(parameters[name] - parameters[first]) / size for name in later]
        return features + ([1 / parameters["df"]] if "df" in parameters else [])

    @property
    def improper_priors(self) -> frozenset[str]:
        groups = self.emissions.groups[self.belief is not None :]
        return frozenset(f"{g.name}: {g.overall}" for g in groups if not (g.own or g.overall.is_proper))

    def describe_priors(self) -> dict[str, str]:
        believed = {self.emissions.groups[0].name: "set by the experts' answers"} if self.belief else {}
        return self.emissions.describe() | self.moves.describe() | believed

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        moves = self.moves.draws(rng, size)
        drawn = self.emissions.draws(rng, size, self.long_run(moves), held) | moves
        if self.belief is not None:
            stretch = self.believed_stretch(rng, size, drawn) ** (1 / self._size_power)
            level, *locs = self.emissions.groups
            drawn |= {name: drawn[name] * stretch for name in (level.name, *level.names)}
            drawn |= {name: drawn["loc"] + (drawn[name] - drawn["loc"]) * stretch for g in locs for name in g.names}
        return drawn
