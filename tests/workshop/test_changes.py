"""Changes on the day, private rounds, queries and alerts, and stores of the first format."""

import json
import shutil
import sqlite3
import ssl
import subprocess
import tomllib
import urllib.request
from pathlib import Path

import pytest

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.jobs.reporting import document
from bayes_tail.study.results.elicitation import read_record
from bayes_tail.workshop import changes
from bayes_tail.workshop.room import Room
from tests.workshop.rooms import CALIBRATION, EQUITY, EXPERTS, Client, pair, run_exported, three, write_study

SAMPLES = Path(__file__).with_name("samples")
CAPITAL, RISK, INVESTMENT = EXPERTS
TWO = {"equity": EQUITY, "property": EQUITY}
AMOUNTS = {"model": "lognormal", "unit": "GBP m", "data": "losses.csv", "observations_per_year": 1}


def restore(sql, folder):
    connection = sqlite3.connect(folder / "study.workshop.sqlite")
    connection.executescript(sql)
    connection.close()


def busy_study(folder):
    return write_study(folder, TWO, calibration=CALIBRATION, questions=[{"risk": "equity"}], briefing="Be frank.")


def hold_busy_workshop(study):
    """With every kind of change, and a restart in the middle."""
    with bt.Workshop(study) as workshop:
        workshop.describe_expert(RISK, "Market risk", "Owns the limit")
        workshop.move_to("calibration")
        for question in ("c1", "c2", "c3"):
            workshop.answer(CAPITAL, question, [20, 45, 70])
            workshop.answer(RISK, question, [40, 50, 55])
        workshop.move_to("blind")
        workshop.reword("equity", title="Shares", text="How far could shares fall?", evidence="1931 saw -44%.")
        workshop.answer(CAPITAL, "Shares", [-0.4, -0.65])
        workshop.answer(RISK, "Shares", [-0.6, -0.8])
        workshop.move_to("reveal")
        workshop.note("Shares", "Japan was discussed.")
        workshop.move_to("decision")
        workshop.decide("Shares", "By the scores", weights="global")
        workshop.correct("c1", 51, "A typing slip.")
        workshop.park("c3", "It was ambiguous.")
        workshop.add_question(risk="property", title="Offices")
        workshop.answer(RISK, "Offices", [-0.3, -0.5])
        workshop.reveal_answers("Offices")
        workshop.decide("Offices", "The only answer")
        workshop.decide("Shares", "By the corrected scores", weights="global")
        workshop.accept(RISK, "Shares")
        workshop.rename_expert(RISK, "Market team")
    with bt.Workshop(study) as workshop:
        workshop.move_to("closed")


def test_every_change_on_the_day_reaches_the_study_the_record_and_the_report(tmp_path):
    hold_busy_workshop(busy_study(tmp_path))
    results = run_exported(tmp_path)
    record = results["workshop"]
    assert record["experts"] == [CAPITAL, "Market team", INVESTMENT]
    assert list(record["scores"]["Market team"]["bin_counts"]) == [0, 1, 1, 0]  # 47 and 51; neither 31 nor 58
    equity = results["risks"]["equity"]["experts"]
    assert equity["Market team"]["weight"] == pytest.approx(record["scores"]["Market team"]["weight"])
    assert list(results["risks"]["property"]["experts"]) == ["Market team"]
    assert [decision["stands"] for decision in record["questions"][3]["decisions"]] == [False, True]
    assert "record-mismatch" not in [warning["code"] for warning in results["warnings"]]
    report = str(document(results.content))
    for words in (
        "Be frank.",
        "Owns the limit",
        "Question: Shares (equity)",
        "1931 saw -44%.",
        "Japan was discussed.",
        "corrected from 31 to 51. A typing slip.",
        "was parked. It was ambiguous.",
        "A question was added: Offices",
        "Risk team was renamed Market team",
        'title from "equity" to "Shares"',
    ):
        assert words in report


def test_the_second_format_of_the_store_is_still_read(tmp_path):
    restore((SAMPLES / "store-2.sql").read_text(), tmp_path)
    Room.open(busy_study(tmp_path)).close()
    written = read_record(tmp_path / "study-elicited.record.json")
    assert [question.realisation for question in written.questions] == [51, 47, 58, None, None]
    assert [question.heading for question in written.questions[3:]] == ["Shares", "Offices"]
    assert written.profiles["Market team"].interests == "Owns the limit"
    assert written.questions[3].decisions[-1].positions[0].expert == "Market team"


