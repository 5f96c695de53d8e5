"""The prior and likelihood of a copula, for the engines and the optimiser."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.dependence.families import correlation
from bayes_tail.dependence.families.elliptical import DF_LIMITS
from bayes_tail.dependence.families.family import CopulaFamily, Likelihood, correlation_names
from bayes_tail.dependence.pairs import Pairs
from bayes_tail.dependence.ties import tied_likelihood
from bayes_tail.distributions.priors import Prior
from bayes_tail.distributions.symmetric import DF
from bayes_tail.elicitation.dependence import DependencePool
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.numerics.optimiser import LocalMaximum, Objective
from bayes_tail.numerics.target import Target
from bayes_tail.numerics.transforms import into_interval, start_in_interval

DF_PRIOR = DF.prior.within(*DF_LIMITS)

_TRIALS = 20_000
_FEWEST_CONSISTENT = 200
_AT_AN_END = 1e-4
_MOST_FOR_NEWTON = 46  # coordinates: a Student-t of ten risks
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class CopulaTarget(Target):
    """Unless an expert or the user says otherwise, the prior is uniform on the strength, or on correlation matrices."""

    family: CopulaFamily
    dimension: int
    pairs: Pairs | None = None
    shared: bool = True  # all pairs of risks have one value
    known: Mapping[str, float] = field(default_factory=dict)  # all of the values, or none; and perhaps df
    beliefs: Mapping[str, DependencePool] = field(default_factory=dict)  # on strengths
    value_prior: Prior | None = None
    df_prior: Prior = DF_PRIOR

    @property
    def value_names(self) -> list[str]:
        return [self.family.parameter] if self.shared else correlation_names(self.dimension)

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        names = [*self.value_names, "df"] if self.family.has_df else self.value_names
        return tuple(name for name in names if name not in self.known)

    @property
    def fixed(self) -> Mapping[str, float]:
        return self.known

    @property
    def count(self) -> int:
        return 0 if self.pairs is None else len(self.pairs)

    @property
    def _values_are_free(self) -> bool:
        return self.value_names[0] not in self.known

    @functools.cached_property
    def _ends(self) -> tuple[float, float]:
        if self.value_prior is None:
            return self.family.strengths(self.dimension)
        lower, upper = self.family.strength(NUMPY, np.array([self.value_prior.lower, self.value_prior.upper]))
        return float(lower), float(upper)

    @functools.cached_property
    def _likelihood(self) -> Likelihood:
        assert self.pairs is not None
        if self.pairs.has_wide_tie:
            return tied_likelihood(self.family, self.pairs)
        return self.family.likelihood(self.pairs.ranks)

    def starts(self) -> Array:
        start = []
        if self._values_are_free and self.shared:
            guess = sum(self._ends) / 2
            if self.pairs is not None:
                guess = float(self.family.strength(NUMPY, self.family.matching("kendall", self.pairs.taus.mean())))
            start = [np.clip(start_in_interval(guess - self._ends[0], 0, self._ends[1] - self._ends[0]), -4, 4)]
        elif self._values_are_free:
            matrix = np.eye(self.dimension)
            if self.pairs is not None:
                observed = correlation.as_matrix(self.family.matching("kendall", self.pairs.taus))
                matrix = 0.98 * correlation.nearest(observed) + 0.02 * matrix
            start = list(correlation.unconstrained(matrix))
        trials = [[*start, df] for df in (-2.0, -0.5, 1.0)] if "df" in self.coordinates else [start]
        return np.array(trials, dtype=float).T[:, :, None]

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        parameters = {name: np.asarray(value) for name, value in self.known.items()}
        log_jacobian = np.zeros(())
        if self._values_are_free and self.shared:
            rise, log_jacobian = into_interval(xp, free[0], 0.0, self._ends[1] - self._ends[0])
            value = self.family.value(xp, self._ends[0] + rise)
            parameters[self.family.parameter] = value
            log_jacobian = log_jacobian - self.family.log_slope(xp, value)
        elif self._values_are_free:
            values, log_jacobian = correlation.constrained(xp, [free[k] for k in range(len(self.value_names))])
            parameters.update(zip(self.value_names, values, strict=True))
        if "df" in self.coordinates:
            ends = self.df_prior.lower, self.df_prior.upper
            parameters["df"], stretch = into_interval(xp, free[len(self.coordinates) - 1], *ends)
            log_jacobian = log_jacobian + stretch
        return parameters, log_jacobian

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        total = self.df_prior.logpdf(xp, parameters["df"]) if "df" in self.coordinates else np.zeros(())
        return total + self._log_prior_of_values(xp, parameters) if self._values_are_free else total

    def _log_prior_of_values(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.value_prior is not None:
            return self.value_prior.logpdf(xp, parameters[self.family.parameter])
        total = np.zeros(())
        for name, belief in self.beliefs.items():
            total = total + belief.logpdf(xp, self.family.strength(xp, parameters[name]))
        if self.shared:
            total = total + self.family.log_slope(xp, parameters[self.family.parameter])
        return total - self.log_prior_mass

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.pairs is None:
            return np.zeros(())
        return self._likelihood(xp, parameters)

    @functools.cached_property
    def log_prior_mass(self) -> float:
        """Normalises the prior, so that the marginal likelihoods of copulas can be compared."""
        if self.shared:
            return 0.0 if self.beliefs else math.log(self._ends[1] - self._ends[0])
        if not self.beliefs:
            return correlation.log_volume(self.dimension)
        return math.log(self._judged_matrices(np.random.default_rng(0), _TRIALS)[1].mean())

    def _judged_matrices(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Correlations of shape (pairs, size), with weights whose mean is the mass of the prior."""
        beliefs = [self.beliefs.get(name) for name in self.value_names]
        values = np.array(
            [belief.draw(_slices(rng, size)) if belief else rng.uniform(-1, 1, size) for belief in beliefs]
        )
        weights = (np.linalg.eigvalsh(correlation.as_matrix(list(values)))[:, 0] > 0) * 2.0 ** beliefs.count(None)
        if np.count_nonzero(weights) * _TRIALS < _FEWEST_CONSISTENT * size and None in beliefs:
            # Among many risks, correlations drawn one by one are hardly ever consistent.
            values = correlation.uniform_draws(rng, self.dimension, size)
            logs = sum(belief.logpdf(NUMPY, row) for belief, row in zip(beliefs, values, strict=True) if belief)
            weights = np.exp(logs + correlation.log_volume(self.dimension))
        # The effective number of draws is (sum of weights)^2 / (sum of their squares).
        if not weights.sum() ** 2 * _TRIALS > _FEWEST_CONSISTENT * size * (weights**2).sum():
            raise InputError(
                "the experts' answers on the pairs are inconsistent: hardly any correlation matrix fits all their "
                "ranges. Revise them, or set exchangeable = true for one correlation that all pairs share."
            )
        return values, weights

    def prior_draws(self, rng: np.random.Generator, size: int) -> Parameters:
        drawn: Parameters = {name: np.full(size, value) for name, value in self.known.items()}
        if self._values_are_free:
            drawn.update(zip(self.value_names, self._prior_values(rng, size), strict=True))
        if "df" in self.coordinates:
            drawn["df"] = self.df_prior.ppf(_slices(rng, size))
        return drawn

    def _prior_values(self, rng: np.random.Generator, size: int) -> Array | list[Array]:
        if self.value_prior is not None:
            return [self.value_prior.ppf(_slices(rng, size))]
        if self.shared:
            belief = self.beliefs.get(self.family.parameter)
            lower, upper = self._ends
            uniforms = _slices(rng, size)
            strengths = belief.draw(uniforms) if belief else lower + (upper - lower) * uniforms
            return [self.family.value(NUMPY, strengths)]
        if not self.beliefs:
            return correlation.uniform_draws(rng, self.dimension, size)
        kept: list[Array] = []
        while sum(found.shape[1] for found in kept) < size:
            values, weights = self._judged_matrices(rng, _TRIALS)
            kept.append(values[:, rng.random(_TRIALS) * weights.max() < weights])
        return np.concatenate(kept, axis=1)[:, :size]

    def exact_draws(self, rng: np.random.Generator, size: int) -> Parameters | None:
        return self.prior_draws(rng, size) if self.pairs is None else None

    def prior_variables(self, xp: Namespace) -> Parameters:
        from bayes_tail.dependence.variables import correlation_variables
        from bayes_tail.distributions.variables import prior_variable

        parameters = {name: np.asarray(value, dtype=float) for name, value in self.known.items()}
        if self._values_are_free and self.shared:
            parameters[self.family.parameter] = self._shared_variable(xp)
        elif self._values_are_free:
            parameters |= correlation_variables(self.dimension, self._log_prior_of_values, self._draw_correlations)
        if "df" in self.coordinates:
            parameters["df"] = prior_variable("df", self.df_prior)
        return parameters

    def _shared_variable(self, xp: Namespace) -> Array:
        """A prior that is not stated on theta is on the variable "strength". A correlation is its own strength."""
        import pymc as pm

        from bayes_tail.distributions.variables import mixture_variable, prior_variable

        parameter = self.family.parameter
        if self.value_prior is not None:
            return prior_variable(parameter, self.value_prior)
        name = parameter if self.family.pairwise else "strength"
        pool = self.beliefs.get(parameter)
        if pool is None:
            strength = prior_variable(name, Prior("uniform", lower=self._ends[0], upper=self._ends[1]))
        elif len(pool.members) == 1:
            strength = prior_variable(name, pool.members[0])
        else:
            strength = mixture_variable(name, pool.members, np.array(pool.weights), None)
        return strength if name == parameter else pm.Deterministic(parameter, self.family.value(xp, strength))

    def _draw_correlations(self, rng: np.random.Generator, size: int) -> Array:
        if not self.beliefs:
            return correlation.uniform_draws(rng, self.dimension, size)
        return self._judged_correlations[:, rng.integers(_TRIALS, size=size)]

    @functools.cached_property
    def _judged_correlations(self) -> Array:
        """PyMC asks for one draw at a time, and rejection is too slow to start afresh for each."""
        return np.asarray(self._prior_values(np.random.default_rng(0), _TRIALS))

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        from bayes_tail.dependence.variables import observe_ranks

        if self.pairs is not None:
            observe_ranks(self.family, self.pairs, parameters)

    def describe_priors(self) -> dict[str, str]:
        """The resolved prior of each uncertain parameter, in words."""
        usual = "uniform over all consistent matrices"
        if self.shared:
            usual = "uniform" if self.family.pairwise else "uniform, or nearly so, on Kendall's tau"
        stated = dict.fromkeys(self.beliefs, "from the experts' answers") | {"df": str(self.df_prior)}
        return {name: stated.get(name, str(self.value_prior or usual)) for name in self.coordinates}

    def classical(self) -> Self:
        return replace(self, beliefs={}, value_prior=None, df_prior=DF_PRIOR)

    def maximise(self, objective: Objective, tolerance: float = 1e-10, *, thorough: bool = False) -> LocalMaximum:
        """With many risks a Hessian by differences would not fit in memory, so this keeps to its diagonal."""
        if len(self.coordinates) <= _MOST_FOR_NEWTON:
            return super().maximise(objective, tolerance, thorough=thorough)
        from scipy import optimize

        size, only = len(self.coordinates), np.arange(1)
        moves = _STEP * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])

        def around(point: Array) -> list[Array]:
            return np.split(objective((point[:, None] + moves)[:, :, None], only)[:, 0], [1, size + 1])

        def descent(point: Array) -> tuple[float, Array]:
            here, above, below = around(point)
            return -here[0], (below - above) / (2 * _STEP)

        starts = self.starts()
        found = optimize.minimize(descent, starts[:, objective(starts, only).argmax(), 0], jac=True, method="L-BFGS-B")
        here, above, below = around(found.x)
        curvature = np.diag((2 * here - above - below) / _STEP**2)
        return LocalMaximum(found.x[:, None], here, curvature[None], np.array([found.success]))

    def is_regular(self, parameters: Parameters) -> Array:
        return super().is_regular(parameters) & (len(self.coordinates) <= _MOST_FOR_NEWTON)

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        """Independence and many degrees of freedom are proper estimates; perfect dependence is no maximum."""
        edge = singular = np.zeros((), dtype=bool)
        with quietly():
            if self._values_are_free and self.shared:
                strength = self.family.strength(NUMPY, parameters[self.family.parameter])
                low = strength < self._ends[0] + _AT_AN_END
                high = strength > self._ends[1] - _AT_AN_END
                edge = low | high
                singular = edge if self._ends[0] < 0 else high
            elif self._values_are_free:
                matrix = correlation.as_matrix([parameters[name] for name in self.value_names])
                edge = singular = ~(np.linalg.eigvalsh(np.nan_to_num(matrix))[..., 0] > _AT_AN_END)
        if "df" in self.coordinates:
            edge = edge | (parameters["df"] < 1.01 * DF_LIMITS[0]) | (parameters["df"] > 0.99 * DF_LIMITS[1])
        return edge, singular


def _slices(rng: np.random.Generator, size: int) -> Array:
    """One uniform from each of `size` equal slices, in random order."""
    return rng.permutation(np.arange(size) + rng.random(size)) / size
