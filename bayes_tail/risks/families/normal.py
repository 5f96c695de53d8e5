"""The normal model, whose posterior has a closed form under an inverse gamma prior on the variance."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, RootPrior
from bayes_tail.distributions.symmetric import STUDENT_T
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.numerics.target import Target
from bayes_tail.risks.base import Positive
from bayes_tail.risks.families.resolution import refuse_improper_posterior
from bayes_tail.risks.families.risk import CentredRisk
from bayes_tail.risks.families.target import FamilyTarget


@dataclass(frozen=True, eq=False)
class NormalTarget(FamilyTarget):
    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean loss, and the sum of squares about it."""
        mean = self.history.sum(axis=-1) / max(self.count, 1)
        return mean, ((self.history - mean[..., None]) ** 2).sum(axis=-1)

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        parameters, log_jacobian = super().constrain(xp, free)
        return parameters | ({} if "scale" in self.fixed else {"variance": parameters["scale"] ** 2}), log_jacobian

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        mean, squares = self.moments
        about_loc = squares + self.count * (mean - self.loc_sign * parameters["loc"]) ** 2
        at_loc = self.family.logpdf(xp, 0.0) - xp.log(parameters["scale"])
        return self.count * at_loc - about_loc / (2 * parameters["scale"] ** 2)

    @functools.cached_property
    def _conjugate(self) -> tuple[Array, Array, Array] | None:
        """The weights, alphas and betas of the inverse gammas that make up the posterior of the variance."""
        mixture, loc = self._variance_prior(), self.priors["loc"]
        if mixture is None or not (loc.is_fixed or loc == FLAT) or self.history.ndim > 1:
            return None
        weight, alpha, beta = np.array(mixture).T
        mean, squares = self.moments
        if loc.is_fixed:
            squares = squares + self.count * (mean - self.loc_sign * self.fixed["loc"]) ** 2
        new_alpha, new_beta = alpha + (self.count - (not loc.is_fixed)) / 2, beta + squares / 2
        if len(weight) > 1:
            before = alpha * np.log(beta) - special.gammaln(alpha)
            weight = special.softmax(
                np.log(weight) + before + special.gammaln(new_alpha) - new_alpha * np.log(new_beta)
            )
        return weight, new_alpha, new_beta

    def _variance_prior(self) -> list[tuple[float, float, float]] | None:
        scale = self.priors["scale"]
        if self.belief is not None:
            return self.belief.variance_mixture()
        if isinstance(scale, RootPrior) and scale.square.family == "inverse-gamma":
            alpha, beta = scale.square.numbers
            return [(1.0, alpha, beta)] if (scale.lower, scale.upper) == (0, math.inf) else None
        return [(1.0, 0.0, 0.0)] if scale == LOG_FLAT else None

    def exact_draws(self, rng: np.random.Generator, size: int) -> Parameters | None:
        if self._conjugate is None:
            return None
        weight, alpha, beta = self._conjugate
        # One draw from each of `size` equally likely slices: still exact, and far steadier in the tail.
        slices, other_slices = (rng.permutation(np.arange(size) + rng.random(size)) / size for _ in range(2))
        part = np.minimum(np.searchsorted(np.cumsum(weight), slices), len(weight) - 1)
        within = np.clip((np.cumsum(weight)[part] - slices) / weight[part], 1e-15, 1 - 1e-15)
        variance = beta[part] / special.gammaincinv(alpha[part], within)
        if "loc" in self.fixed:
            loc = np.full(size, self.fixed["loc"])
        else:
            loc = self.loc_sign * self.moments[0] + np.sqrt(variance / self.count) * special.ndtri(other_slices)
        return {"loc": loc, "scale": np.sqrt(variance), "variance": variance}

    def exact_answer(self, level: float) -> dict[str, Any] | None:
        if self._conjugate is None:
            return None
        weight, alpha, beta = self._conjugate
        known = "loc" in self.fixed
        loc = self.loc_sign * self.fixed["loc"] if known else self.moments[0]
        distribution = FamilyDistribution(
            STUDENT_T, loc, np.sqrt(beta / alpha * (1 if known else 1 + 1 / self.count)), [2 * alpha]
        )
        parts = [{"weight": w, "alpha": a, "beta": b} for w, a, b in zip(weight, alpha, beta, strict=True)]
        return {
            "variance": parts,
            "loss": float(Predictive([(distribution, weight)], *self.centre_and_spread).quantile(level)),
        }

    def exact_procedures(self, level: float, confidence: float) -> dict[str, Array] | None:
        if (
            self.ranges["scale"] != (0, math.inf)
            or self.ranges["loc"] != (-math.inf, math.inf)
            or "scale" in self.fixed
        ):
            return None
        (mean, squares), count, z = self.moments, self.count, special.ndtri(level)
        ends = np.array([(1 - confidence) / 2, (1 + confidence) / 2])
        if "loc" in self.fixed:
            loc = self.loc_sign * self.fixed["loc"]
            mean, squares, df = loc, squares + count * (mean - loc) ** 2, count
            lower, upper = z * np.sqrt(df / special.chdtri(df, ends))
        else:
            df = count - 1
            lower, upper = special.nctdtrit(df, z * math.sqrt(count), ends) / math.sqrt(count)
        c4 = math.sqrt(2 / df) * math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2))
        bound = special.stdtrit(df, level) * math.sqrt(1 + (count - df) / count)
        multiples = {"unbiased": z / c4, "lower": lower, "upper": upper, "bound": bound}
        return {name: np.atleast_1d(mean + k * np.sqrt(squares / df)) for name, k in multiples.items()}

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        drawn = super().prior_draws(rng, size, held)
        return drawn | {"variance": drawn["scale"] ** 2}


