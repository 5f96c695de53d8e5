"""The procedures behind the red statements, tuned so that each claim holds under every member of a set.

The true models are the members, each at each of its trial shapes. The envelope is the most severe of their plug-ins.

R1       the plug-in of the member with the least Kolmogorov-Smirnov distance, or AIC
R2       the envelope, scaled to be right or too severe on average under every true model
R3       of the envelope, the average by AIC and each member's plug-in, so scaled: the least in its worst overshoot
R4       the plug-in of the member with the least AIC
R5       the average by AIC, scaled down and up until each end misses at most 2.5% of the time
R6, R7   the mean and the central 95% of the true quantile, under the members' posteriors weighted by their evidence
R8       the envelope, scaled until it is exceeded no more often than allowed under any true model
R9       of R8 and the other methods of R3, each scaled until it holds, the mildest on average
R10      the predictive bound under the same average as R6
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from bayes_tail.capital.procedures.bulk_posterior import BOUND_TOLERANCE, BulkPosterior, weighted_limits
from bayes_tail.capital.procedures.refits import LIKELIHOOD, FittedHistories
from bayes_tail.capital.procedures.true_models import FEWEST_HISTORIES, TrueModel, history_count, trial_truths
from bayes_tail.capital.procedures.tuning import Procedure, Tuning
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.frequentist.goodness import distances
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.loss_target import BulkTarget

# The methods. A member's own plug-in is named by its number, as text.
ENVELOPE = "envelope"
AIC_AVERAGE = "aic-average"
BY_DISTANCE = "kolmogorov-smirnov"
BY_AIC = "aic"
Selection = Literal["kolmogorov-smirnov", "aic"]

_FEWEST_SIMULATIONS = 400  # even with no checks, since the worst of many true models magnifies the noise in each
_FULL_SIZE_UP_TO = 28  # members times true models; a larger set gets fewer histories, to keep the time in bounds
_MOST_FAILURES_OF_A_MEMBER = 0.02  # a plug-in that fails more often under some true model is no rival for R3 or R9
_DRAWS = 300  # for each member's posterior on a simulated history

# Standard errors to spare in the exceedance rate
_MARGIN_OF_R8 = 1  # the claim is "at most", so the noise of the tuning must fall on the safe side
_MARGIN_OF_A_RIVAL = 2  # more, or the rival with the luckiest histories would win R9

# R8 is tuned a second time, on the true models that might bind. The others would only cost time.
_NEARLY_BINDING = 0.6  # of the allowed rate
_MOST_NEARLY_BINDING = 4  # they share as many histories as four true models have in full


@dataclass(frozen=True, eq=False)
class FittedSet:
    """Every member, fitted to the same histories. Arrays have the shape (members, histories)."""

    members: Sequence[FittedHistories]

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return max(self.members, key=lambda member: member.target.count).centre_and_spread

    @functools.cached_property
    def plug_ins(self) -> Array:
        return np.array([member.by(LIKELIHOOD) for member in self.members])

    def by(self, method: str) -> Array:
        with quietly():
            if method == ENVELOPE:
                return np.fmax.reduce(self.plug_ins, axis=0)
            if method == AIC_AVERAGE:
                # Weights in proportion to exp(-AIC / 2) (Buckland, Burnham and Augustin 1997).
                weights = special.softmax(-self._scores(BY_AIC) / 2, axis=0)
                return (weights * np.nan_to_num(self.plug_ins)).sum(axis=0)
            if method in (BY_AIC, BY_DISTANCE):
                return self._selected(method)
            return self.plug_ins[int(method)]

    def _scores(self, selection: str) -> Array:
        """Lower is better, and a member with no fit scores infinity."""
        scores = np.array([member.for_every_row(_score(member, selection)) for member in self.members])
        return np.where(np.isnan(self.plug_ins) | np.isnan(scores), np.inf, scores)

    def _selected(self, selection: str) -> Array:
        """Scores compare only on the same data, so each window has its winner, and the most severe is taken."""
        scores = self._scores(selection)
        counts = np.array([member.target.count for member in self.members])
        winners = [np.where((counts == count)[:, None], scores, np.inf).argmin(axis=0) for count in set(counts)]
        return np.fmax.reduce(np.take_along_axis(self.plug_ins, np.array(winners), axis=0), axis=0)


def _score(member: FittedHistories, selection: str) -> Array:
    """For the usable histories."""
    if not len(member.usable_rows):
        return np.empty(0)
    optimum = member.refits.optimum
    if selection == BY_AIC:
        return 2 * len(optimum.target.coordinates) - 2 * optimum.peak.height
    transforms = optimum.target.transforms(optimum.parameters)
    assert transforms is not None  # every model that is refitted in bulk has a test of fit
    return distances(transforms)["kolmogorov_smirnov"]


@dataclass(eq=False)
class RedProcedures:
    names: Sequence[str]
    targets: Sequence[BulkTarget]
    prior_weights: Array | None  # None where marginal likelihoods cannot weigh the members
    terms: Terms
    level: float

    # What the tuning finds
    tuned_on: tuple[TrueModel, ...] = ()
    by_code: dict[str, Procedure] = field(default_factory=dict)  # for those of R1 to R4, R8 and R9 that have a figure
    limits: tuple[Procedure, Procedure] | None = None  # R5
    compared: dict[str, int] = field(default_factory=dict)  # how many methods R3 and R9 were chosen from
    binding: TrueModel | None = None  # the one under which R8 is most often exceeded
    r9_is_mildest_for: tuple[TrueModel, ...] = ()

    @functools.cached_property
    def distinct(self) -> list[int]:
        """The numbers of the members that differ in more than their priors, and so in their classical fits."""
        keys = [
            (type(target), target.family, target.count, _data_of(target), *target.fixed.items(), *target.ranges.items())
            for target in self.targets
        ]
        return [number for number, key in enumerate(keys) if keys.index(key) == number]

    def describe(self, method: str) -> str:
        names = {
            ENVELOPE: "the most severe of the members' best fits",
            AIC_AVERAGE: "the members' best fits averaged by AIC",
            BY_AIC: "the best fit of the member with the least AIC",
        }
        return names.get(method) or f"the best fit of {self.names[self.distinct[int(method)]]}"

    def lengthened(self, times: int) -> RedProcedures:
        return replace(self, targets=[target.with_length(times * target.length) for target in self.targets])

    def fit_data(self, rng: np.random.Generator) -> FittedSet:
        return FittedSet([FittedHistories(self.targets[number], self.level, rng) for number in self.distinct])

    def fit(self, history: Array, rng: np.random.Generator) -> FittedSet:
        targets = [self._on(history, self.targets[number]) for number in self.distinct]
        return FittedSet([FittedHistories(target, self.level, rng) for target in targets])

    def _on(self, history: Array, target: BulkTarget) -> BulkTarget:
        """A member with a shorter window sees only the end of each history."""
        is_windowed = target.length == target.count < max(other.count for other in self.targets)
        return target.with_history(history[:, -target.count :] if is_windowed else history)

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        """For each history, the figure of each statement in `codes`; an interval has its two ends first."""
        fits = self.fit(history, rng)
        found = {code: procedure(fits) for code, procedure in self.by_code.items() if code in codes}
        if self.limits and "R5" in codes:
            found["R5"] = np.array([limit(fits) for limit in self.limits])
        if self.prior_weights is not None and {"R6", "R7", "R10"} & set(codes):
            with quietly():
                averaged = self._model_average(history, self.prior_weights, rng)
            found |= {code: figures for code, figures in averaged.items() if code in codes}
        return found

    def _model_average(self, history: Array, prior_weights: Array, rng: np.random.Generator) -> dict[str, Array]:
        """R6, R7 and R10. Each member's share is in proportion to its prior weight times its marginal likelihood."""
        targets = [self._on(history, target) for target in self.targets]
        posteriors = [BulkPosterior.of(target, self.level, rng, _DRAWS) for target in targets]
        log_evidence = np.array([np.where(each.trusted, each.weighted.log_evidence, -np.inf) for each in posteriors])
        shares = special.softmax(log_evidence + np.log(prior_weights)[:, None], axis=0)
        parts = [
            (each.distribution, np.where(each.trusted, each.weights, 0) * share)
            for each, share in zip(posteriors, shares, strict=True)
        ]
        weights = np.concatenate([weight for _, weight in parts])
        quantiles = np.where(weights == 0, 0, np.concatenate([each.quantiles for each in posteriors]))
        mean = self.terms.to_loss((weights * self.terms.from_loss(quantiles)).sum(axis=0))
        bound = Predictive(parts, *targets[0].centre_and_spread).isf(1 - self.level, mean, tolerance=BOUND_TOLERANCE)
        return {"R6": mean, "R7": weighted_limits(quantiles, weights), "R10": bound}


