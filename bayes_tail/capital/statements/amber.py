"""The procedures behind the amber statements. They are tuned once, and then serve the data and every check alike."""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.capital.calibration.true_models import TrueModel, history_count, trial_truths
from bayes_tail.capital.statements.refits import LIKELIHOOD, REFERENCE, Refits, is_pivotal, weighted_limits
from bayes_tail.capital.statements.tuning import Rule, Tuning
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.families.target import FamilyTarget

AMBER_CODES = tuple(f"A{number}" for number in range(1, 11))
PLUG_INS = (LIKELIHOOD, "l-moments", "moments")
QUICK_SIMULATIONS = 200  # for the tuning when no checks are asked for
LONGEST_HISTORY = 20_000
_MATCHED_FROM = 500  # with this many observations, any smooth prior gives the stated rate
_BIAS_ALLOWED = 0.05


@dataclass(frozen=True, eq=False)
class FittedHistories:
    """Refits of the usable histories, answering with NaN for the others."""

    target: FamilyTarget
    level: float
    rng: np.random.Generator
    draws: int = 360

    @functools.cached_property
    def rows(self) -> Array:
        return np.flatnonzero(np.broadcast_to(self.target.usable, (self.target.histories,)))

    @functools.cached_property
    def refits(self) -> Refits:
        whole = len(self.rows) == self.target.histories
        return Refits(self.target if whole else self.target.select(self.rows), self.level, self.rng, self.draws)

    @property
    def centre_and_spread(self) -> tuple[Array, Array]:
        with quietly():
            return self.target.centre_and_spread

    def spread_out(self, values: Array) -> Array:
        every = np.full((*np.shape(values)[:-1], self.target.histories), np.nan)
        every[..., self.rows] = values
        return every

    def by(self, method: str) -> Array:
        return self.spread_out(self.refits.by(method) if len(self.rows) else np.empty(0))


@dataclass(frozen=True, eq=False)
class AmberProcedures:
    target: FamilyTarget
    terms: Terms
    level: float
    rules: dict[str, Rule]  # for those of A1 to A4, A8 and A9 that have a figure
    rivals: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the methods compared for A3 and A9
    tuned_on: tuple[TrueModel, ...] = ()

    def fit(self, history: Array, rng: np.random.Generator) -> FittedHistories:
        return FittedHistories(self.target.with_history(history), self.level, rng)

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        """For each history, the figure of each statement in `codes`; an interval has its two ends first."""
        usable = self.fit(history, rng)
        found = {code: rule(usable) for code, rule in self.rules.items() if code in codes}
        if not len(usable.rows):
            return found | {code: np.full(len(history), np.nan) for code in ("A6", "A10") if code in codes}
        refits = usable.refits
        with quietly():
            if "A5" in codes:
                found["A5"] = usable.spread_out(refits.confidence_limits())
            if "A6" in codes:
                mean = (refits.posterior.weights * self.terms.from_loss(refits.posterior.quantiles)).sum(axis=0)
                found["A6"] = usable.spread_out(self.terms.to_loss(mean))
            if "A7" in codes:
                found["A7"] = usable.spread_out(weighted_limits(refits.posterior.quantiles, refits.posterior.weights))
            if "A10" in codes:
                found["A10"] = usable.spread_out(refits.posterior.bound(refits.known.get(LIKELIHOOD)))
        return found


def has_matching_prior(target: FamilyTarget) -> bool:
    """Whether the reference predictive bound holds as it is, with no tuning to this length of history."""
    shapes = [shape for shape in target.family.shapes if shape.name not in target.fixed]
    unbounded = all(target.ranges[shape.name] == (shape.lower, shape.upper) for shape in shapes)
    return (unbounded and all(shape.matching for shape in shapes)) or target.count >= _MATCHED_FROM


def tune_amber(
    fitted: TrueModel,
    terms: Terms,
    level: float,
    estimator: str,
    simulations: int,
    seed: int,
    codes: Collection[str] = AMBER_CODES,
    workers: Workers = ONE_WORKER,
) -> AmberProcedures:
    target, truths = fitted.target, trial_truths(fitted)
    procedures = AmberProcedures(
        target, terms, level, {"A1": Rule(estimator), "A4": Rule(estimator)}, {}, tuple(truths)
    )
    rules, rivals = procedures.rules, procedures.rivals
    size = history_count(simulations or QUICK_SIMULATIONS, target.count) * (3 if len(truths) == 1 else 1)
    size = max(size * min(len(truths), 5) // len(truths), 12)
    simulable, matched = target.count <= LONGEST_HISTORY, has_matching_prior(target)
    methods = PLUG_INS if target.independent and len(target.family.shapes) < 2 and simulable else (LIKELIHOOD,)
    rivalled = "A9" in codes and simulable and bool(simulations or not matched)
    tuning = Tuning(truths, procedures.fit, methods, level, size, child_seed(seed, "tuning"), workers)
    if is_pivotal(target) and {"A8", "A9"} & set(codes) and (rivalled or not matched):
        tuning = costly = replace(tuning, methods=(*methods, REFERENCE))
    else:
        costly = replace(tuning, methods=(*methods, REFERENCE) if rivalled else (REFERENCE,), size=max(size // 3, 12))

    if target.exact_procedures(level, 0.95) is not None:
        rules["A2"] = rules["A3"] = Rule("unbiased")
    elif simulable and {"A2", "A3"} & set(codes):
        unbiased = {method: rule for method in methods if (rule := tuning.unbiased(method))}
        if unbiased:
            rules["A2"] = unbiased.get(estimator) or next(iter(unbiased.values()))
            bias = {method: np.abs(tuning.levels(rule) - 1).max() for method, rule in unbiased.items()}
            fair = [unbiased[method] for method in unbiased if bias[method] <= min(bias.values()) + _BIAS_ALLOWED]
            rules["A3"], rivals["A3"] = min(fair, key=tuning.variance), tuple(unbiased)

    if {"A8", "A9"} & set(codes):
        if bound := Rule(REFERENCE) if matched else costly.calibrated_bound(REFERENCE, margin=0.5):
            rules["A8"] = rules["A9"] = bound
            rivals["A9"] = (REFERENCE,)
        if bound and rivalled:
            # A rival needs room to spare, or the luckiest tuning would win.
            holding = [
                rule for method in methods if (rule := costly.calibrated_bound(method, margin=2, fallback=bound))
            ]
            rules["A9"] = min([bound, *holding], key=lambda rule: np.nan_to_num(costly.average_level(rule), nan=np.inf))
            rivals["A9"] = (REFERENCE, *(rule.method for rule in holding))
    return procedures
