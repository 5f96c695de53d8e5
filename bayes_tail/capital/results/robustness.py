"""The members of a robustness set, fitted and weighed."""

from __future__ import annotations

from bayes_tail.capital.results.statements import CapitalInterval
from bayes_tail.core.records import Figure, Real, Record
from bayes_tail.inference.results import DiagnosticsResult, ParameterSummary


class MemberResult(Record):
    """`value` and `capital` are the member's own predictive figure. The weighting decides which scores it has."""

    model: str
    n: int
    prior_weight: Real
    weight: Figure
    weight_mc_error: Figure
    value: Figure
    capital: Figure
    plug_in_capital: Figure
    kolmogorov_smirnov: Figure
    aic: Figure
    bic: Figure
    log_evidence: Figure = None
    log_evidence_se: Figure = None
    elpd: Figure = None
    elpd_se: Figure = None
    worst_pareto_k: Figure = None
    priors: dict[str, str]
    posterior: dict[str, ParameterSummary]
    diagnostics: DiagnosticsResult


class RobustnessResult(Record):
    weighting: str
    members: dict[str, MemberResult]
    envelope: CapitalInterval  # from the mildest to the most severe of the members' predictive figures
    binding: str | None = None  # the member that sets R8
