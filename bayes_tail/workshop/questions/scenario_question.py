"""A question about one scenario of a risk: its bad years, or how often its events happen and how large they are."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import Json
from bayes_tail.elicitation.pooling import MOST_EXPERTS, Pooling
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.scenarios.answers import BAD, FREQUENCY, TYPICAL, ScenarioExpert
from bayes_tail.risks.scenarios.risk import ScenarioRisk
from bayes_tail.risks.scenarios.round_trip import answers_given_back, miss_in_words
from bayes_tail.risks.scenarios.scenario import LossScenario, shares_of
from bayes_tail.risks.scenarios.target import ScenarioTarget
from bayes_tail.risks.scenarios.year import YearDistribution
from bayes_tail.study.sections.workshop import QuestionKeys
from bayes_tail.study.settings import Settings
from bayes_tail.workshop.questions.feedback import (
    Feedback,
    FeedbackPoint,
    bound_example,
    limit_and_estimate,
    once_in,
    outcome_feedback,
)
from bayes_tail.workshop.questions.question import JudgementQuestion, RevealedData, StudyKeys, TextTable, Values, table
from bayes_tail.workshop.questions.typed import Box

_FAMILIAR_PERIODS = (10.0, 50.0)
_EVENT_HEADINGS = {
    FREQUENCY: "How often it happens",
    TYPICAL: "A typical event (half cost more)",
    BAD: "A bad event (one in ten costs more)",
}
_DRAWS = 4096  # evenly spread
_TABLES_WHILE_TYPING, _TABLES_FOR_POOL = 90, 510  # each draw of events needs one; the 5% and 95% points fall on a draw


def _asks_about_events(keys: QuestionKeys) -> bool:
    return keys.scenario is not None and keys.return_periods is None


def put_stand_ins(risk: Json, questions: Sequence[QuestionKeys]) -> None:
    """Give each scenario that will be asked about one vague expert, so that the rest of the study can be checked."""
    listed = risk.get("experts", [])
    if not isinstance(listed, list):
        return  # the study's own check says what is wrong
    vague = {"best": 1, "bound": 1000}
    for keys in questions:
        entry: Json = {"name": "?", "scenario": keys.scenario or ""}
        if _asks_about_events(keys):
            severity = {TYPICAL: vague, BAD: {"best": 10, "bound": 10_000}}
            entry |= {FREQUENCY: {"best": 0.1, "bound": 1}, "severity": severity}
        else:
            entry |= vague
        listed = [*_of_other_scenarios(listed, keys.scenario or ""), entry]
    risk["experts"] = listed


def _of_other_scenarios(entries: Sequence[Json], scenario: str) -> list[Json]:
    return [each for each in entries if not isinstance(each, Mapping) or each.get("scenario", "") != scenario]


@dataclass(frozen=True, eq=False)
class ScenarioQuestion(JudgementQuestion):
    risk: ScenarioRisk  # with stand-ins for the experts
    scenario: str
    periods: tuple[float, ...]  # none if it asks about events
    confidence: float
    settings: Settings

    kind = "risk"

    @classmethod
    def of(cls, id: str, keys: QuestionKeys, risk: ScenarioRisk, settings: Settings) -> ScenarioQuestion:
        if keys.parameters:
            raise InputError("scenarios have no parameters to ask about. Remove the key parameters.")
        if risk.pooling is not None and risk.pooling != Pooling():
            raise InputError(f"the workshop decides how to pool the experts. Remove pooling from risks.{risk.name}.")
        unit = risk.unit if risk.exposure == 1 else ""
        subject = keys.scenario or risk.name
        if _asks_about_events(keys):
            periods: tuple[float, ...] = ()
            headings = _EVENT_HEADINGS
            text = f"{subject}: how many events do you expect in an average year, and what would one cost?"
        else:
            periods = tuple(sorted(keys.return_periods or _shown_periods(settings)))
            headings = {f"{period:g}": once_in(period, "years") for period in periods}
            text = f"{subject}: how large could a whole year's losses be? Give amounts that are exceeded only so often."
        boxes: list[Box] = []
        for group, heading in headings.items():
            like = Box("", "", unit="a year" if group == FREQUENCY else unit)
            boxes += limit_and_estimate(like, group, heading, keys.confidence, "higher")
        if risk.exposure != 1:
            text += " Answer for one unit of exposure."
        text = f"{text} {keys.note}".strip()
        return cls(id, risk.name, text, tuple(boxes), risk, keys.scenario or "", periods, keys.confidence, settings)

    @property
    def plain_text(self) -> str:
        frequency = "" if self.periods else " For one event in five years, type 0.2."
        return f"{self.text}{frequency} {bound_example(self.confidence)}"

    @property
    def methods(self) -> tuple[str, ...]:
        """The key pooling is the whole risk's, so one scenario cannot have a method of its own."""
        return ("linear",) if len(self.risk.target.scenarios) > 1 else ("linear", "logarithmic")

    @property
    def _main_period(self) -> float:
        return (self.periods or _shown_periods(self.settings))[-1]

    @property
    def axis(self) -> tuple[Box, str]:
        return self.boxes[-1], f"The year's loss that is exceeded {once_in(self._main_period, 'years').lower()}"

    # From answers to the study

    def _entry(self, name: str, values: Values) -> Json:
        def pair(group: str) -> Json:
            return {"best": values[f"best-{group}"], "bound": values[f"bound-{group}"]}

        entry: Json = {"name": name, "scenario": self.scenario} if self.scenario else {"name": name}
        entry["confidence"] = self.confidence
        if self.periods:
            return entry | {"return_levels": [{"period": period, **pair(f"{period:g}")} for period in self.periods]}
        return entry | {FREQUENCY: pair(FREQUENCY), "severity": {TYPICAL: pair(TYPICAL), BAD: pair(BAD)}}

    def study_keys(self, answers: Mapping[str, Values], pooling: Pooling, given: Mapping[str, float]) -> StudyKeys:
        """Each scenario has weights of its own, so they are written out and not left to the risk's pooling."""
        entries = [self._entry(name, values) for name, values in answers.items()]
        if len(entries) < 2:
            return {"experts": entries}
        experts = [ScenarioExpert.parse(entry | {"weight": given.get(entry["name"], 1)}) for entry in entries]
        weights = shares_of(experts, pooling, self.risk.target.assumed)
        keys: StudyKeys = {"experts": [entry | {"weight": w} for entry, w in zip(entries, weights, strict=True)]}
        return keys if pooling.method == "linear" else keys | {"pooling": {"method": pooling.method}}

    def put(self, source: Json, keys: StudyKeys) -> Json:
        own = source["risks"][self.title]
        listed = own.get("experts", [])
        others = _of_other_scenarios(listed, self.scenario)
        replaced = {"experts": [entry for entry in listed if entry not in others]} if listed != others else {}
        own |= keys | {"experts": [*others, *keys["experts"]]}
        return replaced

    @functools.cached_property
    def _stand_in(self) -> LossScenario:
        return next(each for each in self.risk.target.scenarios if each.name == self.scenario)

    def _model(self, keys: StudyKeys, *, with_record: bool) -> ScenarioTarget:
        """This scenario alone, as the study will fit it."""
        experts = tuple(map(ScenarioExpert.parse, keys["experts"]))
        pooling = Pooling.parse(keys.get("pooling", {}))
        weights = shares_of(experts, pooling, self.risk.target.assumed)
        scenario = replace(self._stand_in, experts=experts, weights=weights, method=pooling.method)
        return replace(
            self.risk.target, scenarios=(scenario if with_record else replace(scenario, losses=(), years=0),)
        )

    def _years(self, keys: StudyKeys, periods: Sequence[float]) -> Array:
        """Draws of the year's loss at each return period, one period to a row, before any data."""
        target = self._model(keys, with_record=False)
        drawn = target.draws(self.settings.seed, _DRAWS)
        if not self.periods:
            count = _TABLES_FOR_POOL if len(keys["experts"]) > 1 else _TABLES_WHILE_TYPING
            drawn = target.scenarios[0].representatives(drawn, count)
        distribution = target.distribution(drawn)
        if isinstance(distribution, YearDistribution):
            distribution = replace(distribution, rarest=1 / max(periods))
        return self.risk.terms.from_loss(distribution.isf(-np.log(periods)[:, None]))

    def weights(self, keys: StudyKeys) -> dict[str, float]:
        (scenario,) = self._model(keys, with_record=False).scenarios
        return {expert.name: weight for expert, weight in zip(scenario.experts, scenario.weights, strict=True)}

    def span(self, keys: StudyKeys) -> list[float]:
        return np.quantile(self._years(keys, [self._main_period])[0], [0.05, 0.5, 0.95], method="hazen").tolist()

    @property
    def capital_unit(self) -> str:
        return self.risk.unit

    def capital(self, keys: StudyKeys) -> str | None:
        if not keys["experts"]:
            return None  # there is no model without them
        try:
            target = self._model(keys, with_record=True)
            loss = target.predictive(target.draws(self.settings.seed, _DRAWS)).quantile(self.settings.level)
        except InputError:
            return figure(None)
        return figure(float(self.risk.terms.capital(loss)), 3)

    # What an answer implies

    def _show(self, amount: float) -> str:
        return self.boxes[-1].show(amount, 3)

    def plain_feedback(self, values: Values, *, with_data: bool) -> Feedback:
        return self._remembered_feedback(tuple(values.items()), with_data)

    @functools.cached_property
    def _remembered_feedback(self) -> Callable[[tuple[tuple[str, float], ...], bool], Feedback]:
        """A page asks for the picture and the table of one answer."""
        return functools.lru_cache(MOST_EXPERTS)(lambda items, with_data: self._feedback(dict(items), with_data))

    def _feedback(self, values: Values, with_data: bool) -> Feedback:
        expert = ScenarioExpert.parse(self._entry("You", values))
        periods = sorted({*_shown_periods(self.settings), *self.periods, 5 * self._main_period})
        years = self._years(self.alone(values), periods)
        points = []
        for period, (best, bound) in zip(
            periods, np.quantile(years, [0.5, self.confidence], axis=1, method="hazen").T, strict=True
        ):
            if period in self.periods:
                best, bound = values[f"best-{period:g}"], values[f"bound-{period:g}"]
            points.append(FeedbackPoint.of(once_in(period, "years"), best, bound, self._show, period in self.periods))
        largest = self.risk.largest_amount(self._stand_in)
        miss = miss_in_words(answers_given_back(expert, largest, _DRAWS), largest)
        cautions = [miss[0].upper() + miss[1:]] if miss else []
        if with_data and (history := self.history()):
            cautions.append(history.text)
        main = points[periods.index(self._main_period)]
        feedback = outcome_feedback("A whole year's losses", points, main, self.confidence, cautions)
        if self.periods:
            return feedback
        sentences = [
            f"You expect {_how_often(values['best-frequency'])}, and one that costs over "
            f"{self._show(values['best-bad'])} {_how_seldom(values['best-frequency'] / 10)}.",
            f"So {main.label.lower()}, a year's losses would exceed about {main.shown_best}, and you are "
            f"{percent(self.confidence)} sure that this figure is no higher than about {main.shown_bound}.",
        ]
        return feedback.model_copy(update={"sentences": sentences})

    def feedback(self, values: Values, *, with_data: bool) -> list[TextTable]:
        points = self.plain_feedback(values, with_data=with_data).points
        rows = [[point.label, point.shown_best, point.shown_bound] for point in points]
        return [table("What your answer implies for a year", ["", "Best estimate", "Upper limit"], rows)]

    def check(self, values: Values) -> None:
        self._model(self.alone(values), with_record=False)

    def history(self) -> RevealedData | None:
        scenario = self._stand_in
        if not scenario.years:
            return None
        worst = sorted(filter(None, scenario.losses), reverse=True)
        text = f"The record covers {figure(scenario.years)} {'year' if scenario.years == 1 else 'years'}"
        if not worst:
            return RevealedData(text=f"{text}, with no loss.", values=[])
        listed = "; ".join(map(self._show, worst[:5]))
        counted = "one loss:" if len(worst) == 1 else f"{len(worst):,} losses. The largest were"
        return RevealedData(text=f"{text}, with {counted} {listed}.", values=worst[:5] if self.periods else [])


def _shown_periods(settings: Settings) -> tuple[float, ...]:
    period = float(f"{1 / (1 - settings.level):.9g}")
    return (*(familiar for familiar in _FAMILIAR_PERIODS if familiar < period), period)


def _how_often(rate: float) -> str:
    return f"about {figure(rate, 2)} events a year" if rate > 1.05 else f"an event {_how_seldom(rate)}"


def _how_seldom(rate: float) -> str:
    if rate > 1.05:
        return f"about {figure(rate, 2)} times a year"
    return "about once a year" if rate > 0.95 else f"about once in {figure(1 / rate, 2)} years"
