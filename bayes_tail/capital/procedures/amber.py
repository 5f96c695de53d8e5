"""The procedures behind the amber statements. They are tuned once, and then serve the data and every check alike.

A1, A4   the plug-in quantile, by the chosen estimator
A2       the plug-in, corrected for bias; in closed form for the normal
A3       the blend of the plug-ins, each so corrected, that has the least variance
A5       in closed form; or from the posterior under reference priors, if those match; or by profile likelihood
A6, A7   the mean and the central 95% of the true quantile, under the risk's own posterior
A8       the predictive bound under reference priors, scaled until it holds if those do not match
A9       A8, giving way to any plug-in that is raised until it holds and is still milder at every trial shape
A10      the predictive bound under the risk's own posterior
"""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_tail.capital.codes import AMBER_CODES, CONFIDENCE, TAILS
from bayes_tail.capital.procedures.measures import beside
from bayes_tail.capital.procedures.procedure import Method, Procedure, figures_of
from bayes_tail.capital.procedures.refits import (
    EXACTLY_UNBIASED,
    LIKELIHOOD,
    POSTERIOR_MEDIAN,
    REFERENCE,
    FittedHistories,
)
from bayes_tail.capital.procedures.true_models import TrueModel, free_shapes, history_count, trial_truths
from bayes_tail.capital.procedures.tuning import Tuning
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms
from bayes_tail.distributions.priors import LOG_FLAT
from bayes_tail.frequentist.likelihood import small_sample_limits
from bayes_tail.numerics.backend import Array, quietly
from bayes_tail.risks.loss_target import BulkTarget

LONGEST_HISTORY = 20_000  # longer ones take too long to simulate and refit

# The number of histories to tune on
_FEWEST_SIMULATIONS = 400  # stands for `simulations` when that asks for less
_SHARED_BY_THE_TRUTHS = 2.5  # times `simulations`
_FEWEST_TO_TUNE = 20  # for each true model, so that a mean still has a standard error

_MATCHED_FROM = 500  # observations; a smooth prior moves the exceedance rate by order 1/n, which by then is negligible

# Where the prior matches only roughly, the posterior's 2.5% point misses 3% to 4% of the time (GEV and GPD, from 10
# to 100 observations). This share restores the coverage; docs/validation.md tests it on other histories.
_MILD_END_IF_ROUGH = 0.02

# An unbiased figure that is too mild more often than this, over all the trial shapes, is right on average only through
# its rare excesses. A GEV reaches it with about 25 observations, where at the heaviest shape a twentieth of the
# histories carry two fifths of the mean.
_MOST_OFTEN_TOO_MILD = 0.64
# A share within four standard errors of that is measured again, on histories that are the same for every seed.
_CLOSE_CALL = 0.05
_SIMULATIONS_TO_DECIDE = 2000

# Standard errors to spare
_MARGIN_OF_A8 = 0.5  # small, because the worst of several noisy rates already errs on the safe side
MARGIN_OF_A_RIVAL = 2  # large, or a rival would gain weight by its luck


@dataclass(frozen=True, eq=False)
class AmberProcedures:
    target: BulkTarget
    terms: Terms
    level: float
    tuned_on: tuple[TrueModel, ...]
    by_code: dict[str, Procedure[FittedHistories]]  # for those of A1 to A4, A8 and A9 that could be tuned
    too_mild: dict[str, float] = field(default_factory=dict)  # how often A2 and A3 are, if too often to be given

    @property
    def are_exact(self) -> bool:
        return self.target.exact_procedures(self.level, CONFIDENCE) is not None

    @property
    def interval_shares(self) -> tuple[float, float] | None:
        """The points of the reference posterior that are the ends of A5; None if the profile likelihood gives them.

        With only a location and a scale unknown, the credible interval under the prior 1/scale is an exact confidence
        interval: that of the conditional method (Lawless, Statistical Models and Methods for Lifetime Data).
        """
        if not has_matching_prior(self.target):
            return None
        return (_MILD_END_IF_ROUGH, TAILS[1]) if is_roughly_matched(self.target) else TAILS

    def limits(self, fits: FittedHistories) -> Array:
        """Statement A5, with its two ends first."""
        if not len(fits.usable_rows):
            return fits.for_every_row(np.empty((2, 0)))
        refits = fits.refits
        with quietly():
            if refits.exact:
                return fits.for_every_row(np.array([refits.exact["lower"], refits.exact["upper"]]))
            if shares := self.interval_shares:
                return fits.for_every_row(refits.reference.limits(shares))
            return fits.for_every_row(small_sample_limits(refits.optimum, self.level, CONFIDENCE, self.target.count))

    def lengthened(self, times: int) -> AmberProcedures:
        return replace(self, target=self.target.with_length(times * self.target.length))

    def fit(self, history: Array, rng: np.random.Generator) -> FittedHistories:
        return _fitted(self.target, self.level, history, rng)

    def estimates(self, history: Array, rng: np.random.Generator, codes: Collection[str]) -> dict[str, Array]:
        """For each history, the figure of each statement in `codes`; an interval has its two ends first."""
        fits = self.fit(history, rng)
        wanted = {*codes, *(beside(code) for code in self.too_mild if code in codes)}
        found = {code: figures_of(procedure, fits) for code, procedure in self.by_code.items() if code in wanted}
        if "A5" in codes:
            found["A5"] = self.limits(fits)
        if not len(fits.usable_rows):
            return found | {code: np.full(len(history), np.nan) for code in ("A6", "A10") if code in codes}
        refits = fits.refits
        with quietly():
            if "A6" in codes:
                mean = (refits.posterior.weights * self.terms.from_loss(refits.posterior.quantiles)).sum(axis=0)
                found["A6"] = fits.for_every_row(self.terms.to_loss(mean))
            if "A7" in codes:
                found["A7"] = fits.for_every_row(refits.posterior.limits())
            if "A10" in codes:
                found["A10"] = fits.for_every_row(refits.posterior.bound())
        return found


