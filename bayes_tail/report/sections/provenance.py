"""The data and every row set aside; the limits of the study; and what was run."""

from __future__ import annotations

from collections.abc import Sequence

from bayes_tail.report.document import Block, Heading, Notes, Section, Table, Text
from bayes_tail.report.numbers import number, period_between
from bayes_tail.study.results.risk import RowSetAside
from bayes_tail.study.results.study import StudyResults

_LIMITS = (
    "Every figure holds only under the models and priors that the study names. A kind of loss that is in neither the "
    "data nor the experts' answers is not in the figure.",
    "The future is taken to be like the past, except where a model states a trend, a regime or a drift.",
    "A capital figure is a quantile. It says nothing of how large a loss is once the figure is exceeded.",
    "Monte Carlo errors measure the arithmetic alone. The far wider credible intervals measure what is unknown.",
    "The sensitivities change one thing at a time. What a risk's change does to a total is a first-order estimate.",
)


def data_section(results: StudyResults) -> Section:
    rows, aside = [], []
    for name, risk in results.risks.items():
        data = risk.data
        period = period_between(data.first_date, data.last_date)
        rows.append([name, data.source or "no file", period, number(risk.n, 9), number(len(data.set_aside), 9)])
        aside += [[name, ranges, reason] for reason, ranges in _rows_by_reason(data.set_aside).items()]
    blocks: list[Block] = []
    if rows:
        blocks.append(Table(["Risk", "Source", "Period", "Observations modelled", "Rows set aside"], rows))
    if aside:
        blocks += [Heading("Rows set aside"), Table(["Risk", "Rows", "Reason"], aside)]
    return Section("Data", blocks)


def _rows_by_reason(set_aside: Sequence[RowSetAside]) -> dict[str, str]:
    """Consecutive rows are given as a range."""
    by_reason: dict[str, list[list[int]]] = {}
    for entry in sorted(set_aside, key=lambda entry: entry.row):
        ranges = by_reason.setdefault(entry.reason, [])
        if ranges and ranges[-1][1] >= entry.row - 1:
            ranges[-1][1] = entry.row
        else:
            ranges.append([entry.row, entry.row])
    return {
        reason: ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in ranges)
        for reason, ranges in by_reason.items()
    }


def limits_section(results: StudyResults) -> Section:
    return Section("Limits", [Notes(_LIMITS)] if results.risks else [])


def provenance_section(results: StudyResults) -> Section:
    provenance = results.provenance
    software = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    text = f"Run at {provenance.created} with seed {results.seed}, on {provenance.machine}. Software: {software}."
    if provenance.reproducible:
        text += " The study and its files are stored with the results, and bayes-tail reproduce checks them."
    blocks: list[Block] = [Text(text)]
    if provenance.inputs:
        files = [[name, f"{digest[:32]} {digest[32:]}"] for name, digest in provenance.inputs.items()]
        blocks.append(Table(["Input file", "SHA-256"], files))
    return Section("Provenance", blocks)
