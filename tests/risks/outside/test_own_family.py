"""A family that is written outside the package."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt

EXAMPLE = Path(__file__).parents[3] / "examples" / "own-family" / "log_logistic.py"
LogLogistic = runpy.run_path(str(EXAMPLE))["LogLogistic"]
LOSSES = stats.fisk(4, scale=10).rvs(25, np.random.default_rng(3))


def quadrature(level):
    """The predictive quantile under priors that are even in the logarithms, on a grid."""
    scale, power = np.meshgrid(np.geomspace(3, 30, 200), np.geomspace(0.5, 30, 200))
    weights = np.exp(stats.fisk.logpdf(LOSSES[:, None, None], power, scale=scale).sum(axis=0))
    points = np.geomspace(20, 200, 60)
    survivals = [np.average(1 / (1 + (x / scale) ** power), weights=weights) for x in points]
    return np.exp(np.interp(-np.log1p(-level), -np.log(survivals), np.log(points)))


@pytest.mark.parametrize("engine", ["fast", pytest.param("nuts", marks=pytest.mark.pymc)])
def test_both_engines_match_quadrature(engine):
    bt.register_family(LogLogistic)
    posterior = bt.sample(bt.risk("log-logistic", LOSSES), engine=engine)
    assert posterior.quantile() == pytest.approx(quadrature(0.995), abs=4 * posterior.quantile_error())


def test_it_has_all_twenty_statements_in_worker_processes_and_hears_an_expert(tmp_path):
    bt.register_family(LogLogistic)
    risk = {"model": "log-logistic", "data": LOSSES.tolist(), "observations_per_year": 1, "simulations": 200}
    judged = risk | {"experts": [{"name": "Underwriter (illustrative)", "best": 150, "bound": 200}]}
    risks = {"plain": risk | {"robustness": ["log-logistic", "lognormal"]}, "judged": judged}
    found = bt.run({"engine": "fast", "draws": 2000, "risks": risks}, tmp_path, workers=2, progress=False)["risks"]
    statements = found["plain"]["statements"]
    for code in (f"{colour}{number}" for colour in "AR" for number in range(1, 11)):
        assert statements[code].get("value") or statements[code].get("upper"), statements[code]["text"]
    power, _, scale = stats.fisk.fit(LOSSES, floc=0)
    assert statements["A1"]["value"] == pytest.approx(stats.fisk.ppf(0.995, power, scale=scale), rel=1e-3)
    assert found["judged"]["statements"]["A10"]["value"] > 1.5 * statements["A10"]["value"]
    assert "log-logistic" in (tmp_path / "report.html").read_text(encoding="utf-8")


FAULTS = {
    "integrates to 2,": {"logpdf": lambda self, xp, z, power: LogLogistic.logpdf(self, xp, z, power) + np.log(2)},
    "different distributions": {"logpdf": lambda self, xp, z, power: LogLogistic.logpdf(self, xp, z, 2 * power)},
    "not the inverse": {"isf": lambda self, log_survival, power: 1.1 * LogLogistic.isf(self, log_survival, power)},
    "draw does not follow": {"draw": lambda self, rng, size, power: rng.exponential(size=size)},
    "failed, with ZeroDivisionError": {"logsf": lambda self, z, power: 1 / 0},
    "'gev' is taken": {"label": "GEV"},
    "an anchor from": {"anchor": "middle"},
    "a name of its own": {"shapes": LogLogistic.shapes * 2},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_family_is_refused_and_not_registered(message):
    with pytest.raises(bt.InputError, match=message):
        bt.register_family(type("Faulty", (LogLogistic,), FAULTS[message]))
    assert "log-logistic" not in bt.models()


def test_a_name_is_kept_for_its_first_family():
    assert bt.register_family(LogLogistic) is bt.register_family(LogLogistic)
    with pytest.raises(bt.InputError, match="'log-logistic' is taken"):
        bt.register_family(type("Other", (LogLogistic,), {}))
    with pytest.raises(bt.InputError, match="takes a subclass"):
        bt.register_family(stats.fisk)


def test_a_family_of_maxima_is_not_taken_for_a_gev():
    from bayes_tail.distributions.symmetric import Logistic
    from bayes_tail.workshop.questions.risk_question import usual_periods

    bt.register_family(type("LogisticMaxima", (Logistic,), {"label": "logistic-maxima", "anchor": "extreme"}))
    risk = bt.risk("logistic-maxima", LOSSES)
    assert usual_periods(risk, 0.995) == (200,)
    levels = [{"period": 10, "best": 20, "bound": 25}, {"period": 200, "best": 40, "bound": 60}]
    with pytest.raises(bt.InputError, match="Give one best estimate and bound"):
        risk.with_keys(experts=[{"name": "A", "return_levels": levels}])