def _fitted(target: BulkTarget, level: float, history: Array, rng: np.random.Generator) -> FittedHistories:
    return FittedHistories(target.with_history(history), level, rng)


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
    procedures = AmberProcedures(target, terms, level, truths, {"A1": Method(estimator), "A4": Method(estimator)})
    size = tuning_size(simulations, target.count, len(truths))
    fit = functools.partial(_fitted, target, level)
    tuning = Tuning(truths, fit, level, size, child_seed(seed, "tuning"), workers)

    can_simulate = target.count <= LONGEST_HISTORY
    # Matching two shapes to the moments is a search for each history, which is too slow to repeat.
    has_moments = target.independent and len(target.family.shapes) < 2
    plug_ins = (LIKELIHOOD, "l-moments", "moments") if has_moments else (LIKELIHOOD,)

    if procedures.are_exact:
        # A function of the complete sufficient statistics, so of least variance too (Lehmann and Scheffé).
        procedures.by_code["A2"] = procedures.by_code["A3"] = Method(EXACTLY_UNBIASED)
    elif can_simulate and ("A2" in codes or "A3" in codes):
        _add_unbiased(procedures, tuning, plug_ins, estimator)

    if "A8" in codes or "A9" in codes:
        bound = Method(REFERENCE) if has_matching_prior(target) else tuning.bound(REFERENCE, _MARGIN_OF_A8)
        if bound is not None:
            # With no checks asked for, no simulation is run for the sake of A9 alone.
            compared = plug_ins if "A9" in codes and can_simulate and simulations else ()
            rivals = {method: tuning.bound(method, MARGIN_OF_A_RIVAL) for method in compared}
            procedures.by_code.update(A8=bound, A9=tuning.mildest(REFERENCE, bound, rivals))
    return procedures


def _add_unbiased(
    procedures: AmberProcedures, tuning: Tuning[FittedHistories], plug_ins: tuple[str, ...], estimator: str
) -> None:
    """A2 and A3, and the median-unbiased figure that stands beside them."""
    corrected = {method: procedure for method in plug_ins if (procedure := tuning.unbiased(method))}
    if not corrected:
        return
    method = estimator if estimator in corrected else next(iter(corrected))
    procedures.by_code.update(A2=corrected[method], A3=tuning.steadiest(corrected))

    median = Method(POSTERIOR_MEDIAN) if has_matching_prior(procedures.target) else tuning.median_unbiased(method)
    if median is not None:
        procedures.by_code.update({beside("A2"): median, beside("A3"): median})
    too_mild = tuning.share_too_mild(corrected[method])
    if abs(too_mild - _MOST_OFTEN_TOO_MILD) < _CLOSE_CALL:
        size = tuning_size(_SIMULATIONS_TO_DECIDE, procedures.target.count, len(tuning.truths))
        deciding = replace(tuning, size=size, seed=0)
        too_mild = deciding.share_too_mild(deciding.unbiased(method) or corrected[method])
    if too_mild > _MOST_OFTEN_TOO_MILD:
        procedures.too_mild.update(A2=too_mild, A3=too_mild)


def tuning_size(simulations: int, count: int, truths: int) -> int:
    """The number of histories for each true model."""
    in_all = _SHARED_BY_THE_TRUTHS * history_count(max(simulations, _FEWEST_SIMULATIONS), count)
    return max(round(in_all / truths), _FEWEST_TO_TUNE)


def has_matching_prior(target: BulkTarget) -> bool:
    """Whether the reference predictive bound holds as it is, with no tuning to this length of history.

    For a location and a scale that is exact (Severini, Mukerjee and Ghosh 2002, On an exact probability matching
    property of right-invariant priors). A shape needs a matching prior of its own, with no bounds to cut it.
    """
    if target.count >= _MATCHED_FROM:
        return True
    shapes = free_shapes(target)
    return all(shape.matching and target.ranges[shape.name] == (shape.lower, shape.upper) for shape in shapes)


def is_roughly_matched(target: BulkTarget) -> bool:
    """A shape whose matching prior is log-flat is a scale of the logarithms, for which the match is exact."""
    return target.count < _MATCHED_FROM and any(shape.matching is not LOG_FLAT for shape in free_shapes(target))
