"""What a study finds about a risk of scenarios."""

from __future__ import annotations

from bayes_tail.core.records import Figure, Real, Record
from bayes_tail.elicitation.results import AnswerRow, ScoreRow


class ScenarioExpertResult(Record):
    weight: Real
    updated_weight: Figure  # after the record; None without one, or in a logarithmic pool
    capital: Figure  # of the scenario alone, on this expert's answers alone
    change_if_left_out: Figure  # in the risk's capital, as a share of it; None if no other expert would remain
    answers: list[AnswerRow]


class LossScenarioResult(Record):
    name: str
    has_events: bool
    losses_on_record: int
    capital: Figure  # of the scenario alone
    experts: dict[str, ScenarioExpertResult]
    scores: dict[str, ScoreRow] | None


class AssumptionEffect(Record):
    code: str
    assumed: str
    instead: str
    capital: Figure
    change: Figure  # as a share of the risk's capital


class ScenariosResult(Record):
    observed_years: float
    loss_cap: float | None
    pooling: str
    scenarios: list[LossScenarioResult]
    assumptions: list[AssumptionEffect]
