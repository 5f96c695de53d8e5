"""The rules of a workshop: what may be done at each stage. Whatever is accepted is on the disk before it counts."""

from __future__ import annotations

import os
import secrets
import threading
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Self

from bayes_tail.core.errors import InputError, located
from bayes_tail.core.records import Json
from bayes_tail.elicitation.pooling import MOST_EXPERTS
from bayes_tail.workshop.questions.agenda import Agenda, read_agenda
from bayes_tail.workshop.questions.question import JudgementQuestion, Question
from bayes_tail.workshop.questions.typed import LONGEST_NAME, LONGEST_REASON, clean_text
from bayes_tail.workshop.record import export
from bayes_tail.workshop.record.decision import PoolProposal, settle
from bayes_tail.workshop.record.minutes import STAGES, Minutes, Person, fingerprint
from bayes_tail.workshop.record.refiling import changes_in_file
from bayes_tail.workshop.record.store import Entry, Store

MOST_REVISIONS = 100

_NEXT = {
    "calibration": ("blind",),
    "blind": ("reveal",),
    "reveal": ("revision", "decision"),
    "revision": ("decision", "reveal"),
    "decision": ("closed", "revision"),
    "closed": (),
}


def _token() -> str:
    return secrets.token_urlsafe(24)


def tidy_name(name: str) -> str:
    return " ".join(clean_text(name, "name", LONGEST_NAME).split())


def store_path(study: str | os.PathLike[str], store: str | os.PathLike[str] | None) -> Path:
    return Path(store) if store else Path(study).parent / f"{Path(study).stem}.workshop.sqlite"


