"""The capital statements side by side."""

from __future__ import annotations

from typing import Any

from bayes_tail.core.formatting import figure
from bayes_tail.report.document import Block, Claim, Entry, Heading, Plot, Table, Text
from bayes_tail.report.numbers import number, outcome_label, statement_cells, terms_of, with_unit
from bayes_tail.report.plots import GREEN, INK, ORANGE, RED, drawing, legend_above, plain_ticks

_BEHIND = {"facecolor": "white", "edgecolor": "none", "pad": 1.2}
_WIDTH_OF_A_LETTER = 0.0105  # as a share of the axes
_COLOURS = {
    "G": (GREEN, "s", "Green: model and parameters known"),
    "A": (ORANGE, "o", "Amber: model known"),
    "R": (RED, "D", "Red: only a set of models known"),
}


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    terms, statements = terms_of(risk), risk["statements"]
    rows = [
        [code, Claim(each["title"], each["text"], each.get("check", {}).get("text", "")), *statement_cells(terms, each)]
        for code, each in statements.items()
    ]
    columns = ["", "What it claims", outcome_label(terms), with_unit("Capital", terms.unit)]
    if not terms.compounding and terms.exposure == 1 and terms.sign == 1:
        columns, rows = [*columns[:2], columns[3]], [[*row[:2], row[3]] for row in rows]
    return [
        Heading("The capital statements"),
        Text("Each statement answers a different question, so their figures differ."),
        _chart(risk),
        *_steps(risk),
        Table(columns, rows),
        *_tail_expectation(risk),
    ]


def _chart(risk: Entry) -> Plot:
    statements = risk["statements"]
    shown = {c: s for c, s in statements.items() if s.get("capital") is not None or s.get("capital_lower") is not None}
    kinds = sorted({code.lstrip("AR") for code in shown}, key=lambda kind: 0 if kind == "G" else int(kind))
    keys = ("capital", "capital_lower", "capital_upper")
    figures = [each[key] for each in shown.values() for key in keys if each.get(key) is not None]
    paired = any(code.startswith("R") for code in shown)

    def draw(axes: Any) -> None:
        if min(figures) > 0 and max(figures) > 8 * min(figures):
            axes.set_xscale("log")
        named, longest = set(), 0
        for code, statement in shown.items():
            colour, marker, label = _COLOURS[code[0]]
            height = kinds.index(code.lstrip("AR")) + paired * {"G": 0, "A": -0.2, "R": 0.2}[code[0]]
            if "capital" in statement:
                end, text = statement["capital"], figure(statement["capital"])
                axes.plot(end, height, marker, color=colour, label=None if colour in named else label)
                named.add(colour)
            else:
                end = max(figures) if statement["capital_upper"] is None else statement["capital_upper"]
                text = statement_cells(terms_of(risk), statement)[1]
                axes.plot([statement["capital_lower"], end], [height] * 2, color=colour, lw=4, solid_capstyle="butt")
            text = f"{code}  {text}"
            longest = max(longest, len(text))
            axes.annotate(text, (end, height), (7, 0), textcoords="offset points", va="center", size=8, bbox=_BEHIND)
        if (headline := statements[risk["headline"]]["capital"]) is not None:
            axes.axvline(headline, color=INK, lw=0.8, ls=":", zorder=1)
        titles = {code.lstrip("AR"): statement["title"] for code, statement in reversed(shown.items())}
        axes.set_yticks(range(len(kinds)), [titles[kind] for kind in kinds], color=INK)
        axes.set(ylim=(len(kinds) - 0.4, -0.6), xlabel=with_unit("Capital", risk["unit"]))
        axes.margins(x=0.04)
        room = 1 / (1 - min(0.6, _WIDTH_OF_A_LETTER * (longest + 3)))  # for the labels, right of the greatest figure
        axes.set_xlim(right=(axes.transScale + axes.transLimits).inverted().transform((room, 0))[0])
        plain_ticks(axes.xaxis)
        legend_above(axes)

    caption = f"The capital under each statement. The dotted line is the headline, {risk['headline']}."
    return drawing(draw, caption, height=1.1 + len(kinds) * (0.4 if paired else 0.28))


def _steps(risk: Entry) -> list[Block]:
    """What each kind of uncertainty adds."""
    added, unit = risk.get("uncertainty"), risk["unit"]
    if not added:
        return []
    has_set = "robustness" in risk
    names = {"bayesian": f"Bayesian (A1, A10{', R10' * has_set})"}
    names |= {"frequentist": f"Frequentist (A1, A8{', R8' * has_set})"}
    labels = {"best_fit": "Best fit", "parameter": "Added by parameter uncertainty"}
    labels |= {"model": "Added by model uncertainty"} if has_set else {}
    labels |= {"capital": with_unit("Capital", unit)}
    rows = [[names[route], *(number(steps[key]) for key in labels)] for route, steps in added.items()]
    caption = "A step can be negative, where the priors or the other models make the tail lighter than the best fit."
    return [Table(["Route", *labels.values()], rows, caption)]


def _tail_expectation(risk: Entry) -> list[Block]:
    terms, cte, exact = terms_of(risk), risk["cte"], risk["exact"]
    capped = "" if cte["cap"] is None else f", with no outcome worse than {terms.show(cte['cap'])},"
    size = "infinite, or too unstable to give" if cte["value"] is None else terms.show(cte["value"])
    text = (
        f"The conditional tail expectation (CTE), the mean outcome beyond A10{capped or ','} is {size}. "
        f"The posterior median of the true CTE is {terms.show(cte['median']).replace('undefined', 'infinite')}."
    )
    if exact:
        text += f" This posterior has a closed form, in which A10 is {terms.show(exact['value'])}."
    return [Text(text)]
