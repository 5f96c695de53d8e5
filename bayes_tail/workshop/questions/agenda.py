"""From a study file to the questions of its workshop."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.records import Json
from bayes_tail.elicitation.panel import CalibrationQuestion
from bayes_tail.jobs.reading import parse_study
from bayes_tail.risks.extremes.gev import GevRisk
from bayes_tail.risks.families.risk import FamilyRisk
from bayes_tail.risks.registry import entry_of, models
from bayes_tail.risks.scenarios.risk import ScenarioRisk
from bayes_tail.risks.series.risk import SeriesRisk
from bayes_tail.study.plan import Study
from bayes_tail.study.sections.workshop import QuestionKeys, WorkshopKeys
from bayes_tail.study.syntax import read_source
from bayes_tail.workshop.questions.question import JudgementQuestion, Question, SeedQuestion, Wording
from bayes_tail.workshop.questions.risk_question import RiskQuestion
from bayes_tail.workshop.questions.scenario_question import ScenarioQuestion, put_stand_ins

PRACTICE = "practice"
_USUAL_PRACTICE = CalibrationQuestion(question="How long is the River Thames?", unit="km", realisation=346)
_STAND_INS = {
    "scale": {"family": "lognormal", "median": 1, "log_sd": 1},
    "loc": {"family": "normal", "mean": 0, "sd": 1},
}


@dataclass(frozen=True, eq=False)
class Agenda:
    path: Path
    source: Json
    title: str
    keys: WorkshopKeys
    calibration: tuple[SeedQuestion, ...]
    judgements: tuple[JudgementQuestion, ...]
    allow_code: bool
    practice: SeedQuestion
    skipped: Mapping[str, str]  # the risks that no question is about, each with the reason

    @property
    def questions(self) -> dict[str, Question]:
        return {question.id: question for question in (*self.calibration, *self.judgements)}

    @functools.cached_property
    def question_keys(self) -> dict[str, QuestionKeys]:
        """Of each judgement, by its id."""
        listed = self.keys.questions or [QuestionKeys(risk=question.title) for question in self.judgements]
        return {question.id: keys for question, keys in zip(self.judgements, listed, strict=True)}

    def definition(self, question: Question) -> str:
        """The standard words, which say what the numbers mean, without the facilitator's note."""
        keys = self.question_keys.get(question.id)
        return question.text.removesuffix(keys.note.strip()).strip() if keys else question.text

    def outline(self, question: Question) -> Json:
        """What the store keeps of a question."""
        if isinstance(question, SeedQuestion):
            return question.describe() | question.known.model_dump(include={"realisation", "scale"})
        keys = self.question_keys[question.id]
        title = keys.title or keys.scenario or question.title
        text = f"{keys.text} {keys.note}".strip() if keys.text else question.text
        return question.describe() | {"wording": asdict(Wording(title, text, keys.evidence))}

    def with_added(self, added: Sequence[Json]) -> Agenda:
        """With more questions, each given by its keys."""
        if not added:
            return self
        known = [CalibrationQuestion.parse(keys) for keys in added if "realisation" in keys]
        judged = [QuestionKeys.parse(keys) for keys in added if "realisation" not in keys]
        lists = {"calibration": (*self.keys.calibration, *known), "questions": (*self.question_keys.values(), *judged)}
        return _agenda_of(self.path, self.source, self.keys.model_copy(update=lists), self.allow_code)

    def with_truths(self, truths: Mapping[str, float]) -> Agenda:
        calibration = tuple(
            replace(question, known=question.known.model_copy(update={"realisation": truths[question.id]}))
            for question in self.calibration
        )
        return replace(self, calibration=calibration)


def read_agenda(path: str | Path, *, allow_code: bool = False) -> Agenda:
    path = Path(path)
    source, _ = read_source(path)
    with located(str(path)):
        return _agenda_of(path, source, WorkshopKeys.parse(source.get("workshop", {}), "workshop"), allow_code)


def _agenda_of(path: Path, source: Json, keys: WorkshopKeys, allow_code: bool) -> Agenda:
    study = parse_study(with_stand_ins(source, keys), path.parent, allow_code=allow_code)
    calibration = []
    for number, known in enumerate(keys.calibration, start=1):
        with located(f"workshop.calibration[{number}]"):
            calibration.append(SeedQuestion.of(number, known))
    with located("workshop.practice"):
        practice = replace(SeedQuestion.of(0, keys.practice or _USUAL_PRACTICE), id=PRACTICE, title="Practice question")
    judgements = tuple(_listed(keys, study, source) if keys.questions else _usual(study, source))
    asked = {question.risk for question in keys.questions} or {question.title for question in judgements}
    skipped = {name: _why_skipped(name, study, source) for name in study.risks if name not in asked}
    title = study.settings.title
    return Agenda(path, source, title, keys, tuple(calibration), judgements, allow_code, practice, skipped)


