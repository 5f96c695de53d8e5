"""The experts side by side, their pool, and what each does to the answer."""

from __future__ import annotations

import textwrap
from typing import Any

from bayes_tail.core.formatting import figure
from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Block, Entry, Heading, Number, Table, Text
from bayes_tail.report.numbers import number, outcome, outcome_label, share, statement_cells, terms_of, with_unit
from bayes_tail.report.plots import BLUE, ORANGE, drawing, legend_above, outcome_axis, plain_ticks, points
from bayes_tail.report.scores import scores_table

_NONE = Number("n/a", None)
_INFLUENCE = (
    "Worth is the amount of data that would pin the outcome down as tightly as the expert does. The p-value "
    "compares the expert with the data alone. A figure is n/a where the rest cannot be fitted alone."
)


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    experts, terms = risk["experts"], terms_of(risk)
    answers = [[name, *_answer(terms, row)] for name, expert in experts.items() for row in expert["answers"]]
    answers += [["Stated prior", *_answer(terms, row)] for row in risk.get("prior_answers", [])]
    if not answers:
        return []
    blocks: list[Block] = [Heading("The experts")]
    pool = risk.get("pool", {})
    blocks.append(Table(["Expert", "Question", "Answer", "Fitted prior"], answers))
    if len(experts) > 1:
        blocks.append(Text(f"The priors are combined as {pool['description']}."))
        blocks += (
            [scores_table(pool["scores"], {n: e["weight"] for n, e in experts.items()})] if "scores" in pool else []
        )
        blocks += [_ranges(pool["ranges"], terms)] if pool["ranges"] else []
    if experts:
        blocks += [_statements(risk, terms), _influence(experts, terms.unit)]
    return blocks + ([_convergence(pool["convergence"], terms)] if pool.get("convergence") else [])


def _answer(terms: Terms, row: Entry) -> list[str]:
    asked, achieved = (
        number(row[key]) if "parameter" in row else outcome(terms, row[key]) for key in ("asked", "achieved")
    )
    question = row["question"] + ("" if row["met"] else " (NOT MET)")
    return [question, Number("not asked", None) if row["asked"] is None else asked, achieved]


def _statements(risk: Entry, terms: Terms) -> Table:
    experts = risk["experts"]
    keys = ("alpha", "beta") if any("alpha" in expert["prior"] for expert in experts.values()) else ()

    def figures(entry: Entry) -> list[str]:
        statements = entry["statements"]
        return [*statement_cells(terms, statements["A10"]), statement_cells(terms, statements["A7"])[1]]

    rows = [
        [name, share(expert["weight"]), *(number(expert["prior"].get(key)) for key in keys), *figures(expert)]
        for name, expert in experts.items()
    ]
    rows += [["Pooled", share(1.0), *[""] * len(keys), *figures(risk)]] if len(experts) > 1 else []
    columns = ["Expert", "Weight", *(f"Prior {key}" for key in keys), "A10", with_unit("Capital", terms.unit)]
    return Table([*columns, "95% range (A7)"], rows, "Each expert's prior, updated by the data.", [len(experts)])


def dependence_influence_blocks(results: Entry) -> list[Block]:
    experts = results["dependence"].get("influence")
    if not experts or not any(figure for expert in experts.values() for figure in expert.values()):
        return []
    caption = (
        "Worth is the number of paired observations that would pin the dependence down as tightly as the expert does. "
        "The p-value compares the expert with the pairs alone. The change is in total capital, before any cover. It is "
        "n/a where the rest cannot be fitted alone, and for all but the six who matter most."
    )
    return [_influence(experts, results["total"].get("unit") or "", caption)]


def _influence(experts: Entry, money: str, caption: str = _INFLUENCE) -> Table:
    unit = (
        "years"
        if any(expert["worth"] and expert["worth"].get("years") for expert in experts.values())
        else "observations"
    )
    rows = []
    for name, expert in experts.items():
        worth, conflict, left_out = (expert[key] for key in ("worth", "conflict", "left_out"))
        chance, verdict = _NONE, "not checked"
        if conflict:
            chance = (
                Number("under 0.1%", conflict["p_value"])
                if conflict["p_value"] < 0.001
                else share(conflict["p_value"], 2)
            )
            verdict = f"conflict: {conflict['direction']}" if conflict["p_value"] < 0.05 else "no conflict"
        rows.append([name, number(worth and worth[unit], 2), verdict, chance, _change(left_out)])
    change = with_unit("Capital change if left out", money)
    return Table(["Expert", f"Worth ({unit})", "Against the data", "p-value", change], rows, caption)


def _change(left_out: Entry | None) -> Number:
    if left_out is None:
        return _NONE
    error = f" \u00b1 {figure(left_out['error'], 1)}" if left_out["error"] else ""
    return Number(f"{'+' * (left_out['change'] > 0)}{figure(left_out['change'], 3)}{error}", left_out["change"])


def _short(name: str) -> str:
    return textwrap.shorten(name, 40, placeholder="...") if " " in name[:36] else name[:40]


def _ranges(ranges: Entry, terms: Terms) -> Block:
    rows = [*ranges["experts"].items(), ("Pooled", ranges["pooled"])]

    def draw(axes: Any) -> None:
        for place, (_, ends) in enumerate(rows):
            colour = ORANGE if place == len(rows) - 1 else BLUE
            axes.plot(points(ends), [place] * 3, "-o", color=colour, markevery=[1])
        axes.set_yticks(range(len(rows)), [_short(name) for name, _ in rows])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        outcome_axis(axes.xaxis, terms, f"{outcome_label(terms)} at {ranges['about']}")

    caption = f"The {ranges['about']} before any data: the median and central 90% of each prior and of the pool."
    return drawing(draw, caption, height=0.8 + 0.28 * len(rows))


def _convergence(convergence: Entry, terms: Terms) -> Block:
    amounts, gaps, unit = convergence["amounts"], convergence["gap"], convergence["unit"]

    def draw(axes: Any) -> None:
        for name, capital in convergence["capital"].items():
            axes.plot(amounts, points(capital), "-o", ms=4, label=f" {_short(name)}")  # a label may not start with _
        axes.set(xlabel=f"{unit.capitalize()} of data", ylabel=with_unit("Capital (A10)", terms.unit))
        plain_ticks(axes.yaxis)
        legend_above(axes, 3)

    start = f"{figure(amounts[0], 3)} {unit}" if amounts[0] else "no data"
    halved = f" It has halved by {figure(convergence['halved_by'], 3)} {unit}." if convergence["halved_by"] else ""
    caption = (
        f"How the experts converge as data like these arrive. The gap between the highest and lowest capital is "
        f"{figure(gaps[0], 3)} with {start}, and {figure(gaps[-1], 3)} with all {figure(amounts[-1], 3)} {unit}."
        + halved
    )
    return drawing(draw, caption, height=3.0)
