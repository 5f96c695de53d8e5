"""What is shown while an answer is typed."""

from __future__ import annotations

from collections.abc import Mapping

from bayes_tail.core.errors import InputError
from bayes_tail.workshop.doubts import doubts_about
from bayes_tail.workshop.questions.agenda import PRACTICE
from bayes_tail.workshop.questions.question import SeedQuestion, TextTable, Values
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views.shapes import Preview, Reading


def preview(room: Room, expert: str, id: str, typed: Mapping[str, str], *, with_tables: bool = True) -> Preview:
    """How each box was read and, once all are, what the answer implies or why it cannot be."""
    question = room.agenda.practice if id == PRACTICE else room.question(id)
    readings = {}
    values = {}
    for box in (box for box in question.boxes if typed.get(box.id, "").strip()):
        try:
            values[box.id], echo = box.read(typed[box.id])
            readings[box.id] = Reading(text=echo, query=False, large=box.in_words(values[box.id]))
        except InputError as query:
            readings[box.id] = Reading(text=str(query), query=True, large="")
    tables: list[TextTable] = []
    feedback = None
    problem = None
    if len(values) == len(question.boxes):
        with_data = "data" in room.minutes.shown
        try:
            feedback = question.plain_feedback(values, with_data=with_data)
            if with_tables or feedback is None:
                tables = question.feedback(values, with_data=with_data)
        except InputError as error:
            problem = sentence(error)
    return Preview(
        readings=readings,
        tables=tables,
        problem=problem,
        feedback=feedback,
        doubts=doubts_about(room, expert, question, values),
        verdict=_verdict(room.agenda.practice, values) if id == PRACTICE and feedback else "",
    )


def _verdict(practice: SeedQuestion, values: Values) -> str:
    truth = practice.known.realisation
    told = f"The true answer is {practice.boxes[0].show(truth)}"
    if values["low"] <= truth <= values["high"]:
        return f"{told}, which is inside your limits. Aim for that nine times in ten."
    return f"{told}, which is outside your limits. Most people set them too close together: widen yours."


def sentence(error: Exception) -> str:
    return str(error)[:1].upper() + str(error)[1:]
