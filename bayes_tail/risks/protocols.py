"""What the rest of the library may ask of a risk. Everything here is on the loss scale, where large is bad.

Every risk's `target` is a `LossModel`. Each further protocol is an ability, which code asks for with `isinstance`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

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
    """Draws of a model's parameters, each with the shape (chains, draws)."""

    chains: Mapping[str, Array]
    engine: str
    statistics: Mapping[str, Array] = field(default_factory=dict)  # the sampler's own, such as "diverging"


@runtime_checkable
class DrawsItself(Protocol):
    """A model that our engines cannot sample, because it has no density on their coordinates."""

    def draw_parameters(self, seed: int, chains: int, draws: int) -> Draws:
        """`draws` in each chain."""


@runtime_checkable
class SharesDraws(Protocol):
    """One of several outcomes of one model. In a total they keep the dependence that the model gives them."""

    @property
    def source(self) -> str:
        """Equal for outcomes of the same model."""

    def joint_losses(self, others: list[SharesDraws], parameters: Parameters, seed: int) -> Array:
        """One joint outcome under each draw, with the shape (1 + others, draws)."""
