"""The plots of a diagnosis. All are on the loss scale."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.data.terms import Terms
from bayes_tail.explore.findings import Autocorrelations, Findings
from bayes_tail.numerics.backend import Array
from bayes_tail.report.document import Plot
from bayes_tail.report.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, drawing, panel_drawing, plain_ticks, points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_Z = 1.96
_MEASURES = {
    "value": "Loss",
    "spread": "Distance from the trend line",
    "median": "Median loss",
    "bad": "1-in-10 loss",
    "count": "Losses a year",
}


def _loss_axis(axis: Axis, found: Findings, label: str | None = None) -> None:
    terms = Terms(found.values)
    own = "Loss (minus the log return)" if terms.compounding else "Loss" if terms.sign > 0 else "Loss (minus the value)"
    axis.set_label_text(own if label is None else label)
    plain_ticks(axis, as_percent=terms.compounding)


def _time_axis(axes: Axes, found: Findings) -> None:
    axes.set_xlabel("Row" if found.rows_are == "undated" else "Year")
    axes.locator_params(axis="x", integer=True, nbins="auto")
    if found.rows_are == "undated":
        plain_ticks(axes.xaxis)


def _band(axes: Axes, along: Array, middle: Array, errors: Array, *, marker: str = "") -> None:
    axes.fill_between(along, middle - _Z * errors, middle + _Z * errors, color=BLUE, alpha=0.15, lw=0)
    axes.plot(along, middle, color=BLUE, marker=marker, ms=3, lw=1.4)


def history(found: Findings) -> Plot:
    outline, chosen = found.outline, found.start.chosen

    def draw(axes: Axes) -> None:
        times, least, greatest = points(outline.times), points(outline.least), points(outline.greatest)
        if len(times) == found.n <= 300:
            axes.plot(times, greatest, "o", color=BLUE, ms=3.5)
        else:
            axes.vlines(times, np.minimum(least, 0), np.maximum(greatest, 0), color=BLUE, lw=0.9)
        if chosen:
            axes.axhline(chosen.threshold, color=RED, lw=1, ls="--")
        _time_axis(axes, found)
        _loss_axis(axes.yaxis, found)

    caption = "The history; worse is higher." + (" The dashed line is the start of the tail." if chosen else "")
    return drawing(draw, caption, height=2.6)


def against_normal(found: Findings) -> Plot:
    quantiles = found.tail.normal_quantiles

    def draw(axes: Axes) -> None:
        scores = points(quantiles.scores)
        axes.fill_between(scores, points(quantiles.lower), points(quantiles.upper), color=ORANGE, alpha=0.25, lw=0)
        axes.plot(scores, points(quantiles.normal), color=ORANGE, lw=1.2, label="Normal, with its 95% band")
        axes.plot(scores, points(quantiles.losses), "o", color=INK, ms=3, label="Data")
        axes.set(title="Normal Q-Q plot", xlabel="Normal score (standard deviations)")
        axes.legend(loc="upper left")
        _loss_axis(axes.yaxis, found)

    caption = "Normal data would follow the line. Points that rise above it on the right are a heavier tail of losses."
    return drawing(draw, caption, height=3.3)


def shapes(found: Findings) -> Plot:
    paths, laws = found.tail.estimators, found.tail.power_laws

    def estimators(axes: Axes) -> None:
        drawn = {"Pickands": paths.pickands, "Moment": paths.moment, "Hill": paths.hill}
        for (name, path), colour in zip(drawn.items(), (ORANGE, GREEN, BLUE), strict=True):
            marker = "o" if len(path) < 15 else ""
            axes.plot(paths.counts, points(path), color=colour, lw=1.2, marker=marker, ms=3, label=name)
        axes.axhline(0, color=GREY, lw=0.8)
        bottom, top = axes.get_ylim()
        axes.set(title="Shape, from the worst losses", xlabel="Number of losses used", ylabel="Shape")
        axes.set(ylim=(max(bottom, -1.5), min(top, 2.5)), xscale="log" if paths.counts[-1] > 60 else "linear")
        axes.legend(ncols=3, columnspacing=1, handlelength=1.2)
        plain_ticks(axes.xaxis)
        if paths.counts[-1] > 900:
            axes.set_xticks(10 ** np.arange(1, np.log10(paths.counts[-1]) + 0.1))

    def both(panels: Sequence[Axes]) -> None:
        estimators(panels[0])
        axes, law = panels[1], laws[0]
        losses = points(law.losses)
        axes.plot(losses, law.ranks, "o", color=INK, ms=2.5)
        for name, line, colour in (("Ordinary", law.ordinary, BLUE), ("Weighted", law.weighted, ORANGE)):
            ranks = np.exp(line.constant - line.index * np.log(losses[[0, -1]]))
            axes.plot(losses[[0, -1]], ranks, color=colour, lw=1.2, label=f"{name}: {line.index:.2f}")
        axes.set(title="Power-law regression", xscale="log", yscale="log", ylabel="Rank")
        axes.legend(title="Index")
        _loss_axis(axes.xaxis, found)
        plain_ticks(axes.yaxis)

    caption = "Read the shape where the estimates level off: above 0 is a heavy tail. Pickands' is the noisiest."
    if not laws:
        return drawing(estimators, caption, height=3.2)
    return panel_drawing(both, f"{caption} On the right, a power tail is a straight line.", columns=2, height=3.3)


def thresholds(found: Findings) -> Plot:
    start = found.start
    fits = [fit for fit in start.candidates if fit.shape is not None]

    def mean_excess(axes: Axes) -> None:
        excess = start.mean_excess
        _band(axes, points(excess.thresholds), points(excess.mean), points(excess.se))
        axes.set_title("Mean excess")
        finish(axes, in_losses=True)

    def finish(axes: Axes, *, in_losses: bool) -> None:
        if start.chosen:
            axes.axvline(start.chosen.threshold, color=RED, lw=1, ls="--")
        axes.locator_params(axis="x", nbins=4)
        _loss_axis(axes.xaxis, found, "Threshold")
        if in_losses:
            _loss_axis(axes.yaxis, found, "")

    def all_three(panels: Sequence[Axes]) -> None:
        mean_excess(panels[0])
        curves = {
            "Shape": [(fit.threshold, fit.shape, fit.shape_se) for fit in fits],
            "Modified scale": [(fit.threshold, fit.modified_scale, fit.modified_scale_se) for fit in fits],
        }
        for axes, (title, curve) in zip(panels[1:], curves.items(), strict=True):
            _band(axes, *np.array(curve, dtype=float).T, marker="o")
            axes.set_title(title)
            finish(axes, in_losses=title != "Shape")

    caption = "Beyond the start of the tail, the mean excess is a straight line, which rises if the tail is heavy"
    if len(fits) < 2:
        return drawing(mean_excess, f"{caption}. The band is 95%.", height=3)
    caption += ", and the fitted shape and modified scale stay level within their 95% bands."
    return panel_drawing(all_three, caption, columns=3, height=3)


def autocorrelations(correlations: Autocorrelations) -> Plot:
    def draw(panels: Sequence[Axes]) -> None:
        series = {"the values": points(correlations.values), "their sizes": points(correlations.sizes)}
        for axes, (title, heights) in zip(panels, series.items(), strict=True):
            axes.axhspan(-correlations.band, correlations.band, color=ORANGE, alpha=0.25, lw=0)
            axes.bar(np.arange(1, len(heights) + 1), heights, color=BLUE, width=0.6)
            axes.set(title=f"Autocorrelation of {title}", xlabel="Lag (observations)")
            axes.locator_params(axis="x", integer=True)
        panels[1].sharey(panels[0])
        panels[0].autoscale()

    caption = "A size is the distance from the median. For independent data, about 19 bars in 20 stay inside the band."
    return panel_drawing(draw, caption, columns=2, height=2.8)


def trends(found: Findings) -> Plot:
    measures = found.trend.measures

    def draw(panels: Sequence[Axes]) -> None:
        for axes, measure in zip(panels, measures, strict=True):
            ends = points(measure.times)[[0, -1]]
            axes.plot(measure.times, measure.series, "o", color=INK, ms=3)
            axes.plot(ends, measure.intercept + measure.slope * ends, color=RED if measure.found else GREY)
            p_value = "< 0.001" if measure.p_value < 0.001 else f"= {measure.p_value:.3f}"
            axes.set_title(f"{_MEASURES[measure.of]} (p {p_value})")
            _time_axis(axes, found)
            if measure.of == "count":
                plain_ticks(axes.yaxis)
            else:
                _loss_axis(axes.yaxis, found, "")

    caption = (
        f"Measured {found.trend.grouping}. The lines are Theil and Sen's, and the test is Mann and Kendall's, "
        "widened for runs of good and bad periods. A line is red where its trend is beyond chance."
    )
    return panel_drawing(draw, caption, columns=len(measures), height=2.8)
