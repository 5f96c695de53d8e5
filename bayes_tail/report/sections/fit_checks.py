"""Whether the model could have produced the data."""

from __future__ import annotations

from typing import Any

from bayes_tail.report.document import Block, Entry, Heading, Plot, Table
from bayes_tail.report.numbers import outcome, outcome_label, share, span, terms_of
from bayes_tail.report.plots import BLUE, INK, drawing, legend_above, outcome_axis, points


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    terms, checks = terms_of(risk), risk["predictive_checks"]
    blocks: list[Block] = [_quantile_plot(risk)] if risk.get("curves", {}).get("quantile_plot") else []
    rows = [
        [
            stage.capitalize(),
            row["statistic"],
            outcome(terms, row["observed"]),
            span(*[outcome(terms, row[end]) for end in ("lower", "upper")][:: terms.sign]),
            share(row["p_value"], 2),
        ]
        for stage in ("posterior", "prior")
        for row in (checks[stage] or {"rows": []})["rows"]
    ]
    caption = (
        "Predictive checks on simulated histories as long as the real one. A share near 0% or 100% shows a misfit."
    )
    if checks["prior"] and checks["prior"]["held"]:
        held = " and ".join(checks["prior"]["held"])
        caption += f" The prior check holds {held} at the data's own value, as their priors are too vague to simulate."
    columns = ["Simulated from", outcome_label(terms), "Observed", "95% of simulations", "Share at least as bad"]
    blocks += [Table(columns, rows, caption)] if rows else []
    return [Heading("Does the model fit?"), *blocks] if blocks else []


def _quantile_plot(risk: Entry) -> Plot:
    stored, terms = risk["curves"]["quantile_plot"], terms_of(risk)

    def draw(axes: Any) -> None:
        expected, mild, severe, observed = (points(stored[key]) for key in ("expected", "mild", "severe", "observed"))
        axes.fill_between(expected, mild, severe, color=BLUE, alpha=0.15, lw=0, label="95% of simulated histories")
        axes.plot(expected, expected, color=BLUE, lw=1, label="Perfect fit")
        axes.plot(expected, observed, "o", color=INK, ms=3, label="Data")
        if 0 < 12 * min(mild.min(), observed.min()) < severe.max():
            axes.set(xscale="log", yscale="log")
        outcome_axis(axes.xaxis, terms, f"{outcome_label(terms)}, expected under the model")
        outcome_axis(axes.yaxis, terms, f"{outcome_label(terms)}, observed")
        legend_above(axes)

    return drawing(draw, "The ordered data against the model. Runs of points outside the band show where it misfits.")
