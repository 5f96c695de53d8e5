"""From a study file to the questions of its workshop."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_tail.core.errors import InputError, located
from bayes_tail.study.plan import Study, parse_study, read_source
from bayes_tail.study.sections.workshop import QuestionKeys, WorkshopKeys
from bayes_tail.workshop.question import Calibration, Judgement, Question
from bayes_tail.workshop.risk_question import RiskQuestion

_STAND_INS = {
    "scale": {"family": "lognormal", "median": 1, "log_sd": 1},
    "loc": {"family": "normal", "mean": 0, "sd": 1},
}


@dataclass(frozen=True, eq=False)
class Agenda:
    path: Path
    source: dict[str, Any]
    title: str
    keys: WorkshopKeys
    calibration: tuple[Calibration, ...]
    judgements: tuple[Judgement, ...]

    @property
    def questions(self) -> dict[str, Question]:
        return {question.id: question for question in (*self.calibration, *self.judgements)}

    def outline(self) -> list[dict[str, Any]]:
        """What may not change once answers have been given."""
        known = {
            question.id: question.known.model_dump(include={"realisation", "scale"}) for question in self.calibration
        }
        return [question.describe() | known.get(question.id, {}) for question in self.questions.values()]


def read_agenda(path: str | Path) -> Agenda:
    path = Path(path)
    source, _ = read_source(path)
    with located(str(path)):
        keys = WorkshopKeys.parse(source.get("workshop", {}), "workshop")
        study = parse_study(with_stand_ins(source, keys), path.parent)
        calibration = []
        for number, known in enumerate(keys.calibration, start=1):
            with located(f"workshop.calibration[{number}]"):
                calibration.append(Calibration.of(number, known))
        judgements = _listed(keys, study, source) if keys.questions else _usual(study, source)
    return Agenda(path, source, study.settings.title, keys, tuple(calibration), tuple(judgements))


def with_stand_ins(source: dict[str, Any], keys: WorkshopKeys) -> dict[str, Any]:
    """A study that is waiting for its experts may be unable to stand without them. This one can be checked."""
    trial = copy.deepcopy(source)
    asked = {question.risk for question in keys.questions}
    risks = trial.get("risks")
    for name, own in risks.items() if isinstance(risks, dict) else ():
        if isinstance(own, dict) and (name in asked or not asked) and not {"data", "n"} & set(own):
            own.pop("experts", None)
            lacking = ["scale", "loc"] if own.get("model") in ("gev", "gumbel") else ["scale"]
            if isinstance(prior := own.get("prior", {}), dict) and "variance" not in prior:
                own["prior"] = {parameter: _STAND_INS[parameter] for parameter in lacking} | prior
    for pair in (question.between for question in keys.questions if question.between):
        from bayes_tail.workshop.dependence_question import put_dependence

        if not isinstance(trial.get("dependence"), dict):
            raise InputError('a question about dependence needs a copula. Add [dependence] with copula = "gaussian".')
        sign = -1 if trial["dependence"].get("rotation") in (90, 270) else 1
        answers = dict(zip(("lower", "best", "upper"), sorted(sign * tau for tau in (0.05, 0.1, 0.15)), strict=True))
        put_dependence(trial["dependence"], pair, [{"name": "?", "measure": "kendall", "between": pair, **answers}])
    return trial


def _about_risk(id: str, keys: QuestionKeys, study: Study, source: dict[str, Any]) -> Judgement:
    name = str(keys.risk)
    return RiskQuestion.of(id, keys, study.risks[name].risk, source["risks"][name].get("prior", {}), study.settings)


def _listed(keys: WorkshopKeys, study: Study, source: dict[str, Any]) -> list[Judgement]:
    questions: list[Judgement] = []
    subjects = [frozenset(question.between or [question.risk]) for question in keys.questions]
    for number, question in enumerate(keys.questions, start=1):
        with located(f"workshop.questions[{number}]"):
            if subjects.index(subjects[number - 1]) < number - 1:
                raise InputError("an earlier question has the same subject. Join the two into one.")
            if question.between is None:
                questions.append(_about_risk(f"q{number}", question, study, source))
                continue
            from bayes_tail.dependence.keys import DependenceKeys
            from bayes_tail.workshop.dependence_question import DependenceQuestion

            copula = DependenceKeys.parse(source["dependence"]).name
            questions.append(DependenceQuestion.of(f"q{number}", question, copula))
    return questions


def _usual(study: Study, source: dict[str, Any]) -> list[Judgement]:
    """One question for each risk that can take answers."""
    questions: list[Judgement] = []
    reasons = []
    for name in study.risks:
        try:
            questions.append(_about_risk(f"q{len(questions) + 1}", QuestionKeys(risk=name), study, source))
        except InputError as error:
            reasons.append(f"risks.{name}: {error}")
    if not questions:
        raise InputError(f"there is nothing to ask. {' '.join(reasons) or 'Add a risk.'}")
    return questions
