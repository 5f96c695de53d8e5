"""Prior against posterior, and the posterior beside the maximum-likelihood fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tail.core.formatting import one_in
from bayes_tail.report.document import Block, Heading, Plot, Table
from bayes_tail.report.numbers import digits_between, number, number_span, outcome_label
from bayes_tail.report.plots import BLUE, ORANGE, legend_above, panel_drawing, plain_ticks, points
from bayes_tail.study.results.curves import Densities
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_PANELS = 12


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    blocks: list[Block] = [Heading("Prior and posterior")]
    if risk.curves:
        blocks.append(_densities(risk.curves.densities, risk, results.level))
    return [*blocks, _table(risk)]


def _table(risk: RiskResult) -> Table:
    mle = risk.mle
    columns = ["Parameter", "Prior", "Posterior mean", "95% credible"]
    if mle:
        columns += ["Maximum likelihood", "Standard error"]
    if mle and mle.profile:
        columns.append("95% profile")
    vectors = {_vector_of(name) for name in risk.posterior} - risk.posterior.keys()
    rows = []
    for name in dict.fromkeys([*risk.priors, *risk.posterior]):
        if name in vectors:  # each of its elements has a row
            continue
        summary = risk.posterior.get(name)
        prior = risk.priors.get(name) or risk.priors.get(_vector_of(name), "follows from the others")
        row = [name.replace("_", " "), prior]
        digits = digits_between(summary.lower, summary.upper) if summary else 4
        row += [number(summary.mean, digits), number_span(summary.lower, summary.upper, 3)] if summary else ["", ""]
        if mle:
            row.append(number(mle.parameters.get(name), digits) if summary else "")
            row.append(number(mle.se[name], 2) if name in mle.se else "")
        if mle and mle.profile:
            row.append(number_span(*mle.profile[name], 3) if name in mle.profile else "")
        rows.append(row)
    caption = ""
    if "shape" in risk.posterior and not risk.outside_model:
        caption += "A positive shape is a heavy tail. "
    if risk.terms.compounding and not risk.outside_model:
        caption += "Parameters are on the scale of log returns."
    return Table(columns, rows, caption)


def _vector_of(name: str) -> str:
    """beta for beta[0]."""
    return name.partition("[")[0]


def _densities(stored: Densities, risk: RiskResult, level: float) -> Plot:
    terms = risk.terms
    label = outcome_label(terms).replace("Return", "return").replace("Lo", "lo", 1)
    panels = {f"True {one_in(1 - level)} {label}": stored.quantile}
    panels |= {name.replace("_", " "): pair for name, pair in stored.parameters.items() if name != "variance"}
    shown = list(panels.items())[:_MOST_PANELS]
    columns = 2 if len(shown) in (1, 2, 4) else 3
    rows = math.ceil(len(shown) / columns)

    def draw(every: Sequence[Axes]) -> None:
        handles: dict[str, Artist] = {}
        for index, (axes, (title, pair)) in enumerate(zip(every, shown, strict=False)):
            handles["Posterior"] = axes.fill_between(pair.at, points(pair.posterior), color=BLUE, alpha=0.5, lw=0)
            if pair.prior is not None:
                (handles["Prior"],) = axes.plot(pair.at, points(pair.prior), "--", color=ORANGE)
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
    if risk.outside_model:
        caption = "Posterior densities. The priors are the model's own, and are not drawn."
        if len(panels) > len(shown):
            caption += f" The first {len(shown) - 1} parameters are shown."
    return panel_drawing(draw, caption, rows=rows, columns=columns, height=0.4 + 1.8 * rows)