class Room:
    """A workshop. Hold `lock` while reading `minutes`."""

    def __init__(self, agenda: Agenda, store: Store) -> None:
        self.agenda = agenda  # with the changes that were made on the day, once the workshop is taken up
        self.minutes = Minutes()
        self.lock = threading.RLock()
        self._store = store
        # Figures that are slow to work out, by what they are worked out from.
        self.spans: dict[str, list[float] | None] = {}
        self.capitals: dict[str, str | None] = {}
        self.correlations: dict[str, float | None] = {}
        self.objections: dict[str, list[str]] = {}
        self._queue: deque[tuple[str, Callable[[], list[Entry]], Future[None]]] = deque()
        for event in store.events():
            self.minutes.apply(event)

    @classmethod
    def open(cls, study: str | Path, store: str | Path | None = None, *, allow_code: bool = False) -> Self:
        """Start the workshop of a study, or take it up where it stopped."""
        path = store_path(study, store)
        room = cls(read_agenda(study, allow_code=allow_code), Store(path))
        try:
            room._take_up(path)
        except BaseException:
            room.close()
            raise
        return room

    def _take_up(self, path: Path) -> None:
        minutes = self.minutes
        if not minutes.events:
            self.keep(("opened", {"id": secrets.token_hex(4), "facilitator": _token(), "projector": _token()}))
        self.keep(*changes_in_file(self.agenda, minutes, path))
        with located(f"{self.agenda.path}, with the questions that were added during the workshop"):
            self.agenda = self.agenda.with_added(minutes.added).with_truths(minutes.truths)
        with located(f"{self.agenda.path}: workshop.experts"):
            for name in self.agenda.keys.experts:
                if tidy_name(name) not in minutes.former_names:
                    self.add_expert(name, again=True)
        if minutes.stage == "closed":
            export.write_files(self.agenda, minutes)

    def close(self) -> None:
        with self.lock:
            self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def keep(self, *entries: Entry) -> None:
        with self.lock:
            for event in self._store.add(entries):
                self.minutes.apply(event)

    def _keep_in_turn(self, expert: str, entries: Callable[[], list[Entry]]) -> None:
        """Whoever gets the lock keeps what all in the queue have sent, so that a roomful waits for one flush."""
        kept: Future[None] = Future()
        self._queue.append((expert, entries, kept))
        with self.lock:
            while not kept.done():
                self._keep_queue()
        kept.result()

    def _keep_queue(self) -> None:
        batch: list[Entry] = []
        accepted: dict[str, Future[None]] = {}
        try:
            # An expert's second message is judged against their first, so it waits for the next batch.
            while self._queue and self._queue[0][0] not in accepted:
                expert, entries, accepted[expert] = self._queue.popleft()
                try:
                    batch += entries()
                except InputError as refusal:
                    accepted.pop(expert).set_exception(refusal)
            self.keep(*batch)
        except BaseException as failure:  # it reaches each sender, and nobody is left waiting
            for kept in accepted.values():
                kept.set_exception(failure)
        else:
            for kept in accepted.values():
                kept.set_result(None)

    def person(self, token: str) -> Person | None:
        return self.minutes.people.get(fingerprint(token))

    @property
    def _not_now(self) -> str:
        return f"That cannot be done now: the workshop is at the stage '{STAGES[self.minutes.stage]}'."

    def _require(self, *stages: str) -> None:
        if self.minutes.stage not in stages:
            raise InputError(self._not_now)

    def require_open(self) -> None:
        self._require(*(stage for stage in STAGES if stage != "closed"))

    def require_expert(self, name: str) -> None:
        if name not in self.minutes.aliases:
            raise InputError("There is no such expert.")

    def require_free(self, name: str, apart_from: str = "") -> None:
        taken = [other.casefold() for other in self.minutes.aliases if other != apart_from]
        if not name or name.casefold() in taken:
            raise InputError(f"The name '{name}' is {'taken' if name else 'blank'}. Give each expert their own.")

    def title_of(self, question: Question) -> str:
        return self.minutes.wording[question.id].title

    # The facilitator

    def add_expert(self, name: str, *, again: bool = False) -> None:
        """With `again`, a name that is there already is no mistake."""
        name = tidy_name(name)
        with self.lock:
            if again and name in self.minutes.aliases:
                return
            self.require_open()
            self.require_free(name)
            aliases = self.minutes.aliases
            if len(aliases) >= MOST_EXPERTS:
                raise InputError(f"A workshop holds at most {MOST_EXPERTS} experts.")
            # Drawn at random, so that the order of joining does not give an alias away.
            numbers = range(10, 100 if len(aliases) < 90 else 1000)
            free = [alias for number in numbers if (alias := f"Expert {number}") not in aliases.values()]
            self.keep(("joined", {"expert": name, "alias": secrets.choice(free), "token": _token()}))

    def replace_link(self, name: str) -> None:
        with self.lock:
            self.require_expert(name)
            self.keep(("relinked", {"expert": name, "token": _token()}))

    @property
    def next_stages(self) -> tuple[str, ...]:
        openings = ("calibration", "blind") if self.agenda.calibration else ("blind",)
        return _NEXT.get(self.minutes.stage, openings)

    @property
    def undecided(self) -> list[JudgementQuestion]:
        """The questions that have answers and no decision."""
        answers, decisions = self.minutes.answers, self.minutes.decisions
        standing = (question for question in self.agenda.judgements if question.id not in self.minutes.parked)
        return [question for question in standing if answers[question.id] and question.id not in decisions]

    def move_to(self, stage: str) -> None:
        with self.lock:
            minutes, body = self.minutes, {"stage": stage}
            if stage not in self.next_stages:
                onward = " or ".join(f'"{name}"' for name in self.next_stages)
                raise InputError(f"{self._not_now} It can move to {onward}." if onward else self._not_now)
            if stage == "reveal" and not self.undecided and not minutes.is_revealed:
                raise InputError("Nobody has answered yet, so there is nothing to reveal.")
            if stage == "closed":
                if self.undecided:
                    raise InputError(
                        f"Nothing is decided on {self.title_of(self.undecided[0])}. Record a decision first."
                    )
                export.check_study(self.agenda, minutes)
                body["stem"] = export.free_stem(self.agenda.path)
            self.keep(("stage", body))
            if stage == "closed":
                export.write_files(self.agenda, minutes)

    def show(self, what: str) -> None:
        with self.lock:
            self.require_open()
            if what not in self.minutes.shown:
                self.keep(("shown", {"what": what}))

    def decide(self, question: str, proposal: PoolProposal) -> None:
        with self.lock:
            self._require("decision")
            if question in self.minutes.reopened:
                raise InputError("This question is open for answers. Reveal them before you decide.")
            self.keep(("decision", settle(self.agenda, self.minutes, self.judgement(question), proposal)))

    # The experts

    @property
    def open_questions(self) -> tuple[Question, ...]:
        """Those that experts may read now."""
        if self.minutes.stage == "waiting":
            return ()
        questions = self.agenda.calibration if self.minutes.stage == "calibration" else self.agenda.judgements
        return tuple(question for question in questions if question.id not in self.minutes.parked)

    def question(self, id: str) -> Question:
        for question in self.open_questions:
            if question.id == id:
                return question
        raise InputError("That question is not open now.")

    def judgement(self, id: str) -> JudgementQuestion:
        question = self.question(id)
        if not isinstance(question, JudgementQuestion):
            raise InputError("That question is not open now.")
        return question

    def answer(
        self, expert: str, question: str, typed: Mapping[str, str], reason: str = "", route: str = "browser"
    ) -> None:
        asked = self.question(question)
        asked.check(asked.read(typed))  # the slow part, so it stays outside the lock
        self._keep_in_turn(expert, lambda: self.answer_entries(expert, self.question(question), typed, reason, route))

    def answer_entries(
        self, expert: str, asked: Question, typed: Mapping[str, str | float], reason: str, route: str
    ) -> list[Entry]:
        """What to keep for an answer that has been checked: nothing, if it only repeats the last."""
        minutes = self.minutes
        question = asked.id
        if not minutes.takes_answers(question):
            raise InputError("That question is parked." if question in minutes.parked else self._not_now)
        self.require_expert(expert)  # who may have been renamed meanwhile
        round = minutes.round_of(question)
        reason = clean_text(reason, "reason", LONGEST_REASON, lines=True)
        if round > 1 and not reason:
            raise InputError("Give your reason, whether you change your answer or keep it.")
        said: Json = {"values": asked.read(typed), "reason": reason, "round": round}
        earlier = [each.body for each in minutes.answers[question] if each.body["expert"] == expert]
        if earlier and said.items() <= earlier[-1].items():
            return []
        self._refuse_too_many(earlier)
        texts = {box.id: str(typed[box.id]) for box in asked.boxes}
        how = {"typed": texts, "shown": asked.shown(said["values"]), "route": route, "had_seen": minutes.shown}
        return [("answer", {"expert": expert, "question": question, **said, **how})]

    def take_position(self, expert: str, decision: int, agrees: bool, reason: str, route: str = "browser") -> None:
        self._keep_in_turn(expert, lambda: self.position_entries(expert, decision, agrees, reason, route))

    def position_entries(self, expert: str, decision: int, agrees: bool, reason: str, route: str) -> list[Entry]:
        self._require("decision")
        self.require_expert(expert)
        if all(standing.id != decision for standing in self.minutes.decisions.values()):
            raise InputError("That decision has been replaced. Read the new one, and answer that.")
        said = {"agrees": agrees, "reason": clean_text(reason, "reason", LONGEST_REASON, lines=True)}
        if not agrees and not said["reason"]:
            raise InputError("Say why you dissent. Your reason goes into the record.")
        earlier = [each.body for each in self.minutes.positions[decision] if each.body["expert"] == expert]
        if earlier and said.items() <= earlier[-1].items():
            return []
        self._refuse_too_many(earlier)
        return [("position", {"expert": expert, "decision": decision, "route": route, **said})]

    @staticmethod
    def _refuse_too_many(earlier: list[Json]) -> None:
        if len(earlier) >= MOST_REVISIONS:
            raise InputError(f"You have answered this {MOST_REVISIONS} times, which is the limit. The last one stands.")
