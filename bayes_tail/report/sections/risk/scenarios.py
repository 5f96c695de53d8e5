"""A risk of scenarios: what each expert said, what each adds, and what was assumed."""

from __future__ import annotations

from bayes_tail.core.formatting import figure, percent
from bayes_tail.elicitation.results import AnswerRow
from bayes_tail.report.document import Block, Heading, Number, Table, Text
from bayes_tail.report.numbers import number, share, whole, with_unit
from bayes_tail.report.scores import scores_table
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.scenarios import LossScenarioResult, ScenariosResult
from bayes_tail.study.results.study import StudyResults


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    found = risk.scenarios
    if found is None:
        return []
    blocks: list[Block] = [Heading("The scenarios"), Text(_opening(found, risk))]
    if len(found.scenarios) > 1 or found.observed_years:
        blocks.append(_scenarios(found, risk.unit))
    for scenario in found.scenarios:
        blocks += [Heading(f"The experts on {scenario.name}" if scenario.name else "The experts"), _answers(scenario)]
        if scenario.scores:
            blocks.append(scores_table(scenario.scores, {name: x.weight for name, x in scenario.experts.items()}))
        if len(scenario.experts) > 1:
            blocks.append(_experts(scenario, found.pooling, risk.unit))
    return [*blocks, Heading("What was assumed, and its effect"), _assumptions(found, risk.unit)]


def _opening(found: ScenariosResult, risk: RiskResult) -> str:
    sentences = ["The year's loss is built from the experts' answers, and is never negative."]
    if len(found.scenarios) > 1:
        sentences.append("It is the sum of the scenarios.")
    if any(scenario.has_events for scenario in found.scenarios):
        sentences.append("Half of all events are worse than a typical one, and one in ten is worse than a bad one.")
    if found.loss_cap is not None:
        sentences.append(f"No event costs more than {risk.terms.show(found.loss_cap)}.")
    if found.observed_years:
        sentences.append(f"The answers are updated by a {figure(found.observed_years)}-year record.")
    return " ".join(sentences)


def _scenarios(found: ScenariosResult, unit: str) -> Table:
    rows = [
        [
            scenario.name or "The risk",
            "frequency and severity" if scenario.has_events else "return levels",
            number(scenario.capital, 3),
            whole(scenario.losses_on_record),
        ]
        for scenario in found.scenarios
    ]
    table = Table(["Scenario", "Asked for", with_unit("Capital alone", unit), "Losses on record"], rows)
    return table if found.observed_years else table.first_columns(3)


def _answers(scenario: LossScenarioResult) -> Table:
    def cells(row: AnswerRow) -> list[str]:
        asked = Number("assumed", None) if row.asked is None else number(row.asked)
        return [row.question if row.met else f"{row.question} (NOT MET)", asked, number(row.achieved, 3)]

    rows = [[name, *cells(row)] for name, expert in scenario.experts.items() for row in expert.answers]
    return Table(
        ["Expert", "Question", "Answer", "In the model"], rows, "The model's figures are before any update by a record."
    )


def _experts(scenario: LossScenarioResult, pooling: str, unit: str) -> Table:
    is_updated = any(expert.updated_weight is not None for expert in scenario.experts.values())
    rows = []
    for name, expert in scenario.experts.items():
        weights = [expert.weight, expert.updated_weight] if is_updated else [expert.weight]
        rows.append([name, *map(share, weights), number(expert.capital, 3), _change(expert.change_if_left_out)])
    headings = ["Weight", "After the record"] if is_updated else ["Weight"]
    columns = ["Expert", *headings, with_unit("Capital on their answers", unit), "The risk's capital if left out"]
    return Table(columns, rows, f"The answers are combined as {pooling}.")


def _assumptions(found: ScenariosResult, unit: str) -> Table:
    rows = [[each.assumed, each.instead, number(each.capital, 3), _change(each.change)] for each in found.assumptions]
    caption = "Each row changes one thing, in statement A10. A change of under one percent may be noise."
    return Table(["Assumed", "If instead", with_unit("Capital", unit), "Change"], rows, caption)


def _change(change: float | None) -> Number:
    if change is None:
        return number(None)
    return Number(f"+{percent(change, 2)}" if change > 0 else percent(change, 2), change)
