"""The return-level plot and table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.report.document import Block, Heading, Table
from bayes_tail.report.numbers import number, outcome, outcome_label, outcome_span
from bayes_tail.report.plots import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    drawing,
    legend_above,
    outcome_axis,
    plain_ticks,
    points,
)
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    if risk.curves is None:
        return []
    curve, terms = risk.curves.return_levels, risk.terms
    period = f"Return period ({'years' if risk.outcomes_per_year else 'observations'})"

    def draw(axes: Axes) -> None:
        periods, lower, upper = points(curve.periods), points(curve.lower), points(curve.upper)
        axes.fill_between(periods, lower, upper, color=BLUE, alpha=0.15, lw=0, label="95% credible band")
        axes.plot(periods, points(curve.predictive), color=BLUE, label="Posterior predictive")
        if any(value is not None for value in curve.mle):
            axes.plot(periods, points(curve.mle), "--", color=ORANGE, label="Maximum likelihood")
        if curve.observed is not None and curve.observed_periods is not None:
            axes.plot(curve.observed_periods, curve.observed, "o", color=INK, ms=3, label="Data")
        axes.axvline(curve.headline_period, color=GREY, lw=0.8, ls=":")
        least = min([np.nanmin(lower), *(curve.observed or ())])
        axes.set(xscale="log", xlabel=period, yscale="log" if 0 < 12 * least < np.nanmax(upper) else "linear")
        if terms.sign < 0:
            axes.invert_yaxis()
        plain_ticks(axes.xaxis)
        outcome_axis(axes.yaxis, terms)
        legend_above(axes)

    rows = []
    for years in curve.tabulated:
        index = curve.periods.index(years)
        band = outcome_span(terms, curve.lower[index], curve.upper[index])
        rows.append([number(years), outcome(terms, curve.predictive[index]), band, outcome(terms, curve.mle[index])])
    caption = (
        "The outcome that is exceeded once in each period; worse is higher. The band is for the true level, and the "
        "dotted line marks the level of the capital figure. The data stand at the periods that their ranks suggest."
    )
    columns = [period, f"{outcome_label(terms)}, predictive", "95% credible interval", "Maximum likelihood"]
    alone = f"Under the {risk.label} model alone, as in A10, and not the robustness set." if risk.robustness else ""
    table = Table(columns, rows, alone)
    return [Heading("Return levels"), drawing(draw, caption), table.first_columns(3) if risk.outside_model else table]