def _why_skipped(name: str, study: Study, source: Json) -> str:
    try:
        _about_risk("", QuestionKeys(risk=name), study, source)
    except InputError as error:
        return str(error).partition(". ")[0]
    return "it is not among the questions"


def with_stand_ins(source: Json, keys: WorkshopKeys) -> Json:
    """A study that is waiting for its experts may be unable to stand without them. This one can be checked."""
    trial = copy.deepcopy(source)
    asked = {question.risk for question in keys.questions}
    risks = trial.get("risks")
    for name, own in risks.items() if isinstance(risks, dict) else ():
        if not isinstance(own, dict) or (asked and name not in asked):
            continue
        if own.get("model") in models() and issubclass(entry_of(own["model"]).kind, ScenarioRisk):
            listed = [question for question in keys.questions if question.risk == name]
            put_stand_ins(own, listed or _usual_keys(name, own))
        elif not {"data", "n"} & set(own):
            _put_stand_ins(own)
    for pair in (question.between for question in keys.questions if question.between):
        from bayes_tail.workshop.questions.dependence_question import put_dependence

        if not isinstance(trial.get("dependence"), dict):
            raise InputError('a question about dependence needs a copula. Add [dependence] with copula = "gaussian".')
        sign = -1 if trial["dependence"].get("rotation") in (90, 270) else 1
        answers = dict(zip(("lower", "best", "upper"), sorted(sign * tau for tau in (0.05, 0.1, 0.15)), strict=True))
        put_dependence(trial["dependence"], pair, [{"name": "?", "measure": "kendall", "between": pair, **answers}])
    return trial


def _put_stand_ins(table: Json) -> None:
    if table.get("model") not in models():
        return  # the study's own check says what is wrong
    kind = entry_of(table["model"]).kind
    if not issubclass(kind, FamilyRisk | SeriesRisk):
        return  # it takes no experts, so it stands as it is
    table.pop("experts", None)
    lacking = ["scale", "loc"] if issubclass(kind, GevRisk) else ["scale"]
    if isinstance(prior := table.get("prior", {}), dict) and "variance" not in prior:
        table["prior"] = {parameter: _STAND_INS[parameter] for parameter in lacking} | prior


def _about_risk(id: str, keys: QuestionKeys, study: Study, source: Json) -> JudgementQuestion:
    name = str(keys.risk)
    if isinstance(risk := study.risks[name].risk, ScenarioRisk):
        return ScenarioQuestion.of(id, keys, risk, study.settings)
    if keys.scenario is not None:
        raise InputError(f'{name} has no scenarios. Remove the key scenario, or give it model = "scenarios".')
    return RiskQuestion.of(id, keys, risk, source["risks"][name].get("prior", {}), study.settings)


def _listed(keys: WorkshopKeys, study: Study, source: Json) -> list[JudgementQuestion]:
    questions: list[JudgementQuestion] = []
    subjects = [(frozenset(question.between or [question.risk]), question.scenario) for question in keys.questions]
    for number, question in enumerate(keys.questions, start=1):
        with located(f"workshop.questions[{number}]"):
            if subjects.index(subjects[number - 1]) < number - 1:
                raise InputError("an earlier question has the same subject. Join the two into one.")
            for name in question.between or [str(question.risk)]:
                if name not in study.risks:
                    raise InputError(f"there is no risk '{name}'. {suggestion(name, study.risks)}")
            if question.between is None:
                questions.append(_about_risk(f"q{number}", question, study, source))
                continue
            from bayes_tail.dependence.keys import DependenceKeys
            from bayes_tail.workshop.questions.dependence_question import DependenceQuestion

            copula = DependenceKeys.parse(source["dependence"]).name
            questions.append(DependenceQuestion.of(f"q{number}", question, copula))
    return questions


def _usual_keys(name: str, table: Json) -> list[QuestionKeys]:
    """A question for each scenario that the risk's experts name, asked as they answered; or else one for the risk."""
    experts = table.get("experts")
    named = {}
    for entry in experts if isinstance(experts, list) else ():
        if isinstance(entry, dict) and isinstance(scenario := entry.get("scenario"), str):
            periods = None if "frequency" in entry else (10, 50, 200)
            named[scenario] = QuestionKeys(risk=name, scenario=scenario, return_periods=periods)
    return list(named.values()) or [QuestionKeys(risk=name)]


def _usual(study: Study, source: Json) -> list[JudgementQuestion]:
    """One question for each risk that can take answers."""
    questions: list[JudgementQuestion] = []
    reasons = []
    for name in study.risks:
        try:
            for keys in _usual_keys(name, source["risks"][name]):
                questions.append(_about_risk(f"q{len(questions) + 1}", keys, study, source))
        except InputError as error:
            reasons.append(f"risks.{name}: {error}")
    if not questions:
        raise InputError(f"there is nothing to ask. {' '.join(reasons) or 'Add a risk.'}")
    return questions
