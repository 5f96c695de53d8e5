"""One style for every plot, with Okabe and Ito's colours, which people with colour blindness can tell apart."""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_tail.core.formatting import figure
from bayes_tail.data.terms import Terms
from bayes_tail.numerics.backend import Array
from bayes_tail.report.document import Plot
from bayes_tail.report.numbers import outcome_label

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BLUE, ORANGE, GREEN, RED, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY = "#1c2430", "#6b7480"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY, INK)

DRAWING_MODULES = ("matplotlib.figure", "matplotlib.backends.backend_svg")  # slow to import

_WIDTH, _HEIGHT = 8.6, 3.6  # in inches
_LONGEST_LABEL = 26  # letters, so that four fit across a legend
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f]")  # XML forbids them
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#aab1ba",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_tail",
    "text.color": INK,
    "text.parse_math": False,  # a dollar sign in a user's text is a dollar sign
    "xtick.bottom": False,  # the grid marks the ticks
    "xtick.color": GREY,
    "xtick.major.size": 1,
    "ytick.color": GREY,
    "ytick.left": False,
    "ytick.major.size": 1,
}


def drawing(draw: Callable[[Axes], object], caption: str, *, height: float = _HEIGHT) -> Plot:
    """Call `draw` with the axes of one plot, and keep the picture."""
    return panel_drawing(lambda panels: draw(panels[0]), caption, height=height)


def panel_drawing(
    draw: Callable[[Sequence[Axes]], object],
    caption: str,
    *,
    rows: int = 1,
    columns: int = 1,
    height: float = _HEIGHT,
    row_heights: Sequence[float] | None = None,
) -> Plot:
    """Call `draw` with the axes of a grid of plots, row by row, and keep the picture."""
    import matplotlib
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text, not Matplotlib's
        canvas = Figure(figsize=(_WIDTH, height), dpi=72)
        draw(list(canvas.subplots(rows, columns, squeeze=False, height_ratios=row_heights).flat))
        buffer = io.StringIO()
        # Constrained layout and `savefig` would measure every tick three times, and that is most of a plot's cost.
        printer = FigureCanvasSVG(canvas)
        top = min((legend.get_window_extent().y0 / canvas.bbox.height for legend in canvas.legends), default=1)
        canvas.set_layout_engine("tight", pad=0.4, w_pad=1.2, h_pad=0.8, rect=(0, 0, 1, top))
        printer.print_svg(buffer, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = buffer.getvalue()
    return Plot(_CONTROL_CHARACTERS.sub("", svg[svg.index("<svg") :]), caption)


def points(values: Sequence[float | None] | Sequence[Sequence[float]]) -> Array:
    """Stored figures as an array, with NaN for each None."""
    return np.array(values, dtype=float)


def member_lines(axes: Axes, across: Array, members: Mapping[str, Sequence[float | None]]) -> None:
    """A thin broken line for each member of a robustness set. Blue is left for their average."""
    styles = itertools.cycle(itertools.product(("--", "-.", ":"), (ORANGE, GREEN, RED, PURPLE, GREY)))
    for (name, values), (style, colour) in zip(members.items(), styles, strict=False):
        label = name[:_LONGEST_LABEL].lstrip("_")  # Matplotlib hides a label that starts with an underscore
        axes.plot(across, points(values), ls=style, color=colour, lw=1.1, label=label)


def plain_ticks(axis: Axis, *, as_percent: bool = False) -> None:
    """Ordinary numbers on an axis. Call it after making the axis logarithmic, whose own labels are formulas."""
    from matplotlib import ticker

    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        decades = abs(np.log10(high / low))
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if decades > 3.6 else (1, 2, 5) if decades > 0.8 else "all"))
        axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: _tick(100 * value) + "%" if as_percent else _amount_tick(value, axis))


def _amount_tick(value: float, axis: Axis) -> str:
    """In full, the labels of an axis of large amounts run into each other."""
    if max(map(abs, axis.get_view_interval())) >= 200_000:
        for size, mark in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
            if size <= abs(value) < 1e15:
                return _tick(value / size) + mark
    return _tick(value)


def _tick(value: float) -> str:
    return figure(value, 7) if abs(value) > 1e-14 else "0"


def outcome_axis(axis: Axis, terms: Terms, label: str = "") -> None:
    axis.set_label_text(label or outcome_label(terms))
    plain_ticks(axis, as_percent=terms.compounding)


def legend_above(axes: Axes, columns: int = 4, entries: Mapping[str, Artist] | None = None) -> None:
    """`entries` gives the artist for each label; by default they are those of `axes`."""
    handles, labels = (entries.values(), entries) if entries else axes.get_legend_handles_labels()
    axes.figure.legend(list(handles), list(labels), loc="upper left", ncols=columns, borderaxespad=0.1)
