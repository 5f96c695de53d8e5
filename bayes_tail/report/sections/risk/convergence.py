"""Whether the sampler can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayes_tail.inference.convergence import LEAST_EFFECTIVE_DRAWS, R_HAT_LIMIT
from bayes_tail.inference.results import DiagnosticsResult
from bayes_tail.report.document import Block, Heading, Table
from bayes_tail.report.numbers import decimals, number
from bayes_tail.report.plots import panel_drawing, plain_ticks
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TRACES = 4


def _diagnostics(diagnostics: DiagnosticsResult) -> Table:
    columns = [
        "Engine",
        "Draws",
        f"R-hat (at most {R_HAT_LIMIT})",
        f"Effective draws (at least {LEAST_EFFECTIVE_DRAWS})",
    ]
    row = [
        diagnostics.engine,
        number(diagnostics.draws, 7),
        decimals(diagnostics.r_hat, 3),
        number(diagnostics.ess, 3),
        number(diagnostics.divergences, 7),
        "passed" if diagnostics.converged else "FAILED",
    ]
    return Table([*columns, "Divergences (none)", "Verdict"], [row], "The worst figures over the parameters.")


def risk_blocks(risk: RiskResult, results: StudyResults) -> list[Block]:
    if not risk.posterior:
        return []
    blocks: list[Block] = [Heading("Did the sampler converge?"), _diagnostics(risk.diagnostics)]
    stored = risk.curves.traces if risk.curves else {}
    traces = [(name, chains) for name, chains in stored.items() if name != "variance"][:_MOST_TRACES]
    if not traces:
        return blocks

    def draw(every: Sequence[Axes]) -> None:
        for axes, (name, chains) in zip(every, traces, strict=True):
            for chain in chains:
                axes.plot(chain, lw=0.5, alpha=0.8)
            axes.set(title=name.replace("_", " "), xticks=[], xlabel="Draws in order")
            axes.locator_params(axis="y", nbins=4)  # or longer labels could appear once the layout is set
            plain_ticks(axes.yaxis)

    caption = "The four chains, thinned. They should overlap, with no drift."
    return [*blocks, panel_drawing(draw, caption, columns=len(traces), height=1.8)]
