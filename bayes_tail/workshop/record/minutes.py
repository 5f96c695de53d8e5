"""The state of a workshop, as its events leave it."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from bayes_tail.core.records import Json
from bayes_tail.workshop.questions.question import Wording
from bayes_tail.workshop.record.store import Event

T = TypeVar("T")

STAGES = {
    "waiting": "Welcome",
    "calibration": "Calibration",
    "blind": "Blind round",
    "reveal": "Reveal",
    "revision": "Revision",
    "decision": "Decision",
    "closed": "Closed",
}
GUIDANCE = {
    "waiting": "Welcome. The questions appear when the facilitator starts. Keep your link to yourself.",
    "calibration": "These questions have known answers. Give ranges wide enough to hold the truth nine times in ten.",
    "blind": "Answer on your own. Nobody sees your answers before the reveal, and you can change them until then.",
    "reveal": "Here is what everyone said. Where you differ, find out why.",
    "revision": "Change your answer or keep it, and say why. Nobody sees this round until it is revealed.",
    "decision": "The facilitator records how the answers become one. Accept it, or record your dissent.",
    "closed": "The workshop is closed. Thank you.",
}
REVEALED = ("reveal", "revision", "decision", "closed")


@dataclass(frozen=True)
class Person:
    role: Literal["facilitator", "projector", "expert"]
    name: str = ""


def fingerprint(token: str) -> bytes:
    """Links are looked up by this, so that the time a lookup takes says nothing of them."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


