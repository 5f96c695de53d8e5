"""A risk's experts, each alone and as a pool."""

from __future__ import annotations

from pydantic import JsonValue

from bayes_tail.capital.results.influence import ExpertConvergence, ExpertInfluence
from bayes_tail.capital.results.statements import StatementResult
from bayes_tail.core.records import Figure, Real, Reals, Record, absent
from bayes_tail.elicitation.results import AnswerRow, ScoreRow
from bayes_tail.inference.results import ParameterSummary


class VariancePosterior(Record):
    """An inverse gamma."""

    alpha: Figure
    beta: Figure


class ExpertResult(ExpertInfluence):
    weight: Real
    prior: dict[str, JsonValue]  # its keys depend on the kind of belief
    answers: list[AnswerRow]
    posterior: dict[str, ParameterSummary]
    exact: VariancePosterior | None
    statements: dict[str, StatementResult]


class PriorRanges(Record):
    """The 5%, 50% and 95% points of one outcome, before any data."""

    about: str
    experts: dict[str, Reals]
    pooled: Reals


class PoolResult(Record):
    method: str
    weights: str
    description: str
    cutoff: Figure = None
    scores: dict[str, ScoreRow] | None = absent()
    ranges: PriorRanges | None
    convergence: ExpertConvergence | None = None
