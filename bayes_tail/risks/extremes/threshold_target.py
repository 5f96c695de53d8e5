"""Excesses over a threshold, with the probability of exceeding it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import special

from bayes_tail.distributions.distribution import Distribution
from bayes_tail.distributions.family import QuantileFormula, shapes_in
from bayes_tail.distributions.priors import Prior
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters
from bayes_tail.numerics.optimiser import Objective
from bayes_tail.risks.extremes.annual.splice import SplicedDistribution
from bayes_tail.risks.extremes.coordinates import GpdCoordinates
from bayes_tail.risks.extremes.threshold import CONTINUED_GPD, Threshold
from bayes_tail.risks.extremes.threshold import PROBABILITY as PROBABILITY
from bayes_tail.risks.extremes.threshold import ThresholdDistribution as ThresholdDistribution
from bayes_tail.risks.families.coordinates import Coordinates
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.observations.observed import ObservationModel, ObservedLosses
from bayes_tail.risks.families.observations.plotting_positions import kaplan_meier, observed_tail
from bayes_tail.risks.families.observations.recording import Rows
from bayes_tail.risks.families.resolution import JEFFREYS
from bayes_tail.risks.families.target import FamilyTarget, across
from bayes_tail.risks.families.variables import custom_observed, labelled_data

_FEWEST_EXCESSES = 3
_MOST_TRIALS_SIMULATED = 5000
_TRIALS_AT_ONCE = 30_000
_MOST_REDRAWS = 50
_SIDES: tuple[Literal["lower"], Literal["upper"]] = ("lower", "upper")


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdTarget(FamilyTarget):
    """The observations are the excesses, from a GPD or an exponential. One that is truncated would have gone unreported
    just above the threshold, so it says nothing about the probability of exceeding.

    Simulated histories differ in length, so they are padded with zeros, whose standard log density is 0.
    """

    tail: Threshold
    moves_on: type[Coordinates] = GpdCoordinates

    @property
    def threshold(self) -> float:
        return self.tail.loss

    @property
    def trials(self) -> Array:
        return self.tail.trials

    @functools.cached_property
    def exceedances(self) -> Array:
        """How many of the trials exceed."""
        above = self.history > 0
        return (above if self.observations.entries is None else above & ~self.observations.truncated).sum(axis=-1)

    def with_trials(self, trials: Array, excesses: ObservedLosses | None = None) -> Self:
        observations = self.observations if excesses is None else excesses
        return replace(self, observations=observations, tail=replace(self.tail, trials=trials))

    def _holding_probability(self, holds: bool) -> Self:
        return replace(self, tail=replace(self.tail, holds_probability=holds))

    # The prior

    def reach(self, xp: Namespace, survival: float, parameters: Parameters) -> Array:
        assert isinstance(self.family, QuantileFormula)
        within_tail = math.log(survival) - xp.log(parameters[PROBABILITY])
        return self.family.isf_formula(xp, within_tail, *shapes_in(self.family, parameters))

    def prior_draws(self, rng: np.random.Generator, size: int, held: Mapping[str, float]) -> Parameters:
        prior = self.prior
        if self.trials > _MOST_TRIALS_SIMULATED and PROBABILITY not in self.fixed:
            # A vague prior lets nearly every observation exceed, and such histories would not fit in memory.
            share = Prior("fixed", value=float(held.get(PROBABILITY, self.exceedances / self.trials)))
            prior = replace(prior, marginals={**self.priors, PROBABILITY: share})
        drawn = prior.draw(rng, size, held, self.reach)
        # An exceedance probability below the experts' own puts their quantile under the threshold: no such model.
        for _ in range(_MOST_REDRAWS):
            impossible = np.isnan(drawn["scale"])
            if not impossible.any():
                break
            again = prior.draw(rng, size, held, self.reach)
            drawn = {name: np.where(impossible, again[name], value) for name, value in drawn.items()}
        return drawn

    def reference(self) -> Self:
        prior = super().reference().prior
        return replace(self, prior=prior.replacing({PROBABILITY: JEFFREYS.within(*self.ranges[PROBABILITY])}))

    def classical(self) -> Self:
        return super().classical()._holding_probability(PROBABILITY not in self.fixed and not self.design.loc)

    def unheld(self) -> Self | None:
        uncertain = self.tail.holds_probability and np.all(self.exceedances < self.trials)
        return self._holding_probability(False) if uncertain else None

    def refuse_improper_posterior(self, what: str = "observations above the threshold") -> None:
        super().refuse_improper_posterior(what if self.in_bulk else f"{what} and below their limit")

    # Coordinates

    @functools.cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return np.asarray(self.threshold), self.history.sum(axis=-1) / np.sum(self.history > 0, axis=-1)

    @functools.cached_property
    def coordinates(self) -> tuple[str, ...]:
        held = PROBABILITY if self.tail.holds_probability else None
        return tuple(name for name in self.prior.uncertain if name != held)

    def derived(self, xp: Namespace) -> Parameters:
        return {PROBABILITY: self.exceedances / self.trials} if self.tail.holds_probability else {}

    def starts(self) -> Array:
        return self.mapping.starts(self.histories, {PROBABILITY: (self.exceedances + 0.5) / (self.trials + 1)})

    # The likelihood

    def observation_model(self, xp: Namespace, parameters: Parameters, rows: Rows = slice(None)) -> ObservationModel:
        model = super().observation_model(xp, parameters, rows)
        return replace(model, family=CONTINUED_GPD) if self.design.loc else model

    def log_likelihood(self, xp: Namespace, parameters: Parameters) -> Array:
        if self.independent:
            log_scales = xp.data("above", self.exceedances) * xp.log(parameters["scale"])
            excesses = self.standard_total(xp, parameters) - log_scales
        else:
            excesses = super().log_likelihood(xp, parameters)
        return excesses + self._log_chance_of_trials(xp, parameters)

    def _log_chance_of_trials(self, xp: Namespace, parameters: Parameters) -> Array:
        """Of which trials exceeded. With a shift in loc, each excess's density already holds its factor S(-d)."""
        if not self.design.loc and PROBABILITY not in self.coordinates:
            return np.zeros(())
        exceeding = xp.data("above", self.exceedances) * xp.log(parameters[PROBABILITY])
        if self.design.loc:
            chances = self._chances_of_exceeding(xp, parameters, self.tail.lesser)
            # The formula's chance can pass 1, and an excess's density must then give the surplus back.
            exceeded = self._chances_of_exceeding(xp, parameters, self.design.take(~self.observations.truncated))
            surplus = xp.log(xp.maximum(exceeded, 1.0)).sum(axis=-1)
            return exceeding - surplus + _log_chance_of_not(xp, chances).sum(axis=-1)
        return exceeding + xp.data("below", self.trials - self.exceedances) * xp.log1p(-parameters[PROBABILITY])

    def _chances_of_exceeding(self, xp: Namespace, parameters: Parameters, design: Design) -> Array:
        model = replace(design.model(xp, self.family, self.prior.on_loss_scale(parameters)), family=CONTINUED_GPD)
        return xp.across(parameters[PROBABILITY]) * xp.exp(model.logsf(np.zeros(())))

    def objective(self, measure: Callable[[Self, Array], Array]) -> Objective:
        whole = super().objective(measure)
        if not self.design.loc:
            return whole

        # Every trial enters the likelihood, not the excesses alone, so fewer points fit in memory at once.
        def evaluate(points: Array, histories: Array) -> Array:
            at_once = max(1, _TRIALS_AT_ONCE // int(self.trials))
            pieces = np.array_split(points, math.ceil(points.shape[1] / at_once), axis=1)
            return np.concatenate([whole(piece, histories) for piece in pieces])

        return evaluate

    @property
    def beyond_rivals(self) -> tuple[float, int]:
        """A shift in loc brings in which observations exceed. Other fits leave that out, at a constant chance."""
        if not self.design.loc:
            return 0.0, 0
        above = self.exceedances
        chance = self.fixed.get(PROBABILITY, above / self.trials)
        constant = special.xlogy(above, chance) + special.xlog1py(self.trials - above, -chance)
        return float(constant), int(PROBABILITY not in self.fixed)

    @functools.cached_property
    def _given_exceeding(self) -> ObservedLosses:
        return self.observations.truncated_at(0.0) if self.design.loc else self.observations

    def pointwise(self, xp: Namespace, losses: Array, parameters: Parameters) -> Array:
        return self._given_exceeding.pointwise(xp, functools.partial(self.observation_model, xp, parameters), losses)

    def pointwise_log_likelihood(self, parameters: Parameters) -> Array | None:
        return None if self.design.loc else super().pointwise_log_likelihood(parameters)

    def transforms(self, parameters: Parameters) -> Array | None:
        if self.independent:
            return super().transforms(parameters)
        return self._given_exceeding.transforms(self.observation_model(NUMPY, parameters))

    def replicates(self, parameters: Parameters, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        return self.threshold + self.history, self.threshold + self.replicate(parameters, rng, (size, self.count))

    # PyMC

    def prior_variables(self, xp: Namespace) -> Parameters:
        return self.with_peers(xp, replace(self.family_priors(), exceedance=PROBABILITY).variables())

    def observe(self, xp: Namespace, parameters: Parameters) -> None:
        import pymc as pm

        super().observe(xp, parameters)
        if self.design.loc:
            self._observe_each_trial(xp, parameters)
        elif PROBABILITY not in self.fixed:
            count, dimension = labelled_data("exceedance_count", np.atleast_1d(self.exceedances), "record")
            pm.Binomial("exceedances", int(self.trials), parameters[PROBABILITY], observed=count, dims=dimension)

    def _observe_each_trial(self, xp: Namespace, parameters: Parameters) -> None:
        """Each has a chance of its own. Those that exceeded come first."""
        design = self.design.take(~self.observations.truncated).followed_by(self.tail.lesser)

        def logp(exceeded: Array, given: Parameters) -> Array:
            chances = self._chances_of_exceeding(xp, given, design)
            return xp.where(exceeded > 0, xp.log(xp.minimum(chances, 1.0)), _log_chance_of_not(xp, chances))

        def random(given: Parameters, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
            return (rng.random(layout) < self._chances_of_exceeding(NUMPY, given, design)).astype(int)

        exceeded = (np.arange(int(self.trials)) < self.exceedances).astype(int)
        used = {name: parameters[name] for name in self.priors}
        custom_observed("exceedances", labelled_data("exceeded", exceeded, "trial"), used, logp, random, dtype="int64")

    # Histories

    @property
    def in_bulk(self) -> bool:
        """Which observations exceed, and so their limits and covariates, would differ from one history to the next."""
        recording = self.observations.recording
        return self.independent or (recording is not None and recording.is_uniform and super().in_bulk)

    @property
    def length(self) -> int:
        return int(self.trials)

    @property
    def usable(self) -> Array:
        held = np.isfinite(self.history).all(axis=-1) & (self.ordered[..., 0] >= 0)
        if self.observations.ends is not None:
            held &= super().usable
        return held & (self.exceedances >= _FEWEST_EXCESSES)

    @property
    def evidence_about(self) -> tuple[str, Array]:
        return f"the excesses over {self.threshold:g}{self.observations.qualification}", self.history

    def select(self, histories: Array | slice) -> Self:
        chosen = super().select(histories)
        return chosen.with_trials(self.trials[histories]) if np.ndim(self.trials) else chosen

    def with_history(self, history: Array) -> Self:
        return self._on(history)

    def with_length(self, count: int) -> Self:
        excesses = max(round(self.count * count / self.length), 1)
        return self.with_trials(np.asarray(count), self.observations.again(np.resize(self.history, excesses)))

    def without_greatest(self) -> Self:
        return self.with_trials(self.trials - 1, self.observations.take(np.argsort(self.history)[:-1]))

    def stacked(self, targets: Sequence[Self]) -> Self:
        """Targets that differ in their excesses alone, as the histories of one. None of the excesses is truncated."""
        each = [target.observations for target in targets]
        if self.observations.are_plain:
            return self._on(_padded([one.values for one in each], 0.0))
        # Each kind of observation has columns of its own. Padding counts for nothing, and has any ends of its kind.
        blocks = []
        for is_closed in (True, False):
            parts = [one.take(np.isfinite(one.end("upper")) == is_closed) for one in each]
            widest = max(parts, key=len)
            if len(widest):
                width = np.ptp([widest.end("lower")[0], widest.end("upper")[0]])
                columns = [[one.values for one in parts], *([one.end(side) for one in parts] for side in _SIDES)]
                blocks.append([_padded(rows, fill) for rows, fill in zip(columns, (0.0, 0.0, width), strict=True)])
        values, lower, upper = (np.hstack(columns) for columns in zip(*blocks, strict=True))
        return replace(self, observations=ObservedLosses(values, (lower, upper), counts=1.0 * (values > 0)))

    def replicate(self, parameters: Parameters, rng: np.random.Generator, layout: tuple[int, ...]) -> Array:
        return self._given_exceeding.replicate(self.observation_model(NUMPY, parameters), rng, layout)

    def simulate(self, parameters: Parameters, rng: np.random.Generator, size: int) -> Array:
        if not self.in_bulk:
            return super().simulate(parameters, rng, size)
        counts = rng.binomial(self.trials, parameters[PROBABILITY], size)
        excesses = self.family_distribution(across(parameters)).draw(rng, (size, max(int(counts.max()), 1)))
        if recording := self.observations.recording:
            excesses = recording.of_length(excesses.shape[1]).written(excesses)
        return np.where(np.arange(excesses.shape[1]) < counts[:, None], excesses, 0.0)

    def check_statistics(self, history: Array) -> dict[str, Array]:
        ordered = np.sort(history, axis=-1)
        counts = (history > 0).sum(axis=-1, keepdims=True)
        ranks = {"Worst observation": 0.0, "Worst 1 in 10 exceedances": 0.1, "Median exceedance": 0.5}
        return {
            label: self.threshold + np.take_along_axis(ordered, -1 - (rank * counts).astype(int), axis=-1)[..., 0]
            for label, rank in ranks.items()
        }

    def plotting_positions(self) -> tuple[Array, Array] | None:
        recording = self.observations.recording
        if recording is not None and self.in_bulk and (seen := observed_tail(self.history, recording)):
            return self.threshold + seen[0], seen[1] * (self.count + 1) / (self.trials + 1)
        return self.empirical_tail()

    def empirical_tail(self) -> tuple[Array, Array] | None:
        if not self.independent:
            return None
        return self.threshold + self.ordered, np.arange(self.count, 0, -1) / (self.trials + 1)

    def kaplan_meier(self) -> tuple[Array, Array]:
        """The excesses that are not censored in rising order, and the share of exceedances that reach each.

        Those in one band or rounding interval all stand at its lower end, where the share is known.
        """
        excesses = self.observations.truncated_at(0.0)
        assert excesses.entries is not None
        is_closed = np.isfinite(excesses.end("upper"))
        shares = kaplan_meier(self.history, is_closed, excesses.entries)
        sizes = np.sort(excesses.end("lower")[is_closed])
        return sizes, shares if excesses.exact[is_closed].all() else shares[np.searchsorted(sizes, sizes)]

    # Prediction

    def distribution(self, parameters: Parameters) -> Distribution:
        excess = self.family_distribution(self.next_year(parameters))
        return ThresholdDistribution(excess, self.threshold, parameters[PROBABILITY], self.tail.body_to_threshold)

    def spliced(self, parameters: Parameters) -> SplicedDistribution:
        """The distribution of one loss with the observed body as it is, which keeps its mean for a total."""
        tail = parameters[PROBABILITY], self.next_year(parameters)["scale"], parameters.get("shape", 0.0)
        return SplicedDistribution(self.tail.body, self.threshold, *tail)


def _log_chance_of_not(xp: Namespace, chances: Array) -> Array:
    return xp.where(chances < 1, xp.log1p(-xp.minimum(chances, 1 - 1e-12)), -np.inf)


def _padded(rows: Sequence[Array], fill: float) -> Array:
    longest = max(map(len, rows))
    return np.array([np.pad(row, (0, longest - len(row)), constant_values=fill) for row in rows])
