"""The copula: what it rests on, its parameters, its tails, and its rivals."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.core.formatting import figure, one_in
from bayes_tail.dependence.results import MeasureSummary
from bayes_tail.portfolio.results import DependenceResult
from bayes_tail.report.document import Block, Heading, Number, Section, Table, Text
from bayes_tail.report.numbers import BLANK, decimals, median_with_range, number, number_span, p_value, share
from bayes_tail.report.plots import COLOURS, GREY, INK, legend_above, panel_drawing, plain_ticks, points
from bayes_tail.report.sections.risk.experts import influence_table
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 45
_ALIKE = 0.02  # Monte Carlo error alone spreads the pairs' measured taus nearly this far


def dependence_sections(results: StudyResults) -> list[Section]:
    found = results.dependence
    if found is None or results.total is None:
        return []
    if found.copula == "independence" and len(found.robustness) == 1 and not found.data:
        return [
            Section("Dependence", [Text("The risks are taken to be independent. Nothing in this study tests that.")])
        ]
    blocks = [
        *_basis(found),
        *_reading(found),
        _parameters(found),
        *_answers(found),
        *_influence(found, results.total.unit),
        *_pairs(found, results.level),
        *_joint_tails(found),
        *_robustness(found),
        *_candidates(found),
    ]
    return [Section("Dependence", blocks)]


def _basis(found: DependenceResult) -> list[Block]:
    data = found.data
    sources = [f"{found.n:,} paired observations (joined by {data.joined_on})"] if data else []
    if found.experts:
        sources.append("the experts' answers below")
    text = f"The losses are joined by the {found.label} copula"
    if others := len(found.robustness) - 1:
        text += f", averaged with {others} {'other' if others == 1 else 'others'} in a robustness set"
    if data and not found.posterior:
        text += f". Its parameters are stated, and are only compared with {sources[0]}. "
    else:
        text += f". It rests on {' and on '.join(sources) or 'what the study states'}. "
    text += "Its upper tail is where losses are large together; for a return, that is a fall."
    if data is None:
        return [Text(text)]
    if data.lag:
        text += f" Lags, in periods: {', '.join(f'{name} {lag}' for name, lag in data.lag.items())}."
    ties = ", ".join(f"{name} {share(tied, 2)}" for name, tied in data.ties.items())
    return [Text(text), Text(f"{data.left_out} Share of observations that are tied: {ties}.")]


def _reading(found: DependenceResult) -> list[Block]:
    if found.joins == "predictive":
        text = (
            "The copula joins the predictive losses, so doubt about the risks' parameters does not weaken it. In the "
            "range of the true total, it also ties the errors in those parameters."
        )
    else:
        text = (
            "The copula joins the losses given each risk's parameters, which are drawn apart. Where those are "
            "uncertain, the scenarios are less dependent than the copula."
        )
    return [Text(text)]


def _named(parameter: str, risks: Sequence[str]) -> str:
    if not parameter.startswith("rho_"):
        return parameter
    return f"rho, {' and '.join(risks[int(place) - 1] for place in parameter.split('_')[1:])}"


def _parameters(found: DependenceResult) -> Table:
    mle, checks = found.mle, found.diagnostics
    from_kendall = next((row.from_kendall for row in found.candidates if row.copula == found.copula), None) or {}
    columns = ["Parameter", "Prior", "Median", "95% range"]
    if mle:
        columns += ["Maximum likelihood", "Standard error", "From Kendall's tau"]
    rows = []
    for name, drawn in found.posterior.items():
        limits = number_span(drawn.lower, drawn.upper, 3)
        row = [_named(name, found.risks), found.priors[name], number(drawn.median), limits]
        if mle:
            row += [number(mle.parameters.get(name)), number(mle.se.get(name), 2), number(from_kendall.get(name))]
        rows.append(row)
    for name, value in found.fixed.items():
        rows.append([_named(name, found.risks), "fixed", number(value), *[BLANK] * (len(columns) - 3)])
    caption = f"The {found.label} copula."
    if found.posterior and mle:
        caption += f" Engine {checks.engine}: R-hat {figure(checks.r_hat)}, {figure(checks.ess, 2)} effective draws."
    if len(rows) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS} are shown."
    return Table(columns, rows[:_MOST_ROWS], caption)


def _answers(found: DependenceResult) -> list[Block]:
    rows = []
    for lower, best, upper in zip(found.experts[::3], found.experts[1::3], found.experts[2::3], strict=True):
        points_asked = " to ".join(end.point.removesuffix(" point") for end in (lower, upper))
        asked = median_with_range(lower.asked, best.asked, upper.asked)
        prior = median_with_range(lower.achieved, best.achieved, upper.achieved)
        rows.append([best.expert, best.question, points_asked, asked, prior, decimals(best.in_scenarios)])
    columns = ["Expert", "Question", "Range", "Asked", "The prior gives", "Achieved in the scenarios"]
    caption = "Each best estimate and range, beside what the copula's prior says once all the answers are combined."
    if found.joins is None:
        table = Table(columns, rows, caption).first_columns(len(columns) - 1)
    else:
        caption += " The scenarios also reflect any paired data and robustness set. Equal losses are ranked at random."
        table = Table(columns, rows, caption)
    return [Heading("What the experts said"), table] if rows else []


def _influence(found: DependenceResult, unit: str) -> list[Block]:
    experts = found.influence or {}
    if not any(expert.worth or expert.conflict or expert.left_out for expert in experts.values()):
        return []
    caption = (
        "Worth is the number of paired observations that would pin the dependence down as tightly as the expert does. "
        "The p-value compares the expert with the pairs alone. The change is in total capital, before any cover. It is "
        "n/a where the rest cannot be fitted alone, and for all but the six who matter most."
    )
    return [influence_table(experts, unit, caption)]


def _measure(summary: MeasureSummary, places: int = 2) -> Number:
    return median_with_range(summary.lower, summary.median, summary.upper, places)


def _pairs(found: DependenceResult, level: float) -> list[Block]:
    strongest = sorted(found.pairs, key=lambda pair: -abs(pair.kendall.median))[:_MOST_ROWS]
    rows: list[list[str]] = [
        [
            " and ".join(pair.between),
            _measure(pair.kendall),
            _measure(pair.joint_tail, 3 if pair.joint_tail.median < 0.1 else 2),
            _measure(pair.upper_tail),
            _measure(pair.lower_tail),
        ]
        for pair in strongest
    ]
    both = f"Both exceed their {one_in(1 - level)}, if one does"
    columns = ["Pair", "Kendall's tau", both, "Tail dependence, large losses", "And small losses"]
    if found.data:
        columns.append("Tau in the data")
        for row, pair in zip(rows, strongest, strict=True):
            row.append(decimals(pair.observed_kendall))
    measured = [pair.kendall_in_scenarios for pair in strongest if pair.kendall_in_scenarios is not None]
    alike = len(rows) > 1 and all(row[1:] == rows[0][1:] for row in rows)
    if alike and (not measured or np.ptp(measured) < _ALIKE):
        rows = [["Every pair", *rows[0][1:]]]
    if measured:
        columns.append("Tau in the scenarios")
        for row, tau in zip(rows, measured, strict=False):
            row.append(decimals(tau))
    caption = (
        "Posterior medians and 95% ranges. Tail dependence is the chance that one loss is extreme if the other is, in "
        "the limit. Some copulas make it 0 whatever the data say."
    )
    return [Heading("How the losses move together"), Table(columns, rows, caption)]


def _joint_tails(found: DependenceResult) -> list[Block]:
    periods = 1 / points(found.joint_tails.survivals)
    panels = found.joint_tails.pairs
    columns = min(len(panels), 3)

    def draw(every: Sequence[Axes]) -> None:
        for axes, panel in zip(every, panels, strict=False):
            axes.fill_between(
                periods, points(panel.lower), points(panel.upper), color=GREY, alpha=0.16, lw=0, label="This study, 95%"
            )
            for order, (label, curve) in enumerate(panel.candidates.items()):
                style = {"lw": 2.4} if label == found.label else {"lw": 1.2, "ls": "--" if order % 2 else "-"}
                axes.plot(periods, points(curve), color=COLOURS[order % len(COLOURS)], label=label, **style)
            if data := panel.data:
                seen = points(data.observed)
                reach = np.abs([seen - points(data.lower), points(data.upper) - seen])
                axes.errorbar(periods, seen, reach, fmt="o", color=INK, ms=3.5, lw=0.8, label="Data, 95%")
            title = " and ".join(panel.between or ["Any pair"])
            axes.set(xscale="log", ylim=(0, 1), xlabel="Return period", title=textwrap.fill(title, 100 // columns))
            plain_ticks(axes.xaxis)
            plain_ticks(axes.yaxis, as_percent=True)
        for axes in every[::columns]:
            axes.set_ylabel("Both exceed it, if one does")
        for axes in every[len(panels) :]:
            axes.set_visible(False)
        legend_above(every[0], 5)

    caption = "When one loss exceeds a return period, how often the other does too. Copulas differ most here."
    if 1 < len(panels) < len(found.pairs):
        caption += " The most dependent pairs are shown."
    lines = math.ceil(len(panels) / columns)
    return [
        Heading("The joint tail"),
        panel_drawing(draw, caption, rows=lines, columns=columns, height=1.2 + 2.5 * lines),
    ]


def _robustness(found: DependenceResult) -> list[Block]:
    if len(found.robustness) == 1:
        return []
    rows = [[each.label, share(each.prior_weight), share(each.weight)] for each in found.robustness]
    how = "prior weight times marginal likelihood" if found.data else "the prior weights, as there are no paired data"
    return [Heading("The robustness set"), Table(["Copula", "Prior weight", "Weight"], rows, f"Weights are {how}.")]


def _candidates(found: DependenceResult) -> list[Block]:
    if not found.data:
        return []
    ordered = sorted(found.candidates, key=lambda row: math.inf if row.aic is None else row.aic)
    rows = [
        [
            row.label,
            ", ".join(f"{name} {figure(x)}" for name, x in row.parameters.items() if "_" not in name),
            number(row.loglik),
            number(row.aic),
            number(row.statistic, 3),
            p_value(row.p_value),
        ]
        for row in ordered
    ]
    caption = (
        "Canonical maximum likelihood on the same ranks, best first. A p-value under 0.05 speaks against a copula; "
        "it is by parametric bootstrap, and weighs the middle of the data more than the tail."
    )
    columns = ["Copula", "Estimate", "Log likelihood", "AIC", "Cramer-von Mises", "p-value"]
    own = [place for place, row in enumerate(ordered) if row.copula == found.copula]
    return [Heading("Other copulas"), Table(columns, rows, caption, stressed=own)]
