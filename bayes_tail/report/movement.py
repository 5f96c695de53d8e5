"""The change in capital between two runs."""

from __future__ import annotations

from bayes_tail.report.document import Block, Document, Heading, Notes, Section, Table, Text
from bayes_tail.report.numbers import change, number, with_unit
from bayes_tail.study.results.movement import MovementResult


def movement_blocks(movement: MovementResult) -> list[Block]:
    names, figures = list(movement.risks), list(movement.risks.values())
    if movement.total:
        names.append("Total")
        figures.append(movement.total)
    rows: list[list[str]] = [["Old capital", *(number(each.old) for each in figures)]]
    rows += [[step.capitalize(), *(change(each.steps[step]) for each in figures)] for step in figures[0].steps]
    rows.append(["New capital", *(number(each.new) for each in figures)])
    columns = ["", *(with_unit(name, each.unit) for name, each in zip(names, figures, strict=True))]
    blocks: list[Block] = []
    if movement.alterations:
        blocks.append(Notes(movement.alterations, "alarm"))
    if not movement.converged:
        alarm = "Not converged: a sampler failed its checks in one of these runs, so do not rely on these figures."
        blocks.append(Notes([alarm], "alarm"))
    blocks += [Table(columns, rows, stressed=[0, len(rows) - 1]), Heading("What changed in the study")]
    if not movement.changed_keys:
        return [*blocks, Text("No key or file that a risk's figure depends on.")]
    changed = [f"{step.capitalize()}: {', '.join(keys)}" for step, keys in movement.changed_keys.items()]
    order = "Each step starts from the one above, so another order would share the change differently."
    return [*blocks, Notes(changed), Text(order)]


def movement_document(movement: MovementResult) -> Document:
    subtitle = ""
    if movement.runs:
        old, new = (f"{run.title} (run on {run.created[:10]})" for run in movement.runs.values())
        subtitle = f"From {old} to {new}."
    return Document("The change in capital", subtitle, [Section("Step by step", movement_blocks(movement))])
