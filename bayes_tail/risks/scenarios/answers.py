"""What an expert says about one scenario."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import figure
from bayes_tail.core.schema import Keys
from bayes_tail.elicitation.expert import Expert

FREQUENCY, TYPICAL, BAD = "frequency", "typical", "bad"
EVENT_PERIODS = {TYPICAL: 2.0, BAD: 10.0}  # one event in so many is worse
_MOST_EVENTS = 200  # a year. More would need a finer lattice than a year's total is given
_MOST_LEVELS = 12
_WIDEST_RATIO = 1e4  # of a bound to its best estimate, or of an answer to the one before. More is a slip of units


class BestAndBound(Keys):
    """A best estimate, and a bound that the truth is no higher than. A number alone is a best estimate."""

    best: float = Field(gt=0)
    bound: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _number_alone(cls, given: object) -> object:
        return {"best": given} if isinstance(given, int | float) and not isinstance(given, bool) else given


class SeverityAnswer(Keys):
    """Half of all events are worse than `typical`, and one in ten is worse than `bad`."""

    typical: BestAndBound
    bad: BestAndBound


@dataclass(frozen=True)
class Answer:
    parameter: str
    about: str  # in a sentence
    best: float
    bound: float | None
    period: float | None  # one year, or one event, in so many is worse; None for the frequency


def level_name(period: float) -> str:
    return f"loss_1_in_{period:.9g}"


class ScenarioExpert(Expert):
    """One expert's answers about one scenario: `return_levels`, or else `frequency` and `severity`."""

    scenario: str = Field(default="", max_length=200)
    frequency: BestAndBound | None = None
    severity: SeverityAnswer | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_expert(cls, given: object) -> object:
        return given.model_dump(exclude_unset=True) if isinstance(given, Expert) else given

    @model_validator(mode="after")
    def _one_kind_of_answer(self) -> Self:
        if self.parameters or self.best_is != "median" or self.fit_levels != "outer":
            raise InputError("a scenario takes no parameters, best_is or fit_levels: it meets every answer as given.")
        if (self.frequency is None) != (self.severity is None):
            raise InputError("frequency and severity go together. Give both.")
        if self.bound is not None and self.best is None:
            raise InputError("a bound needs its best estimate. Add best.")
        if [bool(self.return_levels), self.best is not None, self.frequency is not None].count(True) != 1:
            raise InputError("give either return_levels, or frequency and severity.")
        if len(self.return_levels) > _MOST_LEVELS:
            raise InputError(f"return_levels takes at most {_MOST_LEVELS} return periods. Keep those that matter.")
        if self.frequency and max(self.frequency.best, self.frequency.bound or 0) > _MOST_EVENTS:
            raise InputError(
                f"a scenario can have at most {_MOST_EVENTS} events a year. Count only the large ones, or give "
                "annual losses as return_levels."
            )
        for answer in self.answers:
            _refuse_impossible(answer)
        for milder, worse in itertools.pairwise(answer for answer in self.answers if answer.period):
            _refuse_disorder(milder, worse)
        return self

    @property
    def answers(self) -> list[Answer]:
        """The frequency, if there is one, and then the amounts from mild to severe."""
        if self.frequency is None or self.severity is None:
            return [
                Answer(
                    level_name(each.period),
                    f"the 1-in-{figure(each.period, 9)} year",
                    each.best,
                    each.bound,
                    each.period,
                )
                for each in self.outcomes
            ]
        sizes = {TYPICAL: self.severity.typical, BAD: self.severity.bad}
        return [
            Answer(FREQUENCY, "the number of events a year", self.frequency.best, self.frequency.bound, None),
            *(Answer(name, f"a {name} event", x.best, x.bound, EVENT_PERIODS[name]) for name, x in sizes.items()),
        ]


def _refuse_impossible(answer: Answer) -> None:
    if answer.best <= 0:
        raise InputError(
            f"the best estimate of {answer.about} must be a loss above 0. If such a year has no loss, answer about "
            "rarer years, or about how often events happen and how large they are."
        )
    if answer.bound is None:
        return
    if answer.bound < answer.best:
        raise InputError(
            f"for {answer.about}, the upper limit of {figure(answer.bound)} is below the best estimate of "
            f"{figure(answer.best)}. Raise the limit, or lower the estimate."
        )
    if answer.bound > _WIDEST_RATIO * answer.best:
        raise InputError(
            f"for {answer.about}, the upper limit is over {figure(_WIDEST_RATIO)} times the best estimate. Check "
            "that both are in the same unit."
        )


def _refuse_disorder(milder: Answer, worse: Answer) -> None:
    if milder.period == worse.period:
        raise InputError(f"{worse.about} is given twice. Remove one.")
    if worse.best <= milder.best:
        raise InputError(
            f"{worse.about} must cost more than {milder.about}, but the best estimates are {figure(worse.best)} and "
            f"{figure(milder.best)}. Change one of them."
        )
    if worse.best > _WIDEST_RATIO * milder.best:
        raise InputError(
            f"{worse.about} is over {figure(_WIDEST_RATIO)} times {milder.about}. Check that both are in the same unit."
        )
    if milder.bound is not None and worse.bound is not None and worse.bound < milder.bound:
        raise InputError(
            f"the upper limit for {worse.about}, {figure(worse.bound)}, is below that for {milder.about}, "
            f"{figure(milder.bound)}. Change one of them."
        )
