from pathlib import Path
from typing import Annotated

import typer

from bayes_tail.cli import options


def command(
    answers: Annotated[Path, typer.Argument(metavar="ANSWERS.csv")],
    weights: Annotated[str, typer.Option(metavar="global|item|equal", help="How experts are weighted.")] = "global",
    cutoff: Annotated[
        str, typer.Option(metavar="X|optimised", help="The calibration score below which an expert has no weight.")
    ] = "0",
    overshoot: Annotated[float, typer.Option(help="How far the background runs beyond the answers.")] = 0.1,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Also score the pool without each expert and each question.")
    ] = False,
    sheet: options.Sheet = None,
    data: options.DataKeys = None,
    as_json: options.AsJson = False,
) -> None:
    """Score experts by Cooke's classical model.

    The file has the columns expert, question, scale (uni or log), q05, q50, q95 and realisation.
    Or name Excalibur's .dtt file, with its .rls file beside it.
    """
    import json

    from bayes_tail.cli.terminal import show
    from bayes_tail.data.readers.table import TableSource
    from bayes_tail.elicitation.cooke import score_experts
    from bayes_tail.elicitation.panel import read_panel
    from bayes_tail.report.scores import score_blocks

    source = TableSource.parse(options.given(file=answers, sheet=sheet) | options.keys_from(data), "--data")
    keys = options.given(weights=weights, cutoff=_cutoff(cutoff), overshoot=overshoot)
    scores = score_experts(read_panel(source), **keys)
    if not as_json:
        show(score_blocks(scores, leave_one_out=leave_one_out))
        return
    found = scores.to_dict() | ({"leave_one_out": scores.leave_one_out()} if leave_one_out else {})
    print(json.dumps(found, indent=2, allow_nan=False))


def _cutoff(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower().replace("optimized", "optimised")
