"""The routes. Each names the roles that may use it; who is asking comes from the link alone."""

import sqlite3
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

import pydantic_core
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from bayes_tail.core.errors import InputError
from bayes_tail.core.schema import Keys
from bayes_tail.workshop import changes, sheets
from bayes_tail.workshop.record import export
from bayes_tail.workshop.record.minutes import Person
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views import board, previews, state
from bayes_tail.workshop.web import forms
from bayes_tail.workshop.web.guard import Guard

Form = TypeVar("Form", bound=Keys)

LARGEST_MESSAGE, LARGEST_SHEET = 32_000, 2_000_000
_STATIC = Path(__file__).parent.with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_EVERYONE = ("expert", "facilitator", "projector")


async def _body(request: Request, kind: str, largest: int) -> bytes:
    if request.headers.get("content-type", "").partition(";")[0].strip() != kind:
        raise HTTPException(415, f"Send this as {kind}.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > largest:
            raise HTTPException(413, f"That is larger than the limit of {largest // 1000:,} kB.")
    return bytes(body)


def _reply(content: object) -> Response:
    return Response(pydantic_core.to_json(content, inf_nan_mode="null"), media_type="application/json")


class _Routes:
    def __init__(self, app: FastAPI, room: Room) -> None:
        self.app, self.room = app, room

    def person(self, request: Request, roles: Collection[str]) -> Person:
        person = self.room.person(request.headers.get("authorization", "").removeprefix("Bearer "))
        if person is None:
            raise HTTPException(401, "This link is not valid. Ask the facilitator for yours.")
        if person.role not in roles:
            raise HTTPException(403, "Your link does not allow that.")
        return person

    def post(
        self,
        name: str,
        roles: Collection[str],
        form: type[Form],
        act: Callable[[Person, Form], object],
        quick: bool = False,
    ) -> None:
        """A `quick` act never waits, and takes its turn on the event loop: threads would only fight over the core."""

        async def route(request: Request) -> Response:
            person = self.person(request, roles)
            try:
                content = pydantic_core.from_json(await _body(request, "application/json", LARGEST_MESSAGE))
            except ValueError:
                raise HTTPException(400, "That is not JSON.") from None
            given = form.parse(content)
            return _reply(act(person, given) if quick else await run_in_threadpool(act, person, given))

        self.app.post(f"/api/{name}")(route)


def create_app(room: Room, address: str, hosts: Collection[str] | None) -> FastAPI:
    """`address` starts every link. `hosts` are the names that the app answers to; None for any."""
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.add_middleware(Guard, address=address, hosts=hosts)
    _explain_errors(app)
    routes = _Routes(app, room)
    expert, facilitator = ("expert",), ("facilitator",)

    routes.post(
        "preview",
        (*expert, *facilitator),
        forms.Draft,
        lambda who, it: previews.preview(room, who.name, it.question, it.typed or {}, with_tables=it.tables),
        quick=True,
    )
    routes.post(
        "capital",
        _EVERYONE,
        forms.Draft,
        lambda who, it: board.capital_table(room, who, room.judgement(it.question), it.typed),
    )
    routes.post(
        "answer", expert, forms.AnswerForm, lambda who, it: room.answer(who.name, it.question, it.typed, it.reason)
    )
    routes.post(
        "position",
        expert,
        forms.PositionForm,
        lambda who, it: room.take_position(who.name, it.decision, it.agrees, it.reason),
    )
    routes.post("stage", facilitator, forms.Named, lambda _, it: room.move_to(it.name))
    routes.post("show", facilitator, forms.Showing, lambda _, it: room.show(it.what))
    routes.post("expert", facilitator, forms.Named, lambda _, it: room.add_expert(it.name))
    routes.post("link", facilitator, forms.Named, lambda _, it: room.replace_link(it.name))
    routes.post("code", facilitator, forms.Named, lambda _, it: _qr_code(room, it.name, address))
    routes.post("decision", facilitator, forms.DecisionForm, lambda _, it: room.decide(it.question, it.proposal))
    routes.post("driver", facilitator, forms.About, lambda _, it: board.driver_of(room, room.judgement(it.question)))
    _route_changes(routes, room)

    @app.get("/api/state")
    async def current(request: Request, since: str = "") -> Response:
        person = routes.person(request, _EVERYONE)
        if since == str(len(room.minutes.events)):
            return Response(status_code=204)
        return _reply(await run_in_threadpool(state.state_for, room, person, address))

    @app.post("/api/sheet")
    async def sheet(request: Request) -> Response:
        routes.person(request, facilitator)
        content = await _body(request, "application/octet-stream", LARGEST_SHEET)
        return _reply(await run_in_threadpool(_read_sheet, room, content))

    @app.get("/api/file/{name}")
    def file(request: Request, name: str) -> Response:
        routes.person(request, facilitator)
        return Response(_file(room, name), media_type="application/octet-stream")

    pages = {path.name: (path.read_bytes(), _TYPES[path.suffix]) for path in _STATIC.iterdir() if path.suffix in _TYPES}

    @app.get("/")
    @app.get("/{name}")
    async def page(name: str = "index.html") -> Response:
        if name not in pages:
            raise HTTPException(404, "There is no such page. Use the link as it was given.")
        return Response(pages[name][0], media_type=pages[name][1])

    return app


def _route_changes(routes: _Routes, room: Room) -> None:
    def declare(person: Person, form: forms.ProfileForm) -> None:
        if person.role == "expert" and form.expert not in ("", person.name):
            raise HTTPException(403, "Your link does not allow that.")
        route = "browser" if person.role == "expert" else "facilitator"
        changes.declare(room, person.name or form.expert, form.expertise, form.interests, route)

    def lead(name: str, form: type[Form], act: Callable[[Form], object]) -> None:
        routes.post(name, ("facilitator",), form, lambda _, it: act(it))

    routes.post("profile", ("expert", "facilitator"), forms.ProfileForm, declare)
    lead("focus", forms.About, lambda it: changes.focus(room, it.question))
    lead("question", forms.NewQuestion, lambda it: changes.add_question(room, it.keys))
    lead("wording", forms.WordingForm, lambda it: changes.reword(room, it.question, it.title, it.text, it.evidence))
    lead("park", forms.Remark, lambda it: changes.park(room, it.question, it.text))
    lead("reopen", forms.About, lambda it: changes.reopen(room, it.question))
    lead("publish", forms.About, lambda it: changes.publish(room, it.question))
    lead("truth", forms.TruthForm, lambda it: changes.correct(room, it.question, it.typed, it.reason))
    lead("name", forms.Renaming, lambda it: changes.rename(room, it.expert, it.name))
    lead("note", forms.Remark, lambda it: changes.note(room, it.question, it.text))
    lead("entry", forms.EntryForm, lambda it: room.answer(it.expert, it.question, it.typed, it.reason, "facilitator"))


def _explain_errors(app: FastAPI) -> None:
    def explain(_: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return JSONResponse({"error": error.detail}, error.status_code)
        if isinstance(error, sqlite3.Error):
            return JSONResponse({"error": f"This was NOT saved ({error}). Tell the facilitator."}, 503)
        return JSONResponse({"error": previews.sentence(error)}, 422)

    for kind in (HTTPException, sqlite3.Error, InputError, ClientDisconnect):
        app.add_exception_handler(kind, explain)


def _qr_code(room: Room, name: str, address: str) -> list[list[int]]:
    import segno

    room.require_expert(name)
    return [list(row) for row in segno.make_qr(state.link_for(room, Person("expert", name), address)).matrix]


def _read_sheet(room: Room, content: bytes) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "the sheet"
        path.write_bytes(content)
        return sheets.read_sheet(room, path)


def _file(room: Room, name: str) -> bytes:
    with room.lock:
        if name == "sheets":
            return sheets.zipped(sheets.question_sheets(room))
        if name == "record" and room.minutes.is_revealed:
            return export.record_text(room.agenda, room.minutes).encode()
        if name == "study" and room.minutes.stage == "closed":
            return export.study_text(room.agenda, room.minutes).encode()
    raise InputError("There is no such file yet. The record comes with the reveal, and the study at the close.")
