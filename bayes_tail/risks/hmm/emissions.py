"""What each state of a hidden Markov model emits: its parameters, their priors, and its distributions."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.hmm.levels import Levels
from bayes_tail.risks.hmm.rows import Rows
from bayes_tail.risks.hmm.state_distributions import (
    CategoricalStates,
    PoissonStates,
    StateDistributions,
    SymmetricStates,
)
from bayes_tail.risks.series.priors import ZERO, AnyPrior, flattened

Weights = Sequence[Array]  # the long-run probability of each state


class Kind(enum.IntEnum):
    """As the kernels number them."""

    POISSON = 0
    CATEGORICAL = 1
    NORMAL = 2
    STUDENT_T = 3


class Emissions(ABC):
    """Fitted numbers are on the loss scale, in the layout of the kernels: an array with one row for each state."""

    discrete = True

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    @property
    @abstractmethod
    def order(self) -> str:
        """What rises from one state to the next, in words."""

    @property
    @abstractmethod
    def parameters_per_state(self) -> int: ...

    @property
    @abstractmethod
    def coordinates(self) -> list[str]: ...

    @abstractmethod
    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]: ...

    @abstractmethod
    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array | None = None) -> Array:
        """`overall` replaces the log density of the long-run scale or rate."""

    @abstractmethod
    def entries(self, parameters: Parameters) -> list[Array]:
        """The emission's part of a kernel's row."""

    @abstractmethod
    def distributions(self, entries: Array) -> StateDistributions:
        """From those entries, side by side on the last axis."""

    @abstractmethod
    def rank(self, fitted: Array) -> Array:
        """What the states are put in order by."""

    @abstractmethod
    def start(self, fitted: Array, weights: Weights, least: float) -> Parameters: ...

    @abstractmethod
    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters: ...

    @abstractmethod
    def describe(self) -> dict[str, str]: ...

    @property
    def groups(self) -> list[Levels]:
        """The one that an expert's answer stretches comes first."""
        return []

    @property
    def stretched(self) -> list[str]:
        """The parameters whose priors an expert's answer replaces. The long-run loc keeps its own."""
        names = []
        for group in self.groups:
            names += [*group.names, group.name] if group.positive else group.names
        return names

    @property
    def category_count(self) -> int:
        return 0

    def classical(self) -> Self:
        return self

    def encoded(self, losses: Array, exposures: Array | None = None) -> Array:
        """A series as the kernels read it."""
        return losses

    def left_out(self, xp: Namespace, losses: Array, exposures: Array | None) -> Array:
        """What the kernels leave out of each observation's log density."""
        return 0 * losses

    def size(self, xp: Namespace, parameters: Parameters, weights: Weights, terms: int) -> Array:
        """What an expert's answer about a total of `terms` observations stretches."""
        return parameters[self.groups[0].name] ** self.size_power(terms)

    def size_power(self, terms: int) -> float:
        """The size grows as this power of the long-run rate or scale."""
        return 1.0

    def shape_features(self, xp: Namespace, parameters: Parameters, weights: Weights) -> list[Array]:
        """What else the experts' quantile depends on, beside the ratios of the rates or scales, and the moves."""
        return []


@dataclass(frozen=True, eq=False)
class PoissonEmissions(Emissions):
    rates: Levels

    kind = Kind.POISSON
    order = "rate"
    parameters_per_state = 1

    @property
    def groups(self) -> list[Levels]:
        return [self.rates]

    @property
    def coordinates(self) -> list[str]:
        return self.rates.coordinates

    def classical(self) -> Self:
        return replace(self, rates=self.rates.classical())

    def encoded(self, losses: Array, exposures: Array | None = None) -> Array:
        return np.concatenate([losses, np.ones(len(losses)) if exposures is None else exposures])

    def left_out(self, xp: Namespace, losses: Array, exposures: Array | None) -> Array:
        log_factorials = xp.gammaln(losses + 1)
        if exposures is None:
            return -log_factorials
        return xp.where(losses > 0, losses * xp.log(exposures), 0.0) - log_factorials

    def size_power(self, terms: int) -> float:
        """A 99.5% count is near m + 2.6 sqrt(m) for a mean of m. This is the slope of its logarithm in log m."""
        root = math.sqrt(self.rates.spread * terms)
        return (root + 1.3) / (root + 2.6)

    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]:
        return self.rates.constrain(xp, free, weights)

    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array | None = None) -> Array:
        return self.rates.log_prior(xp, parameters, overall=overall)

    def entries(self, parameters: Parameters) -> list[Array]:
        return [parameters[name] for name in self.rates.names]

    def distributions(self, entries: Array) -> StateDistributions:
        return PoissonStates(entries)

    def rank(self, fitted: Array) -> Array:
        return fitted[:, 0]

    def start(self, fitted: Array, weights: Weights, least: float) -> Parameters:
        return self.rates.start(np.maximum(fitted[:, 0], least * self.rates.spread), weights, least)

    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters:
        return self.rates.draws(rng, size, weights, held)

    def describe(self) -> dict[str, str]:
        return self.rates.describe()


