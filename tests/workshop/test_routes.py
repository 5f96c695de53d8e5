"""Released routes must keep working. The lists may grow, but no line may go."""

import io
import tomllib
import zipfile

import openpyxl

from bayes_tail.workshop.room import Room
from tests.workshop.rooms import EXPERTS, Client, pair, write_study

RELEASED = {
    "GET": ["/", "/{name}", "/api/state", "/api/file/{name}"],
    "POST": [
        "/api/answer",
        "/api/capital",
        "/api/code",
        "/api/decision",
        "/api/expert",
        "/api/link",
        "/api/position",
        "/api/preview",
        "/api/sheet",
        "/api/show",
        "/api/stage",
        "/api/driver",
        "/api/entry",
        "/api/focus",
        "/api/name",
        "/api/note",
        "/api/park",
        "/api/profile",
        "/api/publish",
        "/api/question",
        "/api/reopen",
        "/api/truth",
        "/api/wording",
    ],
}
STATE = {"version", "title", "role", "name", "stage", "stages", "round", "shown", "questions", "scores", "cautions"}
CONTROLS = {"progress", "next", "links", "projector", "files"}


def test_the_routes_are_the_released_ones(tmp_path):
    with Room.open(write_study(tmp_path)) as room:
        found = {(method, route.path) for route in Client(room).http.app.routes for method in route.methods}
    assert found == {(method, path) for method, paths in RELEASED.items() for path in paths}


def test_each_route_takes_its_released_message(tmp_path):
    expert, typed = EXPERTS[0], pair("-40", "-65")
    proposal = {"method": "linear", "weights": "given", "optimised": False, "given": {expert: "1"}, "typed": {}}
    with Room.open(write_study(tmp_path)) as room:
        client = Client(room)

        def send(who, path, **content):
            response = client.post(who, path, **content) if content else client.get(who, path)
            assert response.status_code == 200, response.text
            return response

        for path in ("expert", "link", "code"):
            send("facilitator", path, name="Latecomer")
        send("facilitator", "stage", name="blind")
        send("facilitator", "show", what="capital")
        archive = zipfile.ZipFile(io.BytesIO(send("facilitator", "file/sheets").content))
        sheets = [openpyxl.load_workbook(io.BytesIO(archive.read(name))) for name in archive.namelist()]
        assert sheets and all(sheet.active.max_row > 1 for sheet in sheets)
        assert send(expert, "preview", question="q1", typed=typed).json().keys() >= {"readings", "tables", "problem"}
        assert send(expert, "capital", question="q1", typed=typed).json().keys() >= {"caption", "columns", "rows"}
        send(expert, "answer", question="q1", typed=typed, reason="2008")
        for stage in ("reveal", "decision"):
            send("facilitator", "stage", name=stage)
        send("facilitator", "decision", question="q1", proposal=proposal | {"reason": "The only answer"})
        state = send(expert, "state").json()
        assert state.keys() >= STATE and send("facilitator", "state").json().keys() >= STATE | CONTROLS
        assert client.get(expert, f"state?since={state['version']}").status_code == 204
        send(expert, "position", decision=state["questions"][0]["board"]["decision"]["id"], agrees=True, reason="")
        send("facilitator", "stage", name="closed")
        assert send("facilitator", "file/record").json()["format"] == 1
        assert tomllib.loads(send("facilitator", "file/study").text)["risks"]["equity"]["experts"][0]["best"] == -0.4
