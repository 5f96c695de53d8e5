"""Bayesian beside frequentist, and the classical tests of fit."""

from __future__ import annotations

from bayes_tail.core.formatting import figure, one_in
from bayes_tail.report.document import Block, Entry, Heading, Table, Text
from bayes_tail.report.numbers import number, span, with_unit

_TESTS = {"kolmogorov_smirnov": "Kolmogorov-Smirnov", "anderson_darling": "Anderson-Darling"}


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    if "comparison" not in risk:
        return []
    rows = []
    for row in risk["comparison"]:
        limits = span(number(row["capital_lower"]), number(row["capital_upper"])) if row["interval"] else ""
        refits = f" ({row['replications']} refits, {row['failed']} failed)" if "failed" in row else ""
        rows.append([row["method"], number(row["capital"]), limits, row["interval"] + refits])
    caption = (
        f"Each interval is for the true {one_in(1 - results['level'])} figure. The delta interval is symmetric, so it "
        "understates the bad side of a heavy tail. Moments have no answer where the tail is too heavy for them."
    )
    table = Table(["Method", with_unit("Capital", risk["unit"]), "95% interval", "Kind of interval"], rows, caption)
    mle = risk["mle"]
    sentences = [
        f"{_TESTS[name]} {figure(test['statistic'], 3)}, p-value {figure(test['p_value'], 2)}."
        for name, test in risk["goodness_of_fit"].items()
    ]
    if sentences:
        sentences.append(
            "These p-values allow for the fitted parameters; one under 0.05 is evidence against the model."
        )
    if mle["loglik"] is not None:
        sentences.append(f"Log likelihood {mle['loglik']:,.2f}, AIC {mle['aic']:,.2f}, BIC {mle['bic']:,.2f}.")
    return [Heading("Bayesian beside frequentist"), table, *([Text(" ".join(sentences))] if sentences else [])]
