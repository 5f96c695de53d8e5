"""A question about how two risks move together."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_tail.core.errors import InputError
from bayes_tail.core.formatting import one_in, percent
from bayes_tail.core.records import Json
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.families.family import pair_values
from bayes_tail.elicitation.dependence import DependenceExpert, question
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.numerics.backend import Array
from bayes_tail.study.sections.workshop import QuestionKeys, experts_between
from bayes_tail.workshop.questions.feedback import Feedback
from bayes_tail.workshop.questions.question import (
    POINTS,
    JudgementQuestion,
    StudyKeys,
    TextTable,
    Values,
    check_order,
    limits_first,
    range_feedback,
    table,
)
from bayes_tail.workshop.questions.typed import Box

_SHARES = (0.05, 0.5, 0.95)
_MISS = 0.03
_RARE = 200
_IMPLIED = (("concordance", 10), ("joint-tail", 10), ("joint-tail", 50), ("joint-tail", 200))


@dataclass(frozen=True, eq=False)
class DependenceQuestion(JudgementQuestion):
    copula: str
    keys: QuestionKeys

    kind = "dependence"

    @classmethod
    def of(cls, id: str, keys: QuestionKeys, copula: str) -> DependenceQuestion:
        assert keys.between is not None
        unrelated = percent(0.5 if keys.measure == "concordance" else 1 / keys.return_period)
        asked = question(keys.measure, *keys.between, keys.return_period)
        text = f"{asked} If they were unrelated, it would be {unrelated}."
        boxes = tuple(Box(name, label, "probability") for name, label in POINTS.items())
        return cls(id, " and ".join(keys.between), f"{text} {keys.note}".strip(), boxes, copula, keys)

    @property
    def methods(self) -> tuple[str, ...]:
        return ("linear",)

    @property
    def axis(self) -> tuple[Box, str]:
        return self.boxes[0], "The chance"

    def study_keys(self, answers: Mapping[str, Values], pooling: Pooling, given: Mapping[str, float]) -> StudyKeys:
        points = [np.array([values[name] for name in POINTS]) for values in answers.values()]
        weights = pooling.weights_of({name: given.get(name, 1.0) for name in answers}, lambda: points)
        shared = {"between": list(self.keys.between or ()), "measure": self.keys.measure}
        period = {"return_period": self.keys.return_period} if self.keys.measure == "joint-tail" else {}
        return {
            "experts": [
                {"name": name, **shared, **period, "lower": low, "best": middle, "upper": high, "weight": weight}
                for name, (low, middle, high), weight in zip(
                    answers, map(np.ndarray.tolist, points), weights, strict=True
                )
            ]
        }

    def weights(self, keys: StudyKeys) -> dict[str, float]:
        return {entry["name"]: entry["weight"] for entry in keys["experts"]}

    def _judged(self, keys: StudyKeys) -> Copula:
        return Copula.judged(self.copula, self.keys.between or (), list(map(DependenceExpert.parse, keys["experts"])))

    def span(self, keys: StudyKeys) -> list[float]:
        copula = self._judged(keys)
        return np.quantile(copula.prior_measure(copula.keys.experts[0]), _SHARES).tolist()

    @property
    def asked_boxes(self) -> tuple[Box, ...]:
        return limits_first(self.boxes)

    def _fitted(self, values: Values) -> tuple[Copula, Array, float | None]:
        """One answer's copula, with the 5%, 50% and 95% points of its parameter, and its degrees of freedom."""
        check_order(self.boxes[0], values)
        return _fitted(self, *(values[point] for point in POINTS))

    def correlation(self, keys: StudyKeys) -> float | None:
        """The median correlation under `keys`; None if the copula has one parameter for all its pairs."""
        copula = self._judged(keys)
        if not copula.family.pairwise:
            return None
        return float(np.median(pair_values(copula.family, copula.target.prior_draws(np.random.default_rng(0), 999), 2)))

    def plain_feedback(self, values: Values, *, with_data: bool) -> Feedback:
        copula, parameter, df = self._fitted(values)
        box = self.boxes[0]
        first, second = self.keys.between or ("", "")
        together = float(copula.family.measure("joint-tail", parameter, df, _RARE)[1])
        meaning = (
            f"On your best estimate, when {first} has its worst year in {_RARE}, the chance that {second} does too is "
            f"{box.show(together, 2)}."
        )
        reached = np.sort(copula.family.measure(self.keys.measure, parameter, df, self.keys.return_period))
        cautions = [
            f"The study cannot quite hold your {box.show(values[point])}, and will use {box.show(held, 2)}."
            for point, held in zip(POINTS, reached, strict=True)
            if abs(values[point] - held) > _MISS
        ]
        return range_feedback(box, values, meaning, cautions)

    def feedback(self, values: Values, *, with_data: bool) -> list[TextTable]:
        asked = [values[name] for name in POINTS]
        show = functools.partial(self.boxes[0].show, digits=3)
        copula, parameter, df = self._fitted(values)

        def points(measure: str, period: float) -> list[float]:
            return np.sort(copula.family.measure(measure, parameter, df, period)).tolist()

        implied = [
            [
                "The same period is the worse for both"
                if measure == "concordance"
                else f"Both at {one_in(1 / period)}, given one",
                *map(show, points(measure, period)),
            ]
            for measure, period in _IMPLIED
        ]
        fitted = [
            [label, show(said), show(reached) + (" (not met)" if abs(said - reached) > _MISS else "")]
            for label, said, reached in zip(
                POINTS.values(), asked, points(self.keys.measure, self.keys.return_period), strict=True
            )
        ]
        return [
            table(f"What your answer implies, under the {copula.label} copula", ["", "Low", "Best", "High"], implied),
            table("Your answers, and what the fitted prior says", ["", "You said", "Fitted"], fitted),
        ]

    def put(self, source: Json, keys: StudyKeys) -> Json:
        return put_dependence(source["dependence"], self.keys.between or (), keys["experts"])


@functools.lru_cache(maxsize=64)  # the picture and the tables are asked for together
def _fitted(asked: DependenceQuestion, low: float, middle: float, high: float) -> tuple[Copula, Array, float | None]:
    try:
        copula = asked._judged(asked.alone({"low": low, "middle": middle, "high": high}))
    except InputError:
        raise InputError(
            f"the way that this study joins risks cannot hold a best estimate of {percent(middle)}. If you mean it, "
            "tell the facilitator, who can choose another way."
        ) from None
    # Every measure rises or falls with the parameter, so three of its quantiles stand for all the draws.
    drawn = copula.target.prior_draws(np.random.default_rng(0), 4000)
    parameter = np.quantile(pair_values(copula.family, drawn, 2)[0], _SHARES)
    return copula, parameter, float(np.median(drawn["df"])) if copula.family.has_df else None


def put_dependence(own: Json, pair: tuple[str, ...], experts: list[Json]) -> Json:
    """Answers take the place of every other way of stating the strength of the dependence."""
    replaced: Json = {key: own.pop(key) for key in ("theta", "correlation", "correlation_is") if key in own}
    if strengths := {key: prior for key, prior in own.get("prior", {}).items() if key != "df"}:
        replaced["prior"] = strengths
        own["prior"] = {key: prior for key, prior in own["prior"].items() if key not in strengths}
    earlier = experts_between(own, pair)
    own["experts"] = [entry for entry in own.get("experts", []) if entry not in earlier] + experts
    return replaced | ({"experts": earlier} if earlier else {})