@dataclass(frozen=True, eq=False, kw_only=True)
class SummaryTarget(NormalTarget):
    """A normal model that knows only the count, the mean and the sum of squares of its data."""

    summary: tuple[int, float, float]

    independent = False

    @property
    def count(self) -> int:
        return self.summary[0]

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        return self.summary[1:]

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self.summary[1], math.sqrt(self.summary[2] / self.count)

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        Target.observe(self, xp, parameters)

    def with_history(self, history: Array) -> Self:
        plain: Any = NormalTarget(self.family, history, self.priors, self.ranges, self.belief, self.loc_sign)
        return plain

    @property
    def observed(self) -> None:
        return None

    @property
    def usable(self) -> Array:
        return np.True_

    @property
    def evidence_about(self) -> tuple[str, Any]:
        return "a count and a sum of squares", np.array(self.summary)

    def empirical_tail(self) -> None:
        return None

    def transforms(self, parameters: Parameters) -> Any:
        return None

    def pointwise_log_likelihood(self, parameters: Parameters) -> Any:
        return None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NormalRisk(CentredRisk):
    """In place of data it takes `n` and `sum_of_squares`: about `mean`, or about `sample_mean` if that is given."""

    n: Annotated[int, Field(ge=1)] | None = None
    sum_of_squares: Positive | None = None
    sample_mean: float | None = None

    target_kind = NormalTarget

    @property
    def count(self) -> int:
        return self.n or super().count

    @property
    def mean_loss(self) -> float:
        return super().mean_loss if self.sample_mean is None else self.terms.sign * self.sample_mean

    def build_target(self) -> FamilyTarget:
        if self.n is None and self.sum_of_squares is None and self.sample_mean is None:
            return super().build_target()
        if self.data is not None:
            raise InputError("n, sum_of_squares and sample_mean stand in for data. Give them or the data, not both.")
        about = self.mean if self.sample_mean is None else self.sample_mean
        if self.n is None or self.sum_of_squares is None or about is None:
            raise InputError(
                "a summary of the data needs n, sum_of_squares, and the mean or sample_mean that the squares are "
                "taken about. Add what is missing."
            )
        summary = (self.n, self.terms.sign * about, self.sum_of_squares)
        target = SummaryTarget(self.family, self.losses, summary=summary, **self.prior_parts())
        refuse_improper_posterior(target)
        return target
