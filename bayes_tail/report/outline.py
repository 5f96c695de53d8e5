"""The order of the report.

Each part is a module of `report.sections`, and has any of these functions, which give nothing where they do not apply:

    summary_blocks(results) -> list[Block]        for the summary; `Headline` and `Table` also go to the terminal
    risk_blocks(risk, results) -> list[Block]     inside the section of one risk
    opening_sections(results) -> list[Section]    before the risks
    study_sections(results) -> list[Section]      after the risks
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

from bayes_tail.core.formatting import one_in, percent
from bayes_tail.core.parallel import ONE_WORKER, Workers
from bayes_tail.report.document import Block, Document, Entry, Section
from bayes_tail.report.sections.board import board_section
from bayes_tail.study import parts
from bayes_tail.study.results.study import StudyResults

PARTS = (
    "alarms",
    "total",
    "headline",
    "statements",
    "robustness",
    "experts",
    "return_levels",
    "losses",
    "regimes",
    "parameters",
    "classical",
    "fit_checks",
    "register",
    "backtest",
    "calibration",
    "convergence",
    "behaviour",
    "structured",
    "contagion",
    "proxy",
    "nested",
    "stress",
    "tolerance",
    "discounting",
    "workshop",
    "provenance",
)


def _applied(name: str, function: str, results: Entry) -> Any:
    if name not in results:
        return []
    application = parts.applications()[name]()
    found = application.result_type.from_dict(results[name])
    return getattr(application, function)(found, StudyResults.from_dict(results))


def _part(name: str) -> Any:
    if name in parts.applications():
        return SimpleNamespace(
            summary_blocks=functools.partial(_applied, name, "summary"),
            study_sections=functools.partial(_applied, name, "sections"),
        )
    return importlib.import_module(f"bayes_tail.report.sections.{name}")


def _from_parts(function: str, *arguments: Entry) -> Iterator[Any]:
    for part in map(_part, PARTS):
        if hasattr(part, function):
            yield from getattr(part, function)(*arguments)


def summary(results: Entry) -> list[Block]:
    return list(_from_parts("summary_blocks", results))


def _sections(results: Entry, piece: tuple[str, str]) -> list[Section]:
    function, name = piece
    if function == "risk_blocks":
        return [Section(name, list(_from_parts(function, results["risks"][name], results)))]
    return list(getattr(_part(name), function)(results))


def document(results: Entry) -> Document:
    return begin_document(results, ONE_WORKER)()


def begin_document(results: Entry, workers: Workers) -> Callable[[], Document]:
    """The plots take nearly all the time, so other processes start on them. Call the result to finish."""
    pieces = [("study_sections", name) for name in PARTS if hasattr(_part(name), "study_sections")]
    pieces += [("risk_blocks", name) for name in results["risks"]]
    drawn = workers.map(functools.partial(_sections, results), pieces)
    return functools.cache(lambda: _assembled(results, dict(zip(pieces, drawn, strict=True))))


def _assembled(results: Entry, drawn: dict[tuple[str, str], list[Section]]) -> Document:
    sections = [board_section(results), Section("Summary", summary(results))]
    sections += reversed(list(_from_parts("opening_sections", results)))
    for function in ("risk_blocks", "study_sections"):
        sections += [section for (kind, _), found in drawn.items() if kind == function for section in found]
    level = f"Capital at {percent(results['level'])} ({one_in(1 - results['level'])})"
    subtitle = f"{level}. " * bool(results["risks"]) + f"Run on {results['provenance']['created'][:10]}."
    return Document(results["title"], subtitle, [section for section in sections if section.blocks])
