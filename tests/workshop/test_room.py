import json
import shutil
import sqlite3
import tomllib
from pathlib import Path

import pytest
import tomli_w

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.data.datasets import dataset_path
from bayes_tail.jobs.reporting import document
from bayes_tail.study.results.elicitation import read_record
from bayes_tail.workshop.record.decision import PoolProposal
from bayes_tail.workshop.record.minutes import Person
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views import board, previews, state
from tests.workshop.rooms import CALIBRATION, EQUITY, EXPERTS, TORNADO, pair, run_exported, three, write_study

SAMPLES = Path(__file__).with_name("samples")
CAPITAL, RISK, INVESTMENT = EXPERTS
SPREAD = {"data": {"file": str(dataset_path("moodys_spread_annual"))}, "model": "student-t", "simulations": 0}
FIRE = {"data": str(dataset_path("danish_fire")), "model": "gpd", "threshold": 10, "simulations": 0}


def walk(room, *stages):
    for stage in stages:
        room.move_to(stage)


def hold_workshop(room):
    walk(room, "calibration")
    for number in (1, 2, 3):
        room.answer(CAPITAL, f"c{number}", three(20, 45, 70))
        room.answer(RISK, f"c{number}", three(40, 50, 55))
    walk(room, "blind")
    room.answer(CAPITAL, "q1", pair("-40", "-65%"), "Like 2008")
    room.answer(RISK, "q1", pair("-0,6", "-80"))
    walk(room, "reveal", "revision")
    room.show("data")
    room.answer(RISK, "q1", pair("-50", "-75"), "Persuaded")
    walk(room, "decision")
    room.decide("q1", PoolProposal(method="logarithmic", reason="First thought"))
    room.decide("q1", PoolProposal(method="linear", weights="global", reason="Scores"))
    room.take_position(RISK, room.minutes.decisions["q1"].id, False, "Too mild")
    walk(room, "closed")


def test_a_workshop_ends_in_a_study_that_runs_and_a_record_in_its_report(tmp_path):
    with Room.open(write_study(tmp_path, calibration=CALIBRATION)) as room:
        hold_workshop(room)
        secrets = list(room.minutes.tokens.values())
    results = run_exported(tmp_path)
    experts, record = results["risks"]["equity"]["experts"], results["workshop"]
    assert [experts[name]["prior"]["alpha"] for name in (CAPITAL, RISK)] == pytest.approx([2.4657, 2.5484], rel=1e-4)
    assert experts[CAPITAL]["weight"] == pytest.approx(record["scores"][CAPITAL]["weight"])
    question = record["questions"][-1]
    assert [(a["round"], a["typed"]["best-200"], a["reason"], a["had_seen"]) for a in question["answers"]] == [
        (1, "-40", "Like 2008", []),
        (1, "-0,6", "", []),
        (2, "-50", "Persuaded", ["data"]),
    ]
    assert [decision["stands"] for decision in question["decisions"]] == [False, True]
    assert [warning["code"] for warning in results["warnings"]] == ["dissent"]
    report = str(document(results.content))
    for words in ("Persuaded", "Too mild", "Withdrawn decision", f"No answer came from {INVESTMENT}", "Question 47?"):
        assert words in report
    assert not any(secret in json.dumps(results.content) for secret in secrets)

    edited = tomllib.loads((tmp_path / "study-elicited.toml").read_text())
    edited["risks"]["equity"]["experts"][0]["best"] = -0.3
    (tmp_path / "study-elicited.toml").write_text(tomli_w.dumps(edited))
    assert "record-mismatch" in [warning["code"] for warning in run_exported(tmp_path)["warnings"]]


def test_the_first_formats_of_the_store_and_the_record_are_still_read(tmp_path):
    with sqlite3.connect(tmp_path / "study.workshop.sqlite") as connection:
        connection.executescript((SAMPLES / "store-1.sql").read_text())
    connection.close()
    with Room.open(write_study(tmp_path, calibration=CALIBRATION)) as room:
        assert room.minutes.stage == "closed"
    # Taking up a closed workshop writes whatever files are missing.
    written, kept = read_record(tmp_path / "study-elicited.record.json"), read_record(SAMPLES / "record-1.json")
    assert written.model_dump(exclude={"scores"}) == kept.model_dump(exclude={"scores"})
    assert written.scores[RISK].weight == pytest.approx(kept.scores[RISK].weight)


def test_each_stage_allows_only_its_own_acts(tmp_path):
    with Room.open(write_study(tmp_path)) as room:
        answer = (CAPITAL, "q1", pair("-40", "-65"))
        for act, message in [(lambda: room.answer(*answer), "not open"), (lambda: room.move_to("closed"), "cannot be")]:
            with pytest.raises(InputError, match=message):
                act()
        walk(room, "blind")
        with pytest.raises(InputError, match="nothing to reveal"):
            walk(room, "reveal")
        with pytest.raises(InputError, match="the bound, -30.0%, is milder"):
            room.answer(CAPITAL, "q1", pair("-40", "-30"))
        room.answer(*answer)
        room.answer(*answer)
        assert len(room.minutes.answers["q1"]) == 1
        walk(room, "reveal")
        for act in (lambda: room.answer(*answer), lambda: walk(room, "blind")):
            with pytest.raises(InputError, match="cannot be done now"):
                act()
        walk(room, "revision")
        with pytest.raises(InputError, match="Give your reason"):
            room.answer(*answer)
        walk(room, "decision")
        room.decide("q1", PoolProposal(method="linear", reason="Only one"))
        with pytest.raises(InputError, match="Say why you dissent"):
            room.take_position(RISK, room.minutes.decisions["q1"].id, False, " ")
        walk(room, "revision", "decision")
        with pytest.raises(InputError, match="Nothing is decided on equity"):
            walk(room, "closed")


