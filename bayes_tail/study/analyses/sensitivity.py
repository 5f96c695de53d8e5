"""What each judgement does to a risk's capital."""

from __future__ import annotations

from bayes_tail.capital.doubt import prior_doubt
from bayes_tail.capital.sensitivity import can_be_varied, sensitivity
from bayes_tail.core.schema import checked
from bayes_tail.risks.base import Risk
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    wanted = checked(bool, keys.get("sensitivity", keys.get("simulations") != 0), "sensitivity")
    return _run if wanted and can_be_varied(risk) else None


def _run(fitted: FittedRisk) -> AnalysisResults:
    robustness, draws = fitted.options.robustness, fitted.settings.draws
    found = sensitivity(fitted.risk, fitted.assessment, robustness, fitted.level, fitted.seed(), draws)
    doubt = prior_doubt(fitted.assessment.average, fitted.assessment.statements, fitted.level)
    return AnalysisResults(sensitivity=found, prior_doubt=doubt)


ANALYSIS = Analysis(_prepare, keys=("sensitivity", "simulations"))