def _data_of(target: BulkTarget) -> bytes:
    return np.asarray(target.evidence_about[1]).tobytes()


def tune_red(
    fitted: Sequence[TrueModel],
    prior_weights: Array | None,
    terms: Terms,
    level: float,
    selection: Selection,
    simulations: int,
    seed: int,
    workers: Workers = ONE_WORKER,
) -> RedProcedures:
    """The procedures for a set whose members are `fitted`, tuned on histories as long as the longest of theirs."""
    targets = [member.target for member in fitted]
    procedures = RedProcedures([member.name for member in fitted], targets, prior_weights, terms, level)
    procedures.by_code.update(R1=Procedure(selection), R4=Procedure(BY_AIC))

    distinct = [fitted[number] for number in procedures.distinct]
    longest = max(target.count for target in targets)
    for member in distinct:
        whole = member if member.target.count == longest else member.with_length(longest)
        procedures.tuned_on += tuple(trial_truths(whole))

    # Only members that see the same data can be averaged, or stand for the whole set.
    can_compare = len(distinct) > 1 and len({_data_of(target) for target in targets}) == 1
    single_members = tuple(str(number) for number in range(len(distinct)))
    methods = (ENVELOPE, AIC_AVERAGE, *single_members) if can_compare else (ENVELOPE,)

    full_size = history_count(max(simulations, _FEWEST_SIMULATIONS), longest)
    thinning = min(1.0, _FULL_SIZE_UP_TO / (len(procedures.tuned_on) * len(distinct)))
    size = max(round(full_size * thinning), FEWEST_HISTORIES)
    tuning = Tuning(procedures.tuned_on, procedures.fit, methods, level, size, child_seed(seed, "set tuning"), workers)

    reliable = [method for method in methods if _is_reliable(tuning, method, is_member=method in single_members)]
    _add_prudent(procedures, tuning, reliable)
    procedures.limits = tuning.covering(AIC_AVERAGE if AIC_AVERAGE in reliable else ENVELOPE)
    _add_bounds(procedures, tuning, [method for method in reliable if method != ENVELOPE], full_size)
    return procedures