def test_a_store_of_the_first_format_carries_on_from_the_middle_of_a_round(tmp_path):
    lines = (SAMPLES / "store-1.sql").read_text().splitlines()
    stop = next(number for number, line in enumerate(lines) if '"stage": "decision"' in line)
    kept = lines[:stop] + [line for line in lines[stop:] if not line.startswith("INSERT")]
    restore("\n".join(kept), tmp_path)

    def stored():
        connection = sqlite3.connect(tmp_path / "study.workshop.sqlite")
        found = (
            connection.execute("PRAGMA user_version").fetchone()[0],
            list(connection.execute("SELECT * FROM events")),
        )
        connection.close()
        return found

    version, rows = stored()
    study = write_study(tmp_path, calibration=CALIBRATION, questions=[{"risk": "equity", "title": "Shares"}])
    with Room.open(study) as room:
        assert (room.minutes.stage, room.person("sample-link-3").name) == ("revision", RISK)
    with bt.Workshop(study) as workshop:
        workshop.answer(CAPITAL, "Shares", [-0.45, -0.7], "Moved a little")
        workshop.move_to("decision")
        assert workshop.answers("Shares").iloc[:, :3].to_numpy().tolist() == [[-0.45, -0.7, 2], [-0.5, -0.75, 2]]
        workshop.decide("Shares", "Alike")
        workshop.move_to("closed")
    assert [each["best"] for each in tomllib.loads(workshop.exported.read_text())["risks"]["equity"]["experts"]] == [
        -0.45,
        -0.5,
    ]
    assert (version, stored()[0], stored()[1][: len(rows)]) == (1, 2, rows)


def test_a_reworded_study_starts_and_one_that_asks_something_else_does_not(tmp_path):
    def study(note="Think of shares", calibration=CALIBRATION, **keys):
        return write_study(tmp_path, calibration=calibration, questions=[{"risk": "equity", "note": note, **keys}])

    with Room.open(study()) as room:
        room.move_to("blind")
        room.answer(CAPITAL, "q1", pair("-40", "-65"))
    mended = [CALIBRATION[0] | {"realisation": 32.0}, *CALIBRATION[1:]]
    for _ in range(2):
        with Room.open(study("Think of shares.", mended)) as room:
            assert Client(room).get(RISK).json()["questions"][0]["text"].endswith("Think of shares.")
            assert [event.kind for event in room.minutes.events[-2:]] == ["corrected", "reworded"]
            assert room.agenda.calibration[0].known.realisation == 32
    for other in ({"confidence": 0.9}, {"calibration": CALIBRATION[::-1]}):
        with pytest.raises(InputError, match="not those that were answered"):
            Room.open(study(**other))


@pytest.mark.parametrize("reopened", [False, True])
def test_a_second_answer_is_private_until_it_is_revealed(tmp_path, reopened):
    with Room.open(write_study(tmp_path)) as room:
        client = Client(room)
        room.move_to("blind")
        for who in (CAPITAL, RISK):
            room.answer(who, "q1", pair("-40", "-65"))
        room.move_to("reveal")
        room.show("capital")
        before = client.post(RISK, "capital", question="q1").text
        if reopened:
            changes.reopen(room, "q1")
        else:
            room.move_to("revision")
        room.answer(CAPITAL, "q1", pair("-41.37", "-66.29"), "a private reason")

        def seen():
            pages = [client.get(who).text for who in (RISK, "facilitator", "projector")]
            return [
                "41.37" in text and "a private" in text
                for text in [*pages, client.get("facilitator", "file/record").text]
            ]

        assert seen() == [False] * 4
        assert client.post(RISK, "capital", question="q1").text == before
        assert room.minutes.latest("q1")[CAPITAL].body["round"] == 2
        if reopened:
            changes.publish(room, "q1")
        else:
            room.move_to("reveal")
        assert seen() == [True] * 4


def test_a_parked_question_takes_no_answers_and_stays_out_of_the_study(tmp_path):
    with bt.Workshop(write_study(tmp_path, TWO)) as workshop:
        workshop.move_to("blind")
        for question in TWO:
            workshop.answer(RISK, question, [-0.4, -0.65])
        workshop.park("property", "No time")
        assert "property is parked" in repr(workshop)
        with pytest.raises(InputError, match="not open"):
            workshop.answer(CAPITAL, "property", [-0.4, -0.65])
        for stage in ("reveal", "decision"):
            workshop.move_to(stage)
        workshop.decide("equity", "The only answer")
        workshop.move_to("closed")
        with pytest.raises(InputError, match="cannot be done now"):
            workshop.reopen("property")
    assert ["experts" in risk for risk in tomllib.loads(workshop.exported.read_text())["risks"].values()] == [
        True,
        False,
    ]


