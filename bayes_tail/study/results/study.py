"""The whole of results.json, but for the entries of applications, which have result types of their own."""

from __future__ import annotations

from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Reals, Record, absent
from bayes_tail.portfolio.results import DependenceResult, TotalResult
from bayes_tail.study.results.elicitation import ElicitationRecord
from bayes_tail.study.results.register import Register
from bayes_tail.study.results.risk import RiskResult

RESULTS_FORMAT = 1


class StoredFit(Record):
    """What a later run needs to take a risk up again."""

    fingerprint: str | None  # of all that the fit depends on
    posteriors: list[str]  # the stored name of each posterior in the risk's average
    weights: Reals
    log_weight_errors: Reals
    seal: str  # of the risk's results and draws, as they were written


class Provenance(Record):
    created: str
    versions: dict[str, str]
    machine: str
    reproducible: bool
    inputs: dict[str, str]  # the SHA-256 of each file
    fits: dict[str, StoredFit]
    reused: list[str]
    study: str | None = absent()  # the SHA-256 of the stored study file
    seal: str | None = absent()  # of all the rest of results.json; neither key is in the results of 0.2


class StudyFigures(Record):
    format: int
    title: str
    level: float
    seed: int
    engine: str
    draws: int
    unit: str
    converged: bool
    risks: dict[str, RiskResult]
    workshop: ElicitationRecord | None = absent()
    dependence: DependenceResult | None = absent()
    total: TotalResult | None = absent()


class StudyResults(Register, StudyFigures):
    warnings: list[Notice]  # each risk holds its own
    posterior_files: dict[str, str]
    provenance: Provenance
