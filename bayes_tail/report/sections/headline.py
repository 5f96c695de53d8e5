"""The figure of each risk, what it claims, and the warnings."""

from __future__ import annotations

from bayes_tail.core.formatting import figure, one_in
from bayes_tail.report.document import Block, Entry, Heading, Headline, Notes, Table, Text
from bayes_tail.report.numbers import basis_of, credible_statement, number, period_of, statement_cells, terms_of


def summary_blocks(results: Entry) -> list[Block]:
    risks = results["risks"]
    blocks: list[Block] = []
    if len(risks) == 1:
        blocks += [_headline(risk, results, name) for name, risk in risks.items()]
    elif risks:
        columns = [
            "Risk",
            "Model",
            "Basis",
            "Statement",
            "Outcome",
            "Capital",
            "95% range",
            "Monte Carlo error",
            "Unit",
        ]
        rows = [_row(name, risk) for name, risk in risks.items()]
        width = len(columns) - (not any(row[-1] for row in rows))
        caption = "Each risk on its own. The range is the credible interval for the true capital figure."
        blocks.append(Table(columns[:width], [row[:width] for row in rows], caption))
    warnings = [warning["message"] for warning in results["warnings"]]
    for name, risk in risks.items():
        warnings += [f"{name}: " * (len(risks) > 1) + warning["message"] for warning in risk["warnings"]]
    return blocks + ([Heading("Warnings"), Notes(warnings, "warning")] if warnings else [])


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    blocks: list[Block] = []
    if len(results["risks"]) > 1:
        blocks += [_headline(risk, results), Notes([warning["message"] for warning in risk["warnings"]], "warning")]
    data = risk["data"]
    seen = f"{risk['n']:,} observations" if risk["n"] else "no data"
    seen += f" from {data['source']}" if data["source"] else ""
    seen += f", {period_of(risk)}" if data["first_date"] else ""
    exposure = f" The exposure is {figure(risk['exposure'], 7)}." if risk["exposure"] != 1 else ""
    text = f"Model: {risk['label']}, with {seen}. Every figure is for {risk['outcome']}.{exposure}"
    if "robustness" in risk:
        text += " Statements R1 to R10 use the whole robustness set. The plots of fit and the return levels do not."
    return [*blocks, Text(text)]


def _row(name: str, risk: Entry) -> list[str]:
    terms, statement = terms_of(risk), risk["statements"][risk["headline"]]
    code = risk["headline"] + ("" if risk["diagnostics"]["converged"] else " (not converged)")
    error = number(statement.get("capital_mc_error"), 2)
    credible = statement_cells(terms, credible_statement(risk))[1]
    return [
        name,
        f"a set of {len(risk['robustness']['members'])}" if risk["headline"].startswith("R") else risk["model"],
        basis_of(risk),
        code,
        *statement_cells(terms, statement),
        credible,
        error,
        risk["unit"],
    ]


def _headline(risk: Entry, results: Entry, name: str = "") -> Headline:
    terms, code = terms_of(risk), risk["headline"]
    statement = risk["statements"][code]
    label = f"{one_in(1 - results['level'])} capital{f' for {name}' if name else ''}, basis: {basis_of(risk)}"
    footnote = (
        f"Statement {code}. The true figure lies in the range {statement_cells(terms, credible_statement(risk))[1]}"
    )
    footnote += " with 95% probability."
    if statement.get("capital_mc_error") is not None:
        footnote += f" Monte Carlo standard error {figure(statement['capital_mc_error'], 2)}."
    if terms.compounding and terms.exposure == 1:
        footnote += " No exposure was given, so capital is for an exposure of 1."
    verdict = "" if risk["diagnostics"]["converged"] else " (not converged)"
    return Headline(label, terms.show_money(statement["capital"]) + verdict, statement["text"], footnote)
