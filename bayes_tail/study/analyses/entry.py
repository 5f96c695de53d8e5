"""A fitted risk's entry in the results, with its warnings."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayes_tail.capital.results.usefulness import Usefulness
from bayes_tail.capital.statements.wording import listing
from bayes_tail.capital.usefulness import Yardstick, annotated, is_at_limit, remedy
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.data.terms import Terms
from bayes_tail.frequentist.estimate import estimate_result
from bayes_tail.inference.checks import PredictiveCheck, check_record, posterior_check, prior_check
from bayes_tail.inference.tail_expectation import TailExpectation
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.partial_targets import ReportedTarget
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.study.analyses.analysis import Step
from bayes_tail.study.analyses.curves import curves
from bayes_tail.study.analyses.set_figures import AveragedSet
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.risk import (
    ClosedForm,
    DataSummary,
    PredictiveChecks,
    RiskFit,
    RiskResult,
    RowSetAside,
    VarianceComponent,
)

_LONG_EXTRAPOLATION = 4  # the return period over the length of the history
_NOISY = 0.02  # a Monte Carlo error over its figure
_REAL_WEIGHT = 0.05  # a chance of a gain that is too large to pass over
_REMEDIES = {
    "prior": "The priors and the data disagree.",
    "default-prior": (
        "No judgement was stated: the model's default prior expects other data, and pulls the figure their way. Add "
        "peers, such as a reference class, or state a prior."
    ),
    "peers": "The peers and the data disagree. Check that they are of this series' kind.",
    "posterior": "The model fits poorly: try another, or free a fixed value.",
}


def risk_result(fitted: FittedRisk, steps: Sequence[Step], *, with_curves: bool) -> RiskResult:
    risk, posterior, assessment = fitted.risk, fitted.posterior, fitted.assessment
    cte = posterior.cte(fitted.level)
    checks = {
        "prior": prior_check(posterior, fitted.seed("prior check")),
        "posterior": posterior_check(posterior, fitted.seed("posterior check")),
    }
    plotted = curves(posterior, assessment.estimate, fitted.level, fitted.seed("curves")) if with_curves else None
    fitted_set = AveragedSet.of(fitted)
    yardstick = Yardstick.of(posterior, fitted.level)
    findings = [step(fitted) for step in steps]
    notices = [
        *posterior.sample.notices,
        *risk.notices(fitted.level),
        *assessment.notices,
        *_history_notices(risk, fitted.level),
        *_gain_notices(fitted),
        *(risk.target.posterior_notices(posterior.draws) if isinstance(risk.target, ReportedTarget) else ()),
        *_figure_notices(fitted),
        *_usefulness_notices(fitted, yardstick),
        *_mean_notices(cte, risk.terms),
        *(_surprise(risk, stage, check) for stage, check in checks.items() if check and check.surprises),
        *(notice for found in findings for notice in found.warnings),
    ]
    fit = RiskFit(
        model=risk.model,
        label=risk.label,
        n=risk.count,
        basis=str(risk.basis),
        outcome=risk.outcome,
        outcomes_per_year=risk.outcomes_per_year,
        values=risk.values,
        exposure=risk.exposure,
        unit=risk.unit,
        data=_data_summary(risk),
        priors=risk.target.describe_priors(),
        mle=estimate_result(assessment.estimate) if assessment.estimate else None,
        posterior=posterior.sample.summary_records(),
        diagnostics=posterior.diagnostics.to_record(),
        headline=fitted.headline,
        statements={code: annotated(each, risk.terms, yardstick) for code, each in assessment.statements.items()},
        exact=closed_form(risk, fitted.level),
        cte=cte.to_record(),
        predictive_checks=PredictiveChecks(**{stage: check_record(x) if x else None for stage, x in checks.items()}),
        comparison=assessment.comparison,
        goodness_of_fit=assessment.goodness_of_fit,
        robustness=assessment.robustness,
        uncertainty=assessment.uncertainty,
        curves=plotted,
        set_curves=fitted_set.curves(plotted.return_levels) if fitted_set and plotted else None,
        set_cte=fitted_set.tail_expectations() if fitted_set else None,
        worst_possible=risk.worst_possible,
        usefulness=_usefulness(fitted, yardstick) if yardstick else None,
        outside_model=None if isinstance(risk.target, LossTarget) else True,
    )
    added = {key: value for found in findings for key, value in found if key in found.model_fields_set}
    return RiskResult.model_validate({**dict(fit), "experts": {}, **added, "warnings": list(dict.fromkeys(notices))})


def _usefulness(fitted: FittedRisk, yardstick: Yardstick) -> Usefulness:
    terms, statements = fitted.risk.terms, fitted.assessment.statements
    return Usefulness(
        value=float(terms.unlimited.from_loss(yardstick.farthest)),
        capital=float(terms.unlimited.capital(yardstick.farthest)),
        says_little=[code for code, each in statements.items() if yardstick.says_little(each, terms)],
    )


def _usefulness_notices(fitted: FittedRisk, yardstick: Yardstick | None) -> list[Notice]:
    terms = fitted.risk.terms
    notices = []
    if is_at_limit(fitted.assessment.statements[fitted.headline], terms):
        message = f"The headline, {fitted.headline}, is the stated worst_possible, so it rests on that judgement alone."
        notices.append(Notice("headline-at-limit", message))
    if yardstick and (codes := _usefulness(fitted, yardstick).says_little):
        message = (
            f"Some figures are valid but say little ({listing(codes)}), since they reach {yardstick.in_words(terms)}. "
            f"{remedy(*codes)}"
        )
        notices.append(Notice("headline-says-little" if fitted.headline in codes else "says-little", message))
    return notices


def closed_form(risk: Risk, level: float) -> ClosedForm | None:
    answer = risk.target.exact_answer(level) if isinstance(risk.target, LossTarget) else None
    if answer is None:
        return None
    value, capital = float(risk.terms.from_loss(answer["loss"])), float(risk.terms.capital(answer["loss"]))
    variance = [VarianceComponent(**part) for part in answer["variance"]]
    return ClosedForm(variance=variance, value=value, capital=capital)


def _data_summary(risk: Risk) -> DataSummary:
    series = risk.series
    first = last = None
    if series.dates is not None and len(series):
        first, last = str(series.dates.min())[:10], str(series.dates.max())[:10]
    set_aside = [RowSetAside(row=row, reason=reason) for row, reason in series.set_aside]
    return DataSummary(source=series.source, first_date=first, last_date=last, set_aside=set_aside)


def _surprise(risk: Risk, stage: str, check: PredictiveCheck) -> Notice:
    what = ", ".join(row["statistic"].lower() for row in check.surprises)
    message = f"Fewer than 1 in 100 histories simulated from the {stage} are like the data in this: {what}."
    source = _source_of_prior(risk) if stage == "prior" else stage
    return Notice(f"{source}-check", f"{message} {_REMEDIES[source]}")


def _source_of_prior(risk: Risk) -> str:
    """A prior that nobody stated is not a judgement, and must not be blamed as one."""
    if not isinstance(risk, FamilyRisk) or risk.experts or risk.stated_priors or risk.bounds:
        return "prior"
    return "default-prior" if risk.peers is None else "peers"


def _mean_notices(cte: TailExpectation, terms: Terms) -> list[Notice]:
    median = f"The posterior median of the CTE is {terms.show(cte.median)}."
    if math.isinf(cte.value):
        share = cte.infinite_mean_probability
        evidence = f"its probability is {percent(share, 2)}" if share else "though no draw had one"
        message = (
            "The predictive mean and CTE are infinite, because the posterior does not rule out a tail with no mean "
            f"({evidence}). {median} Set cte_cap for the CTE under a stated largest loss."
        )
        return [Notice("infinite-mean", message)]
    if math.isnan(cte.value):
        message = (
            "The predictive mean and CTE are not given: with so few data, parameter values that are all but ruled out "
            f"would decide them. {median} Set cte_cap for a figure."
        )
        return [Notice("unstable-mean", message)]
    return []


def _history_notices(risk: Risk, level: float) -> list[Notice]:
    if risk.count == 0:
        message = "There are no data. The figures come from the priors alone, and there is no classical fit."
        return [Notice("no-data", message)]
    if 1 / (1 - level) <= _LONG_EXTRAPOLATION * risk.outcomes_seen:
        return []
    kind = "years" if risk.outcomes_per_year == 1 else "observations"
    message = (
        f"A {one_in(1 - level)} figure from {figure(risk.outcomes_seen, 3)} {kind} of data is a long "
        "extrapolation. It rests on the model and the priors more than on anything that was seen."
    )
    return [Notice("extrapolation", message)]


def _gain_notices(fitted: FittedRisk) -> list[Notice]:
    """Unless the data hold gains themselves, which shows that they are meant."""
    risk, predictive = fitted.risk, fitted.posterior.predictive
    if risk.values != "losses" or np.any(risk.losses < 0):
        return []
    just_below_zero = -1e-9 * float(np.max(predictive.spread))
    chance = 1 - float(predictive.survival(just_below_zero))
    if not (chance > _REAL_WEIGHT and predictive.quantile(_REAL_WEIGHT) < just_below_zero):
        return []
    message = (
        f"This model of losses gives a gain a chance of {percent(chance, 2)}, which lowers the expected loss and any "
        'total. If a loss cannot be negative, use model = "scenarios" for experts\' answers, or for data a family such '
        "as lognormal."
    )
    return [Notice("weight-on-gains", message)]


def _figure_notices(fitted: FittedRisk) -> list[Notice]:
    statements, terms = fitted.assessment.statements, fitted.risk.terms
    notices = []
    if missing := [
        code for code, each in statements.items() if not np.isfinite(terms.limited(np.array(each.losses))).all()
    ]:
        message = f"No finite figure is given for {', '.join(missing)}. The text of each statement says why."
        notices.append(Notice("no-figure", message))
    headline = statements[fitted.headline]
    distance = abs(headline.loss) + float(fitted.risk.target.centre_and_spread[1])
    if headline.errors and headline.errors[0] > _NOISY * distance and not is_at_limit(headline, terms):
        message = f"The Monte Carlo error of {fitted.headline} is over {percent(_NOISY)} of it. Ask for more draws."
        notices.append(Notice("monte-carlo-error", message))
    return notices
