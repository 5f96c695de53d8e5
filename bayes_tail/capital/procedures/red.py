"""The procedures behind the red statements, each of which must hold under every member of a set.

A member's amber figure holds under that member, and so does any figure that is more severe. So the greatest of the
members' figures holds under them all, with no further tuning. A member that is a special case of another is left out.

R1       the plug-in of the member with the least Kolmogorov-Smirnov distance, or AIC
R2, R8   the greatest of the members' A2s, and of their A8s
R3, R9   the greatest of their A3s, and of their A9s; giving way to a rival that is milder under every member
R4       the plug-in of the member with the least AIC
R5       the union of all the members' A5s
R6, R7   the mean and the central 95% of the true quantile, under the members' posteriors weighted by their evidence
R10      the predictive bound under the same average as R6
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from bayes_tail.capital.codes import RED_CODES
from bayes_tail.capital.procedures.amber import MARGIN_OF_A_RIVAL, AmberProcedures, tune_amber, tuning_size
from bayes_tail.capital.procedures.bulk_posterior import BOUND_TOLERANCE, BulkPosterior, OrderedDraws
from bayes_tail.capital.procedures.measures import beside
from bayes_tail.capital.procedures.nesting import is_nested, is_same_model, see_the_same_data
from bayes_tail.capital.procedures.procedure import Method, Procedure, figures_of
from bayes_tail.capital.procedures.refits import LIKELIHOOD, FittedHistories
from bayes_tail.capital.procedures.true_models import TrueModel, trial_truths
from bayes_tail.capital.procedures.tuning import Tuning
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.frequentist.goodness import distances
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.loss_target import BulkTarget

# The methods
GREATEST = "greatest"  # of the members' amber figures
ENVELOPE = "envelope"  # the most severe of their plug-ins
AIC_AVERAGE = "aic-average"
BY_DISTANCE = "kolmogorov-smirnov"
BY_AIC = "aic"
Selection = Literal["kolmogorov-smirnov", "aic"]

AMBER_PARTNERS = {"R2": "A2", "R3": "A3", "R8": "A8", "R9": "A9"}


@dataclass(frozen=True, eq=False)
class FittedSet:
    """The members, by their numbers, fitted to the same histories. Arrays have the shape (members, histories)."""

    by_number: Mapping[int, FittedHistories]

    @property
    def members(self) -> Collection[FittedHistories]:
        return self.by_number.values()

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
            return self._selected(method)

    def error_of(self, method: str) -> float:
        return 0.0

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
    transforms = None if selection == BY_AIC else optimum.target.transforms(optimum.parameters)
    if transforms is None:  # intervals have no distance, so for them R1 picks by AIC too
        return 2 * len(optimum.target.coordinates) - 2 * optimum.peak.height
    return distances(transforms)["kolmogorov_smirnov"]


@dataclass(frozen=True, eq=False)
class Greatest:
    """The most severe of the figures that the members, by their numbers, give by their own procedures.

    A member that gives none, as when it cannot hold the history, is passed over.
    """

    parts: Mapping[int, Procedure[FittedHistories]]

    def versions(self, fits: FittedSet, count: int) -> Array:
        each = [part.versions(fits.by_number[number], count) for number, part in self.parts.items()]
        return np.asarray(np.fmax.reduce(each, axis=0))


@dataclass(frozen=True, eq=False)
class RedProcedures:
    names: Sequence[str]
    targets: Sequence[BulkTarget]
    prior_weights: Array | None  # None where marginal likelihoods cannot weigh the members
    terms: Terms
    level: float
    distinct: Mapping[int, AmberProcedures]  # by their numbers, the members that differ in more than their priors
    widest: Sequence[int]  # those of them that are no special case of another
    tuned_on: Mapping[int, Sequence[TrueModel]]  # each of them at its trial shapes, as long as the longest history
    by_code: dict[str, Procedure[FittedSet]] = field(default_factory=dict)  # those of R1 to R4, R8 and R9 that exist

    @property
    def truths(self) -> list[TrueModel]:
        return [truth for own in self.tuned_on.values() for truth in own]

    @property
    def too_mild(self) -> dict[str, float]:
        """As for `AmberProcedures`, under the member where it is worst."""
        worst = max(self.distinct[number].too_mild.get("A2", 0.0) for number in self.widest)
        return {"R2": worst, "R3": worst} if worst else {}

    def lengthened(self, times: int) -> RedProcedures:
        return replace(self, targets=[target.with_length(times * target.length) for target in self.targets])

    def fit(self, history: Array, rng: np.random.Generator) -> FittedSet:
        targets = {number: self._on(history, self.targets[number]) for number in self.distinct}
        return FittedSet({number: FittedHistories(target, self.level, rng) for number, target in targets.items()})

    def _on(self, history: Array, target: BulkTarget) -> BulkTarget:
        """A member with a shorter window sees only the end of each history."""
        is_windowed = target.length == target.count < max(other.count for other in self.targets)
        return target.with_history(history[:, -target.count :] if is_windowed else history)

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        """For each history, the figure of each statement in `codes`; an interval has its two ends first."""
        fits = self.fit(history, rng)
        wanted = {*codes, *(beside(code) for code in self.too_mild if code in codes)}
        found = {code: figures_of(procedure, fits) for code, procedure in self.by_code.items() if code in wanted}
        if "R5" in codes:
            each = np.array([member.limits(fits.by_number[number]) for number, member in self.distinct.items()])
            found["R5"] = np.array([np.fmin.reduce(each[:, 0]), np.fmax.reduce(each[:, 1])])
        if self.prior_weights is not None and {"R6", "R7", "R10"} & set(codes):
            with quietly():
                averaged = self._model_average(history, self.prior_weights, rng)
            found |= {code: figures for code, figures in averaged.items() if code in codes}
        return found

    def _model_average(self, history: Array, prior_weights: Array, rng: np.random.Generator) -> dict[str, Array]:
        """R6, R7 and R10. Each member's share is in proportion to its prior weight times its marginal likelihood."""
        targets = [self._on(history, target) for target in self.targets]
        posteriors = [BulkPosterior.of(target, self.level, rng) for target in targets]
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
        return {"R6": mean, "R7": OrderedDraws.of(quantiles, weights).limits(), "R10": bound}


