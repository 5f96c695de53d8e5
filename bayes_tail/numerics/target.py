"""What the engines sample and the optimiser climbs: a prior and a likelihood, on unconstrained coordinates.

In NumPy, coordinates have the shape (coordinates, ...), and every parameter the shape (...). When a target holds
several histories, their axis comes last. In PyTensor every parameter is a scalar.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, pytensor_namespace, quietly
from bayes_tail.numerics.optimiser import LocalMaximum, Objective, newton_maximise

_ELEMENTS_AT_ONCE = 100_000  # temporaries of this size stay in the processor's cache
_SHORTEST_ROW = 256  # NumPy copies shorter rows end to end before it works on them; `quietly` restores its default

# Having freed one large block, glibc keeps smaller ones for reuse, and does not hand each temporary back to the system.
np.empty(30_000_000, dtype=np.uint8)


class Target(ABC):
    @property
    @abstractmethod
    def coordinates(self) -> tuple[str, ...]:
        """A name for each unconstrained coordinate. They should be of order 1, whatever the unit of the data."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of observations in the likelihood of one history."""

    @abstractmethod
    def starts(self) -> Array:
        """Points of shape (coordinates, trials, histories), at least one of which has a finite density."""

    @abstractmethod
    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        """Every parameter by name, fixed and derived ones included, and the log Jacobian."""

    @abstractmethod
    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array: ...

    @abstractmethod
    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array: ...

    @property
    def fixed(self) -> Mapping[str, float]:
        """The parameters that are not uncertain."""
        return {}

    @property
    def histories(self) -> int:
        return 1

    def select(self, histories: Array) -> Self:
        """The target for some of the histories, by their numbers or by a slice."""
        return self

    def exact_draws(self, rng: np.random.Generator, size: int) -> Parameters | None:
        """Independent draws from the posterior, where it has a closed form."""
        return None

    def classical(self) -> Self:
        """The target for maximum likelihood, whose coordinates are not confined by the priors."""
        return self

    def unheld(self) -> Self | None:
        """If `classical` holds a parameter at its estimate by convention, the same target with it set free."""
        return None

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        """Whether estimates lie at an end of their range, and whether that means that no maximum exists."""
        return np.False_, np.False_

    def is_regular(self, parameters: Parameters) -> Array:
        """Whether the usual theory of standard errors holds at these estimates."""
        return ~self.at_edge(parameters)[0]

    def log_posterior(self, xp: Namespace, free: Array) -> Array:
        parameters, log_jacobian = self.constrain(xp, free)
        return self.log_prior(xp, parameters) + self.log_likelihood(xp, parameters) + log_jacobian

    def parameters_at(self, free: Array) -> Parameters:
        with quietly():
            parameters = self.constrain(NUMPY, free)[0]
        layout = free.shape[1:]
        return {name: x if np.shape(x) == layout else np.broadcast_to(x, layout) for name, x in parameters.items()}

    def posterior_objective(self) -> Objective:
        return self.objective(lambda target, free: target.log_posterior(NUMPY, free))

    def likelihood_objective(self) -> Objective:
        return self.objective(lambda target, free: target.log_likelihood(NUMPY, target.constrain(NUMPY, free)[0]))

    def objective(self, measure: Callable[[Self, Array], Array]) -> Objective:
        """`measure(target, points)` for the optimiser and samplers: in pieces, and minus infinity where undefined."""

        def evaluate(points: Array, histories: Array) -> Array:
            _, trials, count = points.shape
            target = self if len(histories) == self.histories else self.select(histories)
            step = max(1, _ELEMENTS_AT_ONCE // (count * max(1, self.count)))
            values = np.empty((trials, count))
            with quietly():
                np.setbufsize(_SHORTEST_ROW)
                for first in range(0, trials, step):
                    values[first : first + step] = measure(target, points[:, first : first + step])
            values[~(values < np.inf)] = -np.inf
            return values

        return evaluate

    def maximise(self, objective: Objective, tolerance: float = 1e-10, *, thorough: bool = False) -> LocalMaximum:
        """Climb from the best starting point of each history; or, if `thorough`, from every start of a single one."""
        starts, every = self.starts(), np.arange(self.histories)
        if thorough:
            return newton_maximise(objective, starts[:, :, 0], tolerance)
        return newton_maximise(objective, starts[:, objective(starts, every).argmax(axis=0), every], tolerance)

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        """Add the likelihood to the PyMC model that is being built."""
        import pymc as pm

        pm.Potential("likelihood", xp.across(self.log_likelihood(xp, parameters))[0])

    def to_pymc(self) -> Any:
        """The same posterior as a `pm.Model`, with each uncertain parameter as a named variable."""
        import pymc as pm

        starts = self.starts()
        best = self.posterior_objective()(starts, np.arange(1)).argmax()
        with pm.Model(coords={"coordinate": self.coordinates}) as model:
            xp = pytensor_namespace()
            origin, axes = xp.data("origin", starts[:, best, 0]), xp.data("axes", np.eye(len(starts)))
            # An elementwise product, because a matrix product would pull BLAS into the compiled model.
            free = origin + (axes * pm.Flat("free", shape=len(starts), dims="coordinate")).sum(axis=1)
            parameters, log_jacobian = self.constrain(xp, [free[i] for i in range(len(starts))])
            for name in [name for name in parameters if name not in self.fixed]:
                parameters[name] = pm.Deterministic(name, parameters[name])
            pm.Potential("prior", self.log_prior(xp, parameters) + log_jacobian)
            self.observe(xp, parameters)
        return model
