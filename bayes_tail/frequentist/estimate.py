"""The maximum-likelihood fit of a risk, in the user's own terms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.display import Shown
from bayes_tail.core.errors import InputError, Notice, check_level, suggestion
from bayes_tail.frequentist.goodness import distances
from bayes_tail.frequentist.likelihood import Optimum, maximise, quantile_limits
from bayes_tail.frequentist.profile import profile_limits
from bayes_tail.frequentist.results import EstimateResult
from bayes_tail.risks.base import Risk, a_risk, likelihood_of
from bayes_tail.risks.loss_target import LossTarget

if TYPE_CHECKING:
    import pandas as pd

# A profile interval is a search in every other parameter, so the results hold only those that a reader looks for.
_PROFILED = ("loc", "scale", "shape", "df")
_MOST_TO_PROFILE = 4  # parameters in the model


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Shown):
    """Where no maximum exists, every figure is NaN and `notices` says why. Priors play no part; fixed values do."""

    risk: Risk
    optimum: Optimum[LossTarget]

    @property
    def exists(self) -> bool:
        return bool(self.optimum.exists[0])

    @property
    def parameters(self) -> dict[str, float]:
        return {name: self._if_exists(values[0]) for name, values in self.optimum.parameters.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the observed information."""
        names = self.optimum.target.coordinates
        return {name: float(self.optimum.standard_error(name)[0]) for name in names}

    @property
    def loglik(self) -> float:
        """The log likelihood of the modelled series; for a threshold model, of the excesses alone.

        With a covariate in loc, that includes what the model gains over a constant chance of exceeding.
        """
        return self._if_exists(self.optimum.peak.height[0] - self.optimum.target.beyond_rivals[0])

    @property
    def _size(self) -> int:
        return len(self.optimum.target.coordinates) - self.optimum.target.beyond_rivals[1]

    @property
    def aic(self) -> float:
        return 2 * self._size - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.optimum.target.count) * self._size - 2 * self.loglik

    def _if_exists(self, number: float) -> float:
        return float(number) if self.exists else math.nan

    def quantile_loss(self, level: float) -> float:
        return self._if_exists(np.ravel(self.optimum.target.distribution(self.optimum.parameters).quantile(level))[0])

    def quantile(self, level: float = 0.995) -> float:
        """The plug-in quantile."""
        return float(self.risk.terms.from_loss(self.quantile_loss(check_level(level))))

    def level_of(self, period: float) -> float:
        """The level of the outcome that is exceeded once in `period` years (or observations, if years are unknown)."""
        return check_level(1 - 1 / (period * (self.risk.outcomes_per_year or 1)))

    def return_level(self, period: float) -> float:
        return self.quantile(self.level_of(period))

    def quantile_interval(self, level: float = 0.995, confidence: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval for the true quantile. A limit that nothing bounds is infinite."""
        limits = quantile_limits(self.optimum, check_level(level), check_level(confidence))
        lower, upper = (float(self.risk.terms.from_loss(limit[0])) for limit in limits[:: self.risk.terms.sign])
        return lower, upper

    def parameter_interval(self, name: str, confidence: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval for a parameter."""
        target = self.optimum.target
        if name not in target.coordinates:
            raise InputError(f"'{name}' is not an estimated parameter. {suggestion(name, target.coordinates)}")
        lower, upper = profile_limits(target, self.optimum.peak, lambda _, p: p[name], check_level(confidence))
        return self._if_exists(lower[0]), self._if_exists(upper[0])

    @property
    def notices(self) -> list[Notice]:
        if not self.exists:
            message = (
                "There is no regular maximum-likelihood estimate: the likelihood has no maximum inside the range of "
                "the parameters. The classical figures are left out. The Bayesian ones stand, but lean on the prior."
            )
            return [Notice("no-mle", message)]
        if not self.optimum.regular[0]:
            message = (
                "The maximum-likelihood estimate lies at or near the end of a parameter's range, where the usual "
                "theory fails. Standard errors are left out, and profile intervals are rough."
            )
            return [Notice("irregular-mle", message)]
        return []

    def summary(self) -> pd.DataFrame:
        """A DataFrame of estimates and standard errors."""
        import pandas as pd

        return pd.DataFrame({"estimate": self.parameters, "se": self.standard_errors}, index=list(self.parameters))

    def _shown(self) -> list[object]:
        heading = f"Maximum likelihood for '{self.risk.name}' ({self.risk.label})."
        if not self.exists:
            return [heading, *self.notices]
        return [f"{heading} Log likelihood {self.loglik:.3f}, AIC {self.aic:.3f}.", self.summary(), *self.notices]


def can_be_estimated(risk: Risk) -> bool:
    target = risk.target
    return isinstance(target, LossTarget) and target.count > len(target.classical().coordinates)


def kolmogorov_smirnov(estimate: Estimate) -> float:
    """The distance between the data and the fit; NaN where there is no fit, or the model has no such test."""
    optimum = estimate.optimum
    fitted = {name: values[0] for name, values in optimum.parameters.items()}
    transforms = optimum.target.transforms(fitted) if estimate.exists else None
    return math.nan if transforms is None else float(distances(transforms)["kolmogorov_smirnov"])


def estimate_result(estimate: Estimate) -> EstimateResult:
    names = estimate.optimum.target.coordinates
    profiled = (
        [name for name in names if name in _PROFILED] if estimate.exists and len(names) <= _MOST_TO_PROFILE else []
    )
    return EstimateResult(
        parameters=dict(estimate.parameters),
        se=dict(estimate.standard_errors),
        profile={name: estimate.parameter_interval(name) for name in profiled},
        loglik=estimate.loglik,
        aic=estimate.aic,
        bic=estimate.bic,
    )


def maximum_likelihood(risk: Risk) -> Estimate:
    """Fit a risk by maximum likelihood, from several starting points. The answer does not depend on the unit.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> fit = maximum_likelihood(bt.risk("gev", bt.dataset("tornado_deaths")["deaths"]))
    >>> round(fit.parameters["shape"], 2), round(fit.return_level(10), 1)
    (0.89, 44.5)
    """
    target = likelihood_of(a_risk(risk), "maximum likelihood")
    if not can_be_estimated(risk):
        raise InputError(f"{target.count} observations are too few for maximum likelihood. Add data.")
    return Estimate(risk, maximise(target, thorough=True))
