"""One risk, fitted and assessed, and its entry in the results."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

from bayes_tail.capital.statements.assessment import Assessment, assess
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.core.parallel import Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.inference.checks import posterior_check, prior_check
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.risks.base import Risk
from bayes_tail.study import parts
from bayes_tail.study.curves import curves
from bayes_tail.study.plan import RiskPlan, Settings

_LONG_EXTRAPOLATION = 4
_NOISY = 0.02


@dataclass(frozen=True, eq=False)
class FittedRisk:
    plan: RiskPlan
    settings: Settings
    posterior: Posterior
    assessment: Assessment
    workers: Workers

    @property
    def risk(self) -> Risk:
        return self.plan.risk

    @property
    def level(self) -> float:
        return self.settings.level

    def seed(self, *labels: str | int) -> int:
        return _seed_of(self.plan, self.settings, *labels)

    @property
    def headline(self) -> str:
        return self.plan.options.headline


def _seed_of(plan: RiskPlan, settings: Settings, *labels: str | int) -> int:
    return child_seed(settings.seed, "risk", plan.risk.name, *labels)


def posterior_of(plan: RiskPlan, settings: Settings) -> Posterior:
    return sample(plan.risk, engine=settings.engine, seed=_seed_of(plan, settings), draws=settings.draws)


def fit_risk(plan: RiskPlan, settings: Settings, workers: Workers, posterior: Posterior | None = None) -> FittedRisk:
    posterior, seed = posterior or posterior_of(plan, settings), _seed_of(plan, settings)
    return FittedRisk(plan, settings, posterior, assess(posterior, settings.level, plan.options, seed), workers)


def risk_results(fitted: FittedRisk, *, with_curves: bool = True) -> dict[str, Any]:
    risk, posterior, assessment = fitted.risk, fitted.posterior, fitted.assessment
    notices = [*posterior.sample.notices, *risk.notices(fitted.level), *assessment.notices, *_figure_notices(fitted)]
    entry: dict[str, Any] = {
        "model": risk.model,
        "label": risk.label,
        "n": risk.count,
        "basis": risk.basis,
        "outcome": risk.outcome,
        "outcomes_per_year": risk.outcomes_per_year,
        **asdict(risk.terms),
        "data": _data(risk),
        "priors": risk.target.describe_priors(),
        "mle": _mle(assessment.estimate),
        "posterior": posterior.sample.summary(),
        "diagnostics": posterior.diagnostics.to_dict(),
        "headline": fitted.headline,
        "statements": {code: each.to_dict(risk.terms) for code, each in assessment.statements.items()},
        "exact": _exact(fitted),
        "cte": _tail_expectation(fitted, notices),
        "predictive_checks": _predictive_checks(fitted, notices),
        "experts": {},
        **assessment.extras,
    }
    if with_curves:
        entry["curves"] = curves(posterior, assessment.estimate, fitted.level, fitted.seed("curves"))
    for name, plan in fitted.plan.analyses.items():
        found = dict(parts.analyses()[name].run(plan, fitted))
        notices += found.pop("warnings", [])
        entry |= found
    return entry | {"warnings": [notice.to_dict() for notice in dict.fromkeys(notices)]}


def _data(risk: Risk) -> dict[str, Any]:
    series = risk.series
    dated = series.dates is not None and len(series) > 0
    ends = [str(date)[:10] for date in (series.dates.min(), series.dates.max())] if dated else [None, None]  # type: ignore[union-attr]
    set_aside = [{"row": row, "reason": reason} for row, reason in series.set_aside]
    return {"source": series.source, "first_date": ends[0], "last_date": ends[1], "set_aside": set_aside}


def _mle(estimate: Estimate | None) -> dict[str, Any] | None:
    if estimate is None:
        return None
    shapes = [name for name in estimate.optimum.target.coordinates if name in ("loc", "scale", "shape", "df")]
    profiled = estimate.exists and len(estimate.optimum.target.coordinates) <= 4
    return {
        "parameters": estimate.parameters,
        "se": estimate.standard_errors,
        "profile": {name: estimate.parameter_interval(name) for name in shapes if profiled},
        "loglik": estimate.loglik,
        "aic": estimate.aic,
        "bic": estimate.bic,
    }


def _exact(fitted: FittedRisk) -> dict[str, Any] | None:
    answer, terms = fitted.risk.target.exact_answer(fitted.level), fitted.risk.terms
    if answer is None:
        return None
    loss = answer.pop("loss")
    return answer | {"value": terms.from_loss(loss), "capital": terms.capital(loss)}


def _tail_expectation(fitted: FittedRisk, notices: list[Notice]) -> dict[str, Any]:
    cte, terms = fitted.posterior.cte(fitted.level), fitted.risk.terms
    if math.isinf(cte.value):
        share = cte.infinite_mean_probability
        message = (
            "The predictive mean and CTE are infinite, because the posterior does not rule out a tail with no mean "
            f"({f'its probability is {percent(share, 2)}' if share else 'though no draw had one'}). The posterior "
            f"median of the CTE is {terms.show(cte.median)}. Set cte_cap for the CTE under a stated largest loss."
        )
        notices.append(Notice("infinite-mean", message))
    elif math.isnan(cte.value):
        message = (
            "The predictive mean and CTE are not given: with so few data, parameter values that are all but ruled out "
            f"would decide them. The posterior median of the CTE is {terms.show(cte.median)}. Set cte_cap for a figure."
        )
        notices.append(Notice("unstable-mean", message))
    return asdict(cte)


def _predictive_checks(fitted: FittedRisk, notices: list[Notice]) -> dict[str, Any]:
    checks = {
        "prior": prior_check(fitted.posterior, fitted.seed("prior check")),
        "posterior": posterior_check(fitted.posterior, fitted.seed("posterior check")),
    }
    remedies = {
        "prior": "The priors and the data disagree.",
        "posterior": "The model fits poorly: try another, or free a fixed value.",
    }
    for stage, check in checks.items():
        if check and check.surprises:
            what = ", ".join(row["statistic"].lower() for row in check.surprises)
            message = f"Fewer than 1 in 100 histories simulated from the {stage} are like the data in this: {what}."
            notices.append(Notice(f"{stage}-check", f"{message} {remedies[stage]}"))
    return {stage: check and asdict(check) for stage, check in checks.items()}


def _figure_notices(fitted: FittedRisk) -> list[Notice]:
    risk, statements = fitted.risk, fitted.assessment.statements
    found, period = [], 1 / (1 - fitted.level)
    if risk.count == 0:
        found.append(
            Notice(
                "no-data", "There are no data. The figures come from the priors alone, and there is no classical fit."
            )
        )
    elif period > _LONG_EXTRAPOLATION * risk.outcomes_seen:
        kind = "years" if risk.outcomes_per_year == 1 else "observations"
        message = (
            f"A {one_in(1 / period)} figure from {figure(risk.outcomes_seen, 3)} {kind} of data is a long "
            "extrapolation. It rests on the model and the priors more than on anything that was seen."
        )
        found.append(Notice("extrapolation", message))
    if missing := [code for code, statement in statements.items() if not statement.is_complete]:
        message = f"No finite figure is given for {', '.join(missing)}. The text of each statement says why."
        found.append(Notice("no-figure", message))
    headline = statements[fitted.headline]
    distance = abs(headline.loss) + float(risk.target.centre_and_spread[1])
    if headline.errors and headline.errors[0] > _NOISY * distance:
        message = f"The Monte Carlo error of {fitted.headline} is over {percent(_NOISY)} of it. Ask for more draws."
        found.append(Notice("monte-carlo-error", message))
    return found
