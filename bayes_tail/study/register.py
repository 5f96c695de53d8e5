"""The register of judgements, the overrides, and the things that move the capital most."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.numerics.backend import Array
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.judgements import Governance, Judgement

Entry = dict[str, Any]
_MOVERS = 3
_BY_CHANCE = 0.05
_NOT_RIVALS = ("total", "sum", "worst-case")  # bounds, and the study's own figure


def governance_entries(
    governance: Governance, risks: Mapping[str, FittedRisk], entries: Entry, total_losses: Array | None
) -> tuple[Entry, list[Notice]]:
    """`entries` are the results so far."""
    total, changes = entries.get("total"), list(_changes(entries))
    rows = [
        _row(governance, name, topic, choice, changes)
        for name, fitted in risks.items()
        for topic, choice in _choices(fitted, entries["risks"][name])
    ]
    if "dependence" in entries:
        choice = f"The joint posterior predictive, under the {entries['dependence']['label']} copula"
        rows.append(_row(governance, None, "framework", choice, changes))
    overrides = [_override(x, risks, entries, total_losses) for x in governance.judgements if x.topic == "override"]
    listed = {(row["topic"], scope) for row in rows for scope in (row["risk"], None)}
    for each in (each for each in governance.judgements if (each.topic, each.risk) not in listed):
        override = next((x for x in overrides if each.topic == "override" and x["risk"] == each.risk), None)
        effect = override and {"with": "the modelled figure", "change": override["modelled"] - override["capital"]}
        choice = f"Capital of {figure(each.capital)}" if override else each.choice
        rows.append(each.model_dump(exclude={"capital"}) | {"choice": choice, "effect": effect})
    largest = {(x["risk"], x["topic"]): x for x in sorted(changes, key=lambda x: abs(x["share"]))}
    movers = sorted(largest.values(), key=lambda change: -abs(change["share"]))[:_MOVERS]
    found = {
        "judgements": rows,
        "overrides": overrides,
        "movers": [change for change in movers if change["share"]],
        "out_of_scope": [each.model_dump() for each in governance.out_of_scope],
    }
    passed = [notice for name, fitted in risks.items() for notice in _passed_before(name, fitted, entries)]
    return found, [*(_override_notice(each, total) for each in overrides), *passed]


def _passed_before(name: str, fitted: FittedRisk, entries: Entry) -> list[Notice]:
    """A model can pass every test of its body, and still give a figure that the record has passed too often."""
    from scipy.special import pdtrc

    record = fitted.risk.target.empirical_tail()
    value = entries["risks"][name]["statements"][fitted.headline].get("value")
    if record is None or value is None or not len(record[0]):
        return []
    losses, survival = record
    count = int(np.sum(losses > fitted.risk.terms.to_loss(value)))
    expected = (1 - fitted.settings.level) * (1 / survival[-1] - 1)  # the worst of n has the survival 1 / (n + 1)
    if count == 0 or pdtrc(count - 1, expected) > _BY_CHANCE:
        return []
    message = (
        f"The record of {name} has passed the modelled figure {'once' if count == 1 else f'{count:,} times'}, where "
        f"{figure(expected, 2)} would be expected. The figure may be too mild: try a heavier tail."
    )
    return [Notice("passed-before", message)]


def _choices(fitted: FittedRisk, entry: Entry) -> Iterator[tuple[str, str]]:
    risk, members = fitted.risk, fitted.plan.options.members
    yield "framework", f"Statement {fitted.headline}: {entry['statements'][fitted.headline]['title'].lower()}"
    family = f"a set of {listing(member.name for member in members)}" if members else risk.label
    if (cap := getattr(risk, "loss_cap", None)) is not None:
        family += f"; each loss capped at {risk.terms.show(cap)}"
    yield "family", family[0].upper() + family[1:]
    if risk.data is not None:
        window = f"{str(risk.window or 'all data').capitalize()}: {risk.count:,} observations"
        if (revalue := getattr(risk, "revalue", None)) is not None:
            window += ", revalued " + ("by an index" if revalue.rate is None else f"at {percent(revalue.rate)} a year")
        yield "window", window
    if (threshold := getattr(risk, "threshold", None)) is not None:
        yield "threshold", "Averaged over candidates" if threshold == "auto" else risk.terms.show(threshold)
    stated = [
        f"{name} {entry['priors'].get(name, 'stated')}" for name in dict.fromkeys([*risk.prior, *risk.target.fixed])
    ]
    experts = [f"Experts: {listing(expert.name for expert in risk.experts)}"] * bool(risk.experts)
    yield "priors", "; ".join([*experts, *stated]) or "The defaults"


def _changes(entries: Entry) -> Iterator[Entry]:
    """Every change that was tried. `share` is its size against the total, or else the risk's own figure."""
    total = entries.get("total", {})
    for name, risk in entries["risks"].items():
        sensitivity = risk.get("sensitivity")
        for change in sensitivity["changes"] if sensitivity else ():
            on_total = None
            if total and name in total["allocation"] and total["standalone"][name]:
                # To first order, the total moves by the risk's Euler share of its own figure.
                on_total = change["change"] * total["allocation"][name] / total["standalone"][name]
            whole, moved = (total["capital"], on_total or 0.0) if total else (sensitivity["capital"], change["change"])
            yield change | {"risk": name, "change_in_total": on_total, "share": moved / abs(whole) if whole else 0.0}
    for rival in (row for row in total["comparisons"] if row["method"] not in _NOT_RIVALS) if total else ():
        change = rival["capital"] - total["capital"]
        moved = {"capital": rival["capital"], "change": change, "change_in_total": change}
        yield {
            "risk": None,
            "topic": "framework",
            "with": _way_of_adding(rival),
            **moved,
            "share": change / abs(total["capital"] or 1),
        }


