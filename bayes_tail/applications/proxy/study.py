"""The [proxy] table: spanning error on test products, or on the output of a heavy model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from bayes_tail.applications.proxy import products, report
from bayes_tail.applications.proxy.assessment import ProxyResult
from bayes_tail.applications.proxy.drivers import Driver, SampledDriver, ShiftedLognormal, correlation_root
from bayes_tail.applications.proxy.result import DriverPair, DriverStresses, ItemValue, SpanningResult
from bayes_tail.applications.proxy.spanning import require_drivers, spanning_error, spanning_error_from_table
from bayes_tail.applications.study_inputs import covers_months, full_column, named_risk, predictive_losses
from bayes_tail.applications.tail import require_tail
from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.numerics.backend import Array
from bayes_tail.report.application import Application
from bayes_tail.study.plan import Study
from bayes_tail.study.run import StudyRun

_KINDS: dict[str, type[products.Product]] = {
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
    drivers: dict[str, dict[str, object]] = Field(default_factory=dict)
    correlations: list[Correlation] = Field(default_factory=list)
    items: dict[str, dict[str, object]] = Field(default_factory=dict)
    heavy_model: HeavyModel | None = None


@dataclass(frozen=True, eq=False)
class HeavyOutput:
    keys: HeavyModel
    stresses: dict[str, Array]
    scenarios: dict[str, Array] | None


@dataclass(frozen=True, eq=False)
class ProxyPlan:
    level: float
    count: int
    drivers: dict[str, ShiftedLognormal | RiskDriver]
    correlations: dict[tuple[str, str], float]
    items: dict[str, products.Product]
    heavy: HeavyOutput | None
    notices: list[Notice]


def parse(table: object, study: Study) -> ProxyPlan:
    given = ProxyKeys.parse(table, "proxy")
    level = study.settings.level if given.level is None else given.level
    drivers = {name: _driver(keys, f"proxy.drivers.{name}", study) for name, keys in given.drivers.items()}
    items = {name: _item(keys, f"proxy.items.{name}", drivers) for name, keys in given.items.items()}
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
        heavy, notices = _read(given.heavy_model, study) if given.heavy_model else (None, [])
    for name, driver in drivers.items():
        risk = study.risks[driver.risk].risk if isinstance(driver, RiskDriver) else None
        if risk is not None and not covers_months(risk, 12):
            message = (
                f"The driver {name} follows '{risk.name}', whose outcome is not known to be a whole year's. The "
                "capital is for a year only if every driver is."
            )
            notices.append(Notice("not-annual", message))
    return ProxyPlan(level, given.scenarios, drivers, correlations, items, heavy, notices)


def _driver(table: Mapping[str, object], place: str, study: Study) -> ShiftedLognormal | RiskDriver:
    if "risk" not in table:
        return ShiftedLognormal.parse(table, place)
    driver = RiskDriver.parse(table, place)
    with located(place):
        named_risk(study, driver.risk)
    return driver


def _item(table: Mapping[str, object], place: str, drivers: Collection[str]) -> products.Product:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        cause = "this key is required" if kind is None else f"unknown kind '{kind}'"
        raise InputError(f"{place}.kind: {cause}. {suggestion(str(kind or ''), _KINDS)}")
    item = _KINDS[kind].parse({key: value for key, value in table.items() if key != "kind"}, place)
    with located(place):
        require_drivers(item.drivers, drivers)
    return item


def _read(model: HeavyModel, study: Study) -> tuple[HeavyOutput, list[Notice]]:
    values = [*model.assets, *model.liabilities]
    stresses = read_table(model.stresses, study.folder, values)
    spoken_for = {stresses.name_of(column) for column in (*values, *model.ignore)}
    drivers = [column for column in stresses.columns if column not in spoken_for]
    stressed = {}
    for name in (*drivers, *values):
        try:
            stressed[name] = full_column(stresses, name, percent_applies=name in drivers)
        except InputError as error:
            advice = " If this column is not a driver, list it under ignore." if name in drivers else ""
            raise InputError(f"{error}{advice}") from None
    if model.scenarios is None:
        return HeavyOutput(model, stressed, None), list(stresses.notices)
    scenarios = read_table(model.scenarios, study.folder, drivers)
    wanted = [*drivers, *values] if any(map(scenarios.has, values)) else drivers
    tested = {name: full_column(scenarios, name, percent_applies=name in drivers) for name in wanted}
    return HeavyOutput(model, stressed, tested), [*stresses.notices, *scenarios.notices]


def run(plan: ProxyPlan, run: StudyRun) -> SpanningResult:
    with located("proxy"):
        drivers = {name: _distribution(name, driver, plan, run) for name, driver in plan.drivers.items()}
        result = _compared(plan, drivers, run.seed("proxy"))
        comparison = result._result
        items = {
            name: _with_break_even(value, plan.items.get(name), result.base) for name, value in comparison.items.items()
        }
    comparison = comparison.model_copy(update={"items": items})
    run.notices += [*plan.notices, *result.notices]
    stresses = {}
    for name, given in plan.drivers.items():
        low, base, high = drivers[name].stresses
        risk = given.risk if isinstance(given, RiskDriver) else None
        stresses[name] = DriverStresses(low=low, base=base, high=high, risk=risk)
    correlations = [DriverPair(between=pair, value=value) for pair, value in plan.correlations.items()]
    return SpanningResult(**dict(comparison), drivers=stresses, correlations=correlations, points=_points(result))


def _compared(plan: ProxyPlan, drivers: Mapping[str, Driver], seed: int) -> ProxyResult:
    if plan.heavy is None:
        return spanning_error(
            plan.items, drivers, correlations=plan.correlations, level=plan.level, scenarios=plan.count, seed=seed
        )
    return spanning_error_from_table(
        plan.heavy.stresses,
        assets=plan.heavy.keys.assets,
        liabilities=plan.heavy.keys.liabilities,
        scenarios=plan.heavy.scenarios,
        drivers=drivers,
        correlations=plan.correlations,
        level=plan.level,
        count=plan.count,
        seed=seed,
    )


def _with_break_even(value: ItemValue, item: products.Product | None, base: Mapping[str, float]) -> ItemValue:
    if isinstance(item, products.TermAssurance):
        return value.model_copy(update={"break_even_premium": item.break_even_premium(base)})
    if isinstance(item, products.GuaranteedBond):
        return value.model_copy(update={"break_even_charge": item.break_even_charge(base)})
    return value


def _distribution(name: str, driver: ShiftedLognormal | RiskDriver, plan: ProxyPlan, run: StudyRun) -> Driver:
    if isinstance(driver, ShiftedLognormal):
        return driver
    fitted = run.risks[driver.risk]
    losses = predictive_losses(fitted, _PREDICTIVE_DRAWS, run.seed("proxy", name))
    terms = fitted.risk.terms
    moves = driver.scale * (driver.base * np.expm1(-losses) if terms.compounding else terms.from_loss(losses))
    with located(f"drivers.{name}"):
        return SampledDriver(driver.base + moves, driver.base, plan.level)


def _points(result: ProxyResult) -> dict[str, list[float]] | None:
    """The first scenarios, as a sample of the body, and the first of those that lie in any tail."""
    if result.exact_losses is None:
        return None
    losses = {"exact": result.exact_losses}
    losses |= {form: fit.losses for form, fit in result.fits.items() if fit.losses is not None}
    in_a_tail = np.any([each >= np.quantile(each, result.level) for each in losses.values()], axis=0)
    shown = np.union1d(np.arange(min(_POINTS_KEPT, result.scenarios)), np.flatnonzero(in_a_tail)[:_POINTS_KEPT])
    return {name: each[shown].tolist() for name, each in losses.items()}


APPLICATION = Application(
    parse=parse, run=run, result_type=SpanningResult, summary=report.summary, sections=report.sections
)