@dataclass(frozen=True, eq=False)
class SymmetricEmissions(Emissions):
    """Normal, or Student-t with one df for all the states."""

    scales: Levels
    locs: Levels
    df: AnyPrior | None = None

    discrete = False
    parameters_per_state = 2

    @property
    def kind(self) -> Kind:
        return Kind.NORMAL if self.df is None else Kind.STUDENT_T

    @property
    def order(self) -> str:
        return "scale" if self.scales.ordered else "mean loss"

    @property
    def groups(self) -> list[Levels]:
        return [self.scales, self.locs]

    @property
    def coordinates(self) -> list[str]:
        names = [*self.locs.coordinates, *self.scales.coordinates]
        return [*names, "df"] if self.df and not self.df.is_fixed else names

    def classical(self) -> Self:
        df = flattened(self.df, self.scales.ranges["df"]) if self.df else None
        return replace(self, scales=self.scales.classical(), locs=self.locs.classical(), df=df)

    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]:
        locs, of_locs = self.locs.constrain(xp, free, weights)
        scales, of_scales = self.scales.constrain(xp, free, weights)
        parameters, log_jacobian = locs | scales, of_locs + of_scales
        if self.df and self.df.is_fixed:
            parameters["df"] = self.df.ppf(0.5)
        elif self.df:
            parameters["df"], of_df = into_interval(xp, free["df"], self.df.lower, self.df.upper)
            log_jacobian = log_jacobian + of_df
        return parameters, log_jacobian

    def typical_scale(self, xp: Namespace, parameters: Parameters) -> Array:
        """The geometric mean, which is the unit of the gaps between locs."""
        return xp.exp(sum(xp.log(parameters[name]) for name in self.scales.names) / self.scales.states)

    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array | None = None) -> Array:
        locs = self.locs.log_prior(xp, parameters, self.typical_scale(xp, parameters))
        df = self.df.logpdf(xp, parameters["df"]) if self.df else 0.0
        return self.scales.log_prior(xp, parameters, overall=overall) + locs + df

    def size(self, xp: Namespace, parameters: Parameters, weights: Weights, terms: int) -> Array:
        """The root of the mean squared scale plus the variance of the locs."""
        pairs = zip(weights, self.locs.names, strict=True)
        between = sum(weight * (parameters[name] - parameters["loc"]) ** 2 for weight, name in pairs)
        return xp.sqrt(parameters["scale"] ** 2 + between)

    def shape_features(self, xp: Namespace, parameters: Parameters, weights: Weights) -> list[Array]:
        size = self.size(xp, parameters, weights, 1)
        first, *later = self.locs.names
        features = [(parameters[name] - parameters[first]) / size for name in later]
        return [*features, 1 / parameters["df"]] if self.df else features

    def entries(self, parameters: Parameters) -> list[Array]:
        locs = [self.locs.sign * parameters[name] for name in self.locs.names]
        return [*locs, *(parameters[name] for name in self.scales.names), parameters["df"] if self.df else ZERO]

    def distributions(self, entries: Array) -> StateDistributions:
        states = self.locs.states
        return SymmetricStates(entries[..., :states], entries[..., states:-1], entries[..., -1] if self.df else None)

    def rank(self, fitted: Array) -> Array:
        return fitted[:, int(self.scales.ordered)]

    def start(self, fitted: Array, weights: Weights, least: float) -> Parameters:
        free = self.locs.start(fitted[:, 0], weights, least) | self.scales.start(fitted[:, 1], weights, least)
        if self.df and not self.df.is_fixed:
            free["df"] = start_in_interval(fitted[0, 2], self.df.lower, self.df.upper)
        return free

    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters:
        scales = self.scales.draws(rng, size, weights, held)
        locs = self.locs.draws(rng, size, weights, held, self.typical_scale(NUMPY, scales))
        return locs | scales | ({"df": self.df.ppf(rng.random(size))} if self.df else {})

    def describe(self) -> dict[str, str]:
        return self.locs.describe() | self.scales.describe() | ({"df": str(self.df)} if self.df else {})


@dataclass(frozen=True, eq=False)
class CategoricalEmissions(Emissions):
    categories: Array
    rows: Rows

    kind = Kind.CATEGORICAL

    @property
    def category_count(self) -> int:
        return len(self.categories)

    @property
    def parameters_per_state(self) -> int:
        return self.category_count - 1

    @property
    def order(self) -> str:
        return f"chance of {self.categories[self.rows.split]:g} or more"

    @property
    def coordinates(self) -> list[str]:
        return self.rows.coordinates

    def encoded(self, losses: Array, exposures: Array | None = None) -> Array:
        """A value that is no category tells nothing of the state, like a missing one."""
        return np.where(np.isin(losses, self.categories), np.searchsorted(self.categories, losses), np.nan)

    def left_out(self, xp: Namespace, losses: Array, exposures: Array | None) -> Array:
        """A value that is no category is impossible."""
        return xp.where(xp.abs(xp.across(losses) - self.categories).min(axis=-1) > 0, -np.inf, 0.0)

    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]:
        return self.rows.constrain(xp, free)

    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array | None = None) -> Array:
        return self.rows.log_prior(xp, parameters)

    def entries(self, parameters: Parameters) -> list[Array]:
        return self.rows.entries(parameters)

    def distributions(self, entries: Array) -> StateDistributions:
        return CategoricalStates(self.categories, entries.reshape(*entries.shape[:-1], -1, len(self.categories)))

    def rank(self, fitted: Array) -> Array:
        return fitted[:, self.rows.split :].sum(axis=1)

    def start(self, fitted: Array, weights: Weights, least: float) -> Parameters:
        return self.rows.start(fitted, least)

    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters:
        return self.rows.draws(rng, size)

    def describe(self) -> dict[str, str]:
        return self.rows.describe()
