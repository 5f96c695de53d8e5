"""A target that also predicts a loss. Everything here is on the loss scale, where large is bad."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self, TypedDict

import numpy as np

from bayes_tail.distributions.family import Family
from bayes_tail.distributions.priors import Prior, RootPrior
from bayes_tail.elicitation.belief import Belief
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.numerics.target import Target
from bayes_tail.risks.protocols import LossModel


class ExactAnswer(TypedDict):
    variance: list[dict[str, float]]  # the weight, alpha and beta of each inverse gamma in its posterior
    loss: float  # the predictive quantile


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

    def exact_answer(self, level: float) -> ExactAnswer | None:
        """The closed-form posterior, where there is one."""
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

    def replicates(self, parameters: Parameters, rng: np.random.Generator, size: int) -> tuple[Array, Array] | None:
        """The losses that `pointwise_log_likelihood` scores, and `size` rows of as many simulated ones."""
        if self.observed is None:
            return None
        simulated = self.simulate(parameters, rng, size)
        return None if simulated is None else (self.observed, simulated)

    @property
    def in_bulk(self) -> bool:
        """Whether many simulated histories can be refitted at once. `bulk_target` gives what that takes."""
        return False

    @property
    def usable(self) -> Array:
        """Whether each history holds enough to be fitted."""
        return np.array(True)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        """Losses that summarise each history, for predictive checks."""
        ordered = np.sort(history, axis=-1)
        ranks = {"Worst observation": 1.0, "Worst 1 in 10": 0.9, "Median": 0.5, "Best observation": 0.0}
        return {label: ordered[..., round(rank * (ordered.shape[-1] - 1))] for label, rank in ranks.items()}

    def transforms(self, parameters: Parameters) -> Array | None:
        """The log survival of each observation under the model, in rising order of loss, for tests of fit."""
        return None


class BulkTarget(LossTarget):
    """What statements 2, 3, 8 and 9, calibration and the bootstrap need, to refit many histories at once.

    The same kind of target may hold data that cannot be simulated afresh, such as claims at their limits. So ask
    `bulk_target`, which checks that too.
    """

    if TYPE_CHECKING:  # at run time, a property here would block a dataclass field of the same name

        @property
        def family(self) -> Family: ...

    @property
    @abstractmethod
    def priors(self) -> Mapping[str, Prior | RootPrior]:
        """For every parameter, also those that the belief replaces."""

    @property
    @abstractmethod
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The values that an estimate may take."""

    @property
    @abstractmethod
    def belief(self) -> Belief | None:
        """What the experts' answers put in the place of some priors."""

    @abstractmethod
    def with_belief(self, belief: Belief) -> Self: ...

    @property
    def has_plain_priors(self) -> bool:
        """Whether `priors` say all that is believed, and only of the parameters that the data speak of."""
        return self.belief is None

    def support(self, name: str) -> tuple[float, float]:
        """The ends of a parameter's prior."""
        return self.priors[name].lower, self.priors[name].upper

    @property
    def independent(self) -> bool:
        """Whether a history is a plain sample of the family, so that moments can be matched."""
        return False

    @property
    @abstractmethod
    def length(self) -> int:
        """All the observations of a history, including any that the likelihood only counts."""

    @abstractmethod
    def with_length(self, count: int) -> BulkTarget:
        """A stand-in that fixes the length of simulated histories, and holds no data of any meaning."""

    @abstractmethod
    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        """`size` histories like the observed one, one to a row."""

    @abstractmethod
    def with_history(self, history: Array) -> BulkTarget:
        """The same model and priors on other histories, one to a row."""

    @abstractmethod
    def reference(self) -> Self:
        """Under the priors that give frequentist guarantees: flat on loc and log scale, matching ones on shapes."""

    @abstractmethod
    def refuse_improper_posterior(self) -> None:
        """Raise an `InputError` unless the posterior is a probability distribution with something to say."""


def bulk_target(target: LossModel) -> BulkTarget | None:
    """The target, if it can be refitted in bulk."""
    return target if isinstance(target, BulkTarget) and target.in_bulk else None
