"""The opening of a risk's section: any alarm, its figure and what that claims, its warnings, its model and data."""

from __future__ import annotations

from bayes_tail.core.formatting import figure, one_in
from bayes_tail.report.document import Block, Headline, Notes, Text
from bayes_tail.report.numbers import basis_of, period_between, statement_capital
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    blocks: list[Block] = []
    if failures := [warning.message for warning in risk.warnings if warning.code == "not-converged"]:
        blocks.append(Notes(failures, "alarm"))
    if len(results.risks) > 1:  # those of a lone risk are in the summary
        blocks.append(risk_headline(risk, results.level))
        blocks.append(Notes([warning.message for warning in risk.warnings], "warning"))
    seen = f"{risk.n:,} observations" if risk.n else "no data"
    if risk.scenarios and risk.n:
        seen = f"a {figure(risk.scenarios.observed_years)}-year record"
    if risk.data.source:
        seen += f" from {risk.data.source}"
    if period := period_between(risk.data.first_date, risk.data.last_date):
        seen += f", {period}"
    text = f"Model: {risk.label}, with {seen}. Every figure is for {risk.outcome}."
    if risk.exposure != 1:
        text += f" The exposure is {figure(risk.exposure, 7)}."
    if risk.outside_model and not risk.scenarios:
        text += (
            " This model supplies its own posterior and cannot be refitted to other histories, so there is no "
            "classical fit, predictive check or sensitivity analysis."
        )
    if risk.worst_possible is not None:
        text += f" The outcome is capped at the stated worst possible one, {risk.terms.show(risk.worst_possible)}."
    if risk.set_cte:
        text += (
            " Statements R1 to R10, the return levels, the plot of fit and the CTE use the whole robustness set. The "
            "parameters and the predictive checks are those of this model alone."
        )
    elif risk.robustness:
        text += " Statements R1 to R10 use the whole robustness set. The plots of fit and the return levels do not."
    return [*blocks, Text(text)]


def convergence_mark(converged: bool) -> str:
    return "" if converged else " (not converged)"


def risk_headline(risk: RiskResult, level: float, name: str = "") -> Headline:
    terms, statement = risk.terms, risk.headline_statement
    subject = f"capital for {name}" if name else "capital"
    label = f"{one_in(1 - level)} {subject}, basis: {basis_of(risk)}"
    limits = statement_capital(risk.credible_statement)
    footnote = f"Statement {risk.headline}. The true figure lies in the range {limits} with 95% probability."
    if risk.is_marked(risk.credible_code):
        footnote += " The upper end of that range says little."
    if statement.capital_mc_error is not None:
        footnote += f" Monte Carlo standard error {figure(statement.capital_mc_error, 2)}."
    if terms.compounding and terms.exposure == 1:
        footnote += " No exposure was given, so capital is for an exposure of 1."
    amount = terms.show_money(statement.capital) + convergence_mark(risk.diagnostics.converged)
    return Headline(label, amount, statement.text, footnote)
