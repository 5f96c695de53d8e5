"""An average over thresholds, weighted by how well each predicts the same high observations.

The score is the leave-one-out predictive density of every observation, censored at the highest threshold, after
Northrop, Attalides and Jonathan (2017). The weights are proportional to its product over the observations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.numerics.backend import Array, Namespace, Parameters, quietly
from bayes_tail.risks.extremes.annual.splice import SplicedDistribution
from bayes_tail.risks.extremes.candidate import Candidate
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.loss_target import LossTarget

THRESHOLD = "threshold"
_NEGLIGIBLE = 0.002  # a candidate with less weight is left out
_LOGISTIC = 1.7  # makes the coordinate that picks a threshold about as wide as a standard normal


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
        if np.count_nonzero(self.weights) == 1:
            return {**self.best.fixed, THRESHOLD: self.best.threshold}
        return self.best.fixed

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.best.coordinates, THRESHOLD) if len(self._members) > 1 else self.best.coordinates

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
            stretched = _stretched(*candidate.standardised, free, len(target.coordinates))
            parameters, log_jacobian = target.constrain(xp, stretched)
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
            terms = [np.eye(len(each))[k] * one.log_prior(xp, each[k]) for k, one in enumerate(targets)]
            log_prior = sum(terms[1:], terms[0])
        shares = xp.data("log_shares", np.array([candidate.log_share(weight) for candidate, weight in self._members]))
        log_parts = shares + log_prior + stack.log_likelihood(xp, parameters) + log_jacobian
        log_sum = log_parts.max() + xp.log(xp.exp(log_parts - log_parts.max()).sum())
        return each, [log_parts[k] for k in range(len(each))], log_sum

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        each, log_parts, log_sum = (self._side_by_side if xp.symbolic else self._one_by_one)(xp, free)
        for parameters, (candidate, _) in zip(each, self._members, strict=True):
            parameters[THRESHOLD] = np.asarray(candidate.target.threshold)
        chosen = {THRESHOLD: each[0][THRESHOLD], **each[0]}
        # The evidence of the average is its mean score, so that two averages can be weighed against each other.
        log_density = log_sum + xp.data("score", special.logsumexp(self.scores) - math.log(len(self.scores)))
        if len(each) == 1:
            return chosen, log_density
        pick = _LOGISTIC * free[-1]
        cumulative = np.zeros(())
        for log_part, following in zip(log_parts, each[1:], strict=False):
            cumulative = cumulative + xp.exp(log_part - log_sum)
            chosen = {name: xp.where(xp.sigmoid(pick) > cumulative, following[name], x) for name, x in chosen.items()}
        return chosen, log_density + math.log(_LOGISTIC) - pick - 2 * xp.softplus(-pick)

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return np.zeros(())

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        return np.zeros(())

    def prior_variables(self, xp: Namespace) -> Parameters:
        """Each candidate with weight is a model of its own, data included. A uniform variable picks one by weight.

        The weights are scores, not marginal likelihoods, so no one likelihood over all the thresholds would give them.
        """
        import pymc as pm

        weighed = np.flatnonzero(self.weights).tolist()
        each = []
        for number in weighed:
            target = self.candidates[number].target
            with pm.Model(name=f"candidate_{number + 1}"):
                parameters = target.prior_variables(xp)
                target.observe(xp, parameters)
            each.append({THRESHOLD: np.asarray(target.threshold), **parameters})
        chosen = each[0]
        if len(each) > 1:
            pick = pm.Uniform("pick", 0, 1)
            for cumulative, following in zip(np.cumsum(self.weights[weighed]), each[1:], strict=False):
                chosen = {name: xp.where(pick > cumulative, following[name], x) for name, x in chosen.items()}
        return {name: x if name in self.fixed else pm.Deterministic(name, x) for name, x in chosen.items()}

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        """Each candidate has observed its own data already."""

    def classical(self) -> ThresholdTarget:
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
        scale = distribution.scale + distribution.shape * (highest - distribution.threshold)
        scale = np.maximum(scale, 1e-12 * distribution.scale)
        return parameters | {"scale": scale, PROBABILITY: np.exp(distribution.logsf(highest))}

    @property
    def observed(self) -> Array | None:
        return self._top.observed

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        return self._top.simulate(self._at_the_top(parameters), rng, size)

    def replicates(self, parameters: Parameters, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        return self._top.replicates(self._at_the_top(parameters), rng, size)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        return self._top.check_statistics(history)

    def empirical_tail(self) -> tuple[Array, Array] | None:
        return self.best.empirical_tail()

    def transforms(self, parameters: Parameters) -> Array | None:
        return self._top.transforms(self._at_the_top(parameters))


def _stretched(centre: Array, axes: Array, free: Array, dimension: int) -> list[Array]:
    return [centre[i] + sum(axes[i, j] * free[j] for j in range(i + 1)) for i in range(dimension)]
