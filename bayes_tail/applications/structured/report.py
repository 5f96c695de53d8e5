"""Equity and interest rates under a structured dependence."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayes_tail.applications.structured.result import StructuredResult
from bayes_tail.core.formatting import figure, money, one_in, percent
from bayes_tail.report.document import Block, Headline, Section, Table, Text
from bayes_tail.report.numbers import BLANK, decimals, number, with_unit
from bayes_tail.report.plots import BLUE, GREEN, GREY, ORANGE, drawing, legend_above, plain_ticks
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRUCTURES = {
    "structured": ("Lagged and state-dependent", BLUE),
    "ordinary": ("Ordinary correlation, no lag", GREEN),
    "falling": ("Falling-market correlation, no lag", ORANGE),
    "independent": ("Independence", GREY),
}


def summary(found: StructuredResult, results: StudyResults) -> list[Block]:
    chance = 1 - results.level
    claim = (
        f"If the stated model and its parameters are right, equity and interest rates together lose more than this in "
        f"a year with a chance of {percent(chance)}. The plain sum is {figure(found.undiversified)}."
    )
    label = f"{one_in(chance)} capital for equity and interest rates, structured model"
    footnote = f"Monte Carlo standard error {figure(found.mc_error, 2)}."
    if results.total is not None:
        footnote += " It is apart from the study's total."
    return [Headline(label, money(found.capital, results.unit), claim, footnote)]


def sections(found: StructuredResult, results: StudyResults) -> list[Section]:
    capital = with_unit("Capital", results.unit)
    given = found.settings
    equity, rates = given.equity, given.rates
    when = {0: "the same month", 1: "1 month before"}.get(given.lag, f"{given.lag} months before")
    text = (
        f"Equity of {figure(equity.exposure, 7)} is lognormal, with a mean log return of {percent(equity.mean)} "
        f"and a volatility of {percent(equity.volatility)}. The short rate is one-factor Hull-White from a flat "
        f"curve at {percent(rates.rate)}, with a reversion of {figure(rates.reversion)} and a volatility of "
        f"{percent(rates.volatility)}. Each month's rate shock is correlated with the equity shock of {when}. "
        f"The correlation is {given.correlation}; but if equity returned under {percent(given.fall)} over the "
        f"{given.lookback} months before that shock, it is {given.falling_correlation}. The months before the "
        "year starts are simulated, not taken from today's market."
    )

    def draw(axes: Axes) -> None:
        for name, (label, colour) in _STRUCTURES.items():
            style = "-" if name == "structured" else "--"
            axes.plot(found.response["equity_return"], found.response[name], style, color=colour, label=label)
        axes.set(xlabel="Equity return over the year", ylabel="Mean short rate at its end")
        plain_ticks(axes.xaxis, as_percent=True)
        plain_ticks(axes.yaxis, as_percent=True)
        legend_above(axes, 2)

    rows = [
        [
            _STRUCTURES[name][0],
            decimals(row.yearly_correlation),
            number(row.capital),
            number(row.mc_error, 2),
        ]
        for name, row in found.comparisons.items()
    ]
    rows.append(["Plain sum", BLANK, number(found.undiversified), BLANK])
    parts = [
        ["Equity", number(found.standalone.equity), number(found.allocation.equity)],
        ["Interest rates", number(found.standalone.rates), number(found.allocation.rates)],
    ]
    blocks: list[Block] = [
        Text(text),
        Table(["Structure", "Correlation over the year", capital, "Monte Carlo error"], rows, stressed=[0]),
        drawing(draw, "Where rates end, for each twentieth of the equity returns. Each risk alone is the same in all."),
        Table(["Risk", with_unit("On its own", results.unit), "Euler contribution"], parts),
    ]
    return [Section("Structured equity and interest rates", blocks)]
