"""What the rest of the library may ask of a risk. Everything here is on the loss scale, where large is bad.

Every risk's `target` is a `LossModel`. Each further protocol is an ability, which code asks for with `isinstance`.
A likelihood is the ability of a `LossTarget`; code that cannot do without one calls `base.likelihood_of`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self, runtime_checkable

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.numerics.backend import Array, Parameters


@runtime_checkable
class LossModel(Protocol):
    """The distribution of the next loss under each draw of the parameters.

    That is enough for statements 6, 7 and 10, a place in a total or a robustness set, and the report. The draws come
    from the engines if the model is a `LossTarget`, and otherwise it `DrawsItself`.
    """

    @abstractmethod
    def distribution(self, parameters: Parameters) -> Distribution:
        """The distribution of the next loss on the risk's basis, for each set of parameters."""

    @property
    @abstractmethod
    def centre_and_spread(self) -> tuple[Array, Array]:
        """A typical loss and a typical distance between losses. They steer searches and change no answer."""

    @abstractmethod
    def describe_priors(self) -> dict[str, str]:
        """The resolved prior of each parameter, in words."""

    def predictive(self, parameters: Parameters, weights: Array | None = None) -> Predictive:
        """The average of the distributions over draws, which are equally likely unless `weights` are given."""
        if weights is None:
            draws = next(iter(parameters.values()))
            weights = np.full(draws.shape, 1 / len(draws))
        return Predictive([(self.distribution(parameters), weights)], *self.centre_and_spread)

    @property
    def fixed(self) -> Mapping[str, float]:
        """The parameters that are not uncertain."""
        return {}

    @property
    def costly(self) -> bool:
        """Whether the distribution is slow to evaluate, so that only the simulations that a figure needs are run."""
        return False

    @property
    def heaviest_tail(self) -> float:
        """The largest tail index that the posterior allows. From 1 up, the predictive mean is infinite."""
        return 0.0

    @property
    def quantile_has_mean(self) -> bool:
        """Whether the posterior mean of the true quantile is finite."""
        return True

    def empirical_tail(self) -> tuple[Array, Array] | None:
        """Observed losses on the risk's basis in rising order, and the share of outcomes expected beyond each."""
        return None


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of a model's parameters. Each has the shape (chains, draws), so a vector comes as beta[0], beta[1], ..."""

    chains: Mapping[str, Array]  # at least one, even if it is fixed
    engine: str  # "nuts", "exact" for independent draws, or "external"
    statistics: Mapping[str, Array] = field(default_factory=dict)  # the sampler's own, such as "diverging"
    remarks: tuple[Notice, ...] = ()


@runtime_checkable
class DrawsItself(LossModel, Protocol):
    """A model that supplies its own posterior, so the engines are not used."""

    @abstractmethod
    def draw_parameters(self, seed: int, chains: int, draws: int) -> Draws:
        """`draws` in each chain; or fewer, if each is costly to predict from."""


@runtime_checkable
class ReadsTraces(LossModel, Protocol):
    """A model that knows how its parameters are laid out in the user's own trace."""

    @abstractmethod
    def draws_in(self, posterior: Mapping[str, Array], statistics: Mapping[str, Array]) -> Draws:
        """The arguments are the trace's groups `posterior` and `sample_stats`."""


@runtime_checkable
class PointwiseLikelihood(LossModel, Protocol):
    """A model that can score each observation, which is enough to weigh it against others by stacking."""

    @property
    @abstractmethod
    def evidence_about(self) -> tuple[str, Array]:
        """A name for the kind of likelihood, and the losses in it. Members of a set must agree on both."""

    @abstractmethod
    def pointwise_log_likelihood(self, parameters: Parameters) -> Array | None:
        """Shape (draws, observations); None if the observations cannot be scored one by one."""


@runtime_checkable
class ExploresItsTail(LossModel, Protocol):
    """A model that looks beyond its draws, at parameter values that the posterior allows and no sampler visits."""

    @abstractmethod
    def allows_infinite_mean(self, parameters: Parameters) -> bool:
        """Whether any such value gives a tail index of 1 or more. `parameters` are the posterior's draws."""

    @abstractmethod
    def remote_values_decide(self, parameters: Parameters, size: Callable[[Distribution], Array]) -> bool:
        """Whether such values would decide the posterior mean of the positive `size`."""


@runtime_checkable
class SharesDraws(LossModel, Protocol):
    """One of several outcomes of one model. In a total they keep the dependence that the model gives them."""

    @property
    @abstractmethod
    def source(self) -> str:
        """Equal for outcomes of the same model and data, in any process."""

    @abstractmethod
    def joint_losses(self, outcomes: Sequence[Self], parameters: Parameters, size: int, seed: int) -> Array:
        """`size` joint outcomes under each draw of this model's parameters, with the shape (outcomes, draws, size).

        `outcomes` all have this `source`, and this model may be one of them.
        """
