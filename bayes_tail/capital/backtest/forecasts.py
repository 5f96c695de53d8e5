"""A risk's own forecasts of its past, each made from what was known before."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_tail.capital.backtest.outcomes import Record
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.fast import sample_fast
from bayes_tail.inference.pools import adapted_proposal
from bayes_tail.inference.sample import CHAINS
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.autoregressive import AutoregressiveRisk
from bayes_tail.risks.series.risk import SeriesRisk

_DRAWS = 2000
_DRAWS_ALONG = 100  # where every step has a distribution of its own
_FEWEST_EFFECTIVE = 50
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class _Fit:
    risk: Risk
    draws: Parameters
    end: int  # the first outcome that it has not seen
    at_mode: bool


def _fit(record: Record, first: int, end: int, seed: int) -> _Fit:
    risk = record.risk_from(first, end)
    target = risk.target
    if sample := sample_fast(target, child_seed(seed, "backtest", end), _DRAWS // CHAINS):
        return _Fit(risk, sample.draws, end, at_mode=False)
    # Dozens of NUTS runs would take many minutes. Uneven importance weights still serve for one quantile.
    rng = generator(seed, "backtest", end)
    weighted = adapted_proposal(target, rng, _DRAWS, rounds=4).weigh(target, rng, 2 * _DRAWS)
    if weighted.efficiency[0] * 2 * _DRAWS >= _FEWEST_EFFECTIVE:
        picks = rng.choice(2 * _DRAWS, _DRAWS, p=weighted.weights[:, 0])
        return _Fit(risk, target.parameters_at(weighted.free[:, picks, 0]), end, at_mode=False)
    peak = target.maximise(target.posterior_objective(), tolerance=1e-4)
    if not np.isfinite(peak.height[0]):
        raise InputError("the posterior has no mode.")
    return _Fit(risk, target.parameters_at(peak.point), end, at_mode=True)


def _forecast(fit: _Fit, record: Record, steps: range, level: float) -> Array:
    risk = fit.risk
    from_today = isinstance(risk, SeriesRisk) and risk.start == "today" and not record.are_years
    if not (from_today or isinstance(risk, AutoregressiveRisk)):
        return risk.target.predictive(fit.draws).quantile(level)
    target: Any = risk.target
    stride = max(1, len(next(iter(fit.draws.values()))) // _DRAWS_ALONG)
    draws = {name: values[::stride] for name, values in fit.draws.items()}
    distribution, count = target.forecasts(draws, record.losses[fit.end : steps.stop]), len(next(iter(draws.values())))
    predictive = Predictive([(distribution, np.full((count, 1), 1 / count))], *target.centre_and_spread)
    return predictive.isf(1 - level, tolerance=_TOLERANCE)[-len(steps) :]


def model_forecasts(
    record: Record, steps: range, window: int, refit_every: int, level: float, seed: int
) -> tuple[Array, list[Notice]]:
    """The posterior predictive quantile for each step; NaN until the model can first be fitted."""
    forecasts, fit, failures, modes = np.full(len(steps), np.nan), None, [], 0
    origins = steps[::refit_every]
    for origin in tracked(origins, "Backtesting"):
        try:
            fit = _fit(record, max(origin - window, 0), origin, seed)
            modes += fit.at_mode
        except InputError as error:
            failures.append(str(error))
        if fit is not None:
            served = range(origin, min(origin + refit_every, steps.stop))
            forecasts[served.start - steps.start : served.stop - steps.start] = _forecast(fit, record, served, level)
    notices = []
    if left_out := [expert.name for expert in record.risk.experts if expert not in record.experts]:
        message = (
            f"The backtest is on the basis {record.basis}, and leaves out the answers of {', '.join(left_out)}, which "
            f"are about the {record.risk.basis}."
        )
        notices.append(Notice("backtest-experts", message))
    if failures:
        message = (
            f"In the backtest, {len(failures)} of the {len(origins)} fits could not be made, the first because "
            f"{failures[0]} The last good fit stood in, and steps before any good fit are left out for every method. "
            "A longer backtest.window may help."
        )
        notices.append(Notice("backtest-failed-fits", message))
    if modes:
        message = (
            f"In {modes} of the {len(origins)} fits of the backtest, the fast engine could not sample the posterior, "
            "so its mode was used. Those forecasts leave out the uncertainty of the parameters, and tend to be mild."
        )
        notices.append(Notice("backtest-modes", message))
    return forecasts, notices
