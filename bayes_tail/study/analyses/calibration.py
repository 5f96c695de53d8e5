"""A risk's own calibration study: the table `calibration`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayes_tail.capital.statements.options import StatementKeys, StatementOptions
from bayes_tail.core.errors import Notice, located
from bayes_tail.risks.base import Risk
from bayes_tail.study.fitted import FittedRisk

if TYPE_CHECKING:
    from bayes_tail.capital.calibration.experiment import Calibration

KEYS = ("calibration", *StatementKeys.model_fields)


def parse(keys: Mapping[str, Any], risk: Risk) -> Calibration | None:
    if "calibration" not in keys:
        return None
    from bayes_tail.capital.calibration.experiment import Calibration, Design

    design = Design.parse(keys["calibration"], "calibration")
    options = StatementOptions.of(risk, {key: value for key, value in keys.items() if key != "calibration"})
    with located("calibration"):
        return Calibration(risk, options, design)


def run(plan: Calibration, fitted: FittedRisk) -> dict[str, Any]:
    found = plan.run(fitted.level, fitted.seed(), fitted.workers)
    notices = [Notice(notice.code, f"Calibration: {notice.message}") for notice in found["warnings"]]
    return {
        "calibration": found | {"warnings": [notice.to_dict() for notice in found["warnings"]]},
        "warnings": notices,
    }
