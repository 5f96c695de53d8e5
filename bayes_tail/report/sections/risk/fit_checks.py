"""Whether the model could have produced the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Block, Heading, Plot, Table
from bayes_tail.report.numbers import outcome, outcome_label, outcome_span, share
from bayes_tail.report.plots import BLUE, INK, drawing, legend_above, member_lines, outcome_axis, points
from bayes_tail.study.results.curves import QuantilePlot
from bayes_tail.study.results.risk import PredictiveChecks, RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    blocks: list[Block] = []
    if risk.set_curves and risk.set_curves.quantile_plot:
        blocks.append(_quantile_plot(risk.set_curves.quantile_plot, risk.terms, risk.set_curves.member_expected))
    elif risk.curves and risk.curves.quantile_plot:
        blocks.append(_quantile_plot(risk.curves.quantile_plot, risk.terms, {}))
    table = _predictive_checks(risk.predictive_checks, risk.terms)
    if table.rows:
        blocks.append(table)
    return [Heading("Does the model fit?"), *blocks] if blocks else []


def _predictive_checks(checks: PredictiveChecks, terms: Terms) -> Table:
    rows = []
    for stage, check in (("Posterior", checks.posterior), ("Prior", checks.prior)):
        for row in check.rows if check else ():
            simulated = outcome_span(terms, row.lower, row.upper)
            rows.append([stage, row.statistic, outcome(terms, row.observed), simulated, share(row.p_value, 2)])
    caption = (
        "Predictive checks on simulated histories as long as the real one. A share near 0% or 100% shows a misfit."
    )
    if checks.prior and checks.prior.held:
        held = " and ".join(checks.prior.held)
        caption += f" The prior check holds {held} at the data's own value, as their priors are too vague to simulate."
    columns = ["Simulated from", outcome_label(terms), "Observed", "95% of simulations", "Share at least as bad"]
    return Table(columns, rows, caption)


def _quantile_plot(stored: QuantilePlot, terms: Terms, members: Mapping[str, Sequence[float]]) -> Plot:
    model = "the average of the set" if members else "the model"

    def draw(axes: Axes) -> None:
        expected, mild, severe, observed = points([stored.expected, stored.mild, stored.severe, stored.observed])
        axes.fill_between(expected, mild, severe, color=BLUE, alpha=0.15, lw=0, label="95% of simulated histories")
        axes.plot(expected, expected, color=BLUE, lw=1, label="Perfect fit")
        member_lines(axes, expected, members)
        axes.plot(expected, observed, "o", color=INK, ms=3, label="Data")
        if 0 < 12 * min(mild.min(), observed.min()) < severe.max():
            axes.set(xscale="log", yscale="log")
        outcome_axis(axes.xaxis, terms, f"{outcome_label(terms)}, expected under {model}")
        outcome_axis(axes.yaxis, terms, f"{outcome_label(terms)}, observed")
        legend_above(axes)

    caption = f"The ordered data against {model}. Runs of points outside the band show where it misfits."
    if members:
        caption += " Each broken line is where one member expects the data to lie."
    return drawing(draw, caption)
