"""Present values under the Ramsey rate and under the declining curve."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.core.formatting import figure, percent
from bayes_tail.report.document import Block, Entry, Heading, Section, Table, Text
from bayes_tail.report.numbers import amounts_like, number, share, span, with_unit
from bayes_tail.report.plots import BLUE, ORANGE, drawing, legend_above, plain_ticks

_MOST_ROWS = 12


def summary_blocks(results: Entry) -> list[Block]:
    entry = results.get("discounting")
    if not entry:
        return []
    values, rates = entry["present_value"], entry["curve"]["rate"]
    amount = amounts_like(values["declining"])
    rows = [
        ["Flat Ramsey rate", share(entry["ramsey_rate"]), amount(values["ramsey"])],
        ["Declining curve", span(share(rates[0]), share(rates[-1])), amount(values["declining"])],
    ]
    columns = ["Discounted at", "Rate a year", with_unit("Present value", results["unit"])]
    return [Heading("Long-horizon discounting"), Table(columns, rows, "Rates are real, and continuously compounded.")]


def study_sections(results: Entry) -> list[Section]:
    entry = results.get("discounting")
    if not entry:
        return []
    growth = entry["growth"]
    belief = f"the posterior of '{growth['risk']}'" if "risk" in growth else "the judged cases"
    text = (
        f"Time preference is {percent(entry['time_preference'])} a year, and the elasticity of marginal utility is "
        f"{figure(entry['elasticity'])}. The flat rate averages the Ramsey rate over {belief}. The declining curve "
        "averages the discount factors, so that futures of low growth count for more as the term lengthens."
    )

    def draw(axes: Any) -> None:
        axes.plot(entry["curve"]["year"], entry["curve"]["rate"], color=BLUE, label="Declining curve")
        axes.axhline(entry["ramsey_rate"], color=ORANGE, ls="--", label="Flat Ramsey rate")
        axes.set(xlabel="Term (years)", ylabel="Spot rate")
        plain_ticks(axes.yaxis, as_percent=True)
        legend_above(axes)

    plot = drawing(draw, "The yearly rate at which a payment at each term is discounted.", height=3)
    blocks = [Text(text), *_judged(growth), plot, _by_term(entry, results["unit"])]
    return [Section("Long-horizon discounting", blocks)]


def _judged(growth: Entry) -> list[Block]:
    if "risk" in growth:
        return []
    weights = growth["weights"] or [1 / len(growth["values"])] * len(growth["values"])
    cases = [f"{percent(value)} (chance {percent(p)})" for value, p in zip(growth["values"], weights, strict=True)]
    volatility = percent(growth["volatility"])
    return [Text(f"Mean yearly growth is judged to be {' or '.join(cases)}, with a volatility of {volatility}.")]


def _by_term(entry: Entry, unit: str) -> Table:
    flows = {key: np.array(column) for key, column in entry["cash_flows"].items()}
    amount, keys = amounts_like(entry["present_value"]["declining"]), ("amount", "ramsey_value", "declining_value")
    terms = np.unique(flows["year"])
    rows: list[list[str]] = []
    for band in np.array_split(terms, len(terms) if len(terms) <= _MOST_ROWS else 10):
        inside = np.isin(flows["year"], band)
        label = number(band[0]) if len(band) == 1 else span(number(band[0]), number(band[-1]))
        rows.append([str(label), *(amount(float(flows[key][inside].sum())) for key in keys)])
    rows.append(["Total", *(amount(float(flows[key].sum())) for key in keys)])
    columns = ["Years", with_unit("Cash flow", unit), "Value at the flat rate", "Value on the declining curve"]
    return Table(columns, rows, stressed=[len(rows) - 1])
