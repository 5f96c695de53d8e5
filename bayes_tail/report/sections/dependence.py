"""The copula: what it rests on, its parameters, its tails, and its rivals."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from bayes_tail.core.formatting import figure, one_in
from bayes_tail.report.document import Block, Entry, Heading, Table, Text
from bayes_tail.report.numbers import BLANK, decimals, number, p_value, share, span, with_range
from bayes_tail.report.plots import COLOURS, GREY, INK, drawing, legend_above, plain_ticks, points
from bayes_tail.report.sections.experts import dependence_influence_blocks

_MOST_ROWS = 45


def dependence_blocks(results: Entry) -> list[Block]:
    if "dependence" not in results:
        return []
    found = results["dependence"]
    if found["copula"] == "independence" and len(found["robustness"]) == 1 and not found["data"]:
        return [Text("The risks are taken to be independent. Nothing in this study tests that.")]
    return [
        *_basis(found),
        *_parameters(found),
        *_experts(found),
        *dependence_influence_blocks(results),
        *_pairs(found, results["level"]),
        *_joint_tails(found),
        *_candidates(found),
    ]


def _basis(found: Entry) -> list[Block]:
    data = found["data"]
    sources = [f"{found['n']:,} paired observations (joined by {data['joined_on']})"] if data else []
    sources += ["the experts' answers below"] * bool(found["experts"])
    others = len(found["robustness"]) - 1
    text = f"The losses are joined by the {found['label']} copula"
    text += f", averaged with {others} other{'s' * (others > 1)} in a robustness set. " if others else ". "
    if data and not found["posterior"]:
        text += f"Its parameters are stated, and are only compared with {sources[0]}. "
    else:
        text += f"It rests on {' and on '.join(sources) or 'what the study states'}. "
    text += "Its upper tail is where losses are large together; for a return, that is a fall."
    if data and data["lag"]:
        text += f" Lags, in periods: {', '.join(f'{name} {lag}' for name, lag in data['lag'].items())}."
    if data:
        ties = ", ".join(f"{name} {share(tied, 2)}" for name, tied in data["ties"].items())
        return [Text(text), Text(f"{data['left_out']} Share of observations that are tied: {ties}.")]
    return [Text(text)]


def _named(parameter: str, risks: list[str]) -> str:
    if not parameter.startswith("rho_"):
        return parameter
    return f"rho, {' and '.join(risks[int(place) - 1] for place in parameter.split('_')[1:])}"


def _parameters(found: Entry) -> list[Block]:
    mle = found["mle"] or {"parameters": {}, "se": {}}
    inverted: Entry = next(
        (row.get("from_kendall", {}) for row in found["candidates"] if row["copula"] == found["copula"]), {}
    )
    rows: list[list[str]] = [
        [
            _named(name, found["risks"]),
            found["priors"][name],
            number(drawn["median"]),
            span(number(drawn["lower"], 3), number(drawn["upper"], 3)),
            number(mle["parameters"].get(name)),
            number(mle["se"].get(name), 2),
            number(inverted.get(name)),
        ]
        for name, drawn in found["posterior"].items()
    ]
    rows += [[_named(name, found["risks"]), "fixed", number(x), *[BLANK] * 4] for name, x in found["fixed"].items()]
    columns = [
        "Parameter",
        "Prior",
        "Median",
        "95% range",
        "Maximum likelihood",
        "Standard error",
        "From Kendall's tau",
    ]
    width, checks = len(columns) if found["mle"] else 4, found["diagnostics"]
    caption = f"The {found['label']} copula."
    if found["posterior"] and found["mle"]:
        caption += (
            f" Engine {checks['engine']}: R-hat {figure(checks['r_hat'])}, {figure(checks['ess'], 2)} effective draws."
        )
    caption += f" The first {_MOST_ROWS} are shown." * (len(rows) > _MOST_ROWS)
    return [Table(columns[:width], [row[:width] for row in rows[:_MOST_ROWS]], caption)]


def _experts(found: Entry) -> list[Block]:
    answers = found["experts"]
    rows = []
    for lower, best, upper in zip(answers[::3], answers[1::3], answers[2::3], strict=True):
        cells = [with_range({"lower": lower[k], "median": best[k], "upper": upper[k]}) for k in ("asked", "achieved")]
        rows.append([best["expert"], best["question"], f"{lower['point'][:-6]} to {upper['point'][:-6]}", *cells])
    caption = "Each best estimate and range, beside what the copula's prior says once all the answers are combined."
    table = Table(["Expert", "Question", "Range", "Asked", "Achieved"], rows, caption)
    return [Heading("What the experts said"), table] if rows else []


def _pairs(found: Entry, level: float) -> list[Block]:
    strongest = sorted(found["pairs"], key=lambda pair: -abs(pair["kendall"]["median"]))[:_MOST_ROWS]
    measures = ("kendall", "joint_tail", "upper_tail", "lower_tail")
    rows: list[list[str]] = [
        [
            " and ".join(pair["between"]),
            *(with_range(pair[key], 3 if key == "joint_tail" and pair[key]["median"] < 0.1 else 2) for key in measures),
            decimals(pair["observed_kendall"]),
        ]
        for pair in strongest
    ]
    if len(rows) > 1 and all(row[1:] == rows[0][1:] for row in rows):
        rows = [["Every pair", *rows[0][1:]]]
    both = f"Both pass their {one_in(1 - level)}, if one does"
    columns = ["Pair", "Kendall's tau", both, "Tail dependence, large losses", "And small losses", "Tau in the data"]
    width = len(columns) - (not found["data"])
    caption = (
        "Posterior medians and 95% ranges. Tail dependence is the chance that one loss is extreme if the other is, in "
        "the limit. Some copulas make it 0 whatever the data say."
    )
    return [Heading("How the losses move together"), Table(columns[:width], [row[:width] for row in rows], caption)]


def _joint_tails(found: Entry) -> list[Block]:
    periods, panels = 1 / points(found["joint_tails"]["survivals"]), found["joint_tails"]["pairs"]
    columns = min(len(panels), 3)

    def draw(every: Any) -> None:
        every = np.atleast_1d(every)
        for axes, panel in zip(every, panels, strict=False):
            axes.fill_between(
                periods, panel["lower"], panel["upper"], color=GREY, alpha=0.16, lw=0, label="This study, 95%"
            )
            for order, (label, curve) in enumerate(panel["candidates"].items()):
                style = {"lw": 2.4} if label == found["label"] else {"lw": 1.2, "ls": "--" if order % 2 else "-"}
                axes.plot(periods, curve, color=COLOURS[order % len(COLOURS)], label=label, **style)
            if data := panel["data"]:
                seen = points(data["observed"])
                reach = np.abs([seen - points(data["lower"]), points(data["upper"]) - seen])
                axes.errorbar(periods, seen, reach, fmt="o", color=INK, ms=3.5, lw=0.8, label="Data, 95%")
            title = " and ".join(panel["between"] or ["Any pair"])
            axes.set(xscale="log", ylim=(0, 1), xlabel="Return period", title=textwrap.fill(title, 100 // columns))
            plain_ticks(axes.xaxis)
            plain_ticks(axes.yaxis, as_percent=True)
        for axes in every[::columns]:
            axes.set_ylabel("Both pass it, if one does")
        for axes in every[len(panels) :]:
            axes.set_visible(False)
        legend_above(every[0], 5)

    caption = "When one loss passes a return period, how often the other does too. Copulas differ most here."
    caption += " The most dependent pairs are shown." * (1 < len(panels) < len(found["pairs"]))
    lines = math.ceil(len(panels) / columns)
    return [Heading("The joint tail"), drawing(draw, caption, rows=lines, columns=columns, height=1.2 + 2.5 * lines)]


def _candidates(found: Entry) -> list[Block]:
    blocks: list[Block] = []
    if len(found["robustness"]) > 1:
        rows = [[each["label"], share(each["prior_weight"]), share(each["weight"])] for each in found["robustness"]]
        how = (
            "prior weight times marginal likelihood"
            if found["data"]
            else "the prior weights, as there are no paired data"
        )
        blocks += [
            Heading("The robustness set"),
            Table(["Copula", "Prior weight", "Weight"], rows, f"Weights are {how}."),
        ]
    if not found["data"]:
        return blocks
    ordered = sorted(found["candidates"], key=lambda row: math.inf if row["aic"] is None else row["aic"])
    rows = [
        [
            row["label"],
            ", ".join(f"{name} {figure(x)}" for name, x in row["parameters"].items() if "_" not in name),
            number(row["loglik"]),
            number(row["aic"]),
            number(row.get("statistic"), 3),
            p_value(row.get("p_value")),
        ]
        for row in ordered
    ]
    caption = (
        "Canonical maximum likelihood on the same ranks, best first. A p-value under 0.05 speaks against a copula; "
        "it is by parametric bootstrap, and weighs the middle of the data more than the tail."
    )
    columns = ["Copula", "Estimate", "Log likelihood", "AIC", "Cramer-von Mises", "p-value"]
    own = [place for place, row in enumerate(ordered) if row["copula"] == found["copula"]]
    return [*blocks, Heading("Other copulas"), Table(columns, rows, caption, stressed=own)]
