"""A workshop from Python: the facilitator's side of it, with or without the web app."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import InputError, located, suggestion
from bayes_tail.core.records import plain
from bayes_tail.elicitation.cooke import Scores
from bayes_tail.workshop import changes, sheets
from bayes_tail.workshop.doubts import doubts_about
from bayes_tail.workshop.questions.question import JudgementQuestion, Question
from bayes_tail.workshop.record import export
from bayes_tail.workshop.record.decision import PoolProposal, scores_of
from bayes_tail.workshop.record.minutes import STAGES, Person
from bayes_tail.workshop.room import Room, store_path
from bayes_tail.workshop.views import state
from bayes_tail.workshop.views.alerts import alerts
from bayes_tail.workshop.views.board import board_of, driver_of
from bayes_tail.workshop.views.shapes import BoardView
from bayes_tail.workshop.web import server

if TYPE_CHECKING:
    import pandas as pd

_FACILITATOR = Person("facilitator")
_HELD: dict[Path, Workshop] = {}  # by store, so that a cell can be run again


class Workshop(Shown):
    """Start the workshop of a study, or take it up where it stopped.

    It shares its store and its rules with ``bayes-tail workshop``. A question is named by its title, such as
    ``"equity"``, or by its id, such as ``"c1"``. The record marks what the facilitator entered on an expert's behalf.

    Parameters
    ----------
    study
        The study file.
    store
        The SQLite file that keeps the workshop; by default, STUDY.workshop.sqlite beside the study.
    allow_code
        Lets the study run the Python file of a model of your own.

    Examples
    --------
    >>> import tempfile, bayes_tail as bt
    >>> with tempfile.TemporaryDirectory() as folder, Workshop(bt.init("equity", folder)) as workshop:
    ...     workshop.add_expert("Capital team")
    ...     workshop.move_to("blind")
    ...     echo = workshop.answer("Capital team", "equity", ["-40%", "-65%"])
    ...     workshop.move_to("reveal")
    ...     workshop.answers("equity").to_numpy().tolist()
    [[-0.4, -0.65, 1, '']]
    """

    def __init__(
        self, study: str | os.PathLike[str], store: str | os.PathLike[str] | None = None, *, allow_code: bool = False
    ) -> None:
        self._store = store_path(study, store).resolve()
        if self._store in _HELD:
            _HELD[self._store].stop()
        self._opened = Room.open(Path(study).absolute(), self._store, allow_code=allow_code)
        self._serving: server.Background | None = None
        _HELD[self._store] = self

    @property
    def _room(self) -> Room:
        if _HELD.get(self._store) is not self:
            raise InputError("this workshop was stopped. Take it up again with Workshop(study); nothing is lost.")
        return self._opened

    def serve(
        self,
        host: str = "127.0.0.1",
        port: int = 8200,
        url: str | None = None,
        *,
        certificate: str | os.PathLike[str] | None = None,
        key: str | os.PathLike[str] | None = None,
    ) -> str:
        """Run the web app in the background until `stop`, and return the facilitator's link, which is a secret.

        With the PEM files of a `certificate` and its `key`, it is served over HTTPS.
        """
        files = server.Certificate.of(certificate, key)
        room = self._room
        self._stop_serving()
        self._serving = server.Background(room, host, port, url, files)
        return state.link_for(room, _FACILITATOR, self._serving.address.links)

    def _stop_serving(self) -> None:
        if self._serving:
            self._serving.stop()
        self._serving = None

    def stop(self) -> None:
        """Stop the web app and let go of the store. The workshop stays at its stage."""
        if _HELD.get(self._store) is self:
            self._stop_serving()
            self._opened.close()
            del _HELD[self._store]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def add_expert(self, name: str) -> None:
        self._room.add_expert(name, again=True)

    def rename_expert(self, expert: str, name: str) -> None:
        """The expert keeps their link and their answers."""
        changes.rename(self._room, self._expert(expert), name)

    def describe_expert(self, expert: str, expertise: str, interests: str) -> None:
        """Record what an expert knows, and what they stand to gain or lose by the result."""
        changes.declare(self._room, self._expert(expert), expertise, interests, "facilitator")

    def add_question(self, **keys: str | float | Sequence[str | float]) -> str:
        """Add a question, or a calibration question, by the keys that it has in a study file. The result is its id."""
        return changes.add_question(self._room, plain(keys))

    def reword(
        self, question: str, *, title: str | None = None, text: str | None = None, evidence: str | None = None
    ) -> None:
        """Change how a question is put. The record keeps the old words too."""
        changes.reword(self._room, self._question(question).id, title, text, evidence)

    def park(self, question: str, reason: str) -> None:
        """Set a question aside. Its answers stay in the record, and are not used."""
        changes.park(self._room, self._question(question).id, reason)

    def reopen(self, question: str) -> None:
        """Bring back a parked question, or take fresh answers to one, which are private until `reveal_answers`."""
        changes.reopen(self._room, self._question(question).id)

    def reveal_answers(self, question: str) -> None:
        """Reveal the answers to a question that was reopened, or added after the reveal."""
        changes.publish(self._room, self._question(question).id)

    def correct(self, question: str, realisation: str | float, reason: str) -> None:
        """Correct the true answer of a calibration question. Decisions weighted by the scores are withdrawn."""
        changes.correct(self._room, self._question(question).id, _text(realisation), reason)

    def note(self, question: str, text: str) -> None:
        """Add a note of the discussion to the record."""
        changes.note(self._room, self._question(question).id, text)

    def move_to(self, stage: Literal["calibration", "blind", "reveal", "revision", "decision", "closed"]) -> None:
        """Open the next stage. At ``"closed"`` the study is written, and is then `exported`."""
        self._room.move_to(stage)

    def reveal(self, what: Literal["data", "capital"]) -> None:
        """Show the experts the data, or the capital that each answer gives. It cannot be hidden again."""
        if what not in ("data", "capital"):
            raise InputError('reveal takes "data" or "capital". For the answers, use move_to("reveal").')
        self._room.show(what)

    def answer(self, expert: str, question: str, values: Sequence[str | float], reason: str = "") -> str:
        """Enter an expert's answer, in the order of the question's boxes, and say how it was understood."""
        asked, expert = self._question(question), self._expert(expert)
        with located(f"{expert}, {asked.title}"):
            typed = _typed(asked, values)
            doubts = doubts_about(self._room, expert, asked, asked.read(typed))
            self._room.answer(expert, asked.id, typed, reason, "facilitator")
        return " ".join([asked.echo(typed), *doubts])

    def decide(
        self,
        question: str,
        reason: str,
        *,
        method: Literal["linear", "logarithmic"] = "linear",
        weights: Literal["equal", "global", "item"] | Mapping[str, float] = "equal",
        optimised: bool = False,
        agreed: Sequence[str | float] | None = None,
    ) -> None:
        """Record how the answers become one prior: a pool, or one `agreed` answer in its place.

        `weights` may be a weight for each expert by name. `optimised` is for the cut-off of Cooke's weights.
        """
        asked = self._question(question)
        keys: dict[str, object] = {"method": method, "weights": weights, "optimised": optimised, "reason": reason}
        if isinstance(weights, Mapping):
            keys |= {"weights": "given", "given": {self._expert(name): _text(x) for name, x in weights.items()}}
        if optimised and keys["weights"] not in ("global", "item"):
            raise InputError('optimised is for Cooke\'s weights. Set weights="global", or leave it out.')
        if agreed is not None:
            if (method, weights) != ("linear", "equal"):
                raise InputError("an agreed answer is not pooled. Leave out method and weights, or agreed.")
            keys |= {"method": "agreed", "typed": _typed(asked, agreed)}
        self._room.decide(asked.id, PoolProposal.parse(keys))

    def accept(self, expert: str, question: str, reason: str = "") -> None:
        """Enter that an expert accepts the decision."""
        self._take_position(expert, question, True, reason)

    def dissent(self, expert: str, question: str, reason: str) -> None:
        """Enter an expert's dissent from the decision."""
        self._take_position(expert, question, False, reason)

    def _take_position(self, expert: str, question: str, agrees: bool, reason: str) -> None:
        asked = self._question(question)
        if (decision := self._room.minutes.decisions.get(asked.id)) is None:
            raise InputError(f"nothing is decided on {asked.title}. Record a decision first.")
        self._room.take_position(self._expert(expert), decision.id, agrees, reason, "facilitator")

    def write_sheets(self, folder: str | os.PathLike[str]) -> list[Path]:
        """A spreadsheet of the open questions for each expert; before the start, of all that are answered blind."""
        return sheets.write_sheets(self._room, Path(folder))

    def read_sheet(self, file: str | os.PathLike[str]) -> list[str]:
        """Take in a returned spreadsheet, and say how each answer was understood."""
        return sheets.read_sheet(self._room, Path(file))

    def answers(self, question: str) -> pd.DataFrame:
        """A DataFrame of each expert's last answer, with its round and reason. Like the room, it awaits the reveal."""
        import pandas as pd

        room, asked = self._room, self._question(question)
        with room.lock:
            if not room.minutes.is_revealed:
                raise InputError('the answers are hidden until the reveal. Call move_to("reveal") first.')
            said = {name: answer.body for name, answer in room.minutes.latest_revealed(asked.id).items()}
        rows = [[*(x["values"][box.id] for box in asked.boxes), x["round"], x["reason"]] for x in said.values()]
        return pd.DataFrame(rows, index=list(said), columns=[*(box.label for box in asked.boxes), "Round", "Reason"])

    @property
    def scores(self) -> Scores | None:
        """Cooke's scores, once calibration is over."""
        with self._room.lock:
            return scores_of(self._room.agenda, self._room.minutes)

    @property
    def exported(self) -> Path:
        """The study that the closed workshop wrote, which `run` accepts."""
        if self._opened.minutes.stage != "closed":
            raise InputError('the study is written when the workshop closes. Call move_to("closed") first.')
        return export.exported_paths(self._opened.agenda, self._opened.minutes)[0]

    def _expert(self, name: str) -> str:
        if name not in (experts := self._room.minutes.experts):
            raise InputError(f"there is no expert '{name}'. {suggestion(str(name), experts)}")
        return name

    def _question(self, name: str) -> Question:
        room = self._room
        questions = room.agenda.questions
        if name in questions:
            return questions[name]
        found = [each for each in questions.values() if name in (each.title, room.title_of(each))]
        if len(found) > 1:
            choices = ", ".join(f"'{each.id}' for {room.title_of(each)}" for each in found)
            raise InputError(f"more than one question is about '{name}'. Use {choices}.")
        if not found:
            known = [*questions, *(title for each in questions.values() for title in (each.title, room.title_of(each)))]
            raise InputError(f"there is no question '{name}'. {suggestion(str(name), dict.fromkeys(known))}")
        return found[0]

    def _shown(self) -> list[Showable]:
        import pandas as pd

        room = self._opened
        discussed = []
        with room.lock:
            stage = room.minutes.stage
            onward = " or ".join(f'"{stage}"' for stage in room.next_stages)
            parts: list[Showable] = [f"{room.agenda.title}: {STAGES[stage]}.{f' Next: {onward}.' if onward else ''}"]
            counts = [f"{row.label} {row.done} of {row.of}" for row in state.progress(room, _FACILITATOR)]
            parts.append(
                f"{'Positions taken' if stage in ('decision', 'closed') else 'Answered'}: {'; '.join(counts)}."
            )
            parts += alerts(room)
            for question in room.open_questions or room.agenda.questions.values():
                wording = room.minutes.wording[question.id]
                if room.minutes.is_revealed and isinstance(question, JudgementQuestion):
                    board = board_of(room, _FACILITATOR, question)
                    cells = {row.label: [*row.shown.values(), row.reason] for row in board.rows}
                    columns = [*(box.label for box in question.boxes), "Reason"]
                    parts += [
                        f"{wording.title}:{'' if cells else ' no answers.'}",
                        pd.DataFrame(cells, index=columns).T,
                    ]
                    history = question.history() if "data" in room.minutes.shown else None
                    parts += [history.text if history else "", *_verdict(question, board)]
                    discussed.append(question)
                else:
                    parts.append(f"{wording.title} ({question.id}). {wording.text} Give: {_boxes(question)}.")
        # Outside the lock, since these are fits, and the room must not wait for them.
        return [*parts, *(driver_of(room, question) or "" for question in discussed)]


