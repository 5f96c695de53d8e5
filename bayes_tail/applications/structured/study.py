"""The `[structured]` table: equity and interest rates with lagged, state-dependent correlation."""

from __future__ import annotations

from bayes_tail.applications.structured import report
from bayes_tail.applications.structured.model import StructuredKeys, market_of
from bayes_tail.applications.structured.result import StructuredResult
from bayes_tail.core.errors import located
from bayes_tail.report.application import Application
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun


def parse(table: object, study: Study) -> StructuredKeys:
    plan = StructuredKeys.parse(table, "structured")
    with located("structured"):
        plan.check_tail(study.settings.level)
    return plan


def run(plan: StructuredKeys, run: StudyRun) -> StructuredResult:
    return market_of(plan, run.study.settings.level, run.seed("structured"))._result


APPLICATION = Application(
    parse=parse, run=run, result_type=StructuredResult, summary=report.summary, sections=report.sections
)
