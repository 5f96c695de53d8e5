"""The posterior of a risk, and what it predicts."""

from __future__ import annotations

import functools
import json
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, check_level
from bayes_tail.core.seeds import DEFAULT_SEED, generator
from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.convergence import Diagnostics, mean_error
from bayes_tail.inference.engines import DEFAULT_DRAWS, Engine, sample_target
from bayes_tail.inference.sample import LOSSES, Sample
from bayes_tail.inference.tail_expectation import TailExpectation, tail_expectation
from bayes_tail.inference.traces import sample_in
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.numerics.libraries import Trace, for_arviz
from bayes_tail.risks.base import Risk, a_risk
from bayes_tail.risks.families.risk import FamilyRisk

if TYPE_CHECKING:
    from pandas import DataFrame
    from pymc import Model
    from xarray import DataTree

Several: TypeAlias = Sequence[float] | Array  # or a pandas Series, which gives a Series back


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Shown):
    """An immutable result. Values go in and come out in the user's own terms, on the risk's basis."""

    risk: Risk
    sample: Sample

    @classmethod
    def from_trace(cls, risk: Risk, trace: Trace, *, model: Model | None = None) -> Posterior:
        """The posterior in what `pm.sample` returned for `risk.to_pymc()`, which you may have extended.

        The draws are checked for convergence as any others are, and under a linear pool of experts for a missed peak.
        Predictions use the risk's own distribution, so an extension must act through the risk's parameters, as further
        data or a further prior do.

        Parameters
        ----------
        model
            The model that was sampled. Give it if you extended a linear pool, since that moves the experts' weights.
        """
        return cls(risk, sample_in(a_risk(risk).target, trace, model))

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, the effective draws and the divergences; and whether they pass, as `converged`."""
        return self.sample.diagnostics

    @property
    def draws(self) -> dict[str, Array]:
        """The draws of every parameter."""
        return dict(self.sample.draws)

    @functools.cached_property
    def predictive(self) -> Predictive:
        return self.risk.target.predictive(self.sample.draws)

    @property
    def distribution(self) -> Distribution:
        """The distribution of the next loss under each draw."""
        return self.predictive.parts[0][0]

    law = distribution  # the released name

    @overload
    def quantile(self, level: float = 0.995) -> float: ...
    @overload
    def quantile(self, level: Several) -> Array: ...
    def quantile(self, level: float | Several = 0.995) -> float | Array:
        """The predictive quantile: the x at which the posterior mean of P(worse than x) is 1 - level.

        Like `exceedance_probability` and `return_level`, it takes a number, or a list, array or Series of them.
        """
        return _each(lambda p: self.risk.terms.from_loss(self.predictive.quantile(check_level(p))), level)

    def quantile_error(self, level: float = 0.995) -> float:
        """The Monte Carlo standard error of `quantile`."""
        loss = float(self.predictive.quantile(check_level(level)))
        return abs(float(np.diff(self.risk.terms.from_loss(loss + np.array([0, self.loss_error(loss)])))[0]))

    def survival_error(self, loss: float) -> float:
        with quietly():
            return mean_error(self.sample.by_chain(np.exp(self.distribution.logsf(loss))))

    def loss_error(self, loss: float) -> float:
        """How far the Monte Carlo error of the predictive survival at `loss` moves that point."""
        return shift_for_error(self.predictive, loss, self.survival_error(loss))

    @overload
    def exceedance_probability(self, value: float) -> float: ...
    @overload
    def exceedance_probability(self, value: Several) -> Array: ...
    def exceedance_probability(self, value: float | Several) -> float | Array:
        """The predictive probability that the next outcome is strictly worse than `value`."""
        return _each(self._exceedance_probability, value)

    def _exceedance_probability(self, value: float) -> Array:
        loss = self.risk.terms.to_loss(value)
        return self.risk.terms.chance_beyond(loss, self.predictive.survival(loss))

    @overload
    def return_level(self, period: float) -> float: ...
    @overload
    def return_level(self, period: Several) -> Array: ...
    def return_level(self, period: float | Several) -> float | Array:
        """The predictive level that is exceeded once in `period` years on average.

        Where the number of observations in a year is unknown, the period counts observations.
        """
        return _each(self._return_level, period)

    def _return_level(self, period: float) -> float:
        outcomes = period * (self.risk.outcomes_per_year or 1)
        if not outcomes > 1:
            raise InputError(f"a return period must be longer than one observation, but is {period:g}.")
        return float(self.risk.terms.from_loss(self.predictive.isf(1 / outcomes)))

    def true_quantiles(self, level: float = 0.995) -> Array:
        """Draws of the quantile that each set of parameters implies."""
        return self.risk.terms.from_loss(self.distribution.quantile(check_level(level)))

    def cte(self, level: float = 0.995, cap: float | None = None) -> TailExpectation:
        """The conditional tail expectation: the mean outcome over the worst 1 - level, capped at `cap` if given."""
        return tail_expectation(self.risk, self.sample, check_level(level), self.risk.cte_cap if cap is None else cap)

    def simulate(self, size: int, seed: int = DEFAULT_SEED) -> Array:
        """Outcomes from the posterior predictive distribution, each under a draw of its own."""
        rng = generator(seed, "predictive")
        chosen = rng.integers(self.sample.size, size=size)
        distribution = self.risk.target.distribution(
            {name: values[chosen] for name, values in self.sample.draws.items()}
        )
        return self.risk.terms.from_loss(distribution.draw(rng, (size,)))

    def summary(self) -> DataFrame:
        """A DataFrame with the mean, standard deviation, median and central 95% of each parameter."""
        import pandas as pd

        return pd.DataFrame(self.sample.summary()).T

    def to_datatree(self) -> DataTree:
        """An `xarray.DataTree` in ArviZ's layout, with the priors, the seed and the versions as attributes."""
        risk = self.risk
        return self.sample.to_datatree(
            {LOSSES: risk.losses} if len(risk.losses) else None,
            risk=risk.name,
            model=risk.model,
            basis=str(risk.basis),
            priors=json.dumps(risk.target.describe_priors()),
        )

    def to_arviz(
        self, *, log_likelihood: bool = False, posterior_predictive: bool = False, prior: bool = False
    ) -> Trace:
        """What the installed ArviZ takes: the DataTree from version 1, and an `InferenceData` before it.

        Parameters
        ----------
        log_likelihood
            Add a number for each draw and each observation in the likelihood, for `arviz.loo` and `arviz.compare`.
            Compare only models of the same observations, such as those over one threshold.
        posterior_predictive
            Add those observations as each draw simulates them, on the loss scale, for ArviZ's predictive plots. In a
            model of excesses, `observed_data` then holds only the losses above the threshold.
        prior
            Add draws of the parameters whose priors are proper; and `prior_predictive`, if all are.

        Examples
        --------
        >>> import bayes_tail as bt
        >>> fitted = bt.sample(bt.risk("gev", bt.dataset("tornado_deaths")["deaths"]), engine="fast", draws=400)
        >>> fitted.to_arviz(posterior_predictive=True)["posterior_predictive"]["losses"].shape
        (4, 100, 23)
        """
        from bayes_tail.inference.arviz_groups import log_likelihood_group, predictive_groups, prior_groups

        tree = self.to_datatree()
        wanted = {log_likelihood_group: log_likelihood, predictive_groups: posterior_predictive, prior_groups: prior}
        for groups_of in (groups_of for groups_of, is_wanted in wanted.items() if is_wanted):
            for name, dataset in groups_of(self.risk, self.sample).items():
                tree[name] = dataset
        return for_arviz(tree)

    def _shown(self) -> list[Showable]:
        risk = self.risk
        heading = f"Posterior of '{risk.name}': {risk.label}, {risk.count:,} observations."
        if "loc" in self.sample.uncertain and isinstance(risk, FamilyRisk) and risk.loc_sign != risk.terms.sign:
            heading += f" loc is that of minus the {'log returns' if risk.terms.compounding else 'values'}."
        return [heading, self.summary(), repr(self.diagnostics), *self.sample.notices]


def _each(answer: Callable[[float], Numeric], asked: float | Several) -> float | Array:
    """A float for a number, an array for a list or an array, and a Series for a Series."""
    answers = np.reshape([float(answer(one)) for one in np.ravel(asked)], np.shape(asked))
    pandas = sys.modules.get("pandas")  # which is slow to import, and is loaded already if this is a Series
    if pandas and isinstance(asked, pandas.Series):
        return pandas.Series(answers, index=asked.index, name=asked.name)
    return answers if answers.ndim else float(answers)


def shift_for_error(predictive: Predictive, loss: float, survival_error: float) -> float:
    """The distance by which an error in the survival probability moves a quantile."""
    if not math.isfinite(loss + survival_error):
        return math.nan
    if predictive.discrete:
        return 0.0
    if predictive.simulated:  # its survival is a step function, which has no density
        survival = float(predictive.survival(loss))
        if survival == 0:
            return 0.0
        ends = max(survival - survival_error, survival / 2), survival + survival_error
        return float(predictive.isf(ends[0]) - predictive.isf(ends[1])) / 2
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
    return Posterior(risk, sample_target(a_risk(risk).target, engine, seed, draws))
