"""The return-level plot and table: of the risk's model, or of its robustness set's average and members."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.report.document import Block, Heading, Plot, Table
from bayes_tail.report.numbers import number, outcome, outcome_label, outcome_span
from bayes_tail.report.plots import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    drawing,
    legend_above,
    member_lines,
    outcome_axis,
    plain_ticks,
    points,
)
from bayes_tail.study.results.curves import ReturnLevels
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    if risk.curves is None:
        return []
    curve = risk.curves.return_levels
    return [Heading("Return levels"), _plot(risk, curve), _table(risk, curve), *_member_table(risk, curve)]


def _period_label(risk: RiskResult) -> str:
    return f"Return period ({'years' if risk.outcomes_per_year else 'observations'})"


def _plot(risk: RiskResult, curve: ReturnLevels) -> Plot:
    terms, of_set = risk.terms, risk.set_curves
    shown = of_set or curve
    periods, lower, upper = points(curve.periods), points(shown.lower), points(shown.upper)
    lines = [shown.predictive, *of_set.member_levels.values()] if of_set else [curve.predictive, curve.mle]
    values = np.concatenate([lower, upper, *map(points, lines), curve.observed or ()])
    losses = terms.sign * values[np.isfinite(values)]
    farthest = terms.sign * risk.usefulness.value if risk.usefulness else np.inf
    is_cut = losses.min() < farthest < losses.max()

    def draw(axes: Axes) -> None:
        axes.fill_between(periods, lower, upper, color=BLUE, alpha=0.15, lw=0, label="95% credible band")
        label = "Average of the set" if of_set else "Posterior predictive"
        axes.plot(periods, points(shown.predictive), color=BLUE, label=label)
        if of_set:
            member_lines(axes, periods, of_set.member_levels)
        elif any(value is not None for value in curve.mle):
            axes.plot(periods, points(curve.mle), "--", color=ORANGE, label="Maximum likelihood")
        if curve.observed is not None and curve.observed_periods is not None:
            axes.plot(curve.observed_periods, curve.observed, "o", color=INK, ms=3, label="Data")
        axes.axvline(curve.headline_period, color=GREY, lw=0.8, ls=":")
        mild, severe = terms.sign * losses.min(), terms.sign * min(losses.max(), farthest)
        is_wide = 0 < 12 * min(mild, severe) < max(mild, severe)
        axes.set(xscale="log", xlabel=_period_label(risk), yscale="log" if is_wide else "linear")
        if is_cut:
            axes.set_ylim(mild, severe)
        elif terms.sign < 0:
            axes.invert_yaxis()
        plain_ticks(axes.xaxis)
        outcome_axis(axes.yaxis, terms)
        legend_above(axes)

    caption = (
        "The outcome that is exceeded once in each period; worse is higher. The band is for the true level, and the "
        "dotted line marks the level of the capital figure. The data stand at the periods that their ranks suggest."
    )
    if of_set:
        caption += " The band is that of the average. The broken lines are the members' own predictive levels."
    if is_cut:
        caption += " The plot stops where figures lie too far beyond the record to say much."
    return drawing(draw, caption)


def _table(risk: RiskResult, curve: ReturnLevels) -> Table:
    terms, shown = risk.terms, risk.set_curves or curve
    rows = []
    for years in curve.tabulated:
        index = curve.periods.index(years)
        band = outcome_span(terms, shown.lower[index], shown.upper[index])
        rows.append([number(years), outcome(terms, shown.predictive[index]), band, outcome(terms, curve.mle[index])])
    columns = [
        _period_label(risk),
        f"{outcome_label(terms)}, predictive",
        "95% credible interval",
        "Maximum likelihood",
    ]
    if risk.set_curves:
        return Table(columns, rows, "Averaged over the robustness set, as in R10 and R7.").first_columns(3)
    alone = f"Under the {risk.label} model alone, as in A10, and not the robustness set." if risk.robustness else ""
    table = Table(columns, rows, alone)
    return table.first_columns(3) if risk.outside_model else table


def _member_table(risk: RiskResult, curve: ReturnLevels) -> list[Block]:
    """A row for each member, since a set may have too many for columns."""
    if risk.set_curves is None or not curve.tabulated:
        return []
    places = [curve.periods.index(years) for years in curve.tabulated]
    members = risk.set_curves.member_levels.items()
    rows = [[name, *(outcome(risk.terms, levels[place]) for place in places)] for name, levels in members]
    columns = ["Member", *(f"1 in {years:,}" for years in curve.tabulated)]
    return [Table(columns, rows, "Each member's own predictive levels, at the same periods.")]
