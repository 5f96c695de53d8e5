"""Stress tests: failure, liquidity and capital in each scenario, and the reverse stress."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from bayes_tail.applications.stress.result import (
    GREATEST_MULTIPLE,
    DriverSettings,
    ReverseStress,
    ScenarioResult,
    StressResult,
)
from bayes_tail.report.document import Block, Heading, Notes, Number, Plot, Section, Table, Text
from bayes_tail.report.numbers import Amount, amounts_like, number, share, small_chance, whole, with_unit
from bayes_tail.report.plots import INK, drawing, legend_above, plain_ticks
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAUSES = {
    "revaluation": "Revaluation and defaults",
    "cash_flow": "Cash flows",
    "coupons": "Coupons on contingent capital",
    "liquidity_cost": "Haircuts on sales",
    "management_actions": "Management actions",
    "conversion": "Conversion to equity",
}
_MOST_COLUMNS = 7


def summary(stress: StressResult, results: StudyResults) -> list[Block]:
    amount = _amounts(stress)
    rows = [
        [
            name,
            _failure(found),
            amount(min(found.equity)),
            amount(found.equity[-1]),
            amount(found.capital_needed),
            amount(found.liquidity_gap),
            _multiple(found.reverse),
        ]
        for name, found in stress.scenarios.items()
    ]
    columns = ["Scenario", "Failure", with_unit("Lowest equity", results.unit), "Final equity", "Capital needed"]
    caption = (
        "Capital needed is the deepest fall of equity below zero. The liquidity gap is the most by which cash stays "
        "under its minimum after every permitted sale. The breaking multiple is how many times the scenario it "
        "takes to exhaust equity."
    )
    return [Heading("Stress tests"), Table([*columns, "Liquidity gap", "Breaking multiple"], rows, caption)]


def sections(stress: StressResult, results: StudyResults) -> list[Section]:
    blocks: list[Block] = [_equity_plot(stress, results.unit), _movements(stress, results.unit)]
    blocks += [Heading("Reverse stress"), _reverse(stress)]
    for name, found in stress.scenarios.items():
        blocks += [Heading(name), *([Text(found.description)] if found.description else [])]
        blocks.append(_balance_sheets(found, stress))
        blocks.append(Notes([f"Month {event.month}: {event.name}." for event in found.events]))
    return [Section("Stress tests", blocks)]


def red_flags(stress: StressResult) -> list[str]:
    failed = {name: found for name, found in stress.scenarios.items() if found.failure_month is not None}
    return [f"In the stress scenario '{name}', the company is {_failure(found)}." for name, found in failed.items()]


def _amounts(stress: StressResult) -> Amount:
    return amounts_like(sum(values[0] for values in next(iter(stress.scenarios.values())).assets.values()))


def _failure(found: ScenarioResult) -> str:
    return "none" if found.failure_month is None else f"{found.failure_cause} in month {found.failure_month}"


def _multiple(reverse: ReverseStress) -> Number:
    multiple = reverse.multiple
    return Number(f"over {GREATEST_MULTIPLE:g}" if multiple is None else f"{multiple:.3f}", multiple)


def _equity_plot(stress: StressResult, unit: str) -> Plot:
    def draw(axes: Axes) -> None:
        axes.axhline(0, color=INK, lw=0.9)
        lines = []
        for index, found in enumerate(stress.scenarios.values()):
            lines += axes.plot(found.equity, ls=("-", "--", "-.")[index % 3])
            if (month := found.failure_month) is not None:
                axes.plot(month, found.equity[month], "X", color=lines[-1].get_color(), ms=9)
        axes.set(xlabel="Month", ylabel=with_unit("Equity", unit))
        axes.locator_params(axis="x", integer=True)
        plain_ticks(axes.yaxis)
        legend_above(axes, entries=dict(zip(stress.scenarios, lines, strict=True)))

    return drawing(draw, "Equity at the end of each month. A cross marks failure; the projection carries on past it.")


def _movements(stress: StressResult, unit: str) -> Table:
    amount = _amounts(stress)
    scenarios = stress.scenarios.values()
    rows = [["Opening equity", *(amount(found.equity[0]) for found in scenarios)]]
    rows += [
        [label, *(amount(found.movement[cause]) for found in scenarios)]
        for cause, label in _CAUSES.items()
        if any(found.movement[cause] for found in scenarios)
    ]
    rows.append(["Final equity", *(amount(found.equity[-1]) for found in scenarios)])
    return Table([with_unit("Change in equity", unit), *stress.scenarios], rows, stressed=[0, len(rows) - 1])


def _reverse(stress: StressResult) -> Table:
    rows: list[list[str]] = []
    for name, found in stress.scenarios.items():
        reverse, driver = found.reverse, found.driver
        row = [name, _multiple(reverse), "" if reverse.month is None else whole(reverse.month)]
        row.append(f"{driver.measure} on {driver.item}" if driver else "")
        for shock in (reverse.scenario_shock, reverse.breaking_shock):
            row += [_size(shock.size, driver), small_chance(shock.probability)] if shock else ["", ""]
        rows.append(row)
    columns = ["Scenario", "Breaking multiple", "Breaks in month", "Driver"]
    columns += ["Shock in the scenario", "Chance of that or worse", "Breaking shock", "Chance of that or worse"]
    caption = "The multiple scales every shock, and the departure from the planned cash flows."
    drivers = [found.driver for found in stress.scenarios.values() if found.driver]
    for risk, outcome in {driver.risk: driver.outcome for driver in drivers if driver.risk}.items():
        caption += f" Chances from '{risk}' are posterior predictive, for {outcome}."
    if drivers:
        caption += " A chance is for the driver alone, not for the whole scenario."
    width = len(columns) if drivers else 3
    return Table(columns[:width], [row[:width] for row in rows], caption)


def _size(size: float, driver: DriverSettings | None) -> Number:
    return number(size) if driver and driver.measure == "loss" else share(size)


def _balance_sheets(found: ScenarioResult, stress: StressResult) -> Table:
    amount = _amounts(stress)
    last = len(found.equity) - 1
    step = math.ceil(last / (_MOST_COLUMNS - 1))
    months = sorted({*range(0, last, step), last, found.failure_month or 0})
    lines = [*found.assets.items(), *((f"less {name}", values) for name, values in found.liabilities.items())]
    if any(found.contingent_debt):
        lines.append(("less contingent debt", found.contingent_debt))
    stressed = [len(lines)]
    lines += [("Equity", found.equity), ("Assets sold so far", found.assets_sold)]
    if found.liquidity_gap:
        lines.append(("Liquidity gap", found.liquidity_gap_by_month))
    rows = [[label, *(amount(values[month]) for month in months)] for label, values in lines]
    return Table(["Month", *map(str, months)], rows, stressed=stressed)
