"""The procedures behind the red statements, tuned so that each claim holds under every member of a set."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from bayes_tail.capital.calibration.true_models import TrueModel, history_count, trial_truths
from bayes_tail.capital.statements.amber import QUICK_SIMULATIONS, FittedHistories
from bayes_tail.capital.statements.refits import LIKELIHOOD, BulkPosterior, weighted_limits
from bayes_tail.capital.statements.tuning import Case, Rule, Tuning
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.predictive import Predictive
from bayes_tail.frequentist.goodness import distances
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.families.target import FamilyTarget

RED_CODES = tuple(f"R{number}" for number in range(1, 11))
ENVELOPE, AVERAGE, BY_DISTANCE, BY_AIC = "envelope", "aic-average", "kolmogorov-smirnov", "aic"
Selection = Literal["kolmogorov-smirnov", "aic"]
_FULL_SIZE_UP_TO = 28  # fits per history, over all truths; beyond it, fewer histories keep the time in bounds


@dataclass(frozen=True, eq=False)
class SetRefits:
    """Every member, fitted to the same histories. A method is one of the names above, or a member's number."""

    members: Sequence[FittedHistories]

    @functools.cached_property
    def _longest(self) -> FittedHistories:
        return max(self.members, key=lambda member: member.target.count)

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        return self._longest.centre_and_spread

    @functools.cached_property
    def plug_ins(self) -> Array:
        return np.array([member.by(LIKELIHOOD) for member in self.members])

    def _scores(self, selection: str) -> Array:
        """Lower is better."""
        scores = []
        for member in self.members:
            score, optimum = np.empty(0), member.refits.optimum if len(member.rows) else None
            if optimum is not None and selection == BY_AIC:
                score = 2 * len(optimum.target.coordinates) - 2 * optimum.peak.height
            elif optimum is not None:
                score = distances(optimum.target.transforms(optimum.parameters))["kolmogorov_smirnov"]
            scores.append(member.spread_out(score))
        return np.where(np.isnan(self.plug_ins) | np.isnan(scores), np.inf, scores)

    def _selected(self, selection: str) -> Array:
        """Scores compare only on the same data, so each window has its winner, and the highest of those is taken."""
        counts, scores = np.array([member.target.count for member in self.members]), self._scores(selection)
        winners = [np.where((counts == count)[:, None], scores, np.inf).argmin(axis=0) for count in set(counts)]
        return np.fmax.reduce(np.take_along_axis(self.plug_ins, np.array(winners), axis=0), axis=0)

    def by(self, method: str) -> Array:
        with quietly():
            if method == ENVELOPE:
                return np.fmax.reduce(self.plug_ins, axis=0)
            if method == AVERAGE:
                return (special.softmax(-self._scores(BY_AIC) / 2, axis=0) * np.nan_to_num(self.plug_ins)).sum(axis=0)
            if method in (BY_AIC, BY_DISTANCE):
                return self._selected(method)
            return self.plug_ins[int(method)]


@dataclass(frozen=True, eq=False)
class RedProcedures:
    names: Sequence[str]
    targets: Sequence[FamilyTarget]
    prior_weights: Array | None  # None where marginal likelihoods cannot weigh the members
    terms: Terms
    level: float
    rules: dict[str, Rule] = field(default_factory=dict)
    limits: list[Rule] = field(default_factory=list)  # the two ends of R5
    tuned_on: tuple[TrueModel, ...] = ()
    findings: dict[str, list[str]] = field(default_factory=dict)  # by statement: the truths or methods that it names

    @functools.cached_property
    def classical(self) -> list[int]:
        """The members that differ in more than their priors."""
        keys = [(type(x), x.family, x.count, _data_of(x), *x.fixed.items(), *x.ranges.items()) for x in self.targets]
        return [number for number, key in enumerate(keys) if keys.index(key) == number]

    def _usable(self, number: int, history: Array, rng: np.random.Generator) -> FittedHistories:
        target = self.targets[number]
        windowed = target.length == target.count < max(other.count for other in self.targets)
        return FittedHistories(
            target.with_history(history[:, -target.count :] if windowed else history), self.level, rng
        )

    def fit(self, history: Array, rng: np.random.Generator) -> SetRefits:
        return SetRefits([self._usable(number, history, rng) for number in self.classical])

    def describe(self, method: str) -> str:
        names = {
            ENVELOPE: "the most severe of the members' best fits",
            AVERAGE: "the members' best fits averaged by AIC",
            BY_AIC: "the best fit of the member with the least AIC",
        }
        return names.get(method) or f"the best fit of {self.names[self.classical[int(method)]]}"

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        refits = self.fit(history, rng)
        found = {code: rule(refits) for code, rule in self.rules.items() if code in codes}
        if self.limits and "R5" in codes:
            found["R5"] = np.array([rule(refits) for rule in self.limits])
        if self.prior_weights is not None and {"R6", "R7", "R10"} & set(codes):
            with quietly():
                found |= {code: x for code, x in self._averaged(history, rng).items() if code in codes}
        return found

    def _averaged(self, history: Array, rng: np.random.Generator) -> dict[str, Array]:
        targets = [self._usable(number, history, rng).target for number in range(len(self.targets))]
        posteriors = [BulkPosterior.of(target, self.level, rng, 300) for target in targets]
        evidence = np.array([np.where(x.trusted, x.weighted.log_evidence, -np.inf) for x in posteriors])
        shares = special.softmax(evidence + np.log(self.prior_weights)[:, None], axis=0)  # type: ignore[arg-type]
        weights = [np.where(x.trusted, x.weights, 0) * share for x, share in zip(posteriors, shares, strict=True)]
        parts = [(x.predictive.parts[0][0], weight) for x, weight in zip(posteriors, weights, strict=True)]
        every = np.concatenate(weights)
        quantiles = np.where(every == 0, 0, np.concatenate([x.quantiles for x in posteriors]))
        mean = self.terms.to_loss((every * self.terms.from_loss(quantiles)).sum(axis=0))
        bound = Predictive(parts, *targets[0].centre_and_spread).isf(1 - self.level, mean, tolerance=1e-3)
        return {"R6": mean, "R7": weighted_limits(quantiles, every), "R10": bound}