def _boxes(question: Question) -> str:
    return "; ".join(box.prompt for box in question.boxes)


def _verdict(question: JudgementQuestion, board: BoardView) -> list[str]:
    lines = []
    if pool := board.pool:
        low, middle, high = pool.shown
        lines.append(f"{pool.label}: {question.axis[1].lower()} is {middle}, with 90% between {low} and {high}.")
        if question.kind == "risk":
            lines.append("That is not the capital, which also allows for the doubt in that range and for any data.")
    if decision := board.decision:
        lines.append(f"Decision: {decision.description}. {decision.reason}")
        lines += [
            f"{each.label} {'accepts' if each.agrees else 'dissents'}. {each.reason}" for each in decision.positions
        ]
    return lines


def _text(value: str | float) -> str:
    """A number as text that has one reading only: 1.234 might be taken for thousands, but not 1.2340."""
    if isinstance(value, str):
        return value
    try:
        text = f"{float(value):.15g}"
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is not a number. Give a number, or text such as '-40%'.") from None
    is_doubtful = len(text.partition(".")[2]) == 3 and "e" not in text
    return f"{text}0" if is_doubtful else text


def _typed(question: Question, values: Sequence[str | float]) -> dict[str, str]:
    if isinstance(values, str | Mapping) or not isinstance(values, Sized) or len(values) != len(question.boxes):
        raise InputError(f"expected a list of {len(question.boxes)} answers: {_boxes(question)}.")
    return {box.id: _text(value) for box, value in zip(question.boxes, values, strict=True)}
