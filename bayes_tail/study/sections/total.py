"""The `[dependence]` and `[total]` tables."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import checked, refuse_unknown_keys

if TYPE_CHECKING:
    from bayes_tail.dependence.copula import Copula
    from bayes_tail.dependence.posterior import CopulaPosterior
    from bayes_tail.portfolio.total import Total, TotalKeys
    from bayes_tail.study.plan import Study
    from bayes_tail.study.runner import StudyRun

KEYS = ("dependence", "total")

_EXPORTED = 100_000


@dataclass(frozen=True, eq=False)
class Plan:
    names: tuple[str, ...]
    copula: Copula | None
    keys: TotalKeys
    exports: tuple[str, ...]
    exported: int


def parse(keys: Mapping[str, Any], study: Study) -> Plan | None:
    if not keys:
        return None
    from bayes_tail.dependence.describing import described
    from bayes_tail.dependence.grouping import groups_of
    from bayes_tail.dependence.keys import DependenceKeys
    from bayes_tail.portfolio.periods import common_footing
    from bayes_tail.portfolio.total import TotalKeys

    risks = {name: plan.risk for name, plan in study.risks.items()}
    copula = None
    if "dependence" in keys:
        stated = DependenceKeys.parse(keys["dependence"], "dependence")
        with located("dependence"):
            # The bases come first: that the series cannot be paired is then only a symptom.
            if joined := [risks[name] for name in stated.risks or risks if name in risks]:
                common_footing(joined)
            copula = described(stated, risks)
    elif len(groups_of(risks)) != 1:
        raise InputError(
            "total: a total needs one risk, or several and how they move together. Add a [dependence] table; "
            'copula = "independence" is the simplest.'
        )
    names = tuple(copula.keys.risks or risks) if copula else tuple(risks)
    table = dict(checked(dict[str, Any], keys.get("total", {}), "total"))
    with located("total"):
        refuse_unknown_keys(table, [*TotalKeys.model_fields, "export", "export_scenarios"])
    exports, exported = _exports(table.pop("export", ()), table.pop("export_scenarios", _EXPORTED))
    total_keys = TotalKeys.parse(table, "total")
    with located("total"):
        total_keys.check({name: risks[name] for name in names}, study.settings.level)
    return Plan(names, copula, total_keys, exports, exported)


def _exports(given: Any, count: Any) -> tuple[tuple[str, ...], int]:
    from bayes_tail.portfolio.export import check_export_name
    from bayes_tail.portfolio.total import MOST_SCENARIOS
    from bayes_tail.study.storage import file_stem

    names = checked(tuple[str, ...], (given,) if isinstance(given, str) else given, "total.export")
    for name in names:
        with located("total.export"):
            check_export_name(name)
            if file_stem(PurePath(name).stem) + PurePath(name).suffix != name:
                raise InputError(f"'{name}' is not a plain file name. It goes in the output folder: use scenarios.csv.")
    count = checked(int, count, "total.export_scenarios")
    if not 1 <= count <= MOST_SCENARIOS:
        raise InputError(f"total.export_scenarios: expected 1 to {MOST_SCENARIOS:,}, but found {count:,}.")
    return names, count


def simulated(plan: Plan, run: StudyRun) -> tuple[Total, CopulaPosterior | None]:
    """The total of the run's fitted risks, and the copula that joins them."""
    from bayes_tail.dependence.posterior import fit_copula
    from bayes_tail.portfolio.margin import Margin
    from bayes_tail.portfolio.total import total_of

    settings, dependence = run.study.settings, None
    if plan.copula is not None:
        with located("dependence"):
            dependence = fit_copula(
                plan.copula, engine=settings.engine, seed=run.seed("dependence"), draws=settings.draws
            )
    fitted = [run.risks[name] for name in plan.names]
    margins = [Margin(each.posterior, each.assessment.average, settings.level) for each in fitted]
    with located("total"):
        total = total_of(margins, dependence, plan.keys, run.seed("total"), run.workers)
    return total, total.model.dependence


def run(plan: Plan, run: StudyRun) -> dict[str, Any]:
    from bayes_tail.portfolio.summaries import dependence_result, fit_notices, total_result

    total, dependence = simulated(plan, run)
    run.shared["total"] = run.total = total
    if dependence is not None:
        run.keep_sample("dependence", dependence.sample)
    with located("total"):
        entry = total_result(total, plan.exports).to_dict()
    for name in plan.exports:
        run.files[name] = functools.partial(total.export, scenarios=plan.exported)
    notices = [*total.notices, *_scope(plan, run)]
    described = dependence_result(total, run.seed("goodness of fit"))
    if dependence is None or described is None:
        return {"total": entry, "warnings": notices}
    notices += total.dependence_influence.notices
    return {
        "dependence": described.to_dict(),
        "total": entry,
        "warnings": [*dependence.notices, *fit_notices(described), *notices],
    }


def _scope(plan: Plan, run: StudyRun) -> list[Notice]:
    found = []
    if left_out := [name for name in run.risks if name not in plan.names]:
        found.append(Notice("left-out-of-total", f"The total leaves out {', '.join(left_out)}."))
    for name in plan.names:
        fitted = run.risks[name]
        used = "R10" if "R10" in fitted.assessment.statements else "A10"
        if fitted.headline != used and fitted.posterior.sample.uncertain:
            message = f"The total uses the predictive distribution of {name} ({used}), not its {fitted.headline}."
            found.append(Notice("total-is-predictive", message))
    return found
