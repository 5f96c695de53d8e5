"""The `[behaviour]` table: the dynamic lapse curve from cohort data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import Keys, checked, refuse_unknown_keys
from bayes_tail.data.observations import Observations
from bayes_tail.data.readers.table import TableSource, read_table

if TYPE_CHECKING:
    from bayes_tail.applications.behaviour.model import BehaviourKeys, Cohorts
    from bayes_tail.study.plan import Study
    from bayes_tail.study.runner import StudyRun

KEYS = ("behaviour",)


class _Columns(Keys):
    data: TableSource
    in_the_moneyness: str = "in_the_moneyness"
    lapse_rate: str = "lapse_rate"


@dataclass(frozen=True, eq=False)
class Plan:
    cohorts: Cohorts
    keys: BehaviourKeys
    source: str
    notices: tuple[Notice, ...]


def parse(keys: Mapping[str, Any], study: Study) -> Plan | None:
    if not keys:
        return None
    from bayes_tail.applications.behaviour.model import BehaviourKeys, Cohorts

    given = dict(checked(dict[str, Any], keys["behaviour"], "behaviour"))
    with located("behaviour"):
        refuse_unknown_keys(given, [*_Columns.model_fields, *BehaviourKeys.model_fields])
    if isinstance(given.get("data"), str):
        given["data"] = {"file": given["data"]}
    columns = _Columns.parse({key: given.pop(key) for key in _Columns.model_fields if key in given}, "behaviour")
    settings, names = BehaviourKeys.parse(given, "behaviour"), [columns.in_the_moneyness, columns.lapse_rate]
    with located("behaviour"):
        table = read_table(columns.data, study.folder, names)
        values = np.array([table.numbers(name) for name in names])
        filled = ~np.isnan(values).all(axis=0)
        for column, row in np.argwhere(np.isnan(values) & filled):
            raise InputError(f"{table.place_of(row, names[column])}: it is blank. Fill it in, or list it in skip_rows.")
        read = [
            Observations(numbers[filled], rows=table.rows[filled], source=f"{table.place}, column '{name}'")
            for name, numbers in zip(names, values, strict=True)
        ]
        blank = [Notice("blank-cells", f"{table.place}: {np.sum(~filled):,} rows with neither figure were set aside.")]
        notices = (*table.notices, *blank[: int(not filled.all())])
        return Plan(Cohorts.of(read[0], read[1], settings), settings, table.place, notices)


def run(plan: Plan, run: StudyRun) -> dict[str, Any]:
    from bayes_tail.applications.behaviour.model import study_of

    with located("behaviour"):
        found = study_of(plan.cohorts, plan.keys, run.study.settings.engine, run.seed("behaviour"))
    for name, fitted in zip(("moneyness", "lapses", "copula"), (*found.margins, found.dependence), strict=True):
        run.keep_sample(f"behaviour {name}", fitted.sample)  # type: ignore[attr-defined]
    return {"behaviour": found.to_dict() | {"source": plan.source}, "warnings": [*plan.notices, *found.notices]}
