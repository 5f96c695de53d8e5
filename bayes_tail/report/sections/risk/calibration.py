"""What each statement achieved in a calibration study."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_tail.capital.codes import CODES, CONFIDENCE, title_of
from bayes_tail.capital.results.calibration import CalibrationCell, CalibrationResult, LeastFavourable, Measures
from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import percent
from bayes_tail.core.records import Figure, or_nan
from bayes_tail.report.document import Block, Document, Heading, Notes, Number, Plot, Section, Table, Text
from bayes_tail.report.numbers import number, with_unit
from bayes_tail.report.plots import COLOURS, GREY, INK, legend_above, panel_drawing, plain_ticks, points
from bayes_tail.report.sections.risk.robustness import rate_with_error
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED = ("A1", "A2", "A8", "A10", "R1", "R8", "R10")
_MARKERS = "osD^vP*X"
_STANDARD_ERRORS = 3
_UNBIASED = ("A2", "A3", "A6", "R6")
_NOT_TOO_MILD = ("R2", "R3")
_NO_CLAIM = ("A4", "R4")
_BAYESIAN = {"A6", "A7", "A10", "R6", "R7", "R10"}
_MOST_LINES = 12


class _Panel(NamedTuple):
    title: str
    claims: Sequence[Figure]  # one for each cell
    measure: Callable[[Measures], tuple[Figure, Figure]]  # a figure and its standard error
    as_percent: bool


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    return [Heading("Calibration study"), *_blocks(risk.calibration)] if risk.calibration else []


def calibration_document(calibration: CalibrationResult) -> Document:
    subtitle = f"The {calibration.model} model at {percent(calibration.level)}, with seed {calibration.seed}."
    return Document("What the statements achieve", subtitle, [Section("Calibration study", _blocks(calibration))])


def _blocks(calibration: CalibrationResult) -> list[Block]:
    text, *tables = measure_blocks(calibration)
    return [text, *plots(calibration), *tables]


def introduction(calibration: CalibrationResult) -> str:
    fitted = calibration.label or calibration.model
    if calibration.members:
        fitted += f", and the set is {listing(calibration.members)}"
    text = (
        f"The fitted model is {fitted}. Each line rests on {calibration.replications:,} simulated histories, none of "
        f"which tuned a method. A bound should be exceeded {percent(1 - calibration.level)} of the time, and an "
        f"interval should cover the truth {percent(CONFIDENCE)} of the time. A fault is a miss of over "
        f"{_STANDARD_ERRORS} standard errors."
    )
    if calibration.statements.keys() & _BAYESIAN:
        text += " Statements 6, 7 and 10 promise only an average over their priors, not each truth."
    return text


def fault(code: str, measures: Measures, level: float) -> str:
    """How a statement misses its own mark under one truth, if it does so by more than chance would explain."""
    if not measures.histories:
        return "no figure"
    if measures.median_unbiased:
        return "withheld"
    if measures.of_interval:
        error = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / measures.histories)
        return "covers too little" if CONFIDENCE - or_nan(measures.coverage) > _STANDARD_ERRORS * error else ""
    if code in _UNBIASED + _NOT_TOO_MILD:
        bias = measures.bias or 0
        room = _STANDARD_ERRORS * (measures.bias_se or 0)
        if bias < -room:
            return "too mild"
        return "too severe" if bias > room and code in _UNBIASED else ""
    excess = or_nan(measures.exceedance) - (1 - level)
    room = _STANDARD_ERRORS * or_nan(measures.se) + 1e-12  # an exact bound has no error, but still has rounding
    return "exceeded too often" if excess > room and code not in _NO_CLAIM else ""


def measure_blocks(calibration: CalibrationResult) -> list[Block]:
    scale = "Bias and error are shares of the distance from the middle of the truth to its quantile."
    blocks: list[Block] = [Text(f"{introduction(calibration)} {scale}")]
    for cell in calibration.cells:
        true = _true_capital(cell)
        heading = _setting(cell) + ("" if true is None else f"; true capital {number(true)}")
        rows = [row for code, measures in cell.statements.items() for row in _rows(calibration, code, measures)]
        blocks += [Heading(heading), _table(rows)]
    if len(calibration.cells) > 1:
        rows = [_row(calibration, code, x) | {"With": _setting(x)} for code, x in calibration.statements.items()]
        blocks += [
            Heading("Each statement at its worst"),
            _table(rows, without=("Error", "Capital", "Median", "Failed")),
        ]
    return [*blocks, Notes([warning.message for warning in calibration.warnings], "warning")]


def _setting(cell: CalibrationCell | LeastFavourable) -> str:
    return f"{cell.n:,} observations from {cell.truth}"


def _true_capital(cell: CalibrationCell) -> float | None:
    return next((x.true_capital for x in cell.statements.values() if x.true_capital is not None), None)


def _rows(calibration: CalibrationResult, code: str, measures: Measures) -> list[dict[str, str]]:
    """A withheld statement is followed by the figure that stands in its place."""
    row = _row(calibration, code, measures)
    instead = measures.median_unbiased
    if instead is None:
        return [row]
    median = _plus_or_minus(instead.median_capital, instead.median_capital_se)
    shown = {"Statement": "Median-unbiased", with_unit("Median capital", calibration.unit): median}
    return [row, dict.fromkeys(row, "") | shown]


def _row(calibration: CalibrationResult, code: str, measures: Measures) -> dict[str, str]:
    capital = with_unit("Capital", calibration.unit)
    row = {"": code, "Statement": title_of(code) if code in CODES else "Your estimator"}
    row |= dict.fromkeys(("Exceeded", "Covers", "Bias", "Error", capital), "")
    if measures.histories:
        row["Covers" if measures.of_interval else "Exceeded"] = rate_with_error(measures)
    bias, error, typical = measures.relative_bias, measures.relative_bias_se, measures.relative_rmse
    if bias is not None and error is not None and typical is not None:
        row["Bias"] = Number(f"{bias:+.1%} ± {100 * error:.1f}", bias)
        row["Error"] = Number(f"{typical:.0%}", typical)
        row[capital] = _plus_or_minus(measures.capital, measures.capital_se)
    row[with_unit("Median capital", calibration.unit)] = _median(measures)
    row["Failed"] = number(measures.failed, 9) if measures.failed else ""
    return row | {"Fault": fault(code, measures, calibration.level)}


def _median(measures: Measures) -> str:
    """Empty for a study that was stored without it."""
    if measures.median_capital_lower is not None:
        return f"{number(measures.median_capital_lower, 3)} to {number(measures.median_capital_upper, 3)}"
    return (
        "" if measures.median_capital is None else _plus_or_minus(measures.median_capital, measures.median_capital_se)
    )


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


def plots(calibration: CalibrationResult) -> list[Plot]:
    """Across the lengths for each truth; or, with one length, across the truths."""
    cells = calibration.cells
    truths = list(dict.fromkeys(cell.truth for cell in cells))
    if not calibration.statements or len(cells) == 1:
        return []
    if len(truths) == len(cells):
        return [_plot(calibration, cells, by_length=False)]
    by_length = sorted(cells, key=lambda cell: cell.n)
    return [_plot(calibration, [x for x in by_length if x.truth == truth], by_length=True) for truth in truths]


def _plotted_codes(calibration: CalibrationResult, cells: Sequence[CalibrationCell]) -> list[str]:
    """The main bounds, or all if they are few; then the intervals."""
    every = list(dict.fromkeys(code for cell in cells for code in cell.statements))
    intervals = [code for code in every if calibration.statements[code].of_interval]
    bounds = [code for code in every if code not in intervals]
    if len(bounds) >= len(_PLOTTED):
        bounds = [code for code in bounds if code in _PLOTTED or code not in CODES]
    return (bounds + intervals)[:_MOST_LINES]


def _panels(calibration: CalibrationResult, cells: Sequence[CalibrationCell], codes: Sequence[str]) -> list[_Panel]:
    of_intervals = {calibration.statements[code].of_interval for code in codes}
    panels = []
    if True in of_intervals:
        claims = [CONFIDENCE] * len(cells)
        panels.append(_Panel("How often an interval covers", claims, lambda x: (x.coverage, x.se), True))
    if False in of_intervals:
        claims = [1 - calibration.level] * len(cells)
        panels.insert(0, _Panel("How often a bound is exceeded", claims, lambda x: (x.exceedance, x.se), True))
        title = with_unit("Average capital", calibration.unit)
        panels.append(_Panel(title, list(map(_true_capital, cells)), lambda x: (x.capital, x.capital_se), False))
    return panels


def _plot(calibration: CalibrationResult, cells: Sequence[CalibrationCell], *, by_length: bool) -> Plot:
    codes = _plotted_codes(calibration, cells)
    panels = _panels(calibration, cells, codes)
    places = [cell.n for cell in cells] if by_length else list(range(len(cells)))

    def style(index: int) -> dict[str, Any]:
        line = "--" if index >= len(COLOURS) else "-"
        colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % 7]
        return {"color": colour, "marker": marker, "ms": 4, "lw": 1.2, "ls": line if by_length else ""}

    def draw_panel(axes: Axes, panel: _Panel) -> None:
        for index, code in enumerate(codes):
            seen, values, errors = [], [], []
            for place, cell in zip(places, cells, strict=True):
                value, error = panel.measure(cell.statements[code]) if code in cell.statements else (None, None)
                if value is not None:
                    seen.append(place)
                    values.append(value)
                    errors.append(2 * (error or 0))
            axes.errorbar(seen, values, errors, elinewidth=0.8, **style(index))
        axes.set_title(panel.title)
        if by_length:
            axes.plot(places, points(panel.claims), color=GREY, lw=1.1, ls=":")
            axes.set(xscale="log", xlabel="Observations")
            axes.set_xticks(places, [f"{place:,}" for place in places])
            axes.minorticks_off()
        else:
            axes.hlines(points(panel.claims), points(places) - 0.5, points(places) + 0.5, color=GREY, lw=1.1, ls=":")
            axes.set_xticks(places, [cell.truth[:36] for cell in cells], rotation=35, ha="right", color=INK, size=8)
        plain_ticks(axes.yaxis, as_percent=panel.as_percent)

    def draw(each: Sequence[Axes]) -> None:
        for axes, panel in zip(each, panels, strict=True):
            draw_panel(axes, panel)
        for index, code in enumerate(codes):
            each[0].plot([], [], label=f" {code}"[:25], **style(index))  # Matplotlib hides a label that starts with _
        legend_above(each[0], columns=8)

    subject = f"from {cells[0].truth}" if by_length else f"of {cells[0].n:,} observations"
    caption = f"Histories {subject}. The dotted lines are the claims and the truth; the bars are two standard errors."
    return panel_drawing(draw, caption, columns=len(panels), height=3.3 if by_length else 4.0)
