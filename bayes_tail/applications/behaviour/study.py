"""The [behaviour] table: the dynamic lapse curve from cohort data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.applications.behaviour import report
from bayes_tail.applications.behaviour.model import BehaviourKeys, Cohorts, study_of
from bayes_tail.applications.behaviour.result import BehaviourResult
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import Keys, checked, refuse_unknown_keys
from bayes_tail.data.observations import Observations
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.report.application import Application
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun


class CohortColumns(Keys):
    data: TableSource
    in_the_moneyness: str = "in_the_moneyness"
    lapse_rate: str = "lapse_rate"


@dataclass(frozen=True, eq=False)
class BehaviourPlan:
    cohorts: Cohorts
    keys: BehaviourKeys
    source: str
    notices: list[Notice]


def parse(table: object, study: Study) -> BehaviourPlan:
    given = dict(checked(dict[str, object], table, "behaviour"))
    with located("behaviour"):
        refuse_unknown_keys(given, [*CohortColumns.model_fields, *BehaviourKeys.model_fields])
    if isinstance(given.get("data"), str):
        given["data"] = {"file": given["data"]}
    columns = CohortColumns.parse(
        {key: given.pop(key) for key in CohortColumns.model_fields if key in given}, "behaviour"
    )
    keys = BehaviourKeys.parse(given, "behaviour")
    with located("behaviour"):
        return _read(columns, keys, study)


def _read(columns: CohortColumns, keys: BehaviourKeys, study: Study) -> BehaviourPlan:
    names = [columns.in_the_moneyness, columns.lapse_rate]
    table = read_table(columns.data, study.folder, names)
    values = np.array([table.numbers(name) for name in names])
    filled = ~np.isnan(values).all(axis=0)
    if len(blanks := np.argwhere(np.isnan(values) & filled)):
        column, row = blanks[0]
        raise InputError(f"{table.place_of(row, names[column])}: it is blank. Fill it in, or list it in skip_rows.")
    moneyness, lapses = (
        Observations(numbers[filled], rows=table.rows[filled], source=f"{table.place}, column '{name}'")
        for name, numbers in zip(names, values, strict=True)
    )
    notices = list(table.notices)
    if not filled.all():
        message = f"{table.place}: {np.sum(~filled):,} rows with neither figure were set aside."
        notices.append(Notice("blank-cells", message))
    return BehaviourPlan(Cohorts.of(moneyness, lapses, keys), keys, table.place, notices)


def run(plan: BehaviourPlan, run: StudyRun) -> BehaviourResult:
    with located("behaviour"):
        found = study_of(plan.cohorts, plan.keys, run.study.settings.engine, run.seed("behaviour"))
    run.keep_sample("behaviour moneyness", found.margins[0].sample)
    run.keep_sample("behaviour lapses", found.margins[1].sample)
    run.keep_sample("behaviour copula", found.dependence.sample)
    run.notices += [*plan.notices, *found.notices]
    return BehaviourResult(**dict(found._result), source=plan.source)


APPLICATION = Application(
    parse=parse, run=run, result_type=BehaviourResult, summary=report.summary, sections=report.sections
)
