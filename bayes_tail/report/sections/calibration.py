"""What each statement achieved in a calibration study."""

from __future__ import annotations

import math
from typing import Any

from bayes_tail.capital.statements.statement import CODES, CONFIDENCE, title_of
from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import percent
from bayes_tail.report.document import Block, Document, Entry, Heading, Notes, Number, Plot, Section, Table, Text
from bayes_tail.report.numbers import number, with_unit
from bayes_tail.report.plots import COLOURS, GREY, INK, drawing, legend_above, plain_ticks, points
from bayes_tail.report.sections.robustness import rate_with_error

_PLOTTED = ("A1", "A2", "A8", "A10", "R1", "R8", "R10")
_MARKERS = "osD^vP*X"
_STANDARD_ERRORS = 3
_UNBIASED, _NOT_TOO_MILD, _NO_CLAIM = ("A2", "A3", "A6", "R6"), ("R2", "R3"), ("A4", "R4")


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    return [Heading("Calibration study"), *_blocks(risk["calibration"])] if "calibration" in risk else []


def calibration_document(calibration: Entry) -> Document:
    subtitle = f"The {calibration['model']} model at {percent(calibration['level'])}, with seed {calibration['seed']}."
    return Document("What the statements achieve", subtitle, [Section("Calibration study", _blocks(calibration))])


def _blocks(calibration: Entry) -> list[Block]:
    text, *tables = measure_blocks(calibration)
    return [text, *plots(calibration), *tables]


def introduction(calibration: Entry) -> str:
    members = f", and the set is {listing(calibration['members'])}" if calibration.get("members") else ""
    bayesian = calibration["statements"].keys() & {"A6", "A7", "A10", "R6", "R7", "R10"}
    averaged = " Statements 6, 7 and 10 promise only an average over their priors, not each truth." * bool(bayesian)
    return (
        f"The fitted model is {calibration.get('label', calibration['model'])}{members}. Each line rests on "
        f"{calibration['replications']:,} simulated histories, none of which tuned a method. A bound should be passed "
        f"{percent(1 - calibration['level'])} of the time, and an interval should cover the truth "
        f"{percent(CONFIDENCE)} of the time. A fault is a miss of over {_STANDARD_ERRORS} standard errors."
    ) + averaged


def fault(code: str, measures: Entry, level: float) -> str:
    """How a statement misses its own mark under one truth, if it does so by more than chance would explain."""
    if not measures["histories"]:
        return "no figure"
    if "coverage" in measures:
        error = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / measures["histories"])
        return "covers too little" * (CONFIDENCE - measures["coverage"] > _STANDARD_ERRORS * error)
    if code in _UNBIASED + _NOT_TOO_MILD:
        bias, room = measures["bias"] or 0, _STANDARD_ERRORS * (measures["bias_se"] or 0)
        return "too mild" if bias < -room else "too severe" * (bias > room and code in _UNBIASED)
    excess = measures["exceedance"] - (1 - level)
    return "passed too often" * (code not in _NO_CLAIM and excess > _STANDARD_ERRORS * measures["se"] + 1e-12)


def measure_blocks(calibration: Entry) -> list[Block]:
    scale = "Bias and error are shares of the distance from the middle of the truth to its quantile."
    blocks: list[Block] = [Text(f"{introduction(calibration)} {scale}")]
    for cell in calibration["cells"]:
        true = _true_capital(cell)
        heading = _setting(cell) + ("" if true is None else f"; true capital {number(true)}")
        rows = [_row(calibration, code, measures) for code, measures in cell["statements"].items()]
        blocks += [Heading(heading), _table(rows)]
    if len(calibration["cells"]) > 1:
        rows = [_row(calibration, code, x) | {"With": _setting(x)} for code, x in calibration["statements"].items()]
        blocks += [Heading("Each statement at its worst"), _table(rows, without=("Error", "Capital", "Failed"))]
    return [*blocks, Notes([warning["message"] for warning in calibration["warnings"]], "warning")]


def _setting(cell: Entry) -> str:
    return f"{cell['n']:,} observations from {cell['truth']}"


def _true_capital(cell: Entry) -> float | None:
    return next((x["true_capital"] for x in cell["statements"].values() if x.get("true_capital") is not None), None)


def _row(calibration: Entry, code: str, measures: Entry) -> dict[str, str]:
    row = {"": code, "Statement": title_of(code) if code in CODES else "Your estimator"}
    row |= dict.fromkeys(("Passed", "Covers", "Bias", "Error", capital := _capital_label(calibration)), "")
    if measures["histories"]:
        row["Covers" if "coverage" in measures else "Passed"] = rate_with_error(measures)
    bias, error, typical = (measures.get(key) for key in ("relative_bias", "relative_bias_se", "relative_rmse"))
    if bias is not None and error is not None and typical is not None:
        row["Bias"] = Number(f"{bias:+.1%} ± {100 * error:.1f}", bias)
        row["Error"] = Number(f"{typical:.0%}", typical)
        row[capital] = _plus_or_minus(measures["capital"], measures["capital_se"])
    row["Failed"] = number(measures["failed"], 9) if measures["failed"] else ""
    return row | {"Fault": fault(code, measures, calibration["level"])}


