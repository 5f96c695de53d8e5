"""The points of the plots that every risk has."""

from __future__ import annotations

import numpy as np

from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.inference.checks import prior_parameters
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.study.results.curves import Curves, Densities, DensityPair, QuantilePlot, ReturnLevels

TABULATED_PERIODS = (10, 20, 50, 100, 200, 500, 1000)
# These are enough for smooth plots, and few enough to keep the results small and quick.
_PLOTTED_PERIODS = 14
_DRAWS = 2000
_PRIOR_DRAWS = 20_000
_RANK_DRAWS = 400
_MOST_POINTS = 300
_TRACE_POINTS = 150
_BINS = 60


def curves(posterior: Posterior, estimate: Estimate | None, level: float, seed: int) -> Curves:
    return Curves(
        return_levels=_return_levels(posterior, estimate, level),
        quantile_plot=_quantile_plot(posterior),
        densities=_densities(posterior, level, seed),
        traces={name: _traces(chains) for name, chains in posterior.sample.uncertain.items()},
    )


def rounded(values: Numeric) -> list[float]:
    """To seven significant figures, which is plenty for a plot and keeps the results small."""
    return [float(f"{value:.7g}") for value in np.ravel(values)]


def _traces(chains: Array) -> list[list[float]]:
    step = max(1, chains.shape[1] // _TRACE_POINTS)
    return [rounded(chain[::step]) for chain in chains]


def _shown_points(count: int) -> Array:
    """Every one of the worst observations, and an even sample of the rest."""
    even = np.linspace(0, count - 1, min(count, _MOST_POINTS // 2)).astype(int)
    thinning = count - np.geomspace(1, count, _MOST_POINTS).astype(int)
    return np.unique(np.concatenate([even, thinning]))


def _return_levels(posterior: Posterior, estimate: Estimate | None, level: float) -> ReturnLevels:
    target, terms = posterior.risk.target, posterior.risk.terms
    per_period = posterior.risk.outcomes_per_year or 1
    seen = target.empirical_tail()
    headline = 1 / (1 - level) / per_period
    shortest = max(1.5, 1 / seen[1][0] if seen else 0) / per_period
    longest = max(TABULATED_PERIODS[-1], 2 * headline, 2 / seen[1][-1] / per_period if seen else 0)
    tabulated = [period for period in TABULATED_PERIODS if period > shortest]
    periods = np.unique([*np.geomspace(min(shortest, headline), longest, _PLOTTED_PERIODS), *tabulated, headline])
    thinned = target.predictive(posterior.sample.thinned(_DRAWS))
    rows = []
    loss = None  # each root starts the search for the next
    for period in periods:
        survival = 1 / (period * per_period)
        predictive = posterior.predictive if period in tabulated or period == headline else thinned
        loss = predictive.isf(survival, loss, tolerance=1e-6)
        true_levels = predictive.parts[0][0].isf(np.log(survival))
        band = np.sort(terms.from_loss(np.quantile(true_levels, BAND)))
        best_fit = estimate.quantile(1 - survival) if estimate else np.nan
        rows.append([float(value) for value in (terms.from_loss(loss), *band, best_fit)])
    levels, lower, median, upper, mle = np.transpose(rows).tolist()
    observed_periods = observed = None
    if seen:
        losses, survivals = seen
        shown = _shown_points(len(losses))
        shown = shown[1 / survivals[shown] / per_period >= 0.999 * shortest]  # with room for rounding
        observed_periods = rounded(1 / survivals[shown] / per_period)
        observed = rounded(terms.from_loss(losses[shown]))
    return ReturnLevels(
        periods=periods.tolist(),
        headline_period=headline,
        tabulated=tabulated,
        predictive=levels,
        lower=lower,
        median=median,
        upper=upper,
        mle=mle,
        observed_periods=observed_periods,
        observed=observed,
    )


def _quantile_plot(posterior: Posterior) -> QuantilePlot | None:
    """Each ordered observation against the range of the same rank in histories simulated from the posterior.

    The survival probability at the k-th worst of n observations is beta(k, n + 1 - k). The band is found at some forty
    ranks and the worst twelve, and interpolated on the logit of the rank.
    """
    target, terms = posterior.risk.target, posterior.risk.terms
    seen = target.empirical_tail()
    if seen is None or len(seen[0]) < 3:
        return None
    losses, survivals = seen
    if not np.allclose(survivals / survivals[-1], np.arange(len(losses), 0, -1)):
        return None  # these are not the worst few of one sample, as under limits, bands or historic events
    shown = _shown_points(len(losses))
    ranks = len(losses) - shown
    places = 1 / survivals[-1]  # n + 1
    draws = posterior.sample.thinned(_RANK_DRAWS)
    size = len(next(iter(draws.values())))
    survival = np.random.default_rng(0).beta(ranks, np.maximum(places - ranks, 1), (size, len(ranks)))
    distribution = target.distribution(draws)
    few = np.union1d(np.linspace(0, len(shown) - 1, 40).astype(int), np.arange(len(shown))[-12:])
    with quietly():
        band = np.array([np.quantile(distribution.isf(np.log(survival[:, index])), BAND) for index in few])
    logit = -np.log(ranks / (places - np.minimum(ranks, places - 1)))
    mild, expected, severe = (rounded(terms.from_loss(np.interp(logit, logit[few], ends))) for ends in band.T)
    return QuantilePlot(expected=expected, mild=mild, severe=severe, observed=rounded(terms.from_loss(losses[shown])))


def _densities(posterior: Posterior, level: float, seed: int) -> Densities:
    risk, target = posterior.risk, posterior.risk.target
    if not isinstance(target, LossTarget):  # its prior is known only in words
        parameters = {name: _pair(values.ravel(), None) for name, values in posterior.sample.uncertain.items()}
        return Densities(parameters=parameters, quantile=_pair(posterior.true_quantiles(level), None))
    prior, held = prior_parameters(posterior, _PRIOR_DRAWS, seed)
    parameters = {}
    for name, values in posterior.sample.uncertain.items():
        pair = _pair(values.ravel(), None if prior is None or name in held else prior.get(name))
        formula = target.prior_density(name, np.array(pair.at))
        parameters[name] = pair if formula is None else pair.model_copy(update={"prior": rounded(formula)})
    prior_quantiles = None
    if prior is not None and (risk.experts or not held):
        most = _DRAWS if target.costly or not target.in_bulk else None
        with quietly():
            distribution = target.distribution({name: values[:most] for name, values in prior.items()})
            prior_quantiles = risk.terms.from_loss(distribution.quantile(level))
    return Densities(parameters=parameters, quantile=_pair(posterior.true_quantiles(level), prior_quantiles))


def _pair(after: Array, before: Array | None) -> DensityPair:
    """Densities on one grid, which shows the whole posterior and as much of the prior as leaves it legible."""
    first, low_quartile, high_quartile, last = np.quantile(after, [0.001, 0.25, 0.75, 0.999])
    reach = 4 * (high_quartile - low_quartile)
    low, high = max(first, low_quartile - reach), min(last, high_quartile + reach)
    if before is not None:
        before = before[np.isfinite(before)]
        prior_low, prior_high = np.quantile(before, [0.02, 0.98])
        room = 1.5 * (high - low)
        low, high = min(low, max(prior_low, low - room)), max(high, min(prior_high, high + room))
    edges = np.linspace(low, high, _BINS + 1) if high > low else low + np.linspace(-1, 1, _BINS + 1) * (abs(low) or 1)

    def density(draws: Array) -> list[float]:
        counts = np.convolve(np.pad(np.histogram(draws, edges)[0], 1, "edge"), [0.25, 0.5, 0.25], "valid")
        return rounded(counts / (len(draws) * (edges[1] - edges[0])))

    middles = (edges[1:] + edges[:-1]) / 2
    return DensityPair(at=middles.tolist(), posterior=density(after), prior=None if before is None else density(before))
