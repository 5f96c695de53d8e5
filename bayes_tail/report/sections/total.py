"""The total: its figure, other frameworks, allocation, sources of uncertainty, and covers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import figure, money, one_in, percent
from bayes_tail.portfolio.results import CoverResult, CredibleRange, NetResult, TotalComparison, TotalResult
from bayes_tail.report.document import Block, Heading, Headline, Number, Section, Table, Text
from bayes_tail.report.numbers import BLANK, Amount, amounts_like, number, number_span, share, with_unit
from bayes_tail.report.plots import BLUE, GREEN, GREY, INK, SKY, drawing, legend_above, plain_ticks
from bayes_tail.report.sections.risk.headline import convergence_mark
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "total": "The joint posterior predictive",
    "sum": "No allowance for diversification",
    "independence": "The same margins, unrelated",
    "worst-case": "The most that any dependence could give",
}
_SOURCES = {
    "given": "The matrix in the study",
    "posterior": "A member of the robustness set",
    "fitted": "At its best fit to the ranks",
    "matched": "With the same Kendall's tau, on average",
}
_IMPLIED = {
    "ordinary-correlations": "Matched to the copula's Kendall's tau",
    "crisis-correlations": "Matched to the copula's joint tail",
}
_UNCERTAINTIES = {
    "process": ("Process", "Chance alone, with every parameter at its central value"),
    "parameter": ("Parameter", "The risks' parameters are not known"),
    "model": ("Model", "Any member of a risk's robustness set may be right"),
    "dependence": ("Dependence", "The copula and its parameters are not known"),
}


def total_summary(results: StudyResults) -> list[Block]:
    total = results.total
    if total is None:
        return []
    mark = convergence_mark(results.converged)
    digits = max((risk.terms.digits for name, risk in results.risks.items() if name in total.standalone), default=4)
    blocks: list[Block] = [_gross_headline(total, 1 - results.level, mark, digits)]
    if total.net:
        blocks.append(_net_headline(total.net, total.unit, mark))
    if len(total.standalone) > 1:
        blocks.append(_allocation(total))
    return blocks


def _gross_headline(total: TotalResult, chance: float, mark: str, digits: int) -> Headline:
    """Data that lie far from zero need more `digits` than usual."""
    names = list(total.standalone)
    subject = f"the {len(names)} risks together lose" if len(names) > 1 else f"{names[0]} loses"
    claim = f"There is a {percent(chance)} chance that {subject} more than this"
    claim += " in the next year" if total.basis == "annual-total" else f", counting {total.period} for each"
    if total.net:
        claim += ", before reinsurance and hedges"
    claim += f". {_scope(total)}"
    if len(names) > 1:
        side = "less" if total.diversification >= 0 else "more"
        benefit = figure(abs(total.diversification))
        claim += f" The figure is {benefit} {side} than the plain sum, {figure(total.undiversified, digits)}."
    footnote = f"Monte Carlo standard error {figure(total.mc_error, 2)} from {total.scenarios:,} scenarios"
    if total.draws_error is None or total.draws_error > 1e-9:  # known parameters leave only rounding
        footnote += f", and {figure(total.draws_error, 2)} from the posterior draws"
    footnote += "."
    if total.credible.lower < total.credible.upper:
        span = number_span(total.credible.lower, total.credible.upper, digits)
        footnote = f"The true {one_in(chance)} total lies in {span} with 95% probability. {footnote}"
    what = "total capital, gross" if total.net else "total capital"
    label = f"{one_in(chance)} {what}, basis: {total.period.removeprefix('the ')}"
    return Headline(label, money(total.capital, total.unit, digits) + mark, claim, footnote)


def _net_headline(net: NetResult, unit: str, mark: str) -> Headline:
    costs = sum(cover.cost for cover in net.covers)
    claim = f"The same, after what the covers pay and their cost of {money(costs, unit)}."
    if any(cover.failure for cover in net.covers):
        claim += f" If no counterparty could fail it would be {figure(net.without_failures)}."
    footnote = f"Monte Carlo standard error {figure(net.mc_error, 2)} from the scenarios."
    return Headline("Net of reinsurance and hedges", money(net.capital, unit) + mark, claim, footnote)


def _scope(total: TotalResult) -> str:
    """What the figure averages over, and what it takes as known."""
    subjects = {"parameter": "the risks' parameters", "model": "the choice of model"}
    if len(total.standalone) > 1:
        subjects["dependence"] = "the dependence"
    unknown = [subject for source, subject in subjects.items() if total.uncertainty[source].present]
    known = [subject for subject in subjects.values() if subject not in unknown]
    text = f"It averages over chance and over what is unknown about {listing(unknown)}. " if unknown else ""
    taken = f"takes {listing(known)} as right, and " if known else ""
    return f"{text}It {taken}leaves out any model or copula that the study does not name."


def _amounts(total: TotalResult) -> Amount:
    return amounts_like(max(abs(total.capital), abs(total.undiversified)), simulated=True)


def _allocation(total: TotalResult) -> Table:
    columns: dict[str, tuple[Mapping[str, float | None], float]] = {
        with_unit("On its own", total.unit): (total.standalone, total.undiversified),
        "Euler contribution": (total.allocation, total.capital),
        "By percentile layer": (total.layer_allocation, total.capital),
    }
    if total.net:
        columns["Euler, net"] = (total.net.allocation, total.net.capital)
    amount = _amounts(total)
    rows = [[name, *(amount(parts[name]) for parts, _ in columns.values())] for name in total.standalone]
    rows.append(["Total", *(amount(whole) for _, whole in columns.values())])
    caption = (
        "Who needs the capital. An Euler contribution is a risk's average loss in the scenarios whose total equals the "
        "capital; its Monte Carlo error is at most "
        f"{figure(max(total.allocation_mc_error.values()), 2)}. Percentile layers also charge for milder losses."
    )
    return Table(["Risk", *columns], rows, caption, stressed=[len(rows) - 1])


def total_sections(results: StudyResults) -> list[Section]:
    total = results.total
    if total is None:
        return []
    blocks = [*_comparisons(total), *_uncertainty(total), *_drift(total, results), *_curve(total, results.level)]
    if total.files:
        blocks.append(Text(f"Joint scenarios are in {' and '.join(total.files)}, beside this report."))
    return [Section("Total capital", blocks), Section("Reinsurance and hedges", _covers(total))]


def _how(row: TotalComparison) -> str:
    return _METHODS.get(row.method) or _SOURCES.get(row.source or "") or _IMPLIED[row.method]


def _comparisons(total: TotalResult) -> list[Block]:
    ordered = sorted(total.comparisons, key=lambda row: row.capital)
    if len(ordered) < 2:
        return []
    own = [row.method for row in ordered].index("total")
    amount = _amounts(total)

    def draw(axes: Axes) -> None:
        colours = [SKY if row.label.endswith("copula") else "#b8bfc8" for row in ordered]
        colours[own] = BLUE
        bars = axes.barh([row.label for row in ordered], [row.capital for row in ordered], 0.66, color=colours)
        axes.bar_label(bars, [amount(row.capital) for row in ordered], padding=3)
        axes.set_xlabel(with_unit("Total capital", total.unit))
        axes.tick_params(axis="y", length=0, labelcolor=INK)
        axes.grid(axis="y", visible=False)
        axes.margins(x=0.08, y=0.02)
        axes.invert_yaxis()
        plain_ticks(axes.xaxis)

    rows = [
        [row.label, _how(row), amount(row.capital), BLANK if row.mc_error is None else number(row.mc_error, 2)]
        for row in ordered
    ]
    caption = (
        "The correlation formula is applied to each risk's capital beyond its median loss, and is exact only for "
        "elliptical losses. The worst case is by the rearrangement algorithm, on the predictive margins."
    )
    columns = ["Framework", "What it assumes", with_unit("Capital", total.unit), "Monte Carlo error"]
    plot = drawing(draw, "The same risks under each way of adding them.", height=0.9 + 0.27 * len(ordered))
    return [Heading("The framework is itself a judgement"), plot, Table(columns, rows, caption, stressed=[own])]


def _range(limits: CredibleRange | None) -> Number:
    return number_span(limits.lower, limits.upper) if limits else BLANK


def _uncertainty(total: TotalResult) -> list[Block]:
    amount = _amounts(total)
    rows: list[list[str]] = []
    for source, step in total.uncertainty.items():
        title, meaning = _UNCERTAINTIES[source]
        if step.present:
            rows.append([title, meaning, amount(step.added), number(step.mc_error, 2), _range(step.range)])
        else:
            rows.append([title, "None in this study", amount(0), BLANK, BLANK])
    rows.append(["Total", "", amount(total.capital), number(total.mc_error, 2), _range(total.credible)])
    caption = (
        "Each source is let in after those above it, so the amounts add up, and one can be negative. A source may add "
        "little and still leave the true total in doubt: the ranges let only the parameters vary, then parameters and "
        "models, then only the copula, and last everything."
    )
    columns = [
        "Source",
        "Meaning",
        with_unit("Adds", total.unit),
        "Monte Carlo error",
        "95% range of the true capital",
    ]
    return [Heading("Where the total comes from"), Table(columns, rows, caption, stressed=[len(rows) - 1])]


def _drift(total: TotalResult, results: StudyResults) -> list[Block]:
    names = [name for name, risk in results.risks.items() if risk.drift and name in total.standalone]
    if not names:
        return []
    text = (
        f"The total allows for change over time (drift) in {listing(names)}. The table counts the central move under "
        "process and the doubt about it under parameter; each risk's own section shows what its drift adds. "
    )
    if results.dependence and results.dependence.joins == "predictive":
        text += "The copula joins the losses with their moves, so it must allow for any cycle that the risks share."
    else:
        text += "The risks' moves are independent of each other, so a cycle that they share must be in the copula."
    return [Text(text)]


def _curve(total: TotalResult, level: float) -> list[Block]:
    curve = total.curve

    def draw(axes: Axes) -> None:
        axes.plot(curve.periods, curve.gross, color=BLUE, label="Gross")
        if curve.net:
            axes.plot(curve.periods, curve.net, color=GREEN, label="Net of covers, with their cost")
            legend_above(axes)
        axes.axvline(1 / (1 - level), color=GREY, lw=0.8, ls=":")
        unit = "observations" if total.basis == "observation" else "years"
        axes.set(xscale="log", xlabel=f"Return period ({unit})", ylabel=with_unit("Total loss", total.unit))
        axes.set_ylim(bottom=min(0, *curve.gross, *curve.net or []))
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)

    caption = (
        "The predictive total loss that is exceeded once in each period. The dotted line marks the capital figure."
    )
    return [Heading("The total at other levels"), drawing(draw, caption, height=3.2)]


def _covers(total: TotalResult) -> list[Block]:
    net = total.net
    if not net:
        return []
    rows: list[list[str]] = [["Gross", "", *[BLANK] * 4, number(total.capital)]]
    for cover in net.covers:
        terms = f"{' and '.join(cover.risks)}: {cover.terms}"
        figures = number(cover.cost), share(cover.chance_of_paying, 2), number(cover.mean_recovery, 3)
        rows.append([cover.name, terms, *figures, number(cover.capital_saved, 3), number(cover.capital_after)])
    caption = (
        "The covers are added in this order, each with its cost and its chance of failing, so the last figure is the "
        "net capital. A cover without a limit shows no mean recovery, since the true one may be infinite."
    )
    columns = ["Cover", "Terms", "Cost", "Chance of paying", "Mean recovery", "Capital saved"]
    table = Table([*columns, with_unit("Capital", total.unit)], rows, caption, stressed=[len(rows) - 1])
    return [table, *(Text(remark) for cover in net.covers for remark in _remarks(cover))]


def _remarks(cover: CoverResult) -> list[str]:
    remarks = []
    if cover.basis_risk:
        remarks.append(
            f"{cover.name} has basis risk: when the firm's own loss is as rare as the trigger or rarer, it "
            f"pays nothing {percent(cover.basis_risk, 2)} of the time."
        )
    if failure := cover.failure:
        text = f"The counterparty of {cover.name} fails with a chance of {percent(failure.probability)}"
        if failure.beyond:
            text += f" when the gross total exceeds its {one_in(1 - failure.beyond)}"
            if failure.otherwise:
                text += f", and {percent(failure.otherwise)} otherwise"
        remarks.append(f"{text}. It then pays {percent(failure.recovered)} of what it owes.")
    return remarks