def tune_red(
    fitted: Sequence[TrueModel],
    prior_weights: Array | None,
    terms: Terms,
    level: float,
    selection: Selection,
    simulations: int,
    seed: int,
    codes: Collection[str] = RED_CODES,
    workers: Workers = ONE_WORKER,
    own: AmberProcedures | None = None,
) -> RedProcedures:
    """The procedures for a set whose members are `fitted`. `own` are the risk's, which a member may share."""
    targets = [member.target for member in fitted]
    numbers = [n for n, target in enumerate(targets) if not any(is_same_model(target, each) for each in targets[:n])]
    widest = [n for n in numbers if not any(is_nested(targets[n], targets[other]) for other in numbers if other != n)]
    longest = max(target.count for target in targets)
    partners = [amber for red, amber in AMBER_PARTNERS.items() if red in codes]

    distinct = {}
    tuned_on = {}
    for number in numbers:
        member = fitted[number]
        if own is not None and is_same_model(member.target, own.target):
            distinct[number] = own
        else:
            wanted = partners if number in widest else []
            distinct[number] = tune_amber(member, terms, level, LIKELIHOOD, simulations, seed, wanted, workers)
        tuned_on[number] = trial_truths(member if member.target.count == longest else member.with_length(longest))

    names = [member.name for member in fitted]
    procedures = RedProcedures(names, targets, prior_weights, terms, level, distinct, widest, tuned_on)
    procedures.by_code.update(R1=Method(selection), R4=Method(BY_AIC))
    medians = {beside("R2"): beside("A2"), beside("R3"): beside("A3")}
    for red, amber in (AMBER_PARTNERS | medians).items():
        if all(amber in distinct[number].by_code for number in widest):
            procedures.by_code[red] = Greatest({number: distinct[number].by_code[amber] for number in widest})
    if len(widest) > 1 and simulations:
        size = tuning_size(simulations, longest, len(procedures.truths))
        tuning = Tuning(procedures.truths, procedures.fit, level, size, child_seed(seed, "set tuning"), workers)
        _add_rivals(procedures, tuning, codes)
    return procedures


def _add_rivals(procedures: RedProcedures, tuning: Tuning[FittedSet], codes: Collection[str]) -> None:
    """To R3 and R9: the members' plug-ins, scaled until they hold under every one."""
    first, *others = procedures.targets
    # Only members that see the same data can be averaged.
    method = AIC_AVERAGE if all(see_the_same_data(first, other) for other in others) else ENVELOPE
    for code, scaled in (("R3", tuning.prudent), ("R9", tuning.bound)):
        if code in codes and code in procedures.by_code:
            rivals = {method: scaled(method, MARGIN_OF_A_RIVAL)}
            procedures.by_code[code] = tuning.mildest(GREATEST, procedures.by_code[code], rivals)
