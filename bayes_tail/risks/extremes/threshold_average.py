"""An average over thresholds, weighted by how well each predicts the same high observations.

The score is the leave-one-out predictive density of every observation, censored at the highest threshold, after
Northrop, Attalides and Jonathan (2017). The weights are proportional to its product over the observations.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayes_tail.core.errors import InputError
from bayes_tail.elicitation.belief import linear_pool_in, with_belief
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.risks.extremes.splice import SplicedDistribution
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.loss_target import LossTarget

THRESHOLD = "threshold"
FEWEST_ABOVE = 10
_CANDIDATES = 7
_MOST_ABOVE = 10_000
_NEGLIGIBLE, _NEGLIGIBLE_PEAK = 0.002, 1e-5
_ORDER, _WIDENING = 9, 1.1  # of the Gauss-Hermite rule about each posterior's mode
_FARTHEST, _NARROWEST, _WIDEST = 1.5, 0.35, 1.6  # the parts that the rule resolves, in its own standard deviations
_LOGISTIC = 1.7  # makes the coordinate that picks a threshold about as wide as a standard normal


def lowest_threshold(losses: Array, sparing: int = 1) -> float:
    """The median of a short history, and a higher point of a long one. `sparing` divides the number above it."""
    count = len(losses)
    most = min(count // 2 // sparing, int(25 * math.sqrt(count)), _MOST_ABOVE)
    if most < 2 * FEWEST_ABOVE:
        raise InputError(
            f'threshold = "auto" needs at least {4 * FEWEST_ABOVE * sparing} observations to compare thresholds, but '
            f"there are {count}. State a threshold."
        )
    return float(np.partition(losses, -1 - most)[-1 - most])


def candidate_thresholds(losses: Array, lowest: float) -> Array:
    """Observed losses from `lowest` up, with numbers of exceedances in geometric progression."""
    above = np.insert(np.sort(losses[losses > lowest]), 0, lowest)
    most = len(above) - 1
    fewest = max(most // 25, min(50, most // 3), FEWEST_ABOVE)
    if most <= fewest:
        return above[:1]
    return np.unique(above[-1 - np.geomspace(fewest, most, _CANDIDATES).round().astype(int)])


@dataclass(frozen=True, eq=False)
class Candidate:
    """The model at one threshold, with its posterior by quadrature."""

    target: ThresholdTarget

    @functools.cached_property
    def _about_the_mode(self) -> tuple[Array, Array, Array]:
        """Points, the log of the posterior mass that each stands for, and where each lies in the rule."""
        objective, dimension = self.target.posterior_objective(), len(self.target.coordinates)
        peak = self.target.maximise(objective, tolerance=1e-6)
        nodes, weights = np.polynomial.hermite_e.hermegauss(_ORDER)
        picks = np.array(list(itertools.product(range(_ORDER), repeat=dimension))).T
        axes = _WIDENING * np.linalg.cholesky(peak.covariance(widest=2.0)[0])
        points = peak.point + axes @ nodes[picks]
        log_volumes = (np.log(weights) + nodes**2 / 2)[picks].sum(axis=0) + np.log(np.diag(axes)).sum()
        return points, objective(points[:, :, None], np.arange(1))[:, 0] + log_volumes, nodes[picks]

    @functools.cached_property
    def _peaks(self) -> list[tuple[Candidate, float]]:
        """Parts with one peak each, and their prior weights. Experts who are sure and far apart make several."""
        if (pool := linear_pool_in(self.target)) is None:
            return [(self, 1.0)]
        points, log_masses, nodes = self._about_the_mode

        def is_resolved(alone: ThresholdTarget) -> bool:
            own = log_masses - whole + alone.log_prior(NUMPY, parameters)
            shares = special.softmax(np.where(np.isfinite(own), own, -1e300))
            spreads = np.sqrt(np.abs(np.linalg.eigvalsh(np.atleast_2d(np.cov(nodes, aweights=shares, ddof=0)))))
            return bool(
                np.linalg.norm(nodes @ shares) < _FARTHEST and spreads[0] > _NARROWEST and spreads[-1] < _WIDEST
            )

        with quietly():
            parameters = self.target.parameters_at(points)
            whole = self.target.log_prior(NUMPY, parameters)
            apart = [member for _, member in pool.weighted if not is_resolved(with_belief(self.target, member))]
        if not apart:
            return [(self, 1.0)]
        groups = [(Candidate(with_belief(self.target, belief)), weight) for weight, belief in pool.split(apart)]
        return [(peak, weight * share) for group, weight in groups for peak, share in group._peaks]

    @property
    def peaks(self) -> list[tuple[Candidate, float]]:
        """Those that count, with their posterior weights."""
        weights = special.softmax([peak.log_evidence + math.log(weight) for peak, weight in self._peaks])
        weights[weights < _NEGLIGIBLE_PEAK] = 0
        return [(peak, float(w)) for (peak, _), w in zip(self._peaks, weights / weights.sum(), strict=True) if w]

    @functools.cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        """Points, and the log of the posterior mass, not normalised, that each stands for."""
        rules = [(*peak._about_the_mode[:2], math.log(weight)) for peak, weight in self._peaks]
        return np.hstack([rule[0] for rule in rules]), np.concatenate([rule[1] + rule[2] for rule in rules])

    @functools.cached_property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self._quadrature[1]))

    @functools.cached_property
    def weighted(self) -> tuple[Parameters, Array]:
        """Parameters, and their posterior probabilities."""
        points, log_masses = self._quadrature
        kept = log_masses > self.log_evidence - 25
        return self.target.parameters_at(points[:, kept]), np.exp(log_masses[kept] - self.log_evidence)

    @functools.cached_property
    def standardised(self) -> tuple[Array, Array]:
        """The posterior mean of the coordinates, and a root of their covariance."""
        points, log_masses = self._quadrature
        masses = np.exp(log_masses - self.log_evidence)
        centred = points - (points @ masses)[:, None]
        return points @ masses, np.linalg.cholesky((centred * masses) @ centred.T)

    def log_share(self, weight: float) -> float:
        """What to add to the log density, on the standardised coordinates, for it to integrate to `weight`."""
        return float(math.log(weight) - self.log_evidence + np.log(np.diag(self.standardised[1])).sum())

    def draws(self, rng: np.random.Generator, size: int) -> Parameters:
        """By importance resampling from a normal that is somewhat wider than the posterior; good enough to plot."""
        peaks, weights = zip(*self.peaks, strict=True)
        each = [peak._resampled(rng, size) for peak in peaks]
        chosen = rng.choice(len(peaks), size, p=weights) if len(peaks) > 1 else 0
        return self.target.parameters_at(np.array(each)[chosen, :, np.arange(size)].T)

    def _resampled(self, rng: np.random.Generator, size: int) -> Array:
        centre, axes = self.standardised
        scores = rng.standard_normal((len(centre), 5 * size))
        points = centre[:, None] + 1.3 * axes @ scores
        log_weights = self.target.posterior_objective()(points[:, :, None], np.arange(1))[:, 0]
        chosen = rng.choice(5 * size, size, p=special.softmax(log_weights + (scores**2).sum(axis=0) / 2))
        return points[:, chosen]

    def score(self, highest: float) -> float:
        """The sum over all observations of the log leave-one-out predictive density, censored at `highest`."""
        target, (parameters, masses) = self.target, self.weighted
        chance, excesses = parameters[PROBABILITY], target.history
        below = -np.expm1(target.spliced(parameters).logsf(highest))
        # Leaving out an observation reweights the posterior by one over its likelihood.
        inverse, inverse_below = np.zeros((2, target.count))
        for rows in np.array_split(np.arange(len(masses)), -(-len(masses) * target.count // 500_000)):
            log_densities = target.pointwise_log_likelihood({name: x[rows] for name, x in parameters.items()})
            reweighted = np.exp(-np.maximum(log_densities, -300)) * (masses / chance)[rows, None]
            inverse, inverse_below = inverse + reweighted.sum(axis=0), inverse_below + below[rows] @ reweighted
        terms = np.log(np.where(excesses > highest - target.threshold, 1.0, inverse_below) / inverse)
        # That fails for the greatest, which alone rules out the shortest tails, so it has a fit of its own.
        terms[excesses.argmax()] = self.log_evidence - Candidate(target.without_greatest()).log_evidence
        lesser = target.trials - target.count
        unexceeded = math.log(np.average(below, weights=masses / (1 - chance))) if lesser else 0.0
        return float(terms.sum() + lesser * unexceeded)


@dataclass(frozen=True, eq=False)
class AveragedTarget(LossTarget):
    """The mixture of the candidates' posteriors, as one smooth density.

    Every candidate is standardised onto the same coordinates, where the mixture is a sum. One more coordinate, which is
    independent of the rest, picks a candidate in proportion to its share of that sum. `constrain` has to work out the
    whole density to do so, and returns it in the place of the Jacobian.
    """

    candidates: Sequence[Candidate]  # in rising order of threshold

    @property
    def _top(self) -> ThresholdTarget:
        return self.candidates[-1].target

    @functools.cached_property
    def scores(self) -> Array:
        with quietly():
            return np.array([candidate.score(self._top.threshold) for candidate in self.candidates])

    @functools.cached_property
    def weights(self) -> Array:
        weights = special.softmax(self.scores)
        weights[weights < _NEGLIGIBLE] = 0
        return weights / weights.sum()

    @functools.cached_property
    def _members(self) -> list[tuple[Candidate, float]]:
        weighted = [(each, float(weight)) for each, weight in zip(self.candidates, self.weights, strict=True) if weight]
        return [(peak, weight * share) for each, weight in weighted for peak, share in each.peaks]

    @property
    def best(self) -> ThresholdTarget:
        return self.candidates[int(self.weights.argmax())].target

    @functools.cached_property
    def fixed(self) -> Mapping[str, float]:
        return {**self.best.fixed, **({THRESHOLD: self.best.threshold} if np.count_nonzero(self.weights) == 1 else {})}

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.best.coordinates + (THRESHOLD,) * (len(self._members) > 1)

    @property
    def count(self) -> int:
        return self._members[0][0].target.count

    def starts(self) -> Array:
        return np.zeros((len(self.coordinates), 1, 1))

    def _one_by_one(self, xp: Namespace, free: Array) -> tuple[list[Parameters], list[Array], Array]:
        """Each member's parameters and the log of its part of the density, and the log of the sum of the parts."""
        each, log_parts = [], []
        for candidate, weight in self._members:
            target = candidate.target
            parameters, log_jacobian = target.constrain(
                xp, _stretched(*candidate.standardised, free, len(target.coordinates))
            )
            density = target.log_prior(xp, parameters) + target.log_likelihood(xp, parameters) + log_jacobian
            each.append(parameters)
            log_parts.append(candidate.log_share(weight) + np.where(np.isnan(density), -np.inf, density))
        return each, log_parts, functools.reduce(np.logaddexp, log_parts)

    def _side_by_side(self, xp: Namespace, free: Array) -> tuple[list[Parameters], list[Array], Array]:
        """The same, with the members as the histories of one target: a graph that compiles as quickly as one does."""
        targets = [candidate.target for candidate, _ in self._members]
        stack, standardised = targets[0].stacked(targets), [candidate.standardised for candidate, _ in self._members]
        centres, axes = (np.stack(part, axis=-1) for part in zip(*standardised, strict=True))
        stretched = _stretched(xp.data("centres", centres), xp.data("member_axes", axes), free, len(centres))
        parameters, log_jacobian = stack.constrain(xp, stretched)
        each = [{n: x if n in stack.fixed else x[k] for n, x in parameters.items()} for k in range(len(targets))]
        if stack.belief is None:
            log_prior = stack.log_prior(xp, parameters)
        else:
            # The experts' answers are measured from each member's own threshold.
            log_prior = sum(np.eye(len(each))[k] * one.log_prior(xp, each[k]) for k, one in enumerate(targets))
        shares = xp.data("log_shares", [candidate.log_share(weight) for candidate, weight in self._members])
        log_parts = shares + log_prior + stack.log_likelihood(xp, parameters) + log_jacobian
        log_sum = log_parts.max() + xp.log(xp.exp(log_parts - log_parts.max()).sum())
        return each, [log_parts[k] for k in range(len(each))], log_sum

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        each, log_parts, log_sum = (self._side_by_side if xp.symbolic else self._one_by_one)(xp, free)
        for parameters, (candidate, _) in zip(each, self._members, strict=True):
            parameters[THRESHOLD] = np.float64(candidate.target.threshold)
        chosen = {THRESHOLD: each[0][THRESHOLD], **each[0]}
        # The evidence of the average is its mean score, so that two averages can be weighed against each other.
        log_density = log_sum + xp.data("score", special.logsumexp(self.scores) - math.log(len(self.scores)))
        if len(each) == 1:
            return chosen, log_density
        pick, passed = _LOGISTIC * free[-1], 0.0
        for log_part, following in zip(log_parts, each[1:], strict=False):
            passed = passed + xp.exp(log_part - log_sum)
            chosen = {name: xp.where(xp.sigmoid(pick) > passed, following[name], x) for name, x in chosen.items()}
        return chosen, log_density + math.log(_LOGISTIC) - pick - 2 * xp.softplus(-pick)

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return 0.0

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        return 0.0

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        pass

    def classical(self) -> Any:
        """Maximum likelihood has one threshold: the one with the greatest weight."""
        return self.best.classical()

    def spliced(self, parameters: Parameters) -> SplicedDistribution:
        return replace(self._top.spliced(parameters), threshold=parameters[THRESHOLD])

    def distribution(self, parameters: Parameters) -> SplicedDistribution:
        return self.spliced(parameters)

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self._top.centre_and_spread

    def describe_priors(self) -> dict[str, str]:
        return {THRESHOLD: f"{len(self.candidates)} candidates, weighted by score", **self.best.describe_priors()}

    @property
    def heaviest_tail(self) -> float:
        return max(candidate.target.heaviest_tail for candidate, _ in self._members)

    @property
    def quantile_has_mean(self) -> bool:
        return self._top.quantile_has_mean

    @property
    def evidence_about(self) -> tuple[str, Array]:
        return f"the leave-one-out scores above {self._top.threshold:g}", self._top.history

    def prior_density(self, name: str, values: Array) -> Array | None:
        return self.best.prior_density(name, values)

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        return self.best.prior_draws(rng, size, held) | {THRESHOLD: np.full(size, self.best.threshold)}

    def _at_the_top(self, parameters: Parameters) -> Parameters:
        """The same tails, seen from the highest threshold, where all the candidates model the same observations."""
        distribution, highest = self.spliced(parameters), self._top.threshold
        scale = np.maximum(
            distribution.scale + distribution.shape * (highest - distribution.threshold), 1e-12 * distribution.scale
        )
        return parameters | {"scale": scale, PROBABILITY: np.exp(distribution.logsf(highest))}

    @property
    def observed(self) -> Array | None:
        return self._top.observed

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        return self._top.simulate(self._at_the_top(parameters), rng, size)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        return self._top.check_statistics(history)

    def empirical_tail(self) -> tuple[Array, Array] | None:
        return self.best.empirical_tail()

    def transforms(self, parameters: Parameters) -> Array | None:
        return self._top.transforms(self._at_the_top(parameters))


def _stretched(centre: Array, axes: Array, free: Array, dimension: int) -> list[Array]:
    return [centre[i] + sum(axes[i, j] * free[j] for j in range(i + 1)) for i in range(dimension)]