def test_a_store_is_refused_when_in_use_foreign_or_for_other_questions(tmp_path):
    study = write_study(tmp_path)
    with Room.open(study) as room:
        walk(room, "blind")
        room.answer(CAPITAL, "q1", pair("-40", "-65"))
        with pytest.raises(InputError, match="running already"):
            Room.open(study)
    with pytest.raises(InputError, match="not the store of a workshop"):
        Room.open(study, shutil.copy(study, tmp_path / "copy.toml"))
    with pytest.raises(InputError, match="not those that were answered"):
        Room.open(write_study(tmp_path, questions=[{"risk": "equity", "return_periods": [100]}]))


def levels(size):
    return {
        f"{kind}-{p}": f"{size * times * p**0.6:.0f}"
        for p in (10, 50, 200)
        for kind, times in (("best", 1), ("bound", 2))
    }


def test_every_kind_of_question_reaches_the_study(tmp_path):
    questions = [
        {"risk": "equity"},
        {"risk": "spread", "parameters": ["df"]},
        {"between": ["equity", "spread"], "measure": "concordance"},
    ]
    bare = {key: value for key, value in EQUITY.items() if key != "data"} | {"observations_per_year": 1}
    extra = {"dependence": {"copula": "gumbel"}, "total": {"scenarios": 10_000}}
    (tmp_path / "study-elicited.toml").write_text("# someone's own file")
    with Room.open(write_study(tmp_path, {"equity": bare, "spread": SPREAD}, extra, questions=questions)) as room:
        walk(room, "blind")
        for name, shift in ((CAPITAL, 0), (RISK, 5)):
            room.answer(name, "q1", pair(f"-{40 + shift}", "-65"))
            room.answer(name, "q2", {f"df-{key}": text for key, text in three(3, 5 + shift, 20).items()})
            room.answer(name, "q3", three(55, 65 + shift, 80))
        walk(room, "reveal", "decision")
        room.decide("q1", PoolProposal(method="agreed", typed=pair("-40", "-65"), reason="Agreed"))
        room.decide("q2", PoolProposal(method="logarithmic", reason="Alike"))
        room.decide(
            "q3", PoolProposal(method="linear", weights="given", given={CAPITAL: "3", RISK: "1"}, reason="Closer")
        )
        boards = [
            question["board"] for question in state.state_for(room, Person("projector"), "").to_dict()["questions"]
        ]
        walk(room, "closed")
    assert boards[2]["rows"][0]["span"] == pytest.approx([0.55, 0.65, 0.8], abs=0.005)
    assert boards[0]["pool"]["span"][:2] == pytest.approx([-0.65, -0.4], abs=1e-4)
    assert (tmp_path / "study-elicited.toml").read_text() == "# someone's own file"
    results = bt.run(tmp_path / "study-elicited-2.toml", engine="fast")
    assert results["risks"]["equity"]["experts"]["Agreed answer"]["prior"]["alpha"] == pytest.approx(2.4657, rel=1e-4)
    assert results["risks"]["spread"]["pool"]["method"] == "logarithmic"
    exported = tomllib.loads((tmp_path / "study-elicited-2.toml").read_text())
    assert [expert["weight"] for expert in exported["dependence"]["experts"]] == [0.75, 0.25]
    assert "record-mismatch" not in [warning["code"] for warning in results["warnings"]]


@pytest.mark.parametrize(
    ("risk", "typed"),
    [
        (TORNADO, levels(9)),
        ({"model": "gev"}, levels(9)),
        (FIRE | {"basis": "annual-maximum", "observed_years": 11}, pair("900", "3000")),
        (FIRE | {"basis": "annual-total", "observed_years": 11}, pair("2000", "4000")),
        ({key: EQUITY[key] for key in ("data", "values")} | {"model": "normal-hmm"}, pair("-40", "-65")),
    ],
    ids=["gev", "gev-no-data", "annual-maximum", "annual-total", "regimes"],
)
def test_other_models_show_what_an_answer_implies_and_its_capital(tmp_path, risk, typed):
    with Room.open(write_study(tmp_path, {"risk": risk})) as room:
        walk(room, "blind")
        room.show("capital")
        room.answer(CAPITAL, "q1", typed)
        question = room.judgement("q1")
        rows = previews.preview(room, CAPITAL, "q1", typed).tables[0].rows
        capital = board.capital_table(room, Person("expert", CAPITAL), question, typed).rows[0][1]
    sizes = [abs(float(row[1].strip("%").replace(",", ""))) for row in rows]
    assert [row[0] for row in rows] == ["1-in-10", "1-in-50", "1-in-200", "1-in-1,000"]
    assert sizes == sorted(sizes)
    assert sizes[2] == abs(float(typed["best-200"]))
    assert float(capital.replace(",", "")) > 0


@pytest.mark.parametrize(
    ("risks", "question", "message"),
    [
        (None, {"risk": "equty"}, r"questions\[1\]: there is no risk 'equty'. Did you mean 'equity'"),
        (None, {"risk": "equity", "return_periods": [10, 200]}, "only gev, and gpd"),
        (None, {"risk": "equity", "parameters": ["loc"]}, "'loc' is not free"),
        (None, {"between": ["equity", "x"]}, "needs a copula"),
        ({"fire": FIRE}, {"risk": "fire", "return_periods": [10, 200]}, "the 1-in-10 is too frequent"),
        ({"t": TORNADO | {"prior": {"shape": 0.2}}}, {"risk": "t", "parameters": ["shape"]}, "'shape' is not free"),
    ],
)
def test_a_question_that_nobody_could_answer_is_refused_at_the_start(tmp_path, risks, question, message):
    with pytest.raises(InputError, match=message):
        Room.open(write_study(tmp_path, risks, questions=[question]))
