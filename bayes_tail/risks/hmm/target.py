"""A hidden Markov model with the states summed out.

The Bayesian model starts in the chain's long-run distribution. Maximum likelihood estimates the first state instead,
as Baum-Welch does.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.priors import FLAT
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Numeric, Parameters
from bayes_tail.numerics.recursion import Kernels, as_rows, as_series, distinct_rows, stacked
from bayes_tail.risks.families.variables import OBSERVED, LabelledData, labelled_data
from bayes_tail.risks.hmm import markov
from bayes_tail.risks.hmm.baum_welch import COLLAPSED, Search
from bayes_tail.risks.hmm.emissions import Emissions, SymmetricEmissions
from bayes_tail.risks.hmm.rows import Rows
from bayes_tail.risks.hmm.state_distributions import Chain
from bayes_tail.risks.series.long_run_mean import MeanEstimate
from bayes_tail.risks.series.priors import AnyPrior
from bayes_tail.risks.series.target import HorizonOutcome, SeriesTarget, Start

_AT_ZERO = 1e-5  # a probability, or a rate over the typical one, that is this small is on the edge of its range
_SAME_STATE = 1e-4  # two states this close, in typical sizes, have merged
_MEMORY = 250  # a filter has usually forgotten its start after this many observations


class _ForwardPass(NamedTuple):
    """See `kernels.forward`."""

    row: Array
    ratios: Array
    filtered: Array
    terms: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class HmmTarget(SeriesTarget):
    emissions: Emissions
    moves: Rows
    search: Search
    exposures: Array | None = None  # they multiply the rates of Poisson counts; forecasts are for an exposure of 1
    is_frequency: bool = False  # the yearly counts of a larger model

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
        moves, of_moves = self.moves.constrain(xp, by_name)
        emitted, of_emissions = self.emissions.constrain(xp, by_name, self.long_run(moves))
        return emitted | moves, of_moves + of_emissions

    @functools.cached_property
    def _order(self) -> Array:
        return np.argsort(self.emissions.rank(self.search().emissions), kind="stable")

    def starts(self) -> Array:
        """The best Baum-Welch fit, kept further and further from the edges."""
        fit = self.search()
        fitted = fit.emissions[self._order]
        points = []
        for least in (1e-9,) if self.is_classical else (1e-3, 0.03, 0.3):
            transition = np.maximum(fit.transition[self._order][:, self._order], least)
            weights = markov.stationary(transition / transition.sum(axis=1, keepdims=True))
            free = self.moves.start(transition, least) | self.emissions.start(fitted, weights, least)
            points.append([float(free[name]) for name in self.coordinates])
        return np.array(points).T[:, :, None]

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        edge = singular = np.asarray(False)
        for name, chance in parameters.items():
            if name.startswith(("p_", "emission_")) and name not in self.fixed:
                edge = edge | (chance < _AT_ZERO)
        for group in self.emissions.groups:
            if not group.coordinates:
                continue
            values = stacked([parameters[name] for name in group.names])
            if group.ordered:
                edge = edge | (np.abs(np.diff(values)).min(axis=-1) < _SAME_STATE * group.spread)
            if group.name == "rate":
                edge = edge | (values.min(axis=-1) < _AT_ZERO * group.spread)
            if group.name == "scale":
                singular = values.min(axis=-1) < COLLAPSED * group.spread
        if "df" in self.coordinates:
            lower, upper = self.emissions.groups[0].ranges["df"]
            edge = edge | (parameters["df"] < 1.005 * lower) | (parameters["df"] > 0.99 * upper)
        return edge | singular, singular

    # Densities

    @property
    def kernels(self) -> Kernels:
        from bayes_tail.risks.hmm import kernels

        return kernels

    def entries(self, xp: Namespace, parameters: Parameters) -> list[Numeric]:
        if self.is_classical and self.coordinates:
            first = list(np.where(self._order == self.search().first_state, 1.0, 0.0))
        else:
            first = self.long_run(parameters)
        moves, emitted = self.moves.entries(parameters), self.emissions.entries(parameters)
        return [float(self.emissions.kind), float(self.states), *first, *moves, *emitted]

    @functools.cached_property
    def encoded(self) -> Array:
        return self.emissions.encoded(self.sequence, self.exposures)

    def left_out(self, xp: Namespace, losses: Array) -> Array:
        return self.emissions.left_out(xp, losses, None if self.exposures is None else self.exposures[self.seen])

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array:
        """The log density of each observation given those before it."""
        terms = self._gathered(parameters, None, lambda forward: forward.terms[self.seen])
        return terms + self.left_out(NUMPY, self.observed)

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        overall = None
        if self.belief is not None:
            level = parameters[self.emissions.groups[0].name]
            overall = self.believed_log_size(xp, parameters) + xp.log(self._size_power / level)
        return self.emissions.log_prior(xp, parameters, overall) + self.moves.log_prior(xp, parameters)

    # PyMC

    def prior_variables(self, xp: Namespace) -> Parameters:
        from bayes_tail.risks.hmm.variables import HmmVariables
        from bayes_tail.risks.series.variables import listed

        def believed_level(at_one: Parameters) -> Array:
            return (self.believed_size(xp, at_one) / self.size(xp, at_one)) ** (1 / self._size_power)

        believed = None if self.belief is None else believed_level
        variables = HmmVariables(xp, self.emissions, self.moves, self.usual_parameters(), believed)
        return listed(variables.declare(), self.fixed)

    @property
    def recursion_parameters(self) -> list[str]:
        long_run = [group.name for group in self.emissions.groups]
        return [name for name in self.parameters_at(np.zeros((len(self.coordinates), 1))) if name not in long_run]

    def observed_in_model(self) -> tuple[str, LabelledData]:
        values = self.observed.astype(int) if self.emissions.discrete else self.observed
        steps = np.flatnonzero(self.seen)
        if self.is_frequency:
            return "counts", labelled_data("yearly_counts", values, "year", steps)
        return OBSERVED, labelled_data("losses", values, "observation", steps)

    def encoded_variable(self, losses: Array) -> Array:
        from bayes_tail.risks.hmm.variables import encoded_variable

        return encoded_variable(self.emissions, losses, self.seen, self.exposures)

    # States

    def transition(self, parameters: Parameters) -> Array:
        """Shape (..., from, to)."""
        table = stacked(self.moves.entries(parameters))
        return table.reshape(*table.shape[:-1], self.states, self.states)

    def state_rates(self, parameters: Parameters) -> Array:
        """The emissions' numbers side by side on the last axis: for a Poisson model, the rate of each state."""
        return stacked(self.emissions.entries(parameters))

    def last_state(self, parameters: Parameters) -> Array:
        """The filtered probability of each state at the last step of the history."""
        from bayes_tail.risks.hmm import kernels

        rows, which = distinct_rows(self.entries(NUMPY, parameters))
        last = np.empty((len(rows), self.states))
        unsure = np.ones(len(rows), dtype=bool)
        if len(self.sequence) > 2 * self.states * _MEMORY:
            # Where every possible state a while ago leads to the same answer, the earlier data cannot matter.
            recent = as_series(self.encoded.reshape(-1, len(self.sequence))[:, -_MEMORY:].ravel())
            trials = np.repeat(rows[None], self.states, axis=0)
            trials[:, :, 2 : 2 + self.states] = np.eye(self.states)[:, None]
            answers = np.array([kernels.ends(trial, recent)[1] for trial in trials])
            last = answers[0]
            unsure = ~(np.ptp(answers, axis=0).max(axis=1) < 1e-12)
        if unsure.any():
            last[unsure] = kernels.ends(rows[unsure], as_series(self.encoded))[1]
        return last[which]

    def next_state(self, parameters: Parameters, start: Start | None = None) -> Array:
        """The probability of each state at the next step: from today, the long run, or the state with that number."""
        start = self.outcome.start if start is None else start
        if start == "long-run":
            return stacked(self.long_run(parameters))
        now = self.last_state(parameters) if start == "today" else np.eye(self.states)[int(start) - 1]
        return markov.moved(now, self.transition(parameters))

    def _passes(self, rows: Array, series: Array) -> Iterator[_ForwardPass]:
        from bayes_tail.risks.hmm import kernels

        for row in rows:
            ratios, filtered, terms = kernels.workspace(row, series)
            kernels.forward(row, series, ratios, filtered, terms)
            yield _ForwardPass(row, ratios, filtered, terms)

    def _gathered(self, parameters: Parameters, losses: Array | None, pick: Callable[[_ForwardPass], Array]) -> Array:
        """What `pick` takes from the pass of each set of parameters along `losses`, by default the history."""
        rows, layout = as_rows(self.entries(NUMPY, parameters))
        series = as_series(self.encoded if losses is None else self.emissions.encoded(losses))
        found = np.array([pick(forward) for forward in self._passes(rows, series)])
        return found.reshape(*layout, *found.shape[1:])

    def _chain_in(self, row: Array) -> tuple[Array, Array]:
        """The first state's probabilities, and the transition matrix."""
        return row[2 : 2 + self.states], row[2 + self.states :][: self.states**2].reshape(self.states, -1)

    def predicted_states(self, parameters: Parameters, losses: Array | None = None, kept: slice = slice(None)) -> Array:
        """Shape (..., n + 1, states). Row t is the state of observation t, given only the losses before it."""

        def predicted(forward: _ForwardPass) -> Array:
            first, transition = self._chain_in(forward.row)
            return np.vstack([first, forward.filtered @ transition])[kept].copy()

        return self._gathered(parameters, losses, predicted)

    def state_history(self, parameters: Parameters) -> tuple[Array, Array]:
        """Filtered and smoothed probabilities of shape (steps, states), averaged over the sets of parameters."""
        from bayes_tail.risks.hmm import kernels

        rows = as_rows(self.entries(NUMPY, parameters))[0]
        series = as_series(self.encoded)
        filtered, smoothed = np.zeros((2, len(self.sequence), self.states))
        for row, ratios, chances, _ in self._passes(rows, series):
            filtered += chances
            kernels.backward(row, series, ratios, chances)
            smoothed += chances
        return filtered / len(rows), smoothed / len(rows)

    def viterbi(self, parameters: Parameters) -> Array:
        """The likeliest path under each set of parameters, with the states numbered from 1."""

        def path(forward: _ForwardPass) -> Array:
            return 1 + markov.viterbi(*self._chain_in(forward.row), forward.ratios)

        return self._gathered(parameters, None, path)

    def history_columns(self, draws: Parameters, mean: Parameters) -> dict[str, Array]:
        chances = zip(("filtered", "smoothed"), self.state_history(draws), strict=True)
        columns = {f"{kind}_{k + 1}": table[:, k] for kind, table in chances for k in range(self.states)}
        return columns | {"viterbi": self.viterbi(mean)}

    # The long-run mean

    @property
    def weighted_loc_prior(self) -> AnyPrior | None:
        """Normal states already average to the plain mean. States with priors of their own are left as stated."""
        emissions = self.emissions
        if isinstance(emissions, SymmetricEmissions) and emissions.df is not None and not emissions.locs.own:
            return emissions.locs.overall
        return None

    def with_flat_loc(self) -> Self:
        assert isinstance(self.emissions, SymmetricEmissions)
        locs = replace(self.emissions.locs, overall=FLAT)
        return replace(self, emissions=replace(self.emissions, locs=locs), belief=None)

    def plain_mean(self, peak: Parameters, weighted: MeanEstimate) -> MeanEstimate:
        """Loc, plus the mean distance of the observations from the locs of their smoothed states.

        Its error is that of loc, which allows for long spells in a state, and at least that of independent steps.
        """
        fitted = self.state_history(peak)[1][self.seen] @ self.state_rates(peak)[: self.states]
        mean, spread = self.typical
        error = max(weighted.error, spread / math.sqrt(self.count - 1))
        return MeanEstimate(weighted.value + self.sign * (mean - float(fitted.mean())), error)

    def _emitted_over(self, parameters: Parameters, steps: int) -> list[Array]:
        """The emissions' numbers for a figure over this many steps, with every state moved by the same amount."""
        if self.weighted_loc_prior is None:
            return self.emissions.entries(parameters)
        shift = self.centre(parameters, steps) - parameters["loc"]
        moved = {f"loc_{k}": parameters[f"loc_{k}"] + shift for k in range(1, self.states + 1)}
        return self.emissions.entries({**parameters, **moved})

    # Prediction

    def forecast(self, parameters: Parameters, outcome: HorizonOutcome) -> Distribution:
        weights = self.next_state(parameters, outcome.start)
        emitted = self._emitted_over(parameters, outcome.steps)
        if outcome.of == "observation" or outcome.steps == 1:
            weights = markov.moved(weights, self.transition(parameters), outcome.steps - 1)
            return self.emissions.distributions(stacked(emitted)).mixed(weights)
        rows, which = distinct_rows([*np.moveaxis(weights, -1, 0), *self.moves.entries(parameters), *emitted])
        weights, moves, own = np.split(rows, [self.states, self.states + self.states**2], axis=1)
        chain = Chain(weights, moves.reshape(-1, self.states, self.states), outcome.steps, which)
        distributions = self.emissions.distributions(own)
        return distributions.total(chain) if outcome.of == "total" else distributions.maximum(chain)

    def between(self, parameters: Parameters, losses: Array, kept: slice) -> Distribution:
        entries = stacked(self.emissions.entries(parameters))[..., None, :]
        return self.emissions.distributions(entries).mixed(self.predicted_states(parameters, losses, kept))

    def paths(self, parameters: Parameters, rng: np.random.Generator, steps: int, start: Start) -> Array:
        states = markov.walks(self.next_state(parameters, start), self.transition(parameters), steps, rng)
        return self.emissions.distributions(stacked(self._emitted_over(parameters, steps))).draw(rng, states)

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        each = {name: np.broadcast_to(value, size) for name, value in parameters.items()}
        states = markov.walks(self.next_state(each, "long-run"), self.transition(each), len(self.sequence), rng)
        if self.exposures is None:
            return self.emissions.distributions(self.state_rates(each)).draw(rng, states)[:, self.seen]
        means = np.take_along_axis(self.state_rates(each), states, axis=1) * self.exposures
        return rng.poisson(means[:, self.seen]).astype(float)

    @property
    def heaviest_tail(self) -> float:
        return 0.5 if "df" in self.coordinates else 1 / self.fixed.get("df", math.inf)

    # Priors

    @property
    def _size_power(self) -> float:
        return self.emissions.size_power(self.outcome.terms)

    def size(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.emissions.size(xp, parameters, self.long_run(parameters), self.outcome.terms)

    def shape_features(self, xp: Namespace, parameters: Parameters) -> list[Array]:
        first, *later = self.emissions.groups[0].names
        ratios = [xp.log(parameters[name] / parameters[first]) for name in later]
        moves = [xp.log(parameters[name]) for name in self.moves.coordinates]
        return ratios + moves + self.emissions.shape_features(xp, parameters, self.long_run(parameters))

    @property
    def improper_priors(self) -> frozenset[str]:
        groups = self.emissions.groups if self.belief is None else self.emissions.groups[1:]
        vague = [group for group in groups if not (group.own or group.overall.is_proper)]
        return frozenset(f"{group.name}: {group.overall}" for group in vague)

    def describe_priors(self) -> dict[str, str]:
        believed = {self.emissions.groups[0].name: "set by the experts' answers"} if self.belief else {}
        return self.emissions.describe() | self.moves.describe() | believed

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        moves = self.moves.draws(rng, size)
        drawn = self.emissions.draws(rng, size, self.long_run(moves), held) | moves
        if self.belief is None:
            return drawn
        factor = self.believed_stretch(rng, size, drawn) ** (1 / self._size_power)
        levels, *others = self.emissions.groups
        drawn |= {name: drawn[name] * factor for name in (levels.name, *levels.names)}
        for locs in others:
            drawn |= {name: drawn["loc"] + (drawn[name] - drawn["loc"]) * factor for name in locs.names}
        return drawn
