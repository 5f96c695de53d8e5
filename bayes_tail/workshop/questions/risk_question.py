"""A question about one risk: its extreme outcomes, its parameters, or both."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_tail.capital.trial_fit import trial_capital
from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.formatting import figure, one_in, percent
from bayes_tail.core.records import Json
from bayes_tail.elicitation import return_levels
from bayes_tail.elicitation.expert import Expert, pool_weights, pooled_belief
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import Risk
from bayes_tail.risks.extremes.total_belief import TotalSetting
from bayes_tail.risks.families.risk import FamilyRisk, setting_of
from bayes_tail.risks.series.risk import SeriesRisk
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
from bayes_tail.workshop.questions.fitted_curves import FittedCurves
from bayes_tail.workshop.questions.question import (
    POINTS,
    JudgementQuestion,
    RevealedData,
    StudyKeys,
    TextTable,
    Values,
    table,
)
from bayes_tail.workshop.questions.typed import Box

_FAMILIAR_PERIODS = (10.0, 50.0)
_MOST_PLOTTED = 12  # more would stretch the axis away from the answers


def usual_periods(risk: Risk, level: float) -> tuple[float, ...]:
    """Block maxima have loc and scale both to set, which takes more than one answer."""
    setting = setting_of(risk)
    period = float(f"{1 / (1 - level):.9g}")
    if setting is None or setting.family is None or setting.family.anchor != "extreme":
        return (period,)
    if not return_levels.takes_return_levels(setting):
        return (period,)
    shorter = [familiar for familiar in _FAMILIAR_PERIODS if familiar < period]
    if setting.moves != "loc" and risk.count > 0:
        return (period,)
    free_shape = "shape" in setting.priors and "shape" not in risk.prior
    return (*shorter[: 2 if free_shape else 1], period)


@dataclass(frozen=True, eq=False)
class RiskQuestion(JudgementQuestion):
    risk: Risk  # where it cannot stand without its experts, this has stand-in priors
    own_prior: Mapping[str, object]
    periods: tuple[float, ...]
    parameters: tuple[str, ...]
    confidence: float
    settings: Settings

    kind = "risk"

    @classmethod
    def of(
        cls, id: str, keys: QuestionKeys, risk: Risk, own_prior: Mapping[str, object], settings: Settings
    ) -> RiskQuestion:
        periods = keys.return_periods
        if periods is None:
            periods = () if keys.parameters else usual_periods(risk, settings.level)
        periods = tuple(sorted(periods))
        terms = risk.terms
        boxes = []
        outcome = (
            Box("", "", "return", "" if terms.simple_returns else "a log return")
            if terms.compounding
            else Box("", "", unit=_unit_of(risk))
        )
        for period in periods:
            name, sure = one_in(1 / period), percent(keys.confidence)
            boxes.append(replace(outcome, id=f"best-{period:g}", label=f"{name}: best estimate"))
            boxes.append(replace(outcome, id=f"bound-{period:g}", label=f"{name}: {sure} sure it is no worse than"))
        boxes += [
            Box(f"{name}-{point}", f"{name}: {label}") for name in keys.parameters for point, label in POINTS.items()
        ]
        text = " ".join(filter(None, [*_wording(risk, periods, keys.parameters), keys.note]))
        question = cls(
            id, risk.name, text, tuple(boxes), risk, own_prior, periods, keys.parameters, keys.confidence, settings
        )
        question._refuse_unanswerable()
        if isinstance(question.setting, TotalSetting):
            question._fitted  # noqa: B018 - it takes a second or so, which no expert should wait for
        return question

    def _refuse_unanswerable(self) -> None:
        """Find now what would otherwise meet every expert in the room."""
        risk = self.risk
        setting = setting_of(risk)
        if setting is None:
            raise InputError(f"the {risk.model} model takes no experts' answers. Remove the question.")
        replaced: list[str] = [setting.moves] if self.periods else []
        if len(self.periods) == 1 and self.periods[0] < 5:
            raise InputError("a single return period must be 5 or more. Ask about a rarer outcome.")
        if len(self.periods) > 1:
            if not return_levels.takes_return_levels(setting) or (setting.exceedance and risk.basis == "annual-total"):
                raise InputError(
                    "only gev, and gpd other than for a total, take several return periods. Ask about one."
                )
            levels = [return_levels.Level(period, 0, 0) for period in self.periods]
            replaced = list(return_levels.outline(levels, setting)[0].replaces)
        if setting.exceedance and self.periods:
            return_levels.refuse_frequent(self.periods[0], setting)
        for name in self.parameters:
            if name not in setting.priors or setting.priors[name].is_fixed or name in replaced:
                free = [
                    other for other, prior in setting.priors.items() if not prior.is_fixed and other not in replaced
                ]
                raise InputError(f"parameters: '{name}' is not free to be asked about. {suggestion(name, free)}")
        stated = {"scale" if name == "variance" else name for name in self.own_prior}
        clashes = (stated & {*replaced, *self.parameters}) | ({"loc", "scale"} & {*replaced} & {*risk.bounds})
        if clashes:
            raise InputError(
                f"the answers would set the prior of {min(clashes)}. Remove its own prior or bounds, or the question."
            )

    @functools.cached_property
    def setting(self) -> Setting:
        setting = setting_of(self.risk)
        assert setting is not None
        return replace(setting, blind=True)

    @property
    def methods(self) -> tuple[str, ...]:
        return ("linear", "logarithmic") if isinstance(self.risk, FamilyRisk) else ("linear",)

    @property
    def axis(self) -> tuple[Box, str]:
        if self.periods:
            return self.boxes[0], f"The {one_in(1 / self.periods[-1])}"
        return self.boxes[-1], f"The parameter {self.parameters[-1]}"

    @functools.cached_property
    def _asks_more_than_fits(self) -> bool:
        levels = [return_levels.Level(period, 0, 0) for period in self.periods]
        return len(return_levels.outline(levels, self.setting)[1]) < len(levels)

    def _entry(self, name: str, values: Values) -> Json:
        entry: Json = {"name": name}
        levels = [{"period": p, "best": values[f"best-{p:g}"], "bound": values[f"bound-{p:g}"]} for p in self.periods]
        if len(levels) == 1:
            entry |= {"return_period": levels[0].pop("period"), **levels[0], "confidence": self.confidence}
        elif levels:
            entry |= {"confidence": self.confidence, "return_levels": levels}
            entry |= {"fit_levels": "all"} if self._asks_more_than_fits else {}
        if self.parameters:
            entry["parameters"] = {
                p: {"quantiles": [values[f"{p}-{point}"] for point in POINTS]} for p in self.parameters
            }
        return entry

    def study_keys(self, answers: Mapping[str, Values], pooling: Pooling, given: Mapping[str, float]) -> StudyKeys:
        experts = [self._entry(name, values) for name, values in answers.items()]
        keys: StudyKeys = {"experts": experts}
        if len(experts) > 1 and not isinstance(self.risk, FamilyRisk):
            weighted = [Expert.parse(entry | {"weight": given.get(entry["name"], 1)}) for entry in experts]
            given = dict(zip(answers, pool_weights(weighted, self.setting, pooling), strict=True))
        elif len(experts) > 1:
            keys["pooling"] = {"method": pooling.method} | pooling.model_dump(mode="json", exclude_defaults=True)
        for entry in (entry for entry in experts if entry["name"] in given and len(experts) > 1):
            entry["weight"] = given[entry["name"]]
        return keys

    def _parts(self, keys: StudyKeys) -> tuple[list[Expert], Setting, Pooling]:
        return list(map(Expert.parse, keys["experts"])), self.setting, Pooling.parse(keys.get("pooling", {}))

    def _risk_with(self, keys: StudyKeys) -> Risk:
        unpooled = {"pooling": None} if isinstance(self.risk, FamilyRisk) else {}
        return self.risk.with_keys(prior=self.own_prior, **unpooled | keys)

    def check(self, values: Values) -> None:
        try:
            Expert.parse(self._entry("You", values)).belief(self.setting)  # first, since its refusals hide the data
            self._risk_with(self.alone(values))
        except InputError as error:
            raise InputError(str(error).removeprefix("expert 'You': ").removeprefix("experts: ")) from None

    def weights(self, keys: StudyKeys) -> dict[str, float]:
        return dict(zip((entry["name"] for entry in keys["experts"]), pool_weights(*self._parts(keys)), strict=True))

    def span(self, keys: StudyKeys) -> list[float]:
        belief = pooled_belief(*self._parts(keys))
        assert belief is not None
        quantity = self.setting.survival(self.periods[-1]) if self.periods else self.parameters[-1]
        points = belief.points(quantity, self.setting)
        return np.sort(self.risk.terms.from_loss(points) if self.periods else points).tolist()

    def put(self, source: Json, keys: StudyKeys) -> Json:
        own = source["risks"][self.title]
        replaced = {key: own.pop(key) for key in ("experts", "pooling") if key in own}
        own |= keys
        return replaced

    @property
    def capital_unit(self) -> str:
        return self.risk.terms.unit

    def capital(self, keys: StudyKeys) -> str | None:
        try:
            return figure(trial_capital(self._risk_with(keys), self.settings.level, self.settings.seed)[0], 3)
        except InputError:
            return figure(None)

    # What an answer implies

    @functools.cached_property
    def _past(self) -> Array | None:
        """The observed losses that can be set against an answer."""
        if self.setting.per_period != 1:
            return self.risk.losses
        tail = self.risk.target.empirical_tail()
        return None if tail is None else tail[0]

    @property
    def _length(self) -> str:
        return f"{figure(self.risk.outcomes_seen, 4)} {_counted_in(self.risk)}"

    def _show(self, loss: float) -> str:
        return self.boxes[0].show(float(self.risk.terms.from_loss(loss)), 3) if math.isfinite(loss) else "n/a"

    def feedback(self, values: Values, *, with_data: bool) -> list[TextTable]:
        expert = Expert.parse(self._entry("You", values))
        answers = expert.feedback(self.setting)
        rows = [
            [
                row["question"],
                box.show(row["asked"]),
                box.show(row["achieved"], 3) + ("" if row["met"] else " (not met)"),
            ]
            for box, row in zip(self.boxes, answers, strict=True)
        ]
        fitted = table("Your answers, and what the fitted prior says", ["", "You said", "Fitted"], rows)
        return [*self._implied(expert, with_data), fitted] if self.periods else [fitted]

    @property
    def _shown_periods(self) -> Array:
        return np.array(sorted({*_FAMILIAR_PERIODS, *self.periods, 5 * self.periods[-1]}))

    @functools.cached_property
    def _fitted(self) -> FittedCurves | None:
        """Where one answer leaves the rest of the curve to the data."""
        if len(self.periods) != 1 or self.parameters or not (isinstance(self.risk, FamilyRisk) and self.risk.count):
            return None
        try:
            return FittedCurves.of(self._risk_with({"experts": []}), self._shown_periods, self.settings.seed)
        except InputError:  # the data are too few to stand alone
            return None

    def _curves(self, expert: Expert, with_data: bool) -> tuple[Array, Array, Array]:
        """Return periods, and the loss at each if the best estimates, or the bounds, are right.

        While the data are hidden, shapes are at their prior medians. But a total has no curve without its data.
        """
        setting, periods = self.setting, self._shown_periods
        is_total = isinstance(setting, TotalSetting)
        if (with_data or is_total) and self._fitted is not None:
            period = self.periods[0]
            said = setting.terms.to_loss(np.array([expert.best, expert.bound]))
            modelled = np.array([setting.survival(each) for each in periods]) < (setting.exceedance or 1.0)
            best, bound = (np.where(modelled, self._fitted.through(period, loss), np.nan) for loss in said)
        elif is_total:
            best, bound = np.full((2, len(periods)), np.nan)
        else:
            best, bound = (expert.implied_losses(setting, periods.tolist(), which) for which in ("best", "bound"))
        if setting.family is None and "mean" not in setting.centre_is:  # counts follow no curve that is known here
            best, bound = np.full((2, len(periods)), np.nan)
        for answer in expert.outcomes if len(self.periods) == 1 else ():
            asked = periods == answer.period
            best[asked], bound[asked] = setting.terms.to_loss(np.array([answer.best, answer.bound]))
        return periods, best, bound

    def _implied(self, expert: Expert, with_data: bool) -> list[TextTable]:
        periods, best, bound = self._curves(expert, with_data)
        known = np.isfinite(best)
        names = [one_in(1 / period) for period in periods[known]]
        levels = zip(names, map(self._show, best[known]), map(self._show, bound[known]), strict=True)
        caption = "What your answer roughly implies" if self.setting.family is None else "What your answer implies"
        tables = [table(caption, ["", "At your best estimate", "At your bound"], [*levels])]
        if self._past is not None:
            expected = [figure(self.risk.outcomes_seen / period, 2) for period in periods[known]]
            limits = best[known] + 1e-9 * np.abs(best[known])  # an outcome that equals an answer is no breach
            seen = [str(int(np.sum(self._past > loss))) if with_data else "hidden" for loss in limits]
            caption = f"Breaches of your best estimates in the {self._length} of history"
            columns = ["", "Expected if you are right", "In the data"]
            tables.append(table(caption, columns, [*zip(names, expected, seen, strict=True)]))
        return tables

    @property
    def asked_boxes(self) -> tuple[Box, ...]:
        boxes: list[Box] = []
        for period in self.periods:
            heading = once_in(period, _counted_in(self.risk))
            boxes += limit_and_estimate(self.boxes[0], f"{period:g}", heading, self.confidence, "worse")
        by_id = {box.id: box for box in self.boxes}
        return (*boxes, *(by_id[f"{name}-{point}"] for name in self.parameters for point in ("low", "high", "middle")))

    @property
    def plain_text(self) -> str:
        if not self.periods:
            return self.text
        rare = once_in(self.periods[-1], _counted_in(self.risk)).lower()
        released = _wording(self.risk, self.periods, self.parameters)[0]
        opening = f"{released.partition('?')[0]}? Think of a level that is exceeded only {rare}."
        return f"{opening}{self.text.removeprefix(released)} {bound_example(self.confidence)}"

    def plain_feedback(self, values: Values, *, with_data: bool) -> Feedback | None:
        if not self.periods:
            return None
        expert = Expert.parse(self._entry("You", values))
        cautions = [
            f"Your answers cannot all hold at once. For {box.show(row['asked'])}, the nearest is "
            f"{box.show(row['achieved'], 3)}."
            for box, row in zip(self.boxes, expert.feedback(self.setting), strict=True)
            if not row["met"]
        ]
        counted_in, show = _counted_in(self.risk), functools.partial(self.boxes[0].show, digits=3)
        points = {}
        for period, *losses in zip(*self._curves(expert, with_data), strict=True):
            said = period in self.periods
            best, bound = self.risk.terms.from_loss(np.array(losses))
            if said:
                best, bound = values[f"best-{period:g}"], values[f"bound-{period:g}"]
            # The curve of a series is a normal stand-in, and not that of the model that will be fitted.
            if said or (self.setting.family is not None and math.isfinite(best + bound)):
                points[period] = FeedbackPoint.of(once_in(period, counted_in), best, bound, show, said)
        if with_data and (history := self.history()):
            cautions.append(history.text)
        main = points[self.periods[-1]]
        return outcome_feedback("How bad it gets, and how often", [*points.values()], main, self.confidence, cautions)

    def history(self) -> RevealedData | None:
        if self._past is None or len(self._past) == 0:
            return None
        worst = np.sort(self._past)[::-1][:_MOST_PLOTTED]
        listed = "; ".join(map(self._show if self.periods else self.risk.terms.show_loss, worst[:5]))
        sentence = f"The data cover {self._length}. The worst outcomes were {listed}."
        return RevealedData(text=sentence, values=self.risk.terms.from_loss(worst).tolist() if self.periods else [])


def _unit_of(risk: Risk) -> str:
    """The risk's unit is that of capital. The data share it only where no exposure stands between them."""
    return risk.terms.unit if risk.terms.exposure == 1 else ""


