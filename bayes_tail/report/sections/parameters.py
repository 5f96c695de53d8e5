"""Prior against posterior, and the posterior beside the maximum-likelihood fit."""

from __future__ import annotations

from typing import Any

from bayes_tail.core.formatting import one_in
from bayes_tail.report.document import Block, Entry, Heading, Plot, Table
from bayes_tail.report.numbers import number, outcome_label, span, terms_of
from bayes_tail.report.plots import BLUE, ORANGE, drawing, legend_above, plain_ticks, points

_MOST_PANELS = 12


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    mle = risk["mle"] or {"parameters": {}, "se": {}, "profile": {}}
    rows = []
    for name in dict.fromkeys([*risk["priors"], *risk["posterior"]]):
        row = [name.replace("_", " "), risk["priors"].get(name, "follows from the others"), *[""] * 5]
        if summary := risk["posterior"].get(name):
            row[2:4] = number(summary["mean"]), span(number(summary["lower"], 3), number(summary["upper"], 3))
            row[4] = number(mle["parameters"].get(name))
        if name in mle["se"]:
            row[5] = number(mle["se"][name], 2)
        if name in mle["profile"]:
            row[6] = span(*(number(end, 3) for end in mle["profile"][name]))
        rows.append(row)
    columns = [
        "Parameter",
        "Prior",
        "Posterior mean",
        "95% credible",
        "Maximum likelihood",
        "Standard error",
        "95% profile",
    ]
    width = len(columns) if mle["profile"] else 6 if risk["mle"] else 4
    caption = "A positive shape is a heavy tail. " * ("shape" in risk["posterior"])
    caption += "Parameters are on the scale of log returns." * terms_of(risk).compounding
    table = Table(columns[:width], [row[:width] for row in rows], caption)
    return [Heading("Prior and posterior"), *([_densities(risk, results)] if "curves" in risk else []), table]


def _densities(risk: Entry, results: Entry) -> Plot:
    stored, terms = risk["curves"]["densities"], terms_of(risk)
    panels = {
        f"True {one_in(1 - results['level'])} {outcome_label(terms).replace('R', 'r', 1).replace('L', 'l', 1)}": stored[
            "quantile"
        ]
    }
    panels |= {name.replace("_", " "): pair for name, pair in stored["parameters"].items() if name != "variance"}
    shown = list(panels.items())[:_MOST_PANELS]
    columns = 2 if len(shown) in (1, 2, 4) else 3
    rows = -(-len(shown) // columns)

    def draw(every: Any) -> None:
        handles = {}
        for index, (axes, (title, pair)) in enumerate(zip(every, shown, strict=False)):
            handles["Posterior"] = axes.fill_between(pair["at"], points(pair["posterior"]), color=BLUE, alpha=0.5, lw=0)
            if pair["prior"] is not None:
                (handles["Prior"],) = axes.plot(pair["at"], points(pair["prior"]), "--", color=ORANGE)
            axes.set(xlabel=title, yticks=[], ylim=(0, None))
            axes.spines["left"].set_visible(False)
            axes.locator_params(axis="x", nbins=5)
            plain_ticks(axes.xaxis, as_percent=index == 0 and terms.compounding)
        for axes in every[len(shown) :]:
            axes.set_visible(False)
        legend_above(every[0], entries=handles)

    caption = (
        "Densities before and after the data. A panel with no dashed line has a prior that is flat, or no density."
    )
    return drawing(draw, caption, rows=rows, columns=columns, height=0.4 + 1.8 * rows)
