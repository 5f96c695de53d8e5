"""Forecasts over any horizon, and the states behind them, from a fitted hidden Markov or GARCH model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol, get_args, runtime_checkable

import numpy as np

from bayes_tail.core.errors import InputError, check_level, suggestion
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.numerics.backend import Array, Numeric, Parameters, quietly
from bayes_tail.risks.base import Risk
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.series.risk import LONGEST_HORIZON, SeriesRisk
from bayes_tail.risks.series.target import HorizonOutcome, SeriesTarget, Start, Summary

if TYPE_CHECKING:
    from pandas import DataFrame

_DRAWS_ALONG = 200  # each is a pass along the whole history, and these settle a plotted line
_ALMOST_NEVER = 1e-9


@runtime_checkable
class _Sampled(Protocol):
    """A `Posterior`, which belongs to a higher floor."""

    @property
    def risk(self) -> Risk: ...

    @property
    def draws(self) -> Parameters: ...


class _Peak(Protocol):
    @property
    def target(self) -> LossTarget: ...

    @property
    def parameters(self) -> Parameters: ...


@runtime_checkable
class _Maximised(Protocol):
    """An `Estimate`, likewise."""

    @property
    def risk(self) -> Risk: ...

    @property
    def exists(self) -> bool: ...

    @property
    def optimum(self) -> _Peak: ...


def terms_for(risk: SeriesRisk, steps: int, of: Summary) -> Terms:
    """`worst_possible` limits the risk's own outcome, and says nothing of other horizons."""
    own = risk.predicted
    is_own = steps == own.steps and (of == own.of or steps == 1)
    return risk.terms if is_own else risk.terms.unlimited


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The predictive distribution of one outcome. Values go in and come out in the user's own terms."""

    risk: SeriesRisk
    outcome: HorizonOutcome
    predictive: Predictive

    @classmethod
    def of(cls, risk: SeriesRisk, target: SeriesTarget, draws: Parameters, outcome: HorizonOutcome) -> Forecast:
        size = len(next(iter(draws.values())))
        mean, spread = target.typical
        parts = [(target.forecast(draws, outcome), np.full(size, 1 / size))]
        return cls(risk, outcome, Predictive(parts, mean * outcome.terms, spread * outcome.terms**0.5))

    @property
    def _terms(self) -> Terms:
        return terms_for(self.risk, self.outcome.steps, self.outcome.of)

    def quantile(self, level: float = 0.995) -> float:
        """The outcome that is exceeded with probability 1 - level."""
        return float(self._terms.from_loss(self.predictive.quantile(check_level(level))))

    def exceedance_probability(self, value: float) -> float:
        """The probability that the outcome is strictly worse than `value`."""
        loss = self._terms.to_loss(value)
        return float(self._terms.chance_beyond(loss, self.predictive.survival(loss)))

    def _beyond(self, loss: Numeric, *, compounding: bool = False) -> float:
        distribution = self.predictive.parts[0][0]
        with quietly():
            return float(np.mean(distribution.stop_loss(loss, self._terms.worst_loss, compounding=compounding)))

    def cte(self, level: float = 0.995) -> float:
        """The mean outcome over the worst 1 - level. An atom at the quantile is split."""
        terms = self._terms
        loss = terms.limited(self.predictive.quantile(check_level(level)))
        excess = self._beyond(loss, compounding=terms.simple_returns) / (1 - level)
        return float(terms.from_loss(loss) + terms.sign * excess)

    def mean_loss(self) -> float:
        """The mean loss. For returns, that is minus the mean log return."""
        floor = self._terms.limited(self.predictive.parts[0][0].quantile(_ALMOST_NEVER))
        return float(np.mean(floor)) + self._beyond(floor)

    def __repr__(self) -> str:
        steps = self.outcome.steps
        start = self.risk.start_in_words(self.outcome.start)
        kind = {"total": "the total of the next", "maximum": "the worst of the next", "observation": "the last of"}
        what = "the next observation" if steps == 1 else f"{kind[self.outcome.of]} {steps:,} observations"
        return f"Forecast of {what}, {start}: 99.5% point {self.risk.terms.show(self.quantile())}"