def test_odd_amounts_are_shown_in_words_and_queried(tmp_path):
    (tmp_path / "losses.csv").write_text("loss\n1\n2\n4\n3\n7\n")
    with Room.open(write_study(tmp_path, {"cyber": AMOUNTS})) as room:
        room.move_to("blind")

        def preview(best, bound):
            return Client(room).post(INVESTMENT, "preview", question="q1", typed=pair(best, bound)).json()

        sound = preview("25m", "0.1bn")
        assert {id: each["large"] for id, each in sound["readings"].items()} == pair(
            "GBP 25 million", "GBP 100 million"
        )
        assert sound["doubts"] == []
        assert preview("2500000", "")["doubts"] == ["Do you mean GBP 2.5 trillion? For GBP 2.5 million, type 2.5."]
        assert "over 100 times" in preview("25", "9000")["doubts"][0]
        assert preview("20000", "40000")["doubts"] == []
        room.answer(CAPITAL, "q1", pair("23.7", "60"))
        room.answer(RISK, "q1", pair("23.7", "80"))
        (doubt,) = preview("20000", "40000")["doubts"]
        assert "very far from the other answers" in doubt and "23.7" not in doubt


def test_the_expert_who_drives_the_pool_is_pointed_out_and_a_room_that_agrees_is_not(tmp_path):
    bare = {key: value for key, value in EQUITY.items() if key != "data"} | {"observations_per_year": 1}
    with Room.open(write_study(tmp_path, {"equity": bare, "property": bare})) as room:
        room.move_to("blind")
        for who, fall in zip(EXPERTS, (20, 22, 70), strict=True):
            room.answer(who, "q1", pair(f"-{fall}", f"-{fall + 10}"))
            room.answer(who, "q2", pair("-40", f"-{60 + fall / 10}"))

        def driver(question):
            return Client(room).post("facilitator", "driver", question=question).json()

        assert driver("q1") is None  # it would give a private answer away
        room.move_to("reveal")
        assert driver("q1").startswith(f"{INVESTMENT} drives the equal pool") and "% lower" in driver("q1")
        assert driver("q2") is None


def test_skipped_risks_and_inconsistent_correlations_show_when_they_arise(tmp_path):
    pairs = [{"between": list(names), "measure": "concordance"} for names in ("ab", "ac", "bc")]
    extra = {"dependence": {"copula": "gaussian", "fit": False}}
    with Room.open(write_study(tmp_path, dict.fromkeys("abc", EQUITY), extra, questions=pairs)) as room:
        client = Client(room)
        assert "Nobody is asked about a: it is not among the questions." in client.get("facilitator").json()["alerts"]
        room.move_to("blind")
        for question, middle in (("q1", 90), ("q2", 90), ("q3", 85)):
            room.answer(RISK, question, three(middle - 3, middle, middle + 3))
        assert client.get(RISK).json()["questions"][2]["cautions"] == []
        # Correlations of 0.95, 0.95 and 0.31: the third must be at least 2 * 0.95 ** 2 - 1.
        room.answer(RISK, "q3", three(57, 60, 63))
        assert "cannot all be true" in client.get(RISK).json()["questions"][2]["cautions"][0]
        assert "inconsistent" not in client.get("facilitator").text
        room.move_to("reveal")
        assert "inconsistent" in client.get("facilitator").json()["alerts"][-1]


def test_an_expert_declares_only_their_own_interests_and_sees_no_others(tmp_path):
    with Room.open(write_study(tmp_path)) as room:
        client = Client(room)
        profile = {"expertise": "Equities", "interests": "A bonus"}
        assert client.post(RISK, "profile", expert=CAPITAL, **profile).status_code == 403
        assert client.post(RISK, "profile", **profile).status_code == 200
        readers = [who for who in (RISK, CAPITAL, "projector", "facilitator") if "A bonus" in client.get(who).text]
        assert readers == [RISK, "facilitator"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="OpenSSL is not installed")
def test_https_is_served_with_a_certificate_and_its_key(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=workshop -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    with bt.Workshop(write_study(tmp_path)) as workshop:
        for files, message in [((certificate, None), "needs both"), ((key, certificate), "not a certificate and")]:
            with pytest.raises(InputError, match=message):
                workshop.serve(port=0, certificate=files[0], key=files[1])
        address, token = workshop.serve(port=0, certificate=certificate, key=key).split("/#")
        assert address.startswith("https://127.0.0.1:")
        trusting = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=certificate))
        asking = urllib.request.Request(f"{address}/api/state", headers={"authorization": f"Bearer {token}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({}), trusting).open(asking) as response:
            assert json.load(response)["role"] == "facilitator"
