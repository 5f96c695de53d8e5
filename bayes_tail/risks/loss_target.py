"""A target that also predicts a loss. Everything here is on the loss scale, where large is bad."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.target import Target
from bayes_tail.risks.protocols import LossModel


class LossTarget(Target, LossModel):
    """A model with a likelihood, which gives it both engines and classical fits. Each method here unlocks a check."""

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

    def transforms(self, parameters: Parameters) -> Array | None:
        """The log survival of each observation under the model, in rising order of loss, for tests of fit."""
        return None
