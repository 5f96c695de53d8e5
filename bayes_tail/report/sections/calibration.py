"""What each statement achieved in a calibration study."""

from __future__ import annotations

from typing import Any

from bayes_tail.capital.statement import CODES, title_of
from bayes_tail.elicitation.terms import percent
from bayes_tail.report.document import Block, Document, Entry, Heading, Notes, Number, Plot, Section, Table, Text
from bayes_tail.report.numbers import number, with_unit
from bayes_tail.report.plots import COLOURS, GREY, INK, drawing, legend_above, plain_ticks
from bayes_tail.report.sections.robustness import rate_with_error

_PLOTTED = ("A1", "A2", "A8", "A10", "R1", "R8", "R10")
_MARKERS = "osD^vP*X"


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    return [Heading("Calibration study"), *_blocks(risk["calibration"])] if "calibration" in risk else []


def calibration_document(calibration: Entry) -> Document:
    subtitle = f"The {calibration['model']} model at {percent(calibration['level'])}, with seed {calibration['seed']}."
    return Document("What the statements achieve", subtitle, [Section("Calibration study", _blocks(calibration))])


def _blocks(calibration: Entry) -> list[Block]:
    introduction, *tables = measure_blocks(calibration)
    truths = list(dict.fromkeys(cell["truth"] for cell in calibration["cells"]))
    lengths = {cell["n"] for cell in calibration["cells"]}
    if len(lengths) > 1:
        plots = [_plot(calibration, [cell for cell in calibration["cells"] if cell["truth"] == x], "n") for x in truths]
    else:
        plots = [_plot(calibration, calibration["cells"], "truth")] if len(truths) > 1 else []
    return [introduction, *plots, *tables]


def measure_blocks(calibration: Entry) -> list[Block]:
    text = (
        f"Each line rests on {calibration['replications']:,} simulated histories, none of which tuned a method. "
        f"A bound that holds is passed {percent(1 - calibration['level'])} of the time, and an interval covers the "
        "truth 95% of the time. Bias and error are shares of the distance from the middle of the truth to its quantile."
    )
    blocks: list[Block] = [Text(text)]
    columns = [
        "",
        "Statement",
        "Passed",
        "Covers",
        "Bias",
        "Typical error",
        with_unit("Average capital", calibration["unit"]),
        "Failed",
    ]
    for cell in calibration["cells"]:
        true = next((x["true_capital"] for x in cell["statements"].values() if "true_capital" in x), None)
        heading = f"{cell['n']:,} observations from {cell['truth']}" + (
            f"; true capital {number(true)}" if true else ""
        )
        blocks += [Heading(heading), Table(columns, [_row(code, x) for code, x in cell["statements"].items()])]
    return [*blocks, Notes([warning["message"] for warning in calibration["warnings"]], "warning")]


def _row(code: str, measures: Entry) -> list[str]:
    title, failed = title_of(code) if code in CODES else "Your estimator", number(measures["failed"], 9)
    if "coverage" in measures:
        return [code, title, "", rate_with_error(measures), "", "", "", failed]
    bias, error, typical = (measures[key] for key in ("relative_bias", "relative_bias_se", "relative_rmse"))
    if bias is None or error is None or typical is None:
        return [code, title, *[""] * 5, failed]
    capital = Number(f"{number(measures['capital'])} ± {number(measures['capital_se'], 2)}", measures["capital"])
    cells = (
        Number(f"{number(100 * bias, 2)}% ± {number(100 * error, 1)}", bias),
        Number(f"{number(100 * typical, 2)}%", typical),
    )
    return [code, title, rate_with_error(measures), "", *cells, capital, failed]


def _plot(calibration: Entry, cells: list[Entry], across: str) -> Plot:
    every = list(dict.fromkeys(code for cell in cells for code in cell["statements"]))
    bounds = [code for code in every if "exceedance" in calibration["statements"][code]]
    chosen = [code for code in bounds if code in _PLOTTED or code not in CODES or len(bounds) < 7]
    chosen = (chosen + [code for code in every if code not in bounds])[:12]

    def draw(panels: Any) -> None:
        places = [cell["n"] for cell in cells] if across == "n" else list(range(len(cells)))
        for index, code in enumerate(chosen):
            style = {"color": COLOURS[index % 8], "marker": _MARKERS[index % 7], "ms": 4, "lw": 1.2}
            style["ls"] = ("--" if index >= 8 else "-") if across == "n" else ""
            seen = [
                (place, cell["statements"][code])
                for place, cell in zip(places, cells, strict=True)
                if code in cell["statements"]
            ]
            seen = [(place, measures) for place, measures in seen if measures["histories"]]
            for axes, key in zip(panels, ("exceedance", "coverage", "capital"), strict=True):
                if seen and key in seen[0][1]:
                    errors = [2 * (x["capital_se" if key == "capital" else "se"] or 0) for _, x in seen]
                    axes.errorbar(
                        [place for place, _ in seen], [x[key] for _, x in seen], errors, elinewidth=0.8, **style
                    )
            panels[0].plot([], [], label=code, **style)
        titles = (
            "How often a bound is passed",
            "How often an interval covers",
            with_unit("Average capital", calibration["unit"]),
        )
        for axes, title, claim in zip(panels, titles, (1 - calibration["level"], 0.95, None), strict=True):
            axes.set_title(title)
            if claim:
                axes.axhline(claim, color=GREY, lw=0.9, ls=":")
            if across == "n":
                axes.set(xscale="log", xlabel="Observations")
                axes.set_xticks(places, [f"{place:,}" for place in places])
                axes.minorticks_off()
            else:
                axes.set_xticks(
                    places, [cell["truth"][:36] for cell in cells], rotation=50, ha="right", color=INK, size=7.5
                )
            plain_ticks(axes.yaxis, as_percent=claim is not None)
        legend_above(panels[0], columns=12)

    subject = (
        f"Histories from {cells[0]['truth']}." if across == "n" else f"Histories of {cells[0]['n']:,} observations."
    )
    caption = f"{subject} The dotted lines are the claims, and the bars are two standard errors."
    return drawing(draw, caption, columns=3, height=3.3 if across == "n" else 4.4)
