"""Each expert's prior and statements, beside the pool's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayes_tail.capital.bayesian import Average, bayesian_statements
from bayes_tail.capital.wording import Words
from bayes_tail.errors import Notice
from bayes_tail.inference.posterior import sample
from bayes_tail.risks.base import Risk
from bayes_tail.study.fitted import FittedRisk

KEYS = ()


def parse(keys: Mapping[str, Any], risk: Risk) -> bool | None:
    return True if risk.experts and risk.setting else None


def run(plan: bool, fitted: FittedRisk) -> dict[str, Any]:
    risk, setting = fitted.risk, fitted.risk.setting
    assert setting is not None
    total = sum(expert.weight for expert in risk.experts) or 1
    entries, notices = {}, []
    for expert in risk.experts:
        posterior = fitted.posterior
        if len(risk.experts) > 1:
            alone = risk.with_keys(experts=[expert])
            posterior = sample(alone, engine="fast", seed=fitted.seed(expert.name), draws=fitted.settings.draws)
            notices += [Notice(n.code, f"With {expert.name} alone: {n.message}") for n in posterior.sample.notices]
        statements = bayesian_statements(Average([posterior]), Words(posterior.risk, fitted.level))
        exact = posterior.risk.target.exact_answer(fitted.level)
        entries[expert.name] = {
            "weight": expert.weight / total,
            "prior": expert.belief(setting).to_dict(),
            "answers": expert.asked_and_achieved(setting),
            "posterior": posterior.sample.summary(),
            "exact": exact and {key: exact["variance"][0][key] for key in ("alpha", "beta")},
            "statements": {statement.code: statement.to_dict(risk.terms) for statement in statements},
        }
    return {"experts": entries, "warnings": notices}
