"""The forecasts of a panel's backtest: ours, the same model alone, and three classical ways to pool or not to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.capital.procedures.bulk_posterior import BOUND_TOLERANCE, BulkPosterior
from bayes_tail.distributions.extreme import Gev
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.frequentist.moments import match_moments
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.extremes.coordinates import GevCoordinates, GpdCoordinates
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.observations.observed import ObservedLosses
from bayes_tail.risks.families.resolution import family_defaults, resolve
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.peers.batch import Batch
from bayes_tail.risks.peers.fitted import FittedPanel
from bayes_tail.risks.peers.moves import FARTHEST_MOVE, LEVEL_MOVE, SPREAD_MOVE, moved
from bayes_tail.risks.peers.prior import PeerPrior, drift_of, new_series
from bayes_tail.risks.peers.traits import TraitDistribution, is_of_excesses

PEERS, NO_DRIFT, ALONE = "peers", "peers without drift", "alone"
L_MOMENTS, INDEX_FLOOD, BUHLMANN_STRAUB = "L-moments", "index flood", "Bühlmann-Straub"

_DRAWS = 400  # for each forecast, whose Monte Carlo error averages out over the panel


@dataclass(frozen=True, eq=False)
class Case:
    """One forecast to be made. Everything is on the loss scale."""

    series: str
    year: int
    history: Array
    outcomes: Array  # one; or for claims, the year's others
    threshold: float = 0.0  # for claims; `history` then holds the excesses over it
    share: float = 1.0  # of the claims that exceed the threshold


def panel_forecasts(
    past: FittedPanel, cases: Sequence[Case], levels: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """For each method, the quantiles with the shape (levels, cases); NaN where it gives none."""
    survivals = np.minimum((1 - levels[:, None]) / np.array([case.share for case in cases]), 1 - 1e-9)
    with quietly():
        found = _with_peers(past, cases, survivals, rng) | _alone(past, cases, survivals, rng)
        found[INDEX_FLOOD] = _index_flood(past, cases, survivals)
        found[BUHLMANN_STRAUB] = _buhlmann_straub(past, cases, survivals)
    thresholds = np.array([case.threshold for case in cases])
    return {method: thresholds + quantiles for method, quantiles in found.items()}


def _quantiles(predictive: Predictive, survivals: Array) -> Array:
    return np.array([predictive.isf(row, tolerance=BOUND_TOLERANCE) for row in survivals])


def _with_peers(
    past: FittedPanel, cases: Sequence[Case], survivals: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """The prior and the drift that `risk(..., peers=...)` would have, with the posteriors sampled side by side."""
    traits, priors, drifts = past.traits, [], []
    fits = {case.series: case for case in cases}
    lent = {name: past.fit_for(name, np.empty(0), len(case.history)) for name, case in fits.items()}
    for case in cases:
        fit, size = lent[case.series]
        prior = PeerPrior.of(traits, new_series(fit, size))
        priors.append((prior.in_unit(case.threshold) if case.threshold > 0 else prior).distribution)
        drift = drift_of(fit, traits, len(case.history), case.history, size)
        drifts.append([[drift.level, drift.spread], [drift.level_sd, drift.spread_sd]])
    batch = Batch.of(traits, TraitDistribution.stack(priors), [case.history for case in cases])
    posterior = batch.sample(rng, _DRAWS)

    means, sds = np.transpose(drifts, (1, 2, 0))[:, :, None, :]
    outside = special.ndtr(-FARTHEST_MOVE)
    shares = rng.permuted(np.tile((np.arange(_DRAWS) + 0.5) / _DRAWS, (2, 1)), axis=1)
    level, spread = means + sds * special.ndtri(outside + (1 - 2 * outside) * shares)[:, :, None]
    next_year = moved(traits.family, posterior.parameters | {LEVEL_MOVE: level, SPREAD_MOVE: spread})
    found = {}
    for method, parameters in ((PEERS, next_year), (NO_DRIFT, posterior.parameters)):
        parts = [(posterior.distribution(parameters), posterior.weights)]
        found[method] = _quantiles(Predictive(parts, batch.centre, batch.spread), survivals)
    return found


def _plain_target(past: FittedPanel, histories: Array) -> FamilyTarget:
    """The family under its default priors."""
    return FamilyTarget(
        past.family, JointPrior(*resolve(family_defaults(past.family), {}, {})), ObservedLosses(histories)
    )


def _alone(past: FittedPanel, cases: Sequence[Case], survivals: Array, rng: np.random.Generator) -> dict[str, Array]:
    found = {method: np.full(survivals.shape, np.nan) for method in (ALONE, L_MOMENTS)}
    lengths = np.array([len(case.history) for case in cases])
    for length in np.unique(lengths):  # ties with a threshold leave some listings with fewer excesses
        which = np.flatnonzero(lengths == length)
        target = _plain_target(past, np.array([cases[number].history for number in which.tolist()]))
        if isinstance(past.family, Gev):
            target = replace(target, moves_on=GevCoordinates)
        elif is_of_excesses(past.family):
            target = replace(target, moves_on=GpdCoordinates)
        found[ALONE][:, which] = _quantiles(BulkPosterior.of(target, 0.5, rng, _DRAWS).predictive, survivals[:, which])
        fitted = target.distribution(match_moments(target, "l-moments"))
        found[L_MOMENTS][:, which] = fitted.isf(np.log(survivals[:, which]))
    return found


def _index_flood(past: FittedPanel, cases: Sequence[Case], survivals: Array) -> Array:
    """The history's mean times one growth curve: the family, fitted by L-moments to every value over its series' mean.

    That is the station-year form of Dalrymple's (1960) method. It needs means that are above 0.
    """
    losses = [each.losses for each in past.panel.series]
    if past.values != "losses" and not is_of_excesses(past.family):
        return np.full(survivals.shape, np.nan)
    pooled = [each / each.mean() for each in losses if each.mean() > 0]
    if len(pooled) < len(losses) / 2:
        return np.full(survivals.shape, np.nan)
    target = _plain_target(past, np.concatenate(pooled))
    growth = target.distribution(match_moments(target, "l-moments")).isf(np.log(survivals))
    means = np.array([case.history.mean() for case in cases])
    return np.where(means > 0, means * growth, np.nan)


def _buhlmann_straub(past: FittedPanel, cases: Sequence[Case], survivals: Array) -> Array:
    """A normal quantile about the credibility mean, on the log scale if all values are above 0. A year has weight 1.

    With the variance s2 within series and a between them (Bühlmann and Gisler, 2005, chapter 4), n values have the
    credibility Z = n a / (n a + s2), and the error of the forecast has the variance s2 + (1 - Z) a.
    """
    losses = [each.losses for each in past.panel.series]
    in_logs = all(each.min() > 0 for each in losses)
    values = [np.log(each) if in_logs else each for each in losses]
    counts, means = np.array([len(each) for each in values]), np.array([each.mean() for each in values])
    within = sum(len(each) * each.var() for each in values) / (counts - 1).sum()
    squares = counts @ (means - np.average(means, weights=counts)) ** 2
    between = max(0.0, (squares - (len(counts) - 1) * within) / (counts.sum() - counts @ counts / counts.sum()))
    collective = np.average(means, weights=counts / (counts * between + within))

    # The peers' excesses are multiples of their thresholds.
    units = np.array([case.threshold if case.threshold > 0 else 1.0 for case in cases])
    histories = [case.history / unit for case, unit in zip(cases, units, strict=True)]
    own = np.array([(np.log(each) if in_logs else each).mean() for each in histories])
    lengths = np.array([len(each) for each in histories])
    credibility = lengths * between / (lengths * between + within)
    centre = credibility * own + (1 - credibility) * collective
    quantiles = centre - special.ndtri(survivals) * np.sqrt(within + (1 - credibility) * between)
    return units * (np.exp(quantiles) if in_logs else quantiles)