def _data_of(target: FamilyTarget) -> bytes:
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
    names, targets = [truth.name for truth in fitted], [truth.target for truth in fitted]
    distinct = RedProcedures(names, targets, prior_weights, terms, level).classical
    longest = max(fitted, key=lambda truth: truth.target.count).target
    lengthened = [
        fitted[i] if targets[i].count == longest.count else fitted[i].with_length(longest.count) for i in distinct
    ]
    truths = tuple(truth for member in lengthened for truth in trial_truths(member))
    procedures = RedProcedures(names, targets, prior_weights, terms, level, tuned_on=truths)
    size = history_count(max(simulations, 2 * QUICK_SIMULATIONS), longest.count)
    thinning = min(1.0, _FULL_SIZE_UP_TO / (len(truths) * len(distinct)))
    rules, findings = procedures.rules, procedures.findings
    rules["R1"], rules["R4"] = Rule(selection), Rule(BY_AIC)
    one_window = len({_data_of(target) for target in targets}) == 1
    methods = [ENVELOPE, *([AVERAGE, *map(str, range(len(distinct)))] if len(distinct) > 1 and one_window else [])]
    fewer, own_seed = max(round(size * thinning), 20), child_seed(seed, "set tuning")
    tuning = Tuning(truths, procedures.fit, tuple(methods), level, fewer, own_seed, workers)
    reliable = [m for m in methods if (cases := tuning.cases(m)) and (not m.isdigit() or _never_fails(cases))]

    prudent = {method: rule for method in reliable if (rule := tuning.prudent(method))}
    if ENVELOPE in prudent:
        rules["R2"], rules["R3"] = prudent[ENVELOPE], min(prudent.values(), key=lambda rule: tuning.levels(rule).max())
        findings["R3"] = [procedures.describe(method) for method in prudent]
    procedures.limits.extend(tuning.covering(AVERAGE if AVERAGE in reliable else ENVELOPE) or ())
    if bound := tuning.calibrated_bound(ENVELOPE, margin=1):
        binding = truths[int(np.nanargmax(tuning.rates(bound)))]
        rules["R8"], findings["R8"] = _refined(tuning, bound, size), [binding.label, binding.name]
        holding = [
            rules["R8"],
            *(rule for m in reliable[1:] if (rule := tuning.calibrated_bound(m, margin=2, fallback=rules["R8"]))),
        ]
        levels = np.array([tuning.levels(rule) for rule in holding])
        best = int(levels.mean(axis=1).argmin())
        rules["R9"] = holding[best]
        findings["R9"] = [
            truth.label for truth, lowest in zip(truths, levels.argmin(axis=0), strict=True) if lowest == best
        ]
        findings["R9 rivals"] = [procedures.describe(rule.method) for rule in holding]
    return procedures


def _never_fails(cases: Sequence[Case]) -> bool:
    return all(np.isnan(case.estimate).mean() < 0.02 for case in cases)


def _refined(tuning: Tuning, bound: Rule, size: int) -> Rule:
    """Tune again, on many more histories from only the truths that come near to binding."""
    rates = tuning.rates(bound)
    near = [tuning.truths[i] for i in np.argsort(-rates)[:4] if rates[i] > 0.6 * (1 - tuning.level)]
    size, seed = max(4 * size // max(len(near), 2), 20), child_seed(tuning.seed, "again")
    more = replace(tuning, truths=near, methods=(bound.method,), size=size, seed=seed)
    again = more.calibrated_bound(bound.method, margin=1, like=bound) if near else None
    # The truths that were left out must still hold, by the first histories.
    others = [i for i, truth in enumerate(tuning.truths) if truth not in near]
    return again if again and np.all(tuning.rates(again)[others] <= 1 - tuning.level) else bound
