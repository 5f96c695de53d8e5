"""The scores of a workshop's experts, and how their answers are settled into one prior."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.records import Json
from bayes_tail.core.schema import Keys
from bayes_tail.elicitation.cooke import Scores, score_experts
from bayes_tail.elicitation.panel import CalibrationQuestion, Panel
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.workshop.questions.agenda import Agenda
from bayes_tail.workshop.questions.question import POINTS, JudgementQuestion, Values
from bayes_tail.workshop.questions.typed import LONGEST_NUMBER, LONGEST_REASON, Box, clean_text
from bayes_tail.workshop.record.minutes import Minutes

AGREED = "Agreed answer"
Typed = dict[str, Annotated[str, Field(max_length=LONGEST_NUMBER)]]


class PoolProposal(Keys):
    method: Literal["linear", "logarithmic", "agreed"]
    weights: Literal["equal", "given", "global", "item"] = "equal"
    optimised: bool = False
    given: Typed = Field(default_factory=dict)  # each expert's weight, as typed
    typed: Typed = Field(default_factory=dict)  # the agreed answer
    reason: str


def calibration_answers(agenda: Agenda, minutes: Minutes, experts: list[str]) -> list[CalibrationQuestion]:
    """The calibration questions that any of `experts` answered, with their last answers."""
    questions = []
    for question in (question for question in agenda.calibration if question.id not in minutes.parked):
        latest = {
            name: answer.body["values"] for name, answer in minutes.latest(question.id).items() if name in experts
        }
        answers = {name: tuple(values[point] for point in POINTS) for name, values in latest.items()}
        if answers:
            questions.append(question.known.model_copy(update={"answers": answers}))
    return questions


def scores_of(agenda: Agenda, minutes: Minutes) -> Scores | None:
    """None until calibration is over, because a score gives the true answers away."""
    questions = calibration_answers(agenda, minutes, minutes.experts)
    if not questions or minutes.stage in ("waiting", "calibration"):
        return None
    return score_experts(Panel.of(questions, minutes.experts))


def final_answers(minutes: Minutes, question: JudgementQuestion) -> dict[str, Values]:
    """Each expert's last answer that has been revealed."""
    return {name: answer.body["values"] for name, answer in minutes.latest_revealed(question.id).items()}


def settle(agenda: Agenda, minutes: Minutes, question: JudgementQuestion, proposal: PoolProposal) -> Json:
    """The body of a decision, once it is known to make a prior."""
    reason = clean_text(proposal.reason, "reason", LONGEST_REASON, lines=True)
    if not reason:
        raise InputError("Give the reason for this decision. It goes into the record.")
    if proposal.method == "agreed":
        values = question.read(proposal.typed)
        question.check(values)
        said = "; ".join(f"{box.label} {box.show(values[box.id])}" for box in question.boxes)
        keys = question.study_keys({AGREED: values}, Pooling(), {})
        weights = {}
        description = f"an agreed answer ({said})"
    else:
        answers = final_answers(minutes, question)
        if not answers or proposal.method not in question.methods:
            raise InputError(f"No {proposal.method} pool can be made of these answers. Choose another way.")
        pooling = _pooling(proposal, calibration_answers(agenda, minutes, list(answers)))
        keys = question.study_keys(answers, pooling, _given(proposal, list(answers)))
        weights = question.weights(keys)
        description = str(pooling)
        question.span(keys)
    scored = proposal.method != "agreed" and proposal.weights in ("global", "item")
    decided = {"description": description, "reason": reason, "weights": weights, "keys": keys}
    return {"question": question.id, **decided, "scored": scored}


def _pooling(proposal: PoolProposal, calibration: list[CalibrationQuestion]) -> Pooling:
    keys: dict[str, object] = {"method": proposal.method, "weights": proposal.weights}
    if proposal.weights in ("global", "item"):
        if not calibration:
            raise InputError("Cooke's weights need answers to calibration questions. Choose equal or given weights.")
        keys |= {"calibration": calibration, "cutoff": "optimised" if proposal.optimised else 0.0}
    return Pooling.parse(keys)


def _given(proposal: PoolProposal, experts: list[str]) -> dict[str, float]:
    given = {}
    for name in experts if proposal.weights == "given" else ():
        with located(f"The weight of {name}"):
            given[name] = Box("", "").read(proposal.given.get(name, ""))[0]
            if given[name] < 0:
                raise InputError("it is below 0. Give 0 to leave an expert out.")
    return given
