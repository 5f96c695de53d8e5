"""A risk's own calibration study: the table `calibration`."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from bayes_tail.capital.statements.options import StatementKeys, StatementOptions
from bayes_tail.core.errors import Notice, located
from bayes_tail.risks.base import Risk
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable

if TYPE_CHECKING:
    from bayes_tail.capital.calibration.experiment import Calibration


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    if "calibration" not in keys:
        return None
    from bayes_tail.capital.calibration.experiment import Calibration, CalibrationKeys

    design = CalibrationKeys.parse(keys["calibration"], "calibration")
    options = StatementOptions.of(risk, {key: value for key, value in keys.items() if key != "calibration"})
    with located("calibration"):
        return functools.partial(_run, Calibration(risk, options, design))


def _run(plan: Calibration, fitted: FittedRisk) -> AnalysisResults:
    measured = plan.measure(fitted.level, fitted.seed(), fitted.workers)
    notices = [Notice(notice.code, f"Calibration: {notice.message}") for notice in measured.warnings]
    return AnalysisResults(calibration=measured, warnings=notices)


ANALYSIS = Analysis(_prepare, keys=("calibration", *StatementKeys.model_fields), uses_workers=True)
