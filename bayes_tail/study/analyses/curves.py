"""The points of the plots that every risk has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayes_tail.data.terms import Terms
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.inference.checks import prior_parameters
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import Array, Numeric, quietly
from bayes_tail.numerics.empirical import BAND
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.study.results.curves import Curves, Densities, DensityPair, QuantilePlot, ReturnLevels

Mixture: TypeAlias = Sequence[tuple[Posterior, float]]  # with weights that add up to 1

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
    record = RankedRecord.of(posterior.risk)
    return Curves(
        return_levels=_return_levels(posterior, estimate, level),
        quantile_plot=record.plot([(posterior, 1.0)]) if record else None,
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


def mixture_band(draws: Sequence[Array], weights: Sequence[float]) -> Array:
    """The lower end, median and upper end of the 95% band of a mixture, from the draws of each of its parts."""
    if len(draws) == 1:
        return np.quantile(draws[0], BAND)
    shares = [np.full(np.size(each), weight / np.size(each)) for each, weight in zip(draws, weights, strict=True)]
    return np.quantile(np.hstack(draws), BAND, weights=np.hstack(shares), method="inverted_cdf")


def level_curve(mixture: Mixture, chances: Array, in_full: Sequence[bool]) -> tuple[Array, Array]:
    """The predictive loss at each chance, and the band of the true one. Where `in_full`, every draw is used."""
    posteriors, weights = zip(*mixture, strict=True)
    full = [posterior.predictive for posterior in posteriors]
    thinned = [posterior.risk.target.predictive(posterior.sample.thinned(_DRAWS)) for posterior in posteriors]
    losses: list[Array] = []
    bands = []
    for chance, uses_every_draw in zip(chances, in_full, strict=True):
        members = full if uses_every_draw else thinned
        guess = losses[-1] if losses else None
        losses.append(Predictive.average(members, weights).isf(chance, guess, tolerance=1e-6))
        bands.append(mixture_band([member.parts[0][0].isf(np.log(chance)) for member in members], weights))
    return np.array([float(loss) for loss in losses]), np.array(bands)


def _return_levels(posterior: Posterior, estimate: Estimate | None, level: float) -> ReturnLevels:
    target, terms = posterior.risk.target, posterior.risk.terms
    per_period = posterior.risk.outcomes_per_year or 1
    seen = target.plotting_positions() if isinstance(target, FamilyTarget) else target.empirical_tail()
    headline = 1 / (1 - level) / per_period
    shortest = max(1.5, 1 / seen[1][0] if seen else 0) / per_period
    longest = max(TABULATED_PERIODS[-1], 2 * headline, 2 / seen[1][-1] / per_period if seen else 0)
    tabulated = [period for period in TABULATED_PERIODS if period > shortest]
    periods = np.unique([*np.geomspace(min(shortest, headline), longest, _PLOTTED_PERIODS), *tabulated, headline])
    chances = 1 / (periods * per_period)
    in_full = [period in tabulated or period == headline for period in periods]
    levels, bands = level_curve([(posterior, 1.0)], chances, in_full)
    lower, median, upper = np.sort(terms.from_loss(bands), axis=1).T.tolist()
    mle: list[float | None] = [estimate.quantile(1 - chance) if estimate else np.nan for chance in chances]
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
        predictive=terms.from_loss(levels).tolist(),
        lower=lower,
        median=median,
        upper=upper,
        mle=mle,
        observed_periods=observed_periods,
        observed=observed,
    )


@dataclass(frozen=True, eq=False)
class RankedRecord:
    """The observations that a plot of fit shows, in rising order, with the rank of each from the worst."""

    losses: Array
    ranks: Array
    places: float  # n + 1
    terms: Terms

    @classmethod
    def of(cls, risk: Risk) -> RankedRecord | None:
        seen = risk.target.empirical_tail()
        if seen is None or len(seen[0]) < 3:
            return None
        losses, survivals = seen
        shown = _shown_points(len(losses))
        return cls(losses[shown], len(losses) - shown, 1 / survivals[-1], risk.terms)

    def plot(self, mixture: Mixture) -> QuantilePlot:
        """Each observation against the range of the same rank in histories simulated from the posterior.

        The survival probability at the k-th worst of n observations is beta(k, n + 1 - k). The band is found at some
        forty ranks and the worst twelve, and interpolated on the logit of the rank.
        """
        ranks, places = self.ranks, self.places
        few = np.union1d(np.linspace(0, len(ranks) - 1, 40).astype(int), np.arange(len(ranks))[-12:])
        simulated = [self._simulated(posterior, few) for posterior, _ in mixture]
        weights = [weight for _, weight in mixture]
        with quietly():
            band = np.array([mixture_band(at_rank, weights) for at_rank in zip(*simulated, strict=True)])
        logit = -np.log(ranks / (places - np.minimum(ranks, places - 1)))
        mild, expected, severe = (rounded(self.terms.from_loss(np.interp(logit, logit[few], ends))) for ends in band.T)
        observed = rounded(self.terms.from_loss(self.losses))
        return QuantilePlot(expected=expected, mild=mild, severe=severe, observed=observed)

    def _simulated(self, posterior: Posterior, points: Array) -> list[Array]:
        """At each of these points, the loss of that rank in one history for each draw."""
        draws = posterior.sample.thinned(_RANK_DRAWS)
        layout = len(next(iter(draws.values()))), len(self.ranks)
        survival = np.random.default_rng(0).beta(self.ranks, np.maximum(self.places - self.ranks, 1), layout)
        distribution = posterior.risk.target.distribution(draws)
        with quietly():
            return [distribution.isf(np.log(survival[:, index])) for index in points]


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
