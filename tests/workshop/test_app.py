import re
import sqlite3
from pathlib import Path

import httpx
import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.workshop.record.store import Store
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.web import app
from bayes_tail.workshop.web.server import Address
from tests.workshop.rooms import CALIBRATION, EQUITY, EXPERTS, Client, pair, serving, three, write_study

CAPITAL, RISK, INVESTMENT = EXPERTS
ANSWER = {"question": "q1", "typed": pair("-41.37", "-66.29"), "reason": "a private reason"}
OTHERS = (RISK, "facilitator", "projector")


@pytest.fixture
def client(tmp_path):
    with Room.open(write_study(tmp_path, calibration=CALIBRATION)) as room:
        yield Client(room)


@pytest.fixture
def blind(client):
    client.room.move_to("blind")
    assert client.post(CAPITAL, "answer", **ANSWER).status_code == 200
    return client


def test_nobody_sees_an_answer_before_the_reveal(blind):
    blind.room.show("capital")
    for who in OTHERS:
        assert not re.search("41.37|4137|66.29|private", blind.get(who).text)
        assert blind.post(who, "capital", question="q1").status_code == 422
    assert blind.get("facilitator", "file/record").status_code == 422
    assert [row["done"] for row in blind.get("facilitator").json()["progress"]] == [1, 0, 0]
    assert "private" in blind.get(CAPITAL).text
    blind.post("facilitator", "stage", name="reveal")
    assert all("private" in blind.get(who).text for who in OTHERS)


def test_an_answer_is_always_the_link_holders_own(blind):
    assert blind.post(RISK, "answer", expert=CAPITAL, **ANSWER).status_code == 422
    blind.post(RISK, "answer", question="q1", typed=pair("-20", "-30"))
    assert blind.room.minutes.latest("q1")[CAPITAL].body["values"]["best-200"] == -0.4137


def test_every_route_needs_a_link_of_the_right_role(blind):
    allowed = {"state": "efp", "capital": "efp", "preview": "ef", "answer": "e", "position": "e", "profile": "ef"}
    routes = [route for route in blind.http.app.routes if route.path.startswith("/api/")]
    assert len(routes) > 10
    for route in routes:
        (method,), path = route.methods, route.path.replace("{name}", "sheets")
        for headers in ({}, {"authorization": "Bearer " + "A" * 32}):
            assert blind.http.request(method, path, headers=headers, json={}).status_code == 401
        for role, who in zip("efp", OTHERS, strict=True):
            refused = blind.http.request(method, path, headers=blind.headers(who), json={}).status_code == 403
            assert refused == (role not in allowed.get(path.removeprefix("/api/"), "f")), (path, who)


def test_links_are_long_secret_and_replaceable(blind):
    tokens = list(blind.room.minutes.tokens.values())
    assert len(set(tokens)) == 5 and min(map(len, tokens)) >= 32
    assert not any(token in blind.get(who).text for token in tokens for who in (RISK, "projector"))
    old = blind.headers(CAPITAL)
    blind.post("facilitator", "link", name=CAPITAL)
    assert blind.http.get("/api/state", headers=old).status_code == 401
    assert "private" in blind.get(CAPITAL).text


def test_data_and_capital_stay_hidden_until_revealed(blind):
    draft = {"question": "q1", "typed": pair("-40", "-65")}
    implied, breaches, _ = blind.post(RISK, "preview", **draft).json()["tables"]
    sd = (0.05 - np.log(0.6)) / stats.norm.isf(0.005)
    expected = np.expm1(stats.norm.ppf([0.1, 0.02], 0.05, sd))
    assert [row[1] for row in implied["rows"][:2]] == [f"{value:.1%}" for value in expected]
    assert {row[2] for row in breaches["rows"]} == {"hidden"}
    assert blind.get(RISK).json()["questions"][0]["history"] is None
    assert blind.post(RISK, "capital", **draft).status_code == 422

    for what in ("data", "capital"):
        blind.post("facilitator", "show", what=what)
    returns = bt.dataset("us_equity_annual")["total_return"].to_numpy()
    breaches = blind.post(RISK, "preview", **draft).json()["tables"][1]
    assert [int(row[2]) for row in breaches["rows"][:2]] == [np.sum(returns < value) for value in expected]
    alpha, beta = 2.4657 + len(returns) / 2, 0.10152 + np.sum((np.log1p(returns) - 0.05) ** 2) / 2
    capital = -100 * np.expm1(stats.t.ppf(0.005, 2 * alpha, 0.05, np.sqrt(beta / alpha)))
    assert float(blind.post(RISK, "capital", **draft).json()["rows"][0][1]) == pytest.approx(capital, abs=0.06)


def test_a_refusal_does_not_give_the_data_away(tmp_path):
    with Room.open(write_study(tmp_path, {"equity": {k: v for k, v in EQUITY.items() if k != "mean"}})) as room:
        room.move_to("blind")
        problem = Client(room).post(RISK, "preview", question="q1", typed=pair("+30", "-65")).json()["problem"]
    assert "no worse than an ordinary outcome" in problem


