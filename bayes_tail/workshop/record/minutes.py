"""The state of a workshop, as its events leave it."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

from bayes_tail.workshop.record.store import Event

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
    "revision": "Change your answer or keep it, and say why. Both rounds stay in the record.",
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

    def apply(self, event: Event) -> None:
        body = event.body
        if event.kind == "opened":
            for role in ("facilitator", "projector"):
                self._link(Person(role), body[role])
        elif event.kind in ("joined", "relinked"):
            self.aliases.setdefault(body["expert"], body.get("alias", ""))
            self._link(Person("expert", body["expert"]), body["token"])
        elif event.kind == "stage":
            self.stage = body["stage"]
            if self.stage in ("blind", "revision"):
                self.round += 1
                self.decisions = {}
        elif event.kind == "shown":
            self.shown.append(body["what"])
        elif event.kind == "answer":
            self.answers[body["question"]].append(event)
        elif event.kind == "decision":
            self.decisions[body["question"]] = event
        elif event.kind == "position":
            self.positions[body["decision"]].append(event)
        self.events.append(event)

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
        return {name: last[name] for name in self.aliases if name in last}

    def latest_positions(self, decision: Event) -> dict[str, Event]:
        return {position.body["expert"]: position for position in self.positions[decision.id]}
