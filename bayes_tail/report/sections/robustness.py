"""The members of a robustness set: their weights and figures."""

from __future__ import annotations

import math
from typing import Any

from bayes_tail.capital.statements.wording import listing
from bayes_tail.report.document import Block, Entry, Heading, Number, Table, Text
from bayes_tail.report.numbers import number, share, terms_of, with_unit
from bayes_tail.report.plots import BLUE, INK, RED, drawing, legend_above, plain_ticks

_MOST_NAMED = 4
_WEIGHTINGS = {
    "marginal-likelihood": "The stated weights are updated by marginal likelihood: how well each predicted the data.",
    "stacking": "The weights come from stacking: the mix that best predicts each observation from all the others.",
    "prior": "Each member keeps its stated weight.",
}


def summary_blocks(results: Entry) -> list[Block]:
    """What each set costs, and which members carry its weight."""
    return [Text(_cost(name, risk)) for name, risk in results["risks"].items() if "robustness" in risk]


def _cost(name: str, risk: Entry) -> str:
    found, show = risk["robustness"], terms_of(risk).show_money
    capitals = {code: statement.get("capital") for code, statement in risk["statements"].items()}
    moves = [
        f"from {show(capitals[amber])} to {show(capitals[red])} ({amber} to {red})"
        for amber, red in (("A10", "R10"), ("A8", "R8"))
        if capitals[amber] is not None and capitals[red] is not None
    ]
    heaviest = sorted(found["members"].items(), key=lambda pair: -pair[1]["weight"])[:_MOST_NAMED]
    weights = listing(f"{member} {figures['weight']:.0%}" for member, figures in heaviest)
    return (
        f"The robustness set of {name} moves its capital {listing(moves)}. " * bool(moves)
        + f"The {'greatest ' * (len(found['members']) > _MOST_NAMED)}weights are {weights}.{_binding(found)}"
    )


def _binding(found: Entry) -> str:
    return f" The member that binds R8 is {found['binding']}." if found.get("binding") else ""


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    if "robustness" not in risk:
        return []
    found, terms = risk["robustness"], terms_of(risk)
    members, envelope = found["members"], found["envelope"]
    text = (
        f"{_WEIGHTINGS[found['weighting']]} On their own, the members ask for "
        f"{terms.show_money(envelope['capital_lower'])} to {terms.show_money(envelope['capital_upper'])}."
        f"{_binding(found)}"
    )
    if (risk["statements"]["R8"]["capital"] or 0) > (envelope["capital_upper"] or math.inf):
        text += " R8 is above them all, because it uses no priors and must hold for the worst case in the set."

    def draw(both: Any) -> None:
        weights, capitals = both
        places = range(len(members))
        weights.barh(places, [member["weight"] for member in members.values()], 0.55, color=BLUE)
        weights.set_yticks(places, [name[:40] for name in members], color=INK)
        weights.set_xlabel("Weight")
        plain_ticks(weights.xaxis, as_percent=True)
        capitals.plot([x["capital"] for x in members.values()], places, "o", color=BLUE, label="The member's own A10")
        for code, style in (("R10", "-"), ("R8", "--")):
            if risk["statements"][code]["capital"] is not None:
                capitals.axvline(risk["statements"][code]["capital"], color=RED, ls=style, lw=1.2, label=code)
        capitals.set_yticks(places, [""] * len(members))
        capitals.set_xlabel(with_unit("Capital", terms.unit))
        plain_ticks(capitals.xaxis)
        for axes in both:
            axes.set_ylim(len(members) - 0.5, -0.5)
        legend_above(capitals)

    score, label = (
        ("elpd", "Leave-one-out score") if found["weighting"] == "stacking" else ("log_evidence", "Log evidence")
    )
    rows = [
        [
            name,
            share(member["prior_weight"], 2),
            Number(f"{member['weight']:.1%}", member["weight"]),
            number(member["capital"]),
            number(member["plug_in_capital"]),
            _with_error(member.get(score), member.get(f"{score}_se")),
            number(member["kolmogorov_smirnov"], 2),
            *(_with_error(member[key], None) for key in ("aic", "bic")),
        ]
        for name, member in members.items()
    ]
    columns = ["Member", "Stated weight", "Weight", with_unit("Capital", terms.unit), "Best-fit capital", label]
    caption = "A higher score is better. A lower Kolmogorov-Smirnov (KS) distance, AIC or BIC is better."
    return [
        Heading("The robustness set"),
        Text(text),
        drawing(draw, "The weight and the figure of each member.", columns=2, height=1.2 + 0.32 * len(members)),
        Table([*columns, "KS", "AIC", "BIC"], rows, caption),
        *_rates(risk),
    ]


def _with_error(value: float | None, error: float | None) -> Number:
    return Number(
        "n/a" if value is None else f"{value:,.1f}" if error is None else f"{value:,.3f} ± {error:.3f}", value
    )


def _rates(risk: Entry) -> list[Block]:
    checks = {code: risk["statements"][code].get("check") for code in ("R1", "R8", "R9")}
    measured = {code: check["by_truth"] for code, check in checks.items() if check}
    rows = [
        [each[0]["truth"], *(rate_with_error(check) for check in each), number(each[0]["histories"], 7)]
        for each in zip(*measured.values(), strict=True)
    ]
    caption = (
        "How often each bound is passed under each member, with standard errors, on histories that did not tune it."
    )
    return [Table(["If the truth is", *measured, "Histories"], rows, caption)] if rows else []


def rate_with_error(check: Entry) -> Number:
    value = check.get("exceedance", check.get("coverage"))
    places = 1 if "coverage" in check else 3 if value is not None and value < 0.01 else 2
    return Number("n/a" if value is None else f"{value:.{places}%} ± {100 * check['se']:.{places}f}", value)
