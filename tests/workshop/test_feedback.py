"""What an expert is shown comes from the model that will be fitted."""

import math
import tomllib

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.core.errors import InputError
from bayes_tail.data.datasets import dataset_path
from bayes_tail.workshop.questions.agenda import read_agenda
from bayes_tail.workshop.record.decision import PoolProposal
from bayes_tail.workshop.room import Room
from tests.workshop.rooms import EXPERTS, run_exported, write_study

CYBER = {"model": "scenarios", "observed_years": 3, "events": {"Ransomware": [1.8]}}
QUESTIONS = [
    {"risk": "cyber", "scenario": "Ransomware"},
    {"risk": "cyber", "scenario": "Breach", "return_periods": [10, 200]},
]


def answers(**pairs):
    ends = ("best", "bound")
    return {f"{end}-{name.strip('_')}": x for name, pair in pairs.items() for end, x in zip(ends, pair, strict=True)}


def test_an_annual_total_is_shown_what_the_full_fit_gives(tmp_path):
    fire = {"data": str(dataset_path("danish_fire")), "model": "gpd", "threshold": 10}
    fire |= {"basis": "annual-total", "observed_years": 11}
    (question,) = read_agenda(write_study(tmp_path, {"fire": fire})).judgements
    shown = question.plain_feedback(answers(_200=(2000, 4000)), with_data=False).points[0]
    sure = question.risk.with_keys(experts=[{"name": "Sure", "best": 2000, "bound": 2100}])
    fitted = bt.sample(sure, engine="fast", draws=1000)
    assert shown.label == "Once in 10 years"
    assert shown.best == pytest.approx(np.median(fitted.true_quantiles(0.9)), rel=0.03)
    assert [box.id for box in question.asked_boxes] == ["bound-200", "best-200"]
    assert [box.id for box in question.boxes] == ["best-200", "bound-200"]


def test_the_data_shape_the_curve_only_once_they_are_revealed(tmp_path):
    fire = {"data": str(dataset_path("danish_fire")), "model": "gpd", "threshold": 10}
    fire |= {"basis": "annual-maximum", "observed_years": 11}
    (question,) = read_agenda(write_study(tmp_path, {"fire": fire})).judgements
    values = answers(_200=(900, 3000))
    blind, revealed = (question.plain_feedback(values, with_data=shown).points[0].best for shown in (False, True))
    sure = question.risk.with_keys(experts=[{"name": "Sure", "best": 900, "bound": 950}])
    fitted = bt.sample(sure, engine="fast", draws=1000)
    assert revealed == pytest.approx(np.median(fitted.true_quantiles(0.9)), rel=0.05)
    assert blind > 2 * revealed


def test_events_are_shown_as_the_years_that_they_make(tmp_path):
    question = read_agenda(write_study(tmp_path, {"cyber": CYBER}, questions=QUESTIONS)).judgements[0]
    values = answers(frequency=(0.5, 0.5), typical=(2, 2), bad=(15, 15))
    feedback = question.plain_feedback(values, with_data=False)
    rng, years = np.random.default_rng(1), 1_000_000
    year = np.repeat(np.arange(years), rng.poisson(0.5, years))
    totals = np.bincount(year, rng.lognormal(math.log(2), math.log(7.5) / stats.norm.ppf(0.9), len(year)), years)
    expected = np.quantile(totals, [0.9, 0.98, 0.995])
    assert [point.best for point in feedback.points[:3]] == pytest.approx(expected, rel=0.03)
    assert feedback.sentences[0] == (
        "You expect an event about once in 2 years, and one that costs over 15 about once in 20 years."
    )
    assert feedback.cautions == []
    assert "1.8" in question.plain_feedback(values, with_data=True).cautions[0]
    with pytest.raises(InputError, match="must cost more"):
        question.plain_feedback(values | answers(bad=(1, 3)), with_data=False)


def test_a_workshop_on_scenarios_exports_a_study_that_runs(tmp_path):
    with Room.open(write_study(tmp_path, {"cyber": CYBER}, {"draws": 400}, questions=QUESTIONS)) as room:
        room.move_to("blind")
        for size, expert in enumerate(EXPERTS[:2], start=1):
            events = answers(frequency=(0.2, 0.5), typical=(size, 4), bad=(10 * size, 40))
            for id, values in (("q1", events), ("q2", answers(_10=(size, 4), _200=(20 * size, 70)))):
                room.answer(expert, id, {box: str(value) for box, value in values.items()})
        for stage in ("reveal", "decision"):
            room.move_to(stage)
        for id in ("q1", "q2"):
            room.decide(id, PoolProposal(method="linear", weights="equal", reason="No scores"))
        room.move_to("closed")
    exported = tomllib.loads((tmp_path / "study-elicited.toml").read_text())["risks"]["cyber"]
    assert [(each["scenario"], each["weight"]) for each in exported["experts"]] == [
        *[("Ransomware", 0.5)] * 2,
        *[("Breach", 0.5)] * 2,
    ]
    assert bt.risk(**exported).count == 3
    results = run_exported(tmp_path)
    assert "record-mismatch" not in [warning["code"] for warning in results["warnings"]]
    assert [each["name"] for each in results["risks"]["cyber"]["scenarios"]["scenarios"]] == ["Ransomware", "Breach"]
