"""The results of a study as they show at a prompt and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_tail.core.display import Showable
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import money, percent
from bayes_tail.core.records import plain
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

_SECTIONS = ("workshop", "dependence", "total")


def overview(results: StudyResults, keys: Sequence[str]) -> list[Showable]:
    """Every statement of a lone risk, or the headline of each of several; then the total and the warnings.

    `keys` are those of the stored form, which has an entry for each application too.
    """
    risks, total = results.risks, results.total
    shown: list[Showable] = [f"{results.title}: capital at {percent(results.level)}." if risks else results.title]
    if len(risks) == 1:
        shown += _one_risk(*risks.values())
    elif risks:
        shown += [_headlines(risks), "table() has every statement."]
    if total:
        plain_sum = money(total.undiversified, total.unit)
        shown.append(f"Total capital: {money(total.capital, total.unit)}. The plain sum is {plain_sum}.")
    shown += [f"Track record for {name}. {risk.real_rate.text}" for name, risk in risks.items() if risk.real_rate]
    if more := [key for key in keys if key in _SECTIONS or key not in StudyResults.model_fields]:
        shown.append(f"Look up by key for more: {', '.join(more)}.")
    shown += results.warnings
    for name, risk in risks.items():
        shown += [Notice(warning.code, f"{name}: {warning.message}") for warning in risk.warnings]
    return shown


def _frame(rows: object) -> pd.DataFrame:
    return pd.DataFrame.from_dict(plain(rows), orient="index")


def _headlines(risks: Mapping[str, RiskResult]) -> pd.DataFrame:
    rows = {
        name: {
            "model": risk.model,
            "basis": risk.basis,
            "statement": risk.headline,
            "capital": risk.headline_statement.capital,
            "unit": risk.unit or None,
        }
        for name, risk in risks.items()
    }
    return _frame(rows)


def _one_risk(risk: RiskResult) -> list[Showable]:
    headline = risk.headline_statement
    columns = ["title", "value", "lower", "upper", "capital", "capital_lower", "capital_upper"]
    shown: list[Showable] = [
        f"The headline is {risk.headline}, {risk.terms.show_money(headline.capital)}. {headline.text}",
        _frame(risk.statements).filter(columns),
    ]
    if risk.robustness:
        members = _frame(risk.robustness.members)
        shown += ["The robustness set:", members[["prior_weight", "weight", "capital", "plug_in_capital", "aic"]]]
    if risk.uncertainty and (risk.uncertainty.bayesian or risk.uncertainty.frequentist):
        shown += ["The capital that each kind of uncertainty adds to the best fit:", _frame(risk.uncertainty)]
    return shown
