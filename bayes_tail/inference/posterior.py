"""The posterior of a risk, and what it predicts."""

from __future__ import annotations

import functools
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tail.display import Shown
from bayes_tail.distributions.law import Law
from bayes_tail.distributions.namespace import Array, quietly
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.errors import InputError, check_level
from bayes_tail.inference.convergence import Diagnostics, mean_error
from bayes_tail.inference.engines import DEFAULT_DRAWS, Engine, sample_target
from bayes_tail.inference.sample import Sample
from bayes_tail.inference.tail_expectation import TailExpectation, tail_expectation
from bayes_tail.risks.base import Risk
from bayes_tail.seeds import DEFAULT_SEED, generator


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Shown):
    """An immutable result. Values go in and come out in the user's own terms, on the risk's basis."""

    risk: Risk
    sample: Sample

    @property
    def diagnostics(self) -> Diagnostics:
        return self.sample.diagnostics

    @property
    def draws(self) -> dict[str, Array]:
        """The draws of every parameter."""
        return dict(self.sample.draws)

    @functools.cached_property
    def predictive(self) -> Predictive:
        return self.risk.target.predictive(self.sample.draws)

    @property
    def law(self) -> Law:
        """The distribution of the next loss under each draw."""
        return self.predictive.parts[0][0]

    def quantile(self, level: float = 0.995) -> float:
        """The predictive quantile: the x at which the posterior mean of P(worse than x) is 1 - level."""
        return float(self.risk.terms.from_loss(self.predictive.quantile(check_level(level))))

    def quantile_error(self, level: float = 0.995) -> float:
        """The Monte Carlo standard error of `quantile`."""
        loss = float(self.predictive.quantile(check_level(level)))
        return abs(float(np.diff(self.risk.terms.from_loss(loss + np.array([0, self.loss_error(loss)])))[0]))

    def survival_error(self, loss: float) -> float:
        with quietly():
            return mean_error(self.sample.by_chain(np.exp(self.law.logsf(loss))))

    def loss_error(self, loss: float) -> float:
        """How far the Monte Carlo error of the predictive survival at `loss` moves that point."""
        return shift_for_error(self.predictive, loss, self.survival_error(loss))

    def exceedance_probability(self, value: float) -> float:
        """The predictive probability that the next outcome is strictly worse than `value`."""
        return float(self.predictive.survival(self.risk.terms.to_loss(value)))

    def return_level(self, period: float) -> float:
        """The predictive level that is passed once in `period` years on average.

        Where the number of observations in a year is unknown, the period counts observations.
        """
        outcomes = period * (self.risk.outcomes_per_year or 1)
        if not outcomes > 1:
            raise InputError(f"a return period must be longer than one observation, but is {period:g}.")
        return float(self.risk.terms.from_loss(self.predictive.isf(1 / outcomes)))

    def true_quantiles(self, level: float = 0.995) -> Array:
        """Draws of the quantile that each set of parameters implies."""
        return self.risk.terms.from_loss(self.law.quantile(check_level(level)))

    def cte(self, level: float = 0.995, cap: float | None = None) -> TailExpectation:
        """The conditional tail expectation: the mean outcome over the worst 1 - level, capped at `cap` if given."""
        return tail_expectation(self.risk, self.sample, check_level(level), self.risk.cte_cap if cap is None else cap)

    def simulate(self, size: int, seed: int = DEFAULT_SEED) -> Array:
        """Outcomes from the posterior predictive distribution, each under a draw of its own."""
        rng = generator(seed, "predictive")
        chosen = rng.integers(len(next(iter(self.sample.draws.values()))), size=size)
        law = self.risk.target.law({name: values[chosen] for name, values in self.sample.draws.items()})
        return self.risk.terms.from_loss(law.draw(rng, (size,)))

    def summary(self) -> Any:
        """A DataFrame with the mean, standard deviation, median and central 95% of each parameter."""
        import pandas as pd

        return pd.DataFrame(self.sample.summary()).T

    def to_datatree(self) -> Any:
        """An `xarray.DataTree` that ArviZ reads, with the priors, the seed and the versions as attributes."""
        risk = self.risk
        return self.sample.to_datatree(
            {"losses": risk.losses} if len(risk.losses) else None,
            risk=risk.name,
            model=risk.model,
            basis=str(risk.basis),
            priors=json.dumps(risk.target.describe_priors()),
        )

    def _shown(self) -> list[Any]:
        risk = self.risk
        heading = f"Posterior of '{risk.name}': {risk.label}, {risk.count:,} observations."
        if "loc" in self.sample.uncertain and getattr(risk, "loc_sign", risk.terms.sign) != risk.terms.sign:
            heading += f" loc is that of minus the {'log returns' if risk.terms.compounding else 'values'}."
        return [heading, self.summary(), repr(self.diagnostics), *self.sample.notices]


def shift_for_error(predictive: Predictive, loss: float, survival_error: float) -> float:
    """The distance by which an error in the survival probability moves a quantile."""
    if not math.isfinite(loss + survival_error):
        return math.nan
    if predictive.discrete:
        return 0.0
    step = 1e-4 * np.abs(loss - predictive.centre) + 1e-4 * predictive.spread
    density = float(np.ravel((predictive.survival(loss - step) - predictive.survival(loss + step)) / (2 * step))[0])
    return survival_error / density if density > 0 else math.nan


def sample(risk: Risk, *, engine: Engine = "nuts", seed: int = DEFAULT_SEED, draws: int = DEFAULT_DRAWS) -> Posterior:
    """Draw from the posterior of a risk.

    Parameters
    ----------
    engine
        ``"nuts"`` samples the PyMC model. ``"fast"`` samples the same posterior without PyMC.
    draws
        The number of draws, over four chains together.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> claims = bt.risk("normal", [9.1, 10.4, 8.7, 11.9, 10.2, 9.6, 12.3, 10.8])
    >>> round(bt.sample(claims, engine="fast").quantile(0.995))
    15
    """
    return Posterior(risk, sample_target(risk.target, engine, seed, draws))
