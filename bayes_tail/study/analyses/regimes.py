"""For hidden Markov and GARCH models: the states or the volatility, forecasts, and checks of the one-step forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.formatting import percent
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array, Parameters, log1mexp, quietly
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.base import Risk
from bayes_tail.risks.series.forecast import Forecast, history_columns, steps_in
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.risks.series.target import Outcome, SeriesTarget, Start
from bayes_tail.study.curves import rounded

if TYPE_CHECKING:
    from bayes_tail.study.fitted import FittedRisk

KEYS = ("horizons", "starts")

_FORECAST_DRAWS = 1000
_MOST_FORECASTS = 40
_PLOTTED_STEPS, _PLOTTED_RESIDUALS, _LAGS = 1200, 150, 20
_FAN_SHARES = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
_FAN_PATHS, _FAN_VALUES = 20_000, 2_000_000
_DOUBTFUL = 0.001


@dataclass(frozen=True)
class Plan:
    horizons: tuple[int, ...]
    starts: tuple[Start, ...]


def parse(keys: Mapping[str, Any], risk: Risk) -> Plan | None:
    if not isinstance(risk, SeriesRisk):
        if keys:
            raise InputError(f"{next(iter(keys))}: only hidden Markov and GARCH models have this key. Remove it.")
        return None
    every_state = ["today", *range(1, risk.states + 1), "long-run"] if hasattr(risk, "states") else []
    usual: dict[str, list[Any]] = {
        "horizons": [1, risk.year if risk.year and risk.year > 1 else 10],
        "starts": [risk.start, *every_state],
    }
    lists = {}
    for key, check in (("horizons", lambda horizon: steps_in(risk, horizon)), ("starts", risk.checked_start)):
        given = keys.get(key, usual[key])
        with located(key):
            if not isinstance(given, list | tuple) or not given:
                raise InputError(f"give a list, such as {usual[key][:2]}.".replace("'", '"'))
            lists[key] = tuple(dict.fromkeys(map(check, given)))
    if len(lists["horizons"]) * len(lists["starts"]) > _MOST_FORECASTS:
        raise InputError(f"horizons and starts together ask for more than {_MOST_FORECASTS} forecasts. List fewer.")
    return Plan(tuple(sorted(lists["horizons"])), lists["starts"])  # type: ignore[arg-type]


def run(plan: Plan, fitted: FittedRisk) -> dict[str, Any]:
    risk, notices = fitted.risk, []
    assert isinstance(risk, SeriesRisk)
    draws = fitted.posterior.sample.thinned(_FORECAST_DRAWS)
    columns = history_columns(risk.target, fitted.posterior.draws)
    residuals = _residual_checks(risk.target, {name: x.mean() for name, x in draws.items()}, fitted.seed("residuals"))
    if residuals and residuals["clustering_p_value"] < _DOUBTFUL and residuals["residual_autocorrelation"].sum() > 0:
        message = (
            "Large surprises still come in clusters after this model's forecasts (Ljung-Box test on their sizes, p "
            f"below {_DOUBTFUL}). Figures over several steps are likely to be too mild. Compare another model."
        )
        notices.append(Notice("clustering-remains", message))
    describe = _states if "viterbi" in columns else _volatility
    dynamics = describe(fitted, risk, draws, notices) | {
        "history": _history(risk, columns),
        "forecasts": [_forecast(fitted, risk, draws, steps, start) for steps in plan.horizons for start in plan.starts],
        "fan": _fan(fitted, risk, plan.horizons[-1]),
        "residuals": residuals,
        "start": risk.predicted.start,
        "steps_per_year": risk.year,
    }
    return {"dynamics": dynamics, "warnings": notices}


def _band(values: Array) -> dict[str, float]:
    ends = np.quantile(values, BAND, method="nearest")
    return dict(zip(("lower", "median", "upper"), ends.tolist(), strict=True))


def _states(fitted: FittedRisk, risk: SeriesRisk, draws: Parameters, notices: list[Notice]) -> dict[str, Any]:
    target: Any = risk.target
    transition, today = target.transition(draws), target.last_state(draws)
    distributions = target.emissions.distributions(target.state_rates(draws))
    rows = []
    for k, weights in enumerate(np.eye(target.states)):
        distribution = distributions.mixed(np.broadcast_to(weights, today.shape))
        typical, extreme = (
            risk.terms.from_loss(np.median(distribution.quantile(level))) for level in (0.5, fitted.level)
        )
        rows.append(
            {"state": k + 1, "median": typical, "quantile": extreme, "today": today[:, k].mean()}
            | {"long_run_share": target.long_run(draws)[k].mean(), "stay": _band(1 / (1 - transition[:, k, k]))}
        )
    found = {"order": target.emissions.order, "states": rows, "transition": transition.mean(axis=0), "baum_welch": None}
    if target.coordinates:
        search = target.search()
        found["baum_welch"] = {key: getattr(search, key) for key in ("runs", "reached_best", "collapsed", "converged")}
        if search.reached_best == 1 and search.runs > 1:
            message = f"Only one of {search.runs} Baum-Welch runs found the best peak, so a better one may exist."
            notices.append(Notice("few-restarts", f"{message} Raise restarts."))
    return found


def _volatility(fitted: FittedRisk, risk: SeriesRisk, draws: Parameters, notices: list[Notice]) -> dict[str, Any]:
    target: Any = risk.target
    estimate, horizon = fitted.assessment.estimate, target.horizon(risk.predicted)
    if estimate and estimate.parameters["persistence"] >= 1:
        message = (
            f"By maximum likelihood alpha + beta is {estimate.parameters['persistence']:.3f}, so the variance would "
            "grow without limit. The posterior keeps it below 1, which the data do not confirm: trust figures over "
            "long horizons less, and look for a break in the series."
        )
        notices.append(Notice("not-stationary", message))
    if horizon is not None and 1 - fitted.level < horizon.rarest:
        message = f"Simulation reaches the {percent(1 - horizon.rarest)} point. Beyond it a power tail is assumed."
        notices.append(Notice("beyond-simulation", message))
    with quietly():
        half_life = np.log(0.5) / np.log(draws["persistence"])
    figures = {"next": np.sqrt(target.next_variance(draws)), "long_run": draws["scale"], "half_life": half_life}
    simulation = horizon and {"paths": horizon.paths, "scatter": horizon.scatter(fitted.level)}
    return {"volatility": {name: _band(values) for name, values in figures.items()}, "simulation": simulation}


def _forecast(fitted: FittedRisk, risk: SeriesRisk, draws: Parameters, steps: int, start: Start) -> dict[str, Any]:
    own = risk.predicted
    outcome = Outcome(steps, own.of if steps == own.steps or own.of == "maximum" else "total", start)
    # The risk's own outcome uses every draw, so that this table and the statements show one figure for it.
    whole = Forecast(risk, own, fitted.posterior.predictive) if outcome == own else None
    found = whole or Forecast.of(risk, risk.target, draws, outcome)
    loss = float(found.predictive.quantile(fitted.level))
    return {
        "steps": steps,
        "of": outcome.of,
        "start": start,
        "start_text": risk.start_in_words(start),
        "is_own": whole is not None,
        "median": found.quantile(0.5),
        "value": risk.terms.from_loss(loss),
        "capital": risk.terms.capital(loss),
        "cte": float(fitted.posterior.cte(fitted.level)) if whole and risk.cte_cap is None else found.cte(fitted.level),
    }


def _fan(fitted: FittedRisk, risk: SeriesRisk, steps: int) -> dict[str, Any] | None:
    """Quantiles of the running total, or of the worst so far, over simulated futures."""
    if steps == 1:
        return None
    rng, draws = generator(fitted.seed("fan")), fitted.posterior.draws
    chosen = rng.integers(len(next(iter(draws.values()))), size=int(np.clip(_FAN_VALUES // steps, 1000, _FAN_PATHS)))
    paths = risk.target.paths({name: x[chosen] for name, x in draws.items()}, rng, steps, risk.predicted.start)
    of = "maximum" if risk.predicted.of == "maximum" else "total"
    shown = np.unique(np.geomspace(1, steps, 40).round().astype(int))
    running = (np.maximum if of == "maximum" else np.add).accumulate(paths, axis=1)[:, shown - 1]
    values = rounded(risk.terms.from_loss(np.quantile(running, _FAN_SHARES, axis=0)))
    start = risk.start_in_words(risk.predicted.start)
    return {
        "of": of,
        "start_text": start,
        "paths": len(chosen),
        "steps": shown,
        "shares": _FAN_SHARES,
        "values": values,
    }


def _history(risk: SeriesRisk, columns: dict[str, Array]) -> dict[str, Any]:
    """The series and its states, with neighbouring steps merged if there are too many to draw."""
    losses, dates = risk.timeline
    times = 1.0 + np.arange(len(losses))
    if dates is not None:
        known, years = ~np.isnat(dates), dates.astype("datetime64[Y]")
        decimal = 1970 + years[known].astype(int) + (dates - years)[known] / np.timedelta64(1, "D") / 365.25
        times = np.interp(times, times[known], decimal)
    merged = -(-len(losses) // _PLOTTED_STEPS)
    firsts, values = np.arange(0, len(losses), merged), risk.terms.from_loss(losses)
    found = {"time": times[firsts], "low": np.fmin.reduceat(values, firsts), "high": np.fmax.reduceat(values, firsts)}
    found |= {name: np.add.reduceat(x, firsts) / np.diff(firsts, append=len(x)) for name, x in columns.items()}
    if "viterbi" in columns:
        found["viterbi"] = columns["viterbi"][firsts]
    return {"dated": dates is not None, "merged": merged, **{name: rounded(x) for name, x in found.items()}}


def _residual_checks(target: SeriesTarget, parameters: Parameters, seed: int) -> dict[str, Any] | None:
    """Each observation as a normal score under its one-step forecast. A right model makes them independent N(0, 1)."""
    if target.count < 2 * _LAGS:
        return None
    distribution, losses = target.between(parameters, target.sequence, slice(-1)), np.nan_to_num(target.sequence)
    log_survival = distribution.logsf(losses)
    if distribution.discrete:  # a count takes a random place within its step, after Dunn and Smyth
        log_share = -generator(seed).standard_exponential(len(losses))
        log_survival = np.logaddexp(log_survival + log_share, distribution.logsf(losses - 1) + log1mexp(log_share))
    scores = -special.ndtri_exp(log_survival[target.seen]).clip(-30, 30)
    count, lags = len(scores), np.arange(1, _LAGS + 1)
    before, after = (_autocorrelations(np.abs(x - np.median(x))) for x in (target.observed, scores))
    statistic = count * (count + 2) * np.sum(after**2 / (count - lags))
    ends = np.geomspace(1, count / 2, _PLOTTED_RESIDUALS).astype(int) - 1
    ranks = np.unique([ends, count - 1 - ends])
    return {
        "count": count,
        "expected": rounded(special.ndtri((ranks + 0.5) / count)),
        "observed": rounded(np.sort(scores)[ranks]),
        "band": rounded(special.ndtri(special.betaincinv(ranks + 1, count - ranks, [[0.025], [0.975]]))),
        "data_autocorrelation": rounded(before),
        "residual_autocorrelation": rounded(after),
        "clustering_p_value": float(special.chdtrc(_LAGS, statistic)),
    }


def _autocorrelations(values: Array) -> Array:
    from bayes_tail.explore.clustering import autocorrelation

    return np.nan_to_num(autocorrelation(values, _LAGS))
