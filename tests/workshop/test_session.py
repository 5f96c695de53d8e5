import json
import threading
import tomllib
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.data.datasets import dataset_path
from bayes_tail.report.sections.workshop import workshop_section
from bayes_tail.study.results.stored import typed
from bayes_tail.workshop.record.store import Store
from bayes_tail.workshop.room import Room
from tests.workshop.rooms import CALIBRATION, EXPERTS, pair, run_exported, write_study

CAPITAL, RISK, _ = EXPERTS


def test_a_whole_workshop_from_python_is_marked_as_entered_by_the_facilitator(tmp_path):
    with bt.Workshop(write_study(tmp_path, calibration=CALIBRATION[:1])) as workshop:
        workshop.move_to("calibration")
        assert "Read as 1.234." in workshop.answer(RISK, "c1", [1.234, 30, 60])
        assert workshop.scores is None
        workshop.move_to("blind")
        assert list(workshop.scores.experts[RISK]["bin_counts"]) == [0, 0, 1, 0]
        workshop.answer(CAPITAL, "equity", [-0.4, "-65%"], "<b>2008</b>")
        workshop.answer(RISK, "equity", ["-50", "-75"])
        assert "2008" not in repr(workshop)
        with pytest.raises(InputError, match="hidden until the reveal"):
            workshop.answers("equity")
        workshop.move_to("reveal")
        assert workshop.answers("equity").iloc[:, :2].to_numpy().tolist() == [[-0.4, -0.65], [-0.5, -0.75]]
        assert "&lt;b&gt;2008" in workshop._repr_html_()
        workshop.move_to("decision")
        workshop.decide("equity", "Closer to the market", weights={CAPITAL: 3, RISK: 1})
        workshop.accept(CAPITAL, "equity")
        workshop.dissent(RISK, "equity", "Too mild")
        workshop.move_to("closed")
    assert workshop.exported == tmp_path / "study-elicited.toml"
    results = run_exported(tmp_path)
    experts = results["risks"]["equity"]["experts"]
    assert [experts[name]["weight"] for name in (CAPITAL, RISK)] == [0.75, 0.25]
    assert experts[RISK]["prior"]["beta"] == pytest.approx(0.18511, rel=1e-4)
    assert str(workshop_section(typed(results).workshop)).count("entered by the facilitator") == 5


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda w: w.answer("Risk tem", "equity", [-0.4, -0.6]), "no expert 'Risk tem'.*Risk team"),
        (lambda w: w.answer(RISK, "equty", [-0.4, -0.6]), "no question 'equty'.*equity"),
        (lambda w: w.answer(RISK, "equity", [-0.4]), "a list of 2 answers: 1-in-200: best estimate"),
        (lambda w: w.answer(RISK, "equity", [None, -0.6]), "None is not a number"),
        (lambda w: w.answer(RISK, "equity", [0.4, 0.6]), "Do you mean a fall of 40%"),
        (lambda w: w.move_to("closed"), 'It can move to "reveal"'),
        (lambda w: w.reveal("answers"), "For the answers"),
        (lambda w: w.decide("equity", "Why", weights="global", agreed=[-0.4, -0.6]), "not pooled"),
        (lambda w: w.accept(RISK, "equity"), "nothing is decided"),
        (lambda w: w.exported, "when the workshop closes"),
    ],
)
def test_a_slip_is_explained(tmp_path, act, message):
    with bt.Workshop(write_study(tmp_path)) as workshop, pytest.raises(InputError, match=message):
        workshop.move_to("blind")
        act(workshop)


def test_the_app_is_served_in_the_background_and_a_cell_can_be_run_again(tmp_path):
    study = write_study(tmp_path)
    first = bt.Workshop(study)
    address, token = first.serve(port=0).split("/#")
    first.move_to("blind")
    assert token not in repr(first)
    with bt.Workshop(study) as second:
        assert second.serve(port=int(address.rpartition(":")[2])) == f"{address}/#{token}"
        request = urllib.request.Request(f"{address}/api/state", headers={"authorization": f"Bearer {token}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            assert json.load(response)["stage"] == "blind"
        with pytest.raises(InputError, match="was stopped"):
            first.move_to("reveal")


def test_three_levels_of_a_gpd_all_count(tmp_path):
    fire = {"data": {"file": str(dataset_path("danish_fire")), "column": "loss"}, "model": "gpd", "threshold": 10}
    questions = [{"risk": "fire", "return_periods": [50, 200, 1000]}]
    with bt.Workshop(write_study(tmp_path, {"fire": fire}, questions=questions)) as workshop:
        workshop.move_to("blind")
        workshop.answer(RISK, "fire", [18, 25, 45, 70, 95, 200])
        for stage in ("reveal", "decision"):
            workshop.move_to(stage)
        workshop.decide("fire", "The only answer")
        workshop.move_to("closed")
    assert tomllib.loads(workshop.exported.read_text())["risks"]["fire"]["experts"][0]["fit_levels"] == "all"


@pytest.mark.parametrize("fails", [False, True])
def test_a_roomful_of_saves_shares_one_flush_and_each_learns_its_own_fate(tmp_path, monkeypatch, fails):
    names, flushes, add = [f"Simulated expert {number}" for number in range(8)], [], Store.add

    def counted(store, entries):
        flushes.append(len(entries))
        if fails:
            raise OSError("the disk is full")
        return add(store, entries)

    with Room.open(write_study(tmp_path, experts=names)) as room, ThreadPoolExecutor(8) as threads:
        room.move_to("blind")
        monkeypatch.setattr(Store, "add", counted)
        with room.lock:
            reasons = ["\0", *[""] * 7]
            saves = [
                threads.submit(room.answer, n, "q1", pair("-40", "-65"), r) for n, r in zip(names, reasons, strict=True)
            ]
            while len(room._queue) < 8 and not any(save.done() for save in saves):
                threading.Event().wait(0.01)
        fates = [type(save.exception()) for save in saves]
        assert fates == [InputError, *[OSError if fails else type(None)] * 7]
        assert flushes == [7]
        assert list(room.minutes.latest("q1")) == ([] if fails else names[1:])
