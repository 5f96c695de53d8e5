"""What each state of a hidden Markov model emits: its parameters, their priors, and its distributions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.hmm.priors import Levels, Rows, flattened
from bayes_tail.risks.hmm.state_distributions import (
    CategoricalStates,
    PoissonStates,
    StateDistributions,
    SymmetricStates,
)

Weights = Sequence[Array]  # the long-run probability of each state


class Emissions(ABC):
    """Fitted numbers are on the loss scale, in the layout of the kernels: an array with one row for each state."""

    kind: int  # as the kernels number it
    order: str  # what rises from one state to the next, in words

    @property
    @abstractmethod
    def coordinates(self) -> list[str]: ...

    @abstractmethod
    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]: ...

    @abstractmethod
    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array = None) -> Array:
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
    def start(self, fitted: Array, weights: Array, least: float) -> Parameters: ...

    @abstractmethod
    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters: ...

    @abstractmethod
    def describe(self) -> dict[str, str]: ...

    @property
    def groups(self) -> list[Levels]:
        """The one that an expert's answer stretches comes first."""
        return []

    def classical(self) -> Self:
        return self

    def encoded(self, losses: Array, exposures: Array = None) -> Array:
        """A series as the kernels read it."""
        return losses


@dataclass(frozen=True, eq=False)
class PoissonEmissions(Emissions):
    rates: Levels

    kind, order = 0, "rate"

    @property
    def groups(self) -> list[Levels]:
        return [self.rates]

    @property
    def coordinates(self) -> list[str]:
        return self.rates.coordinates

    def classical(self) -> Self:
        return replace(self, rates=self.rates.classical())

    def encoded(self, losses: Array, exposures: Array = None) -> Array:
        return np.concatenate([losses, np.ones(len(losses)) if exposures is None else exposures])

    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]:
        return self.rates.constrain(xp, free, weights)

    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array = None) -> Array:
        return self.rates.log_prior(xp, parameters, overall=overall)

    def entries(self, parameters: Parameters) -> list[Array]:
        return [parameters[name] for name in self.rates.names]

    def distributions(self, entries: Array) -> StateDistributions:
        return PoissonStates(entries)

    def rank(self, fitted: Array) -> Array:
        return fitted[:, 0]

    def start(self, fitted: Array, weights: Array, least: float) -> Parameters:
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
    df: Any = None  # its prior

    @property
    def kind(self) -> int:  # type: ignore[override]
        return 2 if self.df is None else 3

    @property
    def order(self) -> str:  # type: ignore[override]
        return "scale" if self.scales.ordered else "mean loss"

    @property
    def groups(self) -> list[Levels]:
        return [self.scales, self.locs]

    @property
    def _df_is_free(self) -> bool:
        return self.df is not None and not self.df.is_fixed

    @property
    def coordinates(self) -> list[str]:
        return [*self.locs.coordinates, *self.scales.coordinates, *["df"] * self._df_is_free]

    def classical(self) -> Self:
        df = self.df and flattened(self.df, self.scales.ranges["df"])
        return replace(self, scales=self.scales.classical(), locs=self.locs.classical(), df=df)

    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]:
        (locs, first), (scales, second) = (group.constrain(xp, free, weights) for group in (self.locs, self.scales))
        if self._df_is_free:
            df, third = into_interval(xp, free["df"], self.df.lower, self.df.upper)
            return locs | scales | {"df": df}, first + second + third
        return locs | scales | ({"df": float(self.df.ppf(0.5))} if self.df else {}), first + second

    def _typical_scale(self, xp: Namespace, parameters: Parameters) -> Array:
        return xp.exp(sum(xp.log(parameters[name]) for name in self.scales.names) / self.scales.states)

    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array = None) -> Array:
        locs = self.locs.log_prior(xp, parameters, self._typical_scale(xp, parameters))
        df = self.df.logpdf(xp, parameters["df"]) if self.df else 0.0
        return self.scales.log_prior(xp, parameters, overall=overall) + locs + df

    def entries(self, parameters: Parameters) -> list[Array]:
        locs = [self.locs.sign * parameters[name] for name in self.locs.names]
        return [*locs, *(parameters[name] for name in self.scales.names), parameters["df"] if self.df else 0.0]

    def distributions(self, entries: Array) -> StateDistributions:
        states = self.locs.states
        return SymmetricStates(entries[..., :states], entries[..., states:-1], entries[..., -1] if self.df else None)

    def rank(self, fitted: Array) -> Array:
        return fitted[:, int(self.scales.ordered)]

    def start(self, fitted: Array, weights: Array, least: float) -> Parameters:
        free = self.locs.start(fitted[:, 0], weights, least) | self.scales.start(fitted[:, 1], weights, least)
        return free | (
            {"df": start_in_interval(fitted[0, 2], self.df.lower, self.df.upper)} if self._df_is_free else {}
        )

    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters:
        scales = self.scales.draws(rng, size, weights, held)
        locs = self.locs.draws(rng, size, weights, held, self._typical_scale(NUMPY, scales))
        return locs | scales | ({"df": self.df.ppf(rng.random(size))} if self.df else {})

    def describe(self) -> dict[str, str]:
        return self.locs.describe() | self.scales.describe() | ({"df": str(self.df)} if self.df else {})


@dataclass(frozen=True, eq=False)
class CategoricalEmissions(Emissions):
    categories: Array
    rows: Rows

    kind = 1

    @property
    def order(self) -> str:  # type: ignore[override]
        return f"chance of {self.categories[self.rows.split]:g} or more"

    @property
    def coordinates(self) -> list[str]:
        return self.rows.coordinates

    def encoded(self, losses: Array, exposures: Array = None) -> Array:
        """A value that is no category tells nothing of the state, like a missing one."""
        return np.where(np.isin(losses, self.categories), np.searchsorted(self.categories, losses), np.nan)

    def constrain(self, xp: Namespace, free: Parameters, weights: Weights) -> tuple[Parameters, Array]:
        return self.rows.constrain(xp, free)

    def log_prior(self, xp: Namespace, parameters: Parameters, overall: Array = None) -> Array:
        return self.rows.log_prior(xp, parameters)

    def entries(self, parameters: Parameters) -> list[Array]:
        return [chance for row in self.rows.table(parameters) for chance in row]

    def distributions(self, entries: Array) -> StateDistributions:
        return CategoricalStates(self.categories, entries.reshape(*entries.shape[:-1], -1, len(self.categories)))

    def rank(self, fitted: Array) -> Array:
        return fitted[:, self.rows.split :].sum(axis=1)

    def start(self, fitted: Array, weights: Array, least: float) -> Parameters:
        return self.rows.start(fitted, least)

    def draws(self, rng: np.random.Generator, size: int, weights: Weights, held: Mapping[str, float]) -> Parameters:
        return self.rows.draws(rng, size)

    def describe(self) -> dict[str, str]:
        return self.rows.describe()
