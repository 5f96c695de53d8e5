"""The tables that set figures side by side: methods, the members of a set, and the cost of uncertainty."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from bayes_tail.capital.codes import CONFIDENCE, TAILS
from bayes_tail.capital.results.robustness import MemberResult, RobustnessResult
from bayes_tail.capital.results.statements import ComparisonRow, UncertaintyCost, UncertaintySteps
from bayes_tail.capital.robustness.weighing import WeighedSet
from bayes_tail.capital.statements.statement import Statement, capital_interval
from bayes_tail.core.records import plain
from bayes_tail.data.terms import Terms
from bayes_tail.frequentist.bootstrap import Bootstrap
from bayes_tail.frequentist.estimate import Estimate, kolmogorov_smirnov
from bayes_tail.frequentist.likelihood import quantile_limits
from bayes_tail.frequentist.moments import MOMENT_METHODS, match_moments
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.loss_target import bulk_target


def method_table(
    posterior: Posterior,
    statements: Mapping[str, Statement],
    estimate: Estimate,
    resampled: Bootstrap | None,
    level: float,
) -> list[ComparisonRow]:
    """Bayesian and frequentist answers to the same question."""
    terms = posterior.risk.terms
    optimum = estimate.optimum

    def row(method: str, loss: float, interval: str = "", limits: Sequence[float] = (math.nan,) * 2) -> ComparisonRow:
        value, capital = float(terms.from_loss(loss)), float(terms.capital(loss))
        ends = capital_interval(limits, terms).to_dict()
        return ComparisonRow(method=method, value=value, capital=capital, interval=interval, **ends)

    median = float(np.median(posterior.distribution.quantile(level)))
    best = estimate.quantile_loss(level)
    error = optimum.standard_error(lambda parameters: optimum.target.distribution(parameters).smooth_quantile(level))[0]
    profile = np.ravel(quantile_limits(optimum, level, CONFIDENCE)).tolist()
    rows = [
        row("Bayesian, predictive", statements["A10"].loss),
        row("Bayesian, posterior median", median, "credible", statements["A7"].interval),
        row("Maximum likelihood", best, "profile", profile),
        row("Maximum likelihood", best, "delta", best + special.ndtri(TAILS) * error),
    ]
    if resampled is not None and len(resampled.quantiles):
        percentiles = np.quantile(resampled.quantiles, TAILS, method="weibull").tolist()
        counts = {"replications": resampled.replications, "failed": resampled.failed}
        rows.append(row("Maximum likelihood", best, "bootstrap", percentiles).model_copy(update=counts))
    target = bulk_target(posterior.risk.target)
    if isinstance(target, FamilyTarget) and target.independent:
        for method in MOMENT_METHODS:
            parameters = match_moments(target, method)
            exists = not np.isnan(parameters["scale"][0])
            loss = float(target.distribution(parameters).quantile(level)[0]) if exists else math.nan
            fitted = plain({name: values[0] for name, values in parameters.items()})
            rows.append(row(method.capitalize(), loss).model_copy(update={"parameters": fitted}))
    return rows


def member_table(
    weighed: WeighedSet, estimates: Sequence[Estimate | None], terms: Terms, level: float
) -> RobustnessResult:
    average = weighed.average
    bounds = [float(posterior.predictive.quantile(level)) for posterior in average.posteriors]
    members = {}
    for number, member in enumerate(weighed.members):
        posterior, estimate = average.posteriors[number], estimates[number]
        members[member.name] = MemberResult(
            model=member.risk.model,
            n=member.risk.count,
            prior_weight=member.weight,
            weight=average.weights[number],
            weight_mc_error=average.weight_error(number),
            value=float(terms.from_loss(bounds[number])),
            capital=float(terms.capital(bounds[number])),
            plug_in_capital=float(terms.capital(estimate.quantile_loss(level))) if estimate else None,
            kolmogorov_smirnov=kolmogorov_smirnov(estimate) if estimate else None,
            aic=estimate.aic if estimate else None,
            bic=estimate.bic if estimate else None,
            **weighed.scores[number],
            priors=member.risk.target.describe_priors(),
            posterior=posterior.sample.summary_records(),
            diagnostics=posterior.diagnostics.to_record(),
        )
    envelope = capital_interval((min(bounds), max(bounds)), terms)
    return RobustnessResult(weighting=weighed.weighting, members=members, envelope=envelope)


def uncertainty_cost(statements: Mapping[str, Statement], terms: Terms, unmoved: float | None) -> UncertaintyCost:
    """The capital that parameter uncertainty adds to the best fit, and that any drift and other models add to that.

    `unmoved` is statement A10 without the risk's drift, if it has any. The frequentist statements never have it.
    """

    def steps(*codes: str) -> UncertaintySteps | None:
        capitals = [float(terms.capital(statements[code].loss)) for code in codes if code in statements]
        if not all(map(math.isfinite, capitals)):
            return None
        best_fit, amber, *red = capitals
        model = red[0] - amber if red else None
        return UncertaintySteps(best_fit=best_fit, parameter=amber - best_fit, model=model, capital=capitals[-1])

    bayesian = steps("A1", "A10", "R10")
    if bayesian is not None and unmoved is not None:
        parameter = float(terms.capital(unmoved)) - bayesian.best_fit
        bayesian = bayesian.model_copy(update={"parameter": parameter, "drift": bayesian.parameter - parameter})
    return UncertaintyCost(bayesian=bayesian, frequentist=steps("A1", "A8", "R8"))
