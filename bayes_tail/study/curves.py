"""The points of a risk's plots. They are stored with the results, so that a report needs no refit."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.inference.checks import prior_parameters
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.numerics.empirical import BAND

TABULATED_PERIODS = (10, 20, 50, 100, 200, 500, 1000)
_DRAWS = 2000
_PRIOR_DRAWS = 20_000
_MOST_POINTS = 300
_BINS = 60


def curves(posterior: Posterior, estimate: Estimate | None, level: float, seed: int) -> dict[str, Any]:
    return {
        "return_levels": _return_levels(posterior, estimate, level),
        "quantile_plot": _quantile_plot(posterior),
        "densities": _densities(posterior, level, seed),
        "traces": {name: rounded(x[:, :: max(1, x.shape[1] // 150)]) for name, x in posterior.sample.uncertain.items()},
    }


def rounded(values: Array) -> Array:
    """To seven significant figures, which is plenty for a plot and keeps the results small."""
    return np.array([float(f"{value:.7g}") for value in np.ravel(values)]).reshape(np.shape(values))


def _shown_points(count: int) -> Array:
    """Every one of the worst observations, and an even sample of the rest."""
    even = np.linspace(0, count - 1, min(count, _MOST_POINTS // 2)).astype(int)
    thinning = count - np.geomspace(1, count, _MOST_POINTS).astype(int)
    return np.unique(np.concatenate([even, thinning]))


def _return_levels(posterior: Posterior, estimate: Estimate | None, level: float) -> dict[str, Any]:
    risk, target = posterior.risk, posterior.risk.target
    per_period = risk.outcomes_per_year or 1
    seen = target.empirical_tail()
    headline = 1 / (1 - level) / per_period
    shortest = max(1.5, 1 / seen[1][0] if seen else 0) / per_period
    longest = max(TABULATED_PERIODS[-1], 2 * headline, 2 / seen[1][-1] / per_period if seen else 0)
    tabulated = [period for period in TABULATED_PERIODS if period > shortest]
    periods = np.unique([*np.geomspace(min(shortest, headline), longest, 14), *tabulated, headline])
    some = target.predictive(posterior.sample.thinned(_DRAWS))
    rows: dict[str, list[float]] = {key: [] for key in ("predictive", "lower", "median", "upper", "mle")}
    loss = None
    for period in periods:
        survival = 1 / (period * per_period)
        in_table = period in tabulated or period == headline
        predictive = posterior.predictive if in_table else some
        loss = predictive.isf(survival, loss, tolerance=1e-6)
        band = risk.terms.from_loss(np.quantile(predictive.parts[0][0].isf(np.log(survival)), BAND))
        fitted = estimate.quantile(1 - survival) if estimate else np.nan
        for column, value in zip(rows.values(), (risk.terms.from_loss(loss), *np.sort(band), fitted), strict=True):
            column.append(float(value))
    found = {"periods": periods, "headline_period": headline, "tabulated": tabulated, **rows}
    if seen:
        shown = _shown_points(len(seen[0]))
        shown = shown[1 / seen[1][shown] / per_period >= 0.999 * shortest]
        found["observed_periods"] = rounded(1 / seen[1][shown] / per_period)
        found["observed"] = rounded(risk.terms.from_loss(seen[0][shown]))
    return found


def _quantile_plot(posterior: Posterior) -> dict[str, Any] | None:
    """Each ordered observation against the range of the same rank in histories simulated from the posterior."""
    target, terms = posterior.risk.target, posterior.risk.terms
    seen = target.empirical_tail()
    if seen is None or len(seen[0]) < 3:
        return None
    shown, draws = _shown_points(len(seen[0])), posterior.sample.thinned(400)
    # The survival probability at the k-th worst of n observations is beta(k, n + 1 - k).
    ranks, total = len(seen[0]) - shown, 1 / seen[1][-1]
    size = len(next(iter(draws.values())))
    survival = np.random.default_rng(0).beta(ranks, np.maximum(total - ranks, 1), (size, len(ranks)))
    distribution = target.distribution(draws)
    few = np.unique(np.linspace(0, len(shown) - 1, 40).astype(int).tolist() + list(range(len(shown))[-12:]))
    with quietly():
        band = np.array([np.quantile(distribution.isf(np.log(survival[:, i])), BAND) for i in few])
    rank_scale = -np.log(ranks / (total - np.minimum(ranks, total - 1)))
    lower, expected, upper = (terms.from_loss(np.interp(rank_scale, rank_scale[few], ends)) for ends in band.T)
    observed = terms.from_loss(seen[0][shown])
    columns = {"expected": expected, "mild": lower, "severe": upper, "observed": observed}
    return {name: rounded(values) for name, values in columns.items()}


def _densities(posterior: Posterior, level: float, seed: int) -> dict[str, Any]:
    target, terms = posterior.risk.target, posterior.risk.terms
    prior, held = prior_parameters(posterior, _PRIOR_DRAWS, seed)
    parameters = {}
    for name, values in posterior.sample.uncertain.items():
        before = None if prior is None or name in held else prior.get(name)
        parameters[name] = _pair(values.ravel(), before)
        formula = target.prior_density(name, parameters[name]["at"])
        if formula is not None:
            parameters[name]["prior"] = rounded(formula)
    stated = prior is not None and (posterior.risk.experts or not held)
    with quietly():
        few = {
            name: values[: _DRAWS if target.costly or not target.in_bulk else None]
            for name, values in (prior or {}).items()
        }
        before = terms.from_loss(target.distribution(few).quantile(level)) if stated else None
    return {"parameters": parameters, "quantile": _pair(posterior.true_quantiles(level), before)}


def _pair(after: Array, before: Array | None) -> dict[str, Any]:
    """Densities on one grid, which shows the whole posterior and as much of the prior as leaves it legible."""
    first, low_quartile, high_quartile, last = np.quantile(after, [0.001, 0.25, 0.75, 0.999])
    reach = 4 * (high_quartile - low_quartile)
    low, high = max(first, low_quartile - reach), min(last, high_quartile + reach)
    if before is not None:
        before = before[np.isfinite(before)]
        ends, width = np.quantile(before, [0.02, 0.98]), high - low
        low, high = min(low, max(ends[0], low - 1.5 * width)), max(high, min(ends[1], high + 1.5 * width))
    edges = np.linspace(low, high, _BINS + 1) if high > low else low + np.linspace(-1, 1, _BINS + 1) * (abs(low) or 1)

    def density(draws: Array) -> Array:
        counts = np.convolve(np.pad(np.histogram(draws, edges)[0], 1, "edge"), [0.25, 0.5, 0.25], "valid")
        return rounded(counts / (len(draws) * (edges[1] - edges[0])))

    return {
        "at": (edges[1:] + edges[:-1]) / 2,
        "posterior": density(after),
        "prior": before if before is None else density(before),
    }
