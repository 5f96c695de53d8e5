"""Whether the sampler can be trusted."""

from __future__ import annotations

from typing import Any

from bayes_tail.inference.convergence import LEAST_EFFECTIVE_DRAWS, R_HAT_LIMIT
from bayes_tail.report.document import Block, Entry, Heading, Number, Table
from bayes_tail.report.numbers import number
from bayes_tail.report.plots import drawing, plain_ticks

_MOST_TRACES = 4


def diagnostics_table(diagnostics: Entry) -> Table:
    r_hat = diagnostics["r_hat"]
    columns = [
        "Engine",
        "Draws",
        f"R-hat (at most {R_HAT_LIMIT})",
        f"Effective draws (at least {LEAST_EFFECTIVE_DRAWS})",
    ]
    row = [
        diagnostics["engine"],
        number(diagnostics["draws"], 7),
        Number("n/a" if r_hat is None else f"{r_hat:.3f}", r_hat),
        number(diagnostics["ess"], 3),
        number(diagnostics["divergences"], 7),
        "passed" if diagnostics["converged"] else "FAILED",
    ]
    return Table([*columns, "Divergences (none)", "Verdict"], [row], "The worst figures over the parameters.")


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    if not risk["posterior"]:
        return []
    blocks: list[Block] = [Heading("Did the sampler converge?"), diagnostics_table(risk["diagnostics"])]
    traces = [pair for pair in risk.get("curves", {}).get("traces", {}).items() if pair[0] != "variance"][:_MOST_TRACES]

    def draw(every: Any) -> None:
        for axes, (name, chains) in zip(every if len(traces) > 1 else [every], traces, strict=True):
            for chain in chains:
                axes.plot(chain, lw=0.5, alpha=0.8)
            axes.set(title=name.replace("_", " "), xticks=[], xlabel="Draws in order")
            axes.locator_params(axis="y", nbins=4)  # or longer labels could appear once the layout is set
            plain_ticks(axes.yaxis)

    caption = "The four chains, thinned. They should overlap, with no drift."
    return blocks + ([drawing(draw, caption, columns=len(traces), height=1.8)] if traces else [])
