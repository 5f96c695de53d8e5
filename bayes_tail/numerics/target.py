"""What the engines sample and the optimiser climbs: a prior and a likelihood, on unconstrained coordinates.

In NumPy, coordinates have the shape (coordinates, ...), and every parameter the shape (...). When a target holds
several histories, their axis comes last. In PyTensor every parameter is a scalar.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Self, cast

import numpy as np

from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, pytensor_namespace, quietly
from bayes_tail.numerics.libraries import find_shapes_without_drawing
from bayes_tail.numerics.optimiser import LocalMaximum, Objective, newton_maximise

if TYPE_CHECKING:
    from pymc import Model

_NUDGE = 1e-3  # of a coordinate, for a slope by differences
_ELEMENTS_AT_ONCE = 100_000  # temporaries of this size stay in the processor's cache
_SHORTEST_ROW = 256  # NumPy copies shorter rows end to end before it works on them; `quietly` restores its default

# Having freed one large block, glibc keeps smaller ones for reuse, and does not hand each temporary back to the system.
np.empty(30_000_000, dtype=np.uint8)


class Usual(NamedTuple):
    """A plausible value of a parameter, and a step by which it might plausibly differ."""

    value: float
    step: float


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

    def select(self, histories: Array | slice) -> Self:
        """The target for some of the histories, by their numbers or by a slice."""
        return self

    def exact_draws(self, rng: np.random.Generator, size: int) -> Parameters | None:
        """Independent draws from the posterior, where it has a closed form."""
        return None

    def classical(self) -> Target:
        """The target for maximum likelihood, whose coordinates are not confined by the priors."""
        return self

    def unheld(self) -> Self | None:
        """If `classical` holds a parameter at its estimate by convention, the same target with it set free."""
        return None

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        """Whether estimates lie at an end of their range, and whether that means that no maximum exists."""
        return np.array(False), np.array(False)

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

    def best_start(self) -> Array:
        """The coordinates of the starting point with the greatest posterior density, for a single history."""
        starts = self.starts()
        return starts[:, self.posterior_objective()(starts, np.arange(1)).argmax(), 0]

    def usual_parameters(self) -> dict[str, Usual]:
        """Each parameter at the best start, and the farthest that a unit of any coordinate moves it there."""
        start = self.best_start()[:, None]
        nudges = _NUDGE * np.eye(len(start), len(start) + 1, 1)
        usual = {}
        for name, values in self.parameters_at((start + nudges)[:, :, None]).items():
            step = float(np.abs(values - values[0]).max()) / _NUDGE
            usual[name] = Usual(float(values[0, 0]), step or 1.0)
        return usual

    # PyMC

    def to_pymc(self) -> Model:
        """The model that a user of PyMC would write: named priors, and the data as observed variables."""
        import pymc as pm

        with pm.Model() as model:
            xp = pytensor_namespace()
            self.observe(xp, self.prior_variables(xp))
        find_shapes_without_drawing(model)
        return model

    def prior_variables(self, xp: Namespace) -> Parameters:
        """Add the priors to the PyMC model that is being built, and give every parameter by name."""
        raise NotImplementedError(f"{type(self).__name__} has no PyMC model of its own.")

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        """Add the data to the PyMC model that is being built, as observed variables."""
        raise NotImplementedError(f"{type(self).__name__} has no PyMC model of its own.")

    def parameters_in(self, drawn: Mapping[str, Array]) -> Parameters:
        """The parameters among the variables of a trace of `to_pymc`, whose first axes are chains and draws."""
        return dict(drawn)

    def engine_model(self) -> Model:
        """The same posterior as NUTS takes it: a potential on the flat vector "free".

        The coordinates are "origin" + "axes" @ "free". Those two are data, which the engine sets after compiling.
        """
        import pymc as pm

        with pm.Model(model=None) as model:  # apart from any model that the user has open
            xp = pytensor_namespace()
            pm.Potential("posterior", xp.across(self.log_posterior(xp, self._standardised_coordinates(xp)))[0])
        return model

    def _standardised_coordinates(self, xp: Namespace) -> Array:
        import pymc as pm

        dimension = len(self.coordinates)
        origin, axes = xp.data("origin", self.best_start()), xp.data("axes", np.eye(dimension))
        # An elementwise product, because a matrix product would pull BLAS into the compiled model.
        free = origin + (axes * pm.Flat("free", shape=dimension)).sum(axis=1)
        return cast(Array, [free[i] for i in range(dimension)])  # it is only ever indexed or iterated
