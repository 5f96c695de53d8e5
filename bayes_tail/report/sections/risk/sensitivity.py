"""What each judgement, and the largest observation, does to a risk's capital."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tail.capital.results.sensitivity import SensitivityResult, TriedVariation
from bayes_tail.core.formatting import figure
from bayes_tail.core.records import or_nan
from bayes_tail.report.document import Block, Heading, Plot, Table, Text
from bayes_tail.report.numbers import change, number, with_unit
from bayes_tail.report.plots import BLUE, INK, ORANGE, drawing, plain_ticks
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOPICS = {"window": "Data window", "largest-observation": "Largest observation"}


def topic_title(topic: str) -> str:
    return _TOPICS.get(topic, topic.capitalize())


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    found = risk.sensitivity
    if found is None or (risk.scenarios and not found.changes):  # scenarios have a table of their own
        return []
    blocks: list[Block] = [Heading("Sensitivity to judgements and to the largest observation")]
    if changes := sorted(found.changes, key=lambda each: -abs(each.change or 0)):
        rows = [
            [
                topic_title(each.topic),
                each.description,
                number(each.capital, risk.terms.digits),
                change(each.change),
                number(each.mc_error, 2),
            ]
            for each in changes
        ]
        columns = ["Topic", "With", with_unit("Capital", risk.unit), "Change", "Monte Carlo error"]
        if drawn := [each for each in changes if not risk.says_little(each.capital)]:
            blocks.append(_bars(found, drawn, risk.unit))
        caption = "Figures that say little are left out of the chart." if len(drawn) < len(changes) else ""
        blocks.append(Table(columns, rows, caption))
    return blocks + [Text(f"There is no figure with {each.description}: {each.reason}") for each in found.untried]


def _bars(found: SensitivityResult, changes: Sequence[TriedVariation], unit: str) -> Plot:
    def draw(axes: Axes) -> None:
        places = range(len(changes))
        amounts = [or_nan(each.change) for each in changes]
        bars = axes.barh(places, amounts, 0.6, color=[ORANGE if amount > 0 else BLUE for amount in amounts])
        axes.bar_label(bars, [change(amount) for amount in amounts], padding=3, size=8.5)
        axes.set_yticks(places, [textwrap.fill(f"With {each.description}"[:80], 40) for each in changes], color=INK)
        axes.axvline(0, color=INK, lw=0.8)
        axes.set_xlabel(with_unit(f"Change in capital from {figure(found.capital)}", unit))
        axes.set_ylim(len(changes) - 0.5, -0.5)
        axes.use_sticky_edges = False
        axes.margins(x=0.2)
        plain_ticks(axes.xaxis)

    caption = f"One thing is changed at a time. The figure is statement {found.statement}."
    return drawing(draw, caption, height=0.9 + 0.32 * len(changes))
