"""What was run, and which rows of the data were set aside."""

from __future__ import annotations

from bayes_tail.report.document import Block, Entry, Heading, Section, Table, Text

_MOST_ROWS = 40


def study_sections(results: Entry) -> list[Section]:
    provenance = results["provenance"]
    software = ", ".join(f"{name} {number}" for name, number in provenance["versions"].items())
    blocks: list[Block] = [Text(f"Run at {provenance['created']} with seed {results['seed']}. Software: {software}.")]
    rows = [
        [name, str(entry["row"]), entry["reason"]]
        for name, risk in results["risks"].items()
        for entry in risk["data"]["set_aside"]
    ]
    if rows:
        caption = f"The first {_MOST_ROWS} of {len(rows):,}. All are in results.json." * (len(rows) > _MOST_ROWS)
        blocks += [Heading("Rows set aside"), Table(["Risk", "Row", "Reason"], rows[:_MOST_ROWS], caption)]
    return [Section("Provenance", blocks)]
