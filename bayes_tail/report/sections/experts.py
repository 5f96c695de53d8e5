"""The experts side by side, and their pool."""

from __future__ import annotations

from bayes_tail.report.document import Block, Entry, Heading, Table
from bayes_tail.report.numbers import number, outcome, share, statement_cells, terms_of, with_unit


def risk_blocks(risk: Entry, results: Entry) -> list[Block]:
    experts, terms = risk["experts"], terms_of(risk)
    if not experts:
        return []
    answers = [
        [name, answer["question"], outcome(terms, answer["asked"]), outcome(terms, answer["achieved"])]
        for name, expert in experts.items()
        for answer in expert["answers"]
    ]

    def figures(entry: Entry) -> list[str]:
        return [
            *statement_cells(terms, entry["statements"]["A10"]),
            statement_cells(terms, entry["statements"]["A7"])[1],
        ]

    rows = [
        [
            name,
            share(expert["weight"]),
            *(number(expert["prior"].get(key)) for key in ("alpha", "beta")),
            *figures(expert),
        ]
        for name, expert in experts.items()
    ]
    rows += [["Pooled", share(1.0), "", "", *figures(risk)]] if len(experts) > 1 else []
    columns = [
        "Expert",
        "Weight",
        "Prior alpha",
        "Prior beta",
        "A10",
        with_unit("Capital", terms.unit),
        "95% range (A7)",
    ]
    return [
        Heading("The experts"),
        Table(["Expert", "Question", "Answer", "Fitted prior"], answers),
        Table(columns, rows, "Each expert's prior, updated by the data.", stressed=[len(experts)]),
    ]
