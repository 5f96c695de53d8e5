"""A target that also predicts a loss. Everything here is on the loss scale, where large is bad."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayes_tail.distributions.law import Law
from bayes_tail.distributions.namespace import Array, Parameters
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.distributions.target import Target


class LossTarget(Target):
    """Only `law`, `centre_and_spread` and `describe_priors` are required; each other method unlocks a check."""

    costly = False  # the law is slow to evaluate, so only the simulations that a figure needs are run

    @abstractmethod
    def law(self, parameters: Parameters) -> Law:
        """The distribution of the next loss on the risk's basis, for each set of parameters."""

    @property
    @abstractmethod
    def centre_and_spread(self) -> tuple[Array, Array]:
        """A typical loss and a typical distance between losses. They steer searches and change no answer."""

    @abstractmethod
    def describe_priors(self) -> dict[str, str]:
        """The resolved prior of each parameter, in words."""

    def predictive(self, parameters: Parameters, weights: Array = None) -> Predictive:
        """The average of the laws over draws, which are equally likely unless `weights` are given."""
        if weights is None:
            draws = next(iter(parameters.values()))
            weights = np.full(draws.shape, 1 / len(draws))
        return Predictive([(self.law(parameters), weights)], *self.centre_and_spread)

    @property
    def heaviest_tail(self) -> float:
        """The largest tail index that the posterior allows. From 1 up, the predictive mean is infinite."""
        return 0.0

    @property
    def quantile_has_mean(self) -> bool:
        """Whether the posterior mean of the true quantile is finite."""
        return True

    @property
    def improper_priors(self) -> frozenset[str]:
        """Such as {"loc: flat"}. Marginal likelihoods can be compared only where these are the same."""
        return frozenset()

    @property
    def evidence_about(self) -> tuple[str, Array]:
        """A name for the kind of likelihood, and the observations in it. Members of a set must agree on both."""
        return type(self).__name__, np.empty(0)

    @property
    def beyond_rivals(self) -> tuple[float, int]:
        """The log likelihood and the number of parameters to leave out, for an AIC like that of rival models."""
        return 0.0, 0

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array | None:
        """Shape (draws, observations), for leave-one-out weights."""
        return None

    def prior_density(self, name: str, values: Array) -> Array | None:
        """The marginal prior density of a parameter, where it is proper and has a formula."""
        return None

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters | None:
        """Draws from the prior. A parameter whose prior is improper takes its value from `held`."""
        return None

    def exact_answer(self, level: float) -> dict[str, Any] | None:
        """The closed-form posterior, with its predictive quantile under the key "loss"."""
        return None

    def exact_procedures(self, level: float, confidence: float) -> dict[str, Array] | None:
        """Closed forms for each history: an "unbiased" quantile, its "lower" and "upper" limits, and a "bound"."""
        return None

    @property
    def observed(self) -> Array | None:
        """The history that was seen, in the layout that `simulate` gives."""
        return None

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array | None:
        """`size` histories like the observed one, one to a row. Each parameter is a number or has `size` values."""
        return None

    def with_history(self, history: Array) -> Self | None:
        """The same model and priors on other histories, one to a row; None where refitting in bulk is not possible."""
        return None

    @property
    def in_bulk(self) -> bool:
        """Whether the statements can be tuned and checked on simulated histories.

        That needs `simulate` and `with_history`, and the `family`, `priors`, `ranges`, `belief`, `independent`,
        `reference`, `length` and `with_length` of a `FamilyTarget`.
        """
        return hasattr(self, "reference") and self.with_history(np.ones((1, max(self.count, 1)))) is not None

    @property
    def usable(self) -> Array:
        """Whether each history holds enough to be fitted."""
        return np.True_

    def check_statistics(self, history: Array) -> dict[str, Array]:
        """Losses that summarise each history, for predictive checks."""
        ordered = np.sort(history, axis=-1)
        ranks = {"Worst observation": 1.0, "Worst 1 in 10": 0.9, "Median": 0.5, "Best observation": 0.0}
        return {label: ordered[..., round(rank * (ordered.shape[-1] - 1))] for label, rank in ranks.items()}

    def empirical_tail(self) -> tuple[Array, Array] | None:
        """Observed losses on the risk's basis in rising order, and the share of outcomes expected beyond each."""
        return None

    def transforms(self, parameters: Parameters) -> Array | None:
        """The log survival of each observation under the model, in rising order of loss, for tests of fit."""
        return None