def _counted_in(risk: Risk) -> str:
    return "years" if risk.outcomes_per_year == 1 else "observations"


def _wording(risk: Risk, periods: tuple[float, ...], parameters: tuple[str, ...]) -> list[str]:
    """Stores and answer sheets are matched to this text, so rewording it would lock out a workshop in progress."""
    sentences = []
    if periods:
        rare = periods[-1]
        terms = risk.terms
        subject = (
            "the outcome of an ordinary period, whatever today is like,"
            if isinstance(risk, SeriesRisk)
            else risk.outcome
        )
        sentences.append(
            f"How bad could {subject} be? The {one_in(1 / rare)} is the level that is passed with a chance of "
            f"{percent(1 / rare)}: once in {figure(rare)} {_counted_in(risk)}. Your best estimate is as likely to be "
            "too mild as too severe."
        )
        if terms.compounding:
            sentences.append(
                f"Answer with a {'' if terms.simple_returns else 'log '}return, in percent; a fall is negative."
            )
        elif _unit_of(risk):
            sentences.append(f"Answer in {terms.unit}.")
        elif terms.exposure != 1:
            sentences.append("Answer for one unit of exposure, as the data are.")
    if parameters:
        sentences.append(f"In the {risk.label} model, what do you believe of {' and '.join(parameters)}?")
    return sentences
