"""The `[dependence]` and `[total]` tables."""

from __future__ import annotations

import functools
from pathlib import PurePath
from typing import TYPE_CHECKING

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import checked, refuse_unknown_keys
from bayes_tail.portfolio.results import DependenceResult, TotalResult
from bayes_tail.study.plan import Study, TotalPlan
from bayes_tail.study.run import StudyRun
from bayes_tail.study.storage import file_stem

# The portfolio is imported where it is used, so that a study with no total does not wait for it.
if TYPE_CHECKING:
    from bayes_tail.portfolio.total import Total

_EXPORTED_SCENARIOS = 100_000


def parse_total(study: Study) -> TotalPlan | None:
    keys = study.source
    if "dependence" not in keys and "total" not in keys:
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
    table = dict(checked(dict[str, object], keys.get("total", {}), "total"))
    with located("total"):
        refuse_unknown_keys(table, [*TotalKeys.model_fields, "export", "export_scenarios"])
    exports, exported = _exports(table.pop("export", ()), table.pop("export_scenarios", _EXPORTED_SCENARIOS))
    total_keys = TotalKeys.parse(table, "total")
    with located("total"):
        total_keys.check({name: risks[name] for name in names}, study.settings.level)
    return TotalPlan(names, copula, total_keys, exports, exported)


def _exports(given: object, scenarios: object) -> tuple[tuple[str, ...], int]:
    from bayes_tail.portfolio.export import check_export_name
    from bayes_tail.portfolio.total import MOST_SCENARIOS

    names = checked(tuple[str, ...], (given,) if isinstance(given, str) else given, "total.export")
    for name in names:
        with located("total.export"):
            check_export_name(name)
            if file_stem(PurePath(name).stem) + PurePath(name).suffix != name:
                raise InputError(f"'{name}' is not a plain file name. It goes in the output folder: use scenarios.csv.")
    count = checked(int, scenarios, "total.export_scenarios")
    if not 1 <= count <= MOST_SCENARIOS:
        raise InputError(f"total.export_scenarios: expected 1 to {MOST_SCENARIOS:,}, but found {count:,}.")
    return names, count


def simulate_total(plan: TotalPlan, run: StudyRun) -> Total:
    from bayes_tail.dependence.posterior import fit_copula
    from bayes_tail.portfolio.margin import Margin
    from bayes_tail.portfolio.total import total_of

    settings = run.study.settings
    dependence = None
    if plan.copula is not None:
        with located("dependence"):
            dependence = fit_copula(
                plan.copula, engine=settings.engine, seed=run.seed("dependence"), draws=settings.draws
            )
    fitted = [run.risks[name] for name in plan.names]
    margins = [Margin(each.posterior, each.assessment.average, settings.level) for each in fitted]
    with located("total"):
        return total_of(margins, dependence, plan.keys, run.seed("total"), run.workers)


def run_total(plan: TotalPlan, run: StudyRun) -> tuple[TotalResult, DependenceResult | None]:
    from bayes_tail.portfolio.summaries import dependence_result, fit_notices, total_result

    total = run.total = simulate_total(plan, run)
    copula = total.model.dependence
    with located("total"):
        result = total_result(total, plan.exports)
    for name in plan.exports:
        run.files[name] = functools.partial(total.export, scenarios=plan.exported_scenarios)
    dependence = dependence_result(total, run.seed("goodness of fit"))
    if copula and dependence:
        run.keep_sample("dependence", copula.sample)
        run.notices += [*copula.notices, *fit_notices(dependence)]
    run.notices += [*total.notices, *_scope(plan, run)]
    if dependence:
        run.notices += total.dependence_influence.notices
    return result, dependence


def _scope(plan: TotalPlan, run: StudyRun) -> list[Notice]:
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
