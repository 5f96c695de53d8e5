"""A risk that only draws its own parameters, whose predictive distribution is known exactly."""

import tomllib

import pytest

import bayes_tail as bt
from bayes_tail.risks import registry
from bayes_tail.risks.base import ModelEntry
from tests.risks.self_drawn import PREDICTIVE, SelfDrawnRisk
from tests.workshop.rooms import EQUITY, EXPERTS, write_study

OWN = {"model": "self-drawn", "observations_per_year": 1}


@pytest.fixture(autouse=True)
def _known_model(monkeypatch):
    monkeypatch.setitem(registry._registered, "self-drawn", ModelEntry("self-drawn", SelfDrawnRisk))


def run(**tables):
    return bt.run({"risks": {"own": OWN}, **tables}, engine="fast", workers=1, progress=False)


def test_it_drives_tolerance_and_stress():
    fall = {
        "shocks": [{"on": "shares", "change": -0.12}],
        "driver": {"item": "shares", "measure": "loss", "risk": "own"},
    }
    results = run(
        tolerance={"capital": 15, "statements": [{"of": "capital", "share": 1, "probability": 0.05}]},
        stress={"assets": {"cash": 0, "shares": 100}, "equity": 100, "scenarios": {"fall": fall}},
    )
    # The chances average over 10,000 draws of the centre, which leaves errors of about 1% to 2% of each.
    assert results["tolerance"]["statements"][0]["probability"] == pytest.approx(PREDICTIVE.sf(15), rel=0.08)
    assert results["stress"]["fall"]["reverse"]["scenario_shock"]["probability"] == pytest.approx(
        PREDICTIVE.sf(12), rel=0.04
    )


def test_it_is_refused_where_a_model_s_own_parameters_are_needed():
    with pytest.raises(bt.InputError, match="no risk-neutral twin"):
        run(nested={"contract": {"fund": 100, "months": 12, "rate": 0.002}, "market": {"risk": "own"}})
    flows = {"years": [1], "amounts": [1]}
    with pytest.raises(bt.InputError, match="assumes normal log growth"):
        run(discounting={"time_preference": 0, "elasticity": 1, "growth": {"risk": "own"}, "cash_flows": flows})


def test_a_workshop_asks_about_the_other_risks_and_keeps_it(tmp_path):
    with bt.Workshop(write_study(tmp_path, {"own": OWN, "equity": EQUITY})) as workshop:
        workshop.move_to("blind")
        with pytest.raises(bt.InputError, match="no question 'own'"):
            workshop.answer(EXPERTS[0], "own", [15, 20])
        workshop.answer(EXPERTS[0], "equity", ["-40%", "-65%"])
        workshop.move_to("reveal")
        workshop.move_to("decision")
        workshop.decide("equity", "The only answer")
        workshop.move_to("closed")
        assert tomllib.loads(workshop.exported.read_text(encoding="utf-8"))["risks"]["own"] == OWN


def test_a_workshop_cannot_be_made_to_ask_about_it(tmp_path):
    with pytest.raises(bt.InputError, match="takes no experts' answers"):
        bt.Workshop(write_study(tmp_path, {"own": OWN}, questions=[{"risk": "own"}]))