def _capital_label(calibration: Entry) -> str:
    return with_unit("Capital", calibration["unit"])


def _plus_or_minus(value: float | None, error: float | None) -> Number:
    """Both to the place of the error's second figure."""
    if value is None or not error or error < 1e-9 * abs(value):
        return number(value)
    places = max(0, 1 - math.floor(math.log10(error)))
    return Number(f"{value:,.{places}f} ± {error:,.{places}f}", value)


def _table(rows: list[dict[str, str]], without: tuple[str, ...] = ()) -> Table:
    """With no empty column."""
    columns = [key for row in rows[:1] for key in row if any(x[key] for x in rows) and not key.startswith(without)]
    return Table(columns, [[row[key] for key in columns] for row in rows])


def plots(calibration: Entry) -> list[Plot]:
    """Across the lengths for each truth; or, with one length, across the truths."""
    cells = calibration["cells"]
    truths = list(dict.fromkeys(cell["truth"] for cell in cells))
    if not calibration["statements"] or len(cells) == 1:
        return []
    if len(truths) == len(cells):
        return [_plot(calibration, cells, by_length=False)]
    by_length = sorted(cells, key=lambda cell: cell["n"])
    return [_plot(calibration, [x for x in by_length if x["truth"] == truth], by_length=True) for truth in truths]


def _plot(calibration: Entry, cells: list[Entry], *, by_length: bool) -> Plot:
    every = list(dict.fromkeys(code for cell in cells for code in cell["statements"]))
    bounds = [code for code in every if "exceedance" in calibration["statements"][code]]
    chosen = [code for code in bounds if code in _PLOTTED or code not in CODES or len(bounds) < 7]
    chosen = (chosen + [code for code in every if code not in bounds])[:12]
    places = [cell["n"] for cell in cells] if by_length else list(range(len(cells)))
    panels = {
        "exceedance": ("How often a bound is passed", [1 - calibration["level"]] * len(cells)),
        "coverage": ("How often an interval covers", [CONFIDENCE] * len(cells)),
        "capital": (with_unit("Average capital", calibration["unit"]), [_true_capital(cell) for cell in cells]),
    }
    panels = {key: x for key, x in panels.items() if any(key in calibration["statements"][code] for code in chosen)}

    def style(index: int) -> dict[str, Any]:
        line = ("--" if index >= 8 else "-") if by_length else ""
        return {"color": COLOURS[index % 8], "marker": _MARKERS[index % 7], "ms": 4, "lw": 1.2, "ls": line}

    def draw_panel(axes: Any, key: str) -> None:
        title, claims = panels[key]
        for index, code in enumerate(chosen):
            measured = ((at, cell["statements"].get(code, {})) for at, cell in zip(places, cells, strict=True))
            seen = {at: measures for at, measures in measured if measures.get(key) is not None}
            errors = [2 * (x["capital_se" if key == "capital" else "se"] or 0) for x in seen.values()]
            axes.errorbar(list(seen), [x[key] for x in seen.values()], errors, elinewidth=0.8, **style(index))
        if by_length:
            axes.plot(places, claims, color=GREY, lw=1.1, ls=":")
        else:
            axes.hlines(points(claims), points(places) - 0.5, points(places) + 0.5, color=GREY, lw=1.1, ls=":")
        axes.set_title(title)
        if by_length:
            axes.set(xscale="log", xlabel="Observations")
            axes.set_xticks(places, [f"{place:,}" for place in places])
            axes.minorticks_off()
        else:
            axes.set_xticks(places, [cell["truth"][:36] for cell in cells], rotation=35, ha="right", color=INK, size=8)
        plain_ticks(axes.yaxis, as_percent=key != "capital")

    def draw(given: Any) -> None:
        each = list(given) if len(panels) > 1 else [given]
        for axes, key in zip(each, panels, strict=True):
            draw_panel(axes, key)
        for index, code in enumerate(chosen):
            each[0].plot([], [], label=f" {code}"[:25], **style(index))  # Matplotlib hides a label that starts with _
        legend_above(each[0], columns=8)

    subject = f"from {cells[0]['truth']}" if by_length else f"of {cells[0]['n']:,} observations"
    caption = f"Histories {subject}. The dotted lines are the claims and the truth; the bars are two standard errors."
    return drawing(draw, caption, columns=len(panels), height=3.3 if by_length else 4.0)
