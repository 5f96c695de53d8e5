"""A risk's own forecasts of its past, each made from what was known before."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.capital.backtest.outcomes import Outcomes
from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed, generator
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.inference.fast import sample_fast
from bayes_tail.inference.pools import adapted_proposal
from bayes_tail.inference.sample import CHAINS
from bayes_tail.numerics.backend import Array, Parameters
from bayes_tail.risks.base import Risk, likelihood_of
from bayes_tail.risks.families.autoregressive import AutoregressiveTarget
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.risks.series.target import SeriesTarget

_DRAWS = 2000
_DRAWS_ALONG = 100  # where every step has a distribution of its own
_FEWEST_EFFECTIVE = 50  # importance draws; with fewer, the mode is used and a notice says so
_TOLERANCE = 1e-5  # of each forecast's root search, well inside its Monte Carlo error


@dataclass(frozen=True, eq=False)
class _PastFit:
    risk: Risk
    draws: Parameters
    end: int  # the first outcome that it has not seen
    at_mode: bool


def _fit(outcomes: Outcomes, first: int, end: int, seed: int) -> _PastFit:
    risk = outcomes.risk_from(first, end)
    target = likelihood_of(risk, "a backtest")
    if sample := sample_fast(target, child_seed(seed, "backtest", end), _DRAWS // CHAINS):
        return _PastFit(risk, sample.draws, end, at_mode=False)
    # Dozens of NUTS runs would take many minutes. Uneven importance weights still serve for one quantile.
    rng = generator(seed, "backtest", end)
    weighted = adapted_proposal(target, rng, _DRAWS, rounds=4).weigh(target, rng, 2 * _DRAWS)
    if weighted.efficiency[0] * 2 * _DRAWS >= _FEWEST_EFFECTIVE:
        picks = rng.choice(2 * _DRAWS, _DRAWS, p=weighted.weights[:, 0])
        return _PastFit(risk, target.parameters_at(weighted.free[:, picks, 0]), end, at_mode=False)
    peak = target.maximise(target.posterior_objective(), tolerance=1e-4)
    if not np.isfinite(peak.height[0]):
        raise InputError("the posterior has no mode.")
    return _PastFit(risk, target.parameters_at(peak.point), end, at_mode=True)


def _forecast(fit: _PastFit, outcomes: Outcomes, steps: range, level: float) -> Array:
    risk, target = fit.risk, fit.risk.target
    from_today = isinstance(risk, SeriesRisk) and risk.start == "today" and not outcomes.are_years
    if not (isinstance(target, AutoregressiveTarget) or (isinstance(target, SeriesTarget) and from_today)):
        return target.predictive(fit.draws).quantile(level)
    # The parameters stay as they were fitted, but each step starts from the outcomes before it.
    drawn = len(next(iter(fit.draws.values())))
    kept = np.arange(0, drawn, max(1, drawn // _DRAWS_ALONG))
    draws = {name: values[kept] for name, values in fit.draws.items()}
    distribution = target.forecasts(draws, outcomes.losses[fit.end : steps.stop])
    predictive = Predictive([(distribution, np.full((len(kept), 1), 1 / len(kept)))], *target.centre_and_spread)
    return predictive.isf(1 - level, tolerance=_TOLERANCE)[-len(steps) :]


def model_forecasts(
    outcomes: Outcomes, steps: range, window: int, refit_every: int, level: float, seed: int
) -> tuple[Array, list[Notice]]:
    """The posterior predictive quantile for each step; NaN until the model can first be fitted."""
    forecasts = np.full(len(steps), np.nan)
    fit = None
    failures = []
    modes = 0
    origins = steps[::refit_every]
    for origin in tracked(origins, "Backtesting"):
        try:
            fit = _fit(outcomes, max(origin - window, 0), origin, seed)
            modes += fit.at_mode
        except InputError as error:
            failures.append(str(error))
        if fit is not None:
            served = range(origin, min(origin + refit_every, steps.stop))
            forecasts[served.start - steps.start : served.stop - steps.start] = _forecast(fit, outcomes, served, level)
    notices = []
    if left_out := [expert.name for expert in outcomes.risk.experts if expert not in outcomes.experts]:
        message = (
            f"The backtest is on the basis {outcomes.basis}, and leaves out the answers of {', '.join(left_out)}, "
            f"which are about the {outcomes.risk.basis}."
        )
        notices.append(Notice("backtest-experts", message))
    if isinstance(outcomes.risk, FamilyRisk) and outcomes.risk.borrowed.is_learnt:
        message = (
            "In this backtest the peers or the reference class are those of today, and have seen the years that are "
            "forecast, which flatters the model. The track record of the whole panel has no such look-ahead."
        )
        notices.append(Notice("backtest-peers", message))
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
    return outcomes.risk.terms.limited(forecasts), notices
