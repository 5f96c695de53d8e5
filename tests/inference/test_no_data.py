"""With no data, a model draws from its prior, and says if that makes gains of losses."""

import pytest

import bayes_tail as bt


def expert(name, *pairs):
    levels = [
        {"period": p, "best": best, "bound": bound} for p, (best, bound) in zip((10, 50, 200), pairs, strict=True)
    ]
    return {"name": name, "return_levels": levels}


TORNADO = [expert("A", (40, 70), (120, 300), (280, 1000))]
CYBER = [
    expert("A", (5, 10), (20, 50), (60, 200)),
    expert("B", (10, 25), (60, 200), (300, 1500)),
    expert("C", (2, 4), (6, 15), (12, 40)),
]


@pytest.mark.parametrize("engine", ["nuts", "fast"])
@pytest.mark.parametrize(("experts", "capital"), [(TORNADO, 350), (CYBER, 126.8)])
def test_both_engines_draw_from_the_prior(engine, experts, capital):
    """The figures come from an independent simulation of the documented prior."""
    posterior = bt.sample(bt.risk("gev", experts=experts), engine=engine, draws=40_000)
    assert posterior.diagnostics.converged
    assert posterior.quantile() == pytest.approx(capital, rel=0.03)


@pytest.mark.parametrize(("model", "warned"), [("gev", True), ("scenarios", False)])
def test_weight_on_gains_is_named(model, warned):
    risk = bt.risk(model, name="cyber", experts=CYBER[:1])
    results = bt.fit(risk, engine="fast", draws=1000, simulations=0, progress=False)
    messages = [each["message"] for each in results["risks"]["cyber"]["warnings"] if each["code"] == "weight-on-gains"]
    assert ['model = "scenarios"' in message for message in messages] == ([True] if warned else [])
