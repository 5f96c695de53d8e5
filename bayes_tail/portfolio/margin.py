"""One fitted risk, as a total sees it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.average import Average
from bayes_tail.core.errors import InputError
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array, Parameters, quietly
from bayes_tail.numerics.strata import representatives
from bayes_tail.portfolio.tables import LossTable, tabulated
from bayes_tail.risks.base import Risk
from bayes_tail.risks.protocols import DrawsItself, LossModel

WORLDS = 500  # the posterior draws that stand for a risk, or for a copula

_TIE_BREAK = 1e-7  # far below any chance that matters, and far above rounding


@dataclass(frozen=True, eq=False)
class Margin:
    own: Posterior
    average: Average  # of its robustness set, or of `own` alone
    level: float

    @property
    def risk(self) -> Risk:
        return self.own.risk

    @property
    def name(self) -> str:
        return self.risk.name

    @functools.cached_property
    def _quantile(self) -> tuple[float, float]:
        loss, error = self.average.predictive_quantile(self.level)
        if not math.isfinite(loss):
            raise InputError(
                f"{self.name} has no finite capital of its own, so neither has a total. Narrow its priors."
            )
        return loss, error

    @property
    def capital(self) -> float:
        """On its own: the predictive quantile."""
        return float(self.risk.terms.capital(self._quantile[0]))

    @property
    def capital_error(self) -> float:
        loss, error = self._quantile
        return float(self.risk.terms.capital(loss + error)) - self.capital if math.isfinite(error) else 0.0

    @functools.cached_property
    def median(self) -> float:
        return float(self.risk.terms.capital(self.average.predictive.quantile(0.5)))

    @property
    def is_uncertain(self) -> bool:
        return len(self.average.posteriors) > 1 or bool(self.average.posteriors[0].sample.uncertain)

    @functools.cached_property
    def worlds(self) -> list[tuple[LossModel, Parameters]]:
        """Equally likely draws, chosen to keep the predictive chance of exceeding the risk's own capital."""
        posteriors = self.average.posteriors
        chances = [_severity(each, self._quantile[0]) for each in posteriors]
        picks = representatives(chances, self.average.weights, WORLDS if self.is_uncertain else 1)
        return [
            (each.risk.target, {name: values[draws] for name, values in each.sample.draws.items()})
            for each, draws in zip(posteriors, picks, strict=True)
            if len(draws)
        ]

    @functools.cached_property
    def table(self) -> LossTable:
        distributions = [
            (target.distribution(parameters), world_count(parameters)) for target, parameters in self.worlds
        ]
        with quietly():
            table = tabulated(distributions, self.risk.terms)
        if not np.isfinite(table.rows).all():
            raise InputError(f"the tail of {self.name} is too heavy to simulate. Narrow its priors.")
        return table

    @functools.cached_property
    def own_model(self) -> Margin:
        """Without the rest of its robustness set."""
        alone = list(self.average.posteriors) == [self.own]
        return self if alone else Margin(self.own, Average([self.own]), self.level)


def _severity(posterior: Posterior, loss: float) -> Array:
    """Each draw's chance of exceeding `loss`.

    A user's parameters may all but fix the outcome, so that most chances are 0. The median breaks such ties.
    """
    with quietly():
        chances = posterior.sample.by_chain(np.exp(posterior.distribution.logsf(np.asarray(loss)))).ravel()
    if not isinstance(posterior.risk.target, DrawsItself):
        return chances
    medians = posterior.sample.by_chain(posterior.distribution.quantile(0.5)).ravel()
    return chances + _TIE_BREAK * medians.argsort().argsort() / len(medians)


def world_count(parameters: Parameters) -> int:
    return len(next(iter(parameters.values())))
