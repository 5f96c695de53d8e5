"""Cooke's scores as tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import Json
from bayes_tail.elicitation.results import ScoreRow
from bayes_tail.report.document import Block, Heading, Notes, Table, Text
from bayes_tail.report.numbers import number, share

if TYPE_CHECKING:
    from bayes_tail.elicitation.cooke import Scores

_MARKS = ["Calibration", "Information"]


def _marks(score: ScoreRow | None) -> list[str]:
    if score is None:
        return [number(None), number(None)]
    return [number(score.calibration, 3), number(score.information, 3)]


def scores_table(scores: Mapping[str, ScoreRow | Json], weights: Mapping[str, float] | None = None) -> Table:
    """A row for each expert, from records or from `Scores.experts`. `weights` replaces those in the scores."""
    rows = []
    for name, given in scores.items():
        score = ScoreRow.from_dict(given)
        counts = " / ".join(map(str, score.bin_counts))
        rows.append([name, counts, *_marks(score), share(weights[name] if weights else score.weight)])
    caption = (
        "Cooke's classical model. The counts say where the true answers fell among the expert's quantiles, from below "
        "the lowest to above the highest. Calibration is the chance of counts so far from those expected; "
        "information is higher for narrower answers."
    )
    return Table(["Expert", "True answers by interval", *_MARKS, "Weight"], rows, caption)


def score_blocks(scores: Scores, *, leave_one_out: bool) -> list[Block]:
    experts = scores_table(scores.experts)
    mean = " An expert's item weight differs by question; this is its mean." if scores.kind == "item" else ""
    calibration, information = _marks(ScoreRow.from_dict(scores.decision_maker))
    blocks: list[Block] = [
        Heading(f"The experts: {scores.kind} weights, cut-off {figure(scores.cutoff, 3)}"),
        experts,
        Text(f"\n{experts.caption}{mean}"),
        Heading(f"The pool (the decision maker): calibration {calibration}, information {information}"),
        Table(
            ["Question", *map(percent, scores.panel.probabilities)],
            [[name, *map(number, row)] for name, row in scores.quantiles.items()],
        ),
    ]
    if leave_one_out:
        left = scores.leave_one_out()
        pools = {f"Without expert {name}": row for name, row in left["without_expert"].items()}
        pools |= {f"Without question {name}": row for name, row in left["without_question"].items()}
        pools["Each question answered with weights found without it"] = left["out_of_sample"]
        rows = [[label, *_marks(ScoreRow.from_dict(row) if row else None)] for label, row in pools.items()]
        blocks += [Heading("Leaving one out"), Table(["The pool", *_MARKS], rows)]
    return [*blocks, Notes([notice.message for notice in scores.notices], "warning")]
