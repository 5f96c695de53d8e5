"""The change in capital between two runs."""

from __future__ import annotations

from bayes_tail.report.document import Block, Document, Entry, Heading, Notes, Section, Table, Text
from bayes_tail.report.numbers import change, number, with_unit


def summary(movement: Entry) -> list[Block]:
    figures = [*movement["risks"].items(), *([("Total", movement["total"])] if movement["total"] else [])]
    rows: list[list[str]] = [["Old capital", *(number(each["old"]) for _, each in figures)]]
    rows += [
        [step.capitalize(), *(change(each["steps"][step]) for _, each in figures)] for step in figures[0][1]["steps"]
    ]
    rows.append(["New capital", *(number(each["new"]) for _, each in figures)])
    columns = ["", *(with_unit(name, each.get("unit", "")) for name, each in figures)]
    blocks: list[Block] = [Table(columns, rows, stressed=[0, len(rows) - 1])]
    if not movement["converged"]:
        alarm = "Not converged: a sampler failed its checks in one of these runs, so do not rely on these figures."
        blocks.insert(0, Notes([alarm], "alarm"))
    changed = [f"{step.capitalize()}: {', '.join(keys)}" for step, keys in movement["changed_keys"].items()]
    order = "Each step starts from the one above, so another order would share the change differently."
    return [
        *blocks,
        Heading("What changed in the study"),
        *([Notes(changed), Text(order)] if changed else [Text("No key or file that a risk's figure depends on.")]),
    ]


def document(movement: Entry) -> Document:
    runs = [f"{run['title']} (run on {run['created'][:10]})" for run in movement.get("runs", {}).values()]
    subtitle = f"From {runs[0]} to {runs[1]}." if runs else ""
    return Document("The change in capital", subtitle, [Section("Step by step", summary(movement))])
