"""Cooke's scores as tables."""

from __future__ import annotations

from bayes_tail.core.formatting import figure, percent
from bayes_tail.report.document import Block, Entry, Heading, Notes, Table, Text
from bayes_tail.report.numbers import number, share

_MARKS = ["Calibration", "Information"]


def _marks(score: Entry | None) -> list[str]:
    return [number(score[key] if score else None, 3) for key in ("calibration", "information")]


def scores_table(scores: Entry, weights: dict[str, float] | None = None) -> Table:
    """A row for each expert. `weights` replaces those in the scores."""
    rows = [
        [
            name,
            " / ".join(map(str, row["bin_counts"])),
            *_marks(row),
            share(weights[name] if weights else row["weight"]),
        ]
        for name, row in scores.items()
    ]
    caption = (
        "Cooke's classical model. The counts say where the true answers fell among the expert's quantiles, from below "
        "the lowest to above the highest. Calibration is the chance of counts so far from those expected; "
        "information is higher for narrower answers."
    )
    return Table(["Expert", "True answers by interval", *_MARKS, "Weight"], rows, caption)


def score_blocks(found: Entry) -> list[Block]:
    """All of `Scores.to_dict()`, with any entry "leave_one_out"."""
    pool, experts = found["decision_maker"], scores_table(found["experts"])
    mean = " An expert's item weight differs by question; this is its mean." * (found["weights"] == "item")
    blocks: list[Block] = [
        Heading(f"The experts: {found['weights']} weights, cut-off {figure(found['cutoff'], 3)}"),
        experts,
        Text(f"\n{experts.caption}{mean}"),
        Heading("The pool (the decision maker): calibration {}, information {}".format(*_marks(pool))),
        Table(
            ["Question", *map(percent, found["probabilities"])],
            [[name, *map(number, row)] for name, row in pool["quantiles"].items()],
        ),
    ]
    if left := found.get("leave_one_out"):
        rows = [[f"Without expert {name}", *_marks(row)] for name, row in left["without_expert"].items()]
        rows += [[f"Without question {name}", *_marks(row)] for name, row in left["without_question"].items()]
        rows += [["Each question answered with weights found without it", *_marks(left["out_of_sample"])]]
        blocks += [Heading("Leaving one out"), Table(["The pool", *_MARKS], rows)]
    return [*blocks, Notes([warning["message"] for warning in found["warnings"]], "warning")]
