"""What is stored under `total` and `dependence`. Each field is a key in results.json, and each amount is money."""

from __future__ import annotations

from bayes_tail.capital.results.influence import ExpertInfluence
from bayes_tail.core.records import Figure, Real, Reals, Record, absent
from bayes_tail.dependence.results import (
    AnswerFeedback,
    CopulaEstimate,
    Joins,
    JointTails,
    PairedData,
    PairMeasures,
    RivalResult,
)
from bayes_tail.inference.results import DiagnosticsResult, ParameterSummary


class CredibleRange(Record):
    """The central 95% of a posterior."""

    lower: Real
    median: Real
    upper: Real


class UncertaintySource(Record):
    """The capital once this source is let in, and what it added. `range` is that of the true total."""

    capital: Real
    added: Real
    mc_error: Real
    present: bool
    range: CredibleRange | None


class TotalComparison(Record):
    """The total under another framework."""

    method: str
    label: str
    capital: Real
    mc_error: Real | None = absent()
    correlations: list[Reals] | None = absent()
    source: str | None = absent()
    from_below: Real | None = absent()  # the worst case lies between this and `capital`


class FailureResult(Record):
    probability: Real
    beyond: Real
    otherwise: Real
    recovered: Real


class CoverResult(Record):
    """`capital_after` is net of this cover and of those before it."""

    name: str
    kind: str
    risks: list[str]
    terms: str
    cost: Real
    capital_after: Real
    capital_saved: Real
    chance_of_paying: Real
    mean_recovery: Figure  # None if the cover has no limit
    basis_risk: Figure
    failure: FailureResult | None


class AllocatedCapital(Record):
    capital: Real
    mc_error: Real
    allocation: dict[str, Real]  # Euler contributions
    allocation_mc_error: dict[str, Real]
    layer_allocation: dict[str, Figure]  # None unless the capital is above 0


class NetResult(AllocatedCapital):
    without_failures: Real
    covers: list[CoverResult]


class TotalCurve(Record):
    """The total that is exceeded once in each of `periods`."""

    periods: Reals
    gross: Reals
    net: Reals | None


class TotalResult(AllocatedCapital):
    """Gross of covers, apart from `net`."""

    basis: str
    period: str
    unit: str
    scenarios: int
    draws_error: Figure
    standalone: dict[str, Real]
    undiversified: Real
    diversification: Real
    credible: CredibleRange
    uncertainty: dict[str, UncertaintySource]  # process, parameter, model and dependence, in that order
    comparisons: list[TotalComparison]
    net: NetResult | None
    curve: TotalCurve
    files: list[str]


class CopulaMemberResult(Record):
    """One copula of a robustness set. Without paired observations it has no evidence."""

    copula: str
    label: str
    prior_weight: Real
    weight: Real
    log_evidence: Figure
    log_evidence_error: Figure
    posterior: dict[str, ParameterSummary]


class DependenceResult(Record):
    copula: str
    label: str
    risks: list[str]
    n: int
    data: PairedData | None
    fixed: dict[str, Real]
    priors: dict[str, str]
    mle: CopulaEstimate | None
    posterior: dict[str, ParameterSummary]
    diagnostics: DiagnosticsResult
    pairs: list[PairMeasures]
    experts: list[AnswerFeedback]
    influence: dict[str, ExpertInfluence] | None = absent()  # which the first release did not store
    robustness: list[CopulaMemberResult]
    candidates: list[RivalResult]
    joint_tails: JointTails
    joins: Joins | None = absent()  # results without it joined the losses given the parameters
