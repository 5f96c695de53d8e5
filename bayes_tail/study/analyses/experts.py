"""Each expert's prior, statements and influence, beside the pool's; and priors that were given as answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from bayes_tail.capital.average import Average
from bayes_tail.capital.expert_influence import expert_influence
from bayes_tail.capital.results.influence import ExpertConvergence
from bayes_tail.capital.statements.bayesian import bayesian_statements
from bayes_tail.capital.statements.wording import Wording
from bayes_tail.capital.usefulness import annotated
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import one_in
from bayes_tail.core.records import plain
from bayes_tail.distributions.priors import Prior, RootPrior
from bayes_tail.elicitation.expert import Expert, pool_weights, pooled_belief
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.elicitation.quantiles import ParameterAnswer, is_answer
from bayes_tail.elicitation.results import AnswerRow
from bayes_tail.elicitation.setting import Setting
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import FamilyRisk, setting_of
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.analyses.entry import closed_form
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.experts import ExpertResult, PoolResult, PriorRanges
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable


@runtime_checkable
class _HoldsPriors(Protocol):
    priors: Mapping[str, Prior | RootPrior]


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    return _run if (risk.experts and risk.setting) or any(map(is_answer, risk.prior.values())) else None


def _run(fitted: FittedRisk) -> AnalysisResults:
    risk = fitted.risk
    answers = _prior_answers(risk)
    notices = _unmet("The prior", answers)
    setting = setting_of(risk) if risk.experts else None
    if setting is None:
        return AnalysisResults(prior_answers=answers or None, warnings=notices)
    pooling = (risk.pooling if isinstance(risk, FamilyRisk | SeriesRisk) else None) or Pooling()
    influence = expert_influence(risk, fitted.level, fitted.seed("influence"))
    notices += influence.notices
    experts = {}
    for expert, weight in zip(risk.experts, pool_weights(risk.experts, setting, pooling), strict=True):
        alone = _posterior_with_only(expert, fitted, notices)
        experts[expert.name] = _expert_result(alone, setting, fitted.level, weight, influence.experts[expert.name])
        notices += _unmet(f"The prior of {expert.name}", experts[expert.name].answers)
        notices += _below_threshold(expert, setting)
    scored = {}
    if pooling.is_scored and len(experts) > 1:
        scores = pooling.scores(list(experts))
        scored = plain({"cutoff": scores.cutoff, "scores": scores.experts})
        notices += scores.notices
    pool = PoolResult(
        method=pooling.method,
        weights=pooling.weights,
        description=str(pooling),
        **scored,
        ranges=_ranges(risk, setting, pooling),
        convergence=ExpertConvergence.from_dict(influence.convergence) if influence.convergence else None,
    )
    return AnalysisResults(prior_answers=answers or None, experts=experts, pool=pool, warnings=notices)


def _prior_answers(risk: Risk) -> list[AnswerRow]:
    priors = risk.target.priors if isinstance(risk.target, _HoldsPriors) else {}
    rows = []
    for name, given in risk.prior.items():
        prior = priors.get("scale" if name == "variance" else name)
        if is_answer(given) and prior is not None:
            as_asked = prior.square if isinstance(prior, RootPrior) else prior
            rows += ParameterAnswer.parse(given).asked_and_achieved(as_asked, name)
    return [AnswerRow.model_validate(row) for row in rows]


def _unmet(whose: str, answers: Sequence[AnswerRow]) -> list[Notice]:
    missed = "; ".join(answer.question.removesuffix(" is no worse than") for answer in answers if not answer.met)
    message = f"{whose} cannot give back every answer ({missed}). Compare the answers with what was achieved."
    return [Notice("answer-not-met", message)] if missed else []


def _below_threshold(expert: Expert, setting: Setting) -> list[Notice]:
    share = setting.exceedance
    if not share or expert.best is None or setting.survival(expert.return_period) < share:
        return []
    message = (
        f"{expert.name} puts the {one_in(1 / expert.return_period)} beyond the threshold, but in the data it lies "
        "below it. The answer therefore raises the chance of exceeding the threshold above what was seen. Choose a "
        "milder threshold, or ask about a rarer outcome."
    )
    return [Notice("answer-below-threshold", message)]


def _posterior_with_only(expert: Expert, fitted: FittedRisk, notices: list[Notice]) -> Posterior:
    if len(fitted.risk.experts) == 1:
        return fitted.posterior
    alone = fitted.risk.with_keys(experts=[expert])
    posterior = sample(alone, engine="fast", seed=fitted.seed(expert.name), draws=fitted.settings.draws)
    notices += [Notice(each.code, f"With {expert.name} alone: {each.message}") for each in posterior.sample.notices]
    return posterior


def _expert_result(
    alone: Posterior, setting: Setting, level: float, weight: float, influence: Mapping[str, object]
) -> ExpertResult:
    risk = alone.risk
    (expert,) = risk.experts
    statements = bayesian_statements(Average([alone]), Wording(risk, level))
    exact = closed_form(risk, level)
    return ExpertResult.model_validate(
        {
            "weight": weight,
            "prior": plain(expert.belief(setting).to_dict()),
            "answers": expert.asked_and_achieved(setting),
            "posterior": alone.sample.summary_records(),
            "exact": exact.variance[0].model_dump(exclude={"weight"}) if exact else None,
            "statements": {statement.code: annotated(statement, risk.terms) for statement in statements},
            **influence,
        }
    )


def _ranges(risk: Risk, setting: Setting, pooling: Pooling) -> PriorRanges | None:
    """Of the main outcome under each prior and the pool, if all were asked about it."""
    about, quantity = list(risk.experts[0].quantities(setting).items())[-1]
    beliefs = [*(expert.belief(setting) for expert in risk.experts), pooled_belief(risk.experts, setting, pooling)]
    points = np.array([belief.points(quantity, setting) for belief in beliefs if belief])
    if isinstance(quantity, str) or np.isnan(points).any():
        return None
    *each, pooled = risk.terms.from_loss(points).tolist()
    names = [expert.name for expert in risk.experts]
    return PriorRanges(about=about, experts=dict(zip(names, each, strict=True)), pooled=pooled)


ANALYSIS = Analysis(_prepare)