@dataclass
class Minutes:
    """Feedback reads answers without the room's lock, so a loop goes through a copy of whatever may grow."""

    events: list[Event] = field(default_factory=list)
    stage: str = "waiting"
    round: int = 0
    shown: list[str] = field(default_factory=list)  # of "data" and "capital"
    tokens: dict[Person, str] = field(default_factory=dict)
    people: dict[bytes, Person] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)  # by name, in order of joining
    answers: dict[str, list[Event]] = field(default_factory=lambda: defaultdict(list))  # by question
    decisions: dict[str, Event] = field(default_factory=dict)  # those that stand, by question
    positions: dict[int, list[Event]] = field(default_factory=lambda: defaultdict(list))  # by decision
    published: dict[str, int] = field(default_factory=dict)  # by question, how many of its answers are revealed
    outline: list[Json] = field(default_factory=list)  # the questions, as the workshop began with them
    filed: list[Json] = field(default_factory=list)  # the same, as the study file last had them
    added: list[Json] = field(default_factory=list)  # the keys of those that were added on the day
    wording: dict[str, Wording] = field(default_factory=dict)
    truths: dict[str, float] = field(default_factory=dict)
    parked: set[str] = field(default_factory=set)
    reopened: set[str] = field(default_factory=set)  # those that take answers at a stage that takes no others
    focus: str = ""  # the question that the facilitator has put before the room
    notes: dict[str, list[Event]] = field(default_factory=lambda: defaultdict(list))  # by question
    profiles: dict[str, Json] = field(default_factory=dict)  # by expert
    former_names: set[str] = field(default_factory=set)

    def apply(self, event: Event) -> None:
        body = event.body
        match event.kind:
            case "opened":
                for role in ("facilitator", "projector"):
                    self._link(Person(role), body[role])
            case "joined" | "relinked":
                self.aliases.setdefault(body["expert"], body.get("alias", ""))
                self._link(Person("expert", body["expert"]), body["token"])
            case "renamed":
                self._rename(body["expert"], body["name"])
            case "profile":
                self.profiles[body["expert"]] = {key: body[key] for key in ("expertise", "interests", "route")}
            case "stage":
                self._move_to(body["stage"])
            case "shown":
                self.shown.append(body["what"])
            case "answer":
                self.answers[body["question"]].append(event)
            case "decision":
                self.decisions[body["question"]] = event
            case "position":
                self.positions[body["decision"]].append(event)
            case "note":
                self.notes[body["question"]].append(event)
            case "focus":
                self.focus = body["question"]
            case _:
                self._change_questions(event.kind, body)
        self.events.append(event)

    def _move_to(self, stage: str) -> None:
        self.stage = stage
        self.focus = ""
        if stage in ("blind", "revision"):
            self.round += 1
            self.decisions = {}
        elif stage in REVEALED:
            self.published = {question: len(answers) for question, answers in self.answers.copy().items()}
        self.reopened = set()

    def _change_questions(self, kind: str, body: Json) -> None:
        question = body.get("question", "")
        match kind:
            case "agenda":  # only while nobody has answered, so it starts afresh
                self.outline = self.filed = body["questions"]
                self.added = []
                self.parked = set()
                self.notes.clear()
                for outline in self.outline:
                    self._ask(outline)
            case "refiled":
                self.filed = body["questions"]
            case "added":
                self.added.append(body["keys"])
                self._ask(body["outline"])
                self._reopen(question)
            case "reworded":
                self.wording[question] = Wording(**body["wording"])
            case "corrected":
                self.truths[question] = body["realisation"]
                self._withdraw_what_rests_on(question)
            case "parked":
                self.parked.add(question)
                self.reopened.discard(question)
                self._withdraw_what_rests_on(question)
            case "reopened":
                self.parked.discard(question)
                self._withdraw_what_rests_on(question)
                self._reopen(question)
            case "published":
                self.reopened.discard(question)
                self.published[question] = len(self.answers[question])

    def _ask(self, outline: Json) -> None:
        self.wording[outline["id"]] = Wording.of(outline)
        if "realisation" in outline:
            self.truths[outline["id"]] = outline["realisation"]

    def _reopen(self, question: str) -> None:
        if self.stage in ("reveal", "decision") and question not in self.truths:
            self.reopened.add(question)

    def _withdraw_what_rests_on(self, question: str) -> None:
        """Its own decision or, for a calibration question, those weighted by scores. Format 1 did not say which."""
        self.decisions.pop(question, None)
        if question in self.truths:
            self.decisions = {id: each for id, each in self.decisions.items() if not each.body.get("scored", True)}

    def _rename(self, old: str, new: str) -> None:
        """The store keeps the old name. What is read from it has the new one, so that one person is not two."""
        self.former_names.add(old)
        self.aliases = _rekeyed(self.aliases, old, new)
        self.profiles = _rekeyed(self.profiles, old, new)
        token = self.tokens.pop(Person("expert", old))
        self._link(Person("expert", new), token)
        for event in self.events:
            if event.kind in ("answer", "position") and event.body["expert"] == old:
                event.body["expert"] = new
            elif event.kind == "decision":
                event.body["weights"] = _rekeyed(event.body["weights"], old, new)
                _rename_within(event.body["keys"], old, new)

    def _link(self, person: Person, token: str) -> None:
        if person in self.tokens:
            del self.people[fingerprint(self.tokens[person])]
        self.tokens[person], self.people[fingerprint(token)] = token, person

    @property
    def experts(self) -> list[str]:
        return list(self.aliases)

    @property
    def is_revealed(self) -> bool:
        return self.stage in REVEALED

    def latest(self, question: str, round: int | None = None) -> dict[str, Event]:
        """Each expert's last answer, of all rounds or of one, in the order in which they joined."""
        last = {each.body["expert"]: each for each in self.answers[question] if round in (None, each.body["round"])}
        return {name: last[name] for name in self.experts if name in last}

    def revealed(self, question: str) -> list[Event]:
        """The answers that everyone may see."""
        return self.answers[question][: self.published.get(question, 0)]

    def latest_revealed(self, question: str) -> dict[str, Event]:
        last = {each.body["expert"]: each for each in self.revealed(question)}
        return {name: last[name] for name in self.experts if name in last}

    def round_of(self, question: str) -> int:
        """That of an answer given now: 0 for calibration, and 1 until any answer to the question has been seen."""
        if question in self.truths:
            return 0
        seen = self.revealed(question)
        return max(self.round, seen[-1].body["round"] + 1) if seen else 1

    def takes_answers(self, question: str) -> bool:
        if question in self.parked:
            return False
        if question in self.truths:
            return self.stage in ("waiting", "calibration")
        return self.stage in ("waiting", "calibration", "blind", "revision") or question in self.reopened

    def latest_positions(self, decision: Event) -> dict[str, Event]:
        return {position.body["expert"]: position for position in self.positions[decision.id]}


def _rekeyed(by_name: dict[str, T], old: str, new: str) -> dict[str, T]:
    return {new if name == old else name: value for name, value in by_name.items()}


def _rename_within(keys: Json, old: str, new: str) -> None:
    """In the keys that a decision gives the study."""
    for expert in keys.get("experts", ()):
        if expert["name"] == old:
            expert["name"] = new
    for question in keys.get("pooling", {}).get("calibration", ()):
        question["answers"] = _rekeyed(question["answers"], old, new)
