"""One of the thresholds that are averaged over: its posterior by Gauss-Hermite quadrature, and its score."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.elicitation.belief import linear_pool_in, with_belief
from bayes_tail.numerics.backend import NUMPY, Array, Parameters, quietly
from bayes_tail.risks.extremes.threshold_target import PROBABILITY, ThresholdTarget
from bayes_tail.risks.peers.moves import without_moves

_NEGLIGIBLE_PEAK = 1e-5
_ORDER, _WIDENING = 9, 1.1  # of the Gauss-Hermite rule about each posterior's mode
_FARTHEST, _NARROWEST, _WIDEST = 1.5, 0.35, 1.6  # the parts that the rule resolves, in its own standard deviations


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
        below = -np.expm1(target.spliced(without_moves(parameters)).logsf(highest))
        # Leaving out an observation reweights the posterior by one over its likelihood.
        inverse, inverse_below = np.zeros((2, target.count))
        for rows in np.array_split(np.arange(len(masses)), -(-len(masses) * target.count // 500_000)):
            log_densities = target.pointwise(NUMPY, excesses, {name: x[rows] for name, x in parameters.items()})
            reweighted = np.exp(-np.maximum(log_densities, -300)) * (masses / chance)[rows, None]
            inverse, inverse_below = inverse + reweighted.sum(axis=0), inverse_below + below[rows] @ reweighted
        terms = np.log(np.where(excesses > highest - target.threshold, 1.0, inverse_below) / inverse)
        # That fails for the greatest, which alone rules out the shortest tails, so it has a fit of its own.
        terms[excesses.argmax()] = self.log_evidence - Candidate(target.without_greatest()).log_evidence
        lesser = target.length - target.count
        unexceeded = math.log(np.average(below, weights=masses / (1 - chance))) if lesser else 0.0
        return float(terms.sum() + lesser * unexceeded)
