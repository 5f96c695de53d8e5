"""What each judgement does to a risk's capital."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bayes_tail.capital.sensitivity import alternatives, predictive_average
from bayes_tail.core.errors import InputError
from bayes_tail.core.progress import tracked
from bayes_tail.core.schema import checked
from bayes_tail.risks.base import Risk
from bayes_tail.study.fitted import FittedRisk

KEYS = ("sensitivity", "simulations")
_MOST_DRAWS = 6000
_FRAMEWORKS = {"1": "the best fit taken as exact", "8": "a bound that uses no priors"}


def parse(keys: Mapping[str, Any], risk: Risk) -> bool | None:
    wanted = checked(bool, keys.get("sensitivity", keys.get("simulations") != 0), "sensitivity")
    return True if wanted and risk.target.coordinates else None


def run(plan: bool, fitted: FittedRisk) -> dict[str, Any]:
    risk, robustness, statements = fitted.risk, fitted.plan.options.robustness, fitted.assessment.statements
    colour, terms = "R" if robustness else "A", risk.terms
    base = statements[f"{colour}10"].to_dict(terms)

    def row(topic: str, description: str, capital: float, error: float = 0.0) -> dict[str, Any]:
        noise = math.hypot(error, base["capital_mc_error"])
        return {
            "topic": topic,
            "with": description,
            "capital": capital,
            "change": capital - base["capital"],
            "mc_error": noise,
        }

    others = {description: statements[colour + number] for number, description in _FRAMEWORKS.items()}
    rows = [
        row("framework", description, stored["capital"], stored.get("capital_mc_error", 0.0))
        for description, statement in others.items()
        if statement.is_complete and (stored := statement.to_dict(terms))
    ]
    members = fitted.assessment.extras.get("robustness", {"members": {}})["members"]
    for name in dict.fromkeys(pick(members, key=lambda x: members[x]["capital"]) for pick in (min, max) if members):
        rows.append(row("family", f"only the member {name}", float(members[name]["capital"])))
    untried, draws = [], min(fitted.settings.draws, _MOST_DRAWS)
    for each in tracked(list(alternatives(risk, other_models=robustness is None)), "Trying other judgements"):
        try:
            average = predictive_average(each.build(), robustness, fitted.seed(), draws, hand_over=False)
        except InputError as refusal:
            untried.append({"topic": each.topic, "with": each.description, "reason": str(refusal)})
            continue
        if not all(posterior.diagnostics.converged for posterior in average.posteriors):
            untried.append({"topic": each.topic, "with": each.description, "reason": "the sampler did not converge."})
            continue
        loss, error = average.predictive_quantile(fitted.level)
        capital = float(terms.capital(loss))
        rows.append(row(each.topic, each.description, capital, float(terms.capital(loss + error)) - capital))
    return {
        "sensitivity": {"statement": f"{colour}10", "capital": base["capital"], "changes": rows, "untried": untried}
    }
