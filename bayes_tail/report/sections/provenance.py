"""The data and every row set aside; the limits of the study; and what was run."""

from __future__ import annotations

from bayes_tail.report.document import Block, Entry, Heading, Notes, Section, Table, Text
from bayes_tail.report.numbers import number, period_of

_LIMITS = (
    "Every figure holds only under the models and priors that the study names. A kind of loss that is in neither the "
    "data nor the experts' answers is not in the figure.",
    "The future is taken to be like the past, except where a model states a trend or a regime.",
    "A capital figure is a quantile. It says nothing of how large a loss is once the figure is passed.",
    "Monte Carlo errors measure the arithmetic alone. The far wider credible intervals measure what is unknown.",
    "The sensitivities change one thing at a time. What a risk's change does to a total is a first-order estimate.",
)


def opening_sections(results: Entry) -> list[Section]:
    risks = results["risks"]
    rows = [
        [
            name,
            risk["data"]["source"] or "no file",
            period_of(risk),
            number(risk["n"], 9),
            number(len(risk["data"]["set_aside"]), 9),
        ]
        for name, risk in risks.items()
    ]
    aside = [[name, *run] for name, risk in risks.items() for run in _runs(risk["data"]["set_aside"])]
    blocks: list[Block] = [Table(["Risk", "Source", "Period", "Observations modelled", "Rows set aside"], rows)]
    blocks += [Heading("Rows set aside"), Table(["Risk", "Rows", "Reason"], aside)] if aside else []
    return [Section("Data", blocks)] if risks else []


def _runs(set_aside: list[Entry]) -> list[tuple[str, str]]:
    """For each reason, its rows, with consecutive ones as a range."""
    spans: dict[str, list[list[int]]] = {}
    for entry in sorted(set_aside, key=lambda entry: entry["row"]):
        own = spans.setdefault(entry["reason"], [])
        if own and own[-1][1] >= entry["row"] - 1:
            own[-1][1] = entry["row"]
        else:
            own.append([entry["row"]] * 2)
    return [(", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in own), reason) for reason, own in spans.items()]


def study_sections(results: Entry) -> list[Section]:
    provenance = results["provenance"]
    software = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    text = (
        f"Run at {provenance['created']} with seed {results['seed']}, on {provenance['machine']}. Software: {software}."
    )
    if provenance["reproducible"]:
        text += " The study and its files are stored with the results, and bayes-tail reproduce checks them."
    files = [[name, f"{digest[:32]} {digest[32:]}"] for name, digest in provenance["inputs"].items()]
    blocks: list[Block] = [Text(text), *([Table(["Input file", "SHA-256"], files)] if files else [])]
    return [Section("Limits", [Notes(_LIMITS)] if results["risks"] else []), Section("Provenance", blocks)]
