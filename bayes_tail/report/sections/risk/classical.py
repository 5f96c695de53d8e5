"""Bayesian beside frequentist, and the classical tests of fit."""

from __future__ import annotations

from bayes_tail.core.formatting import figure, one_in
from bayes_tail.report.document import Block, Heading, Table, Text
from bayes_tail.report.numbers import number, number_span, with_unit
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    if risk.comparison is None:
        return []
    rows = []
    for row in risk.comparison:
        limits = number_span(row.capital_lower, row.capital_upper) if row.interval else ""
        refits = "" if row.failed is None else f" ({row.replications} refits, {row.failed} failed)"
        rows.append([row.method, number(row.capital, risk.terms.digits), limits, row.interval + refits])
    caption = (
        f"Each interval is for the true {one_in(1 - results.level)} figure. The delta interval is symmetric, so it "
        "understates the bad side of a heavy tail. Moments have no answer where the tail is too heavy for them."
    )
    table = Table(["Method", with_unit("Capital", risk.unit), "95% interval", "Kind of interval"], rows, caption)
    blocks: list[Block] = [Heading("Bayesian beside frequentist"), table]
    if sentences := _tests_of_fit(risk):
        blocks.append(Text(" ".join(sentences)))
    return blocks


def _tests_of_fit(risk: RiskResult) -> list[str]:
    fit, mle = risk.goodness_of_fit, risk.mle
    tests = {"Kolmogorov-Smirnov": fit.kolmogorov_smirnov, "Anderson-Darling": fit.anderson_darling} if fit else {}
    sentences = [
        f"{name} {figure(test.statistic, 3)}, p-value {figure(test.p_value, 2)}."
        for name, test in tests.items()
        if test
    ]
    if sentences:
        sentences.append(
            "These p-values allow for the fitted parameters; one under 0.05 is evidence against the model."
        )
    if mle and None not in (mle.loglik, mle.aic, mle.bic):
        sentences.append(f"Log likelihood {mle.loglik:,.2f}, AIC {mle.aic:,.2f}, BIC {mle.bic:,.2f}.")
    return sentences
