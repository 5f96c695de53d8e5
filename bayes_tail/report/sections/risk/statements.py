"""The capital statements side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tail.core.records import or_nan
from bayes_tail.data.terms import Terms
from bayes_tail.inference.results import TailExpectationResult
from bayes_tail.report.document import Block, Claim, Heading, Number, Plot, Table, Text
from bayes_tail.report.numbers import number, outcome, outcome_label, statement_capital, statement_cells, with_unit
from bayes_tail.report.plots import GREEN, INK, ORANGE, RED, drawing, legend_above, plain_ticks
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARK = "says little"
_BEHIND = {"facecolor": "white", "edgecolor": "none", "pad": 1.2}
_WIDTH_OF_A_LETTER = 0.0105  # as a share of the axes
_OFFSETS = {"G": 0.0, "A": -0.2, "R": 0.2}  # so that an amber statement and its red partner share a line
_COLOURS = {
    "G": (GREEN, "s", "Green: model and parameters known"),
    "A": (ORANGE, "o", "Amber: model known"),
    "R": (RED, "D", "Red: only a set of models known"),
}


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    return [
        Heading("The capital statements"),
        Text("Each statement answers a different question, so their figures differ."),
        _chart(risk),
        *_steps(risk),
        _claims(risk),
        *_tail_expectation(risk),
    ]


def _title(risk: RiskResult, code: str) -> str:
    title = risk.statements[code].title
    return f"{title} ({_MARK})" if risk.is_marked(code) else title


def brief_table(risk: RiskResult) -> Table:
    """For the terminal."""
    rows = [[code, _title(risk, code), *statement_cells(risk.terms, each)] for code, each in risk.statements.items()]
    columns = ["", "Statement", outcome_label(risk.terms), with_unit("Capital", risk.unit)]
    return Table(columns, rows, stressed=[list(risk.statements).index(risk.headline)])


def _claims(risk: RiskResult) -> Table:
    terms = risk.terms
    outcome_is_capital = terms.values == "losses" and terms.exposure == 1
    rows = []
    for code, each in risk.statements.items():
        cells: Sequence[str] = (
            [statement_capital(each, terms.digits)] if outcome_is_capital else statement_cells(terms, each)
        )
        if each.median_unbiased:
            stand_in = number(each.median_unbiased.capital, terms.digits)
            cells = [*cells[:-1], Number(f"median-unbiased {stand_in}", None)]
        rows.append([code, Claim(_title(risk, code), each.text, each.check.text if each.check else ""), *cells])
    outcome_column = [] if outcome_is_capital else [outcome_label(terms)]
    return Table(["", "What it claims", *outcome_column, with_unit("Capital", terms.unit)], rows)


def _chart(risk: RiskResult) -> Plot:
    shown = {
        code: each
        for code, each in risk.statements.items()
        if each.capital is not None or each.capital_lower is not None
    }
    kinds = sorted({code.lstrip("AR") for code in shown}, key=lambda kind: 0 if kind == "G" else int(kind))
    amounts = (amount for each in shown.values() for amount in (each.capital, each.capital_lower, each.capital_upper))
    every_figure = [amount for amount in amounts if amount is not None]
    figures = [amount for amount in every_figure if not risk.says_little(amount)] or every_figure
    paired = any(code.startswith("R") for code in shown)
    has_arrows = any(map(risk.is_marked, shown))
    has_line = risk.headline_statement.capital is not None and not risk.is_marked(risk.headline)

    def on_axis(capital: float | None) -> float:
        return max(figures) if capital is None else min(capital, max(figures))

    def draw(axes: Axes) -> None:
        if min(figures) > 0 and max(figures) > 8 * min(figures):
            axes.set_xscale("log")
        named = set()
        longest = 0
        for code, statement in shown.items():
            colour, marker, label = _COLOURS[code[0]]
            height = kinds.index(code.lstrip("AR")) + (_OFFSETS[code[0]] if paired else 0)
            end = on_axis(statement.capital_upper if statement.is_interval else statement.capital)
            text = f"{code}  {statement_capital(statement, risk.terms.digits)}"
            if statement.is_interval:
                start = on_axis(statement.capital_lower)
                axes.plot([start, end], [height] * 2, color=colour, lw=4, solid_capstyle="butt")
            if risk.is_marked(code):
                axes.plot(end, height, ">", color=colour, markerfacecolor="white", ms=8)
                text += f" ({_MARK})"
            elif not statement.is_interval:
                axes.plot(end, height, marker, color=colour, label=None if colour in named else label)
                named.add(colour)
            longest = max(longest, len(text))
            axes.annotate(text, (end, height), (7, 0), textcoords="offset points", va="center", size=8, bbox=_BEHIND)
        if has_line:
            axes.axvline(or_nan(risk.headline_statement.capital), color=INK, lw=0.8, ls=":", zorder=1)
        titles = {code.lstrip("AR"): statement.title for code, statement in reversed(shown.items())}
        axes.set_yticks(range(len(kinds)), [titles[kind] for kind in kinds], color=INK)
        axes.set(ylim=(len(kinds) - 0.4, -0.6), xlabel=with_unit("Capital", risk.unit))
        axes.margins(x=0.04)
        room = 1 / (1 - min(0.6, _WIDTH_OF_A_LETTER * (longest + 3)))  # for the labels, right of the greatest figure
        axes.set_xlim(right=(axes.transScale + axes.transLimits).inverted().transform((room, 0))[0])
        plain_ticks(axes.xaxis)
        if has_arrows:  # a tick beyond them would give them a false place on the scale
            axes.set_xticks([tick for tick in axes.get_xticks() if axes.get_xlim()[0] <= tick < max(figures)])
        legend_above(axes)

    caption = "The capital under each statement."
    if has_line:
        caption += f" The dotted line is the headline, {risk.headline}."
    if has_arrows:
        caption += " An arrow stands for a figure that is off the scale."
    return drawing(draw, caption, height=1.1 + len(kinds) * (0.4 if paired else 0.28))


def _steps(risk: RiskResult) -> list[Block]:
    """What each kind of uncertainty adds."""
    if risk.uncertainty is None:
        return []
    routes = (("Bayesian", 10, risk.uncertainty.bayesian), ("Frequentist", 8, risk.uncertainty.frequentist))
    has_drift = any(steps and steps.drift is not None for _, _, steps in routes)
    rows = []
    for route, statement, steps in routes:
        codes = ["A1", f"A{statement}", f"R{statement}"] if risk.robustness else ["A1", f"A{statement}"]
        if steps is None or any(map(risk.is_marked, codes)):
            continue
        added = [number(steps.parameter)]
        if has_drift:
            added.append(Number("not allowed for", None) if steps.drift is None else number(steps.drift))
        if risk.robustness:
            added.append(number(steps.model))
        best_fit, capital = (number(amount, risk.terms.digits) for amount in (steps.best_fit, steps.capital))
        rows.append([f"{route} ({', '.join(codes)})", best_fit, *added, capital])
    columns = ["Route", "Best fit", "Added by parameter uncertainty"]
    if has_drift:
        columns.append("Added by change over time")
    if risk.robustness:
        columns.append("Added by model uncertainty")
    caption = "A step can be negative, where the priors or the other models make the tail lighter than the best fit."
    if risk.peers:
        caption += " The best fit uses no peers, so the Bayesian step for the parameters includes their pull."
    return [Table([*columns, with_unit("Capital", risk.unit)], rows, caption)] if rows else []


def _tail_expectation(risk: RiskResult) -> list[Block]:
    terms, exact = risk.terms, risk.exact
    cte = risk.set_cte.average if risk.set_cte else risk.cte
    beyond = "R10 under the average of the set" if risk.set_cte else "A10"
    capped = "" if cte.cap is None else f", with no outcome worse than {terms.show(cte.cap)},"
    size = "infinite, or too unstable to give" if cte.value is None else terms.show(cte.value)
    text = (
        f"The conditional tail expectation (CTE), the mean outcome beyond {beyond}{capped or ','} is {size}. "
        f"The posterior median of the true CTE is {terms.show(cte.median).replace('undefined', 'infinite')}."
    )
    if exact:
        whose = f"The posterior of the {risk.label} model" if risk.set_cte else "This posterior"
        text += f" {whose} has a closed form, in which A10 is {terms.show(exact.value)}."
    if risk.set_cte is None:
        return [Text(text)]
    members = risk.set_cte.members.items()
    rows = [_tail_row(name, each, terms) for name, each in [*members, ("Average of the set", cte)]]
    caption = (
        "Each member's CTE is beyond its own figure. The average has none if any member with weight has none, however "
        "small that weight is."
    )
    return [Text(text), Table(["Member", "CTE", "Posterior median of the true CTE"], rows, caption, [len(members)])]


def _tail_row(name: str, cte: TailExpectationResult, terms: Terms) -> list[str]:
    value = Number("infinite or unstable", None) if cte.value is None else outcome(terms, cte.value)
    return [name, value, Number("infinite", None) if cte.median is None else outcome(terms, cte.median)]
