"""One risk, fitted and assessed."""

from __future__ import annotations

from dataclasses import dataclass

from bayes_tail.capital.statements.assessment import Assessment, assess
from bayes_tail.capital.statements.options import StatementOptions
from bayes_tail.core.parallel import Workers
from bayes_tail.core.seeds import child_seed
from bayes_tail.inference.posterior import Posterior, sample
from bayes_tail.risks.base import Risk
from bayes_tail.study.settings import Settings


@dataclass(frozen=True, eq=False)
class FittedRisk:
    risk: Risk
    options: StatementOptions
    settings: Settings
    posterior: Posterior
    assessment: Assessment
    workers: Workers

    @property
    def level(self) -> float:
        return self.settings.level

    @property
    def headline(self) -> str:
        return self.assessment.headline_for(self.options.headline)

    def seed(self, *labels: str | int) -> int:
        return risk_seed(self.risk, self.settings, *labels)


def risk_seed(risk: Risk, settings: Settings, *labels: str | int) -> int:
    return child_seed(settings.seed, "risk", risk.name, *labels)


def posterior_of(risk: Risk, settings: Settings) -> Posterior:
    return sample(risk, engine=settings.engine, seed=risk_seed(risk, settings), draws=settings.draws)


def assessed(posterior: Posterior, options: StatementOptions, settings: Settings, workers: Workers) -> FittedRisk:
    assessment = assess(posterior, settings.level, options, risk_seed(posterior.risk, settings))
    return FittedRisk(posterior.risk, options, settings, posterior, assessment, workers)
