"""The order of the report. Each part gives nothing where it does not apply."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from bayes_tail.core.errors import located
from bayes_tail.core.formatting import one_in, percent
from bayes_tail.core.parallel import Workers
from bayes_tail.core.records import Json, Record
from bayes_tail.report.application import Application, Applications
from bayes_tail.report.document import Block, Document, Section
from bayes_tail.report.sections import board, dependence, provenance, register, summary, total, workshop
from bayes_tail.report.sections.risk import (
    backtest,
    calibration,
    classical,
    convergence,
    doubt,
    experts,
    fit_checks,
    headline,
    losses,
    parameters,
    peers,
    regimes,
    return_levels,
    robustness,
    scenarios,
    sensitivity,
    statements,
)
from bayes_tail.study.results.risk import RiskResult
from bayes_tail.study.results.study import StudyResults

RiskPart: TypeAlias = Callable[[RiskResult, StudyResults], list[Block]]
Piece: TypeAlias = Callable[[], list[Section]]  # may be drawn in another process

RISK_PARTS: tuple[RiskPart, ...] = (
    headline.risk_blocks,
    statements.risk_blocks,
    robustness.risk_blocks,
    experts.risk_blocks,
    scenarios.risk_blocks,
    peers.risk_blocks,
    return_levels.risk_blocks,
    losses.risk_blocks,
    regimes.risk_blocks,
    parameters.risk_blocks,
    classical.risk_blocks,
    fit_checks.risk_blocks,
    sensitivity.risk_blocks,
    doubt.risk_blocks,
    backtest.risk_blocks,
    calibration.risk_blocks,
    convergence.risk_blocks,
)


@dataclass(frozen=True, eq=False)
class Outline:
    results: StudyResults
    applied: Sequence[tuple[Application[Any, Any], Record]]  # each application of the study, with its result

    @classmethod
    def of(cls, content: Json, applications: Applications) -> Outline:
        """`content` is that of results.json."""
        applied = []
        for key, load in applications.items():
            if key in content:
                with located(f"results of {key}"):
                    applied.append((load(), load().result_type.from_dict(content[key])))
        return cls(StudyResults.from_dict(content), applied)

    def summary(self) -> list[Block]:
        """Also shown in the terminal."""
        blocks = summary.summary_blocks(self.results)
        for application, found in self.applied:
            blocks += application.summary(found, self.results)
        return blocks

    def begin(self, workers: Workers) -> Callable[[], Document]:
        """The plots take nearly all the time, so other processes start on them. Call the result to finish."""
        results = self.results
        of_study: list[Piece] = [
            functools.partial(total.total_sections, results),
            functools.partial(dependence.dependence_sections, results),
            *(functools.partial(application.sections, found, results) for application, found in self.applied),
        ]
        of_risks: list[Piece] = [functools.partial(_risk_sections, results, name) for name in results.risks]
        drawn = workers.map(_draw, [*of_risks, *of_study])
        return functools.cache(lambda: self._document([section for piece in drawn for section in piece]))

    def _document(self, drawn: Sequence[Section]) -> Document:
        results = self.results
        flags = [flag for each, found in self.applied if each.red_flags for flag in each.red_flags(found)]
        sections = [
            board.board_section(results, flags),
            Section("Summary", self.summary()),
            provenance.data_section(results),
            register.register_section(results),
            *drawn,
            workshop.workshop_section(results.workshop),
            provenance.limits_section(results),
            provenance.provenance_section(results),
        ]
        subtitle = f"Run on {results.provenance.created[:10]}."
        if results.risks:
            subtitle = f"Capital at {percent(results.level)} ({one_in(1 - results.level)}). {subtitle}"
        return Document(results.title, subtitle, [section for section in sections if section.blocks])


def _risk_sections(results: StudyResults, name: str) -> list[Section]:
    return [Section(name, [block for part in RISK_PARTS for block in part(results.risks[name], results)])]


def _draw(piece: Piece) -> list[Section]:
    return piece()
