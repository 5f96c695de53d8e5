"""An analysis adds results to each risk that it applies to. `study.reading` lists them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from bayes_tail.risks.base import Risk
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.settings import StudyTable

Step: TypeAlias = Callable[[FittedRisk], AnalysisResults]  # it may run in another process


@dataclass(frozen=True)
class Analysis:
    # Checks those of `keys` that the user gave, before anything is fitted. It gives None if it does not apply.
    prepare: Callable[[StudyTable, Risk], Step | None]
    keys: tuple[str, ...] = ()  # of a risk's table
    uses_workers: bool = False  # whether it is long, and shares out its own work
