"""The register of judgements, each risk's sensitivity, and what is out of scope."""

from __future__ import annotations

import textwrap
from typing import Any

from bayes_tail.core.formatting import figure
from bayes_tail.report.document import Block, Entry, Heading, Section, Table, Text
from bayes_tail.report.numbers import change, number, with_unit
from bayes_tail.report.plots import BLUE, INK, ORANGE, drawing, plain_ticks

_TOPICS = {"window": "Data window", "largest-observation": "Largest observation"}
_UNRECORDED = "not recorded"


def _topic(name: str) -> str:
    return _TOPICS.get(name, name.capitalize())


def opening_sections(results: Entry) -> list[Section]:
    blocks: list[Block] = []
    for name in dict.fromkeys(row["risk"] for row in results["judgements"]):
        unit = results["risks"][name]["unit"] if name else results["unit"]
        rows = [_row(row) for row in results["judgements"] if row["risk"] == name]
        columns = ["Judgement", "Choice", "Owner and reason", "Compared with", with_unit("Change in capital", unit)]
        blocks += [Heading(name or "The study as a whole"), Table(columns, rows)]
    if blocks:
        unowned = sum(row["owner"] is None for row in results["judgements"])
        text = "Each choice stands beside the alternative tried that moved the capital most."
        if unowned:
            text += f" No owner or reason is recorded for {unowned} of the {len(results['judgements'])}."
            text += " The study file takes them under [[judgements]]."
        blocks.insert(0, Text(text))
    if results["out_of_scope"]:
        rows = [[each["name"], each["reason"], each["owner"] or _UNRECORDED] for each in results["out_of_scope"]]
        blocks += [Heading("Risks declared out of scope"), Table(["Risk", "Reason", "Owner"], rows)]
    elif results["risks"]:
        blocks.append(Text("No risk is declared out of scope. That does not mean that the study covers every risk."))
    return [Section("Register of judgements", blocks)]


def _row(row: Entry) -> list[str]:
    effect = row["effect"] or {"with": "not tried", "change": None}
    signed = f"{row['owner']}: {row['reason']}" if row["owner"] else _UNRECORDED
    return [_topic(row["topic"]), row["choice"], signed, effect["with"], change(effect["change"])]


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    if "sensitivity" not in risk:
        return []
    found, unit = risk["sensitivity"], risk["unit"]
    changes = sorted(found["changes"], key=lambda each: -abs(each["change"]))

    def draw(axes: Any) -> None:
        amounts = [each["change"] for each in changes]
        bars = axes.barh(range(len(changes)), amounts, 0.6, color=[ORANGE if x > 0 else BLUE for x in amounts])
        axes.bar_label(bars, [change(amount) for amount in amounts], padding=3, size=8.5)
        axes.set_yticks(range(len(changes)), [textwrap.fill(f"With {x['with']}"[:80], 40) for x in changes], color=INK)
        axes.axvline(0, color=INK, lw=0.8)
        axes.set(
            xlabel=with_unit(f"Change in capital from {figure(found['capital'])}", unit),
            ylim=(len(changes) - 0.5, -0.5),
        )
        axes.use_sticky_edges = False
        axes.margins(x=0.2)
        plain_ticks(axes.xaxis)

    rows = [
        [_topic(x["topic"]), x["with"], number(x["capital"]), change(x["change"]), number(x["mc_error"], 2)]
        for x in changes
    ]
    columns = ["Topic", "With", with_unit("Capital", unit), "Change", "Monte Carlo error"]
    caption = f"One thing is changed at a time. The figure is statement {found['statement']}."
    blocks: list[Block] = (
        [drawing(draw, caption, height=0.9 + 0.32 * len(changes)), Table(columns, rows)] if changes else []
    )
    untried = [Text(f"There is no figure with {each['with']}: {each['reason']}") for each in found["untried"]]
    return [Heading("Sensitivity to judgements and to the largest observation"), *blocks, *untried]
