"""The elicitation record."""

from __future__ import annotations

import re

from bayes_tail.core.formatting import percent
from bayes_tail.report.document import Block, Entry, Heading, Notes, Number, Section, Table, Text
from bayes_tail.report.numbers import number
from bayes_tail.report.scores import scores_table

_PERCENT = re.compile(r"-?\d[\d,]*(\.\d+)?%")
_ROUTES = {"browser": "", "spreadsheet": "by spreadsheet", "facilitator": "entered by the facilitator"}


def study_sections(results: Entry) -> list[Section]:
    record = results.get("workshop")
    if not record:
        return []
    led = f", led by {record['facilitator']}," if record["facilitator"] else ""
    closed = f"closed on {_when(record['closed'])}" if record["closed"] else "was not closed"
    blocks: list[Block] = [
        Text(
            f"The workshop{led} opened on {_when(record['opened'])} and {closed}; times are UTC. The experts were "
            f"{'; '.join(record['experts'])}. In round 1, nobody could see another's answers. Every saved answer is "
            "listed, and each expert's last is in bold."
        )
    ]
    for question in (question for question in record["questions"] if question["kind"] != "calibration"):
        blocks += _question(question, record["experts"])
    blocks += _calibration(record)
    timeline = [[_when(entry["time"]), entry["event"]] for entry in record["timeline"]]
    return [Section("Elicitation record", [*blocks, Heading("Timeline"), Table(["Time", "Event"], timeline)])]


def _when(time: str) -> str:
    return time[:19].replace("T", " ")


def _counting(answers: list[Entry]) -> list[int]:
    return list({answer["expert"]: index for index, answer in enumerate(answers)}.values())


def _figures(answer: Entry) -> list[Number]:
    return [
        Number(
            text, float(text[:-1].replace(",", "")) / 100 if _PERCENT.fullmatch(text) else answer["values"].get(field)
        )
        for field, text in answer["shown"].items()
    ]


def _circumstances(said: Entry) -> str:
    seen = said.get("had_seen") and f"after seeing {' and '.join(said['had_seen'])}"
    return ", ".join(filter(None, [_when(said["time"]), _ROUTES[said["route"]], seen]))


def _acceptance(position: Entry) -> str:
    remarks = "; ".join(filter(None, [_ROUTES[position["route"]], position["reason"]]))
    return position["expert"] + f" ({remarks})" * bool(remarks)


def _question(question: Entry, experts: list[str]) -> list[Block]:
    blocks: list[Block] = [Heading(f"Question: {question['title']}"), Text(question["text"])]
    answers, fields = question["answers"], question["fields"]
    columns = list(fields.values())
    figures: list[list[str]] = [[*_figures(answer)] for answer in answers]
    if len(fields) > 3:
        blocks.append(Text(f"The answers are, in order: {'; '.join(columns)}."))
        columns, figures = ["Answers"], [["; ".join(row)] for row in figures]
    rows = [
        [answer["expert"], number(answer["round"]), *cells, answer["reason"], _circumstances(answer)]
        for answer, cells in zip(answers, figures, strict=True)
    ]
    blocks += [Table(["Expert", "Round", *columns, "Reason", "When"], rows, stressed=_counting(answers))] * bool(rows)
    answered = {answer["expert"] for answer in answers}
    if silent := [name for name in experts if name not in answered]:
        blocks.append(Text(f"No answer came from {'; '.join(silent)}."))
    for decision in question["decisions"]:
        blocks += _decision(decision, experts)
    if not any(decision["stands"] for decision in question["decisions"]):
        blocks.append(Text("Nothing was decided, so this part of the study is as it was."))
    elif question["replaces"]:
        blocks.append(Text(f"This replaced what the study held under: {', '.join(question['replaces'])}."))
    return blocks


def _decision(decision: Entry, experts: list[str]) -> list[Block]:
    status = "Decision" if decision["stands"] else "Withdrawn decision"
    weights = "; ".join(f"{name} {percent(weight)}" for name, weight in decision["weights"].items())
    text = f"{status}, {_when(decision['time'])}: {decision['description']}{f' ({weights})' * bool(weights)}."
    blocks: list[Block] = [Text(f"{text} Reason: {decision['reason']}")]
    positions = decision["positions"]
    standing = _counting(positions)
    if dissent := [
        f"Dissent from {each['expert']}, {_circumstances(each)}"
        f"{' (later replaced)' * (index not in standing)}: {each['reason']}"
        for index, each in enumerate(positions)
        if not each["agrees"]
    ]:
        blocks.append(Notes(dissent, "warning"))
    if decision["stands"]:
        agreed = [_acceptance(positions[index]) for index in standing if positions[index]["agrees"]]
        silent = [name for name in experts if all(each["expert"] != name for each in positions)]
        blocks.append(
            Text(f"Accepted by: {'; '.join(agreed) or 'nobody'}. No position from: {'; '.join(silent) or 'nobody'}.")
        )
    return blocks


def _calibration(record: Entry) -> list[Block]:
    questions = [question for question in record["questions"] if question["kind"] == "calibration"]
    if not record["scores"]:
        return []
    rows: list[list[str]] = []
    counting = []
    for place, question in enumerate(questions, start=1):
        counting += [len(rows) + index for index in _counting(question["answers"])]
        rows += [[f"C{place}", a["expert"], *_figures(a), _circumstances(a)] for a in question["answers"]]
    asked = [[f"C{place}", q["text"], number(q["realisation"], 6)] for place, q in enumerate(questions, start=1)]
    return [
        Heading("Calibration"),
        scores_table(record["scores"]),
        *[Notes(record["cautions"], "warning")] * bool(record["cautions"]),
        Table(["", "Question", "True answer"], asked),
        Table(["", "Expert", "5%", "50%", "95%", "When"], rows, stressed=counting if len(counting) < len(rows) else ()),
    ]
