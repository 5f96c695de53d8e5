"""An application: a calculation, and what it adds to the report."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from bayes_tail.report.document import Block, Section
from bayes_tail.study.application import Calculation, Plan, Result
from bayes_tail.study.results.study import StudyResults


@dataclass(frozen=True, kw_only=True)
class Application(Calculation[Plan, Result]):
    """Its functions are those of a module, not lambdas, because other processes draw its sections."""

    summary: Callable[[Result, StudyResults], list[Block]]  # also shown in the terminal
    sections: Callable[[Result, StudyResults], list[Section]]  # after the risks
    red_flags: Callable[[Result], list[str]] | None = None  # sentences for the board's page


Applications: TypeAlias = Mapping[str, Callable[[], Application[Any, Any]]]
