"""What would otherwise come to light only at the close: risks left out, and answers that cannot all be true."""

from __future__ import annotations

import copy
import json
from itertools import combinations

from bayes_tail.core.errors import InputError
from bayes_tail.jobs.reading import parse_study
from bayes_tail.workshop.questions.question import JudgementQuestion, Question, StudyKeys
from bayes_tail.workshop.record.decision import final_answers
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views.board import pool_of, remembered


def alerts(room: Room) -> list[str]:
    """For the facilitator. They rest on no answer that is still private."""
    minutes = room.minutes
    if minutes.stage == "closed":
        return []
    found = [f"Nobody is asked about {name}: {reason}." for name, reason in room.agenda.skipped.items()]
    for question in room.agenda.judgements:
        if question.id in minutes.parked:
            found.append(f"{room.title_of(question)} is parked, so the study keeps what it had, placeholders too.")
        elif minutes.is_revealed and not minutes.revealed(question.id) and not minutes.takes_answers(question.id):
            found.append(f"Nobody answered {room.title_of(question)}. Reopen it, or the study keeps what it had.")
    return found + _objections(room) if minutes.is_revealed else found


def _standing_keys(room: Room, question: JudgementQuestion) -> StudyKeys | None:
    """The decision; failing that an equal pool, or the only answer."""
    if question.id in room.minutes.parked:
        return None
    answers = final_answers(room.minutes, question)
    return pool_of(room, question)[1] or next(map(question.alone, answers.values()), None)


def _objections(room: Room) -> list[str]:
    """What the study would say if the workshop closed on the answers as they stand."""
    standing = [(question, _standing_keys(room, question)) for question in room.agenda.judgements]
    name = json.dumps([keys for _, keys in standing])
    if name not in room.objections:
        source = copy.deepcopy(room.agenda.source)
        source.get("workshop", {}).pop("record", None)
        try:
            for question, keys in standing:
                if keys:
                    question.put(source, copy.deepcopy(keys))
            total = parse_study(source, room.agenda.path.parent, allow_code=room.agenda.allow_code).total
            notices = total.copula.notices if total and total.copula else []
            found = [notice.message for notice in notices if notice.code == "correlations-repaired"]
        except InputError as error:
            found = [f"As the answers stand, the study would not run: {error}"]
        room.objections = {name: found}
    return room.objections[name]


def own_contradictions(room: Room, expert: str, question: Question) -> list[str]:
    """Where an expert's best estimates for this pair of risks and for two others cannot all be true."""
    if question.kind != "dependence" or expert not in room.minutes.latest(question.id):
        return []
    from bayes_tail.dependence.families.correlation import as_matrix, is_consistent
    from bayes_tail.workshop.questions.dependence_question import DependenceQuestion

    correlations = {}
    for other in room.open_questions:
        if isinstance(other, DependenceQuestion) and (answer := room.minutes.latest(other.id).get(expert)):
            value = remembered(room.correlations, other, other.correlation, other.alone(answer.body["values"]))
            if value is not None:
                correlations[frozenset(other.keys.between or ())] = value
    first, second = room.agenda.question_keys[question.id].between or ("", "")
    found = []
    for third in sorted({risk for pair in correlations for risk in pair} - {first, second}):
        pairs = [frozenset(pair) for pair in combinations((first, second, third), 2)]
        values = [correlations[pair] for pair in pairs if pair in correlations]
        if len(values) == len(pairs) and not is_consistent(as_matrix(values)):
            found.append(
                f"Your answers on {first}, {second} and {third} cannot all be true: two risks that each move closely "
                "with a third must also move with each other. Look at those three answers again."
            )
    return found
