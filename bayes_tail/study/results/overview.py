"""The results of a study as they show at a prompt and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import money, percent
from bayes_tail.study import parts


def overview(results: Mapping[str, Any]) -> list[Any]:
    """Every statement of a lone risk, or the headline of each of several; then the total and the warnings."""
    risks = results["risks"]
    shown: list[Any] = [f"{results['title']}: capital at {percent(results['level'])}." if risks else results["title"]]
    shown += _one_risk(*risks.values()) if len(risks) == 1 else _headlines(risks)
    if "total" in results:
        capital, plain = (
            money(results["total"][key], results["total"]["unit"]) for key in ("capital", "undiversified")
        )
        shown.append(f"Total capital: {capital}. The plain sum is {plain}.")
    sections = [key for key in ("workshop", "dependence", "total", *parts.applications()) if key in results]
    shown.append(f"Look up by key for more: {', '.join(sections)}." * bool(sections))
    shown += [Notice(**warning) for warning in results["warnings"]]
    for name, risk in risks.items():
        shown += [Notice(warning["code"], f"{name}: {warning['message']}") for warning in risk["warnings"]]
    return shown


def _headlines(risks: Mapping[str, Any]) -> list[Any]:
    rows = {
        name: {"model": risk["model"], "basis": risk["basis"], "statement": risk["headline"]}
        | {"capital": risk["statements"][risk["headline"]]["capital"], "unit": risk["unit"] or None}
        for name, risk in risks.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return [table, "table() has every statement." * bool(risks)]


def _one_risk(risk: Mapping[str, Any]) -> list[Any]:
    code, statements = risk["headline"], pd.DataFrame.from_dict(risk["statements"], orient="index")
    headline = risk["statements"][code]
    shown = [
        f"The headline is {code}, {money(headline['capital'], risk['unit'])}. {headline['text']}",
        statements.filter(["title", "value", "lower", "upper", "capital", "capital_lower", "capital_upper"]),
    ]
    if "robustness" in risk:
        members = pd.DataFrame.from_dict(risk["robustness"]["members"], orient="index")
        shown += ["The robustness set:", members[["prior_weight", "weight", "capital", "plug_in_capital", "aic"]]]
    if risk.get("uncertainty"):
        steps = pd.DataFrame.from_dict(risk["uncertainty"], orient="index")
        shown += ["The capital that each kind of uncertainty adds to the best fit:", steps]
    return shown
