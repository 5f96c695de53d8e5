"""The dynamic lapse curve, and the choices behind it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.applications.behaviour.result import BehaviourResult
from bayes_tail.core.formatting import figure, percent
from bayes_tail.portfolio.results import CredibleRange
from bayes_tail.report.document import Block, Heading, Headline, Number, Section, Table, Text
from bayes_tail.report.numbers import median_with_range, number, p_value, share, span
from bayes_tail.report.plots import BLUE, GREY, ORANGE, SKY, drawing, legend_above, plain_ticks
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def summary(found: BehaviourResult, results: StudyResults) -> list[Block]:
    formula = _formula(found.posterior.a.median, found.posterior.b.median)
    naive = _formula(found.naive.a, found.naive.b)
    claim = (
        "Here x is account value / guarantee. "
        f"The lapse rate is this times the base rate of {percent(found.base_lapse)}. It is fitted to {found.n:,} "
        f"cohorts and to {found.simulated_pairs:,} pairs simulated from their joint tail, above percentile "
        f"{found.threshold:g}, with GPD margins and a {found.label} copula."
    )
    footnote = f"The cohorts alone give {naive}. The simulated pairs weight the curve to the tail."
    return [Headline("Dynamic lapse multiplier", formula, claim, footnote)]


def _formula(a: float, b: float) -> str:
    return f"exp({figure(a, 3)} {'+' if b >= 0 else '-'} {figure(abs(b), 3)} x)"


def sections(found: BehaviourResult, results: StudyResults) -> list[Section]:
    curve = found.curve

    def draw(axes: Axes) -> None:
        axes.plot(*found.real, ".", color=GREY, ms=3, alpha=0.45, label="Cohorts (a sample)")
        axes.plot(*found.simulated, "x", color=SKY, ms=3.5, mew=0.8, label="Simulated, one draw")
        axes.fill_between(curve.ratio, curve.lower, curve.upper, color=BLUE, alpha=0.25, lw=0)
        axes.plot(curve.ratio, curve.multiplier, color=BLUE, label="With the tail, and its 95% band")
        axes.plot(curve.ratio, curve.naive, "--", color=ORANGE, label="Naive regression")
        axes.set(xlim=(curve.ratio[0], curve.ratio[-1]), yscale="log")
        axes.set(xlabel="Account value / guarantee (deeper in the money to the left)", ylabel="Lapse multiplier")
        axes.set_ylim(np.quantile(found.real[1], 0.002) / 1.5, np.quantile(found.real[1], 0.98) * 1.5)
        plain_ticks(axes.yaxis)
        legend_above(axes)

    caption = (
        "Simulated pairs are not evidence: they only give the fitted tail more weight in the regression, and more of "
        "them would give it more. They all have low lapses, so they tilt the curve that way even where the naive "
        "regression is right. The band refits the curve for each posterior draw, with the cohorts reweighted too. "
        "It takes the curve's form as right, so check the curve against the cohorts at the far left."
    )
    coefficients = [
        [name, number(tail.median, 3), _range(tail), number(naive, 3), _range(naive_range)]
        for name, tail, naive, naive_range in (
            ("a", found.posterior.a, found.naive.a, found.naive_range.a),
            ("b", found.posterior.b, found.naive.b, found.naive_range.b),
        )
    ]
    points = [
        [
            number(curve.ratio[k], 3),
            number(curve.multiplier[k], 3),
            span(number(curve.lower[k], 3), number(curve.upper[k], 3)),
            number(curve.naive[k], 3),
        ]
        for k in range(0, len(curve.ratio), 8)
    ]
    blocks: list[Block] = [
        Text(f"The cohorts are from {found.source}. The curve exp(a + b x) is a gamma regression with a log link."),
        drawing(draw, caption, height=4),
        Table(["Coefficient", "With the tail", "95% range", "Naive", "95% range"], coefficients),
        Table(["Account value / guarantee", "Multiplier", "95% band", "Naive"], points),
    ]
    return [Section("Policyholder behaviour", [*blocks, *_choices(found)])]


def _range(limits: CredibleRange) -> Number:
    return span(number(limits.lower, 3), number(limits.upper, 3))


def _choices(found: BehaviourResult) -> list[Block]:
    copulas: list[list[str]] = []
    thresholds = []
    chosen = []
    for trial in found.thresholds:
        shapes = [
            median_with_range(x.lower, x.median, x.upper) for x in (each["shape"] for each in trial.margins.values())
        ]
        pairs = Number(f"{trial.pairs:,}" if trial.enough else f"{trial.pairs:,} (too few)", trial.pairs)
        limits = share(trial.in_the_moneyness), share(trial.lapse_rate)
        thresholds.append([number(trial.percentile), *limits, pairs, *(shapes or [number(None)] * 2)])
        for row in trial.copulas:
            if (trial.percentile, row.copula) == (found.threshold, found.copula):
                chosen.append(len(copulas))
            estimate = ", ".join(f"{name} {figure(x, 3)}" for name, x in row.mle.parameters.items())
            figures = number(row.mle.aic), share(round(row.weight, 3)), p_value(row.p_value)
            copulas.append([number(trial.percentile), row.label, estimate, *figures])
    rule = (
        "The copula with the most weight is chosen, at the highest threshold that has 100 pairs and at which that "
        "copula passes the Cramer-von Mises test at 5%."
    )
    columns = [
        "Percentile",
        "In the money above",
        "Lapses below",
        "Pairs",
        "GPD shape, moneyness",
        "GPD shape, 1 / lapse",
    ]
    place = [trial.percentile for trial in found.thresholds].index(found.threshold)
    return [
        Heading("The threshold and the copula"),
        Table(columns, thresholds, "The cohorts that pass both thresholds. Shapes have their 95% ranges.", [place]),
        Table(["Percentile", "Copula", "Estimate", "AIC", "Weight", "p-value"], copulas, rule, chosen),
    ]
