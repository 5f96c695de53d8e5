"""The capital statements side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayes_tail.core.records import or_nan
from bayes_tail.report.document import Block, Claim, Heading, Plot, Table, Text
from bayes_tail.report.numbers import number, outcome_label, statement_capital, statement_cells, with_unit
from bayes_tail.report.plots import GREEN, INK, ORANGE, RED, drawing, legend_above, plain_ticks, points
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        _tail_expectation(risk),
    ]


def brief_table(risk: RiskResult) -> Table:
    """For the terminal."""
    rows = [[code, each.title, *statement_cells(risk.terms, each)] for code, each in risk.statements.items()]
    columns = ["", "Statement", outcome_label(risk.terms), with_unit("Capital", risk.unit)]
    return Table(columns, rows, stressed=[list(risk.statements).index(risk.headline)])


def _claims(risk: RiskResult) -> Table:
    terms = risk.terms
    outcome_is_capital = terms.values == "losses" and terms.exposure == 1
    rows = []
    for code, each in risk.statements.items():
        cells = [statement_capital(each)] if outcome_is_capital else statement_cells(terms, each)
        rows.append([code, Claim(each.title, each.text, each.check.text if each.check else ""), *cells])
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
    figures = [amount for amount in amounts if amount is not None]
    paired = any(code.startswith("R") for code in shown)

    def draw(axes: Axes) -> None:
        if min(figures) > 0 and max(figures) > 8 * min(figures):
            axes.set_xscale("log")
        named = set()
        longest = 0
        for code, statement in shown.items():
            colour, marker, label = _COLOURS[code[0]]
            height = kinds.index(code.lstrip("AR")) + (_OFFSETS[code[0]] if paired else 0)
            if not statement.is_interval:
                end = or_nan(statement.capital)
                axes.plot(end, height, marker, color=colour, label=None if colour in named else label)
                named.add(colour)
            else:
                end = max(figures) if statement.capital_upper is None else statement.capital_upper
                axes.plot(
                    points([statement.capital_lower, end]), [height] * 2, color=colour, lw=4, solid_capstyle="butt"
                )
            text = f"{code}  {statement_capital(statement)}"
            longest = max(longest, len(text))
            axes.annotate(text, (end, height), (7, 0), textcoords="offset points", va="center", size=8, bbox=_BEHIND)
        if (headline := risk.headline_statement.capital) is not None:
            axes.axvline(headline, color=INK, lw=0.8, ls=":", zorder=1)
        titles = {code.lstrip("AR"): statement.title for code, statement in reversed(shown.items())}
        axes.set_yticks(range(len(kinds)), [titles[kind] for kind in kinds], color=INK)
        axes.set(ylim=(len(kinds) - 0.4, -0.6), xlabel=with_unit("Capital", risk.unit))
        axes.margins(x=0.04)
        room = 1 / (1 - min(0.6, _WIDTH_OF_A_LETTER * (longest + 3)))  # for the labels, right of the greatest figure
        axes.set_xlim(right=(axes.transScale + axes.transLimits).inverted().transform((room, 0))[0])
        plain_ticks(axes.xaxis)
        legend_above(axes)

    caption = f"The capital under each statement. The dotted line is the headline, {risk.headline}."
    return drawing(draw, caption, height=1.1 + len(kinds) * (0.4 if paired else 0.28))


def _steps(risk: RiskResult) -> list[Block]:
    """What each kind of uncertainty adds."""
    if risk.uncertainty is None:
        return []
    routes = (("Bayesian", 10, risk.uncertainty.bayesian), ("Frequentist", 8, risk.uncertainty.frequentist))
    rows = []
    for route, statement, steps in routes:
        if steps and risk.robustness:
            amounts = steps.best_fit, steps.parameter, steps.model, steps.capital
            rows.append([f"{route} (A1, A{statement}, R{statement})", *map(number, amounts)])
        elif steps:
            rows.append([f"{route} (A1, A{statement})", *map(number, (steps.best_fit, steps.parameter, steps.capital))])
    columns = ["Route", "Best fit", "Added by parameter uncertainty"]
    if risk.robustness:
        columns.append("Added by model uncertainty")
    caption = "A step can be negative, where the priors or the other models make the tail lighter than the best fit."
    return [Table([*columns, with_unit("Capital", risk.unit)], rows, caption)] if rows else []


def _tail_expectation(risk: RiskResult) -> Text:
    terms, cte, exact = risk.terms, risk.cte, risk.exact
    capped = "" if cte.cap is None else f", with no outcome worse than {terms.show(cte.cap)},"
    size = "infinite, or too unstable to give" if cte.value is None else terms.show(cte.value)
    text = (
        f"The conditional tail expectation (CTE), the mean outcome beyond A10{capped or ','} is {size}. "
        f"The posterior median of the true CTE is {terms.show(cte.median).replace('undefined', 'infinite')}."
    )
    if exact:
        text += f" This posterior has a closed form, in which A10 is {terms.show(exact.value)}."
    return Text(text)
