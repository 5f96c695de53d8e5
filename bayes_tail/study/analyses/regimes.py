"""For hidden Markov and GARCH models: the states or the volatility, forecasts, and checks of the one-step forecasts."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.formatting import percent
from bayes_tail.core.seeds import generator
from bayes_tail.distributions.priors import FLAT
from bayes_tail.numerics.backend import Array, Parameters, log1mexp, quietly
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.base import Risk
from bayes_tail.risks.series.forecast import Forecast, history_columns, steps_in, terms_for
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.risks.series.target import HorizonOutcome, SeriesTarget, Start
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.analyses.curves import rounded
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.bands import Band
from bayes_tail.study.results.dynamics import (
    BaumWelchRuns,
    Dynamics,
    Fan,
    ForecastResult,
    HorizonSimulation,
    LongRunMeanResult,
    ResidualChecks,
    SeriesPath,
    StateResult,
    StatesOrVolatility,
    VolatilityResult,
)
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable

if TYPE_CHECKING:
    from bayes_tail.risks.garch.risk import GarchRisk
    from bayes_tail.risks.hmm.risk import HmmRisk

Item = TypeVar("Item")

_FORECAST_DRAWS = 1000
_MOST_FORECASTS = 40
_USUAL_HORIZON = 10  # where a year is not known, or is one step
_PLOTTED_STEPS = 1200
_PLOTTED_RESIDUALS = 150
_LAGS = 20
_FAN_SHARES = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
_FEWEST_FAN_PATHS, _MOST_FAN_PATHS = 1000, 20_000
_FAN_VALUES = 2_000_000
_DOUBTFUL = 0.001
_NOTICEABLE = 0.1  # a share of 1 - persistence, which moves the long-run standard deviation by 5%


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    if not isinstance(risk, SeriesRisk):
        if keys:
            raise InputError(f"{next(iter(keys))}: only hidden Markov and GARCH models have this key. Remove it.")
        return None
    from bayes_tail.risks.garch.risk import GarchRisk
    from bayes_tail.risks.hmm.risk import HmmRisk

    assert isinstance(risk, HmmRisk | GarchRisk)
    usual_starts: list[object] = [risk.start]
    if isinstance(risk, HmmRisk):
        usual_starts += ["today", *range(1, risk.states + 1), "long-run"]
    usual_horizons = [1, risk.year if risk.year and risk.year > 1 else _USUAL_HORIZON]
    horizons = _checked_list(keys, "horizons", usual_horizons, functools.partial(steps_in, risk))
    starts = _checked_list(keys, "starts", usual_starts, risk.checked_start)
    if len(horizons) * len(starts) > _MOST_FORECASTS:
        raise InputError(f"horizons and starts together ask for more than {_MOST_FORECASTS} forecasts. List fewer.")
    return functools.partial(_run, risk, sorted(horizons), starts)


def _checked_list(keys: StudyTable, key: str, usual: Sequence[object], check: Callable[[Any], Item]) -> list[Item]:
    given = keys.get(key, usual)
    with located(key):
        if not isinstance(given, list | tuple) or not given:
            raise InputError(f"give a list, such as {usual[:2]}.".replace("'", '"'))
        return list(dict.fromkeys(map(check, given)))


def _run(
    risk: HmmRisk | GarchRisk, horizons: Sequence[int], starts: Sequence[Start], fitted: FittedRisk
) -> AnalysisResults:
    from bayes_tail.risks.hmm.risk import HmmRisk

    draws = fitted.posterior.sample.thinned(_FORECAST_DRAWS)
    means = {name: values.mean() for name, values in draws.items()}
    residuals = _residual_checks(risk.target, means, fitted.seed("residuals"))
    notices = []
    if residuals and residuals.clustering_p_value < _DOUBTFUL and sum(residuals.residual_autocorrelation) > 0:
        message = (
            "Large surprises still come in clusters after this model's forecasts (Ljung-Box test on their sizes, p "
            f"below {_DOUBTFUL}). Figures over several steps are likely to be too mild. Compare another model."
        )
        notices.append(Notice("clustering-remains", message))
    if isinstance(risk, HmmRisk):
        own = _states(fitted, risk, draws, notices)
    else:
        own = _volatility(fitted, risk, draws, notices)
    dynamics = Dynamics(
        **own.to_dict(),
        history=_path(risk, history_columns(risk.target, fitted.posterior.draws)),
        forecasts=[_forecast(fitted, risk, draws, steps, start) for steps in horizons for start in starts],
        fan=_fan(fitted, risk, horizons[-1]),
        residuals=residuals,
        start=risk.predicted.start,
        steps_per_year=risk.year,
        long_run_mean=_long_run_mean(risk, fitted.posterior.draws)
        if max(*horizons, risk.predicted.steps) > 1
        else None,
    )
    return AnalysisResults(dynamics=dynamics, warnings=notices)


def _band(draws: Array) -> Band:
    lower, median, upper = np.quantile(draws, BAND, method="nearest").tolist()
    return Band(lower=lower, median=median, upper=upper)


def _long_run_mean(risk: SeriesRisk, draws: Parameters) -> LongRunMeanResult | None:
    target, steps = risk.target, risk.year or 1
    prior = target.weighted_loc_prior
    if prior is None:
        return None
    return LongRunMeanResult(
        steps=steps,
        source="stated" if prior.is_fixed else "history" if prior == FLAT else "history-and-prior",
        used=_band(steps * target.long_run_mean(draws)),
        loc=_band(steps * draws["loc"]),
        history=steps * target.sign * target.typical[0],
    )


def _states(fitted: FittedRisk, risk: HmmRisk, draws: Parameters, notices: list[Notice]) -> StatesOrVolatility:
    target, terms = risk.target, risk.terms
    transition, today = target.transition(draws), target.last_state(draws)
    distributions = target.emissions.distributions(target.state_rates(draws))
    states = []
    for k, only_this_state in enumerate(np.eye(target.states)):
        distribution = distributions.mixed(np.broadcast_to(only_this_state, today.shape))
        states.append(
            StateResult(
                state=k + 1,
                median=float(terms.from_loss(np.median(distribution.quantile(0.5)))),
                quantile=float(terms.from_loss(np.median(distribution.quantile(fitted.level)))),
                today=today[:, k].mean(),
                long_run_share=target.long_run(draws)[k].mean(),
                stay=_band(1 / (1 - transition[:, k, k])),
            )
        )
    runs = None
    if target.coordinates:
        runs = BaumWelchRuns.model_validate(target.search(), from_attributes=True)
        if runs.reached_best == 1 and runs.runs > 1:
            message = f"Only one of {runs.runs} Baum-Welch runs found the best peak, so a better one may exist."
            notices.append(Notice("few-restarts", f"{message} Raise restarts."))
    moves = transition.mean(axis=0).tolist()
    return StatesOrVolatility(order=target.emissions.order, states=states, transition=moves, baum_welch=runs)


def _volatility(fitted: FittedRisk, risk: GarchRisk, draws: Parameters, notices: list[Notice]) -> StatesOrVolatility:
    estimate, horizon = fitted.assessment.estimate, risk.target.horizon(risk.predicted)
    if estimate and estimate.parameters["persistence"] >= 1:
        message = (
            f"By maximum likelihood {risk.target.region.persistence_in_words} is "
            f"{estimate.parameters['persistence']:.3f}, so the variance would grow without limit. The posterior keeps "
            "it below 1, which the data do not confirm: trust figures over long horizons less, and look for a break "
            "in the series."
        )
        notices.append(Notice("not-stationary", message))
    if horizon is not None and 1 - fitted.level < horizon.rarest:
        message = f"Simulation reaches the {percent(1 - horizon.rarest)} point. Beyond it a power tail is assumed."
        notices.append(Notice("beyond-simulation", message))
    with quietly():
        shown, whole = np.median(draws["persistence"]), np.median(risk.target.persistence_with_tail(draws))
        half_life = np.log(0.5) / np.log(draws["persistence"])
    if abs(whole - shown) > _NOTICEABLE * (1 - shown):
        message = (
            f"Forecasts allow for the GPD tail's effect on the variance, but persistence, scale and the table of "
            f"volatility do not. With it, the persistence is about {whole:.3f}, not {shown:.3f}, so the long-run "
            f"standard deviation is {'higher' if whole > shown else 'lower'} than shown."
        )
        notices.append(Notice("tail-moves-variance", message))
    volatility = VolatilityResult(
        next=_band(np.sqrt(risk.target.next_variance(draws))),
        long_run=_band(draws["scale"]),
        half_life=_band(half_life),
        after_loss=_band(draws["alpha"] + draws["gamma"]) if risk.asymmetric else None,
        after_gain=_band(draws["alpha"]) if risk.asymmetric else None,
    )
    simulation = HorizonSimulation(paths=horizon.paths, scatter=horizon.scatter(fitted.level)) if horizon else None
    return StatesOrVolatility(volatility=volatility, simulation=simulation)


def _forecast(fitted: FittedRisk, risk: SeriesRisk, draws: Parameters, steps: int, start: Start) -> ForecastResult:
    own = risk.predicted
    outcome = HorizonOutcome(steps, own.of if steps == own.steps or own.of == "maximum" else "total", start)
    is_own = outcome == own
    # The risk's own outcome uses every draw, so that this table and the statements show one figure for it.
    found = (
        Forecast(risk, own, fitted.posterior.predictive) if is_own else Forecast.of(risk, risk.target, draws, outcome)
    )
    loss = float(found.predictive.quantile(fitted.level))
    terms = terms_for(risk, steps, outcome.of)
    return ForecastResult(
        steps=steps,
        of=outcome.of,
        start=start,
        start_text=risk.start_in_words(start),
        is_own=is_own,
        median=found.quantile(0.5),
        value=float(terms.from_loss(loss)),
        capital=float(terms.capital(loss)),
        cte=float(fitted.posterior.cte(fitted.level)) if is_own and risk.cte_cap is None else found.cte(fitted.level),
    )


def _fan(fitted: FittedRisk, risk: SeriesRisk, steps: int) -> Fan | None:
    if steps == 1:
        return None
    draws, outcome = fitted.posterior.draws, risk.predicted
    rng = generator(fitted.seed("fan"))
    count = int(np.clip(_FAN_VALUES // steps, _FEWEST_FAN_PATHS, _MOST_FAN_PATHS))
    chosen = rng.integers(len(next(iter(draws.values()))), size=count)
    paths = risk.target.paths({name: values[chosen] for name, values in draws.items()}, rng, steps, outcome.start)
    of = "maximum" if outcome.of == "maximum" else "total"
    running = np.maximum.accumulate(paths, axis=1) if of == "maximum" else np.cumsum(paths, axis=1)
    shown = np.unique(np.geomspace(1, steps, 40).round().astype(int))
    values = terms_for(risk, steps, outcome.of).from_loss(np.quantile(running[:, shown - 1], _FAN_SHARES, axis=0))
    return Fan(
        of=of,
        start_text=risk.start_in_words(outcome.start),
        paths=count,
        steps=shown.tolist(),
        shares=list(_FAN_SHARES),
        values=[rounded(row) for row in values],
    )


def _path(risk: SeriesRisk, columns: dict[str, Array]) -> SeriesPath:
    """Neighbouring steps are merged if there are too many to draw."""
    losses, dates = risk.timeline
    times = 1.0 + np.arange(len(losses))
    if dates is not None:
        known = ~np.isnat(dates)
        years = dates.astype("datetime64[Y]")
        decimal = 1970 + years[known].astype(int) + (dates - years)[known] / np.timedelta64(1, "D") / 365.25
        times = np.interp(times, times[known], decimal)
    merged = math.ceil(len(losses) / _PLOTTED_STEPS)
    firsts = np.arange(0, len(losses), merged)
    values = risk.terms.from_loss(losses)
    lines = {"time": times[firsts], "low": np.fmin.reduceat(values, firsts), "high": np.fmax.reduceat(values, firsts)}
    for name, column in columns.items():
        means = np.add.reduceat(column, firsts) / np.diff(firsts, append=len(column))
        lines[name] = column[firsts] if name == "viterbi" else means
    return SeriesPath(dated=dates is not None, merged=merged, **{name: rounded(line) for name, line in lines.items()})


def _residual_checks(target: SeriesTarget, parameters: Parameters, seed: int) -> ResidualChecks | None:
    """Each observation as a normal score under its one-step forecast. A right model makes them independent N(0, 1).

    A count takes a random place within its step (Dunn and Smyth, 1996). Clustering is tested on the sizes of the scores
    by Q = n (n + 2) sum r_k^2 / (n - k), which is chi-square (Ljung and Box, 1978).
    """
    if target.count < 2 * _LAGS:
        return None
    distribution = target.between(parameters, target.sequence, slice(-1))
    losses = np.nan_to_num(target.sequence)
    log_survival = distribution.logsf(losses)
    if distribution.discrete:
        log_share = -generator(seed).standard_exponential(len(losses))
        log_survival = np.logaddexp(log_survival + log_share, distribution.logsf(losses - 1) + log1mexp(log_share))
    scores = -special.ndtri_exp(log_survival[target.seen]).clip(-30, 30)  # an impossible outcome stays finite
    count = len(scores)
    remaining = _size_autocorrelations(scores)
    statistic = count * (count + 2) * np.sum(remaining**2 / (count - np.arange(1, _LAGS + 1)))
    ends = np.geomspace(1, count / 2, _PLOTTED_RESIDUALS).astype(int) - 1
    ranks = np.unique([ends, count - 1 - ends])
    return ResidualChecks(
        count=count,
        expected=rounded(special.ndtri((ranks + 0.5) / count)),
        observed=rounded(np.sort(scores)[ranks]),
        band=[rounded(special.ndtri(special.betaincinv(ranks + 1, count - ranks, end))) for end in (0.025, 0.975)],
        data_autocorrelation=rounded(_size_autocorrelations(target.observed)),
        residual_autocorrelation=rounded(remaining),
        clustering_p_value=float(special.chdtrc(_LAGS, statistic)),
    )


def _size_autocorrelations(values: Array) -> Array:
    from bayes_tail.explore.clustering import autocorrelation

    return np.nan_to_num(autocorrelation(np.abs(values - np.median(values)), _LAGS))


ANALYSIS = Analysis(_prepare, keys=("horizons", "starts"))
