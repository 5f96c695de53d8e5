"""A risk of scenarios: whether each answer comes back, and what each expert and each assumption does to the capital."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import plain
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.risks.base import Risk
from bayes_tail.risks.scenarios.belief import Assumptions
from bayes_tail.risks.scenarios.risk import ScenarioRisk
from bayes_tail.risks.scenarios.round_trip import answers_given_back, miss_in_words
from bayes_tail.risks.scenarios.scenario import LossScenario
from bayes_tail.risks.scenarios.target import ScenarioTarget
from bayes_tail.study.analyses.analysis import Analysis, Step
from bayes_tail.study.fitted import FittedRisk
from bayes_tail.study.results.risk import AnalysisResults
from bayes_tail.study.results.scenarios import (
    AssumptionEffect,
    LossScenarioResult,
    ScenarioExpertResult,
    ScenariosResult,
)
from bayes_tail.study.settings import StudyTable

_DRAWS = 2048  # evenly spread and shared by all trials, which leaves under 1% of noise in a change
_MATERIAL = 0.25  # a change in capital that earns a warning
_CONFLICT = 2.0  # a record that moves the capital by this factor is at odds with the experts
_REMEDIES = {
    "tail": "State the largest loss, or ask about a rarer year.",
    "missing-bound": "Ask for the bounds.",
    "lone-level": "Ask about a second return period.",
}


@dataclass(frozen=True, eq=False)
class _Trials:
    risk: ScenarioRisk
    level: float
    seed: int
    headline: float  # the capital of statement A10

    def _raw(self, target: ScenarioTarget) -> float:
        return float(self.risk.terms.capital(target.predictive(target.draws(self.seed, _DRAWS)).quantile(self.level)))

    @functools.cached_property
    def _noise(self) -> float:
        """The headline over a trial of the same model. Trials are scaled by it, so that no change shows as none."""
        own = self._raw(self.risk.target)
        return self.headline / own if own > 0 else 1.0

    def capital(self, target: ScenarioTarget) -> float:
        return min(self._noise * self._raw(target), float(self.risk.terms.capital(math.inf)))

    def change(self, capital: float) -> float:
        return round(capital / self.headline - 1, 3) + 0.0 if self.headline > 0 else math.nan

    def alone(self, scenario: LossScenario) -> float:
        if (scenario,) == self.risk.target.scenarios:
            return self.headline
        return self._raw(replace(self.risk.target, scenarios=(scenario,)))

    def without(self, scenario: LossScenario, place: int) -> float:
        """The change in capital. The other experts keep their proportions."""
        weights = np.delete(scenario.weights, place)
        if weights.sum() == 0:
            return math.nan
        others = scenario.experts[:place] + scenario.experts[place + 1 :]
        rest = replace(scenario, experts=others, weights=tuple(weights / weights.sum()))
        scenarios = tuple(rest if each is scenario else each for each in self.risk.target.scenarios)
        return self.change(self.capital(replace(self.risk.target, scenarios=scenarios)))


def _prepare(keys: StudyTable, risk: Risk) -> Step | None:
    return _run if isinstance(risk, ScenarioRisk) else None


def _run(fitted: FittedRisk) -> AnalysisResults:
    risk = fitted.risk
    assert isinstance(risk, ScenarioRisk)
    headline = float(risk.terms.capital(fitted.posterior.predictive.quantile(fitted.level)))
    trials = _Trials(risk, fitted.level, fitted.seed("scenarios"), headline)
    notices: list[Notice] = []
    scenarios = [_scenario_result(scenario, trials, notices) for scenario in risk.target.scenarios]
    effects = [
        AssumptionEffect(code=code, assumed=assumed, instead=instead, capital=capital, change=trials.change(capital))
        for code, assumed, instead, capital in _alternatives(trials, scenarios)
    ]
    result = ScenariosResult(
        observed_years=risk.outcomes_seen,
        loss_cap=risk.loss_cap,
        pooling=str(risk.pooling or Pooling()),
        scenarios=scenarios,
        assumptions=effects,
    )
    return AnalysisResults(scenarios=result, warnings=[*notices, *_notices(effects, trials)])


def _scenario_result(scenario: LossScenario, trials: _Trials, notices: list[Notice]) -> LossScenarioResult:
    risk = trials.risk
    capital = trials.alone(scenario)
    updated = np.full(len(scenario.experts), np.nan)
    if scenario.years and scenario.method == "linear":
        updated[:] = 0
        updated[np.array(scenario.weights) > 0] = scenario.posterior_weights
    experts = {}
    for place, expert in enumerate(scenario.experts):
        answers = answers_given_back(expert, risk.largest_amount(scenario))
        if miss := miss_in_words(answers, risk.largest_amount(scenario)):
            subject = f" on {scenario.name}" if scenario.name else ""
            notices.append(Notice("answer-not-met", f"{expert.name}{subject}: {miss}"))
        is_alone = len(scenario.experts) == 1
        experts[expert.name] = ScenarioExpertResult(
            weight=scenario.weights[place],
            updated_weight=updated[place],
            capital=capital if is_alone else trials.alone(replace(scenario, experts=(expert,), weights=(1.0,))),
            change_if_left_out=trials.without(scenario, place),
            answers=answers,
        )
    scores = None
    if risk.pooling and risk.pooling.is_scored and len(experts) > 1:
        scored = risk.pooling.scores(list(experts))
        scores = plain(scored.experts)
        notices += scored.notices
    return LossScenarioResult(
        name=scenario.name,
        has_events=scenario.has_events,
        losses_on_record=int(np.count_nonzero(scenario.losses)),
        capital=capital,
        experts=experts,
        scores=scores,
    )


def _alternatives(trials: _Trials, alone: list[LossScenarioResult]) -> Iterator[tuple[str, str, str, float]]:
    """For each assumption in use: its code, its words, those of an alternative, and the capital under that."""
    target = trials.risk.target
    usual, experts = target.assumed, trials.risk.experts

    def under(assumed: Assumptions) -> float:
        return trials.capital(target.assuming(assumed))

    shape = "Beyond the last answer, losses continue as a lognormal"
    yield "tail", shape, "as a Pareto", under(replace(usual, pareto_tail=True))
    if any(answer.bound is None for expert in experts for answer in expert.answers):
        words = f"Where no bound was given, it is {figure(usual.missing_bound)} times the best estimate"
        for times, instead in ((1.0, "equal to it"), (4.0, "4 times")):
            yield "missing-bound", words, instead, under(replace(usual, missing_bound=times))
    if any(len(expert.answers) == 1 for expert in experts):
        words = f"Around a lone return level, the log of the loss has a standard deviation of {usual.lone_log_sd}"
        for spread in (0.75, 3.0):
            capital = under(replace(usual, lone_log_sd=spread))
            yield "lone-level", words, figure(spread), capital
    words = "The truth is lognormal around each best estimate"
    yield "doubt", words, "every best estimate is exact", under(replace(usual, doubt=0.0))
    if any(len(expert.answers) > 1 for expert in experts):
        words = f"An expert's errors in neighbouring amounts have a correlation of {usual.least_correlation} or more"
        yield "errors", words, "they move as one", under(replace(usual, least_correlation=1))
    if any(scenario.has_events for scenario in target.scenarios):
        capital = under(replace(usual, clustering=1.0))
        yield "clustering", "Events come independently", "in clusters that double the variance of their number", capital
    if len(alone) > 1:
        together = min(sum(each.capital or 0.0 for each in alone), float(trials.risk.terms.capital(math.inf)))
        yield "independence", "The scenarios are independent", "their bad years coincide", together
    if target.scenarios[0].years:
        unseen = tuple(replace(scenario, losses=(), years=0.0) for scenario in target.scenarios)
        capital = trials.capital(replace(target, scenarios=unseen))
        yield "record", "The record is complete, and next year is like it", "it is ignored", capital


def _notices(effects: list[AssumptionEffect], trials: _Trials) -> Iterator[Notice]:
    show = trials.risk.terms.show_money
    if trials.headline == 0:
        message = (
            f"The chance of any loss in a year is under {percent(1 - trials.level)}, so the capital is 0. The CTE "
            "shows what lies beyond."
        )
        yield Notice("rarer-than-level", message)
    for effect in effects:
        if effect.change is None:
            continue
        if effect.code == "record" and not 1 / _CONFLICT < 1 + effect.change < _CONFLICT:
            message = (
                f"The record moves the capital from {show(effect.capital)}, on the experts' answers alone, to "
                f"{show(trials.headline)}. Check that it is complete, and that those years were like the next."
            )
            yield Notice("record-moves-capital", message)
        is_unasked = effect.code in ("tail", "missing-bound", "lone-level", "errors", "clustering")
        if is_unasked and abs(effect.change) > _MATERIAL:
            message = (
                f"The capital rests on something that no expert was asked. {effect.assumed}; if instead "
                f"{effect.instead}, it is {show(effect.capital)}. {_REMEDIES.get(effect.code, '')}"
            )
            yield Notice("assumption-matters", message.strip())


ANALYSIS = Analysis(_prepare)
