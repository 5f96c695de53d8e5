"""The shapes of what a browser is sent."""

from __future__ import annotations

from bayes_tail.core.records import Record, absent
from bayes_tail.workshop.questions.feedback import Feedback
from bayes_tail.workshop.questions.question import RevealedData, TextTable


class ShownAnswer(Record):
    shown: dict[str, str]
    span: list[float] | None  # the 5%, 50% and 95% points of the main quantity


class BoardRow(ShownAnswer):
    label: str
    reason: str
    round: int
    first: ShownAnswer | None  # the blind answer, if it has changed


class PoolView(Record):
    label: str
    span: list[float]
    shown: list[str]


class PositionView(Record):
    label: str
    agrees: bool
    reason: str


class DecisionView(Record):
    id: int
    description: str
    reason: str
    weights: list[tuple[str, str]]
    positions: list[PositionView]


class BoardView(Record):
    rows: list[BoardRow]
    pool: PoolView | None = absent()
    decision: DecisionView | None = absent()


class BoxView(Record):
    id: str
    label: str
    kind: str
    unit: str
    prompt: str


class OwnAnswer(Record):
    time: str
    round: int
    typed: dict[str, str]
    shown: dict[str, str]
    reason: str


class NoteView(Record):
    time: str
    text: str


class QuestionView(Record):
    id: str
    kind: str
    title: str
    text: str
    boxes: list[BoxView]
    own: list[OwnAnswer]
    heading: str  # the title and the words that the room sees
    wording: str
    definition: str  # the standard words, where the facilitator's own have taken their place
    evidence: str
    asked: list[BoxView]  # the boxes, as they are shown
    round: int  # that of an answer given now
    takes_answers: bool
    notes: list[NoteView]
    cautions: list[str]  # about the viewer's own answers


class AxisView(Record):
    caption: str
    percent: bool
    unit: str


class JudgementView(QuestionView):
    axis: AxisView
    capital_unit: str
    methods: tuple[str, ...]
    history: RevealedData | None
    board: BoardView | None


class ProgressRow(Record):
    label: str
    done: int
    of: int
    questions: list[str]  # those that are done


class AgendaItem(Record):
    title: str
    text: str
    prompts: list[str]


class PlannedQuestion(Record):
    """A question as the facilitator may change it."""

    id: str
    kind: str
    heading: str
    wording: str
    evidence: str
    parked: bool
    reopened: bool
    can_reopen: bool


class Profile(Record):
    expertise: str
    interests: str


class RoomView(Record):
    """What an expert sees."""

    version: int
    title: str
    role: str
    name: str
    stage: str
    stages: dict[str, str]
    guidance: str
    round: int
    shown: list[str]
    questions: list[JudgementView | QuestionView]
    scores: list[TextTable]
    cautions: list[str]
    briefing: str
    focus: str  # the question that is before the room
    practice: QuestionView | None  # until the first stage opens
    profiles: dict[str, Profile]  # an expert's own, or for the facilitator everyone's


class ProjectorView(RoomView):
    progress: list[ProgressRow]


class FacilitatorView(ProjectorView):
    next: tuple[str, ...]
    agenda: list[AgendaItem]
    undecided: list[str]
    links: list[tuple[str, str]]
    projector: str
    files: list[str]
    plan: list[PlannedQuestion]
    risks: list[str]
    alerts: list[str]


class Reading(Record):
    text: str
    query: bool
    large: str  # the value in words; blank for a query


class Preview(Record):
    readings: dict[str, Reading]
    tables: list[TextTable]
    problem: str | None
    feedback: Feedback | None
    doubts: list[str]
    verdict: str  # on a practice answer