def _way_of_adding(rival: Entry) -> str:
    if rival["method"] == "independence":
        return "the risks unrelated"
    if rival["method"].endswith("-correlations"):
        return f"the risks added by a formula with {rival['method'].removesuffix('-correlations')} correlations"
    return f"the risks moving together in another way ({rival['label']})"


def _row(governance: Governance, risk: str | None, topic: str, choice: str, changes: list[Entry]) -> Entry:
    judgement = governance.about(topic, risk)
    tried = [change for change in changes if (change["risk"], change["topic"]) == (risk, topic)]
    largest = max(tried, key=lambda change: abs(change["change"]), default=None)
    return {
        "topic": topic,
        "risk": risk,
        "owner": judgement and judgement.owner,
        "reason": judgement and judgement.reason,
        "choice": choice,
        "effect": largest and {key: largest[key] for key in ("with", "change")},
    }


def _override(
    judgement: Judgement, risks: Mapping[str, FittedRisk], entries: Entry, total_losses: Array | None
) -> Entry:
    capital = float(judgement.capital or 0.0)
    if judgement.risk is None:
        modelled, chance = entries["total"]["capital"], float(np.mean(np.asarray(total_losses) > capital))
        per_year = None if entries["total"]["basis"] == "observation" else 1.0
    else:
        fitted = risks[judgement.risk]
        modelled = entries["risks"][judgement.risk]["statements"][fitted.headline]["capital"]
        loss, per_year = fitted.risk.terms.loss_of_capital(capital), fitted.risk.outcomes_per_year
        chance = float(fitted.assessment.average.predictive.survival(loss)) if math.isfinite(loss) else 0.0
    period = 1 / chance / (per_year or 1) if chance else math.inf
    figures = {"modelled": modelled, "return_period": period, "period_unit": "years" if per_year else "observations"}
    return judgement.model_dump(include={"risk", "capital", "owner", "reason"}) | figures


def _override_notice(override: Entry, total: Entry | None) -> Notice:
    subject = "The total" if override["risk"] is None else f"The capital for {override['risk']}"
    period = override["return_period"]
    often = (
        f"once in {figure(period, 3)} {override['period_unit']}" if math.isfinite(period) else "too rarely to measure"
    )
    message = (
        f"{subject} is overridden by judgement: {figure(override['capital'])} in place of the modelled "
        f"{figure(override['modelled'])}. The model has that figure passed {often}."
    )
    apart = total and override["risk"] in total["allocation"]
    return Notice("override", message + " The total still uses the model for this risk." * bool(apart))