def _is_reliable(tuning: Tuning, method: str, *, is_member: bool) -> bool:
    trials = tuning.trials(method)
    if trials and is_member:
        return all(np.isnan(trial.estimate).mean() < _MOST_FAILURES_OF_A_MEMBER for trial in trials)
    return bool(trials)


def _add_prudent(procedures: RedProcedures, tuning: Tuning, methods: Sequence[str]) -> None:
    """R2 and R3."""
    prudent = {method: procedure for method in methods if (procedure := tuning.prudent(method))}
    if ENVELOPE in prudent:
        procedures.by_code["R2"] = prudent[ENVELOPE]
        procedures.by_code["R3"] = min(prudent.values(), key=lambda procedure: tuning.severities(procedure).max())
        procedures.compared["R3"] = len(prudent)


def _add_bounds(procedures: RedProcedures, tuning: Tuning, rivals: Sequence[str], full_size: int) -> None:
    """R8 and R9."""
    rough = tuning.calibrated_bound(ENVELOPE, _MARGIN_OF_R8)
    if rough is None:
        return
    bound = _refined(tuning, rough, full_size)
    procedures.by_code["R8"] = bound
    procedures.binding = tuning.truths[int(np.nanargmax(tuning.exceedance_rates(rough)))]

    raised = [tuning.calibrated_bound(method, _MARGIN_OF_A_RIVAL, fallback=bound) for method in rivals]
    holding = [bound, *filter(None, raised)]
    severities = np.array([tuning.severities(procedure) for procedure in holding])  # (methods, true models)
    best = int(severities.mean(axis=1).argmin())
    procedures.by_code["R9"] = holding[best]
    procedures.compared["R9"] = len(holding)
    winners = zip(tuning.truths, severities.argmin(axis=0), strict=True)
    procedures.r9_is_mildest_for = tuple(truth for truth, winner in winners if winner == best)


def _refined(tuning: Tuning, rough: Procedure, full_size: int) -> Procedure:
    """Tune again, on many more histories from only the true models that come near to binding."""
    allowed = 1 - tuning.level
    rates = tuning.exceedance_rates(rough)
    highest = np.argsort(-rates)[:_MOST_NEARLY_BINDING]
    near = [number for number in highest if rates[number] > _NEARLY_BINDING * allowed]
    if not near:
        return rough
    size = max(_MOST_NEARLY_BINDING * full_size // max(len(near), 2), FEWEST_HISTORIES)  # a lone one takes only half
    truths = [tuning.truths[number] for number in near]
    closer = replace(tuning, truths=truths, methods=(rough.method,), size=size, seed=child_seed(tuning.seed, "again"))
    refined = closer.calibrated_bound(rough.method, _MARGIN_OF_R8, like=rough)
    # The true models that were left out must still hold, by the first histories.
    if refined and np.all(np.delete(tuning.exceedance_rates(refined), near) <= allowed):
        return refined
    return rough
