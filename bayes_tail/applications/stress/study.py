"""The [stress] table: a company, its named scenarios, and their reverse stresses."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.applications.stress import report
from bayes_tail.applications.stress.company import Company, require_known
from bayes_tail.applications.stress.projection import project
from bayes_tail.applications.stress.result import DriverSettings, ScenarioResult, StressResult
from bayes_tail.applications.stress.reverse import TailChance, reverse_stress
from bayes_tail.applications.stress.scenario import Scenario, StressDriver
from bayes_tail.applications.study_inputs import chance_of_losing, covers_months, full_column, named_risk
from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.core.schema import checked, refuse_unknown_keys
from bayes_tail.data.readers.table import DataTable, TableSource, read_table
from bayes_tail.report.application import Application
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun

_UNLIKELY_PLAN = 0.01
_SIDES = {"asset": "assets", "assets": "assets", "liability": "liabilities", "liabilities": "liabilities"}


class StressTable(TableSource):
    ignore: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class StressPlan:
    company: Company
    scenarios: dict[str, Scenario]
    notices: list[Notice]


def parse(table: object, study: Study) -> StressPlan:
    given = dict(checked(dict[str, object], table, "stress"))
    with located("stress"):
        refuse_unknown_keys(given, [*Company.model_fields, *_READERS, "scenarios"])
    tables = checked(dict[str, dict[str, object]], given.pop("scenarios", {}), "stress.scenarios")
    if not tables:
        raise InputError("stress: there is no scenario. Add a table such as [stress.scenarios.crisis].")
    notices: list[Notice] = []
    flows_from_file = "cash_flow_table" in given
    for key, (reader, wanted) in _READERS.items():
        if key in given:
            source = StressTable.parse(given.pop(key), f"stress.{key}")
            with located(f"stress.{key}"):
                file = read_table(source, study.folder, wanted)
                ignored = set(map(file.name_of, source.ignore))
                read = reader(file, [column for column in file.columns if column not in ignored])
                if twice := [name for name in read if name in given and (name, given[name]) != ("months", len(file))]:
                    raise InputError(f"the file gives {twice[0]}, and so does the study. Keep one.")
            given |= read
            notices += file.notices
    company = Company.parse(given, "stress")
    if flows_from_file:
        notices += _sums_of_others(company)
    scenarios = {}
    for name in tables:
        place = f"stress.scenarios.{name}"
        with located(place):
            table_of_keys = _with_inherited(name, tables, ())
        scenario = scenarios[name] = Scenario.parse(table_of_keys, place)
        with located(place):
            scenario.check_against(company)
            if scenario.driver is not None and scenario.driver.risk is not None:
                with located("driver"):
                    notices += _check_driver(scenario.driver, scenario.driver.risk, company.months, study)
    return StressPlan(company, scenarios, notices)


def _with_inherited(name: str, tables: Mapping[str, dict[str, object]], heirs: tuple[str, ...]) -> dict[str, object]:
    own = dict(tables[name])
    if "like" not in own:
        return own
    parent = str(own.pop("like"))
    require_known([parent], tables, "like", "scenario")
    if parent in (name, *heirs):
        raise InputError(f"like: '{name}' and '{parent}' copy each other in a circle. Write one of them out in full.")
    return _with_inherited(parent, tables, (name, *heirs)) | {"description": f"As {parent}, with changes."} | own


def _balance_sheet(table: DataTable, columns: list[str]) -> dict[str, object]:
    for column in columns:
        # Other columns do no harm, but a misspelt one would silently mean no haircuts.
        for key in difflib.get_close_matches(column.casefold(), ("duration", "haircut")):
            if not table.has(key):
                raise InputError(f"{table.place}: rename the column '{column}' to {key}, or list it under ignore.")
    sheet: dict[str, dict[str, dict[str, float]]] = {"assets": {}, "liabilities": {}}
    equity = []
    values = full_column(table, "value", percent_applies=False)
    optional = {
        key: table.numbers(key, percent_applies=key == "haircut")
        for key in ("duration", "haircut")
        if table.has(key) and table.name_of(key) in columns
    }
    for row, (name, side) in enumerate(zip(table.texts("item"), table.texts("side"), strict=True)):
        side = side.casefold()
        if side == "equity":
            equity.append(float(values[row]))
            continue
        if side not in _SIDES:
            raise InputError(f"{table.place_of(row, 'side')}: expected asset, liability or equity, but found '{side}'.")
        if not name or name in sheet[_SIDES[side]]:
            raise InputError(f"{table.place_of(row, 'item')}: the name is blank or repeated. Give each item its own.")
        filled = {key: float(column[row]) for key, column in optional.items() if not np.isnan(column[row])}
        if filled.get("haircut") == 0:
            del filled["haircut"]  # so that a column of zeros may run on beside the liabilities
        sheet[_SIDES[side]][name] = {"value": float(values[row])} | filled
    return {**sheet, "equity": sum(equity)} if equity else {**sheet}


def _cash_flows(table: DataTable, columns: list[str]) -> dict[str, object]:
    months = full_column(table, "month", percent_applies=False)
    if len(wrong := np.flatnonzero(months != np.arange(1, len(months) + 1))):
        raise InputError(
            f"{table.place_of(wrong[0], 'month')}: expected month {wrong[0] + 1}, but found {months[wrong[0]]:g}. Give "
            "one row for each month, in order from 1."
        )
    lines = [column for column in columns if column != table.name_of("month")]
    if totals := [line for line in lines if line.casefold().split()[0] in ("total", "net")]:
        raise InputError(
            f"{table.place}: the column '{totals[0]}' looks like a sum of the others, which would count them twice. "
            "List it under ignore, or rename it if it is a cash flow of its own."
        )
    return {"months": len(months), "cash_flows": {line: full_column(table, line).tolist() for line in lines}}


def _sums_of_others(company: Company) -> list[Notice]:
    """A line may equal the sum of the rest by chance, so only one that is also named like a sum is refused."""
    lines = company.monthly(company.cash_flows, "cash_flows")
    whole = sum(lines.values())
    found = []
    for name, amounts in lines.items():
        if len(lines) > 2 and amounts.any() and np.allclose(amounts, whole - amounts, rtol=1e-3, atol=0):
            message = f"the column '{name}' equals the sum of the others, which would count them twice."
            if re.search("total|net|sum|flow", name.casefold()):
                raise InputError(f"stress.cash_flow_table: {message} List it under ignore.")
            found.append(Notice("stress-total-column", f"In the cash flows, {message} If so, list it under ignore."))
    return found


_READERS = {"balance_sheet": (_balance_sheet, ["item", "side", "value"]), "cash_flow_table": (_cash_flows, ["month"])}


def _check_driver(driver: StressDriver, name: str, months: int, study: Study) -> list[Notice]:
    risk = named_risk(study, name)
    if driver.measure != "loss" and risk.terms.compounding != (driver.measure == "return"):
        raise InputError(
            f"'{name}' models {risk.values}, which cannot describe a {driver.measure}. A return needs a risk of "
            'returns or prices, and a yield-change one of changes in yield; measure = "loss" suits any risk.'
        )
    if covers_months(risk, months):
        return []
    length = "1 month" if months == 1 else f"{months} months"
    message = (
        f"The stress scenarios last {length}, but the probabilities from '{name}' are for "
        f"{risk.outcome}. They are not rescaled."
    )
    return [Notice("stress-horizon", message)]


def run(plan: StressPlan, run: StudyRun) -> StressResult:
    scenarios = {}
    run.notices += plan.notices
    for name, scenario in plan.scenarios.items():
        driver = scenario.driver
        fitted = run.risks[driver.risk] if driver and driver.risk else None
        chance = _tail_chance(fitted, driver) if driver and fitted else None
        with located(f"stress.scenarios.{name}"):
            reverse = reverse_stress(plan.company, scenario, chance)
        if driver and chance and driver.item in plan.company.cash_flows:
            run.notices += _unlikely_plan(driver, chance(driver.planned_loss(plan.company), True))
        scenarios[name] = ScenarioResult(
            **dict(project(plan.company, scenario)._result),
            description=scenario.description,
            reverse=reverse,
            driver=DriverSettings(**dict(driver), outcome=fitted.risk.outcome if fitted else None) if driver else None,
        )
    return StressResult(scenarios=scenarios)


def _unlikely_plan(driver: StressDriver, chance: float) -> list[Notice]:
    message = (
        f"By the model of '{driver.risk}', {driver.item} would hardly ever be even as bad as planned, so the chances "
        "of the stress are too small to trust. Set driver.includes_plan to true if that risk describes the whole cash "
        "flow, and to false if it describes the shortfall."
    )
    return [Notice("stress-plan", message)] if chance < _UNLIKELY_PLAN else []


def _tail_chance(fitted: FittedRisk, driver: StressDriver) -> TailChance:
    terms = fitted.risk.terms
    predictive = fitted.assessment.average.predictive

    def chance(size: float, upper: bool) -> float:
        # Carry the size to the risk's loss scale, noting whether that reverses its direction.
        if driver.measure == "yield-change":
            loss, rising = terms.sign * size, terms.sign > 0
        elif driver.measure == "return":
            loss, rising = terms.loss_of_capital(-size * terms.exposure), False
        else:
            loss, rising = terms.loss_of_capital(size), True
        if upper == rising:
            return chance_of_losing(fitted, loss)
        return 1.0 if loss >= terms.worst_loss else 1 - float(predictive.survival(loss))

    return chance


APPLICATION = Application(
    parse=parse,
    run=run,
    result_type=StressResult,
    summary=report.summary,
    sections=report.sections,
    red_flags=report.red_flags,
    unsimulated=("equity",),
)
