"""The elicitation record."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bayes_tail.core.formatting import figure, percent
from bayes_tail.report.document import Block, Heading, Notes, Number, Section, Table, Text
from bayes_tail.report.numbers import number
from bayes_tail.report.scores import scores_table
from bayes_tail.study.results.elicitation import (
    ElicitationRecord,
    RecordedAnswer,
    RecordedDecision,
    RecordedPosition,
    RecordedQuestion,
)

_PERCENT = re.compile(r"-?\d[\d,]*(\.\d+)?%")
_ROUTES = {"browser": "", "spreadsheet": "by spreadsheet", "facilitator": "entered by the facilitator"}


def workshop_section(record: ElicitationRecord | None) -> Section:
    if record is None:
        return Section("Elicitation record", [])
    led = f", led by {record.facilitator}," if record.facilitator else ""
    closed = f"closed on {_when(record.closed)}" if record.closed else "was not closed"
    blocks: list[Block] = [
        Text(
            f"The workshop{led} opened on {_when(record.opened)} and {closed}; times are UTC. The experts were "
            f"{'; '.join(record.experts)}. In round 1, nobody could see another's answers. Every saved answer is "
            "listed, and each expert's last is in bold."
        )
    ]
    if record.briefing:
        blocks.append(Text(f"The experts were briefed: {record.briefing}"))
    if record.profiles:
        blocks.append(_profiles(record))
    for question in record.questions:
        if question.kind != "calibration":
            blocks += _question(question, record.experts)
    blocks += _calibration(record)
    timeline = [[_when(entry.time), entry.event] for entry in record.timeline]
    return Section("Elicitation record", [*blocks, Heading("Timeline"), Table(["Time", "Event"], timeline)])


def _profiles(record: ElicitationRecord) -> Table:
    rows = []
    for name in record.experts:
        if profile := record.profiles.get(name):
            who = f"{name} ({_ROUTES[profile.route]})" if _ROUTES[profile.route] else name
            rows.append([who, profile.expertise or "Not given", profile.interests or "Not given"])
        else:
            rows.append([name, "Not given", "Not given"])
    return Table(["Expert", "Expertise", "Interests in the result"], rows)


def _asked(question: RecordedQuestion) -> list[Block]:
    title = f"{question.heading} ({question.title})" if question.heading else question.title
    blocks: list[Block] = [Heading(f"Question: {title}")]
    if question.wording:
        blocks += [Text(question.wording), Text(f"Definition: {question.text}")]
    else:
        blocks.append(Text(question.text))
    if question.evidence:
        blocks.append(Text(f"Evidence given: {question.evidence}"))
    if question.parked:
        blocks.append(Text("This question was parked, so its answers were not used."))
    return blocks


def _discussion(question: RecordedQuestion, of: str = "") -> list[Block]:
    return [Text(f"Discussion{of}, {_when(note.time)}: {note.text}") for note in question.notes]


def _when(time: str) -> str:
    return time[:19].replace("T", " ")


def _latest(said: Sequence[RecordedAnswer | RecordedPosition]) -> list[int]:
    """The place of each expert's last word."""
    return list({each.expert: index for index, each in enumerate(said)}.values())


def _figures(answer: RecordedAnswer) -> list[Number]:
    figures = []
    for field, text in answer.shown.items():
        if _PERCENT.fullmatch(text):
            figures.append(Number(text, float(text[:-1].replace(",", "")) / 100))
        elif field in answer.values:  # printed from the value that the study was given, with the unit that was shown
            value = answer.values[field]
            figures.append(Number(f"{figure(value, 7)} {text.partition(' ')[2]}".strip(), value))
        else:
            figures.append(Number(text, None))
    return figures


def _circumstances(said: RecordedAnswer | RecordedPosition) -> str:
    remarks = [_when(said.time), _ROUTES[said.route]]
    if isinstance(said, RecordedAnswer) and said.had_seen:
        remarks.append(f"after seeing {' and '.join(said.had_seen)}")
    return ", ".join(filter(None, remarks))


