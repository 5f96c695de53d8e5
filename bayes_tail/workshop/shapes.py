"""The shapes of what a browser is sent."""

from __future__ import annotations

from bayes_tail.core.records import Record, absent


class TextTable(Record):
    caption: str
    columns: list[str]
    rows: list[list[str]]


class RevealedData(Record):
    text: str
    values: list[float]  # on the axis of the main quantity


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


class QuestionView(Record):
    id: str
    kind: str
    title: str
    text: str
    boxes: list[BoxView]
    own: list[OwnAnswer]


class AxisView(Record):
    caption: str
    percent: bool
    unit: str


class JudgementView(QuestionView):
    axis: AxisView
    methods: tuple[str, ...]
    history: RevealedData | None
    board: BoardView | None


class ProgressRow(Record):
    label: str
    done: int
    of: int


class AgendaItem(Record):
    title: str
    text: str
    prompts: list[str]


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


class ProjectorView(RoomView):
    progress: list[ProgressRow]


class FacilitatorView(ProjectorView):
    next: tuple[str, ...]
    agenda: list[AgendaItem]
    undecided: list[str]
    links: list[tuple[str, str]]
    projector: str
    files: list[str]


class Reading(Record):
    text: str
    query: bool


class Preview(Record):
    readings: dict[str, Reading]
    tables: list[TextTable]
    problem: str | None