def test_true_answers_and_scores_wait_for_the_end_of_calibration(client):
    assert client.get(RISK).json()["questions"] == []
    client.room.move_to("calibration")
    for who in (CAPITAL, RISK):
        client.post(who, "answer", question="c1", typed=three(20, 40, 70))
    state = client.get(RISK).json()
    assert state["scores"] == [] and "realisation" not in str(state)
    client.room.move_to("blind")
    assert client.post(RISK, "answer", question="c1", typed=three(30, 31, 32)).status_code == 422
    assert [row[0] for row in client.get(RISK).json()["scores"][0]["rows"]] == [RISK]
    assert [row[0] for row in client.get("facilitator").json()["scores"][0]["rows"]] == EXPERTS


def test_an_anonymous_workshop_names_nobody_to_the_room(tmp_path):
    with Room.open(write_study(tmp_path, anonymous=True)) as room:
        client = Client(room)
        room.move_to("blind")
        for who in (CAPITAL, RISK):
            client.post(who, "answer", **ANSWER)
        for stage in ("reveal", "decision"):
            room.move_to(stage)
        room.show("capital")
        client.post("facilitator", "decision", question="q1", proposal={"method": "linear", "reason": "Alike"})
        client.post(CAPITAL, "position", decision=room.minutes.decisions["q1"].id, agrees=False, reason="No")
        for who in (RISK, "projector"):
            seen = client.get(who).text + client.post(who, "capital", question="q1").text
            assert CAPITAL not in seen and room.minutes.aliases[CAPITAL] in seen
        assert CAPITAL in client.get("facilitator", "file/record").text


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "https://elsewhere.example"}, 403),
        ({"origin": "http://127.0.0.1:9999"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"host": "rebound.example:8200"}, 403),
        ({"content-type": "text/plain"}, 415),
    ],
)
def test_requests_from_other_sites_are_refused_even_with_a_link(blind, headers, status):
    before = len(blind.room.minutes.events)
    assert blind.http.post("/api/answer", json=ANSWER, headers=blind.headers(RISK) | headers).status_code == status
    assert len(blind.room.minutes.events) == before


def test_sizes_are_limited_and_nonsense_is_explained(blind):
    headers = blind.headers(RISK) | {"content-type": "application/json"}
    for content, status in [(b" " * 40_000, 413), (iter([b" " * 20_000] * 2), 413), (b"[" * 9000, 400), (b"7", 422)]:
        assert blind.http.post("/api/answer", content=content, headers=headers).status_code == status
    assert "limit is 2,000" in blind.post(RISK, "answer", **ANSWER | {"reason": "x" * 2001}).text
    assert blind.post(RISK, "preview", question="q1", typed=pair("1" * 41, "")).status_code == 422
    assert "is taken" in blind.post("facilitator", "expert", name=RISK.upper()).text


def test_an_answer_that_cannot_be_stored_is_not_acknowledged(blind, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(Store, "add", full)
    response = blind.post(RISK, "answer", **ANSWER)
    assert (response.status_code, RISK in blind.room.minutes.latest("q1")) == (503, False)


def test_pages_load_nothing_from_elsewhere_and_build_no_markup(client):
    assert "default-src 'none'" in client.http.get("/").headers["content-security-policy"]
    assert client.http.get("/..%2Fapp.py").status_code == 404
    for path in (Path(app.__file__).parents[1] / "static").iterdir():
        assert not re.search(r"https?://(?!www\.w3\.org/2000/svg)|innerHTML|insertAdjacentHTML", path.read_text())


def test_only_a_loopback_address_is_private():
    assert Address.of("127.0.0.1", 8200).is_private
    shared = Address.of("0.0.0.0", 8200, "https://Workshop.example/")
    assert (shared.is_private, shared.links, shared.hosts) == (False, "https://workshop.example", None)
    with pytest.raises(InputError, match="--url"):
        Address.of("127.0.0.1", 8200, "workshop.example")


def test_killing_the_server_loses_nothing_that_it_acknowledged(tmp_path):
    study = write_study(tmp_path)
    with serving(study) as (process, links), httpx.Client(trust_env=False, timeout=60) as http:
        assert all(link.startswith("http://127.0.0.1:") for link in links.values())

        def post(who, path, content):
            address, token = links[who].split("#")
            http.post(
                f"{address}api/{path}", json=content, headers={"authorization": f"Bearer {token}"}
            ).raise_for_status()

        post("Facilitator", "stage", {"name": "blind"})
        for number in range(10):
            post(RISK, "answer", ANSWER | {"reason": str(number)})
        process.kill()
        process.wait()
    with Room.open(study) as room:
        assert [answer.body["reason"] for answer in room.minutes.answers["q1"]] == list(map(str, range(10)))
        assert room.person(links[RISK].split("#")[1]).name == RISK
