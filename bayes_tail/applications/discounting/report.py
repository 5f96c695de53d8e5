"""Present values under the Ramsey rate and under the declining curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.applications.discounting.result import DiscountingResult, GrowthCases, GrowthFromRisk
from bayes_tail.core.formatting import figure, percent
from bayes_tail.report.document import Block, Heading, Section, Table, Text
from bayes_tail.report.numbers import amounts_like, number, share, span, with_unit
from bayes_tail.report.plots import BLUE, ORANGE, drawing, legend_above, plain_ticks
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 12


def summary(found: DiscountingResult, results: StudyResults) -> list[Block]:
    values = found.present_value
    rates = found.curve.rate
    amount = amounts_like(values.declining)
    rows = [
        ["Flat Ramsey rate", share(found.ramsey_rate), amount(values.ramsey)],
        ["Declining curve", span(share(rates[0]), share(rates[-1])), amount(values.declining)],
    ]
    columns = ["Discounted at", "Rate a year", with_unit("Present value", results.unit)]
    return [Heading("Long-horizon discounting"), Table(columns, rows, "Rates are real, and continuously compounded.")]


def sections(found: DiscountingResult, results: StudyResults) -> list[Section]:
    growth = found.growth
    belief = f"the posterior of '{growth.risk}'" if isinstance(growth, GrowthFromRisk) else "the judged cases"
    text = (
        f"Time preference is {percent(found.time_preference)} a year, and the elasticity of marginal utility is "
        f"{figure(found.elasticity)}. The flat rate averages the Ramsey rate over {belief}. The declining curve "
        "averages the discount factors, so that futures of low growth count for more as the term lengthens."
    )

    def draw(axes: Axes) -> None:
        axes.plot(found.curve.year, found.curve.rate, color=BLUE, label="Declining curve")
        axes.axhline(found.ramsey_rate, color=ORANGE, ls="--", label="Flat Ramsey rate")
        axes.set(xlabel="Term (years)", ylabel="Spot rate")
        plain_ticks(axes.yaxis, as_percent=True)
        legend_above(axes)

    plot = drawing(draw, "The yearly rate at which a payment at each term is discounted.", height=3)
    blocks = [Text(text), *_judged(growth), plot, _by_term(found, results.unit)]
    return [Section("Long-horizon discounting", blocks)]


def _judged(growth: GrowthFromRisk | GrowthCases) -> list[Block]:
    if isinstance(growth, GrowthFromRisk):
        return []
    weights = growth.weights or [1 / len(growth.values)] * len(growth.values)
    cases = [f"{percent(value)} (chance {percent(p)})" for value, p in zip(growth.values, weights, strict=True)]
    volatility = percent(growth.volatility)
    return [Text(f"Mean yearly growth is judged to be {' or '.join(cases)}, with a volatility of {volatility}.")]


def _by_term(found: DiscountingResult, unit: str) -> Table:
    flows = found.cash_flows
    amount = amounts_like(found.present_value.declining)
    values = np.array([flows.amount, flows.ramsey_value, flows.declining_value])
    terms = np.unique(flows.year)
    rows: list[list[str]] = []
    for band in np.array_split(terms, len(terms) if len(terms) <= _MOST_ROWS else 10):
        inside = np.isin(flows.year, band)
        label = number(band[0]) if len(band) == 1 else span(number(band[0]), number(band[-1]))
        rows.append([str(label), *map(amount, values[:, inside].sum(axis=1).tolist())])
    rows.append(["Total", *map(amount, values.sum(axis=1).tolist())])
    columns = ["Years", with_unit("Cash flow", unit), "Value at the flat rate", "Value on the declining curve"]
    return Table(columns, rows, stressed=[len(rows) - 1])
