"""Observations from one family: a target that is assembled from parts."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.end_point import SupportPoints
from bayes_tail.distributions.family import Family, FamilyDistribution, heaviest_tail, mean_logpdf, reach, shapes_in
from bayes_tail.distributions.mirrored import Mirrored
from bayes_tail.distributions.priors import FLAT, LOG_FLAT, Prior, RootPrior
from bayes_tail.distributions.symmetric import Laplace
from bayes_tail.elicitation.belief import Belief
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.numerics.optimiser import LocalMaximum, Objective
from bayes_tail.risks.families.coordinates import QUARTILES_APART, Coordinates
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.joint_prior import JointPrior, Range
from bayes_tail.risks.families.observations.observed import ObservationModel, ObservedLosses
from bayes_tail.risks.families.observations.plotting_positions import observed_tail
from bayes_tail.risks.families.observations.recording import Rows
from bayes_tail.risks.families.propriety import refuse_improper_posterior
from bayes_tail.risks.families.variables import OBSERVED, LabelledData, custom_observed, labelled_data
from bayes_tail.risks.loss_target import BulkTarget
from bayes_tail.risks.peers.moves import MOVES, moved

if TYPE_CHECKING:
    from bayes_tail.elicitation.variables import FamilyPriors

_PRIOR_DRAWS = 101  # enough for a median that only steers searches
_MOST_SIMULATED = 50_000  # observations under a recording rule; a few bands can stand for millions


@dataclass(frozen=True, eq=False)
class FamilyTarget(BulkTarget):
    """Any family goes with any prior, any knowledge of the observations and any covariates."""

    family: Family
    prior: JointPrior
    observations: ObservedLosses
    _: KW_ONLY
    design: Design = field(default_factory=Design)
    moves_on: type[Coordinates] = Coordinates

    # The prior

    @property
    def priors(self) -> Mapping[str, Prior | RootPrior]:
        return self.prior.marginals

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self.prior.ranges

    @property
    def belief(self) -> Belief | None:
        return self.prior.belief

    @property
    def has_plain_priors(self) -> bool:
        return self.belief is None and self.prior.peers is None and not self.prior.drifts

    @property
    def fixed(self) -> Mapping[str, float]:
        return self.prior.fixed

    @property
    def loc_sign(self) -> int:
        return self.prior.loc_sign

    @property
    def improper_priors(self) -> frozenset[str]:
        return self.prior.improper

    def describe_priors(self) -> dict[str, str]:
        return self.prior.describe()

    def reach(self, xp: Namespace, survival: float, parameters: Parameters) -> Array:
        """The distance from loc to the quantile with this chance of being exceeded, in scales."""
        return reach(xp, self.family, survival, *shapes_in(self.family, parameters))

    def log_prior(self, xp: Namespace, parameters: Parameters) -> Array:
        return self.prior.log_density(xp, parameters, self.reach)

    def prior_density(self, name: str, values: Array) -> Array | None:
        return self.prior.marginal_density(name, values)

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        return self.prior.draw(rng, size, held, self.reach)

    def with_belief(self, belief: Belief) -> Self:
        return replace(self, prior=replace(self.prior, belief=belief))

    def classical(self) -> Self:
        return replace(self, prior=self.prior.flat())

    def reference(self) -> Self:
        """Bounds on loc and scale are lifted, because a bound that used them would fail for a truth at their edge.

        The slopes keep their own priors, which are wide.
        """
        priors = {"loc": FLAT, "scale": LOG_FLAT}
        for shape in self.family.shapes:
            if shape.name not in self.fixed:
                priors[shape.name] = (shape.matching or shape.prior).within(*self.ranges[shape.name])
        return replace(self, prior=self.prior.replacing(priors))

    def refuse_improper_posterior(self, what: str = "observations") -> None:
        observations = self.observations
        exact = self.history[..., observations.exact] if self.history.ndim > 1 else observations.exact_values
        refuse_improper_posterior(self.family, self.prior, self.bounded_count, exact, what)

    # Histories

    @property
    def history(self) -> Array:
        """The losses. The last axis is the observations."""
        return self.observations.values

    @property
    def ordered(self) -> Array:
        return self.observations.ordered

    @property
    def observed(self) -> Array | None:
        is_too_long = self.observations.recording is not None and self.count > _MOST_SIMULATED
        return self.history if self.count and self.observations.can_be_simulated and not is_too_long else None

    @property
    def count(self) -> int:
        return len(self.observations)

    @property
    def bounded_count(self) -> int:
        return self.observations.bounded_count

    @property
    def length(self) -> int:
        return self.count

    @property
    def histories(self) -> int:
        return len(self.history) if self.history.ndim > 1 else 1

    @property
    def in_bulk(self) -> bool:
        return self.observations.are_plain or (self._is_tallied and self.count <= _MOST_SIMULATED)

    @property
    def _is_tallied(self) -> bool:
        return self.observations.recording is not None and not self.design.at

    @property
    def independent(self) -> bool:
        return self.observations.are_plain and not self.design.at

    @property
    def usable(self) -> Array:
        finite = np.asarray(np.isfinite(self.history).all(axis=-1))
        if isinstance(self.family, Mirrored):
            return finite & (self.ordered[..., -1] < 0)
        if self.observations.ends is None:
            return finite & (self.ordered[..., 0] > 0) if self.family.anchor == "origin" else finite
        lower, upper = self.observations.ends
        is_spread = lower.max(axis=-1) > upper.min(axis=-1)  # or one point could lie in every interval
        return finite & is_spread & ((upper.min(axis=-1) > 0) | (self.family.anchor != "origin"))

    @property
    def evidence_about(self) -> tuple[str, Array]:
        return f"every observation{self.observations.qualification}", self.history

    def select(self, histories: Array | slice) -> Self:
        return self._on(self.history[histories]) if self.history.ndim > 1 else self

    def _on(self, history: Array) -> Self:
        return replace(self, observations=self.observations.again(history))

    def with_history(self, history: Array) -> FamilyTarget:
        return self._on(history)

    def with_length(self, count: int) -> FamilyTarget:
        if not self.history.size:
            return self._on(np.arange(1.0, count + 1))
        again = np.arange(count) % self.count  # a longer history meets the same covariates again
        return replace(self._on(np.resize(self.history, count)), design=self.design.take(again))

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        if self.count < 2:
            held = {"loc": self.loc_sign * float(self.history.sum()), "scale": 1.0}
            distribution = self.family_distribution(self.prior_draws(np.random.default_rng(0), _PRIOR_DRAWS, held))
            median = distribution.quantile(0.5)
            return np.nanmedian(median), np.nanmedian(distribution.quantile(0.85) - median)
        ordered = self.ordered if self.observations.recording is None else np.sort(self._gauged(self.history), axis=-1)
        count = ordered.shape[-1]
        quarter = (count - 1) // 4
        between = ordered[..., -1 - quarter] - ordered[..., quarter]
        return ordered[..., count // 2], np.where(between > 0, between / QUARTILES_APART, ordered.std(axis=-1))

    def _gauged(self, history: Array) -> Array:
        """Without the years of a historic period, whose values mostly stand only for "below the threshold"."""
        recording = self.observations.recording
        return history if recording is None or recording.gauged.sum() < 2 else history[..., recording.gauged]

    def check_statistics(self, history: Array) -> dict[str, Array]:
        return super().check_statistics(self._gauged(history)) | {"Worst observation": history.max(axis=-1)}

    # Coordinates

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.prior.uncertain

    @functools.cached_property
    def mapping(self) -> Coordinates:
        parts = self.family, self.prior, self.observations, self.design
        return self.moves_on(self.coordinates, *parts, *self.centre_and_spread)

    def derived(self, xp: Namespace) -> Parameters:
        """Parameters that the data settle outright."""
        return {}

    def constrain(self, xp: Namespace, free: Sequence[Array] | Array) -> tuple[Parameters, Array]:
        fixed = {name: np.asarray(value) for name, value in self.fixed.items()}
        return self.mapping.constrain(xp, free, fixed | self.derived(xp))

    def starts(self) -> Array:
        return self.mapping.starts(self.histories, {})

    def maximise(self, objective: Objective, tolerance: float = 1e-10, *, thorough: bool = False) -> LocalMaximum:
        if isinstance(self.family, Laplace) and self.independent and self.count > 1 and self.coordinates:
            return self._laplace_maximum(self.family, objective)
        return super().maximise(objective, tolerance, thorough=thorough)

    def _laplace_maximum(self, family: Laplace, objective: Objective) -> LocalMaximum:
        """Newton's method cannot climb its corners. The information is n / scale^2, for loc and scale alike."""
        loc, scale = family.estimate(self.history, self.loc_sign * self.fixed["loc"] if "loc" in self.fixed else None)
        every = np.arange(self.histories)
        starts = self.mapping.starts_at(loc, scale)
        information = {"loc": (self.mapping.spread / scale) ** 2, "scale": np.ones(())}
        starts |= dict.fromkeys(MOVES, np.zeros(()))
        information |= dict.fromkeys(MOVES, np.asarray(2 / self.count))  # the prior's own, on their coordinates
        point = np.array([np.broadcast_to(starts[name], every.shape) for name in self.coordinates])
        sizes = np.array([np.broadcast_to(self.count * information[name], every.shape) for name in self.coordinates])
        height = objective(point[:, None, :], every)[0]
        return LocalMaximum(point, height, sizes.T[:, :, None] * np.eye(len(point)), np.isfinite(height))

    def at_edge(self, parameters: Parameters) -> tuple[Array, Array]:
        return self.mapping.at_edge(parameters)

    def is_regular(self, parameters: Parameters) -> Array:
        usual = [parameters[shape.name] > shape.irregular_below for shape in self.family.shapes]
        return functools.reduce(np.logical_and, usual, super().is_regular(parameters))

    # The likelihood

    def observation_model(self, xp: Namespace, parameters: Parameters, rows: Rows = slice(None)) -> ObservationModel:
        return self.design.take(rows).model(xp, self.family, self.prior.on_loss_scale(parameters))

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.independent:
            return self.standard_total(xp, parameters) - xp.data("count", self.count) * xp.log(parameters["scale"])
        if self._is_tallied:
            return self.observations.tallied_log_likelihood(self.observation_model(xp, parameters))
        return self.observations.log_likelihood(functools.partial(self.observation_model, xp, parameters))

    def standard_total(self, xp: Namespace, parameters: Parameters) -> Array:
        """The sum of the standard log densities of a plain sample. Refitting in bulk spends its time here."""
        scale = xp.across(parameters["scale"])
        shapes = map(xp.across, shapes_in(self.family, parameters))
        loc = 0.0 if self.family.anchor == "origin" else xp.across(self.loc_sign * parameters["loc"])
        if xp.symbolic or not self.count:
            return self.family.logpdf(xp, (xp.data("losses", self.history) - loc) / scale, *shapes).sum(axis=-1)
        losses, shares = self.observations.distinct
        # NumPy is quickest along the longest axis, which may be that of the draws.
        order: Literal["F", "K"] = "F" if losses.ndim == 1 and scale.size > 2 * losses.size else "K"
        z = np.multiply(np.subtract(losses, loc, order=order), 1 / scale, order=order)
        return self.count * mean_logpdf(self.family, shares, z, *shapes)[..., 0]

    def pointwise(self, xp: Namespace, losses: Array, parameters: Parameters) -> Array:
        """The log likelihood of each observation, were the exact ones `losses`."""
        return self.observations.pointwise(xp, functools.partial(self.observation_model, xp, parameters), losses)

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array | None:
        with quietly():
            return self.pointwise(NUMPY, self.history, parameters)

    def replicate(self, parameters: Parameters, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
        """The observations over again. The last axis of `layout` is theirs."""
        return self.observations.replicate(self.observation_model(NUMPY, parameters), rng, layout)

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        return self.replicate(parameters, rng, (size, self.count))

    def transforms(self, parameters: Parameters) -> Array | None:
        if self.independent:
            return self.family_distribution(across(parameters)).logsf(self.ordered)
        return self.observations.transforms(self.observation_model(NUMPY, parameters))

    # PyMC

    def family_priors(self) -> FamilyPriors:
        from bayes_tail.elicitation.variables import FamilyPriors

        self.design.refuse_namesakes_in_pymc()
        rows = self.mapping.rows_within_end_point
        if rows is not None and self.observations.counts is not None:
            rows = rows & (self.observations.counts > 0)
        points = None
        if rows is not None and rows.any():
            losses = self._losses_in_model()[0]
            points = functools.partial(_support_points, losses if rows.all() else losses[rows], self.design.take(rows))
        return FamilyPriors(
            priors=self.priors,
            usual=self.usual_parameters(),
            belief=self.belief,
            reach=self.reach,
            loc_sign=self.loc_sign,
            points=points,
            sample=self.history if self.independent else None,
        )

    def prior_variables(self, xp: Namespace) -> Parameters:
        return self.with_peers(xp, self.family_priors().variables())

    def with_peers(self, xp: Namespace, variables: Parameters) -> Parameters:
        """Add any peers' joint prior to the PyMC model. It is a potential, so the variables keep their own charts."""
        import pymc as pm

        if self.prior.peers is not None:
            pm.Potential("peers", self.prior.log_peers_over_marginals(xp, variables))
        return variables

    def _losses_in_model(self) -> LabelledData:
        return labelled_data("losses", self.history, "observation")

    @property
    def _observed_parameters(self) -> tuple[str, ...]:
        return (*self.family.parameters, *self.design.units)

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        if not self.count:
            return
        used = {name: parameters[name] for name in self._observed_parameters}
        logp = functools.partial(self.pointwise, xp)
        label = type(self.family).__name__
        custom_observed(OBSERVED, self._losses_in_model(), used, logp, self.replicate, class_name=label)

    # Prediction

    def family_distribution(self, parameters: Parameters) -> FamilyDistribution:
        loc = self.prior.on_loss_scale(parameters)["loc"]
        return FamilyDistribution(self.family, loc, parameters["scale"], shapes_in(self.family, parameters))

    def next_year(self, parameters: Parameters) -> Parameters:
        """The parameters after any drift."""
        if not any(name in parameters for name in MOVES):
            return parameters
        return self.prior.on_loss_scale(moved(self.family, self.prior.on_loss_scale(parameters)))

    def distribution(self, parameters: Parameters) -> Distribution:
        return self.family_distribution(self.next_year(parameters))

    @property
    def heaviest_tail(self) -> float:
        names = [shape.name for shape in self.family.shapes]
        ranges = [(self.fixed[name], self.fixed[name]) if name in self.fixed else self.support(name) for name in names]
        return max(heaviest_tail(self.family, ranges), self.prior.scale_tail_index(self.bounded_count))

    @property
    def quantile_has_mean(self) -> bool:
        return self.prior.scale_tail_index(self.bounded_count) < 1

    def empirical_tail(self) -> tuple[Array, Array] | None:
        """Only where the worst observations are exact, and are the worst of one sample."""
        recording = self.observations.recording
        if recording is None:
            is_sample = self.independent and self.count
            return (self.ordered, np.arange(self.count, 0, -1) / (self.count + 1)) if is_sample else None
        is_ranked = recording.gauged.all() and np.all(recording.entries == recording.entries[0])
        is_exact = recording.edges is None and not recording.steps.any() and np.all(self.history < recording.limits)
        return self.plotting_positions() if is_ranked and is_exact else None

    def plotting_positions(self) -> tuple[Array, Array] | None:
        """Losses in rising order, and the share of outcomes that reach each, allowing for what is known of them."""
        if self.observations.recording is None:
            return self.empirical_tail()
        return None if self.design.at else observed_tail(self.history, self.observations.recording)


def across(parameters: Parameters) -> Parameters:
    return {name: NUMPY.across(value) for name, value in parameters.items()}


def _support_points(losses: Array, design: Design, xp: Namespace, parameters: Parameters) -> SupportPoints:
    stretches = xp.exp(design.log_stretch(xp, parameters)) if design.scale else None
    return SupportPoints(losses - design.shift(xp, parameters), stretches)
