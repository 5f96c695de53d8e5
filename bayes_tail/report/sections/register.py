"""The register of judgements, and what is out of scope."""

from __future__ import annotations

from bayes_tail.report.document import Block, Heading, Section, Table, Text
from bayes_tail.report.numbers import BLANK, change, with_unit
from bayes_tail.report.sections.risk.sensitivity import topic_title
from bayes_tail.study.results.register import RegisterRow
from bayes_tail.study.results.study import StudyResults

_UNRECORDED = "not recorded"


def register_section(results: StudyResults) -> Section:
    blocks: list[Block] = []
    if results.judgements:
        text = "Each choice stands beside the alternative tried that moved the capital most."
        if unowned := sum(row.owner is None for row in results.judgements):
            text += f" No owner or reason is recorded for {unowned} of the {len(results.judgements)}."
            text += " The study file takes them under [[judgements]]."
        blocks.append(Text(text))
    for name in dict.fromkeys(row.risk for row in results.judgements):
        unit = results.risks[name].unit if name else results.unit
        rows = [_row(row) for row in results.judgements if row.risk == name]
        columns = ["Judgement", "Choice", "Owner and reason", "Compared with", with_unit("Change in capital", unit)]
        blocks += [Heading(name or "The study as a whole"), Table(columns, rows)]
    if results.out_of_scope:
        rows = [[each.name, each.reason, each.owner or _UNRECORDED] for each in results.out_of_scope]
        blocks += [Heading("Risks declared out of scope"), Table(["Risk", "Reason", "Owner"], rows)]
    elif results.risks:
        blocks.append(Text("No risk is declared out of scope. That does not mean that the study covers every risk."))
    return Section("Register of judgements", blocks)


def _row(row: RegisterRow) -> list[str]:
    signed = f"{row.owner}: {row.reason}" if row.owner else _UNRECORDED
    effect = [row.effect.description, change(row.effect.change)] if row.effect else ["not tried", BLANK]
    return [topic_title(row.topic), row.choice, signed, *effect]
