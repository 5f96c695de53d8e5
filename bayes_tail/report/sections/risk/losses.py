"""From a raw loss history to the figure: past years, frequency, the tail of one loss, thresholds and trends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.data.terms import Terms
from bayes_tail.report.document import Block, Heading, Number, Plot, Table, Text
from bayes_tail.report.numbers import number, outcome, outcome_label, outcome_span, share
from bayes_tail.report.plots import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    drawing,
    legend_above,
    outcome_axis,
    panel_drawing,
    plain_ticks,
    points,
)
from bayes_tail.study.results.bands import Band
from bayes_tail.study.results.history import (
    CovariateEffect,
    FittedTail,
    FrequencyResult,
    PastYears,
    ThresholdResult,
    TotalCheck,
)
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FREQUENCIES = {"poisson": "Poisson", "negative-binomial": "negative binomial", "hmm": "hidden Markov"}


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    history, terms, level = risk.history, risk.terms, results.level
    if history is None:
        return []
    blocks: list[Block] = []
    if history.years and history.years.year:
        blocks.append(_years(risk, history.years, level))
    if history.simulation:
        blocks.append(_simulation(history.simulation, terms, level))
    if blocks:
        blocks.insert(0, Heading("Past years and next year"))
    if history.frequency:
        blocks += [Heading("How many losses"), *_frequency(history.frequency, terms)]
    if history.tail:
        blocks += [Heading("How large a loss"), _tail(history.tail, terms)]
    if history.thresholds:
        blocks += [Heading("Where the tail starts"), *_thresholds(history.thresholds, terms, level)]
    if history.covariates:
        blocks += [Heading("Trends and covariates"), *_covariates(history.covariates, terms, history.of_exceedances)]
    return blocks


def _years(risk: RiskResult, years: PastYears, level: float) -> Plot:
    terms, bound = risk.terms, risk.statements["A10"].value
    what = "total" if risk.basis == "annual-total" else "worst outcome"

    def draw(axes: Axes) -> None:
        axes.bar(years.year, years.outcome, color=BLUE, alpha=0.7, label=f"The year's {what}")
        if bound is not None:
            axes.axhline(bound, color=ORANGE, ls="--", label=f"Predictive {one_in(1 - level)} for next year")
        if terms.sign < 0:
            axes.invert_yaxis()
        axes.set_xlabel("Year")
        axes.locator_params(axis="x", integer=True)
        outcome_axis(axes.yaxis, terms)
        legend_above(axes)

    caption = f"The {what} of each year, after any revaluation, cap or limit and at that year's own exposure."
    return drawing(draw, caption, height=3.0)


def _simulation(simulation: TotalCheck, terms: Terms, level: float) -> Text:
    text = (
        f"A typical year totals {terms.show(simulation.median)}. The distribution of the total is computed by "
        f"Fourier inversion for each posterior draw. As a check, {simulation.years:,} years were simulated, each "
        f"under one draw: {percent(simulation.share_beyond)} of them exceeded {terms.show(simulation.total)}, "
        f"against the {percent(1 - level)} intended (standard error {percent(simulation.standard_error, 2)})."
    )
    if simulation.largest_loss_share:
        text += f" In those years, the largest loss was typically {simulation.largest_loss_share:.0%} of the total."
    return Text(text)


def _frequency(frequency: FrequencyResult, terms: Terms) -> list[Block]:
    coming, volume = frequency.next_year, frequency.future_exposure
    what = "losses" if frequency.above is None else f"losses beyond {terms.show(frequency.above)}"
    exposure = "" if volume == 1 else f", at {figure(volume, 3)} times the exposure,"
    text = Text(
        f"There were {frequency.counted:,} {what} in {figure(frequency.exposure_years, 3)} years. Under the "
        f"{_FREQUENCIES[frequency.kind]} model, next year{exposure} has {figure(coming.mean, 3)} on average, and "
        f"between {coming.lower:,.0f} and {coming.upper:,.0f} with a chance of at least 95%."
    )
    years, counts = frequency.year, frequency.count
    if years is None or counts is None:
        return [text]

    def draw(axes: Axes) -> None:
        if frequency.lower and frequency.upper:
            low, high = points(frequency.lower), points(frequency.upper)
            axes.bar(years, high - low, 1.0, low, color=BLUE, label="95% of years under the model", alpha=0.15, lw=0)
        for state, rate in enumerate(frequency.state_rates or ()):
            axes.axhline(rate, color=BLUE, ls="--", lw=1.2, label=None if state else "The rate in each state")
        axes.plot(years, counts, "o", color=INK, ms=4, label="Observed", clip_on=False)
        axes.set(xlabel="Year", ylabel="Number of losses", ylim=(0, 1.08 * axes.get_ylim()[1]))
        axes.locator_params(integer=True)
        legend_above(axes)

    caption = f"The number of {what} in each year. A steady rise or fall is a change that the model does not carry on."
    return [text, drawing(draw, caption, height=2.8)]


def _tail(tail: FittedTail, terms: Terms) -> Plot:
    def draw(axes: Axes) -> None:
        sizes, least = points(tail.size), min(tail.observed_share) / 5
        lower = np.maximum(points(tail.lower), least / 10)
        axes.fill_between(sizes, lower, tail.upper, color=BLUE, label="95% credible band", alpha=0.15, lw=0)
        axes.plot(sizes, np.maximum(points(tail.median), least / 10), color=BLUE, label="Posterior median")
        axes.plot(tail.observed, tail.observed_share, "o", color=INK, ms=3, label="Data")
        axes.set(yscale="log", ylim=(least, 1.3), ylabel="Share that are worse")
        axes.set_xscale("log" if 0 < 5 * sizes[0] < sizes[-1] else "linear")
        if terms.sign < 0:
            axes.invert_xaxis()
        plain_ticks(axes.yaxis, as_percent=True)
        outcome_axis(axes.xaxis, terms)
        legend_above(axes)

    caption = f"The {tail.exceedances:,} losses beyond {terms.show(tail.threshold)}, against the fitted tail."
    if tail.censored:
        caption += f" Of them, {tail.censored:,} stand at a policy limit: they are allowed for, but not drawn."
    return drawing(draw, caption, height=3.2)


def _thresholds(rows: Sequence[ThresholdResult], terms: Terms, level: float) -> list[Block]:
    name = one_in(1 - level)
    shapes = [row.shape for row in rows if row.shape]

    def draw(panels: Sequence[Axes]) -> None:
        places = range(len(rows))
        panels[0].bar(places, [row.weight for row in rows], color=BLUE, alpha=0.7)
        panels[0].set_title("Weight")
        plain_ticks(panels[0].yaxis, as_percent=True)
        if shapes:
            _draw_bands(panels[1], shapes, "Shape")
        _draw_bands(panels[-1], [row.quantile for row in rows], f"True {name}")
        plain_ticks(panels[-1].yaxis, as_percent=terms.compounding)
        if terms.sign < 0:
            panels[-1].invert_yaxis()
        for axes in panels:
            labels = [terms.show(row.threshold).split(" ")[0] for row in rows]
            axes.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor")
            axes.set_xlabel("Threshold")

    best = max(row.score for row in rows)
    cells = [
        [
            outcome(terms, row.threshold),
            number(row.exceedances, 7),
            number(round(row.score - best, 2)),
            share(row.weight, 2),
            outcome(terms, row.quantile.median),
            outcome_span(terms, row.quantile.lower, row.quantile.upper),
        ]
        for row in rows
    ]
    caption = (
        "Each threshold is scored by how well it predicts every observation when that one is left out, with all that "
        "lie below the highest threshold counted only as below it. The score is a log density, less the best one."
    )
    columns = ["Threshold", "Exceedances", "Score", "Weight", f"True {name}, median", "95% credible"]
    plot = panel_drawing(
        draw, "What each threshold says alone, with 95% ranges.", columns=3 if shapes else 2, height=2.8
    )
    return [plot, Table(columns, cells, caption)]


def _draw_bands(axes: Axes, bands: Sequence[Band], title: str) -> None:
    places = range(len(bands))
    lower, upper = points([band.lower for band in bands]), points([band.upper for band in bands])
    axes.vlines(places, lower, upper, color=BLUE, alpha=0.4, lw=3)
    axes.plot(places, points([band.median for band in bands]), "o", color=BLUE)
    axes.set_title(title)


def _covariates(covariates: Sequence[CovariateEffect], terms: Terms, is_tail: bool) -> list[Block]:
    what = "exceedance" if is_tail else "outcome"

    def draw(panels: Sequence[Axes]) -> None:
        for axes, each in zip(panels, covariates, strict=False):
            axes.plot(each.values, each.observed, "o", color=INK, ms=3, label="Data")
            for curve, colour, label in ((each.middle, BLUE, f"Median {what}"), (each.high, ORANGE, "Worst 1 in 10")):
                axes.fill_between(each.grid, curve.lower, curve.upper, color=colour, alpha=0.15, lw=0)
                axes.plot(each.grid, curve.median, color=colour, label=label)
            axes.axvline(each.at, color=GREY, lw=1, ls=":", label="Predicted for")
            axes.set_xlabel(each.name)
            if 0 < 12 * min(each.observed + each.middle.lower) < max(each.observed):
                axes.set_yscale("log")
            if terms.sign < 0:
                axes.invert_yaxis()
            outcome_axis(axes.yaxis, terms, outcome_label(terms))
        for axes in panels[len(covariates) :]:
            axes.set_visible(False)
        legend_above(panels[0])

    caption = "The fitted levels with 95% credible bands."
    if len(covariates) > 1:
        caption += " The levels and the data are both moved to the other covariates' predicted values."
    columns = min(len(covariates), 2)
    rows = math.ceil(len(covariates) / columns)
    cells = [
        [
            each.name,
            "loc" if slope.startswith("loc_") else "scale",
            Number(f"{each.at:g}", each.at),
            _chance(chance),
        ]
        for each in covariates
        for slope, chance in each.worsening.items()
    ]
    heads = ["Covariate", "Acts on", "Predicted for", "Chance that losses worsen as it rises"]
    return [panel_drawing(draw, caption, rows=rows, columns=columns, height=0.3 + 3.0 * rows), Table(heads, cells)]


def _chance(chance: float) -> Number:
    """A share of a few thousand draws cannot show certainty."""
    return share(chance, 2) if 0.005 < chance < 0.995 else Number("over 99%" if chance > 0.5 else "under 1%", chance)
