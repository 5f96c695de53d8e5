"""Independent observations from one family."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import Family, FamilyDistribution, heaviest_tail
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, Prior, RootPrior
from bayes_tail.elicitation.belief import Belief
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, mean_of, quietly
from bayes_tail.numerics.optimiser import LocalMaximum, Objective
from bayes_tail.numerics.transforms import into_interval, start_in_interval
from bayes_tail.risks.loss_target import BulkTarget

_INVARIANT = {"loc": FLAT, "scale": LOG_FLAT}
_JEFFREYS = Prior("beta", alpha=0.5, beta=0.5)
_EDGE = 6.5  # a coordinate this far out puts a parameter within 0.15% of an end of its range


@dataclass(frozen=True, eq=False)
class FamilyTarget(BulkTarget):
    family: Family
    history: Array  # losses; the last axis is the observations
    priors: Mapping[str, Prior | RootPrior]  # for every parameter, also those that the belief replaces
    ranges: Mapping[str, tuple[float, float]]  # the values that an estimate may take
    belief: Belief | None = None
    loc_sign: int = 1  # -1 where loc is quoted for the negated loss, as the mean of returns is

    independent: ClassVar[bool] = True  # the observations are a plain sample of the family, so moments can be matched

    # Layout

    @functools.cached_property
    def fixed(self) -> Mapping[str, float]:
        return {name: float(prior.ppf(0.5)) for name, prior in self.priors.items() if prior.is_fixed}

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for name in self.priors if name not in self.fixed)

    @property
    def count(self) -> int:
        return int(self.history.shape[-1])

    @property
    def histories(self) -> int:
        return len(self.history) if self.history.ndim > 1 else 1

    def select(self, histories: Array) -> Self:
        return replace(self, history=self.history[histories]) if self.history.ndim > 1 else self

    def with_history(self, history: Array) -> Self:
        return replace(self, history=history)

    def with_belief(self, belief: Belief) -> Self:
        return replace(self, belief=belief)

    @property
    def in_bulk(self) -> bool:
        return self.with_history(np.ones((1, max(self.count, 1)))) is not None

    def refuse_improper_posterior(self) -> None:
        from bayes_tail.risks.families.resolution import refuse_improper_posterior

        refuse_improper_posterior(self)

    @property
    def length(self) -> int:
        """All the observations of a history, including any that the likelihood only counts."""
        return self.count

    def with_length(self, count: int) -> Self:
        """A stand-in that fixes the length of simulated histories, and holds no data of any meaning."""
        return self.with_history(np.resize(self.history, count) if self.history.size else np.arange(1.0, count + 1))

    def classical(self) -> Self:
        priors = {
            name: prior if prior.is_fixed else Prior("flat", lower=self.ranges[name][0], upper=self.ranges[name][1])
            for name, prior in self.priors.items()
        }
        return replace(self, priors=priors, belief=None)

    def reference(self) -> Self:
        """Under the priors that give frequentist guarantees: flat on loc and log scale, matching ones on shapes.

        Bounds on loc and scale are lifted, because a bound that used them would fail for a truth at their edge.
        """
        shapes = {shape.name: shape.matching or shape.prior for shape in self.family.shapes}
        priors = {
            name: prior
            if prior.is_fixed
            else _INVARIANT.get(name) or shapes.get(name, _JEFFREYS).within(*self.ranges[name])
            for name, prior in self.priors.items()
        }
        return replace(self, priors=priors, belief=None)

    @functools.cached_property
    def ordered(self) -> Array:
        return np.sort(self.history, axis=-1)

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        if self.count < 2:
            held = {"loc": self.loc_sign * float(self.history.sum()), "scale": 1.0}
            distribution = self.family_distribution(self.prior_draws(np.random.default_rng(0), 101, held))
            return np.nanmedian(distribution.quantile(0.5)), np.nanmedian(
                distribution.quantile(0.85) - distribution.quantile(0.5)
            )
        ordered, quarter = self.ordered, (self.count - 1) // 4
        between = ordered[..., -1 - quarter] - ordered[..., quarter]
        return ordered[..., self.count // 2], np.where(between > 0, between / 1.35, ordered.std(axis=-1))

    # Coordinates

    def constrain(self, xp: Namespace, free: Array) -> tuple[Parameters, Array]:
        by_name = dict(zip(self.coordinates, free, strict=True))
        parameters: Parameters = {**self.fixed, **self.derived(xp)}
        log_jacobian: Array = 0.0
        for name in [name for name in self.coordinates if name not in ("loc", "scale")]:
            parameters[name], term = into_interval(xp, by_name[name], *self.support(name))
            log_jacobian = log_jacobian + term
        placed, term = self.place(xp, by_name, parameters)
        return {name: (parameters | placed)[name] for name in self.priors}, log_jacobian + term

    def derived(self, xp: Namespace) -> Parameters:
        """Parameters that the data settle outright."""
        return {}

    def place(self, xp: Namespace, free: Parameters, known: Parameters) -> tuple[Parameters, Array]:
        """The uncertain ones among loc and scale, with their log Jacobian, given the other parameters."""
        centre, spread = self.centre_and_spread
        centre, spread = xp.data("centre", centre), xp.data("spread", spread)
        placed: Parameters = {}
        log_jacobian: Array = 0.0
        if "loc" in free:
            ends = self.support("loc")
            placed["loc"], log_jacobian = into_interval(xp, free["loc"], *ends, self.loc_sign * centre, spread)
        if "scale" in free:
            placed["scale"], term = into_interval(xp, free["scale"], *self.support("scale"), spread=spread)
            if math.isinf(self.priors["scale"].upper):
                placed["scale"] = placed["scale"] + self.scale_shortfall(xp, known | placed)
            log_jacobian = log_jacobian + term
        return placed, log_jacobian

    def scale_shortfall(self, xp: Namespace, parameters: Parameters) -> Array:
        """How far the least scale that holds the data lies above the least that the prior allows."""
        return 0.0

    def support(self, name: str) -> tuple[float, float]:
        return self.priors[name].lower, self.priors[name].upper

    def starts(self) -> Array:
        trials = [
            (self.fixed[shape.name],) if shape.name in self.fixed else self._trials(shape.name, shape.trials)
            for shape in self.family.shapes
        ]
        combinations = np.array(list(itertools.product(*trials)))
        shapes = {shape.name: combinations[:, [i]] for i, shape in enumerate(self.family.shapes)}
        with quietly():
            free = {name: start_in_interval(value, *self.support(name)) for name, value in shapes.items()}
            free |= self.place_starts(shapes)
        layout = (len(combinations), self.histories)
        return np.array([np.broadcast_to(free[name], layout) for name in self.coordinates]).reshape(-1, *layout)

    def _trials(self, name: str, trials: tuple[float, ...]) -> tuple[float, ...]:
        lower, upper = self.support(name)
        return tuple(trial for trial in trials if lower < trial < upper) or ((lower + upper) / 2,)

    def place_starts(self, shapes: Parameters) -> Parameters:
        """Starting coordinates for loc and scale, which match the quartiles of the data for each trial shape."""
        centre, spread = self.centre_and_spread
        low, middle, high = (self.family.isf(NUMPY, np.log(s), *shapes.values()) for s in (0.75, 0.5, 0.25))
        scale = centre / middle if self.family.anchor == "origin" else 1.35 * spread / (high - low)
        return self._coordinates_of(centre - scale * middle, scale)

    def _coordinates_of(self, loc: Array, scale: Array) -> Parameters:
        centre, spread = self.centre_and_spread
        starts = {"scale": start_in_interval(scale, *self.support("scale"), spread=spread)}
        if "loc" in self.coordinates:
            starts["loc"] = start_in_interval(self.loc_sign * loc, *self.support("loc"), self.loc_sign * centre, spread)
        return starts

    def maximise(self, objective: Objective, tolerance: float = 1e-10, *, thorough: bool = False) -> LocalMaximum:
        held = self.loc_sign * self.fixed["loc"] if "loc" in self.fixed else None
        exact = self.family.kinked_estimate(self.history, held) if self.count > 1 and self.coordinates else None
        if exact is None:
            return super().maximise(objective, tolerance, thorough=thorough)
        (loc, scale), spread, every = exact, self.centre_and_spread[1], np.arange(self.histories)
        starts, information = self._coordinates_of(loc, scale), {"loc": (spread / scale) ** 2, "scale": 1.0}
        point = np.array([np.broadcast_to(starts[name], every.shape) for name in self.coordinates])
        sizes = np.array([np.broadcast_to(self.count * information[name], every.shape) for name in self.coordinates])
        height = objective(point[:, None, :], every)[0]
        return LocalMaximum(point, height, sizes.T[:, :, None] * np.eye(len(point)), np.isfinite(height))

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        edge, singular = np.False_, np.False_
        for shape in (shape for shape in self.family.shapes if shape.name not in self.fixed):
            lower, upper = self.support(shape.name)
            value = parameters[shape.name]
            free = start_in_interval(value, lower, upper)
            sides = {"lower": (free < -_EDGE) | (value <= lower), "upper": (free > _EDGE) | (value >= upper)}
            edge = edge | sides["lower"] | sides["upper"]
            for end in shape.singular_ends:
                # A bound of the user's own is a constraint, and the estimate may rest on it.
                singular = singular | (sides[end] & (getattr(self.priors[shape.name], end) == getattr(shape, end)))
        return edge, singular

    def is_regular(self, parameters: Parameters) -> Array:
        usual = [parameters[shape.name] > shape.irregular_below for shape in self.family.shapes]
        return functools.reduce(np.logical_and, usual, super().is_regular(parameters))

    # Densities

    def _on_loss_scale(self, parameters: Parameters) -> Parameters:
        return parameters | {"loc": self.loc_sign * parameters.get("loc", 0.0)}

    def reach(self, xp: Namespace, survival: float, parameters: Parameters) -> Array:
        return self.family.reach(xp, survival, *self.family.shapes_in(parameters))

    @functools.cached_property
    def own_priors(self) -> dict[str, Prior | RootPrior]:
        """The priors of the uncertain parameters that no belief replaces."""
        replaced = self.belief.replaces if self.belief else ()
        return {name: self.priors[name] for name in self.coordinates if name not in replaced}

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        total = sum(prior.logpdf(xp, parameters[name]) for name, prior in self.own_priors.items())
        if self.belief is None:
            return total
        return total + self.belief.log_density(xp, self._on_loss_scale(parameters), self.reach)

    def standard_terms(self, xp: Namespace, losses: Array, parameters: Parameters, shares: Array = None) -> Array:
        """The standard log density of each loss, without the log of the scale.

        Given `shares`, only the mean that they weight has to be right.
        """
        scale, shapes = xp.across(parameters["scale"]), map(xp.across, self.family.shapes_in(parameters))
        loc = 0.0 if self.family.anchor == "origin" else xp.across(self.loc_sign * parameters["loc"])
        if shares is None:
            return self.family.logpdf(xp, (losses - loc) / scale, *shapes)
        # NumPy is quickest along the longest axis, which may be that of the draws.
        order: Literal["F", "K"] = "F" if losses.ndim == 1 and scale.size > 2 * losses.size else "K"
        z = np.multiply(np.subtract(losses, loc, order=order), 1 / scale, order=order)
        return self.family.mean_logpdf(shares, z, *shapes)

    @functools.cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The losses, each with its share of the history. Rounded data repeat themselves."""
        if self.independent and self.history.ndim == 1:
            values, counts = np.unique(self.history, return_counts=True)
            return values, counts / self.count
        return self.history, np.full(self.count, 1 / self.count)

    def standard_total(self, xp: Namespace, parameters: Parameters) -> Array:
        if xp.symbolic or not self.count:
            return self.standard_terms(xp, xp.data("losses", self.history), parameters).sum(axis=-1)
        losses, shares = self._distinct
        return self.count * mean_of(self.standard_terms(xp, losses, parameters, shares), shares)[..., 0]

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.standard_total(xp, parameters) - self.count * xp.log(parameters["scale"])

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array:
        with quietly():
            return self.standard_terms(NUMPY, self.history, parameters) - np.log(NUMPY.across(parameters["scale"]))

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        names = self.family.parameters

        def logp(value: Array, *values: Array) -> Array:
            given = dict(zip(names, values, strict=True))
            return self.standard_terms(xp, value[..., None], given)[..., 0] - xp.log(given["scale"])

        def random(*values: Array, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
            return self.family_distribution(dict(zip(names, values, strict=True))).draw(rng, size)

        if self.count:
            losses = xp.data("losses", self.history)
            values = [np.float64(self.fixed[name]) if name in self.fixed else parameters[name] for name in names]
            pm.CustomDist("observed", *values, logp=logp, random=random, observed=losses, shape=losses.shape)

    # Prediction

    def family_distribution(self, parameters: Parameters) -> FamilyDistribution:
        loc = self._on_loss_scale(parameters)["loc"]
        return FamilyDistribution(self.family, loc, parameters["scale"], self.family.shapes_in(parameters))

    def distribution(self, parameters: Parameters) -> Distribution:
        return self.family_distribution(parameters)

    @property
    def heaviest_tail(self) -> float:
        names = [shape.name for shape in self.family.shapes]
        ranges = [(self.fixed[name],) * 2 if name in self.fixed else self.support(name) for name in names]
        return max(heaviest_tail(self.family, ranges), self.scale_tail_index)

    @property
    def quantile_has_mean(self) -> bool:
        return self.scale_tail_index < 1

    @property
    def scale_tail_index(self) -> float:
        """Each observation, less one for a flat loc, adds one to the power at which large scales die away."""
        prior = self.priors["scale"]
        if prior.is_fixed or math.isfinite(prior.upper):
            return 0.0
        inner, power = (prior.square, 2) if isinstance(prior, RootPrior) else (prior, 1)
        own = {"flat": -1.0, "log-flat": 0.0, "inverse-gamma": None, "student-t": None}.get(inner.family, math.inf)
        decay = power * (inner.numbers[0] if own is None else own)
        if self.belief and (mixture := self.belief.variance_mixture()):
            decay = 2 * min(alpha for _, alpha, _ in mixture)
        elif self.belief:
            return 0.0
        return 1 / max(decay + self.count - ("loc: flat" in self.improper_priors), 1e-300)

    # Priors

    @property
    def improper_priors(self) -> frozenset[str]:
        return frozenset(f"{name}: {prior}" for name, prior in self.own_priors.items() if not prior.is_proper)

    def describe_priors(self) -> dict[str, str]:
        replaced = self.belief.replaces if self.belief else ()
        return {name: "set by the experts' answers" if name in replaced else str(p) for name, p in self.priors.items()}

    def prior_density(self, name: str, values: Array) -> Array | None:
        prior = self.own_priors.get(name)
        return prior.pdf(values) if prior is not None and prior.is_proper else None

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        drawn: Parameters = {name: np.full(size, value) for name, value in self.fixed.items()}
        for name, prior in self.own_priors.items():
            drawn[name] = prior.ppf(rng.random(size)) if prior.is_proper else np.full(size, held[name])
        if self.belief is not None:
            with quietly():
                believed = self.belief.draw(NUMPY, rng, size, self._on_loss_scale(drawn), self.reach)
            drawn |= {name: self.loc_sign * value if name == "loc" else value for name, value in believed.items()}
        return drawn

    # Histories

    @property
    def observed(self) -> Array | None:
        return self.history if self.count else None

    @property
    def evidence_about(self) -> tuple[str, Any]:
        return "every observation", self.history

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        return self.family_distribution(across(parameters)).draw(rng, (size, self.count))

    @property
    def usable(self) -> Array:
        positive = self.ordered[..., 0] > 0 if self.family.anchor == "origin" else True
        return np.isfinite(self.history).all(axis=-1) & positive

    def empirical_tail(self) -> tuple[Array, Array] | None:
        return (self.ordered, np.arange(self.count, 0, -1) / (self.count + 1)) if self.count else None

    def transforms(self, parameters: Parameters) -> Array:
        return self.family_distribution(across(parameters)).logsf(self.ordered)


def across(parameters: Parameters) -> Parameters:
    return {name: NUMPY.across(value) for name, value in parameters.items()}
