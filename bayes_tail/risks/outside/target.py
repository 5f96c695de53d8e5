"""A user's PyMC model as a model of the next loss."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
from pytensor.graph.traversal import ancestors

from bayes_tail.core.errors import InputError
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.risks.outside import sampling
from bayes_tail.risks.outside.distributions import (
    OUTCOMES_PER_DRAW,
    FormulaDistribution,
    OutcomeDistribution,
    SimulatedDistribution,
)
from bayes_tail.risks.outside.formulas import Values
from bayes_tail.risks.outside.outcome import Outcome, first_element
from bayes_tail.risks.outside.roles import Roles
from bayes_tail.risks.outside.simulator import Simulator
from bayes_tail.risks.outside.source import ModelSource, explained
from bayes_tail.risks.outside.tails import SimulatedTail, lines_through, power_law_index
from bayes_tail.risks.protocols import (
    Draws,
    DrawsItself,
    ExploresItsTail,
    PointwiseLikelihood,
    ReadsTraces,
    SharesDraws,
)

_NO_PARAMETER = "none"  # the rest of the package counts the draws by those of a parameter
_FEWEST_KEPT = 500  # in a chain: fewer would fail the test of R-hat by chance
_THINNING = 5
_FEWEST_OUTCOMES = 2_000_000  # 10,000 beyond a 1-in-200, so that its chance is known to 1%
_CHECKED_DRAWS = 20
_REMEMBERED = 2
_UNVISITED = -10.0  # the log of a share of the posterior
_MATERIAL = 0.1
_LEAST_SIMULATED = -60.0  # no simulated size makes up for a smaller log share than this


class PymcTarget(DrawsItself, ReadsTraces, PointwiseLikelihood, ExploresItsTail, SharesDraws):
    """Its graphs are not pickled: each process makes them again from the copy of the model."""

    def __init__(self, built: ModelSource, name: str, named: Sequence[str] | None, terms: Terms) -> None:
        self.built = built
        self.name = name
        self.named = named
        self.terms = terms
        with explained(f"reading {built.label}"):
            outcome = self._outcome
            self.is_simulated = not outcome.has_distribution_function
            self.has_density = not self.is_simulated and outcome.has_density
            if self.is_simulated:
                outcome.simulator  # noqa: B018 - building it is what finds an outcome that cannot be simulated
            self._priors = outcome.roles.priors()
        self.discrete = outcome.discrete
        self.seen = None if outcome.seen is None else np.ravel(outcome.seen).astype(float)
        self.count = outcome.roles.count
        self.guessed = outcome.roles.guessed
        self.has_potentials = bool(outcome.roles.model.potentials)
        self.own_randomness = [rv.name for rv in outcome.own_randomness]
        self._source = f"{built.identity}:{outcome.roles.data_digest()}"

    def __getstate__(self) -> dict[str, object]:
        remade = ("_outcome", "_simulated_tail", "_simulations", "_joint_simulators")
        return {name: value for name, value in vars(self).items() if name not in remade}

    @functools.cached_property
    def _outcome(self) -> Outcome:
        return Outcome(Roles(self.built.model(), self.named, [self.name]), self.name, self.terms)

    @property
    def _roles(self) -> Roles:
        return self._outcome.roles

    def describe_priors(self) -> dict[str, str]:
        return dict(self._priors)

    @property
    def fixed(self) -> Mapping[str, float]:
        return {} if self._priors else {_NO_PARAMETER: 0.0}

    @property
    def costly(self) -> bool:
        return self.is_simulated

    # Draws

    def draw_parameters(self, seed: int, chains: int, draws: int) -> Draws:
        if not self._roles.informed:
            kept = len(range(0, draws, self._thinning(draws)))
            return self._finished({}, (chains, kept), "exact", {}, seed)
        with explained(f"sampling {self.built.label}"):
            posterior, statistics = sampling.sample_informed(self._roles, seed, chains, draws)
        return self._thinned(posterior, statistics, "nuts", seed)

    def draws_in(self, posterior: Mapping[str, Array], statistics: Mapping[str, Array]) -> Draws:
        draws = self._thinned(posterior, statistics, "external", DEFAULT_SEED)
        some = self._roles.as_variables({name: x[:, -_CHECKED_DRAWS:] for name, x in draws.chains.items()})
        if some and not np.isfinite(self._roles.log_posterior(some, len(next(iter(some.values()))))).all():
            raise InputError("the trace holds values that this risk's model rules out. Give a trace of that model.")
        return draws

    def _thinning(self, draws: int) -> int:
        """A draw of a simulated outcome costs thousands of simulations, so its neighbours are not worth it."""
        return min(max(draws // _FEWEST_KEPT, 1), _THINNING) if self.is_simulated else 1

    def _thinned(self, trace: Mapping[str, Array], statistics: Mapping[str, Array], engine: str, seed: int) -> Draws:
        step = self._thinning(next(iter(trace.values())).shape[1])
        kept = {name: values[:, ::step] for name, values in trace.items()}
        layout = next(iter(kept.values())).shape[:2]
        values = sampling.values_in(self._roles, kept)
        return self._finished(values, layout, engine, sampling.thinned_statistics(statistics, step), seed)

    def _finished(
        self, values: Values, layout: tuple[int, ...], engine: str, statistics: Mapping[str, Array], seed: int
    ) -> Draws:
        with explained(f"drawing from the priors of {self.built.label}"):
            values = sampling.completed(self._roles, values, layout[0] * layout[1], seed)
        self._outcome.refuse_unlike_observations({key: x[-_CHECKED_DRAWS:] for key, x in values.items()})
        chains = {name: x.reshape(layout) for name, x in self._roles.as_scalars(values).items()}
        if not chains:  # draws seed their own simulation, so the stand-in for a parameter carries the seed
            chains = {_NO_PARAMETER: np.full(layout, generator(seed, "no parameter").random())}
        if not self.is_simulated:
            self._refuse_undefined({name: x.ravel() for name, x in chains.items()}, layout[0] * layout[1])
        return Draws(chains, engine, statistics)

    def _refuse_undefined(self, parameters: Parameters, rows: int) -> None:
        undefined = np.isnan(self.log_survival(parameters, np.ones(rows)))
        if undefined.any():
            raise InputError(
                f"the outcome '{self.name}' has no distribution under {undefined.sum():,} of the {rows:,} draws. Look "
                "for a prior that allows an impossible value, such as a negative scale."
            )

    # The distribution of the outcome

    def distribution(self, parameters: Parameters) -> OutcomeDistribution:
        if not self.is_simulated:
            return FormulaDistribution(self, parameters)
        # The draws seed their own simulation, so a stored posterior gives the same figures again.
        arrays = np.array(np.broadcast_arrays(*(parameters[name] for name in sorted(parameters))), dtype=float)
        seed = int.from_bytes(hashlib.blake2b(repr(arrays.shape).encode() + arrays.tobytes(), digest_size=8).digest())
        per_draw = self._outcomes_per_draw(arrays[0].size)
        found = self._simulations.pop(seed, None) or SimulatedDistribution(self, parameters, seed, per_draw)
        self._simulations[seed] = found
        if len(self._simulations) > _REMEMBERED:
            del self._simulations[next(iter(self._simulations))]
        return found

    def _outcomes_per_draw(self, draws: int) -> int:
        """An even number. With no parameter, a total takes a single draw, and the whole tail then rests on that."""
        if not self.own_randomness:
            return 2
        if self._priors:
            return OUTCOMES_PER_DRAW
        return max(OUTCOMES_PER_DRAW, _FEWEST_OUTCOMES // draws // 2 * 2)

    @functools.cached_property
    def _simulations(self) -> dict[int, SimulatedDistribution]:
        """The latest, by their seeds."""
        return {}

    def predictive(self, parameters: Parameters, weights: Array | None = None) -> Predictive:
        distribution = self.distribution(parameters)
        if weights is None:
            weights = np.full(distribution.rows.shape, 1 / len(distribution.rows))
        return Predictive([(distribution, weights)], *map(np.asarray, distribution.centre_and_spread))

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        """Only a stand-in without observations: `predictive` takes its own from the draws."""
        losses = self.evidence_about[1]
        if len(losses) == 0:
            return np.zeros(()), np.ones(())
        return np.asarray(np.median(losses)), np.asarray(losses.std() or 1.0)

    def log_survival(self, parameters: Parameters, losses: Array) -> Array:
        return self._outcome.log_survival(self._roles.as_variables(parameters), losses)

    def log_density(self, parameters: Parameters, losses: Array) -> Array:
        return self._outcome.log_density(self._roles.as_variables(parameters), losses)

    def simulate(self, parameters: Parameters, rows: Array, rng: np.random.Generator) -> Array:
        with explained(f"simulating '{self.name}' of {self.built.label}"):
            return self._outcome.simulate(self._roles.as_variables(parameters), rows, rng)

    # Its tail

    def tail_index(self, parameters: Parameters) -> Array:
        values = self._roles.as_variables(parameters)
        return self._tail_index(values, len(next(iter(parameters.values()))), values)

    def _tail_index(self, values: Values, rows: int, typical: Values) -> Array:
        if self.terms.simple_returns or (self.discrete and not self.is_simulated):
            return np.zeros(rows)
        if self.is_simulated:
            return self._simulated_tail.index(values, rows, typical)
        if self.has_density:
            return power_law_index(lambda loss: self._outcome.log_density(values, np.full(rows, loss)))
        # Under a power law, the gaps between quantiles a hundred times apart in survival grow by 100^xi.
        parameters = self._roles.as_scalars(values) or {_NO_PARAMETER: np.zeros(rows)}
        gaps = np.diff(FormulaDistribution(self, parameters).isf(np.log([[1e-5], [1e-7], [1e-9]])), axis=0)
        with quietly():
            return np.maximum(np.nan_to_num(np.round(np.log(gaps[1] / gaps[0]) / np.log(100), 3)), 0.0)

    @functools.cached_property
    def _simulated_tail(self) -> SimulatedTail:
        return SimulatedTail(self._outcome)

    def allows_infinite_mean(self, parameters: Parameters) -> bool:
        draws = self._roles.as_variables(parameters)
        lines = lines_through(self._outcome, draws)
        return any(np.any(self._tail_index(line.values, len(line.log_shares), draws) >= 1) for line in lines)

    def remote_values_decide(self, parameters: Parameters, size: Callable[[Distribution], Array]) -> bool:
        """Weigh `size` by the posterior along each line, against its value at the best draw."""
        held = self._outcome.simulator.sets_sizes if self.is_simulated else frozenset()
        share = 0.0
        for line in lines_through(self._outcome, self._roles.as_variables(parameters), held=held):
            remote = line.log_shares < _UNVISITED
            if self.is_simulated:
                remote &= line.log_shares > _LEAST_SIMULATED
            rows = np.array([line.best, *np.flatnonzero(remote)])
            points = self._roles.as_scalars({key: x[rows] for key, x in line.values.items()})
            try:
                with quietly():
                    sizes = size(self._unremembered(points))
                    shares = np.exp(line.log_shares[remote] + np.log(sizes[1:] / sizes[0]))
            except InputError:  # the outcome is undefined out there, though the priors allow it
                continue
            share += shares[np.isfinite(sizes[1:])].sum()
        return share > _MATERIAL

    def _unremembered(self, parameters: Parameters) -> Distribution:
        if self.is_simulated:
            return SimulatedDistribution(self, parameters, DEFAULT_SEED, OUTCOMES_PER_DRAW)
        return FormulaDistribution(self, parameters)

    # Its observations

    @property
    def evidence_about(self) -> tuple[str, Array]:
        if self.seen is None:
            return "the data of a PyMC model", np.empty(0)
        return "every count" if self.discrete else "every observation", self.terms.to_loss(self.seen)

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array | None:
        """Of the losses, as a family's is: a simple return r is exp(-loss) - 1, so |dr/dloss| is 1 + r."""
        if self.seen is None:
            return None
        rows = np.size(next(iter(parameters.values())))
        scores = self._outcome.pointwise(self._roles.as_variables(parameters), rows)[0]
        return scores + np.log1p(self.seen) if self.terms.simple_returns else np.array(scores)

    def empirical_tail(self) -> tuple[Array, Array] | None:
        losses = np.sort(self.evidence_about[1])
        return (losses, np.arange(len(losses), 0, -1) / (len(losses) + 1)) if len(losses) else None

    # Other outcomes of the same model

    @property
    def source(self) -> str:
        return self._source

    def joint_losses(self, outcomes: Sequence[Self], parameters: Parameters, size: int, seed: int) -> Array:
        key = tuple((each.name, each.terms) for each in outcomes)
        if key not in self._joint_simulators:
            self._joint_simulators[key] = self._joint_simulator(outcomes)
        parts, simulator = self._joint_simulators[key]
        values = parts[0].roles.as_variables(parameters)
        rows = np.repeat(np.arange(len(next(iter(parameters.values())))), size)
        with explained(f"simulating {self.built.label}"):
            drawn = simulator.draw(values, rows, generator(seed, "joint"))
        return np.stack([part.as_losses(x).reshape(-1, size) for part, x in zip(parts, drawn, strict=True)])

    @functools.cached_property
    def _joint_simulators(self) -> dict[tuple[tuple[str, Terms], ...], tuple[list[Outcome], Simulator]]:
        return {}

    def _joint_simulator(self, outcomes: Sequence[Self]) -> tuple[list[Outcome], Simulator]:
        # The model may have gained variables between one risk's copy of it and the next.
        model = max((each.built.model() for each in (self, *outcomes)), key=lambda copy: len(copy.named_vars))
        held = list(self._priors)
        if self.guessed:  # what looked like a parameter of this outcome may be another outcome
            still = Roles(model, None, [each.name for each in outcomes]).parameters
            held = [rv.name for rv in still if rv.name in held]
        roles = Roles(model, held)
        parts = {each.name: Outcome(roles, each.name, each.terms) for each in outcomes}
        feeding = set(ancestors(x for part in parts.values() for x in part.whole.owner.inputs))
        variables = {name: part.whole if part.whole in feeding else part.single for name, part in parts.items()}
        simulator = Simulator([first_element(variables[each.name]) for each in outcomes], roles.placeholders)
        return [Outcome(roles, each.name, each.terms) for each in outcomes], simulator
