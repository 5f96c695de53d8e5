"""The total: its figure, other frameworks, allocation, sources of uncertainty, and covers."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import figure, money, one_in, percent
from bayes_tail.report.document import Block, Entry, Heading, Headline, Number, Section, Table, Text
from bayes_tail.report.numbers import BLANK, Amount, amounts_like, number, share, span, with_unit
from bayes_tail.report.plots import BLUE, GREEN, GREY, INK, SKY, drawing, legend_above, plain_ticks
from bayes_tail.report.sections.dependence import dependence_blocks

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


def summary_blocks(results: Entry) -> list[Block]:
    if "total" not in results:
        return []
    total, chance = results["total"], 1 - results["level"]
    names, net, credible = list(total["standalone"]), total["net"], total["credible"]
    subject = f"the {len(names)} risks together lose" if len(names) > 1 else f"{names[0]} loses"
    claim = f"There is a {percent(chance)} chance that {subject} more than this"
    claim += " in the next year" if total["basis"] == "annual-total" else f", counting {total['period']} for each"
    claim += ", before reinsurance and hedges" * bool(net)
    claim += f". {_scope(total)}"
    if len(names) > 1:
        side = "less" if total["diversification"] >= 0 else "more"
        benefit, plain_sum = figure(abs(total["diversification"])), figure(total["undiversified"])
        claim += f" The figure is {benefit} {side} than the plain sum, {plain_sum}."
    footnote = f"Monte Carlo standard error {figure(total['mc_error'], 2)} from {total['scenarios']:,} scenarios"
    footnote += (
        f", and {figure(total['draws_error'], 2)} from the posterior draws." if total["draws_error"] > 1e-9 else "."
    )
    if credible["lower"] < credible["upper"]:
        limits = span(number(credible["lower"]), number(credible["upper"]))
        footnote = f"The true {one_in(chance)} total lies in {limits} with 95% probability. {footnote}"
    verdict = "" if results["converged"] else " (not converged)"
    label = f"{one_in(chance)} total capital{', gross' * bool(net)}, basis: {total['period'].removeprefix('the ')}"
    blocks: list[Block] = [Headline(label, money(total["capital"], total["unit"]) + verdict, claim, footnote)]
    if net:
        costs = sum(cover["cost"] for cover in net["covers"])
        claim = f"The same, after what the covers pay and their cost of {money(costs, total['unit'])}."
        if any(cover["failure"] for cover in net["covers"]):
            claim += f" If no counterparty could fail it would be {figure(net['without_failures'])}."
        footnote = f"Monte Carlo standard error {figure(net['mc_error'], 2)} from the scenarios."
        blocks.append(
            Headline("Net of reinsurance and hedges", money(net["capital"], total["unit"]) + verdict, claim, footnote)
        )
    return blocks + ([_allocation(total)] if len(names) > 1 else [])


def _scope(total: Entry) -> str:
    """What the figure averages over, and what it takes as known."""
    subjects = {"parameter": "the risks' parameters", "model": "the choice of model"}
    subjects |= {"dependence": "the dependence"} if len(total["standalone"]) > 1 else {}
    unknown = [subject for source, subject in subjects.items() if total["uncertainty"][source]["present"]]
    known = [subject for subject in subjects.values() if subject not in unknown]
    text = f"It averages over chance and over what is unknown about {listing(unknown)}. " if unknown else ""
    taken = f"takes {listing(known)} as right, and " if known else ""
    return f"{text}It {taken}leaves out any model or copula that the study does not name."


def _amounts(total: Entry) -> Amount:
    return amounts_like(max(abs(total["capital"]), abs(total["undiversified"])), simulated=True)


def _allocation(total: Entry) -> Table:
    columns = {
        with_unit("On its own", total["unit"]): (total["standalone"], total["undiversified"]),
        "Euler contribution": (total["allocation"], total["capital"]),
        "By percentile layer": (total["layer_allocation"], total["capital"]),
    }
    if total["net"]:
        columns["Euler, net"] = (total["net"]["allocation"], total["net"]["capital"])
    amount = _amounts(total)
    rows = [[name, *(amount(parts[name]) for parts, _ in columns.values())] for name in total["standalone"]]
    rows.append(["Total", *(amount(whole) for _, whole in columns.values())])
    caption = (
        "Who needs the capital. An Euler contribution is a risk's average loss in the scenarios whose total equals the "
        "capital; its Monte Carlo error is at most "
        f"{figure(max(total['allocation_mc_error'].values()), 2)}. Percentile layers also charge for milder losses."
    )
    return Table(["Risk", *columns], rows, caption, stressed=[len(rows) - 1])


def study_sections(results: Entry) -> list[Section]:
    if "total" not in results:
        return []
    total = results["total"]
    blocks = [*_comparisons(total), *_uncertainty(total), *_curve(total, results["level"])]
    if total["files"]:
        blocks.append(Text(f"Joint scenarios are in {' and '.join(total['files'])}, beside this report."))
    sections = [Section("Total capital", blocks), Section("Reinsurance and hedges", _covers(total))]
    return [*sections, Section("Dependence", dependence_blocks(results))]


def _how(row: Entry) -> str:
    return _METHODS.get(row["method"]) or _SOURCES.get(row["source"]) or _IMPLIED[row["method"]]


def _comparisons(total: Entry) -> list[Block]:
    ordered = sorted(total["comparisons"], key=lambda row: row["capital"])
    if len(ordered) < 2:
        return []
    own, amount = [row["method"] for row in ordered].index("total"), _amounts(total)

    def draw(axes: Any) -> None:
        colours = [SKY if row["label"].endswith("copula") else "#b8bfc8" for row in ordered]
        colours[own] = BLUE
        bars = axes.barh([row["label"] for row in ordered], [row["capital"] for row in ordered], 0.66, color=colours)
        axes.bar_label(bars, [amount(row["capital"]) for row in ordered], padding=3)
        axes.set_xlabel(with_unit("Total capital", total["unit"]))
        axes.tick_params(axis="y", length=0, labelcolor=INK)
        axes.grid(axis="y", visible=False)
        axes.margins(x=0.08, y=0.02)
        axes.invert_yaxis()
        plain_ticks(axes.xaxis)

    rows = [
        [row["label"], _how(row), amount(row["capital"]), number(row["mc_error"], 2) if "mc_error" in row else BLANK]
        for row in ordered
    ]
    caption = (
        "The correlation formula is applied to each risk's capital beyond its median loss, and is exact only for "
        "elliptical losses. The worst case is by the rearrangement algorithm, on the predictive margins."
    )
    columns = ["Framework", "What it assumes", with_unit("Capital", total["unit"]), "Monte Carlo error"]
    plot = drawing(draw, "The same risks under each way of adding them.", height=0.9 + 0.27 * len(ordered))
    return [Heading("The framework is itself a judgement"), plot, Table(columns, rows, caption, stressed=[own])]


def _range(limits: Entry | None) -> Number:
    return span(number(limits["lower"]), number(limits["upper"])) if limits else BLANK


def _uncertainty(total: Entry) -> list[Block]:
    amount = _amounts(total)
    rows = [
        [*_UNCERTAINTIES[source], amount(step["added"]), number(step["mc_error"], 2), _range(step["range"])]
        if step["present"]
        else [_UNCERTAINTIES[source][0], "None in this study", amount(0), BLANK, BLANK]
        for source, step in total["uncertainty"].items()
    ]
    rows.append(["Total", "", amount(total["capital"]), number(total["mc_error"], 2), _range(total["credible"])])
    caption = (
        "Each source is let in after those above it, so the amounts add up, and one can be negative. A source may add "
        "little and still leave the true total in doubt: the ranges let only the parameters vary, then parameters and "
        "models, then only the copula, and last everything."
    )
    columns = [
        "Source",
        "Meaning",
        with_unit("Adds", total["unit"]),
        "Monte Carlo error",
        "95% range of the true capital",
    ]
    return [Heading("Where the total comes from"), Table(columns, rows, caption, stressed=[len(rows) - 1])]


def _curve(total: Entry, level: float) -> list[Block]:
    curve = total["curve"]

    def draw(axes: Any) -> None:
        axes.plot(curve["periods"], curve["gross"], color=BLUE, label="Gross")
        if curve["net"]:
            axes.plot(curve["periods"], curve["net"], color=GREEN, label="Net of covers, with their cost")
            legend_above(axes)
        axes.axvline(1 / (1 - level), color=GREY, lw=0.8, ls=":")
        unit = "observations" if total["basis"] == "observation" else "years"
        axes.set(xscale="log", xlabel=f"Return period ({unit})", ylabel=with_unit("Total loss", total["unit"]))
        axes.set_ylim(bottom=min(0, np.min(curve["gross"]), np.min(curve["net"] or [0])))
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)

    caption = "The predictive total loss that is passed once in each period. The dotted line marks the capital figure."
    return [Heading("The total at other levels"), drawing(draw, caption, height=3.2)]


def _covers(total: Entry) -> list[Block]:
    net = total["net"]
    if not net:
        return []
    rows: list[list[str]] = [["Gross", "", *[BLANK] * 4, number(total["capital"])]]
    remarks: list[Block] = []
    for cover in net["covers"]:
        terms = f"{' and '.join(cover['risks'])}: {cover['terms']}"
        figures = number(cover["cost"]), share(cover["chance_of_paying"], 2), number(cover["mean_recovery"], 3)
        rows.append([cover["name"], terms, *figures, number(cover["capital_saved"], 3), number(cover["capital_after"])])
        if cover["basis_risk"]:
            remarks.append(
                Text(
                    f"{cover['name']} has basis risk: when the firm's own loss is as rare as the trigger or rarer, it "
                    f"pays nothing {percent(cover['basis_risk'], 2)} of the time."
                )
            )
        if failure := cover["failure"]:
            when = f" when the gross total passes its {one_in(1 - failure['beyond'])}" if failure["beyond"] else ""
            otherwise = f", and {percent(failure['otherwise'])} otherwise" if when and failure["otherwise"] else ""
            remarks.append(
                Text(
                    f"The counterparty of {cover['name']} fails with a chance of {percent(failure['probability'])}"
                    f"{when}{otherwise}. It then pays {percent(failure['recovered'])} of what it owes."
                )
            )
    caption = (
        "The covers are added in this order, each with its cost and its chance of failing, so the last figure is the "
        "net capital. A cover without a limit shows no mean recovery, since the true one may be infinite."
    )
    columns = ["Cover", "Terms", "Cost", "Chance of paying", "Mean recovery", "Capital saved"]
    return [Table([*columns, with_unit("Capital", total["unit"])], rows, caption, stressed=[len(rows) - 1]), *remarks]
