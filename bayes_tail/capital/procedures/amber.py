"""The procedures behind the amber statements. They are tuned once, and then serve the data and every check alike.

A1, A4   the plug-in quantile, by the chosen estimator
A2       the plug-in, corrected for bias; in closed form for the normal
A3       of the plug-ins so corrected, the one with the least variance
A5       `Refits.confidence_limits`
A6, A7   the mean and the central 95% of the true quantile, under the risk's own posterior
A8       the predictive bound under reference priors, raised or lowered until it holds if those do not match
A9       of A8 and the plug-ins, each raised until it holds, the mildest on average
A10      the predictive bound under the risk's own posterior
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.capital.codes import AMBER_CODES, CONFIDENCE
from bayes_tail.capital.procedures.refits import EXACTLY_UNBIASED, LIKELIHOOD, REFERENCE, FittedHistories, is_pivotal
from bayes_tail.capital.procedures.true_models import TrueModel, free_shapes, history_count, trial_truths
from bayes_tail.capital.procedures.tuning import Procedure, Tuning
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.loss_target import BulkTarget

LONGEST_HISTORY = 20_000  # longer ones take too long to simulate and refit

# The number of histories to tune on
_QUICK_SIMULATIONS = 200  # stands for `simulations` when no checks are asked for
_WITH_NO_SHAPE = 3  # times as many for a lone true model, whose noise no others average out
_MOST_TRUTHS_IN_FULL = 5  # more true models share the histories of five, which keeps the time in bounds
_COST_OF_A_POSTERIOR = 3  # the reference bound needs a posterior for each history, so it gets a third as many
_FEWEST_TO_TUNE = 12  # for each true model, so that a mean still has a standard error

_MATCHED_FROM = 500  # observations; a smooth prior moves the exceedance rate by order 1/n, which by then is negligible
_BIAS_ALLOWED = 0.05  # A3 passes over a method whose worst bias exceeds the best one's by this share of the reach

# Standard errors to spare in the exceedance rate
_MARGIN_OF_A8 = 0.5  # small, because the worst of several noisy rates already errs on the safe side
_MARGIN_OF_A_RIVAL = 2  # large, or the rival with the luckiest histories would win A9


@dataclass(frozen=True, eq=False)
class AmberProcedures:
    target: BulkTarget
    terms: Terms
    level: float
    tuned_on: tuple[TrueModel, ...]
    by_code: dict[str, Procedure]  # for those of A1 to A4, A8 and A9 that have a figure
    compared: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the methods that A3 and A9 were chosen from

    @property
    def are_exact(self) -> bool:
        return self.target.exact_procedures(self.level, CONFIDENCE) is not None

    def lengthened(self, times: int) -> AmberProcedures:
        return replace(self, target=self.target.with_length(times * self.target.length))

    def fit(self, history: Array, rng: np.random.Generator) -> FittedHistories:
        return FittedHistories(self.target.with_history(history), self.level, rng)

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        """For each history, the figure of each statement in `codes`; an interval has its two ends first."""
        fits = self.fit(history, rng)
        found = {code: procedure(fits) for code, procedure in self.by_code.items() if code in codes}
        if not len(fits.usable_rows):
            return found | {code: np.full(len(history), np.nan) for code in ("A6", "A10") if code in codes}
        refits = fits.refits
        with quietly():
            if "A5" in codes:
                found["A5"] = fits.for_every_row(refits.confidence_limits())
            if "A6" in codes:
                mean = (refits.posterior.weights * self.terms.from_loss(refits.posterior.quantiles)).sum(axis=0)
                found["A6"] = fits.for_every_row(self.terms.to_loss(mean))
            if "A7" in codes:
                found["A7"] = fits.for_every_row(refits.posterior.credible_limits())
            if "A10" in codes:
                found["A10"] = fits.for_every_row(refits.predictive_bound())
        return found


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
    """The procedures for `codes`, tuned on histories as long as the fitted model's, at each of its trial shapes."""
    target = fitted.target
    truths = tuple(trial_truths(fitted))
    plug_in = Procedure(estimator)
    procedures = AmberProcedures(target, terms, level, truths, {"A1": plug_in, "A4": plug_in})

    can_simulate = target.count <= LONGEST_HISTORY
    is_matched = _has_matching_prior(target)
    wants_bound = "A8" in codes or "A9" in codes
    # With no checks asked for and nothing to tune for A8, no simulation is run for the sake of A9 alone.
    compares_bounds = "A9" in codes and can_simulate and (simulations > 0 or not is_matched)
    # Matching two shapes to the moments is a search for each history, which is too slow to repeat.
    has_moments = target.independent and len(target.family.shapes) < 2 and can_simulate
    plug_ins = (LIKELIHOOD, "l-moments", "moments") if has_moments else (LIKELIHOOD,)

    size = _tuning_size(simulations, target.count, len(truths))
    for_bias = Tuning(truths, procedures.fit, plug_ins, level, size, child_seed(seed, "tuning"), workers)
    if is_pivotal(target) and wants_bound and (compares_bounds or not is_matched):
        # One true model and a simple posterior: a single simulation serves both purposes.
        for_bias = for_bounds = replace(for_bias, methods=(*plug_ins, REFERENCE))
    else:
        methods = (*plug_ins, REFERENCE) if compares_bounds else (REFERENCE,)
        for_bounds = replace(for_bias, methods=methods, size=max(size // _COST_OF_A_POSTERIOR, _FEWEST_TO_TUNE))

    if procedures.are_exact:
        # A function of the complete sufficient statistics, so of least variance too (Lehmann and Scheffé).
        procedures.by_code["A2"] = procedures.by_code["A3"] = Procedure(EXACTLY_UNBIASED)
    elif can_simulate and ("A2" in codes or "A3" in codes):
        _add_unbiased(procedures, for_bias, plug_ins, estimator)
    if wants_bound:
        bound = Procedure(REFERENCE) if is_matched else for_bounds.calibrated_bound(REFERENCE, _MARGIN_OF_A8)
        if bound is not None:
            _add_bounds(procedures, for_bounds, bound, plug_ins if compares_bounds else ())
    return procedures


def _has_matching_prior(target: BulkTarget) -> bool:
    """Whether the reference predictive bound holds as it is, with no tuning to this length of history.

    For a location and a scale that is exact (Severini, Mukerjee and Ghosh 2002, On an exact probability matching
    property of right-invariant priors). A shape needs a matching prior of its own, with no bounds to cut it.
    """
    if target.count >= _MATCHED_FROM:
        return True
    shapes = free_shapes(target)
    return all(shape.matching and target.ranges[shape.name] == (shape.lower, shape.upper) for shape in shapes)


def _tuning_size(simulations: int, count: int, truths: int) -> int:
    """The number of histories for each true model."""
    size = history_count(simulations or _QUICK_SIMULATIONS, count)
    if truths == 1:
        size *= _WITH_NO_SHAPE
    elif truths > _MOST_TRUTHS_IN_FULL:
        size = size * _MOST_TRUTHS_IN_FULL // truths
    return max(size, _FEWEST_TO_TUNE)


def _add_unbiased(procedures: AmberProcedures, tuning: Tuning, plug_ins: tuple[str, ...], estimator: str) -> None:
    """A2 and A3."""
    corrected = {method: procedure for method in plug_ins if (procedure := tuning.unbiased(method))}
    if not corrected:
        return
    worst_bias = {method: np.abs(tuning.severities(procedure) - 1).max() for method, procedure in corrected.items()}
    allowed = min(worst_bias.values()) + _BIAS_ALLOWED
    nearly_unbiased = [procedure for method, procedure in corrected.items() if worst_bias[method] <= allowed]
    procedures.by_code["A2"] = corrected.get(estimator) or next(iter(corrected.values()))
    procedures.by_code["A3"] = min(nearly_unbiased, key=tuning.average_variance)
    procedures.compared["A3"] = tuple(corrected)


def _add_bounds(procedures: AmberProcedures, tuning: Tuning, bound: Procedure, rivals: tuple[str, ...]) -> None:
    """A8 and A9."""

    def severity(procedure: Procedure) -> float:
        return float(np.nan_to_num(tuning.average_severity(procedure), nan=np.inf))

    raised = [tuning.calibrated_bound(method, _MARGIN_OF_A_RIVAL, fallback=bound) for method in rivals]
    holding = [bound, *filter(None, raised)]
    procedures.by_code["A8"] = bound
    procedures.by_code["A9"] = min(holding, key=severity) if rivals else bound
    procedures.compared["A9"] = tuple(procedure.method for procedure in holding)