def _acceptance(position: RecordedPosition) -> str:
    remarks = "; ".join(filter(None, [_ROUTES[position.route], position.reason]))
    return f"{position.expert} ({remarks})" if remarks else position.expert


def _question(question: RecordedQuestion, experts: Sequence[str]) -> list[Block]:
    blocks = _asked(question)
    answers, fields = question.answers, question.fields
    columns = list(fields.values())
    figures: list[list[str]] = [[*_figures(answer)] for answer in answers]
    if len(fields) > 3:
        blocks.append(Text(f"The answers are, in order: {'; '.join(columns)}."))
        columns = ["Answers"]
        figures = [["; ".join(row)] for row in figures]
    rows = [
        [answer.expert, number(answer.round), *cells, answer.reason, _circumstances(answer)]
        for answer, cells in zip(answers, figures, strict=True)
    ]
    if rows:
        blocks.append(Table(["Expert", "Round", *columns, "Reason", "When"], rows, stressed=_latest(answers)))
    answered = {answer.expert for answer in answers}
    if silent := [name for name in experts if name not in answered]:
        blocks.append(Text(f"No answer came from {'; '.join(silent)}."))
    blocks += _discussion(question)
    for decision in question.decisions:
        blocks += _decision(decision, experts)
    if not any(decision.stands for decision in question.decisions):
        blocks.append(Text("Nothing was decided, so this part of the study is as it was."))
    elif question.replaces:
        blocks.append(Text(f"This replaced what the study held under: {', '.join(question.replaces)}."))
    return blocks


def _decision(decision: RecordedDecision, experts: Sequence[str]) -> list[Block]:
    text = f"{'Decision' if decision.stands else 'Withdrawn decision'}, {_when(decision.time)}: {decision.description}"
    if weights := "; ".join(f"{name} {percent(weight)}" for name, weight in decision.weights.items()):
        text += f" ({weights})"
    blocks: list[Block] = [Text(f"{text}. Reason: {decision.reason}")]
    positions = decision.positions
    standing = _latest(positions)
    dissent = []
    for index, each in enumerate(positions):
        if not each.agrees:
            replaced = "" if index in standing else " (later replaced)"
            dissent.append(f"Dissent from {each.expert}, {_circumstances(each)}{replaced}: {each.reason}")
    if dissent:
        blocks.append(Notes(dissent, "warning"))
    if decision.stands:
        agreed = "; ".join(_acceptance(positions[index]) for index in standing if positions[index].agrees)
        silent = "; ".join(name for name in experts if all(each.expert != name for each in positions))
        blocks.append(Text(f"Accepted by: {agreed or 'nobody'}. No position from: {silent or 'nobody'}."))
    return blocks


def _calibration(record: ElicitationRecord) -> list[Block]:
    questions = [question for question in record.questions if question.kind == "calibration"]
    if not any(question.answers for question in questions):
        return []
    asked, latest = [], []
    rows: list[list[str]] = []
    notes: list[Block] = []
    for place, question in enumerate(questions, start=1):
        text = question.wording or question.text
        if question.parked:
            text += " (Parked, and not scored.)"
        asked.append([f"C{place}", text, number(question.realisation, 6)])
        notes += _discussion(question, f" of C{place}")
        latest += [len(rows) + index for index in _latest(question.answers)]
        rows += [[f"C{place}", each.expert, *_figures(each), _circumstances(each)] for each in question.answers]
    scores = {name: score.model_dump() for name, score in record.scores.items()}
    blocks: list[Block] = [Heading("Calibration")]
    if scores:  # there are none if every question was parked
        blocks.append(scores_table(scores))
    if record.cautions:
        blocks.append(Notes(record.cautions, "warning"))
    return [
        *blocks,
        Table(["", "Question", "True answer"], asked),
        Table(["", "Expert", "5%", "50%", "95%", "When"], rows, stressed=latest if len(latest) < len(rows) else ()),
        *notes,
    ]
