"""Every statement for one risk."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from bayes_tail.capital.bayesian import Average, bayesian_statements
from bayes_tail.capital.statement import Statement
from bayes_tail.capital.wording import Words
from bayes_tail.errors import Notice
from bayes_tail.frequentist.estimate import Estimate, can_be_estimated, maximum_likelihood
from bayes_tail.inference.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Assessment:
    statements: dict[str, Statement]
    estimate: Estimate | None
    average: Average  # of the robustness set, or the risk's own posterior alone
    notices: list[Notice]
    extras: dict[str, Any]


def assess(posterior: Posterior, level: float) -> Assessment:
    risk = posterior.risk
    words, average = Words(risk, level), Average([posterior])
    estimate = maximum_likelihood(risk) if can_be_estimated(risk) else None
    loss = estimate.quantile_loss(level) if estimate else math.nan
    ends = sorted(risk.terms.to_loss(end) for end in estimate.quantile_interval(level)) if estimate else [loss, loss]
    found = [Statement("A1", "Best fit.", loss), Statement("A5", "Profile.", interval=(ends[0], ends[1]))]
    found += bayesian_statements(average, words)
    return Assessment({s.code: s for s in found}, estimate, average, estimate.notices if estimate else [], {})
