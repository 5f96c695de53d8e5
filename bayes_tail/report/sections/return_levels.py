"""The return-level plot and table."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.report.document import Block, Entry, Heading, Table
from bayes_tail.report.numbers import number, outcome, outcome_label, span, terms_of
from bayes_tail.report.plots import BLUE, GREY, INK, ORANGE, drawing, legend_above, outcome_axis, plain_ticks, points


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    if "curves" not in risk:
        return []
    curve, terms = risk["curves"]["return_levels"], terms_of(risk)
    period = f"Return period ({'years' if risk['outcomes_per_year'] else 'observations'})"

    def draw(axes: Any) -> None:
        periods, lower, upper = (points(curve[key]) for key in ("periods", "lower", "upper"))
        axes.fill_between(periods, lower, upper, color=BLUE, alpha=0.15, lw=0, label="95% credible band")
        axes.plot(periods, points(curve["predictive"]), color=BLUE, label="Posterior predictive")
        if any(value is not None for value in curve["mle"]):
            axes.plot(periods, points(curve["mle"]), "--", color=ORANGE, label="Maximum likelihood")
        if "observed" in curve:
            axes.plot(curve["observed_periods"], curve["observed"], "o", color=INK, ms=3, label="Data")
        axes.axvline(curve["headline_period"], color=GREY, lw=0.8, ls=":")
        least = min([np.nanmin(lower), *curve.get("observed", [])])
        axes.set(xscale="log", xlabel=period, yscale="log" if 0 < 12 * least < np.nanmax(upper) else "linear")
        if terms.sign < 0:
            axes.invert_yaxis()
        plain_ticks(axes.xaxis)
        outcome_axis(axes.yaxis, terms)
        legend_above(axes)

    rows = []
    for index in (curve["periods"].index(years) for years in curve["tabulated"]):
        cells = {key: outcome(terms, curve[key][index]) for key in ("predictive", "lower", "upper", "mle")}
        band = span(*[cells["lower"], cells["upper"]][:: terms.sign])
        rows.append([number(curve["periods"][index]), cells["predictive"], band, cells["mle"]])
    caption = (
        "The outcome that is passed once in each period; worse is higher. The band is for the true level, and the "
        "dotted line marks the level of the capital figure. The data stand at the periods that their ranks suggest."
    )
    columns = [period, f"{outcome_label(terms)}, predictive", "95% credible interval", "Maximum likelihood"]
    alone = f"Under the {risk['label']} model alone, as in A10, and not the robustness set." * ("robustness" in risk)
    return [Heading("Return levels"), drawing(draw, caption), Table(columns, rows, alone)]
