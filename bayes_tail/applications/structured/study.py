"""The `[structured]` table: equity and interest rates with lagged, state-dependent correlation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayes_tail.core.errors import located

if TYPE_CHECKING:
    from bayes_tail.applications.structured.model import StructuredKeys
    from bayes_tail.study.plan import Study
    from bayes_tail.study.runner import StudyRun

KEYS = ("structured",)


def parse(keys: Mapping[str, Any], study: Study) -> StructuredKeys | None:
    if not keys:
        return None
    from bayes_tail.applications.structured.model import StructuredKeys

    plan = StructuredKeys.parse(keys["structured"], "structured")
    with located("structured"):
        plan.check_tail(study.settings.level)
    return plan


def run(plan: StructuredKeys, run: StudyRun) -> dict[str, Any]:
    from bayes_tail.applications.structured.model import market_of

    return {"structured": market_of(plan, run.study.settings.level, run.seed("structured")).to_dict()}
