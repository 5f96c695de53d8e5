"""The members of a robustness set: their weights and figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tail.capital.results.calibration import Measures
from bayes_tail.capital.results.robustness import MemberResult, RobustnessResult
from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.records import or_nan
from bayes_tail.report.document import Block, Heading, Number, Table, Text
from bayes_tail.report.numbers import number, share, with_unit
from bayes_tail.report.plots import BLUE, INK, RED, legend_above, panel_drawing, plain_ticks, points
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 4
_WEIGHTINGS = {
    "marginal-likelihood": "The stated weights are updated by marginal likelihood: how well each predicted the data.",
    "stacking": "The weights come from stacking: the mix that best predicts each observation from all the others.",
    "prior": "Each member keeps its stated weight.",
}


def cost_of_set(name: str, risk: RiskResult, found: RobustnessResult) -> str:
    """What the set does to the capital, and which members carry its weight."""
    show = risk.terms.show_money
    capitals = {code: statement.capital for code, statement in risk.statements.items()}
    moves = [
        f"from {show(capitals[amber])} to {show(capitals[red])} ({amber} to {red})"
        for amber, red in (("A10", "R10"), ("A8", "R8"))
        if capitals[amber] is not None and capitals[red] not in (None, capitals[amber])
        if not (risk.is_marked(amber) or risk.is_marked(red))
    ]
    text = f"The robustness set of {name} moves its capital {listing(moves)}. " if moves else ""
    if capitals["A8"] is not None and capitals["R8"] == capitals["A8"]:
        text += "The other members add nothing to A8. "
    weights = {member: or_nan(figures.weight) for member, figures in found.members.items()}
    heaviest = sorted(weights, key=lambda member: -weights[member])[:_MOST_NAMED]
    text += "The greatest weights" if len(weights) > _MOST_NAMED else "The weights"
    return f"{text} are {listing(f'{member} {weights[member]:.0%}' for member in heaviest)}.{_binding(found)}"


def _binding(found: RobustnessResult) -> str:
    return f" The member that binds R8 is {found.binding}." if found.binding else ""


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    found, terms = risk.robustness, risk.terms
    if found is None:
        return []
    members, envelope = found.members, found.envelope
    text = (
        f"{_WEIGHTINGS[found.weighting]} On their own, the members ask for "
        f"{terms.show_money(envelope.capital_lower)} to {terms.show_money(envelope.capital_upper)}."
        f"{_binding(found)}"
    )
    if (risk.statements["R8"].capital or 0) > (envelope.capital_upper or math.inf):
        text += (
            " R8 is above them all, because it uses no priors and holds whatever the parameters. Only what it adds to "
            "A8 is the price of doubt about the model."
        )

    def draw(both: Sequence[Axes]) -> None:
        weights, capitals = both
        places = range(len(members))
        weights.barh(places, points([member.weight for member in members.values()]), 0.55, color=BLUE)
        weights.set_yticks(places, [name[:40] for name in members], color=INK)
        weights.set_xlabel("Weight")
        plain_ticks(weights.xaxis, as_percent=True)
        useful = [None if risk.says_little(each.capital) else each.capital for each in members.values()]
        capitals.plot(points(useful), places, "o", color=BLUE, label="The member's own A10")
        for place, member in enumerate(members.values()):
            if risk.says_little(member.capital):
                capitals.text(
                    1, place, "says little", transform=capitals.get_yaxis_transform(), ha="right", va="center"
                )
        for code, style in (("R10", "-"), ("R8", "--")):
            if (capital := risk.statements[code].capital) is not None and not risk.is_marked(code):
                capitals.axvline(capital, color=RED, ls=style, lw=1.2, label=code)
        capitals.set_yticks(places, [""] * len(members))
        capitals.set_xlabel(with_unit("Capital", terms.unit))
        plain_ticks(capitals.xaxis)
        for axes in both:
            axes.set_ylim(len(members) - 0.5, -0.5)
        legend_above(capitals)

    is_stacked = found.weighting == "stacking"
    rows = [_row(name, member, is_stacked, terms.digits) for name, member in members.items()]
    label = "Leave-one-out score" if is_stacked else "Log evidence"
    columns = ["Member", "Stated weight", "Weight", with_unit("Capital", terms.unit), "Best-fit capital", label]
    caption = "A higher score is better. A lower Kolmogorov-Smirnov (KS) distance, AIC or BIC is better."
    return [
        Heading("The robustness set"),
        Text(text),
        panel_drawing(draw, "The weight and the figure of each member.", columns=2, height=1.2 + 0.32 * len(members)),
        Table([*columns, "KS", "AIC", "BIC"], rows, caption),
        *_rates(risk),
    ]


def _row(name: str, member: MemberResult, is_stacked: bool, digits: int) -> list[str]:
    return [
        name,
        share(member.prior_weight, 2),
        Number(f"{or_nan(member.weight):.1%}", member.weight),
        number(member.capital, digits),
        number(member.plug_in_capital, digits),
        _score(member.elpd, member.elpd_se) if is_stacked else _score(member.log_evidence, member.log_evidence_se),
        number(member.kolmogorov_smirnov, 2),
        _score(member.aic),
        _score(member.bic),
    ]


def _score(value: float | None, error: float | None = None) -> Number:
    if value is None:
        return number(None)
    return Number(f"{value:,.1f}" if error is None else f"{value:,.3f} ± {error:.3f}", value)


def _rates(risk: RiskResult) -> list[Block]:
    checks = {code: risk.statements[code].check for code in ("R1", "R8", "R9")}
    measured = {code: check.by_truth for code, check in checks.items() if check and check.by_truth}
    rows = [
        [each[0].truth, *map(rate_with_error, each), number(each[0].histories, 7)]
        for each in zip(*measured.values(), strict=True)
    ]
    caption = (
        "How often each bound is exceeded under each member, with standard errors, on histories that did not tune it."
    )
    return [Table(["If the truth is", *measured, "Histories"], rows, caption)] if rows else []


def rate_with_error(measures: Measures) -> Number:
    rate = measures.coverage if measures.of_interval else measures.exceedance
    if rate is None:
        return number(None)
    places = 3 if rate < 0.01 else 2
    if measures.of_interval:
        places = 1
    return Number(f"{rate:.{places}%} ± {100 * or_nan(measures.se):.{places}f}", rate)
