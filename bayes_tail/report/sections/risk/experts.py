"""The experts side by side, their pool, and what each does to the answer."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayes_tail.capital.results.influence import Conflict, ExpertConvergence, ExpertInfluence, LeftOut
from bayes_tail.capital.results.statements import StatementResult
from bayes_tail.core.formatting import figure
from bayes_tail.data.terms import Terms
from bayes_tail.elicitation.results import AnswerRow
from bayes_tail.report.document import Block, Heading, Number, Table, Text
from bayes_tail.report.numbers import (
    change,
    number,
    outcome,
    outcome_label,
    share,
    statement_capital,
    statement_cells,
    with_unit,
)
from bayes_tail.report.plots import (
    BLUE,
    ORANGE,
    drawing,
    legend_above,
    outcome_axis,
    plain_ticks,
    points,
)
from bayes_tail.report.scores import scores_table
from bayes_tail.study.results.experts import PriorRanges
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONFLICT = 0.05  # the p-value below which an expert is said to conflict with the data
_INFLUENCE = (
    "Worth is the amount of data that would pin the outcome down as tightly as the expert does. The p-value "
    "compares the expert with the data alone. A figure is n/a where the rest cannot be fitted alone."
)


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    experts, pool, terms = risk.experts, risk.pool, risk.terms
    answers = [[name, *_answer(terms, row)] for name, expert in experts.items() for row in expert.answers]
    answers += [["Stated prior", *_answer(terms, row)] for row in risk.prior_answers or ()]
    if not answers:
        return []
    blocks: list[Block] = [Heading("The experts"), Table(["Expert", "Question", "Answer", "Fitted prior"], answers)]
    if pool and len(experts) > 1:
        blocks.append(Text(f"The priors are combined as {pool.description}."))
        if pool.scores:
            blocks.append(scores_table(pool.scores, {name: expert.weight for name, expert in experts.items()}))
        if pool.ranges:
            blocks.append(_ranges(pool.ranges, terms))
    if experts:
        blocks += [_statements(risk), influence_table(experts, risk.unit, _INFLUENCE)]
    if pool and pool.convergence:
        blocks.append(_convergence(pool.convergence, terms))
    return blocks


def _answer(terms: Terms, row: AnswerRow) -> list[str]:
    asked, achieved = (number(value) if row.parameter else outcome(terms, value) for value in (row.asked, row.achieved))
    question = row.question if row.met else f"{row.question} (NOT MET)"
    return [question, Number("not asked", None) if row.asked is None else asked, achieved]


def _statements(risk: RiskResult) -> Table:
    experts = risk.experts
    keys = ("alpha", "beta") if any("alpha" in expert.prior for expert in experts.values()) else ()

    def figures(statements: Mapping[str, StatementResult]) -> list[str]:
        return [*statement_cells(risk.terms, statements["A10"]), statement_capital(statements["A7"])]

    rows = []
    for name, expert in experts.items():
        prior = [number(value if isinstance(value, int | float) else None) for value in map(expert.prior.get, keys)]
        rows.append([name, share(expert.weight), *prior, *figures(expert.statements)])
    if len(experts) > 1:
        rows.append(["Pooled", share(1.0), *[""] * len(keys), *figures(risk.statements)])
    columns = ["Expert", "Weight", *(f"Prior {key}" for key in keys), "A10", with_unit("Capital", risk.unit)]
    return Table([*columns, "95% range (A7)"], rows, "Each expert's prior, updated by the data.", [len(experts)])


def influence_table(experts: Mapping[str, ExpertInfluence], unit: str, caption: str) -> Table:
    in_years = any(expert.worth and expert.worth.years for expert in experts.values())
    rows = []
    for name, expert in experts.items():
        worth = None
        if expert.worth:
            worth = expert.worth.years if in_years else expert.worth.observations
        rows.append([name, number(worth, 2), *_conflict(expert.conflict), _change(expert.left_out)])
    columns = ["Expert", "Worth (years)" if in_years else "Worth (observations)", "Against the data", "p-value"]
    return Table([*columns, with_unit("Capital change if left out", unit)], rows, caption)


def _conflict(conflict: Conflict | None) -> tuple[str, Number]:
    if conflict is None:
        return "not checked", number(None)
    chance = conflict.p_value
    verdict = f"conflict: {conflict.direction}" if chance < _CONFLICT else "no conflict"
    return verdict, Number("under 0.1%", chance) if chance < 0.001 else share(chance, 2)


def _change(left_out: LeftOut | None) -> Number:
    if left_out is None or left_out.change is None:
        return number(None)
    error = f" \u00b1 {figure(left_out.error, 1)}" if left_out.error else ""
    return Number(change(left_out.change) + error, left_out.change)


def _short(name: str) -> str:
    return textwrap.shorten(name, 40, placeholder="...") if " " in name[:36] else name[:40]


def _ranges(ranges: PriorRanges, terms: Terms) -> Block:
    rows = [*ranges.experts.items(), ("Pooled", ranges.pooled)]

    def draw(axes: Axes) -> None:
        for place, (_, ends) in enumerate(rows):
            colour = ORANGE if place == len(rows) - 1 else BLUE
            axes.plot(points(ends), [place] * 3, "-o", color=colour, markevery=[1])
        axes.set_yticks(range(len(rows)), [_short(name) for name, _ in rows])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        outcome_axis(axes.xaxis, terms, f"{outcome_label(terms)} at {ranges.about}")

    caption = f"The {ranges.about} before any data: the median and central 90% of each prior and of the pool."
    return drawing(draw, caption, height=0.8 + 0.28 * len(rows))


def _convergence(convergence: ExpertConvergence, terms: Terms) -> Block:
    amounts, gaps, unit = convergence.amounts, convergence.gap, convergence.unit

    def draw(axes: Axes) -> None:
        for name, capital in convergence.capital.items():
            axes.plot(amounts, points(capital), "-o", ms=4, label=f" {_short(name)}")  # a label may not start with _
        axes.set(xlabel=f"{unit.capitalize()} of data", ylabel=with_unit("Capital (A10)", terms.unit))
        plain_ticks(axes.yaxis)
        legend_above(axes, 3)

    start = f"{figure(amounts[0], 3)} {unit}" if amounts[0] else "no data"
    halved = f" It has halved by {figure(convergence.halved_by, 3)} {unit}." if convergence.halved_by else ""
    caption = (
        f"How the experts converge as data like these arrive. The gap between the highest and lowest capital is "
        f"{figure(gaps[0], 3)} with {start}, and {figure(gaps[-1], 3)} with all {figure(amounts[-1], 3)} {unit}."
        + halved
    )
    return drawing(draw, caption, height=3.0)
