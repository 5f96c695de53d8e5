"""The normal model, whose posterior has a closed form under an inverse gamma prior on the variance."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.distributions.family import FamilyDistribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, RootPrior
from bayes_tail.distributions.symmetric import STUDENT_T
from bayes_tail.numerics.backend import Array, Namespace, Parameters
from bayes_tail.risks.base import Positive
from bayes_tail.risks.families.observations.observed import ObservedLosses
from bayes_tail.risks.families.risk import CentredRisk
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.families.variables import OBSERVED, labelled_data
from bayes_tail.risks.loss_target import ExactAnswer, LossTarget


@dataclass(frozen=True, eq=False)
class NormalTarget(FamilyTarget):
    """Adds the closed forms of a plain sample (Gelman and others, Bayesian Data Analysis, chapters 2 and 3)."""

    @property
    def _has_moments(self) -> bool:
        """Whether the count, the mean and the sum of squares say all that the data do."""
        return self.independent

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean loss, and the sum of squares about it."""
        mean = self.history.sum(axis=-1) / max(self.count, 1)
        return mean, ((self.history - mean[..., None]) ** 2).sum(axis=-1)

    def constrain(self, xp: Namespace, free: Sequence[Array] | Array) -> tuple[Parameters, Array]:
        parameters, log_jacobian = super().constrain(xp, free)
        if "scale" not in self.fixed:
            parameters["variance"] = parameters["scale"] ** 2
        return parameters, log_jacobian

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        if not self._has_moments:
            return super().log_likelihood(xp, parameters)
        count = xp.data("count", self.count)
        mean, squares = map(xp.data, ("mean", "squares"), self.moments)
        about_loc = squares + count * (mean - self.loc_sign * parameters["loc"]) ** 2
        at_loc = self.family.logpdf(xp, 0.0) - xp.log(parameters["scale"])
        return count * at_loc - about_loc / (2 * parameters["scale"] ** 2)

    def prior_variables(self, xp: Namespace) -> Parameters:
        import pymc as pm

        parameters = replace(self.family_priors(), variance="variance").variables()
        self.with_peers(xp, parameters)
        if "scale" not in self.fixed and "variance" not in pm.modelcontext(None).named_vars:
            pm.Deterministic("variance", parameters["scale"] ** 2)
        return parameters

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        if not self.independent or not self.count:
            return super().observe(xp, parameters)
        losses, dimension = self._losses_in_model()
        pm.Normal(OBSERVED, self.loc_sign * parameters["loc"], parameters["scale"], observed=losses, dims=dimension)

    @functools.cached_property
    def _conjugate(self) -> tuple[Array, Array, Array] | None:
        """The weights, alphas and betas of the inverse gammas that make up the posterior of the variance."""
        if self.prior.peers is not None or self.prior.drifts:
            return None
        mixture, loc = self._variance_prior(), self.priors["loc"]
        if mixture is None or not (loc.is_fixed or loc == FLAT) or self.history.ndim > 1 or not self._has_moments:
            return None
        weight, alpha, beta = np.array(mixture).T
        mean, squares = self.moments
        if loc.is_fixed:
            squares = squares + self.count * (mean - self.loc_sign * self.fixed["loc"]) ** 2
        new_alpha = alpha + (self.count if loc.is_fixed else self.count - 1) / 2
        new_beta = beta + squares / 2
        if len(weight) > 1:
            before = alpha * np.log(beta) - special.gammaln(alpha)
            after = new_alpha * np.log(new_beta) - special.gammaln(new_alpha)
            weight = special.softmax(np.log(weight) + before - after)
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

    def exact_answer(self, level: float) -> ExactAnswer | None:
        if self._conjugate is None:
            return None
        weight, alpha, beta = self._conjugate
        known = "loc" in self.fixed
        loc = self.loc_sign * self.fixed["loc"] if known else self.moments[0]
        scale = np.sqrt(beta / alpha * (1 if known else 1 + 1 / self.count))
        distribution = FamilyDistribution(STUDENT_T, loc, scale, [2 * alpha])
        parts = [{"weight": w, "alpha": a, "beta": b} for w, a, b in zip(weight, alpha, beta, strict=True)]
        return {
            "variance": parts,
            "loss": float(Predictive([(distribution, weight)], *self.centre_and_spread).quantile(level)),
        }

    def exact_procedures(self, level: float, confidence: float) -> dict[str, Array] | None:
        """The sample mean plus multiples of the sample standard deviation s.

        E[s] = c4 sigma gives the unbiased quantile. The limits come from the non-central t, or from the chi-squared if
        the mean is known, and the bound from Student's t (Hahn and Meeker, Statistical Intervals).
        """
        bounded = self.ranges["scale"] != (0, math.inf) or self.ranges["loc"] != (-math.inf, math.inf)
        if bounded or "scale" in self.fixed or not self._has_moments:
            return None
        mean, squares = self.moments
        count, z = self.count, special.ndtri(level)
        ends = np.array([(1 - confidence) / 2, (1 + confidence) / 2])
        if "loc" in self.fixed:
            loc = self.loc_sign * self.fixed["loc"]
            mean, squares = np.asarray(loc), squares + count * (mean - loc) ** 2
            df = count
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

    @property
    def independent(self) -> bool:
        return False

    @property
    def _has_moments(self) -> bool:
        return True

    @property
    def count(self) -> int:
        return self.summary[0]

    @property
    def bounded_count(self) -> int:
        return self.count

    @functools.cached_property
    def moments(self) -> tuple[Array, Array]:
        return np.asarray(self.summary[1]), np.asarray(self.summary[2])

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        mean, squares = self.moments
        return mean, np.sqrt(squares / self.count)

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        """The mean is normal, and the sum of squares is the variance times a chi-squared, independently."""
        import pymc as pm

        count, mean, squares = self.summary
        loc, scale = self.loc_sign * parameters["loc"], parameters["scale"]
        if "loc" in self.fixed:
            df = count
            squares += count * (mean - self.loc_sign * self.fixed["loc"]) ** 2
        elif count > 1:
            df = count - 1
            seen, dimension = labelled_data("mean_loss", np.array([mean]), "summary")
            pm.Normal("sample_mean", loc, scale / math.sqrt(count), observed=seen, dims=dimension)
        else:  # one observation leaves no squares to have a distribution
            pm.Potential("likelihood", self.log_likelihood(xp, parameters))
            return
        seen, dimension = labelled_data("sum_of_squares", np.array([squares]), "summary")
        pm.Gamma(OBSERVED, alpha=df / 2, beta=1 / (2 * scale**2), observed=seen, dims=dimension)

    def with_history(self, history: Array) -> NormalTarget:
        return NormalTarget(self.family, self.prior, ObservedLosses(history))

    def with_length(self, count: int) -> NormalTarget:
        return self.with_history(np.arange(1.0, count + 1))

    @property
    def observed(self) -> None:
        return None

    @property
    def usable(self) -> Array:
        return np.array(True)

    @property
    def evidence_about(self) -> tuple[str, Array]:
        return "a count and a sum of squares", np.array(self.summary)

    def transforms(self, parameters: Parameters) -> None:
        return None

    def pointwise_log_likelihood(self, parameters: Parameters) -> None:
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

    def build_target(self) -> LossTarget:
        if self.n is None and self.sum_of_squares is None and self.sample_mean is None:
            return super().build_target()
        self.refuse_unsuited_keys()
        if self.data is not None:
            raise InputError("n, sum_of_squares and sample_mean stand in for data. Give them or the data, not both.")
        about = self.mean if self.sample_mean is None else self.sample_mean
        if self.n is None or self.sum_of_squares is None or about is None:
            raise InputError(
                "a summary of the data needs n, sum_of_squares, and the mean or sample_mean that the squares are "
                "taken about. Add what is missing."
            )
        summary = (self.n, self.terms.sign * about, self.sum_of_squares)
        target = SummaryTarget(self.family, self.joint_prior(), ObservedLosses(self.losses), summary=summary)
        target.refuse_improper_posterior()
        return target