def steps_in(risk: SeriesRisk, horizon: int | str) -> int:
    if horizon == "year" and risk.year is None:
        raise InputError('a horizon of "year" needs dated data, or observations_per_year. Add one, or give a number.')
    steps = risk.year if horizon == "year" else horizon
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or not 1 <= steps <= LONGEST_HORIZON:
        raise InputError(f'a horizon is "year" or a number of steps from 1 to {LONGEST_HORIZON:,}, not {steps!r}.')
    return int(steps)


def _opened(fit: _Sampled | _Maximised) -> tuple[SeriesRisk, SeriesTarget, Parameters]:
    """The risk, target and parameters of a posterior or of a maximum-likelihood estimate."""
    if not isinstance(fit, _Sampled | _Maximised) or not isinstance(fit.risk, SeriesRisk):
        raise InputError("this needs a hidden Markov or GARCH model, fitted by sample or by maximum_likelihood.")
    if isinstance(fit, _Sampled):
        return fit.risk, fit.risk.target, fit.draws
    if not fit.exists:
        raise InputError("there is no maximum-likelihood estimate for these data. Use the posterior, from sample.")
    assert isinstance(fit.optimum.target, SeriesTarget)
    return fit.risk, fit.optimum.target, fit.optimum.parameters


def thinned(draws: Parameters, most: int) -> Parameters:
    size = len(next(iter(draws.values())))
    return {name: values[:: math.ceil(size / most)] for name, values in draws.items()}


def forecast(
    fit: _Sampled | _Maximised, horizon: int | Literal["year"] = 1, *, of: Summary = "total", start: Start | None = None
) -> Forecast:
    """Forecast a hidden Markov or GARCH model. Each draw of the parameters holds for the whole horizon.

    Parameters
    ----------
    fit
        A `Posterior`, or an `Estimate` for the plug-in forecast.
    horizon
        A number of observations, or ``"year"``.
    of
        ``"total"``: their sum, which for returns is the compounded return. ``"maximum"``: the worst of them.
        ``"observation"``: the last of them alone.
    start
        ``"today"``, ``"long-run"``, the number of the state that the chain is in now, or for GARCH the standard
        deviation of the next observation. By default, the risk's own `start`.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> known = {"transition": [[0.9, 0.1], [0.3, 0.7]], "prior": {"rate_1": 2, "rate_2": 10}}
    >>> storms = bt.sample(bt.risk("poisson-hmm", [1, 3, 2, 12], **known), engine="fast")
    >>> round(forecast(storms, 2, start=2).mean_loss(), 2)
    13.76
    """
    risk, target, draws = _opened(fit)
    if of not in get_args(Summary):
        raise InputError(f"of: '{of}' is not known. {suggestion(str(of), get_args(Summary))}")
    outcome = HorizonOutcome(steps_in(risk, horizon), of, risk.checked_start(risk.start if start is None else start))
    return Forecast.of(risk, target, draws, outcome)


def state_history(fit: _Sampled | _Maximised) -> DataFrame:
    """A DataFrame of what the model makes of each step of the history.

    For a hidden Markov model: `filtered_k`, the probability of state k given the data up to that step; `smoothed_k`,
    given all the data, later ones included; and `viterbi`, the likeliest whole path. For GARCH: `mean` and
    `volatility`, each given the data before that step. All of them use parameters that were fitted to the whole
    history, so none is a backtest. A posterior's figures are averages over its draws, and its path is that of the
    posterior mean.

    Examples
    --------
    >>> import bayes_tail as bt
    >>> counts = bt.risk("poisson-hmm", [1, 2, 0, 1, 9, 12, 10, 2, 1])
    >>> state_history(bt.maximum_likelihood(counts))["viterbi"].tolist()
    [1, 1, 1, 1, 2, 2, 2, 1, 1]
    """
    import pandas as pd

    risk, target, draws = _opened(fit)
    losses, dates = risk.timeline
    return pd.DataFrame({"value": risk.terms.from_loss(losses), **history_columns(target, draws)}, index=dates)


def history_columns(target: SeriesTarget, draws: Parameters) -> dict[str, Array]:
    return target.history_columns(thinned(draws, _DRAWS_ALONG), {name: x.mean() for name, x in draws.items()})
