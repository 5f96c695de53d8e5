"""Each expert's prior, statements and influence, beside the pool's; and priors that were given as answers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_tail.capital.expert_influence import expert_influence
from bayes_tail.capital.statements.bayesian import Average, bayesian_statements
from bayes_tail.capital.statements.wording import Words
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import one_in
from bayes_tail.distributions.priors import RootPrior
from bayes_tail.elicitation.expert import Expert, pool_weights, pooled_belief
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.elicitation.quantiles import ParameterAnswer, is_answer
from bayes_tail.elicitation.setting import Setting
from bayes_tail.inference.posterior import sample
from bayes_tail.risks.base import Risk
from bayes_tail.risks.families.risk import setting_of
from bayes_tail.study.fitted import FittedRisk

KEYS = ()


def parse(keys: Mapping[str, Any], risk: Risk) -> bool | None:
    return True if (risk.experts and risk.setting) or any(map(is_answer, risk.prior.values())) else None


def run(plan: bool, fitted: FittedRisk) -> dict[str, Any]:
    risk, notices = fitted.risk, []
    found: dict[str, Any] = {}
    if answers := _prior_answers(risk):
        found["prior_answers"] = answers
        notices += _unmet("The prior", answers)
    if risk.experts and (setting := setting_of(risk)):
        found |= _experts(fitted, setting, notices)
    return found | {"warnings": notices}


def _prior_answers(risk: Risk) -> list[dict[str, Any]]:
    rows, priors = [], getattr(risk.target, "priors", {})
    for name, given in risk.prior.items():
        prior = priors.get("scale" if name == "variance" else name)
        if is_answer(given) and prior is not None:
            rows += ParameterAnswer.parse(given).asked_and_achieved(
                prior.square if isinstance(prior, RootPrior) else prior, name
            )
    return rows


def _unmet(whose: str, answers: list[dict[str, Any]]) -> list[Notice]:
    missed = "; ".join(row["question"].removesuffix(" is no worse than") for row in answers if not row["met"])
    message = f"{whose} cannot give back every answer ({missed}). Compare the answers with what was achieved."
    return [Notice("answer-not-met", message)] if missed else []


def _experts(fitted: FittedRisk, setting: Setting, notices: list[Notice]) -> dict[str, Any]:
    risk = fitted.risk
    pooling = getattr(risk, "pooling", None) or Pooling()
    influence = expert_influence(risk, fitted.level, fitted.seed("influence"))
    notices += influence.notices
    entries = {}
    for expert, weight in zip(risk.experts, pool_weights(risk.experts, setting, pooling), strict=True):
        entry = entries[expert.name] = {"weight": weight, **_alone(expert, fitted, setting, notices)}
        entry |= influence.experts[expert.name]
        notices += _unmet(f"The prior of {expert.name}", entry["answers"]) + _below_threshold(expert, setting)
    pool: dict[str, Any] = {"method": pooling.method, "weights": pooling.weights, "description": str(pooling)}
    if pooling.is_scored and len(entries) > 1:
        scores = pooling.scores(list(entries))
        pool |= {"cutoff": scores.cutoff, "scores": scores.experts}
        notices += scores.notices
    pool |= {
        "ranges": _ranges(risk, setting, pooling),
        "convergence": influence.convergence,
    }
    return {"experts": entries, "pool": pool}


def _below_threshold(expert: Expert, setting: Setting) -> list[Notice]:
    share = setting.exceedance
    if not share or expert.best is None or setting.survival(expert.return_period) < share:
        return []
    message = (
        f"{expert.name} puts the {one_in(1 / expert.return_period)} beyond the threshold, but in the data it lies "
        "below it. The answer therefore raises the chance of passing the threshold above what was seen. Choose a "
        "milder threshold, or ask about a rarer outcome."
    )
    return [Notice("answer-below-threshold", message)]


def _alone(expert: Expert, fitted: FittedRisk, setting: Setting, notices: list[Notice]) -> dict[str, Any]:
    risk, posterior = fitted.risk, fitted.posterior
    if len(risk.experts) > 1:
        alone = risk.with_keys(experts=[expert])
        posterior = sample(alone, engine="fast", seed=fitted.seed(expert.name), draws=fitted.settings.draws)
        notices += [Notice(n.code, f"With {expert.name} alone: {n.message}") for n in posterior.sample.notices]
    statements = bayesian_statements(Average([posterior]), Words(posterior.risk, fitted.level))
    exact = posterior.risk.target.exact_answer(fitted.level)
    return {
        "prior": expert.belief(setting).to_dict(),
        "answers": expert.asked_and_achieved(setting),
        "posterior": posterior.sample.summary(),
        "exact": exact and {key: exact["variance"][0][key] for key in ("alpha", "beta")},
        "statements": {statement.code: statement.to_dict(risk.terms) for statement in statements},
    }


def _ranges(risk: Risk, setting: Setting, pooling: Pooling) -> dict[str, Any] | None:
    """The 5%, 50% and 95% points of the main outcome under each prior and the pool, if all were asked about it."""
    about, quantity = list(risk.experts[0].quantities(setting).items())[-1]
    beliefs = [*(expert.belief(setting) for expert in risk.experts), pooled_belief(risk.experts, setting, pooling)]
    points = np.array([belief.points(quantity, setting) for belief in beliefs if belief])
    if isinstance(quantity, str) or np.isnan(points).any():
        return None
    *each, pooled = risk.terms.from_loss(points).tolist()
    return {"about": about, "experts": dict(zip((e.name for e in risk.experts), each, strict=True)), "pooled": pooled}
