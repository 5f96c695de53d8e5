"""The [proxy] table: spanning error on test products, or on the output of a heavy model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from bayes_tail.applications.proxy import products
from bayes_tail.applications.proxy.drivers import Driver, SampledDriver, ShiftedLognormal, correlation_root
from bayes_tail.applications.proxy.spanning import require_drivers, spanning_error, spanning_error_from_table
from bayes_tail.applications.study_inputs import covers_months, full_column, named_risk, predictive_losses
from bayes_tail.applications.tail import require_tail
from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.numerics.backend import Array
from bayes_tail.study.plan import Study
from bayes_tail.study.runner import StudyRun

KEYS = ("proxy",)

_KINDS: dict[str, Any] = {
    "term-assurance": products.TermAssurance,
    "annuity": products.Annuity,
    "guaranteed-bond": products.GuaranteedBond,
    "cash": products.Cash,
    "equity": products.Equity,
    "government-bond": products.GovernmentBond,
    "corporate-bond": products.CorporateBond,
}
_PREDICTIVE_DRAWS = 400_000
_POINTS_KEPT = 300


class RiskDriver(Keys):
    risk: str
    base: float
    scale: float = 1.0


class Correlation(Keys):
    between: tuple[str, str]
    value: float = Field(ge=-1, le=1)


class HeavyModel(Keys):
    stresses: TableSource
    scenarios: TableSource | None = None
    assets: list[str] = Field(default_factory=list)
    liabilities: list[str] = Field(default_factory=list)
    ignore: list[str] = Field(default_factory=list)


class ProxyKeys(Keys):
    level: float | None = None
    scenarios: int = Field(100_000, le=5_000_000)
    drivers: dict[str, dict[str, Any]] = Field(default_factory=dict)
    correlations: list[Correlation] = Field(default_factory=list)
    items: dict[str, dict[str, Any]] = Field(default_factory=dict)
    heavy_model: HeavyModel | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    level: float
    count: int
    drivers: dict[str, ShiftedLognormal | RiskDriver]
    correlations: dict[tuple[str, str], float]
    items: dict[str, Any]
    tables: dict[str, Any]  # the arguments that describe a heavy model; empty without one
    notices: list[Notice]


def parse(keys: Mapping[str, Any], study: Study) -> Plan | None:
    if not keys:
        return None
    given = ProxyKeys.parse(keys["proxy"], "proxy")
    level = study.settings.level if given.level is None else given.level
    drivers = {name: _driver(table, f"proxy.drivers.{name}", study) for name, table in given.drivers.items()}
    items = {name: _item(table, f"proxy.items.{name}", drivers) for name, table in given.items.items()}
    correlations = {pair.between: pair.value for pair in given.correlations}
    with located("proxy"):
        if bool(items) == (given.heavy_model is not None):
            raise InputError("give either items (the test products) or heavy_model (your own table of stresses).")
        if len(correlations) < len(given.correlations):
            raise InputError("correlations: a pair is listed twice. Keep one.")
        require_tail(given.scenarios, level, "scenarios")
        if correlations:
            correlation_root(list(drivers), correlations)
    with located("proxy.heavy_model"):
        tables, notices = _read(given.heavy_model, study) if given.heavy_model else ({}, [])
    for name, driver in drivers.items():
        risk = study.risks[driver.risk].risk if isinstance(driver, RiskDriver) else None
        if risk is not None and not covers_months(risk, 12):
            message = (
                f"The driver {name} follows '{risk.name}', whose outcome is not known to be a whole year's. The "
                "capital is for a year only if every driver is."
            )
            notices.append(Notice("not-annual", message))
    return Plan(level, given.scenarios, drivers, correlations, items, tables, notices)


def _driver(table: Mapping[str, Any], place: str, study: Study) -> ShiftedLognormal | RiskDriver:
    if "risk" not in table:
        return ShiftedLognormal.parse(table, place)
    driver = RiskDriver.parse(table, place)
    with located(place):
        named_risk(study, driver.risk)
    return driver


def _item(table: Mapping[str, Any], place: str, drivers: Mapping[str, Any]) -> Any:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        cause = "this key is required" if kind is None else f"unknown kind '{kind}'"
        raise InputError(f"{place}.kind: {cause}. {suggestion(str(kind or ''), _KINDS)}")
    item = _KINDS[kind].parse({key: value for key, value in table.items() if key != "kind"}, place)
    with located(place):
        require_drivers(item.drivers, drivers)
    return item


def _read(model: HeavyModel, study: Study) -> tuple[dict[str, Any], list[Notice]]:
    values = [*model.assets, *model.liabilities]
    stresses = read_table(model.stresses, study.folder, values)
    spoken_for = {stresses.name_of(column) for column in (*values, *model.ignore)}
    drivers = [column for column in stresses.columns if column not in spoken_for]
    tables: dict[str, Any] = {"assets": model.assets, "liabilities": model.liabilities, "stresses": {}}
    for name in (*drivers, *values):
        try:
            tables["stresses"][name] = full_column(stresses, name, percent_applies=name in drivers)
        except InputError as error:
            advice = " If this column is not a driver, list it under ignore." if name in drivers else ""
            raise InputError(f"{error}{advice}") from None
    if model.scenarios is None:
        return tables, list(stresses.notices)
    scenarios = read_table(model.scenarios, study.folder, drivers)
    wanted = [*drivers, *values] if any(map(scenarios.has, values)) else drivers
    tables["scenarios"] = {name: full_column(scenarios, name, percent_applies=name in drivers) for name in wanted}
    return tables, [*stresses.notices, *scenarios.notices]


def run(plan: Plan, run: StudyRun) -> dict[str, Any]:
    with located("proxy"):
        drivers = {name: _distribution(name, driver, plan, run) for name, driver in plan.drivers.items()}
        common: dict[str, Any] = {"correlations": plan.correlations, "level": plan.level, "seed": run.seed("proxy")}
        if plan.tables:
            result = spanning_error_from_table(**plan.tables, drivers=drivers, count=plan.count, **common)
        else:
            result = spanning_error(plan.items, drivers, scenarios=plan.count, **common)
        entry = result.to_dict()
        for name, item in plan.items.items():
            if isinstance(item, products.TermAssurance):
                entry["items"][name]["break_even_premium"] = item.break_even_premium(result.base)
            elif isinstance(item, products.GuaranteedBond):
                entry["items"][name]["break_even_charge"] = item.break_even_charge(result.base)
    entry["drivers"] = {
        name: dict(zip(("low", "base", "high"), driver.stresses, strict=True))
        | {"risk": getattr(plan.drivers[name], "risk", None)}
        for name, driver in drivers.items()
    }
    entry["correlations"] = [{"between": pair, "value": value} for pair, value in plan.correlations.items()]
    if result.exact_losses is not None:
        shown = _points_to_show(result.exact_losses, [fit.losses for fit in result.fits.values()], plan.level)
        entry["points"] = {"exact": result.exact_losses[shown]} | {
            form: np.take(fit.losses, shown) for form, fit in result.fits.items() if fit.losses is not None
        }
    return {"proxy": entry, "warnings": [*plan.notices, *result.notices]}


def _distribution(name: str, driver: ShiftedLognormal | RiskDriver, plan: Plan, run: StudyRun) -> Driver:
    if isinstance(driver, ShiftedLognormal):
        return driver
    fitted = run.risks[driver.risk]
    losses, terms = predictive_losses(fitted, _PREDICTIVE_DRAWS, run.seed("proxy", name)), fitted.risk.terms
    moves = driver.scale * (driver.base * np.expm1(-losses) if terms.compounding else terms.from_loss(losses))
    with located(f"drivers.{name}"):
        return SampledDriver(driver.base + moves, driver.base, plan.level)


def _points_to_show(exact: Array, proxies: list[Any], level: float) -> Array:
    """The first scenarios, as a sample of the body, and the first of those that lie in any tail."""
    in_a_tail = np.any([losses >= np.quantile(losses, level) for losses in (exact, *proxies)], axis=0)
    return np.union1d(np.arange(min(_POINTS_KEPT, len(exact))), np.flatnonzero(in_a_tail)[:_POINTS_KEPT])
