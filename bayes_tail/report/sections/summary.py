"""The summary: any alarm, the figures and what they claim, and the warnings."""

from __future__ import annotations

from bayes_tail.report.document import Block, Heading, Notes, Table, Text
from bayes_tail.report.numbers import basis_of, number, statement_capital, statement_cells
from bayes_tail.report.sections.misreadings import MISREADINGS
from bayes_tail.report.sections.risk.headline import convergence_mark, risk_headline
from bayes_tail.report.sections.risk.peers import real_rates
from bayes_tail.report.sections.risk.robustness import cost_of_set
from bayes_tail.report.sections.total import total_summary
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults


def summary_blocks(results: StudyResults) -> list[Block]:
    risks = results.risks
    blocks: list[Block] = []
    if not results.converged:
        alarm = "Not converged. A sampler failed its checks, so do not rely on the figures in this run."
        blocks.append(Notes([alarm], "alarm"))
    blocks += total_summary(results)
    if len(risks) == 1:
        blocks += [risk_headline(risk, results.level, name) for name, risk in risks.items()]
    elif risks:
        blocks.append(_each_risk(results))
    blocks += real_rates(results)
    blocks += _warnings(results)
    return blocks + [Text(cost_of_set(name, risk, risk.robustness)) for name, risk in risks.items() if risk.robustness]


def _warnings(results: StudyResults) -> list[Block]:
    """Those that could put the figures far out come first, under a heading of their own."""
    warnings = [(warning.code, warning.message) for warning in results.warnings]
    for name, risk in results.risks.items():
        whose = f"{name}: " if len(results.risks) > 1 else ""
        warnings += [(warning.code, whose + warning.message) for warning in risk.warnings]
    blocks: list[Block] = []
    if doubts := [message for code, message in warnings if code in MISREADINGS]:
        blocks += [Heading("Check first: the data may have been misread"), Notes(doubts, "warning")]
    if others := [message for code, message in warnings if code not in MISREADINGS]:
        blocks += [Heading("Warnings"), Notes(others, "warning")]
    return blocks


def _each_risk(results: StudyResults) -> Table:
    columns = ["Risk", "Model", "Basis", "Statement", "Outcome", "Capital", "95% range", "Monte Carlo error", "Unit"]
    rows = [_row(name, risk) for name, risk in results.risks.items()]
    caption = "Each risk on its own. The range is the credible interval for the true capital figure."
    table = Table(columns, rows, caption)
    return table if any(risk.unit for risk in results.risks.values()) else table.first_columns(len(columns) - 1)


def _row(name: str, risk: RiskResult) -> list[str]:
    model = risk.model
    if risk.robustness and risk.headline.startswith("R"):
        model = f"a set of {len(risk.robustness.members)}"
    return [
        name,
        model,
        basis_of(risk),
        risk.headline + convergence_mark(risk.diagnostics.converged),
        *statement_cells(risk.terms, risk.headline_statement),
        statement_capital(risk.credible_statement),
        number(risk.headline_statement.capital_mc_error, 2),
        risk.unit,
    ]
