"""A study, read and checked. Nothing is fitted until all of it is known to be valid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_tail.capital.statements.options import StatementOptions
from bayes_tail.core.errors import Notice
from bayes_tail.risks.base import Risk
from bayes_tail.study.analyses.analysis import Step
from bayes_tail.study.judgements import Governance
from bayes_tail.study.results.elicitation import ElicitationRecord
from bayes_tail.study.settings import Settings, StudyTable

if TYPE_CHECKING:
    from bayes_tail.dependence.copula import Copula
    from bayes_tail.portfolio.total import TotalKeys


@dataclass(frozen=True, eq=False)
class RiskPlan:
    risk: Risk
    options: StatementOptions
    steps: tuple[Step, ...]  # of the analyses that apply
    uses_workers: bool  # whether one of those shares out its own work


@dataclass(frozen=True, eq=False)
class TotalPlan:
    names: tuple[str, ...]  # of the risks that are added
    copula: Copula | None  # None for a lone risk
    keys: TotalKeys
    exports: tuple[str, ...]
    exported_scenarios: int


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    risks: Mapping[str, RiskPlan]
    folder: Path = Path()  # file names are relative to this
    source: StudyTable = field(default_factory=dict)  # the study file's own content
    workshop: ElicitationRecord | None = None
    total: TotalPlan | None = None
    applications: Mapping[str, object] = field(default_factory=dict)  # what each application made of its table
    notices: tuple[Notice, ...] = ()
    governance: Governance = field(default_factory=Governance)
